"""Mends the start of a run by simple rules, where it breaks rows that chance would take long to mend."""

import numpy as np

from pyomo_sched._compile import inner, lean
from pyomo_sched._search.local.shop.job_list import (
    HOLD,
    MACHINE,
    START,
    WISH,
    begin_trial,
    touch,
)
from pyomo_sched._search.local.shop.list_annealing import (
    move_saved,
    save,
)
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._placing import REJECTED
from pyomo_sched.instance.shop._pulling import Timer

from ._idling import next_edge
from ._ledger import VIOLATION
from ._selections import change_selection, place_before
from ._trials import IS_PARTIAL, VIOLATION_PRICE, Search, conclude, settle_plan, violation_of

_AT_ANY_PRICE = 1e30  # Of violation.
_MOST_RELEASED = 2000  # Jobs whose holds are tried one by one.
_MOST_EDGES_TRIED, _MOST_EDGES_PASSED = 4, 60  # By one job, in the two rules that mend a start.
_TRACE = 1e-9  # Of violation.


@inner
def _try_hold(search: Search, timer: Timer | None, job: int, hold: int, place: int) -> None:
    plan = search.plan
    begin_trial(plan)
    touch(plan, job)
    plan.jobs[job, HOLD] = hold
    first, stop = move_saved(search.links, plan, search.scratch, job, place, False)
    conclude(search, timer, first, stop, 0.0)


@inner
def _release_holds(search: Search, timer: Timer | None) -> None:
    plan, jobs = search.plan, search.plan.jobs
    begin_trial(plan)
    for job in range(len(jobs)):
        touch(plan, job)
        jobs[job, HOLD] = 0
    if conclude(search, timer, 0, 0, 0.0) > 0:
        for place in range(min(len(jobs), _MOST_RELEASED)):
            if jobs[plan.order[place], HOLD] and not plan.halt[0]:
                _try_hold(search, timer, plan.order[place], 0, place)


@inner
def _mend_ties(search: Search, timer: Timer | None) -> None:
    plan, switches = search.plan, search.switches
    for tie in range(len(switches.ties.lower)):
        if violation_of(search) and not plan.halt[0]:
            begin_trial(plan)
            first, stop = save(plan, search.scratch, 0, len(plan.order))
            values = search.ledger.values
            if change_selection(
                search.shop, search.links, switches, plan, search.scratch, values, search.rng_state, tie
            ):
                conclude(search, timer, first, stop, 0.0)


@inner
def _put_off_last_jobs(search: Search, timer: Timer | None) -> None:
    """From the last job back, each moves to one of its own edges if that helps. Others take its place."""
    plan, jobs, edges = search.plan, search.plan.jobs, search.edges
    for place in range(len(jobs) - 1, -1, -1):
        job = plan.order[place]
        for edge in edges.own[edges.first[job] : min(edges.first[job + 1], edges.first[job] + _MOST_EDGES_TRIED)]:
            if violation_of(search) and jobs[job, MACHINE] != REJECTED and jobs[job, START] < edge and not plan.halt[0]:
                _try_hold(search, timer, job, edge, place_before(plan, job, edge))


@inner
def _retime_job(search: Search, timer: Timer | None, job: int, wish: int, hold: int) -> float:
    """Whatever that costs. Returns by how much the rows are broken."""
    plan = search.plan
    begin_trial(plan)
    touch(plan, job)
    plan.jobs[job, WISH], plan.jobs[job, HOLD] = wish, hold
    conclude(search, timer, plan.position[job], plan.position[job], np.inf)
    return search.ledger.sums[0, VIOLATION]


@inner
def _fill_in_order(search: Search, timer: Timer | None, wishes: Ints) -> None:
    """All jobs are taken off and put on again in order, each at the first edge at which it breaks no row further.

    So a row that limits what may start or run in some window fills up like a resource.
    """
    plan, jobs = search.plan, search.plan.jobs
    search.numbers[IS_PARTIAL] = True
    begin_trial(plan)
    for job in range(len(jobs)):
        touch(plan, job)
        wishes[job], jobs[job, WISH] = jobs[job, WISH], REJECTED
    conclude(search, timer, 0, 0, np.inf)
    for job in plan.order:
        if wishes[job] == REJECTED or plan.halt[0]:
            continue
        allowed, first_hold = search.ledger.sums[0, VIOLATION] + _TRACE, jobs[job, HOLD]
        violation, edge = _retime_job(search, timer, job, wishes[job], first_hold), 0
        for _ in range(_MOST_EDGES_PASSED):
            if violation > allowed and jobs[job, MACHINE] != REJECTED:
                edge = next_edge(search.edges, job, max(edge, jobs[job, START]))
                if edge < NEVER:
                    violation = _retime_job(search, timer, job, wishes[job], edge)
        if violation > allowed and jobs[job, HOLD] != first_hold:
            _retime_job(search, timer, job, wishes[job], first_hold)
    for job in range(len(jobs)):  # Also those whose trial was given up.
        jobs[job, WISH] = wishes[job]
    search.numbers[IS_PARTIAL] = False
    settle_plan(search, timer)


@lean
def begin(search: Search, timer: Timer | None, in_order: bool) -> bool:
    """The plan comes with every job held to its start, and keeps the holds that pay.

    Chance would take long to mend the rows that it breaks, so one of two rules tries. True if one had to.
    """
    search.numbers[VIOLATION_PRICE] = _AT_ANY_PRICE
    settle_plan(search, timer)
    _release_holds(search, timer)
    _mend_ties(search, timer)
    if not search.ledger.sums[0, VIOLATION] or not len(search.edges.common) + len(search.edges.own):
        return False
    if in_order:
        _fill_in_order(search, timer, search.wishes)
    else:
        _put_off_last_jobs(search, timer)
    return True


@lean
def resume(search: Search, timer: Timer | None) -> None:
    """After another search has used the ledger."""
    settle_plan(search, timer)
