"""The model component that holds a pricer, the columns that a pricer yields, and how they are written into a model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, identify_variables, is_potentially_variable, replace_expressions

from ._linear import require_even
from ._types import Component, Constraint, Expression, Model, Objective, Variable

Tag: TypeAlias = Any  # The user's own object, which the user reads back without a cast.


@dataclass(frozen=True, eq=False)
class Column:
    """A variable that is not yet in the model.

    Attributes:
        cost: Its coefficient in the objective.
        rows: Its coefficient in the body of each constraint.
        domain: Such as `NonNegativeIntegers`. It must contain 0, the value that the variable has had so far.
        tag: Anything by which to know it again. It is kept in the `tags` of the `LazyColumns`.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> m = pyo.ConcreteModel()
        >>> m.singles = pyo.Var(domain=pyo.NonNegativeReals)
        >>> m.demand = pyo.Constraint(expr=m.singles >= 12)
        >>> pack = ps.Column(5, rows={m.demand: 6}, domain=pyo.NonNegativeIntegers, tag="six")
        >>> pack.cost / pack.rows[m.demand] < 1
        True
    """

    cost: float
    rows: Mapping[Constraint, float] = field(default_factory=dict)
    domain: Component = field(default_factory=lambda: pyo.NonNegativeReals)
    tag: Tag = None


class LazyColumns(pyo.VarList):
    """Variables that a pricer supplies only when they can improve the objective.

    The pricer is any callable. It gets the block that holds this component, reads `dual[row]` of the model, and yields
    `Column` objects. Those that cannot improve are ignored. The others become variables here, with `tags[k]` for
    variable k, and terms of their rows and of the objective. The pricer must yield an improving column whenever there
    is one.

    The columns outlive the solve. After a change to the data that they were made from, call `clear()`.

    Args:
        pricer: The function that supplies the columns. If it needs a second argument, that is a `Context`.
        whole_objective: Says that the objective of every integer solution is a whole number, so that the LP's bound
            may be rounded up.
        **options: Pyomo's keywords for a `VarList`, such as `doc`.

    Attributes:
        tags: The tag of each column, by the index of its variable.

    Raises:
        TypeError: If the pricer is not callable.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> m = pyo.ConcreteModel()
        >>> m.singles = pyo.Var(domain=pyo.NonNegativeReals)
        >>> m.demand = pyo.Constraint(expr=m.singles >= 12)
        >>> m.cost = pyo.Objective(expr=m.singles)
        >>> m.packs = ps.LazyColumns(lambda m: [ps.Column(5, rows={m.demand: 6}, tag="six")])
        >>> results = pyo.SolverFactory("pyomo_sched").solve(m)
        >>> m.cost(), m.packs[1].value, m.packs.tags[1]
        (10.0, 2.0, 'six')
    """

    def __init__(
        self, pricer: Callable[..., Iterable[Column] | None], *, whole_objective: bool = False, **options: object
    ) -> None:
        if not callable(pricer):
            raise TypeError(f"LazyColumns needs a pricer, not {pricer!r}. Pass a function that takes the block.")
        super().__init__(**options)
        self.pricer = pricer
        self.whole_objective = whole_objective
        self.tags: dict[int, Tag] = {}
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
    """A column that has become a variable of the model. Its terms may not be in the rows and the objective yet."""

    variable: Variable
    cost: float
    rows: list[tuple[Constraint, float]]

    def sizes(self) -> list[float]:
        """Return the absolute values of its cost and its coefficients, without zeros."""
        return [abs(amount) for amount in (self.cost, *(amount for _, amount in self.rows)) if amount]

    def require_even(self) -> None:
        require_even([abs(amount) for _, amount in self.rows])
        require_even([abs(self.cost)] if self.cost else [], are_costs=True)


def write_columns(columns: list[NewColumn], objective: Objective) -> None:
    """Add the columns' terms to their rows and to the objective. Each row is rewritten only once."""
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
    """Replace the variables by 0 in every expression of the model, active or not."""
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
