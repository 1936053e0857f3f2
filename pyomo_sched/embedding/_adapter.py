"""The host's search as one more solver for the lazy loop, which shows its candidates to the oracles and checks them."""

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
from ._search import HostSearch, Restart

_MOST_EXTENSIONS = 4  # Of a horizon for which no proof is known. Each doubles it.
_NEAR_HORIZON = 0.9
_SAME_COST = 1e-5
_log = logging.getLogger("pyomo_sched")


class _Written(NamedTuple):
    reader: HostReader
    host: Host
    candidate: Candidate

    def restore(self) -> None:
        self.reader.write(self.host, self.candidate)


class HostAdapter(Adapter):
    takes_model_as_stated = False

    def __init__(
        self, settings: Settings, starts: Mapping[int, Schedule], progress: Callable[[float | None, float], None]
    ) -> None:
        """`starts` is by the id of a block. `progress` gets the best value and the bound, as if minimising."""
        self._settings = settings
        self._starts = starts
        self._progress = progress
        self._written: _Written | None = None
        self._best: _Written | None = None
        self._last: HostSearch | None = None
        self._asked_to_stop = False
        self._warm: list[Schedule] = []
        self._horizon_is_proved = True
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
        """The search gives the value itself as its bound once the two are within its own tolerance."""
        return 0.0

    def adopt(self) -> bool:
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
        """A block's own rows say that its jobs form a schedule, which the checker confirms sooner."""
        for k, block in enumerate(self._blocks):
            schedule = _schedule_in(block) if block.is_integer else None
            if block.is_integer and (schedule is None or not check(self._reader.problem_of(k), schedule)):
                return Breach(f"the schedule of {block.name}", math.inf)
        return first_breach(self._reader.host_rows(model), self._reader.bounded_variables, tolerance, self.precision)

    def solve_with_integers_fixed(self, clock: Clock) -> bool:
        return False

    def relax(self, uncapped: Sequence[Variable] = ()) -> None:
        raise NotImplementedError("The search separates no relaxation.")

    def enforce_integers(self) -> None:
        """They always are."""

    def solve(self, clock: Clock) -> Answer:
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
                    ending = self._search(HostSearch(self._host, moved, split, self._settings, own_clock, self))
                except Restart:
                    return Answer(Ending.RESTART)
                if ending is Ending.STOPPED or not self._may_need_more_time(ending):
                    break
        if self._best:
            self._write(self._best)
        if ending is Ending.STOPPED and self._last and self._last.remark not in self.remark:
            self.remark += self._last.remark
        return self._explained(Answer(ending, self._last.bound if self._last else -math.inf, self._best is not None))

    def _explained(self, answer: Answer) -> Answer:
        """If a block has no schedule by itself, `solve` has said why."""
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
        self._host = horizons.host
        self._horizon_is_proved, self.horizon_may_bind = horizons.are_final, any(horizons.may_bind)
        self.remark = "".join(
            horizon_remark(block.model, part.horizon)
            for block, part, may_bind in zip(self._blocks, horizons.host.parts, horizons.may_bind)
            if may_bind
        )

    def _may_need_more_time(self, ending: Ending) -> bool:
        if self._horizon_is_proved or ending is Ending.UNBOUNDED:
            return False
        if self._best is None:
            return True
        host, shares = self._best.host, self._best.candidate.shares
        near = [
            part.first_slot + _NEAR_HORIZON * (part.horizon - part.first_slot) if part.may_extend else NEVER
            for part in self._host.parts
        ]
        return bool((shares.stop > np.array(near)[host.block_of[shares.job]]).any())

    def _search(self, search: HostSearch) -> Ending:
        last, self._last = self._last, search
        starts = self._given_starts(search.host)
        if self._best and (self._best.candidate.shares.share == 1).all():
            starts.insert(0, columns_in(self._best.candidate.shares))
        if last:
            search.point = last.point
            search.bound = last.bound if self._horizon_is_proved else -math.inf
        self._best = None
        try:
            search.run(starts, is_repeated=last is not None)
        except Stopped:
            if self._asked_to_stop:
                raise
            if not search.closed:  # The last point may have come in just as the time ran out.
                return Ending.STOPPED
        finally:
            self.nodes += search.nodes
        if search.unbounded:
            self._best = None
            return Ending.UNBOUNDED
        return Ending.OPTIMAL if search.best else Ending.INFEASIBLE

    def _given_starts(self, host: Host) -> list[Columns]:
        """A block that was given none starts from its first answer alone."""
        given: list[list[Schedule | None]] = [list(self._warm)] if len(self._warm) == len(self._blocks) else []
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
        written = _Written(self._reader, self._host, candidate)
        if self.judge:
            self._write(written)
            self._asked_to_stop = True  # That is the only way in which the judge raises `Stopped`.
            judgement = self.judge(bound if self._horizon_is_proved else -math.inf, False)
            self._asked_to_stop = False
            if any(judgement):
                raise Restart
        self._best = written

    def _write(self, written: _Written) -> None:
        self._written = written
        written.restore()

    def report(self, bound: float) -> None:
        self._progress(
            self._best.candidate.value if self._best else None, bound if self._horizon_is_proved else -math.inf
        )

    def _solve_problem(self, split: Split, clock: Clock) -> Answer:
        """The block's problem says all that the host does, so this is `solve`."""
        host, alone = self._host, split.blocks[0]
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
        for block in self._blocks if self._written else ():
            _warn_of_loose_largest_terms(block)
        if getattr(suffix := self._model.component("dual"), "import_enabled", bool)():
            suffix.clear()
            if self._last and self._last.duals is not None:
                duals = zip(self._reader.constraints, (self._reader.sign * self._last.duals + 0.0).tolist())
                suffix.update((row, dual) for row, dual in duals if row is not None)


def _warn_of_loose_largest_terms(block: StartBlock) -> None:
    """Rows only hold a largest term up, so it is the schedule's own only while something pushes it down."""
    if block.largest and (schedule := _schedule_in(block)) is not None and not block.differences():
        own, stated = check(block.source.problem, schedule).objective, pyo.value(block.cost, exception=False)
        if own is not None and stated is not None and stated > own + _SAME_COST * (1 + abs(own)):
            _log.warning(
                "The cost of %s is %g, but its schedule's is %g. With a largest term, `cost` is only an upper bound "
                "unless it is minimised. State the row on `completion` instead.",
                *(block.name, stated, own),
            )


def _schedule_in(block: StartBlock) -> Schedule | None:
    """None if its variables hold none."""
    with suppress(ProblemError):
        if (solution := as_solution(block.source.costs, block.shares())) is not None:
            return block.instance.schedule(solution)
    return None
