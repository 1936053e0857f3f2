"""The columns of a shop: every way to run each job within given windows.

A column's `slot` is its end in its pool's working time, so a job that pauses for breaks has one for each start too.
"""

import numpy as np

from pyomo_sched._errors import TooLarge

from .._columns import Columns, joined, rejections
from .._types import NEVER, Ints, spans
from ._instance import ShopInstance


def shop_columns(instance: ShopInstance, first: Ints, last: Ints, until: int, most: float) -> Columns:
    """Return the columns with ends in each job's first..last, sorted by pool and then by slot.

    Each job's ends after `until` are merged into one late column, and each optional job has one for rejection.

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
        slot = slot[order]
        job = np.repeat(np.arange(instance.jobs), counts[:, pool])[order]
        start, next_break = calendar.locate(slot - instance.length[job, pool])
        own = Columns(job, np.full(len(job), pool), slot, start, calendar.end(slot))
        found.append(own if instance.pauses[pool] else own.take(next_break >= slot))
    found.append(rejections(instance, np.flatnonzero(instance.optional)))
    found.append(_late_columns(instance, first, last, until))
    return joined(*found)


def _late_columns(instance: ShopInstance, first: Ints, last: Ints, until: int) -> Columns:
    """Return a column for each job that could end in its window after `until`, with the first such end."""
    end = np.maximum(np.maximum(first, instance.earliest.min(axis=1)), until + 1)
    job = np.flatnonzero(end <= np.minimum(last, instance.latest.max(axis=1)))
    return Columns(
        job=job,
        pool=np.full(len(job), instance.pools + 1),
        slot=np.zeros(len(job), np.int64),
        start=np.full(len(job), NEVER),
        end=end[job],
    )


def columns_of_runs(instance: ShopInstance, job: Ints, pool: Ints, start: Ints, end: Ints) -> Columns:
    """Return the columns of jobs that run in these pools between these times."""
    return Columns(job, pool, instance.working_before(pool, end), start, end)


def count_columns(instance: ShopInstance, first: Ints, last: Ints) -> float:
    """Return the number of columns that run a job in these windows, including any that a break rules out."""
    _, counts = _slots(instance, first, last)
    return float(counts.sum(dtype=float))


def _slots(instance: ShopInstance, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Return the first end in working time that lies in the job's window, and the number of them, by jobs and pools."""
    low, high = np.zeros((2, instance.jobs, instance.pools), np.int64)
    soonest = np.minimum(np.maximum(instance.earliest, first[:, None]), instance.horizon + 1)
    for calendar, pools in instance.pools_by_calendar:
        low[:, pools] = calendar.before(soonest[:, pools] - 1) + 1
        high[:, pools] = calendar.before(np.minimum(instance.latest[:, pools], last[:, None]).clip(0))
    return low, np.maximum(0, high + 1 - low)
