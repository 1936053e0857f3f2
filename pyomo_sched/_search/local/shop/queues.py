"""First schedules at any size, by simulating the shop: whenever a machine is free, it calls the most urgent ready job.

Each machine has a queue of the ready jobs that it could run, in a heap, so a schedule takes O(options · log n). A job
that is called goes to the machine that would end it first, which may be a faster one that is still busy. It stays in
the other queues until it comes to their top, and is dropped then.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched._heap import pop, push
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.shop._arrays import (
    LinkArrays,
    ShopArrays,
    end_time,
    first_slot,
    locate,
    setup_before,
    shop_arrays,
    working_before,
)
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._orders import Options, options_of
from pyomo_sched.instance.shop._placing import REJECTED, Profile, empty_profile, place_job, ready_time
from pyomo_sched.problem._features import LINKS, SEQUENCED_SHOP, Feature, Scope

_RELAXED = Feature.CAPACITIES | Feature.DEADLINES | Feature.FALLING_COSTS
QUEUES = Scope((SEQUENCED_SHOP | LINKS) & ~_RELAXED, needs=Feature.SHOP | Feature.PRECEDENCES, relaxes=_RELAXED)
_LOOKED_AT = 63  # Where setups count, a machine chooses among so many jobs: the top six levels of its heap.
_AFTER_ARRIVALS = 0.5  # Added to the time of a machine's event, so that all jobs of that time arrive before it chooses.
_LEFT_OUT = -1  # In `waiting_for`, which then never comes to 0.


class _Floor(NamedTuple):
    """The settings and the state of one simulation. The top of each heap is its largest key."""

    options: Options
    thrift: float
    batching: float

    # The heap of events. A tag is a job that becomes ready, or the `_machine_tag` of a machine that becomes free.
    event_time: Floats  # Negated, so that the earliest is on top.
    event_tag: Ints

    # The heaps of all machines' queues, side by side.
    queue_key: Floats
    queue_job: Ints

    # Per machine.
    queue_first: Ints  # Where its heap begins.
    queue_length: Ints
    is_idle: Flags  # Its queue ran empty, so the next job to arrive must wake it.
    free: Ints  # In working slots.
    family: Ints

    # Per job.
    urgency: Floats
    waiting_for: Ints  # How many jobs before it are not yet placed.
    machine: Ints
    start: Ints
    end: Ints


def from_queues(costs: ShopCosts, key: Floats, done: Flags, thrift: float = 0, batching: float = 0) -> Solution:
    """Schedules the jobs that are `done`, of which those with the least key are the most urgent.

    In the choice of a machine, each slot of its time that the job would take counts as `thrift` slots of delay. In the
    choice of a job, a slot of setup adds `batching` to its key. The schedule may break deadlines and capacities.
    """
    instance = costs.instance
    shop, _, links = shop_arrays(costs)
    jobs, machines = instance.jobs, instance.machines
    options = options_of(instance, np.arange(jobs))
    floor = _Floor(
        options=options,
        thrift=float(thrift),
        batching=float(batching),
        urgency=-key.astype(float),
        waiting_for=np.where(done, np.diff(links.into), _LEFT_OUT),
        event_time=np.zeros(jobs + machines),
        event_tag=np.zeros(jobs + machines, np.int64),
        queue_first=np.r_[0, np.bincount(options.machine, minlength=machines).cumsum()],
        queue_key=np.zeros(len(options.machine)),
        queue_job=np.zeros(len(options.machine), np.int64),
        queue_length=np.zeros(machines, np.int64),
        is_idle=np.ones(machines, bool),
        free=np.zeros(machines, np.int64),
        family=instance.setups.first[instance.pool_of],
        machine=np.full(jobs, REJECTED),
        start=np.zeros(jobs, np.int64),
        end=np.full(jobs, NEVER),
    )
    _simulate(shop, links, empty_profile(instance, links), floor)
    job = np.flatnonzero(floor.machine != REJECTED)
    return Solution(job, floor.machine[job], floor.start[job], floor.end[job])


@inline
def _machine_tag(number: int) -> int:
    """Turns a machine into its tag, which is negative, or such a tag back into its machine."""
    return -1 - number


@inline
def _add_event(floor: _Floor, events: int, time: float, tag: int) -> int:
    """Adds an event to a heap of so many `events`, and returns their new number."""
    push(floor.event_time, floor.event_tag, events, -time - (_AFTER_ARRIVALS if tag < 0 else 0.0), tag)
    return events + 1


@inline
def _arrive(floor: _Floor, events: int, job: int, now: float) -> int:
    """Queues a ready job at each machine that can run it, and wakes the idle ones. Returns the new number of events."""
    for option in range(floor.options.first[job], floor.options.first[job + 1]):
        machine = floor.options.machine[option]
        first = floor.queue_first[machine]
        push(floor.queue_key[first:], floor.queue_job[first:], floor.queue_length[machine], floor.urgency[job], job)
        floor.queue_length[machine] += 1
        if floor.is_idle[machine]:
            floor.is_idle[machine] = False
            events = _add_event(floor, events, now, _machine_tag(machine))
    return events


@inline
def _place(shop: ShopArrays, links: LinkArrays, profile: Profile, floor: _Floor, job: int) -> None:
    """Puts a job on the machine that would end it first, with the machine's time counted by `thrift`."""
    ready = ready_time(links, floor.end, job, shop.release[job])[0]
    least, chosen = np.inf, 0
    for option in range(floor.options.first[job], floor.options.first[job + 1]):
        machine = floor.options.machine[option]
        pool = shop.pool_of[machine]
        set_up = floor.free[machine] + setup_before(shop, job, pool, floor.family[machine])
        slot = first_slot(shop, job, pool, working_before(shop.clocks, pool, ready), set_up)
        end = end_time(shop.clocks, pool, slot + floor.options.size[option])
        score = end + floor.thrift * (set_up - floor.free[machine] + floor.options.size[option])
        if score < least:
            least, chosen = score, machine
    pool = shop.pool_of[chosen]
    set_up = floor.free[chosen] + setup_before(shop, job, pool, floor.family[chosen])
    slot = place_job(shop, links, profile, job, pool, working_before(shop.clocks, pool, ready), set_up)
    floor.free[chosen] = slot + shop.duration[job, pool]
    floor.family[chosen] = shop.family[job]
    floor.machine[job] = chosen
    floor.start[job] = locate(shop.clocks, pool, slot)[0]
    floor.end[job] = end_time(shop.clocks, pool, floor.free[chosen])


@inline
def _most_urgent_with_setup(shop: ShopArrays, floor: _Floor, machine: int) -> int:
    """Returns the unplaced job near the top of a machine's queue that is most urgent once its setup is counted."""
    first = floor.queue_first[machine]
    most, chosen = -np.inf, REJECTED
    for job in floor.queue_job[first : first + min(floor.queue_length[machine], _LOOKED_AT)]:
        if floor.machine[job] == REJECTED:
            setup = setup_before(shop, job, shop.pool_of[machine], floor.family[machine])
            urgency = floor.urgency[job] - floor.batching * setup
            if chosen == REJECTED or urgency > most:
                most, chosen = urgency, job
    return chosen


@inline
def _call_job(shop: ShopArrays, floor: _Floor, machine: int) -> int:
    """Returns the next job from a machine's queue, which is not empty. That job may have been placed already."""
    first = floor.queue_first[machine]
    job = floor.queue_job[first]
    if floor.batching and floor.machine[job] == REJECTED:
        return _most_urgent_with_setup(shop, floor, machine)  # It leaves the queue when it comes to the top.
    floor.queue_length[machine] -= 1
    pop(floor.queue_key[first:], floor.queue_job[first:], floor.queue_length[machine])
    return job


@inline
def _release_successors(shop: ShopArrays, links: LinkArrays, floor: _Floor, events: int, job: int) -> int:
    """Adds an arrival for each job that waited only for this one. Returns the new number of events."""
    for arc in range(links.out_of[job], links.out_of[job + 1]):
        later = links.after[arc]
        floor.waiting_for[later] -= 1
        if not floor.waiting_for[later]:
            ready = ready_time(links, floor.end, later, shop.release[later])[0]
            events = _add_event(floor, events, ready, later)
    return events


@lean
def _simulate(shop: ShopArrays, links: LinkArrays, profile: Profile, floor: _Floor) -> None:
    """Handles the events in the order of their times, until all jobs are placed."""
    events = 0
    for job in range(len(floor.machine)):
        if not floor.waiting_for[job]:
            events = _add_event(floor, events, shop.release[job], job)
    while events:
        now = np.floor(-floor.event_time[0])
        tag = floor.event_tag[0]
        events -= 1
        pop(floor.event_time, floor.event_tag, events)
        if tag >= 0:
            events = _arrive(floor, events, tag, now)
            continue
        machine = _machine_tag(tag)
        opens = locate(shop.clocks, shop.pool_of[machine], floor.free[machine])[0]
        if opens > now:
            events = _add_event(floor, events, opens, tag)
        elif not floor.queue_length[machine]:
            floor.is_idle[machine] = True
        else:
            job = _call_job(shop, floor, machine)
            events = _add_event(floor, events, now, tag)  # The job may go to another machine, so this one looks again.
            if floor.machine[job] == REJECTED:
                _place(shop, links, profile, floor, job)
                events = _release_successors(shop, links, floor, events, job)
