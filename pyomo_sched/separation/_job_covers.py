"""Finds the violated job covers of Moseley, "Scheduling to Approximate Minimization Objectives on Identical Machines".

A cut is a time a. On m machines, the work total - m * a is still to be done there. Grant each job j some k[j] of it for
free, and call what remains the demand, V. The job supplies one unit of that for each of the next min(size - k[j], V)
slots after a + k[j] in which it is unfinished. The row says that the supplies reach the demand.

No job has a release, so the profile's earliest ends are the jobs' sizes.
"""

import math

import numpy as np

from .._clock import watched
from .._compile import inline, kernel, lean
from ..certificate.time._rows import JobCover
from ..instance._bisection import last_at_most
from ..instance._completion_profile import CompletionProfile
from ..instance._types import Floats, Ints
from ._covers import EXACT_WORK, FULL_LEVEL, ONCE_FOUND, ZERO_LEVEL, Separated, thinned

_VIOLATED = 1e-6  # For thresholds as a share of the demand, and for the programme in units of work.
_MOST_THRESHOLDS = 64
_MOST_TABLE = 2e6  # Entries in each table of `_programme`.
_NO_THRESHOLD = -1


def cuts_of(profile: CompletionProfile, machines: int) -> Ints:
    """Return the times at which to look for rows: 0 and the ends of the profile's blocks, while work is left.

    Deadlines are ends of blocks, and a set of deadlines can be met if it passes at 0 and at each of them.
    """
    times = np.unique(np.r_[0, profile.earliest, profile.stop])
    return times[times * float(machines) < profile.earliest.sum()]


def violated_job_covers(
    profile: CompletionProfile, machines: int, most: int, work: float = EXACT_WORK
) -> Separated[JobCover]:
    """Return up to `most` violated rows, at most one for each cut.

    Thresholds are tried first. Only if they find nothing comes the exact programme, for at most `work` steps.
    """
    cuts = cuts_of(profile, machines)
    found = by_thresholds(profile, machines, cuts)
    exhaustive = True
    if not found:
        found, exhaustive = by_programme(profile, machines, cuts, work)
    return Separated(thinned(found, most), exhaustive)


def _areas(profile: CompletionProfile) -> Floats:
    """Return for each block the area, level times length, under the earlier blocks of its job."""
    area = np.r_[0, (profile.level * (profile.stop - profile.begin)).cumsum()]
    return area[:-1] - area[profile.first[profile.job]]


def _row(cut: int, granted: Ints) -> JobCover:
    return JobCover(cut, tuple(zip(np.flatnonzero(granted).tolist(), granted[granted > 0].tolist())))


def by_thresholds(profile: CompletionProfile, machines: int, cuts: Ints) -> list[JobCover]:
    """Return each cut's worst row among those that grant every job its slots at or above one threshold."""
    # One threshold lies just below each level, so that levels which differ only by noise count as one.
    levels = np.unique(np.r_[profile.level[profile.level > ZERO_LEVEL].round(9), 1.0]) - 1e-9
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, _MOST_THRESHOLDS).astype(int))]
    deadlines = np.array([profile.deadlines(level) for level in levels])
    worst = np.full(len(cuts), _NO_THRESHOLD)
    _thresholds(profile, _areas(profile), machines, cuts, deadlines, worst)
    violated = watched((cut, k) for cut, k in zip(cuts.tolist(), worst) if k != _NO_THRESHOLD)
    return [_row(cut, np.clip(deadlines[k] - cut, 0, profile.earliest)) for cut, k in violated]


def by_programme(
    profile: CompletionProfile, machines: int, cuts: Ints, work: float = EXACT_WORK
) -> Separated[JobCover]:
    """Return the most violated row at each cut for which `work` lasts, by the paper's dynamic programme.

    A job is best granted all slots in which it is at 1, and none in which it is at 0. So the programme chooses only
    among the slots between those.
    """
    sizes = profile.earliest
    areas = _areas(profile)
    full_until = profile.deadlines(FULL_LEVEL)
    positive_until = profile.deadlines(ZERO_LEVEL)
    found = []
    has_skipped = False
    for cut in watched(cuts.tolist()):
        low = np.clip(full_until - cut, 0, sizes)
        width = np.clip(positive_until - cut, 0, sizes) - low
        rest = int(sizes.sum()) - machines * cut - int(low.sum())
        if rest <= 0:
            continue
        jobs = np.flatnonzero(width)
        demands = min(rest, width.max())
        grants = np.minimum(width + 1, rest)[jobs].sum()
        steps = float(rest) * demands * grants / 2  # For each demand and grant, half of the totals on average.
        if steps > work or float(rest) * len(jobs) > _MOST_TABLE:
            has_skipped = True
            continue
        work -= steps
        granted = low.copy()
        if not len(jobs) or _programme(profile, areas, cut, rest, low, width, jobs, granted) > _VIOLATED:
            found.append(_row(cut, granted))
            work = min(work, ONCE_FOUND)
    return Separated(found, bool(found) or not has_skipped)


@inline
def _area(profile: CompletionProfile, areas: Floats, job: int, time: int) -> float:
    """Return the job's levels summed over the slots before `time`. A bisection finds the last block before it."""
    low, high = profile.first[job], profile.first[job + 1]
    if time <= profile.earliest[job] or low == high:
        return 1.0 * min(time, profile.earliest[job])
    block = last_at_most(profile.begin, low, high, time - 1)
    within = profile.level[block] * (min(time, profile.stop[block]) - profile.begin[block])
    return profile.earliest[job] + areas[block] + within


@inline
def _supply(profile: CompletionProfile, areas: Floats, job: int, cut: int, granted: int, demand: int) -> float:
    """Return what the job adds to the left side of the row with this cut, grant and demand."""
    stop = cut + min(profile.earliest[job], granted + demand)
    return _area(profile, areas, job, stop) - _area(profile, areas, job, cut + granted)


@lean
def _thresholds(
    profile: CompletionProfile, areas: Floats, machines: int, cuts: Ints, deadlines: Ints, worst: Ints
) -> None:
    """Write into `worst`, for each cut with a violated row, the number of the threshold that gives the worst.

    `deadlines[k, job]` is the time until which the job is at or above threshold k. The thresholds rise with k.
    """
    sizes = profile.earliest
    for c, cut in enumerate(cuts):
        most = _VIOLATED
        for k in range(len(deadlines) - 1, -1, -1):
            demand = -machines * cut
            for job, size in enumerate(sizes):
                demand += size - max(0, min(deadlines[k, job] - cut, size))
            if demand <= 0:  # Lower thresholds grant still more.
                break
            supply = 0.0
            for job, size in enumerate(sizes):
                if deadlines[0, job] > cut and deadlines[k, job] < cut + size:
                    supply += _supply(profile, areas, job, cut, max(0, deadlines[k, job] - cut), demand)
            if 1 - supply / demand > most:
                most = 1 - supply / demand
                worst[c] = k


@kernel
def _programme(
    profile: CompletionProfile, areas: Floats, cut: int, rest: int, low: Ints, width: Ints, jobs: Ints, granted: Ints
) -> float:
    """Return the largest violation at the cut, and write the grants of its row into `granted`.

    Each job is granted `low`, which `granted` holds at first and which leaves the demand `rest`. Those in `jobs` may
    get up to `width` more. For each smaller demand, `least[k, total]` is the least supply of the first k of them when
    they get `total` more in all, and `taken` is what the last of them then gets. Unlike the printed programme, this one
    also lets a job get nothing more.
    """
    worst = 1.0 * rest
    widest = 0
    for job in jobs:
        worst = worst - _supply(profile, areas, job, cut, low[job], rest)
        widest = max(widest, width[job])
    least = np.empty((len(jobs) + 1, rest))
    taken = np.zeros((len(jobs), rest), np.int64)
    for demand in range(1, min(rest, widest - 1) + 1):
        more = rest - demand
        for total in range(more + 1):
            least[0, total] = math.inf if total else 0.0
        for k, job in enumerate(jobs):
            for extra in range(min(more, width[job]) + 1):
                supply = _supply(profile, areas, job, cut, low[job] + extra, demand)
                for total in range(extra, more + 1):
                    if not extra or least[k, total - extra] + supply < least[k + 1, total]:
                        least[k + 1, total] = least[k, total - extra] + supply
                        taken[k, total] = extra
        if demand - least[len(jobs), more] > worst:
            worst = demand - least[len(jobs), more]
            for k in range(len(jobs) - 1, -1, -1):
                granted[jobs[k]] = low[jobs[k]] + taken[k, more]
                more -= taken[k, more]
    return worst
