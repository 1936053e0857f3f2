"""The loop for lazy rows: solve, ask the oracles, add their rows, and solve again.

A MIP's relaxation is separated first, by the oracles that take fractional points. A point counts only once every
oracle has accepted it and it has passed `_gate`. The best such point is the incumbent. Every run ends in `_gated`,
which lets `optimal` stand only if the incumbent's value meets the bound. Bounds and `infeasible` cannot be checked
like a point, and rest on the solver. That is why a model whose numbers could defeat it is rescaled or refused.
"""

import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pyomo.common.tee import capture_output
from pyomo.opt import TerminationCondition

from .._clock import Clock, Stopped, keeping_to
from ._changes import ModelWatch
from ._component import ask
from ._context import Context
from ._gate import Breach, value_tolerance
from ._linear import NotLinear, Point, Restorable, Uneven, free_variables, level_of, objective_of, sign_of
from ._pool import Harvest, RowPool
from ._rays import fill_ray_suffixes, solve_in_box, unbounded_ray
from ._rounds import Round, Rounds
from ._settings import Settings
from ._types import Condition, Constraint, Model
from .adapters._adapter import Adapter, Answer, Ending, Judgement, Scaling
from .adapters._catalogue import general_form, open_adapter

_LP_PRECISION = 1e-9  # An LP's bound is only the solver's own sum of the point's costs.
_TIME_IS_UP = 0.02  # Solvers stop a little early: with this share of the limit left, the limit was the cause.
_ROOT_TIME = 0.5  # The most of the time limit that separating a MIP's relaxation may take.
_ROOT_STALL = 1e-3  # That has stalled if its last few rounds gave less than this share of the bound's rise.
_PATIENCE_WITH_CUTS = 3  # How many rounds those are, if all the rows only strengthen the relaxation,
_PATIENCE_WITH_ROWS = 10  # and if some may be needed for feasibility.
_BOXES = (1e3, 1e6, 1e9, 1e13)  # How far out an unbounded model's points are taken.


class Stop(NamedTuple):
    """Why the loop ended, as Pyomo's termination condition and in words."""

    condition: Condition
    message: str


class Incumbent(NamedTuple):
    """The best point so far that has passed the gate and every oracle."""

    value: float  # As if minimising.
    point: Restorable
    tolerance: float  # A bound this close to the value meets it.


class Loop:
    """One solve of a model with lazy rows.

    Private figures, such as `_bound`, are as if minimising. A method that returns `Stop | None` gives None if the model
    has to be solved again.

    Attributes:
        stop: Why it ended. It is set by `run`.
        rounds: The record of its rounds.
        nodes: How many nodes the solver's searches had in all.
    """

    def __init__(self, model: Model, settings: Settings, clock: Clock) -> None:
        self.model = model
        self.settings = settings
        self.clock = clock
        self.sign = sign_of(objective_of(model))
        self.pool = RowPool(model, settings.tolerance, settings.rows_per_round)
        self.rounds = Rounds()
        self.nodes = 0
        self.has_point = False  # The model's variables hold a point of this solve, whether or not it counts.
        self.last_duals: Mapping[Constraint, float] = {}  # If the settings keep them.
        self._incumbent: Incumbent | None = None
        self._bound = -math.inf
        self._unsent: list[Constraint] = []  # Rows that are in the model, and not yet with the solver.
        self._proposals: list[Point] = []  # From `Context.propose`, and not yet weighed.
        self._last_ending: Ending | None = None  # The solver's, if it found the model infeasible or unbounded.
        self._request: Stop | None = None  # Set once the callback or the round limit asks for the end.
        self._last_breach: Breach | None = None  # What the gate held against the last round's point.
        self._watch: ModelWatch | None = None  # Only if code of the user's runs, which might change the model.
        self._since = time.perf_counter()  # When the solver last took over.

    @property
    def bound(self) -> float:
        """The best bound so far, on the objective as the user stated it."""
        return self.sign * self._bound

    @property
    def attained(self) -> float | None:
        """The incumbent's objective as the user stated it, or None if no point counts yet."""
        return None if self._incumbent is None else self.sign * self._incumbent.value

    @property
    def _has_oracles(self) -> bool:
        return bool(self.pool.components)

    def run(self) -> "Loop":
        """Solve the model, and leave the best point in it."""
        self._adapter = self._open()
        try:
            try:
                with keeping_to(self.clock):
                    self.stop = self._load_and_iterate()
            except Stopped:
                self.stop = self._cut_short()
            except KeyboardInterrupt:
                self.clock.stop()
                self.stop = self._cut_short()
            self._adapter.finish()
        finally:
            self._adapter.close()
        self._leave_best_point()
        fill_ray_suffixes(self.model, self._last_ending, self.settings, self.clock)
        stop = self._gated(self.stop)
        self.stop = stop._replace(message=stop.message + self._adapter.remark)
        return self

    def _load_and_iterate(self) -> Stop:
        """Run the rounds. Start again on another form of the model or of the solver, if it turns out to need one.

        Rows, columns, rounds and the incumbent survive that, and the bound does not. Once the model is rescaled, only
        a new row or column can cause another restart, so restarts end when the loop would.
        """
        while True:
            try:
                self._load()
                return self._iterate()
            except Uneven:
                self.settings = replace(self.settings, scaling=Scaling.RESCALED)
            except NotLinear:
                if self.settings.scaling is Scaling.RESCALED:
                    self.settings = replace(self.settings, scaling=Scaling.AS_STATED)
                elif (general := general_form(self.settings.solver)) is not None:
                    self.settings = replace(self.settings, solver=general)
                else:
                    raise
            self._bound = -math.inf
            self._adapter.close()
            self._adapter = self._open()

    def _open(self) -> Adapter:
        """Return a new adapter, set up for what the oracles and the heuristic need of it."""
        setup = self.settings.setup._replace(tee=self.settings.tee or self.settings.log is not None)
        with self._logging():
            adapter = open_adapter(self.settings.solver, setup)
        wants_points = bool(self.pool.components or self.settings.heuristic)
        if wants_points and adapter.has_callbacks:
            adapter.judge = self._judge
            adapter.separates_nodes = self.pool.takes_fractions or self.settings.heuristic is not None
        adapter.keeps_points = wants_points
        return adapter

    def _logging(self) -> AbstractContextManager[object]:
        """Copy the process's own output to the log file, if there is one, since solvers print from C."""
        if self.settings.log is None:
            return nullcontext()
        streams = [self.settings.log]
        if self.settings.tee:
            streams.append(sys.stdout)
        return capture_output(streams, capture_fd=True)

    def _run_solver(self) -> Answer:
        self._since = time.perf_counter()
        before = self._adapter.nodes
        try:
            with self._logging():
                return self._adapter.solve(self.clock)
        finally:
            self.nodes += self._adapter.nodes - before

    def _load(self) -> None:
        self._objective = objective_of(self.model)
        self.sign = sign_of(self._objective)
        self._unsent = []
        with self._logging():
            self._adapter.load(self.model, self.clock)
        runs_users_code = self.pool.components or self.settings.callback or self.settings.heuristic
        self._watch = ModelWatch(self.model) if runs_users_code and not self.settings.trusted else None

    def _iterate(self) -> Stop:
        if self.settings.warmstart:
            self._take_start()
        if self._adapter.has_integers and self.pool.takes_fractions:
            self._separate_relaxation()
        return self._request or self._solve_until_accepted()

    def _separate_relaxation(self) -> None:
        """Add rows to a MIP's LP relaxation until there are none, the bound stalls, or its share of the time is gone.

        If the LP has no optimum, the MIP's solve will say why. The last round that the limit allows is left to the MIP.
        """
        bounds: list[float] = []
        has_only_cuts = all(part.cuts for part in self.pool.components if part.fractional)
        patience = _PATIENCE_WITH_CUTS if has_only_cuts else _PATIENCE_WITH_ROWS
        most_rounds = (self.settings.round_limit or math.inf) - 1
        try:
            while (
                not self._request
                and len(self.rounds) < most_rounds
                and self.clock.elapsed < _ROOT_TIME * self.clock.limit
            ):
                self._adapter.relax()
                answer = self._solve()
                if answer.ending is not Ending.OPTIMAL:
                    if answer.ending is Ending.UNBOUNDED and self._cut_off_far_point(fractional=True):
                        continue
                    return
                self._bound = max(self._bound, answer.bound)
                bounds.append(answer.bound)
                harvest = self._round(self.settings.drop_slack_after, fractional=True, duals=True)
                if self._reload_if_changed():
                    bounds = []
                elif not (harvest.new or self._unsent) or _has_stalled(bounds, patience):
                    return
        finally:
            self._adapter.enforce_integers()

    def _solve(self) -> Answer:
        """Run the solver once, on all rows so far. Those that come up during its search are sent afterwards."""
        self.clock.check()
        self._send()
        answer = self._run_solver()
        if self._unsent and answer.ending in (Ending.UNBOUNDED, Ending.INFEASIBLE_OR_UNBOUNDED):
            answer = Answer(Ending.RESTART)  # The rows that came up in the search may bound it.
        self._send()
        return answer

    def _solve_until_accepted(self) -> Stop:
        while True:
            self._recheck_incumbent()
            self._suggest_incumbent()
            if stop := self._deal_with(self._solve()) or self._request:
                return stop

    def _deal_with(self, answer: Answer) -> Stop | None:
        """Hold a round on the solver's answer, and decide whether the loop ends."""
        if answer.ending is Ending.RESTART:
            return None
        if answer.ending not in (Ending.OPTIMAL, Ending.STOPPED):
            if self._reload_if_changed():
                return None
            if answer.ending is not Ending.INFEASIBLE and self._cut_off_far_point():
                return None
            return self._without_optimum(answer)
        self._bound = max(self._bound, answer.bound)
        if not answer.has_point:
            return self._cut_short()
        if self.settings.keeps_duals and answer.ending is Ending.OPTIMAL:
            self.last_duals = self._adapter.duals() or {}
        harvest = self._round(self.settings.drop_slack_after, duals=True, earlier=answer.earlier)
        stopped = answer.ending is Ending.STOPPED
        if harvest.new or self._reload_if_changed():  # The point was for a model that has changed since.
            if stopped:
                return self._cut_short()
            return self._conclude(harvest) if self._incumbent_meets_bound() else None
        if (breach := self._last_breach) is None:  # The oracles and the gate have accepted the point.
            return self._cut_short() if stopped else self._conclude(harvest)
        if self._unsent:  # An oracle added rows itself.
            return self._cut_short() if stopped else None
        return self._repair(breach, stopped)

    def _incumbent_meets_bound(self) -> bool:
        """Return whether a MIP's incumbent is good enough, though the oracles object to the solver's own point."""
        if not (self._adapter.has_integers and self._is_within(self.settings.gap)) or self._reload_if_changed():
            return False
        self._recheck_incumbent()
        return self._is_within(self.settings.gap)

    def _send(self) -> None:
        rows, self._unsent = self._unsent, []
        self._adapter.add(rows)

    def _cut_off_far_point(self, *, fractional: bool = False) -> bool:
        """Show the oracles an unbounded model's optimum within ever larger boxes. Return whether the model changed."""
        if not (self.pool.components and self._adapter.takes_model_as_stated):
            return False
        for size in _BOXES:
            if solve_in_box(self.model, size, self.settings, self.clock, relaxed=fractional):
                harvest = self._round(fractional=fractional, far=True)
                if harvest.new or self._reload_if_changed() or self._unsent:
                    return True
            self.clock.check()
        return False

    def _round(
        self,
        drop_after: int | None = None,
        *,
        fractional: bool = False,
        duals: bool = False,
        far: bool = False,
        earlier: Sequence[Callable[[], None]] = (),
    ) -> Harvest:
        """Show the point in the model to the oracles and the heuristic, accept it if it passes, and record the round.

        Args:
            drop_after: Retire the rows that have been slack for so many rounds.
            fractional: The point is only that of a MIP's relaxation, so it cannot be accepted.
            duals: The solver's duals belong to this point.
            far: The point is an unbounded model's optimum within a box, so the oracles may ask for a ray.
            earlier: Each of these loads a point that the solver met on its way to this one.
        """
        solver_seconds = time.perf_counter() - self._since
        self.has_point = True
        point = self._adapter.point() if self._watch else None
        context = self._context(len(self.rounds) + 1, duals=duals, far=far)
        harvest = self._harvest(context, point, fractional=fractional)
        self._last_breach = self._accept() if not (harvest.new or fractional) else None
        if self.settings.heuristic and point:
            ask(self.settings.heuristic, self.model, "The heuristic", context)
            point.restore()
        if point and (self._proposals or harvest.new):
            harvest = self._weigh_others(harvest, earlier if harvest.new else ())
            point.restore()
        retired = self.pool.retire(drop_after, self._unsent) if harvest.new and drop_after else []
        self._adapter.remove(retired)
        if self._watch:
            self._watch.removed(retired)
        self._record(harvest, solver_seconds, dropped=len(retired), fractional=fractional)
        return harvest

    def _context(self, number: int, *, duals: bool = False, far: bool = False) -> Context:
        return Context(
            round=number,
            bound=self.bound,
            incumbent=self.attained,
            time_left=self.clock.left,
            _model=self.model,
            _proposals=self._proposals,
            _duals=self._adapter.duals if duals else None,
            _ray=partial(unbounded_ray, self.model, self.settings, self.clock) if far else None,
        )

    def _weigh_others(self, harvest: Harvest, earlier: Sequence[Callable[[], None]]) -> Harvest:
        """Weigh the proposals, then the solver's earlier points, then what those made the oracles propose."""
        before = self._incumbent
        harvest = self._weigh_proposals(harvest)
        for load in earlier:
            if self.clock.halt[0] or not self.pool.has_room(harvest):
                break
            load()
            harvest = self._weigh(harvest)
        harvest = self._weigh_proposals(harvest)
        if self._incumbent is not before:
            self._suggest_incumbent()
        return harvest

    def _weigh_proposals(self, harvest: Harvest) -> Harvest:
        """Weigh each proposal that is complete, beats the incumbent and passes the gate."""
        for proposal in list(self._proposals):
            proposal.restore()
            is_complete = None not in proposal.levels and self._adapter.adopt()
            to_beat = self._incumbent.value if self._incumbent else math.inf
            if is_complete and -math.inf < self._value() < to_beat and not self._breach():
                harvest = self._weigh(harvest)
        self._proposals.clear()  # Also those that came up meanwhile, or this might never end.
        return harvest

    def _weigh(self, so_far: Harvest) -> Harvest:
        """Show the oracles one more point within a round, and accept it if it passes.

        Its rows are added and counted, but are no objection to the round's own point.
        """
        harvest = self._harvest(self._context(len(self.rounds) + 1), self._adapter.point(), counted=so_far.rows)
        if not (harvest.new or harvest.gave_up):
            self._accept()
        return so_far.counting(harvest)

    def _record(
        self,
        harvest: Harvest,
        solver_seconds: float,
        *,
        dropped: int = 0,
        columns: Mapping[str, int] | None = None,
        fractional: bool = False,
    ) -> None:
        """Record a round and show it to the callback. Note it if the callback or the round limit asks for the end."""
        number = len(self.rounds) + 1
        record = Round(
            number=number,
            bound=self.bound,
            rows=harvest.rows,
            dropped=dropped,
            violation=harvest.worst,
            solver_seconds=solver_seconds,
            oracle_seconds=harvest.seconds,
            columns=columns or {},
            incumbent=self.attained,
            seconds=self.clock.elapsed,
            fractional=fractional,
        )
        self.rounds.append(record)
        point = self._adapter.point() if self.settings.callback else None
        reply = self.settings.callback(record) if self.settings.callback else None
        if point:
            point.restore()
        if isinstance(reply, bool | np.bool_) and reply:
            self._request = Stop(TerminationCondition.userInterrupt, "The callback asked to stop.")
        elif self.settings.round_limit and number >= self.settings.round_limit and not self._request:
            self._request = Stop(TerminationCondition.maxIterations, f"Stopped at the limit of {number} rounds.")
        self._since = time.perf_counter()

    def _harvest(
        self, context: Context, point: Restorable | None, *, fractional: bool = False, counted: Mapping[str, int] = {}
    ) -> Harvest:
        """Ask the oracles that may see such a point, and queue their rows for the solver."""
        if fractional:
            asked = [part for part in self.pool.components if part.fractional]
        else:
            asked = [part for part in self.pool.components if not (part.cuts and self._adapter.has_integers)]
        harvest = self.pool.harvest(asked, context, point, counted)
        self._unsent += harvest.new
        if self._watch:
            self._watch.added(harvest.new)
        return harvest

    def _judge(self, bound: float, fractional: bool) -> Judgement:
        """Hold a round in the middle of a solver's search. This is the adapter's `judge`."""
        self._bound = max(self._bound, bound)
        known = len(self._unsent)
        harvest = self._round(fractional=fractional)
        if self._request:
            raise Stopped
        return Judgement(objections=harvest.new, others=self._unsent[known + len(harvest.new) :])

    def _take_start(self) -> None:
        """Make the values in the model the incumbent, if the rows and the oracles accept them."""
        passes = self._adapter.adopt() and self._breach() is None and math.isfinite(self._value())
        if passes and not self._harvest(self._context(0), self._adapter.point()).new:
            self._accept()
        self._send()
        if not self._incumbent:  # The solver may still complete or repair them.
            self._adapter.suggest(feasible=False)

    def _suggest_incumbent(self) -> None:
        """Hand the incumbent to the solver as a start. The values in the model stay as they are."""
        if self._incumbent:
            last = self._adapter.point()
            self._incumbent.point.restore()
            self._adapter.suggest(feasible=True)
            last.restore()

    def _value(self) -> float:
        """Return the objective at the point in the model, as if minimising. It is NaN if a value is missing."""
        level = 0.0 if self._objective is None else level_of(self._objective.expr)
        return math.nan if level is None else self.sign * float(level)

    def _tolerance(self) -> float:
        """Return how close a bound must be to meet the value of the point in the model."""
        precision = self._adapter.value_precision
        if not self._adapter.has_integers:
            precision = max(precision, _LP_PRECISION)
        return value_tolerance(self._objective, precision, self._adapter.own_gap, self._adapter.unit_of)

    def _breach(self) -> Breach | None:
        if self.settings.trusted:
            return None
        return self._adapter.breach(self.model, self.settings.tolerance)

    def _accept(self) -> Breach | None:
        """Keep the point in the model, which no oracle objects to, if it passes the gate and is the best so far.

        Return what the gate holds against it, if anything.
        """
        if breach := self._breach():
            return breach
        if self._incumbent and self._value() > self._incumbent.value:
            self._recheck_incumbent()
        if self._incumbent is None or self._value() <= self._incumbent.value:
            self._incumbent = Incumbent(self._value(), self._adapter.point(), self._tolerance())
        return None

    def _recheck_incumbent(self) -> None:
        """Drop the incumbent if it no longer passes the gate. Rows may have arrived since it was accepted."""
        if self._incumbent is None or self.settings.trusted:
            return
        last = self._adapter.point()
        self._incumbent.point.restore()
        self._incumbent = None if self._breach() else self._incumbent._replace(value=self._value())
        last.restore()

    def _reload_if_changed(self) -> bool:
        """Queue the rows that the user's code has added. After any other change, start afresh and return True."""
        if self._watch is None:
            return False
        changes = self._watch.changes()
        if not changes.other:
            self._watch.added(changes.added)
            self._unsent += changes.added
            return False
        self._bound = -math.inf
        self._incumbent = None
        self._reload()
        return True

    def _reload(self) -> None:
        self._adapter.close()
        self._adapter = self._open()
        self._load()

    def _repair(self, breach: Breach, stopped: bool) -> Stop | None:
        """Deal with a point that no oracle objects to, but that the gate refuses.

        The solver's tolerances, or rounding its integers, broke a row. First the other variables are solved again with
        the integers fixed. If that does not end the loop, the solver goes on with its strictest tolerances.
        """
        broken = self._adapter.point()
        if self._adapter.solve_with_integers_fixed(self.clock):
            harvest = self._round()
            if harvest.new:
                return self._cut_short() if stopped else None
            if self._last_breach is None and self._is_within(self.settings.gap):
                return self._conclude(harvest)
        else:
            broken.restore()
        if stopped or not self.clock.left:
            return self._cut_short()
        if self._adapter.tighten():
            return None
        return Stop(
            TerminationCondition.other,
            f"The solver's point, with its integers rounded, violates {breach.name} by {breach.amount:.3g}. "
            "Use smaller coefficients in that row, tighten the solver's tolerances, or raise `tolerance`.",
        )

    def _conclude(self, harvest: Harvest) -> Stop | None:
        """End the loop as optimal, unless the bound is in doubt or an oracle gave up. `_gated` has the last word."""
        if self._crossed():
            self._bound = -math.inf
            if self._adapter.tighten():
                return None
            message = "The solver's bound is beyond the value of a feasible point, so it is not reported."
            return Stop(TerminationCondition.other, f"{message} Use coefficients of more even size.")
        if harvest.gave_up:
            message = f"{harvest.gave_up[0]} The bound holds, but rows that it did not find may be violated."
            return Stop(TerminationCondition.resourceInterrupt, message)
        falls_short = self._bound > -math.inf and not self._is_within(self.settings.gap)
        if falls_short and not self.settings.setup.has_own_gap and self._adapter.tighten():
            return None  # Rounding the integers has cost more than the solver's tolerances let it see.
        message = "The point is optimal."
        if self._has_oracles:
            message += " No oracle has a row to add."
        return Stop(TerminationCondition.optimal, message)

    def _gated(self, stop: Stop) -> Stop:
        """Return the ending to report: `optimal` stands only if the incumbent's value meets the bound."""
        if stop.condition != TerminationCondition.optimal or self._is_within(0):
            return stop
        if self._incumbent is None:
            return Stop(TerminationCondition.other, "The solver's optimum does not satisfy the model as it stands.")
        if self._bound == -math.inf:
            condition = (
                TerminationCondition.feasible if self._adapter.is_linear else TerminationCondition.locallyOptimal
            )
            return Stop(condition, "The solver calls the point optimal, but gives no bound that holds.")
        if self._is_within(self.settings.gap):
            return Stop(TerminationCondition.feasible, f"The point is within the gap of {self.settings.gap:g}.")
        return Stop(
            TerminationCondition.feasible,
            f"The point is {self._incumbent.value - self._bound:.3g} from the bound, though the solver calls it "
            "optimal. That comes from a gap or a tolerance of the solver's own.",
        )

    def _is_within(self, gap: float) -> bool:
        """Return whether there is an incumbent within this relative gap of the bound."""
        if self._incumbent is None:
            return False
        value = self._incumbent.value
        return value - self._bound <= gap * abs(value) + self._incumbent.tolerance

    def _crossed(self) -> bool:
        """Return whether the bound is beyond the incumbent's value, which shows that the bound is wrong."""
        return self._incumbent is not None and self._bound > self._incumbent.value + self._incumbent.tolerance

    def _leave_best_point(self) -> None:
        """Put the incumbent in the model, work out its value from there, and drop a bound that no longer holds."""
        if self.stop.condition != TerminationCondition.optimal:
            if self._watch and self._watch.changes().other:
                self._bound = -math.inf
            self._recheck_incumbent()
        if self._incumbent:
            self._incumbent.point.restore()
            self._incumbent = self._incumbent._replace(value=self._value())
            self._bound = -math.inf if self._crossed() else min(self._bound, self._incumbent.value)
            self.has_point = True
        elif not self.has_point:  # Values from an earlier solve must not pass for this one's.
            for variable in free_variables(self.model):
                variable.set_value(None)

    def _without_optimum(self, answer: Answer) -> Stop:
        """End the loop on a model that the solver calls infeasible or unbounded."""
        self.has_point = False
        self._last_ending = answer.ending
        if answer.ending is Ending.INFEASIBLE:
            self._recheck_incumbent()
            if self._incumbent:
                message = "The solver calls the model infeasible, but the point in it satisfies every row."
                return Stop(TerminationCondition.other, f"{message} Use coefficients of more even size.")
            self._bound = math.inf
            lazy_rows = f" and its {len(self.pool.kept)} lazy rows" if self._has_oracles and self.pool.kept else ""
            return Stop(TerminationCondition.infeasible, f"No point satisfies the model{lazy_rows}.")
        message = f"The model is {answer.ending.value}."
        self._incumbent = None
        if self.pool.components and self._adapter.takes_model_as_stated:
            message += (
                f" No oracle objects to its best point within {_BOXES[-1]:g}; beyond that, give the variables bounds."
            )
        elif self.pool.components:
            message += " Lazy rows may yet bound it, but the oracles have no point to see. Give the variables bounds."
        certain = answer.ending is Ending.UNBOUNDED
        return Stop(TerminationCondition.unbounded if certain else TerminationCondition.infeasibleOrUnbounded, message)

    def _cut_short(self) -> Stop:
        return self._request or stop_at_limit(self.clock, has_incumbent=self._incumbent is not None)


def _has_stalled(bounds: list[float], patience: int) -> bool:
    """Return whether the last `patience` rounds gave almost nothing of the whole rise in these bounds."""
    if len(bounds) <= patience:
        return False
    recent_rise = bounds[-1] - bounds[-1 - patience]
    whole_rise = bounds[-1] - bounds[0]
    return not recent_rise > _ROOT_STALL * whole_rise  # So written that NaN, from infinite bounds, is a stall.


def stop_at_limit(clock: Clock, *, has_incumbent: bool) -> Stop:
    """Return the ending of a solve that was cut short: by an interrupt, the time limit, or a limit of the solver's."""
    caveat = " The bound holds" + ("." if has_incumbent else ", but no point is known to satisfy every row.")
    if clock.halt[0]:
        return Stop(TerminationCondition.userInterrupt, "Interrupted." + caveat)
    if clock.left <= _TIME_IS_UP * clock.limit < math.inf:
        return Stop(TerminationCondition.maxTimeLimit, "The time limit was reached." + caveat)
    return Stop(TerminationCondition.resourceInterrupt, "The solver stopped at a limit among its options." + caveat)
