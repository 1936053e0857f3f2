"""The LP that prices a job by its mean busy time: the default for flow time, and the papers' on long horizons.

    minimise    sum of weight[j] * work[j, i, t] * ((t + 1/2 - since[j]) / duration[j, i] + 1/2)
    subject to  sum over i, t of work[j, i, t] / duration[j, i] = y[j]
                sum over j of work[j, i, t] <= length[t]
                sum over i of work[j, i, t] <= length[t] * y[j]          linking rows, if `linked`
                profit rows, and lazily their covers

`since` is 0 for completion time and the release for flow time. An interval is priced at its first slot, and
work past a job's last interval may go to `overflow`, which no row limits. Both can only lower the value.
Sources: "Scheduling with Outliers", sections 3.1 and 4.1; "Minimizing Average Flow-time under Knapsack Constraint".
"""

import numpy as np
import pyomo.environ as pyo

from ..instance._types import Ints
from ..instance.costs._costs import Costs
from ..problem._parts import Id
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import grouped, release_of, total
from ._parts._intervals import add_work, share_on_machine, work_data, work_keys
from ._parts._names import Names, basic_data
from ._parts._selection import add_machines, add_objective, add_selection, machine_data, safe_horizon, selection_data


def abstract(name: str) -> CheckedModel:
    m = CheckedModel(name)
    add_machines(m)
    add_selection(m)
    add_work(m, _every_slot)
    m.weight = pyo.Param(m.Jobs, default=1)
    m.since = pyo.Param(m.Jobs, default=release_of)
    m.linked = pyo.Param(within=pyo.Boolean, default=True)
    m.printed = pyo.Param(within=pyo.Boolean, default=False, doc="Divide by the duration's next power of two")
    m.Cut = pyo.Set(dimen=1, doc="The jobs whose intervals are cut short")
    m.cut_at = pyo.Param(m.Cut)
    m.Links = pyo.Set(dimen=2, initialize=_links)

    m.overflow = pyo.Var(m.Cut, domain=pyo.NonNegativeReals)
    m.once = pyo.Constraint(m.Jobs, rule=_once)
    m.link = pyo.Constraint(m.Links, rule=_link)

    m.completion = pyo.Expression(m.Shown, rule=_completion)
    m.assigned = pyo.Expression(m.Shown, m.Machines, rule=share_on_machine)
    add_objective(m, _cost)
    return m


def _cost(m: Model) -> Expression:
    return total(term for j in m.Jobs for term in _busy_time(m, j, m.weight[j], m.since[j], pyo.value(m.printed)))


def _busy_time(m: Model, job: Id, weight: float, since: float, printed: bool) -> list[Expression]:
    """Returns the terms of a job's cost: its weight times the end that its mean busy time implies, from `since`."""
    release = m.release[job]

    def rate(t: int, size: int) -> float:
        """Returns the cost of one slot of work at time t."""
        divisor = 1 << (size - 1).bit_length() if printed else size
        return weight * ((max(t, release) + 0.5 - since) / divisor + 0.5)

    terms = [rate(t, m._size[j, i]) * m.work[j, i, t] for j, i, t in m._work.get(job, ())]
    if job in m.Cut:
        size = min(m._size[job, i] for i in m.Machines if (job, i) in m._size)
        terms.append(size * rate(m.cut_at[job], size) * m.overflow[job])
    return terms


def _once(m: Model, job: Id) -> Expression:
    done = total((1 / m._size[j, i]) * m.work[j, i, t] for j, i, t in m._work.get(job, ()))
    return done + (m.overflow[job] if job in m.Cut else 0) == m.selected[job]


def _link(m: Model, j: Id, t: int) -> Expression:
    return total(m.work[w] for w in m._links[j, t]) <= m.length[t] * m.selected[j]


def _links(m: Model) -> list[tuple[Id, int]]:
    """Returns the jobs and intervals that need a linking row. One that could hold the whole job needs none."""
    m._links = grouped(m.Work if pyo.value(m.linked) else (), lambda j, i, t: (j, t))
    return [(j, t) for (j, i, t), *_ in m._links.values() if m.length[t] < m._size[j, i]]


def _completion(m: Model, j: Id) -> Expression:
    step = pyo.value(m.step)
    return total(_busy_time(m, j, weight=step, since=-pyo.value(m.origin) / step, printed=False))


def _every_slot(m: Model) -> list[tuple[Id, Id, int]]:
    pairs = [(j, i) for j in m.Jobs for i in m.Machines if m.duration[j, i]]
    end = safe_horizon(m)
    return [(j, i, t) for j, i in pairs for t in range(m.release[j], end)]


def create(
    name: str,
    costs: Costs,
    at: Ints,
    last: Ints,
    *,
    cut: Ints | None = None,
    integer: bool = False,
    shown: bool = False,
    **settings: float,
) -> Model:
    """Returns the model for costs that are linear in each job's end.

    Args:
        name: The method that can round the model.
        at: The times that bound the intervals.
        last: For each job and pool, the time from which it gets no work there.
        cut: For each job, a time at which its intervals stop early. Its work after that goes to `overflow`.
        **settings: Further parameters of the model, such as `linked`.
    """
    instance = costs.instance
    names = Names(instance)
    cut = last.max(axis=1) if cut is None else at[np.minimum(np.searchsorted(at, cut), len(at) - 1)]
    cut_at = {j: t for j, t, end in zip(names.jobs, cut.tolist(), last.max(axis=1).tolist()) if t < end}
    data = {
        **basic_data(instance, names, integer=integer, shown=shown),
        **machine_data(instance, names),
        **selection_data(instance, names),
        **work_data(work_keys(instance, names, at, np.minimum(last, cut[:, None])), at),
        "weight": names.per_job(costs.terms.weight),
        "since": names.per_job(costs.terms.offset),
        "Cut": list(cut_at),
        "cut_at": cut_at,
    }
    return abstract(name).create_instance(data | settings)
