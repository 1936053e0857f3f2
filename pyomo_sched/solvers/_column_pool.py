"""Asks the pricers for columns, and adds those to the model that are new and can improve the objective."""

import logging
import math
import re
import time
from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from numbers import Number
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.expr import is_potentially_variable

from .._errors import SolverError
from ._component import LazyConstraints, ask
from ._context import Context
from ._linear import linear_form, sign_of
from ._pricing import Column, LazyColumns, NewColumn, pricing_components, write_columns
from ._types import Constraint, Expression, Model, Objective, Variable

_IMPROVES = 1e-7  # The solvers' own tolerance for a reduced cost, where costs are about 1 or more.
_FLOAT_ERROR = 1e-11  # The share of a reduced cost's terms that may be noise on top of that.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_OPEN_RANGES = (0, None), (None, 0), (None, None)  # The bounds of a column that has no bound but 0.
_log = logging.getLogger("pyomo_sched")


class Priced(NamedTuple):
    """What one call of every pricer gave. `counts` and `seconds` are by the name of each component."""

    new: list[NewColumn]
    counts: dict[str, int]
    seconds: dict[str, float]
    stuck: bool  # An improving column was offered again, so a better one may be hidden behind it.


class ColumnPool:
    """The columns that the pricers have offered in one solve.

    Rewriting a Pyomo row is slow, so their terms wait here until someone needs to read the model.
    """

    def __init__(self, model: Model, objective: Objective) -> None:
        self.components = pricing_components(model)
        self._model = model
        self.objective = objective
        form = linear_form(objective.expr)
        costs = [abs(cost) for cost in (form.factors if form else ()) if cost]
        self.largest_cost = max(costs, default=0.0)  # Of those seen so far.
        self._least_cost = min(costs, default=math.inf)
        self._known: set[Hashable] = set()  # The `_identity` of each column that is not to be added again.
        self._warn_of_lost_costs(set(map(id, form.variables)) if form else set())
        self._unwritten: list[NewColumn] = []
        self._seen_rows: set[int] = set()  # The ids of the rows that `_warn_of_turned_rows` has looked at,
        self._warned_of: set[str] = set()  # and the names of the constraints that it has warned of.

    def _warn_of_lost_costs(self, in_objective: set[int]) -> None:
        """Warn if the objective has none of a component's earlier columns, as after the user has replaced it."""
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
        """Ask every pricer, and make a variable of each new column that can improve the objective.

        With `for_feasibility`, a column counts if it can lessen the rows' violation, whatever it costs.
        """
        new = []
        counts = {}
        seconds = {}
        stuck = False
        for component in self.components:
            began = time.perf_counter()
            offered = ask(component.pricer, component.parent_block(), f"the pricer of {component.name}", context)
            seconds[component.name] = time.perf_counter() - began
            before = len(component)
            for column in offered:
                if column is None:
                    continue
                if not isinstance(column, Column):
                    raise TypeError(
                        f"The pricer of {component.name} gave {column!r}, which is not a Column. "
                        "Yield Column(cost, rows={row: coefficient})."
                    )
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

    def _rows_of(self, column: Column, component: LazyColumns) -> list[tuple[Constraint, float]]:
        """Check a column, and return its rows with their coefficients, without zeros."""
        place = f"The pricer of {component.name} gave"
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
        """Warn, once for each constraint, of a positive coefficient in a row that has variables on both sides.

        Pyomo keeps `made >= wanted` as `wanted - made <= 0`, and nothing shows which way round it was written.
        """
        for row, amount in rows:
            if amount > 0 and id(row) not in self._seen_rows:
                self._seen_rows.add(id(row))
                sides = row.expr.args
                name = row.parent_component().name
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
        """Return whether the column's reduced cost is clear of noise, and its domain lets it move the way that pays."""
        terms = [amount * self._model.dual.get(row, 0.0) for row, amount in rows]
        size = sum(map(abs, terms))
        if for_feasibility:
            cost = 0.0
            tolerance = _IMPROVES * size
        else:
            # Duals carry noise in proportion to the least cost, even where they should be 0.
            noisy = self._least_cost * min(1.0, max((abs(amount) for _, amount in rows), default=1.0))
            unit = min(1.0, max(noisy, abs(column.cost) + size))
            cost = column.cost
            tolerance = _IMPROVES * unit + _FLOAT_ERROR * size
        reduced_cost = sign_of(self.objective) * (cost - sum(terms))
        if abs(reduced_cost) <= tolerance:
            return False
        lower, upper = column.domain.bounds()
        if reduced_cost < 0:
            return bool(upper is None or upper > 0)
        return bool(lower is None or lower < 0)

    def write(self) -> bool:
        """Put the waiting terms into the rows and the objective. False if there were none."""
        columns, self._unwritten = self._unwritten, []
        write_columns(columns, self.objective)
        return bool(columns)


def _terms_by_id(expression: Expression) -> list[tuple[int, float]]:
    """Return the id and the coefficient of each variable of an expression. One that is not linear has none."""
    form = linear_form(expression)
    return list(zip(map(id, form.variables), form.factors)) if form else []


def _identity(component: LazyColumns, cost: float, rows: Iterable[tuple[Constraint, float]], tag: object) -> Hashable:
    """Return a key that is equal for two columns of a component if their costs, active rows and tags are."""
    entries = frozenset((row, amount) for row, amount in rows if row.active)
    return component.name, cost, entries, _tag_key(tag)


def _tag_key(tag: object) -> Hashable:
    """Return a key for a tag's content, even if the tag cannot be hashed.

    A pricer may make a tag anew for each offer, so an address in memory must never tell two columns apart.
    """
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
    """Unfix the variables for the length of the block, since Pyomo reads a fixed variable as a number."""
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.fixed = False
    try:
        yield
    finally:
        for variable in fixed:
            variable.fixed = True


def _added(column: Column, rows: list[tuple[Constraint, float]], component: LazyColumns) -> NewColumn:
    """Give the column a variable in the component, at the value 0."""
    variable = component.add()
    variable.domain = column.domain
    variable.value = 0
    component.tags[variable.index()] = column.tag
    added = NewColumn(variable, float(column.cost), rows)
    component._offers[variable.index()] = added
    return added
