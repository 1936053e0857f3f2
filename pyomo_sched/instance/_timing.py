"""Turns an order of jobs into times, and chooses machines for them, in a plain instance.

Without preemption the order is each machine's sequence: a job starts after the one before it, even if it would fit an
earlier gap. With preemption the order is a priority, and each job takes the earliest time that those before it have
left. On one machine, ordering by deadline is then the rule of the earliest deadline first.

Releases and downtime are always kept. Deadlines, capacities and targets may be broken, which `Instance.violation`
measures. The kernels here know downtime but no shifts, so shops are timed by `shop/_timing.py`. Searches build on these
kernels, but some searches and roundings work out times of their own.
"""

from typing import NamedTuple

import numpy as np

from .._compile import inline, inner, lean
from ._arrays import MIGRATING, UNBROKEN, InstanceArrays, arrays_of
from ._instance import Instance, Solution
from ._types import NEVER, Floats, Ints
from .costs._costs import Costs
from .costs._terms import Terms, cost

_JOB, _MACHINE, _START, _END = range(4)  # The columns of `Workspace.pieces`, which are the fields of a `Solution`.
_DOWN_FROM, _UP_FROM = range(2)  # The columns of `InstanceArrays.down`.
_ANY_POOL = -1


class Workspace(NamedTuple):
    """Working space for placing jobs by priority. Within a segment, each machine fills from the left."""

    level: Ints  # Segments by machines: where free time begins.
    onward: Ints  # Per segment: itself while it has room, and then a later one to try.
    load: Ints  # Per machine: the slots that it has worked. Only migration keeps this.
    end: Ints  # Per job.
    pieces: Ints  # Rows of job, machine, start and end; empty if only the ends are wanted.


def workspace_for(arrays: InstanceArrays, pieces: int = 0) -> Workspace:
    """Return a workspace with room to record so many pieces."""
    segments = len(arrays.cuts)
    machines = len(arrays.pool_of)
    filled_at_once = machines if arrays.mode == MIGRATING else 1
    return Workspace(
        level=np.zeros((segments, filled_at_once), np.int64),
        onward=np.zeros(segments, np.int64),
        load=np.zeros(machines, np.int64),
        end=np.zeros(len(arrays.release), np.int64),
        pieces=np.zeros((pieces, len(Solution._fields)), np.int64),
    )


@inline
def earliest_end(arrays: InstanceArrays, pool: int, job: int, free: int) -> int:
    """Return when the job ends if it runs in one piece, as early as it can from the time `free` on."""
    start = max(free, arrays.release[job])
    size = arrays.duration[job, pool]
    for window in range(arrays.down_first[pool], arrays.down_first[pool + 1]):
        if start + size <= arrays.down[window, _DOWN_FROM]:
            break
        start = max(start, arrays.down[window, _UP_FROM])
    return start + size


@lean
def next_end(arrays: InstanceArrays, pool: int, job: int, free: int) -> int:
    """Return `earliest_end` to callers in Python, which cannot call an inlined kernel."""
    return earliest_end(arrays, pool, job, free)


@inline
def earliest_resumed_end(arrays: InstanceArrays, pool: int, job: int, free: int) -> int:
    """Return when the job ends if it starts as early as it can from `free` on, and pauses only for downtime."""
    return end_of_work(arrays, pool, max(free, arrays.release[job]), arrays.duration[job, pool])


@inline
def end_of_work(arrays: InstanceArrays, pool: int, now: int, left: int) -> int:
    """Return the time at which the pool, counting from `now`, has been up for `left` slots."""
    for window in range(arrays.down_first[pool], arrays.down_first[pool + 1]):
        if now + left <= arrays.down[window, _DOWN_FROM]:
            break
        left = left - max(0, arrays.down[window, _DOWN_FROM] - now)
        now = max(now, arrays.down[window, _UP_FROM])
    return now + left


@inline
def _record(pieces: Ints, count: int, job: int, machine: int, start: int, end: int) -> int:
    """Add a piece after the first `count`, or lengthen the last if this one continues it. Return the new count."""
    if len(pieces) == 0:
        return count
    last = count - 1
    if count and pieces[last, _JOB] == job and pieces[last, _MACHINE] == machine and pieces[last, _END] == start:
        pieces[last, _END] = end
        return count
    _write_piece(pieces, count, job, machine, start, end)
    return count + 1


@inline
def _write_piece(pieces: Ints, row: int, job: int, machine: int, start: int, end: int) -> None:
    pieces[row, _JOB] = job
    pieces[row, _MACHINE] = machine
    pieces[row, _START] = start
    pieces[row, _END] = end


@inline
def _open_segment(onward: Ints, segment: int) -> int:
    """Return the first segment from this one on that is not full, and shorten the way there for later calls."""
    while onward[segment] != segment:
        onward[segment] = onward[onward[segment]]
        segment = onward[segment]
    return segment


@inner
def fill_machine(arrays: InstanceArrays, workspace: Workspace, machine: int, order: Ints, count: int) -> int:
    """Give each job in turn the earliest time that is left on one machine, and return the new count of pieces."""
    pool = arrays.pool_of[machine]
    cuts = arrays.cuts
    level, onward = workspace.level, workspace.onward
    # Flags are added to `onward` as 0 or 1, which keeps branches out of the searches' innermost loop.
    for segment in range(len(cuts)):
        level[segment, 0] = cuts[segment]
        onward[segment] = segment + arrays.closed[pool, segment]
    for job in order:
        left = arrays.duration[job, pool]
        segment = arrays.segment[job]
        while left:
            segment = _open_segment(onward, segment)
            start = level[segment, 0]
            end = min(start + left, cuts[segment + 1])
            left -= end - start
            level[segment, 0] = workspace.end[job] = end
            onward[segment] += end == cuts[segment + 1]
            count = _record(workspace.pieces, count, job, machine, start, end)
    return count


@inner
def fill_shop(arrays: InstanceArrays, workspace: Workspace, order: Ints) -> int:
    """Place each job in turn across all machines, and return the count of pieces.

    In each segment a job takes the machine that is free first, and it moves on when the segment or that machine's
    capacity ends. This is a greedy rule: some schedules with migration come from no order.
    """
    cuts = arrays.cuts
    level, onward = workspace.level, workspace.onward
    count = 0
    for segment in range(len(cuts)):
        onward[segment] = segment
        for machine, pool in enumerate(arrays.pool_of):
            level[segment, machine] = NEVER if arrays.closed[pool, segment] else cuts[segment]
    for machine in range(len(workspace.load)):
        workspace.load[machine] = 0
    for job in order:
        segment = arrays.segment[job]
        held = job % len(workspace.load)  # The machine that wins ties. At first this spreads the jobs out.
        now = 0
        left = 0
        for pool in arrays.pool_of:  # A job that migrates has one size wherever it can run.
            left = max(left, arrays.duration[job, pool])
        while left:
            segment = _open_segment(onward, segment)
            machine, full = _free_first(arrays, workspace, job, segment, held)
            onward[segment] += full  # As above, flags are added to save branches.
            if machine < 0:
                segment += 1
                continue
            start = max(now, level[segment, machine])
            room = arrays.capacity[arrays.pool_of[machine]] - workspace.load[machine]
            now = min(start + min(left, room if room > 0 else left), cuts[segment + 1])
            left -= now - start
            workspace.load[machine] += now - start
            level[segment, machine] = workspace.end[job] = now
            count = _record(workspace.pieces, count, job, machine, start, now)
            held = machine
            segment += now == cuts[segment + 1]
    return count


@inline
def _free_first(arrays: InstanceArrays, workspace: Workspace, job: int, segment: int, held: int) -> tuple[int, bool]:
    """Return the machine that is free first for the job in the segment, or -1, and whether the segment is full.

    Of machines that are free at the same time, `held` is preferred.
    """
    stop = arrays.cuts[segment + 1]
    best, soonest = -1, stop
    spent = -1  # A machine that has time for the job, but no capacity left.
    full = True
    machine = held
    for _ in range(len(workspace.load)):
        pool = arrays.pool_of[machine]
        level = workspace.level[segment, machine]
        full &= level >= stop
        if arrays.duration[job, pool] and level < soonest:
            if workspace.load[machine] < arrays.capacity[pool]:
                best, soonest = machine, level
            else:
                spent = machine
        machine = machine + 1 if machine + 1 < len(workspace.load) else 0
    # Capacity is overdrawn only once no later segment could do better.
    return (spent if best < 0 and stop == NEVER else best), full


# There is a kernel for each mode, so that a first solve compiles only its own. Each returns the count of pieces. For
# the first two, `order` must be grouped by machine.
@lean
def _place_unbroken(arrays: InstanceArrays, workspace: Workspace, order: Ints, machines: Ints) -> int:
    free = 0
    for k in range(len(order)):
        job, machine = order[k], machines[k]
        pool = arrays.pool_of[machine]
        if k and machine != machines[k - 1]:
            free = 0
        free = earliest_end(arrays, pool, job, free)
        _write_piece(workspace.pieces, k, job, machine, free - arrays.duration[job, pool], free)
    return len(order)


@lean
def _place_pausing(arrays: InstanceArrays, workspace: Workspace, order: Ints, machines: Ints) -> int:
    count = first = 0
    for stop in range(1, len(order) + 1):
        if stop == len(order) or machines[stop] != machines[first]:
            count = fill_machine(arrays, workspace, machines[first], order[first:stop], count)
            first = stop
    return count


@lean
def _place_migrating(arrays: InstanceArrays, workspace: Workspace, order: Ints, machines: Ints) -> int:
    return fill_shop(arrays, workspace, order)


def time_sequences(instance: Instance, order: Ints, machines: Ints) -> Solution:
    """Return the solution that runs order[k] on machines[k], each job as early as those before it allow.

    Each machine must be able to run its jobs. In the mode MIGRATING, `machines` is ignored.
    """
    arrays = arrays_of(instance)
    if arrays.mode == MIGRATING:
        place = _place_migrating
        grouped = np.arange(len(order))
        splits_per_machine = len(arrays.cuts) + 1
    else:
        place = _place_unbroken if arrays.mode == UNBROKEN else _place_pausing
        grouped = np.argsort(machines, kind="stable")
        splits_per_machine = len(arrays.down)
    workspace = workspace_for(arrays, pieces=2 * len(order) + instance.machines * splits_per_machine)
    count = place(arrays, workspace, np.asarray(order, np.int64)[grouped], np.asarray(machines, np.int64)[grouped])
    return Solution.of(workspace.pieces[:count])


def earliest_deadline_first(instance: Instance, deadlines: Ints) -> Solution:
    """Run all jobs of a preemptive instance on its first machine, with priority by deadline and then by release."""
    return time_sequences(instance, np.lexsort((instance.release, deadlines)), np.zeros(instance.jobs, np.int64))


@lean
def _assign(
    arrays: InstanceArrays,
    terms: Terms,
    order: Ints,
    pools: Ints,
    haste: Floats,
    free: Ints,
    load: Ints,
    machines: Ints,
) -> None:
    """Fill `machines` as `assign` describes. `free` and `load` have a 0 for each machine, and are overwritten."""
    for k in range(len(order)):
        job = order[k]
        least_excess, least, soonest = NEVER, np.inf, NEVER  # Those of the best machine so far.
        for machine in range(len(free)):
            pool = arrays.pool_of[machine]
            size = arrays.duration[job, pool]
            if size and (pools[k] < 0 or pools[k] == pool):
                end = earliest_end(arrays, pool, job, free[machine])
                excess = max(0, end - arrays.deadline[job]) + max(0, load[machine] + size - arrays.capacity[pool])
                paid = cost(terms, job, end) + arrays.charge[job, pool] + haste[k] * size
                # `|` and `&` make one branch of these comparisons, where `or` and `and` would make five.
                cheaper = (paid < least) | ((paid == least) & (end < soonest))
                if (excess < least_excess) | ((excess == least_excess) & cheaper):
                    least_excess, least, soonest = excess, paid, end
                    machines[k] = machine
        free[machines[k]] = soonest
        load[machines[k]] += arrays.duration[job, arrays.pool_of[machines[k]]]


def assign(costs: Costs, order: Ints, pools: Ints | None = None, haste: Floats | None = None) -> Ints:
    """Return a machine for each job of the order, by list scheduling.

    Each job in turn takes the machine on which it least overruns its deadline and the capacity, then the one on which
    it is cheapest, and then the one on which it ends first. Jobs are timed as if they could not pause.

    Where pools[k] >= 0, the choice is within that pool. haste[k] is a price for each slot that the job would occupy,
    which draws it to its faster machines.
    """
    pools = np.full(len(order), _ANY_POOL) if pools is None else np.ascontiguousarray(pools)
    haste = np.zeros(len(order)) if haste is None else haste
    free, load = np.zeros((2, costs.instance.machines), np.int64)
    machines = np.zeros(len(order), np.int64)
    _assign(arrays_of(costs.instance), costs.terms, np.ascontiguousarray(order), pools, haste, free, load, machines)
    return machines


def list_schedule(costs: Costs, order: Ints, pools: Ints | None = None) -> Solution:
    """Return the solution that times the order on the machines that `assign` chooses."""
    return time_sequences(costs.instance, order, assign(costs, order, pools))


def order_of(solution: Solution) -> tuple[Ints, Ints]:
    """Return the solution's jobs in order of their ends, and the machine on which each ends, for `time_sequences`."""
    by_end = np.argsort(solution.end, kind="stable")[::-1]
    last = by_end[np.sort(np.unique(solution.job[by_end], return_index=True)[1])][::-1]
    return solution.job[last], solution.machine[last]
