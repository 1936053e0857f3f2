"""From a knapsack-cover point on one machine to deadlines that EDF can meet."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..instance._completion_profile import CompletionProfile
from ..instance._instance import Instance
from ..instance._types import Floats, Ints
from ..separation._interval_covers import times_of

SWEEP = (1 / 64, 1 / 16, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 0.95, 0.999)


class Interval(NamedTuple):
    """The jobs released from `since` on whose deadlines are by `time` overfill it by `demand`."""

    since: int
    time: int
    demand: int
    large: Ints  # Those of the jobs that could each cover the demand alone.


def open_intervals(instance: Instance, deadlines: Ints, times: Ints) -> Iterator[Interval]:
    """EDF meets the deadlines if and only if there are none at the deadlines themselves."""
    latest_first = np.argsort(-instance.release, kind="stable")
    for time in times.tolist():
        jobs = latest_first[deadlines[latest_first] <= time]
        demand = instance.shortest[jobs].cumsum() - (time - instance.release[jobs])
        for k in np.flatnonzero((demand > 0) & (np.diff(instance.release[jobs], append=-1) != 0)).tolist():
            inside = jobs[: k + 1]
            yield Interval(
                int(instance.release[jobs[k]]), time, int(demand[k]), inside[instance.shortest[inside] >= demand[k]]
            )


def classes(instance: Instance, weights: Floats) -> Ints:
    """Jobs whose sizes, and whose weights, are within the same power of two."""
    powers = np.array([np.frexp(instance.shortest)[1], np.where(weights > 0, np.frexp(weights)[1], -9999)])
    return np.unique(powers, axis=1, return_inverse=True)[1].ravel()


def youngest_first(instance: Instance, profile: CompletionProfile, level: float, class_of: Ints) -> Ints:
    """In each class keep as many of the youngest jobs unfinished as the point, scaled by 1 / level, has in all.

    With L classes and level 1 / (2L + 2), these deadlines and the threshold's together can be met, if the point
    satisfies the rows at that level. For one convex cost of flow time they cost at most 4(L + 1) times the LP.
    """
    times = times_of(profile, instance.release)
    deadlines = profile.deadlines(level)
    levels = profile.at(times)
    for group in range(class_of.max() + 1):
        jobs = np.flatnonzero(class_of == group)
        jobs = jobs[np.argsort(instance.release[jobs], kind="stable")]
        released = instance.release[jobs, None] <= times
        kept = np.floor((np.minimum(1, levels[jobs] / level) * released).sum(axis=0) + 1e-9)
        dropped = released & (released.sum(axis=0) - np.arange(len(jobs))[:, None] > kept)
        deadlines[jobs] = np.maximum(deadlines[jobs], times[dropped.argmax(axis=1)])
    return deadlines


def heavy_intervals(instance: Instance, profile: CompletionProfile, level: float) -> tuple[list[Interval], int]:
    """Of the intervals that the threshold leaves open, those whose large jobs sum to a half; and how many others."""
    times = times_of(profile, instance.release)
    found = list(open_intervals(instance, profile.deadlines(level), times))
    levels = profile.at(times) if found else np.zeros(0)
    heavy = [entry for entry in found if levels[entry.large, np.searchsorted(times, entry.time)].sum() >= 0.5 - 1e-9]
    return heavy, len(found) - len(heavy)


def sample_heavy(
    instance: Instance,
    profile: CompletionProfile,
    level: float,
    heavy: list[Interval],
    coin: Callable[[], float],
    boost: float = 2,
) -> Iterator[Floats]:
    """The iterative quasi-uniform sampling of Im and Moseley's section 3. Yields y, jobs by times, after each round.

    In the last y every heavy interval has a large job at 1. No ratio is claimed: the paper's proof has a gap.
    """
    times = times_of(profile, instance.release)
    y = np.where(times < profile.deadlines(level)[:, None], 1.0, np.minimum(1, boost * profile.at(times)))
    waiting = [(entry, int(np.searchsorted(times, entry.time))) for entry in heavy]
    while waiting := [(entry, k) for entry, k in waiting if 0 < y[entry.large, k].max(initial=0) < 1]:
        following = 1.0 * (y >= 1)
        for job, first in enumerate(times[(y < 1).argmax(axis=1)].tolist()):
            reach = 1
            while first + reach - 1 < times[-1]:
                chance = y[job, np.searchsorted(times, first + reach - 1, "right") - 1] / level
                if chance >= 1 or (chance > 0 and coin() < chance):
                    following[job, times < min(times[-1], first + 4 * reach)] = 1
                reach *= 2
        for entry, k in waiting:
            if following[entry.large, k].max() < 1:
                jobs = entry.large[np.argsort(-instance.release[entry.large], kind="stable")]
                jobs = jobs[y[jobs, k] > 0]
                jobs = jobs[: max(1, int((y[jobs, k].cumsum() <= 0.6 + 1e-9).sum()))]
                following[jobs, : k + 1] = np.maximum(following[jobs, : k + 1], np.minimum(1, 2 * y[jobs, k, None]))
        yield (y := following)


def as_published(
    instance: Instance, profile: CompletionProfile, level: float, weights: Floats, coin: Callable[[], float]
) -> tuple[Ints, bool]:
    """Threshold, class rounding for light intervals and sampling for heavy ones; and whether the first sufficed."""
    deadlines = profile.deadlines(level)
    (heavy, light) = heavy_intervals(instance, profile, level)
    if light:
        deadlines = youngest_first(instance, profile, level, classes(instance, weights))
    for y in sample_heavy(instance, profile, level, heavy, coin):
        deadlines = np.maximum(deadlines, times_of(profile, instance.release)[(y < 1).argmax(axis=1)])
    return deadlines, not heavy and not light
