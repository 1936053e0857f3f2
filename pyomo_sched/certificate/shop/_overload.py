"""Proves that a shop has no schedule, by some jobs that are more work than their machines have time for.

The machines that can run any of these jobs are a *stage*, and nothing else of the shop is looked at but each job's head
and latest end. A machine works for these jobs only from the start of its first to the end of its last. Each machine has
a first job of its own, so the k-th machine to begin cannot do so before the k-th earliest head, and so for the ends.
The jobs may instead be too much for a resource, between the earliest head and the latest end.
"""

from collections.abc import Mapping
from operator import mul
from typing import NamedTuple

import numpy as np

from pyomo_sched._json_types import Json, Record
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._instance import ShopInstance

from ..time._json import read_slot, require_fields

OVERLOAD = "overload"


class Overload(NamedTuple):
    """Some jobs that are claimed to be too much work, which `is_overloaded` checks."""

    jobs: Ints  # Distinct, and none may be rejected.

    def written(self) -> Record:
        return {"kind": OVERLOAD, "jobs": self.jobs.tolist()}

    @classmethod
    def read(cls, instance: ShopInstance, record: Mapping[str, Json]) -> "Overload":
        require_fields(record, ("kind", "jobs"))
        jobs = np.array([read_slot(job) for job in record["jobs"]], np.int64)
        if not 0 < len(jobs) == len(np.unique(jobs)) or jobs.max() >= instance.jobs or instance.optional[jobs].any():
            raise ValueError("its jobs are not distinct jobs of this problem that must be done")
        return cls(jobs)


def is_overloaded(instance: ShopInstance, jobs: Ints, latest: Ints) -> bool:
    """Return whether these jobs are too much for their machines or for a resource.

    `latest` has the latest ends of all the shop's jobs.
    """
    pools = np.flatnonzero(instance.duration[jobs].any(axis=0))
    work = sum(instance.shortest[jobs].tolist())
    if work + _setups(instance, jobs, pools) > _room(instance, jobs, pools, latest):
        return True
    return _exhaust_a_resource(instance, jobs, latest)


def _exhaust_a_resource(instance: ShopInstance, jobs: Ints, latest: Ints) -> bool:
    span = max(0, int(latest[jobs].max()) - int(np.minimum(instance.ready[jobs], instance.horizon).min()))
    sizes = instance.shortest[jobs].tolist()  # Python's integers, which cannot overflow.
    return any(
        sum(map(mul, needs.tolist(), sizes)) > amount * span
        for needs, amount in zip(instance.needs[jobs].T, instance.amount.tolist())
    )


def _room(instance: ShopInstance, jobs: Ints, pools: Ints, latest: Ints) -> int:
    """Return the most working slots that the pools' machines have for these jobs, between their heads and ends."""
    machines = int(instance.count[pools].sum())
    heads = np.sort(np.minimum(instance.ready[jobs], instance.horizon))[:machines]
    ends = np.sort(latest[jobs].clip(0))[::-1][:machines]
    calendars = [instance.calendars[pool] for pool in pools.tolist()]
    if len(set(calendars)) == 1:
        return sum((calendars[0].before(ends) - calendars[0].before(heads)).clip(0).tolist())
    window = np.array([heads[0], max(heads[0], ends[0])])  # It is not known which machine begins first.
    return sum(int(np.diff(one.before(window))[0]) * int(count) for one, count in zip(calendars, instance.count[pools]))


def _setups(instance: ShopInstance, jobs: Ints, pools: Ints) -> int:
    """Return a lower bound on the setups that lie between these jobs on the pools' machines.

    Every job has at least its least setup, and one job of each family a change from another family. That change may be
    made for a job outside the set, but it still lies between two jobs of the set on one machine. A machine's first job
    may have had its setup beforehand, so the longest are left out, one for each machine.
    """
    setups = instance.setups
    if not (setups.time.any() and len(pools)):
        return 0
    each = instance.least_setup[np.ix_(jobs, pools)].min(axis=1)
    families, first = np.unique(setups.family[jobs], return_index=True)
    if len(families) > 1:
        into = setups.time[np.ix_(np.unique(setups.table[pools]), np.arange(setups.families), families)]
        into[:, families, np.arange(len(families))] = NEVER
        each[first] = into.min(axis=(0, 1))
    return sum(np.sort(each)[::-1][instance.count[pools].sum() :].tolist())
