"""The Lagrangian relaxation of "each job once" on any acyclic network per pool, and reduced-cost fixing.

The network's paths must include every machine's part of some optimal schedule. A node runs a job or is a mere junction.
Shortest paths then give a bound, and a node or arc whose reduced cost lifts that bound past the cutoff is in no better
schedule. An evaluation costs one pass over the arcs, and fixing three.

Indices in the inner loops are unsigned for speed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._compile import inline, kernel, lean, unsigned
from pyomo_sched.instance._types import Floats, Ints

from .. import r_algorithm
from ..r_algorithm import POINT, advance

Nodes = NDArray[np.uint32]
_KEPT = 1  # Marks a node that pruning must leave, until it gets its new number.
_DROPPED = -1
_NO_CUTOFF = 1e300  # It is finite, so that a network without a path is still cut off.
_GO_ON = np.zeros(1, np.int64)  # A halt flag that is never set.


class Network(NamedTuple):
    """An acyclic network for each pool, with the nodes in topological order.

    Each pool's nodes run from its source to its sinks, and each machine's path goes from the source to one of those.
    """

    source: Ints  # Per pool, and then the number of nodes.
    sink: Ints
    copies: Floats  # Per sink: how many paths end there.
    option: Ints  # Per node: job * pools + pool, or jobs * pools for a junction.
    end: Ints  # Per node: its time.
    cost: Floats  # Per node. An infinite cost bans it.
    first: Ints  # The arcs into node v are first[v]:first[v + 1].
    tail: Nodes


class Rows(NamedTuple):
    """The priced rows. A point holds one price per job, and then one per side row."""

    reject: Floats  # Per job: the cost of leaving it out, which may be infinite.
    coefficient: Floats  # Side rows by options.
    least: Floats


class _Pruning(NamedTuple):
    """Room for fixing by reduced costs, and what that leaves of the network."""

    reward: Floats  # Per option.
    distance: Floats  # Per node: the shortest path up to and including it...
    onward: Floats  # ...and from it on, less the shortest path to the same sink.
    number: Ints  # Per node: its new number, or _DROPPED.
    first: Ints  # As in `Network`, for the nodes that are left.
    tail: Nodes


@inline
def _rewards(rows: Rows, point: Floats, reward: Floats) -> float:
    """Fill in what each option earns. Returns the part of the bound that does not come from paths."""
    jobs = len(rows.reject)
    value = 0.0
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
    """Fill in each node's distance from its source, and return the length of all machines' shortest paths."""
    for pool in range(len(network.source) - 1):
        distance[network.source[pool]] = 0.0
        for node in range(unsigned(network.source[pool] + 1), unsigned(network.source[pool + 1])):
            best = math.inf
            for arc in range(unsigned(network.first[node]), unsigned(network.first[node + unsigned(1)])):
                here = distance[network.tail[arc]]
                best = here if here < best else best
            distance[node] = best + (network.cost[node] - reward[unsigned(network.option[node])])
    total = 0.0
    for k, sink in enumerate(network.sink):
        total += network.copies[k] * distance[sink]
    return total


@kernel
def maximise_dual(
    network: Network, rows: Rows, state: Floats, best: Floats, flow: Floats, cutoff: float, steps: int, halt: Ints
) -> tuple[float, int]:
    """Take steps of the r-algorithm whose state is given. Returns the best value and the number of steps taken.

    The best point is put in `best`. The k-th step's paths are added k times to `flow`, which runs over nodes.
    """
    jobs = len(rows.reject)
    size = len(best)
    top = -math.inf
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

        # The subgradient is what each row asks for, less what the paths give it as they are traced back.
        for job in range(jobs):
            slope[job] = 1.0 if point[job] <= rows.reject[job] else 0.0
        for k in range(jobs, size):
            slope[k] = rows.least[k - jobs]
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


def shortest_paths(network: Network, rows: Rows, point: Floats) -> tuple[float, Floats]:
    """The bound at the point, and for each node the number of machines whose shortest path goes through it."""
    flow = np.zeros(len(network.cost))
    state = r_algorithm.start(point, np.ones(len(point)))
    value, _ = maximise_dual(network, rows, state, point.copy(), flow, _NO_CUTOFF, 1, _GO_ON)
    return value, flow


def fix_by_reduced_cost(network: Network, rows: Rows, point: Floats, cutoff: float) -> tuple[float, Network]:
    """The bound at the point, and the network without what would lift it above the cutoff."""
    nodes = len(network.cost)
    pruning = _Pruning(
        reward=np.zeros(len(rows.reject) * (len(network.source) - 1) + 1),
        distance=np.full(nodes, np.inf),
        onward=np.full(nodes, np.inf),
        number=np.zeros(nodes, np.int64),
        first=np.zeros(nodes + 1, np.int64),
        tail=np.empty_like(network.tail),
    )
    number = pruning.number
    number[network.source[:-1]] = number[network.sink] = _KEPT
    bound, count = _prune(network, rows, point, cutoff, pruning)
    if bound > cutoff:
        return bound, network
    kept = number != _DROPPED
    return bound, Network(
        source=np.r_[number[network.source[:-1]], count],
        sink=number[network.sink],
        copies=network.copies,
        option=network.option[kept],
        end=network.end[kept],
        cost=network.cost[kept],
        first=pruning.first[: count + 1].copy(),
        tail=pruning.tail[: pruning.first[count]].copy(),
    )


@lean
def _prune(network: Network, rows: Rows, point: Floats, cutoff: float, pruning: _Pruning) -> tuple[float, int]:
    """Fill in `pruning`, unless the bound is above the cutoff. Returns the bound, and the number of nodes left."""
    reward = pruning.reward
    distance = pruning.distance
    onward = pruning.onward
    number = pruning.number
    first = pruning.first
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
            if number[previous] != _DROPPED and distance[previous] + onward[node] <= most_added:
                pruning.tail[arcs] = number[previous]
                arcs += 1
        if number[node] == _KEPT or arcs > first[count]:
            number[node] = count
            count += 1
            first[count] = arcs
        else:
            number[node] = _DROPPED
    return bound, count
