"""A binary heap in two arrays, keys and their tags, whose top is the largest key."""

from ._compile import inline
from .instance._types import Floats, Ints


@inline
def push(keys: Floats, tags: Ints, count: int, key: float, tag: int) -> None:
    """Add an entry to a heap that has `count`."""
    while count and keys[(count - 1) >> 1] < key:
        parent = (count - 1) >> 1
        keys[count], tags[count], count = keys[parent], tags[parent], parent
    keys[count], tags[count] = key, tag


@inline
def pop(keys: Floats, tags: Ints, count: int) -> None:
    """Remove the top of a heap that then has `count` entries."""
    key, tag, hole = keys[count], tags[count], 0
    while 2 * hole + 1 < count:
        child = 2 * hole + 1
        child += child + 1 < count and keys[child + 1] > keys[child]
        if keys[child] <= key:
            break
        keys[hole], tags[hole], hole = keys[child], tags[child], child
    keys[hole], tags[hole] = key, tag
