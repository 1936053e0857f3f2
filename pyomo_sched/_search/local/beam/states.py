"""A partial schedule in the beam search is a *state*, which is one row of whole numbers.

After the named fields comes a field for each machine, pool by pool and rising within each pool. It holds the machine's
*load*: the time at which it is free, above the low bits that hold its tag. Sorting makes schedules that differ only in
the names of identical machines into one state.

With ties, a few further fields hold the *holders*: the placed jobs that may still hold up another. Each has the job's
end, above the low bits that hold its number plus 1. They are sorted with the latest first, and 0 is an empty field.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._ties import FREE, Ties

from .guide import REACH, Guide

# The fields of a state.
FIRST = 0  # The first place in the order whose job is not placed yet.
MASK = 1  # Bit k is set if the job at FIRST + k is placed.
KEY = 2  # A hash of the placed jobs, the loads and the holders. States with the same key count as the same.
PARENT = 3  # The number of the state that this one came from.
MOVE = 4  # The move that led here from that one.
DISORDER = 5  # A measure of how far the placed jobs are out of the order.
LOADS = 6  # The first of the machines' fields.

LOW_BITS = 20  # Where there are ties. Otherwise a load is just a time.
_SPARE_HOLDERS = 8  # Beside one for each machine, for the jobs that bind others after their ends.
_MIX = 6364136223846793005


class Layout(NamedTuple):
    """Where the machines' fields and the holders lie in a state."""

    pool: Ints  # Per field; -1 before and just after the machines'.
    holders: int  # The first field after the machines'.
    width: int  # The number of fields.
    bits: int  # The number of low bits.
    low: int  # A mask for those bits.


def layout_for(instance: Instance, ties: Ties) -> Layout:
    holders = LOADS + instance.machines
    width = holders
    if (ties.binds_for != FREE).any():
        width += instance.machines
    if (ties.binds_for > 0).any():
        width += _SPARE_HOLDERS
    bits = LOW_BITS if ties.any else 0
    pool = np.r_[np.full(LOADS, -1), np.sort(instance.pool_of), -1]
    return Layout(pool, holders, width, bits, low=(1 << bits) - 1)


@inline
def _mixed(key: int) -> int:
    """One round of the hash."""
    return (key ^ (key >> 29)) * _MIX


@inline
def is_placed(state: Ints, place: int) -> bool:
    past = place - state[FIRST]
    return past < 0 or (past < REACH and bool((state[MASK] >> past) & 1))


@inline
def held_until(ties: Ties, guide: Guide, layout: Layout, state: Ints, job: int) -> int:
    """The earliest start that the job's links and needs allow. NEVER while a job before it is not placed."""
    links = ties.links
    time = 0
    for arc in range(links.into[job], links.into[job + 1]):
        earlier, lag = links.before[arc, 0], links.before[arc, 1]
        if not is_placed(state, guide.place[earlier]):
            return NEVER
        for field in range(layout.holders, layout.width):
            if (state[field] & layout.low) == earlier + 1:
                time = max(time, (state[field] >> layout.bits) + lag)
    for resource in range(len(links.amount)):
        if links.needs[job, resource]:
            time = max(time, _free_from(ties, layout, state, resource, links.needs[job, resource]))
    return time - ties.lead[job]


@inline
def _free_from(ties: Ties, layout: Layout, state: Ints, resource: int, need: int) -> int:
    """The time from which the holders leave at least `need` of the resource for good."""
    left = ties.links.amount[resource] - need
    for field in range(layout.holders, layout.width):
        if state[field]:
            left -= ties.links.needs[(state[field] & layout.low) - 1, resource]
            if left < 0:
                return state[field] >> layout.bits
    return 0


@inline
def advance(layout: Layout, state: Ints, child: Ints, place: int, taken: int, load: int) -> tuple[int, int]:
    """Write the child in which the job at `place` has turned the field `taken` into `load`.

    Returns the field to which that machine has moved, and the time at which the first machine is free.
    """
    first = state[FIRST]
    mask = state[MASK] | (1 << (place - first))
    while mask & 1:
        first += 1
        mask >>= 1
    key = mask * 1_000_003 + first
    least = load
    for field in range(LOADS, layout.holders):
        child[field] = state[field]
        if field == taken:  # The new load rises past the smaller ones of its pool.
            moves_on = layout.pool[field + 1] == layout.pool[field] and state[field + 1] < load
            child[field] = state[field + 1] if moves_on else load
            taken += moves_on  # Without a branch, for speed.
        key = _mixed(key) + child[field]
        least = min(least, child[field])
    child[FIRST] = first
    child[MASK] = mask
    child[KEY] = _mixed(key)
    return taken, least >> layout.bits


@inline
def keep_holders(ties: Ties, layout: Layout, state: Ints, child: Ints, job: int, end: int, now: int) -> None:
    """Write the child's holders, and mix them into its key.

    They are the state's and this job, unless it is FREE, but only those that can still hold up a job after `now`.
    """
    new = (end << layout.bits) | (job + 1) if job != FREE else 0
    field = filled = layout.holders
    key = child[KEY]
    while filled < layout.width:
        holder = state[field] if field < layout.width else 0
        if new > holder:
            holder = new
            new = 0
        else:
            field += 1
        if not holder or (holder >> layout.bits) + ties.binds_for[(holder & layout.low) - 1] > now:
            child[filled] = holder
            filled += 1
            key = _mixed(key) + holder
    child[KEY] = _mixed(key)
