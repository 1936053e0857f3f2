"""Shortest paths through time, for machines without setups.

Each pool has a node for each time, each column is an arc from its start to its end, and idling is free. A path may run
a job more than once. A walk is one pass over the arcs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import lean, unsigned
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import Floats, Ints


class TimeGraph(NamedTuple):
    """Arcs are sorted by their heads. An arc is as long as its cost less the reward of its *option*."""

    source: Ints  # Per pool, and then the number of nodes.
    first: Ints  # The arcs into node v are first[v]:first[v + 1].
    tail: NDArray[np.uint32]
    option: NDArray[np.uint32]
    distance: Floats  # Per node: from its pool's source, as of the last walk.


def graph_of(columns: Columns, pools: int) -> TimeGraph:
    """The graph of columns that are all on machines, and sorted by pool and end. An arc's option is its job."""
    pool, end = columns.pool, columns.end
    stop = np.searchsorted(pool, np.arange(pools), "right")
    last_end = np.where(np.diff(stop, prepend=0) > 0, np.r_[0, end][stop], 0)
    source = np.r_[0, (last_end + 1).cumsum()]
    first = np.r_[0, np.bincount(source[pool] + end, minlength=source[-1]).cumsum()]
    tail = (source[pool] + columns.start).astype(np.uint32)
    return TimeGraph(source, first, tail, columns.job.astype(np.uint32), np.zeros(source[-1]))


@lean
def walk(graph: TimeGraph, cost: Floats, reward: Floats, path: Ints) -> int:
    """Find each pool's shortest path. Their arcs are put in `path`, and their number is returned."""
    first = graph.first
    tail = graph.tail
    option = graph.option
    distance = graph.distance
    count = 0
    for pool in range(len(graph.source) - 1):
        source, sink = graph.source[pool], graph.source[pool + 1] - 1
        distance[source] = 0.0
        for head in range(source + 1, sink + 1):
            # Two running minima, so that one comparison need not wait for the last. Unsigned indices are faster too.
            best = other = distance[head - 1]
            arc, stop = unsigned(first[head]), unsigned(first[head + 1])
            while arc + unsigned(1) < stop:
                best = min(best, distance[tail[arc]] + (cost[arc] - reward[option[arc]]))
                arc += unsigned(1)
                other = min(other, distance[tail[arc]] + (cost[arc] - reward[option[arc]]))
                arc += unsigned(1)
            if arc < stop:
                best = min(best, distance[tail[arc]] + (cost[arc] - reward[option[arc]]))
            distance[head] = min(best, other)

        # Trace the path back. Where no arc explains a node's distance, the machine was idle.
        node = sink
        while node > source:
            previous = node - 1
            if distance[node] < distance[previous]:
                for step in range(first[node], first[node + 1]):
                    if distance[node] == distance[tail[step]] + (cost[step] - reward[option[step]]):
                        path[count] = step
                        count += 1
                        previous = np.int64(tail[step])
                        break
            node = previous
    return count


def detours(graph: TimeGraph, cost: Floats, reward: Floats) -> tuple[Floats, Floats]:
    """After a walk: by how much the best path through each arc is longer, and each node's distance to its sink."""
    through, onward = np.empty(len(graph.tail)), np.zeros(len(graph.distance))
    _walk_back(graph, cost, reward, through, onward)
    return through, onward


@lean
def _walk_back(graph: TimeGraph, cost: Floats, reward: Floats, through: Floats, onward: Floats) -> None:
    for pool in range(len(graph.source) - 1):
        source, sink = graph.source[pool], graph.source[pool + 1] - 1
        for node in range(sink, source, -1):
            onward[node - 1] = min(onward[node - 1], onward[node])
            for arc in range(unsigned(graph.first[node]), unsigned(graph.first[node + 1])):
                tail = graph.tail[arc]
                rest = cost[arc] - reward[graph.option[arc]] + onward[node]
                onward[tail] = min(onward[tail], rest)
                through[arc] = graph.distance[tail] + rest - graph.distance[sink]
