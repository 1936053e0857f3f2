"""Random numbers inside kernels, from a 64-bit linear congruential generator that a NumPy generator seeds."""

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import inline

RngState = NDArray[np.uint64]  # It has one entry, which every draw overwrites.
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
_HALF_WORD = np.uint64(32)

_LONG_HOP_ONE_IN = 8
_SHORT_REACH, _SHORT_SCALES = 2, 4  # A short hop goes at most 2, 4, 8 or 16 places.
_LONG_REACH, _LONG_SCALES = 8, 8  # A long hop goes at most 8, 16, ... or 1024 places.


def rng_state_from(rng: np.random.Generator) -> RngState:
    """Seeds a generator for kernels with one draw from `rng`."""
    return rng.integers(2**63, size=1, dtype=np.uint64)


@inline
def random_below(rng_state: RngState, sides: int) -> int:
    """Draws a whole number from 0 to `sides - 1`, where `sides` is at most 2**32.

    It uses the high half of the state, since the low bits of such a generator repeat soon. It scales that by a product
    and a shift, which is quicker than a division.
    """
    rng_state[0] = rng_state[0] * _MULTIPLIER + _INCREMENT
    high_half = rng_state[0] >> _HALF_WORD
    return np.int64((high_half * np.uint64(sides)) >> _HALF_WORD)  # type: ignore[return-value]


@inline
def hop(rng_state: RngState, length: int) -> int:
    """Draws a step to the left (negative) or right in a sequence of this length. It is usually short, and never 0."""
    if random_below(rng_state, _LONG_HOP_ONE_IN):
        reach = _SHORT_REACH << random_below(rng_state, _SHORT_SCALES)
    else:
        reach = min(length, _LONG_REACH << random_below(rng_state, _LONG_SCALES))
    step = 1 + random_below(rng_state, max(1, min(reach, length - 1)))
    return step if random_below(rng_state, 2) else -step
