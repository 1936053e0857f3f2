"""The part of an adapter that all in-process solvers share.

The model goes to the solver once, as a matrix. Later rows and columns are added to that, so re-solves start from the
last basis. A subclass supplies the abstract methods, which are single calls to its solver.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from pyomo_sched._clock import Clock

from .._linear import Columns, Floats, Indices, Row, Rows, imported, objective_of, refill, require_plain, sign_of
from .._pricing import NewColumn
from .._types import Constraint, Model, Variable
from ._adapter import Adapter, Answer, Ending, Scaling, Setup

_ROWS_BETWEEN_CLOCK_CHECKS = 2000
_HELD = 1e-9  # An empty row whose bounds miss 0 by less than this holds.
_VIOLATED = 1e-6  # A row of the search in progress that is missed by more goes to the solver again.


class Outcome(NamedTuple):
    """What one run of the solver gave, in the solver's terms."""

    ending: Ending
    bound: float | None = None  # On the objective as the user stated it.
    point: Floats | None = None  # A feasible one, by column.


class _Duals(NamedTuple):
    """Those of an LP's optimum, with the rows that the LP had then."""

    constraints: list[Constraint]
    of_rows: Floats
    of_columns: Floats


class MatrixAdapter(Adapter):
    """An adapter whose solver holds the model as a matrix.

    The solver sees the objective with its own sense and constant, so its options and its log mean what they say.
    """

    takes_sos = False

    def __init__(self, setup: Setup) -> None:
        self.options = setup.options
        self.gap = setup.gap
        self._wary = setup.scaling is Scaling.WARY

        self.constraints: list[Constraint] = []  # In the order of the solver's rows.
        self.lower = np.zeros(0)  # This and the next two are by column, as the model states them.
        self.upper = np.zeros(0)
        self.integer = np.zeros(0, bool)
        self._contradiction = False  # The bounds of some row or column cross.
        self._unmet: set[Constraint] = set()  # Rows that exclude 0, and have no column so far.

        self._relaxed = False
        self._uncapped = np.zeros(0, np.int32)  # The columns whose upper bounds the solver is without.
        self._strict = False  # The tolerances have been tightened.
        self._start: Floats | None = None  # A suggested point that the solver has yet to take.
        self._last_duals: _Duals | None = None

        # These belong to the search in progress, or to the last one.
        self._met_in_search: list[Row] = []  # The lazy rows that it has come to know,
        self._met_matrix = Rows.of([])  # and the same as a matrix.
        self._needs_restart = False
        self._last_passed: Floats | None = None  # The last candidate that the judge accepted.
        self._earlier: list[Floats] = []  # Its improving points, if `keeps_points`.

    @property
    def width(self) -> int:
        """How many columns the solver has."""
        return len(self.integer)

    @property
    def is_mip(self) -> bool:
        """Whether the next run is a search. Integers in no row and not in the objective leave an LP its duals."""
        return self.has_integers and not self._relaxed

    def load(self, model: Model, clock: Clock) -> None:
        require_plain(model, takes_sos=self.takes_sos)
        self.model = model
        self.columns = Columns(model, wary=self._wary)
        objective = objective_of(model)
        self.sign = sign_of(objective)
        columns, costs, self.constant = self.columns.objective(objective)
        self._take_columns([columns])
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        for first in range(0, len(constraints), _ROWS_BETWEEN_CLOCK_CHECKS):
            clock.check()
            self.add(constraints[first : first + _ROWS_BETWEEN_CLOCK_CHECKS])
        self.costs = np.zeros(self.width)
        self.costs[list(columns)] = costs
        self._set_objective(self.costs)

    def add(self, constraints: list[Constraint]) -> None:
        rows = [self._sound(constraint) for constraint in constraints]
        self._take_columns([row.columns for row in rows])
        if rows:
            self._add_rows(Rows.of(rows))
            self.constraints += constraints

    def _take_columns(self, used: list[tuple[int, ...]], *, to_solver: bool = True) -> None:
        """Take in the variables that have been numbered since the last call, and mark those that are integer.

        `used` has the columns of some new rows, or of the objective. An integer among them makes the model a MIP.
        Without `to_solver`, the caller gives the solver the new columns itself.
        """
        known = self.width
        if len(self.columns.variables) > known:
            lower, upper, integer = self.columns.domains(known)
            self._contradiction |= bool((lower > upper).any())
            if to_solver:
                self._add_columns(lower, np.maximum(lower, upper))
            self.lower = np.r_[self.lower, lower]
            self.upper = np.r_[self.upper, np.maximum(lower, upper)]
            self.integer = np.r_[self.integer, integer]
        if (
            not self.has_integers
            and self.integer.any()
            and self.integer[[k for columns in used for k in columns]].any()
        ):
            self.has_integers = True
            known = 0  # No column has been marked as integer so far.
        if self.is_mip and self.integer[known:].any():
            self._set_integer(known + np.flatnonzero(self.integer[known:]).astype(np.int32), True)

    def add_columns(self, columns: list[NewColumn]) -> bool:
        if self._wary:
            for column in columns:
                column.require_even()
        known = self.width
        position = {id(row): k for k, row in enumerate(self.constraints)}
        numbers = tuple(self.columns.number(column.variable) for column in columns)
        self._take_columns([numbers], to_solver=False)
        entries = [
            [(position[id(row)], amount) for row, amount in column.rows if id(row) in position] for column in columns
        ]
        transposed = [
            Row(tuple(k for k, _ in own), tuple(amount for _, amount in own), low, high)
            for own, low, high in zip(entries, self.lower[known:].tolist(), self.upper[known:].tolist())
        ]
        self._unmet.difference_update(row for column in columns for row, _ in column.rows)
        costs = np.array([column.cost for column in columns])
        self._add_priced_columns(costs, Rows.of(transposed))
        self.costs = np.r_[self.costs, np.zeros(known - len(self.costs)), costs]
        return True

    def relax(self, uncapped: Sequence[Variable] = ()) -> None:
        if self.is_mip:
            self._set_integer(np.flatnonzero(self.integer).astype(np.int32), False)
        self._relaxed = True
        self._uncap(np.array([k for v in uncapped if (k := self.columns.position(v)) is not None], np.int32))

    def _uncap(self, columns: Indices) -> None:
        """Take away the upper bounds of these columns, and give all others theirs back."""
        columns = columns[self.upper[columns] < math.inf]
        if len(freed := np.setdiff1d(columns, self._uncapped).astype(np.int32)):
            self._set_bounds(freed, self.lower[freed], np.full(len(freed), math.inf))
        if len(capped := np.setdiff1d(self._uncapped, columns).astype(np.int32)):
            self._set_bounds(capped, self.lower[capped], self.upper[capped])
        self._uncapped = columns

    def enforce_integers(self) -> None:
        was_relaxed = self._relaxed
        self._relaxed = False
        self._last_duals = None
        self._uncap(np.zeros(0, np.int32))
        if was_relaxed and self.is_mip:
            self._set_integer(np.flatnonzero(self.integer).astype(np.int32), True)

    def _sound(self, constraint: Constraint) -> Row:
        """Read a row for the solver. Solvers differ on crossed bounds and empty rows, so those are settled here."""
        row = self.columns.row(constraint)
        if row.lower > row.upper:
            self._contradiction = True
            return row._replace(lower=-math.inf, upper=math.inf)
        if row.columns:
            return row
        if row.lower > _HELD or row.upper < -_HELD:
            self._unmet.add(constraint)
            return row
        return row._replace(lower=min(row.lower, 0.0), upper=max(row.upper, 0.0))

    def remove(self, constraints: list[Constraint]) -> None:
        if gone := set(map(id, constraints)):
            self._delete_rows([k for k, constraint in enumerate(self.constraints) if id(constraint) in gone])
            self.constraints = [constraint for constraint in self.constraints if id(constraint) not in gone]

    def solve(self, clock: Clock) -> Answer:
        self._last_duals = None
        if self._contradiction or self._unmet:
            return Answer(Ending.INFEASIBLE)
        if not self.width:
            self._last_duals = _Duals(list(self.constraints), np.zeros(len(self.constraints)), np.zeros(0))
            return Answer(Ending.OPTIMAL, self.sign * self.constant, has_point=True)
        self._forget_last_search()
        if self.judge and self.is_mip and not self._relaxation_is_bounded(clock):
            outcome = Outcome(Ending.INFEASIBLE_OR_UNBOUNDED)
        else:
            outcome = self._run(clock)
        if self._needs_restart:
            return Answer(Ending.RESTART)
        if outcome.ending is Ending.INFEASIBLE_OR_UNBOUNDED:
            return Answer(self._infeasible_or_unbounded(clock))
        earlier = []
        if outcome.point is not None:
            self.publish(outcome.point)
            others = [other for other in self._earlier[::-1] if not np.allclose(other, outcome.point)]
            earlier = [partial(self.publish, other) for other in others]
        wants_duals = self.model.component("dual") is not None or self.model.component("rc") is not None
        if wants_duals and outcome.ending is Ending.OPTIMAL and not self.is_mip:
            of_rows, of_columns = self._duals()
            self._last_duals = _Duals(list(self.constraints), of_rows, of_columns)
        return Answer(outcome.ending, self._as_if_minimising(outcome.bound), outcome.point is not None, earlier)

    def _forget_last_search(self) -> None:
        self._met_in_search = []
        self._met_matrix = Rows.of([])
        self._needs_restart = False
        self._last_passed = None
        self._earlier = []

    def _as_if_minimising(self, bound: float | None) -> float:
        return -math.inf if bound is None else self.sign * bound

    def _infeasible_or_unbounded(self, clock: Clock) -> Ending:
        """Tell which of the two the model is, by a run without costs: if that finds a point, it is unbounded."""
        judge, self.judge = self.judge, None
        self._set_objective(np.zeros(self.width))
        ending = self._run(clock).ending
        self._set_objective(self.costs)
        self.judge = judge
        if ending is Ending.STOPPED:
            return ending
        return Ending.UNBOUNDED if ending is Ending.OPTIMAL else Ending.INFEASIBLE

    def _relaxation_is_bounded(self, clock: Clock) -> bool:
        """Return False if the LP relaxation may be unbounded. A search that takes lazy rows might then never end."""
        costs = self.sign * self.costs
        best_side = np.where(costs > 0, self.lower[: len(costs)], self.upper[: len(costs)])
        if np.isfinite(best_side[costs != 0]).all():
            return True
        self.relax()
        try:
            return self._run(clock).ending not in (Ending.UNBOUNDED, Ending.INFEASIBLE_OR_UNBOUNDED)
        finally:
            self.enforce_integers()

    def duals(self) -> Mapping[Constraint, float] | None:
        if self.is_mip or not self.width:
            return None
        of_rows, _ = self._duals()
        return dict(zip(self.constraints, _without_negative_zeros(of_rows).tolist()))

    def suggest(self, *, feasible: bool) -> None:
        if self.has_integers:
            self._start = self.columns.levels()

    def take_start(self) -> Floats | None:
        """Return the last suggested point, only once. It has NaN for each column without a value."""
        start, self._start = self._start, None
        return None if start is None else np.r_[start, np.full(self.width, np.nan)][: self.width]

    def solve_with_integers_fixed(self, clock: Clock) -> bool:
        if not self.is_mip:
            return False
        integers = np.flatnonzero(self.integer).astype(np.int32)
        levels = self.columns.levels()[integers]
        judge, self.judge = self.judge, None
        self._start = None
        self._set_bounds(integers, levels, levels)
        try:
            point = self._run(clock).point
        finally:
            self._set_bounds(integers, self.lower[integers], self.upper[integers])
            self.judge = judge
        if point is not None:
            self.publish(point)
        return point is not None

    def tighten(self) -> bool:
        was_strict, self._strict = self._strict, True
        return not was_strict and self._tighten()

    def publish(self, point: Floats, *, fractional: bool = False) -> None:
        """Put a point of the solver's in the model. Integers are rounded, unless it is only a relaxation's."""
        rounded = self.integer[: len(point)] & (not self._relaxed and not fractional)
        self.columns.assign(_without_negative_zeros(np.where(rounded, np.round(point), point)))

    def rows_against(self, point: Floats, bound: float | None, *, fractional: bool = False) -> list[Row] | None:
        """Return the lazy rows that a point of the search in progress violates, or None if it has to start again.

        The rows that the search has already met come before the judge. A solver may forget a row that it was given
        in a search, and an oracle need not offer it twice.
        """
        assert self.judge is not None
        if len(forgotten := np.flatnonzero(self._met_matrix.violations(point) > _VIOLATED)):
            return [self._met_in_search[k] for k in forgotten.tolist()]
        if self._last_passed is not None and np.array_equal(point, self._last_passed):
            return []
        self.publish(point, fractional=fractional)
        objections, others = self.judge(self._as_if_minimising(bound), fractional)
        rows = [self.columns.row(row) for row in (*objections, *others)]
        if len(self.columns.variables) > self.width or not all(row.columns for row in rows):
            self._needs_restart = True
            return None
        self._keep_for_search(rows)
        if not (objections or fractional):
            self._last_passed = point
        return rows[: len(objections)]

    def _keep_for_search(self, rows: list[Row]) -> None:
        if rows:
            self._met_in_search += rows
            self._met_matrix = self._met_matrix.followed_by(Rows.of(rows))

    def finish(self) -> None:
        last = self._last_duals or _Duals([], np.zeros(0), np.zeros(0))
        if (suffix := imported(self.model, "dual")) is not None:
            refill(suffix, zip(last.constraints, _without_negative_zeros(last.of_rows).tolist()))
        if (suffix := imported(self.model, "rc")) is not None:
            refill(suffix, zip(self.columns.variables, _without_negative_zeros(last.of_columns).tolist()))

    @abstractmethod
    def _add_columns(self, lower: Floats, upper: Floats) -> None:
        """Add continuous columns that have no costs and no entries."""

    @abstractmethod
    def _add_priced_columns(self, costs: Floats, columns: Rows) -> None:
        """Add continuous columns. `columns` is transposed: each of its rows is one column with its bounds."""

    @abstractmethod
    def _set_integer(self, columns: Indices, integer: bool) -> None: ...

    @abstractmethod
    def _set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def _set_objective(self, costs: Floats) -> None:
        """Set all costs, with the sense of `self.sign` and the constant `self.constant`."""

    @abstractmethod
    def _add_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def _delete_rows(self, positions: list[int]) -> None: ...

    @abstractmethod
    def _tighten(self) -> bool:
        """Set the strictest tolerances where the user's options leave them open. Return whether there were any."""

    @abstractmethod
    def _run(self, clock: Clock) -> Outcome:
        """Run the solver within the clock's time: a search if `is_mip`, and otherwise on the LP."""

    @abstractmethod
    def _duals(self) -> tuple[Floats, Floats]:
        """Return the duals of the rows and the reduced costs of the columns, at the last LP's optimum."""


def _without_negative_zeros(numbers: Floats) -> Floats:
    """Turn -0.0, which would puzzle a user who prints it, into 0.0."""
    return numbers + 0.0
