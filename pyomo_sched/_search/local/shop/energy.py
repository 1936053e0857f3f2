"""What annealing in a shop minimises. It is a sum over jobs, so a move changes only the terms that it touches.

A largest term gives a search nothing to follow, so each job pays for how far it is above a threshold instead. A broken
deadline, capacity or target is paid for at a price that rises while the search stays infeasible.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import ends
from pyomo_sched.instance.shop._arrays import CostArrays, ShopArrays, job_cost
from pyomo_sched.instance.shop._costs import ShopCosts

from ..cooling import Cooling, cooling_from

_LEAST_PRICE, _FIRST_PRICE = 0.5, 4.0  # For a slot of violation, in typical costs of a slot of delay.
_LAST_END = 0.3  # With largest terms only, finishing early on any machine is worth this share of their rate.
PRICE, LEAST_PRICE, SHORTFALL, LAST_END, STEP, BEST_VIOLATION, BEST_VALUE = range(7)


@by_reference
class Energy(NamedTuple):
    numbers: Floats  # Named above.
    threshold: Floats  # Per largest term.


def energy_for(costs: ShopCosts, start: Solution, rng: np.random.Generator, heat: float) -> tuple[Energy, Cooling]:
    instance = costs.instance
    jobs = np.flatnonzero(instance.possible)
    size = instance.shortest[jobs] + instance.least_setup[jobs].min(axis=1)
    end = np.maximum(ends(instance, start)[jobs], size)
    delays = [np.abs(costs(jobs, at + size) - costs(jobs, at)) for at in (end, costs.vees.aim[jobs])]
    sway = np.maximum(*delays) + np.ptp(instance.charge[jobs], axis=1) + instance.penalty[jobs] / len(jobs)
    rate = sum(float(part.unit * np.mean(part.rate[jobs])) for part in costs.maxima)
    typical = float(sway.mean() + rate * size.mean() + costs.setup_rate * instance.setups.time.mean())
    typical = typical or float(size.mean())
    per_slot = typical / size.mean()
    pure = len(costs.maxima) == 1 and not costs.has_sum
    threshold = np.array([float(part.unit * part.level(start.job, start.end)) for part in costs.maxima])
    # In a blend, each run tries another balance between the parts.
    threshold -= costs.quantum if pure else threshold * rng.choice([0, 0.02, 0.1, 0.3], len(threshold))
    numbers = np.zeros(BEST_VALUE + 1)
    numbers[[PRICE, LEAST_PRICE]] = _FIRST_PRICE * per_slot, _LEAST_PRICE * per_slot
    numbers[[SHORTFALL, LAST_END, STEP]] = size.sum(), _LAST_END * rate * pure, costs.quantum * pure
    numbers[[BEST_VIOLATION, BEST_VALUE]] = np.inf
    return Energy(numbers, threshold), cooling_from(min(1.0, 10 * heat) * typical, heat)


@inline
def job_energy(shop: ShopArrays, costs: CostArrays, energy: Energy, job: int, pool: int, end: int) -> float:
    """Never below 0, so that a sum of them may be given up once it is too large."""
    total = job_cost(costs, job, end) - costs.least[job] + costs.charge[job, pool]
    if end > shop.deadline[job]:
        total += energy.numbers[PRICE] * (end - shop.deadline[job])
    for part in range(len(energy.threshold)):
        total += max(0.0, costs.max_rate[part, job] * end - costs.max_offset[part, job] - energy.threshold[part])
    return total


@inline
def shortfall(shop: ShopArrays, energy: Energy, earned: Ints) -> float:
    """What the profit targets lack, as slots of violation."""
    lacking = 0.0
    for target in range(len(shop.need)):
        if earned[target] < shop.need[target]:
            lacking += 1 + energy.numbers[SHORTFALL] * (1 - earned[target] / shop.need[target])
    return lacking


@inline
def is_best(energy: Energy, violation: float, value: float) -> bool:
    """If so, it is noted."""
    numbers = energy.numbers
    if violation < numbers[BEST_VIOLATION] or (violation == numbers[BEST_VIOLATION] and value < numbers[BEST_VALUE]):
        numbers[BEST_VIOLATION], numbers[BEST_VALUE] = violation, value
        return True
    return False


@inline
def lower_threshold(energy: Energy) -> bool:
    """Where the objective is one largest term, the aim is always just below the best. True if that has moved."""
    aim = energy.numbers[BEST_VALUE] - energy.numbers[STEP]
    if energy.numbers[STEP] and not energy.numbers[BEST_VIOLATION] and aim < energy.threshold[0]:
        energy.threshold[0] = aim
        return True
    return False


@inline
def reprice(energy: Energy, violation: float) -> None:
    price = energy.numbers[PRICE] * (1.3 if violation else 0.9)
    energy.numbers[PRICE] = min(max(price, energy.numbers[LEAST_PRICE]), 1e6 * energy.numbers[LEAST_PRICE])
