"""The last check of a point, by Pyomo's own arithmetic: every active row, every bound and every domain."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from ._linear import slack
from ._types import Constraint, Variable

LEAST_TOLERANCE = 1e-6  # The solvers' own default, which a point need not beat.


class Breach(NamedTuple):
    name: str
    amount: float


def first_breach(
    rows: Iterable[Constraint], variables: Iterable[Variable], tolerance: float, precision: float
) -> Breach | None:
    """A row or variable that the point misses by more than `tolerance` plus `precision` times its terms."""
    tolerance = max(tolerance, LEAST_TOLERANCE)
    for variable in variables:
        if (amount := _outside(variable)) > tolerance + precision * abs(variable.value or 0):
            return Breach(f"the domain of {variable.name}", amount)
    for row in rows:
        if (amount := -slack(row)) > tolerance and (amount == math.inf or amount > tolerance + precision * _size(row)):
            return Breach(row.name, amount)
    return None


def _outside(variable: Variable) -> float:
    if (level := variable.value) is None or not math.isfinite(level):
        return math.inf
    lower, upper = variable.bounds
    fraction = abs(level - round(level)) if level % 1 and variable.is_integer() else 0.0
    return max(fraction, 0 if lower is None else lower - level, 0 if upper is None else level - upper)


def _size(row: Constraint) -> float:
    form = generate_standard_repn(row.body, quadratic=False)
    terms = sum(abs(factor * variable.value) for factor, variable in zip(form.linear_coefs, form.linear_vars))
    return float(terms + abs(form.constant) + (0 if form.is_linear() else abs(pyo.value(form.nonlinear_expr))))
