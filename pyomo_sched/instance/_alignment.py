"""The jobs and columns of the aligned LP of "Non-Preemptive Min-Sum Scheduling with Resource Augmentation".

One machine's jobs are shrunk to powers of two, and a job may start only at a multiple of its size, which is an
*aligned* start. Time is counted in half slots. Sizes are not doubled with it, so every job of a schedule contains an
aligned stretch of its shrunken size. That is why the LP gives a bound for the problem itself.
"""

from typing import NamedTuple

import numpy as np

from .._errors import TooLarge
from ._types import Flags, Floats, Ints, spans
from .costs._costs import Costs

_MOST_PAIRS = 30_000_000  # Intervals times jobs, at one length of interval.
_LATEST_DUE = 2.0**60  # Later due dates are cut off, so that they fit 64 bits.
_ROUNDING = 1e-12  # The share of a sum's magnitude that is taken off a bound, for the errors of floats.


def powers_of_two_below(sizes: Ints) -> Ints:
    """Return, for each size, the greatest power of two that is no larger."""
    return 1 << (np.frexp(sizes)[1].astype(np.int64) - 1)


class Aligned(NamedTuple):
    """The shrunken jobs, with their times in half slots."""

    kind: str  # "flow", "tardiness" or "late-jobs".
    size: Ints
    release: Ints
    due: Floats
    weight: Floats

    @classmethod
    def of(cls, costs: Costs) -> "Aligned":
        instance, terms = costs.instance, costs.terms
        return cls(
            kind=instance.facts.kind,
            size=powers_of_two_below(instance.shortest),
            release=2 * instance.release,
            due=2 * terms.offset,
            weight=terms.weight,
        )

    @property
    def horizon(self) -> int:
        return int(self.release.max() + 2 * self.size.sum())

    @property
    def tardy_from(self) -> Ints:
        """The first start at which each job is both released and late."""
        return np.maximum(self.release, np.floor(np.minimum(self.due, _LATEST_DUE)).astype(np.int64) - self.size + 1)

    def cost(self, job: Ints, start: Ints) -> Floats:
        """Return the LP's cost for each job at that start: its own cost plus its `blocking` term.

        With late jobs the LP counts those that are on time, so each column costs -1.
        """
        if self.kind == "late-jobs":
            return np.full(len(job), -1.0)
        end = start + self.size[job]
        delay = end - self.release[job] if self.kind == "flow" else np.maximum(0, end - self.due[job])
        return self.weight[job] * delay + self.blocking(job, start)

    def blocking(self, job: Ints, start: Ints) -> Floats:
        """Return what each job at that start costs the smaller jobs that arrive while it runs, and so must wait."""
        end = start + self.size[job]
        by_release = np.argsort(self.release, kind="stable")
        first = np.searchsorted(self.release[by_release], start)
        counts = np.searchsorted(self.release[by_release], end) - first
        # There is one entry for each pair of a column and a job that arrives during it.
        column = np.repeat(np.arange(len(job)), counts)
        other = by_release[spans(first, counts)]
        if self.kind == "flow":
            wait = end[column] - self.release[other]
        else:
            wait = np.maximum(0, end[column] + self.size[other] - self.due[other])
        is_smaller = self.size[other] < self.size[job[column]]
        return np.bincount(column, self.weight[other] * wait * is_smaller, len(job)).astype(float)

    @property
    def constant(self) -> float:
        return float(self.weight @ self.size) if self.kind == "flow" else 0.0


class Slots(NamedTuple):
    """The LP's columns, each a job spread evenly over the starts in start:start + length, and the times of its rows."""

    job: Ints
    start: Ints
    length: Ints
    edges: Ints  # There is a row for the machine's time from each of these to the next.


def every_slot(jobs: Aligned, horizon: int, *, aligned: bool = True) -> Slots:
    """Return a column for each start of each job that ends by the horizon. If `aligned`, only aligned starts count."""
    stride = jobs.size if aligned else np.ones_like(jobs.size)
    first = -(-jobs.release // stride)
    counts = np.maximum(0, (horizon - jobs.size) // stride + 1 - first)
    job = np.repeat(np.arange(len(first)), counts)
    return Slots(job, spans(first, counts) * stride[job], jobs.size[job], np.arange(0, horizon + 1, stride.min()))


def few_slots(jobs: Aligned) -> Slots:
    """Return the columns of the LP's polynomial form, in which one column stands for an interval of starts.

    An interval is halved while it is long beside its distance from an *anchor*: a release, or the time from which a job
    is late. Pricing each interval that is left at its start keeps the bound valid, and spreading a job over it at most
    doubles the job's cost.
    """
    anchors, sizes = jobs.release, jobs.size
    if jobs.kind != "flow":
        anchors, sizes = np.r_[anchors, jobs.tardy_from], np.r_[sizes, sizes]
    length = 1 << jobs.horizon.bit_length()
    starts = np.zeros(1, np.int64)  # Of the intervals that have this length.
    found = []
    edges = [np.array([length])]
    while len(starts):
        if len(starts) * len(anchors) > _MOST_PAIRS:
            raise TooLarge(f"The aligned LP of {len(jobs.size):,} jobs would have tens of millions of columns.")
        past = starts[:, None] - anchors
        is_near = (past > -length) & ((past < 0) | (length > past + sizes))
        halved = (is_near.sum(axis=1) > 0) & (length > 1)
        # In an interval that is halved, smaller jobs get their columns from its halves.
        has_size = np.where(halved[:, None], jobs.size == length, jobs.size <= length)
        interval, job = np.nonzero(has_size & (starts[:, None] >= jobs.release))
        found.append(np.array([job, starts[interval], np.full(len(job), length)]))
        edges.append(starts[~halved])
        length //= 2
        starts = np.sort(np.r_[starts[halved], starts[halved] + length])
    job, start, lengths = np.concatenate(found, axis=1)
    return Slots(job, start, lengths, np.sort(np.concatenate(edges)))


def on_time_slots(jobs: Aligned, slots: Slots, hopeful: Flags) -> Slots:
    """Return the columns of the LP for late jobs: those that end on time and enclose no hopeful job's window.

    A job is `hopeful` if it could be on time were it alone. No other job gets a column.
    """
    by_release = np.flatnonzero(hopeful)[np.argsort(jobs.release[hopeful], kind="stable")]
    soonest_due_from = np.r_[np.minimum.accumulate(jobs.due[by_release][::-1])[::-1], np.inf]
    end = slots.start + jobs.size[slots.job]
    encloses = soonest_due_from[np.searchsorted(jobs.release[by_release], slots.start)] <= end
    kept = hopeful[slots.job] & (end <= jobs.due[slots.job]) & ~encloses
    return Slots(slots.job[kept], slots.start[kept], slots.length[kept], slots.edges)


def lagrangian_value(jobs: Aligned, slots: Slots, multipliers: Floats) -> float:
    """Return the lower bound on the LP that any non-negative multipliers on its rows for time give."""
    before = np.r_[0, multipliers.cumsum()]
    first_row = np.searchsorted(slots.edges, slots.start)
    stop_row = np.searchsorted(slots.edges, slots.start + slots.length)
    rent = before[stop_row] - before[first_row]
    least = np.full(len(jobs.size), 0.0 if jobs.kind == "late-jobs" else np.inf)  # A late job takes no column.
    np.minimum.at(least, slots.job, jobs.cost(slots.job, slots.start) + rent * jobs.size[slots.job] / slots.length)
    magnitude = np.abs(least).sum() + before[-1] * len(least)
    return float(least.sum() - before[-1] - _ROUNDING * magnitude)
