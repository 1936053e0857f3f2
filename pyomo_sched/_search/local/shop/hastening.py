"""Removes needless waiting: each job that can start sooner at no cost does so, on another machine if need be.

A search is blind to a wait that costs nothing, but a planner is not. In a *pass*, the jobs take turns in the order of
their starts. Each moves to the earliest idle gap in which it fits with its setups, ends no later and costs no more. No
other job is delayed by that. A move may free room for jobs that have had their turn, so passes repeat, up to a limit,
until one moves nothing. The schedule is valid after every move, so the clock may end a pass anywhere.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock, alarmed
from pyomo_sched._compile import inline, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Ints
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
from pyomo_sched.instance.shop._orders import MOST_OPTIONS, Options, count_options, options_of
from pyomo_sched.instance.shop._placing import (
    NOBODY,
    Profile,
    empty_profile,
    first_with_resources,
    needs_resources,
    ready_time,
    take_resources,
)
from pyomo_sched.instance.shop._timing import spread

_LEAST_PASSES, _MOST_PASSES = 2, 20
_MOST_TURNS = 200_000  # Of all jobs together, in the passes beyond the least number.
_MOST_GAPS = 300  # A job looks at so many gaps on one machine, from the latest back...
_MOST_STEPS = 500  # ...and likewise at so many steps of the resources' profile.


class _Floor(NamedTuple):
    """The schedule, with each machine's jobs as a doubly linked list of *nodes*.

    A job is the node of its own number. The node `jobs + m` heads machine m's list, and stands for its state at time 0.
    """

    options: Options
    may_move: Flags  # Per job.
    calendar: Ints  # Per pool. Equal calendars share a number.

    # Per job.
    machine: Ints
    start: Ints
    end: Ints

    # Per node.
    end_slot: Ints  # Its end in working slots.
    family: Ints
    previous: Ints
    following: Ints
    gap_before: Ints  # Once it has had its turn: the nearest earlier node after which there is room for some job.

    # Per machine.
    least_size: Ints  # Of the jobs that it can run.
    load: Ints
    latest: Ints  # The last of its nodes that has had its turn.


class _Place(NamedTuple):
    """Where and when a job runs."""

    start: int
    machine: int
    after: int  # The node that it follows.
    slot: int  # Its start in working slots.


def hastened(costs: ShopCosts, solution: Solution, clock: Clock, only: Flags | None = None) -> Solution:
    """Returns the schedule without needless waiting. `only` has the jobs that may move, which by default all may."""
    instance = costs.instance
    if not len(solution.job) or count_options(instance) > MOST_OPTIONS:
        return solution
    shop, arrays, links = shop_arrays(costs)
    floor = _floor_of(costs, solution, np.ones(instance.jobs, bool) if only is None else only)
    with alarmed(clock) as alarm:
        for _ in range(min(_MOST_PASSES, _LEAST_PASSES + _MOST_TURNS // len(solution.job))):
            order = solution.job[np.argsort(floor.start[solution.job], kind="stable")]
            if not _hasten(shop, arrays, links, empty_profile(instance, links), floor, order, alarm.halt):
                break
    return Solution(order, floor.machine[order], floor.start[order], floor.end[order])


def _floor_of(costs: ShopCosts, solution: Solution, may_move: Flags) -> _Floor:
    instance = costs.instance
    jobs, machines = instance.jobs, instance.machines
    order, machine, start = spread(instance, solution)
    end = np.full(jobs, NEVER)
    end[solution.job] = solution.end
    end_slot = np.zeros(jobs + machines, np.int64)
    calendar = np.zeros(instance.pools, np.int64)
    for number, (hours, pools) in enumerate(instance.pools_by_calendar):
        calendar[pools] = number
        own = order[np.isin(instance.pool_of[machine[order]], pools)]
        end_slot[own] = hours.before(end[own])

    nodes = np.r_[jobs + np.arange(machines), order]
    nodes = nodes[np.argsort(np.r_[np.arange(machines), machine[order]], kind="stable")]  # List after list.
    is_pair = nodes[1:] < jobs
    ahead, behind = nodes[:-1][is_pair], nodes[1:][is_pair]
    previous, following = np.full((2, jobs + machines), NOBODY)
    previous[behind] = ahead
    following[ahead] = behind
    return _Floor(
        options=options_of(instance, np.arange(jobs)),
        may_move=may_move,
        calendar=calendar,
        least_size=np.where(instance.duration > 0, instance.duration, NEVER).min(axis=0)[instance.pool_of],
        machine=machine,
        start=start,
        end=end,
        end_slot=end_slot,
        family=np.r_[instance.setups.family, instance.setups.first[instance.pool_of]],
        previous=previous,
        following=following,
        load=instance.loads(solution),
        latest=np.zeros(machines, np.int64),
        gap_before=np.full(jobs + machines, NOBODY),
    )


@inline
def _first_slot_of(shop: ShopArrays, floor: _Floor, job: int) -> int:
    """Returns a job's start in working slots, or NEVER for NOBODY, which is what follows a machine's last job."""
    if job == NOBODY:
        return NEVER
    return floor.end_slot[job] - shop.duration[job, shop.pool_of[floor.machine[job]]]


@inline
def _setup(shop: ShopArrays, floor: _Floor, pool: int, node: int, job: int) -> int:
    """Returns the setup between a node and a job, which may be NOBODY."""
    return 0 if job == NOBODY else setup_before(shop, job, pool, floor.family[node])


@inline
def _link(floor: _Floor, node: int, job: int) -> None:
    floor.following[node] = job
    if job != NOBODY:
        floor.previous[job] = node


@inline
def _first_slot_to_try(
    shop: ShopArrays, costs: CostArrays, links: LinkArrays, profile: Profile, job: int, pool: int, ready: int
) -> int:
    """Returns the working slot before which the job should not start on any machine of the pool."""
    slot = working_before(shop.clocks, pool, ready)
    if costs.early[job] > 0:  # It would cost more if it ended too soon.
        slot = max(slot, working_before(shop.clocks, pool, costs.aim[job]) - shop.duration[job, pool])
    if not needs_resources(links, job):
        return slot
    slot = max(slot, working_before(shop.clocks, pool, profile.time[max(0, profile.size[0] - _MOST_STEPS)]))
    return first_with_resources(shop, links, profile, job, pool, first_slot(shop, job, pool, slot, 0))


@inline
def _best_place(
    shop: ShopArrays, costs: CostArrays, links: LinkArrays, profile: Profile, floor: _Floor, job: int
) -> _Place:
    """Returns the earliest place for a job at which it ends no later and costs no more. That may be where it is.

    The job has been taken off its machine's list, though it still names its neighbours there.
    """
    own = floor.machine[job]
    own_pool = shop.pool_of[own]
    left, right = floor.previous[job], floor.following[job]
    ready = ready_time(links, floor.end, job, shop.release[job])[0]
    best = _Place(floor.start[job], own, left, _first_slot_of(shop, floor, job))
    if not floor.may_move[job]:
        return best

    # What the job costs where it is. It must stay between its neighbours if their own setup would not fit there.
    closed_up = _setup(shop, floor, own_pool, left, right)
    may_leave = floor.end_slot[left] + closed_up <= _first_slot_of(shop, floor, right)
    saved = _setup(shop, floor, own_pool, left, job) + _setup(shop, floor, own_pool, job, right) - closed_up
    paid = job_cost(costs, job, floor.end[job]) + costs.charge[job, own_pool] + costs.setup_rate * saved

    last_pool, ready_slot = NOBODY, 0  # Options come pool by pool, and the machines of one share that slot.
    for option in range(floor.options.first[job], floor.options.first[job + 1]):
        machine, size = floor.options.machine[option], floor.options.size[option]
        pool = shop.pool_of[machine]
        if machine != own and floor.load[machine] + size > shop.capacity[pool]:
            continue
        # On other hours it might run while it now pauses, when jobs whose turn is still to come hold its resources.
        # There it must end before it now starts.
        last_end = floor.end[job]
        if floor.calendar[pool] != floor.calendar[own_pool] and shop.resumable and needs_resources(links, job):
            last_end = floor.start[job]
        if pool != last_pool:
            last_pool, ready_slot = pool, _first_slot_to_try(shop, costs, links, profile, job, pool, ready)
        node = floor.latest[machine]
        gaps = 0
        while node != NOBODY and gaps < _MOST_GAPS:
            gaps += 1
            following = floor.following[node]
            room_until = _first_slot_of(shop, floor, following) - _setup(shop, floor, pool, job, following)
            if room_until >= max(ready_slot, floor.end_slot[node]) + size and (may_leave or node == left):
                setup = _setup(shop, floor, pool, node, job)
                slot = first_slot(shop, job, pool, ready_slot, floor.end_slot[node] + setup)
                if needs_resources(links, job):
                    slot = first_with_resources(shop, links, profile, job, pool, slot)
                start = locate(shop.clocks, pool, slot)[0]
                end = end_time(shop.clocks, pool, slot + size)
                added = setup + _setup(shop, floor, pool, job, following) - _setup(shop, floor, pool, node, following)
                cost = job_cost(costs, job, end) + costs.charge[job, pool] + costs.setup_rate * added
                if start < best.start and slot + size <= room_until and end <= last_end and cost <= paid:
                    best = _Place(start, machine, node, slot)
            node = floor.gap_before[node] if floor.end_slot[node] > ready_slot else NOBODY
    return best


@inline
def _note_gap(shop: ShopArrays, floor: _Floor, job: int) -> None:
    """Updates `gap_before` and `latest` for a job that has just been put on its machine's list."""
    machine, node = floor.machine[job], floor.previous[job]
    gap = _first_slot_of(shop, floor, job) - floor.end_slot[node]
    has_room = gap >= floor.least_size[machine]  # A short job may even fit in place of a setup.
    floor.gap_before[job] = node if has_room else floor.gap_before[node]
    if node == floor.latest[machine]:
        floor.latest[machine] = job
        return
    later = floor.following[job]  # It has filled a gap, so those that led to that gap now lead to what is left of it.
    while later != NOBODY and floor.gap_before[later] == node:
        floor.gap_before[later] = job
        later = NOBODY if later == floor.latest[machine] else floor.following[later]


@lean
def _hasten(
    shop: ShopArrays, costs: CostArrays, links: LinkArrays, profile: Profile, floor: _Floor, order: Ints, halt: Ints
) -> bool:
    """Makes one pass over the jobs in `order`. Returns whether it moved any, and there is time for another."""
    has_moved = False
    for machine in range(len(floor.latest)):
        floor.latest[machine] = len(floor.machine) + machine
    for job in order:
        if halt[0]:
            return False
        _link(floor, floor.previous[job], floor.following[job])
        place = _best_place(shop, costs, links, profile, floor, job)
        has_moved |= place.start < floor.start[job]
        old_machine = floor.machine[job]
        pool = shop.pool_of[place.machine]
        floor.load[old_machine] -= shop.duration[job, shop.pool_of[old_machine]]
        floor.load[place.machine] += shop.duration[job, pool]
        floor.machine[job] = place.machine
        floor.start[job] = place.start
        floor.end_slot[job] = place.slot + shop.duration[job, pool]
        floor.end[job] = end_time(shop.clocks, pool, floor.end_slot[job])
        _link(floor, job, floor.following[place.after])
        _link(floor, place.after, job)
        _note_gap(shop, floor, job)
        if needs_resources(links, job):
            take_resources(shop, links, profile, job, pool, place.slot)
    return has_moved
