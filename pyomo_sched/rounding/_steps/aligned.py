"""The roundings of Bansal et al., "Non-Preemptive Min-Sum Scheduling with Resource Augmentation", in whole numbers.

Sizes are shrunk to powers of two, and times count half slots, as in `instance/_alignment.py`. A *class* is the jobs of
one shrunken size. The shares that the point gives a class, laid end to end in order of time, make its *mass axis*, on
which each job has the same mass, `WHOLE`. The rounding has three steps:

1. `canonical` hands each class's mass to its jobs anew, by priority.
2. `pseudo_schedule` samples each axis at an offset alpha, and then at every further `WHOLE`. The canonical form makes
   that hit each job once (Lemma 6). Jobs of one class do not overlap, but jobs of different classes may.
3. `fit` removes those overlaps by running all jobs faster (Lemma 8).

For late jobs and for broadcast, `bucket_matching` replaces the first two steps.
"""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._alignment import Aligned, Slots
from pyomo_sched.instance._types import Floats, Ints

from .bins import match, pour
from .tolerances import UNUSED

WHOLE = 720_720 * 16  # One job's mass. Simple fractions are exact in it, and a solver's noise is not seen.


class Axis(NamedTuple):
    """A class's mass in canonical form. The axis is cut twice: into stretches of time, and into pieces of jobs."""

    size: int  # The class's shrunken size.
    starts: list[int]  # When each stretch begins.
    lengths: list[int]  # How long each stretch is. Only the LP's polynomial form has any longer than `size`.
    ends: list[int]  # The mass up to the end of each stretch.
    owners: list[int]  # The job of each piece.
    cuts: list[int]  # The mass up to the end of each piece.

    def owner(self, position: int) -> int:
        """Returns the job that holds a position on the axis."""
        return self.owners[bisect_right(self.cuts, position)]

    def slot(self, position: int) -> int:
        """Returns the aligned start at a position on the axis. A stretch's mass is spread evenly over its starts."""
        stretch = bisect_right(self.ends, position)
        before = self.ends[stretch - 1] if stretch else 0
        start_count = self.lengths[stretch] // self.size
        passed = (position - before) * start_count // (self.ends[stretch] - before)
        return self.starts[stretch] + passed * self.size


def whole_masses(job: Ints, share: Floats) -> Ints:
    """Scales the columns' shares to whole masses that add up to exactly `WHOLE` for each job that has any."""
    totals = np.bincount(job, share)
    mass = np.rint(share / np.maximum(totals[job], 1e-300) * WHOLE).astype(np.int64)
    # Each job's largest column makes up what the rounding has lost or gained.
    order = np.lexsort((mass, job))
    largest = order[np.diff(job[order], append=-1) != 0]
    missing = WHOLE - np.bincount(job, mass)[job[largest]].astype(np.int64)
    mass[largest] += np.where(totals[job[largest]] > 0, missing, 0)
    return mass


def canonical(jobs: Aligned, slots: Slots, mass: Ints, ready: Ints, priority: Floats) -> list[Axis]:
    """Returns each class's axis in canonical form.

    The class keeps its mass in each stretch of time. That mass goes to the job with the least `priority` among those
    that are `ready` by then and still lack some.
    """
    axes = []
    for size in np.unique(jobs.size[slots.job[mass > 0]]).tolist():
        own = (mass > 0) & (jobs.size[slots.job] == size)
        (starts, lengths), stretch = np.unique([slots.start[own], slots.length[own]], axis=1, return_inverse=True)
        ends = list(accumulate(np.bincount(stretch.ravel(), mass[own]).astype(np.int64).tolist()))
        mass_before = [0, *ends]
        arrival = {job: mass_before[bisect_left(starts, ready[job])] for job in np.unique(slots.job[own]).tolist()}
        owners, cuts = _serve_by_priority(arrival, priority, jobs.release)
        axes.append(Axis(size, starts.tolist(), lengths.tolist(), ends, owners, cuts))
    return axes


class _Waiting(NamedTuple):
    """A job that still lacks mass. The order of the fields is the order in which jobs are served."""

    priority: float
    release: int
    job: int
    lacking: int


def _serve_by_priority(arrival: dict[int, int], priority: Floats, release: Ints) -> tuple[list[int], list[int]]:
    """Schedules the jobs on the mass axis with preemption, and returns the `owners` and `cuts` of an `Axis`.

    `arrival` has the position at which each job becomes ready.
    """
    to_come = sorted(arrival, key=lambda job: (arrival[job], job), reverse=True)
    waiting: list[_Waiting] = []
    owners = []
    cuts = []
    position = 0
    while to_come or waiting:
        while to_come and (arrival[to_come[-1]] <= position or not waiting):
            job = to_come.pop()
            heapq.heappush(waiting, _Waiting(priority[job], int(release[job]), job, WHOLE))
        first = heapq.heappop(waiting)
        taken = min(first.lacking, arrival[to_come[-1]] - position) if to_come else first.lacking
        position += taken
        owners.append(first.job)
        cuts.append(position)
        if first.lacking > taken:
            heapq.heappush(waiting, first._replace(lacking=first.lacking - taken))
    return owners, cuts


def pseudo_schedule(axes: list[Axis], alpha: int) -> dict[int, int]:
    """Returns each job's aligned start: where its class's axis has it at `alpha` plus a whole number of jobs."""
    return {
        axis.owner(position): axis.slot(position) for axis in axes for position in range(alpha, axis.ends[-1], WHOLE)
    }


def alphas(axes: list[Axis]) -> Iterator[tuple[int, int]]:
    """Yields the ranges of alpha within which every job stays in one piece and one stretch."""
    return pairwise(sorted({0, WHOLE, *(end % WHOLE for axis in axes for end in (*axis.ends, *axis.cuts))}))


def fit(size: Ints, release: Ints, slot: dict[int, int], shrink: int) -> dict[int, int] | None:
    """Runs the paper's FIT on the pseudo-schedule `slot`, with every job shortened to its size over `shrink`.

    A *root* is a job whose slot lies in no larger job's. Within a root's slot, the jobs that were released before it
    opens go first, then the root, and the others are packed against its end.

    Returns:
        Each job's start times `shrink`, which keeps it whole. None if the jobs do not fit.
    """
    order = sorted(slot, key=lambda j: (slot[j], -size[j]))
    starts = {}
    place = 0
    while place < len(order):
        root = order[place]
        opens = slot[root]
        closes = opens + int(size[root])
        next_root = bisect_left(order, closes, place, key=slot.__getitem__)
        inside = order[place + 1 : next_root]
        early = sorted((j for j in inside if release[j] < opens), key=lambda j: (slot[j] + size[j], size[j]))
        late = [j for j in inside if release[j] >= opens]

        now = opens * shrink
        for job in (*early, root):
            starts[job] = now
            now += int(size[job])
        now = max(now, closes * shrink - sum(int(size[j]) for j in late))
        for job in late:
            starts[job] = now
            now += int(size[job])
        if now > closes * shrink or any(starts[j] < release[j] * shrink for j in late):
            return None
        place = next_root
    return starts


def split_by_lateness(jobs: Aligned, slots: Slots, share: Floats) -> tuple[Floats, Floats]:
    """Splits a point for weighted tardiness into one of punctual jobs and one of tardy jobs, as in section 3.1.

    A job is punctual if over half of it is on time. It then keeps only those shares, and otherwise only its tardy ones.
    """
    on_time = slots.start < jobs.tardy_from[slots.job]
    punctual = (np.bincount(slots.job, share * on_time, len(jobs.size)) > 0.5)[slots.job]
    return share * (on_time & punctual), share * (~on_time & ~punctual)


def bucket_matching(size: Ints, job: Ints, start: Ints, share: Floats, cost: Floats) -> dict[int, int]:
    """Returns a pseudo-schedule of as many jobs as can be, and the cheapest of those.

    Each class's axis is cut into buckets of one job's mass, and each bucket takes at most one of the jobs that have a
    share in it. `size` is per job, and the other arrays are per column.
    """
    used = np.flatnonzero(share > UNUSED)
    order = used[np.argsort(start[used], kind="stable")]
    entry, bucket = pour(size[job[order]], share[order])
    column = order[entry]
    chosen = column[match(job[column], bucket, cost[column])]
    return dict(zip(job[chosen].tolist(), start[chosen].tolist()))
