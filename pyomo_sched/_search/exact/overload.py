"""Proves infeasibility by a window, from a release to a deadline, that holds more work than machine time.

It takes quadratic time, so on large instances it tries only some of the releases.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, REGULAR_COSTS, Scope

OVERLOAD = Scope(REGULAR_COSTS | INDEPENDENT_JOBS | ANY_PREEMPTION)
_MOST_PAIRS = 2_000_000


class Overload(NamedTuple):
    """Jobs that must all run between `start` and their last deadline, and need more slots than the machines offer."""

    start: int
    jobs: Ints  # By deadline.
    needed: int
    offered: int


def overloaded_window(instance: Instance) -> Overload | None:
    """Of the overfull windows that it finds, the one with the fewest jobs; None if it finds none."""
    tied = np.flatnonzero(~instance.optional & (instance.deadline < NEVER))
    tied = tied[np.argsort(instance.deadline[tied], kind="stable")]
    starts = np.unique(instance.release[tied])
    stride = 1 + len(starts) * len(tied) // _MOST_PAIRS
    best: Overload | None = None
    for start in starts[::stride].tolist():
        inside = tied[instance.release[tied] >= start]
        times = np.r_[start, instance.deadline[inside]]
        working_slots = np.zeros(len(times))  # Of all machines, before each of those times.
        for calendar, machines in zip(instance.calendars, instance.count.tolist()):
            working_slots += machines * calendar.before(times).astype(float)
        offered = working_slots[1:] - working_slots[0]
        needed = instance.shortest[inside].cumsum()
        overfull = np.flatnonzero(needed > offered * (1 + 1e-15))
        if len(overfull) and (best is None or overfull[0] + 1 < len(best.jobs)):
            last = overfull[0]
            best = Overload(start, inside[: last + 1], int(needed[last]), int(offered[last]))
    return best
