"""The times that a plan's list gets, and what a trial adds to the energy.

The times are those of the serial generator. Without resources or further rules, a job's start depends only on its
predecessors: on its machine, and by precedence. So a trial times only the jobs that it has touched, and those of which
a predecessor has changed. Otherwise it times the whole list.

These kernels take a `Timer` if there are further rules, and else None. It is an argument of its own, since numba then
compiles only the branch that is needed.
"""

import numpy as np

from pyomo_sched._compile import inline, inner
from pyomo_sched.instance._types import NEVER
from pyomo_sched.instance.shop._arrays import ShopArrays, end_time, job_cost, locate, setup_before, working_before
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED, clear, place_job, ready_time
from pyomo_sched.instance.shop._pulling import END_MOMENT, GIVEN_UP, START_MOMENT, Timer, time_all

from .energy import job_energy, shortfall
from .job_list import Listing, Plan, assign, begin_trial, touch

_GIVE_UP_AFTER = 24  # A trial that has retimed more jobs than this, on balance later and too dear, is not finished.
_PATIENCE = 1  # Of the generator under further rules. This is its least, as suits a search.
_BEFORE_ANY_SLOT = -1

# The work for a job that is only looked at, and for one that is placed: as such, per resource, and with calendars.
_WORK_TO_LOOK, _WORK_TO_JUDGE = 3, 4
_WORK_TO_PLACE, _WORK_PER_RESOURCE, _WORK_FOR_CALENDARS = 25, 10, 40
# The same under further rules, where a job may be placed several times.
_PULLING_WORK_TO_LOOK = 10
_PULLING_WORK_TO_PLACE, _PULLING_WORK_PER_RESOURCE, _PULLING_WORK_FOR_CALENDARS = 20, 5, 50


@inline
def setup_after(shop: ShopArrays, pool: int, previous: int, job: int) -> int:
    """Returns the setup that a job needs after another on a machine of this pool. The other may be NOBODY."""
    state = shop.first_family[pool] if previous == NOBODY else shop.family[previous]
    return setup_before(shop, job, pool, state)


@inner
def retime(listing: Listing, timer: Timer | None, first: int, stop: int, most: float) -> float:
    """Times the current trial, and returns what it adds to the energy.

    Nothing has changed before the place `first`, and no job has moved in the list from `stop` on. The result is
    infinite if timing was given up, because the trial looked like adding more than `most` or the search was halted.
    The trial must then be undone.
    """
    if timer is not None:
        return _retime_pulling(listing, timer, most)
    shop, links, energy, plan = listing.shop, listing.links, listing.energy, listing.plan
    tally = plan.tally
    if plan.is_coupled:
        first = 0
    _find_last_jobs(plan, first)
    clear(listing.profile)
    placing_work = _WORK_TO_PLACE + _WORK_PER_RESOURCE * len(links.amount)
    if not shop.clocks.always_up:
        placing_work += _WORK_FOR_CALENDARS

    added = -energy.numbers.price * shortfall(shop, energy, plan.earned)
    drift = 0  # The sum of the changes in the jobs' ends.
    for place in range(first, len(plan.order)):
        job = plan.order[place]
        row = plan.jobs[job]
        tally.work += _WORK_TO_LOOK
        if not plan.is_coupled and plan.stale[job] != tally.trial:
            if row.machine == REJECTED:
                continue
            previous = plan.last[row.machine]
            if previous == row.previous and (previous == NOBODY or plan.stale[previous] != tally.trial):
                plan.last[row.machine] = job
                continue
        if plan.halt[0]:
            return np.inf
        touch(plan, job)
        tally.work += placing_work
        machine, end, own_energy = _place(listing, job)
        if end != row.end:
            if max(end, row.end) < NEVER:
                drift += end - row.end
            for arc in range(links.out_of[job], links.out_of[job + 1]):
                plan.stale[links.after[arc]] = tally.trial
        elif machine == row.machine:
            plan.stale[job] = 0  # The next job on its machine sees no change.
        added += own_energy - plan.energy[job] + energy.numbers.price * assign(shop, plan, job, machine)
        row.end = end
        plan.energy[job] = own_energy
        if added > most and drift > 0 and place >= stop and tally.logged > _GIVE_UP_AFTER and not plan.is_coupled:
            return np.inf
    tally.handover_cost = _handover_cost(shop, plan)
    added += tally.handover_cost - tally.handover_cost_before
    return added + energy.numbers.price * shortfall(shop, energy, plan.earned)


@inline
def _find_last_jobs(plan: Plan, stop: int) -> None:
    """Sets `plan.last` to each machine's last job before the place `stop`."""
    missing = len(plan.last)
    for machine in range(len(plan.last)):
        plan.last[machine] = NOBODY
    for place in range(stop - 1, -1, -1):
        job = plan.order[place]
        machine = plan.jobs[job].machine
        if machine != REJECTED and plan.last[machine] == NOBODY:
            plan.last[machine] = job
            missing -= 1
            if not missing:
                break


@inline
def _place(listing: Listing, job: int) -> tuple[int, int, float]:
    """Starts a job as early as it can after those that are timed so far, and returns its machine, end and energy.

    It leaves those three for the caller to compare and to store, and sets the rest of the job's row.
    """
    shop, costs, links, plan = listing.shop, listing.costs, listing.links, listing.plan
    row = plan.jobs[job]
    ready, cause = ready_time(links, plan.jobs["end"], job, max(shop.release[job], row.hold))
    machine = row.wish
    if machine == REJECTED or ready >= NEVER:
        return REJECTED, NEVER, costs.penalty[job] - costs.least[job]
    pool = shop.pool_of[machine]
    size = shop.duration[job, pool]
    slot = working_before(shop.clocks, pool, ready)
    if plan.picks_machines:  # The machine that is free first decides how soon the job can start.
        machine = _best_fit(shop, plan, machine, _BEFORE_ANY_SLOT)
    setup = setup_after(shop, pool, plan.last[machine], job)
    set_up = _free_at(plan, machine) + setup
    if set_up > slot:
        cause = plan.last[machine]
    slot = place_job(shop, links, listing.profile, job, pool, slot, set_up)
    if plan.picks_machines:  # It then takes the one that it leaves idle least.
        machine = _best_fit(shop, plan, machine, slot)
    end = end_time(shop.clocks, pool, slot + size)
    own_energy = job_energy(shop, costs, listing.energy, job, pool, end) + costs.setup_rate * setup
    row.start = locate(shop.clocks, pool, slot)[0]
    row.end_slot = slot + size
    row.previous = plan.last[machine]
    row.cause = cause
    plan.last[machine] = job
    return machine, end, own_energy


@inline
def _free_at(plan: Plan, machine: int) -> int:
    """Returns the working slot from which a machine is free of the jobs that are timed so far."""
    return 0 if plan.last[machine] == NOBODY else plan.jobs[plan.last[machine]].end_slot


@inline
def _best_fit(shop: ShopArrays, plan: Plan, machine: int, slot: int) -> int:
    """Returns the machine of the same pool that is free last among those free by `slot`, or else the first free."""
    for other in range(len(shop.pool_of)):
        if shop.pool_of[other] == shop.pool_of[machine]:
            free = _free_at(plan, other)
            best = _free_at(plan, machine)
            if best < free <= slot or best > max(slot, free):
                machine = other
    return machine


@inline
def _handover_cost(shop: ShopArrays, plan: Plan) -> float:
    """Returns the integral of each machine's rising price over its delay. It is negative for one that is early."""
    handover = plan.handover
    total = 0.0
    for machine in range(len(handover.slot)):
        price, rise = handover.price[machine], handover.rise[machine]
        if price:
            pool = shop.pool_of[machine]
            last = plan.last[machine]
            state = shop.first_family[pool] if last == NOBODY else shop.family[last]
            ready = _free_at(plan, machine) + shop.setup[shop.table[pool], state, handover.family[machine]]
            delay = max(ready - handover.slot[machine], -price / rise)  # Any earlier, the price would be below 0.
            total += delay * (price + 0.5 * delay * rise)
    return total


@inner
def _retime_pulling(listing: Listing, timer: Timer, most: float) -> float:
    """Does what `retime` does under further rules: it times the whole list, and takes over the rows that differ."""
    shop, costs, links, energy, plan = listing.shop, listing.costs, listing.links, listing.energy, listing.plan
    jobs, tally = plan.jobs, plan.tally
    price = energy.numbers.price
    for job in range(len(jobs)):
        timer.wish[job] = jobs[job].wish
        timer.hold[job] = jobs[job].hold
    gives_up = most < np.inf and not tally.broken and not energy.numbers.best_violation
    broken, placings = time_all(shop, costs, links, timer, plan.order, plan.chooses, _PATIENCE, gives_up)
    placing_work = _PULLING_WORK_TO_PLACE + _PULLING_WORK_PER_RESOURCE * len(links.amount)
    if not shop.clocks.always_up:
        placing_work += _PULLING_WORK_FOR_CALENDARS
    # `chooses` is larger the more there is to choose from.
    tally.work += _PULLING_WORK_TO_LOOK * len(jobs) + placings * placing_work * (1 + plan.chooses)
    if broken == GIVEN_UP:
        return np.inf

    added = price * (broken - tally.broken - shortfall(shop, energy, plan.earned))
    tally.broken = broken
    for job in range(len(jobs)):
        row = jobs[job]
        machine = timer.machine[job]
        previous = timer.previous[job]
        if machine == REJECTED:
            end = NEVER
            own_energy = costs.penalty[job] - costs.least[job]
        else:
            pool = shop.pool_of[machine]
            end = timer.moment[job, END_MOMENT]
            own_energy = job_energy(shop, costs, energy, job, pool, end)
            own_energy += costs.setup_rate * setup_after(shop, pool, previous, job)
        if machine != row.machine or end != row.end or previous != row.previous or own_energy != plan.energy[job]:
            touch(plan, job)
            added += own_energy - plan.energy[job] + price * assign(shop, plan, job, machine)
            row.start = timer.moment[job, START_MOMENT]
            row.end = end
            row.previous = previous
            plan.energy[job] = own_energy
    return added + price * shortfall(shop, energy, plan.earned)


@inner
def settle(listing: Listing, timer: Timer | None) -> None:
    """Sorts the list by start, so that neighbours in it are neighbours in time, and then times every job.

    The sort is by insertion, since the list is nearly in order. No job passes a rejected one.
    """
    plan = listing.plan
    order, jobs = plan.order, plan.jobs
    for unsorted in range(1, len(order)):
        job = order[unsorted]
        place = unsorted
        while place and jobs[job].machine != REJECTED:
            ahead = jobs[order[place - 1]]
            if ahead.machine == REJECTED or ahead.start <= jobs[job].start:
                break
            order[place] = order[place - 1]
            place -= 1
        order[place] = job
    begin_trial(plan)
    for place, job in enumerate(order):
        plan.position[job] = place
        plan.stale[job] = plan.tally.trial
    retime(listing, timer, 0, len(order), np.inf)


@inner
def judge(listing: Listing) -> tuple[float, float]:
    """Returns the violation and the true value of a plan that has been timed. The value includes the handover."""
    shop, costs, energy, plan = listing.shop, listing.costs, listing.energy, listing.plan
    jobs = plan.jobs
    violation = shortfall(shop, energy, plan.earned) + plan.tally.broken
    value = plan.tally.handover_cost
    for machine, pool in enumerate(shop.pool_of):
        violation += max(0, plan.load[machine] - shop.capacity[pool])
    for job in range(len(jobs)):
        row = jobs[job]
        if row.machine == REJECTED:
            value += costs.penalty[job]
        else:
            pool = shop.pool_of[row.machine]
            value += job_cost(costs, job, row.end) + costs.charge[job, pool]
            if costs.setup_rate:
                value += costs.setup_rate * setup_after(shop, pool, row.previous, job)
            violation += max(0, row.end - shop.deadline[job])
    for part in range(len(energy.threshold)):
        largest = 0.0
        for job in range(len(jobs)):
            if jobs[job].machine != REJECTED:
                largest = max(largest, costs.max_rate[part, job] * jobs[job].end - costs.max_offset[part, job])
        value += largest
    plan.tally.work += _WORK_TO_JUDGE * len(jobs)
    return violation, value
