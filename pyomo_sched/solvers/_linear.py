"""Reads a Pyomo model's variables, rows and objective as plain numbers.

Numbers are "even" if they lie within the limits below, where solvers can be trusted with them. A reader that is wary
raises `Uneven` at any other, and the loop then starts again on a rescaled copy of the model.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, identify_variables
from pyomo.repn import generate_standard_repn

from .._errors import SolverError
from ._types import Component, Constraint, Expression, Model, Objective, Variable

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.int32]

_WHOLE = 1e-9  # An integer's bound that is this close to a whole number is that number.
# Solvers are trusted with numbers within these limits. `_scaling` deals with the others.
_LEAST_COEFFICIENT = 1e-6
LEAST_UNIT = 1e-3  # The least that a row's largest coefficient may be, and any cost.
FAR = 2.0**20  # The most that a coefficient, a row's side or a variable's distance from 0 may be.
_WIDEST_SPREAD = 1e8  # The most that a row's largest coefficient may be over its least.


class NotLinear(SolverError):
    """A matrix cannot hold the model."""


class Uneven(Exception):
    """The model has numbers that could defeat a solver, so it must be rescaled."""


def require_even(sizes: Sequence[float], *, are_costs: bool = False) -> None:
    """Raise `Uneven` unless these absolute coefficients, of a row, a column or the objective, are within the limits."""
    if not sizes:
        return
    least = LEAST_UNIT if are_costs else max(_LEAST_COEFFICIENT, max(sizes) / _WIDEST_SPREAD)
    if min(sizes) < least or not LEAST_UNIT <= max(sizes) <= FAR:
        raise Uneven


class Row(NamedTuple):
    """lower <= sum of coefficient * column <= upper. No column appears twice, and all coefficients are finite."""

    columns: tuple[int, ...]
    coefficients: tuple[float, ...]
    lower: float
    upper: float


class Rows(NamedTuple):
    """Rows in compressed sparse form. Row k has the entries `first[k]:first[k + 1]` of `column` and `coefficient`."""

    first: Indices
    column: Indices
    coefficient: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, rows: list[Row]) -> "Rows":
        return cls(
            np.cumsum([0, *(len(row.columns) for row in rows)], dtype=np.int32),
            np.array([column for row in rows for column in row.columns], np.int32),
            np.array([coefficient for row in rows for coefficient in row.coefficients], float),
            np.array([row.lower for row in rows], float),
            np.array([row.upper for row in rows], float),
        )

    def take(self, chosen: NDArray[np.int64]) -> "Rows":
        """Return the rows with these numbers, in this order."""
        counts = np.diff(self.first)[chosen]
        first = np.r_[0, counts.cumsum()].astype(np.int32)
        kept = np.arange(first[-1]) + np.repeat(self.first[chosen] - first[:-1], counts)
        return Rows(first, self.column[kept], self.coefficient[kept], self.lower[chosen], self.upper[chosen])

    def followed_by(self, other: "Rows") -> "Rows":
        return Rows(
            np.r_[self.first, self.first[-1] + other.first[1:]].astype(np.int32),
            np.concatenate((self.column, other.column)),
            np.concatenate((self.coefficient, other.coefficient)),
            np.concatenate((self.lower, other.lower)),
            np.concatenate((self.upper, other.upper)),
        )

    def violations(self, point: Floats) -> Floats:
        """Return how far the point is outside each row; negative if it is inside."""
        level = np.zeros(len(self.lower))
        filled = np.diff(self.first) > 0  # `reduceat` would give an empty row its neighbour's first term.
        level[filled] = np.add.reduceat(self.coefficient * point.take(self.column), self.first[:-1][filled])
        return np.maximum(self.lower - level, level - self.upper)


class Restorable(Protocol):
    def restore(self) -> None:
        """Put a point back in the model's variables."""


class Point(NamedTuple):
    """Values of variables, kept apart from the model."""

    variables: list[Variable]
    levels: list[float | None]

    @classmethod
    def of(cls, variables: list[Variable]) -> "Point":
        return cls(list(variables), [variable.value for variable in variables])

    def restore(self) -> None:
        for variable, level in zip(self.variables, self.levels):
            if variable.value != level and not variable.fixed:
                variable.set_value(level, skip_validation=True)


def free_variables(model: Model) -> list[Variable]:
    return [variable for variable in model.component_data_objects(pyo.Var, active=True) if not variable.fixed]


def variables_seen_by(model: Model) -> list[Variable]:
    """Return the model's free variables, and for a block also those outside it that its rows or its objective use."""
    found = {id(variable): variable for variable in free_variables(model)}
    if model.parent_block() is not None:
        for part in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            found |= {id(variable): variable for variable in identify_variables(part.expr, include_fixed=False)}
    return list(found.values())


def imported(model: Model, name: str) -> Component | None:
    """Return the suffix of that name, if the model asks solvers to fill it."""
    suffix = model.component(name)
    return suffix if hasattr(suffix, "import_enabled") and suffix.import_enabled() else None


def refill(suffix: Component, entries: Mapping[Component, float] | Iterable[tuple[Component, float]]) -> None:
    """Replace all that a suffix holds by these entries."""
    suffix.clear()
    suffix.update(entries)


class Terms(NamedTuple):
    """A linear expression on numbered columns."""

    columns: tuple[int, ...]
    coefficients: tuple[float, ...]
    constant: float


class Columns:
    """Numbers the variables that are not fixed. All of the model's count, since an oracle may read any of them.

    If `wary`, reading a row, an objective or a domain raises `Uneven` where it would need rescaling.
    """

    def __init__(self, model: Model, *, wary: bool = False) -> None:
        self.wary = wary
        self.variables: list[Variable] = []
        self._numbers: dict[int, int] = {}
        for variable in free_variables(model):
            self.number(variable)

    def number(self, variable: Variable) -> int:
        """Return the variable's number. One that has none gets the next."""
        number = self._numbers.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            _require_in_a_model(variable)
            self.variables.append(variable)
        return number

    def position(self, variable: Variable) -> int | None:
        """Return the variable's number, or None if it has none yet."""
        return self._numbers.get(id(variable))

    def levels(self) -> Floats:
        """Return the values in the model, with NaN for none."""
        return np.array([variable.value for variable in self.variables], float)

    def assign(self, levels: Floats) -> None:
        """Put these values in the model."""
        Point(self.variables, levels.tolist()).restore()

    def linear(self, expression: Expression, owner: Component) -> Terms:
        """Read an expression of `owner`, which is a row or an objective. Raise `NotLinear` if it is not linear."""
        if (form := linear_form(expression)) is None:
            raise NotLinear(
                f"{owner.name} is not linear, and the built-in adapters take LPs and MIPs. "
                "Linearise it, or pass a solver object that takes it, such as SolverFactory('ipopt')."
            )
        if not math.isfinite(sum(form.factors, form.constant)):
            raise SolverError(f"{owner.name} has a coefficient that is infinite or not a number. Check its data.")
        if self.wary:
            is_objective = owner is not None and owner.ctype is pyo.Objective
            require_even(list(map(abs, form.factors)), are_costs=is_objective)
            if is_objective and abs(form.constant) > FAR:
                raise Uneven
        return Terms(tuple(map(self.number, form.variables)), tuple(form.factors), form.constant)

    def objective(self, objective: Objective | None) -> Terms:
        """Read an objective. If there is none, all costs are 0."""
        return self.linear(0 if objective is None else objective.expr, objective)

    def row(self, constraint: Constraint) -> Row:
        """Read a constraint, with the constant of its body moved into its sides."""
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        columns, coefficients, constant = self.linear(body, constraint)
        low = -math.inf if lower is None else lower - constant
        high = math.inf if upper is None else upper - constant
        if math.isnan(low) or math.isnan(high):
            raise SolverError(f"{constraint.name} has a bound that is not a number. Check its data.")
        if self.wary and any(0 < abs(side) < _LEAST_COEFFICIENT or FAR < abs(side) < math.inf for side in (low, high)):
            raise Uneven
        return Row(columns, coefficients, low, high)

    def domains(self, first: int = 0) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Return the lower bounds, the upper bounds and the integrality of the columns from `first` on."""
        variables = self.variables[first:]
        lower, upper = np.array([variable.bounds for variable in variables], float).reshape(-1, 2).T
        lower = np.where(np.isnan(lower), -np.inf, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        integer = np.array([not variable.is_continuous() for variable in variables], bool)
        for k in np.flatnonzero(integer).tolist():
            if not variables[k].is_integer():
                raise SolverError(f"{variables[k].name} is neither continuous nor integer. Change its domain.")
        if self.wary:
            reach = np.maximum(np.abs(lower), np.abs(upper))
            if ((lower > FAR) | (upper < -FAR) | ((reach > 0) & (reach < LEAST_UNIT))).any():
                raise Uneven
        lower = np.where(integer, np.ceil(lower - _WHOLE), lower)
        upper = np.where(integer, np.floor(upper + _WHOLE), upper)
        return lower, upper, integer


def _require_in_a_model(variable: Variable) -> None:
    if variable.parent_component() is None:
        raise SolverError(
            "A row or the objective uses a variable that has been deleted. State it again without that variable; "
            "to take lazy columns out of a model, call their clear()."
        )


def objective_of(model: Model) -> Objective | None:
    """Return the active objective, or None if the model only asks for a feasible point."""
    found = list(model.component_data_objects(pyo.Objective, active=True))
    if len(found) > 1:
        raise SolverError(f"Both {found[0].name} and {found[1].name} are active objectives. Deactivate all but one.")
    return found[0] if found else None


def sign_of(objective: Objective | None) -> int:
    """Return the factor that turns the objective into one to minimise."""
    return -1 if objective is not None and objective.sense == pyo.maximize else 1


def require_plain(model: Model, *, takes_sos: bool = False) -> None:
    """Refuse what a matrix cannot hold, since leaving it out would solve another model."""
    known = [pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix]
    if takes_sos:
        known.append(pyo.SOSConstraint)
    for kind in model.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in known:
            name = next(model.component_objects(kind, active=True)).name
            other = (
                "use the solver 'gurobi' or 'scip'"
                if kind is pyo.SOSConstraint
                else "pass a solver object that takes it"
            )
            raise NotLinear(
                f"{name} is a {kind.__name__}, and this solver takes only linear rows. "
                f"Apply a transformation that makes it linear, or {other}."
            )


class LinearForm(NamedTuple):
    """A linear expression. Its variables are distinct and not fixed, and its factors are not 0."""

    variables: Sequence[Variable]
    factors: Sequence[float]
    constant: float


def linear_form(expression: Expression) -> LinearForm | None:
    """Return the terms of an expression, or None if it is not linear.

    Long lazy rows are mostly flat sums of distinct free variables, which are read here much sooner than by Pyomo.
    Anything else is left to Pyomo.
    """
    if type(expression) is LinearExpression:
        variables = []
        factors = []
        constant = 0
        for term in expression.args:
            if type(term) is VarData:
                variables.append(term)
                factors.append(1.0)
            elif type(term) is MonomialTermExpression and type(term.args[0]) in (int, float) and term.args[0]:
                variables.append(term.args[1])
                factors.append(term.args[0])
            elif type(term) in (int, float):
                constant += term
            else:
                break
        else:
            if len(set(map(id, variables))) == len(variables) and not any(map(attrgetter("fixed"), variables)):
                return LinearForm(variables, factors, constant)
    form = generate_standard_repn(expression, quadratic=False)
    return LinearForm(form.linear_vars, form.linear_coefs, form.constant) if form.is_linear() else None


def level_of(expression: Expression) -> float | None:
    """Return the value of an expression, or None if a variable has no value.

    A flat sum is added up here, in a tenth of the time that Pyomo takes.
    """
    if type(expression) is not LinearExpression:
        return pyo.value(expression, exception=False)
    level = 0.0
    try:
        for term in expression.args:
            if type(term) is VarData:
                level += term.value
            elif type(term) is MonomialTermExpression and type(term.args[0]) in (int, float):
                level += term.args[0] * term.args[1].value
            else:
                level += pyo.value(term, exception=False)
    except TypeError:
        return None
    return level


def slack(constraint: Constraint) -> float:
    """Return how far the current point is inside the row: negative outside, and -inf if it has no finite value."""
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    if (level := level_of(body)) is None or not math.isfinite(level):
        return -math.inf
    above_lower = math.inf if lower is None else level - lower
    below_upper = math.inf if upper is None else upper - level
    return min(above_lower, below_upper)
