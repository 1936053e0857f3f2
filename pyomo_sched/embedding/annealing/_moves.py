"""The moves of the host's annealing, and the loops that try them.

To the moves of a shop's list it adds three: a new hold, an exchange of two jobs, and a change of which jobs are done.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, lean
from pyomo_sched._search.local.chance import random_below
from pyomo_sched._search.local.cooling import Cooling, allowance, cool, cooling_from, note_move
from pyomo_sched._search.local.shop.job_list import begin_trial, save, touch
from pyomo_sched._search.local.shop.list_moves import hop_from, move_in_list, move_saved, propose
from pyomo_sched.instance._types import Floats
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED
from pyomo_sched.instance.shop._pulling import Timer

from ._idling import new_hold, next_on_machine, pass_on_holds
from ._selections import ANY_TIE, change_selection, place_before
from ._trials import Search, conclude, settle_plan, violation_of

_PRICINGS, _MOST_BATCH = 300, 200  # The price of violation changes so often in a stage, or after so many moves.
_DEARER, _CHEAPER = 1.05, 0.97  # Its factors, while there is a violation and while there is none.
_MOST_PRICE = 1e200  # It must stay finite.
_FREE = 1e-300  # A price of violation that counts for nothing, but can be divided by.
_LEAST_SORT_EVERY = 50  # The list is sorted by start after so many moves are made, or half as many as there are jobs.
_HOLD_ONE_IN = 5  # One move in so many changes a hold, where idling can pay.
_EXCHANGE_ONE_IN = 3  # One in so many of the others exchanges two jobs.
_SELECTION_WORK = 0.35  # The share of the work for moves that change which jobs are done.
_MOVE_WORK = 100
_WORK_TO_SAVE_A_JOB = 2
_MOST_REDRAWS = 8  # To find a job that is done.


class _Stage(NamedTuple):
    """A part of a run: so many moves, while the run's progress goes from `since` to `until`."""

    moves: int
    since: float
    until: float


def sample_rises(search: Search, timer: Timer | None, rises: Floats) -> None:
    """Fills `rises` with what random moves would add to the objective, without making them. Some may be infinite."""
    _make_moves(search, timer, cooling_from(0.0, 0.0), _Stage(0, 0.0, 0.0), rises)


def anneal_stage(search: Search, timer: Timer | None, cooling: Cooling, moves: int, since: float, until: float) -> None:
    """Tries so many moves, while the run's progress goes from `since` to `until`. A whole run goes from 0 to 1."""
    _make_moves(search, timer, cooling, _Stage(moves, since, until), np.zeros(0))


@lean
def _make_moves(search: Search, timer: Timer | None, cooling: Cooling, stage: _Stage, rises: Floats) -> None:
    """Samples or anneals. One kernel does both, since each kernel with all the moves in it takes seconds to compile."""
    if len(rises):
        _sample(search, timer, rises)
    else:
        _anneal(search, timer, cooling, stage)


@inline
def _sample(search: Search, timer: Timer | None, rises: Floats) -> None:
    search.state.violation_price = _FREE
    for k in range(len(rises)):
        rises[k] = np.inf if search.listing.plan.halt[0] else _try_move(search, timer, -np.inf)


@inline
def _anneal(search: Search, timer: Timer | None, cooling: Cooling, stage: _Stage) -> None:
    state = search.state
    sort_every = max(_LEAST_SORT_EVERY, len(search.best) // 2)
    batch = max(1, min(stage.moves // _PRICINGS, _MOST_BATCH))
    for move in range(stage.moves):
        if state.made >= sort_every:
            settle_plan(search, timer)
        if search.listing.plan.halt[0]:
            return
        if move % batch == 0:
            price = state.violation_price * (_DEARER if violation_of(search) else _CHEAPER)
            state.violation_price = min(max(price, state.least_violation_price), _MOST_PRICE)
        progress = stage.since + (stage.until - stage.since) * move / stage.moves
        if cool(cooling, progress, state.tried):
            state.tried = 0
        state.tried += 1
        room = allowance(cooling, search.rng_state)
        added = _try_move(search, timer, room)
        if added <= room:
            note_move(cooling, added)


@inner
def _try_move(search: Search, timer: Timer | None, room: float) -> float:
    """Makes a random move, and keeps it if it adds at most `room` to the energy. Returns what it adds."""
    plan, state, rng_state = search.listing.plan, search.state, search.rng_state
    begin_trial(plan)
    work_before = plan.tally.work
    plan.tally.work += _MOVE_WORK
    job = search.picks[random_below(rng_state, len(search.picks))]
    for _ in range(_MOST_REDRAWS):
        if plan.jobs[job].machine != REJECTED:
            break
        job = random_below(rng_state, len(plan.jobs))
    is_out = plan.jobs[job].machine == REJECTED

    if len(search.switches.free) and (is_out or state.selecting_work <= _SELECTION_WORK * work_before):
        first, stop = save(plan, 0, len(plan.order))
        change_selection(search.listing, search.switches, search.ledger.values, rng_state, ANY_TIE)
        added = conclude(search, timer, first, stop, room)
        state.selecting_work += plan.tally.work - work_before + _WORK_TO_SAVE_A_JOB * len(plan.order)
        return added
    if is_out:
        return np.inf
    first, stop = _change_order(search, job)
    return conclude(search, timer, first, stop, room)


@inner
def _change_order(search: Search, job: int) -> tuple[int, int]:
    """Makes a random move of a job that is done, and stays so. Returns the stretch of the list that has been saved."""
    listing, rng_state = search.listing, search.rng_state
    plan = listing.plan
    row = plan.jobs[job]
    if search.may_idle and not random_below(rng_state, _HOLD_ONE_IN):
        touch(plan, job)
        row.hold = new_hold(search.edges, plan, rng_state, job)
        place = plan.position[job]
        if row.hold and random_below(rng_state, 2):  # Jobs that can start before then go ahead of it.
            place = place_before(plan, job, row.hold)
        return move_saved(listing.links, plan, job, place, False)
    if not random_below(rng_state, _EXCHANGE_ONE_IN):
        return _exchange(search, job)

    machine = row.wish
    follower = next_on_machine(plan, job) if search.may_idle else NOBODY
    first, stop = propose(listing, rng_state, job, False)
    if row.wish == REJECTED:  # That is for `change_selection`, which minds the rows.
        row.wish = machine
    if search.may_idle:
        pass_on_holds(plan, rng_state, job, follower)
    else:
        row.hold = 0
    return first, stop


@inner
def _exchange(search: Search, job: int) -> tuple[int, int]:
    """Exchanges a job's place in the list with that of one nearby. Returns the stretch that has been saved.

    If each can run on the other's machine, they also exchange their machines and their holds.
    """
    shop, links, plan = search.listing.shop, search.listing.links, search.listing.plan
    here = plan.position[job]
    there = hop_from(plan, search.rng_state, here)
    first, stop = save(plan, min(here, there), max(here, there) + 1)
    other = plan.order[there]
    touch(plan, job)
    if plan.jobs[other].machine != REJECTED:
        touch(plan, other)
        own, theirs = plan.jobs[job], plan.jobs[other]
        if shop.duration[job, shop.pool_of[theirs.wish]] and shop.duration[other, shop.pool_of[own.wish]]:
            own.wish, theirs.wish = theirs.wish, own.wish
            own.hold, theirs.hold = theirs.hold, own.hold
        move_in_list(links, plan, other, here, False)
    move_in_list(links, plan, job, there, False)
    return first, stop
