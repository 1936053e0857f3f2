"""Compares a model with how it was built.

The fast searches work on the problem's arrays and never read a block's own rows. That is right only while the block
still says what the arrays say, so every set, variable, row and named expression is remembered.
"""

import math
from collections.abc import Container, Iterator
from enum import Enum
from numbers import Number
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from pyomo.core.expr.numvalue import NumericConstant

from pyomo_sched._errors import SolverError
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Component, Expression, Model, Variable


class Edit(Enum):
    """A way in which a part of a model has changed. Each value ends a sentence that begins with the part's name."""

    NARROWED = "was fixed or given bounds"
    WIDENED = "was given wider bounds"
    DOMAIN = "has another domain"
    EXPRESSION = "was given another expression"
    ROW = "was changed or deactivated"
    ROWS_ADDED = "has further rows"
    MEMBERS = "has other members"
    DELETED = "was deleted or replaced"

    @property
    def may_allow_more(self) -> bool:
        """Whether the model may now have points that it did not have as built, other than fractional ones."""
        return self in (Edit.WIDENED, Edit.ROW, Edit.DELETED)


class Difference(NamedTuple):
    part: Component  # A variable, a row or an expression; or their component, if that is what differs.
    edit: Edit

    def __str__(self) -> str:
        return f"{self.part.name} {self.edit.value}"


class _Range(NamedTuple):
    lower: float
    upper: float
    is_integer: bool


class _Remembered(NamedTuple):
    """A component, with its members and their states as they were built."""

    component: Component
    members: list[Component]
    states: list[Expression]  # For a variable, its `_Range` instead.


class AsBuilt:
    """A record of a model's components, taken when it was built.

    Pyomo's expressions are immutable, so one that is still the same object is unchanged. Clones and pickles keep that.
    """

    def __init__(self, model: Model, names: Container[str] | None = None) -> None:
        """Records the components with these names, or all of them."""
        built = [part for part in model.component_objects() if names is None or part.local_name in names]
        self._ranges: dict[_Range, _Range] = {}  # Most variables have the same few.
        self._components = [
            _Remembered(component, [], [])
            for component in built
            if component.ctype in (pyo.Var, pyo.Constraint, pyo.Expression)
            and not isinstance(component, LazyConstraints)
        ]
        self._lazy_rows = [part for part in built if isinstance(part, LazyConstraints)]
        self._sets = [(one, tuple(one)) for one in built if one.ctype is pyo.Set and not one.is_indexed()]
        for entry in self._components:
            self.include(entry.component, list(entry.component.values()))

    def _entry_of(self, component: Component) -> _Remembered:
        return next(entry for entry in self._components if entry.component is component)

    def include(self, component: Component, parts: list[Component]) -> None:
        """Records further members of a component as built."""
        _, members, states = self._entry_of(component)
        members += parts
        if component.ctype is pyo.Var:
            states += [self._ranges.setdefault(own, own) for own in map(_range_of, parts)]
        else:
            states += [part.expr for part in parts]

    def components(self) -> list[Component]:
        """Returns the recorded components, and the lazy rows that the model was built with."""
        return [*(entry.component for entry in self._components), *self._lazy_rows]

    def range_of(self, variable: Variable) -> tuple[float, float]:
        """Returns the bounds that the variable was built with."""
        _, members, states = self._entry_of(variable.parent_component())
        return next((built.lower, built.upper) for member, built in zip(members, states) if member is variable)

    def differences(self, model: Model) -> Iterator[Difference]:
        """Yields what has changed. A component that the user has added is no difference, and nor is a new name."""
        yield from (Difference(one, Edit.MEMBERS) for one, members in self._sets if tuple(one) != members)
        for component, members, states in self._components:
            if component.parent_block() is not model or any(one.parent_component() is None for one in members):
                yield Difference(component, Edit.DELETED)
            elif component.ctype is pyo.Var:
                for variable, built in zip(members, states):
                    yield from _variable_differences(variable, built)
            elif component.ctype is pyo.Expression:
                expressions = [part for part, built in zip(members, states) if not _is_same(part.expr, built)]
                yield from (Difference(part, Edit.EXPRESSION) for part in expressions)
                yield from (Difference(row, Edit.ROW) for row in self._rows_using(expressions))
            else:
                changed = (row for row, built in zip(members, states) if row.expr is not built or not row.active)
                yield from (Difference(row, Edit.ROW) for row in changed)
                if len(component) > len(members):
                    yield Difference(component, Edit.ROWS_ADDED)

    def _rows_using(self, expressions: list[Component]) -> Iterator[Component]:
        """Yields the built rows that contain any of these named expressions, and so change with them."""
        wanted = set(map(id, expressions))
        if not wanted:
            return
        for component, members, states in self._components:
            if component.ctype is pyo.Constraint:
                yield from (row for row, built in zip(members, states) if _contains(built, wanted))


def _contains(expression: Expression, wanted: set[int]) -> bool:
    """Whether the expression has a part with one of these ids."""
    if id(expression) in wanted:
        return True
    is_leaf = isinstance(expression, LinearExpression) or not getattr(expression, "is_expression_type", bool)()
    return not is_leaf and any(_contains(part, wanted) for part in expression.args)


def range_of(variable: Variable) -> tuple[float, float]:
    """Returns a variable's bounds as solvers see them: a fixed one has its value, whatever its bounds say."""
    if variable.fixed and variable.value is None:
        raise SolverError(f"{variable.name} is fixed, but has no value. Give it one, as in fix(1).")
    lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _range_of(variable: Variable) -> _Range:
    lower, upper = range_of(variable)
    return _Range(lower, upper, is_integer=not variable.is_continuous())


def _variable_differences(variable: Variable, built: _Range) -> Iterator[Difference]:
    now = _range_of(variable)
    if now.is_integer != built.is_integer:
        yield Difference(variable, Edit.DOMAIN)
    if now.lower < built.lower or now.upper > built.upper:
        yield Difference(variable, Edit.WIDENED)
    elif now.lower > built.lower or now.upper < built.upper:
        yield Difference(variable, Edit.NARROWED)


def _is_same(now: object, built: object) -> bool:
    """Whether an expression is unchanged. Constants are compared by value, since a clone has its own copy of each."""
    are_constants = isinstance(now, Number | NumericConstant) and isinstance(built, Number | NumericConstant)
    return now is built or (are_constants and pyo.value(now) == pyo.value(built))
