"""Finds prices of time on a shop's machines and resources, at any size.

At given prices the jobs no longer compete, and each tree of linked jobs finds its cheapest starts by a dynamic
programme. The ascent lets jobs start only at the times of a coarse grid, so its own values prove nothing. The bound
comes from `price_bound`, which takes the same prices to a finer grid and allows every start.

The prices of a pool or a resource form a *line*, which is linear between a few times called *knots*. The ascent moves a
point that has the lines' values at the knots, and then a multiplier for each of the shop's fixed rows.
"""

from itertools import pairwise

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.certificate._parts import SUM, PartBound
from pyomo_sched.certificate.shop._costs import LowerCosts
from pyomo_sched.certificate.shop._multipliers import ShopPrices
from pyomo_sched.certificate.shop._price_bound import price_bound, setup_savings
from pyomo_sched.certificate.shop._rows import PRECEDENCE, RESOURCE, ShopRow, fixed_rows
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._arrays import shop_arrays
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._forest import forest_of
from pyomo_sched.instance.shop._instance import ShopInstance

from ..r_algorithm import RAlgorithm
from .cheapest_starts import BARRED, Options, StartRoom, StartTables, cheapest_starts

MOST_OPTIONS = 60_000  # Pairs of a job and a pool that can run it.
# The sizes of the ascent's tables and of the bound's, as options times cells of their grids.
_ASCENT_ENTRIES = 1.5e6
_BOUND_ENTRIES = 1.2e7
_LEAST_CELLS, _MOST_CELLS = 48, 1500
_MOST_BOUND_CELLS = 8000
_SAMPLES_PER_CELL = 40  # Times at which `grid_of` looks at the calendars.
_COORDINATES = 1200  # Lines times knots.
_LEAST_KNOTS, _MOST_KNOTS = 8, 120
_MOST_LINES = 100  # Further pools share their prices.
_REACH = 1.15  # Time has a price until this many times the best schedule's length.
_MEMORY = 0.97  # Of the average of the recent starts.

_GUESS_FACTORS = 1, 0.5, 0.2, 0.05, 0.01  # The ascent starts from the best such multiple of a guess.
_LEAST_GUESS = 0.02  # Of the guess's highest price. Added to all of its prices.
_FIRST_MOVE = 0.2  # As a share of each first price...
_LEAST_FIRST_PRICE = 0.1  # ...to which this share of the guess is added.
_SHARED = 0.8  # The part of a first move that all pools make together.
_KNOT_REACH = 0.25  # Moves of two knots become unrelated over this share of a line.
_LEAST_PATIENCE, _MOST_PATIENCE = 40, 150  # Steps without much gain, after which the ascent ends.
_FURTHER_PATIENCE = 30  # Beside one step for each coordinate.
_PATIENCE_PER_SECOND_ALLOWED = 6e7  # Work without gain. A short run cannot wait long for a large dual.
_PRECISION = 0.02  # As for `RAlgorithm.run`.

_ROUNDING = 1e-11  # Taken off a bound, as a share of it, since the verifier's exact value becomes a float.

_LINK_ROWS = 400  # About so many come from `link_rows`.
_MOST_ROWS_PER_PRECEDENCE = 10
_MOST_ROWS_PER_RESOURCE = 60
_RESOURCE_WEIGHT = 6  # A resource gets as many rows as so many precedences.

_WORK_PER_STEP = 60_000
_WORK_PER_ENTRY = 9  # For each cell of an option or a job...
_WORK_PER_ENTRY_AND_RESOURCE = 3  # ...and more for those of options.
_WORK_PER_PAIR_OF_COORDINATES = 0.6
_WORK_BETWEEN_CHECKS = 5e7  # Of the clock.
_BOUND_WORK_PER_JOB = 150_000
_BOUND_WORK_PER_OPTION = 30_000
_BOUND_WORK_PER_ENTRY = 60


def grid_of(instance: ShopInstance, last: int, cells: int) -> Ints:
    """Times from 0 to `last` that divide the machines' working time about evenly."""
    if last <= cells:
        return np.arange(last + 1)
    first = int(min(instance.ready.min(), last - 1))
    times = np.unique(np.linspace(first, last, _SAMPLES_PER_CELL * cells).astype(np.int64))
    by_calendar = [len(pools) * calendar.before(times).astype(float) for calendar, pools in instance.pools_by_calendar]
    worked = np.sum(by_calendar, axis=0)
    even = np.linspace(worked[0], worked[-1], cells + 1)
    return np.unique(np.r_[0, times[np.searchsorted(worked, even, "right") - 1], last])


def _options(instance: ShopInstance) -> int:
    return int(np.count_nonzero(instance.earliest <= instance.latest))


def bound_cells(instance: ShopInstance) -> int:
    """The most cells that the grid of a certificate may have."""
    return int(np.clip(_BOUND_ENTRIES / max(1, _options(instance)), _LEAST_CELLS, _MOST_BOUND_CELLS))


def bound_work(instance: ShopInstance, cells: int) -> float:
    """The work that `proved_by` takes on a grid of so many cells."""
    per_option = _BOUND_WORK_PER_OPTION + _BOUND_WORK_PER_ENTRY * cells
    return _BOUND_WORK_PER_JOB * instance.jobs + _options(instance) * per_option


def proved_by(costs: ShopCosts, prices: ShopPrices) -> PartBound:
    """The bound that these prices prove on the sum of costs.

    It comes from the verifier's own code, so that the certificate claims no more than the verifier will confirm.
    """
    bound = float(price_bound(LowerCosts(costs.instance, costs.scale), prices))
    return PartBound(SUM, bound - _ROUNDING * abs(bound), prices)


class PriceDual:
    """An ascent on one shop's prices, which can be resumed. The schedule `guide` says how far they must reach.

    `share` is an average of how often each job has recently chosen to run, and `mean_start` the same average of its
    starts, in which a rejection counts as 0.
    """

    def __init__(self, costs: ShopCosts, guide: Solution, most_bound_work: float = np.inf) -> None:
        instance = self.instance = costs.instance
        self.costs = costs
        self.forest = forest_of(instance)
        self.job, self.pool = np.nonzero(instance.earliest <= instance.latest)  # Of each option.
        options = max(1, len(self.job))
        resources = len(instance.amount)

        self.last = max(1, min(int(_REACH * guide.end.max(initial=0)) + 1, int(instance.latest.max())))
        self.grid = grid_of(instance, self.last, int(np.clip(_ASCENT_ENTRIES / options, _LEAST_CELLS, _MOST_CELLS)))
        cells = len(self.grid)
        self._bound_cells = bound_cells(instance)
        while self._bound_cells >= 2 * cells and self.bound_work > most_bound_work:
            self._bound_cells //= 2
        self.tables = self._tables()
        self.room = self._room()
        machine_time = self.tables.slots * instance.count[:, None]
        self.supply = np.r_[machine_time, np.outer(instance.amount, np.r_[np.diff(self.grid), 0])]

        # The line of each pool, and then of each resource.
        pool_lines = min(instance.pools, _MOST_LINES)
        self.line = np.r_[np.arange(instance.pools) % _MOST_LINES, pool_lines + np.arange(resources)]
        self.lines = int(self.line.max()) + 1
        knots = int(np.clip(_COORDINATES // self.lines, _LEAST_KNOTS, _MOST_KNOTS))
        self.knots = self.grid[_spread(0, cells - 1, knots)]
        # Knots by cells: what a price of 1 at the knot adds in the cell. Time after the grid is free.
        self.basis = np.array([np.interp(self.grid, self.knots, unit) for unit in np.eye(len(self.knots))])
        self.basis[:, -1] = 0

        # The fixed rows read amounts @ chosen options >= least. They ignore times, so any will do in these columns.
        self.rows = fixed_rows(instance)
        self.amounts = np.zeros((len(self.rows), len(self.job)))
        for row, of_row in zip(self.rows, self.amounts):
            inside, amounts = row.amounts(instance, Columns(self.job, self.pool, self.job, self.job, self.job))
            of_row[inside] = amounts
        self.least = np.array([row.least(instance) for row in self.rows], float)
        self.fixed = (instance.charge + costs.setup_rate * instance.least_setup)[self.job, self.pool]
        self.constant = -costs.setup_rate * setup_savings(instance)

        self.mean_start, self.share = np.zeros((2, instance.jobs))
        per_option = _WORK_PER_ENTRY + _WORK_PER_ENTRY_AND_RESOURCE * resources
        per_cell = per_option * options + _WORK_PER_ENTRY * instance.jobs
        turning = _WORK_PER_PAIR_OF_COORDINATES * (self.lines * len(self.knots)) ** 2
        self.step_work = _WORK_PER_STEP + per_cell * cells + turning
        self.ascent = self._ascent(guide)

    def _room(self) -> StartRoom:
        instance = self.instance
        cells = len(self.grid)
        resources = len(instance.amount)
        return StartRoom(
            total=np.zeros((instance.pools, 1 + resources, cells)),
            value=np.zeros((len(self.job), cells)),
            by_start=np.zeros((instance.jobs, cells + 1)),
            by_end=np.zeros((instance.jobs, cells + 1)),
            told=np.zeros((instance.jobs, cells + 1)),
            option=np.zeros(instance.jobs, np.int64),
            start_cell=np.zeros(instance.jobs, np.int64),
            end_cell=np.zeros(instance.jobs, np.int64),
            use=np.zeros((instance.pools + resources, cells)),
        )

    def _tables(self) -> StartTables:
        instance = self.instance
        grid = self.grid
        calendar_of = np.zeros(instance.pools, np.int64)
        for number, (_, pools) in enumerate(instance.pools_by_calendar):
            calendar_of[pools] = number
        # A *shift* moves a time of the grid along a calendar's working time. Each option has two: its `run` forward by
        # its duration, and its `lead` back by its least setup. Equal shifts share their tables. For each time of the
        # grid, `cell` is the cell in which a shift lands, and `past` is how far into that cell.
        lengths = np.r_[instance.duration[self.job, self.pool], -instance.least_setup[self.job, self.pool]]
        shifts, shift_of = np.unique(np.c_[np.tile(calendar_of[self.pool], 2), lengths], axis=0, return_inverse=True)
        run, lead = shift_of.reshape(2, -1)

        cell, end = np.zeros((2, len(shifts), len(grid)), np.int64)
        past = np.zeros(cell.shape)
        slots = np.zeros((instance.pools, len(grid)))
        for number, (calendar, pools) in enumerate(instance.pools_by_calendar):
            own = shifts[:, 0] == number
            length = shifts[own, 1:]
            edges = calendar.before(grid)  # The grid in working time.
            reached = np.maximum(0, edges + length)
            cell[own] = np.searchsorted(edges, reached, "right") - 1
            past[own] = reached - edges[cell[own]]
            slots[pools, :-1] = np.diff(edges)
            first = calendar.first_slot(grid[None, :], length.clip(1), resumable=instance.resumable)
            end[own] = np.where(first < np.r_[edges[1:], NEVER], calendar.end(first + length.clip(1)), NEVER)

        lags, lag_of = np.unique(self.forest.lag, return_inverse=True)
        after_lag = np.searchsorted(grid, grid + lags[:, None], "right") - 1
        options = Options(
            first=np.searchsorted(self.job, np.arange(instance.jobs + 1)),
            pool=self.pool.copy(),  # So that it is contiguous.
            run=run,
            lead=lead,
            first_cell=np.searchsorted(grid, instance.ready[self.job], "right") - 1,
            earliest=instance.earliest[self.job, self.pool],
            latest=instance.latest[self.job, self.pool],
        )
        return StartTables(
            options=options,
            cell=cell,
            past=past,
            end=end,
            end_cell=np.searchsorted(grid, end, "right") - 1,
            slots=slots,
            needs=instance.needs.astype(float),
            reject=np.where(instance.optional, instance.penalty, BARRED),
            after_lag=np.c_[after_lag, np.full(len(lags), len(grid))],
            lag_of=lag_of,
        )

    def _guess(self, guide: Solution) -> tuple[Floats, Floats]:
        """Prices like those of a busy shop, and about how large the fixed rows' multipliers may have to be.

        A slot's price is what a delay of all later jobs would cost, shared among the machines.
        """
        instance = self.instance
        size = instance.shortest[guide.job]
        rate = np.abs(self.costs(guide.job, guide.end + size) - self.costs(guide.job, guide.end)) / size
        rate = rate + (instance.penalty + instance.charge.max(axis=1))[guide.job] / size / max(1, len(size))
        later = (guide.start >= self.knots[:, None]) @ rate / instance.machines
        later = later + _LEAST_GUESS * later.max() if later.any() else np.ones(len(self.knots))
        per_unit = instance.machines / np.maximum(1, instance.amount) / max(1, len(instance.amount))
        prices = np.outer(np.r_[np.ones(self.lines - len(per_unit)), per_unit], later).ravel()
        if not len(size):
            return prices, np.ones(len(self.rows))
        return prices, later.max() * size.mean() / np.maximum(1, np.abs(self.amounts).max(axis=1, initial=0))

    def _ascent(self, guide: Solution) -> RAlgorithm:
        """Begin the ascent from the best of a few guesses."""
        knots = len(self.knots)
        guess, row_scale = self._guess(guide)
        no_rows = np.zeros(len(row_scale))
        if self.costs.has_sum:
            starts = [np.r_[factor * guess, no_rows] for factor in _GUESS_FACTORS]
        else:  # Flat prices on all lines or on the busiest one show a plain overload.
            flat = np.r_[guess, no_rows]
            self(flat)
            demand = np.bincount(self.line, self.room.use.sum(axis=1))
            supply = np.bincount(self.line, self.supply.sum(axis=1))
            is_busiest = np.arange(self.lines) == (demand / supply.clip(1)).argmax()
            starts = [flat, flat * np.r_[np.repeat(is_busiest, knots), no_rows]]
        start = max(starts, key=lambda point: self(point)[0])

        is_pool = np.arange(self.lines) < self.lines - len(self.instance.amount)
        between_lines = _SHARED * np.outer(is_pool, is_pool) + np.diag(1 - _SHARED * is_pool)
        distance = np.abs(np.arange(knots) - np.arange(knots)[:, None])
        between_knots = np.exp(-distance / (_KNOT_REACH * knots))
        metric = np.eye(len(start))
        metric[: len(guess), : len(guess)] = np.kron(between_lines, between_knots)
        scale = np.r_[_FIRST_MOVE * (start[: len(guess)] + _LEAST_FIRST_PRICE * guess), row_scale]
        return RAlgorithm(self, start, scale, metric)

    def _split(self, point: Floats) -> tuple[Floats, Floats]:
        """The point's prices, as pools and then resources by knots, and its multipliers of the fixed rows."""
        count = self.lines * len(self.knots)
        return np.abs(point[:count]).reshape(self.lines, -1)[self.line], np.abs(point[count:])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The value on the coarse grid at the point, and a subgradient."""
        room = self.room
        at_knots, rows = self._split(point)
        prices = at_knots @ self.basis
        room.use[:] = 0
        fixed = self.fixed - rows @ self.amounts
        _, cost_arrays, _ = shop_arrays(self.costs)
        value = cheapest_starts(cost_arrays, self.forest, self.tables, room, prices, fixed)

        done = room.option >= 0
        start = self.grid[np.minimum(room.start_cell, len(self.grid) - 1)]
        self.share += (1 - _MEMORY) * (done - self.share)
        self.mean_start += (1 - _MEMORY) * (done * start - self.mean_start)

        worth = float((prices * self.supply).sum())
        value += self.constant + rows @ self.least - worth
        if self.costs.has_sum:
            divisor = 1.0
            excess = room.use - self.supply
        else:  # Without costs only the sign counts, so the prices are taken relative to their worth.
            divisor = worth or 1.0
            excess = room.use - self.supply * (1 + value / divisor)
        by_line = np.zeros((self.lines, len(self.knots)))
        np.add.at(by_line, self.line, excess @ self.basis.T)
        slope = np.r_[by_line.ravel(), self.least - self.amounts[:, room.option[done]].sum(axis=1)]
        return value / divisor, np.where(point < 0, -slope, slope) / divisor

    def improve(self, work: float, target: float, clock: Clock) -> bool:
        """Climb for about `work`. True if there is no use in going on."""
        left = int(work / self.step_work) + 1
        affordable = max(_LEAST_PATIENCE, _PATIENCE_PER_SECOND_ALLOWED * clock.limit / self.step_work)
        patience = int(min(len(self.ascent.point) + _FURTHER_PATIENCE, _MOST_PATIENCE, affordable))
        while left > 0:
            clock.check()
            steps = min(left, 1 + int(_WORK_BETWEEN_CHECKS / self.step_work))
            left -= steps
            if self.ascent.run(steps, target=target, patience=patience, precision=_PRECISION):
                return True
        return False

    @property
    def bound_work(self) -> float:
        """The work that `proved_by` takes on `proof()`."""
        return bound_work(self.instance, min(self._bound_cells, self.last))

    def prices(self) -> Floats:
        """The best prices so far, as pools and then resources by the times of the grid."""
        at_knots, _ = self._split(self.ascent.point)
        return at_knots @ self.basis

    def proof(self) -> ShopPrices:
        """The best prices so far as a certificate, with the finer grid on which they are to be evaluated."""
        at_knots, rows = self._split(self.ascent.point)
        grid = grid_of(self.instance, self.last, self._bound_cells)
        return ShopPrices(grid, self.knots, at_knots, dict(zip(self.rows, rows.tolist())))

    def link_rows(self) -> dict[ShopRow, float]:
        """Multipliers on precedences and resources over stretches of time, which do nearly what the prices do."""
        self(self.ascent.point)  # This leaves the tables of the best point in the room.
        precedences = self.instance.precedences
        arcs = {pair: arc for arc, pair in enumerate(zip(precedences.before.tolist(), precedences.after.tolist()))}
        links = len(arcs) + _RESOURCE_WEIGHT * len(self.instance.amount)
        each = int(np.clip(_LINK_ROWS // max(1, links), 1, _MOST_ROWS_PER_PRECEDENCE))
        found = dict(self.proof().rows)
        found |= self._precedence_rows(arcs, each)
        found |= self._resource_rows(min(_RESOURCE_WEIGHT * each, _MOST_ROWS_PER_RESOURCE))
        return {row: multiplier for row, multiplier in found.items() if multiplier}

    def _precedence_rows(self, arcs: dict[tuple[int, int], int], each: int) -> dict[ShopRow, float]:
        """For each link of the forest, the slopes of what the child tells its parent, over `each` stretches."""
        forest = self.forest
        grid = self.grid
        found = {}
        for job in np.flatnonzero(forest.parent >= 0).tolist():
            parent = int(forest.parent[job])
            told = self.room.told[job, :-1]
            arc = arcs[(job, parent) if forest.precedes[job] else (parent, job)]
            is_allowed = np.maximum(told[1:], told[:-1]) < BARRED / 2
            changes = np.flatnonzero(is_allowed & (told[1:] != told[:-1]))
            if len(changes):
                for low, high in pairwise(_spread(changes[0], changes[-1] + 1, each + 1).tolist()):
                    since, until = (grid[[low, high]] - forest.lag[job]).clip(0).tolist()
                    slope = abs(told[high] - told[low]) / (grid[high] - grid[low])
                    found[ShopRow(PRECEDENCE, arc, since, until)] = slope
        return found

    def _resource_rows(self, each: int) -> dict[ShopRow, float]:
        """For each resource, its mean prices over `each` stretches."""
        grid = self.grid
        return {
            ShopRow(RESOURCE, resource, int(grid[low]), int(grid[high])): float(prices[low:high].mean())
            for resource, prices in enumerate(self.prices()[self.instance.pools :])
            for low, high in pairwise(_spread(0, len(grid) - 1, each + 1).tolist())
        }


def _spread(first: int, last: int, count: int) -> Ints:
    """Up to `count` different whole numbers, evenly from `first` to `last`."""
    return np.unique(np.linspace(first, last, count).round().astype(np.int64))
