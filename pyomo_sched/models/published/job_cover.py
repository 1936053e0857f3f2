"""Any costs on identical machines with migration: the LP with job covers.

Moseley, "Scheduling to Approximate Minimization Objectives on Identical Machines", §4, rows (1), (2) and (5). The
paper counts slots from 1, so its x_j,t+1 is `unfinished[j, t]`. The bound holds for preemption at whole times.
"""

import math

import pyomo.environ as pyo

from pyomo_sched.certificate.time._rows import JobCover
from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import default_rise, total, whole_cost
from ._parts import cost_at_zero, job_covers, remembered

model: Model = PrintedModel("job-cover")

model.Jobs = pyo.Set(dimen=1, doc="J")
model.machines = pyo.Param(within=pyo.PositiveIntegers, default=1, doc="m")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="p_j")
model.weight = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="Of the default g_j")
model.due = pyo.Param(model.Jobs, within=pyo.Reals, default=0, doc="Of the default g_j")
model.norm = pyo.Param(within=pyo.PositiveReals, default=1, doc="By default g_j(t) = weight * max(0, t - due)^norm")


@model.Param(within=pyo.NonNegativeIntegers, doc="The sum of p_j")
def total_work(m: Model) -> int:
    return sum(m.duration[j] for j in m.Jobs)


@model.derived_set(dimen=1, doc="b - 1, the number of slots before T' = [b, infinity], while V is positive")
def Cuts(m: Model) -> range:
    return range(math.ceil(pyo.value(m.total_work) / pyo.value(m.machines)))


def _last_slot_in_a_row(m: Model, j: Id) -> int:
    return min(pyo.value(m.total_work), len(m.Cuts) - 1 + m.duration[j])


model.horizon = pyo.Param(
    model.Jobs,
    within=pyo.NonNegativeIntegers,
    default=_last_slot_in_a_row,
    doc="Job j's part of T. The paper's nP gives the same value, since no row reaches further",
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


def _job_cover(m: Model, cut: int, granted: dict[Id, int]) -> Expression:
    """Returns row (5) for the slots T' from `cut` on, and D_j = cut + granted[j].

    The demand is V(T', D), and job j's window is E(T', D, j).
    """
    demand = pyo.value(m.total_work) - pyo.value(m.machines) * cut - sum(granted.values())
    terms = []
    for j in m.Jobs:
        first = cut + granted.get(j, 0)
        window = range(first, min(first + demand, cut + m.duration[j], m.horizon[j]))
        terms += [m.unfinished[j, t] for t in window]
    return total(terms) >= demand


@model.Constraint(model.Cuts, doc="(5) for D = 0. With whole x_jt these rows alone are exact")
def work_remains(m: Model, cut: int) -> Expression:
    return remembered(m, JobCover(cut, ()), _job_cover(m, cut, {}))


def _violated_covers(m: Model) -> list[Expression]:
    return job_covers(m, _job_cover)


model.covers = LazyConstraints(_violated_covers, fractional=True, doc="(5) for every other D, added when violated")
