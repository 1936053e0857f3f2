"""The bound that prices of time prove for a shop, in whole numbers.

Each job pays for its machine and its resources while it runs, and for its machine during the least setup that it can
have. No schedule pays more than all time is worth, so

    optimum >= sum over trees of linked jobs of their cheapest starts - the worth of all time.

A *cell* runs from one time of the grid to the next, and a *line* is the prices of one pool or one resource. A job's
starts are taken a cell at a time, with the least that any start in the cell can cost and the earliest end that it can
have. Only the precedences of a spanning forest are kept. The others count through the jobs' earliest and latest ends.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import check_time, watched
from pyomo_sched.instance._calendar import Calendar
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._forest import forest_of
from pyomo_sched.instance.shop._instance import ShopInstance

from ._costs import ROUNDING, LowerCosts, power_of_two_for, whole
from ._multipliers import ShopPrices
from ._rows import ShopRow

MOST_ENTRIES = 200_000_000  # Pairs of a job and a pool, times cells.
_BITS = 56  # All costs and prices together are scaled to about so many bits.
_CACHED_RUNS = 2000
_MOST = 2**60  # Sums are cut off here, which can only lower them. It is also the cost of what cannot be.


class _Tariff(NamedTuple):
    """One line of prices on one calendar, by cell."""

    rate: Ints  # The price of each working slot in the cell.
    before: Ints  # The price of all working slots before the cell.
    low: Ints  # No slot that a job which starts in the cell can use is cheaper.


class _Runs(NamedTuple):
    """The runs of one size and setup on one calendar, by the cell in which they start.

    All starts in a cell use the working slots from `since` to `until`, each given as a cell and the slots into it.
    """

    first_end: Ints  # NEVER if no run starts in the cell.
    last_end: Ints
    since_cell: Ints
    since_into: Ints
    until_cell: Ints
    until_into: Ints
    rest: Ints  # How many more slots each run uses, wherever those lie.


def option_credits(instance: ShopInstance, rows: Mapping[ShopRow, float]) -> Floats:
    """Return what the rows pay each job for running in each pool, or a little more. No row may depend on time."""
    job, pool = np.divmod(np.arange(instance.duration.size), instance.pools)
    columns = Columns(job, pool, slot=job, start=job, end=job)  # Their times are never read.
    credit = np.zeros(len(job))
    for row, multiplier in rows.items():
        inside, amounts = row.amounts(instance, columns)
        credit[inside] += multiplier * (amounts + ROUNDING * len(rows) * np.abs(amounts))
    return credit.reshape(instance.duration.shape)


def setup_savings(instance: ShopInstance) -> int:
    """Return the most slots by which the machines' first jobs can undercut their least setups."""
    opening = np.array([instance.setups.opening(pool)[instance.setups.family] for pool in range(instance.pools)]).T
    saved = np.where(instance.duration > 0, instance.least_setup - opening, 0).max(axis=0, initial=0)
    return sum((saved * instance.count).tolist())


def price_bound(costs: LowerCosts, proof: ShopPrices) -> Fraction:
    """Return the bound that the prices prove on the shop's sum, or raise `ValueError` if it is too much work."""
    instance, grid = costs.instance, proof.grid
    if len(grid) > 1 and np.count_nonzero(instance.duration) * len(grid) > MOST_ENTRIES:
        raise ValueError("its grid is too fine to check")
    prices = np.array([np.interp(grid, proof.knots, line) for line in proof.prices])
    prices[:, -1] = 0
    credit = option_credits(instance, proof.rows)
    fixed = costs.charge + costs.setup_rate * instance.least_setup - credit  # Jobs by pools: paid at any start.
    fixed -= ROUNDING * (np.abs(fixed) + np.abs(credit))
    factor = power_of_two_for(_magnitude(costs, grid, prices, fixed), _BITS)
    cells = _Cells(costs, grid, np.floor(prices * factor).astype(np.int64), fixed, factor)

    paid = _cheapest_trees(cells)
    rows = sum(Fraction(multiplier) * row.least(instance) for row, multiplier in proof.rows.items())
    saved = Fraction(costs.setup_rate) * setup_savings(instance)
    return (paid - cells.worth()) / Fraction(factor) + rows - saved


def _magnitude(costs: LowerCosts, grid: Ints, prices: Floats, fixed: Floats) -> float:
    """Return the size of the sums that matter: the worth of all time, and every job's least cost and penalty."""
    instance = costs.instance
    soonest = np.minimum(instance.earliest.min(axis=1), instance.horizon)
    latest = np.maximum(soonest, instance.latest.max(axis=1))
    least = [
        costs.least(job, soonest[job : job + 1], latest[job : job + 1])[0] for job in watched(range(instance.jobs))
    ]
    worth = np.r_[instance.count, instance.amount] @ (prices[:, :-1] @ np.diff(grid))
    return worth + np.abs(least).sum() + np.abs(fixed).max(axis=1).sum() + costs.penalty.sum()


def _cheapest_trees(cells: "_Cells") -> int:
    """Return the least that all jobs cost and pay while they keep the precedences of the forest.

    The dynamic programme goes from the leaves to the roots. Each job's least goes straight into the total, and its
    parent is told only how much more the job's subtree costs, by the cell in which the parent starts or ends.
    """
    forest = forest_of(cells.instance)
    total = 0
    from_earlier: dict[int, Ints] = {}  # By parent: what the children before it add, by the cell of its start.
    from_later: dict[
        int, list[tuple[Ints, int]]
    ] = {}  # Per child after it: what it adds from each cell on, and the lag.
    for job in forest.order.tolist():
        check_time()
        value, end = cells.options(job)
        value = np.minimum(value + from_earlier.pop(job, 0), _MOST)
        for least_from, lag in from_later.pop(job, ()):
            value = np.minimum(value + least_from[cells.cell_of(end + lag)], _MOST)
        least = int(value.min())
        total += least
        value -= least

        parent = int(forest.parent[job])
        if parent < 0:
            continue
        if forest.precedes[job]:
            least_at = np.full(len(cells.grid) + 1, _MOST)
            np.minimum.at(least_at, cells.cell_of(end + forest.lag[job]).ravel(), value.ravel())
            from_earlier[parent] = np.minimum(from_earlier.get(parent, 0) + np.minimum.accumulate(least_at), _MOST)
        else:
            least_from = np.minimum.accumulate(value.min(axis=0)[::-1])[::-1]
            from_later.setdefault(parent, []).append((least_from, int(forest.lag[job])))
    return total


class _Cells:
    """Each job's options by pool and cell, in whole numbers. After the grid's last cell comes one for rejection."""

    def __init__(self, costs: LowerCosts, grid: Ints, prices: Ints, fixed: Floats, factor: float) -> None:
        """`prices` are by lines and cells, and have been multiplied by `factor` as all costs will be."""
        self.costs = costs
        self.instance = costs.instance
        self.grid = grid
        self.prices = prices
        self.fixed = fixed
        self.factor = factor
        self.tariff = cache(self._tariff)
        self.runs = lru_cache(_CACHED_RUNS)(self._runs)
        self.edges = cache(self._edges)

    def cell_of(self, times: Ints) -> Ints:
        """Return the cell of each time. From NEVER on, that is the one for rejection."""
        return np.searchsorted(np.r_[self.grid, NEVER], times, "right") - 1

    def worth(self) -> int:
        """Return the price of all working slots of all machines, and of all resources at all times."""
        instance = self.instance
        calendars = [*instance.calendars, *[Calendar()] * len(instance.amount)]
        supply = np.r_[instance.count, instance.amount].tolist()
        return sum(count * int(self.tariff(line, calendars[line]).before[-1]) for line, count in enumerate(supply))

    def options(self, job: int) -> tuple[Ints, Ints]:
        """Return the job's least cost and its earliest end, by its usable pools and the cells in which it may start.

        There is one more row and one more column, which meet in the option of rejecting it.
        """
        instance = self.instance
        cells = len(self.grid)
        pools = np.flatnonzero(instance.earliest[job] <= instance.latest[job])
        value = np.full((len(pools) + 1, cells + 1), _MOST)
        end = np.full(value.shape, NEVER)
        if instance.optional[job]:
            value[-1, -1] = whole(self.costs.penalty[job], self.factor, _MOST)
        paid, last_end = np.zeros((2, len(pools), cells), np.int64)
        if cells == 1:  # Time is free, and the job's own window says all that there is to say about its end.
            end[:-1, 0] = 0
            last_end[:] = NEVER
        else:
            for k, pool in enumerate(pools.tolist()):
                calendar = instance.calendars[pool]
                size = int(instance.duration[job, pool])
                runs = self.runs(calendar, size, 0)
                end[k, :-1], last_end[k] = runs.first_end, runs.last_end
                paid[k] = self._price(pool, calendar, size, int(instance.least_setup[job, pool]))
                for resource in np.flatnonzero(instance.needs[job]).tolist():
                    paid[k] += instance.needs[job, resource] * self._price(instance.pools + resource, calendar, size, 0)
        first_end = end[:-1, :-1] = np.maximum(end[:-1, :-1], instance.earliest[job, pools, None])
        last_end = np.minimum(last_end, instance.latest[job, pools, None])
        own = self.costs.least(job, np.minimum(first_end, last_end), last_end) + self.fixed[job, pools, None]
        paid += whole(own - ROUNDING * np.abs(own), self.factor, _MOST)
        value[:-1, :-1] = np.where(first_end <= last_end, paid, _MOST)
        return value, end

    def _edges(self, calendar: Calendar) -> Ints:
        """Return the first working slot of each cell."""
        return calendar.before(self.grid)

    def _runs(self, calendar: Calendar, size: int, setup: int) -> _Runs:
        edges = self.edges(calendar)
        # The first and the last working slot in which a run of each cell can start.
        first = calendar.first_slot(self.grid, np.array(size), resumable=self.instance.resumable)
        last = np.r_[edges[1:] - 1, calendar.before(np.array(max(self.instance.horizon, self.grid[-1])))]
        until = first + size
        since = np.maximum(0, np.minimum(last - setup, until))
        since_cell = np.searchsorted(edges, since, "right") - 1
        until_cell = np.searchsorted(edges, until, "right") - 1
        return _Runs(
            first_end=np.where(first <= last, calendar.end(until), NEVER),
            last_end=calendar.end(np.maximum(first, last) + size),
            since_cell=since_cell,
            since_into=since - edges[since_cell],
            until_cell=until_cell,
            until_into=until - edges[until_cell],
            rest=np.clip(last - first, 0, size + setup),
        )

    def _price(self, line: int, calendar: Calendar, size: int, setup: int) -> Ints:
        """Return, for each cell, the least that a run which starts in it pays on the line, with its setup."""
        tariff = self.tariff(line, calendar)
        runs = self.runs(calendar, size, setup)
        up_to_until = tariff.before[runs.until_cell] + tariff.rate[runs.until_cell] * runs.until_into
        up_to_since = tariff.before[runs.since_cell] + tariff.rate[runs.since_cell] * runs.since_into
        return up_to_until - up_to_since + runs.rest * tariff.low

    def _tariff(self, line: int, calendar: Calendar) -> _Tariff:
        instance = self.instance
        rate = self.prices[line]
        edges = self.edges(calendar)
        pools = [line] if line < instance.pools else slice(None)
        # The working slots that any run of each cell can reach with its setup, and the cells in which those lie.
        first = edges - instance.least_setup[:, pools].max(initial=0)
        stop = np.r_[edges[1:], edges[-1]] + instance.duration[:, pools].max(initial=0)
        reach = np.searchsorted(edges, np.c_[first.clip(0), stop], "right") - np.array([1, 0])
        least_rate = np.minimum.reduceat(np.r_[rate, 0], reach.ravel())[::2]
        return _Tariff(
            rate=rate,
            before=np.r_[0, (rate[:-1] * np.diff(edges)).cumsum()],
            low=np.where(first >= 0, least_rate, 0),  # A setup that would begin before time 0 pays nothing there.
        )
