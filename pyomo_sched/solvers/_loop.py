"""The one loop: solve, ask the oracles, add their rows, and solve again.

A point counts only once every oracle has accepted it and it has passed `_gate`. The best such point is the incumbent.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.opt import TerminationCondition

from .._clock import Clock, Stopped
from ._adapter import Adapter, Answer, Ending, Setup
from ._catalogue import has_lazy_callbacks, open_adapter
from ._changes import ModelWatch
from ._gate import Breach
from ._linear import Restorable, free_variables, objective_of, sign_of
from ._pool import Harvest, RowPool
from ._types import Condition, Constraint, Model, SolverChoice

_AGREE = 1e-6  # A bound may pass its point's value by this share, through the solver's tolerances.
_TIME_IS_UP = 0.02  # Solvers stop a little early: with this share of the limit left, the limit was the cause.


@dataclass(frozen=True)
class Round:
    """One point from the solver, and what the oracles made of it.

    Attributes:
        number: Counts from 1.
        bound: The best bound so far on the objective: lower when minimising, upper when maximising.
        rows: How many rows each `LazyConstraints` added, by its name.
        dropped: How many slack rows were retired.
        violation: The largest violation among the oracles' rows.
        solver_seconds: Time in the solver since the last round.
        oracle_seconds: Time in each oracle or pricer, by its component's name.
        columns: How many columns each `LazyColumns` added, by its name.
        incumbent: The objective of the best point so far that satisfies every row and oracle, if there is one.
        seconds: Since the solve began.
    """

    number: int
    bound: float
    rows: Mapping[str, int]
    dropped: int
    violation: float
    solver_seconds: float
    oracle_seconds: Mapping[str, float]
    columns: Mapping[str, int] = field(default_factory=dict)
    incumbent: float | None = None
    seconds: float = 0.0


@dataclass(frozen=True)
class Settings:
    solver: SolverChoice = "highs"
    solver_options: Mapping[str, object] = field(default_factory=dict)
    gap: float = 0.0
    tolerance: float = 1e-6
    rows_per_round: int | None = None
    round_limit: int | None = None
    drop_slack_after: int | None = None
    callback: Callable[[Round], object] | None = None
    tee: bool = False
    warmstart: bool = False
    keywords: Mapping[str, object] = field(default_factory=dict)  # For Pyomo's own solver interfaces.
    trusted: bool = False  # For an LP of ours whose duals are checked elsewhere: no gate, and no watch on the model.


class Stop(NamedTuple):
    condition: Condition
    message: str


class Incumbent(NamedTuple):
    value: float  # As if minimising.
    point: Restorable


class Loop:
    """After `run`: `stop`, `bound`, `rounds`, and `attained` if the model holds a point that counts."""

    def __init__(self, model: Model, settings: Settings, clock: Clock) -> None:
        self.model = model
        self.settings = settings
        self.clock = clock
        self.sign = sign_of(objective_of(model))
        self.pool = RowPool(model, settings.tolerance, settings.rows_per_round)
        self.rounds: list[Round] = []
        self.has_point = False  # The model's variables hold a point of this solve, whether or not it counts.
        self._incumbent: Incumbent | None = None
        self._bound = -math.inf
        self._unsent: list[Constraint] = []
        self._request: Stop | None = None
        self._last_breach: Breach | None = None
        self._watch: ModelWatch | None = None
        self._since = time.perf_counter()

    @property
    def bound(self) -> float:
        return self.sign * self._bound

    @property
    def attained(self) -> float | None:
        return None if self._incumbent is None else self.sign * self._incumbent.value

    def run(self) -> "Loop":
        self._adapter = self._open()
        try:
            try:
                self._load()
                self.stop = self._iterate()
            except Stopped:
                self.stop = self._cut_short()
            except KeyboardInterrupt:
                self.clock.stop()
                self.stop = self._cut_short()
            self._adapter.finish()
        finally:
            self._adapter.close()
        self._leave_best_point()
        self.stop = self.stop._replace(message=self.stop.message + self._adapter.remark)
        return self

    def _open(self) -> Adapter:
        settings = self.settings
        adapter = open_adapter(
            settings.solver, Setup(settings.solver_options, settings.tee, settings.gap, settings.keywords)
        )
        if self.pool.components and has_lazy_callbacks(settings.solver):
            adapter.judge = self._judge
        return adapter

    def _load(self) -> None:
        self._objective = objective_of(self.model)
        self.sign = sign_of(self._objective)
        self._unsent = []
        self._adapter.load(self.model, self.clock)
        runs_users_code = self.pool.components or self.settings.callback
        self._watch = ModelWatch(self.model) if runs_users_code and not self.settings.trusted else None

    def _iterate(self) -> Stop:
        if self.settings.warmstart:
            self._take_start()
        return self._solve_until_accepted()

    def _solve_until_accepted(self) -> Stop:
        while True:
            self.clock.check()
            self._send()
            self._since = time.perf_counter()
            answer = self._adapter.solve(self.clock)
            self._send()
            if stop := self._deal_with(answer):
                return stop
            if self._request:
                return self._request
            if self._incumbent:
                self._suggest(self._incumbent.point)

    def _deal_with(self, answer: Answer) -> Stop | None:
        """None if the model has to be solved again."""
        if answer.ending is Ending.RESTART:
            return None
        if answer.ending not in (Ending.OPTIMAL, Ending.STOPPED):
            return None if self._reload_if_changed() else self._without_optimum(answer)
        self._bound = max(self._bound, answer.bound)
        if not answer.has_point:
            return self._cut_short()
        self.has_point = True
        harvest = self._round(self.settings.drop_slack_after)
        stopped = answer.ending is Ending.STOPPED
        if harvest.new or self._reload_if_changed():
            return self._cut_short() if stopped else None
        if (breach := self._last_breach) is None:
            return self._cut_short() if stopped else self._conclude(harvest)
        if self._unsent:  # An oracle added rows itself.
            return self._cut_short() if stopped else None
        return self._repair(breach, stopped)

    def _send(self) -> None:
        rows, self._unsent = self._unsent, []
        self._adapter.add(rows)

    def _round(self, drop_after: int | None = None) -> Harvest:
        solver_seconds = time.perf_counter() - self._since
        harvest = self._harvest(len(self.rounds) + 1, self._adapter.point() if self._watch else None)
        retired = self.pool.retire(drop_after) if harvest.new and drop_after else []
        self._adapter.remove(retired)
        if self._watch:
            self._watch.removed(retired)
        self._last_breach = self._accept() if not harvest.new else None
        self._record(harvest, solver_seconds, dropped=len(retired))
        return harvest

    def _record(
        self, harvest: Harvest, solver_seconds: float, *, dropped: int = 0, columns: Mapping[str, int] | None = None
    ) -> None:
        number = len(self.rounds) + 1
        counts = harvest.rows, dropped, harvest.worst, solver_seconds, harvest.seconds, columns or {}
        record = Round(number, self.bound, *counts, self.attained, self.clock.elapsed)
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

    def _harvest(self, number: int, point: Restorable | None) -> Harvest:
        harvest = self.pool.harvest(number, point)
        self._unsent += harvest.new
        if self._watch:
            self._watch.added(harvest.new)
        return harvest

    def _judge(self, bound: float) -> list[Constraint]:
        """A round in the middle of a solver's search."""
        self._bound = max(self._bound, bound)
        self.has_point = True
        harvest = self._round()
        if self._request:
            raise Stopped
        return harvest.new

    def _take_start(self) -> None:
        """The values in the model become the incumbent if the rows and the oracles accept them."""
        start = self._adapter.point()
        if self._breach() is None and not self._harvest(0, start).new:
            self._accept()
        self._send()
        self._adapter.suggest()

    def _suggest(self, point: Restorable) -> None:
        last = self._adapter.point()
        point.restore()
        self._adapter.suggest()
        last.restore()

    def _value(self) -> float:
        return 0.0 if self._objective is None else self.sign * float(pyo.value(self._objective))

    def _breach(self) -> Breach | None:
        if self.settings.trusted:
            return None
        return self._adapter.breach(self.model, self.settings.tolerance)

    def _accept(self) -> Breach | None:
        """Keep the point in the model, which no oracle objects to, if it passes the gate and is the best so far."""
        if breach := self._breach():
            return breach
        if self._incumbent and self._value() > self._incumbent.value:
            self._recheck_incumbent()
        if self._incumbent is None or self._value() <= self._incumbent.value:
            self._incumbent = Incumbent(self._value(), self._adapter.point())
        return None

    def _recheck_incumbent(self) -> None:
        """Rows may have arrived, or the model may have changed, since it was accepted."""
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
        """The solver's tolerances, or rounding its integers, broke a row."""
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
        if self._crossed():
            self._bound = -math.inf
            if self._adapter.tighten():
                return None
            message = "The solver's bound is beyond the value of a feasible point, so it is not reported."
            return Stop(TerminationCondition.other, f"{message} Use coefficients of more even size.")
        if harvest.gave_up:
            message = f"{harvest.gave_up[0]} The bound holds, but rows that it did not find may be violated."
            return Stop(TerminationCondition.resourceInterrupt, message)
        if self.settings.gap and not self._is_within(0):
            return Stop(TerminationCondition.feasible, f"The point is within the gap of {self.settings.gap:g}.")
        return Stop(TerminationCondition.optimal, "No oracle has a violated row to add.")

    def _is_within(self, gap: float) -> bool:
        assert self._incumbent is not None
        value = self._incumbent.value
        return value - self._bound <= max(gap * abs(value), _AGREE * max(1.0, abs(value)))

    def _crossed(self) -> bool:
        return bool(self._incumbent and self._bound - (value := self._incumbent.value) > _AGREE * max(1.0, abs(value)))

    def _leave_best_point(self) -> None:
        if self.stop.condition != TerminationCondition.optimal:
            if self._watch and self._watch.changes().other:
                self._bound = -math.inf
            self._recheck_incumbent()
        if self._incumbent:
            self._bound = -math.inf if self._crossed() else min(self._bound, self._incumbent.value)
            self._incumbent.point.restore()
            self.has_point = True
        elif not self.has_point:  # Values from an earlier solve must not pass for this one's.
            for variable in free_variables(self.model):
                variable.set_value(None)

    def _without_optimum(self, answer: Answer) -> Stop:
        self.has_point = False
        if answer.ending is Ending.INFEASIBLE:
            self._recheck_incumbent()
            if self._incumbent:
                message = "The solver calls the model infeasible, but the point in it satisfies every row."
                return Stop(TerminationCondition.other, f"{message} Use coefficients of more even size.")
            self._bound = math.inf
            message = f"No point satisfies the model and its {len(self.pool.kept)} lazy rows."
            return Stop(TerminationCondition.infeasible, message)
        message = f"The model is {answer.ending.value}."
        if self.pool.components:
            message = (
                f"The model is {answer.ending.value} before its lazy rows arrive, so the oracles have no point to cut "
                "off. The whole model may well be bounded: give the variables bounds, or state some rows up front."
            )
        certain = answer.ending is Ending.UNBOUNDED
        return Stop(TerminationCondition.unbounded if certain else TerminationCondition.infeasibleOrUnbounded, message)

    def _cut_short(self) -> Stop:
        return self._request or stop_at_limit(self.clock, has_incumbent=self._incumbent is not None)


def stop_at_limit(clock: Clock, *, has_incumbent: bool) -> Stop:
    caveat = " The bound holds" + ("." if has_incumbent else ", but no point is known to satisfy every row.")
    if clock.halt[0]:
        return Stop(TerminationCondition.userInterrupt, "Interrupted." + caveat)
    if clock.left <= _TIME_IS_UP * clock.limit < math.inf:
        return Stop(TerminationCondition.maxTimeLimit, "The time limit was reached." + caveat)
    return Stop(TerminationCondition.resourceInterrupt, "The solver stopped at a limit among its options." + caveat)
