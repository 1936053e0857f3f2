"""Lazy columns: the component, what a pricer yields, and the pool that writes columns into the model."""

import logging
import math
import re
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Number
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, identify_variables, is_potentially_variable, replace_expressions

from .._errors import SolverError
from ._component import LazyConstraints, ask
from ._context import Context
from ._linear import linear_form, require_even, sign_of
from ._types import Component, Constraint, Expression, Model, Objective, Variable

_IMPROVES = 1e-7  # The solvers' own tolerance for a reduced cost, where costs are about 1 or more...
_FLOAT_ERROR = 1e-11  # ...and this share of its terms.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_OPEN_RANGES = (0, None), (None, 0), (None, None)
_log = logging.getLogger("pyomo_sched")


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

    The columns outlive the solve. After a change to the data that they were made from, call `clear()`.

    Args:
        pricer: As above. If it needs a second argument, that is a `Context`.
        whole_objective: Says that the objective of every integer solution is a whole number, so that the LP's bound
            may be rounded up.
    """

    def __init__(
        self, pricer: Callable[..., Iterable[Column] | None], *, whole_objective: bool = False, **options: Any
    ) -> None:
        if not callable(pricer):
            raise TypeError(f"LazyColumns needs a pricer, not {pricer!r}. Pass a function that takes the block.")
        super().__init__(**options)
        self.pricer = pricer
        self.whole_objective = whole_objective
        self.tags: dict[int, Any] = {}
        self._offers: dict[int, NewColumn] = {}  # As the pricer gave them.

    def clear(self) -> None:
        """Take every column out of the model: its variable, its tag, and its terms in rows and objectives."""
        if len(self):
            _set_to_zero(self.model(), list(self.values()))
        super().clear()
        self.index_set().clear()
        self.tags.clear()
        self._offers = {}


def pricing_components(model: Model) -> list[LazyColumns]:
    return [part for part in model.component_objects(pyo.Var, active=True) if isinstance(part, LazyColumns)]


class NewColumn(NamedTuple):
    variable: Variable
    cost: float
    rows: list[tuple[Constraint, float]]

    def sizes(self) -> list[float]:
        """Of its cost and its coefficients, without zeros."""
        return [abs(amount) for amount in (self.cost, *(amount for _, amount in self.rows)) if amount]

    def require_even(self) -> None:
        require_even([abs(amount) for _, amount in self.rows])
        require_even([abs(self.cost)] if self.cost else [], are_costs=True)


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
        form = linear_form(objective.expr)
        costs = [abs(cost) for cost in (form.factors if form else ()) if cost]
        self.largest_cost = max(costs, default=0.0)  # Of those seen so far.
        self._least_cost = min(costs, default=math.inf)
        self._known: set[Hashable] = set()
        self._warn_of_lost_costs(set(map(id, form.variables)) if form else set())
        self._unwritten: list[NewColumn] = []
        self._seen_rows: set[int] = set()
        self._warned_of: set[str] = set()

    def _warn_of_lost_costs(self, in_objective: set[int]) -> None:
        for component in self.components:
            priced = [offer.variable for offer in component._offers.values() if offer.cost and not offer.variable.fixed]
            if priced and not in_objective & set(map(id, priced)):
                _log.warning(
                    "The objective no longer has the costs of the columns in %s, so those are free in this solve. "
                    "Call its clear(), or add their terms.",
                    component.name,
                )

    def recall(self) -> None:
        """Read off the model which columns it has, since a copy of a column would get round that one's bounds.

        A column with no bound but 0 cannot improve once it is in the LP, so only the others need reading. The user may
        have edited one, so it is known both as it stands and as it was offered, with its terms in later lazy rows.
        """
        limited = [
            (component, index, variable)
            for component in self.components
            for index, variable in component.items()
            if variable.fixed or variable.bounds not in _OPEN_RANGES
        ]
        if not limited:
            return
        self.write()
        entries: dict[int, list[tuple[Constraint, float]]] = {id(variable): [] for _, _, variable in limited}
        with _unfixed([variable for _, _, variable in limited]):
            costs = dict(_terms_by_id(self.objective.expr))
            for row in self._model.component_data_objects(pyo.Constraint, active=True):
                for key, amount in _terms_by_id(row.body):
                    if key in entries:
                        entries[key].append((row, amount))
        for component, index, variable in limited:
            key, tag = id(variable), component.tags.get(index)
            self._known.add(_identity(component, costs.get(key, 0.0), entries[key], tag))
            if offer := component._offers.get(index):
                lazy = {row: a for row, a in entries[key] if isinstance(row.parent_component(), LazyConstraints)}
                self._known.add(_identity(component, offer.cost, (lazy | dict(offer.rows)).items(), tag))

    def price(self, context: Context, *, for_feasibility: bool = False) -> Priced:
        """With `for_feasibility`, a column counts if it can lessen the rows' violation, whatever it costs."""
        new, counts, seconds, stuck = [], {}, {}, False
        for component in self.components:
            began = time.perf_counter()
            offered = ask(component.pricer, component.parent_block(), f"the pricer of {component.name}", context)
            seconds[component.name] = time.perf_counter() - began
            before = len(component)
            for column in offered:
                if column is None:
                    continue
                rows = self._rows_of(column, component)
                self.largest_cost = max(self.largest_cost, abs(column.cost))
                self._least_cost = min(self._least_cost, abs(column.cost) or math.inf)
                if not self._improves(rows, column, for_feasibility=for_feasibility):
                    continue
                if (identity := _identity(component, column.cost, rows, column.tag)) in self._known:
                    stuck = True
                else:
                    self._known.add(identity)
                    new.append(_added(column, rows, component))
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
        self._warn_of_turned_rows(rows, component)
        return rows

    def _warn_of_turned_rows(self, rows: list[tuple[Constraint, float]], component: LazyColumns) -> None:
        """Pyomo keeps `made >= wanted` as `wanted - made <= 0`, and nothing shows which way round it was written."""
        for row, amount in rows:
            if amount > 0 and id(row) not in self._seen_rows:
                self._seen_rows.add(id(row))
                sides, name = row.expr.args, row.parent_component().name
                is_two_sided = not row.equality and len(sides) == 2 and all(map(is_potentially_variable, sides))
                if is_two_sided and name not in self._warned_of:
                    self._warned_of.add(name)
                    _log.warning(
                        "%s has variables on both sides, so Pyomo keeps it as (smaller side) - (larger side) <= 0. "
                        "The pricer of %s gives it a positive coefficient, which adds to the smaller side. For the "
                        "larger side, turn the sign of the coefficient and of the dual round; or write the row with "
                        "all variables on the left.",
                        row.name,
                        component.name,
                    )

    def _improves(self, rows: list[tuple[Constraint, float]], column: Column, *, for_feasibility: bool) -> bool:
        terms = [amount * self._model.dual.get(row, 0.0) for row, amount in rows]
        size = sum(map(abs, terms))
        if for_feasibility:
            cost, tolerance = 0.0, _IMPROVES * size
        else:
            # Duals carry noise in proportion to the least cost, even where they should be 0.
            noisy = self._least_cost * min(1.0, max((abs(amount) for _, amount in rows), default=1.0))
            unit = min(1.0, max(noisy, abs(column.cost) + size))
            cost, tolerance = column.cost, _IMPROVES * unit + _FLOAT_ERROR * size
        reduced_cost = sign_of(self.objective) * (cost - sum(terms))
        if abs(reduced_cost) <= tolerance:
            return False
        lower, upper = column.domain.bounds()
        return bool(upper is None or upper > 0) if reduced_cost < 0 else bool(lower is None or lower < 0)

    def write(self) -> bool:
        """Put the waiting terms into the rows and the objective. False if there were none."""
        columns, self._unwritten = self._unwritten, []
        write_columns(columns, self.objective)
        return bool(columns)


def write_columns(columns: list[NewColumn], objective: Objective) -> None:
    terms: dict[Constraint, list[Expression]] = {}
    for variable, _, rows in columns:
        for row, amount in rows:
            terms.setdefault(row, []).append(amount * variable)
    for row, own in terms.items():
        _set_body(row, row.to_bounded_expression()[1] + LinearExpression(own))
    if costs := [cost * variable for variable, cost, _ in columns if cost]:
        objective.set_value(objective.expr + LinearExpression(costs))


def _set_body(row: Constraint, body: Expression) -> None:
    lower, _, upper = row.to_bounded_expression()
    row.set_value((body, upper) if row.equality else (lower, body, upper))


def _set_to_zero(model: Model, variables: list[Variable]) -> None:
    """In every expression of the model, active or not."""
    zeros = dict.fromkeys(map(id, variables), 0)
    nothing = pyo.Expression(initialize=0)  # A row must keep a body, though it has no variable left.
    nothing.construct()
    for kind in (pyo.Expression, pyo.Objective, pyo.Constraint):
        for part in model.component_data_objects(kind):
            old = part.to_bounded_expression()[1] if kind is pyo.Constraint else part.expr
            if not any(id(variable) in zeros for variable in identify_variables(old)):
                continue
            new = replace_expressions(old, zeros, remove_named_expressions=False)
            if kind is pyo.Constraint:
                _set_body(part, new if is_potentially_variable(new) else nothing + new)
            else:
                part.set_value(new)


def _terms_by_id(expression: Expression) -> list[tuple[int, float]]:
    form = linear_form(expression)
    return list(zip(map(id, form.variables), form.factors)) if form else []


def _identity(component: LazyColumns, cost: float, rows: Iterable[tuple[Constraint, float]], tag: object) -> Hashable:
    entries = frozenset((row, amount) for row, amount in rows if row.active)
    return component.name, cost, entries, _tag_key(tag)


def _tag_key(tag: object) -> Hashable:
    """A pricer may make a tag anew for each offer, so an address in memory must never tell two columns apart."""
    if isinstance(tag, Mapping):
        return frozenset(map(_tag_key, tag.items()))
    if isinstance(tag, Set):
        return frozenset(map(_tag_key, tag))
    if isinstance(tag, list | tuple):
        return tuple(map(_tag_key, tag))
    if isinstance(tag, Number):
        return tag
    kind = type(tag)
    if kind.__repr__ is object.__repr__ and kind.__eq__ is not object.__eq__ and isinstance(tag, Hashable):
        return tag
    return _ADDRESS.sub("", repr(tag))


@contextmanager
def _unfixed(variables: list[Variable]) -> Iterator[None]:
    """Pyomo reads a fixed variable as a number."""
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.fixed = False
    try:
        yield
    finally:
        for variable in fixed:
            variable.fixed = True


def _added(column: Column, rows: list[tuple[Constraint, float]], component: LazyColumns) -> NewColumn:
    variable = component.add()
    variable.domain = column.domain
    variable.value = 0
    component.tags[variable.index()] = column.tag
    added = NewColumn(variable, float(column.cost), rows)
    component._offers[variable.index()] = added
    return added
