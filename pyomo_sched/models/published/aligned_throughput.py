"""The most jobs on time, on one machine without preemption: the aligned LP as §3.2 changes it.

Bansal, Chan, Khandekar, Pruhs, Schieber and Stein, "Non-Preemptive Min-Sum Scheduling with Resource Augmentation".
The variables count time in half ticks, as in `aligned.py`. With weights the LP is no relaxation.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import row, total, whole_cost
from ._parts import aligned_horizon, aligned_starts, matching, running_at, shrunken_size, start_times

model: Model = PrintedModel("aligned-throughput", method="aligned")

model.Jobs = pyo.Set(dimen=1, doc="J")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="The true size, in ticks")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="In ticks, so r_j is twice this")
model.due = pyo.Param(model.Jobs, within=pyo.Reals, doc="In ticks, so d_j is twice this")
model.size = pyo.Param(model.Jobs, initialize=shrunken_size, doc="p_j: the largest power of 2 within the true size")
model.horizon = pyo.Param(initialize=aligned_horizon, doc="In half ticks. The paper gives none")


@model.derived_set(
    dimen=1, doc="The jobs that could be on time. The paper keeps the others, which can make the LP no bound"
)
def Hopeful(m: Model) -> list[Id]:
    return [j for j in m.Jobs if m.release[j] + m.duration[j] <= m.due[j]]


@model.derived_set(dimen=2, doc="The aligned (j, t) within [r_j, d_j], but for those that subsume another job's [r, d]")
def Slots(m: Model) -> list[tuple[Id, int]]:
    windows = [(2 * m.release[j], 2 * m.due[j]) for j in m.Hopeful]
    slots = []
    for j in m.Hopeful:
        p = m.size[j]
        shorter = [(r, d) for r, d in windows if d - r <= p]
        starts = aligned_starts(m, j, min(pyo.value(m.horizon), 2 * m.due[j]))
        slots += [(j, t) for t in starts if not any(t <= r and d <= t + p for r, d in shorter)]
    return slots


model.Times = pyo.Set(
    dimen=1, initialize=start_times, doc="The t at which a job may start. Rows for others are implied"
)

model.x = pyo.Var(model.Slots, domain=pyo.NonNegativeReals, doc="x_jt, the share of job j that starts at t")


@model.Expression(doc="The number of late jobs: n less the throughput, which is the sum of x_jt")
def cost(m: Model) -> Expression:
    return len(m.Jobs) - total(m.x[slot] for slot in m.Slots)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Jobs, doc="(1), first row, relaxed: the sum over t of x_jt is at most 1")
def once(m: Model, j: Id) -> Expression:
    return row(total(m.x[slot] for slot in matching(m.Slots, j, ...)) <= 1)


@model.Constraint(model.Times, doc="(1), second row: the starts in (t - p_j, t] sum to at most 1")
def one_at_a_time(m: Model, t: int) -> Expression:
    return total(m.x[slot] for slot in running_at(m, t)) <= 1
