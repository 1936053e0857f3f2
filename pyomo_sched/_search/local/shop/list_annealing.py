"""Simulated annealing on the list of a shop with precedences or resources. Every list that it tries keeps both.

A job moves up or down the list and takes along the jobs that must stay on its one side. Critical-path moves follow
the chain of jobs that decides a costly job's start, and reverse two neighbours on one machine there: without
resources and setups, no other change of order can let that job start sooner.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.shop._arrays import CostArrays, LinkArrays, ShopArrays, shop_arrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED, Profile, empty_profile
from pyomo_sched.instance.shop._pulling import MACHINES, MODES, NOTHING, Timer, timer_for
from pyomo_sched.problem._features import FURTHER_RULES, LINKS, SEQUENCED_SHOP, Feature, Scope

from ..chance import RngState, hop, random_below, rng_state_from
from ..cooling import EPOCHS, Cooling, allowance, cool, no_hotter_than, note_move
from .anchors import (
    MOST_GAIN,
    MOVE_PRICE,
    NO_ANCHORS,
    PAID_FOR_MOVES,
    PAID_FOR_TIMES,
    Anchors,
    moves_in,
    price_of_times,
)
from .energy import (
    BEST_VALUE,
    BEST_VIOLATION,
    LEAST_PRICE,
    PRICE,
    Energy,
    energy_for,
    is_best,
    lower_threshold,
    reprice,
)
from .job_list import (
    CAUSE,
    END,
    HOLD,
    LOGGED,
    MACHINE,
    NO_HANDOVER,
    PREVIOUS,
    START,
    TRIAL,
    WISH,
    WORK,
    Handover,
    Plan,
    begin_trial,
    judge,
    plan_of,
    retime,
    touch,
    undo,
)

LIST_ANNEALING = Scope(SEQUENCED_SHOP | LINKS, needs=Feature.SHOP)
LIST_ANNEALING_FURTHER = Scope(LIST_ANNEALING.handles | FURTHER_RULES, needs=Feature.SHOP)
_MOVE_WORK, _WORK_PER_STEP = 100, 1.6
_SORT_EVERY = 50  # Accepted moves. Neighbours in a list that is sorted by start are neighbours in time.
_LONGEST_CHAIN = 10
_GOES_HOME = 4  # From this pick out of 8 on, a job that has strayed from an earlier plan goes back.
_SAVED, _OLD, _MARK, _COSTLY = range(4)  # The rows of the scratch array.


class Anchoring(NamedTuple):
    """For a search that pays for straying from an earlier plan."""

    anchors: Anchors
    movable: Ints  # Each job as often as it should be picked.
    temperature: float  # The highest.


def anneal_list(
    costs: ShopCosts,
    start: Solution,
    work: float,
    rng: np.random.Generator,
    halt: Ints,
    *,
    heat: float,
    enough: float,
    handover: Handover = NO_HANDOVER,
    anchoring: Anchoring | None = None,
) -> Solution:
    """As `anneal_sequences`."""
    instance = costs.instance
    shop, arrays, links = shop_arrays(costs)
    energy, cooling = energy_for(costs, start, rng, heat)
    anchors, movable = NO_ANCHORS, np.flatnonzero(instance.possible & ~instance.pinned)
    if anchoring:
        anchors, movable, cooling = anchoring.anchors, anchoring.movable, no_hotter_than(cooling, anchoring.temperature)
    plan = plan_of(costs, links, start, handover, halt, anchors)
    best = np.zeros((instance.jobs, CAUSE + 1), np.int64)
    best[:, MACHINE] = REJECTED
    best[start.job, MACHINE], best[start.job, START], best[start.job, END] = start.machine, start.start, start.end
    scratch = scratch_for(instance.jobs)
    rng_state = rng_state_from(rng)
    run = Feature.FALLING_COSTS in costs.features, int(work / EPOCHS / _WORK_PER_STEP), cooling, enough
    profile = empty_profile(instance, links)
    if not len(movable):
        return start
    timer = timer_for(costs) if isinstance(instance, FurtherInstance) else None
    if timer is not None and not anchoring:  # Choosing finds good modes and machines fast, but not all.
        plan = plan._replace(chooses=int(rng.choice([NOTHING, MODES, MACHINES, MACHINES, MACHINES])))
    _anneal(shop, arrays, links, profile, energy, plan, timer, scratch, movable, best, rng_state, *run)
    done = np.flatnonzero(best[:, MACHINE] != REJECTED)
    return Solution(done, best[done, MACHINE], best[done, START], best[done, END])


def scratch_for(jobs: int) -> Ints:
    return np.zeros((_COSTLY + 1, jobs), np.int64)


@inline
def save(plan: Plan, scratch: Ints, first: int, stop: int) -> tuple[int, int]:
    for at in range(first, stop):
        scratch[_SAVED, at] = plan.order[at]
    return first, stop


@inline
def restore(plan: Plan, scratch: Ints, first: int, stop: int) -> None:
    for at in range(first, stop):
        plan.order[at], plan.position[scratch[_SAVED, at]] = scratch[_SAVED, at], at


@inline
def first_change(plan: Plan, first: int) -> int:
    """The first place in the list that a trial has moved from `first` on, or whose job it has touched."""
    for row in range(plan.counters[LOGGED]):
        first = min(first, plan.position[plan.log[row, CAUSE + 1]])
    return first


@inline
def _shift_chain(links: LinkArrays, plan: Plan, scratch: Ints, rng_state: RngState, job: int) -> tuple[int, int]:
    """Move a chain of jobs by the same number of places each, so that the steps of an order keep their spacing."""
    count = len(plan.order)
    places = hop(rng_state, count) * (1 + random_below(rng_state, 4))
    for _ in range(_LONGEST_CHAIN // 2):
        job = _linked(links, job, places > 0) if _linked(links, job, places > 0) != NOBODY else job
    other, low, high = job, count, 0
    for _ in range(_LONGEST_CHAIN):
        if other != NOBODY:
            low, high = min(low, plan.position[other]), max(high, plan.position[other])
            other = _linked(links, other, places < 0)
    first, stop = save(plan, scratch, max(0, low + min(places, 0)), min(count, high + 1 + max(places, 0)))
    for _ in range(_LONGEST_CHAIN):
        if job != NOBODY:
            move_in_list(links, plan, scratch, job, max(first, min(stop - 1, plan.position[job] + places)), False)
            job = _linked(links, job, places < 0)
    return first, stop


@inline
def _linked(links: LinkArrays, job: int, later: bool) -> int:
    """The job's first successor or predecessor."""
    if later:
        return links.after[links.out_of[job]] if links.out_of[job] < links.out_of[job + 1] else NOBODY
    return links.before[links.into[job], 0] if links.into[job] < links.into[job + 1] else NOBODY


@inline
def move_saved(links: LinkArrays, plan: Plan, scratch: Ints, job: int, to: int, keep_machines: bool) -> tuple[int, int]:
    first, stop = save(plan, scratch, min(to, plan.position[job]), max(to, plan.position[job]) + 1)
    move_in_list(links, plan, scratch, job, to, keep_machines)
    return first, stop


@inner
def move_in_list(links: LinkArrays, plan: Plan, scratch: Ints, job: int, to: int, keep_machines: bool) -> None:
    """Move the job past the one now at `to`.

    With `keep_machines`, the jobs that it takes along also keep their places on their machines.
    """
    plan.counters[WORK] += 1  # It never repeats, so it also tells this move's marks from older ones.
    order, mark, stamp, at = plan.order, scratch[_MARK], plan.counters[WORK], plan.position[job]
    first, stop = min(at, to), max(at, to) + 1
    for k in range(first, stop):
        scratch[_OLD, k] = order[k]
    mark[job] = stamp
    for k in range(stop - first):
        other = order[at - k if to < at else at + k]
        previous = plan.jobs[other, PREVIOUS] if keep_machines and plan.jobs[other, MACHINE] != REJECTED else NOBODY
        if to < at and mark[other] == stamp:
            for arc in range(links.into[other], links.into[other + 1]):
                if plan.is_firm[arc]:
                    mark[links.before[arc, 0]] = stamp
            if other != job and previous != NOBODY:
                mark[previous] = stamp
        elif to > at:
            for arc in range(links.into[other], links.into[other + 1]):
                if plan.is_firm[arc] and mark[links.before[arc, 0]] == stamp:
                    mark[other] = stamp
            if previous != job and previous != NOBODY and mark[previous] == stamp:
                mark[other] = stamp
    filled = first
    for taken_along in (to < at, to >= at):
        for k in range(first, stop):
            other = scratch[_OLD, k]
            if (mark[other] == stamp) == taken_along:
                order[filled], plan.position[other], filled = other, filled, filled + 1
    plan.counters[WORK] += 8 * (stop - first)


@inline
def _on_critical_path(plan: Plan, rng_state: RngState, job: int) -> int:
    """One of the jobs behind this one that wait for their machine, or else the job itself."""
    chosen, seen = job, 0
    while job != NOBODY and seen < 60:
        cause = plan.jobs[job, CAUSE]
        if cause != NOBODY and cause == plan.jobs[job, PREVIOUS]:
            seen += 1
            chosen = chosen if random_below(rng_state, seen) else job
        job = cause
    return chosen


@inline
def other_machine(shop: ShopArrays, rng_state: RngState, job: int, own: int) -> int:
    machines = len(shop.pool_of)
    first = random_below(rng_state, machines)
    for _ in range(2 * min(machines, 20)):
        if first != own and shop.duration[job, shop.pool_of[first]]:
            return first
        first = random_below(rng_state, machines)
    for step in range(machines if own == REJECTED else 0):  # A job that enters needs one, however few can run it.
        if shop.duration[job, shop.pool_of[(first + step) % machines]]:
            return (first + step) % machines
    return own


@inline
def _neighbour(shop: ShopArrays, plan: Plan, job: int, machine: int, steps: int, by_family: bool) -> int:
    """The place of the job that is so many along the list on a machine, or sooner of one in the same family."""
    at = found = plan.position[job]
    base = plan.base_machine[machine]
    direction = 1 if steps > 0 else -1
    while steps and 0 <= at + direction < len(plan.order):
        at += direction
        other = plan.order[at]
        if plan.jobs[other, MACHINE] != REJECTED and plan.base_machine[plan.jobs[other, MACHINE]] == base:
            found, steps = at, steps - direction
            if by_family and shop.family[other] == shop.family[job] and abs(found - plan.position[job]) > 1:
                return found - direction * (steps & 1)
    return found


@inline
def propose(
    shop: ShopArrays,
    costs: CostArrays,
    links: LinkArrays,
    plan: Plan,
    scratch: Ints,
    rng_state: RngState,
    job: int,
    falling: bool,
) -> tuple[int, int]:
    """Change the plan around a job. Returns the stretch of the list that has changed and been saved."""
    jobs, shared, at = plan.jobs, plan.is_shared, plan.position[job]
    machine, to, pick = jobs[job, WISH], at, random_below(rng_state, 16)
    touch(plan, job)
    if machine == REJECTED or (shop.optional[job] and pick == 0):
        jobs[job, WISH] = other_machine(shop, rng_state, job, REJECTED) if machine == REJECTED else REJECTED
        to = random_below(rng_state, len(jobs)) if machine == REJECTED else at
        other = random_below(rng_state, len(jobs))
        if machine == REJECTED and pick < 8 and other != job and shop.optional[other]:
            touch(plan, other)
            jobs[other, WISH] = REJECTED
    elif falling and pick < 6:
        size = jobs[job, END] - jobs[job, START] if jobs[job, MACHINE] != REJECTED else 1
        nudged = jobs[job, START] + hop(rng_state, 2 * size + 2)
        jobs[job, HOLD] = 0 if pick == 1 else costs.aim[job] - size if pick == 2 else nudged
    elif (
        pick >= 13
        and not len(costs.max_rate)
        and links.into[job + 1] + links.out_of[job + 1] > links.into[job] + links.out_of[job]
    ):
        return _shift_chain(links, plan, scratch, rng_state, job)
    elif shared and pick < 11:
        to = max(0, min(len(jobs) - 1, at + hop(rng_state, len(jobs))))
    else:
        if pick & 1:
            jobs[job, WISH] = other_machine(shop, rng_state, job, machine)
        by_family = shop.setup.shape[2] > 1 and not random_below(rng_state, 3)
        steps = 1 + random_below(rng_state, 12 if by_family else 1 << random_below(rng_state, 4))
        steps *= 1 if random_below(rng_state, 2) else -1
        to = _neighbour(shop, plan, job, jobs[job, WISH], steps, by_family)
        other = plan.order[to]
        if jobs[job, WISH] != machine:
            if (
                pick & 2
                and other != job
                and jobs[other, WISH] != REJECTED
                and shop.duration[other, shop.pool_of[machine]]
            ):
                touch(plan, other)
                jobs[other, WISH], to = machine, at
            elif not by_family and random_below(rng_state, 2):
                to = at
    return move_saved(links, plan, scratch, job, to, not shared and random_below(rng_state, 4) > 0)


@inline
def _is_astray(plan: Plan, job: int) -> bool:
    anchors = plan.anchors
    if not len(anchors.machine) or anchors.machine[job] == REJECTED:
        return False
    return (
        plan.jobs[job, WISH] != anchors.machine[job] or _place_between_old_neighbours(plan, job) != plan.position[job]
    )


@inline
def _place_between_old_neighbours(plan: Plan, job: int) -> int:
    at, previous, following = plan.position[job], plan.anchors.previous[job], plan.anchors.following[job]
    if previous != NOBODY and plan.position[previous] > at:
        return plan.position[previous]
    if following != NOBODY and plan.position[following] < at:
        return plan.position[following]
    return at


@inline
def _go_home(links: LinkArrays, plan: Plan, scratch: Ints, job: int) -> tuple[int, int]:
    """As `propose`. It puts the job back where the earlier plan had it."""
    touch(plan, job)
    plan.jobs[job, WISH] = plan.anchors.machine[job]
    return move_saved(links, plan, scratch, job, _place_between_old_neighbours(plan, job), True)


@inline
def _price_of_moves(plan: Plan) -> float:
    plan.counters[WORK] += 2 * len(plan.order)
    return plan.anchors.numbers[MOVE_PRICE] * moves_in(plan.anchors, plan.order, plan.jobs[:, WISH], plan.base_machine)


@inline
def _price_of_times(plan: Plan) -> float:
    plan.counters[WORK] += len(plan.order)
    return price_of_times(plan.anchors, plan.jobs[:, MACHINE], plan.jobs[:, END])


@inline
def _retime_anchored(
    shop: ShopArrays,
    costs: CostArrays,
    links: LinkArrays,
    profile: Profile,
    energy: Energy,
    plan: Plan,
    timer: Timer | None,
    first: int,
    stop: int,
    most: float,
) -> float:
    """As `retime`, with what the anchors charge.

    The caller must accept a trial that adds no more than `most`, since the new charges are then already booked.
    """
    numbers = plan.anchors.numbers
    for_moves = _price_of_moves(plan)
    added = for_moves - numbers[PAID_FOR_MOVES] - numbers[PAID_FOR_TIMES]
    if added - numbers[MOST_GAIN] > most:
        return np.inf
    added += retime(shop, costs, links, profile, energy, plan, timer, first, stop, most - added)
    if added > most:
        return np.inf
    for_times = _price_of_times(plan)
    if added + for_times <= most:
        numbers[PAID_FOR_MOVES], numbers[PAID_FOR_TIMES] = for_moves, for_times
    return added + for_times


@inner
def settle(
    shop: ShopArrays,
    costs: CostArrays,
    links: LinkArrays,
    profile: Profile,
    energy: Energy,
    plan: Plan,
    timer: Timer | None,
) -> None:
    """Sort the list by start, and time every job."""
    order, jobs = plan.order, plan.jobs
    for at in range(1, len(order)):
        job = order[at]
        while (
            at
            and jobs[job, MACHINE] != REJECTED
            and jobs[order[at - 1], MACHINE] != REJECTED
            and jobs[order[at - 1], START] > jobs[job, START]
        ):
            order[at], at = order[at - 1], at - 1
        order[at] = job
    begin_trial(plan)
    for at, job in enumerate(order):
        plan.position[job], plan.stale[job] = at, plan.counters[TRIAL]
    retime(shop, costs, links, profile, energy, plan, timer, 0, len(order), np.inf)


@inner
def _review(
    shop: ShopArrays, costs: CostArrays, energy: Energy, plan: Plan, scratch: Ints, best: Ints
) -> tuple[float, int]:
    """Keep the plan if it is the best so far. Returns its violation, and how many jobs are listed as costly."""
    violation, value = judge(shop, costs, energy, plan)
    if len(plan.anchors.machine):
        numbers = plan.anchors.numbers
        numbers[PAID_FOR_MOVES], numbers[PAID_FOR_TIMES] = _price_of_moves(plan), _price_of_times(plan)
        value += numbers[PAID_FOR_MOVES] + numbers[PAID_FOR_TIMES]
    if is_best(energy, violation, value):
        for job in range(len(best)):
            best[job, MACHINE], best[job, START], best[job, END] = (
                plan.jobs[job, MACHINE],
                plan.jobs[job, START],
                plan.jobs[job, END],
            )
    costly = 0
    for job in range(len(best)):
        if plan.energy[job] > 0 and plan.jobs[job, MACHINE] != REJECTED:
            scratch[_COSTLY, costly], costly = job, costly + 1
    return violation, costly


@lean
def _anneal(
    shop: ShopArrays,
    costs: CostArrays,
    links: LinkArrays,
    profile: Profile,
    energy: Energy,
    plan: Plan,
    timer: Timer | None,
    scratch: Ints,
    movable: Ints,
    best: Ints,
    rng_state: RngState,
    falling: bool,
    work: int,
    cooling: Cooling,
    enough: float,
) -> None:
    numbers, jobs, shared = energy.numbers, plan.jobs, plan.is_shared
    accepted, violation, costly = _SORT_EVERY, 0.0, 0
    for epoch in range(EPOCHS):
        tried = 0
        while plan.counters[WORK] <= (epoch + 1) * work:
            while lower_threshold(energy) or accepted >= _SORT_EVERY:
                settle(shop, costs, links, profile, energy, plan, timer)
                if plan.halt[0]:  # The list may be timed only in part.
                    return
                (violation, costly), accepted = _review(shop, costs, energy, plan, scratch, best), 0
            if plan.halt[0] or (not numbers[BEST_VIOLATION] and numbers[BEST_VALUE] <= enough):
                return
            begin_trial(plan)
            plan.counters[WORK] += _MOVE_WORK
            job, pick = movable[random_below(rng_state, len(movable))], random_below(rng_state, 8)
            if costly and not shared and pick < (7 if len(energy.threshold) else 2):
                job = _on_critical_path(plan, rng_state, scratch[_COSTLY, random_below(rng_state, costly)])
            if pick >= _GOES_HOME and _is_astray(plan, job):
                first, stop = _go_home(links, plan, scratch, job)
            elif pick & 1 and not shared and jobs[job, MACHINE] != REJECTED and jobs[job, PREVIOUS] != NOBODY:
                first, stop = move_saved(links, plan, scratch, job, plan.position[jobs[job, PREVIOUS]], True)
            else:
                first, stop = propose(shop, costs, links, plan, scratch, rng_state, job, falling)
            since = first_change(plan, first)
            room, tried = allowance(cooling, rng_state), tried + 1
            if len(plan.anchors.machine):
                added = _retime_anchored(shop, costs, links, profile, energy, plan, timer, since, stop, room)
            else:
                added = retime(shop, costs, links, profile, energy, plan, timer, since, stop, room)
            if added <= room:
                note_move(cooling, added)
                if (
                    plan.counters[LOGGED] > 1
                    or jobs[job, END] != plan.log[0, END]
                    or jobs[job, MACHINE] != plan.log[0, MACHINE]
                ):
                    (violation, costly), accepted = _review(shop, costs, energy, plan, scratch, best), accepted + 1
            else:
                undo(shop, plan)
                restore(plan, scratch, first, stop)
        cool(cooling, (epoch + 1) / EPOCHS, tried)
        if violation or numbers[PRICE] > numbers[LEAST_PRICE]:
            reprice(energy, violation)
            accepted = _SORT_EVERY
