"""Lowers the largest load by sharing out the jobs of two machines at a time in the best way.

An exchange tries every split of some of their jobs, and takes one with the least load past a limit. Splits that tie
are drawn at random, so an excess is passed along a chain of machines until one has room. It has no guarantee.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean, trailing_zeros
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._timing import time_sequences
from pyomo_sched.instance._types import Ints

from ..chance import RngState, random_below, rng_state_from

_MOST_JOBS = 13  # Of one exchange.
_EXCESS_WEIGHT = 4  # A slot past the limit counts as this many more slots of work.
_HUGE = np.iinfo(np.int64).max
_WORK_PER_EXCHANGE = 100
_WORK_PER_SPLIT = 3
_WORK_PER_JOB = 2
_WORK_PER_MACHINE = 3


class _Assignment(NamedTuple):
    size: Ints  # Jobs by machines; 0 where the machine cannot run the job.
    machine: Ints  # Per job.
    load: Ints  # Per machine.


class _Offer(NamedTuple):
    """The jobs of one exchange, and what each would add to the two machines' loads by changing sides."""

    job: Ints
    to_first: Ints
    to_second: Ints


def exchanged(
    instance: Instance, solution: Solution, limit: int, work: float, rng: np.random.Generator, halt: Ints
) -> Solution:
    """Try to get every load down to `limit`, and return the solution with the least makespan met on the way."""
    machine = np.empty(instance.jobs, np.int64)
    machine[solution.job] = solution.machine
    size = np.ascontiguousarray(instance.duration[:, instance.pool_of])
    best = machine.copy()
    offer = _Offer(*np.empty((len(_Offer._fields), _MOST_JOBS), np.int64))
    _search(_Assignment(size, machine, instance.loads(solution)), best, limit, work, offer, rng_state_from(rng), halt)
    return time_sequences(instance, np.arange(instance.jobs), best)


@lean
def _search(
    assignment: _Assignment, best: Ints, limit: int, work: float, offer: _Offer, rng_state: RngState, halt: Ints
) -> None:
    """Make exchanges, and keep in `best` each job's machine in the assignment with the least makespan."""
    load = assignment.load
    machines = len(load)
    least = _HUGE
    while work > 0 and not halt[0]:
        # The first machine is any at all, or with a fair chance one that is past the limit.
        first = random_below(rng_state, machines)
        largest = overloaded = 0
        for machine in range(machines):
            largest = max(largest, load[machine])
            if load[machine] > limit:
                overloaded += 1
                if not random_below(rng_state, 2 * overloaded):
                    first = machine
        if largest < least:
            least = largest
            for job in range(len(best)):
                best[job] = assignment.machine[job]
        if largest <= limit:
            return
        second = (first + 1 + random_below(rng_state, machines - 1)) % machines
        count = _draw_jobs(assignment, first, second, offer, rng_state)
        _share_out(assignment, first, second, offer, count, limit, rng_state)
        work -= (
            _WORK_PER_EXCHANGE
            + _WORK_PER_SPLIT * (1 << count)
            + _WORK_PER_JOB * len(best)
            + _WORK_PER_MACHINE * machines
        )


@inline
def _draw_jobs(assignment: _Assignment, first: int, second: int, offer: _Offer, rng_state: RngState) -> int:
    """Fill the offer with a uniform sample of the two machines' jobs that both can run, and return its size."""
    size = assignment.size
    seen = 0
    for job, machine in enumerate(assignment.machine):
        if machine != first and machine != second:
            continue
        if size[job, first] and size[job, second]:
            place = seen if seen < _MOST_JOBS else random_below(rng_state, seen + 1)
            seen += 1
            if place < _MOST_JOBS:
                sign = 1 if machine == second else -1
                offer.job[place] = job
                offer.to_first[place] = sign * size[job, first]
                offer.to_second[place] = -sign * size[job, second]
    return min(seen, _MOST_JOBS)


@inline
def _share_out(
    assignment: _Assignment, first: int, second: int, offer: _Offer, count: int, limit: int, rng_state: RngState
) -> None:
    """Try every split of the `count` jobs on offer between the two machines, and take one of the best."""
    load = assignment.load
    first_load = load[first]
    second_load = load[second]
    lowest = _HUGE
    moved = ties = 0
    for step in range(1 << count):  # In a Gray code, each split differs from the last in one job.
        if step:
            k = trailing_zeros(step)
            first_load += offer.to_first[k]
            second_load += offer.to_second[k]
            offer.to_first[k] = -offer.to_first[k]
            offer.to_second[k] = -offer.to_second[k]
        excess = max(0, first_load - limit) + max(0, second_load - limit)
        score = first_load + second_load + _EXCESS_WEIGHT * excess
        if score <= lowest:
            ties = ties + 1 if score == lowest else 1
            if ties == 1 or not random_below(rng_state, ties):
                lowest = score
                moved = step ^ (step >> 1)  # A bit for each job that has changed sides.
                load[first] = first_load
                load[second] = second_load
    for k in range(count):
        if (moved >> k) & 1:
            job = offer.job[k]
            assignment.machine[job] = first + second - assignment.machine[job]
