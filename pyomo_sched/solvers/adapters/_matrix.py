"""The part that all in-process solvers share: the model as a matrix, so that re-solves start from the last basis."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pyomo.core as pyo

from pyomo_sched._clock import Clock

from .._linear import Columns, Floats, Indices, Row, Rows, imported, objective_of, require_plain, sign_of
from .._pricing import NewColumn
from .._types import Constraint, Model, Variable
from ._adapter import Adapter, Answer, Ending, Scaling, Setup

_ROWS_BETWEEN_CLOCK_CHECKS = 2000
_HELD = 1e-9  # An empty row whose bounds miss 0 by less than this holds.
_VIOLATED = 1e-6

Outcome = tuple[Ending, float | None, Floats | None]
"""How a solve ended; its bound on the objective as the user stated it; and a feasible point."""


class MatrixAdapter(Adapter):
    """The solver sees the objective with its own sense and constant, so its options and its log mean what they say."""

    takes_sos = False

    def __init__(self, setup: Setup) -> None:
        self.options = setup.options
        self.constraints: list[Constraint] = []
        self.lower = np.zeros(0)
        self.upper = np.zeros(0)
        self.integer = np.zeros(0, bool)
        self.gap = setup.gap
        self._wary = setup.scaling is Scaling.WARY
        self._relaxed = False
        self._uncapped = np.zeros(0, np.int32)
        self._duals_of: tuple[list[Constraint], Floats, Floats] | None = None
        self._contradiction = False
        self._unmet: set[Constraint] = set()  # Rows that exclude 0, and have no column so far.
        self._strict = False
        self._met_in_search: list[Row] = []
        self._met_matrix = Rows.of([])
        self._needs_restart = False
        self._last_passed: Floats | None = None
        self._start: Floats | None = None
        self._earlier: list[Floats] = []  # The improving points of the last search, if `keeps_points`.

    @property
    def width(self) -> int:
        return len(self.integer)

    @property
    def is_mip(self) -> bool:
        """Integers that are in no row and not in the objective leave an LP its duals."""
        return self.has_integers and not self._relaxed

    def load(self, model: Model, clock: Clock) -> None:
        require_plain(model, takes_sos=self.takes_sos)
        self.model = model
        self.columns = Columns(model, wary=self._wary)
        objective = objective_of(model)
        self.sign = sign_of(objective)
        columns, costs, self.constant = self.columns.linear(0 if objective is None else objective.expr, objective)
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
        """Give the solver the variables that it has not seen, unless the caller will."""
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
            known = 0
        if self.is_mip and self.integer[known:].any():
            self._set_integer(known + np.flatnonzero(self.integer[known:]).astype(np.int32), True)

    def add_columns(self, columns: list[NewColumn]) -> bool:
        for column in columns if self._wary else ():
            column.require_even()
        known, position = self.width, {id(row): k for k, row in enumerate(self.constraints)}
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
        """Exactly these have no upper bounds from now on."""
        columns = columns[self.upper[columns] < math.inf]
        if len(freed := np.setdiff1d(columns, self._uncapped).astype(np.int32)):
            self._set_bounds(freed, self.lower[freed], np.full(len(freed), math.inf))
        if len(capped := np.setdiff1d(self._uncapped, columns).astype(np.int32)):
            self._set_bounds(capped, self.lower[capped], self.upper[capped])
        self._uncapped = columns

    def enforce_integers(self) -> None:
        was_relaxed, self._relaxed, self._duals_of = self._relaxed, False, None
        self._uncap(np.zeros(0, np.int32))
        if was_relaxed and self.is_mip:
            self._set_integer(np.flatnonzero(self.integer).astype(np.int32), True)

    def _sound(self, constraint: Constraint) -> Row:
        """Solvers treat crossed bounds and empty rows in their own ways, so settle those here."""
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
        self._duals_of = None
        if self._contradiction or self._unmet:
            return Answer(Ending.INFEASIBLE)
        if not self.width:
            self._duals_of = list(self.constraints), np.zeros(len(self.constraints)), np.zeros(0)
            return Answer(Ending.OPTIMAL, self.sign * self.constant, True)
        self._met_in_search, self._met_matrix, self._earlier = [], Rows.of([]), []
        self._needs_restart, self._last_passed = False, None
        if self.judge and self.is_mip and not self._relaxation_has_optimum(clock):
            ending, bound, point = Ending.INFEASIBLE_OR_UNBOUNDED, None, None
        else:
            ending, bound, point = self._run(clock)
        if self._needs_restart:
            return Answer(Ending.RESTART)
        if ending is Ending.INFEASIBLE_OR_UNBOUNDED:
            judge, self.judge = self.judge, None
            self._set_objective(np.zeros(self.width))
            ending = self._run(clock)[0]
            self._set_objective(self.costs)
            self.judge = judge
            return Answer({Ending.OPTIMAL: Ending.UNBOUNDED, Ending.STOPPED: ending}.get(ending, Ending.INFEASIBLE))
        if point is not None:
            self.publish(point)
        wanted = self.model.component("dual") is not None or self.model.component("rc") is not None
        if wanted and ending is Ending.OPTIMAL and not self.is_mip:
            self._duals_of = list(self.constraints), *self._duals()
        others = [other for other in self._earlier[::-1] if point is not None and not np.allclose(other, point)]
        earlier = [partial(self.publish, other) for other in others]
        return Answer(ending, -math.inf if bound is None else self.sign * bound, point is not None, earlier)

    def _relaxation_has_optimum(self, clock: Clock) -> bool:
        """Or is infeasible. A search that takes lazy rows may never end on an unbounded relaxation."""
        costs, known = self.sign * self.costs, slice(len(self.costs))
        if np.isfinite(np.where(costs > 0, self.lower[known], self.upper[known])[costs != 0]).all():
            return True
        self.relax()
        try:
            return self._run(clock)[0] not in (Ending.UNBOUNDED, Ending.INFEASIBLE_OR_UNBOUNDED)
        finally:
            self.enforce_integers()

    def duals(self) -> Mapping[Constraint, float] | None:
        if self.is_mip or not self.width:
            return None
        return dict(zip(self.constraints, (self._duals()[0] + 0.0).tolist()))

    def suggest(self, *, feasible: bool) -> None:
        if self.has_integers:
            self._start = self.columns.levels()

    def take_start(self) -> Floats | None:
        """The last suggestion, once. It has NaN where it has no value."""
        start, self._start = self._start, None
        return None if start is None else np.r_[start, np.full(self.width, np.nan)][: self.width]

    def solve_with_integers_fixed(self, clock: Clock) -> bool:
        if not self.is_mip:
            return False
        integers = np.flatnonzero(self.integer).astype(np.int32)
        levels = self.columns.levels()[integers]
        judge, self.judge, self._start = self.judge, None, None
        self._set_bounds(integers, levels, levels)
        try:
            point = self._run(clock)[2]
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
        rounded = self.integer[: len(point)] & (not self._relaxed and not fractional)
        self.columns.assign(np.where(rounded, np.round(point), point) + 0.0)

    def rows_against(self, point: Floats, bound: float | None, *, fractional: bool = False) -> list[Row] | None:
        """During a search: the lazy rows that a point violates, or None if the search has to start again.

        A solver may forget a row that it was given in a search, and an oracle need not offer it twice.
        """
        assert self.judge is not None
        if len(forgotten := np.flatnonzero(self._met_matrix.violations(point) > _VIOLATED)):
            return [self._met_in_search[k] for k in forgotten.tolist()]
        if self._last_passed is not None and np.array_equal(point, self._last_passed):
            return []
        self.publish(point, fractional=fractional)
        objections, others = self.judge(-math.inf if bound is None else self.sign * bound, fractional)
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
        constraints, duals, reduced = self._duals_of or ([], np.zeros(0), np.zeros(0))
        for name, owners, values in (("dual", constraints, duals), ("rc", self.columns.variables, reduced)):
            if (suffix := imported(self.model, name)) is not None:
                suffix.clear()
                suffix.update(zip(owners, (values + 0.0).tolist()))

    @abstractmethod
    def _add_columns(self, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def _add_priced_columns(self, costs: Floats, columns: Rows) -> None:
        """`columns` is transposed: each of its rows is one column with its bounds."""

    @abstractmethod
    def _set_integer(self, columns: Indices, integer: bool) -> None: ...

    @abstractmethod
    def _set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def _set_objective(self, costs: Floats) -> None:
        """With `self.sign` and `self.constant`."""

    @abstractmethod
    def _add_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def _delete_rows(self, positions: list[int]) -> None: ...

    @abstractmethod
    def _tighten(self) -> bool:
        """Set the tolerances that the user's options leave open."""

    @abstractmethod
    def _run(self, clock: Clock) -> Outcome: ...

    @abstractmethod
    def _duals(self) -> tuple[Floats, Floats]:
        """Of the rows, and of the columns."""
