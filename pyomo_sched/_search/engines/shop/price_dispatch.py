"""Builds schedules of a large shop from the price dual's prices, and tunes the rule by which it does."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pyomo_sched._search.local.plain.local_search import rank
from pyomo_sched._search.local.shop.by_prices import BY_PRICES, Rule, by_prices, outlooks_at
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._orders import count_options

from ..engine import Engine, Snapshot
from ..findings import Findings, Hint, TimePrices
from .prices import PriceDualEngine
from .schedules import shop_costs

_LEAST_JOBS = 300  # Prices are an average, which says too little about any one job of a small shop.
_MOST_OPTIONS = 500_000
_WINDOW = 150
# The first rule. Its patience and its reach are in mean durations.
_FIRST_PATIENCE, _FIRST_SETUP_WEIGHT, _FIRST_TIME_WEIGHT, _FIRST_REACH = 2.5, 1.7, 1.02, 0.2
# A trial multiplies each number of the best rule by a lognormal factor. These are the logarithms' standard deviations.
_SPREAD = Rule(patience=0.35, setup_weight=0.3, time_weight=0.02, reach=0.5, window=0)
_WORK_PER_LOOK = 20  # For each job that a machine looks at.
_WORK_PER_OPTION = 100  # For each entry of the machines' lists.
_WORK_PER_OUTLOOK = 30  # For each job, each of its pools, and each time of the grid.


@dataclass(frozen=True)
class BestRule(Hint):
    """The rule that has given the best schedule so far."""

    rule: Rule
    rank: tuple[float, float]  # Of its schedule.

    def joined(self, older: Self) -> Self:
        return min(self, older, key=lambda hint: hint.rank)


class PriceDispatch(Engine):
    """Dispatches by the best rule so far, and then by random rules near the best, for as long as its work lasts."""

    name = "dispatch by prices"
    scopes = (BY_PRICES,)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        assert isinstance(costs, ShopCosts)
        is_large = costs.instance.jobs >= _LEAST_JOBS and count_options(costs.instance) <= _MOST_OPTIONS
        return is_large and PriceDualEngine.applies(costs)

    def step(self, state: Snapshot, work: float) -> Findings:
        costs, prices = shop_costs(state), state.hint(TimePrices)
        instance = costs.instance
        done = np.isin(np.arange(instance.jobs), state.least_infeasible.job)
        if prices is None or not done.any():
            return
        outlooks = outlooks_at(costs, prices.grid, prices.prices, done)
        work -= _WORK_PER_OUTLOOK * np.count_nonzero(instance.duration) * len(prices.grid)
        work_per_trial = _WORK_PER_LOOK * _WINDOW * instance.jobs + _WORK_PER_OPTION * count_options(instance)
        hint = state.hint(BestRule)
        rule = hint.rule if hint else _first_rule(float(instance.shortest[done].mean()))
        best = BestRule(rule, (np.inf, np.inf))  # The prices may have changed, so the old rank says nothing.
        solution = state.least_infeasible
        for _ in range(max(1, int(work / work_per_trial))):
            found = by_prices(costs, outlooks, done, rule)
            if (reached := rank(costs, found)) < best.rank:
                best = BestRule(rule, reached)
                solution = found
            if not state.clock.left:
                break
            rule = _near(best.rule, state.rng)
        yield solution
        yield best


def _first_rule(mean_duration: float) -> Rule:
    return Rule(
        patience=_FIRST_PATIENCE * mean_duration,
        setup_weight=_FIRST_SETUP_WEIGHT,
        time_weight=_FIRST_TIME_WEIGHT,
        reach=_FIRST_REACH * mean_duration,
        window=_WINDOW,
    )


def _near(rule: Rule, rng: np.random.Generator) -> Rule:
    """Draws a rule near this one, with the same window."""
    return Rule._make(np.multiply(rule, rng.lognormal(0, _SPREAD)).tolist())._replace(window=rule.window)
