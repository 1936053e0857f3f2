"""Rounds a point of the knapsack-cover LP on one machine to deadlines that earliest deadline first (EDF) can meet.

The source is Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling". The point is a completion profile:
the share of each job that is unfinished at each time. The *threshold* step keeps a job unfinished for as long as that
share is at least `level`, the paper's c, and so costs at most 1 / c times the point (Claim 2.2). Its deadlines may
overfill some intervals of time, which `fair_intervals` finds. The other steps close those by moving deadlines later.
"""

from collections.abc import Callable

import numpy as np

from pyomo_sched.instance._completion_profile import CompletionProfile
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.separation._interval_covers import times_of

from .fair_heavy import certain_until, doubled, heavy_lp, sample_heavy
from .fair_intervals import Interval, heavy_and_light
from .fair_light import light_deadlines
from .log import NO_LOG, StepLog
from .solver_calls import Cover, Vertex
from .tolerances import FLOAT_ERROR, TINY

_NO_WEIGHT = -9999  # In place of the exponent of a weight of 0. No float has this one.


def classes(instance: Instance, weights: Floats) -> Ints:
    """Returns each job's class, numbered from 0. A class's sizes, and its weights, lie between two powers of two."""
    size_exponent = np.frexp(instance.shortest)[1]
    weight_exponent = np.where(weights > 0, np.frexp(weights)[1], _NO_WEIGHT)
    return np.unique(np.array([size_exponent, weight_exponent]), axis=1, return_inverse=True)[1].ravel()


def youngest_first(instance: Instance, profile: CompletionProfile, level: float, class_of: Ints) -> Ints:
    """Returns deadlines that keep the youngest jobs of each class unfinished. This rounding is not in the paper.

    At each time a class keeps as many jobs as its shares add up to, once each is divided by `level` and capped at 1. No
    deadline is earlier than the threshold's. With L classes and the level 1 / (2L + 2), the deadlines can be met if the
    point satisfies the rows at that level. For one convex cost of flow time the youngest jobs are the cheapest to keep,
    and the cost is at most 4(L + 1) times the LP's.
    """
    times = times_of(profile, instance.release)
    deadlines = profile.deadlines(level)
    levels = profile.at(times)
    for group in range(class_of.max() + 1):
        jobs = np.flatnonzero(class_of == group)
        jobs = jobs[np.argsort(instance.release[jobs], kind="stable")]
        released = instance.release[jobs, None] <= times
        kept = np.floor((np.minimum(1, levels[jobs] / level) * released).sum(axis=0) + FLOAT_ERROR)
        rank_from_youngest = released.sum(axis=0) - np.arange(len(jobs))[:, None]
        dropped = released & (rank_from_youngest > kept)
        deadlines[jobs] = np.maximum(deadlines[jobs], times[dropped.argmax(axis=1)])
    return deadlines


def as_published(
    costs: Costs,
    profile: CompletionProfile,
    level: float,
    coin: Callable[[], float],
    cover: Cover,
    *,
    vertex: Vertex | None = None,
    exchange: bool = False,
    log: StepLog = NO_LOG,
) -> tuple[Ints, dict[str, int]]:
    """Returns the paper's deadlines, and how many light intervals, heavy intervals and rounds of sampling they took.

    Args:
        coin: Draws a number from 0 to 1.
        cover: Solves the MIP for the light intervals.
        vertex: If given, sampling starts from an optimum of LP_heavy, as in Lemma 3.4, and not from the point of Claim
            3.1.
        exchange: Whether to restore the property of Lemma 3.4 after each round of sampling.
    """
    instance = costs.instance
    deadlines = profile.deadlines(level)
    times = times_of(profile, instance.release)
    heavy, light = heavy_and_light(instance, profile, level)
    log.times("threshold", deadlines)
    if light:
        deadlines = light_deadlines(costs, profile, deadlines, light, cover)
        _log_light(log, light, deadlines)
    rounds = 0
    if heavy:
        if vertex is None:
            unfinished = doubled(instance, profile, level)
        else:
            unfinished = heavy_lp(costs, profile, level, heavy, vertex)
        _log_heavy(log, heavy, unfinished, times)
        for sampled in sample_heavy(instance, profile, level, heavy, unfinished, coin, exchange=exchange):
            unfinished = sampled
            rounds += 1
            _log_point(log, "sampling", unfinished, times)
        deadlines = np.maximum(deadlines, certain_until(unfinished, times))
    log.times("deadlines", deadlines)
    return deadlines, {"light intervals": len(light), "heavy intervals": len(heavy), "sampling": rounds}


def _log_light(log: StepLog, light: list[Interval], deadlines: Ints) -> None:
    if log:
        log.add("light intervals", {(log.time(one.since), log.time(one.time)): log.length(one.demand) for one in light})
        log.times("light cover", deadlines)


def _log_heavy(log: StepLog, heavy: list[Interval], unfinished: Floats, times: Ints) -> None:
    if log:
        large = {(log.time(one.since), log.time(one.time)): [log.job(j) for j in sorted(one.large)] for one in heavy}
        log.add("heavy intervals", large)
        _log_point(log, "heavy point", unfinished, times)


def _log_point(log: StepLog, name: str, unfinished: Floats, times: Ints) -> None:
    """Records the point in the form that users give one: the share of each job that ends at each time."""
    if log:
        ending = -np.diff(unfinished, prepend=1.0)
        log.add(
            name, {(log.job(j), log.time(int(times[k]))): float(ending[j, k]) for j, k in np.argwhere(ending > TINY)}
        )
