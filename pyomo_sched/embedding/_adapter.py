"""Offers the search of a host to the lazy loop as one more solver.

The loop so shows the search's points to the user's oracles, and checks the last one, as it does for any solver. When an
oracle adds rows, the search ends and the loop starts a new one. If a horizon may have been too short, the adapter
itself searches again with a longer one.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from .._clock import Clock, Stopped, alarmed
from .._conflicts import Narrowed
from .._errors import ProblemError
from ..driver._result import Progress
from ..instance._columns import Columns
from ..instance._placements import solution_of_schedule
from ..instance._types import NEVER
from ..models._blocks._start_block import StartBlock
from ..problem._check import check
from ..problem._schedule import Schedule
from ..rounding._steps.times import as_solution
from ..solvers import _linear
from ..solvers._gate import Breach, first_breach
from ..solvers._linear import Point, Restorable, free_variables
from ..solvers._settings import Settings
from ..solvers._types import Constraint, Model, Variable
from ..solvers.adapters._adapter import Adapter, Answer, Ending
from ._absorbing import absorbed
from ._alone import Split, split_objective
from ._completion import completed, order_of_variables
from ._conflict import clash_in
from ._horizons import Horizons, horizon_remark, horizons_for
from ._host import Candidate, Host, columns_in
from ._reader import HostReader, start_blocks
from ._search import HostSearch
from ._state import HostState

_MOST_EXTENSIONS = 4  # Of a horizon for which no proof is known. Each doubles it.
_NEAR_HORIZON = 0.9  # A job that ends after this share of such a horizon may want a later one.
_SAME_COST = 1e-5  # Costs that differ by this share differ only by the solver's tolerance.
_log = logging.getLogger("pyomo_sched")


class _Restart(Exception):
    """Unwinds a search whose host is out of date, because an oracle has added rows."""


class _Written(NamedTuple):
    """A point of a host, with all that is needed to put it into the model."""

    reader: HostReader
    host: Host
    candidate: Candidate

    def restore(self) -> None:
        self.reader.write(self.host, self.candidate)


class HostAdapter(Adapter):
    """The lazy loop's `Adapter` for a model with blocks, and the `Owner` of each search that it starts."""

    takes_model_as_stated = False

    def __init__(
        self, settings: Settings, starts: Mapping[int, Schedule], progress: Callable[[float | None, float], None]
    ) -> None:
        """`starts` is by the id of a block. `progress` gets the best value and the bound, as if minimising."""
        self._settings = settings
        self._starts = starts
        self._progress = progress
        self._written: _Written | None = None  # The point that is in the model.
        self._best: _Written | None = None  # The best that the oracles have accepted in the last search.
        self._last: HostState | None = None  # Of the last search.
        # `Stopped` comes from the clock, which only ends the search, or from the judge, when the loop itself wants to
        # end. The way up may replace the exception by another `Stopped`, so this remembers which it was.
        self._judge_has_stopped = False
        self._warm: list[Schedule] = []  # The schedules that the loop has suggested, by block.
        self._horizon_is_proved = True  # If not, the search's bounds hold only for its horizons.
        self.horizon_may_bind = False

    def load(self, model: Model, clock: Clock) -> None:
        self._model = model
        self._blocks = start_blocks(model)
        self._names = [block.name for block in self._blocks]
        self._reader = HostReader(model, self._blocks)
        self.columns = _linear.Columns(pyo.ConcreteModel())
        self.has_integers = any(block.is_integer for block in self._blocks)

    def add(self, constraints: list[Constraint]) -> None:
        self._reader.add(constraints)

    def unit_of(self, variable: Variable) -> float:
        """Returns no unit, since the search gives the value itself as its bound once the two are close enough."""
        return 0.0

    def adopt(self) -> bool:
        """Takes the values in the blocks as the point, if each block has whole columns. Returns whether they have."""
        try:
            shares = [block.shares() for block in self._blocks]
        except ProblemError:
            return False
        if not all(block.is_integer for block in self._blocks) or any((own.share != 1).any() for own in shares):
            return False
        for block, own in zip(self._blocks, shares):
            block.load(own)
        self._written = None
        return True

    def suggest(self, *, feasible: bool) -> None:
        self._warm = [schedule for block in self._blocks if (schedule := _schedule_in(block)) is not None]

    def point(self) -> Restorable:
        return self._written or Point.of(free_variables(self._model))

    def breach(self, model: Model, tolerance: float) -> Breach | None:
        """Returns what the point in the model breaks, if anything. The checker stands in for the blocks' own rows."""
        for k, block in enumerate(self._blocks):
            if block.is_integer:
                schedule = _schedule_in(block)
                if schedule is None or not check(self._reader.problem_of(k), schedule):
                    return Breach(f"the schedule of {block.name}", math.inf)
        return first_breach(self._reader.host_rows(model), self._reader.bounded_variables, tolerance, self.precision)

    def solve_with_integers_fixed(self, clock: Clock) -> bool:
        return False

    def relax(self, uncapped: Sequence[Variable] = ()) -> None:
        raise NotImplementedError("The search separates no relaxation.")

    def enforce_integers(self) -> None:
        """Does nothing, since the search never relaxes them."""

    def solve(self, clock: Clock) -> Answer:
        """Searches the host with the rows that it has by now, and again with longer horizons while those may help."""
        host = self._reader.host(may_pool=self.judge is None)
        moved = absorbed(host)
        with alarmed(clock) as own_clock:
            for extension in range(_MOST_EXTENSIONS + 1):
                horizons = horizons_for(host, moved, 2**extension)
                self._use(horizons)
                split = self._split = split_objective(self._host, moved, horizons.problems)
                if self.judge is None and split.is_whole:
                    return self._explained(self._solve_problem(split, own_clock))
                try:
                    ending = self._search(HostState(self._host, moved, split, self._settings, own_clock, self))
                except _Restart:
                    return Answer(Ending.RESTART)
                if ending is Ending.STOPPED or not self._may_need_more_time(ending):
                    break
        if self._best:
            self._write(self._best)
        if ending is Ending.STOPPED and self._last and self._last.remark not in self.remark:
            self.remark += self._last.remark
        return self._explained(Answer(ending, self._last.bound if self._last else -math.inf, self._best is not None))

    def _explained(self, answer: Answer) -> Answer:
        """Returns the answer. If it is infeasible, the remark gets the reason of each block that is so by itself."""
        if answer.ending is not Ending.INFEASIBLE:
            return answer
        reasons = ""
        for k, (block, alone) in enumerate(zip(self._blocks, self._split.blocks)):
            if alone.result is not None and alone.result.status == "infeasible":
                is_own = alone.problem is self._reader.problem_of(k)
                how = "" if is_own else ", with your rows and its horizon read as limits of its jobs"
                reasons += f" In {block.name}{how}: {alone.result.reason}"
        self.remark = f"{reasons} The results' `conflict` names rows and jobs that cannot all hold.{self.remark}"
        return answer

    @property
    def has_stalled(self) -> bool:
        return self._last is not None and self._last.has_stalled

    def conflict(self, seconds: float) -> Narrowed:
        return clash_in(self._host, self._reader.constraints, self._names, self._settings, seconds)

    def _use(self, horizons: Horizons) -> None:
        """Goes on with the host at these horizons, and notes in the remark each one that may bind."""
        self._host = horizons.host
        self._horizon_is_proved = horizons.are_final
        self.horizon_may_bind = any(horizons.may_bind)
        self.remark = "".join(
            horizon_remark(block.model, part.horizon)
            for block, part, may_bind in zip(self._blocks, horizons.host.parts, horizons.may_bind)
            if may_bind
        )

    def _may_need_more_time(self, ending: Ending) -> bool:
        """Whether to extend the horizons: they are not proved, and there is no point or it has a job near one."""
        if self._horizon_is_proved or ending is Ending.UNBOUNDED:
            return False
        if self._best is None:
            return True
        host = self._best.host
        shares = self._best.candidate.shares
        near = [
            part.first_slot + _NEAR_HORIZON * (part.horizon - part.first_slot) if part.may_extend else NEVER
            for part in self._host.parts
        ]
        return bool((shares.stop > np.array(near)[host.block_of[shares.job]]).any())

    def _search(self, state: HostState) -> Ending:
        """Runs one search. It starts from the last one's best schedule, multipliers and bound, as far as they hold."""
        last = self._last
        self._last = state
        starts = self._given_starts(state.host)
        if self._best and (self._best.candidate.shares.share == 1).all():
            starts.insert(0, columns_in(self._best.candidate.shares))
        if last:
            state.root_point = last.root_point
            state.bound = self._for_any_horizon(last.bound)
        self._best = None
        try:
            HostSearch(state).run(starts, is_repeated=last is not None)
        except Stopped:
            if self._judge_has_stopped:
                raise
            if not state.closed:  # The last point may have come in just as the time ran out.
                return Ending.STOPPED
        finally:
            self.nodes += state.nodes
        if state.unbounded:
            self._best = None
            return Ending.UNBOUNDED
        return Ending.OPTIMAL if state.best else Ending.INFEASIBLE

    def _for_any_horizon(self, bound: float) -> float:
        """Returns what is left of a search's bound if the horizons may still be extended."""
        return bound if self._horizon_is_proved else -math.inf

    def _given_starts(self, host: Host) -> list[Columns]:
        """Returns the loop's suggestion and the user's start. A block that has no start takes its first answer."""
        given: list[Sequence[Schedule | None]] = []
        if len(self._warm) == len(self._blocks):
            given.append(self._warm)
        if self._starts:
            given.append([self._starts.get(id(block.model)) for block in self._blocks])
        return [
            host.columns_of(
                solution_of_schedule(part.costs.instance, schedule)
                if schedule is not None
                else alone.first_solution_in(part, self._settings)
                for part, alone, schedule in zip(host.parts, self._split.blocks, schedules)
            )
            for schedules in given
        ]

    def accept(self, candidate: Candidate, bound: float) -> None:
        """Shows a point to the loop's judge, if there is one, and keeps it unless that gives new rows."""
        written = _Written(self._reader, self._host, candidate)
        if self.judge:
            self._write(written)
            try:
                judgement = self.judge(self._for_any_horizon(bound), False)
            except Stopped:
                self._judge_has_stopped = True
                raise
            if judgement.objections or judgement.others:
                raise _Restart
        self._best = written

    def _write(self, written: _Written) -> None:
        self._written = written
        written.restore()

    def report(self, bound: float) -> None:
        self._progress(self._best.candidate.value if self._best else None, self._for_any_horizon(bound))

    def _solve_problem(self, split: Split, clock: Clock) -> Answer:
        """Hands the only block's problem to `solve`, for a host that says no more than that problem does."""
        host = self._host
        alone = split.blocks[0]
        rest = split.beside_blocks(host.lower[host.own], host.upper[host.own])

        def scaled(objective: float) -> float:
            return rest + alone.factor * alone.cost_of(objective)

        def progress(now: Progress) -> None:
            self._progress(
                None if now.objective is None else scaled(now.objective),
                -math.inf if now.lower_bound is None else scaled(now.lower_bound),
            )

        # With a rest below 0, the problem's relative gap is smaller than the model's.
        settings = self._settings if rest >= 0 else replace(self._settings, gap=0)
        start = self._starts.get(id(self._blocks[0].model), self._warm[0] if self._warm else None)
        result = alone.solve(clock, clock.left, settings, start=start, progress=progress)
        if result.lower_bound is None or result.objective is None:
            bound = -math.inf if result.lower_bound is None else scaled(result.lower_bound)
            return Answer(Ending.INFEASIBLE) if result.status == "infeasible" else Answer(Ending.STOPPED, bound)
        candidate = completed(host, order_of_variables(host), [alone.solution_in(host.parts[0])])
        assert candidate is not None
        self._write(_Written(self._reader, host, candidate))
        bound = candidate.value if result.status == "optimal" else scaled(result.lower_bound)
        is_close = candidate.value - bound <= settings.gap * abs(candidate.value)
        return Answer(Ending.OPTIMAL if is_close else Ending.STOPPED, bound, True)

    def finish(self) -> None:
        """Warns of costs that are not their schedules', and fills the model's `dual` suffix if it asks for duals."""
        if self._written:
            for block in self._blocks:
                _warn_of_loose_largest_terms(block)
        suffix = self._model.component("dual")
        if hasattr(suffix, "import_enabled") and suffix.import_enabled():
            suffix.clear()
            if self._last and self._last.duals is not None:
                duals = self._reader.sign * self._last.duals + 0.0  # Adding 0 turns -0.0 into 0.0.
                pairs = zip(self._reader.constraints, duals.tolist())
                suffix.update((row, dual) for row, dual in pairs if row is not None)


def _warn_of_loose_largest_terms(block: StartBlock) -> None:
    """Warns if a block's `cost` is above its schedule's. Rows only hold a largest term up, and not down."""
    if not block.largest or (schedule := _schedule_in(block)) is None or block.differences():
        return
    own = check(block.source.problem, schedule).objective
    stated = pyo.value(block.cost, exception=False)
    if own is not None and stated is not None and stated > own + _SAME_COST * (1 + abs(own)):
        _log.warning(
            "The cost of %s is %g, but its schedule's is %g. With a largest term, `cost` is only an upper bound "
            "unless it is minimised. State the row on `completion` instead.",
            block.name,
            stated,
            own,
        )


def _schedule_in(block: StartBlock) -> Schedule | None:
    """Returns the schedule in the block's variables, or None if they hold none."""
    with suppress(ProblemError):
        if (solution := as_solution(block.source.costs, block.shares())) is not None:
            return block.instance.schedule(solution)
    return None
