"""Bisections for use inside kernels.

All take sorted values, and those with `low` and `high` look only at the places `low:high`. Unlike `np.searchsorted` on
a slice, they are copied into their callers, and make no view of the array.
"""

from .._compile import inline
from ._types import Floats, Ints


@inline
def first_at_least(values: Ints | Floats, low: int, high: int, wanted: int) -> int:
    """Return the first place whose value is at least `wanted`, or else `high`."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def last_at_most(values: Ints, low: int, high: int, wanted: int) -> int:
    """Return the last place whose value is at most `wanted`, or else `low`, even if the range is empty."""
    while high - low > 1:
        middle = (low + high) >> 1
        if values[middle] <= wanted:
            low = middle
        else:
            high = middle
    return low


@inline
def cell_of(edges: Ints, time: int) -> int:
    """Return the cell between two edges in which the time lies. The outermost cells take the times beyond them."""
    return last_at_most(edges, 0, len(edges) - 1, time)


@inline
def first_ending_from(order: Ints, end: Ints, machine: int, length: int, time: int) -> int:
    """Return the first place in `order[machine, :length]` whose job ends at the time or later, or else `length`."""
    low, high = 0, length
    while low < high:
        middle = (low + high) >> 1
        if end[order[machine, middle]] < time:
            low = middle + 1
        else:
            high = middle
    return low
