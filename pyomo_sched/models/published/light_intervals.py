"""The intervals that the threshold leaves open, and that take many small jobs to close: LP_light.

Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling", appendix B.1. Slots count as in LP_main. The
data comes from the steps "threshold" and "light intervals" of `rounding.knapsack_cover`, whose deadlines are a whole
point of this LP.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import row, total, whole_cost
from ._parts import power_of_two_above

model: Model = PrintedModel("light-intervals")

model.Jobs = pyo.Set(dimen=1, doc="j")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="p_j, before it is rounded up to a power of 2")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="r_j")
model.norm = pyo.Param(within=pyo.PositiveReals, default=1, doc="k")
model.deadline = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="C_j,c, from the threshold")
model.Intervals = pyo.Set(dimen=2, doc="The light intervals I = [s, t]")
model.demand = pyo.Param(model.Intervals, within=pyo.PositiveIntegers, doc="D_I")


def _block(m: Model, j: Id, t: int) -> int:
    """Returns i(j, I): the least i for which a job that lasts until beta_ji = r_j + 2^i is unfinished in slot t."""
    return int(t - m.release[j]).bit_length()


@model.derived_set(dimen=2, doc="The (j, i) with i >= i_0(j). The z_ji before them are 1 by (B.3), and are left out")
def Blocks(m: Model) -> list[tuple[Id, int]]:
    last = max((t for _, t in m.Intervals), default=0)
    open_jobs = (j for j in m.Jobs if m.deadline[j] <= last)
    return [(j, i) for j in open_jobs for i in range(_block(m, j, m.deadline[j]), _block(m, j, last) + 1)]


model.unfinished = pyo.Var(model.Blocks, domain=pyo.UnitInterval, doc="z_ji, the share of j that lasts until beta_ji")


@model.Expression(doc="(LP_light) The sum of Delta'_ji z_ji")
def cost(m: Model) -> Expression:
    k = pyo.value(m.norm)
    return total((2 ** (i * k) - 2 ** ((i - 1) * k)) * m.unfinished[j, i] for j, i in m.Blocks)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Intervals, doc="(B.1) over L_I. The paper's sum also takes in jobs that the threshold keeps")
def small_jobs_cover(m: Model, s: int, t: int) -> Expression:
    small = [j for j in m.Jobs if s <= m.release[j] and m.deadline[j] <= t and m.duration[j] < m.demand[s, t]]
    volume = total(power_of_two_above(m.duration[j]) * m.unfinished[j, _block(m, j, t)] for j in small)
    return row(volume >= 2 * m.demand[s, t])


@model.Constraint(model.Blocks, doc="(B.2) z_ji <= z_j,i-1")
def stays_done(m: Model, j: Id, i: int) -> Expression:
    return m.unfinished[j, i] <= m.unfinished[j, i - 1] if (j, i - 1) in m.Blocks else pyo.Constraint.Skip
