"""Lazy columns: the component, what a pricer yields, and the pool that writes columns into the model."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.expr import LinearExpression

from .._errors import SolverError
from ._component import ask
from ._linear import sign_of
from ._types import Component, Constraint, Expression, Model, Objective, Variable

_IMPROVES = 1e-7  # The solvers' own tolerance for a reduced cost...
_FLOAT_ERROR = 1e-11  # ...and this share of its terms.


@dataclass(frozen=True, eq=False)
class Column:
    """A variable that is not yet in the model.

    Attributes:
        cost: Its coefficient in the objective.
        rows: Its coefficient in the body of each constraint.
        domain: Such as `NonNegativeIntegers`. It must contain 0, the value that the variable has had so far.
        tag: Anything by which to know it again.
    """

    cost: float
    rows: Mapping[Constraint, float] = field(default_factory=dict)
    domain: Component = field(default_factory=lambda: pyo.NonNegativeReals)
    tag: Any = None


class LazyColumns(pyo.VarList):
    """Variables that a pricer supplies only when they can improve the objective.

    The pricer is any callable. It gets the block that holds this component, reads `dual[row]` of the model, and yields
    `Column`s. Those that cannot improve are ignored. The others become variables here, with `tags[k]` for variable k,
    and terms of their rows and of the objective. The pricer must yield an improving column whenever there is one.

    Args:
        pricer: As above.
        whole_objective: Says that the objective of every integer solution is a whole number, so that the LP's bound
            may be rounded up.
    """

    def __init__(
        self, pricer: Callable[[Model], Iterable[Column] | None], *, whole_objective: bool = False, **options: Any
    ) -> None:
        if not callable(pricer):
            raise TypeError(f"LazyColumns needs a pricer, not {pricer!r}. Pass a function that takes the block.")
        super().__init__(**options)
        self.pricer = pricer
        self.whole_objective = whole_objective
        self.tags: dict[int, Any] = {}


def pricing_components(model: Model) -> list[LazyColumns]:
    return [part for part in model.component_objects(pyo.Var, active=True) if isinstance(part, LazyColumns)]


class NewColumn(NamedTuple):
    variable: Variable
    cost: float
    rows: list[tuple[Constraint, float]]


class Priced(NamedTuple):
    new: list[NewColumn]
    counts: dict[str, int]
    seconds: dict[str, float]
    stuck: bool  # An improving column was offered again, so a better one may be hidden behind it.


class ColumnPool:
    """Rewriting a Pyomo row is slow, so terms wait here until someone needs to read the model."""

    def __init__(self, model: Model, objective: Objective) -> None:
        self.components = pricing_components(model)
        self._model = model
        self.objective = objective
        self._known: set[Hashable] = set()
        self._unwritten: list[NewColumn] = []

    def price(self, round_number: int) -> Priced:
        new, counts, seconds, stuck = [], {}, {}, False
        for component in self.components:
            began = time.perf_counter()
            offered = ask(component.pricer, component.parent_block(), f"the pricer of {component.name}", round_number)
            seconds[component.name] = time.perf_counter() - began
            before = len(component)
            for column in offered:
                if column is not None and self._improves(rows := self._rows_of(column, component), column):
                    key = (
                        component.name,
                        column.cost,
                        frozenset((id(row), amount) for row, amount in rows),
                        repr(column.tag),
                    )
                    stuck |= key in self._known
                    if key not in self._known:
                        self._known.add(key)
                        new.append(NewColumn(_variable_for(column, component), float(column.cost), rows))
            counts[component.name] = len(component) - before
        self._unwritten += new
        return Priced(new, counts, seconds, stuck and not new)

    def _rows_of(self, column: Any, component: LazyColumns) -> list[tuple[Constraint, float]]:
        place = f"The pricer of {component.name} gave"
        if not isinstance(column, Column):
            raise TypeError(
                f"{place} {column!r}, which is not a Column. Yield Column(cost, rows={{row: coefficient}})."
            )
        rows = [(row, float(amount)) for row, amount in column.rows.items() if amount]
        if not math.isfinite(sum((amount for _, amount in rows), column.cost)) or 0 not in column.domain:
            raise SolverError(f"{place} a column that is not finite, or cannot be 0. Check its cost, rows and domain.")
        for row, _ in rows:
            if getattr(row, "ctype", None) is not pyo.Constraint or row.is_indexed():
                raise TypeError(f"{place} a column in {row!r}, which is not one row. Use keys such as m.demand[k].")
            if row not in self._model.dual and row.model() is not self._model.model():
                raise SolverError(f"{place} a column in {row.name}, which is not in the model being solved.")
        return rows

    def _improves(self, rows: list[tuple[Constraint, float]], column: Column) -> bool:
        terms = [amount * self._model.dual.get(row, 0.0) for row, amount in rows]
        reduced_cost = sign_of(self.objective) * (column.cost - sum(terms))
        if abs(reduced_cost) <= _IMPROVES + _FLOAT_ERROR * sum(map(abs, terms)):
            return False
        lower, upper = column.domain.bounds()
        return bool(upper is None or upper > 0) if reduced_cost < 0 else bool(lower is None or lower < 0)

    def write(self) -> bool:
        """Put the waiting terms into the rows and the objective. False if there were none."""
        columns, self._unwritten = self._unwritten, []
        terms: dict[int, tuple[Constraint, list[Expression]]] = {}
        for variable, _, rows in columns:
            for row, amount in rows:
                terms.setdefault(id(row), (row, []))[1].append(amount * variable)
        for row, own in terms.values():
            extend_row(row, LinearExpression(own))
        if costs := [cost * variable for variable, cost, _ in columns if cost]:
            self.objective.set_value(self.objective.expr + LinearExpression(costs))
        return bool(columns)


def extend_row(row: Constraint, terms: Expression) -> None:
    lower, body, upper = row.to_bounded_expression()
    row.set_value((body + terms, upper) if row.equality else (lower, body + terms, upper))


def _variable_for(column: Column, component: LazyColumns) -> Variable:
    variable = component.add()
    variable.domain = column.domain
    variable.value = 0
    component.tags[variable.index()] = column.tag
    return variable
