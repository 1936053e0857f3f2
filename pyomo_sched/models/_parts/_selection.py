"""Parts that most default models have: the choice of jobs, the machines, and the objective.

selected[j] is the share of job j that is done, and the rest of it pays its penalty. Each profit target has a row, and
lazily its knapsack covers. Each `add_` function declares components on an abstract model, and the matching `_data`
function gives their data.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial

import numpy as np
import pyomo.environ as pyo

from pyomo_sched.certificate.time._rows import ProfitCover
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._numbers import plain
from pyomo_sched.problem._parts import Id
from pyomo_sched.separation._covers import profit_covers
from pyomo_sched.solvers._types import Expression, Model

from ._base import (
    ImpliedRows,
    described,
    has_targets,
    lazy_duals,
    levels,
    offered,
    row,
    selection_bounds,
    share,
    total,
    whole_cost,
)
from ._names import ModelData, Names, finite_capacities


def add_selection(m: Model) -> None:
    m.Targets = pyo.Set(dimen=1)
    m.need = pyo.Param(m.Targets, within=pyo.PositiveIntegers)
    m.profit = pyo.Param(m.Jobs, m.Targets, within=pyo.NonNegativeIntegers, default=1)
    m.optional = pyo.Param(m.Jobs, within=pyo.Boolean, default=has_targets)
    m.penalty = pyo.Param(m.Jobs, default=0)
    m.sure_from = pyo.Param(default=0.5, doc="The rounding keeps jobs from this share up, and needs their cover row")
    m.index_profits = pyo.BuildAction(rule=_index_profits)

    m.selected = pyo.Var(m.Jobs, domain=share, bounds=selection_bounds)
    m.penalties = pyo.Expression(rule=_penalties)
    m.earns = pyo.Constraint(m.Targets, rule=_earns)
    m.covers = ImpliedRows(_violated_covers, fractional=True)


def _penalties(m: Model) -> Expression:
    return total(m.penalty[j] * (1 - m.selected[j]) for j in m.Jobs if m.penalty[j])


def _earns(m: Model, k: Id) -> Expression:
    return row(total(min(1, m.profit[j, k] / m.need[k]) * m.selected[j] for j in m.Jobs if m.profit[j, k]) >= 1)


def _index_profits(m: Model) -> None:
    profit = np.array([[m.profit[j, k] for k in m.Targets] for j in m.Jobs], np.int64)
    m._profits = profit.reshape(len(m.Jobs), len(m.Targets)), np.array([m.need[k] for k in m.Targets], np.int64)


def cover_row(m: Model, cover: ProfitCover) -> Expression:
    """Returns the knapsack cover as a row of the model, divided by the profit that it still demands."""
    profit, need = m._profits
    counted, rest = cover.coefficients(profit, need)
    covered = total(value / rest * m.selected[j] for j, value in zip(m.Jobs, counted.tolist()) if value)
    return described(m, cover, covered >= 1)


def _violated_covers(m: Model) -> list[Expression]:
    if not len(m.Targets):
        return []
    profit, need = m._profits
    found = profit_covers(profit, need, levels(m.selected), pyo.value(m.sure_from), pyo.value(m.oracle_work))
    return offered(m, found, cover_row)


def selection_data(instance: Instance, names: Names) -> ModelData:
    targets = list(range(len(instance.need)))
    return {
        "Targets": targets,
        "need": dict(enumerate(instance.need.tolist())),
        "profit": {(j, k): profits[k] for j, profits in zip(names.jobs, instance.profit.tolist()) for k in targets},
        "optional": names.per_job(instance.optional),
        "penalty": names.per_job(instance.penalty * instance.optional),
    }


def cover_multipliers(m: Model, instance: Instance) -> dict[ProfitCover, float]:
    """Returns the duals of all profit rows, per unit of the instance's own profits.

    The instance's rows are no weaker than a model's, so these multipliers prove no less there.
    """
    duals = {} if m.component("covers") is None else lazy_duals(m, m.covers)
    for target, entry in m.earns.items():
        plain_row = ProfitCover(target, ())
        duals[plain_row] = duals.get(plain_row, 0.0) + abs(m.dual.get(entry, 0.0)) * entry.lb
    return per_unit_of_profit(instance, duals)


def per_unit_of_profit(instance: Instance, duals: dict[ProfitCover, float]) -> dict[ProfitCover, float]:
    """Converts the duals of rows that have been divided by their demands into multipliers per unit of profit."""
    return {
        cover: dual / max(1, cover.coefficients(instance.profit, instance.need)[1]) for cover, dual in duals.items()
    }


def add_machines(m: Model) -> None:
    m.Machines = pyo.Set(dimen=1, initialize=["m1"])
    m.copies = pyo.Param(m.Machines, within=pyo.PositiveIntegers, default=1, doc="Identical machines pooled as one")
    m.capacity = pyo.Param(m.Machines, default=float("inf"))
    m.duration = pyo.Param(m.Jobs, m.Machines, within=pyo.NonNegativeIntegers, default=0, doc="In slots; 0 bars it")
    m.release = pyo.Param(m.Jobs, within=pyo.NonNegativeIntegers, default=0)


def machine_data(instance: Instance, names: Names) -> ModelData:
    return {
        "Machines": names.pools,
        "copies": names.per_pool(instance.count),
        "capacity": finite_capacities(instance, names),
        "duration": names.per_pair(instance.duration, instance.duration > 0),
        "release": names.per_job(instance.release),
    }


def safe_horizon(m: Model) -> int:
    """Returns a time by which all jobs can end on any machines: the last release plus all their longest durations."""
    longest = (max(m.duration[j, i] for i in m.Machines) for j in m.Jobs)
    return max((m.release[j] for j in m.Jobs), default=0) + sum(longest)


def modes_of(instance: Instance) -> list[tuple[Id, str]]:
    """Returns the index of `mode`: each job that has modes, with each of their names."""
    return [(job.id, name) for job in instance.problem.jobs for name in job.modes or ()]


def within_capacity(m: Model, i: Id, load: Iterable[Expression]) -> Expression:
    """Returns machine i's capacity row. As a generator, `load` costs nothing where there is no capacity."""
    return row(total(load) <= m.capacity[i]) if m.capacity[i] < float("inf") else pyo.Constraint.Skip


def capacity_multipliers(m: Model, names: Names) -> dict[int, float]:
    """Returns the dual of each capacity row, by the number of its pool."""
    rows = {} if m.component("fits") is None else m.fits
    return {names.pool_number[i]: abs(m.dual.get(entry, 0.0)) for i, entry in rows.items()}


def add_objective(m: Model, cost_of_jobs: Callable[[Model], Expression], *, bottleneck: bool = False) -> None:
    """Adds `cost` and the objective: the jobs' costs and penalties, or with `bottleneck` the latest completion."""
    m.bottleneck = pyo.Param(within=pyo.Boolean, default=bottleneck)
    m.makespan = pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals)
    m.all_done = pyo.Constraint(m.Shown, rule=_all_done)
    m.cost = pyo.Expression(rule=partial(_cost, cost_of_jobs))
    m.objective = pyo.Objective(rule=whole_cost)


def _cost(cost_of_jobs: Callable[[Model], Expression], m: Model) -> Expression:
    return m.makespan[0] if pyo.value(m.bottleneck) else cost_of_jobs(m) + m.penalties


def _all_done(m: Model, j: Id) -> Expression:
    return m.completion[j] <= m.makespan[0] if pyo.value(m.bottleneck) else pyo.Constraint.Skip


def add_largest_terms(m: Model, costs: Costs) -> None:
    """Adds `largest[name]` for each part of the objective that is a largest term, with its factor, to `cost`."""
    if not costs.maxima:
        return
    instance = costs.instance
    m.largest = pyo.Var([part.name for part in costs.maxima], domain=pyo.NonNegativeReals)
    m.within_largest = pyo.ConstraintList()
    for part in costs.maxima:
        for job, rate, offset in zip(m.Jobs, part.rate.tolist(), part.offset.tolist()):
            # The rate and the offset are in slots, and `completion` is in the user's units.
            per_time = Fraction(part.unit * rate) / instance.step
            constant = per_time * instance.origin + part.unit * offset
            term = plain(per_time) * m.completion[job] - plain(constant) * m.selected[job]
            m.within_largest.add(term <= m.largest[part.name] if rate else pyo.Constraint.Skip)
    m.cost.expr += total(m.largest.values())
