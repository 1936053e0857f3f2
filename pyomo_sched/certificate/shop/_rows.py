"""The rows of a shop that multipliers can price. Each says that its columns' amounts add up to at least `least`.

All of them hold for every schedule, whatever their numbers, so a certificate cannot invent a false one.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._instance import ShopInstance

CAPACITY, TARGET, PRECEDENCE, RESOURCE = KINDS = "capacity", "target", "precedence", "resource"


class ShopRow(NamedTuple):
    """One row of a kind. `which` is the number of its pool, target, precedence or resource.

    A precedence row clips both jobs' times to low..high. It is the sum, over those slots, of "the later job has started
    only if the earlier one has ended". A resource row sums that resource's use over them.
    """

    kind: str
    which: int
    low: int = 0
    high: int = 0

    def valid_for(self, instance: ShopInstance) -> bool:
        counts = {
            CAPACITY: instance.pools,
            TARGET: len(instance.need),
            PRECEDENCE: len(instance.precedences.lag),
            RESOURCE: len(instance.amount),
        }
        return self.which < counts[self.kind] and self.low <= self.high

    def least(self, instance: ShopInstance) -> int:
        """Return what the amounts must add up to. A row that is an upper limit is stated with both sides negated."""
        if self.kind == CAPACITY:
            return -int(instance.capacity[self.which]) * int(instance.count[self.which])
        if self.kind == RESOURCE:
            return -int(instance.amount[self.which]) * (self.high - self.low)
        return int(instance.need[self.which]) if self.kind == TARGET else 0

    def amounts(self, instance: ShopInstance, columns: Columns) -> tuple[Ints, Floats]:
        """Return the places of the columns that are in the row, and their amounts."""
        if self.kind == CAPACITY:
            inside = np.flatnonzero(columns.pool == self.which)
            return inside, -1.0 * instance.duration[columns.job[inside], self.which]
        if self.kind == TARGET:
            inside = np.flatnonzero(columns.pool != instance.pools)  # All but the rejections.
            return inside, 1.0 * instance.profit[columns.job[inside], self.which]
        if self.kind == PRECEDENCE:
            return self._precedence_amounts(instance, columns)
        return self._resource_amounts(instance, columns)

    def _precedence_amounts(self, instance: ShopInstance, columns: Columns) -> tuple[Ints, Floats]:
        """Return `amounts`. The earlier job adds the slots after its end, and the later loses those from its start."""
        job, start, end = columns.job, columns.start, columns.end
        before, after, lag = (int(side[self.which]) for side in instance.precedences)
        has_ended = (job == before) & (end < self.high)
        has_started = (job == after) & (start - lag < self.high)
        inside = np.flatnonzero(has_ended | has_started)
        is_earlier = job[inside] == before
        slots = self.high - np.where(is_earlier, end[inside], start[inside] - lag).clip(self.low)
        return inside, np.where(is_earlier, 1.0, -1.0) * slots

    def _resource_amounts(self, instance: ShopInstance, columns: Columns) -> tuple[Ints, Floats]:
        """Return `amounts`: a job takes off its need for each working slot of its pool in which it runs."""
        inside = np.flatnonzero((columns.start < self.high) & (columns.end > self.low))
        inside = inside[instance.needs[columns.job[inside], self.which] > 0]
        job, pool, slot = columns.job[inside], columns.pool[inside], columns.slot[inside]
        low, high = np.array([one.before(np.array([self.low, self.high])) for one in instance.calendars])[pool].T
        overlap = np.minimum(slot, high) - np.maximum(slot - instance.duration[job, pool], low)
        return inside, -1.0 * instance.needs[job, self.which] * overlap.clip(0)


def fixed_rows(instance: ShopInstance) -> list[ShopRow]:
    """Return the rows that do not depend on time: those for capacities and targets."""
    capacities = [ShopRow(CAPACITY, pool) for pool in np.flatnonzero(instance.capacity < NEVER).tolist()]
    return capacities + [ShopRow(TARGET, target) for target in range(len(instance.need))]
