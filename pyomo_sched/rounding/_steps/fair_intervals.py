"""Finds the intervals of time that a set of deadlines overfills on one machine, and which of them are heavy.

Such an interval is *open*, and a rounding *closes* it by moving enough deadlines past its end. The terms heavy and
light are those of Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling", section 2.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import check_time, watched
from pyomo_sched.instance._completion_profile import CompletionProfile
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Ints
from pyomo_sched.separation._interval_covers import times_of

from .tolerances import FLOAT_ERROR


class Interval(NamedTuple):
    """The jobs released from `since` on whose deadlines are by `time` overfill it by `demand`."""

    since: int
    time: int
    demand: int
    large: Ints  # Those of the jobs that could each cover the demand alone.
    small: Ints  # The other jobs.


def open_intervals(instance: Instance, deadlines: Ints, times: Ints) -> Iterator[Interval]:
    """Yields the open intervals that begin at a release and end at one of `times`.

    Earliest deadline first meets the deadlines if and only if no open interval ends at a deadline.
    """
    latest_first = np.argsort(-instance.release, kind="stable")
    for time in times.tolist():
        check_time()
        jobs = latest_first[deadlines[latest_first] <= time]
        demand = instance.shortest[jobs].cumsum() - (time - instance.release[jobs])
        is_last_of_its_release = np.diff(instance.release[jobs], append=-1) != 0
        for k in np.flatnonzero((demand > 0) & is_last_of_its_release).tolist():
            inside = jobs[: k + 1]
            is_large = instance.shortest[inside] >= demand[k]
            yield Interval(int(instance.release[jobs[k]]), time, int(demand[k]), inside[is_large], inside[~is_large])


def heavy_and_light(
    instance: Instance, profile: CompletionProfile, level: float
) -> tuple[list[Interval], list[Interval]]:
    """Splits the intervals that the threshold `level` leaves open into the heavy ones and the light ones.

    An interval is heavy if the shares of its large jobs that are unfinished at its end sum to at least a half.
    """
    times = times_of(profile, instance.release)
    found = list(open_intervals(instance, profile.deadlines(level), times))
    levels = profile.at(times) if found else np.zeros(0)
    heavy: list[Interval] = []
    light: list[Interval] = []
    for interval in watched(found):
        large_share = levels[interval.large, np.searchsorted(times, interval.time)].sum()
        if large_share >= 0.5 - FLOAT_ERROR:
            heavy.append(interval)
        else:
            light.append(interval)
    return heavy, light
