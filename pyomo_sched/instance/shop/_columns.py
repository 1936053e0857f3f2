"""Every way to run each job of a shop, within given windows."""

import numpy as np

from pyomo_sched._errors import TooLarge

from .._columns import Columns, joined, rejections
from .._types import NEVER, Ints, spans
from ._instance import ShopInstance


def shop_columns(instance: ShopInstance, first: Ints, last: Ints, until: int, most: float) -> Columns:
    """Those with ends in each job's first..last, where ends after `until` are merged into one late column.

    They are sorted by pool, and then by slot.

    Raises:
        TooLarge: If there would be more than `most`.
    """
    low, counts = _slots(instance, first, np.minimum(last, until))
    if counts.sum(dtype=float) > most:
        raise TooLarge
    found = []
    for pool, calendar in enumerate(instance.calendars):
        slot = spans(low[:, pool], counts[:, pool])
        order = np.argsort(slot, kind="stable")
        job, slot = np.repeat(np.arange(instance.jobs), counts[:, pool])[order], slot[order]
        start, breaks = calendar.locate(slot - instance.length[job, pool])
        own = Columns(job, np.full(len(job), pool), slot, start, calendar.end(slot))
        found.append(own if instance.pauses[pool] else own.take(breaks >= slot))
    found.append(rejections(instance, np.flatnonzero(instance.optional)))
    end = np.maximum(np.maximum(first, instance.earliest.min(axis=1)), until + 1)
    job = np.flatnonzero(end <= np.minimum(last, instance.latest.max(axis=1)))
    found.append(Columns(job, 0 * job + instance.pools + 1, 0 * job, 0 * job + NEVER, end[job]))
    return joined(*found)


def columns_of_runs(instance: ShopInstance, job: Ints, pool: Ints, start: Ints, end: Ints) -> Columns:
    return Columns(job, pool, instance.working_before(pool, end), start, end)


def count_columns(instance: ShopInstance, first: Ints, last: Ints) -> float:
    return float(_slots(instance, first, last)[1].sum(dtype=float))


def _slots(instance: ShopInstance, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Jobs by pools: the first working end, and how many there are."""
    low, high = np.zeros((2, instance.jobs, instance.pools), np.int64)
    soonest = np.minimum(np.maximum(instance.earliest, first[:, None]), instance.horizon + 1)
    for calendar, pools in instance.pools_by_calendar:
        low[:, pools] = calendar.before(soonest[:, pools] - 1) + 1
        high[:, pools] = calendar.before(np.minimum(instance.latest[:, pools], last[:, None]).clip(0))
    return low, np.maximum(0, high + 1 - low)
