"""Search for a price curve over time. Its size follows the number of knots, not the number of slots."""

from collections.abc import Iterator

import numpy as np

from .._clock import Clock
from ..problem._costs import Costs
from ..problem._prices import Curve, Prices, ProfitCover
from ..problem._shop import NEVER, Floats, Ints, Plan, Shop
from ._ascent import Ascent
from ._bounding import Outcome, Trade
from ._knots import knots, likeness, subdivided
from ._patches import PatchSearch, most_knots

_MOST_PRICES = 1100
_MOST_CELLS = 6000
_PATCHES_FROM_PRICES = 500


def first_prices(costs: Costs, plan: Plan) -> Prices:
    """A guess from a good schedule: a slot is worth what its loss would cost the jobs that are queued behind it."""
    shop = costs.shop
    at = knots(shop, plan, 512)
    by_start = np.lexsort((plan.start, plan.machine))
    job, machine, start, end = (column[by_start] for column in plan)
    reach = max(1, int(shop.shortest.mean()))
    back = np.maximum(end - reach, np.minimum(end, shop.release[job] + shop.shortest[job]))
    slope = (costs(job, end + reach) - costs(job, back)) / (end + reach - back)
    slope *= (end - start) / shop.size[job, shop.pool_of[machine]]
    price = np.zeros((shop.pools, len(at)))
    for own in np.split(np.arange(len(job)), np.flatnonzero(np.diff(machine)) + 1) if len(job) else ():
        pool = shop.pool_of[machine[own[0]]]
        idle = shop.working_time(pool, start[own][1:]) - shop.working_time(pool, end[own][:-1]) > 0
        behind = np.r_[slope[own][::-1].cumsum()[::-1], 0]
        run_ends = np.r_[np.flatnonzero(idle) + 1, len(own)]
        queued = np.r_[behind[:-1] - np.repeat(behind[run_ends], np.diff(np.r_[0, run_ends])), 0]
        current = np.searchsorted(end[own], at, "right")
        price[pool] += queued[current] * (np.r_[start[own], NEVER][current] <= at) / shop.count[pool]
    return Prices(Curve(at, np.maximum(price, 0), True))


class CurveSearch:
    """Improves prices on ever finer knots. Each call goes on from where the last one stopped."""

    def __init__(self, costs: Costs, plan: Plan, prices: Prices | None = None) -> None:
        self.costs, self.prices = costs, prices or first_prices(costs, plan)
        self.count = 8 if prices is None else 32
        self.exhausted = False
        self.priced: Priced | None = None
        self._ascent: Ascent | None = None
        self._patches: PatchSearch | None = None

    def improve(self, plan: Plan, work: float, aim: float, clock: Clock) -> Iterator[Prices]:
        """Yield better prices until `work` is spent or their bound passes `aim`. New knots follow `plan`."""
        while work > 0 and not self.exhausted:
            if self._patches:
                spent, value = self._patch(self._patches, plan, min(work, 2e8), aim)
            else:
                spent, value = self._climb(self._ascent or self._refine(plan, aim, clock), work, aim)
            work -= spent
            yield self.prices
            if value > aim:
                return

    def _climb(self, ascent: Ascent, work: float, aim: float) -> tuple[float, float]:
        """Move all knots' prices at once. Returns the work done and the bound."""
        level = self.priced
        assert level is not None
        size, before = len(ascent.point), level.work
        allowance = (20 if level.finest else 6) * size + 100 - level.evaluations
        evaluations = min(allowance, int(work * level.evaluations / level.work) + 1)
        patience, precision = (size + 40, 0.003) if level.finest else (size // 2 + 20, 0.04)
        done = ascent.run(evaluations, aim=aim, patience=patience, precision=precision) or evaluations == allowance
        self.prices = level.prices(ascent.point)
        if done:
            wants_more = 2 * self.count < min(most_knots(self.costs.shop), 2 * level.at[-1])
            if wants_more and (level.finest or size >= _PATCHES_FROM_PRICES):
                self._patches = PatchSearch(self.costs, self.prices, level.clock)
            self.exhausted, self._ascent = level.finest and not self._patches, None
            self.count *= 4 if 4 * size <= 150 else 2
        return level.work - before, ascent.value

    def _patch(self, patches: PatchSearch, plan: Plan, work: float, aim: float) -> tuple[float, float]:
        spent = 0.0
        while spent < work and not patches.exhausted:
            spent += patches.step(plan, aim)
        self.prices, self.exhausted = patches.prices, patches.exhausted
        return spent, patches.value

    def _refine(self, plan: Plan, aim: float, clock: Clock) -> Ascent:
        shop, first = self.costs.shop, self.count == 8
        if self.priced and 32 < self.count < self.priced.at[-1]:
            at = subdivided(self.priced.at, self.prices.time, self.count)
        else:
            at = knots(shop, plan, self.count)
        finest = at[-1] <= self.count or 2 * self.count * shop.pools > _MOST_PRICES
        level = self.priced = Priced(self.costs, at, self.prices, clock, finest=finest)
        point = level.point(self.prices)
        if first:
            point = max((level.with_profit_prices(point * factor) for factor in (0.3, 0.6, 1.0)), key=level.value)
        scale = level.scale(point, max(aim - level(point)[0], 1e-9 * abs(aim), 1e-200))
        self._ascent = Ascent(level, point, scale * (0.5 if first else 0.2), level.likeness(point))
        return self._ascent


class Priced:
    """The bound as a function of one vector: the knots' prices, then those of capacities and of profit covers.

    Prices must not be negative, so the function reads the vector's absolute values.
    """

    def __init__(self, costs: Costs, at: Ints, prices: Prices, clock: Clock, *, finest: bool) -> None:
        shop = self.shop = costs.shop
        self.clock, self.at, self.finest = clock, at, finest
        self.capped = np.flatnonzero(shop.capacity < NEVER)
        self.covers = list(dict.fromkeys([*(ProfitCover(k, ()) for k in range(len(shop.need))), *prices.covers]))
        rows = [cover.coefficients(shop.profit, shop.need) for cover in self.covers]
        self.counted = np.array([counted for counted, _ in rows], float).reshape(len(rows), shop.jobs)
        self.rest = np.array([rest for _, rest in rows], float)
        # Where all jobs are there from the start, prices fall, and the cheapest slots are the last ones in a row.
        falling = shop.quiet == 0 and shop.pools == 1 and (shop.jobs > 200 or not finest)
        self.slots = shop.preemptive and not falling
        self.cells = _cells(shop, at, min(_MOST_CELLS, 4 * len(at)) if self.slots else _MOST_CELLS)
        self.trade = Trade(costs, self.cells if self.slots else at, slots=self.slots)
        middle = np.r_[(self.cells[:-1] + self.cells[1:] - 1) / 2, self.cells[-1]]
        self.left = np.minimum(np.searchsorted(at, middle, "right") - 1, len(at) - 2)
        self.share = np.minimum(1, (middle - at[self.left]) / np.diff(at)[self.left])
        self.work, self.evaluations = 0.0, 0
        self.mean_end, self.mean_pool = np.zeros(shop.jobs), np.zeros((shop.jobs, shop.pools + 1))
        self.recent: list[tuple[Ints, Ints]] = []

    def point(self, prices: Prices) -> Floats:
        rents = [prices.capacity.get(pool, 0.0) for pool in self.capped.tolist()]
        return np.r_[prices.time.on(self.at).ravel(), rents, [prices.covers.get(cover, 0.0) for cover in self.covers]]

    def prices(self, point: Floats) -> Prices:
        price, rent, earn = self._split(np.abs(point))
        curve = Curve(self.cells, self._on_cells(price), False) if self.shop.preemptive else Curve(self.at, price, True)
        return Prices(curve, dict(zip(self.capped.tolist(), rent.tolist())), dict(zip(self.covers, earn.tolist())))

    def value(self, point: Floats) -> float:
        return self._outcome(point).bound

    def with_profit_prices(self, point: Floats) -> Floats:
        """Price profit so that about the right share of the jobs finds it worth running."""
        if self.covers:
            huge = 1e3 * (1 + np.abs(point).max() * self.shop.size.max() + self.shop.charge.max() + self.mean_cost())
            price, rent, _ = self._split(point)
            outcome = self._trade(price, rent, np.full(self.shop.jobs, huge), 0.0)
            needs = np.maximum(0, outcome.basket.value + huge - self.shop.penalty) * self.shop.optional
            gain = (self.counted / self.rest[:, None]).sum(axis=0) + 1e-12
            order = np.argsort(needs / gain)
            marginal = order[min(int(np.searchsorted(gain[order].cumsum(), len(self.covers))), len(order) - 1)]
            point[-len(self.covers) :] = needs[marginal] / gain[marginal] / self.rest
        return point

    def mean_cost(self) -> float:
        shop = self.shop
        return float(np.abs(Costs(shop, self.trade.terms)(np.arange(shop.jobs), self.at[-1])).mean())

    def scale(self, point: Floats, gap: float) -> Floats:
        """How far each price may have to move."""
        price, rent, earn = self._split(np.abs(point))
        least = gap / self.shop.shortest.sum()
        return np.r_[(price + 0.2 * price.mean() + least).ravel(), rent + least, earn + gap / np.maximum(self.rest, 1)]

    def likeness(self, point: Floats) -> Floats:
        return likeness(self._split(point)[0], len(self.capped) + len(self.covers))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        self.clock.check()
        outcome = self._outcome(point)
        basket = outcome.basket
        if self.slots:
            excess = np.array([self._on_knots(row) for row in self.trade.excess(basket, False)])
        else:
            excess = self.trade.excess(basket, True)
        overdrawn = basket.bought.sum(axis=1)[self.capped] - self.trade.capacity[self.capped]
        slope = np.concatenate([excess.ravel(), overdrawn, self.rest - self.counted @ (basket.pool >= 0)])
        self.evaluations += 1
        self.work += 60_000 + outcome.work + 60 * self.shop.size.size + 0.4 * len(point) ** 2
        self._remember(basket.pool, basket.end)
        return outcome.bound, np.where(point < 0, -slope, slope)

    def _remember(self, pool: Ints, end: Ints) -> None:
        """Recent choices, averaged, are close to an optimum of the LP that these prices solve."""
        weight = max(1 / self.evaluations, 0.03)
        self.mean_end += weight * (pool >= 0) * (end - self.mean_end) + (1 - weight) * (self.mean_end == 0) * end
        self.mean_pool *= 1 - weight
        self.mean_pool[np.arange(len(pool)), pool] += weight
        self.recent = [*self.recent[-40:], (pool, end)]

    def _outcome(self, point: Floats) -> Outcome:
        price, rent, earn = self._split(np.abs(point))
        return self._trade(price, rent, earn @ self.counted, float(earn @ self.rest))

    def _trade(self, price: Floats, rent: Floats, earns: Floats, constant: float) -> Outcome:
        rents = np.zeros(self.shop.pools)
        rents[self.capped] = rent
        return self.trade(self._on_cells(price) if self.slots else price, not self.slots, rents, earns, constant)

    def _split(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        knot_count, covers = self.shop.pools * len(self.at), len(point) - len(self.covers)
        return point[:knot_count].reshape(self.shop.pools, -1), point[knot_count:covers], point[covers:]

    def _on_cells(self, price: Floats) -> Floats:
        return np.ascontiguousarray(price[:, self.left] * (1 - self.share) + price[:, self.left + 1] * self.share)

    def _on_knots(self, excess: Floats) -> Floats:
        count = len(self.at)
        return np.add(
            np.bincount(self.left, excess * (1 - self.share), count),
            np.bincount(self.left + 1, excess * self.share, count),
        )


def _cells(shop: Shop, at: Ints, count: int) -> Ints:
    """A finer grid on which flat prices follow the line between knots."""
    if at[-1] <= max(count, 1000):
        return np.union1d(np.arange(at[-1] + 1), shop.down_edges)
    fine = np.interp(np.linspace(0, len(at) - 1, max(count, 512)), np.arange(len(at)), at).astype(np.int64)
    return np.union1d(np.r_[fine, at], shop.down_edges)
