"""Lagrangian multipliers for a plain instance.

Any that are not negative give a lower bound, and are its certificate.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Floats, Ints

from ._rows import CapacityRow, DualisedRow, EndRow, ProfitCover


class TimeMultipliers(NamedTuple):
    """The multiplier of each slot on a machine of each pool, stated at some times, which are its *knots*.

    Between two knots the multiplier is that of the earlier one or, if `linear`, on the line between the two. From the
    last knot on, time is free.
    """

    at: Ints  # The knots, which rise from 0.
    multiplier: Floats  # Pools by knots.
    linear: bool

    @classmethod
    def free(cls, instance: Instance) -> "TimeMultipliers":
        """Return multipliers that are 0 at all times."""
        return cls(np.zeros(1, np.int64), np.zeros((instance.pools, 1)), False)

    def on(self, slots: Ints) -> Floats:
        """Return the multipliers of these slots, by pools and slots."""
        if self.linear:
            multipliers = np.array([np.interp(slots, self.at, row) for row in self.multiplier])
        else:
            multipliers = self.multiplier[:, np.searchsorted(self.at, slots, "right") - 1]
        return np.ascontiguousarray(multipliers * (slots < self.at[-1]))

    def until(self, pool: int, times: Ints) -> Floats:
        """Return the sum of the pool's multipliers over all slots before each time."""
        level = np.r_[self.multiplier[pool, :-1], 0]
        widths = np.r_[np.diff(self.at), 1]
        slope = np.r_[np.diff(self.multiplier[pool]), 0] / widths * self.linear
        cells = widths * (level + slope * (widths - 1) / 2)
        cell = np.searchsorted(self.at, times, "right") - 1
        slots = times - self.at[cell]
        return np.r_[0, cells.cumsum()][cell] + slots * (level[cell] + slope[cell] * (slots - 1) / 2)


@dataclass(frozen=True)
class Multipliers:
    """The multipliers of all dualised rows: those for machine time, for capacities, for targets and on jobs' ends."""

    time: TimeMultipliers
    capacity: Mapping[int, float] = field(default_factory=dict)  # By pool.
    covers: Mapping[ProfitCover, float] = field(default_factory=dict)
    rows: Mapping[EndRow, float] = field(default_factory=dict)
    limit: int | None = None  # For makespan: the multipliers show that no schedule ends by this slot.

    def side_rows(self) -> Iterator[tuple[DualisedRow, float]]:
        """Yield every dualised row beside those for machine time, with its multiplier."""
        yield from ((CapacityRow(pool), multiplier) for pool, multiplier in self.capacity.items())
        yield from self.covers.items()
        yield from self.rows.items()
