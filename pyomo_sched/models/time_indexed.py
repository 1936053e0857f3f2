"""The time-indexed LP. x[j, i, t] is the share of job j that starts on machine i in slot t.

    minimise    sum of price[j, i, t] * x[j, i, t]  +  sum of penalty[j] * (1 - y[j])
    subject to  sum over i, t of x[j, i, t] = y[j]                               each job once
                idle[i, t] = idle[i, before t] + what ends at t - what starts    one job at a time
                sum over j, t of duration[j, i] * x[j, i, t] <= capacity[i]
                profit rows, and lazily their covers and clique rows
                x >= 0,  idle >= 0,  y = 1 for a job that is not optional

The flow form of "one job at a time" gives each column three nonzeros, however long the job is.
Source: Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers", section 3.1, indexed by starts.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from ..certificate.time._rows import Clique
from ..instance._types import Ints
from ..problem._parts import Id
from ..rounding._steps.tolerances import TINY
from ..separation._cliques import violated_cliques
from ..solvers._types import Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import ImpliedRows, described, grouped, levels, total
from ._parts._starts import add_starts

__all__: list[str] = []

CLIQUES_PER_JOB = 2  # In one round of separation.


def _abstract() -> CheckedModel:
    m = CheckedModel("time-indexed")
    add_starts(m)
    m.index_events = pyo.BuildAction(rule=_index_events)
    m.Events = pyo.Set(dimen=2, initialize=_events, doc="The times at which anything may start or end")
    m.idle = pyo.Var(m.Events, domain=pyo.NonNegativeReals)
    m.one_at_a_time = pyo.Constraint(m.Events, rule=_one_at_a_time)
    m.cliques = ImpliedRows(_violated_cliques, fractional=True)
    return m


def _one_at_a_time(m: Model, i: Id, t: int) -> Expression:
    before = m.idle[m._previous[i, t]] if (i, t) in m._previous else m.copies[i]
    ending, starting = (total(m.x[s] for s in group.get((i, t), ())) for group in (m._ending, m._starting))
    return m.idle[i, t] + starting == before + ending


def _index_events(m: Model) -> None:
    """Groups the columns by where and when they start and end, and links each such event to the one before it."""
    m._starting = grouped(m.Starts, lambda j, i, t: (i, t))
    m._ending = grouped(m.Starts, lambda j, i, t: (i, t + m._size[j, i]))
    m._events = grouped(sorted({*m._starting, *m._ending}, key=lambda event: event[1]), lambda i, t: i)
    m._previous = {later: event for events in m._events.values() for event, later in pairwise(events)}


def _events(m: Model) -> list[tuple[Id, int]]:
    return [event for i in m.Machines for event in m._events.get(i, ())]


def _columns(m: Model) -> Ints:
    """Returns three rows, with the job, the start and the end of each variable. They are found once."""
    number = {j: k for k, j in enumerate(m.Jobs)}
    if "_columns" not in vars(m):
        m._columns = np.array([(number[j], t, t + m._size[j, i]) for j, i, t in m.Starts], np.int64).reshape(-1, 3).T
        m._keys = list(m.Starts)
    return m._columns


def _clique_row(m: Model, clique: Clique) -> Expression:
    """Returns the row that lets the clique's job touch its slots only as far as no other job covers them all."""
    job, start, end = _columns(m)
    touches = (end > clique.first) & (start <= clique.last)
    covers = (start <= clique.first) & (end > clique.last)
    inside = np.where(job == clique.job, touches, covers)
    return described(m, clique, total(m.x[m._keys[k]] for k in np.flatnonzero(inside).tolist()) <= 1)


def _violated_cliques(m: Model) -> Iterator[Expression]:
    """Yields the violated clique rows, which hold only on a single machine."""
    if sum(m.copies[i] for i in m.Machines) == 1:
        shares = levels(m.x)
        used = shares > TINY
        job, start, end = _columns(m)[:, used]
        for clique in violated_cliques(job, start, end, shares[used], CLIQUES_PER_JOB * len(m.Jobs)):
            yield _clique_row(m, clique)
