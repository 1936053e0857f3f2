"""Bounds a shop's sum of costs by prices on time, which also fit shops that are too large for paths.

The search for prices works on a coarse grid, so its own value is only an estimate. A bound comes from *checking* the
prices as the verifier does. That is dear, so it is done only now and then.
"""

import numpy as np

from pyomo_sched._search.duals.time_prices.price_dual import MOST_OPTIONS, PriceDual, proved_by
from pyomo_sched.certificate._parts import SUM
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import ShopCosts

from ..engine import Engine, Snapshot
from ..findings import Findings, LinkMultipliers, MeanStarts, TimePrices
from .jobs_alone import ANY_SHOP
from .paths import MOST_JOBS
from .schedules import shop_costs

_MOST_PRICE_STEPS = 700
_BOUND_WORK_PER_SECOND_ALLOWED = 1.3e8  # A short run checks its prices on a coarser grid.
_LEAST_SHARE = 1e-9  # So that a job that is never run still has a mean start.
_LEAST_GAIN = 0.005  # Of the gap. On a large shop, prices that promise less are not worth the time to check.


class PriceDualEngine(Engine):
    name = "price dual"
    scopes = (ANY_SHOP,)
    _dual: PriceDual | None = None
    _unchecked = 0.0  # The work since the last check, less that of the check itself.

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        has_few_options = int(np.count_nonzero(costs.instance.duration)) <= MOST_OPTIONS
        return has_few_options and isinstance(costs, ShopCosts) and costs.has_sum

    def step(self, state: Snapshot, work: float) -> Findings:
        costs = shop_costs(state)
        if self._dual is None:
            most_bound_work = _BOUND_WORK_PER_SECOND_ALLOWED * state.time_allowed
            self._dual = PriceDual(costs, state.least_infeasible, most_bound_work)
        dual = self._dual
        self.exhausted = dual.improve(work, state.value, state.clock) or len(dual.ascent.marks) > _MOST_PRICE_STEPS
        yield TimePrices(dual.grid, dual.prices())
        self._unchecked += work
        gain = dual.ascent.value - state.parts[SUM].bound
        is_futile = costs.instance.jobs > MOST_JOBS and gain < _LEAST_GAIN * (state.value - state.bound)
        if (self.exhausted or self._unchecked > dual.bound_work) and not is_futile:
            self._unchecked = -dual.bound_work
            yield MeanStarts(dual.mean_start / np.maximum(dual.share, _LEAST_SHARE), dual.share.copy())
            proof = dual.proof()
            yield proved_by(costs, proof)
            if costs.instance.jobs <= MOST_JOBS:
                yield LinkMultipliers(proof, dual.link_rows())
