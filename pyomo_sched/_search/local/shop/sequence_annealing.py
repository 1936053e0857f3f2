"""Simulated annealing on the machine sequences of a shop without links.

Without links or resources, machines do not affect each other. So a move, from `sequence_moves`, is priced on the one or
two machines that it changes before it is made, and nothing has to be undone.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Ints
from pyomo_sched.instance.shop._arrays import CostArrays, ShopArrays, shop_arrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._placing import REJECTED
from pyomo_sched.instance.shop._timing import generate, retimed
from pyomo_sched.problem._features import SEQUENCED_SHOP, Feature, Scope

from ..chance import RngState, random_below, rng_state_from
from ..cooling import EPOCHS, Cooling, allowance, cool, note_move
from .energy import Energy, energy_for, has_reached, lower_threshold, note_if_best, reprice, shortfall
from .sequence_moves import NO_MOVE, propose
from .sequences import RETIMED, Change, Lines, apply, empty_change, energy_after, lines_of, refresh, time_change

SEQUENCE_ANNEALING = Scope(SEQUENCED_SHOP, needs=Feature.SHOP)
MOST_CELLS = 50_000_000  # Jobs times machines, since each line has room for every job.
_MOVE_WORK = 120
_WORK_PER_JOB, _MOST_JOBS_TIMED = 4, 300  # On top of that for each job of a line, up to so many.
_SLOWER_WITH_HOLDS = 5  # For each job that gets a new hold.
_SLOWER_WITH_CALENDARS = 1.4
_NO_SIDE = -1


@by_reference
class _Run(NamedTuple):
    """All that one run works on."""

    shop: ShopArrays
    costs: CostArrays
    energy: Energy
    lines: Lines
    change: Change
    cooling: Cooling
    rng_state: RngState
    halt: Ints
    movable: Ints  # The jobs to draw from.
    moves_per_epoch: int
    enough: float
    earned: Ints  # Per profit target.
    best_machine: Ints  # Per job, in the best lines so far.
    best_end: Ints  # In working slots.


def anneal_sequences(
    costs: ShopCosts, start: Solution, work: float, rng: np.random.Generator, halt: Ints, *, heat: float, enough: float
) -> Solution:
    """Anneals from `start`, and returns the schedule with the least violation that it met, the cheapest of those."""
    instance = costs.instance
    shop, arrays, _ = shop_arrays(costs)
    energy, cooling = energy_for(costs, start, rng, heat)
    lines = lines_of(costs, start)
    length = instance.jobs / instance.machines
    timed = _SLOWER_WITH_HOLDS * min(length, 2 * RETIMED) if lines.falling else min(length, _MOST_JOBS_TIMED)
    work_per_move = _MOVE_WORK + _WORK_PER_JOB * timed
    if not shop.clocks.always_up:
        work_per_move *= _SLOWER_WITH_CALENDARS
    run = _Run(
        shop=shop,
        costs=arrays,
        energy=energy,
        lines=lines,
        change=empty_change(instance.jobs),
        cooling=cooling,
        rng_state=rng_state_from(rng),
        halt=halt,
        movable=np.flatnonzero(instance.possible),
        moves_per_epoch=int(work / work_per_move / EPOCHS) + 1,
        enough=float(enough),
        earned=instance.profit[start.job].sum(axis=0),
        best_machine=np.full(instance.jobs, REJECTED),
        best_end=np.full(instance.jobs, REJECTED),
    )
    _anneal(run)
    return _solution(costs, run.best_machine, run.best_end, lines.falling)


def _solution(costs: ShopCosts, machine: Ints, end: Ints, falling: bool) -> Solution:
    """Returns the schedule with these machines and ends in working slots. Where costs fall, it idles as is best."""
    instance = costs.instance
    done = np.flatnonzero(machine != REJECTED)
    order = done[np.argsort(end[done], kind="stable")]
    hold = np.zeros(instance.jobs, np.int64)
    if not falling:
        return generate(costs, order, machine, hold)
    for calendar, pools in instance.pools_by_calendar:
        own = done[np.isin(instance.pool_of[machine[done]], pools)]
        hold[own] = calendar.start(end[own] - instance.duration[own, instance.pool_of[machine[own]]])
    return retimed(costs, generate(costs, order, machine, hold))


@lean
def _anneal(run: _Run) -> None:
    """Runs all epochs, and leaves the best lines in `run`."""
    shop, costs, energy, lines, change = run.shop, run.costs, run.energy, run.lines, run.change
    cooling, rng_state = run.cooling, run.rng_state
    for epoch in range(EPOCHS):
        for line in range(len(lines.length)):  # The price of violation has changed.
            refresh(shop, costs, energy, lines, line)
        violation = _review(run)
        for _ in range(run.moves_per_epoch):
            if run.halt[0] or has_reached(energy, run.enough):
                return
            job = run.movable[random_below(rng_state, len(run.movable))]
            sides = propose(shop, lines, change, rng_state, job)
            if sides == NO_MOVE:
                continue
            allowed = allowance(cooling, rng_state)
            room, rejecting = _room_left(run, sides, allowed)
            if room >= 0:
                note_move(cooling, allowed - room)
                for side in range(sides):
                    apply(lines, change, side)
                for side in range(sides):
                    refresh(shop, costs, energy, lines, change.line[side])
                violation = _review(run)
            elif rejecting != _NO_SIDE:
                _count_rejections(run, rejecting, -1)
        reprice(energy, violation)
        cool(cooling, (epoch + 1) / EPOCHS, run.moves_per_epoch)


@inline
def _room_left(run: _Run, sides: int, room: float) -> tuple[float, int]:
    """Returns what is left of `room` after the energy that the change adds. If that is below 0, it need not be exact.

    It also returns the side that is the line of rejected jobs, or `_NO_SIDE`. The profits of that side are counted in.
    """
    shop, costs, energy, lines, change = run.shop, run.costs, run.energy, run.lines, run.change
    rejecting = _NO_SIDE
    for side in range(sides):
        if change.line[side] < len(shop.pool_of):
            room += lines.totals[change.line[side]].energy
        else:
            rejecting = side
            room += energy.numbers.price * shortfall(shop, energy, run.earned)
            room -= _count_rejections(run, side, 1)
            room -= energy.numbers.price * shortfall(shop, energy, run.earned)
    for side in range(sides):
        if side != rejecting and room >= 0:
            if lines.falling:
                time_change(shop, costs, lines, change, side)
            room -= energy_after(shop, costs, energy, lines, change, side, room)
    return room, rejecting


@inline
def _count_rejections(run: _Run, side: int, sign: int) -> float:
    """Updates the profits for a change to the rejected jobs, and returns the energy that their penalties add.

    A `sign` of -1 takes the update back.
    """
    change = run.change
    added = 0.0
    for k in range(change.size[side] - 1, -1, -1):
        added += _count_rejection(run, change.jobs[side, k], sign)
    for place in range(change.keep[side], change.resume[side]):
        added -= _count_rejection(run, run.lines.order[change.line[side], place], -sign)
    return added


@inline
def _count_rejection(run: _Run, job: int, sign: int) -> float:
    """Takes a job's profits off those earned, or adds them if `sign` is -1. Returns its energy when it is rejected."""
    for target in range(len(run.earned)):
        run.earned[target] -= sign * run.shop.profit[job, target]
    return run.costs.penalty[job] - run.costs.least[job]


@inner
def _review(run: _Run) -> float:
    """Keeps the lines if they are the best so far, and returns their violation."""
    shop, energy, lines = run.shop, run.energy, run.lines
    violation = shortfall(shop, energy, run.earned)
    value = 0.0
    for line in range(len(lines.length)):
        violation += lines.totals[line].violation
        value += lines.totals[line].value
    for part in range(len(energy.threshold)):
        largest = 0.0
        for line in range(len(lines.length)):
            largest = max(largest, lines.largest[line, part])
        value += largest
    if note_if_best(energy, violation, value):
        for job in range(len(lines.line)):
            run.best_machine[job] = lines.line[job] if lines.line[job] < len(shop.pool_of) else REJECTED
            run.best_end[job] = lines.end[job]
        if lower_threshold(energy):
            for line in range(len(lines.length)):
                refresh(shop, run.costs, energy, lines, line)
    return violation
