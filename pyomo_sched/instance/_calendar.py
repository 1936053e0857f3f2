"""When each pool of machines is up. All arithmetic on downtime is here, or for kernels in `_timing`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._types import Flags, Floats, Ints

Window = tuple[int, int]


@dataclass(frozen=True)
class Calendar:
    windows: tuple[tuple[Window, ...], ...]  # Per pool: its downtime, sorted and not touching.

    @cached_property
    def edges(self) -> Ints:
        return np.unique([time for own in self.windows for window in own for time in window]).astype(np.int64)

    @property
    def last_edge(self) -> int:
        return int(self.edges.max(initial=0))

    def counted_from(self, start: int) -> "Calendar":
        return Calendar(
            tuple(tuple((max(0, a - start), b - start) for a, b in own if b > start) for own in self.windows)
        )

    def closed(self, slots: Ints) -> Flags:
        """Pools by slots: whether the pool is down."""
        return np.array([np.searchsorted(np.ravel(own), slots, "right") % 2 == 1 for own in self.windows])

    def working_time(self, pool: int, times: Ints) -> Ints:
        """How many slots before each time the pool is up."""
        return times - sum(np.clip(times - start, 0, end - start) for start, end in self.windows[pool])

    def is_open(self, pool: int, start: Ints, end: Ints) -> Flags:
        """Whether the pool is up all through each interval."""
        return self.working_time(pool, end) - self.working_time(pool, start) == end - start

    def earliest_ends(self, pool: int, start: Ints, duration: Ints, *, resumable: bool) -> Ints:
        """For work that may begin at `start`, and that pauses for downtime or else waits for a gap long enough."""
        start = start.copy()
        for down, up in self.windows[pool]:
            hit = (start + duration > down) & (start < up)
            start[hit] += up - (np.maximum(start[hit], down) if resumable else start[hit])
        return start + duration

    def working_slots(self, at: Ints) -> tuple[Floats, Floats]:
        """Pools by the cells between the times `at`: the slots that are up, and the sum of their places in the cell."""
        cuts = np.union1d(at, self.edges[self.edges < at[-1]])
        cell = np.searchsorted(at, cuts, "right") - 1
        length = np.r_[np.diff(cuts), 0].astype(float)
        up = length * ~self.closed(cuts)
        depth = up * (cuts - at[cell] + (length - 1) / 2)
        firsts = np.searchsorted(cuts, at)
        return np.add.reduceat(up, firsts, axis=1), np.add.reduceat(depth, firsts, axis=1)
