"""Rounds an assignment by bins and a matching, after Shmoys and Tardos (Math. Programming 62, 1993).

Each machine's shares are poured into bins of size 1, the largest jobs first. The point is then a fractional matching of
jobs to bins, so some whole matching costs no more. The job that a bin gets is no larger than any in the bin before it,
so a machine's load grows by at most its largest job.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import check_time
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Flags, Floats, Ints, spans

from .tolerances import TINY, UNUSED

REJECTED = -1  # In place of a pool or a machine.


def pour(group: Ints, mass: Floats) -> tuple[Ints, Ints]:
    """Pours each group's entries, in the order given, into bins of size 1.

    Returns:
        The entry and the bin of each pair that overlaps. The bins are numbered through all groups.
    """
    entries = [np.zeros(0, np.int64)]
    bins = [np.zeros(0, np.int64)]
    bins_before = 0
    for name in np.unique(group):
        own = np.flatnonzero(group == name)
        filled = np.r_[0, mass[own].cumsum()]
        last_bin = np.maximum(0, np.ceil(filled[1:] - TINY) - 1).astype(np.int64)
        first_bin = np.minimum(np.floor(filled[:-1] + TINY).astype(np.int64), last_bin)
        touched = last_bin - first_bin + 1
        entries.append(np.repeat(own, touched))
        bins.append(bins_before + spans(first_bin, touched))
        bins_before += int(last_bin[-1]) + 1
    return np.concatenate(entries), np.concatenate(bins)


def match(job: Ints, bin_: Ints, cost: Floats) -> Ints:
    """Returns the edges of a matching that is as large as any, and the cheapest of those. Arguments are per edge."""
    from scipy.optimize import linear_sum_assignment

    if not len(job):
        return job
    cost_of_no_edge = 2 * np.abs(cost).sum() + 1  # More than any two matchings differ by.
    table = np.full((job.max() + 1, bin_.max() + 1), cost_of_no_edge)
    edge = np.full(table.shape, -1)
    for k in np.argsort(-cost, kind="stable").tolist():  # Of parallel edges, the cheapest is written last.
        table[job[k], bin_[k]] = cost[k]
        edge[job[k], bin_[k]] = k
    chosen = edge[linear_sum_assignment(table)]
    return chosen[chosen >= 0]


class Assignment(NamedTuple):
    pool: Ints  # Each job's, or `REJECTED`.
    added: list[int]  # The jobs that the repair took back from the virtual machine.


def assignment(instance: Instance, share: Floats, allowed: Flags) -> Assignment:
    """Rounds `share`, a table of jobs by pools, as in Theorem 2.1 of "Scheduling with Outliers".

    Rejection is one more, virtual machine, on which a job's size is its profit. The matching costs no more than the LP
    and loads each machine to at most twice its capacity. With one target, one repair step then meets it, at one more
    job's cost and load. The paper repairs on the fastest machine; only the cheapest keeps its guarantee.
    """
    pool = _matched(instance, share, allowed)
    added = []
    while (short := instance.profit[pool >= 0].sum(axis=0) < instance.need).any():
        check_time()
        can_be_added = (pool < 0) & allowed.any(axis=1)
        gain = (instance.profit / instance.need)[:, short].sum(axis=1) * can_be_added
        if not gain.any():
            break
        job = int(gain.argmax())
        added.append(job)
        pool[job] = np.where(allowed[job], instance.charge[job], np.inf).argmin()
    return Assignment(pool, added)


def _matched(instance: Instance, share: Floats, allowed: Flags) -> Ints:
    """Returns each job's pool in the cheapest matching. A *place* is a pool, or the virtual machine after them."""
    by_place = np.c_[share, 1 - share.sum(axis=1)] * allowed.any(axis=1, keepdims=True)
    size = np.c_[instance.duration, (instance.profit / instance.need).sum(axis=1)]
    cost = np.c_[instance.charge, instance.penalty]
    job, place = np.nonzero(by_place > UNUSED)
    largest_first = np.argsort(-size[job, place], kind="stable")
    job, place = job[largest_first], place[largest_first]
    entry, bin_ = pour(place, by_place[job, place])
    chosen = entry[match(job[entry], bin_, cost[job[entry], place[entry]])]
    pool = np.full(instance.jobs, REJECTED)
    pool[job[chosen]] = np.where(place[chosen] < instance.pools, place[chosen], REJECTED)
    return pool
