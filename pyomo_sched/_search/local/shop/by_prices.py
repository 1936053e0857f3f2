"""Dispatching by prices of time: a machine that is free takes the job that gains most by not waiting.

Prices from a dual say what each machine's time is worth, and so put setups, slow machines, idle time and lateness on
one scale. A job's *outlook* from some time on is the least that it and the jobs after it would then cost, with the time
that they use. A machine compares what each job would cost if it began now with its outlook a little later.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched.instance._bisection import cell_of
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.shop._arrays import (
    CostArrays,
    LinkArrays,
    ShopArrays,
    end_time,
    first_slot,
    job_cost,
    locate,
    setup_before,
    shop_arrays,
    working_before,
)
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._orders import options_of
from pyomo_sched.instance.shop._placing import (
    REJECTED,
    Profile,
    empty_profile,
    first_with_resources,
    needs_resources,
    place_job,
    ready_time,
)
from pyomo_sched.problem._features import LINKS, SEQUENCED_SHOP, Feature, Scope

_RELAXED = Feature.CAPACITIES | Feature.DEADLINES | Feature.FALLING_COSTS | Feature.MAXIMA
BY_PRICES = Scope((SEQUENCED_SHOP | LINKS) & ~_RELAXED, needs=Feature.SHOP, relaxes=_RELAXED)
_END_OF_LIST = -1
_WIDER_SEARCH = 8  # A machine that has found no job in its window looks at up to so many times as many.


class Outlooks(NamedTuple):
    """Prices and outlooks at the times of a grid.

    A *cell* runs from one such time to the next. Within it, each is taken as linear in a pool's working time.
    """

    grid: Ints
    edges: Ints  # Pools by times: the working slots before then.
    worth: Floats  # Pools by times: the price of all those slots.
    resource_price: Floats  # Resources by times, for those that `LinkArrays` has.
    after: Floats  # Jobs by times: the outlook of the jobs that wait for it, if it ends then.
    outlook: Floats  # Jobs by times.
    best_time: Ints  # Per job: the last time before its outlook begins to rise, but after those that it waits for.


class Rule(NamedTuple):
    """The settings of one dispatch."""

    patience: float  # In slots: how much later the outlook is taken.
    setup_weight: float  # A setup counts so many times its price.
    time_weight: float  # So does the job's own time.
    reach: float  # In slots: how long a machine may wait for a job that is on its way.
    window: int  # How many jobs a machine looks at.


class _Floor(NamedTuple):
    """The state of a dispatch. Each machine has a linked list of the jobs that it can run, by their best times."""

    # Per entry of a list.
    job: Ints
    next_entry: Ints

    # Per machine.
    head: Ints  # Its first entry.
    clock: Ints  # The time at which it chooses next.
    free: Ints  # In working slots.
    family: Ints

    # Per job.
    waiting_for: Ints  # How many jobs before it are not yet placed.
    ready: Ints  # The time from which it can start, once that count is 0.
    machine: Ints
    start: Ints
    end: Ints


def outlooks_at(costs: ShopCosts, grid: Ints, prices: Floats, done: Flags) -> Outlooks:
    """Works out the outlooks of the jobs that are `done`. `prices` has pools and then resources, by times."""
    instance = costs.instance
    shop, arrays, links = shop_arrays(costs)
    pool_prices, resource_prices = prices[: instance.pools], prices[instance.pools :]
    edges = np.array([calendar.before(grid) for calendar in instance.calendars])
    is_scarce = instance.needs.sum(axis=0) > instance.amount
    outlooks = Outlooks(
        grid=grid,
        edges=edges,
        worth=np.c_[np.zeros(instance.pools), (pool_prices[:, :-1] * np.diff(edges)).cumsum(axis=1)],
        resource_price=np.ascontiguousarray(resource_prices[is_scarce]),
        after=np.zeros((instance.jobs, len(grid))),
        outlook=np.zeros((instance.jobs, len(grid))),
        best_time=np.zeros(instance.jobs, np.int64),
    )
    order = np.concatenate(instance.levels)
    _look_ahead(shop, arrays, links, outlooks, order[done[order]])
    return outlooks


def by_prices(costs: ShopCosts, outlooks: Outlooks, done: Flags, rule: Rule) -> Solution:
    """Dispatches the jobs that are `done`. The schedule may break deadlines and capacities."""
    instance = costs.instance
    shop, arrays, links = shop_arrays(costs)
    jobs = np.flatnonzero(done)
    jobs = jobs[np.lexsort((instance.depth[jobs], outlooks.best_time[jobs]))]
    options = options_of(instance, jobs)
    by_machine = np.argsort(options.machine, kind="stable")
    machine = options.machine[by_machine]  # Per entry.
    entries = np.arange(len(machine))
    head = np.full(instance.machines, _END_OF_LIST)
    head[machine[::-1]] = entries[::-1]  # Backwards, so that a machine's first entry is written last.
    floor = _Floor(
        job=np.repeat(jobs, np.diff(options.first))[by_machine],
        next_entry=np.where(np.diff(machine, append=-1) == 0, entries + 1, _END_OF_LIST),
        head=head,
        clock=np.zeros(instance.machines, np.int64),
        free=np.zeros(instance.machines, np.int64),
        family=instance.setups.first[instance.pool_of],
        waiting_for=np.diff(links.into),
        ready=instance.release.copy(),
        machine=np.full(instance.jobs, REJECTED),
        start=np.zeros(instance.jobs, np.int64),
        end=np.full(instance.jobs, NEVER),
    )
    _dispatch(shop, arrays, links, empty_profile(instance, links), outlooks, floor, rule, len(jobs))
    return Solution(jobs, floor.machine[jobs], floor.start[jobs], floor.end[jobs])


@inline
def _position(edges: Ints, cell: int, slot: int) -> tuple[int, float]:
    """Returns the cell that holds a slot, searching from `cell` on, and the share of it that lies before the slot.

    Past the end of the grid, that is the last cell, with a share above 1.
    """
    while cell + 2 < len(edges) and edges[cell + 1] <= slot:
        cell += 1
    return cell, (slot - edges[cell]) / max(1, edges[cell + 1] - edges[cell])


@inline
def _between(values: Floats, cell: int, share: float) -> float:
    """Interpolates `values` at this share of a cell."""
    return values[cell] + share * (values[cell + 1] - values[cell])


@inline
def _resource_rate(links: LinkArrays, outlooks: Outlooks, job: int, cell: int) -> float:
    """Returns the price per slot of all that a job needs, in this cell."""
    rate = 0.0
    for resource in range(len(links.amount)):
        rate += links.needs[job, resource] * outlooks.resource_price[resource, cell]
    return rate


@lean
def _look_ahead(shop: ShopArrays, costs: CostArrays, links: LinkArrays, outlooks: Outlooks, order: Ints) -> None:
    """Fills in `outlook`, `after` and `best_time`. `order` has each job after those that it waits for."""
    for job in order[::-1]:
        _find_outlook(shop, costs, links, outlooks, job)
        _pass_back(links, outlooks, job)
    for job in order:
        outlook = outlooks.outlook[job]
        ready = shop.release[job]
        for arc in range(links.into[job], links.into[job + 1]):
            earlier, lag = links.before[arc, 0], links.before[arc, 1]
            ready = max(ready, outlooks.best_time[earlier] + lag + 1)
        cell = _position(outlooks.grid, 0, ready)[0]
        while cell + 1 < len(outlooks.grid) and outlook[cell + 1] <= outlook[cell]:
            cell += 1
        outlooks.best_time[job] = max(ready, outlooks.grid[cell])


@inline
def _find_outlook(shop: ShopArrays, costs: CostArrays, links: LinkArrays, outlooks: Outlooks, job: int) -> None:
    """Sets a job's outlook from each time on to the least that a start in any pool, then or later, would cost."""
    cells = len(outlooks.grid)
    outlook = outlooks.outlook[job]
    for cell in range(cells):
        outlook[cell] = np.inf
    for pool in range(shop.duration.shape[1]):
        size = shop.duration[job, pool]
        if not size:
            continue
        edges, worth = outlooks.edges[pool], outlooks.worth[pool]
        released = working_before(shop.clocks, pool, shop.release[job])
        start_cell = end_cell = 0
        for cell in range(cells):
            slot = first_slot(shop, job, pool, edges[cell], released)
            start_cell, start_share = _position(edges, start_cell, slot)
            end_cell, end_share = _position(edges, end_cell, slot + size)
            cost = job_cost(costs, job, end_time(shop.clocks, pool, slot + size)) + costs.charge[job, pool]
            cost += _between(worth, end_cell, end_share) - _between(worth, start_cell, start_share)
            for_resources = size * _resource_rate(links, outlooks, job, start_cell)
            cost += _between(outlooks.after[job], end_cell, end_share) + for_resources
            outlook[cell] = min(outlook[cell], cost)
    for cell in range(cells - 2, -1, -1):
        outlook[cell] = min(outlook[cell], outlook[cell + 1])


@inline
def _pass_back(links: LinkArrays, outlooks: Outlooks, job: int) -> None:
    """Shares a job's outlook evenly among the jobs that it waits for, as a cost of their ends."""
    outlook = outlooks.outlook[job]
    sharers = links.into[job + 1] - links.into[job]
    for arc in range(links.into[job], links.into[job + 1]):
        earlier, lag = links.before[arc, 0], links.before[arc, 1]
        ready_cell = 0
        for cell in range(len(outlooks.grid)):
            ready_cell, share = _position(outlooks.grid, ready_cell, outlooks.grid[cell] + lag)
            outlooks.after[earlier, cell] += _between(outlook, ready_cell, share) / sharers


@inline
def _choose(
    shop: ShopArrays,
    costs: CostArrays,
    links: LinkArrays,
    profile: Profile,
    outlooks: Outlooks,
    floor: _Floor,
    rule: Rule,
    machine: int,
) -> tuple[int, int]:
    """Returns the job that a machine should take, or REJECTED, and the time at which it should otherwise look again.

    A job's *score* is what it would cost if the machine took it now, less its outlook a little later. The least wins.
    """
    pool = shop.pool_of[machine]
    time = floor.clock[machine]
    now = working_before(shop.clocks, pool, time)
    edges, worth = outlooks.edges[pool], outlooks.worth[pool]
    cell, share = _position(edges, cell_of(edges, now), now)
    later_cell, later_share = _position(edges, cell, now + int(rule.patience))
    worth_now = _between(worth, cell, share)
    rate = (worth[cell + 1] - worth[cell]) / max(1, edges[cell + 1] - edges[cell])  # The price of a slot now.
    near = locate(shop.clocks, pool, now + int(rule.reach))[0]  # It waits for no job that is ready after this time.

    chosen, least = REJECTED, np.inf
    again = NEVER
    seen = 0
    previous, entry = _END_OF_LIST, floor.head[machine]
    while entry != _END_OF_LIST and (seen < rule.window or (chosen == REJECTED and seen < _WIDER_SEARCH * rule.window)):
        job = floor.job[entry]
        following = floor.next_entry[entry]
        if floor.machine[job] != REJECTED:  # It has been placed, so it leaves the list.
            if previous == _END_OF_LIST:
                floor.head[machine] = following
            else:
                floor.next_entry[previous] = following
            entry = following
            continue
        previous, entry = entry, following
        seen += 1
        if floor.waiting_for[job]:
            continue
        if floor.ready[job] > near:
            again = min(again, floor.ready[job])
            continue

        size = shop.duration[job, pool]
        setup = setup_before(shop, job, pool, floor.family[machine])
        ready = now if floor.ready[job] <= time else working_before(shop.clocks, pool, floor.ready[job])
        slot = first_slot(shop, job, pool, ready, floor.free[machine] + setup)
        if needs_resources(links, job):
            slot = first_with_resources(shop, links, profile, job, pool, slot)
        end_cell, end_share = _position(edges, cell, slot + size)
        score = rule.time_weight * (_between(worth, end_cell, end_share) - worth_now)
        score += (rule.setup_weight - 1) * rate * setup + costs.setup_rate * setup + costs.charge[job, pool]
        score += _between(outlooks.after[job], end_cell, end_share) + size * _resource_rate(links, outlooks, job, cell)
        score -= _between(outlooks.outlook[job], later_cell, later_share)
        if score + costs.least[job] < least:  # Only then is the job's own cost worth working out.
            score += job_cost(costs, job, end_time(shop.clocks, pool, slot + size))
            if score < least:
                chosen, least = job, score
    return chosen, again


@lean
def _dispatch(
    shop: ShopArrays,
    costs: CostArrays,
    links: LinkArrays,
    profile: Profile,
    outlooks: Outlooks,
    floor: _Floor,
    rule: Rule,
    unplaced: int,
) -> None:
    """Lets the machine whose clock is earliest choose, again and again, until `unplaced` jobs have been placed."""
    while unplaced:
        machine = 0
        for other in range(len(floor.clock)):
            machine = other if floor.clock[other] < floor.clock[machine] else machine
        job, floor.clock[machine] = _choose(shop, costs, links, profile, outlooks, floor, rule, machine)
        if job == REJECTED:
            continue

        pool = shop.pool_of[machine]
        ready = working_before(shop.clocks, pool, floor.ready[job])
        set_up = floor.free[machine] + setup_before(shop, job, pool, floor.family[machine])
        slot = place_job(shop, links, profile, job, pool, ready, set_up)
        floor.free[machine] = slot + shop.duration[job, pool]
        floor.family[machine] = shop.family[job]
        floor.machine[job] = machine
        floor.start[job] = locate(shop.clocks, pool, slot)[0]
        floor.end[job] = end_time(shop.clocks, pool, floor.free[machine])
        unplaced -= 1

        for arc in range(links.out_of[job], links.out_of[job + 1]):
            later = links.after[arc]
            floor.waiting_for[later] -= 1
            if not floor.waiting_for[later]:
                floor.ready[later] = ready_time(links, floor.end, later, shop.release[later])[0]
        # A machine that had nothing to do looks again once this job has ended.
        for other in range(len(floor.clock)):
            if floor.clock[other] > floor.end[job]:
                opens = locate(shop.clocks, shop.pool_of[other], floor.free[other])[0]
                floor.clock[other] = max(opens, floor.end[job])
        floor.clock[machine] = locate(shop.clocks, pool, floor.free[machine])[0]
