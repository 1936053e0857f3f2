"""The machine time that is open to one class of jobs.

Both papers on flow time round each class by itself, in the time that the point does not give to other classes. *Room*
is an amount of such time, and serves as the class's own clock.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._types import Floats, Ints

from .tolerances import TINY


class Space(NamedTuple):
    """Room as a piecewise-linear function of time. After the last of `times`, all time is open."""

    times: Floats
    room: Floats  # How much lies before each of the times.

    @classmethod
    def left_by(cls, instance: Instance, shares: Shares, pool: int, jobs: Ints) -> "Space":
        """Returns what downtime and the shares of all but these jobs leave open on a machine of the pool."""
        other = shares.take((shares.pool == pool) & ~np.isin(shares.job, jobs))
        times = np.unique(np.r_[0, other.stop, other.start, instance.downtime_edges, 2 * instance.horizon])
        work = other.share * instance.duration[other.job, pool] / instance.count[pool]
        taken = np.bincount(np.searchsorted(times, other.stop), work, len(times)).cumsum()
        return cls(times.astype(float), np.maximum.accumulate(instance.calendars[pool].before(times) - taken))

    def before(self, time: Floats | Ints) -> Floats:
        """Returns the room before each time."""
        return np.interp(time, self.times, self.room) + np.maximum(0, time - self.times[-1])

    def when(self, room: Floats) -> Floats:
        """Returns the latest time that has each amount of room before it."""
        return np.interp(room, self.room, self.times) + np.maximum(0, room - self.room[-1])

    def ends(self, size: Ints, release: Ints) -> Floats:
        """Returns when each job ends if all run in the order given.

        A job that just fills an open stretch ends before the forbidden time that follows it.
        """
        room = packed(1.0 * size, self.before(release)) + size
        last = np.searchsorted(self.room, room - TINY) - 1  # The last of `times` with less room before it.
        rate = np.r_[np.diff(self.room) / np.diff(self.times), 1.0]
        return self.times[last] + (room - self.room[last]) / rate[last]


def packed(volume: Floats, release: Floats) -> Floats:
    """Returns where each volume starts if all run in the order given, each as early as its release allows."""
    ahead = volume.cumsum() - volume
    return ahead + np.maximum.accumulate(release - ahead)
