"""Iterated dynasearch on each machine's sequence, where no job has to wait for a release or for downtime.

One pass finds, by dynamic programming, the best set of swaps and shifts that do not overlap (Congram, Potts and van de
Velde, INFORMS J. Computing 14, 2002). Long sequences are searched a window at a time.

A pass takes time in the square of the window's length, and its result is never worse. Once no pass gains, a *kick* of a
few random swaps starts the next descent.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._timing import order_of, time_sequences
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms, cost
from pyomo_sched.problem._features import MACHINES, SELECTION, SUM_COSTS, Feature, Scope

from ..chance import RngState, random_below, rng_state_from

DYNASEARCH = Scope(SUM_COSTS | MACHINES | SELECTION | Feature.DEADLINES | Feature.PREEMPTION)
_WINDOW = 110  # Jobs. Each window overlaps the next by half.
_LEAST_SWAPS, _MOST_SWAPS = 2, 6  # In a kick.
_SHORT_SWAP = 12  # Half of those swaps are of jobs at most so far apart.
_KICKS_FROM_BEST = 5  # After so many that gain nothing, the search goes back to its best sequence.
_FIRST_KICKING = 1e5  # The work for kicks in each window of a long sequence. It about doubles with every sweep.
_WORK_PER_PASS = 100
_WORK_PER_PAIR_OF_JOBS = 7

# What a pass does with a range of positions.
_KEEP = 0  # It is one job, which stays.
_SWAP = 1  # Its first and last jobs change places.
_LATER = 2  # Its first job goes last.
_EARLIER = 3  # Its last job goes first.


class _Machine(NamedTuple):
    """The jobs as one machine sees them."""

    terms: Terms
    size: Ints
    deadline: Ints


class _Tables(NamedTuple):
    """Room for a pass over one window. Entry k is about its first k jobs, unless the comment says otherwise."""

    end: Ints
    spent: Floats  # Their cost as they stand.
    slope: Floats  # What they would save by ending one slot sooner.
    best: Floats  # Their least cost after moves among themselves...
    origin: Ints  # ...of which the last is on the positions origin[k]:k...
    move: Ints  # ...and of this kind.
    ahead: Floats  # The cost of the jobs after position k that the pass has seen, were the job at k to go behind them.
    saved: Ints  # The window's best sequence so far.


def _tables(width: int) -> _Tables:
    end, origin, move = np.zeros((3, width + 1), np.int64)
    spent, slope, best, ahead = np.zeros((4, width + 1))
    return _Tables(end, spent, slope, best, origin, move, ahead, saved=np.zeros(width, np.int64))


def dynasearch(costs: Costs, solution: Solution, work: float, rng: np.random.Generator, halt: Ints) -> Solution:
    """A solution that is no worse, with each job on the same machine. Without `work` for kicks, it only descends."""
    instance = costs.instance
    order, machines = order_of(solution)
    rng_state = rng_state_from(rng)
    for machine in np.unique(machines).tolist():
        own = np.flatnonzero(machines == machine)
        sequence = order[own]
        seen = _Machine(costs.terms, instance.duration[:, instance.pool_of[machine]].copy(), instance.deadline)
        _sweep(seen, sequence, _tables(min(len(own), _WINDOW)), rng_state, halt, work * len(own) / len(order))
        order[own] = sequence
    return time_sequences(instance, order, machines)


@lean
def _sweep(machine: _Machine, sequence: Ints, tables: _Tables, rng_state: RngState, halt: Ints, budget: float) -> None:
    """Improve the sequence in place, window by window and again and again. The first sweep makes no kicks."""
    width = len(tables.saved)
    windows = max(1, 2 * len(sequence) // _WINDOW - 1)
    work = 0.0
    kicking = 0.0  # The work for kicks in each window.
    while not halt[0]:
        first = start = 0
        shift = random_below(rng_state, _WINDOW // 2)  # So that each sweep has its windows somewhere else.
        while not halt[0]:
            work += _iterate(machine, sequence[first : first + width], start, tables, rng_state, halt, kicking)
            if first + width == len(sequence):
                break
            step = _WINDOW // 2 if first else _WINDOW // 2 - shift
            step = min(step, len(sequence) - width - first)
            for job in sequence[first : first + step]:
                start += machine.size[job]
            first += step
        if work >= budget or len(sequence) < 3:
            return
        most = 2 * kicking + _FIRST_KICKING if len(sequence) > width else math.inf
        kicking = min((budget - work) / windows, most)


@inner
def _iterate(
    machine: _Machine, jobs: Ints, start: int, tables: _Tables, rng_state: RngState, halt: Ints, budget: float
) -> float:
    """Descend, kick and descend again on a window that begins at time `start`. Returns the work done."""
    count = len(jobs)
    saved = tables.saved
    best = math.inf
    work = 0.0
    fruitless = 0
    for k in range(count):
        saved[k] = jobs[k]
    while True:
        improved = True
        while improved:
            value, improved = _improve(machine, jobs, start, tables)
            work += _WORK_PER_PAIR_OF_JOBS * count * count + _WORK_PER_PASS
        fruitless = 0 if value < best else fruitless + 1
        if value <= best:
            best = value
            for k in range(count):
                saved[k] = jobs[k]
        done = work >= budget or halt[0]
        if done or (fruitless + 1) % _KICKS_FROM_BEST == 0 or value == math.inf:
            for k in range(count):
                jobs[k] = saved[k]
        if done:
            return work
        _kick(jobs, rng_state)


@inline
def _kick(jobs: Ints, rng_state: RngState) -> None:
    for _ in range(_LEAST_SWAPS + random_below(rng_state, _MOST_SWAPS - _LEAST_SWAPS + 1)):
        here = random_below(rng_state, len(jobs))
        if random_below(rng_state, 2):
            there = random_below(rng_state, len(jobs))
        else:
            there = min(len(jobs) - 1, here + 1 + random_below(rng_state, _SHORT_SWAP))
        jobs[here], jobs[there] = jobs[there], jobs[here]


@inline
def _at(machine: _Machine, job: int, end: int) -> float:
    """The job's cost at that end, which is infinite past its deadline."""
    return cost(machine.terms, job, end) if end <= machine.deadline[job] else math.inf


@inner
def _improve(machine: _Machine, jobs: Ints, start: int, tables: _Tables) -> tuple[float, bool]:
    """Make the best set of moves that do not overlap. Returns the new cost, and whether it is lower than the old."""
    size = machine.size
    end = tables.end
    spent = tables.spent
    slope = tables.slope
    best = tables.best
    ahead = tables.ahead
    end[0] = start
    spent[0] = slope[0] = best[0] = 0.0
    missed = False
    for k, job in enumerate(jobs):
        end[k + 1] = end[k] + size[job]
        own = cost(machine.terms, job, end[k + 1])
        missed |= end[k + 1] > machine.deadline[job]
        spent[k + 1] = spent[k] + own
        slope[k + 1] = slope[k] + own - cost(machine.terms, job, end[k + 1] - 1)
    noise = 1e-12 * abs(spent[len(jobs)])

    for k, job in enumerate(jobs):
        least = best[k] + _at(machine, job, end[k + 1])
        origin = k
        move = _KEEP
        pushed = 0.0  # The cost of the jobs at i:k, were this job to go ahead of them.
        ahead[k] = 0.0
        for i in range(k - 1, -1, -1):
            other = jobs[i]
            pushed += _at(machine, other, end[i + 1] + size[job])
            ahead[i] += _at(machine, job, end[k + 1] - size[other])
            job_first = best[i] + _at(machine, job, end[i] + size[job])
            other_last = _at(machine, other, end[k + 1])
            if job_first + pushed < least - noise:
                least, origin, move = job_first + pushed, i, _EARLIER
            if best[i] + ahead[i] + other_last < least - noise:
                least, origin, move = best[i] + ahead[i] + other_last, i, _LATER
            # The jobs between are estimated from their slopes, which for convex costs never rules out a gain.
            shift = size[job] - size[other]
            estimate = max(0.0, spent[k] - spent[i + 1] + shift * (slope[k] - slope[i + 1]))
            swapped = job_first + other_last
            if swapped + estimate < least - noise:
                for between in range(i + 1, k):
                    swapped += _at(machine, jobs[between], end[between + 1] + shift)
                if swapped < least - noise:
                    least, origin, move = swapped, i, _SWAP
        best[k + 1] = least
        tables.origin[k + 1] = origin
        tables.move[k + 1] = move

    _make_moves(jobs, tables)
    to_beat = math.inf if missed else spent[len(jobs)] - 2 * noise
    return best[len(jobs)], best[len(jobs)] < to_beat


@inline
def _make_moves(jobs: Ints, tables: _Tables) -> None:
    """Make the moves that a pass has chosen, from the last to the first."""
    stop = len(jobs)
    while stop:
        first = tables.origin[stop]
        move = tables.move[stop]
        if move == _SWAP:
            jobs[first], jobs[stop - 1] = jobs[stop - 1], jobs[first]
        elif move == _LATER:
            for k in range(first, stop - 1):
                jobs[k], jobs[k + 1] = jobs[k + 1], jobs[k]
        elif move == _EARLIER:
            for k in range(stop - 1, first, -1):
                jobs[k], jobs[k - 1] = jobs[k - 1], jobs[k]
        stop = first
