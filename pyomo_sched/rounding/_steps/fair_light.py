"""Appendix B of "Fair Scheduling via Iterative Quasi-Uniform Sampling": deadlines that close the light intervals.

A job's time after its release is cut into blocks that end at r + 2^i, and sizes are rounded up to powers of two. For
each size, every light interval then asks for as many blocks as the point, times 16, has there. The paper covers
these demands within a constant of their LP by a result of Bansal and Pruhs. Here a MIP finds the cheapest cover.
"""

import numpy as np

from pyomo_sched._clock import watched
from pyomo_sched.instance._completion_profile import CompletionProfile
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.costs._costs import Costs

from .fair_intervals import Interval
from .size_classes import size_classes
from .solver_calls import Cover
from .tolerances import TINY

_BOOST = 16  # The factor on the point's shares.


def light_deadlines(
    costs: Costs, profile: CompletionProfile, threshold: Ints, light: list[Interval], cover: Cover
) -> Ints:
    """Returns the threshold's deadlines, moved later. They close every light interval if its c is at most 1/12."""
    instance = costs.instance
    deadlines = threshold.copy()
    size_class = size_classes(instance)
    for group in np.unique(size_class).tolist():
        blocks: dict[tuple[int, int], int] = {}  # Numbers the paper's rectangles B_ji, by job and power.
        rows = []
        demands = []
        for interval in watched(light):
            jobs = interval.small[size_class[interval.small] == group]
            power = np.frexp(interval.time - instance.release[jobs])[1].astype(np.int64)
            # A block that holds the threshold's deadline counts from there, since the job is kept until then anyway.
            begins = np.maximum(instance.release[jobs] + (1 << power) // 2, threshold[jobs])
            if demand := int(np.minimum(1, _BOOST * profile.levels_at(jobs, begins)).sum() + TINY):
                numbers = [blocks.setdefault(key, len(blocks)) for key in zip(jobs.tolist(), power.tolist())]
                rows.append(np.array(numbers))
                demands.append(demand)
        if rows:
            job, power = np.array(list(blocks)).T
            begin = instance.release[job] + (1 << power) // 2
            end = instance.release[job] + (1 << power)
            rise = costs(job, end) - costs(job, begin)
            chosen = cover(rise + TINY * (rise.max() or 1), rows, np.array(demands))  # No block is free.
            np.maximum.at(deadlines, job[chosen], end[chosen])
    return deadlines
