"""Says when two values of a host's objective differ, and so how high a bound must be to prove a point optimal.

If some optimal value is a multiple of a *quantum* above the objective's constant, bounds are rounded up to such a
multiple, and a better point must be better by a whole quantum. Otherwise it must be better by a small tolerance.
"""

import math
from typing import NamedTuple

_TOLERANCE = 1e-7  # Of the objective, where it has no quantum...
_OF_LEAST_STEP = 1e-3  # ...but no more than this share of the least that a change can add.
_TINIEST = 1e-300
_FLOAT_ERROR = 2e-15
_QUANTUM_ERROR = 0.01  # Bounds are rounded to a quantum only where floats err by less than this share of it.


class ObjectiveScale(NamedTuple):
    """What is known of the values that a host's objective can take."""

    constant: float
    quantum: float  # From `units_of`, or 0 for none.
    least_step: float  # From `least_step`.

    def cutoff(self, best: float) -> float:
        """Returns the number that a bound must exceed to show that no point is better than `best`."""
        if self._resolves_quantum(best):
            next_better = math.ceil((best - self.constant) / self.quantum - _QUANTUM_ERROR) - 1
            return self.constant + (next_better + 2 * _QUANTUM_ERROR) * self.quantum
        return best - self._tolerance(best)

    def round_up(self, bound: float) -> float:
        """Returns the least value at or above the bound that an optimal point can have, as far as floats can tell."""
        if math.isfinite(bound) and self._resolves_quantum(bound):
            return self.constant + math.ceil((bound - self.constant) / self.quantum - _QUANTUM_ERROR) * self.quantum
        return bound

    def float_error(self, value: float) -> float:
        return _FLOAT_ERROR * (abs(value) + abs(self.constant))

    def _tolerance(self, value: float) -> float:
        """Follows the unit of the data, so that neither a constant nor a far origin of time widens it."""
        size = min(abs(value), abs(value - self.constant))
        if self.least_step < math.inf:
            size = max(size, self.least_step)
        return max(min(_TOLERANCE * size, _OF_LEAST_STEP * self.least_step), self.float_error(value), _TINIEST)

    def _resolves_quantum(self, value: float) -> bool:
        """Whether there is a quantum, and floats near this value can tell its multiples apart."""
        return self.quantum > max(self._tolerance(value), self.float_error(value) / _QUANTUM_ERROR)
