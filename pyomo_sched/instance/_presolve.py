"""Reductions that keep at least one optimal schedule, each as a `Scope` of the features for which it is valid.

Machines can be pooled because their schedules can be swapped. The reductions of time rest on another argument: moving a
job earlier costs nothing and hinders no other job. The text under each scope says how that applies.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..problem._features import (
    ANY_PREEMPTION,
    DETAILS,
    FURTHER_RULES,
    INDEPENDENT_JOBS,
    LINKS,
    MACHINES,
    REGULAR_COSTS,
    SELECTION,
    SEQUENCED_SHOP,
    SHOP_DETAILS,
    Feature,
    Scope,
)
from ._types import NEVER, Ints

if TYPE_CHECKING:
    from ._instance import Instance

_DOWNTIME = -1  # In `busy_until`, the job of a stretch of downtime.
_LEFT_SHIFTABLE = REGULAR_COSTS | INDEPENDENT_JOBS | DETAILS | Feature.PREEMPTION | Feature.PAGES

POOLING = Scope(_LEFT_SHIFTABLE | Feature.MIGRATION)
"""Machines with the same durations, charges and downtime, and no capacity, can swap their schedules."""

COMMON_DIVISOR = Scope(_LEFT_SHIFTABLE)
"""Some optimum starts every piece at a release, at the end of downtime or as another ends."""

SHOP_POOLING = Scope(SEQUENCED_SHOP | LINKS | DETAILS | SHOP_DETAILS)
"""In a shop, machines can swap their schedules if they also have the same shifts, setups and first family."""

FURTHER_POOLING = Scope((SHOP_POOLING.handles | FURTHER_RULES) & ~Feature.SETUPS)
"""So they can under further rules, but with setups the models of those rules have to tell machines apart."""

SHOP_DIVISOR = Scope(SHOP_POOLING.handles & ~Feature.FALLING_COSTS)
"""The serial generator makes an optimum from its order, and only adds durations, setups and lags to the given times."""

NO_USE_IN_PAUSING = Scope(_LEFT_SHIFTABLE)
"""With no later release and no downtime, running a machine's jobs in order of their ends delays none."""

BALANCED_POOLS = Scope(_LEFT_SHIFTABLE | Feature.MIGRATION)
"""A job that waits past the last event while a machine of its pool has finished could run there instead."""

FASTEST_MACHINES = Scope(_LEFT_SHIFTABLE & ~Feature.CAPACITIES | Feature.MIGRATION)
"""The last jobs could run one after another, each on its fastest machine, if that changes no charge."""

BUSY_PERIODS = Scope(_LEFT_SHIFTABLE, needs=Feature.PREEMPTION)
"""With preemption and no migration, nothing need outlast its busy period."""

ONLY_LOADS = Scope(
    MACHINES | SELECTION | ANY_PREEMPTION | Feature.RELEASES | Feature.DOWNTIME, needs=Feature.ASSIGNMENT
)
"""Without deadlines, an assignment's cost and feasibility do not depend on when its jobs run."""


def latest_ends(instance: Instance) -> Ints:
    """Return `Instance.latest`: the least of the limits that the reductions set, and 0 where a job cannot run."""
    features, duration = instance.features, instance.duration
    can_run = duration > 0
    latest = np.full(duration.shape, instance.horizon)
    if BALANCED_POOLS.covers(features):
        # A job starts by the time that its pool's machines could have shared all other work.
        sharers = 1 if instance.migrating and instance.pools > 1 else instance.count
        work = instance.shortest.sum() if instance.migrating else duration.sum(axis=0)
        latest = instance.last_event + (work - duration) // sharers + duration
    dearest = np.where(can_run, instance.charge, 0).max(axis=1, keepdims=True)
    charges_differ = (can_run & (instance.charge < dearest)).any()
    if FASTEST_MACHINES.covers(features) and not charges_differ:
        latest = np.minimum(latest, instance.last_event + instance.shortest.sum())
    if BUSY_PERIODS.covers(features):
        latest = np.minimum(latest, busy_until(instance)[:, None])
    if instance.migrating:  # A job may end in any of its pools, so all get the same limit.
        latest = np.repeat(np.where(can_run, latest, 0).max(axis=1, keepdims=True), instance.pools, axis=1)
    return np.where(instance.earliest <= NEVER, np.minimum(latest, instance.deadline[:, None]), 0)


def busy_until(instance: Instance) -> Ints:
    """Return when each job's busy period ends, were one machine to run every job and sit out all downtime."""
    arrivals = list(zip(instance.release.tolist(), instance.duration.max(axis=1).tolist(), range(instance.jobs)))
    arrivals += [(start, end - start, _DOWNTIME) for calendar in instance.calendars for start, end in calendar.down]
    ends = np.zeros(instance.jobs, np.int64)
    period: list[int] = []  # The jobs of the busy period that has not yet ended.
    now = 0
    for release, duration, job in sorted(arrivals):
        if release >= now:
            ends[period] = now
            period = []
            now = release
        now += duration
        if job != _DOWNTIME:
            period.append(job)
    ends[period] = now
    return ends


def only_loads_matter(instance: Instance) -> bool:
    """Return whether a schedule's cost and validity depend only on which machine each job has."""
    return ONLY_LOADS.covers(instance.features)
