"""Weighted flow time on one machine without preemption: the aligned strong time-indexed LP, (1).

Bansal, Chan, Khandekar, Pruhs, Schieber and Stein, "Non-Preemptive Min-Sum Scheduling with Resource Augmentation",
§2.2, with beta = 2. As in §2.1, the variables count time in half ticks, and sizes are not doubled with it.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import row, total, whole_cost
from ._parts import aligned_horizon, aligned_starts, blockers, matching, running_at, shrunken_size, start_times

model: Model = PrintedModel("aligned")

model.Jobs = pyo.Set(dimen=1, doc="J")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="The true size, in ticks")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="In ticks, so r_j is twice this")
model.weight = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="w_j")
model.size = pyo.Param(model.Jobs, initialize=shrunken_size, doc="p_j: the largest power of 2 within the true size")
model.horizon = pyo.Param(initialize=aligned_horizon, doc="In half ticks. The paper gives none")
model.longest_flow = pyo.Param(
    within=pyo.Reals, default=float("inf"), doc="In ticks, if no optimum has a longer one: the length of L_j in §2.6"
)


@model.derived_set(dimen=2, doc="The (j, t) with t a multiple of p_j, and t >= r_j, which (1) forgets")
def Slots(m: Model) -> list[tuple[Id, int]]:
    last_end = {j: min(pyo.value(m.horizon), 2 * (m.release[j] + pyo.value(m.longest_flow))) for j in m.Jobs}
    return [(j, t) for j in m.Jobs for t in aligned_starts(m, j, last_end[j])]


model.Times = pyo.Set(
    dimen=1, initialize=start_times, doc="The t at which a job may start. Rows for others are implied"
)

model.x = pyo.Var(model.Slots, domain=pyo.NonNegativeReals, doc="x_jt, the share of job j that starts at t")
model.flow = pyo.Var(model.Jobs, doc="F_j, in half ticks")


@model.Expression(doc="The sum of w_j F_j, halved to return to ticks. Lemma 3 is false without that")
def cost(m: Model) -> Expression:
    return total(m.weight[j] * m.flow[j] for j in m.Jobs) / 2


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Jobs, doc="(1), first row: the sum over t of x_jt is 1")
def once(m: Model, j: Id) -> Expression:
    return row(total(m.x[slot] for slot in matching(m.Slots, j, ...)) == 1)


@model.Constraint(model.Times, doc="(1), second row: the starts in (t - p_j, t] sum to at most 1")
def one_at_a_time(m: Model, t: int) -> Expression:
    return total(m.x[slot] for slot in running_at(m, t)) <= 1


@model.Constraint(model.Jobs, doc="(1), third row: F_j is the mean of j's own flow time, and its wait for a larger job")
def flow_time(m: Model, j: Id) -> Expression:
    p, r = m.size[j], 2 * m.release[j]
    own = total((t + p - r) * m.x[j, t] for _, t in matching(m.Slots, j, ...))
    blocked = total((t + m.size[k] - r) * m.x[k, t] for k, t in blockers(m, j))
    return m.flow[j] == (own + p + blocked) / 2
