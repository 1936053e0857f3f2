"""Lagrangian branch and bound on columns, for shops and for users' models.

A node is narrowed by its `Rules`, climbs its dual, loses columns by their reduced costs, and is split. Each split is a
partition, and no dominance rule is used, so no schedule is lost. Time is exponential at worst.

The node with the least bound goes first. Now and then the tree dives, to reach schedules that local search misses, and
it goes depth first while memory is short.
"""

import heapq
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from pyomo_sched._clock import Clock
from pyomo_sched._search.duals.columns.column_dual import ColumnDual, Patience

_AT_ROOT = Patience(0.004, sweeps=3)
_BELOW_ROOT = Patience(0.06)
_CROWDED = 500e6  # Bytes in open nodes.
_DIVING = 0.5  # Nodes in dives for each other node.
_NODES_BEFORE_DIVING = 20


@dataclass(kw_only=True)
class Node(ABC):
    """What a tree knows of a node. Its rules add what is still possible in it."""

    bound: float
    is_root: bool  # No ancestor has climbed.

    @property
    @abstractmethod
    def memory(self) -> int:
        """The bytes that the node takes while it waits."""


_Node = TypeVar("_Node", bound=Node)
_Dual = TypeVar("_Dual", bound=ColumnDual)


class Rules(Protocol[_Node, _Dual]):
    """All that the tree needs to know about a kind of problem."""

    def enter(self, node: _Node) -> _Dual | list[_Node]:
        """The node's dual; or, if it needs none, the nodes that replace it."""

    def cutoff(self, node: _Node) -> float:
        """The value of the dual above which the node is closed."""

    def narrow(self, node: _Node, dual: _Dual) -> bool:
        """Raise the node's bound to the dual's, and drop what that rules out. False if the node is closed."""

    def separate(self, node: _Node, dual: _Dual) -> bool:
        """Add rows to a dual that has settled, and say whether any were added."""

    def split(self, node: _Node, dual: _Dual) -> list[_Node]:
        """The node's children, with the likeliest to hold an optimum last."""


class ColumnTree(Generic[_Node, _Dual]):
    """A search that can be resumed after any step. `bound` holds at any time, for the solutions below the cutoff."""

    def __init__(self, rules: Rules[_Node, _Dual], root: _Node) -> None:
        self.rules = rules
        self.work = 0.0  # Of the duals.
        self.nodes = 0  # That have been dealt with.
        self.memory = 0
        self._current: _Node | None = root
        self._dual: _Dual | None = None
        self._open: list[tuple[float, int, _Node]] = []  # A heap, in which newer nodes have lower numbers.
        self._made = 0
        self._dive_credit = -_DIVING * _NODES_BEFORE_DIVING
        self._diving = False

    @property
    def is_done(self) -> bool:
        return self._current is None

    @property
    def bound(self) -> float:
        if self._current is None:
            return math.inf
        return min(self._current.bound, self._open[0][0]) if self._open else self._current.bound

    def step(self, clock: Clock) -> None:
        """Take one batch of the current node's climb, or else close or split the node."""
        node = self._current
        rules = self.rules
        assert node is not None
        if self._dual is None:
            entered = rules.enter(node)
            if isinstance(entered, list):
                self._replace(entered)
                return
            self._dual = entered
        dual = self._dual
        patience = _AT_ROOT if node.is_root else _BELOW_ROOT
        if not rules.narrow(node, dual):
            self._replace([])
        elif not dual.is_settled(patience):
            dual.improve(rules.cutoff(node), patience, clock)
            if dual.value <= rules.cutoff(node):
                dual.fix(rules.cutoff(node), thoroughly=dual.is_settled(patience))
        elif not rules.separate(node, dual):
            self._replace(rules.split(node, dual))
        self.work += dual.work
        dual.work = 0.0

    def _replace(self, children: list[_Node]) -> None:
        """Put these nodes in the place of the current one, and choose the next."""
        self.nodes += 1
        for child in children:
            self._made += 1
            self.memory += child.memory
            heapq.heappush(self._open, (child.bound, -self._made, child))
        self._dive_credit += -1 if self._diving else _DIVING
        self._diving = bool(children) and (self._diving or self._dive_credit > 0)
        self._dual = None
        self._current = self._next() if self._open else None

    def _next(self) -> _Node:
        if self._diving or self.memory > _CROWDED:
            newest = min(range(len(self._open)), key=lambda place: self._open[place][1])
            _, _, node = self._open.pop(newest)
            heapq.heapify(self._open)
        else:
            _, _, node = heapq.heappop(self._open)
        self.memory -= node.memory
        return node
