"""The *energy*, which is what annealing in a shop minimises in place of the objective.

It is a sum over jobs, so a move changes only the terms that it touches. A largest term, such as a makespan, gives a
search nothing to follow, so each job pays for how far it is above a *threshold* instead. The *violation* is the number
of slots by which deadlines, capacities and profit targets are broken. It is paid for at a price that rises while the
search stays infeasible. The best schedule is judged by its violation and its true value, and not by its energy.
"""

import math
from dataclasses import dataclass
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
from ..records import as_record

_LEAST_PRICE, _FIRST_PRICE = 0.5, 4.0  # For a slot of violation, in typical costs of a slot of delay.
_MOST_PRICE = 1e6  # In multiples of the least price.
_DEARER, _CHEAPER = 1.3, 0.9  # The factors on the price after an epoch that ends with and without violation.
_LAST_END = 0.3  # With only a largest term, finishing early on any machine is worth this share of the term's rate.
_THRESHOLD_CUTS = (0, 0.02, 0.1, 0.3)  # In a blend, a threshold is one of these shares below the start's level.
_TEMPERATURE_PER_HEAT = 10  # In typical costs of a move. The first temperature is never above one of those.


@dataclass
class EnergyNumbers:
    """The energy's prices, and the best that the search has reached."""

    price: float  # Of a slot of violation.
    least_price: float = 0.0
    shortfall_slots: float = 0.0  # A profit target of which nothing is earned counts as so many slots of violation.
    last_end_rate: float = 0.0  # What each machine pays per working slot until its last job ends.
    step: float = 0.0  # If the objective is one largest term, the least by which it can improve. Otherwise 0.
    best_violation: float = math.inf
    best_value: float = math.inf


@by_reference
class Energy(NamedTuple):
    numbers: EnergyNumbers
    threshold: Floats  # Per largest term.


def energy_for(costs: ShopCosts, start: Solution, rng: np.random.Generator, heat: float) -> tuple[Energy, Cooling]:
    """Returns the energy and the cooling for a run from `start`, both scaled to what a typical move costs."""
    instance = costs.instance
    jobs = np.flatnonzero(instance.possible)
    size = instance.shortest[jobs] + instance.least_setup[jobs].min(axis=1)
    largest_rate = sum(float(part.unit * np.mean(part.rate[jobs])) for part in costs.maxima)
    sway = _sway(costs, start, jobs, size)
    typical = float(sway.mean() + largest_rate * size.mean() + costs.setup_rate * instance.setups.time.mean())
    typical = typical or float(size.mean())
    per_slot = typical / size.mean()

    numbers = EnergyNumbers(
        price=_FIRST_PRICE * per_slot, least_price=_LEAST_PRICE * per_slot, shortfall_slots=size.sum()
    )
    threshold = np.array([float(part.unit * part.level(start.job, start.end)) for part in costs.maxima])
    if len(costs.maxima) == 1 and not costs.has_sum:
        threshold -= costs.quantum
        numbers.last_end_rate = _LAST_END * largest_rate
        numbers.step = costs.quantum
    else:  # Each run tries another balance between the parts of a blend.
        threshold -= threshold * rng.choice(_THRESHOLD_CUTS, len(threshold))
    temperature = min(1.0, _TEMPERATURE_PER_HEAT * heat) * typical
    return Energy(as_record(numbers), threshold), cooling_from(temperature, heat)


def _sway(costs: ShopCosts, start: Solution, jobs: Ints, size: Ints) -> Floats:
    """Returns about how much a move changes each job's cost: by a delay of its size, another pool, or rejection."""
    instance = costs.instance
    end = np.maximum(ends(instance, start)[jobs], size)
    from_end, from_aim = (np.abs(costs(jobs, at + size) - costs(jobs, at)) for at in (end, costs.vees.aim[jobs]))
    return np.maximum(from_end, from_aim) + np.ptp(instance.charge[jobs], axis=1) + instance.penalty[jobs] / len(jobs)


@inline
def job_energy(shop: ShopArrays, costs: CostArrays, energy: Energy, job: int, pool: int, end: int) -> float:
    """Returns the energy of a job that ends at this time in this pool, without its setup.

    It counts from the job's least cost, so that a sum of such terms may be given up once it is too large.
    """
    total = job_cost(costs, job, end) - costs.least[job] + costs.charge[job, pool]
    if end > shop.deadline[job]:
        total += energy.numbers.price * (end - shop.deadline[job])
    for part in range(len(energy.threshold)):
        total += max(0.0, costs.max_rate[part, job] * end - costs.max_offset[part, job] - energy.threshold[part])
    return total


@inline
def shortfall(shop: ShopArrays, energy: Energy, earned: Ints) -> float:
    """Returns what the profit targets lack, as slots of violation. A target that is missed counts at least one."""
    lacking = 0.0
    for target in range(len(shop.need)):
        if earned[target] < shop.need[target]:
            lacking += 1 + energy.numbers.shortfall_slots * (1 - earned[target] / shop.need[target])
    return lacking


@inline
def note_if_best(energy: Energy, violation: float, value: float) -> bool:
    """Notes a schedule's violation and value if they are the best so far, and returns whether they are."""
    numbers = energy.numbers
    if violation < numbers.best_violation or (violation == numbers.best_violation and value < numbers.best_value):
        numbers.best_violation = violation
        numbers.best_value = value
        return True
    return False


@inline
def has_reached(energy: Energy, enough: float) -> bool:
    """Returns whether the search has had a feasible schedule with a value of `enough` or less."""
    return not energy.numbers.best_violation and energy.numbers.best_value <= enough


@inline
def lower_threshold(energy: Energy) -> bool:
    """Puts the threshold just below the best value, if the objective is one largest term.

    Returns whether it has moved. Every job's energy is then out of date.
    """
    numbers = energy.numbers
    aim = numbers.best_value - numbers.step
    if numbers.step and not numbers.best_violation and aim < energy.threshold[0]:
        energy.threshold[0] = aim
        return True
    return False


@inline
def reprice(energy: Energy, violation: float) -> None:
    """Raises the price of violation if there is any, and otherwise lowers it. All energies are then out of date."""
    numbers = energy.numbers
    price = numbers.price * (_DEARER if violation else _CHEAPER)
    numbers.price = min(max(price, numbers.least_price), _MOST_PRICE * numbers.least_price)
