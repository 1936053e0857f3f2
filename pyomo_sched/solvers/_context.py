"""What an oracle, a pricer or a heuristic can learn about the point that it is shown, and what it can answer."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pyomo.core as pyo

from .._errors import SolverError
from ._linear import Point, free_variables
from ._types import Constraint, Model, Variable

_WHOLE = 1e-6  # A value this close to a whole number counts as whole.


@dataclass(frozen=True, eq=False)
class Context:
    """The second argument of an oracle, a pricer or a heuristic that takes two. It is valid during that call.

    Attributes:
        round: The number of the round; 0 for a warm start.
        bound: The best bound so far on the objective.
        incumbent: The objective of the best point so far that satisfies every row and oracle, if there is one.
        time_left: Seconds until the time limit; infinite if there is none.
        lp_value: For a pricer, the optimum of the LP on the columns so far. None while those allow no point.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> def floor(m, context: ps.Context):
        ...     print(context.round, context.bound)
        ...     yield m.x >= 3
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 10))
        >>> m.cost = pyo.Objective(expr=m.x)
        >>> m.floor = ps.LazyConstraints(floor)
        >>> results = pyo.SolverFactory("pyomo_sched").solve(m)
        1 0.0
        2 3.0
    """

    round: int
    bound: float
    incumbent: float | None
    time_left: float
    _model: Model = field(repr=False)
    _proposals: list[Point] = field(repr=False)  # The loop's own list, which `propose` adds to.
    _duals: Callable[[], Mapping[Constraint, float] | None] | None = field(default=None, repr=False)
    _ray: Callable[[], Mapping[Variable, float] | None] | None = field(default=None, repr=False)
    lp_value: float | None = None
    _bounds: list[float] | None = field(default=None, repr=False)  # What a pricer reports. None for other callers.

    def report_bound(self, value: float) -> None:
        """Tell the loop, from a pricer, that no solution on any columns is better than `value`.

        The bound is taken on trust, and the best one is kept. While `lp_value` is None the duals are a magnified ray,
        so a bound is ignored.

        Args:
            value: A lower bound on the objective when minimising, and an upper bound when maximising.

        Raises:
            SolverError: If the caller is not a pricer.
            ValueError: If the value is NaN.
        """
        if self._bounds is None:
            raise SolverError(
                "Only a pricer can report a bound. An oracle raises the bound by the rows that it yields."
            )
        if math.isnan(value):
            raise ValueError("The pricer reports a bound that is not a number. Check how it is worked out.")
        self._bounds.append(float(value))

    @cached_property
    def integer(self) -> bool:
        """Whether every integer variable has a whole value."""
        levels = (variable.value or 0 for variable in free_variables(self._model) if variable.is_integer())
        return all(abs(level - round(level)) <= _WHOLE for level in levels)

    @cached_property
    def duals(self) -> Mapping[Constraint, float] | None:
        """The dual of each row, if the point is the optimum of an LP outside a search tree. Otherwise None."""
        return self._duals() if self._duals else None

    @cached_property
    def ray(self) -> Mapping[Variable, float] | None:
        """A direction, by variable, in which the rows so far let the objective improve without limit, or None."""
        return self._ray() if self._ray else None

    def propose(self, values: Mapping[Variable, float] | Iterable[tuple[Variable, float]] = ()) -> None:
        """Offer the variables' present values, with some changes, as a solution.

        It counts only if it satisfies every row, bound and oracle.

        Args:
            values: The changes, as pairs of a variable and its value, or as a `ComponentMap`.

        Raises:
            TypeError: If a pair names something other than one variable.
        """
        variables = free_variables(self._model)
        levels: dict[int, float | None] = {id(variable): variable.value for variable in variables}
        changes = values.items() if isinstance(values, Mapping) else values
        for variable, level in changes:
            if getattr(variable, "ctype", None) is not pyo.Var or variable.is_indexed():
                raise TypeError(
                    f"A proposal names {variable!r}, which is not one variable. Give pairs such as (m.x, 1)."
                )
            levels[id(variable)] = float(level)
        self._proposals.append(Point(variables, [levels[id(variable)] for variable in variables]))
