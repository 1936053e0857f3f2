"""A shop with links as one list of jobs, each with a machine, and what a change to that list costs.

The serial generator gives the times. Without resources, only the jobs whose predecessor on the machine or by
precedence has changed are timed again. A trial is made in place, and a log lets it be undone.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.shop._arrays import (
    CostArrays,
    LinkArrays,
    ShopArrays,
    end_time,
    job_cost,
    locate,
    setup_before,
    working_before,
)
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED, Profile, clear, place_job, ready_time
from pyomo_sched.instance.shop._pulling import END_MOMENT, GIVEN_UP, NOTHING, START_MOMENT, Timer, time_all
from pyomo_sched.instance.shop._timing import spread
from pyomo_sched.problem._features import Feature

from .anchors import NO_ANCHORS, Anchors
from .energy import BEST_VIOLATION, PRICE, Energy, job_energy, shortfall

WISH, HOLD, MACHINE, START, END, SLOT, PREVIOUS, CAUSE = range(8)  # The columns of `Plan.jobs`.
"""WISH is the machine asked for and HOLD the earliest start. SLOT is the end in working time. CAUSE is the job whose
end decides the start."""
TRIAL, LOGGED, WORK = range(3)  # `Plan.counters`.
_GIVE_UP_AFTER = 24  # A trial that has retimed this many jobs, on balance later and dearer, is not finished.


@by_reference
class Handover(NamedTuple):
    """Per machine, where the shop is a window of a larger one: what the work after it pays for a later start.

    The price of a slot is `price` at `slot`, and rises evenly with the delay. That keeps the machines in step.
    """

    slot: Ints  # From which it is now set up for the next job.
    family: Ints  # Of that job.
    price: Floats
    rise: Floats


NO_HANDOVER = Handover(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


@by_reference
class Plan(NamedTuple):
    choosing: bool  # The generator picks the machine within the pool that was asked for.
    chooses: int  # With further rules, what it picks in place of that.
    is_shared: bool  # Any job may move any other, so each trial times them all.
    base_machine: Ints  # Per machine: the one whose time it takes.
    is_firm: Flags  # Per row of `LinkArrays.before`: the two jobs cannot change places.
    order: Ints  # Every job comes after its firm predecessors.
    position: Ints
    jobs: Ints
    energy: Floats
    touched: Ints  # The last trial that logged the job.
    stale: Ints  # The last trial in which it had to be timed again.
    log: Ints  # A job's row, and then the job.
    logged_energy: Floats
    last: Ints  # Per machine.
    load: Ints
    earned: Ints
    counters: Ints
    anchors: Anchors
    handover: Handover
    handover_cost: Floats  # Now, and before the trial.
    broken: Floats  # Likewise, the slots by which further rules are broken.
    halt: Ints  # With resources, one trial of a very long list takes seconds.


def plan_of(
    costs: ShopCosts,
    links: LinkArrays,
    solution: Solution,
    handover: Handover,
    halt: Ints,
    anchors: Anchors = NO_ANCHORS,
) -> Plan:
    """It is not yet timed."""
    instance, count = costs.instance, costs.instance.jobs
    _, machine, start = spread(instance, solution)
    order = np.lexsort((instance.depth, np.where(machine == REJECTED, NEVER, start)))
    jobs = np.zeros((count, CAUSE + 1), np.int64)
    jobs[:, WISH], jobs[:, MACHINE], jobs[:, END] = machine, REJECTED, NEVER
    jobs[:, HOLD] = start * (Feature.FALLING_COSTS in costs.features)
    choosing = len(links.amount) > 0 and Feature.SETUPS not in costs.features and instance.pools < instance.machines
    later = np.repeat(np.arange(count), np.diff(links.into))
    is_further = isinstance(instance, FurtherInstance)
    return Plan(
        choosing and anchors is NO_ANCHORS,
        NOTHING,
        is_further or len(links.amount) > 0,
        instance.base_machine if isinstance(instance, FurtherInstance) else np.arange(instance.machines),
        ~instance.may_overtake(links.before[:, 0], later, links.before[:, 1]),
        order,
        np.argsort(order),
        jobs,
        np.zeros(count),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros((count, CAUSE + 2), np.int64),
        np.zeros(count),
        np.zeros(instance.machines, np.int64),
        np.zeros(instance.machines, np.int64),
        np.zeros(len(instance.need), np.int64),
        np.zeros(WORK + 1, np.int64),
        anchors,
        handover,
        np.zeros(2),
        np.zeros(2),
        halt,
    )


@inline
def begin_trial(plan: Plan) -> None:
    plan.counters[TRIAL] += 1
    plan.counters[LOGGED] = 0
    plan.handover_cost[1], plan.broken[1] = plan.handover_cost[0], plan.broken[0]


@inline
def touch(plan: Plan, job: int) -> None:
    """Before a job's row changes."""
    plan.stale[job] = plan.counters[TRIAL]
    if plan.touched[job] != plan.counters[TRIAL]:
        plan.touched[job], row = plan.counters[TRIAL], plan.counters[LOGGED]
        for column in range(CAUSE + 1):
            plan.log[row, column] = plan.jobs[job, column]
        plan.log[row, CAUSE + 1], plan.logged_energy[row] = job, plan.energy[job]
        plan.counters[LOGGED] = row + 1


@inline
def _put(shop: ShopArrays, plan: Plan, job: int, machine: int) -> float:
    """Keeps loads and profits. Returns the change in load above capacities."""
    added, old = 0, plan.jobs[job, MACHINE]
    for own, sign in ((old, -1), (machine, 1)):
        if own != REJECTED and old != machine:
            pool, base = shop.pool_of[own], plan.base_machine[own]
            added -= max(0, plan.load[base] - shop.capacity[pool])
            plan.load[base] += sign * shop.duration[job, pool]
            added += max(0, plan.load[base] - shop.capacity[pool])
            for target in range(len(plan.earned)):
                plan.earned[target] += sign * shop.profit[job, target]
    plan.jobs[job, MACHINE] = machine
    return 1.0 * added


@inline
def undo(shop: ShopArrays, plan: Plan) -> None:
    plan.handover_cost[0], plan.broken[0] = plan.handover_cost[1], plan.broken[1]
    for row in range(plan.counters[LOGGED]):
        job = plan.log[row, CAUSE + 1]
        _put(shop, plan, job, plan.log[row, MACHINE])
        for column in range(CAUSE + 1):
            plan.jobs[job, column] = plan.log[row, column]
        plan.energy[job] = plan.logged_energy[row]


@inline
def _free_at(plan: Plan, machine: int) -> int:
    return 0 if plan.last[machine] == NOBODY else plan.jobs[plan.last[machine], SLOT]


@inline
def _pick(shop: ShopArrays, plan: Plan, machine: int, by: int) -> int:
    """In the same pool: the machine that is free last among those free by a working slot, or else first."""
    for other in range(len(shop.pool_of)):
        if shop.pool_of[other] == shop.pool_of[machine]:
            free, best = _free_at(plan, other), _free_at(plan, machine)
            if best < free <= by or best > max(by, free):
                machine = other
    return machine


@inline
def _setup(shop: ShopArrays, pool: int, previous: int, job: int) -> int:
    state = shop.first_family[pool] if previous == NOBODY else shop.family[previous]
    return setup_before(shop, job, pool, state)


@inline
def _handover_cost(shop: ShopArrays, plan: Plan) -> float:
    handover, total = plan.handover, 0.0
    for machine in range(len(handover.slot)):
        if handover.price[machine]:
            pool, last = shop.pool_of[machine], plan.last[machine]
            state = shop.first_family[pool] if last == NOBODY else shop.family[last]
            ready = _free_at(plan, machine) + shop.setup[shop.table[pool], state, handover.family[machine]]
            delay = max(ready - handover.slot[machine], -handover.price[machine] / handover.rise[machine])
            total += delay * (handover.price[machine] + 0.5 * delay * handover.rise[machine])
    return total


@inner
def _retime_pulling(
    shop: ShopArrays, costs: CostArrays, links: LinkArrays, energy: Energy, plan: Plan, timer: Timer, most: float
) -> float:
    jobs, price = plan.jobs, energy.numbers[PRICE]
    for job in range(len(jobs)):
        timer.wish[job], timer.hold[job] = jobs[job, WISH], jobs[job, HOLD]
    gives_up = most < np.inf and not plan.broken[0] and not energy.numbers[BEST_VIOLATION]
    broken, placings = time_all(shop, costs, links, timer, plan.order, plan.chooses, 1, gives_up)
    each = 20 + 5 * len(links.amount) + 50 * (not shop.clocks.always_up)
    plan.counters[WORK] += 10 * len(jobs) + placings * each * (1 + plan.chooses)
    if broken == GIVEN_UP:
        return np.inf
    added, plan.broken[0] = price * (broken - plan.broken[0] - shortfall(shop, energy, plan.earned)), broken
    for job in range(len(jobs)):
        machine, end, own = timer.machine[job], NEVER, costs.penalty[job] - costs.least[job]
        if machine != REJECTED:
            pool, end = shop.pool_of[machine], timer.moment[job, END_MOMENT]
            own = job_energy(shop, costs, energy, job, pool, end)
            own += costs.setup_rate * _setup(shop, pool, timer.previous[job], job)
        is_same = machine == jobs[job, MACHINE] and end == jobs[job, END] and timer.previous[job] == jobs[job, PREVIOUS]
        if not is_same or own != plan.energy[job]:
            touch(plan, job)
            added += own - plan.energy[job] + price * _put(shop, plan, job, machine)
            jobs[job, START], jobs[job, END] = timer.moment[job, START_MOMENT], end
            jobs[job, PREVIOUS], plan.energy[job] = timer.previous[job], own
    return added + price * shortfall(shop, energy, plan.earned)


@inner
def retime(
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
    """The change in energy, given that the list changed only in first:stop. Infinite if that was given up."""
    if timer is not None:  # Decided when the kernel is compiled.
        return _retime_pulling(shop, costs, links, energy, plan, timer, most)
    jobs, trial, shared = plan.jobs, plan.counters[TRIAL], plan.is_shared
    first, missing = 0 if shared else first, len(plan.last)
    for machine in range(len(plan.last)):
        plan.last[machine] = NOBODY
    for at in range(first - 1, -1, -1):
        machine = jobs[plan.order[at], MACHINE]
        if machine != REJECTED and plan.last[machine] == NOBODY:
            plan.last[machine], missing = plan.order[at], missing - 1
            if not missing:
                break
    clear(profile)
    added, drift = -energy.numbers[PRICE] * shortfall(shop, energy, plan.earned), 0
    for at in range(first, len(plan.order)):
        job = plan.order[at]
        machine = jobs[job, MACHINE]
        plan.counters[WORK] += 3
        if not shared and plan.stale[job] != trial:
            if machine == REJECTED:
                continue
            previous = plan.last[machine]
            if previous == jobs[job, PREVIOUS] and (previous == NOBODY or plan.stale[previous] != trial):
                plan.last[machine] = job
                continue
        if plan.halt[0]:
            return np.inf
        touch(plan, job)
        plan.counters[WORK] += 25 + 10 * (len(links.amount) + 4 * (not shop.clocks.always_up))
        ready, cause = ready_time(links, jobs[:, END], job, max(shop.release[job], jobs[job, HOLD]))
        machine, end, own = jobs[job, WISH] if ready < NEVER else REJECTED, NEVER, costs.penalty[job] - costs.least[job]
        if machine != REJECTED:
            pool = shop.pool_of[machine]
            size, slot = shop.duration[job, pool], working_before(shop.clocks, pool, ready)
            machine = _pick(shop, plan, machine, -1) if plan.choosing else machine
            setup = _setup(shop, pool, plan.last[machine], job)
            set_up = _free_at(plan, machine) + setup
            cause = plan.last[machine] if set_up > slot else cause
            slot = place_job(shop, links, profile, job, pool, slot, set_up)
            machine = _pick(shop, plan, machine, slot) if plan.choosing else machine
            end = end_time(shop.clocks, pool, slot + size)
            own = job_energy(shop, costs, energy, job, pool, end) + costs.setup_rate * setup
            jobs[job, START], jobs[job, SLOT] = locate(shop.clocks, pool, slot)[0], slot + size
            jobs[job, PREVIOUS], jobs[job, CAUSE], plan.last[machine] = plan.last[machine], cause, job
        if end != jobs[job, END]:
            drift += end - jobs[job, END] if max(end, jobs[job, END]) < NEVER else 0
            for arc in range(links.out_of[job], links.out_of[job + 1]):
                plan.stale[links.after[arc]] = trial
        elif machine == jobs[job, MACHINE]:
            plan.stale[job] = 0
        added += own - plan.energy[job] + energy.numbers[PRICE] * _put(shop, plan, job, machine)
        jobs[job, END], plan.energy[job] = end, own
        if added > most and drift > 0 and at >= stop and plan.counters[LOGGED] > _GIVE_UP_AFTER and not shared:
            return np.inf
    plan.handover_cost[0] = _handover_cost(shop, plan)
    added += plan.handover_cost[0] - plan.handover_cost[1]
    return added + energy.numbers[PRICE] * shortfall(shop, energy, plan.earned)


@inner
def judge(shop: ShopArrays, costs: CostArrays, energy: Energy, plan: Plan) -> tuple[float, float]:
    """The plan's violation and value."""
    violation, value, jobs = shortfall(shop, energy, plan.earned) + plan.broken[0], plan.handover_cost[0], plan.jobs
    for machine, pool in enumerate(shop.pool_of):
        violation += max(0, plan.load[machine] - shop.capacity[pool])
    for job in range(len(jobs)):
        if jobs[job, MACHINE] == REJECTED:
            value += costs.penalty[job]
        else:
            pool = shop.pool_of[jobs[job, MACHINE]]
            value += job_cost(costs, job, jobs[job, END]) + costs.charge[job, pool]
            value += costs.setup_rate * _setup(shop, pool, jobs[job, PREVIOUS], job) if costs.setup_rate else 0.0
            violation += max(0, jobs[job, END] - shop.deadline[job])
    for part in range(len(energy.threshold)):
        largest = 0.0
        for job in range(len(jobs)):
            if jobs[job, MACHINE] != REJECTED:
                largest = max(largest, costs.max_rate[part, job] * jobs[job, END] - costs.max_offset[part, job])
        value += largest
    plan.counters[WORK] += 4 * len(jobs)
    return violation, value
