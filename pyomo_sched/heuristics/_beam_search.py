"""Beam search near a solution's order, guided by multipliers on time. It is for jobs that run in one piece.

The machine that is free first takes one of the next few jobs in the order, or else the very next job goes to
another pool. A partial schedule is rated by the bound that the multipliers give for its best completion. So the beam
tries all ways to interleave and pack nearby jobs at once, which single moves cannot do.

Its time is the width times the number of jobs. It has no guarantee, but is exact on identical machines if wide enough.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compile import inline, inner, lean
from .._heap import pop, push
from ..certificate._multipliers import Multipliers, TimeMultipliers
from ..instance._arrays import InstanceArrays, arrays_of
from ..instance._costs import Costs
from ..instance._instance import Solution
from ..instance._terms import STEP, Terms, cost
from ..instance._timing import earliest_end, list_schedule
from ..instance._types import Floats, Ints
from ..lagrangian._dual_function import lagrangian_bound
from ..problem._features import INDEPENDENT_JOBS, SELECTION, SUM_COSTS, WINDOWS, Feature, Scope

_REACH = 62  # Places in the order that a state's mask can hold.
_MOST_MACHINES = 16
_MOST_INTEGRAL_CELLS = 2**19
_MOST_WAIT_CELLS = 600_000
_WORK_PER_STATE = 700

# A state has placed the jobs before FIRST and those in MASK after it. From LOADS on come the times at
# which its machines are free, pool by pool and rising within each.
_FIRST, _MASK, _KEY, _PARENT, _MOVE, _DISORDER, _LOADS = range(7)
_SPENT, _RATING = range(2)
_DROPPED = -1
_Links = NDArray[np.int32]


class _Guide(NamedTuple):
    """Arrays run over places in the order. Times become cells by a shift."""

    job: Ints
    worth: Floats  # The least that the job can pay, in its own cost and for its time.
    wait: Floats  # Places by cells: how much more that is if it cannot start before the cell.
    wait_from: Ints  # The time of the first cell.
    calm: Ints  # Until this time, waiting adds nothing.
    wait_shift: int
    pool: Ints  # Per field of a state.
    integral: Floats  # Pools by cells: the sum of the multipliers of all time before the cell.
    integral_shift: int
    slack: float  # A state that has paid more than this above the bound cannot beat the solution.
    nudge: float  # Added to a rating for each pair that is out of order, since many states tie.
    choices: int


_SCOPES = (
    Scope(SUM_COSTS | INDEPENDENT_JOBS & ~Feature.CAPACITIES),
    Scope(SUM_COSTS | WINDOWS | SELECTION | Feature.CAPACITIES),
)


def applies(costs: Costs) -> bool:
    return any(scope.covers(costs.features) for scope in _SCOPES) and costs.instance.machines <= _MOST_MACHINES


def beam_search(
    costs: Costs, solution: Solution, curve: TimeMultipliers, work: float, rng: np.random.Generator, halt: Ints
) -> Solution:
    """The best solution that the beam finds, or `solution` itself if the beam dies out. `solution` must be feasible."""
    instance = costs.instance
    if len(solution.job) < 3 or work < 4 * _WORK_PER_STATE * instance.jobs:
        return solution
    guide = _guide(costs, solution, curve, rng)
    count = len(guide.job)
    width = int(work / (_WORK_PER_STATE * len(guide.job)))
    states = np.zeros((2, 8 * width, _LOADS + instance.machines), np.int64)
    values = np.zeros((2, 8 * width, 2))
    trail = np.empty((count, 2 * width, 2), np.int32)
    order = np.zeros(count, np.int64)
    table = np.empty(1 << (16 * width).bit_length(), np.int32)
    heap = np.zeros(width + 1)
    space = states, values, trail, table, heap, np.zeros(width + 1, np.int64), np.zeros(_REACH, np.int64)
    if not _search(arrays_of(instance), costs.terms, guide, *space, order, halt):
        return solution
    place, pool = np.divmod(order[order != _DROPPED], instance.pools)
    return list_schedule(costs, guide.job[place], pool)


def _guide(costs: Costs, solution: Solution, curve: TimeMultipliers, rng: np.random.Generator) -> _Guide:
    job, start, end = _candidates(costs, solution, curve)
    own = costs.only(job)
    droppable = own.instance.optional & (len(own.instance.need) == 0)
    instance = replace(own.instance, optional=droppable, charge=0 * own.instance.charge)
    own = replace(own, instance=instance)
    outcome = lagrangian_bound(own, Multipliers(curve))
    slack = float(costs.shares(solution)[job].sum()) - outcome.bound
    worth = outcome.subproblem.value

    last = int(end.max() + instance.duration.max())
    integral_shift = (last * instance.pools // _MOST_INTEGRAL_CELLS).bit_length()
    cells = np.arange((last >> integral_shift) + 2) << integral_shift
    price = np.array([curve.until(pool, cells) for pool in range(instance.pools)])

    span = min(last, int(3 * _REACH * (end - start).mean() / instance.machines))
    wait_shift = (span // min(span + 1, max(32, _MOST_WAIT_CELLS // instance.duration.size))).bit_length()
    wait_from = np.clip(start - span // 2, 0, last - span)
    times = np.maximum(
        wait_from[:, None] + (np.arange((span >> wait_shift) + 1) << wait_shift), instance.release[:, None]
    )
    wait = np.maximum(0, _least_paid_from(own, curve, times) - worth[:, None])
    wait = np.minimum(wait - np.minimum(wait[:, :1], slack), 2 * abs(slack) + 1)
    calm = wait_from + ((wait <= 1e-6 * slack).sum(axis=1) << wait_shift)

    nudge = slack / len(job) * 10 ** rng.uniform(-1.5, 0)
    choices = int(rng.choice([12, 24, 48]))
    waits = np.ascontiguousarray(wait), wait_from, calm, wait_shift
    pool = np.r_[np.full(_LOADS, -1), np.sort(instance.pool_of), -1]
    return _Guide(job, worth, *waits, pool, price, integral_shift, slack * (1 + 1e-6), nudge, choices)


def _candidates(costs: Costs, solution: Solution, curve: TimeMultipliers) -> tuple[Ints, Ints, Ints]:
    """Jobs by start, with their starts and ends. Without profit targets, rejected jobs join in where they would pay."""
    instance, (job, _, start, end) = costs.instance, solution
    if len(job) < instance.jobs and not len(instance.need):
        out = np.setdiff1d(np.arange(instance.jobs), job)
        own = costs.only(out)
        subproblem = lagrangian_bound(
            replace(own, instance=replace(own.instance, penalty=2 * own.instance.penalty)), Multipliers(curve)
        ).subproblem
        out, pool, ends = (column[subproblem.pool >= 0] for column in (out, subproblem.pool, subproblem.end))
        job = np.r_[job, out]
        start = np.r_[start, ends - instance.duration[out, pool]]
        end = np.r_[end, ends]
    # Where only deadlines matter and nothing waits for a release, each machine may as well run in their order.
    by_deadline = costs.terms.shape == STEP and not instance.last_event
    order = np.lexsort((start, instance.deadline[job] * by_deadline))
    return job[order], start[order], end[order]


def _least_paid_from(costs: Costs, curve: TimeMultipliers, times: Ints) -> Floats:
    """Jobs by their rising times: the least that a job pays if it starts at that time or at a later one."""
    instance = costs.instance
    paid = np.where(costs.instance.optional, costs.instance.penalty, np.inf)[:, None]
    for pool, size in enumerate(instance.duration.T[:, :, None]):
        ends = times + size
        here = costs(np.arange(instance.jobs)[:, None], ends) + curve.until(pool, ends) - curve.until(pool, times)
        paid = np.minimum(paid, np.where((size > 0) & (ends <= instance.deadline[:, None]), here, np.inf))
    return np.minimum.accumulate(paid[:, ::-1], axis=1)[:, ::-1]


@inline
def _integral(guide: _Guide, pool: int, time: int) -> float:
    cell = min(time >> guide.integral_shift, guide.integral.shape[1] - 2)
    share = (time - (cell << guide.integral_shift)) / (1 << guide.integral_shift)
    return guide.integral[pool, cell] + share * (guide.integral[pool, cell + 1] - guide.integral[pool, cell])


@inline
def _wait(guide: _Guide, place: int, time: int) -> float:
    if time < guide.calm[place]:
        return 0.0
    return guide.wait[place, min((time - guide.wait_from[place]) >> guide.wait_shift, guide.wait.shape[1] - 1)]


@lean
def _search(
    arrays: InstanceArrays,
    terms: Terms,
    guide: _Guide,
    states: Ints,
    values: Floats,
    trail: _Links,
    table: _Links,
    heap: Floats,
    tags: Ints,
    ready: Ints,
    order: Ints,
    halt: Ints,
) -> bool:
    """Fill in the best order of moves, each a place times the pools plus a pool, if any state gets to the end."""
    beam, children, count = states[0], states[1], 1
    for level in range(len(order)):
        made, limit = _expand(arrays, terms, guide, states, values, table, heap, tags, ready, count, level)
        count = 0
        for child in range(made):
            if values[1, child, _RATING] <= limit and count < trail.shape[1]:
                for field in range(beam.shape[1]):
                    beam[count, field] = children[child, field]
                values[0, count, _SPENT] = values[1, child, _SPENT]
                trail[level, count, 0], trail[level, count, 1] = children[child, _PARENT], children[child, _MOVE]
                count += 1
        if not count or halt[0]:
            return False
    best, least = 0, math.inf
    for state in range(count):
        value = values[0, state, _SPENT]
        for field in range(_LOADS, beam.shape[1]):
            value -= _integral(guide, guide.pool[field], beam[state, field])
        if value < least:
            best, least = state, value
    for level in range(len(order) - 1, -1, -1):
        best, order[level] = trail[level, best, 0], trail[level, best, 1]
    return True


@inner
def _expand(
    arrays: InstanceArrays,
    terms: Terms,
    guide: _Guide,
    states: Ints,
    values: Floats,
    table: _Links,
    heap: Floats,
    tags: Ints,
    ready: Ints,
    count: int,
    level: int,
) -> tuple[int, float]:
    """Make the beam's distinct children. Returns their number, and the rating up to which they fill a new beam."""
    children, made, heaped, limit = states[1], 0, 0, math.inf
    for slot in range(len(table)):
        table[slot] = -1
    for parent in range(count):
        state, choices, waited = states[0, parent], 0, 0.0
        first, soonest = state[_FIRST], _LOADS
        for field in range(_LOADS + 1, len(state)):
            soonest = field if state[field] < state[soonest] else soonest
        for place in range(first, min(first + _REACH, len(guide.job))):
            if choices < guide.choices and not state[_MASK] >> place - first & 1:
                ready[choices] = place
                choices = choices + 1
                waited = waited + _wait(guide, place, state[soonest])
        may_drop = arrays.optional[guide.job[first]] and not len(arrays.need)
        for move in range(_DROPPED if may_drop else 0, choices + len(state) - _LOADS):
            place, field = (ready[max(0, move)], soonest) if move < choices else (first, _LOADS + move - choices)
            job, pool, end = guide.job[place], guide.pool[field], state[field]
            spent = values[0, parent, _SPENT] - guide.worth[place]
            if move == _DROPPED:
                spent += arrays.penalty[job]
            elif not arrays.duration[job, pool] or (
                move >= choices and (field == soonest or guide.pool[field - 1] == pool)
            ):
                continue
            else:
                end = earliest_end(arrays, pool, job, end)
                spent += cost(terms, job, end) + _integral(guide, pool, end) - _integral(guide, pool, state[field])
                spent = spent if end <= arrays.deadline[job] else math.inf
            disorder = state[_DISORDER] + place - level
            room = min(guide.slack, limit - guide.nudge * disorder) - spent
            if waited - _wait(guide, place, state[soonest]) > room or made == len(children):
                continue
            child, waits = children[made], 0.0
            free = _advance(guide, state, child, place, field, end)
            for other in ready[:choices]:
                waits += _wait(guide, other, free) * (other != place)
            if waits > room:
                continue
            rating = spent + waits + guide.nudge * (disorder + (child[_KEY] >> 20 & 1023) / 1024)
            slot = child[_KEY] >> 32 & len(table) - 1
            while table[slot] >= 0 and children[table[slot], _KEY] != child[_KEY]:
                slot = slot + 1 & len(table) - 1
            if table[slot] < 0:
                table[slot], made = made, made + 1
                push(heap, tags, heaped, rating, 0)
                heaped += 1
                if heaped == len(heap):
                    heaped -= 1
                    pop(heap, tags, heaped)
                    limit = heap[0]
            elif values[1, table[slot], _SPENT] <= spent:
                continue
            kept = table[slot]
            children[kept, _PARENT], children[kept, _DISORDER] = parent, disorder
            children[kept, _MOVE] = _DROPPED if move == _DROPPED else place * len(arrays.capacity) + pool
            values[1, kept, _SPENT], values[1, kept, _RATING] = spent, rating
    return made, limit


@inline
def _advance(guide: _Guide, state: Ints, child: Ints, place: int, taken: int, end: int) -> int:
    """Write the state once the job at `place` has run until `end` on field `taken`. Returns its first free time."""
    first, mask = state[_FIRST], state[_MASK] | 1 << place - state[_FIRST]
    while mask & 1:
        first, mask = first + 1, mask >> 1
    key, free = mask * 1_000_003 + first, end
    for field in range(_LOADS, len(state)):
        child[field] = state[field]
        if field == taken:
            moves_on = guide.pool[field + 1] == guide.pool[field] and state[field + 1] < end
            child[field], taken = state[field + 1] if moves_on else end, taken + moves_on
        key = (key ^ key >> 29) * 6364136223846793005 + child[field]
        free = min(free, child[field])
    child[_FIRST], child[_MASK], child[_KEY] = first, mask, (key ^ key >> 29) * 6364136223846793005
    return free
