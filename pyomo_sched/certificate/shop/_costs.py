"""A shop's costs for the verifier, as floats that are never above the exact costs.

Each figure is lowered by far more than its roundings can have raised it. The bounds then scale these floats by a power
of two and round them down, so that all long sums are in whole numbers.
"""

import math
from fractions import Fraction

import numpy as np

from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._points import cost_points, setup_rate, slopes, sum_parts, sum_quantum
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.problem._numbers import exact

ROUNDING = 2.0**-46  # The share of its magnitude that a figure is lowered by. That is worth 128 roundings.
_ROUNDING_OF_POWERS = 1e-12  # The same for a power or an exponential.
_SMALLEST = 1e-300  # A smaller power counts as 0, since floats have too few digits there for that allowance.
_LARGEST = 1e250  # A larger one is cut off, so that sums stay finite.
_MOST_SCALING = 900  # In bits. It keeps the factor for a tiny magnitude finite.


class LowerCosts:
    """Lower bounds on a shop's terms, charges, penalties and the cost of a slot of setup.

    With `free`, all are 0. `scale` is the flow time whose power counts as 1.
    """

    def __init__(self, instance: ShopInstance, scale: float = 1.0, *, free: bool = False) -> None:
        self.instance = instance
        self.scale = scale
        parts = [] if free else sum_parts(instance)
        self.curved = [part for part in parts if part.rule.shape.is_curved]
        self.points = cost_points(instance, [part for part in parts if not part.rule.shape.is_curved])
        self.quantum = sum_quantum(instance, self.points) if scale == 1 and not free else 0
        share = 0 if free else 1 - ROUNDING
        self.charge = instance.charge * share
        self.penalty = instance.penalty * share
        self.setup_rate = float(setup_rate(instance)) * share

    def least(self, job: int, low: Ints, high: Ints) -> Floats:
        """Return a lower bound on the job's term over the ends from each `low` to its `high`."""
        points = self.points[job]
        at = np.array([slot for slot, _ in points])
        value = np.array([cost for _, cost in points], float)
        slope = np.array(slopes(points), float)

        def on_line(ends: Ints) -> Floats:
            ends = np.maximum(ends, at[0])
            stretch = np.minimum(np.searchsorted(at, ends, "right") - 1, len(slope) - 1)
            foot = stretch + (slope[stretch] < 0)  # From the lower point, so that nothing cancels.
            rise = slope[stretch] * (ends - at[foot])
            return value[foot] + rise - ROUNDING * (np.abs(value[foot]) + np.abs(rise))

        # The least is at `low`, or as near as the range comes to a point at which the line stops falling.
        least = on_line(low)
        stops_falling = (slope < 0) & np.r_[slope[1:] >= 0, True]
        for valley in at[1:][stops_falling].tolist():
            least = np.minimum(least, on_line(np.clip(valley, low, np.maximum(low, high))))
        return least + self._curved(job, low) if self.curved else least

    def _curved(self, j: int, ends: Ints) -> Floats:
        """Return a lower bound on the job's power or exponential at each end. It never falls with time."""
        problem, step = self.instance.problem, float(self.instance.step)
        job = problem.jobs[j]
        weight = float(sum(part.factor * part.weight(job) for part in self.curved))
        with np.errstate(over="ignore"):
            if self.curved[0].kind == "flow-norm":
                since = Fraction(exact(job.release)) / self.instance.step
                flow = (ends - math.ceil(since) + float(math.ceil(since) - since)).clip(0)
                term = (flow * (step / self.scale)) ** float(problem.norm)
            else:
                term = np.exp(float(problem.rate or 0) * step * ends)
        return weight * np.where(term < _SMALLEST, 0, np.minimum(term, _LARGEST)) * (1 - _ROUNDING_OF_POWERS)


def power_of_two_for(magnitude: float, bits: int) -> float:
    """Return a factor that takes the magnitude to just below 2**bits. Floats are multiplied by it without rounding."""
    if not math.isfinite(magnitude):
        raise ValueError("its multipliers are too large")
    _, exponent = math.frexp(magnitude or 1.0)
    return 2.0 ** min(_MOST_SCALING, bits - exponent)


def whole(values: Floats, factor: float, most: int) -> Ints:
    """Return the values times the factor, rounded down and cut off at `most`."""
    return np.floor(np.minimum(values, most / factor) * factor).astype(np.int64)
