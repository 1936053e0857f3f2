"""The subproblem of the price dual: the cheapest starts of each tree of linked jobs, on a grid of cells.

An *option* is a job with a pool that can run it. In a first pass, children tell their parents what they cost for each
start or end of the parent. In a second, each root chooses, and then each child within what its parent leaves it. Both
passes take time in options x cells.

Arrays that run over a job's cells have one further entry, which stands for rejecting the job.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._arrays import CostArrays, job_cost
from pyomo_sched.instance.shop._forest import Forest

BARRED = 1e200  # The cost of what is not allowed. It is finite, so that sums and differences of it are numbers.
_NO_SHIFT = -1


class Options(NamedTuple):
    """The options, by job."""

    first: Ints  # Job j's are first[j]:first[j + 1].
    pool: Ints
    run: Ints  # The shift that leads from the job's start to its end.
    lead: Ints  # The shift that leads back from its start, over its least setup.
    first_cell: Ints  # In which it may start.
    earliest: Ints  # Of its ends.
    latest: Ints


class StartTables(NamedTuple):
    """What stays the same for all prices. A *shift* is a calendar with a number of working slots to move by."""

    options: Options
    cell: Ints  # Shifts by cells: the cell to which the shift leads from the start of this one...
    past: Floats  # ...how many working slots into that cell...
    end: Ints  # ...at what time that is, or NEVER if no job can run so...
    end_cell: Ints  # ...and in which cell that time lies.
    slots: Floats  # Pools by cells: how many are working slots.
    needs: Floats  # Jobs by resources.
    reject: Floats  # Per job: its penalty, or BARRED.
    after_lag: Ints  # For each lag and cell: the cell that the lag leads to.
    lag_of: Ints  # Per job: the row of `after_lag` for the link to its parent.


class StartRoom(NamedTuple):
    """What an evaluation leaves behind. A pool's *lines* of prices are its own, and then one for each resource."""

    total: Floats  # Pools by lines by cells: the price of all earlier working slots.
    value: Floats  # Options by cells: the cost of starting there, with that of the job's children.
    by_start: Floats  # Jobs by cells: what its children add, by its start...
    by_end: Floats  # ...and by its end.
    told: Floats  # Jobs by cells: what it and its children cost at least, by the time that its parent leaves them.
    option: Ints  # Per job: the one that it chose, or -1 for rejection.
    start_cell: Ints
    end_cell: Ints
    use: Floats  # Pools and then resources, by cells: what the chosen options take.


@inline
def _paid(tables: StartTables, total: Floats, rate: Floats, run: int, lead: int, cell: int) -> float:
    """The price on one line of a run that starts in the cell, with its setup unless `lead` is _NO_SHIFT."""
    until = tables.cell[run, cell]
    since = tables.cell[lead, cell] if lead >= 0 else cell
    paid = total[until] + rate[until] * tables.past[run, cell] - total[since]
    return paid - rate[since] * tables.past[lead, cell] if lead >= 0 else paid


@inline
def _add_use(tables: StartTables, use: Floats, pool: int, run: int, lead: int, cell: int, amount: float) -> None:
    """Add `amount` for each working slot that `_paid` charges for."""
    until = tables.cell[run, cell]
    since = tables.cell[lead, cell] if lead >= 0 else cell
    for between in range(since, until):
        use[between] += amount * tables.slots[pool, between]
    use[until] += amount * tables.past[run, cell]
    if lead >= 0:
        use[since] -= amount * tables.past[lead, cell]


@lean
def cheapest_starts(
    costs: CostArrays, forest: Forest, tables: StartTables, room: StartRoom, prices: Floats, fixed: Floats
) -> float:
    """Fill in each job's choice and add to `room.use`, and return the cost of all trees.

    `prices` is pools and then resources, by cells. `fixed` is what each option costs whenever it runs.
    """
    pools, lines, cells = room.total.shape
    for pool in range(pools):
        for line in range(lines):
            total = room.total[pool, line]
            rate = prices[pools + line - 1 if line else pool]
            for cell in range(1, cells):
                total[cell] = total[cell - 1] + rate[cell - 1] * tables.slots[pool, cell - 1]
    for job in forest.order:
        for cell in range(cells + 1):
            room.by_start[job, cell] = room.by_end[job, cell] = 0.0
    for job in forest.order:
        _price_options(costs, tables, room, prices, fixed, job)
        if forest.parent[job] >= 0:
            _tell_parent(forest, tables, room, job)
    value = 0.0
    for k in range(len(forest.order) - 1, -1, -1):
        job = forest.order[k]
        least = _choose(forest, tables, room, job)
        if forest.parent[job] < 0:
            value += least
        option = room.option[job]
        if option >= 0:
            cell = room.start_cell[job]
            pool = tables.options.pool[option]
            run = tables.options.run[option]
            _add_use(tables, room.use[pool], pool, run, tables.options.lead[option], cell, 1.0)
            for resource in range(lines - 1):
                _add_use(tables, room.use[pools + resource], pool, run, _NO_SHIFT, cell, tables.needs[job, resource])
    return value


@inline
def _price_options(
    costs: CostArrays, tables: StartTables, room: StartRoom, prices: Floats, fixed: Floats, job: int
) -> None:
    """Fill in `room.value` for the job's options, once its children have told it their costs."""
    pools, lines, cells = room.total.shape
    options = tables.options
    for option in range(options.first[job], options.first[job + 1]):
        pool = options.pool[option]
        run = options.run[option]
        lead = options.lead[option]
        first = options.first_cell[option]
        earliest = options.earliest[option]
        value = room.value[option]
        total = room.total[pool, 0]
        rate = prices[pool]
        for cell in range(cells):
            end = max(tables.end[run, cell], earliest)
            if cell < first or end > options.latest[option]:
                value[cell] = BARRED
            else:
                own = job_cost(costs, job, end) + fixed[option] + _paid(tables, total, rate, run, lead, cell)
                value[cell] = own + room.by_start[job, cell] + room.by_end[job, tables.end_cell[run, cell]]
        for resource in range(lines - 1):
            need = tables.needs[job, resource]
            if need:
                total = room.total[pool, 1 + resource]
                rate = prices[pools + resource]
                for cell in range(first, cells):
                    value[cell] += need * _paid(tables, total, rate, run, _NO_SHIFT, cell)


@inline
def _rejected(tables: StartTables, room: StartRoom, job: int) -> float:
    """What the job and its children cost if it is rejected."""
    return tables.reject[job] + room.by_start[job, -1] + room.by_end[job, -1]


@inline
def _tell_parent(forest: Forest, tables: StartTables, room: StartRoom, job: int) -> None:
    """Add to the parent what this job and its children cost at least, for each time that the parent leaves them."""
    least = room.told[job]
    cells = room.value.shape[1]
    after_lag = tables.after_lag[tables.lag_of[job]]
    for cell in range(cells):
        least[cell] = BARRED
    least[cells] = _rejected(tables, room, job)
    for option in range(tables.options.first[job], tables.options.first[job + 1]):
        end_cell = tables.end_cell[tables.options.run[option]]
        for cell in range(cells):
            at = after_lag[end_cell[cell]] if forest.precedes[job] else cell
            least[at] = min(least[at], room.value[option, cell])
    if forest.precedes[job]:
        for cell in range(cells + 1):
            least[cell] = min(least[cell], least[max(0, cell - 1)])
            room.by_start[forest.parent[job], cell] += least[cell]
    else:
        for cell in range(cells - 1, -1, -1):
            least[cell] = min(least[cell], least[cell + 1])
        for cell in range(cells + 1):
            room.by_end[forest.parent[job], cell] += least[after_lag[cell]]


@inline
def _choose(forest: Forest, tables: StartTables, room: StartRoom, job: int) -> float:
    """Choose the job's cheapest option and start among those that its parent's choice allows, and return the cost."""
    cells = room.value.shape[1]
    parent = forest.parent[job]
    after_lag = tables.after_lag[tables.lag_of[job]]
    first, last = 0, cells  # The first cell for its start, and the last for its end with the lag.
    if parent >= 0 and forest.precedes[job]:
        last = room.start_cell[parent]
    elif parent >= 0:
        first = after_lag[room.end_cell[parent]]
    least = _rejected(tables, room, job) if last == cells else np.inf
    chosen = -1
    start = end = cells
    for option in range(tables.options.first[job], tables.options.first[job + 1]):
        end_cell = tables.end_cell[tables.options.run[option]]
        for cell in range(first, cells):
            if room.value[option, cell] < least and after_lag[end_cell[cell]] <= last:
                least, chosen, start, end = room.value[option, cell], option, cell, end_cell[cell]
    room.option[job] = chosen
    room.start_cell[job] = start
    room.end_cell[job] = end
    return least
