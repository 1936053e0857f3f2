"""The ends that each job of a shop can have in a schedule below a given cost.

Every other job costs at least what it would alone. What that leaves of the cost is the job's budget, and its *window*
runs from the first end within the budget to the last.
"""

import math
from collections.abc import Callable

import numpy as np

from .._types import Flags, Ints
from ..costs._costs import FLOAT_MARGIN
from ._costs import ShopCosts

_SLACK = 1e-9  # The share of the costs' magnitude that is added to a budget, for the errors of floats.


def cheap_windows(costs: ShopCosts, below: float) -> tuple[Ints, Ints]:
    """Return each job's first and last end, outside which the sum is above `below` whatever the other jobs do."""
    instance = costs.instance
    soonest = np.minimum(instance.earliest.min(axis=1), instance.horizon + 1)
    latest = instance.latest.max(axis=1).clip(0)
    least = np.where(soonest <= latest, costs.least_between(soonest, latest), np.inf)
    least = np.where(instance.optional, np.minimum(least, instance.penalty), least)
    if not np.isfinite(least.sum()):
        return soonest, latest
    budget = least + below - least.sum() + _SLACK * (abs(below) + np.abs(least).sum())

    def bisect(holds: Callable[[Ints], Flags]) -> Ints:
        """Return each job's first end for which the test holds, which it must for all later ends too."""
        low, high = soonest, np.maximum(soonest, latest + 1)
        while (low < high).any():
            middle = (low + high) // 2
            found = holds(middle) | (low == high)
            low, high = np.where(found, low, middle + 1), np.where(found, middle, high)
        return low

    first = bisect(lambda end: costs.least_between(soonest, end) <= budget) if costs.vees.early.any() else soonest
    return first, bisect(lambda end: costs.least_between(end, latest) > budget) - 1


def windows_below(costs: ShopCosts, value: float, least_sum: float) -> tuple[Ints, Ints]:
    """Return each job's first and last end in a schedule whose whole value is at most `value`.

    `least_sum` is a bound on the sum of terms, so each largest term must fit into what that leaves.
    """
    first, last = cheap_windows(costs, value)
    for part in costs.maxima:
        level = math.floor((value - least_sum) / float(part.unit) * FLOAT_MARGIN)
        last = np.minimum(last, part.deadlines(min(level, part.most(costs.instance))))
    return first, last.clip(0)
