"""The LP of one step of IterRound, on the jobs that are still undecided: LP2.

Bera, Das and Kumar, "Minimizing Average Flow-time under Knapsack Constraint", §3.1. At a vertex, one of the first
three jobs is whole (Lemma 3.5).
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import row, total, whole_cost

model: Model = PrintedModel("iter-round")

model.Jobs = pyo.Set(dimen=1, doc="J', in order of the original releases. CloseGaps may change that, so never re-sort")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveReals, doc="p_j")
model.release = pyo.Param(model.Jobs, within=pyo.Reals, default=0, doc="r-bar_j from CloseGaps, which may be negative")
model.profit = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="pi_j")
model.need = pyo.Param(within=pyo.NonNegativeReals, doc="Pi', the profit that is still wanted")
model.volume = pyo.Param(model.Jobs, within=pyo.Reals, doc="V_j, the volume of the undecided jobs up to j")


@model.Param(within=pyo.PositiveReals, doc="Q, by default half the largest size")
def least_size(m: Model) -> float:
    return max((m.duration[j] for j in m.Jobs), default=2) / 2


@model.derived_set(dimen=1, doc="J' - F(J'): all but the first three")
def Later(m: Model) -> list[Id]:
    return list(m.Jobs)[3:]


model.selected = pyo.Var(model.Jobs, domain=pyo.UnitInterval, doc="(9) y_j")


@model.Expression(doc="(LP2) The sum of p_j y_j (1/2 - r-bar_j / 2Q)")
def cost(m: Model) -> Expression:
    return total(m.duration[j] * (0.5 - m.release[j] / (2 * pyo.value(m.least_size))) * m.selected[j] for j in m.Jobs)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(doc="(7) The sum of y_j pi_j is Pi'")
def earns(m: Model) -> Expression:
    return row(total(m.profit[j] * m.selected[j] for j in m.Jobs) == pyo.value(m.need))


@model.Constraint(model.Later, doc="(8) over the jobs up to j. The paper sums those after j, which is infeasible")
def same_volume(m: Model, j: Id) -> Expression:
    up_to_j = list(m.Jobs)[: m.Jobs.ord(j)]
    return total(m.duration[k] * m.selected[k] for k in up_to_j) == m.volume[j]
