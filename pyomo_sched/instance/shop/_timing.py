"""Turns an order of jobs into times in a shop, by the *serial generator*.

Each job in turn goes after the last one on its machine, and starts as early as its release, its predecessors, its
setup, the machine's hours and the resources allow. A job may also be given a *hold*, which is a time before which it
must not start. That is how jobs are kept back where costs fall. Deadlines, capacities and targets may be broken.

If the jobs of a valid schedule are listed by start and keep their machines, none ends later than it did. So where no
cost falls, some order gives an optimum. That does not hold under further rules, which `_pulling.py` times.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import lean
from pyomo_sched.problem._features import LINKS, Feature

from .._instance import Solution
from .._types import NEVER, Ints
from ._arrays import LinkArrays, ShopArrays, end_time, locate, setup_before, shop_arrays, working_before
from ._costs import ShopCosts
from ._further import FurtherInstance
from ._instance import ShopInstance
from ._placing import REJECTED, Profile, empty_profile, place_job, ready_time
from ._pulling import generate_pulling

_MOST_TIMED_SLOTS = 5_000_000  # Jobs times working slots, in the programme that times one machine.


class _Progress(NamedTuple):
    """What the generator has placed so far."""

    free: Ints  # Per machine: the working slot after its last job.
    state: Ints  # Per machine: the family that it ran last, or its first state.
    start: Ints  # Per job; NEVER unless it is placed.
    end: Ints  # Likewise.


@lean
def _generate(
    shop: ShopArrays, links: LinkArrays, profile: Profile, order: Ints, machine: Ints, hold: Ints, progress: _Progress
) -> None:
    """Place the jobs of the order, and note their times in `progress`."""
    free, state = progress.free, progress.state
    for job in order:
        ready, _ = ready_time(links, progress.end, job, max(shop.release[job], hold[job]))
        own = machine[job]
        if own != REJECTED and ready < NEVER and shop.duration[job, shop.pool_of[own]]:
            pool = shop.pool_of[own]
            set_up = free[own] + setup_before(shop, job, pool, state[own])
            slot = place_job(shop, links, profile, job, pool, working_before(shop.clocks, pool, ready), set_up)
            free[own] = slot + shop.duration[job, pool]
            state[own] = shop.family[job]
            progress.start[job], _ = locate(shop.clocks, pool, slot)
            progress.end[job] = end_time(shop.clocks, pool, free[own])


def generate(costs: ShopCosts, order: Ints, machine: Ints, hold: Ints | None = None) -> Solution:
    """Return the solution that the serial generator makes of an order. `machine` and `hold` run over all jobs.

    A job is left out if its machine is REJECTED or cannot run it, or if a predecessor is left out. Without further
    rules, it is also left out if a predecessor comes later in the order.
    """
    instance = costs.instance
    if isinstance(instance, FurtherInstance):
        return generate_pulling(costs, order, machine, hold)
    shop, _, links = shop_arrays(costs)
    start, end = np.full((2, instance.jobs), NEVER)
    progress = _Progress(np.zeros(instance.machines, np.int64), instance.setups.first[instance.pool_of], start, end)
    hold = instance.release if hold is None else hold
    _generate(shop, links, empty_profile(instance, links), order, machine, hold, progress)
    job = order[end[order] < NEVER]
    return Solution(job, machine[job], start[job], end[job])


def spread(instance: ShopInstance, solution: Solution) -> tuple[Ints, Ints, Ints]:
    """Return the solution's jobs by start, and every job's machine and start: the order, machines and holds for it."""
    machine = np.full(instance.jobs, REJECTED)
    machine[solution.job] = solution.machine
    start = np.zeros(instance.jobs, np.int64)
    start[solution.job] = solution.start
    return solution.job[np.argsort(solution.start, kind="stable")], machine, start


def retimed(costs: ShopCosts, solution: Solution) -> Solution:
    """Return the solution with the same sequence on each machine, and idle time only where it is needed or pays.

    Where costs fall, each machine gets the times with the least sum of terms that raise no largest term. That is left
    undone if the shop has links or further rules, or the machine has too many slots: jobs are then held to their
    starts.
    """
    instance = costs.instance
    order, machine, start = spread(instance, solution)
    if isinstance(instance, FurtherInstance):  # A job that starts earlier may leave no room for a linked one.
        return generate(costs, order, machine, start)
    if Feature.FALLING_COSTS not in instance.features:
        return generate(costs, order, machine)
    solution = generate(costs, order, machine, start)
    if not instance.features & LINKS:
        last = instance.deadline
        for part in costs.maxima:
            last = np.minimum(last, part.deadlines(part.level(solution.job, solution.end)))
        for own in np.unique(solution.machine).tolist():
            mine = solution.machine == own
            until = int(solution.end[mine].max())
            best = _best_starts(costs, int(instance.pool_of[own]), solution.job[mine], last, until)
            if best is not None:
                start[solution.job[mine]] = best
    return generate(costs, order, machine, start)


def _best_starts(costs: ShopCosts, pool: int, jobs: Ints, last: Ints, until: int) -> Ints | None:
    """Return the cheapest starts for one machine's sequence, or None if there are none or too many to try.

    This is a dynamic programme over the working slot at which each job ends. `last` has the latest ends of all the
    shop's jobs, and `until` is when the sequence ends now.
    """
    instance, setups = costs.instance, costs.instance.setups
    calendar = instance.calendars[pool]
    sizes = instance.duration[jobs, pool]
    states = np.r_[setups.first[pool], setups.family[jobs[:-1]]]
    gaps = setups.time[setups.table[pool], states, setups.family[jobs]]
    count = int(calendar.before(np.array(max(until, instance.costs_settle))) + (sizes + gaps).sum()) + 1
    if count * len(jobs) > _MOST_TIMED_SLOTS:
        return None
    slots = np.arange(count)
    ends = calendar.end(np.maximum(slots, 1))
    starts, next_break = calendar.locate(slots)

    tables = []  # Per job, by working slot: the least cost of the sequence so far if the job ends just then.
    cheapest = np.zeros(count)  # The same for the job before, if it has ended by then.
    for job, size, gap in zip(jobs.tolist(), sizes.tolist(), gaps.tolist()):
        end = slots[size + gap :]
        fits = (starts[end - size] >= instance.release[job]) & (ends[end] <= last[job])
        fits &= instance.resumable | (next_break[end - size] >= end)
        table = np.full(count, np.inf)
        table[end] = np.where(fits, costs(job, ends[end]) + cheapest[end - size - gap], np.inf)
        tables.append(table)
        cheapest = np.minimum.accumulate(table)
    if cheapest[-1] == np.inf:
        return None

    first_slots = []
    stop = count
    for table, size, gap in zip(tables[::-1], sizes[::-1].tolist(), gaps[::-1].tolist()):
        first_slots.append(int(table[:stop].argmin()) - size)
        stop = first_slots[-1] - gap + 1
    return starts[first_slots[::-1]]
