"""Local search on the jobs' deadlines, for identical machines with migration and no releases.

There a schedule is as good as a set of deadlines that can be met. They can be met if, before each of them, the machines
have time for all the work that cannot be done after it. What they have to spare is that deadline's *slack*. The search
keeps the slacks, so one test of a moved deadline takes linear time.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._migration import slack
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms, cost
from pyomo_sched.problem._features import ANY_PREEMPTION, SUM_COSTS, Feature, Scope

from ..chance import RngState, random_below, rng_state_from
from ..cooling import Cooling, allowance, cool, cooling_from, note_move

DEADLINE_ANNEALING = Scope(SUM_COSTS | Feature.SEVERAL_MACHINES | Feature.DEADLINES, needs=ANY_PREEMPTION)
_HEAT = 0.1
_FIRST_TEMPERATURE = 0.06  # Of what it costs to delay a job by twice its size.
_FIRST_PASSES = 3  # Over all jobs, before the annealing begins.
_ANOTHER_JOB_ODDS = 4  # One time in so many, the second delay of a move is not that of the same job.
_ADVANCED = 4  # Jobs that try to come forward in a move, before the delayed one does.
_MOST_RIVALS = 40  # From which each of those is chosen.
_WORK_PER_ADVANCE = 200
_WORK_PER_TEST = 20  # Beside one for each job.

# The rows of a *table*, which has a column for each job. It is one array, since that makes each test cheap to call.
_DEADLINE = 0
_SLACK = 1  # At that deadline.
_SIZE = 2
_LAST = 3  # The latest deadline that the job may get.


class _Tables(NamedTuple):
    current: Ints
    saved: Ints  # As it was before the move.
    best_deadlines: Ints


def tighten(costs: Costs, deadlines: Ints, work: float, rng: np.random.Generator, halt: Ints) -> Ints:
    """From deadlines that can be met, find others that can still be met and cost no more.

    Each job in turn moves to the cheapest deadline that the others leave it. With `work` to spare, annealing
    then lets a few jobs go later so that others can come forward.
    """
    instance = costs.instance
    size = instance.shortest
    table = np.empty((_LAST + 1, instance.jobs), np.int64)
    table[_DEADLINE] = deadlines
    table[_SLACK] = slack(instance, deadlines, deadlines)
    table[_SIZE] = size
    table[_LAST] = np.maximum(deadlines, instance.latest.max(axis=1))
    tables = _Tables(table, table.copy(), deadlines.copy())
    rng_state = rng_state_from(rng)
    jobs = np.arange(instance.jobs)
    rises = costs(jobs, deadlines + size) - costs(jobs, np.maximum(size, deadlines - size))
    cooling = cooling_from(_FIRST_TEMPERATURE * float(rises[rises > 0].mean()) if rises.any() else 0.0, _HEAT)
    _search(costs.terms, instance.machines, tables, rng_state, halt, cooling, float(work))
    return tables.best_deadlines


@inline
def _work_before(time: int, deadline: int, size: int) -> int:
    """The part of a job that must be done before `time` if it is to meet its deadline."""
    return max(0, min(size, time - deadline + size))


@inner
def _move(table: Ints, machines: int, job: int, deadline: int, commit: bool) -> bool:
    """Whether all deadlines can be met if the job gets this one. With `commit`, it does get it."""
    deadlines = table[_DEADLINE]
    slacks = table[_SLACK]
    sizes = table[_SIZE]
    old = deadlines[job]
    size = sizes[job]
    least = 0
    # The loop takes off the job's work under its old deadline too, which the last term here makes up for.
    own_slack = machines * deadline - size + _work_before(deadline, old, size)
    for other in range(len(deadlines)):
        own_slack -= _work_before(deadline, deadlines[other], sizes[other])
        time = deadlines[other]
        left = slacks[other] + _work_before(time, old, size) - _work_before(time, deadline, size)
        least = min(least, left)
        if commit:
            slacks[other] = left
    if commit:
        deadlines[job] = deadline
        slacks[job] = own_slack
    return min(least, own_slack) >= 0


@inline
def _last_at_cost(terms: Terms, job: int, low: int, high: int) -> int:
    """The last end up to `high` at which the job costs no more than at `low`."""
    limit = cost(terms, job, low)
    while low < high and cost(terms, job, low + 1) <= limit:
        middle = (low + high + 1) >> 1
        if cost(terms, job, middle) <= limit:
            low = middle
        else:
            high = middle - 1
    return low


@inner
def _settle(terms: Terms, machines: int, table: Ints, job: int) -> tuple[float, int]:
    """Give the job its cheapest deadline, and the latest at that cost. Returns the saving and the tests made."""
    old = table[_DEADLINE, job]
    low, high = table[_SIZE, job], old
    step = tests = 1
    while low < high and cost(terms, job, low) < cost(terms, job, high):
        # Most jobs cannot move far, so the steps begin short and grow until they are those of a bisection.
        trial = max(high - step, (low + high) >> 1)
        tests += 1
        if _move(table, machines, job, trial, False):
            high = trial
            step = min(4 * step, old)  # Without a cap it would overflow to 0.
        else:
            low = trial + 1
    new = _last_at_cost(terms, job, high, table[_LAST, job])
    if new != old:
        _move(table, machines, job, new, True)
    return cost(terms, job, old) - cost(terms, job, new), tests


@inline
def _delay(terms: Terms, machines: int, table: Ints, rng_state: RngState, job: int) -> float:
    """Put the job's deadline off by all, a half or a quarter of some job's size. Returns what that costs."""
    old = table[_DEADLINE, job]
    size = table[_SIZE, random_below(rng_state, table.shape[1])]
    later = min(table[_LAST, job], old + 1 + (size >> random_below(rng_state, 3)))
    later = _last_at_cost(terms, job, later, table[_LAST, job])
    _move(table, machines, job, later, True)
    return cost(terms, job, later) - cost(terms, job, old)


@inline
def _likely_to_gain(terms: Terms, table: Ints, rng_state: RngState, delayed: int, time: int) -> int:
    """Draw a job. One that has something to gain, and whose deadline comes soon after `time`, is preferred."""
    jobs = table.shape[1]
    chosen = random_below(rng_state, jobs)
    for _ in range(random_below(rng_state, min(jobs, _MOST_RIVALS))):
        rival = random_below(rng_state, jobs)
        deadline = table[_DEADLINE, rival]
        gains = cost(terms, rival, deadline) > cost(terms, rival, table[_SIZE, rival])
        if rival != delayed and gains and deadline >= time and not time <= table[_DEADLINE, chosen] < deadline:
            chosen = rival
    return chosen


@inline
def _copy(source: Ints, target: Ints) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@lean
def _search(
    terms: Terms, machines: int, tables: _Tables, rng_state: RngState, halt: Ints, cooling: Cooling, budget: float
) -> None:
    """Descend, and then anneal. A move delays a job or two, and lets others advance into the room that this makes."""
    table = tables.current
    jobs = table.shape[1]
    work = 0.0
    value = least = 0.0  # Relative to the end of the descent.
    for turn in range(_FIRST_PASSES * jobs):
        if not halt[0]:
            _, tests = _settle(terms, machines, table, turn % jobs)
            work += jobs * tests
    _copy(table[_DEADLINE], tables.best_deadlines)

    tried = 0
    while work < budget and not halt[0]:
        _copy(table[_DEADLINE], tables.saved[_DEADLINE])
        _copy(table[_SLACK], tables.saved[_SLACK])
        job = random_below(rng_state, jobs)
        time = table[_DEADLINE, job]
        added = 0.0
        for again in range(2):
            delayed = job
            if again and not random_below(rng_state, _ANOTHER_JOB_ODDS):
                delayed = random_below(rng_state, jobs)
            added += _delay(terms, machines, table, rng_state, delayed)
        for turn in range(_ADVANCED + 1):
            other = _likely_to_gain(terms, table, rng_state, job, time)
            saving, tests = _settle(terms, machines, table, other if turn < _ADVANCED else job)
            added -= saving
            work += _WORK_PER_ADVANCE + (tests + 1) * (jobs + _WORK_PER_TEST)

        tried = 0 if cool(cooling, work / budget, tried) else tried + 1
        if added <= 0 or added <= allowance(cooling, rng_state):
            note_move(cooling, added)
            value += added
            if value < least:
                least = value
                _copy(table[_DEADLINE], tables.best_deadlines)
        else:
            _copy(tables.saved[_DEADLINE], table[_DEADLINE])
            _copy(tables.saved[_SLACK], table[_SLACK])
