"""Simulated annealing on the list of a shop. Every list that it tries keeps the precedences and the resources.

Most moves are those of `list_moves`. Two more are its own. A *critical-path move* follows the chain of jobs that
decides a costly job's start, and reverses two neighbours on one machine there: without resources and setups, no other
change of order can let that job start sooner. And in planning again, a job that has strayed from the earlier plan may
*go home*.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.shop._arrays import LinkArrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED
from pyomo_sched.instance.shop._pulling import MACHINES, MODES, NOTHING, Timer, timer_for
from pyomo_sched.problem._features import FURTHER_RULES, LINKS, SEQUENCED_SHOP, Feature, Scope

from ..chance import RngState, random_below, rng_state_from
from ..cooling import EPOCHS, Cooling, allowance, cool, no_hotter_than, note_move
from ..records import RecordTable
from .anchors import NO_ANCHORS, Anchors, moves_in, price_of_times
from .energy import energy_for, has_reached, lower_threshold, note_if_best, reprice
from .job_list import (
    NO_HANDOVER,
    Handover,
    Listing,
    Plan,
    all_rejected,
    begin_trial,
    copy_rows,
    first_change,
    listing_of,
    solution_in,
    touch,
    undo,
)
from .list_moves import move_saved, propose
from .list_timing import judge, retime, settle

LIST_ANNEALING = Scope(SEQUENCED_SHOP | LINKS, needs=Feature.SHOP)
LIST_ANNEALING_FURTHER = Scope(LIST_ANNEALING.handles | FURTHER_RULES, needs=Feature.SHOP)

_MOVE_WORK = 100  # In the plan's own tally, for a move before it is timed.
_WORK_PER_TALLIED = 1.6  # The work that one unit of that tally stands for.
_SORT_EVERY = 50  # The list is sorted by start after so many accepted moves.
_MOST_WAITS = 60  # A critical path is followed through at most so many waits for a machine.
# What timing may choose under further rules, drawn once per run. Choosing finds good modes and machines fast, but it
# cannot reach all of them.
_CHOICES = (NOTHING, MODES, MACHINES, MACHINES, MACHINES)

# Each trial draws one of so many *picks*.
_PICKS = 8
_CRITICAL_PICKS = 2  # Below this pick, the job is taken from a critical path...
_CRITICAL_PICKS_FOR_LARGEST_TERMS = 7  # ...or below this, if there are largest terms.
_FIRST_HOMING_PICK = 4  # From this pick on, a job that has strayed goes home.
_REVERSING_BIT = 1  # Otherwise a pick with this bit puts the job ahead of the one before it on its machine.


class Anchoring(NamedTuple):
    """The settings of a search that pays for straying from an earlier plan."""

    anchors: Anchors
    movable: Ints  # The jobs to draw from, each as often as it should be drawn.
    temperature: float  # The highest that is allowed.


@by_reference
class _Run(NamedTuple):
    """All that one run works on."""

    listing: Listing
    cooling: Cooling
    rng_state: RngState
    movable: Ints  # The jobs to draw from.
    may_hold: bool  # Costs can fall, so holding a job back may pay.
    work_per_epoch: int  # In the plan's own tally.
    enough: float
    costly: Ints  # It begins with the jobs that are done and have any energy, as `_review` last found them.
    best: RecordTable  # The rows of the best plan so far.


def anneal_list(
    costs: ShopCosts,
    start: Solution,
    work: float,
    rng: np.random.Generator,
    halt: Ints,
    *,
    heat: float,
    enough: float,
    handover: Handover = NO_HANDOVER,
    anchoring: Anchoring | None = None,
) -> Solution:
    """Anneals from `start`, and returns the schedule with the least violation that it met, the cheapest of those.

    The prices of a `handover` or an `anchoring` count as a part of the value.
    """
    instance = costs.instance
    energy, cooling = energy_for(costs, start, rng, heat)
    if anchoring:
        anchors = anchoring.anchors
        movable = anchoring.movable
        cooling = no_hotter_than(cooling, anchoring.temperature)
    else:
        anchors = NO_ANCHORS
        movable = np.flatnonzero(instance.possible & ~instance.pinned)
    rng_state = rng_state_from(rng)
    if not len(movable):
        return start

    listing = listing_of(costs, start, energy, halt, handover, anchors)
    timer = timer_for(costs) if isinstance(instance, FurtherInstance) else None
    if timer is not None and not anchoring:
        listing = listing._replace(plan=listing.plan._replace(chooses=int(rng.choice(_CHOICES))))
    best = all_rejected(instance.jobs)  # The start is the result if the run is halted before it has timed a plan.
    best["machine"][start.job] = start.machine
    best["start"][start.job] = start.start
    best["end"][start.job] = start.end
    run = _Run(
        listing=listing,
        cooling=cooling,
        rng_state=rng_state,
        movable=movable,
        may_hold=Feature.FALLING_COSTS in costs.features,
        work_per_epoch=int(work / EPOCHS / _WORK_PER_TALLIED),
        enough=float(enough),
        costly=np.zeros(instance.jobs, np.int64),
        best=best,
    )
    _anneal(run, timer)
    return solution_in(best)


@lean
def _anneal(run: _Run, timer: Timer | None) -> None:
    """Runs all epochs, and leaves the best plan in `run.best`."""
    listing, cooling = run.listing, run.cooling
    energy, plan = listing.energy, listing.plan
    accepted = _SORT_EVERY  # Since the list was last sorted and timed, which is thus the first thing to happen.
    violation = 0.0
    costly = 0
    for epoch in range(EPOCHS):
        tried = 0
        while plan.tally.work <= (epoch + 1) * run.work_per_epoch:
            while lower_threshold(energy) or accepted >= _SORT_EVERY:
                settle(listing, timer)
                if plan.halt[0]:  # The list may be timed only in part.
                    return
                violation, costly = _review(run)
                accepted = 0
            if plan.halt[0] or has_reached(energy, run.enough):
                return

            begin_trial(plan)
            job, first, stop = _make_move(run, costly)
            since = first_change(plan, first)
            room = allowance(cooling, run.rng_state)
            tried += 1
            if len(plan.anchors.machine):
                added = _retime_anchored(listing, timer, since, stop, room)
            else:
                added = retime(listing, timer, since, stop, room)
            if added <= room:
                note_move(cooling, added)
                if _has_changed(plan, job):
                    violation, costly = _review(run)
                    accepted += 1
            else:
                undo(listing.shop, plan, first, stop)
        cool(cooling, (epoch + 1) / EPOCHS, tried)
        if violation or energy.numbers.price > energy.numbers.least_price:
            reprice(energy, violation)
            accepted = _SORT_EVERY  # So that all jobs are priced again.


@inline
def _make_move(run: _Run, costly: int) -> tuple[int, int, int]:
    """Draws a job and moves it. Returns the job, and the stretch first:stop of the list that has been saved."""
    listing, rng_state = run.listing, run.rng_state
    links, plan = listing.links, listing.plan
    plan.tally.work += _MOVE_WORK
    job = run.movable[random_below(rng_state, len(run.movable))]
    pick = random_below(rng_state, _PICKS)
    critical_picks = _CRITICAL_PICKS_FOR_LARGEST_TERMS if len(listing.energy.threshold) else _CRITICAL_PICKS
    if costly and not plan.is_coupled and pick < critical_picks:
        job = _on_critical_path(plan, rng_state, run.costly[random_below(rng_state, costly)])

    row = plan.jobs[job]
    if pick >= _FIRST_HOMING_PICK and _is_astray(plan, job):
        first, stop = _go_home(links, plan, job)
    elif pick & _REVERSING_BIT and not plan.is_coupled and row.machine != REJECTED and row.previous != NOBODY:
        first, stop = move_saved(links, plan, job, plan.position[row.previous], True)
    else:
        first, stop = propose(listing, rng_state, job, run.may_hold)
    return job, first, stop


@inline
def _has_changed(plan: Plan, job: int) -> bool:
    """Returns False only if the trial has touched no job but the one that it moved, and left that as it was."""
    row, before = plan.jobs[job], plan.logged_row[0]
    return plan.tally.logged > 1 or row.end != before.end or row.machine != before.machine


@inner
def _review(run: _Run) -> tuple[float, int]:
    """Keeps the plan if it is the best so far, and lists its costly jobs. Returns its violation and their number."""
    plan = run.listing.plan
    violation, value = judge(run.listing)
    if len(plan.anchors.machine):
        prices = plan.anchors.prices
        prices.paid_for_moves = _price_of_moves(plan)
        prices.paid_for_times = _price_of_times(plan)
        value += prices.paid_for_moves + prices.paid_for_times
    if note_if_best(run.listing.energy, violation, value):
        copy_rows(plan, run.best)
    costly = 0
    for job in range(len(plan.jobs)):
        if plan.energy[job] > 0 and plan.jobs[job].machine != REJECTED:
            run.costly[costly] = job
            costly += 1
    return violation, costly


@inline
def _on_critical_path(plan: Plan, rng_state: RngState, job: int) -> int:
    """Draws a job that waits for its machine from the chain that decides this job's start, or else returns the job."""
    chosen = job
    seen = 0
    while job != NOBODY and seen < _MOST_WAITS:
        cause = plan.jobs[job].cause
        if cause != NOBODY and cause == plan.jobs[job].previous:
            seen += 1
            if not random_below(rng_state, seen):  # That makes each of those seen equally likely.
                chosen = job
        job = cause
    return chosen


@inline
def _is_astray(plan: Plan, job: int) -> bool:
    """Returns whether a job has another machine than in the earlier plan, or has passed a neighbour of that plan."""
    anchors = plan.anchors
    if not len(anchors.machine) or anchors.machine[job] == REJECTED:
        return False
    return plan.jobs[job].wish != anchors.machine[job] or _home_place(plan, job) != plan.position[job]


@inline
def _home_place(plan: Plan, job: int) -> int:
    """Returns the place of an old neighbour that the job has passed, or its own if it is still between the two."""
    place = plan.position[job]
    previous, following = plan.anchors.previous[job], plan.anchors.following[job]
    if previous != NOBODY and plan.position[previous] > place:
        return plan.position[previous]
    if following != NOBODY and plan.position[following] < place:
        return plan.position[following]
    return place


@inline
def _go_home(links: LinkArrays, plan: Plan, job: int) -> tuple[int, int]:
    """Puts a job back where the earlier plan had it. Returns the stretch of the list that has been saved."""
    touch(plan, job)
    plan.jobs[job].wish = plan.anchors.machine[job]
    return move_saved(links, plan, job, _home_place(plan, job), True)


@inline
def _price_of_moves(plan: Plan) -> float:
    plan.tally.work += 2 * len(plan.order)  # It looks at each job, and then at the job's place among the others.
    return plan.anchors.prices.move * moves_in(plan.anchors, plan.order, plan.jobs["wish"], plan.base_machine)


@inline
def _price_of_times(plan: Plan) -> float:
    plan.tally.work += len(plan.order)
    return price_of_times(plan.anchors, plan.jobs["machine"], plan.jobs["end"])


@inline
def _retime_anchored(listing: Listing, timer: Timer | None, first: int, stop: int, most: float) -> float:
    """Does what `retime` does, and adds the change in what the anchors charge.

    The caller must accept a trial that adds no more than `most`, since the new charges are then already booked.
    """
    plan = listing.plan
    prices = plan.anchors.prices
    for_moves = _price_of_moves(plan)
    added = for_moves - prices.paid_for_moves - prices.paid_for_times
    if added - prices.most_gain > most:  # No times could pay for these moves.
        return np.inf
    added += retime(listing, timer, first, stop, most - added)
    if added > most:
        return np.inf
    for_times = _price_of_times(plan)
    if added + for_times <= most:
        prices.paid_for_moves = for_moves
        prices.paid_for_times = for_times
    return added + for_times
