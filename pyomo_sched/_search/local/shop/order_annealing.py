"""Simulated annealing on a list of whole orders, as `order_list` describes it.

One move shifts all the steps of an order, which moves of single jobs could do only by way of far worse schedules. A
trial is placed from its first change on, and is given up as soon as it is sure or very likely to cost too much. The
energy here is a list's value, with a fixed price on missed deadlines.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.shop._arrays import CostArrays, LinkArrays, ShopArrays, shop_arrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.problem._features import LINKS, SEQUENCED_SHOP, Feature, Scope

from ..chance import RngState, random_below, rng_state_from
from ..cooling import EPOCHS, Cooling, allowance, cool, cooling_from, copy_of, note_move
from ..records import as_record
from .order_list import (
    LARGEST,
    SLOPE,
    SUM,
    Machines,
    Placed,
    Steps,
    delay_rate,
    idle_machines,
    nothing_placed,
    place_order,
)

ORDER_ANNEALING = Scope(
    (SEQUENCED_SHOP | LINKS) & ~(Feature.FALLING_COSTS | Feature.CAPACITIES | Feature.RESOURCES),
    needs=Feature.SHOP | Feature.PRECEDENCES,
    relaxes=Feature.RESOURCES | Feature.CAPACITIES,
)
ORDER_ANNEALING_TIMED = ORDER_ANNEALING._replace(
    needs=ORDER_ANNEALING.needs | Feature.TIMED_LINKS, relaxes=ORDER_ANNEALING.relaxes | Feature.MILESTONES
)
MOST_STATES = 10_000_000  # Orders times machines, since every machine's state is kept for every place of the list.

_NEAR = 8  # Half of all moves go at most so many places,
_FAR = 200  # and none goes further than this.
_MOVE_KINDS = 3
_SWAP, _FIRST_TO_LAST = 0, 1  # The third kind puts the last order of a stretch first.
_BLOCK_SCALES = 8  # One of two blocks that are exchanged has at most 1, 2, 4, ... or 128 orders.
_REFUSED = -1  # In place of the first place that a move has changed.
_SETTLING = EPOCHS // 8  # After this epoch, the temperature has been steered to one that suits the heat.

# Work is counted in *placings* of one order.
_WORK_PER_ORDER, _WORK_PER_STEP, _WORK_PER_OPTION = 10, 7.0, 5.0
_SLOWER_UNLESS_PLAIN = 6
_PLACINGS_TO_ADOPT = 1.3  # For each order, since the machines' states are also stored.
_PLACINGS_IN_A_BLOCK = 1.5  # For each order, since they are also compared.
_PLACINGS_TO_CONVERGE = 100  # Times the cube of the number of orders.


class Run(NamedTuple):
    """One cooling, which may be spread over many calls. One long run finds better lists than several short ones."""

    sequence: Ints  # The list at which it stands.
    work: float  # Of the whole run.
    cooling: Cooling
    temperature: float  # For a heat of 1: as guessed, and later as it has settled. The next run can begin with it.
    epoch: int = 0  # How many have ended.
    energy: float = np.inf  # Of `sequence`.

    @property
    def is_over(self) -> bool:
        return self.epoch == EPOCHS


class _Epochs(NamedTuple):
    """The part of a run that one call makes."""

    first: int
    stop: int
    placings: float  # In each epoch.


@dataclass
class _Progress:
    placings: float = 0.0
    least_energy: float = math.inf
    settled_temperature: float = 0.0  # 0 unless this call has made the epoch `_SETTLING`.


@by_reference
class _Walk(NamedTuple):
    """The current list, and all that is needed to try changes to it."""

    shop: ShopArrays
    costs: CostArrays
    links: LinkArrays
    steps: Steps
    largest_rate: float  # What a slot of delay adds to the largest terms.
    moves_blocks: bool  # With greatest waits, what counts is who follows whom, so moves keep blocks of orders together.
    trusts_delays: bool  # Nothing can make up for a delay of all machines, since no order waits for a fixed time.

    sequence: Ints
    free: Ints  # This and the next two have a row of `Machines` before each place of the list, and after the last.
    family: Ints
    totals: Floats

    trial: Ints  # The list with one move made.
    now: Machines  # After the orders of the trial that are placed so far.
    placed: Placed
    best: Ints
    progress: _Progress


def _work_per_order(steps: Steps) -> float:
    greatest_waits, options = len(steps.most), len(steps.options.size)
    work = _WORK_PER_STEP * len(steps.lag) + _WORK_PER_OPTION * greatest_waits + _WORK_PER_OPTION * options
    if not steps.is_plain:
        work *= _SLOWER_UNLESS_PLAIN
    return work / steps.orders.count + _WORK_PER_ORDER


def work_to_converge(steps: Steps) -> float:
    """Returns the work beyond which a longer run gains next to nothing."""
    return _PLACINGS_TO_CONVERGE * steps.orders.count**3 * _work_per_order(steps)


def new_run(costs: ShopCosts, steps: Steps, sequence: Ints, work: float, heat: float, temperature: float | None) -> Run:
    """Returns a run that is still to begin. `temperature` is that of an earlier `Run`, or None to guess one."""
    if temperature is None:
        temperature = float(steps.options.size.mean()) * (delay_rate(costs) or 1.0) / np.sqrt(len(sequence))
    return Run(sequence, work, cooling_from(temperature * heat, heat), temperature)


def anneal_orders(
    costs: ShopCosts, steps: Steps, run: Run, work: float, rng: np.random.Generator, halt: Ints, *, enough: float
) -> tuple[Ints, Run]:
    """Goes on with a run for about `work`. Returns the best list that it met, and the run as it then stands.

    The given run is not changed, so two threads may both go on from it.
    """
    walk = _walk_from(costs, steps, run.sequence)
    cooling = copy_of(run.cooling)
    stop = min(EPOCHS, run.epoch + math.ceil(EPOCHS * work / run.work))
    epochs = _Epochs(run.epoch, stop, placings=run.work / EPOCHS / _work_per_order(steps))
    _anneal(walk, cooling, rng_state_from(rng), halt, epochs, float(enough))
    temperature = float(walk.progress.settled_temperature) / cooling.heat or run.temperature
    energy = float(walk.totals[-1, SUM] + walk.totals[-1, LARGEST:].sum())
    return walk.best, Run(walk.sequence, run.work, cooling, temperature, stop, energy)


def _walk_from(costs: ShopCosts, steps: Steps, sequence: Ints) -> _Walk:
    """Returns a walk that stands at this list, which `_adopt` has still to place."""
    shop, arrays, links = shop_arrays(costs)
    now = idle_machines(costs)
    rows = len(sequence) + 1
    return _Walk(
        shop=shop,
        costs=arrays,
        links=links,
        steps=steps,
        largest_rate=float(arrays.max_rate.max(axis=1).sum()),
        moves_blocks=bool(len(steps.most)),
        trusts_delays=shop.clocks.always_up and not costs.instance.release.any(),
        sequence=sequence.copy(),
        free=np.tile(now.free, (rows, 1)),
        family=np.tile(now.family, (rows, 1)),
        totals=np.tile(now.totals, (rows, 1)),
        trial=sequence.copy(),
        now=now,
        placed=nothing_placed(costs),
        best=sequence.copy(),
        progress=as_record(_Progress()),
    )


@lean
def _anneal(walk: _Walk, cooling: Cooling, rng_state: RngState, halt: Ints, epochs: _Epochs, enough: float) -> None:
    progress = walk.progress
    energy = _adopt(walk, 0)
    for epoch in range(epochs.first, epochs.stop):
        tried = 0
        while progress.placings < (epoch + 1 - epochs.first) * epochs.placings:
            if halt[0] or progress.least_energy <= enough:
                return
            room = allowance(cooling, rng_state)
            tried += 1
            if walk.moves_blocks:
                first = _try_exchange_of_blocks(walk, rng_state, room)
            else:
                first = _try_move(walk, rng_state, room)
            if first != _REFUSED:
                before = energy
                energy = _adopt(walk, first)
                note_move(cooling, energy - before)
        cool(cooling, (epoch + 1) / EPOCHS, tried)
        if epoch == _SETTLING:
            progress.settled_temperature = cooling.state.temperature


@inline
def _energy_of(totals: Floats) -> float:
    energy = totals[SUM]
    for part in range(LARGEST, len(totals)):
        energy += totals[part]
    return energy


@inline
def _rewind(walk: _Walk, place: int) -> None:
    """Sets `walk.now` to the state before a place of the current list."""
    now = walk.now
    for machine in range(len(now.free)):
        now.free[machine] = walk.free[place, machine]
        now.family[machine] = walk.family[place, machine]
    for part in range(len(now.totals)):
        now.totals[part] = walk.totals[place, part]


@inner
def _adopt(walk: _Walk, first: int) -> float:
    """Makes the trial, which differs from the place `first` on, the current list. Returns its energy."""
    shop, costs, links, steps, now, placed = walk.shop, walk.costs, walk.links, walk.steps, walk.now, walk.placed
    count = len(walk.sequence)
    _rewind(walk, first)
    for place in range(first, count):
        walk.sequence[place] = walk.trial[place]
        place_order(shop, costs, links, steps, now, placed, walk.trial[place])
        for machine in range(len(now.free)):
            walk.free[place + 1, machine] = now.free[machine]
            walk.family[place + 1, machine] = now.family[machine]
        for part in range(len(now.totals)):
            walk.totals[place + 1, part] = now.totals[part]
    walk.progress.placings += _PLACINGS_TO_ADOPT * (count - first)
    energy = _energy_of(now.totals)
    if energy < walk.progress.least_energy:
        walk.progress.least_energy = energy
        for place in range(count):
            walk.best[place] = walk.sequence[place]
    return energy


@inline
def _try_move(walk: _Walk, rng_state: RngState, room: float) -> int:
    """Tries to move one order or to swap two, and leaves that in the trial if it adds at most `room`.

    Returns the first place that has changed, or `_REFUSED`.
    """
    first, stop = _propose(walk.trial, rng_state)
    if _is_acceptable(walk, first, stop, room):
        return first
    for place in range(first, stop):
        walk.trial[place] = walk.sequence[place]
    return _REFUSED


@inline
def _propose(trial: Ints, rng_state: RngState) -> tuple[int, int]:
    """Moves one order of the list, or swaps two. Returns the stretch first:stop that has changed."""
    count = len(trial)
    reach = min(count - 1, _NEAR if random_below(rng_state, 2) else _FAR)
    distance = 1 + random_below(rng_state, reach)
    first = random_below(rng_state, count - distance)
    last = first + distance
    kind = random_below(rng_state, _MOVE_KINDS)
    if kind == _SWAP:
        trial[first], trial[last] = trial[last], trial[first]
    elif kind == _FIRST_TO_LAST:
        for place in range(first, last):
            trial[place], trial[place + 1] = trial[place + 1], trial[place]
    else:
        for place in range(last, first, -1):
            trial[place], trial[place - 1] = trial[place - 1], trial[place]
    return first, last + 1


@inner
def _is_acceptable(walk: _Walk, first: int, stop: int, room: float) -> bool:
    """Returns whether the trial, which differs only in first:stop, adds at most `room` to the energy.

    Past the change, the trial and the current list have placed the same orders, so they can be compared. The trial is
    refused there if it is too dear so far and no machine is free sooner. Where delays are trusted, the rest of the list
    is taken to move by the least delay of any machine.
    """
    shop, costs, links, steps, now, placed = walk.shop, walk.costs, walk.links, walk.steps, walk.now, walk.placed
    count = len(walk.sequence)
    energy = _energy_of(walk.totals[count])
    _rewind(walk, first)
    for place in range(first, count):
        place_order(shop, costs, links, steps, now, placed, walk.trial[place])
        walk.progress.placings += 1
        if place + 1 >= stop and (place - stop) & 1:  # Comparing takes time too, so it is done at every other place.
            delay = _least_delay(walk, place + 1)
            added = now.totals[SUM] - walk.totals[place + 1, SUM]
            if walk.trusts_delays:
                rate_of_rest = walk.totals[count, SLOPE] - walk.totals[place + 1, SLOPE] + walk.largest_rate
                added += delay * rate_of_rest
            if added > room and (delay >= 0 or walk.trusts_delays):
                return False
    return _energy_of(now.totals) <= energy + room


@inline
def _least_delay(walk: _Walk, place: int) -> int:
    """Returns the least by which any machine is free later now than it is before this place of the current list."""
    free = walk.now.free
    least = free[0] - walk.free[place, 0]
    for machine in range(1, len(free)):
        least = min(least, free[machine] - walk.free[place, machine])
    return least


@inner
def _try_exchange_of_blocks(walk: _Walk, rng_state: RngState, room: float) -> int:
    """Tries to exchange two adjacent blocks of orders, and leaves that in the trial if it adds at most `room`.

    Returns the first place that has changed, or `_REFUSED`.
    """
    count = len(walk.trial)
    distance = 1 + random_below(rng_state, count - 1)
    first = random_below(rng_state, count - distance)
    stop = first + distance + 1
    longest = min(distance, 1 << random_below(rng_state, _BLOCK_SCALES))
    length = 1 + random_below(rng_state, longest)
    middle = first + length if random_below(rng_state, 2) else stop - length
    _rewind(walk, first)
    for block_first, block_stop in ((middle, stop), (first, middle), (stop, count)):
        _place_block(walk, block_first, block_stop)
    if _energy_of(walk.now.totals) > _energy_of(walk.totals[count]) + room:
        return _REFUSED
    for place in range(first, stop):
        source = place + middle - first
        walk.trial[place] = walk.sequence[source if source < stop else source - (stop - first)]
    return first


@inline
def _place_block(walk: _Walk, first: int, stop: int) -> None:
    """Places the orders that the current list has in first:stop behind those of `walk.now`.

    Once all machines are later than in that list by the same time, the rest of the block only moves by as much. What it
    adds is then estimated from the stored totals, without placing it.
    """
    shop, costs, links, steps, now, placed = walk.shop, walk.costs, walk.links, walk.steps, walk.now, walk.placed
    for place in range(first, stop):
        place_order(shop, costs, links, steps, now, placed, walk.sequence[place])
        walk.progress.placings += _PLACINGS_IN_A_BLOCK
        delay = now.free[0] - walk.free[place + 1, 0]
        is_in_step = walk.trusts_delays and steps.is_plain
        for machine in range(1, len(now.free)):
            is_in_step &= now.free[machine] - walk.free[place + 1, machine] == delay  # Without a branch, for speed.
        if is_in_step:
            for machine in range(len(now.free)):
                now.free[machine] = walk.free[stop, machine] + delay
            slope = walk.totals[stop, SLOPE] - walk.totals[place + 1, SLOPE]
            now.totals[SUM] += walk.totals[stop, SUM] - walk.totals[place + 1, SUM] + delay * slope
            for part in range(LARGEST, len(now.totals)):
                now.totals[part] = max(now.totals[part], walk.totals[stop, part] + delay * walk.largest_rate)
            return
