"""Finds violated knapsack covers, for profit targets and for intervals of time alike.

Items of given sizes must cover a demand, and item j is there to the extent level[j]. Hold any set of items as if they
were there in full. If a rest of the demand is left, the others must cover it, and none can count for more than that
rest:

    sum over j not held of min(size[j], rest) * level[j] >= rest

A row's violation is measured as a share of its rest. The quick search holds the items above a threshold. The exact
searches use that an item at 1 is best held and one at 0 is not, so they choose only among the others, the open items.

Source: Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers", section 3.1. In the kernels, a product with a
comparison spares an innermost loop a branch.
"""

import math
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._compile import kernel
from ..certificate.time._rows import ProfitCover
from ..instance._types import Flags, Floats, Ints
from ..problem._numbers import common_factor, exact

VIOLATED = 1e-6  # As a share of the rest.
EXACT_WORK = 5e9  # Steps of about a nanosecond that one call may spend on exact separation.
ONCE_FOUND = 1e8  # With a row in hand, another round is cheaper than a long search for more.
ZERO_LEVEL = 1e-9  # A level up to this counts as 0,
FULL_LEVEL = 1 - 1e-9  # and one from this on as 1.
USUAL_THRESHOLD = 0.5  # For callers that have no threshold of a rounding's to try.
# A budget is an array that a kernel can change. Its entries are the steps that are left, and the number of
# searches that were skipped for lack of them.
STEPS_LEFT = 0
SKIPPED = 1
_MOST_TABLE = 2e8  # Entries in the table of `by_programme`, of one byte each.
_STEPS_PER_ITEM_AND_SET = 3  # In `by_enumeration`.
_MOST_DOUBLINGS = 100  # Far beyond any budget. It keeps the estimate of an enumeration finite.
_MOST_UNITS = 10**14  # In all sizes and the demand together, so that their sums are exact as floats too.
_RESOLUTION = 10**12  # As for a problem's targets: three profits of 1/3, written as floats, reach 1.
_Row = TypeVar("_Row")


class Separated(NamedTuple, Generic[_Row]):
    """The violated rows that an oracle found."""

    rows: list[_Row]
    exhaustive: bool = True  # False if it found no row, but could not afford to look everywhere.


def thinned(rows: list[_Row], most: int) -> list[_Row]:
    """Return at most `most` of the rows, evenly spaced, since neighbours in time say much the same."""
    if not rows:
        return []
    return rows[:: math.ceil(len(rows) / most)]


@kernel
def by_thresholds(size: Ints, level: Floats, demand: int, thresholds: Floats) -> tuple[float, float]:
    """Hold the items at or above each threshold in turn, and return the worst violation and its threshold."""
    worst = 0.0
    found = np.inf
    for threshold in thresholds:
        rest = demand
        for j in range(len(size)):
            rest -= size[j] * (level[j] >= threshold)
        if rest <= 0:
            continue
        covered = 0.0
        for j in range(len(size)):
            covered += min(size[j], rest) * level[j] * (level[j] < threshold)
        if 1 - covered / rest > worst:
            worst = 1 - covered / rest
            found = threshold
    return worst, found


@kernel
def by_programme(size: Ints, level: Floats, demand: int) -> tuple[float, Flags]:
    """Return the violation and the held items of a violated row, if there is any. Time grows with the sizes squared.

    For each rest, a knapsack programme holds those open items that take the most out of the row's left side.
    """
    held = np.zeros(len(size), np.bool_)
    open_items = [0][:0]  # An empty list that numba knows to be of integers.
    largest = 1
    for j in range(len(size)):
        if level[j] >= FULL_LEVEL:
            held[j] = True
            demand -= size[j]
        elif level[j] > ZERO_LEVEL:
            open_items.append(j)
            largest = max(largest, size[j])
    worst = 0.0
    best = held.copy()
    if demand <= 0:
        return worst, best
    relief = np.empty(demand + 1)  # By total size: the most that held items within it take out of the left side.
    taken = np.zeros((len(open_items), demand + 1), np.bool_)
    # First no open item is held. Then comes each rest up to the largest size, beyond which no size is capped.
    for attempt in range(min(largest, demand) + 1):
        rest = attempt if attempt else demand
        room = demand - rest
        covered = 0.0
        for amount in range(room + 1):
            relief[amount] = 0.0
        for k, j in enumerate(open_items):
            worth = min(size[j], rest) * level[j]
            covered += worth
            for amount in range(room, -1, -1):
                taken[k, amount] = amount >= size[j] and relief[amount - size[j]] + worth > relief[amount]
                if taken[k, amount]:
                    relief[amount] = relief[amount - size[j]] + worth
        # Holding less than `room` leaves a larger rest, whose row is violated by at least this share.
        violation = 1 - (covered - relief[room]) / rest
        if violation > worst:
            worst = violation
            best = held.copy()
            for k in range(len(open_items) - 1, -1, -1):
                if taken[k, room]:
                    best[open_items[k]] = True
                    room -= size[open_items[k]]
    return worst, best


@kernel
def by_enumeration(size: Ints, level: Floats, demand: int) -> tuple[float, Flags]:
    """Return the worst row's violation and held items, by trying every set of open items. Sizes cost no time."""
    held = np.zeros(len(size), np.bool_)
    open_items = [0][:0]  # An empty list that numba knows to be of integers.
    for j in range(len(size)):
        if level[j] >= FULL_LEVEL:
            held[j] = True
            demand -= size[j]
        elif level[j] > ZERO_LEVEL:
            open_items.append(j)
    worst = 0.0
    best = 0
    for chosen in range(1 << len(open_items)):  # Its bit k says whether the open item k is held.
        rest = demand
        for k, j in enumerate(open_items):
            rest -= size[j] * (chosen >> k & 1)
        if rest <= 0:
            continue
        covered = 0.0
        for k in range(len(open_items)):
            covered += min(size[open_items[k]], rest) * level[open_items[k]] * (~chosen >> k & 1)
        if 1 - covered / rest > worst:
            worst = 1 - covered / rest
            best = chosen
    for k, j in enumerate(open_items):
        held[j] = best >> k & 1
    return worst, held


@kernel
def exactly(size: Ints, level: Floats, demand: int, budget: Floats) -> tuple[float, Flags]:
    """Return what the cheaper of `by_programme` and `by_enumeration` finds, and take its steps from the budget.

    If neither is affordable, the violation is 0 and the budget counts the search as skipped.
    """
    open_count = 0
    largest = 1
    rest = demand
    for j in range(len(size)):
        if level[j] >= FULL_LEVEL:
            rest -= size[j]
        elif level[j] > ZERO_LEVEL:
            open_count += 1
            largest = max(largest, size[j])
    table = (open_count + 1.0) * (rest + 1)
    programme = table * min(largest, rest) if table <= _MOST_TABLE else math.inf
    enumeration = _STEPS_PER_ITEM_AND_SET * open_count * 2.0 ** min(open_count, _MOST_DOUBLINGS)
    steps = min(programme, enumeration)
    if rest <= 0 or steps > budget[STEPS_LEFT]:
        if rest > 0:
            budget[SKIPPED] += 1
        return 0.0, np.zeros(len(size), np.bool_)
    budget[STEPS_LEFT] -= steps
    return by_programme(size, level, demand) if programme < enumeration else by_enumeration(size, level, demand)


def profit_covers(
    profit: Ints, need: Ints, selected: Floats, also: float, work: float = EXACT_WORK
) -> Separated[ProfitCover]:
    """Return violated covers of the targets `selected @ profit >= need`, where `profit` is jobs by targets.

    Each target gives its worst threshold row, and its row at the threshold `also`. Only if none of those is violated
    comes the exact search, for at most `work` steps.
    """
    # One threshold lies just below each level, so that levels which differ only by noise are held together.
    thresholds = np.unique(np.r_[selected[selected > ZERO_LEVEL].round(12) - 1e-12, np.inf])
    found = []
    for target, demand in enumerate(need.tolist()):
        for tried in (thresholds, np.array([also])):
            violation, threshold = by_thresholds(profit[:, target].copy(), selected, demand, tried)
            if violation > VIOLATED:
                found.append(ProfitCover(target, tuple(np.flatnonzero(selected >= threshold).tolist())))
    if found:
        return Separated(found)
    budget = np.array([work, 0.0])
    for target, demand in enumerate(need.tolist()):
        violation, held = exactly(profit[:, target].copy(), selected, demand, budget)
        if violation > VIOLATED:
            found.append(ProfitCover(target, tuple(np.flatnonzero(held).tolist())))
    return Separated(found, bool(found) or not budget[SKIPPED])


def in_whole_units(sizes: Floats, demand: float) -> tuple[Ints, int, Fraction]:
    """Return the sizes and the demand as whole numbers of a common unit, and that unit.

    If they have none that is long enough, sizes are rounded up and the demand down, so that every cover stays valid.
    """
    numbers = [exact(amount) for amount in (*np.minimum(sizes, demand).tolist(), demand)]
    unit = Fraction(common_factor(numbers))
    if not unit or sum(numbers) / unit > _MOST_UNITS:
        unit = Fraction(sum(numbers) or 1) / _MOST_UNITS
    return np.array([math.ceil(amount / unit) for amount in numbers[:-1]], np.int64), numbers[-1] // unit, unit


def real_profit_covers(
    profit: Floats, need: Floats, selected: Floats, also: float, work: float = EXACT_WORK
) -> Separated[ProfitCover]:
    """Do what `profit_covers` does, for profits and targets that need not be whole."""
    whole = [in_whole_units(profit[:, target], demand) for target, demand in enumerate(need.tolist())]
    sizes = np.array([size for size, _, _ in whole], np.int64).T
    demands = np.array([demand for _, demand, _ in whole], np.int64)
    demands -= demands // _RESOLUTION
    return profit_covers(sizes, demands, selected, also, work)


def covers_of_row(sizes: Floats, demand: float, level: Floats) -> Separated[tuple[Floats, float]]:
    """Return violated covers of `sizes @ x >= demand`, for any real sizes: each one's coefficients and its rest."""
    whole, units, unit = in_whole_units(sizes, demand)
    size = whole[:, None]
    need = np.array([units], np.int64)
    covers, exhaustive = profit_covers(size, need, level, USUAL_THRESHOLD)
    rows = (cover.coefficients(size, need) for cover in covers)
    distinct = {(counted.tobytes(), rest): (counted * float(unit), rest * float(unit)) for counted, rest in rows}
    return Separated(list(distinct.values()), exhaustive)
