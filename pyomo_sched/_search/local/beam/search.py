"""Beam search near a solution's order, guided by multipliers on time. It is for jobs that run in one piece.

The machine that is free first takes one of the next few jobs in the order, or else the very next job goes to another
kind of machine. A partial schedule is rated by the bound that the multipliers give for its best completion. So the beam
tries all ways to interleave and pack nearby jobs at once, which single moves cannot do.

On the relaxation of a shop it heeds the `Ties`. So it repairs a relaxed solution, and keeps its order wherever that
costs nothing. It can also *carry* a solution: the states on that solution's own path then always stay in the beam. Each
better path that reaches one of them takes over from it, so gains in different stretches of a long schedule add up.

Its time is the width times the number of jobs. It has no guarantee, but is exact on identical machines if wide enough.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched._heap import pop, push
from pyomo_sched.certificate.time._multipliers import TimeMultipliers
from pyomo_sched.instance._arrays import InstanceArrays, arrays_of
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._timing import earliest_end, end_of_work, list_schedule
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms, cost
from pyomo_sched.instance.shop._ties import FREE, Ties, no_ties
from pyomo_sched.problem._features import INDEPENDENT_JOBS, SELECTION, SUM_COSTS, WINDOWS, Feature, Scope

from .guide import REACH, Guide, cost_of_waiting, guide_for, price_until
from .states import (
    DISORDER,
    FIRST,
    KEY,
    LOADS,
    LOW_BITS,
    MASK,
    MOVE,
    PARENT,
    Layout,
    advance,
    held_until,
    keep_holders,
    layout_for,
)

_MOST_MACHINES, _MOST_TIED_MACHINES = 16, 40  # With more, annealing does better for its work.
_WORK_PER_STATE = 700
_WORK_PER_TIED_FIELD = 40
_LEAST_WIDTH = 4
_CHILDREN_PER_STATE = 8  # That there is room for.
_STATES_PER_WIDTH = 2  # Ratings tie and improve, so a level may have more states than the width.

# A move is a place, the machine's field that it takes and the field to which that moves, packed into one number.
_DROPPED = -1  # The move that rejects the next job.
_FOLLOW = -2  # Stands for the move that stays on the carried path.
_EMPTY = -1  # In `_Space.table`.
_Small = NDArray[np.int32]

_SCOPES = (
    Scope(SUM_COSTS | INDEPENDENT_JOBS & ~Feature.CAPACITIES),
    Scope(SUM_COSTS | WINDOWS | SELECTION | Feature.CAPACITIES),
)


class _Space(NamedTuple):
    """Room for one search. A *level* is the number of jobs that have been placed or rejected."""

    beam: Ints  # The states of this level.
    spent: Floats  # Per state: what its jobs have paid above their worth, with the price of idle time.
    children: Ints  # The states of the next level.
    child_spent: Floats
    child_rating: Floats  # What it has spent, plus the least that the next jobs lose by waiting, plus the nudge.
    trail: _Small  # Levels by states: the parent and the move.
    table: _Small  # A hash table of the children, by their keys.
    heap: Floats  # The best ratings among the children, with the worst of them on top.
    heap_tags: Ints
    choice: Ints  # The places that a state can choose from...
    held: Ints  # ...and their earliest starts.
    carried_pool: Ints  # Per place: the pool that the carried path takes, or -1 for a rejection. Empty without a path.
    carried_load: Ints  # Per place: the load of that machine before the job.
    moves: Ints  # Per level: the move of the best path.


def applies(costs: Costs, ties: Ties | None = None) -> bool:
    """Whether the beam is valid for the instance and worth its work, and its states can hold the numbers."""
    instance = costs.instance
    most_machines = _MOST_MACHINES
    if ties and ties.any:
        most_machines = _MOST_TIED_MACHINES
        longest = instance.horizon + instance.jobs * int(ties.setup.max() + ties.binds_for.max() + 1)
        if instance.jobs + 1 >= 1 << LOW_BITS or longest >= NEVER >> LOW_BITS:
            return False
    return any(scope.covers(costs.features) for scope in _SCOPES) and instance.machines <= most_machines


def beam_search(
    costs: Costs, solution: Solution, curve: TimeMultipliers, work: float, rng: np.random.Generator, halt: Ints
) -> Solution:
    """The best solution that the beam finds, or `solution` itself if the beam dies out. `solution` must be feasible."""
    found = best_order(costs, solution, curve, no_ties(costs.instance), work, rng, halt)
    if found is None:
        return solution
    jobs, machines = found
    return list_schedule(costs, jobs, costs.instance.pool_of[machines])


def best_order(
    costs: Costs,
    solution: Solution,
    curve: TimeMultipliers,
    ties: Ties,
    work: float,
    rng: np.random.Generator,
    halt: Ints,
    *,
    allowance: float = 0.0,
    carry: bool = False,
) -> tuple[Ints, Ints] | None:
    """The jobs of the best schedule found, in order, and their machines.

    It returns None if nothing was found that costs at most `allowance` more than `solution`. Each job of `solution`
    must start after those that it waits for. To be carried, it must keep to all ties.
    """
    instance = costs.instance
    layout = layout_for(instance, ties)
    per_state = _WORK_PER_STATE
    if ties.any:
        per_state += _WORK_PER_TIED_FIELD * (layout.width - LOADS)
    if len(solution.job) < 3 or work < _LEAST_WIDTH * per_state * instance.jobs:
        return None
    guide = guide_for(costs, solution, curve, ties, allowance, rng)
    count = len(guide.job)
    width = int(work / (per_state * count))
    if carry:
        carried_pool, carried_load = _carried_path(costs, solution, ties, guide, layout)
    else:
        carried_pool = carried_load = np.zeros(0, np.int64)
    most_states = _STATES_PER_WIDTH * width
    most_children = _CHILDREN_PER_STATE * width
    space = _Space(
        beam=np.zeros((most_states, layout.width), np.int64),
        spent=np.zeros(most_states),
        children=np.zeros((most_children, layout.width), np.int64),
        child_spent=np.zeros(most_children),
        child_rating=np.zeros(most_children),
        trail=np.empty((count, most_states, 2), np.int32),
        table=np.empty(1 << (2 * most_children).bit_length(), np.int32),
        heap=np.zeros(width + 1),
        heap_tags=np.zeros(width + 1, np.int64),
        choice=np.zeros(REACH, np.int64),
        held=np.zeros(REACH, np.int64),
        carried_pool=carried_pool,
        carried_load=carried_load,
        moves=np.zeros(count, np.int64),
    )
    space.beam[0, LOADS : layout.holders] = _first_loads(ties, layout, np.sort(instance.pool_of))
    if not _search(arrays_of(instance), costs.terms, ties, guide, layout, space, halt):
        return None
    return _replayed(instance, guide, space.moves)


def _replayed(instance: Instance, guide: Guide, moves: Ints) -> tuple[Ints, Ints]:
    """The jobs that these moves place, and their machines, which are followed as they pass from field to field."""
    in_fields = np.argsort(instance.pool_of, kind="stable").tolist()
    places, fields = np.divmod(moves[moves != _DROPPED], instance.machines**2)
    machines = []
    for taken, moved_to in np.transpose(np.divmod(fields, instance.machines)).tolist():
        machines.append(in_fields.pop(taken))
        in_fields.insert(moved_to, machines[-1])
    return guide.job[places], np.array(machines, np.int64)


def _first_loads(ties: Ties, layout: Layout, pools: Ints) -> Ints:
    return (ties.head_start << layout.bits) | ties.first_tag[pools]


def _carried_path(costs: Costs, solution: Solution, ties: Ties, guide: Guide, layout: Layout) -> tuple[Ints, Ints]:
    """For each place, the pool of its job in the solution and the load of its machine just before; or -1 for both."""
    order = np.lexsort((solution.end, solution.machine))
    job = solution.job[order]
    machine = solution.machine[order]
    pool = costs.instance.pool_of[machine]
    after_previous_job = np.roll((solution.end[order] << layout.bits) | ties.tag[job], 1)
    is_first = np.diff(machine, prepend=-1) != 0
    carried_pool, carried_load = np.full((2, len(guide.job)), -1)
    carried_pool[guide.place[job]] = pool
    carried_load[guide.place[job]] = np.where(is_first, _first_loads(ties, layout, pool), after_previous_job)
    return carried_pool, carried_load


@lean
def _search(
    arrays: InstanceArrays, terms: Terms, ties: Ties, guide: Guide, layout: Layout, space: _Space, halt: Ints
) -> bool:
    """Fill in `space.moves` with the best path. False if no state gets to the end."""
    beam = space.beam
    children = space.children
    trail = space.trail
    count = 1
    carrying = len(space.carried_pool) > 0
    for level in range(len(space.moves)):
        made, limit, carrying = _expand(arrays, terms, ties, guide, layout, space, count, level, carrying)
        count = 0
        for child in range(made):
            is_carried = carrying and child == 0
            if (space.child_rating[child] <= limit or is_carried) and count < len(beam):
                for field in range(layout.width):
                    beam[count, field] = children[child, field]
                space.spent[count] = space.child_spent[child]
                trail[level, count, 0], trail[level, count, 1] = children[child, PARENT], children[child, MOVE]
                count += 1
        if not count or halt[0]:
            return False

    best = 0
    least = math.inf
    for state in range(count):
        # Without the price of the time that it has used, what a state has spent is its cost, up to a constant.
        value = space.spent[state]
        for field in range(LOADS, layout.holders):
            value -= price_until(guide, layout.pool[field], beam[state, field] >> layout.bits)
        if value < least:
            best, least = state, value
    for level in range(len(space.moves) - 1, -1, -1):
        best, space.moves[level] = trail[level, best, 0], trail[level, best, 1]
    return True


@inline
def _list_choices(ties: Ties, guide: Guide, layout: Layout, space: _Space, state: Ints, now: int) -> tuple[int, float]:
    """List the next open places in `space`. Returns their number, and what they have lost by waiting until now."""
    first = state[FIRST]
    choices = 0
    waited = 0.0
    for place in range(first, min(first + REACH, len(guide.job))):
        if choices < guide.choices and not (state[MASK] >> (place - first)) & 1:
            held = held_until(ties, guide, layout, state, guide.job[place]) if layout.width > layout.holders else 0
            space.choice[choices] = place
            space.held[choices] = held
            waited += _loss(guide, space, choices, now)
            choices += 1
    return choices, waited


@inline
def _loss(guide: Guide, space: _Space, choice: int, now: int) -> float:
    """The least that a listed job pays above its worth if no machine is free before `now`."""
    held = space.held[choice]
    return cost_of_waiting(guide, space.choice[choice], max(now, held) if held < NEVER else now)


@inline
def _carried_field(layout: Layout, space: _Space, state: Ints) -> int:
    """The field of the machine that the carried path takes next, or 0 if no machine has that path's load."""
    pool = space.carried_pool[state[FIRST]]
    load = space.carried_load[state[FIRST]]
    for field in range(LOADS, layout.holders):
        if layout.pool[field] == pool and state[field] == load:
            return field
    return 0


@inline
def _is_like_previous(layout: Layout, state: Ints, field: int) -> bool:
    """Whether the machine in the field before has the same pool and tag, and so is as good and free no later."""
    return layout.pool[field - 1] == layout.pool[field] and not (state[field - 1] ^ state[field]) & layout.low


@inline
def _run(
    arrays: InstanceArrays, ties: Ties, layout: Layout, job: int, pool: int, load: int, held: int
) -> tuple[int, float]:
    """The job's end on a machine with this load, and the cost of its setup."""
    if not ties.any:
        return earliest_end(arrays, pool, job, load), 0.0
    setup = ties.setup[ties.table[pool], load & layout.low, ties.family[job]]
    set_up = end_of_work(arrays, pool, load >> layout.bits, setup) if setup else load >> layout.bits
    return earliest_end(arrays, pool, job, max(set_up - ties.lead[job], held)), ties.setup_rate * setup


@inline
def _soonest_field(layout: Layout, state: Ints) -> int:
    """The field of the machine that is free first."""
    soonest = LOADS
    for field in range(LOADS + 1, layout.holders):
        soonest = field if state[field] < state[soonest] else soonest
    return soonest


@inline
def _slot_for(table: _Small, children: Ints, key: int) -> int:
    """The slot of the hash table that has the child with this key, or else the empty one that it would get."""
    mask = len(table) - 1
    slot = (key >> 32) & mask
    while table[slot] != _EMPTY and children[table[slot], KEY] != key:
        slot = (slot + 1) & mask
    return slot


@inner
def _expand(
    arrays: InstanceArrays,
    terms: Terms,
    ties: Ties,
    guide: Guide,
    layout: Layout,
    space: _Space,
    count: int,
    level: int,
    carrying: bool,
) -> tuple[int, float, bool]:
    """Make the distinct children of the beam's `count` states.

    Returns their number, the rating up to which they fill a new beam, and whether the first is on the carried path.
    """
    children = space.children
    table = space.table
    heap = space.heap
    machines = layout.holders - LOADS
    made = heaped = 0
    limit = math.inf
    still_carrying = False
    for slot in range(len(table)):
        table[slot] = _EMPTY
    for parent in range(count):
        state = space.beam[parent]
        soonest = _soonest_field(layout, state)
        now = state[soonest] >> layout.bits
        choices, waited = _list_choices(ties, guide, layout, space, state, now)
        # After _FOLLOW and _DROPPED, each choice is tried on the soonest machine, and then the first on each other.
        for move in range(_FOLLOW if carrying and parent == 0 else _DROPPED, choices + machines):
            choice = 0
            field = soonest
            drops = move == _DROPPED
            if move == _FOLLOW:
                drops = space.carried_pool[state[FIRST]] < 0
                field = soonest if drops else _carried_field(layout, space, state)
                if not field:
                    continue
            elif move >= choices:
                field = LOADS + move - choices
                if field == soonest or _is_like_previous(layout, state, field):
                    continue
            elif not drops:
                choice = move

            # Price the move.
            place = space.choice[choice]
            job = guide.job[place]
            pool = layout.pool[field]
            load = state[field]
            end = now
            spent = space.spent[parent] - guide.worth[place]
            if drops:
                if not guide.may_drop[place]:
                    continue
                spent += arrays.penalty[job]
            else:
                if not arrays.duration[job, pool] or space.held[choice] == NEVER:
                    continue
                end, setup_cost = _run(arrays, ties, layout, job, pool, load, space.held[choice])
                if end > arrays.deadline[job]:
                    continue
                paid = cost(terms, job, end) + price_until(guide, pool, end)
                spent += paid - price_until(guide, pool, load >> layout.bits) + setup_cost
                load = (end << layout.bits) | ties.tag[job]

            # Write the child, unless what the other jobs lose by waiting rules it out. The first test is the cheaper.
            disorder = state[DISORDER] + place - level
            room = math.inf if move == _FOLLOW else min(guide.slack, limit - guide.nudge * disorder) - spent
            if waited - _loss(guide, space, choice, now) > room or made == len(children):
                continue
            child = children[made]
            moved_to, free = advance(layout, state, child, place, field, load)
            waits = 0.0
            for other in range(choices):  # Without a branch, for speed.
                waits += _loss(guide, space, other, free) * (other != choice)
            if waits > room:
                continue
            if layout.width > layout.holders:
                holder = FREE if drops or ties.binds_for[job] == FREE else job
                keep_holders(ties, layout, state, child, holder, end, free)
            still_carrying |= move == _FOLLOW
            tie_break = ((child[KEY] >> 20) & 1023) / 1024  # Ten bits of the hash, as a number below 1.
            rating = spent + waits + guide.nudge * (disorder + tie_break)

            # Keep it if it is new, or a cheaper way to a child that is known.
            slot = _slot_for(table, children, child[KEY])
            if table[slot] == _EMPTY:
                table[slot] = made
                made += 1
                push(heap, space.heap_tags, heaped, rating, 0)
                heaped += 1
                if heaped == len(heap):
                    heaped -= 1
                    pop(heap, space.heap_tags, heaped)
                    limit = heap[0]
            elif space.child_spent[table[slot]] <= spent:
                continue
            kept = table[slot]
            fields = (field - LOADS) * machines + moved_to - LOADS
            children[kept, MOVE] = _DROPPED if drops else place * machines**2 + fields
            children[kept, PARENT] = parent
            children[kept, DISORDER] = disorder
            space.child_spent[kept] = spent
            space.child_rating[kept] = rating
    return made, limit, still_carrying
