"""A Pyomo model's variables, rows and objective as plain numbers."""

import math
from collections.abc import Sequence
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
LEAST_UNIT = 1e-3  # For a row's largest coefficient, and for every cost.
FAR = 2.0**20
_WIDEST_SPREAD = 1e8  # Within a row.


class NotLinear(SolverError):
    """A matrix cannot hold the model."""


class Uneven(Exception):
    """The model has numbers that could defeat a solver, so it must be rescaled."""


def require_even(sizes: Sequence[float], *, are_costs: bool = False) -> None:
    """For the absolute values of the coefficients of a row, a column or the objective."""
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
    """Rows in compressed sparse form."""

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
        counts = np.diff(self.first)[chosen]
        first = np.r_[0, counts.cumsum()].astype(np.int32)
        kept = np.arange(first[-1]) + np.repeat(self.first[chosen] - first[:-1], counts)
        return Rows(first, self.column[kept], self.coefficient[kept], self.lower[chosen], self.upper[chosen])

    def followed_by(self, other: "Rows") -> "Rows":
        first = np.r_[self.first, self.first[-1] + other.first[1:]].astype(np.int32)
        joined: list[Any] = [np.concatenate(sides) for sides in zip(self[1:], other[1:])]
        return Rows(first, *joined)

    def violations(self, point: Floats) -> Floats:
        """How far the point is outside each row; negative if it is inside."""
        level, filled = np.zeros(len(self.lower)), np.diff(self.first) > 0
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
    """Its free variables, and for a part of a model those outside it that its rows or its objective use."""
    found = {id(variable): variable for variable in free_variables(model)}
    if model.parent_block() is not None:
        for part in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            found |= {id(variable): variable for variable in identify_variables(part.expr, include_fixed=False)}
    return list(found.values())


def imported(model: Model, name: str) -> Component | None:
    """The suffix of that name, if the model asks solvers to fill it."""
    suffix = model.component(name)
    return suffix if getattr(suffix, "import_enabled", bool)() else None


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
        number = self._numbers.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            _require_in_a_model(variable)
            self.variables.append(variable)
        return number

    def position(self, variable: Variable) -> int | None:
        return self._numbers.get(id(variable))

    def levels(self) -> Floats:
        """The values in the model, with NaN for none."""
        return np.array([variable.value for variable in self.variables], float)

    def assign(self, levels: Floats) -> None:
        Point(self.variables, levels.tolist()).restore()

    def linear(self, expression: Expression, owner: Component) -> tuple[tuple[int, ...], tuple[float, ...], float]:
        """Columns, coefficients and constant."""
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
        return tuple(map(self.number, form.variables)), tuple(form.factors), form.constant

    def row(self, constraint: Constraint) -> Row:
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
        """Lower bounds, upper bounds and integrality of the columns from `first` on."""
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
        return lower, np.where(integer, np.floor(upper + _WHOLE), upper), integer


def _require_in_a_model(variable: Variable) -> None:
    if variable.parent_component() is None:
        raise SolverError(
            "A row or the objective uses a variable that has been deleted. State it again without that variable; "
            "to take lazy columns out of a model, call their clear()."
        )


def objective_of(model: Model) -> Objective | None:
    """The active objective, or None if the model only asks for a feasible point."""
    found = list(model.component_data_objects(pyo.Objective, active=True))
    if len(found) > 1:
        raise SolverError(f"Both {found[0].name} and {found[1].name} are active objectives. Deactivate all but one.")
    return found[0] if found else None


def sign_of(objective: Objective | None) -> int:
    """The factor that turns the objective into one to minimise."""
    return -1 if objective is not None and objective.sense == pyo.maximize else 1


def require_plain(model: Model, *, takes_sos: bool = False) -> None:
    """Refuse what a matrix cannot hold, since leaving it out would solve another model."""
    known = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix, *[pyo.SOSConstraint] * takes_sos)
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
    """Distinct variables that are not fixed, with factors that are not 0."""

    variables: Sequence[Variable]
    factors: Sequence[float]
    constant: float


def linear_form(expression: Expression) -> LinearForm | None:
    """None if it is not linear. Long lazy rows are mostly flat sums, which are read here much sooner than by Pyomo."""
    if type(expression) is LinearExpression:
        variables, factors, constant = [], [], 0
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
    """None if a variable has no value. A flat sum is added up here, in a tenth of the time that Pyomo takes."""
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
    """How far the current point is inside the row; negative if it is outside, or if a variable has no value."""
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    if (level := level_of(body)) is None or math.isnan(level):
        return -math.inf
    return min(math.inf if lower is None else level - lower, math.inf if upper is None else upper - level)
