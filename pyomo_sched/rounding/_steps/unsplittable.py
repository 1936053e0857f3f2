"""Puts each job of a class on one machine, by the unsplittable flow of Dinitz, Garg and Goemans.

The algorithm is from Combinatorica 19, 1999. In its network each machine is a path from the source through the jobs in
order of release, with an arc to each job. A job's *terminal* demands its volume. The terminals move back towards the
source and take their flow with them, and the path that one has taken is its job's machine.

No arc's flow grows by as much as the largest volume, so neither does any machine's volume from any release on. That
one-sided bound alone gives no ratio for flow time, since a machine's later volume may fall by any amount. It takes
O(arcs) rounds, each linear in the arcs.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import check_time
from pyomo_sched.instance._types import Floats, Ints

_PARTS = 2**30  # Of a job's size. Flows are whole numbers, so that "equal" means equal.
_Node = tuple[int, int]  # A machine and a job; the job's own node has no machine.
_Arc = tuple[_Node, _Node]  # A tail and a head.
_NO_MACHINE = -1
_SOURCE = (-1, -1)


def unsplittable(size: Ints, share: Floats) -> Ints:
    """Returns each job's one machine, given a table of shares of jobs by machines. A job with no share gets 0."""
    volume = [[round(part * _PARTS) * length for part in own] for own, length in zip(share.tolist(), size.tolist())]
    network = _Network(volume)
    while network.demand:
        check_time()
        singular = network.singular_arcs()
        network.augment(network.alternating_cycle())
        network.move_terminals(singular)
    return network.machine


class _Cycle(NamedTuple):
    """The arcs of a cycle, by whether it walks them in their own direction."""

    forward: list[_Arc]
    backward: list[_Arc]


class _Move(NamedTuple):
    """A terminal's step back along an arc. In the order of these fields, steps along singular arcs come first."""

    is_regular: bool
    job: int
    tail: _Node


class _Network:
    """The flow that is left, and the terminals that have not yet reached the source. An empty arc is removed."""

    def __init__(self, volume: list[list[int]]) -> None:
        self.machine = np.zeros(len(volume), np.int64)
        self.demand = {job: sum(own) for job, own in enumerate(volume) if sum(own)}
        self._place = {job: (_NO_MACHINE, job) for job in self.demand}  # Where each terminal is.
        self._out: dict[_Node, dict[_Node, int]] = defaultdict(dict)  # The flow, by tail and head.
        self._into: dict[_Node, list[_Node]] = defaultdict(list)
        for machine, column in enumerate(zip(*volume)):
            previous = _SOURCE
            still_to_deliver = sum(column)
            for job, amount in enumerate(column):
                if amount:
                    self._change(previous, (machine, job), still_to_deliver)
                    self._change((machine, job), (_NO_MACHINE, job), amount)
                    previous = machine, job
                    still_to_deliver -= amount
        self.move_terminals(set())

    def _change(self, tail: _Node, head: _Node, amount: int) -> None:
        """Adds the amount, which may be negative, to an arc's flow."""
        if head not in self._out[tail]:
            self._into[head].append(tail)
        self._out[tail][head] = self._out[tail].get(head, 0) + amount
        if not self._out[tail][head]:
            del self._out[tail][head]
            self._into[head].remove(tail)

    def singular_arcs(self) -> set[_Arc]:
        """Returns the singular arcs, which are those after which there is only one way to go."""
        found = set()
        waiting = [node for node, tails in self._into.items() if tails and not self._out[node]]
        while waiting:
            head = waiting.pop()
            for tail in self._into[head]:
                found.add((tail, head))
                if len(self._out[tail]) == 1:
                    waiting.append(tail)
        return found

    def alternating_cycle(self) -> _Cycle:
        """Walks forward to a dead end, back by another arc to where the way forks, and so on until a node repeats."""
        walk: list[tuple[_Arc, bool]] = []  # Each arc, and whether it was walked forward.
        reached_after: dict[_Node, int] = {}  # By so many arcs.
        node = _SOURCE
        last_arc = None
        while node not in reached_after:
            reached_after[node] = len(walk)
            onward = [head for head in self._out[node] if (node, head) != last_arc]
            if onward:
                last_arc = node, onward[0]
                node = onward[0]
            else:
                back = next(tail for tail in self._into[node] if (tail, node) != last_arc)
                last_arc = back, node
                node = back
            walk.append((last_arc, bool(onward)))
        cycle = walk[reached_after[node] :]
        return _Cycle(
            forward=[arc for arc, is_forward in cycle if is_forward],
            backward=[arc for arc, is_forward in cycle if not is_forward],
        )

    def augment(self, cycle: _Cycle) -> None:
        """Moves flow from the cycle's forward arcs to its backward ones.

        It stops when a forward arc is empty, or a backward one carries just what a terminal at its head needs.
        """
        limits = [self._out[tail][head] for tail, head in cycle.forward]
        for tail, head in cycle.backward:
            lacking = (need - self._out[tail][head] for job, need in self.demand.items() if self._place[job] == head)
            limits += [amount for amount in lacking if amount > 0]
        moved = min(limits)
        for tail, head in cycle.backward:
            self._change(tail, head, moved)
        for tail, head in cycle.forward:
            self._change(tail, head, -moved)

    def move_terminals(self, singular: set[_Arc]) -> None:
        """Moves terminals back towards the source for as long as any can move."""
        while moves := self._moves(singular):
            move = min(moves)
            self._change(move.tail, self._place[move.job], -self.demand[move.job])
            self._place[move.job] = move.tail
            if move.tail == _SOURCE:
                del self.demand[move.job]
            else:
                self.machine[move.job], _ = move.tail

    def _moves(self, singular: set[_Arc]) -> list[_Move]:
        """Lists the possible moves. A singular arc must carry exactly the demand, and any other at least that."""
        found = []
        for job, need in self.demand.items():
            head = self._place[job]
            for tail in self._into[head]:
                flow = self._out[tail][head]
                is_regular = (tail, head) not in singular
                if flow == need or (flow > need and is_regular):
                    found.append(_Move(is_regular, job, tail))
        return found
