"""Adds jobs to the state of one machine's network, as successive sublimation does (Tanaka, Fujikuma and Araki, 2009).

Each node is copied for every set of the chosen jobs that a path could have run by then, so that all paths run each of
them exactly once. Only copies within the cutoff are made. A job's bit varies only within its own window, so gaps in
different stretches of time add to the size, where branching would multiply them. It costs three passes over the arcs.
"""

import math

import numpy as np

from pyomo_sched._compile import lean
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.problem._features import RISING_COSTS, WAITING_PAYS, WINDOWS, Scope

from .dag import Network, Nodes

SUBLIMATION = Scope(RISING_COSTS | WINDOWS | WAITING_PAYS)
JOBS_AT_ONCE = 3
_SETS = 1 << JOBS_AT_ONCE


def narrowest(job_of_node: Ints, candidates: Ints, jobs: int) -> Ints:
    """The candidates that span the fewest nodes, and so add the fewest. A junction's job is `jobs` or -1."""
    low, high, places = *np.zeros((2, jobs + 1), np.int64), np.arange(len(job_of_node))
    low[job_of_node[::-1]], high[job_of_node] = places[::-1], places
    return candidates[np.argsort((high - low)[candidates], kind="stable")[:JOBS_AT_ONCE]]


def sublimated(network: Network, point: Floats, jobs: Ints, cutoff: float, most_arcs: int) -> Network | None:
    """For one path on which every job is required. None past `most_arcs`. If no path is left, the sink has no arc."""
    nodes, bit = len(network.cost), np.zeros(len(point) + 1, np.int64)
    bit[jobs] = 1 << np.arange(len(jobs))
    gain, bits = network.cost - np.r_[point, 0][network.option], bit[network.option]
    longest = cutoff - point.sum() + 1e-12 * (abs(cutoff) + np.abs(point).sum())
    before, after = np.full((2, nodes, _SETS), np.inf)
    before[0, 0] = after[-1, (1 << len(jobs)) - 1] = 0.0
    _distances(network.first, network.tail, gain, bits, before, after)
    alive = before + after <= longest
    alive[0, 0] = alive[-1, (1 << len(jobs)) - 1] = True
    old = np.flatnonzero(alive) >> JOBS_AT_ONCE
    number = np.where(alive, alive.cumsum(dtype=np.int32).reshape(alive.shape) - 1, -1)
    first = np.zeros(len(old) + 1, np.int64)
    tail = np.empty(min(most_arcs, int(np.diff(network.first)[old].sum())), np.uint32)
    if not _connect(network.first, network.tail, gain, bits, before, after, longest, number, first, tail):
        return None
    kept = network.option[old], network.end[old], network.cost[old]
    return Network(
        np.array([0, len(old)]), np.array([len(old) - 1]), network.copies, *kept, first, tail[: first[-1]].copy()
    )


@lean
def _distances(first: Ints, tail: Nodes, gain: Floats, bits: Ints, before: Floats, after: Floats) -> None:
    """By node and by the set that has run once the node has: the shortest path until then, and from then on."""
    for node in range(1, len(gain)):
        own = before[node]
        for arc in range(np.uint64(first[node]), np.uint64(first[node + 1])):
            other = before[tail[arc]]
            for done in range(_SETS):
                own[done] = other[done] if other[done] < own[done] else own[done]
        for done in range(_SETS - 1, -1, -1):
            own[done] = own[done ^ bits[node]] + gain[node] if done & bits[node] == bits[node] else math.inf
    for node in range(len(gain) - 1, 0, -1):
        for done in range(_SETS):
            if not done & bits[node] and before[node, done | bits[node]] < math.inf:
                onward = after[node, done | bits[node]] + gain[node]
                for arc in range(np.uint64(first[node]), np.uint64(first[node + (onward < math.inf)])):
                    after[tail[arc], done] = min(after[tail[arc], done], onward)


@lean
def _connect(
    first: Ints,
    tail: Nodes,
    gain: Floats,
    bits: Ints,
    before: Floats,
    after: Floats,
    longest: float,
    number: Ints,
    new_first: Ints,
    new_tail: Nodes,
) -> bool:
    arcs = 0
    for node in range(len(gain)):
        for done in range(_SETS):
            if number[node, done] < 0:
                continue
            room, earlier = longest - after[node, done] - gain[node], done ^ bits[node]
            if arcs + first[node + 1] - first[node] > len(new_tail):
                return False
            for arc in range(np.uint64(first[node]), np.uint64(first[node + 1])):
                if before[tail[arc], earlier] <= room and number[tail[arc], earlier] >= 0:
                    new_tail[arcs], arcs = number[tail[arc], earlier], arcs + 1
            new_first[number[node, done] + 1] = arcs
    return True
