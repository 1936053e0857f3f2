"""Norms of flow time on one machine with preemption: LP_main.

Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling", §2. The paper's objective reads x_jt as
C_j >= t, and its rows as C_j > t. Here both read it as the rows do. The LP holds for any costs g_j that never fall.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import release_of, total, whole_cost
from ._parts import interval_covers, latest_release

model: Model = PrintedModel("knapsack-cover")

model.Jobs = pyo.Set(dimen=1, doc="j")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="p_j")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="r_j")
model.norm = pyo.Param(within=pyo.PositiveReals, default=1, doc="k")
model.weight = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="1 in the paper")
model.due = pyo.Param(model.Jobs, within=pyo.Reals, default=release_of, doc="Where the cost begins: r_j in the paper")


@model.Param(within=pyo.PercentFraction, doc="c, by default 2^-(k + 4). The oracle tries its sets S beside all others")
def threshold(m: Model) -> float:
    return 2.0 ** -(pyo.value(m.norm) + 4)


def _end_of_all_work(m: Model, _: Id) -> int:
    return latest_release(m) + sum(m.duration[j] for j in m.Jobs)


model.horizon = pyo.Param(
    model.Jobs, within=pyo.NonNegativeIntegers, default=_end_of_all_work, doc="x_jt is 0 from here on"
)


@model.BuildAction(model.Jobs, doc="No job ends before r_j + p_j")
def can_end(m: Model, j: Id) -> None:
    if m.horizon[j] < m.release[j] + m.duration[j]:
        raise ValueError(f"job {j!r} cannot end by its horizon, {m.horizon[j]}")


@model.derived_set(dimen=2, doc="The (j, t) with t >= r_j")
def Slots(m: Model) -> list[tuple[Id, int]]:
    return [(j, t) for j in m.Jobs for t in range(m.release[j], m.horizon[j])]


def _g(m: Model, j: Id, end: int) -> float:
    return m.weight[j] * max(0, end - m.due[j]) ** pyo.value(m.norm)


def _cost_at_release(m: Model, j: Id) -> float:
    return _g(m, j, m.release[j])


def _rise(m: Model, j: Id, t: int) -> float:
    return _g(m, j, t + 1) - _g(m, j, t)


model.base = pyo.Param(model.Jobs, within=pyo.Reals, default=_cost_at_release, doc="g_j(r_j), which is 0 in the paper")
model.rise = pyo.Param(
    model.Slots, within=pyo.Reals, default=_rise, doc="(t + 1 - r_j)^k - (t - r_j)^k: one slot later than printed"
)

model.unfinished = pyo.Var(model.Slots, domain=pyo.NonNegativeReals, doc="x_jt, the share of job j with C_j > t")


@model.Expression(doc="(LP_main) The sum of rise x_jt: the norm to the power k")
def cost(m: Model) -> Expression:
    return sum(m.base[j] for j in m.Jobs) + total(m.rise[slot] * m.unfinished[slot] for slot in m.Slots)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Slots, doc="(2.1) x_jt <= x_j,t-1")
def stays_done(m: Model, j: Id, t: int) -> Expression:
    return m.unfinished[j, t] <= m.unfinished[j, t - 1] if t > m.release[j] else pyo.Constraint.Skip


def _knapsack_cover(m: Model, s: int, t: int, others: list[Id]) -> Expression:
    """Returns row (2.2) for the interval I = [s, t]. `others` is R(I) - S, so the demand is V(I) - |I| - P(S)."""
    demand = sum(m.duration[j] for j in others) - (t - s)
    return total(min(m.duration[j], demand) * m.unfinished[j, t] for j in others if (j, t) in m.Slots) >= demand


def _violated_covers(m: Model) -> list[Expression]:
    return interval_covers(m, _knapsack_cover)


model.covers = LazyConstraints(_violated_covers, fractional=True, doc="(2.2) for every I and S, added when violated")


@model.Constraint(model.Slots, doc="x_jt = 1 at t = r_j, and until r_j + p_j, which is (2.2) for job j alone")
def takes_its_time(m: Model, j: Id, t: int) -> Expression:
    return m.unfinished[j, t] == 1 if t < m.release[j] + m.duration[j] else pyo.Constraint.Skip
