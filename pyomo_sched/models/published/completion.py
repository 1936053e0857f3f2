"""Weighted completion time with a profit target: "Scheduling with Outliers", §3.1.1, and with several targets B.1.

The paper is by Gupta, Krishnaswamy, Kumar and Segev. The LP is a relaxation only for whole sizes and releases.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import has_targets, row, selection_bounds, total, whole_cost
from ._parts import knapsack_covers, latest_release, matching

model: Model = PrintedModel("time-indexed")

model.Jobs = pyo.Set(dimen=1, doc="j")
model.Machines = pyo.Set(dimen=1, initialize=["m1"], doc="i")
model.Targets = pyo.Set(dimen=1, doc="One in §3, and K in B.1. With none, every job is done")
model.copies = pyo.Param(
    model.Machines, within=pyo.PositiveIntegers, default=1, doc="1 in the paper. Identical machines may share a name"
)
model.duration = pyo.Param(
    model.Jobs, model.Machines, within=pyo.NonNegativeIntegers, default=0, doc="p_ij; 0 bars the machine"
)
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="r_j")
model.weight = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="w_j")
model.profit = pyo.Param(model.Jobs, model.Targets, within=pyo.NonNegativeReals, default=1, doc="pi_j")
model.need = pyo.Param(model.Targets, within=pyo.PositiveReals, doc="Pi")
model.optional = pyo.Param(model.Jobs, within=pyo.Boolean, default=has_targets, doc="Every job is, in the paper")
model.threshold = pyo.Param(
    within=pyo.PercentFraction, default=0.5, doc="1 / beta. The oracle tries the set A* of (b) beside all others"
)


@model.Param(within=pyo.NonNegativeIntegers, doc="T + 1, which the paper leaves open. A shorter one is no relaxation")
def horizon(m: Model) -> int:
    fastest = (min((m.duration[j, i] for i in m.Machines if m.duration[j, i]), default=0) for j in m.Jobs)
    return latest_release(m) + sum(fastest)


@model.derived_set(dimen=3, doc="(5) The (j, i, t) with t >= r_j. All other x_ijt are 0, and are left out")
def Work(m: Model) -> list[tuple[Id, Id, int]]:
    pairs = [(j, i) for j in m.Jobs for i in m.Machines if m.duration[j, i]]
    return [(j, i, t) for j, i in pairs for t in range(m.release[j], pyo.value(m.horizon))]


@model.derived_set(dimen=2, doc="The (i, t) that some job may use")
def Intervals(m: Model) -> list[tuple[Id, int]]:
    return list(dict.fromkeys((i, t) for _, i, t in m.Work))


model.work = pyo.Var(model.Work, domain=pyo.NonNegativeReals, doc="(6) x_ijt, the time that i gives j in [t, t + 1)")
model.selected = pyo.Var(model.Jobs, bounds=selection_bounds, doc="(6) y_j, the share of job j that is done")
model.end = pyo.Var(model.Jobs, doc="C_j")


@model.Expression(doc="The sum of w_j C_j")
def cost(m: Model) -> Expression:
    return total(m.weight[j] * m.end[j] for j in m.Jobs)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Jobs, doc="(1) C_j = sum of x_ijt ((t + 1/2) / p_ij + 1/2)")
def completion_time(m: Model, j: Id) -> Expression:
    p = {i: m.duration[j, i] for i in m.Machines}
    slots = matching(m.Work, j, ..., ...)
    return m.end[j] == total(((t + 0.5) / p[i] + 0.5) * m.work[j, i, t] for _, i, t in slots)


@model.Constraint(model.Jobs, doc="(2) y_j = sum of x_ijt / p_ij")
def once(m: Model, j: Id) -> Expression:
    p = {i: m.duration[j, i] for i in m.Machines}
    return m.selected[j] == total(1 / p[i] * m.work[j, i, t] for _, i, t in matching(m.Work, j, ..., ...))


@model.Constraint(model.Intervals, doc="(3) The sum over j of x_ijt is at most 1")
def one_at_a_time(m: Model, i: Id, t: int) -> Expression:
    return total(m.work[slot] for slot in matching(m.Work, ..., i, t)) <= m.copies[i]


def _knapsack_cover(m: Model, k: Id, held: set[Id]) -> Expression:
    """Returns row (4) for target k and the set A of `held` jobs.

    Were the jobs of A done, the others would have to earn the rest, and none counts for more than that.
    """
    rest = m.need[k] - sum(m.profit[j, k] for j in m.Jobs if j in held)
    others = (j for j in m.Jobs if j not in held and m.profit[j, k])
    return total(min(m.profit[j, k], rest) * m.selected[j] for j in others) >= rest


@model.Constraint(model.Targets, doc="(4) for the empty set A")
def earns(m: Model, k: Id) -> Expression:
    return row(_knapsack_cover(m, k, set()))


def _violated_covers(m: Model) -> list[Expression]:
    return knapsack_covers(m, _knapsack_cover)


model.covers = LazyConstraints(
    _violated_covers,
    fractional=True,
    doc="(4) for every other A with Pi(A) < Pi, added when violated. The paper's condition (b) omits that test",
)
