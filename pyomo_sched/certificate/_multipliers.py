"""Multipliers on the rows of a relaxation. Any non-negative multipliers give a lower bound, and are its certificate.

Each row holds for some optimal schedule. It is kept as a short description, from which its coefficients
are rebuilt, so nothing here has to be taken on trust.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..instance._instance import Floats, Ints, Instance

Ramp = tuple[int, int, int, int]
"""(job, first, stop, height): the job adds `height` to a row for each slot in first:stop that is before its end."""


class ProfitCover(NamedTuple):
    """Were all `held` jobs done, the others would still have to earn the rest, and none counts for more than that."""

    target: int
    held: tuple[int, ...]

    def coefficients(self, profit: Ints, need: Ints) -> tuple[Ints, int]:
        """What doing each job adds to the row, and the least that the row must reach."""
        earns, held = profit[:, self.target], list(self.held)
        rest = max(0, int(need[self.target]) - int(earns[np.unique(held).astype(int)].sum()))
        counted = np.minimum(earns, rest)
        counted[held] = 0
        return counted, rest


class Clique(NamedTuple):
    """On one machine without preemption, `job` touching slots first..last rules out another job covering them all."""

    job: int
    first: int
    last: int

    def valid_for(self, instance: Instance) -> bool:
        return (
            instance.machines == 1
            and not instance.preemptive
            and 0 <= self.job < instance.jobs
            and self.first <= self.last
        )

    def ends(self, sizes: Ints) -> tuple[Ints, Ints]:
        """Each job is in the row if it ends in low..high."""
        low, high = np.full(len(sizes), self.last + 1), self.first + sizes
        low[self.job], high[self.job] = self.first + 1, self.last + sizes[self.job]
        return low, high

    def least(self, instance: Instance) -> int:
        return -1

    def ramps(self, instance: Instance) -> Iterator[Ramp]:
        for job, (low, high) in enumerate(zip(*(side.tolist() for side in self.ends(instance.shortest)))):
            if low <= high:
                yield from ((job, low - 1, low, -1), (job, high, high + 1, 1))


class JobCover(NamedTuple):
    """The work that cannot fit before `cut` is done after it. Each job is first `granted` some of it for free."""

    cut: int
    granted: tuple[tuple[int, int], ...]  # Pairs of job and slots.

    def valid_for(self, instance: Instance) -> bool:
        grants = dict(self.granted)
        sound = all(0 <= job < instance.jobs and slots >= 0 for job, slots in self.granted)
        return (
            sound
            and len(grants) == len(self.granted)
            and self.cut >= 0
            and not instance.has_rejection
            and instance.pools == 1
        )

    def demand(self, sizes: Ints, machines: int) -> int:
        return max(0, int(sizes.sum()) - machines * self.cut - sum(slots for _, slots in self.granted))

    def windows(self, sizes: Ints, machines: int) -> tuple[Ints, Ints]:
        """Each job supplies one unit for every slot in first:stop that is before its end."""
        granted = np.zeros(len(sizes), np.int64)
        granted[[job for job, _ in self.granted]] = [slots for _, slots in self.granted]
        return self.cut + granted, self.cut + np.minimum(sizes, granted + self.demand(sizes, machines))

    def least(self, instance: Instance) -> int:
        return self.demand(instance.shortest, instance.machines)

    def ramps(self, instance: Instance) -> Iterator[Ramp]:
        windows = zip(*(side.tolist() for side in self.windows(instance.shortest, instance.machines)))
        return ((job, first, stop, 1) for job, (first, stop) in enumerate(windows) if first < stop)


class IntervalCover(NamedTuple):
    """On one machine, of `jobs` released from `since` on, those that outlast `time` must cover what does not fit."""

    since: int
    time: int
    jobs: tuple[int, ...]

    def valid_for(self, instance: Instance) -> bool:
        sound = all(
            0 <= j < instance.jobs and instance.release[j] >= self.since and not instance.optional[j] for j in self.jobs
        )
        return sound and len(set(self.jobs)) == len(self.jobs) and instance.machines == 1 and self.since <= self.time

    def demand(self, sizes: Ints) -> int:
        return max(0, int(sizes[list(self.jobs)].sum()) - (self.time - self.since))

    def least(self, instance: Instance) -> int:
        return self.demand(instance.shortest)

    def ramps(self, instance: Instance) -> Iterator[Ramp]:
        heights = np.minimum(instance.shortest[list(self.jobs)], self.least(instance)).tolist()
        return ((job, self.time, self.time + 1, height) for job, height in zip(self.jobs, heights))


Row = Clique | JobCover | IntervalCover


class TimeMultipliers(NamedTuple):
    """The price of each slot on a machine of each pool. From the last breakpoint on, time is free.

    Between breakpoints the price is that of the earlier breakpoint or, if `linear`, on the line between the two.
    """

    at: Ints
    multiplier: Floats  # Pools by breakpoints.
    linear: bool

    @classmethod
    def free(cls, instance: Instance) -> "TimeMultipliers":
        return cls(np.zeros(1, np.int64), np.zeros((instance.pools, 1)), False)

    def on(self, slots: Ints) -> Floats:
        """Pools by slots."""
        if self.linear:
            multipliers = np.array([np.interp(slots, self.at, row) for row in self.multiplier])
        else:
            multipliers = self.multiplier[:, np.searchsorted(self.at, slots, "right") - 1]
        return np.ascontiguousarray(multipliers * (slots < self.at[-1]))

    def until(self, pool: int, times: Ints) -> Floats:
        """The price of all slots before each time."""
        level, widths = np.r_[self.multiplier[pool, :-1], 0], np.r_[np.diff(self.at), 1]
        slope = np.r_[np.diff(self.multiplier[pool]), 0] / widths * self.linear
        cells = widths * (level + slope * (widths - 1) / 2)
        cell = np.searchsorted(self.at, times, "right") - 1
        slots = times - self.at[cell]
        return np.r_[0, cells.cumsum()][cell] + slots * (level[cell] + slope[cell] * (slots - 1) / 2)


@dataclass(frozen=True)
class Multipliers:
    time: TimeMultipliers
    capacity: Mapping[int, float] = field(default_factory=dict)  # By pool.
    covers: Mapping[ProfitCover, float] = field(default_factory=dict)
    rows: Mapping[Row, float] = field(default_factory=dict)
    limit: int | None = None  # For makespan: the multipliers show that no schedule ends by this slot.
