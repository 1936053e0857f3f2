"""What a run of the host's annealing works on, and how a changed plan is timed, priced and kept or undone.

A plan's *violation* is how far it breaks the user's rows, plus its *lateness*: the slots by which it breaks the joined
shop's deadlines and further rules. The energy is the host's objective plus a price for that violation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched._search.local.chance import RngState
from pyomo_sched._search.local.records import RecordTable
from pyomo_sched._search.local.shop.energy import note_if_best
from pyomo_sched._search.local.shop.job_list import Listing, copy_rows, first_change, undo
from pyomo_sched._search.local.shop.list_timing import judge, retime, settle
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.shop._pulling import Timer

from ._idling import Edges, drop_idle_holds
from ._ledger import Ledger, drop, keep, recount, value_of, weigh_trial
from ._selections import Switches

_NEGLIGIBLE = 1e-12  # Of the objective. A plan that gains less is no new best.


@dataclass
class RunState:
    lateness: float = 0.0  # Of the plan that stands.
    violation_price: float = 0.0
    least_violation_price: float = 0.0
    selecting_work: float = 0.0  # That has gone into moves which change the jobs that are done.
    made: int = 0  # The moves that have changed the plan since it was last settled.
    tried: int = 0  # The moves that have been tried in this epoch.
    is_partial: bool = False  # A repair has taken jobs off, so the plan must not be kept as the best.


@by_reference
class Search(NamedTuple):
    """All that a run works on."""

    listing: Listing  # Its costs are 0 and its price is 1, so that timing a plan gives the lateness alone.
    ledger: Ledger
    switches: Switches
    edges: Edges
    picks: Ints  # The jobs to draw from.
    may_idle: bool  # Holding a job back may pay.
    typical: float  # A job's duration. So much lateness counts as a row that one job breaks.
    rng_state: RngState
    state: RunState
    wishes: Ints  # Room for one per job.
    best: RecordTable  # The rows of the best plan so far. Its violation and value are in `listing.energy`.


@inline
def violation_of(search: Search) -> float:
    """Returns the violation of the plan that stands."""
    return search.ledger.sums.violation + search.state.lateness / search.typical


@inner
def review(search: Search) -> None:
    """Keeps the plan if it is the best so far."""
    if search.state.is_partial:
        return
    energy = search.listing.energy
    value = value_of(search.ledger.sums)
    if note_if_best(energy, violation_of(search), value + _NEGLIGIBLE * abs(value)):
        energy.numbers.best_value = value
        copy_rows(search.listing.plan, search.best)


@inner
def settle_plan(search: Search, timer: Timer | None) -> None:
    """Sorts the list by start, and then times and prices the plan from nothing."""
    listing = search.listing
    settle(listing, timer)
    if listing.plan.halt[0]:  # The list may be timed only in part.
        return
    lateness, _ = judge(listing)
    search.state.lateness = lateness
    search.state.made = 0
    recount(listing.shop, search.ledger, listing.plan)
    review(search)
    drop_idle_holds(listing.plan)


@inner
def conclude(search: Search, timer: Timer | None, first: int, stop: int, room: float) -> float:
    """Times the current trial, keeps it if it adds at most `room` to the energy, and otherwise undoes it.

    The trial has saved the stretch first:stop of the list. Returns what it adds, which is infinite if it was given up.
    """
    listing, ledger, state = search.listing, search.ledger, search.state
    shop, plan = listing.shop, listing.plan
    # Timing sees no cost but lateness. So it may give up only where the plan had none, and now has more than could pay.
    most_lateness = np.inf
    if not state.lateness and room != np.inf:
        most_lateness = max(0.0, room) / state.violation_price * search.typical
    added_lateness = retime(listing, timer, first_change(plan, first), stop, most_lateness)
    added = added_lateness
    if added_lateness < np.inf:
        has_moved = weigh_trial(shop, ledger, plan)
        added_violation = ledger.trial_sums.violation - ledger.sums.violation + added_lateness / search.typical
        added = value_of(ledger.trial_sums) - value_of(ledger.sums) + state.violation_price * added_violation
        if added <= room:
            keep(shop, ledger, plan)
            state.lateness += added_lateness
            if has_moved:
                state.made += 1
            review(search)
            return added
        drop(ledger)
    undo(shop, plan, first, stop)
    return added
