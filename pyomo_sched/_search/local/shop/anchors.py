"""What it costs a search to stray from an earlier plan, to which its jobs are *anchored*.

A *move* is a job on another machine, or one that must be lifted out of its machine's order. The fewest jobs that must
be lifted are those outside a longest subsequence that keeps the old order, which patience sorting finds in one pass
over the list. Two far smaller prices only break ties: one for each job that ends later than it did, and one for the
ends of new jobs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner, lean
from pyomo_sched.instance._bisection import first_at_least
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED

from ..records import as_record


@dataclass
class AnchorPrices:
    """The prices of straying, and what the current plan of a search pays."""

    move: float = 0.0
    delay: float = 0.0  # For each job that ends later than it did, or in another mode.
    end: float = 0.0  # For each slot until a new job ends.
    most_gain: float = 0.0  # No change of the plan can lower its other costs by more.
    paid_for_moves: float = 0.0
    paid_for_times: float = 0.0


@by_reference
class Anchors(NamedTuple):
    """Where the earlier plan had each job. If the arrays are empty, nothing is anchored.

    A *station* is one of the user's machines. With modes, several of the instance's machines stand for one station.
    """

    machine: Ints  # REJECTED for a job that is new, or that can no longer run there.
    station: Ints  # The one in whose order the job was. NOBODY if no change to the job counts as a move.
    start: Ints
    end: Ints  # NEVER for a new job.
    previous: Ints  # Its neighbours in that order, or NOBODY.
    following: Ints
    first_tail: Ints  # Per station: where its part of `tails` begins.
    tails: Ints  # Entry k of a part is the least old start that ends an increasing subsequence of k + 1 jobs.
    lengths: Ints  # Per station: how much of its part is in use.
    prices: AnchorPrices


_NONE = np.zeros(0, np.int64)
NO_ANCHORS = Anchors(_NONE, _NONE, _NONE, _NONE, _NONE, _NONE, _NONE, _NONE, _NONE, as_record(AnchorPrices()))


def anchors_at(machine: Ints, station: Ints, start: Ints, end: Ints, stations: int) -> Anchors:
    """Returns anchors at these machines and times, with all prices 0."""
    anchored = np.flatnonzero(station != NOBODY)
    ordered = anchored[np.lexsort((start[anchored], station[anchored]))]
    is_pair = station[ordered[1:]] == station[ordered[:-1]]
    earlier, later = ordered[:-1][is_pair], ordered[1:][is_pair]
    previous, following = np.full((2, len(station)), NOBODY)
    previous[later] = earlier
    following[earlier] = later
    first_tail = np.searchsorted(station[ordered], np.arange(stations))
    anchors = Anchors(machine, station, start, end, previous, following, first_tail, _NONE, _NONE, NO_ANCHORS.prices)
    return with_prices(anchors)


def with_prices(anchors: Anchors, move: float = 0, delay: float = 0, end: float = 0, most_gain: float = 0) -> Anchors:
    """Returns the anchors with these prices, and with room of their own so that searches can run side by side."""
    return anchors._replace(
        tails=np.zeros(len(anchors.station), np.int64),
        lengths=np.zeros(len(anchors.first_tail), np.int64),
        prices=as_record(AnchorPrices(move, delay, end, most_gain)),
    )


@inner
def moves_in(anchors: Anchors, order: Ints, machine: Ints, base_machine: Ints) -> int:
    """Counts the moves of a plan in which each job has this `machine`.

    `order` lists all jobs, and those of each machine in the order in which they run.
    """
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
    """Returns the first place in low:high whose tail is no earlier than `start`, or else `high`."""
    if low == high or tails[high - 1] < start:  # Most jobs have kept their order.
        return high
    return first_at_least(tails, low, high, start)


@lean
def count_moves(anchors: Anchors, order: Ints, machine: Ints, base_machine: Ints) -> int:
    """Lets Python call `moves_in`."""
    return moves_in(anchors, order, machine, base_machine)


@inner
def price_of_times(anchors: Anchors, machine: Ints, end: Ints) -> float:
    """Returns what a plan pays for old jobs that are delayed or have another mode, and for the ends of new jobs."""
    total = 0.0
    for job in range(len(end)):
        if anchors.end[job] == NEVER:
            if end[job] < NEVER:
                total += anchors.prices.end * end[job]
        elif end[job] > anchors.end[job] or machine[job] != anchors.machine[job]:
            total += anchors.prices.delay
    return total
