"""The *columns* of the time-indexed formulation, each of which is one way to run a job: in a pool, until some end."""

from typing import NamedTuple

import numpy as np

from .._errors import TooLarge
from ._instance import Instance
from ._types import NEVER, Flags, Ints, spans

MOST_COLUMNS = 3_000_000


class Columns(NamedTuple):
    """A list of columns, with one entry for each in every array.

    Two further pools hold no machine: `instance.pools` is for rejection, and the next is for ending *late*. A rejected
    job starts and ends at NEVER. A late one ends after the time that the other columns cover: it has the earliest such
    end and starts at NEVER, which is the best case for every row.
    """

    job: Ints
    pool: Ints
    slot: Ints  # The end on the axis of its pool's paths: in working time in a shop, and otherwise `end` itself.
    start: Ints
    end: Ints

    def take(self, chosen: Ints | Flags) -> "Columns":
        return Columns(*(side[chosen] for side in self))

    def union(self, other: "Columns") -> "Columns":
        """Return the columns of both, sorted and without repeats."""
        return Columns(*np.unique(np.c_[np.array(self), np.array(other)], axis=1))


def joined(*parts: Columns) -> Columns:
    return Columns(*map(np.concatenate, zip(*parts)))


def columns_ending(instance: Instance, job: Ints, pool: Ints, end: Ints) -> Columns:
    """Return the columns of jobs that run without a pause until these ends."""
    return Columns(job, pool, end, end - instance.duration[job, pool], end)


def rejections(instance: Instance, job: Ints) -> Columns:
    """Return the columns that reject these jobs."""
    never = np.full(len(job), NEVER)
    return Columns(job, np.full(len(job), instance.pools), np.zeros(len(job), np.int64), never, never)


def columns_until(instance: Instance, last: Ints, most: float = MOST_COLUMNS, first: Ints | None = None) -> Columns:
    """Return every column that ends from first[job, pool] to last[job, pool]. By default `first` is the earliest end.

    Unless jobs may pause, columns that meet downtime are left out.

    Raises:
        TooLarge: If there would be more than `most`.
    """
    first = instance.earliest if first is None else first
    job, pool = np.nonzero(first <= last)
    counts = last[job, pool] - first[job, pool] + 1
    if counts.sum(dtype=float) > most:
        raise TooLarge
    end = spans(first[job, pool], counts)
    start = end - np.repeat(instance.duration[job, pool], counts)
    columns = Columns(np.repeat(job, counts), np.repeat(pool, counts), end, start, end)
    if instance.preemptive or all(calendar.always_up for calendar in instance.calendars):
        return columns
    clear = np.ones(len(end), bool)
    for index, calendar in enumerate(instance.calendars):
        own = np.flatnonzero(columns.pool == index)
        clear[own] = calendar.is_open(start[own], end[own])
    return columns.take(clear)
