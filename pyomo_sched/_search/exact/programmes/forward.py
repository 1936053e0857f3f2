"""The least sum of reduced costs in a stretch of time on identical machines, by dynamic programming.

A state is the set of jobs that are settled and the times at which the machines are free. The machine that is free
first starts the next job as early as it can, which reaches an optimum since no cost falls with time. No term is
negative, so a state's *rating*, which is what it has spent plus the least that each open job still must, never falls.

Each layer keeps the `width` best states. So the least rating that was dropped is a bound, and the answer is exact if
that is no less than the best complete state. A layer costs the width times the jobs that are ready.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import inline, inner, lean, trailing_zeros, unsigned
from pyomo_sched.instance._types import Floats, Ints

WORDS = 3  # Of 64 bits, in a set of jobs.
MOST_JOBS = 64 * WORDS
_BINS = 1024  # Ratings are sorted and cut off to within this share of the limit.
_ROOM = 3  # Children that a layer has room for, per state that it keeps.
_RIVALS = 12  # A state is tested for dominance against this many with the same jobs.
_LEAST_TABLE = 1024
_EMPTY = -1  # In the hash table, and at the end of a list of rivals.
_MIX = 6364136223846793005

_WORK_PER_PARENT = 40
_WORK_PER_CHILD = 90
_WORK_PER_RIVAL = 8
_WORK_PER_BIN = 2
_WORK_PER_TRY = 6  # A job that is tried counts once...
_TRIES_TO_WRITE = 4  # ...and so many times more if its child is written...
_TRIES_TO_HASH = 6  # ...and looked up.

# A state is a row of whole numbers. It begins with the words of its set, and goes on with these fields.
_PARENT = WORDS  # The state in the layer before...
_JOB = WORDS + 1  # ...and the job that was started there.
_KEY = WORDS + 2  # A hash of its set.
_TIMES = WORDS + 3  # From here on, the slots at which the machines are free, in rising order.

# The entries of `_Space.figures`.
_FLOOR = 0  # The least rating that was dropped for lack of room.
_BEST = 1  # The value of the best complete state...
_BEST_LEVEL = 2  # ...the number of its layer...
_BEST_STATE = 3  # ...and its number there.
_LIMIT = 4  # States with this rating or more are of no use.
_WORK = 5
_LOWEST = 6  # The rating at which the first bin begins.
_SCALE = 7  # Bins per unit of rating.
_Small = NDArray[np.int32]


class Stretch(NamedTuple):
    """Tables by slot and job. The last slot is the stretch's end, at which nothing starts. Sets are words of bits."""

    start: _Small  # The job's first possible start from that slot on.
    step: Floats  # Its reduced cost at that start.
    wait: Floats  # Its least reduced cost from that slot on, which includes staying out.
    ready: Ints  # The jobs that are worth trying at the slot,
    delayed: Ints  # those whose `wait` is above 0,
    expired: Ints  # and those that are worth starting neither then nor later.
    size: Ints
    needed: Ints  # Per job: 1 if it is too dear to leave out.
    remembered: Ints  # Per job: 0 if it may run again and again, which is a relaxation with fewer states.
    price: Floats  # Of one machine's time before each slot.


class Outcome(NamedTuple):
    """What a search has proved, and the best order of jobs that it found."""

    bound: float
    best: float  # Of `order`; infinite if nothing below the limit was found.
    order: Ints
    work: float


class _Space(NamedTuple):
    """Room for one search."""

    layer: Ints  # Its states.
    spent: Floats  # Per state.
    children: Ints  # The states that may go into the next layer.
    child_spent: Floats
    child_rating: Floats
    trail: _Small  # Layers by states: the parent and the job.
    table: _Small  # A hash table, of which each layer uses as much as it needs.
    ranked: _Small  # The children by bin.
    rival_after: _Small  # Per state: the next one in the layer that has the same set.
    bins: Ints  # The number of children in each.
    figures: Floats  # Its entries are named above.


def cheapest_order(
    stretch: Stretch, times: Ints, spent: Floats, limit: float, width: int, halt: Ints, *, for_bound: bool
) -> Outcome:
    """Search for the cheapest order below `limit`, from first states with these sorted `times` and this much `spent`.

    With `for_bound`, no state is followed whose rating is above that of a dropped one, since it cannot lift the bound.
    """
    count, machines = times.shape
    room = max(_ROOM * width, count)
    lowest = float(spent.min())
    figures = np.zeros(_SCALE + 1)
    figures[_FLOOR] = figures[_LIMIT] = limit
    figures[_BEST] = math.inf
    figures[_LOWEST] = lowest
    figures[_SCALE] = _BINS / max(limit - lowest, 1e-300)
    space = _Space(
        layer=np.empty((room, _TIMES + machines), np.int64),
        spent=np.empty(room),
        children=np.empty((room, _TIMES + machines), np.int64),
        child_spent=np.empty(room),
        child_rating=np.empty(room),
        trail=np.empty((2 * len(stretch.size) + 2, room, 2), np.int32),
        table=np.empty(1 << (2 * room).bit_length(), np.int32),
        ranked=np.empty(room, np.int32),
        rival_after=np.empty(room, np.int32),
        bins=np.empty(_BINS + 1, np.int64),
        figures=figures,
    )
    space.layer[:count, :_TIMES] = 0
    space.layer[:count, _TIMES:] = times
    space.spent[:count] = spent
    _search(stretch, space, count, width, for_bound, halt)

    order = []
    state = int(figures[_BEST_STATE])
    for level in range(int(figures[_BEST_LEVEL]), 0, -1):
        state, job = space.trail[level, state]
        order.append(job)
    bound = lowest if halt[0] else min(figures[_FLOOR], figures[_BEST])
    return Outcome(float(bound), float(figures[_BEST]), np.array(order[::-1], np.int64), float(figures[_WORK]))


@lean
def _search(stretch: Stretch, space: _Space, count: int, width: int, for_bound: bool, halt: Ints) -> None:
    """Go from layer to layer, starting with `count` states, and leave the outcome in `space.figures`."""
    figures = space.figures
    for level in range(len(space.trail)):
        size = _LEAST_TABLE
        while size < min(len(space.table), 2 * count * len(stretch.size)):
            size *= 2
        made, top = _expand(stretch, space, space.table[:size], count, width, level)
        if for_bound:
            figures[_LIMIT] = min(figures[_LIMIT], figures[_FLOOR])
        if not made or halt[0]:
            return
        if level + 1 == len(space.trail):  # Jobs that may run again have used up the layers.
            for child in range(made):
                _drop(figures, space.child_rating[child])
            return
        count = _select(stretch, space, space.trail[level + 1], space.table[:size], made, top)
        figures[_WORK] += size + _WORK_PER_CHILD * made


@inline
def _drop(figures: Floats, rating: float) -> None:
    """Note that a state with this rating is not followed, so the bound can be no higher."""
    figures[_FLOOR] = min(figures[_FLOOR], rating)


@inline
def _waits(stretch: Stretch, state: Ints, jobs: Ints, time: int) -> float:
    """The least that those of the `jobs` which the state has not settled still cost from `time` on."""
    total = 0.0
    for word in range(WORDS):
        bits = jobs[word] & ~state[word]
        while bits:  # The indices are unsigned for speed.
            total += stretch.wait[unsigned(time), unsigned(64 * word + trailing_zeros(bits))]
            bits &= bits - 1
    return total


@inline
def _bin(figures: Floats, rating: float) -> int:
    return min(_BINS - 1, max(0, int((rating - figures[_LOWEST]) * figures[_SCALE])))


@inline
def _try_to_close(stretch: Stretch, space: _Space, parent: int, level: int) -> None:
    """Let the state start no further job, and note it if that gives the best complete state so far."""
    figures = space.figures
    state = space.layer[parent]
    last = len(stretch.price) - 1
    value = space.spent[parent]
    for field in range(_TIMES, len(state)):
        value += stretch.price[last] - stretch.price[state[field]]
    if value < figures[_LIMIT]:
        value += _waits(stretch, state, stretch.delayed[last], last)
        if value < figures[_LIMIT]:
            figures[_BEST] = figures[_LIMIT] = value
            figures[_BEST_LEVEL] = level
            figures[_BEST_STATE] = parent


@inline
def _write_child(state: Ints, child: Ints, start: int, end: int) -> None:
    """Copy the state, with its first machine busy until `end` and no other free before `start`."""
    for field in range(_TIMES + 1, len(state)):  # The end rises to its place among the times.
        time = max(state[field], start)
        child[field - 1] = min(time, end)
        end = max(time, end)
    child[len(state) - 1] = end
    for word in range(WORDS):
        child[word] = state[word]


@inline
def _slot_for(children: Ints, table: _Small, child: Ints) -> int:
    """Write the child's key, and return the slot of the table that has its twin, or else the empty one for it."""
    key = 0
    for word in range(WORDS):
        key = (key ^ (key >> 29) ^ child[word] ^ (child[word] >> 32)) * _MIX
    child[_KEY] = key ^ (key >> 29)
    for field in range(_TIMES, len(child)):
        key = (key ^ (key >> 29) ^ child[field]) * _MIX
    mask = len(table) - 1
    slot = (key >> 32) & mask
    while table[slot] != _EMPTY and not _same(children[table[slot]], child, len(child)):
        slot = (slot + 1) & mask
    return slot


@inner
def _expand(stretch: Stretch, space: _Space, table: _Small, count: int, width: int, level: int) -> tuple[int, int]:
    """Make the layer's distinct children. Returns their number, and the last bin that the next layer has room for."""
    children = space.children
    figures = space.figures
    bins = space.bins
    price = stretch.price
    last = len(price) - 1
    top = _BINS - 1
    within = 0  # The children in the bins up to `top`.
    made = tried = 0
    for slot in range(len(table)):
        table[slot] = _EMPTY
    for k in range(len(bins)):
        bins[k] = 0
    for parent in range(count):
        _try_to_close(stretch, space, parent, level)
        state = space.layer[parent]
        spent = space.spent[parent]
        now = state[_TIMES]
        waiting = spent + _waits(stretch, state, stretch.delayed[now], now)
        soonest_end = last + 1
        for word in range(WORDS):
            bits = stretch.ready[now, word] & ~state[word]
            while bits:
                job = 64 * word + trailing_zeros(bits)
                bits &= bits - 1
                tried += 1
                start = stretch.start[now, job]
                end = start + stretch.size[job]
                if start >= soonest_end:
                    continue  # A job that has to run fits in before this one.
                soonest_end = min(soonest_end, end) if stretch.needed[job] else soonest_end
                paid = stretch.step[now, job]
                if start > now:  # Later jobs start no earlier, so the machines idle until then.
                    for field in range(_TIMES, len(state)):
                        paid += max(0.0, price[start] - price[state[field]])

                # A first rating, which needs no child, leaves out what the other jobs lose by waiting longer.
                rating = waiting - stretch.wait[now, job] + paid
                if rating >= figures[_LIMIT]:
                    continue
                if made == len(children) or _bin(figures, rating) > top:
                    _drop(figures, rating)
                    continue
                tried += _TRIES_TO_WRITE
                child = children[made]
                _write_child(state, child, start, min(end, last))
                child[word] |= stretch.remembered[job] << (job & 63)
                free = child[_TIMES]
                rating = spent + paid + _waits(stretch, child, stretch.delayed[free], free)
                if rating >= figures[_LIMIT]:
                    continue
                if _bin(figures, rating) > top:
                    _drop(figures, rating)
                    continue

                # Jobs that are no longer worth starting are paid for and settled, which makes more states alike.
                tried += _TRIES_TO_HASH
                paid += _waits(stretch, child, stretch.expired[free], free)
                for k in range(WORDS):
                    child[k] |= stretch.expired[free, k]
                slot = _slot_for(children, table, child)
                kept = table[slot]
                if kept == _EMPTY:
                    table[slot] = kept = made
                    made += 1
                elif space.child_rating[kept] <= rating:
                    continue
                elif _bin(figures, space.child_rating[kept]) <= top:
                    bins[_bin(figures, space.child_rating[kept])] -= 1
                    within -= 1
                children[kept, _PARENT] = parent
                children[kept, _JOB] = job
                space.child_spent[kept] = spent + paid
                space.child_rating[kept] = rating
                bins[_bin(figures, rating)] += 1
                within += 1
                while within - bins[top] >= width:
                    within -= bins[top]
                    top -= 1
    figures[_WORK] += _WORK_PER_TRY * tried + _WORK_PER_PARENT * count + _WORK_PER_BIN * _BINS
    return made, top


@inline
def _same(one: Ints, other: Ints, fields: int) -> bool:
    """Whether two states have the same set, and the same times in the fields before `fields`."""
    differ = 0
    for k in range(WORDS):
        differ |= one[k] ^ other[k]
    for field in range(_TIMES, fields):
        differ |= one[field] ^ other[field]
    return not differ


@inline
def _cost_by_way_of(stretch: Stretch, space: _Space, rival: int, state: Ints) -> float:
    """What a state of the layer would have spent if it idled until this state's times; infinity if it is past them."""
    spent = space.spent[rival]
    for field in range(_TIMES, len(state)):
        if space.layer[rival, field] > state[field]:
            return math.inf
        spent += stretch.price[state[field]] - stretch.price[space.layer[rival, field]]
    return spent


@inner
def _select(stretch: Stretch, space: _Space, trail: _Small, table: _Small, made: int, top: int) -> int:
    """Move the children up to bin `top` into the layer, best first, and return their number.

    A child is left out if a *rival*, which is a state with the same set, could idle until its times at no more cost.
    """
    layer = space.layer
    figures = space.figures
    bins = space.bins
    total = 0
    for k in range(top + 1):  # A counting sort by bin.
        bins[k], total = total, total + bins[k]
    for child in range(made):
        own = _bin(figures, space.child_rating[child])
        if own <= top:
            space.ranked[bins[own]] = child
            bins[own] += 1
        else:
            _drop(figures, space.child_rating[child])

    for slot in range(len(table)):  # Now it has the first rival for each set.
        table[slot] = _EMPTY
    mask = len(table) - 1
    count = 0
    for child in space.ranked[:total]:
        state = space.children[child]
        spent = space.child_spent[child]
        slot = (state[_KEY] >> 20) & mask
        while table[slot] != _EMPTY and not _same(layer[table[slot]], state, 0):
            slot = (slot + 1) & mask
        rival = table[slot]
        previous = _EMPTY
        seen = 0
        beaten = space.child_rating[child] >= figures[_LIMIT]
        while rival != _EMPTY and not beaten:
            beaten = _cost_by_way_of(stretch, space, rival, state) <= spent + 1e-13 * stretch.price[-1]
            previous = rival
            rival = space.rival_after[rival]
            seen += 1
        figures[_WORK] += _WORK_PER_RIVAL * seen
        if beaten:
            continue
        if previous == _EMPTY:
            table[slot] = count
        elif seen < _RIVALS:
            space.rival_after[previous] = count
        for field in range(len(state)):
            layer[count, field] = state[field]
        space.spent[count] = spent
        space.rival_after[count] = _EMPTY
        trail[count, 0], trail[count, 1] = state[_PARENT], state[_JOB]
        count += 1
    return count
