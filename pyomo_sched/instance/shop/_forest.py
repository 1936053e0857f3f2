"""A spanning forest of the precedences, whatever their directions.

A dynamic programme can keep the precedences of a forest exactly, by working from its leaves to its roots.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._types import NEVER, Flags, Ints
from ._instance import ShopInstance


class Forest(NamedTuple):
    """Rooted trees of jobs. Apart from `order`, the arrays run over jobs."""

    order: Ints  # All jobs, with children before their parents.
    parent: Ints  # -1 for a root.
    precedes: Flags  # The job must end before its parent starts, and not the other way round.
    lag: Ints  # The lag of the precedence between the job and its parent.


def forest_of(instance: ShopInstance) -> Forest:
    """Return the forest that prefers the precedences with the least slack when every job starts at its head."""
    neighbours = _tightest_edges(instance)
    parent = np.full(instance.jobs, -1)
    precedes = np.zeros(instance.jobs, bool)
    lag = np.zeros(instance.jobs, np.int64)
    order = []
    seen = set()
    for root in np.concatenate(instance.levels)[::-1].tolist():
        waiting = [] if root in seen else [root]
        seen.add(root)
        while waiting:
            job = waiting.pop()
            order.append(job)
            for child, comes_first, wait in neighbours.get(job, ()):
                if child not in seen:
                    seen.add(child)
                    waiting.append(child)
                    parent[child], precedes[child], lag[child] = job, comes_first, wait
    return Forest(np.array(order[::-1], np.int64), parent, precedes, lag)


def _tightest_edges(instance: ShopInstance) -> dict[int, list[tuple[int, bool, int]]]:
    """Return each job's neighbours in the forest, each with whether it comes first, and the lag."""
    from scipy.cluster.hierarchy import DisjointSet

    before, after, lag = instance.precedences
    slack = instance.ready[after] - np.minimum(instance.earliest[before].min(axis=1), NEVER) - lag
    trees = DisjointSet(np.r_[before, after].tolist())
    neighbours = defaultdict(list)
    for earlier, later, wait in np.c_[before, after, lag][np.argsort(slack, kind="stable")].tolist():
        if trees.merge(earlier, later):
            neighbours[earlier].append((later, False, wait))
            neighbours[later].append((earlier, True, wait))
    return neighbours
