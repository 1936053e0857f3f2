"""Gives the column tree its rules for a host: propagate through the user's rows, and split a job or a variable.

Where no row of the user's can bind any more, a node is a plain problem, and goes to the driver. If a few of the user's
integers are all that stands in the way of that, they are enumerated first.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._search.exact.column_tree.tree import Node
from ..instance._shares import Shares
from ..instance._types import Floats
from ._branching import best_split, by_value, mean_columns
from ._column_table import ColumnTable
from ._dual import HostDual, setup_arcs
from ._host import Host
from ._plain_nodes import has_own_cost, solve_plainly
from ._propagation import Domain, binding_rows, propagated
from ._state import HostState

_MOST_MULTIPLIERS = 1500  # The r-algorithm's metric grows with their square.
_MOST_ENUMERATED = 128  # Joint values of the user's integers.
_TINY = 1e-9  # So that nothing is divided by 0 before the first split has gained.


class Origin(NamedTuple):
    """The split that made a node, and the bound before it."""

    key: int
    score: float
    bound: float


@dataclass(kw_only=True)
class HostNode(Node):
    """A node of a host's tree: what is still possible in it, and the multipliers that its dual starts from."""

    domain: Domain
    point: Floats  # A whole point, as `HostDual` takes it.
    is_root: bool = True
    whole_jobs: bool = True  # No job has been split, and the driver has not yet had the node.
    origin: Origin | None = None

    @property
    def memory(self) -> int:
        return self.domain.alive.nbytes


def fits_tree(host: Host, domain: Domain) -> bool:
    """Whether the tree can take the host: it has few enough multipliers, and every variable that matters is bounded.

    A variable with no bound would make almost all multipliers useless.
    """
    bounded = np.isfinite(domain.upper - domain.lower) | ~(host.in_rows | (host.cost != 0))
    return bool(bounded.all()) and host.jobs + len(host.native) <= _MOST_MULTIPLIERS


class HostRules:
    """The `Rules` of a `ColumnTree` for the state's host. The state gives the cutoff, and gets the schedules."""

    def __init__(self, state: HostState, table: ColumnTable) -> None:
        host = state.host
        self._state = state
        self._host = host
        self._table = table
        self._units = state.units
        self.setups = setup_arcs(host, table)
        self._splits = 0
        self._gains = np.zeros(host.jobs + len(host.cost))  # By key: how far its splits have raised bounds,
        self._scores = np.zeros(host.jobs + len(host.cost))  # and the sum of the scores that they had.
        self.root: HostNode | None = None  # Once it has been dealt with.
        self.root_shares: Shares | None = None  # About the LP's solution there.

    def cutoff(self, node: HostNode) -> float:
        return self._state.cutoff

    def enter(self, node: HostNode) -> HostDual | list[HostNode]:
        """Propagates, and returns the node's dual, or else the nodes that replace it."""
        host, table, state = self._host, self._table, self._state
        domain = None if node.bound > state.cutoff else propagated(host, table, node.domain, self._units, state.cutoff)
        if domain is None:
            self._learn(node, state.cutoff)
            return []
        node.domain = domain
        if node.is_root and self._is_plain(node):
            node.bound = max(node.bound, solve_plainly(state, table, domain, alone=self.root is None))
            if node.bound > state.cutoff:
                return []
        elif node.is_root and (children := self._enumerated(node, domain)):
            self.root = self.root or node
            return children
        binding = binding_rows(host, domain)
        dual = HostDual(host, table, domain, binding, node.point, is_root=node.is_root, setups=self.setups)
        dual.fix(state.cutoff, thoroughly=False)
        return dual

    def narrow(self, node: HostNode, dual: HostDual) -> bool:
        """Raises the node's bound to the dual's, and returns whether the node is still open."""
        node.bound = max(node.bound, dual.value)
        if self.root is None and dual.flow.any():
            self._state.guide(mean_columns(self._host, dual))
        if node.bound > self._state.cutoff:
            self._learn(node, node.bound)
            return False
        return True

    def separate(self, node: HostNode, dual: HostDual) -> bool:
        """Adds no row. Cuts change the host, so they are added between one tree and the next."""
        return False

    def split(self, node: HostNode, dual: HostDual) -> list[HostNode]:
        """Returns the node's children. It has none if it is closed, or has come down to one schedule."""
        host, table, state = self._host, self._table, self._state
        self._learn(node, node.bound)
        point = dual.whole_point
        is_plain = self._is_plain(node)
        if self.root is None:
            self.root = HostNode(bound=node.bound, domain=dual.domain(), point=point)
            self.root_shares = dual.used()
        if is_plain and not node.is_root:
            node.bound = max(node.bound, solve_plainly(state, table, node.domain, alone=False))
        has_each_job_an_option = np.bincount(dual.columns.job, minlength=host.jobs).all()
        if node.bound > state.cutoff or not has_each_job_an_option:
            return []
        state.guide(mean_columns(host, dual))
        split = best_split(host, table, dual, self._units, self._payoffs())
        if split is None:
            state.offer(table.columns(dual.alive), exactly=True)
            return []
        self._splits += 1
        whole_jobs = node.whole_jobs and split.key >= host.jobs and not is_plain
        origin = Origin(split.key, split.score, node.bound)
        return [
            HostNode(bound=node.bound, is_root=False, domain=child, point=point, whole_jobs=whole_jobs, origin=origin)
            for child in split.children
        ]

    def _is_plain(self, node: HostNode) -> bool:
        return node.whole_jobs and not self._can_users_rows_bind(node.domain)

    def _can_users_rows_bind(self, domain: Domain) -> bool:
        return bool((binding_rows(self._host, domain) & ~self._host.native).any())

    def _enumerated(self, node: HostNode, domain: Domain) -> list[HostNode]:
        """Splits one of the user's integers, if those are few and fixing them seems to leave a plain problem.

        That is tried with all of them at their lower bounds, and with all at their upper bounds. Otherwise it returns
        no nodes.
        """
        host = self._host
        width = np.where(host.integer & host.in_rows, domain.upper - domain.lower, 0)
        log_of_joint_values = np.log1p(width).sum()
        if not has_own_cost(host) or not 0 < log_of_joint_values <= math.log(_MOST_ENUMERATED + 0.5):
            return []
        for side in (domain.lower, domain.upper):
            lower = np.where(width > 0, side, domain.lower)
            upper = np.where(width > 0, side, domain.upper)
            fixed = propagated(host, self._table, domain._replace(lower=lower, upper=upper), self._units, math.inf)
            if fixed and self._can_users_rows_bind(fixed):
                return []
        variable = int(np.where(width > 0, np.abs(host.cost), -1).argmax())
        children = by_value(domain, variable, (domain.lower[variable] + domain.upper[variable]) / 2, 1)
        return [
            replace(node, bound=max(node.bound, self._state.least_within(child.lower, child.upper)), domain=child)
            for child in children
        ]

    def _learn(self, node: HostNode, bound: float) -> None:
        """Credits the split that made the node with the rise of its bound."""
        if node.origin is None:
            return
        gain = min(bound, self._state.cutoff) - node.origin.bound
        if math.isfinite(gain):
            self._gains[node.origin.key] += max(0, gain)
            self._scores[node.origin.key] += node.origin.score

    def _payoffs(self) -> Floats:
        """Returns each key's gain per score so far. A key that has had few splits is drawn towards the mean of all."""
        usual = (self._gains.sum() + _TINY) / (self._scores.sum() + _TINY)
        prior = self._scores.sum() / max(1, 2 * self._splits) + _TINY  # The score of one child, on average.
        return (self._gains + usual * prior) / (self._scores + prior)
