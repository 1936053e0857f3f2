"""Finds the end at which a job's own cost and the prices that it pays are least together, in exact arithmetic.

Between its *kinks* a job's cost is convex, and within a `Stretch` the price of its time is quadratic. So the least of
their sum can be found by bisection, without trying every end.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise

from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER
from pyomo_sched.problem import _objectives
from pyomo_sched.problem._numbers import Exact, exact, simplest

from .._types import ExactOrInf
from ._priced_time import Stretch


class EndCost:
    """One job's own cost by its end slot, and the *extra* that the priced rows on ends add to it."""

    def __init__(self, instance: Instance, j: int, ramps: list[tuple[int, int, int]], unit: int, *, free: bool) -> None:
        """Each of the `ramps` (first, stop, slope) adds its slope for every slot in first:stop before the job's end.

        The job's own cost is multiplied by `unit`, or is 0 if it is `free`.
        """
        job = instance.problem.jobs[j]
        term = _objectives.cost_of_end(instance.problem, job)
        self.own: Callable[[int], Exact] = lambda end: 0 if free else simplest(term(instance.time(end)) * unit)

        # The extra is a line that has the value _value[k] at _at[k], and the slope _slope[k] from there on.
        turns: dict[int, int] = defaultdict(int, {0: 0, NEVER: 0})
        for first, stop, slope in ramps:
            turns[first] += slope
            turns[stop] -= slope
        self._at = sorted(turns)
        self._slope = list(accumulate(turns[time] for time in self._at))
        self._value = [0, *accumulate(slope * (b - a) for slope, (a, b) in zip(self._slope, pairwise(self._at)))]
        self.least_extra = min(self._value)

        times = [time for part in instance.facts.parts for time in part.rule.kinks(job)]
        self._kinks = sorted({*self._at, *((exact(time) - instance.origin) // instance.step for time in times)})
        self._kinked_everywhere = callable(job.curve)

    def __call__(self, end: int) -> Exact:
        k = bisect_right(self._at, end) - 1
        return self.own(end) + self._value[k] + self._slope[k] * (end - self._at[k])

    def least(self, stretches: Iterator[Stretch], fixed: Exact, best: ExactOrInf) -> ExactOrInf:
        """Return the lesser of `best` and the cheapest end in the stretches, which come in order of time.

        `fixed` is what the job pays at any end.
        """
        for stretch in stretches:
            first, last, price, rise, bend = stretch
            floor = fixed + self.own(first) + self.least_extra
            if floor >= best:
                break  # No later end can be cheaper, since costs never fall and prices are never negative.
            span = last - first
            least_price = price + span * (min(0, rise) + span * min(0, bend))
            if floor + least_price < best:
                best = self._least_within(stretch, fixed, best)
        return best

    def _least_within(self, stretch: Stretch, fixed: Exact, best: ExactOrInf) -> ExactOrInf:
        """Return what `least` does for one stretch, which is searched from kink to kink."""
        first, last, price, rise, bend = stretch

        def full(end: int) -> Exact:
            past = end - first
            return fixed + self(end) + price + rise * past + bend * (past * (past - 1) // 2)

        while first <= last:
            low = last
            if not self._kinked_everywhere:
                kink_before = self._kinks[bisect_right(self._kinks, last - 1) - 1]
                low = max(first, kink_before + 1)
            best = minimum(full, low, last, -min(bend, 0), best)
            last = low - 1
        return best


def minimum(function: Callable[[int], Exact], low: int, high: int, hump: int, best: ExactOrInf) -> ExactOrInf:
    """Return the lesser of `best` and the least on low..high of a function whose second difference is at least -hump.

    A convex function that is nowhere above it is minimised by bisection. If that leaves room for less than `best`, the
    range is split at that minimum, and each half has a closer convex function.
    """
    best = min(best, function(low))
    if high > low:
        best = min(best, function(high))
    if high - low < 2:
        return best

    def convex(end: int) -> Exact:
        """Return twice the function, lowered between the two ends by just enough to make it convex."""
        return 2 * function(end) - hump * (end - low) * (high - end)

    left, right = low, high
    if convex(low + 1) >= convex(low):
        right = low
    elif convex(high - 1) >= convex(high):
        left = high
    while left < right:
        middle = (left + right) // 2
        if convex(middle + 1) < convex(middle):
            left = middle + 1
        else:
            right = middle
    if not hump or left in (low, high) or (best != math.inf and convex(left) >= 2 * best):
        return min(best, function(left))
    best = minimum(function, low, left, hump, best)
    return minimum(function, left, high, hump, best)
