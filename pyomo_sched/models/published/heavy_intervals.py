"""The intervals that the threshold leaves open, and that one more job would close: LP_heavy.

Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling", §3. Slots count as in LP_main. The data
comes from the steps "threshold" and "heavy intervals" of `rounding.knapsack_cover`.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import total, whole_cost
from ._parts import matching

model: Model = PrintedModel("heavy-intervals")

model.Jobs = pyo.Set(dimen=1, doc="j")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="r_j")
model.norm = pyo.Param(within=pyo.PositiveReals, default=1, doc="k")
model.deadline = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="C_j,c, from the threshold")
model.Large = pyo.Set(dimen=3, doc="The (s, t, j) with j in H_I for a heavy I = [s, t]")


@model.derived_set(dimen=2, doc="The heavy intervals")
def Intervals(m: Model) -> list[tuple[int, int]]:
    return list(dict.fromkeys((s, t) for s, t, _ in m.Large))


@model.derived_set(dimen=2, doc="The (j, t) from r_j to the last that matters")
def Slots(m: Model) -> list[tuple[Id, int]]:
    end = max((t + 1 for _, t in m.Intervals), default=0)
    return [(j, t) for j in m.Jobs for t in range(m.release[j], max(end, m.deadline[j]))]


model.unfinished = pyo.Var(model.Slots, domain=pyo.NonNegativeReals, doc="y_jt, the share of job j with C_j > t")


@model.Expression(doc="(LP_heavy) The sum of Delta y_jt")
def cost(m: Model) -> Expression:
    k = pyo.value(m.norm)
    return total(((t + 1 - m.release[j]) ** k - (t - m.release[j]) ** k) * m.unfinished[j, t] for j, t in m.Slots)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Slots, doc="(3.3) y_jt <= y_j,t-1")
def stays_done(m: Model, j: Id, t: int) -> Expression:
    return m.unfinished[j, t] <= m.unfinished[j, t - 1] if t > m.release[j] else pyo.Constraint.Skip


@model.Constraint(model.Intervals, doc="(3.4) The sum over H_I of y_jt is at least 1")
def one_large_job(m: Model, s: int, t: int) -> Expression:
    return total(m.unfinished[j, t] for _, _, j in matching(m.Large, s, t, ...)) >= 1


@model.Constraint(model.Slots, doc="y_jt = 1 before C_j,c. The paper fixes only t = r_j, and then loses rows of (2.2)")
def keeps_threshold(m: Model, j: Id, t: int) -> Expression:
    return m.unfinished[j, t] == 1 if t < m.deadline[j] else pyo.Constraint.Skip
