"""The rules of the column tree in a host: propagate through the user's rows, and split a job or a variable.

Where no row of the user's can bind any more, a node is a plain problem, and goes to the driver. If a few of the user's
integers are all that stands in the way of that, they are enumerated first.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._search.exact.column_tree.tree import Node
from ..instance._columns import Columns
from ..instance._shares import Shares
from ..instance._types import Floats
from ._branching import best_split, by_value, mean_columns
from ._column_table import ColumnTable
from ._dual import HostDual, setup_arcs
from ._host import Host
from ._plain_nodes import has_own_cost
from ._propagation import Domain, binding_rows, propagated

_MOST_MULTIPLIERS = 1500  # The r-algorithm's metric grows with their square.
_MOST_ENUMERATED = 128  # Joint values of the user's integers.


class Incumbents(Protocol):
    """The search that owns the tree."""

    @property
    def cutoff(self) -> float: ...

    def offer(self, columns: Columns, *, exactly: bool = False) -> None: ...

    def guide(self, columns: Columns) -> None: ...

    def least_within(self, domain: Domain) -> float: ...

    def solve_plainly(self, table: ColumnTable, domain: Domain, *, alone: bool) -> float: ...


class Origin(NamedTuple):
    """The split that made a node, and the bound before it."""

    key: int
    score: float
    bound: float


@dataclass(kw_only=True)
class HostNode(Node):
    domain: Domain
    point: Floats  # A whole point, as `HostDual` takes it.
    is_root: bool = True
    whole_jobs: bool = True  # No job has been split, and the driver has not yet had the node.
    origin: Origin | None = None

    @property
    def memory(self) -> int:
        return self.domain.alive.nbytes


def fits_tree(host: Host, domain: Domain) -> bool:
    """A variable with no bound would make almost all multipliers useless."""
    bounded = np.isfinite(domain.upper - domain.lower) | ~(host.in_rows | (host.cost != 0))
    return bool(bounded.all()) and host.jobs + len(host.native) <= _MOST_MULTIPLIERS


class HostRules:
    def __init__(self, host: Host, table: ColumnTable, units: Floats, search: Incumbents) -> None:
        self._host = host
        self._table = table
        self.setups = setup_arcs(host, table)
        self._units = units
        self._search = search
        self._splits = 0
        self._gains = np.zeros((2, host.jobs + len(host.cost)))  # By key: the sums of gains and of scores.
        self.root: HostNode | None = None  # Once it has been dealt with.
        self.root_shares: Shares | None = None  # About the LP's solution there.

    def cutoff(self, node: HostNode) -> float:
        return self._search.cutoff

    def enter(self, node: HostNode) -> HostDual | list[HostNode]:
        host, table, search = self._host, self._table, self._search
        if node.bound > search.cutoff or not (
            domain := propagated(host, table, node.domain, self._units, search.cutoff)
        ):
            self._learn(node, search.cutoff)
            return []
        node.domain, binding = domain, binding_rows(host, domain)
        if node.is_root and self._is_plain(node):
            node.bound = max(node.bound, search.solve_plainly(table, domain, alone=self.root is None))
            if node.bound > search.cutoff:
                return []
        elif node.is_root and (children := self._enumerated(node, domain)):
            self.root = self.root or node
            return children
        dual = HostDual(host, table, domain, binding, node.point, is_root=node.is_root, setups=self.setups)
        dual.fix(search.cutoff, thoroughly=False)
        return dual

    def narrow(self, node: HostNode, dual: HostDual) -> bool:
        node.bound = max(node.bound, dual.value)
        if self.root is None and dual.flow.any():
            self._search.guide(mean_columns(self._host, dual))
        if node.bound > self._search.cutoff:
            self._learn(node, node.bound)
            return False
        return True

    def separate(self, node: HostNode, dual: HostDual) -> bool:
        """Cuts change the host, so the search adds them between trees."""
        return False

    def split(self, node: HostNode, dual: HostDual) -> list[HostNode]:
        host, table, search = self._host, self._table, self._search
        self._learn(node, node.bound)
        point, is_plain = dual.whole_point, self._is_plain(node)
        if self.root is None:
            self.root = HostNode(bound=node.bound, domain=dual.domain(), point=point)
            self.root_shares = dual.used()
        if is_plain and not node.is_root:
            node.bound = max(node.bound, search.solve_plainly(table, node.domain, alone=False))
        if node.bound > search.cutoff or not np.bincount(dual.columns.job, minlength=host.jobs).all():
            return []
        search.guide(mean_columns(self._host, dual))
        split = best_split(host, table, dual, self._units, self._payoffs())
        if split is None:
            search.offer(table.columns(dual.alive), exactly=True)
            return []
        self._splits += 1
        whole_jobs = node.whole_jobs and split.key >= host.jobs and not is_plain
        origin = Origin(split.key, split.score, node.bound)
        return [
            HostNode(bound=node.bound, is_root=False, domain=child, point=point, whole_jobs=whole_jobs, origin=origin)
            for child in split.children
        ]

    def _is_plain(self, node: HostNode) -> bool:
        return node.whole_jobs and not (binding_rows(self._host, node.domain) & ~self._host.native).any()

    def _enumerated(self, node: HostNode, domain: Domain) -> list[HostNode]:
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
            replace(node, bound=max(node.bound, self._search.least_within(child)), domain=child) for child in children
        ]

    def _learn(self, node: HostNode, bound: float) -> None:
        if node.origin and math.isfinite(gain := min(bound, self._search.cutoff) - node.origin.bound):
            self._gains[:, node.origin.key] += max(0, gain), node.origin.score

    def _payoffs(self) -> Floats:
        """For each key, the gain per score that its splits have given. One that has had few counts as usual."""
        gains, scores = self._gains
        usual = (gains.sum() + 1e-9) / (scores.sum() + 1e-9)
        prior = scores.sum() / max(1, 2 * self._splits) + 1e-9
        return (gains + usual * prior) / (scores + prior)
