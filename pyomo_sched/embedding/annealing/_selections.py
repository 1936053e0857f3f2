"""A move that changes which jobs are done, and takes along all that the user's rows tie to them.

A *switch* is an optional job, or a binary variable of the user's. A *tie* is a row that has nothing but switches, such
as "one of these lot sizes" or "an order is taken in every scenario or in none". One switch is thrown. Then, for as long
as a tie is broken, so is another of its switches that brings it nearer to holding. Each is thrown at most once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched._search.local.chance import RngState, random_below
from pyomo_sched._search.local.records import as_record
from pyomo_sched._search.local.shop.job_list import Listing, Plan, touch
from pyomo_sched._search.local.shop.list_moves import move_in_list, other_machine
from pyomo_sched.instance._quantities import Kind, Quantity
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._arrays import LinkArrays, ShopArrays
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED
from pyomo_sched.solvers._linear import Rows

from .._host import Host
from ._joined_shop import JoinedShop

ANY_TIE = -1
_NO_SWITCH = -1
_TOLERANCE = 1e-9  # Within this, a tie holds.
_SHARES = 64  # A job that enters is put at one of so many steps from its release to its last start on time.
_WORK_PER_ENTRY, _WORK_PER_PLACE = 6, 2  # Of a tie that is checked, and of the list where it is searched.
_NO_EXCHANGE_ONE_IN = 3  # Of two drawn switches that are set differently, so often only the first is thrown.
_STEPS_STAY_ONE_IN = 4  # So often, the earlier steps of jobs that leave are not taken out with them.
_OWN_PLACES_ONE_IN = 4  # So often, jobs that enter do not take the places of those that leave.


@dataclass
class _Move:
    number: int = 0
    throws: int = 0  # How many switches it has thrown.


@by_reference
class Switches(NamedTuple):
    """The host's switches and ties. Every job has the number of a switch, and the user's binaries follow."""

    ties: Rows  # Their columns are switches.
    first_tie: Ints  # Switch s is in the ties tie[first_tie[s]:first_tie[s + 1]].
    tie: Ints
    free: Ints  # The switches with which a move may begin.
    variable: Ints  # Per binary of the user's: its number in the host.
    block: Ints  # Per job.
    last_start: Ints  # Per job: the last at which it is on time.
    move: _Move  # The current one.
    thrown: Ints  # It begins with the switches that this move has thrown, in that order.
    stamp: Ints  # Per switch: the last move that threw it.


def switches_of(host: Host, shop: JoinedShop) -> Switches:
    """Finds the switches among the host's variables, and the ties among its rows."""
    rows, instance = host.rows, shop.instance
    binaries = np.flatnonzero(host.integer & (host.lower == 0) & (host.upper == 1))
    count = host.jobs + len(binaries)
    switch = np.full(len(host.cost), _NO_SWITCH)  # Per variable.
    switch[binaries] = host.jobs + np.arange(len(binaries))
    for k, (_, quantity) in enumerate(host.quantities):
        if says_if_done(quantity):
            switch[k] = host.jobs_of(k)[0]

    other_entries = np.bincount(host.row_of, switch[rows.column] == _NO_SWITCH, len(rows.lower))
    ties = rows.take(np.flatnonzero(other_entries == 0))
    ties = ties._replace(column=switch[ties.column].astype(np.int32))
    by_switch = np.argsort(ties.column, kind="stable")
    tied_binaries = np.unique(ties.column[ties.column >= host.jobs])
    return Switches(
        ties=ties,
        first_tie=np.searchsorted(ties.column[by_switch], np.arange(count + 1)),
        tie=np.repeat(np.arange(len(ties.lower)), np.diff(ties.first))[by_switch],
        free=np.r_[np.flatnonzero(instance.optional & instance.possible), tied_binaries].astype(np.int64),
        variable=binaries,
        block=host.block_of,
        last_start=_last_starts(host, shop),
        move=as_record(_Move()),
        thrown=np.zeros(count, np.int64),
        stamp=np.zeros(count, np.int64),
    )


def says_if_done(quantity: Quantity) -> bool:
    """Returns whether a quantity is 1 if its job is done, on whatever machine and in whatever mode, and else 0."""
    return quantity.kind is Kind.RUNS and quantity.pools is None and quantity.mode is None


def _last_starts(host: Host, shop: JoinedShop) -> Ints:
    """Returns each job's last start that is on time.

    A job without a due date is taken to be due when the machines could have done all the work.
    """
    instance = shop.instance
    dues = [job.due for part in host.parts for job in part.costs.instance.problem.jobs]
    size = np.where(instance.possible, instance.shortest, 0)
    all_done = instance.release.max() + size.sum() / instance.machines
    due = np.nan_to_num(np.array(dues, float) / float(shop.tick), nan=all_done)
    return np.maximum(instance.release, np.minimum(due, instance.deadline) - size).astype(np.int64)


@inline
def _is_thrown(switches: Switches, switch: int) -> bool:
    return switches.stamp[switch] == switches.move.number


@inline
def _is_on(switches: Switches, plan: Plan, values: Floats, switch: int) -> bool:
    """Returns whether a job is done or a binary is 1, with the throws of this move."""
    jobs = len(plan.jobs)
    was_on = plan.jobs[switch].wish != REJECTED if switch < jobs else values[switches.variable[switch - jobs]] > 0.5
    return was_on != _is_thrown(switches, switch)


@inline
def _can_throw(shop: ShopArrays, switches: Switches, switch: int) -> bool:
    is_free = switch >= len(shop.optional) or shop.optional[switch]
    return is_free and not _is_thrown(switches, switch)


@inline
def _throw(switches: Switches, switch: int) -> None:
    move = switches.move
    switches.stamp[switch] = move.number
    switches.thrown[move.throws] = switch
    move.throws += 1


@inner
def _mend(shop: ShopArrays, switches: Switches, plan: Plan, values: Floats, rng_state: RngState, tie: int) -> None:
    """Throws random switches of a tie that bring it nearer to holding, until it holds or none is left."""
    ties = switches.ties
    while True:
        level = 0.0
        for k in range(ties.first[tie], ties.first[tie + 1]):
            level += ties.coefficient[k] * _is_on(switches, plan, values, ties.column[k])
        plan.tally.work += _WORK_PER_ENTRY * (ties.first[tie + 1] - ties.first[tie])
        if ties.lower[tie] - _TOLERANCE <= level <= ties.upper[tie] + _TOLERANCE:
            return
        chosen = _NO_SWITCH
        seen = 0
        for k in range(ties.first[tie], ties.first[tie + 1]):
            switch = ties.column[k]
            would_raise = (ties.coefficient[k] > 0) != _is_on(switches, plan, values, switch)
            if would_raise == (level < ties.lower[tie]) and _can_throw(shop, switches, switch):
                seen += 1
                if not random_below(rng_state, seen):  # That makes each of those seen equally likely.
                    chosen = switch
        if chosen == _NO_SWITCH:
            return
        _throw(switches, chosen)


@inner
def _spread(
    shop: ShopArrays, links: LinkArrays, switches: Switches, plan: Plan, values: Floats, rng_state: RngState
) -> None:
    """Throws all that follows from the throws so far, by ties and by precedences.

    A job's earlier steps enter with it, and mostly leave with it. Its later steps always leave with it.
    """
    takes_steps_out = random_below(rng_state, _STEPS_STAY_ONE_IN) > 0
    handled = 0
    while handled < switches.move.throws:
        switch = switches.thrown[handled]
        handled += 1
        for tie in switches.tie[switches.first_tie[switch] : switches.first_tie[switch + 1]]:
            _mend(shop, switches, plan, values, rng_state, tie)
        if switch >= len(plan.jobs):
            continue
        enters = _is_on(switches, plan, values, switch)
        if enters or takes_steps_out:
            for arc in range(links.into[switch], links.into[switch + 1]):
                step = links.before[arc, 0]
                if _can_throw(shop, switches, step) and _is_on(switches, plan, values, step) != enters:
                    _throw(switches, step)
        if not enters:
            for arc in range(links.out_of[switch], links.out_of[switch + 1]):
                step = links.after[arc]
                if _can_throw(shop, switches, step) and _is_on(switches, plan, values, step):
                    _throw(switches, step)


@inner
def place_before(plan: Plan, job: int, time: int) -> int:
    """Returns where in the list to move a job, to stand just before the first other that starts at `time` or later."""
    for place, other in enumerate(plan.order):
        if other != job and plan.jobs[other].machine != REJECTED and plan.jobs[other].start >= time:
            plan.tally.work += _WORK_PER_PLACE * place
            return place - 1 if place > plan.position[job] else place
    return len(plan.order) - 1


@inline
def _leaver_for(switches: Switches, plan: Plan, rng_state: RngState, job: int) -> int:
    """Draws a job that this move takes out, from the same block as this job if there is one; or returns NOBODY."""
    chosen = NOBODY
    seen = 0
    has_seen_same_block = False
    for other in switches.thrown[: switches.move.throws]:
        if other < len(plan.jobs) and plan.jobs[other].machine != REJECTED:
            is_same_block = switches.block[other] == switches.block[job]
            if is_same_block and not has_seen_same_block:
                has_seen_same_block = True
                seen = 0
            if is_same_block == has_seen_same_block:
                seen += 1
                if not random_below(rng_state, seen):
                    chosen = other
    return chosen


@inner
def change_selection(listing: Listing, switches: Switches, values: Floats, rng_state: RngState, tie: int) -> bool:
    """Throws switches to mend a tie, or with `ANY_TIE` throws one or two at random, and then all that follows.

    `values` are those of the host's variables. The move may reorder any part of the list, so the caller must have saved
    all of it. Returns whether any switch was thrown.
    """
    shop, plan = listing.shop, listing.plan
    switches.move.number += 1
    switches.move.throws = 0
    if tie != ANY_TIE:
        _mend(shop, switches, plan, values, rng_state, tie)
    else:
        first = switches.free[random_below(rng_state, len(switches.free))]
        second = switches.free[random_below(rng_state, len(switches.free))]
        is_exchange = _is_on(switches, plan, values, first) != _is_on(switches, plan, values, second)
        _throw(switches, first)
        if is_exchange and random_below(rng_state, _NO_EXCHANGE_ONE_IN):
            _throw(switches, second)
    _spread(shop, listing.links, switches, plan, values, rng_state)
    _carry_out(listing, switches, rng_state)
    return switches.move.throws > 0


@inline
def _carry_out(listing: Listing, switches: Switches, rng_state: RngState) -> None:
    """Rejects the thrown jobs that were done, and gives the others machines and places in the list."""
    shop, plan = listing.shop, listing.plan
    takes_places = random_below(rng_state, _OWN_PLACES_ONE_IN) > 0
    # The larger of two draws, so that jobs tend to enter late.
    share = max(random_below(rng_state, _SHARES + 1), random_below(rng_state, _SHARES + 1)) / _SHARES
    for k in range(switches.move.throws - 1, -1, -1):  # Earlier steps were thrown later.
        job = switches.thrown[k]
        if job >= len(plan.jobs):  # The ledger sets the user's binaries.
            continue
        touch(plan, job)
        row = plan.jobs[job]
        if row.wish != REJECTED:
            row.wish = REJECTED
            continue
        machine = other_machine(shop, rng_state, job, REJECTED)
        leaver = _leaver_for(switches, plan, rng_state, job) if takes_places else NOBODY
        if leaver == NOBODY:
            time = shop.release[job] + int(share * (switches.last_start[job] - shop.release[job]))
            place = place_before(plan, job, time)
        else:
            place = plan.position[leaver]
            if shop.duration[job, shop.pool_of[plan.jobs[leaver].machine]]:
                machine = plan.jobs[leaver].machine
        row.wish = machine
        row.hold = 0
        move_in_list(listing.links, plan, job, place, False)
