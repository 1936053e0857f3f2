"""Finds the violated interval covers of Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling".

On one machine, the jobs released in s..t that are unfinished at t must hold the work that does not fit in t - s. That
is a knapsack to cover, so the rows come from the searches in `_covers`. A job's level is its unfinished share at t.
"""

import numpy as np

from .._compile import kernel
from ..certificate.time._rows import IntervalCover
from ..instance._completion_profile import CompletionProfile
from ..instance._types import Flags, Floats, Ints
from ._covers import (
    EXACT_WORK,
    ONCE_FOUND,
    SKIPPED,
    STEPS_LEFT,
    VIOLATED,
    ZERO_LEVEL,
    Separated,
    by_thresholds,
    exactly,
    thinned,
)

THRESHOLDS = (0.25, 0.5, 0.75, 1 - 1e-6)
_LEVELS_AT_ONCE = 4_000_000  # Jobs by times. More are worked out in chunks, to save memory.
_NO_JOB = -1


def times_of(profile: CompletionProfile, release: Ints) -> Ints:
    """Return the times at which to look for rows.

    Between them no level falls and no job arrives, so rows only get easier.
    """
    return np.unique(np.r_[release, profile.earliest, profile.stop])


def violated_interval_covers(
    profile: CompletionProfile, release: Ints, level: float, most: int, work: float = EXACT_WORK
) -> Separated[IntervalCover]:
    """Return up to `most` violated rows, at most one for each time.

    The thresholds `level` and `THRESHOLDS` are tried first. Only if they find nothing comes the exact search, for at
    most `work` steps.
    """
    found, exhaustive = separate(profile, release, np.array([level, *THRESHOLDS]))
    if not found:
        found, exhaustive = separate(profile, release, np.zeros(0), work)
    return Separated(thinned(found, most), exhaustive)


def separate(
    profile: CompletionProfile, release: Ints, thresholds: Floats, work: float = EXACT_WORK
) -> Separated[IntervalCover]:
    """Return each time's worst row at these thresholds. With no thresholds, the search is exact while `work` lasts."""
    budget = np.array([work, 0.0])
    order = np.argsort(release, kind="stable")
    sizes = (profile.earliest - release)[order]
    arrivals = release[order]
    times = times_of(profile, release)
    found = []
    for chunk in np.array_split(times, 1 + len(times) * len(order) // _LEVELS_AT_ONCE):
        for time, levels in zip(chunk.tolist(), np.ascontiguousarray(profile.at(chunk)[order].T)):
            arrived = int(np.searchsorted(arrivals, time, "right"))
            first, held = _worst_interval(sizes[:arrived], arrivals, levels, time, thresholds, budget)
            if first != _NO_JOB:
                budget[STEPS_LEFT] = min(budget[STEPS_LEFT], ONCE_FOUND)
                not_held = order[first:arrived][~held[first:]]
                found.append(IntervalCover(int(arrivals[first]), time, tuple(not_held.tolist())))
    return Separated(found, bool(found) or not budget[SKIPPED])


@kernel
def _worst_interval(
    sizes: Ints, arrivals: Ints, levels: Floats, time: int, thresholds: Floats, budget: Floats
) -> tuple[int, Flags]:
    """Return the job whose arrival opens the worst interval up to `time`, or `_NO_JOB`, and the jobs that it holds.

    The jobs are in order of arrival, and the interval grows backwards over them. Finished jobs add only to the demand.
    So for each set of unfinished ones, only its largest demand is tested.
    """
    # The first `count` entries of these are the knapsack's items: the unfinished jobs of the interval.
    jobs = np.empty(len(sizes), np.int64)
    size = np.empty(len(sizes), np.int64)
    level = np.empty(len(sizes))
    count = 0
    work = 0  # Of all jobs of the interval.
    demand = 0  # The largest that has not been tested,
    opener = 0  # and the job that opens its interval.
    worst = VIOLATED
    first = _NO_JOB
    held = np.zeros(len(sizes), np.bool_)
    for job in range(len(sizes) - 1, -1, -1):
        work += sizes[job]
        if levels[job] > ZERO_LEVEL:
            jobs[count] = job
            size[count] = sizes[job]
            level[count] = levels[job]
            count += 1
        excess = work - (time - arrivals[job])
        if excess > demand:
            demand = excess
            opener = job
        if demand and (job == 0 or levels[job - 1] > ZERO_LEVEL):
            if len(thresholds):
                violation, threshold = by_thresholds(size[:count], level[:count], demand, thresholds)
                chosen = level[:count] >= threshold
            else:
                violation, chosen = exactly(size[:count], level[:count], demand, budget)
            if violation > worst:
                worst = violation
                first = opener
                for k in range(count):
                    held[jobs[k]] = chosen[k]
            demand = 0
    return first, held
