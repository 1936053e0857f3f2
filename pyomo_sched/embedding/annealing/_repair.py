"""Mends the start of a run by simple rules, where it breaks rows that chance would take long to mend.

Meanwhile the price of violation is so high that a trial is kept only if it breaks less, or as much at no more cost.
"""

import numpy as np

from pyomo_sched._compile import inner, lean
from pyomo_sched._search.local.shop.job_list import begin_trial, save, touch
from pyomo_sched._search.local.shop.list_moves import move_saved
from pyomo_sched.instance._types import NEVER
from pyomo_sched.instance.shop._placing import REJECTED
from pyomo_sched.instance.shop._pulling import Timer

from ._idling import next_edge
from ._selections import change_selection, place_before
from ._trials import Search, conclude, settle_plan, violation_of

_AT_ANY_PRICE = 1e30  # Of violation.
_MOST_RELEASED = 2000  # The holds of so many jobs are tried one by one.
_MOST_EDGES_TRIED = 4  # By one job in `_put_off_last_jobs`.
_MOST_EDGES_PASSED = 60  # By one job in `_fill_in_order`.
_TRACE = 1e-9  # So little violation is put down to rounding.


@lean
def begin(search: Search, timer: Timer | None, in_order: bool) -> bool:
    """Times a plan that has every job held to its start, drops the holds that do not pay, and mends broken ties.

    If rows are still broken and there are edges to move jobs to, it tries `_fill_in_order` if `in_order`, and otherwise
    `_put_off_last_jobs`. Returns whether it came to that, since the other rule might then do better.
    """
    search.state.violation_price = _AT_ANY_PRICE
    settle_plan(search, timer)
    _release_holds(search, timer)
    _mend_ties(search, timer)
    has_edges = len(search.edges.common) > 0 or len(search.edges.own) > 0
    if not search.ledger.sums.violation or not has_edges:
        return False
    if in_order:
        _fill_in_order(search, timer)
    else:
        _put_off_last_jobs(search, timer)
    return True


@lean
def resume(search: Search, timer: Timer | None) -> None:
    """Makes the ledger that of this search's plan again, after another search has used it."""
    settle_plan(search, timer)


@inner
def _try_hold(search: Search, timer: Timer | None, job: int, hold: int, place: int) -> None:
    """Gives a job this hold and this place in the list, unless that makes the plan worse."""
    plan = search.listing.plan
    begin_trial(plan)
    touch(plan, job)
    plan.jobs[job].hold = hold
    first, stop = move_saved(search.listing.links, plan, job, place, False)
    conclude(search, timer, first, stop, 0.0)


@inner
def _release_holds(search: Search, timer: Timer | None) -> None:
    """Drops all holds at once. If that makes the plan worse, it drops one at a time those that it can."""
    plan = search.listing.plan
    begin_trial(plan)
    for job in range(len(plan.jobs)):
        touch(plan, job)
        plan.jobs[job].hold = 0
    if conclude(search, timer, 0, 0, 0.0) > 0:
        for place in range(min(len(plan.jobs), _MOST_RELEASED)):
            job = plan.order[place]
            if plan.jobs[job].hold and not plan.halt[0]:
                _try_hold(search, timer, job, 0, place)


@inner
def _mend_ties(search: Search, timer: Timer | None) -> None:
    """Tries once for each broken tie to make it hold, by changing which jobs are done."""
    plan = search.listing.plan
    for tie in range(len(search.switches.ties.lower)):
        if violation_of(search) and not plan.halt[0]:
            begin_trial(plan)
            first, stop = save(plan, 0, len(plan.order))
            if change_selection(search.listing, search.switches, search.ledger.values, search.rng_state, tie):
                conclude(search, timer, first, stop, 0.0)


@inner
def _put_off_last_jobs(search: Search, timer: Timer | None) -> None:
    """Moves each job, from the last back, to a later edge of its own if that helps. Others take its place."""
    plan, edges = search.listing.plan, search.edges
    for place in range(len(plan.jobs) - 1, -1, -1):
        job = plan.order[place]
        row = plan.jobs[job]
        for edge in edges.own[edges.first[job] : min(edges.first[job + 1], edges.first[job] + _MOST_EDGES_TRIED)]:
            if violation_of(search) and row.machine != REJECTED and row.start < edge and not plan.halt[0]:
                _try_hold(search, timer, job, edge, place_before(plan, job, edge))


@inner
def _retime_job(search: Search, timer: Timer | None, job: int, wish: int, hold: int) -> float:
    """Gives a job this machine and this hold, whatever that costs. Returns by how much the rows are then broken."""
    plan = search.listing.plan
    begin_trial(plan)
    touch(plan, job)
    plan.jobs[job].wish = wish
    plan.jobs[job].hold = hold
    conclude(search, timer, plan.position[job], plan.position[job], np.inf)
    return search.ledger.sums.violation


@inner
def _fill_in_order(search: Search, timer: Timer | None) -> None:
    """Takes all jobs off and puts them on again in order, each at the first edge at which it breaks no row further.

    So a row that limits what may start or run in some window fills up like a resource.
    """
    plan, wishes = search.listing.plan, search.wishes
    search.state.is_partial = True
    begin_trial(plan)
    for job in range(len(plan.jobs)):
        touch(plan, job)
        wishes[job] = plan.jobs[job].wish
        plan.jobs[job].wish = REJECTED
    conclude(search, timer, 0, 0, np.inf)

    for job in plan.order:
        if wishes[job] == REJECTED or plan.halt[0]:
            continue
        row = plan.jobs[job]
        allowed = search.ledger.sums.violation + _TRACE
        first_hold = row.hold
        violation = _retime_job(search, timer, job, wishes[job], first_hold)
        edge = 0
        for _ in range(_MOST_EDGES_PASSED):
            if violation > allowed and row.machine != REJECTED:
                edge = next_edge(search.edges, job, max(edge, row.start))
                if edge < NEVER:
                    violation = _retime_job(search, timer, job, wishes[job], edge)
        if violation > allowed and row.hold != first_hold:  # No edge would do.
            _retime_job(search, timer, job, wishes[job], first_hold)

    for job in range(len(plan.jobs)):  # Also those whose trial was given up.
        plan.jobs[job].wish = wishes[job]
    search.state.is_partial = False
    settle_plan(search, timer)
