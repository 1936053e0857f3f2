"""A shop's *orders*, which are its connected groups of linked jobs, and the machines that each job can use.

An order is meant here as a customer's order. Its jobs are its *steps*.
"""

from typing import NamedTuple

import numpy as np

from .._types import Flags, Ints, spans
from ._instance import ShopInstance

MOST_OPTIONS = 5_000_000  # Pairs of a job and a machine that can run it, for the searches that list them.
# Links are the rule if there are so many for each job, and at least this share of the jobs waits for another.
_LINKS_PER_JOB = 0.4
_WAITING_SHARE = 0.2


class Orders(NamedTuple):
    """Order k has the steps job[first[k]:first[k + 1]], each after those that it waits for."""

    first: Ints
    job: Ints

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.first) - 1

    @property
    def of_step(self) -> Ints:
        """The order of each entry of `job`."""
        return np.repeat(np.arange(self.count), np.diff(self.first))


class Options(NamedTuple):
    """Job j can run on machine[first[j]:first[j + 1]], for `size` slots on each."""

    first: Ints
    machine: Ints
    size: Ints


def orders_of(instance: ShopInstance, done: Flags) -> Orders:
    """Return the orders of the jobs that are `done`, which must include all jobs that those wait for."""
    precedences = instance.precedences
    binds = done[precedences.after]
    before, after = precedences.before[binds], precedences.after[binds]
    leader = np.arange(instance.jobs)  # Per job: the lowest job that it is known to be connected with.
    while (leader[before] != leader[after]).any():  # Each pass joins neighbouring groups, and so halves their number.
        low, high = np.minimum(leader[before], leader[after]), np.maximum(leader[before], leader[after])
        np.minimum.at(leader, high, low)
        while (leader[leader] != leader).any():
            leader = leader[leader]
    job = np.flatnonzero(done)
    job = job[np.lexsort((instance.depth[job], leader[job]))]
    return Orders(np.r_[np.flatnonzero(np.diff(leader[job], prepend=-1)), len(job)], job)


def count_options(instance: ShopInstance) -> int:
    """Return the number of pairs of a job and a machine that can run it."""
    return int((instance.duration > 0).sum(axis=0) @ instance.count)


def options_of(instance: ShopInstance, jobs: Ints) -> Options:
    """Return the machines of these jobs. In the result, a job goes by its place in `jobs`."""
    place, pool = np.nonzero(instance.duration[jobs])
    copies = instance.count[pool]
    by_pool = np.argsort(instance.pool_of, kind="stable")
    first_of_pool = instance.count.cumsum() - instance.count
    return Options(
        first=np.searchsorted(np.repeat(place, copies), np.arange(len(jobs) + 1)),
        machine=by_pool[spans(first_of_pool[pool], copies)],
        size=np.repeat(instance.duration[jobs[place], pool], copies),
    )


def has_several_steps(instance: ShopInstance) -> bool:
    """Return whether links are the rule, as they are if each order has two steps, and not the exception."""
    after = instance.precedences.after
    is_linked = len(after) >= _LINKS_PER_JOB * instance.jobs
    return is_linked and int(np.count_nonzero(np.bincount(after))) >= _WAITING_SHARE * instance.jobs
