"""The rounding for ForbidFlow in Bera, Das and Kumar, "Minimizing Average Flow-time under Knapsack Constraint".

It is the paper's section 3, and works on one class of one machine, with any profits. Arrays run over that class's jobs
in order of release.
"""

from itertools import combinations

import numpy as np

from pyomo_sched._clock import check_time
from pyomo_sched.instance._types import Flags, Floats, Ints

from .flow_space import Space, packed
from .log import NO_LOG, StepLog
from .solver_calls import Vertex
from .tolerances import TINY, fractional

_LEADING = 3  # LP2 has no row for so many of its first jobs, and at a vertex one of them is whole (Lemma 3.5).
_MOST_ENUMERATED = 30  # Small sets of jobs are tried among so many of the richest.


def iterated(
    size: Ints, release: Ints, profit: Ints, selected: Floats, space: Space, vertex: Vertex, log: StepLog = NO_LOG
) -> Flags:
    """Runs CloseGaps and IterRound, and returns the jobs to do.

    CloseGaps moves the releases back until no time is idle. IterRound then solves LP2 on the undecided jobs, and
    decides the one of its first three that is whole. The last three are all done.

    The choice earns the point's profit, and its volume in every prefix is within three jobs of the point's.
    """
    jobs = np.flatnonzero(selected > TINY)  # The undecided ones. `cost`, `prefix_volume` and `share` run over these.
    share = selected[jobs]
    volume = size[jobs] * share
    prefix_volume = volume.cumsum()
    moved_by = space.when(packed(volume, space.before(release[jobs]))) - space.when(prefix_volume - volume)
    moved_release = release[jobs] - moved_by
    log.about(jobs).times("close gaps", moved_release)

    cost = size[jobs] * (0.5 - moved_release / size.max())
    target = float(profit @ selected)
    chosen = np.zeros(len(size), bool)
    while len(jobs) > _LEADING:
        check_time()
        if fractional(share[:_LEADING]).all():
            matrix = np.r_[np.tri(len(jobs))[_LEADING:] * size[jobs], profit[None, jobs]]  # Rows (8), and then (7).
            sides = np.r_[prefix_volume[_LEADING:], target]
            share = vertex(cost, matrix, sides, sides)
        log.about(jobs).shares("iterate", share)
        whole = int(np.abs(share[:_LEADING] - 0.5).argmax())
        chosen[jobs[whole]] = share[whole] > TINY
        prefix_volume[whole:] -= size[jobs[whole]] * share[whole]
        target -= profit[jobs[whole]] * share[whole]
        jobs, cost, prefix_volume, share = (np.delete(column, whole) for column in (jobs, cost, prefix_volume, share))
    chosen[jobs] = True
    return chosen


def forbid_flow(
    size: Ints, release: Ints, profit: Ints, selected: Floats, space: Space, vertex: Vertex, log: StepLog = NO_LOG
) -> Flags:
    """Returns the jobs to do, which earn at least the point's profit (Theorem 3.1).

    They are those of `iterated` less any that the profit can spare, unless a set of at most three jobs earns enough
    with less flow time.
    """
    target = float(profit @ selected) - TINY
    chosen = iterated(size, release, profit, selected, space, vertex, log)
    for job in np.argsort(-size / (profit + TINY), kind="stable").tolist():
        if profit @ chosen - profit[job] >= target:
            chosen[job] = False
    candidates = [np.flatnonzero(chosen), *_small_sets(np.flatnonzero(selected > TINY), profit, target)]

    def flow_time(jobs: Ints) -> float:
        return float((space.ends(size[jobs], release[jobs]) - release[jobs]).sum())

    return np.isin(np.arange(len(size)), min(candidates, key=flow_time))


def _small_sets(jobs: Ints, profit: Ints, target: float) -> list[Ints]:
    """Returns the sets of up to three of the richest jobs that earn the target."""
    if np.sort(profit[jobs])[-_LEADING:].sum() < target:
        return []
    richest = np.sort(jobs[np.argsort(-profit[jobs], kind="stable")[:_MOST_ENUMERATED]])
    sets = (np.array(some) for count in range(1, _LEADING + 1) for some in combinations(richest, count))
    return [some for some in sets if profit[some].sum() >= target]
