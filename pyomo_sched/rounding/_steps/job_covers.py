"""Rounds a point of the job-cover LP to deadlines that can be met on identical machines with migration.

The point is a completion profile: the share of each job that is unfinished at each time. A *threshold* turns it into
deadlines, by keeping each job unfinished for as long as its share is at least that. With a threshold that is drawn from
0 to 1, a job's expected cost is the LP's. To *oversample* s times is to divide that threshold by s.

`quasi_uniform` is the rounding of Moseley, "Scheduling to Approximate Minimization Objectives on Identical Machines".
`redraws` is a simpler one with a guarantee, and `scan` and `samples` serve the default solve.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from pyomo_sched._clock import check_time
from pyomo_sched.certificate.time._rows import JobCover
from pyomo_sched.instance._completion_profile import CompletionProfile
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._migration import can_meet, slack
from pyomo_sched.instance._types import Flags, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.separation._job_covers import cuts_of, violated_job_covers

_ORACLE_WORK = 3e8  # Steps of exact separation in one call.
_OVERSAMPLINGS = (1, 2, 4)  # Those that `samples` tries.
_ABOVE_ANY_OVERSAMPLING = 100.0  # Where the search for the factor of `redraws` starts.
_FIXED_POINT_STEPS = 30
_PAPERS_OVERSAMPLING = 1000  # Times log log nP.
_CRITICAL_BOOST = 10  # The paper's factor on the shares of critical jobs.
_MOST_REDRAWS = 200  # Only a point that breaks its rows needs more.


def scan(instance: Instance, profile: CompletionProfile) -> Ints:
    """Returns the deadlines of the highest threshold h at which they can be met. They cost at most LP / h."""
    levels = np.unique(np.r_[0, profile.level, 1])[::-1]
    passed = bisect_left(levels, True, key=lambda level: can_meet(instance, profile.deadlines(level)))
    return profile.deadlines(levels[min(passed, len(levels) - 1)])


def samples(costs: Costs, profile: CompletionProfile, rng: np.random.Generator, draws: int) -> Iterator[Ints]:
    """Yields repaired deadlines for which each job has drawn its own threshold, `draws` for each oversampling."""
    for factor in _OVERSAMPLINGS * draws:
        yield repair(costs, profile.deadlines((1 - rng.random(costs.instance.jobs)) / factor), profile)


def repair(costs: Costs, deadlines: Ints, profile: CompletionProfile) -> Ints:
    """Returns deadlines that can be met, if those at the ends of the profile can.

    It extends one deadline at a time, always at the least cost per unit of shortfall that is removed. A *cut* is a
    time, and its *shortfall* is the work that the deadlines force before it, less the room there.
    """
    instance = costs.instance
    deadlines = deadlines.copy()
    last = profile.deadlines(0)
    jobs = np.arange(instance.jobs)
    sizes = instance.shortest
    while (deadlines < last).any():
        check_time()
        cuts = np.unique(np.r_[0, deadlines])
        shortfall = -slack(instance, deadlines, cuts)
        cuts, shortfall = cuts[shortfall > 0], shortfall[shortfall > 0]
        if not len(cuts):
            break
        # A job may move by one slot, by its size, as far as helps the first cut, or all the way.
        options = [deadlines + 1, deadlines + sizes, cuts[0] + np.minimum(sizes, shortfall[0]), last]
        later = np.minimum(last, options).clip(deadlines)
        freed = _work_after(cuts, later, sizes) - _work_after(cuts, deadlines, sizes)
        gain = np.minimum(freed, shortfall).sum(axis=-1)
        if not gain.any():
            return last
        # Of the moves that cost nothing, the tiny term prefers the one that gains most.
        price = (costs(jobs, later) - costs(jobs, deadlines) + 1e-300) / np.maximum(gain, 1)
        option, job = np.unravel_index(np.where(gain > 0, price, np.inf).argmin(), gain.shape)
        deadlines[job] = later[option, job]
    return deadlines


def _work_after(cuts: Ints, deadlines: Ints, sizes: Ints) -> Ints:
    """Returns how much of each job its deadline lets run after each cut. The cuts are a new last axis."""
    return np.clip(deadlines[..., None] - cuts, 0, sizes[:, None])


def oversampling(instance: Instance, profile: CompletionProfile) -> float:
    """Returns the s with B * s * exp(1 - s) = 1/2, where B counts the times at which deadlines have to be tested."""
    cut_count = max(1, len(cuts_of(profile, instance.machines)))
    factor = _ABOVE_ANY_OVERSAMPLING
    for _ in range(_FIXED_POINT_STEPS):  # It falls towards the root, and so stays on the safe side.
        factor = 1 + math.log(2 * cut_count * factor)
    return factor


def redraws(instance: Instance, profile: CompletionProfile, rng: np.random.Generator) -> Iterator[Ints]:
    """Yields draws of deadlines, oversampled s times, until one can be met. This rounding is not in the paper.

    At each time, the job cover for the threshold 1 / s is a sum of independent terms in [0, 1] with a mean of at least
    s, so it fails with probability at most s * exp(1 - s). Half of all draws pass, and the last costs at most 2s times
    the point in expectation.
    """
    factor = oversampling(instance, profile)
    for _ in range(_MOST_REDRAWS):
        deadlines = profile.deadlines((1 - rng.random(instance.jobs)) / factor)
        yield deadlines
        if can_meet(instance, deadlines):
            return


def published_constant(instance: Instance) -> float:
    """Returns the paper's c = 1 / (1000 log log nP), with the double logarithm kept from falling below 1."""
    horizon = max(4, instance.jobs * int(instance.shortest.max()))
    return 1 / (_PAPERS_OVERSAMPLING * max(1.0, math.log2(math.log2(horizon))))


def quasi_uniform(
    instance: Instance, profile: CompletionProfile, constant: float, rng: np.random.Generator
) -> Iterator[CompletionProfile]:
    """Runs the iterated rounding of the paper's section 5.1, and yields each phase's point.

    A phase draws deadlines, oversampled 1 / `constant` times. If they cannot be met, the jobs that are critical for a
    broken row keep ten times their shares past their deadlines, the others keep none, and the next phase begins. Each
    phase keeps the covers, and the last point is whole (Lemma 6.1). The paper's ratio is not claimed, since its proof
    has a gap.
    """
    while True:
        check_time()
        deadlines = profile.deadlines(constant * (1 - rng.random(instance.jobs)))
        sampled = profile.stop <= deadlines[profile.job]  # Per block.
        following = profile._replace(level=1.0 * sampled)
        if can_meet(instance, deadlines):
            yield following
            return
        # The broken rows are too many to list, so the oracle finds those that the next point would still break.
        critical = np.zeros(instance.jobs, bool)
        most_rows = len(cuts_of(profile, instance.machines))
        while rows := violated_job_covers(following, instance.machines, most_rows, _ORACLE_WORK).rows:
            if critical.all():
                yield profile._replace(level=np.ones(len(sampled)))  # The point did not satisfy the rows to begin with.
                return
            more = np.any([_critical(instance, profile, row) for row in rows], axis=0)
            critical = critical | more if (more & ~critical).any() else np.ones(instance.jobs, bool)
            boosted = np.minimum(1, _CRITICAL_BOOST * profile.level) * critical[profile.job]
            following = profile._replace(level=np.where(sampled, 1.0, boosted))
        profile = following
        yield profile


def _critical(instance: Instance, profile: CompletionProfile, row: JobCover) -> Flags:
    """Returns which jobs are critical for a row.

    Take the jobs that supply it in order of their windows. The critical ones have a tenth of its demand before them,
    and another tenth after them.
    """
    first, stop = row.windows(instance.shortest, instance.machines)
    job = profile.job
    slots = np.maximum(0, np.minimum(profile.stop, stop[job]) - np.maximum(profile.begin, first[job]))
    supply = np.bincount(job, slots * profile.level, instance.jobs)
    critical = np.zeros(instance.jobs, bool)
    order = np.flatnonzero(supply)[np.argsort(first[supply > 0], kind="stable")]
    ahead = supply[order].cumsum()
    tenth = row.least(instance) / 10
    critical[order] = (ahead - supply[order] >= tenth) & (supply.sum() - ahead >= tenth)
    return critical
