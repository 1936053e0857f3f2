"""Adds jobs to the state of one machine's network, as successive sublimation does (Tanaka, Fujikuma and Araki, 2009).

Each node is copied for every set of the chosen jobs that a path could have run by then, so that all paths run each of
them exactly once. Only copies within the cutoff are made. A job's bit varies only within its own window, so gaps in
different stretches of time add to the size, where branching would multiply them. It costs three passes over the arcs.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import lean, unsigned
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.problem._features import RISING_COSTS, WAITING_PAYS, WINDOWS, Scope

from .dag import Network, Nodes

SUBLIMATION = Scope(RISING_COSTS | WINDOWS | WAITING_PAYS)
JOBS_AT_ONCE = 3
_SETS = 1 << JOBS_AT_ONCE


class _Copies(NamedTuple):
    """A network's nodes, each with a copy for every set of the chosen jobs that has run once the node has."""

    first: Ints  # As in the network, like the next.
    tail: Nodes
    gain: Floats  # Per node: its cost less its job's multiplier.
    bit: Ints  # Per node: that of its job in a set, or 0 if it runs no chosen job.
    before: Floats  # Nodes by sets: the shortest path up to and including the copy...
    after: Floats  # ...and from there on.


def narrowest(job_of_node: Ints, candidates: Ints, jobs: int) -> Ints:
    """The few candidate jobs that span the fewest nodes, and so add the fewest when they join the state.

    A junction's job must be given as `jobs` or -1.
    """
    places = np.arange(len(job_of_node))
    low, high = np.zeros((2, jobs + 1), np.int64)
    low[job_of_node[::-1]] = places[::-1]  # Of several writes to one place, the last stays.
    high[job_of_node] = places
    return candidates[np.argsort((high - low)[candidates], kind="stable")[:JOBS_AT_ONCE]]


def sublimated(network: Network, point: Floats, jobs: Ints, cutoff: float, most_arcs: int) -> Network | None:
    """The network whose paths run each of these jobs exactly once, or None if it would have more than `most_arcs`.

    The network must be that of one machine, and every job must be required. If no path is left within the cutoff,
    the new sink has no arc.
    """
    bit = np.zeros(len(point) + 1, np.int64)
    bit[jobs] = 1 << np.arange(len(jobs))
    everyone = (1 << len(jobs)) - 1
    before, after = np.full((2, len(network.cost), _SETS), np.inf)
    before[0, 0] = after[-1, everyone] = 0.0
    gain = network.cost - np.r_[point, 0][network.option]
    copies = _Copies(network.first, network.tail, gain, bit[network.option], before, after)
    _distances(copies)

    longest = cutoff - point.sum() + 1e-12 * (abs(cutoff) + np.abs(point).sum())
    alive = before + after <= longest
    alive[0, 0] = alive[-1, everyone] = True
    old = np.flatnonzero(alive) >> JOBS_AT_ONCE  # For each new node, the one that it is a copy of.
    number = np.where(alive, alive.cumsum(dtype=np.int32).reshape(alive.shape) - 1, -1)
    first = np.zeros(len(old) + 1, np.int64)
    tail = np.empty(min(most_arcs, int(np.diff(network.first)[old].sum())), np.uint32)
    if not _connect(copies, longest, number, first, tail):
        return None
    return Network(
        source=np.array([0, len(old)]),
        sink=np.array([len(old) - 1]),
        copies=network.copies,
        option=network.option[old],
        end=network.end[old],
        cost=network.cost[old],
        first=first,
        tail=tail[: first[-1]].copy(),
    )


@lean
def _distances(copies: _Copies) -> None:
    """Fill in `before` and `after`, which come with 0 for the source and the sink. Indices are unsigned for speed."""
    first = copies.first
    tail = copies.tail
    gain = copies.gain
    before = copies.before
    after = copies.after
    for node in range(1, len(gain)):
        own = before[node]
        bit = copies.bit[node]
        for arc in range(unsigned(first[node]), unsigned(first[node + 1])):
            other = before[tail[arc]]
            for done in range(_SETS):
                own[done] = other[done] if other[done] < own[done] else own[done]
        for done in range(_SETS - 1, -1, -1):
            own[done] = own[done ^ bit] + gain[node] if (done & bit) == bit else math.inf
    for node in range(len(gain) - 1, 0, -1):
        bit = copies.bit[node]
        for done in range(_SETS):
            if not done & bit and before[node, done | bit] < math.inf:
                onward = after[node, done | bit] + gain[node]
                if onward < math.inf:
                    for arc in range(unsigned(first[node]), unsigned(first[node + 1])):
                        after[tail[arc], done] = min(after[tail[arc], done], onward)


@lean
def _connect(copies: _Copies, longest: float, number: Ints, new_first: Ints, new_tail: Nodes) -> bool:
    """Write the arcs of the paths within `longest`, between the copies that have a `number`. False if room runs out."""
    first = copies.first
    tail = copies.tail
    arcs = 0
    for node in range(len(copies.gain)):
        for done in range(_SETS):
            if number[node, done] < 0:
                continue
            if arcs + first[node + 1] - first[node] > len(new_tail):
                return False
            room = longest - copies.after[node, done] - copies.gain[node]
            earlier = done ^ copies.bit[node]
            for arc in range(unsigned(first[node]), unsigned(first[node + 1])):
                if copies.before[tail[arc], earlier] <= room and number[tail[arc], earlier] >= 0:
                    new_tail[arcs] = number[tail[arc], earlier]
                    arcs += 1
            new_first[number[node, done] + 1] = arcs
    return True
