"""The types of the arrays that everything below the public interface works on, and two helpers for indexing them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]

NEVER = 2**61  # Stands for a deadline or a capacity that is not there. Two of them still add up within 64 bits.


def spans(first: Ints, counts: Ints) -> Ints:
    """Return the ranges first[k] : first[k] + counts[k], one after another in one array."""
    return np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)


def groups(number: Ints, count: int) -> list[Ints]:
    """Return, for each number below `count`, the places in `number` that hold it."""
    order = np.argsort(number, kind="stable")
    return np.split(order, np.searchsorted(number[order], np.arange(1, count)))[:count]
