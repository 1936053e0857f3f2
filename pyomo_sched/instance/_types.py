"""The arrays that everything below the public interface works on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]

NEVER = 2**61  # No deadline or no capacity. Two of them still add up within 64 bits.


def spans(first: Ints, counts: Ints) -> Ints:
    """first[0], first[0] + 1, ... for counts[0] numbers, then the same for each later entry."""
    return np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)


def groups(number: Ints, count: int) -> list[Ints]:
    """For each number below `count`, the places that hold it."""
    order = np.argsort(number, kind="stable")
    return np.split(order, np.searchsorted(number[order], np.arange(1, count)))[:count]
