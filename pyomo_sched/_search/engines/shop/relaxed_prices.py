"""Writes the multipliers of a shop's plain relaxation as the shop's own prices, for its certificate.

The verifier knows nothing of the relaxation. So its multipliers are moved to the shop's own times, and a bound is
claimed only for what those prices are then found to prove.
"""

from dataclasses import replace

import numpy as np

from pyomo_sched._search.duals.time_prices.price_dual import bound_cells, bound_work, grid_of, proved_by
from pyomo_sched.certificate._parts import PartBound
from pyomo_sched.certificate.shop._costs import LowerCosts
from pyomo_sched.certificate.shop._multipliers import ShopPrices
from pyomo_sched.certificate.shop._price_bound import price_bound
from pyomo_sched.certificate.shop._rows import CAPACITY, TARGET, ShopRow
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance.costs._maxima import within
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.instance.shop._relaxation import PlainRelaxation

_REFUTES = 1e-9  # With all costs 0, a bound above this shows that there is no schedule.
# On the shop's coarser grid, prices may refute only an earlier makespan. These shares of it are taken off in turn.
_STEPS_BACK = (0, 0.002, 0.01, 0.04)


def pricing_work(relaxation: PlainRelaxation) -> float:
    """Returns the work of checking one set of prices."""
    shop = relaxation.shop.instance
    return bound_work(shop, min(bound_cells(shop), relaxation.costs.instance.horizon))


def priced(relaxation: PlainRelaxation, multipliers: Multipliers) -> list[PartBound]:
    """Returns what the relaxation's multipliers prove for the shop: one bound, or none."""
    costs = relaxation.shop
    if not relaxation.is_makespan:
        return [proved_by(costs, _as_prices(relaxation, costs.instance, multipliers))]
    if not multipliers.limit:
        return []
    part = costs.maxima[0]
    for step in _STEPS_BACK:
        limit = int(multipliers.limit * (1 - step))
        level = relaxation.level_of(limit + 1) - 1
        shop = within(costs.instance, [part], [level])
        prices = _as_prices(relaxation, shop, replace(multipliers, time=_until(multipliers.time, limit)))
        if level >= 0 and price_bound(LowerCosts(shop, free=True), prices) > _REFUTES:
            return [PartBound(0, float(part.unit * part.above(level)), prices, level)]
    return []


def _until(curve: TimeMultipliers, limit: int) -> TimeMultipliers:
    """Returns the multipliers with 0 from `limit` on, since time in which no job can run is worth nothing."""
    at = np.unique(np.r_[curve.at[curve.at < limit], max(0, limit - 1), limit])
    return TimeMultipliers(at, curve.on(at) * (at < limit), curve.linear)


def _as_prices(relaxation: PlainRelaxation, shop: ShopInstance, multipliers: Multipliers) -> ShopPrices:
    """Restates the relaxation's multipliers in the shop's time, with the price 0 on every resource.

    They keep their own *knots*, between which they are linear, if those are fewer than the times of the shop's grid.
    Otherwise each cell of the grid gets their mean.
    """
    curve, clock = multipliers.time, relaxation.clock
    knots = clock.start((curve.at - relaxation.head_start).clip(0))
    grid = grid_of(shop, max(1, int(knots[-1])), bound_cells(shop))
    knots = np.unique(np.r_[0, knots, np.ravel(clock.down).astype(np.int64)])
    if curve.linear and len(knots) < len(grid):
        prices = curve.on(relaxation.time_of(knots))
    else:
        knots = grid
        edges = relaxation.time_of(np.r_[grid, grid[-1]])
        prices = np.diff([curve.until(pool, edges) for pool in range(shop.pools)]) / np.diff(edges).clip(1)
    prices = np.r_[prices.clip(0), np.zeros((len(shop.amount), len(knots)))]
    rows = {ShopRow(CAPACITY, pool): multiplier for pool, multiplier in multipliers.capacity.items()}
    rows |= {ShopRow(TARGET, cover.target): value for cover, value in multipliers.covers.items() if not cover.held}
    return ShopPrices(grid, knots, prices, rows)
