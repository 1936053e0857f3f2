"""Flow time of jobs of one class on one machine, a share of whose time is forbidden: LP1.

Bera, Das and Kumar, "Minimizing Average Flow-time under Knapsack Constraint", §3. `rounding.forbid_flow` rounds it.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import MOST_VARIABLES, row, total, whole_cost
from ._parts import latest_release, matching

model: Model = PrintedModel("forbid-flow")

model.Jobs = pyo.Set(dimen=1, doc="J")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="p_j")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="r_j")
model.profit = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="pi_j")
model.need = pyo.Param(within=pyo.PositiveReals, doc="Pi")
model.forbidden = pyo.Param(
    pyo.NonNegativeIntegers, within=pyo.PercentFraction, default=0, doc="z_t, the share of slot t that is taken"
)


@model.Param(within=pyo.PositiveReals, doc="Q, by default the least size")
def least_size(m: Model) -> int:
    return min((m.duration[j] for j in m.Jobs), default=1)


@model.BuildAction(model.Jobs, doc="Sizes lie in [Q, 2Q]. With a larger one the LP is no relaxation")
def one_class(m: Model, j: Id) -> None:
    if not (least := pyo.value(m.least_size)) <= m.duration[j] <= 2 * least:
        raise ValueError(f"job {j!r} has the duration {m.duration[j]}, which is not from {least} to {2 * least}")


@model.Param(within=pyo.NonNegativeIntegers, doc="T. The paper guesses it, but a short guess is no relaxation")
def horizon(m: Model) -> int:
    first = time = latest_release(m)
    work = float(sum(m.duration[j] for j in m.Jobs))
    while work > 0:
        if time - first > MOST_VARIABLES:
            raise ValueError(f"the work does not fit into {MOST_VARIABLES:,} slots")
        work -= 1 - m.forbidden[time]
        time += 1
    return time


@model.derived_set(dimen=2, doc="The (j, t) with t >= r_j")
def Slots(m: Model) -> list[tuple[Id, int]]:
    return [(j, t) for j in m.Jobs for t in range(m.release[j], pyo.value(m.horizon))]


@model.derived_set(dimen=1, doc="The t that some job may use")
def Times(m: Model) -> list[int]:
    return sorted({t for _, t in m.Slots})


model.work = pyo.Var(model.Slots, domain=pyo.NonNegativeReals, doc="x_jt, the time that job j gets in [t, t + 1]")
model.selected = pyo.Var(model.Jobs, domain=pyo.UnitInterval, doc="(4) y_j, the share of job j that is done")


@model.Expression(doc="(LP1) The sum of x_jt (t - r_j) / 2Q, and half the sum of y_j p_j")
def cost(m: Model) -> Expression:
    waiting = total((t - m.release[j]) / (2 * pyo.value(m.least_size)) * m.work[j, t] for j, t in m.Slots)
    return waiting + total(m.duration[j] / 2 * m.selected[j] for j in m.Jobs)


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


@model.Constraint(model.Jobs, doc="(1) The sum of x_jt is y_j p_j")
def once(m: Model, j: Id) -> Expression:
    return total(m.work[slot] for slot in matching(m.Slots, j, ...)) == m.duration[j] * m.selected[j]


@model.Constraint(model.Times, doc="(2) The sum over j of x_jt is at most 1 - z_t")
def one_at_a_time(m: Model, t: int) -> Expression:
    return total(m.work[slot] for slot in matching(m.Slots, ..., t)) <= 1 - m.forbidden[t]


@model.Constraint(doc="(3) with each profit capped at Pi. As printed, the gap is unbounded")
def earns(m: Model) -> Expression:
    need = pyo.value(m.need)
    return row(total(min(m.profit[j], need) * m.selected[j] for j in m.Jobs) >= need)
