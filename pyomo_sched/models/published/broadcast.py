"""Weighted flow time of requests, where one transmission of a page serves all who wait for it: §3.3.

Bansal, Chan, Khandekar, Pruhs, Schieber and Stein, "Non-Preemptive Min-Sum Scheduling with Resource Augmentation".
The paper prints no LP, and describes one with a variable for each two consecutive transmissions. This one has a
variable for each transmission and each request that it serves. They count time in half ticks, as in `aligned.py`.
"""

import pyomo.environ as pyo

from pyomo_sched.problem._parts import Id
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import PrintedModel
from .._parts._base import row, total, whole_cost
from ._parts import aligned_starts, latest_release, matching, shrunken_size

model: Model = PrintedModel("broadcast", method="aligned")

model.Jobs = pyo.Set(dimen=1, doc="The requests j")
model.page = pyo.Param(model.Jobs, within=pyo.Any, doc="The page g that each asks for")
model.duration = pyo.Param(model.Jobs, within=pyo.PositiveIntegers, doc="The true size of that page, in ticks")
model.release = pyo.Param(model.Jobs, within=pyo.NonNegativeIntegers, default=0, doc="In ticks, so r_j is twice this")
model.weight = pyo.Param(model.Jobs, within=pyo.NonNegativeReals, default=1, doc="w_j")
model.size = pyo.Param(model.Jobs, initialize=shrunken_size, doc="p_j: the largest power of 2 within the true size")


@model.derived_set(dimen=1, doc="g")
def Pages(m: Model) -> list[Id]:
    return list(dict.fromkeys(m.page[j] for j in m.Jobs))


@model.Param(model.Pages, doc="p_g, which is p_j of its requests")
def page_size(m: Model, g: Id) -> int:
    requests = [j for j in m.Jobs if m.page[j] == g]
    if len({m.duration[j] for j in requests}) > 1:
        raise ValueError(f"the requests for page {g!r} need one duration")
    return m.size[requests[0]]


@model.Param(doc="In half ticks. After the last request, one more transmission of each page serves them all")
def horizon(m: Model) -> int:
    sizes = [m.page_size[g] for g in m.Pages]
    return 2 * latest_release(m) + 2 * max(sizes, default=0) + 2 * sum(sizes)


@model.derived_set(dimen=2, doc="The (j, t) with t a multiple of p_j, and t >= r_j")
def Serves(m: Model) -> list[tuple[Id, int]]:
    return [(j, t) for j in m.Jobs for t in aligned_starts(m, j, pyo.value(m.horizon))]


@model.derived_set(dimen=2, doc="The (g, t) that could serve a request")
def Sends(m: Model) -> list[tuple[Id, int]]:
    return list(dict.fromkeys((m.page[j], t) for j, t in m.Serves))


@model.derived_set(dimen=1, doc="The t at which a transmission may start. Rows for others are implied")
def Times(m: Model) -> list[int]:
    return sorted({t for _, t in m.Sends})


model.send = pyo.Var(model.Sends, domain=pyo.NonNegativeReals, doc="How much page g is sent from t")
model.serve = pyo.Var(model.Serves, domain=pyo.NonNegativeReals, doc="The share of request j that this serves")
model.flow = pyo.Var(model.Jobs, doc="F_j, in half ticks")


@model.Expression(doc="The sum of w_j F_j, halved to return to ticks")
def cost(m: Model) -> Expression:
    return total(m.weight[j] * m.flow[j] for j in m.Jobs) / 2


model.objective = pyo.Objective(rule=whole_cost, doc="Minimise the cost")


def _on_air(m: Model, t: int) -> list[tuple[Id, int]]:
    """Returns each page's one aligned transmission that would cover t."""
    return [(g, start) for g in m.Pages if (g, start := t - t % m.page_size[g]) in m.Sends]


@model.Constraint(model.Jobs, doc="(1), first row: each request is served")
def once(m: Model, j: Id) -> Expression:
    return row(total(m.serve[slot] for slot in matching(m.Serves, j, ...)) == 1)


@model.Constraint(model.Serves, doc="A request is served only as far as its page is sent")
def needs_sending(m: Model, j: Id, t: int) -> Expression:
    return m.serve[j, t] <= m.send[m.page[j], t]


@model.Constraint(model.Times, doc="(1), second row: the transmissions that cover t sum to at most 1")
def one_at_a_time(m: Model, t: int) -> Expression:
    return total(m.send[slot] for slot in _on_air(m, t)) <= 1


@model.Constraint(model.Jobs, doc="(1), third row: the mean of j's own flow time, and its wait for a larger page")
def flow_time(m: Model, j: Id) -> Expression:
    p, r = m.size[j], 2 * m.release[j]
    own = total((t + p - r) * m.serve[j, t] for _, t in matching(m.Serves, j, ...))
    blocked = total((t + m.page_size[g] - r) * m.send[g, t] for g, t in _on_air(m, r) if m.page_size[g] > p)
    return m.flow[j] == (own + p + blocked) / 2
