"""How far a value in floats can be trusted, and what a bound on it then proves.

If all values are multiples of one *quantum*, and floats can tell those multiples apart, a bound may be rounded up to
the next. A search may then stop as soon as its bound is within one quantum of its best value. Otherwise it stops within
a small tolerance.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from pyomo_sched.problem._numbers import Exact, plain

EPSILON = 2.0**-53  # The most that one rounding changes a float, as a share of it.
_EXACT_BELOW = 2.0**53  # Sums of whole numbers have no error up to here.
_ERRORS_PER_QUANTUM = 8  # A quantum must be this many errors wide to tell two values apart.
_CLEARANCE = 1e-3  # The share of a quantum, or of the least step, that is left for errors not counted.
_GUARD = 1e-7  # A bound that passes a multiple by less than this share of a quantum is not rounded up to the next.
_TOLERANCE = 1e-10  # The share of the value that a bound may fall short, where no quantum can be resolved.
_ERRORS_IN_BOUND = 2  # So many errors are taken off a bound before it is rounded up.
_ERRORS_IN_CUTOFF = 3  # A cutoff lies at least so many errors above the next lower value.
_NEGLIGIBLE = 10 * _CLEARANCE  # A gap below this share of the least step cannot hide a better schedule.
_LEAST_GAP = 1e-300  # It keeps the cutoff below a value of 0.


class Precision(NamedTuple):
    """What is known of the values of some costs. A *value* is the objective, before any root, less `constant`."""

    quantum: Exact = 0  # Every value is a multiple of it; 0 if there is no such number.
    least_step: float = math.inf  # The least that one slot's delay, a charge or a penalty can add.
    whole: bool = False  # All costs are whole numbers.
    relative_error: float = 16 * EPSILON
    absolute_error: float = 0.0
    constant: Exact = 0

    def error(self, value: float) -> float:
        """Return the most by which floats may have changed a value of this size."""
        if self.whole and abs(value) < _EXACT_BELOW:
            return 0.0
        return self.relative_error * abs(value) + self.absolute_error

    def resolves(self, value: float) -> bool:
        """Return whether floats can tell this value from the next one below it."""
        return self.quantum > _ERRORS_PER_QUANTUM * self.error(value)

    def round_up(self, bound: float) -> float:
        """Return the least value that a schedule could have, given a lower bound on it."""
        if not (math.isfinite(bound) and self.resolves(bound)):
            return bound
        quantum = float(self.quantum)
        return max(bound, math.ceil((bound - _ERRORS_IN_BOUND * self.error(bound)) / quantum - _GUARD) * quantum)

    def cutoff(self, value: float) -> float:
        """Return the number that a bound must pass to show, as far as floats can, that no schedule is below `value`."""
        error = self.error(value)
        if self.resolves(value):
            quantum = float(self.quantum)
            return value - quantum + max(_CLEARANCE * quantum, _ERRORS_IN_CUTOFF * error)
        allowed = min(_TOLERANCE * abs(value), _CLEARANCE * self.least_step)
        return value - max(allowed, _ERRORS_PER_QUANTUM * error, _LEAST_GAP)

    def proves_optimal(self, value: float) -> bool:
        """Return whether passing the cutoff leaves no room for a schedule that is better by a step of the data."""
        return self.resolves(value) or value - self.cutoff(value) <= _NEGLIGIBLE * self.least_step

    def figure(self, value: float) -> float:
        """Return the value with its constant, and without the last digits that floats make up."""
        exact: Exact = Fraction(value)
        if self.resolves(value):
            near = round(Fraction(value) / self.quantum) * self.quantum
            exact = near if abs(float(near - exact)) <= self.error(value) else exact
        total = exact + self.constant
        return plain(total) if abs(float(total)) < _EXACT_BELOW else float(total)


UNKNOWN = Precision()
WHOLE = Precision(quantum=1, least_step=1.0, whole=True)
