"""The time-indexed model with preemption. alive[j, h, t] says that job j, at home h, is not done when t begins.

A job's *home* is its machine, or anywhere if it may migrate. A *stay* is a job, a home and an interval.

    minimise    sum of rise[j, h, t] * alive[j, h, t]  +  penalties
    subject to  sum over h of alive[j, h, first] = y[j]
                alive[j, h, t] <= alive[j, h, before t]
                sum over t of work[j, i, t] = duration * alive[j, h, first]      over the machines i of home h
                sum of work[j, i, t] <= length[t] * alive[j, h, t]               over the same machines
                sum over j of work[j, i, t] <= length[t],  capacities,  profit rows

`rise` is what the job's cost gains if it lasts into the interval. With intervals of one slot and whole
variables the model is exact.
"""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from ..instance._types import Ints
from ..instance.costs._costs import Costs
from ..problem._parts import Id
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import grouped, row, share, total
from ._parts._intervals import add_work, share_on_machine, work_data, work_keys
from ._parts._names import Names, basic_data
from ._parts._selection import (
    add_largest_terms,
    add_machines,
    add_objective,
    add_selection,
    machine_data,
    selection_data,
)

_ANYWHERE = "*"


def abstract() -> CheckedModel:
    m = CheckedModel("time-indexed with preemption")
    add_machines(m)
    add_selection(m)
    add_work(m)
    m.migrating = pyo.Param(within=pyo.Boolean, default=False)
    m.Stays = pyo.Set(dimen=3)
    m.rise = pyo.Param(m.Stays)
    m.index_stays = pyo.BuildAction(rule=_index_stays)
    m.Homes = pyo.Set(dimen=2, initialize=_homes)

    m.alive = pyo.Var(m.Stays, domain=share)
    m.once = pyo.Constraint(m.Jobs, rule=_once)
    m.stays_done = pyo.Constraint(m.Stays, rule=_stays_done)
    m.enough = pyo.Constraint(m.Homes, rule=_enough)
    m.while_alive = pyo.Constraint(m.Stays, rule=_while_alive)

    m.completion = pyo.Expression(m.Shown, rule=_completion)
    m.assigned = pyo.Expression(m.Shown, m.Machines, rule=share_on_machine)
    add_objective(m, _cost)
    return m


def _homes(m: Model) -> list[tuple[Id, Id]]:
    return list(m._stays)


def _cost(m: Model) -> Expression:
    return total(m.rise[s] * m.alive[s] for s in m.Stays)


def _once(m: Model, j: Id) -> Expression:
    return total(m.alive[m._stays[home][0]] for home in m._homes.get(j, ())) == m.selected[j]


def _stays_done(m: Model, j: Id, h: Id, t: int) -> Expression:
    if (j, h, t) not in m._previous:
        return pyo.Constraint.Skip
    now = m.alive[j, h, t]
    before = m.alive[m._previous[j, h, t]]
    cannot_have_ended = t < m.release[j] + m._duration[j, h]
    return now == before if cannot_have_ended else now <= before


def _enough(m: Model, j: Id, h: Id) -> Expression:
    done = total(m.work[w] for stay in m._stays[j, h] for w in m._during[stay])
    return done == m._duration[j, h] * m.alive[m._stays[j, h][0]]


def _while_alive(m: Model, j: Id, h: Id, t: int) -> Expression:
    return row(total(m.work[w] for w in m._during[j, h, t]) <= min(m.length[t], m._duration[j, h]) * m.alive[j, h, t])


def _completion(m: Model, j: Id) -> Expression:
    origin = pyo.value(m.origin)
    step = pyo.value(m.step)
    terms = []
    for home in m._homes.get(j, ()):
        ends = [origin + step * (t + m.length[t]) for _, _, t in m._stays[home]]
        terms += [(end - before) * m.alive[stay] for stay, end, before in zip(m._stays[home], ends, [0, *ends])]
    return total(terms)


def _index_stays(m: Model) -> None:
    anywhere = pyo.value(m.migrating)
    m._during = grouped(m.Work, lambda j, i, t: (j, _ANYWHERE if anywhere else i, t))
    m._duration = {(j, _ANYWHERE if anywhere else i): size for (j, i), size in m._size.items()}
    m._stays = grouped(m.Stays, lambda j, h, t: (j, h))
    m._homes = grouped(m._stays, lambda j, h: j)
    m._previous = {later: stay for stays in m._stays.values() for stay, later in pairwise(stays)}


def create(
    costs: Costs, at: Ints, last: Ints, *, integer: bool = False, shown: bool = False, bottleneck: bool = False
) -> Model:
    """Returns the model on the intervals between the times `at`, up to `last` for each job and pool."""
    instance = costs.instance
    names = Names(instance)
    work = work_keys(instance, names, at, last)
    job, pool, time = names.numbers(work)
    job, home, time = np.unique([job, np.zeros_like(pool) if instance.migrating else pool, time], axis=1)
    stays = [(j, _ANYWHERE if instance.migrating else i, t) for j, i, t in names.keys(job, home, time)]

    # A stay is charged the cost of the earliest end that it allows, less what the stay before it was charged.
    size = instance.shortest[job] if instance.migrating else instance.duration[job, home]
    cost = costs(job, np.maximum(time + 1, instance.release[job] + size)) + instance.charge[job, home]
    follows_a_stay = np.r_[False, (job[1:] == job[:-1]) & (home[1:] == home[:-1])][: len(job)]
    rise = cost - follows_a_stay * np.roll(cost, 1)
    data = {
        **basic_data(instance, names, integer=integer, shown=shown),
        **machine_data(instance, names),
        **selection_data(instance, names),
        **work_data(work, at),
        "Stays": stays,
        "rise": dict(zip(stays, rise.tolist())),
        "migrating": instance.migrating,
        "bottleneck": bottleneck,
    }
    model = abstract().create_instance(data)
    add_largest_terms(model, costs)
    return model
