"""Lagrangian branch and bound for a host, best bound first: propagate, climb the dual, fix by reduced cost, and split.

It uses no dominance rule, since a user's row may tell any two jobs apart and may make idling pay. Where no row of the
user's can bind any more, a node is a plain problem, and goes to the driver. If a few of the user's integers are all
that stands in the way of that, they are enumerated first. Time is exponential at worst.
"""

import heapq
import math
from typing import NamedTuple, Protocol

import numpy as np

from .._clock import Clock
from ..instance._columns import Columns
from ..instance._shares import Shares
from ..instance._types import Floats
from ._branching import best_split, by_value, mean_columns
from ._column_table import ColumnTable
from ._dual import HostDual
from ._host import Host
from ._plain_nodes import has_own_cost
from ._propagation import Domain, binding_rows, propagated

_MOST_MULTIPLIERS = 1500  # The r-algorithm's metric grows with their square.
_MOST_OPEN_COLUMNS = 100_000_000  # Beyond this the tree goes depth first, which frees memory.
_ROOT_STALL = 0.004  # A climb has stalled if it closed less than this share of the node's gap.
_NODE_STALL = 0.06
_MOST_ENUMERATED = 128  # Joint values of the user's integers.
_DIVING = 0.5  # Nodes in dives for each other node.
_LIKELY_GAP = 0.03  # Of the bound, for step lengths while there is no good solution.


class Incumbents(Protocol):
    """The search that owns the tree."""

    clock: Clock

    @property
    def cutoff(self) -> float: ...

    def offer(self, columns: Columns, *, exactly: bool = False) -> None: ...

    def guide(self, columns: Columns) -> None: ...

    def raise_bound(self, bound: float) -> None: ...

    def least_within(self, domain: Domain) -> float: ...

    def solve_plainly(self, table: ColumnTable, domain: Domain, *, alone: bool) -> float: ...


class Node(NamedTuple):
    bound: float
    domain: Domain
    point: Floats
    whole_jobs: bool = True  # No job has been split, and the driver has not yet had the node.
    origin: tuple[int, float] | None = None  # The key and the score of the split that made it.
    climbed: bool = False  # Whether `point` comes from an ancestor's climb.


class HostTree:
    def __init__(self, host: Host, table: ColumnTable, units: Floats, root: Node, search: Incumbents) -> None:
        self._host = host
        self._table = table
        self._units = units
        self._search = search
        self._open = [(root.bound, 0, root)]
        self._made = 0
        self._diving = False  # Following the newest node, to reach schedules that annealing misses.
        self._dive_credit = -10.0
        self._gains = np.zeros((2, host.jobs + len(host.cost)))  # By key: the sums of gains and of scores.
        self.root: Node | None = None  # Once it has been dealt with.
        self.root_shares: Shares | None = None  # About the LP's solution there.

    @staticmethod
    def fits(host: Host, domain: Domain) -> bool:
        """A variable with no bound would make almost all multipliers useless."""
        bounded = np.isfinite(domain.upper - domain.lower) | ~(host.in_rows | (host.cost != 0))
        return bool(bounded.all()) and host.jobs + len(host.native) <= _MOST_MULTIPLIERS

    @property
    def bound(self) -> float:
        return self._open[0][0] if self._open else math.inf

    def step(self) -> None:
        """Deal with one node. It stays open until that is done, so that the bound holds if time runs out."""
        crowded = len(self._open) * len(self._open[-1][2].domain.alive) > _MOST_OPEN_COLUMNS
        place = min(range(len(self._open)), key=lambda k: self._open[k][1]) if crowded or self._diving else 0
        children = self._children(self._open[place][2])
        self._dive_credit += -1 if self._diving else _DIVING
        self._diving = bool(children) and (self._diving or self._dive_credit > 0)
        if place:
            del self._open[place]
            heapq.heapify(self._open)
        else:
            heapq.heappop(self._open)
        for child in children:
            self._made += 1
            heapq.heappush(self._open, (child.bound, -self._made, child))

    def _children(self, node: Node) -> list[Node]:
        host, table, search = self._host, self._table, self._search
        if node.bound > search.cutoff or not (
            domain := propagated(host, table, node.domain, self._units, search.cutoff)
        ):
            return self._learn(node, search.cutoff)
        binding = binding_rows(host, domain)
        is_plain = node.whole_jobs and not (binding & ~host.native).any()
        if not node.climbed and not is_plain and (children := self._enumerated(node, domain)):
            self.root = self.root or node._replace(domain=domain)
            return children
        if is_plain and not node.climbed:
            bound = search.solve_plainly(table, domain, alone=self.root is None)
            if bound > search.cutoff:
                return []
            node = node._replace(bound=max(node.bound, bound))
        dual = HostDual(host, table, domain, binding)
        bound, point, narrowed = self._climb(dual, node, domain)
        self._learn(node, bound)
        if self.root is None:
            self.root = Node(bound, narrowed, point)
            self.root_shares = host.shares_of(table.columns(dual.alive[dual.flow > 0]), dual.flow[dual.flow > 0])
        if is_plain and node.climbed and bound <= search.cutoff:
            bound = max(bound, search.solve_plainly(table, domain, alone=False))
        if bound > search.cutoff:
            return []
        search.guide(mean_columns(host, table, dual, narrowed))
        gains, scores = self._gains
        usual = (gains.sum() + 1e-9) / (scores.sum() + 1e-9)
        prior = scores.sum() / max(1, self._made) + 1e-9
        split = best_split(host, table, dual, narrowed, point, self._units, (gains + usual * prior) / (scores + prior))
        if split is None:
            search.offer(table.columns(narrowed.alive), exactly=True)
            return []
        whole_jobs = node.whole_jobs and split.key >= host.jobs and not is_plain
        return [Node(bound, child, point, whole_jobs, (split.key, split.score), True) for child in split.children]

    def _enumerated(self, node: Node, domain: Domain) -> list[Node]:
        """The children by one of the user's integers, if those are few and fixing them leaves a plain problem."""
        host = self._host
        open_values = np.where(host.integer & host.in_rows, domain.upper - domain.lower, 0)
        if not has_own_cost(host) or not 0 < np.log1p(open_values).sum() <= math.log(_MOST_ENUMERATED + 0.5):
            return []
        for side in (domain.lower, domain.upper):
            lower, upper = (np.where(open_values > 0, side, bounds) for bounds in (domain.lower, domain.upper))
            fixed = propagated(host, self._table, domain._replace(lower=lower, upper=upper), self._units, math.inf)
            if fixed and (binding_rows(host, fixed) & ~host.native).any():
                return []
        variable = int(np.where(open_values > 0, np.abs(host.cost), -1).argmax())
        children = by_value(domain, variable, (domain.lower[variable] + domain.upper[variable]) / 2, 1)
        return [
            node._replace(bound=max(node.bound, self._search.least_within(child)), domain=child) for child in children
        ]

    def _learn(self, node: Node, bound: float) -> list[Node]:
        if node.origin and math.isfinite(gain := min(bound, self._search.cutoff) - node.bound):
            self._gains[:, node.origin[0]] += max(0, gain), node.origin[1]
        return []

    def _climb(self, dual: HostDual, node: Node, domain: Domain) -> tuple[float, Floats, Domain]:
        search, is_root = self._search, not node.climbed
        top, point = self._fix(dual, node.point), node.point
        state = dual.search_from(point, self._gap(top) / (math.sqrt(self._host.jobs) if is_root else 2))
        stalls = 0
        while top <= search.cutoff:
            steps = dual.size + 20
            value, found, taken = dual.climb(state, search.cutoff, steps, search.clock.halt)
            search.clock.check()
            stalls = stalls + 1 if value - top < (_ROOT_STALL if is_root else _NODE_STALL) * self._gap(top) else 0
            if value > top:
                top, point = value, found
            if self.root is None:
                search.raise_bound(top)
                search.guide(mean_columns(self._host, self._table, dual, domain))
            if stalls >= 2 + is_root or taken < steps or top > search.cutoff:
                break
            self._fix(dual, point)
        return max(top, node.bound), point, domain._replace(alive=dual.alive)

    def _gap(self, bound: float) -> float:
        typical = np.abs(self._table.cost[:: 1 + len(self._table.cost) // 100]).sum() / 1e3
        likely = _LIKELY_GAP * abs(bound - self._host.constant) + typical
        return max(min(self._search.cutoff - bound, likely or 1.0), 1e-9 * abs(bound), 1e-100)

    def _fix(self, dual: HostDual, point: Floats) -> float:
        """Delete the columns that would lift the bound past the cutoff, and return the bound."""
        bound, reduced_costs = dual.reduced_costs(point)
        cutoff = self._search.cutoff
        kept = reduced_costs <= cutoff - bound + 1e-11 * (abs(bound) + float(np.abs(point).sum()))
        if bound <= cutoff and kept.sum() < 0.95 * len(kept):
            dual.restrict(dual.alive[kept])
        return bound
