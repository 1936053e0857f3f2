"""The Lagrangian relaxation of "each job once" on any acyclic network per pool, and reduced-cost fixing.

The network's paths must include every machine's part of some optimal schedule. A node runs a job or is a mere
junction. Shortest paths then give a bound, and a node or arc whose reduced cost lifts that bound past the cutoff is in
no better schedule. An evaluation costs one pass over the arcs, and fixing three.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import inline, kernel, lean
from pyomo_sched.instance._types import Floats, Ints

from ..r_algorithm import POINT, advance

Nodes = NDArray[np.uint32]
_KEPT = 1  # Marks a node that pruning must leave, until it gets its new number.


class Network(NamedTuple):
    """Nodes are in topological order. Each pool's run from its source to its sinks, and each machine's path to one."""

    source: Ints  # Per pool, and then the number of nodes.
    sink: Ints
    copies: Floats  # Per sink: how many paths end there.
    option: Ints  # job * pools + pool; jobs * pools for a junction.
    end: Ints
    cost: Floats
    first: Ints  # The arcs into node v are first[v]:first[v + 1].
    tail: Nodes


class Rows(NamedTuple):
    """The priced rows. A point holds one price per job, and then one per side row."""

    reject: Floats  # Per job: the cost of leaving it out, which may be infinite.
    coefficient: Floats  # Side rows by options.
    least: Floats


@inline
def _rewards(rows: Rows, point: Floats, reward: Floats) -> float:
    """Fill in what each option earns. Returns the part of the bound that does not come from paths."""
    jobs, value = len(rows.reject), 0.0
    pools = (len(reward) - 1) // jobs
    for job in range(jobs):
        value += min(point[job], rows.reject[job])
        for pool in range(pools):
            reward[job * pools + pool] = point[job]
    for row, least in enumerate(rows.least):
        multiplier = abs(point[jobs + row])
        value += multiplier * least
        for option in range(jobs * pools):
            reward[option] += multiplier * rows.coefficient[row, option]
    return value


@inline
def _forward(network: Network, reward: Floats, distance: Floats) -> float:
    for pool in range(len(network.source) - 1):
        distance[network.source[pool]] = 0.0
        for node in range(np.uint64(network.source[pool] + 1), np.uint64(network.source[pool + 1])):
            best = math.inf
            for arc in range(np.uint64(network.first[node]), np.uint64(network.first[node + np.uint64(1)])):
                here = distance[network.tail[arc]]
                best = here if here < best else best
            distance[node] = best + (network.cost[node] - reward[np.uint64(network.option[node])])
    total = 0.0
    for k, sink in enumerate(network.sink):
        total += network.copies[k] * distance[sink]
    return total


@kernel
def maximise_dual(
    network: Network, rows: Rows, state: Floats, best: Floats, flow: Floats, cutoff: float, steps: int, halt: Ints
) -> tuple[float, int]:
    """Raise the bound for some steps. Returns the best value, whose point is put in `best`, and the steps taken.

    `flow` gains each path, weighted towards the later ones.
    """
    jobs, size, top = len(rows.reject), len(best), -math.inf
    pools = len(network.source) - 1
    reward = np.zeros(jobs * pools + 1)
    distance = np.empty(len(flow))
    slope = np.zeros(size)
    point = state[POINT]
    for step in range(steps):
        value = _rewards(rows, point, reward) + _forward(network, reward, distance)
        if value > top:
            top = value
            for k in range(size):
                best[k] = point[k]
        if top > cutoff or halt[0]:
            return top, step + 1
        for k in range(size):
            slope[k] = rows.least[k - jobs] if k >= jobs else 1.0 * (point[k] <= rows.reject[k])
        for path, copies in enumerate(network.copies):
            node = network.sink[path]
            while network.first[node] < network.first[node + 1]:
                option = network.option[node]
                flow[node] += copies * (step + 1)
                if option < jobs * pools:
                    slope[option // pools] -= copies
                    for row in range(len(rows.least)):
                        slope[jobs + row] -= copies * rows.coefficient[row, option]
                previous = network.tail[network.first[node]]
                for arc in range(network.first[node] + 1, network.first[node + 1]):
                    if distance[network.tail[arc]] < distance[previous]:
                        previous = network.tail[arc]
                node = np.int64(previous)
        for k in range(jobs, size):
            slope[k] *= -1.0 if point[k] < 0 else 1.0
        if not advance(state, slope):
            return top, step + 1
    return top, steps


def fix_by_reduced_cost(network: Network, rows: Rows, point: Floats, cutoff: float) -> tuple[float, Network]:
    """The bound at the point, and the network without what would lift it above the cutoff."""
    nodes = len(network.cost)
    reward = np.zeros(len(rows.reject) * (len(network.source) - 1) + 1)
    (distance, onward) = np.full((2, nodes), np.inf)
    number = np.zeros(nodes, np.int64)
    number[network.source[:-1]] = number[network.sink] = _KEPT
    first = np.zeros(nodes + 1, np.int64)
    tail = np.empty_like(network.tail)
    bound, count = _prune(network, rows, point, cutoff, reward, distance, onward, number, first, tail)
    if bound > cutoff:
        return bound, network
    kept = number >= 0
    source = np.r_[number[network.source[:-1]], count]
    arcs = tail[: first[count]].copy()
    option, end, cost = network.option[kept], network.end[kept], network.cost[kept]
    return bound, Network(
        source, number[network.sink], network.copies, option, end, cost, first[: count + 1].copy(), arcs
    )


@lean
def _prune(
    network: Network,
    rows: Rows,
    point: Floats,
    cutoff: float,
    reward: Floats,
    distance: Floats,
    onward: Floats,
    number: Ints,
    first: Ints,
    tail: Nodes,
) -> tuple[float, int]:
    bound = _rewards(rows, point, reward) + _forward(network, reward, distance)
    if bound > cutoff:
        return bound, 0
    # Lengths are counted from each sink's shortest path, so a path's is what it would add to the bound.
    most_added = cutoff - bound + 1e-12 * abs(bound)
    for sink in network.sink:
        onward[sink] = -distance[sink]
        most_added += 1e-12 * abs(distance[sink])
    for node in range(len(onward) - 1, 0, -1):
        onward[node] += network.cost[node] - reward[network.option[node]]
        for arc in range(network.first[node], network.first[node + 1]):
            onward[network.tail[arc]] = min(onward[network.tail[arc]], onward[node])
    count = arcs = 0
    for node in range(len(onward)):
        for arc in range(network.first[node], network.first[node + 1]):
            previous = network.tail[arc]
            if number[previous] >= 0 and distance[previous] + onward[node] <= most_added:
                tail[arcs], arcs = number[previous], arcs + 1
        if number[node] == _KEPT or arcs > first[count]:
            number[node], count = count, count + 1
            first[count] = arcs
        else:
            number[node] = -1
    return bound, count
