"""The rounding for total flow time with unit profits in "Scheduling with Outliers", section 4.4.

It works on one class of one machine. Arrays run over that class's jobs in order of release, and times are measured in
the class's own `Space`. All profits are equal, so moving a share from one job to another keeps the profit.
"""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_sched._clock import check_time
from pyomo_sched.instance._types import Flags, Floats, Ints

from .flow_space import packed
from .log import NO_LOG, StepLog
from .tolerances import TINY, fractional


def swapping(size: Ints, release: Floats, selected: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Runs Stage I, and yields the jobs' shares and starts after each step.

    A step looks at the first fractional job, and at the jobs between it and the next smaller one. If their shares and
    the idle time among them are enough, they make it whole. Otherwise they all give way to the smaller job.

    That keeps the sum of the shares, at most doubles the volume, and ends with all but two jobs' worth of that sum
    whole.
    """
    share = selected.copy()
    release = release.copy()
    order = np.flatnonzero(selected > TINY)
    while (share > 1 - TINY).sum() < math.floor(share.sum() + TINY) - 1:
        check_time()
        start = packed(size[order] * share[order], release[order])
        # These two are places in `order`.
        first = int(fractional(share[order]).argmax())
        job = order[first]
        smaller = np.flatnonzero(size[order[first:]] < size[job])
        stop = first + int(smaller[0]) if len(smaller) else len(order)

        idle_after = (np.r_[start[1:], np.inf] - start - size[order] * share[order])[first:stop].clip(0)
        if share[order[first + 1 : stop]].sum() + idle_after.sum() / size[job] >= 1 - share[job]:
            _make_whole(share, job, order[first + 1 :], idle_after / size[job])
        else:
            taker = order[stop]
            for donor in order[first:stop]:
                transfer(share, donor, taker)
            release[taker] = min(release[taker], start[first])
            order = np.r_[order[:first], taker, order[first:stop], order[stop + 1 :]]

        order = order[share[order] > TINY]
        starts = np.full(len(share), np.inf)
        starts[order] = packed(size[order] * share[order], release[order])
        yield share.copy(), starts


def _make_whole(share: Floats, job: int, later: Ints, gaps: Floats) -> None:
    """Lets the job grow over each gap and each job after it in turn, up to the last gap.

    `gaps` has the idle time before each of the first few `later` jobs, as a share of this job. What it gains from a gap
    is taken from the last fractional jobs, so that the sum of the shares stays the same.
    """
    for place, gap in enumerate(gaps):
        wanted = min(1 - share[job], gap)
        for donor in later[fractional(share[later])][::-1]:
            wanted -= transfer(share, donor, job, wanted)
        if place < len(gaps) - 1:
            transfer(share, later[place], job)


def transfer(share: Floats, donor: int, taker: int, most: float = 1) -> float:
    """Moves as much of a share as the two jobs and `most` allow, and returns how much."""
    amount = min(most, share[donor], 1 - share[taker])
    share[donor] -= amount
    share[taker] += amount
    return amount


def swap_and_fill(size: Ints, release: Floats, selected: Floats, log: StepLog = NO_LOG) -> Flags:
    """Runs Stages I and II, and returns the jobs to do.

    After swapping, they are those with the largest shares, as many as the sum of the shares when it is rounded up.
    """
    share = selected
    for share, _ in swapping(size, release, selected):
        log.shares("swap", share)
    chosen = np.zeros(len(share), bool)
    chosen[np.argsort(-share, kind="stable")[: math.ceil(selected.sum() - TINY)]] = True
    return chosen
