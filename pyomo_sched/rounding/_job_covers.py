"""From a job-cover point to deadlines that can be met."""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from ..problem._costs import Costs
from ..problem._prices import JobCover
from ..problem._shop import Flags, Ints, Shop
from ..problem._staircase import Staircase
from ..search._tightening import can_meet, slack
from ..separation._job_covers import cuts_of, violated_job_covers

_ORACLE_WORK = 3e8


def scan(shop: Shop, stairs: Staircase) -> Ints:
    """The deadlines at the highest threshold h at which they can be met. They cost at most LP / h."""
    levels = np.unique(np.r_[0, stairs.level, 1])[::-1]
    passed = bisect_left(levels, True, key=lambda level: can_meet(shop, stairs.deadlines(level)))
    return stairs.deadlines(levels[min(passed, len(levels) - 1)])


def samples(costs: Costs, stairs: Staircase, rng: np.random.Generator, draws: int) -> Iterator[Ints]:
    """Each job draws its own threshold, oversampled 1, 2 or 4 times, and the result is repaired."""
    for factor in (1, 2, 4) * draws:
        yield repair(costs, stairs.deadlines((1 - rng.random(costs.shop.jobs)) / factor), stairs)


def repair(costs: Costs, deadlines: Ints, stairs: Staircase) -> Ints:
    """Extend one deadline at a time, at the least cost per unit of shortfall removed."""
    shop, deadlines, last = costs.shop, deadlines.copy(), stairs.deadlines(0)
    jobs, sizes = np.arange(shop.jobs), shop.shortest
    while (deadlines < last).any():
        cuts = np.unique(np.r_[0, deadlines])
        short = -slack(shop, deadlines, cuts)
        cuts, short = cuts[short > 0], short[short > 0]
        if not len(cuts):
            break
        later = np.minimum(last, [deadlines + 1, deadlines + sizes, cuts[0] + np.minimum(sizes, short[0]), last]).clip(
            deadlines
        )
        before, after = (np.clip(ends[..., None] - cuts, 0, sizes[:, None]) for ends in (deadlines, later))
        gain = np.minimum(after - before, short).sum(axis=-1)
        if not gain.any():
            return last
        price = (costs(jobs, later) - costs(jobs, deadlines) + 1e-300) / np.maximum(gain, 1)
        option, job = np.unravel_index(np.where(gain > 0, price, np.inf).argmin(), gain.shape)
        deadlines[job] = later[option, job]
    return deadlines


def published_constant(shop: Shop) -> float:
    """1 / (1000 log log nP), with the double logarithm kept from falling below 1."""
    return 1 / (1000 * max(1.0, math.log2(math.log2(max(4, shop.jobs * int(shop.shortest.max()))))))


def quasi_uniform(shop: Shop, stairs: Staircase, constant: float, rng: np.random.Generator) -> Iterator[Staircase]:
    """The iterated rounding of Moseley's section 5.1, for a constant of at most 1/10. Yields each phase's point.

    A phase samples deadlines 1 / constant times over. If they cannot be met, the jobs that are critical for a
    broken row keep ten times their levels past their deadlines, the others none, and the next phase begins.
    The last point is whole. The paper's ratio is not claimed, since its proof has a gap.
    """
    while True:
        deadlines = stairs.deadlines(constant * (1 - rng.random(shop.jobs)))
        sampled, critical = stairs.stop <= deadlines[stairs.job], np.zeros(shop.jobs, bool)
        following = stairs._replace(level=1.0 * sampled)
        if can_meet(shop, deadlines):
            yield following
            return
        # The broken rows are too many to list, so the oracle finds those that the next point would still break.
        while rows := violated_job_covers(
            following, shop.machines, len(cuts_of(stairs, shop.machines)), _ORACLE_WORK
        ).rows:
            more = np.any([_critical(shop, stairs, row) for row in rows], axis=0)
            if critical.all():
                yield stairs._replace(level=np.ones(len(sampled)))  # The point did not satisfy the rows to begin with.
                return
            critical = critical | more if (more & ~critical).any() else np.ones(shop.jobs, bool)
            following = stairs._replace(
                level=np.where(sampled, 1.0, np.minimum(1, 10 * stairs.level) * critical[stairs.job])
            )
        yield (stairs := following)


def _critical(shop: Shop, stairs: Staircase, row: JobCover) -> Flags:
    """The jobs that supply the row, less a tenth of its demand at each end of the order of their windows."""
    (first, stop), job = row.windows(shop.shortest, shop.machines), stairs.job
    slots = np.maximum(0, np.minimum(stairs.stop, stop[job]) - np.maximum(stairs.begin, first[job]))
    supply, critical = np.bincount(job, slots * stairs.level, shop.jobs), np.zeros(shop.jobs, bool)
    order = np.flatnonzero(supply)[np.argsort(first[supply > 0], kind="stable")]
    ahead, tenth = supply[order].cumsum(), row.least(shop) / 10
    critical[order] = (ahead - supply[order] >= tenth) & (supply.sum() - ahead >= tenth)
    return critical
