"""Deadlines on identical machines with migration and no releases: whether they can be met, and how.

By the maximum-flow theorem, deadlines can be met exactly when, at 0 and at each deadline a, the work that
cannot wait until after a fits on the machines before it.
"""

import numpy as np

from ._instance import Instance, Solution
from ._types import Ints

_NO_ROOM = 2**62  # It is above any room, so that a machine without enough is never the least.


def slack(instance: Instance, deadlines: Ints, cuts: Ints) -> Ints:
    """Return, at each cut, the machine time before it less the work that has to be done before it."""

    def ramp(corners: Ints) -> Ints:
        """Return, at each cut, the sum of max(0, cut - corner) over the corners."""
        corners = np.sort(corners)
        count = np.searchsorted(corners, cuts)
        return count * cuts - np.r_[0, corners.cumsum()][count]

    return instance.machines * cuts - ramp(deadlines - instance.shortest) + ramp(deadlines)


def can_meet(instance: Instance, deadlines: Ints) -> bool:
    """Return whether all jobs can meet these deadlines. None may be below its job's size."""
    return bool((slack(instance, deadlines, np.r_[0, deadlines]) >= 0).all())


def wrap_around(instance: Instance, deadlines: Ints) -> Solution:
    """Return a solution that meets the deadlines, which must be possible, and splits each job at most once.

    In order of deadline, a job fills up the emptiest machine that is too full for it, and wraps its rest onto the
    fullest machine that is not (Sahni, Operations Res. 27, 1979).
    """
    level = np.zeros(instance.machines, np.int64)  # When each machine is free.
    pieces = []
    for job in np.argsort(deadlines, kind="stable").tolist():
        deadline, size = int(deadlines[job]), int(instance.shortest[job])
        room = deadline - level
        roomy = int(np.where(room >= size, room, _NO_ROOM).argmin())
        tight = int(np.where(room < size, room, 0).argmax())
        if 0 < room[tight] < size:
            pieces.append((job, tight, level[tight], deadline))
            size -= room[tight]
            level[tight] = deadline
        pieces.append((job, roomy, level[roomy], level[roomy] + size))
        level[roomy] += size
    return Solution.of(pieces)
