"""Total flow time with unit profits: "Scheduling with Outliers", §4.1, and on identical machines A.3.

The paper is by Gupta, Krishnaswamy, Kumar and Segev. The LP is a relaxation only for whole sizes and releases.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import has_targets, row, selection_bounds, total, whole_cost
from ._parts import latest_release, matching, power_of_two_above

model: Model = PrintedModel("flow-outliers")

model.Jobs = pyo.Set(dimen=1, doc="j")
model.Machines = pyo.Set(dimen=1, initialize=["m1"], doc="i, which §4.1 does without")
model.Targets = pyo.Set(dimen=1, doc="One in the paper. With none, every job is done")
model.copies = pyo.Param(
    model.Machines, within=pyo.PositiveIntegers, default=1, doc="1 in the paper. Identical machines may share a name"
)
model.duration = pyo.Param(model.Jobs, model.Machines, within=pyo.PositiveIntegers, doc="p_j, the same for every i")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="r_j")
model.profit = pyo.Param(model.Jobs, model.Targets, within={1}, default=1, doc='1. For others see "flow-knapsack"')
model.need = pyo.Param(model.Targets, within=pyo.PositiveReals, doc="Pi")
model.optional = pyo.Param(model.Jobs, within=pyo.Boolean, default=has_targets, doc="Every job is, in the paper")


@model.Param(model.Jobs, within=pyo.PositiveIntegers, doc="p_j")
def size(m: Model, j: Id) -> int:
    if len(sizes := {m.duration[j, i] for i in m.Machines}) != 1:
        raise ValueError(f"job {j!r} needs one duration on all machines")
    return sizes.pop()


@model.Param(within=pyo.NonNegativeIntegers, doc="T + 1. The paper guesses it, but a short guess is no relaxation")
def horizon(m: Model) -> int:
    return latest_release(m) + sum(m.size[j] for j in m.Jobs)


@model.derived_set(dimen=3, doc="(5) The (j, i, t) with t >= r_j. All other x_ijt are 0, and are left out")
def Work(m: Model) -> list[tuple[Id, Id, int]]:
    return [(j, i, t) for j in m.Jobs for i in m.Machines for t in range(m.release[j], pyo.value(m.horizon))]


@model.derived_set(dimen=2, doc="The (i, t) that some job may use")
def Intervals(m: Model) -> list[tuple[Id, int]]:
    return list(dict.fromkeys((i, t) for _, i, t in m.Work))


model.work = pyo.Var(model.Work, domain=pyo.NonNegativeReals, doc="(6) x_ijt, the time that i gives j in [t, t + 1)")
model.selected = pyo.Var(model.Jobs, bounds=selection_bounds, doc="(6) y_j, the share of job j that is done")
model.flow = pyo.Var(model.Jobs, doc="f_j, the fractional flow time")


@model.Expression(doc="The sum of f_j")
def cost(m: Model) -> Expression:
    return total(m.flow[j] for j in m.Jobs)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Jobs, doc="(1) f_j = sum of x_ijt ((t + 1/2 - r_j) / p~_j + 1/2), with p~_j a power of 2")
def flow_time(m: Model, j: Id) -> Expression:
    r, rounded = m.release[j], power_of_two_above(m.size[j])
    slots = matching(m.Work, j, ..., ...)
    return m.flow[j] == total(((t + 0.5 - r) / rounded + 0.5) * m.work[j, i, t] for _, i, t in slots)


@model.Constraint(model.Jobs, doc="(2) p_j y_j = sum of x_ijt")
def once(m: Model, j: Id) -> Expression:
    return m.size[j] * m.selected[j] == total(m.work[slot] for slot in matching(m.Work, j, ..., ...))


@model.Constraint(model.Intervals, doc="(3) The sum over j of x_ijt is at most 1")
def one_at_a_time(m: Model, i: Id, t: int) -> Expression:
    return total(m.work[slot] for slot in matching(m.Work, ..., i, t)) <= m.copies[i]


@model.Constraint(model.Targets, doc="(4) The sum of y_j is at least Pi")
def earns(m: Model, k: Id) -> Expression:
    return row(total(m.selected[j] for j in m.Jobs) >= m.need[k])
