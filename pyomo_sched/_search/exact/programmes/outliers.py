"""Least total completion time with a profit target on identical machines, by dynamic programming.

Taken from the longest to the shortest, the k-th chosen job delays k // m + 1 ends. So a state is a count of
chosen jobs, and holds the pairs of cost and profit that no other pair beats. The paper ("Scheduling with
Outliers", section 3.3) keeps every machine's load instead, which is polynomial only for a fixed m.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._clock import Clock
from pyomo_sched._compile import lean
from pyomo_sched._errors import TooLarge
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._timing import time_sequences
from pyomo_sched.instance._types import Flags, Ints

_MOST_PAIRS = 30_000_000
_FIRST_WIDTH = 16  # Pairs that each count has room for...
_GROWTH = 4  # ...and the factor by which that grows if they do not fit.

# The entries of a pair's row.
_COST = 0
_PROFIT = 1  # Cut off at the target.
_CHOICE = 2  # The last choice of its set. Choice 0 is the empty set.


class _Jobs(NamedTuple):
    """The jobs to choose from, with the longest first."""

    size: Ints
    profit: Ints
    optional: Flags


class _Room(NamedTuple):
    pairs: Ints  # For each count of chosen jobs, a row for each pair. They rise in both cost and profit.
    counts: Ints  # How many pairs each has.
    merged: Ints  # Room for the new pairs of one count.
    job: NDArray[np.int32]  # Per choice: the job that it takes...
    before: NDArray[np.int32]  # ...and the choice before it.


def _room(jobs: int, width: int) -> _Room:
    choices = min(jobs**2 * width + 1, 4 * _MOST_PAIRS)
    return _Room(
        pairs=np.empty((jobs + 1, width, _CHOICE + 1), np.int64),
        counts=np.zeros(jobs + 1, np.int64),
        merged=np.empty((width, _CHOICE + 1), np.int64),
        job=np.empty(choices, np.int32),
        before=np.empty(choices, np.int32),
    )


def cheapest_set(instance: Instance, sizes: Ints, usable: Flags, clock: Clock) -> Ints | None:
    """The best jobs to do if they had these sizes, or None if the usable ones cannot meet the target.

    Raises:
        TooLarge: If the table would not fit, or the costs would overflow.
    """
    if not instance.meets_targets(usable) or (~usable & ~instance.optional).any():
        return None
    jobs = np.flatnonzero(usable)[np.argsort(-sizes[usable], kind="stable")]
    profit, need = (instance.profit[jobs, 0], int(instance.need[0])) if len(instance.need) else (0 * jobs, 0)
    if sizes[jobs].sum(dtype=float) * len(jobs) > 2**62:
        raise TooLarge("The costs are too large for whole numbers.")
    offered = _Jobs(sizes[jobs], profit, instance.optional[jobs])
    width = _FIRST_WIDTH
    while (len(jobs) + 2) * width <= _MOST_PAIRS:
        room = _room(len(jobs), width)
        choice = _programme(offered, need, instance.machines, room, clock.halt)
        clock.check()
        if choice >= 0:
            chosen = []
            while choice:
                chosen.append(jobs[room.job[choice]])
                choice = room.before[choice]
            return np.array(chosen, np.int64)
        width *= _GROWTH
    raise TooLarge("The programme's table would be too large.")


def nearly_cheapest_set(instance: Instance, accuracy: float, clock: Clock) -> Ints | None:
    """A set of jobs within a factor of 1 + `accuracy` of the optimum, or None if no set meets the target.

    This is the paper's approximation scheme. It guesses the longest job that is done, and rounds the sizes up to a unit
    that is small beside it.
    """
    sizes = instance.shortest
    found = []
    for longest in np.unique(sizes)[::-1].tolist():
        unit = max(1.0, 2 * accuracy * longest / (instance.jobs * (instance.jobs + 1)))
        if (chosen := cheapest_set(instance, np.ceil(sizes / unit).astype(np.int64), sizes <= longest, clock)) is None:
            break
        found.append(chosen)
        if unit == 1:  # Nothing was rounded, so no shorter guess can do better.
            break
    return min(found, key=lambda chosen: shortest_first(instance, chosen).end.sum(dtype=float), default=None)


def shortest_first(instance: Instance, jobs: Ints) -> Solution:
    """Deal these jobs out to the machines in turn, from the shortest on, which is optimal for them."""
    order = jobs[np.argsort(instance.shortest[jobs], kind="stable")]
    return time_sequences(instance, order, np.arange(len(jobs)) % instance.machines)


@lean
def _programme(jobs: _Jobs, need: int, machines: int, room: _Room, halt: Ints) -> int:
    """The last choice of the best set that earns `need`, or -1 if room runs out. There must be such a set."""
    pairs = room.pairs
    counts = room.counts
    merged = room.merged
    pairs[0, 0, _COST] = pairs[0, 0, _PROFIT] = pairs[0, 0, _CHOICE] = 0
    counts[0] = 1
    made = 1  # Choices.
    ahead = 0  # The profit of the jobs that are still to come.
    for profit in jobs.profit:
        ahead += profit
    for job in range(len(jobs.size)):
        ahead -= jobs.profit[job]
        for k in range(job + 1, -1, -1):
            # Merge, by cost, the pairs of k jobs that skip this one with those of k - 1 jobs that take it.
            skips = counts[k] if jobs.optional[job] else 0
            takes = counts[k - 1] if k else 0
            added = jobs.size[job] * ((k - 1) // machines + 1)
            skip = take = count = 0
            richest = max(0, need - ahead) - 1  # A pair that earns no more than this is beaten, or cannot catch up.
            while skip < skips or take < takes:
                # `taking` is used as a number, since a branch on it would often be mispredicted.
                taking = skip == skips or (take < takes and pairs[k - 1, take, _COST] + added < pairs[k, skip, _COST])
                source = pairs[k - 1, take] if taking else pairs[k, skip]
                take += taking
                skip += not taking
                earned = min(need, source[_PROFIT] + jobs.profit[job] * taking)
                if earned <= richest:
                    continue
                richest = earned
                spent = source[_COST] + added * taking
                if count > 0 and merged[count - 1, _COST] == spent:
                    count -= 1
                if count == len(merged) or made == len(room.job) or halt[0]:
                    return -1
                merged[count, _COST] = spent
                merged[count, _PROFIT] = earned
                merged[count, _CHOICE] = made if taking else source[_CHOICE]
                count += 1
                room.job[made] = job
                room.before[made] = source[_CHOICE]
                made += taking
            counts[k] = count
            for entry in range(count):
                for field in range(_CHOICE + 1):
                    pairs[k, entry, field] = merged[entry, field]

    best = -1
    for k in range(len(counts)):
        if counts[k] and (best < 0 or pairs[k, 0, _COST] < pairs[best, 0, _COST]):
            best = k
    return pairs[best, 0, _CHOICE]
