"""Turns a point of the aligned LP into solutions: on the paper's faster machines, and at normal speed.

The steps are in `aligned`. This file chooses those that the objective needs, and how much FIT must shrink the jobs.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._alignment import Aligned, Slots
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._timing import list_schedule
from pyomo_sched.instance._types import Floats
from pyomo_sched.instance.costs._costs import Costs

from . import aligned
from .tolerances import UNUSED

# A job's shrunken size in half slots is over a quarter of its duration, so shrinking it by s takes a speed of 4s.
SPEED_PER_SHRINK = 4
_SHRINK = 3  # Speed 12, for weighted flow time and total tardiness.
_SHRINK_FOR_WEIGHTED_TARDINESS = 4  # Speed 16.
_SHRINK_FOR_LATE_JOBS = 5  # Speed 20.

_MOST_ALPHA_RANGES = 400
_INSIDE_A_RANGE = 16  # An alpha this far above a range's low end is clear of the error in rounding the masses.
_MOST_ORDERS_AT_NORMAL_SPEED = 40


def pseudo_schedules(jobs: Aligned, slots: Slots, shares: list[Floats]) -> Iterator[list[dict[int, int]]]:
    """Yields, for each offset alpha that is tried, one pseudo-schedule per set of shares.

    A second set of shares holds the tardy jobs of `split_by_lateness`. The widest ranges of alpha come first, and each
    is tried near its low end and in its middle.
    """
    heaviest_first = -jobs.weight
    rules = [
        (jobs.release, jobs.due if jobs.kind == "tardiness" else heaviest_first),
        (jobs.tardy_from, heaviest_first),
    ]
    axes_by_set = [
        aligned.canonical(jobs, slots, aligned.whole_masses(slots.job, share), ready, priority)
        for share, (ready, priority) in zip(shares, rules)
    ]
    all_axes = [axis for axes in axes_by_set for axis in axes]
    widest_first = sorted(aligned.alphas(all_axes), key=lambda ends: ends[0] - ends[1])
    for low, high in widest_first[:_MOST_ALPHA_RANGES]:
        for alpha in (low + min(_INSIDE_A_RANGE, (high - low) // 2), (low + high) // 2):
            yield [aligned.pseudo_schedule(axes, alpha) for axes in axes_by_set]


class Fitted(NamedTuple):
    """A pseudo-schedule that FIT has placed. Each list has a dict by job for each machine."""

    slots: list[dict[int, int]]  # The starts in the pseudo-schedule.
    starts: list[dict[int, int]]  # The starts that FIT gives, times its shrink factor.


def fitted(jobs: Aligned, slots: Slots, share: Floats) -> tuple[int, list[Fitted]]:
    """Returns the objective's shrink factor, and a candidate for each pseudo-schedule that FIT can place."""
    pseudo: Iterable[list[dict[int, int]]]
    if jobs.kind == "late-jobs":
        shrink = _SHRINK_FOR_LATE_JOBS
        pseudo = [[_most_on_time(jobs, slots, share)]]
    elif jobs.kind == "tardiness" and len(np.unique(jobs.weight[jobs.weight > 0])) > 1:
        shrink = _SHRINK_FOR_WEIGHTED_TARDINESS
        pseudo = pseudo_schedules(jobs, slots, list(aligned.split_by_lateness(jobs, slots, share)))
    else:
        shrink = _SHRINK
        pseudo = pseudo_schedules(jobs, slots, [share])
    candidates = []
    for machines in pseudo:
        used = [slot for slot in machines if slot]
        starts = [aligned.fit(jobs.size, jobs.release, slot, shrink) for slot in used]
        if None not in starts:
            candidates.append(Fitted(used, [own for own in starts if own is not None]))
    return shrink, candidates


def _most_on_time(jobs: Aligned, slots: Slots, share: Floats) -> dict[int, int]:
    """Returns a pseudo-schedule with as many jobs on time as the matching finds.

    In the LP's polynomial form a column stands for all the starts in a long stretch. The columns of one class and
    stretch are therefore first spread over those starts, in proportion to their shares.
    """
    order = np.lexsort((slots.start, jobs.size[slots.job]))
    job = slots.job[order]
    start = slots.start[order]
    share = share[order]
    size = jobs.size[job]
    start_count = slots.length[order] // size

    begins_group = np.r_[True, (start[1:] != start[:-1]) | (size[1:] != size[:-1])][: len(job)]
    first_of_group = np.flatnonzero(begins_group)
    group = np.searchsorted(first_of_group, np.arange(len(job)), "right") - 1
    ahead = share.cumsum() - share
    part_ahead = (ahead - ahead[first_of_group][group]) / np.maximum(np.bincount(group, share)[group], UNUSED)
    start = start + np.minimum(part_ahead * start_count, start_count - 1).astype(np.int64) * size
    return aligned.bucket_matching(jobs.size, job, start, share, cost=1.0 * start)


def fast_plan(instance: Instance, machines: list[dict[int, int]], speed: int) -> Solution:
    """Returns the solution with the starts that FIT gave on each machine. Jobs that it was not given go last.

    Its times count `speed` parts to the slot, so each job takes as many of those as it would normally take slots.
    """
    sizes = instance.shortest.tolist()
    pieces = [
        (job, machine, 2 * start, 2 * start + sizes[job])
        for machine, starts in enumerate(machines)
        for job, start in starts.items()
    ]
    now = max((end for _, _, _, end in pieces), default=0)
    placed = [job for starts in machines for job in starts]
    for job in np.setdiff1d(np.arange(instance.jobs), placed).tolist():
        start = max(now, speed * int(instance.release[job]))
        now = start + sizes[job]
        pieces.append((job, 0, start, now))
    return Solution.of(pieces)


def at_normal_speed(costs: Costs, jobs: Aligned, slots: Slots, share: Floats) -> Iterator[Solution]:
    """Yields solutions that run the jobs in the orders of FIT's schedules. They come with no guarantee."""
    shrink, candidates = fitted(jobs, slots, share)
    plans = [candidate.starts for candidate in candidates[:_MOST_ORDERS_AT_NORMAL_SPEED]]
    for machines in plans or [[]]:
        fast = fast_plan(costs.instance, machines, SPEED_PER_SHRINK * shrink)
        yield list_schedule(costs, fast.job[np.argsort(fast.start, kind="stable")])


def fast_value(costs: Costs, solution: Solution, parts: int) -> float:
    """Returns the value of a solution whose times count `parts` to the slot."""
    overrun = np.maximum(0, solution.end / parts - costs.terms.offset[solution.job])  # Flow time, or tardiness.
    charged = overrun > 0 if costs.instance.facts.kind == "late-jobs" else overrun
    return float(costs.terms.weight[solution.job] @ charged)
