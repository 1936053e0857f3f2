"""Weighted tardiness on one machine without preemption: the aligned LP with the objective of §3.1.

Bansal, Chan, Khandekar, Pruhs, Schieber and Stein, "Non-Preemptive Min-Sum Scheduling with Resource Augmentation".
The variables count time in half ticks, as in `aligned.py`.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import row, total, whole_cost
from ._parts import aligned_horizon, aligned_starts, blockers, matching, running_at, shrunken_size, start_times

model: Model = PrintedModel("aligned-tardiness", method="aligned")

model.Jobs = pyo.Set(dimen=1, doc="J")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="The true size, in ticks")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="In ticks, so r_j is twice this")
model.due = pyo.Param(model.Jobs, within=pyo.Reals, doc="In ticks, so d_j is twice this")
model.weight = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="w_j")
model.size = pyo.Param(model.Jobs, initialize=shrunken_size, doc="p_j: the largest power of 2 within the true size")
model.horizon = pyo.Param(initialize=aligned_horizon, doc="In half ticks. The paper gives none")


@model.derived_set(dimen=2, doc="The (j, t) with t a multiple of p_j, and t >= r_j")
def Slots(m: Model) -> list[tuple[Id, int]]:
    return [(j, t) for j in m.Jobs for t in aligned_starts(m, j, pyo.value(m.horizon))]


model.Times = pyo.Set(
    dimen=1, initialize=start_times, doc="The t at which a job may start. Rows for others are implied"
)

model.x = pyo.Var(model.Slots, domain=pyo.NonNegativeReals, doc="x_jt, the share of job j that starts at t")
model.forced = pyo.Var(model.Jobs, doc="y_j, the tardiness that larger jobs force on j, in half ticks")


@model.Expression(doc="The sum of w_j (y_j + sum of u_jt x_jt), over 4: it counts each job twice, in half ticks")
def cost(m: Model) -> Expression:
    own = total(m.weight[j] * max(0, t + m.size[j] - 2 * m.due[j]) * m.x[j, t] for j, t in m.Slots)
    return (own + total(m.weight[j] * m.forced[j] for j in m.Jobs)) / 4


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Jobs, doc="(1), first row: the sum over t of x_jt is 1")
def once(m: Model, j: Id) -> Expression:
    return row(total(m.x[slot] for slot in matching(m.Slots, j, ...)) == 1)


@model.Constraint(model.Times, doc="(1), second row: the starts in (t - p_j, t] sum to at most 1")
def one_at_a_time(m: Model, t: int) -> Expression:
    return total(m.x[slot] for slot in running_at(m, t)) <= 1


@model.Constraint(model.Jobs, doc="§3.1: y_j = sum of max(t + p_k + p_j - d_j, 0) x_kt over larger k that run at r_j")
def forced_tardiness(m: Model, j: Id) -> Expression:
    slack = 2 * m.due[j] - m.size[j]
    return m.forced[j] == total(max(0, t + m.size[k] - slack) * m.x[k, t] for k, t in blockers(m, j))
