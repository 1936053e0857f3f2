"""The serial generator under further rules.

Each job in turn starts as early as it can. If that is too late for a link to a job that is placed already, it *pulls*
that job: all from there on are taken off again, and that one is held back by as much. Without resources this ends at
the earliest times that the machines' sequences allow, if there are any. Where there are none, a job gives up after some
pulls, and its links stay broken. That is rare if tightly linked jobs are listed together, in an order that their
links allow.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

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

START_MOMENT, END_MOMENT = range(2)
NOTHING, MODES, MACHINES = range(3)  # What the generator may choose, where it does not follow a job's wish.
GIVEN_UP = -1
_OWN, _OTHER, _THEIRS, _LAG = range(4)  # The columns of `_Arcs.arc`: the job's side, the other job, and its side.
_LEAST_PULLS, _MOST_PULLS = 4, 100  # That a job may make, if its order has so many steps.
_MOST_PLACINGS, _FEW_JOBS = 50, 40  # For each job of a stretch, and as if it had so many more. Then none may pull.
_CAREFUL = 4  # Times as many, outside a search.
_UNFIT = 1e15  # In the choice of a mode, for one that ends too late.


@by_reference
class _Arcs(NamedTuple):
    """Job j has the rows first[j]:first[j + 1]."""

    first: Ints
    arc: Ints


@by_reference
class _Rules(NamedTuple):
    """`ways` and `needs` have a row for each way instead of each job, so that a way can be placed as a job is."""

    ways: ShopArrays
    needs: LinkArrays
    way: Ints
    last_end: Ints
    station: Ints  # Per machine: the one whose time it takes, or NOBODY.
    first_variant: Ints  # Per station, and last for NOBODY: its machines are variant[first[s]:first[s + 1]].
    variant: Ints
    waits_for: _Arcs
    holds_up: _Arcs
    by_depth: Ints
    most_pulls: Ints


@by_reference
class Timer(NamedTuple):
    """The generator's inputs, its room and its results. From `wish` on they are by job."""

    rules: _Rules
    profile: Profile
    last: Ints  # Per station: the job that it ran last.
    wish: Ints  # The machine, or REJECTED.
    hold: Ints
    machine: Ints
    moment: Ints  # The start and the end.
    previous: Ints
    least: Ints  # The moments to which it has been pulled.
    slot: Ints
    position: Ints
    pulls: Ints
    is_done: Flags


_cache: WeakKeyDictionary[ShopCosts, _Rules] = WeakKeyDictionary()


def timer_for(costs: ShopCosts) -> Timer:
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
    shop, links, machines = shop_arrays(costs)[0], instance.links, len(instance.facts.machines)
    job, pool = np.nonzero(instance.duration)
    length = np.zeros((len(instance.way_needs), instance.pools), np.int64)
    length[instance.way[job, pool], pool] = instance.length[job, pool]
    station = np.minimum(instance.base_machine, machines)
    variant = np.flatnonzero(instance.base_machine <= machines)  # Of the stand-ins, the first will do.
    variant = variant[np.argsort(station[variant], kind="stable")]
    orders, steps = orders_of(instance, np.ones(instance.jobs, bool)), np.zeros(instance.jobs, np.int64)
    steps[orders.job] = np.diff(orders.first)[orders.of_step]
    return _Rules(
        ways=shop._replace(duration=length),
        needs=link_arrays(instance.precedences, instance.way_needs, instance.amount),
        way=instance.way,
        last_end=instance.last_end,
        station=np.where(station < machines, station, NOBODY),
        first_variant=np.searchsorted(station[variant], np.arange(machines + 2)),
        variant=variant,
        waits_for=_arcs(instance.jobs, links.target, np.c_[links.to_end, links.source, links.from_end, links.lag]),
        holds_up=_arcs(instance.jobs, links.source, np.c_[links.from_end, links.target, links.to_end, links.lag]),
        by_depth=np.concatenate(instance.levels),
        most_pulls=np.minimum(_LEAST_PULLS + steps, _MOST_PULLS),
    )


def _arcs(jobs: int, own: Ints, rows: Ints) -> _Arcs:
    by_job = np.argsort(own, kind="stable")
    return _Arcs(np.searchsorted(own[by_job], np.arange(jobs + 1)), np.ascontiguousarray(rows[by_job], np.int64))


def generate_pulling(
    costs: ShopCosts, order: Ints, machine: Ints, hold: Ints | None = None, *, chooses: int = NOTHING
) -> Solution:
    """The list may be in any order. A job is rejected if one that it comes after is."""
    timer = timer_for(costs)
    timer.wish[:], timer.hold[:] = REJECTED, 0 if hold is None else hold
    timer.wish[order] = machine[order]
    _generate(*shop_arrays(costs), timer, order, chooses)
    return solution_in(timer, order)


def solution_in(timer: Timer, order: Ints) -> Solution:
    job = order[timer.machine[order] != REJECTED]
    return Solution(job, timer.machine[job], timer.moment[job, START_MOMENT], timer.moment[job, END_MOMENT])


@lean
def _generate(shop: ShopArrays, costs: CostArrays, links: LinkArrays, timer: Timer, order: Ints, chooses: int) -> None:
    time_all(shop, costs, links, timer, order, chooses, _CAREFUL, False)


@inline
def _setup(shop: ShopArrays, timer: Timer, job: int, station: int) -> int:
    if station == NOBODY:
        return 0
    home, last = shop.pool_of[station], timer.last[station]
    return setup_before(shop, job, home, shop.first_family[home] if last == NOBODY else shop.family[last])


@inner
def _first_place(shop: ShopArrays, timer: Timer, job: int, machine: int, ready: int, ends_from: int) -> int:
    """The first working slot of the variant's hours in which the job can start."""
    rules, clocks, pool = timer.rules, shop.clocks, shop.pool_of[machine]
    station, way = rules.station[machine], rules.way[job, pool]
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
    return end_time(shop.clocks, pool, slot + rules.ways.duration[rules.way[job, pool], pool])


@inline
def _cheapest_variant(
    shop: ShopArrays, costs: CostArrays, timer: Timer, job: int, ready: int, ends_from: int, chooses: int
) -> tuple[int, int]:
    """And its first slot there. Of equally cheap ones, the one that ends first and takes least of its machine.

    What the job's wish would cost counts as spent. A job cannot see what its haste saves others, so it would otherwise
    always wait for a mode that is free.
    """
    rules, first, stop = timer.rules, 0, len(timer.rules.variant)
    if chooses == MODES:
        station = rules.station[timer.wish[job]]
        station = len(rules.first_variant) - 2 if station == NOBODY else station
        first, stop = rules.first_variant[station], rules.first_variant[station + 1]
    least, soonest, chosen, chosen_slot = np.inf, NEVER, timer.wish[job], 0
    spent = costs.charge[job, shop.pool_of[timer.wish[job]]]
    for machine in rules.variant[first:stop]:
        pool = shop.pool_of[machine]
        if shop.duration[job, pool]:
            slot = _first_place(shop, timer, job, machine, ready, ends_from)
            end = _end(shop, rules, job, pool, slot)
            taken = end - locate(shop.clocks, pool, slot)[0] + _setup(shop, timer, job, rules.station[machine])
            cost = job_cost(costs, job, end) + max(costs.charge[job, pool], spent)
            cost = _UNFIT if end > min(rules.last_end[job, pool], shop.deadline[job]) else min(cost, _UNFIT)
            if cost < least or (cost == least and end + taken < soonest):
                least, soonest, chosen, chosen_slot = cost, end + taken, machine, slot
    return chosen, chosen_slot


@inline
def begin(shop: ShopArrays, links: LinkArrays, timer: Timer, order: Ints) -> None:
    """With no job placed."""
    clear(timer.profile)
    for station in range(len(timer.last)):
        timer.last[station] = NOBODY
    for place, job in enumerate(order):
        timer.position[job] = place
    for job in timer.rules.by_depth:
        is_done = timer.wish[job] != REJECTED and shop.duration[job, shop.pool_of[timer.wish[job]]] > 0
        for arc in range(links.into[job], links.into[job + 1]):
            is_done &= timer.is_done[links.before[arc, 0]]
        timer.is_done[job], timer.machine[job] = is_done, REJECTED
        forget_pulls(shop, timer, job)


@inline
def forget_pulls(shop: ShopArrays, timer: Timer, job: int) -> None:
    timer.least[job, START_MOMENT], timer.least[job, END_MOMENT] = max(shop.release[job], timer.hold[job]), 0
    timer.pulls[job] = 0


@inline
def _least_moment(timer: Timer, job: int, side: int) -> int:
    least, arcs = timer.least[job, side], timer.rules.waits_for
    for row in range(arcs.first[job], arcs.first[job + 1]):
        other = arcs.arc[row, _OTHER]
        if arcs.arc[row, _OWN] == side and timer.machine[other] != REJECTED:
            least = max(least, timer.moment[other, arcs.arc[row, _THEIRS]] + arcs.arc[row, _LAG])
    return least


@inline
def _pull(timer: Timer, job: int, may_pull: bool) -> tuple[int, int]:
    """The first place of a job that is too early for this one, and by how much all such are."""
    arcs, first, excess = timer.rules.holds_up, timer.position[job], 0
    for row in range(arcs.first[job], arcs.first[job + 1]):
        other, side = arcs.arc[row, _OTHER], arcs.arc[row, _THEIRS]
        least = timer.moment[job, arcs.arc[row, _OWN]] + arcs.arc[row, _LAG]
        if timer.machine[other] != REJECTED and timer.moment[other, side] < least:
            first, excess = min(first, timer.position[other]), excess + least - timer.moment[other, side]
            if may_pull:
                timer.least[other, side] = least
    return first, excess


@inline
def _put_on(shop: ShopArrays, timer: Timer, job: int, machine: int, slot: int) -> None:
    rules, pool = timer.rules, shop.pool_of[machine]
    timer.machine[job], timer.slot[job], timer.previous[job] = machine, slot, NOBODY
    station = rules.station[machine]
    if station != NOBODY:
        timer.previous[job], timer.last[station] = timer.last[station], job
    if needs_resources(rules.needs, rules.way[job, pool]):
        take_resources(rules.ways, rules.needs, timer.profile, rules.way[job, pool], pool, slot)


@inline
def _take_off(shop: ShopArrays, timer: Timer, job: int) -> None:
    rules, machine = timer.rules, timer.machine[job]
    pool, timer.machine[job] = shop.pool_of[machine], REJECTED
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
    """Times the list by `wish` and `hold`. Returns the slots by which it breaks links and hours, and its placings.

    If it `gives_up`, the first is GIVEN_UP as soon as a link stays broken.
    """
    begin(shop, links, timer, order)
    placings = place_stretch(shop, costs, timer, order, 0, len(order), chooses, patience, gives_up)
    if placings < 0:
        return GIVEN_UP, -placings
    broken = 0
    for job in order:
        if timer.is_done[job]:
            broken += _pull(timer, job, False)[1]
            broken += max(
                0, timer.moment[job, END_MOMENT] - timer.rules.last_end[job, shop.pool_of[timer.machine[job]]]
            )
    return broken, placings


@inner
def take_off_stretch(shop: ShopArrays, timer: Timer, order: Ints, first: int, stop: int) -> None:
    """These must be the last jobs that were placed."""
    for place in range(stop - 1, first - 1, -1):
        if timer.is_done[order[place]]:
            _take_off(shop, timer, order[place])
    if 2 * timer.profile.size[0] >= len(timer.profile.time):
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
    """With all before it placed. Returns how many placings that took, negated if it gave up."""
    rules, placings, most_placings = timer.rules, 0, patience * _MOST_PLACINGS * (stop - place + _FEW_JOBS)
    while place < stop:
        job = order[place]
        if not timer.is_done[job]:
            place += 1
            continue
        machine, ready, ends_from = (
            timer.wish[job],
            _least_moment(timer, job, START_MOMENT),
            _least_moment(timer, job, END_MOMENT),
        )
        if chooses:
            machine, slot = _cheapest_variant(shop, costs, timer, job, ready, ends_from, chooses)
        else:
            slot = _first_place(shop, timer, job, machine, ready, ends_from)
        pool, placings = shop.pool_of[machine], placings + 1
        timer.moment[job, START_MOMENT] = locate(shop.clocks, pool, slot)[0]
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
