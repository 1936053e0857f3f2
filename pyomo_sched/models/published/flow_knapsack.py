"""Total flow time with any profits, on machines that each job may restrict: LPFlowKnap.

Bera, Das and Kumar, "Minimizing Average Flow-time under Knapsack Constraint", §4. The LP is a relaxation only for
whole sizes and releases.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import has_targets, row, selection_bounds, total, whole_cost
from ._parts import latest_release, matching, power_of_two_above

model: Model = PrintedModel("flow-knapsack")

model.Jobs = pyo.Set(dimen=1, doc="j")
model.Machines = pyo.Set(dimen=1, initialize=["m1"], doc="i")
model.Targets = pyo.Set(dimen=1, doc="One in the paper. With none, every job is done")
model.copies = pyo.Param(
    model.Machines, within=pyo.PositiveIntegers, default=1, doc="1 in the paper. Identical machines may share a name"
)
model.duration = pyo.Param(
    model.Jobs, model.Machines, within=pyo.NonNegativeIntegers, default=0, doc="p_j for the i in S_j, and otherwise 0"
)
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="r_j")
model.profit = pyo.Param(
    model.Jobs, model.Targets, within=pyo.NonNegativeReals, default=1, doc="pi_j, which (12) calls w_j"
)
model.need = pyo.Param(model.Targets, within=pyo.PositiveReals, doc="Pi")
model.optional = pyo.Param(model.Jobs, within=pyo.Boolean, default=has_targets, doc="Every job is, in the paper")


@model.Param(model.Jobs, within=pyo.PositiveIntegers, doc="p_j")
def size(m: Model, j: Id) -> int:
    if len(sizes := {m.duration[j, i] for i in m.Machines} - {0}) != 1:
        raise ValueError(f"job {j!r} needs one duration on all the machines that can run it")
    return sizes.pop()


@model.Param(within=pyo.NonNegativeIntegers, doc="T + 1. The paper guesses it, but a short guess is no relaxation")
def horizon(m: Model) -> int:
    return latest_release(m) + sum(m.size[j] for j in m.Jobs)


@model.derived_set(
    dimen=3, doc="(13) The (j, i, t) with i in S_j and t >= r_j. The paper prints that comparison reversed"
)
def Work(m: Model) -> list[tuple[Id, Id, int]]:
    pairs = [(j, i) for j in m.Jobs for i in m.Machines if m.duration[j, i]]
    return [(j, i, t) for j, i in pairs for t in range(m.release[j], pyo.value(m.horizon))]


@model.derived_set(dimen=2, doc="The (i, t) that some job may use")
def Intervals(m: Model) -> list[tuple[Id, int]]:
    return list(dict.fromkeys((i, t) for _, i, t in m.Work))


model.work = pyo.Var(model.Work, domain=pyo.NonNegativeReals, doc="(14) x_ijt >= 0, where the paper prints 1")
model.selected = pyo.Var(model.Jobs, bounds=selection_bounds, doc="(14) y_j, the share of job j that is done")


@model.Expression(doc="The sum of x_ijt ((t + 1/2 - r_j) / p~_j + 1/2), with p~_j a power of 2")
def cost(m: Model) -> Expression:
    r = {j: m.release[j] for j in m.Jobs}
    rounded = {j: power_of_two_above(m.size[j]) for j in m.Jobs}
    return total(((t + 0.5 - r[j]) / rounded[j] + 0.5) * m.work[j, i, t] for j, i, t in m.Work)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Jobs, doc="(10) p_j y_j = sum of x_ijt")
def once(m: Model, j: Id) -> Expression:
    return m.size[j] * m.selected[j] == total(m.work[slot] for slot in matching(m.Work, j, ..., ...))


@model.Constraint(model.Intervals, doc="(11) The sum over j of x_ijt is at most 1")
def one_at_a_time(m: Model, i: Id, t: int) -> Expression:
    return total(m.work[slot] for slot in matching(m.Work, ..., i, t)) <= m.copies[i]


@model.Constraint(model.Targets, doc="(12) with each profit capped at Pi. As printed, the gap is unbounded")
def earns(m: Model, k: Id) -> Expression:
    return row(total(min(m.profit[j, k], m.need[k]) * m.selected[j] for j in m.Jobs) >= m.need[k])
