"""Section 3 of "Fair Scheduling via Iterative Quasi-Uniform Sampling": deadlines that close the heavy intervals.

A heavy interval is closed once one of its large jobs is still unfinished at its end. LP_heavy relaxes that. Its point,
the paper's y, is called `unfinished` here. It is a table of jobs by the times at which a share may fall or a job
arrives, and holds the share of the job that ends after that time.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_sched._clock import check_time, watched
from pyomo_sched.instance._completion_profile import CompletionProfile
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.separation._interval_covers import times_of

from .fair_intervals import Interval
from .solver_calls import Vertex
from .tolerances import FLOAT_ERROR, TINY

_TIE_BREAK = 1e-3  # A job's costs are raised by this share over its size.
_STRETCH = 4  # A job that is sampled at some distance from its deadline lasts this many times as far.
_CRITICAL_SHARE = 0.6  # The critical jobs of an interval are its latest large ones whose shares sum to at most this.


def certain_until(unfinished: Floats, times: Ints) -> Ints:
    """Returns, for each job, the first time at which it is not wholly unfinished."""
    return times[(unfinished < 1).argmax(axis=1)]


def doubled(instance: Instance, profile: CompletionProfile, level: float) -> Floats:
    """Returns the point of Claim 3.1: 1 up to the threshold's deadlines, and twice the LP's point after them."""
    times = times_of(profile, instance.release)
    return np.where(times < profile.deadlines(level)[:, None], 1.0, np.minimum(1, 2 * profile.at(times)))


def heavy_lp(costs: Costs, profile: CompletionProfile, level: float, heavy: list[Interval], vertex: Vertex) -> Floats:
    """Returns an optimum of LP_heavy that is 1 up to the threshold's deadlines.

    It is solved in a smaller form, where a variable is the share of a job that lasts just past the end of one of the
    intervals. Ties go to the larger job.
    """
    instance = costs.instance
    deadlines = profile.deadlines(level)
    times = times_of(profile, instance.release)
    pairs = [
        np.c_[interval.large, np.full(len(interval.large), np.searchsorted(times, interval.time))]
        for interval in watched(heavy)
    ]
    job, place = np.unique(np.concatenate(pairs), axis=0).T
    serves = [np.isin(job, interval.large) & (times[place] >= interval.time) for interval in watched(heavy)]
    rise = costs(job, times[place + 1]) - costs(job, deadlines[job])
    cost = (rise + TINY * (rise.max() or 1)) * (1 + _TIE_BREAK / instance.shortest[job])

    lasts_just_past = np.zeros((instance.jobs, len(times)))
    lasts_just_past[job, place] = vertex(
        cost, np.array(serves, float), np.ones(len(heavy)), np.full(len(heavy), np.inf)
    )
    unfinished = np.maximum(1.0 * (times < deadlines[:, None]), lasts_just_past[:, ::-1].cumsum(axis=1)[:, ::-1])
    return np.where(unfinished > 1 - TINY, 1.0, unfinished * (unfinished > TINY))


def exchanged(instance: Instance, unfinished: Floats, times: Ints, deadlines: Ints) -> Floats:
    """Returns the point after the exchanges of appendix A.

    Where a job has a share while a later and larger one is not wholly unfinished, that one takes its place. It lies in
    every heavy interval that the first one served. Slots before the threshold's `deadlines` stay as they are, which the
    paper overlooks.
    """
    unfinished = unfinished.copy()
    release = instance.release
    size = instance.shortest
    order = np.lexsort((size, release))
    for job in order.tolist():
        check_time()
        later_and_larger = order[(release[order] >= release[job]) & (size[order] > size[job])][::-1]
        for k in np.flatnonzero((unfinished[job] > 0) & (times >= deadlines[job])).tolist():
            able = later_and_larger[(release[later_and_larger] <= times[k]) & (unfinished[later_and_larger, k] < 1)]
            if len(able):
                unfinished[able[0], k] = 1
                unfinished[job, k] = 0
    return np.maximum.accumulate(unfinished[:, ::-1], axis=1)[:, ::-1]


def sample_heavy(
    instance: Instance,
    profile: CompletionProfile,
    level: float,
    heavy: list[Interval],
    unfinished: Floats,
    coin: Callable[[], float],
    *,
    exchange: bool = False,
) -> Iterator[Floats]:
    """Runs the paper's iterative quasi-uniform sampling, and yields the point after each round.

    Each round keeps the heavy intervals satisfied (Lemma 3.3), and after the last each has a large job at 1. No ratio
    is claimed, since the proof of Lemma 3.7 has a gap.
    """
    times = times_of(profile, instance.release)
    waiting = [(interval, int(np.searchsorted(times, interval.time))) for interval in heavy]
    while waiting := [(interval, k) for interval, k in waiting if 0 < unfinished[interval.large, k].max(initial=0) < 1]:
        following = _sampled(unfinished, times, level, coin)
        for interval, k in watched(waiting):
            if following[interval.large, k].max() < 1:
                critical = _critical_jobs(instance, interval, unfinished[:, k])
                twice = np.minimum(1, 2 * unfinished[critical, k, None])
                following[critical, : k + 1] = np.maximum(following[critical, : k + 1], twice)
        unfinished = exchanged(instance, following, times, profile.deadlines(level)) if exchange else following
        yield unfinished


def _sampled(unfinished: Floats, times: Ints, level: float, coin: Callable[[], float]) -> Floats:
    """Returns a whole point, for which each job is sampled at distances 1, 2, 4 and so on from its deadline.

    The chance at each is the job's share there over `level`.
    """
    sampled = 1.0 * (unfinished >= 1)
    for job, deadline in watched(enumerate(certain_until(unfinished, times).tolist())):
        distance = 1
        while (slot := deadline + distance - 1) < times[-1]:
            chance = unfinished[job, np.searchsorted(times, slot, "right") - 1] / level
            if chance >= 1 or (chance > 0 and coin() < chance):
                sampled[job, times < min(times[-1], deadline + _STRETCH * distance)] = 1
            distance *= 2
    return sampled


def _critical_jobs(instance: Instance, interval: Interval, share: Floats) -> Ints:
    """Returns the paper's N_I, which is never empty. `share` has each job's at the interval's end."""
    latest_first = interval.large[np.argsort(-instance.release[interval.large], kind="stable")]
    latest_first = latest_first[share[latest_first] > 0]
    count = int((share[latest_first].cumsum() <= _CRITICAL_SHARE + FLOAT_ERROR).sum())
    return latest_first[: max(1, count)]
