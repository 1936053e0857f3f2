"""Beam search for an assignment of jobs to machines within their capacities, guided by a multiplier for each job.

Jobs get their *places* one by one. A place is a pool, or one past the last pool for rejection. If each later job is
paid its multiplier and may be taken by any number of machines, the best use of a machine's spare capacity is a knapsack
problem. The sum of those knapsacks is a lower bound, by which partial assignments are rated.

The tables take time in jobs x pools x capacity, and the search in the beam's width x jobs x pools.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import lean
from pyomo_sched._heap import pop, push
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._presolve import ONLY_LOADS
from pyomo_sched.instance._timing import list_schedule
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import Feature

_SCOPE = ONLY_LOADS._replace(handles=ONLY_LOADS.handles & ~Feature.PROFIT_TARGETS)
_MOST_TABLE = 20_000_000  # Entries of `_Jobs.ahead`.
_MOST_TRAIL = 30_000_000  # Entries of `_Beam.trail`.
_WORK_PER_STATE = 150
_WORK_PER_STATE_AND_POOL = 8


class _Jobs(NamedTuple):
    """The jobs, in the order in which they get their places."""

    net: Floats  # Jobs by places: the cost there, less the job's multiplier.
    size: Ints  # Jobs by pools.
    ahead: Floats  # As `_knapsacks` fills it in.


class _Beam(NamedTuple):
    """Room for the search. A child's *tag* is its parent's number times the number of places, plus its place."""

    left: Ints  # For two layers in turn, states by pools: the spare capacity.
    spent: Floats  # For two layers in turn, per state: the net cost of the jobs that it has placed.
    ratings: Floats  # A heap of the best children so far, with the worst of them on top.
    tags: Ints  # Of those children.
    trail: NDArray[np.int32]  # Jobs by states: the tag.


def applies(costs: Costs) -> bool:
    """Whether only the machines' loads matter, and the tables would fit."""
    instance = costs.instance
    if not _SCOPE.covers(instance.features):
        return False
    _, room = _room(instance)
    return bool(room.max(initial=0) * float(instance.duration.size) <= _MOST_TABLE)


def _room(instance: Instance) -> tuple[Ints, Ints]:
    """The jobs' sizes and the pools' capacities, both set to 0 for a pool that could take all of its jobs."""
    tight = instance.capacity < instance.duration.sum(axis=0)
    return instance.duration * tight, instance.capacity.clip(0) * tight


def pack(
    costs: Costs, solution: Solution, multipliers: Floats, work: float, rng: np.random.Generator, halt: Ints
) -> Solution:
    """The best solution that the beam finds, or `solution` itself if the beam dies out."""
    instance = costs.instance
    size, room = _room(instance)
    cutoff = costs.ceiling() if instance.violation(solution) else costs.value(solution)
    reject = np.where(instance.optional, instance.penalty, np.inf)
    multipliers = np.minimum(multipliers, reject)
    net = np.c_[np.where(instance.duration > 0, instance.charge, np.inf), reject] - multipliers[:, None]
    # Jobs that are likely to share a machine go together, so that its knapsack is settled before the next is begun.
    turn = rng.random(instance.jobs)
    turn[solution.job] += rng.permutation(instance.pools)[instance.pool_of[solution.machine]]
    order = np.argsort(turn)
    jobs = _Jobs(net[order], size[order], np.zeros((instance.jobs + 1, instance.pools, room.max() + 1)))
    _knapsacks(jobs.net, jobs.size, jobs.ahead)

    affordable = work / (instance.jobs * (_WORK_PER_STATE + _WORK_PER_STATE_AND_POOL * instance.pools))
    width = int(min(max(1, affordable), _MOST_TRAIL / instance.jobs))
    beam = _Beam(
        left=np.tile(room, (2, width + 1, 1)),
        spent=np.zeros((2, width + 1)),
        ratings=np.zeros(width + 1),
        tags=np.zeros(width + 1, np.int64),
        trail=np.zeros((instance.jobs, width + 1), np.int32),
    )
    places = np.zeros(instance.jobs, np.int64)
    net_cutoff = float(cutoff - multipliers.sum() + 1e-12 * (np.abs(multipliers).sum() + cutoff))
    if not _search(jobs, net_cutoff, beam, places, halt):
        return solution
    pools = places[np.argsort(order)]
    by_release = np.argsort(instance.release, kind="stable")
    done = by_release[pools[by_release] < instance.pools]
    return list_schedule(costs, done, pools[done])


@lean
def _knapsacks(net: Floats, size: Ints, ahead: Floats) -> None:
    """Set ahead[k, pool, room] to the least net cost of a set of the jobs from the k-th on that fits the room."""
    for k in range(len(size) - 1, -1, -1):
        for pool, needed in enumerate(size[k]):
            for room in range(ahead.shape[2]):
                taken = ahead[k + 1, pool, room - needed] + net[k, pool] if room >= needed else 0.0
                ahead[k, pool, room] = min(ahead[k + 1, pool, room], taken)


@lean
def _search(jobs: _Jobs, cutoff: float, beam: _Beam, places: Ints, halt: Ints) -> bool:
    """Fill in each job's place in the best assignment found. False if none was found within the net `cutoff`."""
    size = jobs.size
    ahead = jobs.ahead
    left = beam.left
    ratings = beam.ratings
    pools = size.shape[1]
    count = 1
    for k in range(len(size)):
        old = k & 1
        new = 1 - old
        made = 0
        limit = cutoff
        for parent in range(count):
            without_job = beam.spent[old, parent]
            for pool in range(pools):
                without_job += ahead[k + 1, pool, left[old, parent, pool]]
            for place in range(pools + 1):
                rating = without_job + jobs.net[k, place]
                if place < pools and rating <= limit:
                    room = left[old, parent, place]
                    if room < size[k, place]:
                        continue
                    rating += ahead[k + 1, place, room - size[k, place]] - ahead[k + 1, place, room]
                if rating <= limit:
                    push(ratings, beam.tags, made, rating, parent * (pools + 1) + place)
                    made += 1
                    if made == len(ratings):
                        made -= 1
                        pop(ratings, beam.tags, made)
                        limit = ratings[0] - 1e-12 * abs(ratings[0])
        for child in range(made):
            parent, place = divmod(beam.tags[child], pools + 1)
            for pool in range(pools):  # Without a branch, for speed.
                left[new, child, pool] = left[old, parent, pool] - size[k, pool] * (pool == place)
            beam.spent[new, child] = beam.spent[old, parent] + jobs.net[k, place]
            beam.trail[k, child] = beam.tags[child]
        count = made
        if not count or halt[0]:
            return False

    best = 0
    for child in range(count):
        if ratings[child] < ratings[best]:
            best = child
    for k in range(len(size) - 1, -1, -1):
        best, places[k] = divmod(np.int64(beam.trail[k, best]), pools + 1)
    return True
