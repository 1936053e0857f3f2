"""Multipliers which show that a shop has no schedule: at all, or at some level of a largest term.

With all costs set to 0, every schedule costs 0. So multipliers whose bound is above 0 are a *refutation*: they prove
that there is no schedule. Holding a largest term to a level gives each job a deadline, and a refutation of that shop
bounds the term.
"""

import math
from contextlib import suppress

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.time_prices.price_dual import MOST_OPTIONS, PriceDual
from pyomo_sched.certificate._parts import PartBound
from pyomo_sched.certificate.shop._costs import LowerCosts
from pyomo_sched.certificate.shop._multipliers import PathMultipliers, ShopProof
from pyomo_sched.certificate.shop._path_bound import is_checkable
from pyomo_sched.certificate.shop._price_bound import price_bound
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER
from pyomo_sched.instance.costs._maxima import within
from pyomo_sched.instance.shop._columns import count_columns
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.problem._features import Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, Proof
from .jobs_alone import ANY_SHOP
from .paths import CERTIFICATE_ROUNDING, MOST_JOBS, PATIENCE, SEPARATIONS, first_multipliers, path_dual
from .schedules import shop_costs

_STEPS_PER_MULTIPLIER, _SPARE_MULTIPLIERS = 8, 20  # To estimate the path dual's steps, with a multiplier for each job.
_WORK_PER_COLUMN = 10  # In each of those steps.
_PATHS_REFUTE = 1e-6  # A bound above this, and above its rounding errors, is taken to be above 0.
_MOST_PRICE_STEPS = 200
_PRICES_AIM = 0.02  # The price dual's estimate is to exceed this. Within as much below 0, its prices are still checked.
_PRICES_REFUTE = 1e-9

_FEASIBILITY_SHARE = 3  # `ShopFeasibility` may take so many times the work of its step.
_LEAST_REFUTATION_WORK, _MOST_REFUTATION_WORK = 1.5e8, 1e9  # For one level.
_RETRY_AT, _RETRY_SHARE = 2, 3  # Once a step has twice that work, levels are tried again with thrice the step's.
_WORK_TO_SET_UP = 1e6  # For one level.
_FEW_LEVELS = 3  # Where the open levels span no more, it tries the highest instead of bisecting.


def refutation(instance: ShopInstance, guide: Solution, work: float, clock: Clock) -> tuple[ShopProof | None, float]:
    """Looks for multipliers which show that there is no schedule. Returns them or None, and the work that it took.

    It uses the path relaxation where that fits, and otherwise prices on time.
    """
    costs = ShopCosts.free(instance)
    with suppress(TooLarge):
        return _by_paths(costs, guide, work, clock)
    if np.count_nonzero(instance.duration) > MOST_OPTIONS:
        return None, 0.0
    return _by_prices(costs, guide, work, clock)


def _by_paths(costs: ShopCosts, guide: Solution, work: float, clock: Clock) -> tuple[ShopProof | None, float]:
    """Seeks a `refutation` by the path dual. Raises `TooLarge` if that would not fit, or not converge in the work."""
    instance = costs.instance
    first = np.zeros(instance.jobs, np.int64)
    last = instance.latest.max(axis=1).clip(0)
    # After the last deadline there is room for everything, unless capacities limit it.
    until = instance.horizon if instance.capped else int(last[instance.deadline < NEVER].max(initial=0))
    if instance.jobs > MOST_JOBS:
        raise TooLarge
    steps = _STEPS_PER_MULTIPLIER * (instance.jobs + _SPARE_MULTIPLIERS)
    if _WORK_PER_COLUMN * steps * count_columns(instance, first, np.minimum(last, until)) > work:
        raise TooLarge
    dual = path_dual(costs, first, last, until, first_multipliers(costs, guide), {})
    for _ in range(SEPARATIONS):
        while not (dual.is_settled(PATIENCE) or dual.work > work):
            dual.improve(_PATHS_REFUTE, PATIENCE, clock)
        is_positive = dual.value > _PATHS_REFUTE + CERTIFICATE_ROUNDING * dual.most_magnitude
        if is_positive and is_checkable(instance, dual.columns):
            proof = PathMultipliers(dual.job_multipliers, dual.row_multipliers, first, last, below=1.0, until=until)
            return proof, dual.work
        if dual.work > work or not dual.separate(0.0):
            break
    return None, dual.work


def _by_prices(costs: ShopCosts, guide: Solution, work: float, clock: Clock) -> tuple[ShopProof | None, float]:
    """Seeks a `refutation` by the price dual, and has the verifier's own bound confirm it."""
    prices = PriceDual(costs, guide)
    prices.improve(min(work, _MOST_PRICE_STEPS * prices.step_work), _PRICES_AIM, clock)
    spent = len(prices.ascent.marks) * prices.step_work
    if prices.ascent.value > -_PRICES_AIM:
        spent += prices.bound_work
        proof = prices.proof()
        if price_bound(LowerCosts(costs.instance, free=True), proof) > _PRICES_REFUTE:
            return proof, spent
    return None, spent


class ShopFeasibility(Engine):
    """Tries to prove that the shop has no schedule at all."""

    name = "feasibility dual"
    scopes = (ANY_SHOP,)

    @property
    def busy(self) -> bool:
        return False

    def step(self, state: Snapshot, work: float) -> Findings:
        instance = shop_costs(state).instance
        proof, _ = refutation(instance, state.least_infeasible, _FEASIBILITY_SHARE * work, state.clock)
        if proof:
            yield Proof(math.inf)


class LargestTermBound(Engine):
    """Bisects for the highest level of each largest term that multipliers rule out."""

    name = "threshold dual"
    scopes = (Scope(ANY_SHOP.handles, needs=Feature.SHOP | Feature.MAXIMA),)
    _debt = 0.0  # The work that it has done beyond what its steps have allowed. One refutation may outlast several.

    def __init__(self) -> None:
        self._open: dict[int, tuple[int, int]] = {}  # By largest term: the lowest and highest level still to be tried.
        self._work_per_level = _LEAST_REFUTATION_WORK

    @property
    def busy(self) -> bool:
        return not self._open or any(low <= high for low, high in self._open.values())

    def step(self, state: Snapshot, work: float) -> Findings:
        costs, guide = shop_costs(state), state.least_infeasible
        self._debt = max(self._debt - work, -work)
        if not self.busy and work > _RETRY_AT * self._work_per_level:  # Levels that were given up get another try.
            self._open = {k: (low, NEVER) for k, (low, _) in self._open.items()}
            self._work_per_level = _RETRY_SHARE * work
        for k, part in enumerate(costs.maxima):
            low, high = self._open.get(k, (part.least(costs.instance), NEVER))
            low = max(low, round(state.parts[k].bound / part.unit))  # Another engine may have gone further.
            high = min(high, part.level(guide.job, guide.end) - 1)
            while low <= high and self._debt < 0:
                level = high - (high - low) // 2 if high - low > _FEW_LEVELS else high
                held = within(costs.instance, [part], [level])
                proof, spent = refutation(held, guide, self._work_per_level, state.clock)
                self._debt += spent + _WORK_TO_SET_UP
                if proof:
                    low = part.above(level)
                    yield PartBound(k, float(part.unit * low), proof, level)
                else:
                    high = level - 1
            self._open[k] = low, high
        self.exhausted = not self.busy and self._work_per_level > _MOST_REFUTATION_WORK
