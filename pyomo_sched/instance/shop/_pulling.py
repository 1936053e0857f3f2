"""The serial generator under further rules, in which a link may also limit how long a job waits.

Each job in turn starts as early as it can, which is one *placing*. If that is too late for a link to a job that is
placed already, it *pulls* that job: all jobs from that one on are taken off again, and that one is held back by as much
as the link was broken. Without resources, and given enough pulls, this ends at the earliest times that the machines'
sequences allow, if there are any. A job's pulls are limited, and once they are used up its links stay broken. That is
rare if tightly linked jobs are listed together, in an order that their links allow.

A *station* is one of the problem's own machines, whose time all of its variants share. `_further.py` defines variants
and ways.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner, lean

from .._instance import Solution
from .._types import NEVER, Flags, Ints
from ._arrays import (
    CostArrays,
    LinkArrays,
    ShopArrays,
    end_time,
    first_slot,
    job_cost,
    link_arrays,
    locate,
    setup_before,
    shop_arrays,
    working_before,
)
from ._costs import ShopCosts
from ._further import FurtherInstance
from ._orders import orders_of
from ._placing import (
    NOBODY,
    REJECTED,
    Profile,
    clear,
    empty_profile,
    first_with_resources,
    merge_steps,
    needs_resources,
    return_resources,
    take_resources,
)

START_MOMENT, END_MOMENT = range(2)  # The two *sides* of a job, which are the columns of `Timer.moment` and `least`.

# What the generator may choose for a job, in place of the variant that is its `wish`.
NOTHING = 0
MODES = 1  # Any variant of the same station.
MACHINES = 2  # Any variant at all.

GIVEN_UP = -1  # See `time_all`.

# A job may pull so often, and once more for each step of its order, up to the most.
_LEAST_PULLS = 4
_MOST_PULLS = 100
# No job may pull once a stretch has had so many placings for each of its jobs and for a few more.
_MOST_PLACINGS = 50
_FEW_JOBS = 40
_CAREFUL = 4  # The *patience* outside a search, which is a factor on both of those limits.
_UNFIT = 1e15  # The cost at which a variant is weighed if the job would end too late on it.

# A link, as one of its two jobs sees it.
_ARC = np.dtype([("own_side", np.int64), ("other", np.int64), ("other_side", np.int64), ("lag", np.int64)], align=True)


@by_reference
class _Arcs(NamedTuple):
    """Links by job: job j has the `_ARC` records arc[first[j]:first[j + 1]]."""

    first: Ints
    arc: NDArray[np.void]


@by_reference
class _Rules(NamedTuple):
    """What the generator reads of a `FurtherInstance` and never changes."""

    ways: ShopArrays  # Its durations have a row for each way, not each job, so that a way can be placed as a job is.
    needs: LinkArrays  # Its needs have a row for each way too.
    way: Ints  # Jobs by pools.
    last_end: Ints  # Jobs by pools.
    station: Ints  # Per machine: the one whose time it takes, or NOBODY.
    first_variant: Ints  # Station s has variant[first_variant[s]:first_variant[s + 1]]. NOBODY counts as the last.
    variant: Ints
    waits_for: _Arcs  # The links that set a least time for the job.
    holds_up: _Arcs  # The links by which the job sets a least time for another.
    by_depth: Ints  # The jobs, each after its predecessors.
    most_pulls: Ints  # Per job.


@by_reference
class Timer(NamedTuple):
    """The generator's inputs, its working space and its results. From `wish` on, the arrays run over jobs."""

    rules: _Rules
    profile: Profile
    last: Ints  # Per station: the job that it ran last, or NOBODY.
    wish: Ints  # Input: the machine that the job is to take, or REJECTED.
    hold: Ints  # Input: the time before which it must not start.
    machine: Ints  # Result: its machine, or REJECTED while it is not placed.
    moment: Ints  # Result: its start and its end.
    previous: Ints  # The job before it on its station, or NOBODY.
    least: Ints  # The start and the end to which it has been pulled.
    slot: Ints  # The working slot in which it starts.
    position: Ints  # Its place in the list.
    pulls: Ints  # How often it has pulled others.
    is_done: Flags  # Whether it is to be placed: its wish can run it, and its predecessors are done.


_cache: WeakKeyDictionary[ShopCosts, _Rules] = WeakKeyDictionary()


def timer_for(costs: ShopCosts) -> Timer:
    """Return a new timer for costs whose instance is a `FurtherInstance`. Timers share only their rules."""
    instance = costs.instance
    if costs not in _cache:
        _cache[costs] = _rules_of(costs)
    rules, jobs = _cache[costs], instance.jobs
    return Timer(
        rules=rules,
        profile=empty_profile(instance, rules.needs, schedules=2),
        last=np.zeros(instance.machines, np.int64),
        wish=np.zeros(jobs, np.int64),
        hold=np.zeros(jobs, np.int64),
        machine=np.zeros(jobs, np.int64),
        moment=np.zeros((jobs, 2), np.int64),
        previous=np.zeros(jobs, np.int64),
        least=np.zeros((jobs, 2), np.int64),
        slot=np.zeros(jobs, np.int64),
        position=np.zeros(jobs, np.int64),
        pulls=np.zeros(jobs, np.int64),
        is_done=np.zeros(jobs, bool),
    )


def _rules_of(costs: ShopCosts) -> _Rules:
    instance = costs.instance
    assert isinstance(instance, FurtherInstance)
    shop, _, _ = shop_arrays(costs)
    links = instance.links
    machines = len(instance.facts.machines)
    job, pool = np.nonzero(instance.duration)
    length = np.zeros((len(instance.way_needs), instance.pools), np.int64)
    length[instance.way[job, pool], pool] = instance.length[job, pool]
    station = np.minimum(instance.base_machine, machines)
    variant = np.flatnonzero(instance.base_machine <= machines)  # Of the stand-ins, the first will do.
    variant = variant[np.argsort(station[variant], kind="stable")]
    orders = orders_of(instance, np.ones(instance.jobs, bool))
    steps = np.zeros(instance.jobs, np.int64)  # Per job: how many its order has.
    steps[orders.job] = np.diff(orders.first)[orders.of_step]
    return _Rules(
        ways=shop._replace(duration=length),
        needs=link_arrays(instance.precedences, instance.way_needs, instance.amount),
        way=instance.way,
        last_end=instance.last_end,
        station=np.where(station < machines, station, NOBODY),
        first_variant=np.searchsorted(station[variant], np.arange(machines + 2)),
        variant=variant,
        waits_for=_arcs(instance.jobs, links.target, links.to_end, links.source, links.from_end, links.lag),
        holds_up=_arcs(instance.jobs, links.source, links.from_end, links.target, links.to_end, links.lag),
        by_depth=np.concatenate(instance.levels),
        most_pulls=np.minimum(_LEAST_PULLS + steps, _MOST_PULLS),
    )


def _arcs(jobs: int, own: Ints, own_side: Flags, other: Ints, other_side: Flags, lag: Ints) -> _Arcs:
    """Return the links grouped by their job in `own`. A side is true for the job's end."""
    arc = np.zeros(len(own), _ARC)
    arc["own_side"] = own_side
    arc["other"] = other
    arc["other_side"] = other_side
    arc["lag"] = lag
    by_job = np.argsort(own, kind="stable")
    return _Arcs(np.searchsorted(own[by_job], np.arange(jobs + 1)), arc[by_job])


def generate_pulling(
    costs: ShopCosts, order: Ints, machine: Ints, hold: Ints | None = None, *, chooses: int = NOTHING
) -> Solution:
    """Return the solution that the generator makes of a list. Its links may be broken.

    The list may be in any order. A job is rejected if one that it comes after is. `machine` and `hold` run over all
    jobs, and `chooses` is NOTHING, MODES or MACHINES.
    """
    timer = timer_for(costs)
    timer.wish[:] = REJECTED
    timer.wish[order] = machine[order]
    if hold is not None:
        timer.hold[:] = hold
    shop, cost_arrays, links = shop_arrays(costs)
    _generate(shop, cost_arrays, links, timer, order, chooses)
    return solution_in(timer, order)


def solution_in(timer: Timer, order: Ints) -> Solution:
    """Return the jobs of the list that the timer has placed, with their machines and times."""
    job = order[timer.machine[order] != REJECTED]
    return Solution(job, timer.machine[job], timer.moment[job, START_MOMENT], timer.moment[job, END_MOMENT])


@lean
def _generate(shop: ShopArrays, costs: CostArrays, links: LinkArrays, timer: Timer, order: Ints, chooses: int) -> None:
    time_all(shop, costs, links, timer, order, chooses, _CAREFUL, False)


@inline
def _setup(shop: ShopArrays, timer: Timer, job: int, station: int) -> int:
    """Return the setup that the job needs after the station's last job."""
    if station == NOBODY:
        return 0
    home, last = shop.pool_of[station], timer.last[station]
    return setup_before(shop, job, home, shop.first_family[home] if last == NOBODY else shop.family[last])


@inner
def _first_place(shop: ShopArrays, timer: Timer, job: int, machine: int, ready: int, ends_from: int) -> int:
    """Return the first working slot of the variant's hours in which the job can start.

    It starts no earlier than the time `ready`, and ends no earlier than `ends_from`. The setup runs in the station's
    own hours, which may be longer than the variant's.
    """
    rules, clocks = timer.rules, shop.clocks
    pool = shop.pool_of[machine]
    station = rules.station[machine]
    way = rules.way[job, pool]
    if station != NOBODY:
        home, last = shop.pool_of[station], timer.last[station]
        free = 0 if last == NOBODY else timer.moment[last, END_MOMENT]
        setup = _setup(shop, timer, job, station)
        if setup:
            free = end_time(clocks, home, working_before(clocks, home, free) + setup)
        ready = max(ready, free)
    slot = working_before(clocks, pool, ready)
    if ends_from > ready:
        slot = max(slot, working_before(clocks, pool, ends_from - 1) + 1 - rules.ways.duration[way, pool])
    slot = first_slot(rules.ways, way, pool, slot, 0)
    if needs_resources(rules.needs, way):
        slot = first_with_resources(rules.ways, rules.needs, timer.profile, way, pool, slot)
    return slot


@inline
def _end(shop: ShopArrays, rules: _Rules, job: int, pool: int, slot: int) -> int:
    """Return when the job ends if it starts in that working slot of the pool."""
    return end_time(shop.clocks, pool, slot + rules.ways.duration[rules.way[job, pool], pool])


@inline
def _cheapest_variant(
    shop: ShopArrays, costs: CostArrays, timer: Timer, job: int, ready: int, ends_from: int, chooses: int
) -> tuple[int, int]:
    """Return the variant on which the job is cheapest, and its first working slot there.

    Ties go to the least sum of its end and the time that it takes from its machine. What the job's wish would be
    charged counts as spent. A job cannot see what its haste saves others, so it would otherwise always wait for a mode
    that costs nothing.
    """
    rules = timer.rules
    first, stop = 0, len(rules.variant)
    if chooses == MODES:
        station = rules.station[timer.wish[job]]
        if station == NOBODY:
            station = len(rules.first_variant) - 2
        first, stop = rules.first_variant[station], rules.first_variant[station + 1]
    least, soonest = np.inf, NEVER
    chosen, chosen_slot = timer.wish[job], 0
    spent = costs.charge[job, shop.pool_of[timer.wish[job]]]
    for machine in rules.variant[first:stop]:
        pool = shop.pool_of[machine]
        if shop.duration[job, pool]:
            slot = _first_place(shop, timer, job, machine, ready, ends_from)
            end = _end(shop, rules, job, pool, slot)
            start, _ = locate(shop.clocks, pool, slot)
            taken = end - start + _setup(shop, timer, job, rules.station[machine])
            cost = job_cost(costs, job, end) + max(costs.charge[job, pool], spent)
            cost = _UNFIT if end > min(rules.last_end[job, pool], shop.deadline[job]) else min(cost, _UNFIT)
            if cost < least or (cost == least and end + taken < soonest):
                least, soonest = cost, end + taken
                chosen, chosen_slot = machine, slot
    return chosen, chosen_slot


@inline
def begin(shop: ShopArrays, links: LinkArrays, timer: Timer, order: Ints) -> None:
    """Reset the timer so that no job is placed, and work out from the wishes which jobs are to be done."""
    clear(timer.profile)
    for station in range(len(timer.last)):
        timer.last[station] = NOBODY
    for place, job in enumerate(order):
        timer.position[job] = place
    for job in timer.rules.by_depth:
        is_done = timer.wish[job] != REJECTED and shop.duration[job, shop.pool_of[timer.wish[job]]] > 0
        for arc in range(links.into[job], links.into[job + 1]):
            is_done &= timer.is_done[links.before[arc, 0]]
        timer.is_done[job] = is_done
        timer.machine[job] = REJECTED
        forget_pulls(shop, timer, job)


@inline
def forget_pulls(shop: ShopArrays, timer: Timer, job: int) -> None:
    """Let the job start from its release and its hold again, and give it back all of its own pulls."""
    timer.least[job, START_MOMENT] = max(shop.release[job], timer.hold[job])
    timer.least[job, END_MOMENT] = 0
    timer.pulls[job] = 0


@inline
def _least_moment(timer: Timer, job: int, side: int) -> int:
    """Return the earliest time for that side of the job, given its pulls and its links to the jobs that are placed."""
    arcs = timer.rules.waits_for
    least = timer.least[job, side]
    for row in range(arcs.first[job], arcs.first[job + 1]):
        arc = arcs.arc[row]
        if arc.own_side == side and timer.machine[arc.other] != REJECTED:
            least = max(least, timer.moment[arc.other, arc.other_side] + arc.lag)
    return least


@inline
def _pull(timer: Timer, job: int, may_pull: bool) -> tuple[int, int]:
    """Find the placed jobs that are too early for their links to this one, and hold them back if it `may_pull`.

    Return the first place in the list of any of them or of the job itself, and the sum of the slots by which they are
    too early.
    """
    arcs = timer.rules.holds_up
    first = timer.position[job]
    excess = 0
    for row in range(arcs.first[job], arcs.first[job + 1]):
        arc = arcs.arc[row]
        other, side = arc.other, arc.other_side
        least = timer.moment[job, arc.own_side] + arc.lag
        if timer.machine[other] != REJECTED and timer.moment[other, side] < least:
            first = min(first, timer.position[other])
            excess += least - timer.moment[other, side]
            if may_pull:
                timer.least[other, side] = least
    return first, excess


@inline
def _put_on(shop: ShopArrays, timer: Timer, job: int, machine: int, slot: int) -> None:
    """Make the job its station's last, and take its resources."""
    rules, pool = timer.rules, shop.pool_of[machine]
    timer.machine[job] = machine
    timer.slot[job] = slot
    timer.previous[job] = NOBODY
    station = rules.station[machine]
    if station != NOBODY:
        timer.previous[job] = timer.last[station]
        timer.last[station] = job
    if needs_resources(rules.needs, rules.way[job, pool]):
        take_resources(rules.ways, rules.needs, timer.profile, rules.way[job, pool], pool, slot)


@inline
def _take_off(shop: ShopArrays, timer: Timer, job: int) -> None:
    """Undo `_put_on` for a job that is its station's last."""
    rules, machine = timer.rules, timer.machine[job]
    pool = shop.pool_of[machine]
    timer.machine[job] = REJECTED
    station = rules.station[machine]
    if station != NOBODY:
        timer.last[station] = timer.previous[job]
    if needs_resources(rules.needs, rules.way[job, pool]):
        return_resources(rules.ways, rules.needs, timer.profile, rules.way[job, pool], pool, timer.slot[job])


@inner
def time_all(
    shop: ShopArrays,
    costs: CostArrays,
    links: LinkArrays,
    timer: Timer,
    order: Ints,
    chooses: int,
    patience: int,
    gives_up: bool,
) -> tuple[int, int]:
    """Time the whole list by the timer's `wish` and `hold`.

    Return the slots by which the result breaks links and hours, and the number of placings. If it `gives_up`, it stops
    as soon as a link stays broken, and the first of the two is then GIVEN_UP.
    """
    begin(shop, links, timer, order)
    placings = place_stretch(shop, costs, timer, order, 0, len(order), chooses, patience, gives_up)
    if placings < 0:
        return GIVEN_UP, -placings
    broken = 0
    for job in order:
        if timer.is_done[job]:
            _, excess = _pull(timer, job, False)
            last_end = timer.rules.last_end[job, shop.pool_of[timer.machine[job]]]
            broken += excess + max(0, timer.moment[job, END_MOMENT] - last_end)
    return broken, placings


@inner
def take_off_stretch(shop: ShopArrays, timer: Timer, order: Ints, first: int, stop: int) -> None:
    """Take off the jobs order[first:stop], which must be the last that were placed."""
    for place in range(stop - 1, first - 1, -1):
        if timer.is_done[order[place]]:
            _take_off(shop, timer, order[place])
    if 2 * timer.profile.size[0] >= len(timer.profile.time):  # The other half has room for a whole schedule.
        merge_steps(timer.profile)


@inner
def place_stretch(
    shop: ShopArrays,
    costs: CostArrays,
    timer: Timer,
    order: Ints,
    place: int,
    stop: int,
    chooses: int,
    patience: int,
    gives_up: bool,
) -> int:
    """Place the jobs order[place:stop], given that all before them are placed. Those may be pulled too.

    Return how many placings that took. If it `gives_up` and a link stays broken, it stops and negates that number.
    """
    rules = timer.rules
    placings = 0
    most_placings = patience * _MOST_PLACINGS * (stop - place + _FEW_JOBS)
    while place < stop:
        job = order[place]
        if not timer.is_done[job]:
            place += 1
            continue
        machine = timer.wish[job]
        ready = _least_moment(timer, job, START_MOMENT)
        ends_from = _least_moment(timer, job, END_MOMENT)
        if chooses != NOTHING:
            machine, slot = _cheapest_variant(shop, costs, timer, job, ready, ends_from, chooses)
        else:
            slot = _first_place(shop, timer, job, machine, ready, ends_from)
        placings += 1
        pool = shop.pool_of[machine]
        timer.moment[job, START_MOMENT], _ = locate(shop.clocks, pool, slot)
        timer.moment[job, END_MOMENT] = _end(shop, rules, job, pool, slot)
        may_pull = timer.pulls[job] < patience * rules.most_pulls[job] and placings < most_placings
        first, excess = _pull(timer, job, may_pull)
        if excess and may_pull:
            timer.pulls[job] += 1
            take_off_stretch(shop, timer, order, first, place)
            place = first
        elif excess and gives_up:
            return -placings
        else:
            _put_on(shop, timer, job, machine, slot)
            place += 1
    return placings
