"""The moves of the host's annealing, and the loops that try them."""

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched._search.local.chance import hop, random_below
from pyomo_sched._search.local.cooling import Cooling, allowance, cool, cooling_from, note_move
from pyomo_sched._search.local.shop.job_list import (
    HOLD,
    MACHINE,
    WISH,
    WORK,
    begin_trial,
    touch,
)
from pyomo_sched._search.local.shop.list_annealing import (
    move_in_list,
    move_saved,
    propose,
    save,
)
from pyomo_sched.instance._types import Floats
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED
from pyomo_sched.instance.shop._pulling import Timer

from ._idling import new_hold, next_on_machine, pass_on_holds
from ._selections import ANY_TIE, change_selection, place_before
from ._trials import (
    LEAST_VIOLATION_PRICE,
    MADE,
    SELECTING,
    TRIED,
    VIOLATION_PRICE,
    Search,
    conclude,
    settle_plan,
    violation_of,
)

_PRICINGS, _MOST_BATCH = 300, 200  # The price of violation changes so often in a stage, or after so many moves.
_DEARER, _CHEAPER = 1.05, 0.97  # Its factors.
_LEAST_SORT_EVERY = 50  # Moves that are made. Neighbours in a list that is sorted by start are neighbours in time.
_HOLDS = 5  # One move in so many changes a hold, where idling can pay.
_EXCHANGES = 3  # One in so many of the others exchanges two jobs.
_SELECTION_WORK = 0.35  # The share of the work for moves that change which jobs are done.
_MOVE_WORK = 100
_PICKS_OF_A_JOB = 8  # To find one that is done.
_FREE = 1e-300  # A price of violation.


@inner
def _exchange(search: Search, job: int) -> tuple[int, int]:
    """With another job: their places in the list, their holds, and their machines if each can run on the other's."""
    shop, plan, jobs, here = search.shop, search.plan, search.plan.jobs, search.plan.position[job]
    there = max(0, min(len(jobs) - 1, here + hop(search.rng_state, len(jobs))))
    first, stop = save(plan, search.scratch, min(here, there), max(here, there) + 1)
    other = plan.order[there]
    touch(plan, job)
    if jobs[other, MACHINE] != REJECTED:
        touch(plan, other)
        own, theirs = jobs[job, WISH], jobs[other, WISH]
        if shop.duration[job, shop.pool_of[theirs]] and shop.duration[other, shop.pool_of[own]]:
            jobs[job, WISH], jobs[other, WISH] = theirs, own
            jobs[job, HOLD], jobs[other, HOLD] = jobs[other, HOLD], jobs[job, HOLD]
        move_in_list(search.links, plan, search.scratch, other, here, False)
    move_in_list(search.links, plan, search.scratch, job, there, False)
    return first, stop


@inner
def _change_order(search: Search, job: int) -> tuple[int, int]:
    """For a job that is done. Returns the stretch of the list that has changed and been saved."""
    plan, scratch, rng_state = search.plan, search.scratch, search.rng_state
    if search.may_idle and not random_below(rng_state, _HOLDS):
        touch(plan, job)
        hold = plan.jobs[job, HOLD] = new_hold(search.edges, plan, rng_state, job)
        place = place_before(plan, job, hold) if hold and random_below(rng_state, 2) else plan.position[job]
        return move_saved(search.links, plan, scratch, job, place, False)
    if not random_below(rng_state, _EXCHANGES):
        return _exchange(search, job)
    machine = plan.jobs[job, WISH]
    follower = next_on_machine(plan, job) if search.may_idle else NOBODY
    first, stop = propose(search.shop, search.costs, search.links, plan, scratch, rng_state, job, False)
    if plan.jobs[job, WISH] == REJECTED:  # That is for `change_selection`, which minds the rows.
        plan.jobs[job, WISH] = machine
    if search.may_idle:
        pass_on_holds(plan, rng_state, job, follower)
    else:
        plan.jobs[job, HOLD] = 0
    return first, stop


@inner
def _try_move(search: Search, timer: Timer | None, room: float) -> float:
    plan, numbers, rng_state = search.plan, search.numbers, search.rng_state
    begin_trial(plan)
    work = plan.counters[WORK]
    plan.counters[WORK] += _MOVE_WORK
    job = search.picks[random_below(rng_state, len(search.picks))]
    for _ in range(_PICKS_OF_A_JOB):
        job = job if plan.jobs[job, MACHINE] != REJECTED else random_below(rng_state, len(plan.jobs))
    is_out = plan.jobs[job, MACHINE] == REJECTED
    if len(search.switches.free) and (is_out or numbers[SELECTING] <= _SELECTION_WORK * work):
        first, stop = save(plan, search.scratch, 0, len(plan.order))
        change_selection(
            search.shop, search.links, search.switches, plan, search.scratch, search.ledger.values, rng_state, ANY_TIE
        )
        added = conclude(search, timer, first, stop, room)
        numbers[SELECTING] += plan.counters[WORK] - work + 2 * len(plan.order)
        return added
    if is_out:
        return np.inf
    first, stop = _change_order(search, job)
    return conclude(search, timer, first, stop, room)


def sample_rises(search: Search, timer: Timer | None, rises: Floats) -> None:
    """What some moves would add to the objective."""
    _make_moves(search, timer, cooling_from(0.0, 0.0), 0, 0.0, 0.0, rises)


def anneal_stage(search: Search, timer: Timer | None, cooling: Cooling, moves: int, since: float, until: float) -> None:
    """So many moves, while the run's progress goes from `since` to `until`."""
    _make_moves(search, timer, cooling, moves, since, until, np.zeros(0))


@lean
def _make_moves(
    search: Search, timer: Timer | None, cooling: Cooling, moves: int, since: float, until: float, rises: Floats
) -> None:
    """One kernel does both jobs, since each kernel with all the moves in it takes seconds to compile."""
    if len(rises):
        _sample(search, timer, rises)
    else:
        _anneal(search, timer, cooling, moves, since, until)


@inline
def _sample(search: Search, timer: Timer | None, rises: Floats) -> None:
    search.numbers[VIOLATION_PRICE] = _FREE
    for k in range(len(rises)):
        rises[k] = np.inf if search.plan.halt[0] else _try_move(search, timer, -np.inf)


@inline
def _anneal(search: Search, timer: Timer | None, cooling: Cooling, moves: int, since: float, until: float) -> None:
    numbers, sort_every = search.numbers, max(_LEAST_SORT_EVERY, len(search.best) // 2)
    batch = max(1, min(moves // _PRICINGS, _MOST_BATCH))
    for move in range(moves):
        if numbers[MADE] >= sort_every:
            settle_plan(search, timer)
        if search.plan.halt[0]:
            return
        if move % batch == 0:
            price = numbers[VIOLATION_PRICE] * (_DEARER if violation_of(search) else _CHEAPER)
            numbers[VIOLATION_PRICE] = min(max(price, numbers[LEAST_VIOLATION_PRICE]), 1e200)
        is_new_epoch = cool(cooling, since + (until - since) * move / moves, int(numbers[TRIED]))
        numbers[TRIED] = 1 if is_new_epoch else numbers[TRIED] + 1
        room = allowance(cooling, search.rng_state)
        added = _try_move(search, timer, room)
        if added <= room:
            note_move(cooling, added)
