"""Proofs that an LP is infeasible or unbounded, and far points of an unbounded model.

Each ray is the optimum of a small change to the LP, so that every solver gives the same kind, with the same signs.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from .._clock import Clock, Stopped
from .._errors import SolverError
from ._adapter import Ending
from ._catalogue import open_adapter
from ._linear import Columns, NotLinear, free_variables, objective_of, sign_of
from ._settings import Settings
from ._types import Constraint, Expression, Model, Variable

_CLEAR = 1e-9  # An optimum that is closer to 0 proves nothing.


def fill_ray_suffixes(model: Model, ending: Ending | None, settings: Settings, clock: Clock) -> None:
    """`farkas` and `ray`, if the model has them. They stay empty unless the LP relaxation has such a proof."""
    for name, proves, find in (("farkas", Ending.INFEASIBLE, farkas_ray), ("ray", Ending.UNBOUNDED, unbounded_ray)):
        if getattr(suffix := model.component(name), "import_enabled", bool)():
            suffix.clear()
            if ending in (proves, Ending.INFEASIBLE_OR_UNBOUNDED):
                with suppress(Stopped, NotLinear):
                    suffix.update(find(model, settings, clock) or {})


def farkas_ray(model: Model, settings: Settings, clock: Clock) -> Mapping[Constraint, float] | None:
    """The duals of the least total violation: above 0 on a row's lower side, and below 0 on its upper side."""
    lp, columns, constraints = _copy_of(model)
    lp.broken = pyo.Var(range(len(constraints)), (1, -1), bounds=(0, None))
    lp.rows, lp.dual = pyo.Constraint(range(len(constraints))), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for k, constraint in enumerate(constraints):
        row = columns.row(constraint)
        if row.lower > -math.inf or row.upper < math.inf:
            lp.rows[k] = row.lower, _sum(lp, *row[:2]) + lp.broken[k, 1] - lp.broken[k, -1], row.upper
    for variable, own in zip(lp.x.values(), columns.variables):
        variable.bounds = own.bounds
    lp.total = pyo.Objective(expr=sum(lp.broken.values()))
    if not (_is_solved(lp, settings, clock) and pyo.value(lp.total) > _CLEAR):
        return None
    if not lp.dual:
        raise SolverError("The solver gave no duals, which the suffix `farkas` needs. Use the solver 'highs'.")
    return {constraint: lp.dual[lp.rows[k]] if k in lp.rows else 0.0 for k, constraint in enumerate(constraints)}


def unbounded_ray(model: Model, settings: Settings, clock: Clock) -> Mapping[Variable, float] | None:
    """The steepest direction, with entries within -1 and 1, along which no row or bound is ever met."""
    lp, columns, constraints = _copy_of(model)
    lp.rows = pyo.ConstraintList()
    for row in map(columns.row, constraints):
        if row.columns and (row.lower > -math.inf or row.upper < math.inf):
            lower, upper = (0 if math.isfinite(side) else None for side in (row.lower, row.upper))
            lp.rows.add((lower, _sum(lp, *row[:2]), upper))
    objective = objective_of(model)
    costs = columns.linear(0 if objective is None else objective.expr, objective)[:2]
    lp.total = pyo.Objective(expr=sign_of(objective) * _sum(lp, *costs))
    for variable, own in zip(lp.x.values(), columns.variables):
        variable.bounds = 0 if own.has_lb() else -1, 0 if own.has_ub() else 1
    if not (_is_solved(lp, settings, clock) and pyo.value(lp.total) < -_CLEAR):
        return None
    return ComponentMap((own, variable.value + 0.0) for variable, own in zip(lp.x.values(), columns.variables))


def _copy_of(model: Model) -> tuple[Model, Columns, list[Constraint]]:
    """A model with a continuous variable for each of this one's."""
    columns, constraints = Columns(model), list(model.component_data_objects(pyo.Constraint, active=True))
    for part in (*constraints, *model.component_data_objects(pyo.Objective, active=True)):
        columns.linear(part.body if part.ctype is pyo.Constraint else part.expr, part)
    lp = pyo.ConcreteModel()
    lp.x = pyo.Var(range(len(columns.variables)))
    return lp, columns, constraints


def _sum(lp: Model, columns: tuple[int, ...], coefficients: tuple[float, ...]) -> Expression:
    return pyo.quicksum(coefficient * lp.x[k] for k, coefficient in zip(columns, coefficients))


def _is_solved(model: Model, settings: Settings, clock: Clock, *, relaxed: bool = False) -> bool:
    with closing(open_adapter(settings.solver, settings.setup)) as adapter:
        adapter.load(model, clock)
        if relaxed:
            adapter.relax()
        ending = adapter.solve(clock).ending
        adapter.finish()
    return ending is Ending.OPTIMAL


def solve_in_box(model: Model, size: float, settings: Settings, clock: Clock, *, relaxed: bool) -> bool:
    """Put the best point into the model that goes at most `size` beyond 0 or a bound. False if there is none."""
    with boxed(model, size), suppress(SolverError):  # Such large numbers may be beyond the solver.
        return _is_solved(model, settings, clock, relaxed=relaxed)
    return False


@contextmanager
def boxed(model: Model, size: float) -> Iterator[None]:
    variables = free_variables(model)
    below = [(variable, variable.lower) for variable in variables if not variable.has_lb()]
    above = [(variable, variable.upper) for variable in variables if not variable.has_ub()]
    for variable, _ in below:
        variable.lower = min(0, variable.ub if variable.has_ub() else 0) - size
    for variable, _ in above:
        variable.upper = max(0, variable.lb) + size
    try:
        yield
    finally:
        for variable, side in below:
            variable.lower = side
        for variable, side in above:
            variable.upper = side
