"""The subproblem of the capacity dual for preemptive jobs: each picks an end, and its cheapest slots before that.

The multipliers must be flat within cells. A sweep over the cells holds the job's cheapest slots so far, in one *lot*
for each cell, and trades the dearest of them for each cheaper slot that it comes to. So it meets the best choice of
slots for every end, in time that follows the cells and not the slots.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched._heap import pop, push
from pyomo_sched.instance._arrays import InstanceArrays
from pyomo_sched.instance._bisection import cell_of
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._terms import Terms, cost

from .job_subproblem import SlotCosts, SubproblemSolution, cheapest_end, extra_cost

_WORK_PER_CELL = 12
_WORK_PER_CELL_REPLAYED = 6


class Lots(NamedTuple):
    """Room for the slots that a sweep holds."""

    price: Floats  # A heap of the lots' prices per slot, with the dearest on top.
    cell: Ints  # Of each lot in that heap.
    slots: Ints  # Per cell: how many are held.
    pool: Ints  # Per cell: the pool in which they are.


class _Sweep(NamedTuple):
    """What one sweep looks for."""

    job: int
    pool: int  # A migrating job may use every pool that can run it, and pays the charge of this one.
    migrating: bool
    last: int  # The last end to try.
    best: float  # The value to beat. If it is minus infinity, nothing is valued and the sweep runs to `last`.


def lots_for(cells: int) -> Lots:
    cell, slots, pool = np.zeros((3, cells + 1), np.int64)
    return Lots(np.zeros(cells + 1), cell, slots, pool)


@lean
def best_preemptive_slots(
    arrays: InstanceArrays,
    terms: Terms,
    extra: Terms,
    slot_costs: SlotCosts,
    subproblem: SubproblemSolution,
    migrating: bool,
    lots: Lots,
) -> int:
    """Fill in each job's cheapest end and slots, or its rejection. Returns the work done."""
    work = 0
    for job in range(len(arrays.release)):
        best = arrays.penalty[job] if arrays.optional[job] else math.inf
        choice = -1
        for pool in range(len(arrays.capacity)):
            if arrays.duration[job, pool]:
                sweep = _Sweep(job, pool, migrating, slot_costs.latest[job, pool], best)
                value, end, _, cells = _sweep_slots(arrays, terms, extra, slot_costs, sweep, lots)
                work += _WORK_PER_CELL * cells
                if value < best:
                    best, choice, subproblem.end[job] = value, pool, end
                if migrating:
                    break
        subproblem.value[job] = best
        subproblem.pool[job] = choice
        if choice >= 0:  # Sweep again up to the chosen end, to see which slots it takes.
            sweep = _Sweep(job, choice, migrating, subproblem.end[job], -math.inf)
            _, _, count, cells = _sweep_slots(arrays, terms, extra, slot_costs, sweep, lots)
            work += _WORK_PER_CELL_REPLAYED * cells
            for cell in lots.cell[:count]:
                subproblem.used[lots.pool[cell], cell] += lots.slots[cell]
    return work


@inline
def _cheapest_pool(arrays: InstanceArrays, slot_costs: SlotCosts, sweep: _Sweep, lots: Lots, cell: int) -> float:
    """Note the cheapest pool that is open to the job in this cell, and return its price; infinity if there is none."""
    price = math.inf
    for pool in range(len(arrays.capacity)) if sweep.migrating else range(sweep.pool, sweep.pool + 1):
        if (
            arrays.duration[sweep.job, pool]
            and not slot_costs.closed[pool, cell]
            and slot_costs.level[pool, cell] < price
        ):
            price = slot_costs.level[pool, cell]
            lots.pool[cell] = pool
    return price


@inner
def _sweep_slots(
    arrays: InstanceArrays, terms: Terms, extra: Terms, slot_costs: SlotCosts, sweep: _Sweep, lots: Lots
) -> tuple[float, int, int, int]:
    """Sweep over one job's ends, from its release on.

    Returns the best value and its end, the number of lots held at the last end tried, and the number of cells seen.
    """
    job = sweep.job
    best = sweep.best
    valued = best > -math.inf
    fixed = slot_costs.fixed[job, sweep.pool]
    now = arrays.release[job]
    lacking = arrays.duration[job, sweep.pool]
    count = 0
    spent = 0.0  # On the slots that are held.
    where = -1
    cell = first = cell_of(slot_costs.at, now)
    while now < sweep.last and not (valued and fixed + cost(terms, job, now + 1) - slot_costs.relief[job] >= best):
        stop = min(sweep.last, slot_costs.at[cell + 1])
        price = _cheapest_pool(arrays, slot_costs, sweep, lots, cell)

        # Until the job has enough slots, it takes every one.
        taken = min(lacking, stop - now) if price < math.inf else 0
        if taken:
            now += taken
            lacking -= taken
            spent += taken * price
            if valued and not lacking:
                value = fixed + spent + cost(terms, job, now) + extra_cost(extra, job, now)
                if value < best:
                    best, where = value, now

        # From then on, it trades its dearest lot for slots of this cell, as long as that saves anything.
        while not lacking and now < stop:
            saving = max(0.0, lots.price[0] - price) if count else 0.0
            slots = min(lots.slots[lots.cell[0]], stop - now) if saving else stop - now
            if valued and (saving or slot_costs.relief[job]):
                value, end = cheapest_end(terms, extra, job, now + 1, now + slots, spent - saving, -saving, 0.0)
                if fixed + value < best:
                    best, where = fixed + value, end
            now += slots
            if saving:
                taken += slots
                spent -= slots * saving
                lots.slots[lots.cell[0]] -= slots
                if not lots.slots[lots.cell[0]]:
                    count -= 1
                    pop(lots.price, lots.cell, count)

        if taken:
            lots.slots[cell] = taken
            push(lots.price, lots.cell, count, price, cell)
            count += 1
        now = stop
        cell += 1
    return best, where, count, cell - first
