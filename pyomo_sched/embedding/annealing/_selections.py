"""A move that changes which jobs are done, and takes along all that the user's rows tie to them.

A *switch* is an optional job, or a binary variable of the user's. A *tie* is a row that has nothing but switches, such
as "one of these lot sizes" or "an order is taken in every scenario or in none". One switch is thrown. Then, for as long
as a tie is broken, so is another of its switches that brings it nearer to holding. Each is thrown at most once.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched._search.local.chance import RngState, random_below
from pyomo_sched._search.local.shop.job_list import HOLD, MACHINE, START, WISH, WORK, Plan, touch
from pyomo_sched._search.local.shop.list_annealing import move_in_list, other_machine
from pyomo_sched.instance._quantities import Kind
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._arrays import LinkArrays, ShopArrays
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED
from pyomo_sched.solvers._linear import Rows

from .._host import Host
from ._joined_shop import JoinedShop

ANY_TIE = -1
_HELD = 1e-9
_SHARES = 64  # A job that enters is put at one of so many steps from its release to its due date.
_THROWN, _STAMP = range(2)  # `Switches.counters`.


@by_reference
class Switches(NamedTuple):
    """The host's jobs are the first switches, and the user's binaries follow."""

    ties: Rows  # Their columns are switches.
    first_tie: Ints  # Switch s is in the ties tie[first_tie[s]:first_tie[s + 1]].
    tie: Ints
    free: Ints  # Those that can be thrown.
    variable: Ints  # Per switch of the user's: its number in the host.
    block: Ints  # Per job.
    last_start: Ints  # Per job: the last at which it is on time.
    thrown: Ints  # In this move.
    stamp: Ints  # Per switch: the last move that threw it.
    counters: Ints


def switches_of(host: Host, shop: JoinedShop) -> Switches:
    rows, instance = host.rows, shop.instance
    binaries = np.flatnonzero(host.integer & (host.lower == 0) & (host.upper == 1))
    switch = np.full(len(host.cost), NOBODY)
    switch[binaries] = host.jobs + np.arange(len(binaries))
    for k, (_, quantity) in enumerate(host.quantities):
        if quantity.kind is Kind.RUNS and quantity.pools is None and quantity.mode is None:
            switch[k] = host.jobs_of(k)[0]
    ties = rows.take(np.flatnonzero(np.bincount(host.row_of, switch[rows.column] == NOBODY, len(rows.lower)) == 0))
    ties = ties._replace(column=switch[ties.column].astype(np.int32))
    count, order = host.jobs + len(binaries), np.argsort(ties.column, kind="stable")
    tied_binaries = np.unique(ties.column[ties.column >= host.jobs])
    return Switches(
        ties=ties,
        first_tie=np.searchsorted(ties.column[order], np.arange(count + 1)),
        tie=np.repeat(np.arange(len(ties.lower)), np.diff(ties.first))[order],
        free=np.r_[np.flatnonzero(instance.optional & instance.possible), tied_binaries].astype(np.int64),
        variable=binaries,
        block=host.block_of,
        last_start=_last_starts(host, shop),
        thrown=np.zeros(count, np.int64),
        stamp=np.zeros(count, np.int64),
        counters=np.zeros(_STAMP + 1, np.int64),
    )


def _last_starts(host: Host, shop: JoinedShop) -> Ints:
    """A job without a due date gets the time by which the machines could have done all the work."""
    instance = shop.instance
    dues = [job.due for part in host.parts for job in part.costs.instance.problem.jobs]
    due = np.array(dues, float) / float(shop.tick)
    size = np.where(instance.possible, instance.shortest, 0)
    last = np.minimum(
        np.nan_to_num(due, nan=instance.release.max() + size.sum() / instance.machines), instance.deadline
    )
    return np.maximum(instance.release, last - size).astype(np.int64)


@inline
def _is_on(switches: Switches, plan: Plan, values: Floats, switch: int) -> bool:
    """With the throws of this move."""
    jobs = len(plan.jobs)
    was_on = plan.jobs[switch, WISH] != REJECTED if switch < jobs else values[switches.variable[switch - jobs]] > 0.5
    return was_on != (switches.stamp[switch] == switches.counters[_STAMP])


@inline
def _can_throw(shop: ShopArrays, switches: Switches, switch: int) -> bool:
    is_free = switch >= len(shop.optional) or shop.optional[switch]
    return is_free and switches.stamp[switch] != switches.counters[_STAMP]


@inline
def _throw(switches: Switches, switch: int) -> None:
    switches.stamp[switch] = switches.counters[_STAMP]
    switches.thrown[switches.counters[_THROWN]] = switch
    switches.counters[_THROWN] += 1


@inner
def _mend(shop: ShopArrays, switches: Switches, plan: Plan, values: Floats, rng_state: RngState, tie: int) -> None:
    ties = switches.ties
    while True:
        level = 0.0
        for k in range(ties.first[tie], ties.first[tie + 1]):
            level += ties.coefficient[k] * _is_on(switches, plan, values, ties.column[k])
        plan.counters[WORK] += 6 * (ties.first[tie + 1] - ties.first[tie])
        if ties.lower[tie] - _HELD <= level <= ties.upper[tie] + _HELD:
            return
        chosen, seen = NOBODY, 0
        for k in range(ties.first[tie], ties.first[tie + 1]):
            switch = ties.column[k]
            would_raise = (ties.coefficient[k] > 0) != _is_on(switches, plan, values, switch)
            if would_raise == (level < ties.lower[tie]) and _can_throw(shop, switches, switch):
                seen += 1
                chosen = chosen if random_below(rng_state, seen) else switch
        if chosen == NOBODY:
            return
        _throw(switches, chosen)


@inner
def _spread(
    shop: ShopArrays, links: LinkArrays, switches: Switches, plan: Plan, values: Floats, rng_state: RngState
) -> None:
    """Throws all that follows from the throws so far. A job's earlier steps enter with it, and mostly leave with it."""
    handled, takes_steps_out = 0, random_below(rng_state, 4) > 0
    while handled < switches.counters[_THROWN]:
        switch, handled = switches.thrown[handled], handled + 1
        for tie in switches.tie[switches.first_tie[switch] : switches.first_tie[switch + 1]]:
            _mend(shop, switches, plan, values, rng_state, tie)
        if switch >= len(plan.jobs):
            continue
        enters = _is_on(switches, plan, values, switch)
        for arc in range(links.into[switch], links.into[switch + 1] if enters or takes_steps_out else 0):
            step = links.before[arc, 0]
            if _can_throw(shop, switches, step) and _is_on(switches, plan, values, step) != enters:
                _throw(switches, step)
        for arc in range(links.out_of[switch], 0 if enters else links.out_of[switch + 1]):
            step = links.after[arc]
            if _can_throw(shop, switches, step) and _is_on(switches, plan, values, step):
                _throw(switches, step)


@inner
def place_before(plan: Plan, job: int, time: int) -> int:
    """Where to move the job in the list, to stand just before the first other that starts then or later."""
    for place, other in enumerate(plan.order):
        if other != job and plan.jobs[other, MACHINE] != REJECTED and plan.jobs[other, START] >= time:
            plan.counters[WORK] += 2 * place
            return place - (place > plan.position[job])
    return len(plan.order) - 1


@inline
def _leaver_for(switches: Switches, plan: Plan, rng_state: RngState, job: int) -> int:
    """A job that this move takes out, of the same block if there is one."""
    chosen, seen, is_near = NOBODY, 0, False
    for other in switches.thrown[: switches.counters[_THROWN]]:
        if other < len(plan.jobs) and plan.jobs[other, MACHINE] != REJECTED:
            is_same_block = switches.block[other] == switches.block[job]
            if is_same_block and not is_near:
                seen, is_near = 0, True
            if is_same_block == is_near:
                seen += 1
                chosen = chosen if random_below(rng_state, seen) else other
    return chosen


@inner
def change_selection(
    shop: ShopArrays,
    links: LinkArrays,
    switches: Switches,
    plan: Plan,
    scratch: Ints,
    values: Floats,
    rng_state: RngState,
    tie: int,
) -> bool:
    """From the tie, or with ANY_TIE from a switch or two. False if it changes nothing, and else any part of the list.

    `values` are those of the host's variables.
    """
    switches.counters[_THROWN] = 0
    switches.counters[_STAMP] += 1
    if tie != ANY_TIE:
        _mend(shop, switches, plan, values, rng_state, tie)
    else:
        first = switches.free[random_below(rng_state, len(switches.free))]
        second = switches.free[random_below(rng_state, len(switches.free))]
        is_exchange = _is_on(switches, plan, values, first) != _is_on(switches, plan, values, second)
        _throw(switches, first)
        if is_exchange and random_below(rng_state, 3):
            _throw(switches, second)
    _spread(shop, links, switches, plan, values, rng_state)
    takes_places = random_below(rng_state, 4) > 0
    share = max(random_below(rng_state, _SHARES + 1), random_below(rng_state, _SHARES + 1)) / _SHARES
    for k in range(switches.counters[_THROWN] - 1, -1, -1):  # Earlier steps were thrown later.
        job = switches.thrown[k]
        if job >= len(plan.jobs):
            continue
        touch(plan, job)
        if plan.jobs[job, WISH] != REJECTED:
            plan.jobs[job, WISH] = REJECTED
            continue
        machine, leaver = other_machine(shop, rng_state, job, REJECTED), NOBODY
        if takes_places:
            leaver = _leaver_for(switches, plan, rng_state, job)
        if leaver == NOBODY:
            place = place_before(
                plan, job, shop.release[job] + int(share * (switches.last_start[job] - shop.release[job]))
            )
        else:
            place = plan.position[leaver]
            if shop.duration[job, shop.pool_of[plan.jobs[leaver, MACHINE]]]:
                machine = plan.jobs[leaver, MACHINE]
        plan.jobs[job, WISH], plan.jobs[job, HOLD] = machine, 0
        move_in_list(links, plan, scratch, job, place, False)
    return switches.counters[_THROWN] > 0
