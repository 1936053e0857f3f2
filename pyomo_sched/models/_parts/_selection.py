"""The part of a model that chooses jobs: penalties, profit targets and their knapsack-cover rows."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sched.certificate.time._rows import ProfitCover
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._numbers import plain
from pyomo_sched.problem._parts import Id
from pyomo_sched.separation._covers import profit_covers
from pyomo_sched.solvers._types import Expression, Model

from ._base import ImpliedRows, Names, described, lazy_duals, levels, offered, row, share, total, whole_cost


def add_selection(m: Model) -> None:
    m.Targets = pyo.Set(dimen=1)
    m.need = pyo.Param(m.Targets, within=pyo.PositiveIntegers)
    m.profit = pyo.Param(m.Jobs, m.Targets, within=pyo.NonNegativeIntegers, default=1)
    m.optional = pyo.Param(m.Jobs, within=pyo.Boolean, default=_has_targets)
    m.penalty = pyo.Param(m.Jobs, default=0)
    m.sure_from = pyo.Param(default=0.5, doc="The rounding keeps jobs from this share up, and needs their cover row")
    m.index_profits = pyo.BuildAction(rule=_index_profits)

    m.selected = pyo.Var(m.Jobs, domain=share, bounds=_selection_bounds)
    m.penalties = pyo.Expression(rule=_penalties)
    m.earns = pyo.Constraint(m.Targets, rule=_earns)
    m.covers = ImpliedRows(_violated_covers, fractional=True)


def _has_targets(m: Model, j: Id) -> bool:
    return len(m.Targets) > 0


def _selection_bounds(m: Model, j: Id) -> tuple[int, int]:
    return 0 if m.optional[j] else 1, 1


def _penalties(m: Model) -> Expression:
    return total(m.penalty[j] * (1 - m.selected[j]) for j in m.Jobs if m.penalty[j])


def _earns(m: Model, k: Any) -> Expression:
    return row(total(min(1, m.profit[j, k] / m.need[k]) * m.selected[j] for j in m.Jobs if m.profit[j, k]) >= 1)


def _index_profits(m: Model) -> None:
    profit = np.array([[m.profit[j, k] for k in m.Targets] for j in m.Jobs], np.int64)
    m._profits = profit.reshape(len(m.Jobs), len(m.Targets)), np.array([m.need[k] for k in m.Targets], np.int64)


def cover_row(m: Model, cover: ProfitCover) -> Expression:
    counted, rest = cover.coefficients(*m._profits)
    covered = total(value / rest * m.selected[j] for j, value in zip(m.Jobs, counted.tolist()) if value)
    return described(m, cover, covered >= 1)


def _violated_covers(m: Model) -> list[Expression]:
    if not len(m.Targets):
        return []
    profit, need = m._profits
    return offered(
        m, profit_covers(profit, need, levels(m.selected), pyo.value(m.sure_from), pyo.value(m.oracle_work)), cover_row
    )


def selection_data(instance: Instance, names: Names) -> dict[str, Any]:
    targets = list(range(len(instance.need)))
    return {
        "Targets": targets,
        "need": dict(enumerate(instance.need.tolist())),
        "profit": {(j, k): profits[k] for j, profits in zip(names.jobs, instance.profit.tolist()) for k in targets},
        "optional": names.per_job(instance.optional),
        "penalty": names.per_job(instance.penalty * instance.optional),
    }


def cover_multipliers(m: Model, instance: Instance) -> dict[ProfitCover, float]:
    """The duals of all profit rows, per unit of the instance's own profits, whose rows are no weaker than a model's."""
    duals = {} if m.component("covers") is None else lazy_duals(m, m.covers)
    for target, entry in m.earns.items():
        plain_row = ProfitCover(target, ())
        duals[plain_row] = duals.get(plain_row, 0.0) + abs(m.dual.get(entry, 0.0)) * entry.lb
    return per_unit_of_profit(instance, duals)


def per_unit_of_profit(instance: Instance, duals: dict[ProfitCover, float]) -> dict[ProfitCover, float]:
    """From the duals of rows that have been divided by their demands."""
    return {
        cover: dual / max(1, cover.coefficients(instance.profit, instance.need)[1]) for cover, dual in duals.items()
    }


def add_machines(m: Model) -> None:
    m.Machines = pyo.Set(dimen=1, initialize=["m1"])
    m.copies = pyo.Param(m.Machines, within=pyo.PositiveIntegers, default=1, doc="Identical machines pooled as one")
    m.capacity = pyo.Param(m.Machines, default=float("inf"))
    m.duration = pyo.Param(m.Jobs, m.Machines, within=pyo.NonNegativeIntegers, default=0, doc="In slots; 0 bars it")
    m.release = pyo.Param(m.Jobs, within=pyo.NonNegativeIntegers, default=0)


def machine_data(instance: Instance, names: Names) -> dict[str, Any]:
    return {
        "Machines": names.pools,
        "copies": names.per_pool(instance.count),
        "capacity": {name: limit for name, limit in names.per_pool(instance.capacity).items() if limit < NEVER},
        "duration": names.per_pair(instance.duration, instance.duration > 0),
        "release": names.per_job(instance.release),
    }


def modes_of(instance: Instance) -> list[tuple[Id, str]]:
    """The index of `mode`: each job that has modes, with each of their names."""
    return [(job.id, name) for job in instance.problem.jobs for name in job.modes or ()]


def within_capacity(m: Model, i: Id, load: Any) -> Expression:
    """`load` is a generator of terms, so it costs nothing where there is no capacity."""
    return row(total(load) <= m.capacity[i]) if m.capacity[i] < float("inf") else pyo.Constraint.Skip


def capacity_multipliers(m: Model, names: Names) -> dict[int, float]:
    rows = {} if m.component("fits") is None else m.fits
    return {names.pool_number[i]: abs(m.dual.get(entry, 0.0)) for i, entry in rows.items()}


def add_objective(m: Model, cost_of_jobs: Any, *, bottleneck: bool = False) -> None:
    """`cost` is the sum, or with `bottleneck` the latest completion."""
    m.bottleneck = pyo.Param(within=pyo.Boolean, default=bottleneck)
    m.makespan = pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals)
    m.all_done = pyo.Constraint(m.Shown, rule=_all_done)
    m.cost = pyo.Expression(rule=partial(_cost, cost_of_jobs))
    m.objective = pyo.Objective(rule=whole_cost)


def _cost(cost_of_jobs: Callable[[Any], Any], m: Model) -> Any:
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
            per_time = Fraction(part.unit * rate) / instance.step
            term = (
                plain(per_time) * m.completion[job]
                - plain(per_time * instance.origin + part.unit * offset) * m.selected[job]
            )
            m.within_largest.add(term <= m.largest[part.name] if rate else pyo.Constraint.Skip)
    m.cost.expr += total(m.largest.values())
