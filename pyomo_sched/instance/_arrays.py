"""An instance as one tuple of arrays, which is what kernels can take."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ._instance import Instance
from ._types import NEVER, Flags, Floats, Ints

# The modes in which kernels place a job.
UNBROKEN = 0  # It runs in one piece.
RESUMABLE = 1  # It may pause, but stays on its machine.
MIGRATING = 2  # It may pause and change machines.

# Segments times machines. Past this the table for migration would be too large, so jobs stay on their machines.
_MOST_LEVELS = 20_000_000


class InstanceArrays(NamedTuple):
    """What kernels need of a plain instance. Fields without a comment are those of `Instance`."""

    mode: int  # UNBROKEN, RESUMABLE or MIGRATING.
    duration: Ints
    charge: Floats
    release: Ints
    deadline: Ints
    optional: Flags
    penalty: Floats
    profit: Ints
    need: Ints
    pool_of: Ints
    capacity: Ints
    down_first: Ints  # Pool i's windows are down_first[i]:down_first[i + 1].
    down: Ints  # A row for each window of downtime: its start and its end.
    cuts: Ints  # With preemption, releases and the edges of downtime cut time into *segments*. The last cut is NEVER.
    segment: Ints  # The segment that each job's release opens.
    closed: Flags  # Pools by segments: whether the pool is down.


_cache: WeakKeyDictionary[Instance, InstanceArrays] = WeakKeyDictionary()


def arrays_of(instance: Instance) -> InstanceArrays:
    """Return the instance's arrays, which are built once and then shared."""
    if instance not in _cache:
        _cache[instance] = _arrays(instance)
    return _cache[instance]


def _arrays(instance: Instance) -> InstanceArrays:
    downtime = [calendar.down for calendar in instance.calendars]
    down = np.array([window for windows in downtime for window in windows], np.int64).reshape(-1, 2)
    cuts = np.unique(np.r_[0, instance.release, down.ravel(), NEVER] if instance.preemptive else [0, NEVER])
    mode = RESUMABLE if instance.preemptive else UNBROKEN
    if instance.migrating and len(cuts) * instance.machines <= _MOST_LEVELS:
        mode = MIGRATING
    return InstanceArrays(
        mode=mode,
        duration=instance.duration,
        charge=instance.charge,
        release=instance.release,
        deadline=instance.deadline,
        optional=instance.optional,
        penalty=instance.penalty,
        profit=instance.profit,
        need=instance.need,
        pool_of=instance.pool_of,
        capacity=instance.capacity,
        down_first=np.cumsum([0, *map(len, downtime)]),
        down=down,
        cuts=cuts,
        segment=np.searchsorted(cuts, instance.release),
        closed=instance.closed(cuts),
    )
