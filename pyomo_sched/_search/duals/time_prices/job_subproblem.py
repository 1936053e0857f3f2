"""The subproblem of the capacity dual: each job's cheapest interval of machine time under given multipliers.

The minimum is exact, or else a lower bound, so the dual bound is valid. The kernels sweep over breakpoints and the
kinks of the cost, never over slots, so a longer horizon costs nothing more. `slot_subproblem.py` does the same for
preemptive jobs.
"""

import math
from typing import NamedTuple

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._arrays import InstanceArrays
from pyomo_sched.instance._bisection import cell_of, first_at_least
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.costs._terms import EXPONENTIAL, POINTS, POWER, Terms, cost

BLOCK = 8  # Cells that the sweep can skip together.
_WORK_PER_JOB_AND_POOL = 30
_WORK_PER_BLOCK = 6
_WORK_PER_RANGE = 8  # Of ends, over which the price of a run is one quadratic...
_WORK_PER_MINIMUM = 12  # ...and for finding the cheapest end in it.


class SlotCosts(NamedTuple):
    """Cell k is slots at[k]:at[k + 1], and its x-th slot costs level + x * slope. Arrays are pools by cells."""

    at: Ints
    level: Floats
    slope: Floats
    before: Floats  # The price of all earlier cells.
    low: Floats  # Its cheapest slot.
    dip: Floats  # Pools by blocks of cells: the cheapest slot.
    closed: Flags
    latest: Ints  # Jobs by pools.
    fixed: Floats  # Jobs by pools: what running there costs, whenever it is.
    relief: Floats  # Per job: the most that the priced rows can take off its cost.


class SubproblemSolution(NamedTuple):
    """The cheapest option of each job, and the machine time that those options take together."""

    value: Floats  # Per job: what it pays.
    pool: Ints  # -1 for a rejected job.
    end: Ints
    used: Floats  # Pools by cells: slots.
    depth: Floats  # Pools by cells: the sum of those slots' x.


@inline
def _kink(terms: Terms, job: int, time: int) -> int:
    """The last time up to which the cost stays convex, starting from `time`."""
    if terms.shape == POWER or terms.shape == EXPONENTIAL:
        return NEVER
    if terms.shape != POINTS:
        return int(min(terms.offset[job], NEVER)) if terms.offset[job] >= time else NEVER
    stop = terms.first[job + 1]
    point = first_at_least(terms.at, terms.first[job], stop, time)
    return int(min(terms.at[point], NEVER)) if point < stop else NEVER


@inner
def _rarely(terms: Terms, job: int, end: int) -> float:
    """The same as `cost`, but not inlined, since every copy adds to the time that a first solve takes to compile."""
    return cost(terms, job, end)


@inline
def extra_cost(extra: Terms, job: int, end: int) -> float:
    """What the priced rows add to the job's cost at that end."""
    return _rarely(extra, job, end) if extra.shape == POINTS else 0.0


@inline
def cheapest_end(
    terms: Terms, extra: Terms, job: int, first: int, last: int, price: float, rise: float, bend: float
) -> tuple[float, int]:
    """The least of a job's cost plus a quadratic price over the ends from `first` to `last`, and the end that has it.

    At the end first + x, the price is price + rise * x + bend * x * (x - 1) / 2. The answer is exact unless a concave
    price meets a curved cost. Then the price's chord stands in for it, which gives a lower bound.
    """
    best = math.inf
    where = low = first
    while low <= last:  # The cost is convex from `low` to `high`.
        high = min(last, _kink(terms, job, low), _kink(extra, job, low))
        x = float(low - first)
        span = float(high - low)
        left = price + rise * x + bend * x * (x - 1) / 2 + extra_cost(extra, job, low)
        own = cost(terms, job, low)
        end = low
        value = left + own
        if span:
            curved = max(bend, 0.0)
            step = rise + bend * x + (bend - curved) * (span - 1) / 2
            step += (extra_cost(extra, job, high) - extra_cost(extra, job, low)) / span
            total = step + (cost(terms, job, high) - own) / span
            if terms.shape == POWER or terms.shape == EXPONENTIAL:
                end = _bottom(terms, job, low, high, step, curved)
            elif total < 0:
                end = high if total + curved * (span - 1) < 0 else low + math.ceil(-total / curved)
            x = float(end - low)
            value = left + step * x + curved * x * (x - 1) / 2 + cost(terms, job, end)
        if value < best:
            best, where = value, end
        low = high + 1
    return best, where


@inner
def _bottom(terms: Terms, job: int, first: int, last: int, step: float, bend: float) -> int:
    """The first end from which a convex cost plus the price stops falling."""
    low, high = first, last
    middle = first  # The answer is most often at one of the two ends, so those are tried first.
    while low < high:
        here = cost(terms, job, middle)
        # Over long horizons a one-slot difference of costs would be mostly rounding, so take the derivative.
        past = max(middle + 0.5 - terms.offset[job], 0.5)
        rise = cost(terms, job, middle + 1) - here
        if rise < 1e-6 * here:
            rise = (here + rise / 2) * (terms.rate / past if terms.shape == POWER else terms.rate)
        if rise + step + bend * (middle - first) < 0:
            low = middle + 1
        else:
            high = middle
        middle = high - 1 if middle == first else (low + high) >> 1
    return low


@inline
def _until(slot_costs: SlotCosts, pool: int, cell: int, time: int) -> tuple[float, float]:
    """The price of the cell's slots before `time`, and of the slot at it."""
    x = float(time - slot_costs.at[cell])
    level = slot_costs.level[pool, cell]
    slope = slot_costs.slope[pool, cell]
    return x * (level + slope * (x - 1) / 2), level + slope * x


@inline
def _price_of_run(
    slot_costs: SlotCosts, pool: int, size: int, end: int, start_cell: int, end_cell: int
) -> tuple[float, float]:
    """The price of the run that starts and ends in these cells, and by how much it rises one slot later."""
    spent, entering = _until(slot_costs, pool, end_cell, end)
    saved, leaving = _until(slot_costs, pool, start_cell, end - size)
    return slot_costs.before[pool, end_cell] - slot_costs.before[pool, start_cell] + spent - saved, entering - leaving


@inline
def _block_floor(slot_costs: SlotCosts, pool: int, block: int, size: int) -> float:
    """A lower bound on the price of each slot of any run of this size that starts in the block."""
    least = slot_costs.dip[pool, block]
    cell = BLOCK * (block + 1)
    reach = slot_costs.at[cell] + size
    while slot_costs.at[cell] < reach:
        whole = cell % BLOCK == 0 and cell + BLOCK < len(slot_costs.at) and slot_costs.at[cell + BLOCK] <= reach
        least = min(least, slot_costs.dip[pool, cell // BLOCK] if whole else slot_costs.low[pool, cell])
        cell += BLOCK if whole else 1
    return least


@lean
def best_intervals(
    arrays: InstanceArrays, terms: Terms, extra: Terms, slot_costs: SlotCosts, subproblem: SubproblemSolution
) -> int:
    """Fill in each job's cheapest interval on one machine, or its rejection. Returns the work done.

    The subproblem solution comes with each job's last choice, whose price lets the sweep skip most blocks of cells.
    """
    at = slot_costs.at
    work = 0
    for job in range(len(arrays.release)):
        best = arrays.penalty[job] if arrays.optional[job] else math.inf
        choice = -1
        pool = subproblem.pool[job]
        if pool >= 0:
            size = arrays.duration[job, pool]
            end = subproblem.end[job]
            value, _ = _price_of_run(slot_costs, pool, size, end, cell_of(at, end - size), cell_of(at, end))
            value += slot_costs.fixed[job, pool] + cost(terms, job, end) + extra_cost(extra, job, end)
            if value < best:
                best, choice = value, pool
        for pool in range(len(arrays.capacity)):
            size = arrays.duration[job, pool]
            fixed = slot_costs.fixed[job, pool]
            last = slot_costs.latest[job, pool]
            end = arrays.release[job] + size
            downtime = arrays.down_first[pool]  # The next that the job has not passed.
            tested_block = -1
            start_cell = end_cell = cell_of(at, arrays.release[job])
            work += _WORK_PER_JOB_AND_POOL
            while size and end <= last:
                stop = last
                if downtime < arrays.down_first[pool + 1]:
                    closes = arrays.down[downtime, 0]
                    if end > closes:
                        reopens = arrays.down[downtime, 1]
                        end = max(end, reopens + size)
                        downtime += 1
                        continue
                    stop = min(stop, closes)
                least = fixed + cost(terms, job, end) - slot_costs.relief[job]
                if least >= best:  # Costs never fall, so no later end can gain, even if time were free.
                    break
                while at[start_cell + 1] <= end - size:
                    start_cell += 1
                if tested_block < start_cell // BLOCK and BLOCK * (start_cell // BLOCK + 1) < len(at) - 1:
                    tested_block = start_cell // BLOCK
                    work += _WORK_PER_BLOCK
                    if least + size * _block_floor(slot_costs, pool, tested_block, size) >= best:
                        start_cell = BLOCK * (tested_block + 1)
                        end = at[start_cell] + size
                        end_cell = max(end_cell, start_cell)
                        continue
                while at[end_cell + 1] <= end:
                    end_cell += 1
                # Until the start or the end leaves its cell, the price is a quadratic in the end.
                stop = min(stop, at[start_cell + 1] + size - 1, at[end_cell + 1] - 1)
                price, rise = _price_of_run(slot_costs, pool, size, end, start_cell, end_cell)
                bend = slot_costs.slope[pool, end_cell] - slot_costs.slope[pool, start_cell]
                span = stop - end
                work += _WORK_PER_RANGE
                if least + price + span * (min(rise, 0.0) + min(bend, 0.0) * span / 2) < best:
                    value, when = cheapest_end(terms, extra, job, end, stop, price, rise, bend)
                    work += _WORK_PER_MINIMUM
                    if fixed + value < best:
                        best, choice, subproblem.end[job] = fixed + value, pool, when
                end = stop + 1
        subproblem.value[job] = best
        subproblem.pool[job] = choice
        if choice >= 0:
            end = subproblem.end[job]
            _add_use(subproblem, at, choice, end - arrays.duration[job, choice], end)
    return work


@inline
def _add_use(subproblem: SubproblemSolution, at: Ints, pool: int, start: int, end: int) -> None:
    cell = cell_of(at, start)
    while start < end:
        slots = min(end, at[cell + 1]) - start
        subproblem.used[pool, cell] += slots
        subproblem.depth[pool, cell] += slots * (start - at[cell] + (slots - 1) / 2)
        start += slots
        cell += 1
