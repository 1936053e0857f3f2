"""What a run of the host's annealing works on, and how a changed plan is timed, priced and kept or undone."""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched._search.local.chance import RngState
from pyomo_sched._search.local.shop.energy import BEST_VALUE, Energy, is_best
from pyomo_sched._search.local.shop.job_list import (
    END,
    MACHINE,
    START,
    Plan,
    judge,
    retime,
    undo,
)
from pyomo_sched._search.local.shop.list_annealing import (
    first_change,
    restore,
    settle,
)
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._arrays import CostArrays, LinkArrays, ShopArrays
from pyomo_sched.instance.shop._placing import Profile
from pyomo_sched.instance.shop._pulling import Timer

from ._idling import Edges, drop_idle_holds
from ._ledger import OF_OWN, OF_QUANTITIES, VIOLATION, Ledger, drop, keep, recount, weigh_trial
from ._selections import Switches

_NEGLIGIBLE = 1e-12  # Of the objective.
# `Search.numbers`.
LATENESS, VIOLATION_PRICE, LEAST_VIOLATION_PRICE, SELECTING, MADE, IS_PARTIAL, TRIED = range(7)


@by_reference
class Search(NamedTuple):
    """All that a run works on."""

    shop: ShopArrays
    costs: CostArrays  # They are 0, so that timing a plan gives its lateness alone.
    links: LinkArrays
    profile: Profile
    energy: Energy
    plan: Plan
    scratch: Ints
    ledger: Ledger
    switches: Switches
    edges: Edges
    picks: Ints  # The jobs to draw from.
    may_idle: bool
    typical: float  # A job's duration. So much lateness counts as a row that one job breaks.
    rng_state: RngState
    numbers: Floats
    wishes: Ints  # Room for one per job.
    best: Ints  # Rows as in `Plan.jobs`.


@inline
def _value(search: Search, row: int) -> float:
    """Row 0 is the plan that stands, and row 1 the trial."""
    return search.ledger.sums[row, OF_QUANTITIES] + search.ledger.sums[row, OF_OWN]


@inline
def violation_of(search: Search) -> float:
    return search.ledger.sums[0, VIOLATION] + search.numbers[LATENESS] / search.typical


@inner
def review(search: Search) -> None:
    """Keeps the plan if it is the best so far."""
    value = _value(search, 0)
    if not search.numbers[IS_PARTIAL] and is_best(
        search.energy, violation_of(search), value + _NEGLIGIBLE * abs(value)
    ):
        search.energy.numbers[BEST_VALUE] = value
        for job in range(len(search.best)):
            for column in (MACHINE, START, END):
                search.best[job, column] = search.plan.jobs[job, column]


@inner
def settle_plan(search: Search, timer: Timer | None) -> None:
    shop, costs, plan = search.shop, search.costs, search.plan
    settle(shop, costs, search.links, search.profile, search.energy, plan, timer)
    if not plan.halt[0]:  # Otherwise the list may be timed only in part.
        search.numbers[LATENESS], search.numbers[MADE] = judge(shop, costs, search.energy, plan)[0], 0
        recount(shop, search.ledger, plan)
        review(search)
        drop_idle_holds(plan)


@inner
def conclude(search: Search, timer: Timer | None, first: int, stop: int, room: float) -> float:
    """Times a trial that has changed first:stop, and keeps it if it adds at most `room`. Returns what it would add."""
    shop, plan, ledger = search.shop, search.plan, search.ledger
    since = first_change(plan, first)
    # With no cost but lateness to go by, `retime` gives up on a trial that has broken a deadline or a link for good.
    most = (
        np.inf
        if search.numbers[LATENESS] or room == np.inf
        else max(0.0, room) / search.numbers[VIOLATION_PRICE] * search.typical
    )
    later = retime(shop, search.costs, search.links, search.profile, search.energy, plan, timer, since, stop, most)
    added = later
    if later < np.inf:
        has_moved = weigh_trial(shop, ledger, plan)
        violation = ledger.sums[1, VIOLATION] - ledger.sums[0, VIOLATION] + later / search.typical
        added = _value(search, 1) - _value(search, 0) + search.numbers[VIOLATION_PRICE] * violation
        if added <= room:
            keep(shop, ledger, plan)
            search.numbers[LATENESS] += later
            search.numbers[MADE] += has_moved
            review(search)
            return added
        drop(ledger)
    undo(shop, plan)
    restore(plan, search.scratch, first, stop)
    return added
