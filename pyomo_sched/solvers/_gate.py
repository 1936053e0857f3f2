"""The last check of a point and of an ending, by Pyomo's own arithmetic and whatever the solver says.

A point must keep to every active row, every bound and every domain. It is optimal only if its value meets the bound.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from ._linear import LEAST_UNIT, linear_form, slack
from ._types import Constraint, Expression, Model, Objective, Variable

LEAST_TOLERANCE = 1e-6  # The solvers' own default, which a point need not beat.
NOISE = 1e-13  # What floats leave behind where terms cancel.
_SHARE_OF_LEAST_STEP = 1e-3  # The most by which an optimal value may miss the bound, in the objective's least steps.
_EPSILON = 2.0**-53  # The relative error of one rounding.
_SPARE_ROUNDINGS = 16  # Allowed for in a sum, beyond one for each term.


class Breach(NamedTuple):
    """What a point fails to satisfy, as a message would name it, and by how much."""

    name: str
    amount: float


def first_breach(
    rows: Iterable[Constraint], variables: Iterable[Variable], tolerance: float, precision: float
) -> Breach | None:
    """Return the first variable or row that the point misses by more than `tolerance` plus `precision` of its terms."""
    tolerance = max(tolerance, LEAST_TOLERANCE)
    for variable in variables:
        amount = _outside(variable)
        # A value that is not finite would make the allowance infinite too, or NaN.
        if amount == math.inf or amount > tolerance + precision * abs(variable.value):
            return Breach(f"the domain of {variable.name}", amount)
    for row in rows:
        amount = -slack(row)
        # `_allowed` is slow, so it is asked only about the few rows that the point misses at all.
        if amount > NOISE and (amount == math.inf or amount > _allowed(row, tolerance, precision)):
            return Breach(row.name, amount)
    return None


def sos_breach(model: Model, tolerance: float) -> Breach | None:
    """Return the first special ordered set that the point breaks.

    A set of type k may have k members other than 0, and they must be neighbours. The amount is the largest member
    outside the best window of k.
    """
    for group in model.component_data_objects(pyo.SOSConstraint, active=True):
        sizes = [abs(variable.value or 0.0) for variable, _ in sorted(group.get_items(), key=lambda item: item[1])]
        windows = range(max(1, len(sizes) - group.level + 1))
        amount = min(max(sizes[:first] + sizes[first + group.level :], default=0.0) for first in windows)
        if amount > max(tolerance, LEAST_TOLERANCE):
            return Breach(group.name, amount)
    return None


def _allowed(row: Constraint, tolerance: float, precision: float) -> float:
    """Return by how much the point may miss this row."""
    terms = _terms_of(row.body)
    unit = row_unit(terms.factors, terms.variables) if terms.is_linear else 1.0
    return tolerance * unit + precision * (terms.size + terms.constant)


def row_unit(factors: Iterable[float], variables: Iterable[Variable]) -> float:
    """Return the factor for a row's absolute tolerance: 1, or less for a row whose terms are all tiny.

    Without it, any point would pass a row such as 1e-9 * x >= 1e-9.
    """
    largest = 0.0
    for factor, variable in zip(factors, variables):
        reach = max(1.0 if side is None else abs(side) for side in variable.bounds)
        largest = max(largest, abs(factor) * max(min(1.0, reach), abs(variable.value or 0.0)))
        if largest >= LEAST_UNIT:
            break
    return min(1.0, largest / LEAST_UNIT) if largest else 1.0


def value_tolerance(
    objective: Objective | None, precision: float, own_gap: float, unit_of: Callable[[Variable], float]
) -> float:
    """Return how far the objective's value at the point in the model may be from a bound that it meets.

    That is a millionth of its terms, but so little of its least step that neither a dear variable nor a far
    origin can hide a better point. For 3x + 5y, it is 8e-5 at x = y = 10. At x = y = 1.7e9 it is about 0.003, where a
    millionth would be 13,600. A constant counts only through the error of floats.

    Args:
        objective: None if the model has none.
        precision: The share by which the solver's own figure may be off.
        own_gap: The distance that the solver never closes.
        unit_of: How long a variable's 1 is to the solver, which leaves noise of a millionth of that around 0.
    """
    if objective is None:
        return 0.0
    terms = _terms_of(objective.expr)
    steps = (abs(factor) * unit_of(variable) for factor, variable in zip(terms.factors, terms.variables))
    noise = LEAST_TOLERANCE * min(steps, default=1.0)
    tolerance = LEAST_TOLERANCE * terms.size if terms.size > noise else noise
    if terms.is_linear:
        tolerance = min(tolerance, _SHARE_OF_LEAST_STEP * _least_step(terms))
        tolerance = max(tolerance, own_gap * min(1.0, terms.size))
    error_of_summing = (len(terms.factors) + _SPARE_ROUNDINGS) * _EPSILON
    return tolerance + precision * terms.size + error_of_summing * (terms.size + terms.constant)


def _outside(variable: Variable) -> float:
    """Return how far the variable's value is from its bounds, or from a whole number if it must be one."""
    if (level := variable.value) is None or not math.isfinite(level):
        return math.inf
    lower, upper = variable.bounds
    fraction = abs(level - round(level)) if level % 1 and variable.is_integer() else 0.0
    below = 0 if lower is None else lower - level
    above = 0 if upper is None else level - upper
    return max(fraction, below, above)


class _Terms(NamedTuple):
    """The linear terms of an expression, and its size at the point in the model."""

    factors: Sequence[float]
    variables: Sequence[Variable]
    size: float  # The sum of the absolute values of all terms but the constant.
    constant: float  # Its absolute value.
    is_linear: bool


def _terms_of(expression: Expression) -> _Terms:
    if form := linear_form(expression):
        variables, factors, constant = form
        nonlinear = 0.0
    else:
        parts = generate_standard_repn(expression, quadratic=False)
        variables, factors, constant = parts.linear_vars, parts.linear_coefs, parts.constant
        nonlinear = abs(pyo.value(parts.nonlinear_expr, exception=False) or 0.0)
    size = nonlinear + sum(abs(factor * (variable.value or 0.0)) for factor, variable in zip(factors, variables))
    return _Terms(factors, variables, float(size), abs(constant), form is not None)


def _least_step(terms: _Terms) -> float:
    """Return the least coefficient; or, for whole costs on integers, the least by which two values can differ."""
    is_whole = (factor % 1 == 0 and variable.is_integer() for factor, variable in zip(terms.factors, terms.variables))
    if terms.factors and all(is_whole):
        return math.gcd(*map(int, terms.factors))
    return min(map(abs, terms.factors), default=1.0)
