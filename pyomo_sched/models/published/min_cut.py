"""Any costs on identical machines with migration: the LP of the minimum cuts, whose gap is unbounded.

Moseley, "Scheduling to Approximate Minimization Objectives on Identical Machines", §4, rows (1) to (3). It is the
weak baseline that the job covers replace. The paper counts slots from 1, so its x_j,t+1 is `unfinished[j, t]`.
"""

import math
from collections.abc import Iterator

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import default_rise, row, total, whole_cost
from ._parts import cost_at_zero

model: Model = PrintedModel("min-cut")

model.Jobs = pyo.Set(dimen=1, doc="J")
model.machines = pyo.Param(within=pyo.PositiveIntegers, default=1, doc="m")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="p_j")
model.weight = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="Of the default g_j")
model.due = pyo.Param(model.Jobs, within=pyo.Reals, default=0, doc="Of the default g_j")
model.norm = pyo.Param(within=pyo.PositiveReals, default=1, doc="By default g_j(t) = weight * max(0, t - due)^norm")


def _jobs_times_longest(m: Model, _: Id) -> int:
    return len(m.Jobs) * max(m.duration[k] for k in m.Jobs)


model.horizon = pyo.Param(
    model.Jobs, within=pyo.NonNegativeIntegers, default=_jobs_times_longest, doc="nP, the end of T"
)


@model.derived_set(dimen=2, doc="J x T")
def Slots(m: Model) -> list[tuple[Id, int]]:
    return [(j, t) for j in m.Jobs for t in range(m.horizon[j])]


model.base = pyo.Param(model.Jobs, within=pyo.Reals, default=cost_at_zero, doc="g_j(0), which the paper takes to be 0")
model.rise = pyo.Param(model.Slots, within=pyo.Reals, default=default_rise, doc="g_j(t + 1) - g_j(t)")

model.unfinished = pyo.Var(model.Slots, domain=pyo.UnitInterval, doc="x_j,t+1, the share of job j with C_j > t")


@model.Expression(doc="(1) The sum of x_jt (g_j(t) - g_j(t - 1))")
def cost(m: Model) -> Expression:
    return sum(m.base[j] for j in m.Jobs) + total(m.rise[slot] * m.unfinished[slot] for slot in m.Slots)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Slots, doc="(2) x_jt <= x_j,t-1")
def stays_done(m: Model, j: Id, t: int) -> Expression:
    return m.unfinished[j, t] <= m.unfinished[j, t - 1] if t else pyo.Constraint.Skip


def _least_cuts(m: Model) -> Iterator[Expression]:
    """Yields, for each time, the row (3) that the point comes closest to breaking.

    By (2), some least cut has for T' all slots from a time on. Its J' is the jobs that have less than p_j there.
    """
    work = sum(m.duration[j] for j in m.Jobs)
    machines = pyo.value(m.machines)
    for cut in range(math.ceil(work / machines)):
        after = {j: total(m.unfinished[j, t] for t in range(cut, m.horizon[j])) for j in m.Jobs}
        supply = total(after[j] if pyo.value(after[j]) < m.duration[j] else m.duration[j] for j in m.Jobs)
        yield row(supply + machines * cut >= work)


model.cuts = LazyConstraints(_least_cuts, fractional=True, doc="(3) for every J' and T', added when violated")
