"""A binary heap for kernels, whose top, at place 0, is the largest key.

It lives in two arrays of the caller's: the keys, and a tag that moves with each key. The caller keeps the count.
"""

from ._compile import inline
from .instance._types import Floats, Ints


@inline
def push(keys: Floats, tags: Ints, count: int, key: float, tag: int) -> None:
    """Add an entry to a heap that has `count` entries before the call."""
    hole = count
    while hole and keys[(hole - 1) >> 1] < key:
        parent = (hole - 1) >> 1
        keys[hole], tags[hole] = keys[parent], tags[parent]
        hole = parent
    keys[hole], tags[hole] = key, tag


@inline
def pop(keys: Floats, tags: Ints, count: int) -> None:
    """Remove the top of a heap that has `count` entries after the call. The last entry sinks from the top."""
    key, tag = keys[count], tags[count]
    hole = 0
    while 2 * hole + 1 < count:
        child = 2 * hole + 1
        # The larger child is chosen by an addition, since a branch on it could not be predicted.
        child += child + 1 < count and keys[child + 1] > keys[child]
        if keys[child] <= key:
            break
        keys[hole], tags[hole] = keys[child], tags[child]
        hole = child
    keys[hole], tags[hole] = key, tag
