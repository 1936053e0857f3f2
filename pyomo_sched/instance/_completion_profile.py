"""The share of each job that is still unfinished, as a falling step function of time.

This is a point of the covering LPs. A step is called a *block*, and the unfinished share in it is its *level*.
"""

from typing import NamedTuple

import numpy as np

from ._types import Floats, Ints
from .costs._costs import Costs

_LEAST_SHARE = 1e-9  # A smaller one is a solver's noise.
_BLOCKS_PER_JOB = 3  # So many are allowed, however low the limit on all blocks.
_FIRST_GROWTH = 0.05
# Exact blocks are given up early if, after so many for each job, the slots that are left are so many times the limit.
_TRIAL_BLOCKS = 11
_HOPELESS = 4


class CompletionProfile(NamedTuple):
    """A job is unfinished in full before its earliest end, at `level` through each of its blocks, and then done."""

    earliest: Ints  # Per job.
    first: Ints  # Job j's blocks are first[j]:first[j + 1].
    begin: Ints  # Per block. Its level is the share of the job that ends after this time.
    stop: Ints
    level: Floats

    @classmethod
    def of(cls, earliest: Ints, job: Ints, begin: Ints, stop: Ints) -> "CompletionProfile":
        """Return the profile that has these blocks, all at level 0. They must be sorted by job and then by time."""
        return cls(earliest, np.searchsorted(job, np.arange(len(earliest) + 1)), begin, stop, np.zeros(len(job)))

    @property
    def job(self) -> Ints:
        """The job of each block."""
        return np.repeat(np.arange(len(self.earliest)), np.diff(self.first))

    def deadlines(self, threshold: float | Floats) -> Ints:
        """Return, for each job, the end of its last block at or above the threshold, or else its earliest end."""
        job, deadlines = self.job, self.earliest.copy()
        high = self.level >= np.broadcast_to(threshold, deadlines.shape)[job]
        np.maximum.at(deadlines, job[high], self.stop[high])
        return deadlines

    def ends(self) -> tuple[Ints, Ints, Floats]:
        """Return the jobs, times and shares of all the ends at which a job's level falls."""
        # Each job gets a first block at level 1, which stops at its earliest end.
        job = np.r_[np.arange(len(self.earliest)), self.job]
        order = np.argsort(job, kind="stable")
        job = job[order]
        end = np.r_[self.earliest, self.stop][order]
        level = np.r_[np.ones(len(self.earliest)), self.level][order]
        next_level = np.r_[level[1:] * (job[1:] == job[:-1]), 0]
        share = level - next_level
        used = share > _LEAST_SHARE
        return job[used], end[used], share[used]

    def area(self, job: int, first: int, stop: int) -> float:
        """Return the job's levels summed over the slots first:stop."""
        own = slice(self.first[job], self.first[job + 1])
        inside = np.minimum(self.stop[own], stop) - np.maximum(self.begin[own], first)
        return max(0, min(stop, int(self.earliest[job])) - first) + float(inside.clip(0) @ self.level[own])

    def levels_at(self, jobs: Ints, times: Ints) -> Floats:
        """Return each job's level in the matching slot."""
        return np.array([self.area(job, time, time + 1) for job, time in zip(jobs.tolist(), times.tolist())])

    def at(self, times: Ints) -> Floats:
        """Return the level of every job in each of these slots, by jobs and slots. The slots must be sorted."""
        levels = (times < self.earliest[:, None]).astype(float)
        low, high = np.searchsorted(times, self.begin), np.searchsorted(times, self.stop)
        for job, a, b, level in zip(*(column[self.level > 0].tolist() for column in (self.job, low, high, self.level))):
            levels[job, a:b] = level
        return levels


def blocks(costs: Costs, last: Ints, most: int) -> tuple[CompletionProfile, float]:
    """Return about `most` blocks at most, which reach each job's `last` end, and their growth.

    The *growth* is the share by which a job's cost may rise within one block. It is 0 if possible, and is doubled until
    the blocks are few enough. A model that charges each block its first slot's cost stays a relaxation, and loses at
    most that share.
    """
    growth = 0.0
    while (profile := _blocks_with_growth(costs, last, most, growth)) is None:
        growth = max(_FIRST_GROWTH, 2 * growth)
    return profile, growth


def _blocks_with_growth(costs: Costs, last: Ints, most: int, growth: float) -> CompletionProfile | None:
    """Return the longest blocks that keep to the growth, or None if they are too many."""
    instance = costs.instance
    earliest = instance.release + instance.shortest
    base = np.minimum(0, costs(np.arange(instance.jobs), earliest))  # Costs below 0 grow from their least.
    jobs = np.flatnonzero(earliest < last)
    begin = earliest[jobs]
    rounds: list[Ints] = []  # Each gives one more block to every job that needs one.
    count = 0
    while len(jobs):
        if count > max(most, _BLOCKS_PER_JOB * instance.jobs):
            return None
        if not growth and len(rounds) == _TRIAL_BLOCKS and (last[jobs] - begin).sum(dtype=float) > _HOPELESS * most:
            return None
        budget = costs(jobs, begin + 1)
        if growth:
            budget = base[jobs] + (1 + growth) * (budget - base[jobs])
        stop = np.maximum(begin + 1, costs.last_within(jobs, begin + 1, last[jobs], budget))
        rounds.append(np.array([jobs, begin, stop]))
        count += len(jobs)
        goes_on = stop < last[jobs]
        jobs, begin = jobs[goes_on], stop[goes_on]
    job, begin, stop = np.concatenate([np.zeros((3, 0), np.int64), *rounds], axis=1)
    by_job = np.argsort(job, kind="stable")
    return CompletionProfile.of(earliest, job[by_job], begin[by_job], stop[by_job])
