"""The knapsack-cover oracle as a component, for a linear row of any model. `separation/_covers.py` has the rows."""

from collections.abc import Iterator

import numpy as np
import pyomo.core as pyo

from pyomo_sched._errors import SolverError
from pyomo_sched.separation._covers import covers_of_row
from pyomo_sched.solvers._component import GaveUp, LazyConstraints
from pyomo_sched.solvers._linear import linear_form
from pyomo_sched.solvers._types import Constraint, Expression, Model, Variable


class KnapsackCovers(LazyConstraints):
    """The knapsack covers of a linear constraint, or of each row of an indexed one, as cuts.

    A row asks some items to cover a demand. Were any set of them taken, the others would have to cover the rest, and
    none could count for more than that rest. The component adds those inequalities where the current point violates
    them. Only `SolverFactory("pyomo_sched")` asks for them.

    Either side of a row counts, and coefficients may have either sign. The items are its binary variables. Any other
    variable needs a bound in the direction that weakens the row, and keeps its coefficient.

    Args:
        rows: The constraint. It stays in the model.
        relaxed: Whether to take continuous variables from 0 to 1 for items too, as in the LP relaxation of a covering
            problem. That cuts off points of the model as it is stated.
        **options: Those of any Pyomo component, such as `doc`.

    Raises:
        TypeError: If `rows` is no constraint. A row that is not linear raises `SolverError` later, in the solve.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var([0, 1], bounds=(0, 1))
        >>> m.demand = pyo.Constraint(expr=9 * m.x[0] + 10 * m.x[1] >= 10)
        >>> m.cost = pyo.Objective(expr=m.x[1])
        >>> m.covers = ps.KnapsackCovers(m.demand, relaxed=True)
        >>> pyo.SolverFactory("pyomo_sched").solve(m).problem.lower_bound
        1.0
    """

    def __init__(self, rows: Constraint, *, relaxed: bool = False, **options: object) -> None:
        if getattr(rows, "ctype", None) is not pyo.Constraint:
            raise TypeError(f"KnapsackCovers needs a constraint of the model, not {rows!r}. Pass one such as m.demand.")
        super().__init__(_Oracle(rows, relaxed), fractional=True, cuts=not relaxed, **options)


class _Oracle:
    """The oracle of `KnapsackCovers`. As an object, unlike a closure, it is cloned and pickled with its model."""

    def __init__(self, rows: Constraint, relaxed: bool) -> None:
        self._rows = rows
        self._relaxed = relaxed

    def __call__(self, _: Model) -> Iterator[Expression]:
        for row in self._rows.values() if self._rows.is_indexed() else [self._rows]:
            for sign, side in ((1, row.lb), (-1, row.ub)):
                if row.active and side is not None:
                    yield from self._covers(row, sign, side)

    def _is_item(self, variable: Variable) -> bool:
        return variable.bounds == (0, 1) and (self._relaxed or variable.is_integer())

    def _covers(self, row: Constraint, sign: int, side: float) -> Iterator[Expression]:
        """Yields the violated covers of `sign * body >= sign * side`.

        Each variable is measured from the bound at which it helps least, which makes all coefficients positive. If one
        has no such bound, there are no covers.
        """
        if (form := linear_form(row.body)) is None:
            raise SolverError(f"{row.name} is not linear, so it has no knapsack covers. Leave them out.")
        demand = sign * (side - form.constant)
        sizes = []
        items = []
        other_terms = []
        for variable, stated_factor in zip(form.variables, form.factors):
            factor = sign * stated_factor
            least_helpful = variable.lb if factor > 0 else variable.ub
            if least_helpful is None:
                return
            demand -= factor * least_helpful
            measured = variable - least_helpful if factor > 0 else least_helpful - variable
            if self._is_item(variable):
                sizes.append(abs(factor))
                items.append(measured)
            else:
                other_terms.append(abs(factor) * measured)
        if demand > 0 and items:
            found = covers_of_row(np.array(sizes, float), demand, np.array(list(map(pyo.value, items)), float))
            for counted, rest in found.rows:
                covered = sum(amount * item for amount, item in zip(counted.tolist(), items) if amount)
                yield covered + sum(other_terms) >= rest
            if not found.exhaustive:
                yield GaveUp("Exact separation would take too long here.")
