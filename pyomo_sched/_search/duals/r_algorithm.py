"""Shor's r-algorithm, which maximises a concave function with kinks far faster than subgradient steps do.

After each line search it shrinks the metric along the difference of the last two subgradients, which is the
direction across the ridge that the search has just passed. The caller evaluates, and `advance` moves the point.

A turn costs the square of the number of coordinates, in time and in memory.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_sched._compile import inner, lean
from pyomo_sched.instance._types import Floats

_DILATION = 3.0  # Each turn shortens moves across the ridge by this factor.
_LONGER = 1.15  # The step grows by this with each move of a line search after its second...
_SHORTER = 0.95  # ...and shrinks by this after a line search of a single move.
_TINY = 1e-280  # A squared length below this counts as 0.
_NEAR = 0.5  # A point is near the best if it is worse by no more than this share of the way left to the target.

# The rows of a search's *state*. It is one array, since kernels are cheaper to call with few arguments.
POINT = 0
_HEADING = 1  # The direction of the line search, of length 1 in the metric.
_SLOPE = 2  # The subgradient at the last turn.
_BENT = 3  # The metric times that subgradient.
_SPARE = 4  # Room for the next such product.
_NUMBERS = 5  # Its entries are named below.
_METRIC = 6  # The first row of the metric, which is a symmetric matrix.

_STEP = 0  # The length of a move.
_MOVES = 1  # In this line search so far.
_STARTED = 2  # 1 once there has been a turn.


def start(point: Floats, scale: Floats) -> Floats:
    """The state of a search whose first move is about as long as `scale`, coordinate by coordinate."""
    size = len(point)
    state = np.zeros((_METRIC + size, max(size, _STARTED + 1)))
    state[POINT, :size] = point
    state[_NUMBERS, _STEP] = 1.0
    state[_METRIC + np.arange(size), np.arange(size)] = np.square(scale)
    return state


@lean
def advance(state: Floats, slope: Floats) -> bool:
    """Move the point, given a subgradient at it. False if no direction is left."""
    size = len(slope)
    numbers = state[_NUMBERS]
    onward = 0.0
    for i in range(size):
        onward += state[_HEADING, i] * slope[i]
    if onward > 0:
        numbers[_MOVES] += 1
        if numbers[_MOVES] > 2:
            numbers[_STEP] *= _LONGER
    else:
        if numbers[_MOVES] == 1:
            numbers[_STEP] *= _SHORTER
        numbers[_MOVES] = 1
        if not _turn(state, slope):
            return False
    for i in range(size):
        state[POINT, i] += numbers[_STEP] * state[_HEADING, i]
    return True


@inner
def _turn(state: Floats, slope: Floats) -> bool:
    """End a line search: shrink the metric, and head along the new subgradient in it. False if that is no direction."""
    size = len(slope)
    bent = state[_BENT]
    fresh = state[_SPARE]
    for i in range(size):
        fresh[i] = 0.0
    for k in range(size):
        weight = slope[k]
        row = state[_METRIC + k]
        if weight:
            for i in range(size):
                fresh[i] += weight * row[i]

    # For the moment, `bent` is the metric times the difference of the two subgradients.
    across = along = 0.0
    for i in range(size):
        bent[i] = fresh[i] - bent[i]
        across += bent[i] * (slope[i] - state[_SLOPE, i])
        along += bent[i] * slope[i]
    shrink = (1 - 1 / _DILATION**2) / across if state[_NUMBERS, _STARTED] and across > _TINY else 0.0
    for k in range(size):
        weight = shrink * bent[k]
        row = state[_METRIC + k]
        for i in range(size):
            row[i] -= weight * bent[i]

    squared_length = 0.0
    for i in range(size):
        bent[i] = fresh[i] - shrink * along * bent[i]
        state[_SLOPE, i] = slope[i]
        squared_length += bent[i] * slope[i]
    if not _TINY < squared_length < math.inf:
        return False
    for i in range(size):
        state[_HEADING, i] = bent[i] / math.sqrt(squared_length)
    state[_NUMBERS, _STARTED] = 1.0
    return True


class RAlgorithm:
    """A search that can be resumed, on a function that gives its value and a subgradient at a point.

    `scale` says about how far each coordinate should move at first. `initial_metric` is a matrix of correlations, which
    says how alike those moves should be.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], tuple[float, Floats]],
        point: Floats,
        scale: Floats,
        initial_metric: Floats | None = None,
    ) -> None:
        self.evaluate = evaluate
        self.point = point
        self.value = -math.inf
        self.unit = float(np.abs(scale).max(initial=0)) or 1.0  # Keeps the metric's squares within the range of floats.
        self.state = start(point / self.unit, scale / self.unit)
        self.marks: list[float] = []  # The best value after each evaluation.
        if initial_metric is not None:
            self.state[_METRIC:, : len(point)] = initial_metric * np.outer(scale / self.unit, scale / self.unit)

    def run(self, evaluations: int, *, target: float, patience: int, precision: float) -> bool:
        """Update the best `value` and its `point`. True if there is no use in going on.

        That is above `target`, or once `patience` evaluations have closed less than `precision` of the way to it.
        """
        size = len(self.point)

        for _ in range(max(1, evaluations)):
            point = self.state[POINT, :size] * self.unit
            value, slope = self.evaluate(point)
            if value > self.value:
                self.value, self.point = value, point
            if not self.marks and value < target:
                # No first step should be longer than one that would reach the aim were the slope to hold.
                rate = self.unit * math.sqrt(abs(slope @ self.state[_METRIC:, :size] @ slope))
                self.state[_NUMBERS, _STEP] = min(1.0, (target - value) / (rate or 1.0))
            self.marks.append(self.value)
            # Early moves overshoot, so the best value may stand still for a while although the search is sound.
            is_near = len(self.marks) > patience and self.value - value <= _NEAR * (target - self.value)
            stalled = is_near and self.value - self.marks[-patience] <= precision * (target - self.value)
            if self.value > target or stalled or not advance(self.state, slope):
                return True
        return False
