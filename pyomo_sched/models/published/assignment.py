"""Generalised assignment with a profit target: Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers", §2.

The proof of Theorem 2.1 adds a virtual machine for the rejected jobs, on which a job's size is its profit. What is
left is the LP of Shmoys and Tardos, which the paper cites and does not print.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import has_targets, row, total, whole_cost
from ._parts import matching

_ROUNDING = 1e-12  # Three profits of 1/3 reach a target of 1.

model: Model = PrintedModel("assignment")

model.Jobs = pyo.Set(dimen=1, doc="j")
model.Machines = pyo.Set(dimen=1, initialize=["m1"], doc="i = 1, ..., m")
model.Targets = pyo.Set(dimen=1, doc="One in the paper. With none, every job is done")
model.duration = pyo.Param(
    model.Jobs, model.Machines, within=pyo.NonNegativeIntegers, default=0, doc="p_ij; 0 bars the machine"
)
model.charge = pyo.Param(model.Jobs, model.Machines, within=pyo.Reals, doc="c_ij")
model.capacity = pyo.Param(model.Machines, within=pyo.Reals, default=float("inf"), doc="T, here for each machine")
model.profit = pyo.Param(model.Jobs, model.Targets, within=pyo.NonNegativeReals, default=1, doc="pi_j")
model.need = pyo.Param(model.Targets, within=pyo.PositiveReals, doc="Pi")
model.optional = pyo.Param(model.Jobs, within=pyo.Boolean, default=has_targets, doc="Every job is, in the paper")


@model.Param(model.Targets, within=pyo.Reals, doc="T_vpm, the capacity of the virtual machine")
def spare(m: Model, k: Id) -> float:
    return sum(m.profit[j, k] for j in m.Jobs) - m.need[k]


@model.derived_set(dimen=2, doc="The (j, i) with p_ij <= T. Shmoys and Tardos allow no others")
def Pairs(m: Model) -> list[tuple[Id, Id]]:
    return [(j, i) for j in m.Jobs for i in m.Machines if 0 < m.duration[j, i] <= m.capacity[i]]


def _rejection_bounds(m: Model, j: Id) -> tuple[int, int | None]:
    fits = all(m.profit[j, k] <= m.spare[k] + _ROUNDING * m.need[k] for k in m.Targets)
    return 0, None if m.optional[j] and fits else 0


model.x = pyo.Var(model.Pairs, domain=pyo.NonNegativeReals, doc="x_ij, the share of job j on machine i")
model.rejected = pyo.Var(
    model.Jobs, bounds=_rejection_bounds, doc="x_(m+1)j, the share on the virtual machine; 0 where pi_j > T_vpm"
)


@model.Expression(doc="The sum of c_ij x_ij. The paper bounds it by a guess C")
def cost(m: Model) -> Expression:
    return total(m.charge[j, i] * m.x[j, i] for j, i in m.Pairs)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Jobs, doc="Each job is assigned, if only to the virtual machine")
def once(m: Model, j: Id) -> Expression:
    return total(m.x[pair] for pair in matching(m.Pairs, j, ...)) + m.rejected[j] == 1


@model.Constraint(model.Machines, doc="The load of machine i is at most T")
def fits(m: Model, i: Id) -> Expression:
    if m.capacity[i] == float("inf"):
        return pyo.Constraint.Skip
    return row(total(m.duration[pair] * m.x[pair] for pair in matching(m.Pairs, ..., i)) <= m.capacity[i])


@model.Constraint(model.Targets, doc="The load of the virtual machine is at most T_vpm")
def virtual_fits(m: Model, k: Id) -> Expression:
    return row(total(m.profit[j, k] * m.rejected[j] for j in m.Jobs) <= m.spare[k])
