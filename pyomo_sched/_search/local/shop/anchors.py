"""What it costs a search to stray from an earlier plan.

A *move* is a job on another machine, or one that must be lifted out of its machine's order. The fewest of the latter
lie outside a longest subsequence that keeps the old order, which patience sorting finds in one pass over the list.
Two far smaller prices only break ties: one for each job that ends later than it did, and one for the ends of new jobs.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED

MOVE_PRICE, DELAY_PRICE, END_PRICE, MOST_GAIN, PAID_FOR_MOVES, PAID_FOR_TIMES = range(6)


@by_reference
class Anchors(NamedTuple):
    """By job, where the earlier plan had it. Without any jobs, nothing is anchored."""

    machine: Ints  # REJECTED for a job that is new, or that can no longer run there.
    station: Ints  # The machine whose order it was in. NOBODY if it cannot make a move.
    start: Ints
    end: Ints  # NEVER for a new job.
    previous: Ints  # Its neighbours in that order.
    following: Ints
    first_tail: Ints  # Per station: where its part of `tails` begins.
    tails: Ints  # Room for patience sorting, like the next.
    lengths: Ints
    numbers: Floats  # Named above.


_NONE = np.zeros(0, np.int64)
NO_ANCHORS = Anchors(_NONE, _NONE, _NONE, _NONE, _NONE, _NONE, _NONE, _NONE, _NONE, np.zeros(PAID_FOR_TIMES + 1))


def anchors_at(machine: Ints, station: Ints, start: Ints, end: Ints, stations: int) -> Anchors:
    """With all prices 0."""
    anchored = np.flatnonzero(station != NOBODY)
    ordered = anchored[np.lexsort((start[anchored], station[anchored]))]
    is_next = station[ordered[1:]] == station[ordered[:-1]]
    previous, following = np.full((2, len(station)), NOBODY)
    previous[ordered[1:][is_next]], following[ordered[:-1][is_next]] = ordered[:-1][is_next], ordered[1:][is_next]
    first_tail = np.searchsorted(station[ordered], np.arange(stations))
    return with_prices(
        Anchors(machine, station, start, end, previous, following, first_tail, _NONE, _NONE, np.zeros(0))
    )


def with_prices(anchors: Anchors, move: float = 0, delay: float = 0, end: float = 0, most_gain: float = 0) -> Anchors:
    """And with room of its own, so that searches can run side by side. No change can save more than `most_gain`."""
    return anchors._replace(
        tails=np.zeros(len(anchors.station), np.int64),
        lengths=np.zeros(len(anchors.first_tail), np.int64),
        numbers=np.array([move, delay, end, most_gain, 0, 0], float),
    )


@inner
def moves_in(anchors: Anchors, order: Ints, machine: Ints, base_machine: Ints) -> int:
    """`order` lists all jobs, and those of each machine in the order in which they run."""
    moves = 0
    for station in range(len(anchors.lengths)):
        anchors.lengths[station] = 0
    for job in order:
        station = anchors.station[job]
        if station == NOBODY:
            continue
        if machine[job] == REJECTED or base_machine[machine[job]] != station:
            moves += 1
            continue
        first = anchors.first_tail[station]
        place = _place_among_tails(anchors.tails, first, first + anchors.lengths[station], anchors.start[job])
        anchors.tails[place] = anchors.start[job]
        if place == first + anchors.lengths[station]:
            anchors.lengths[station] += 1
        else:
            moves += 1
    return moves


@inline
def _place_among_tails(tails: Ints, low: int, high: int, start: int) -> int:
    """The first that is no earlier."""
    if low == high or tails[high - 1] < start:  # Most jobs have kept their order.
        return high
    while low < high:
        middle = (low + high) >> 1
        if tails[middle] < start:
            low = middle + 1
        else:
            high = middle
    return low


@lean
def count_moves(anchors: Anchors, order: Ints, machine: Ints, base_machine: Ints) -> int:
    return moves_in(anchors, order, machine, base_machine)


@inner
def price_of_times(anchors: Anchors, machine: Ints, end: Ints) -> float:
    """Another mode counts as a delay does."""
    total = 0.0
    for job in range(len(end)):
        if anchors.end[job] == NEVER:
            total += anchors.numbers[END_PRICE] * end[job] if end[job] < NEVER else 0.0
        elif end[job] > anchors.end[job] or machine[job] != anchors.machine[job]:
            total += anchors.numbers[DELAY_PRICE]
    return total
