"""Branch and price on a network: raise the prices, delete what they rule out, and split a job's options."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._clock import Clock
from ..problem._costs import Costs
from ..problem._prices import Prices
from ..problem._shop import Floats, Plan
from . import _ascent
from ._bounding import bound
from ._knots import only_loads_matter
from ._network import Network, Rows, climb, pruned
from ._paths import SideRows, TooLarge
from ._splitting import Branch, Usage, split
from ._wiring import knapsack_network, sequence_network

_MOST_PRICES = 600
_MOST_STACKED_ARCS = 150_000_000
_ROUNDING = 1e-13  # Of the magnitudes in a path's length. Taken off every bound.


class _Node(NamedTuple):
    bound: float
    network: Network
    reject: Floats
    point: Floats
    branch: Branch | None = None  # Still to be applied to the network.


class BranchAndPrice:
    """Depth first, and resumable. `bound` is valid at any time, for plans cheaper than the best known.

    Raises:
        TooLarge: If the network would not fit, or the shop is preemptive.
    """

    def __init__(self, costs: Costs, prices: Prices, value: float) -> None:
        shop, self.costs = costs.shop, costs
        if shop.jobs > _MOST_PRICES or (shop.preemptive and not only_loads_matter(shop)):
            raise TooLarge
        self.side = SideRows(shop, prices)
        outcome, side = bound(costs, prices), self.side.point(prices)
        point = np.r_[outcome.basket.value, side]
        reward = outcome.basket.value[:, None] + np.tensordot(side, self.side.coefficient, 1)
        slack = costs.cutoff(value) - outcome.bound + 1e-9 * abs(value)
        if only_loads_matter(shop):
            network = knapsack_network(shop, shop.charge - reward <= slack)
            covers = slice(len(self.side.capped), None)
            point = np.r_[outcome.basket.value, side[covers]]
            self.side.coefficient, self.side.least = self.side.coefficient[covers], self.side.least[covers]
        else:
            network = sequence_network(costs, reward, slack)
        self.stack = [_Node(outcome.bound, network, np.where(shop.optional, shop.penalty, np.inf), point)]
        self.nodes = 0
        self.job_prices = outcome.basket.value  # The best for the whole problem.
        self.work = 30.0 * len(network.tail)
        self.value = value

    @property
    def bound(self) -> float:
        return min((node.bound for node in self.stack), default=math.inf)

    def search(self, value: float, work: float, clock: Clock) -> Iterator[Plan]:
        """Yield the plan rounded from each node. The caller may lower `self.value` in between."""
        self.value, limit = min(value, self.value), self.work + work
        while self.stack and self.work < limit:
            # The node stays on the stack until it is dealt with, so that the bound holds if time runs out.
            node, usage = self._raise(self.stack[-1], clock, limit)
            if not self.nodes:
                self.job_prices = node.point[: self.costs.shop.jobs]
            if usage is not None:
                plan = usage.rounded()
                if not self.costs.shop.violation(plan):
                    self.value = min(self.value, self.costs.value(plan))
                yield plan
            if node.bound > self.costs.cutoff(self.value):
                self.stack.pop()
            elif usage is None:
                self.stack[-1] = node
            else:
                self.stack[-1:] = [node._replace(branch=branch) for branch in split(usage)]
                self.nodes += 1
                if sum(len(node.network.tail) for node in self.stack) > _MOST_STACKED_ARCS:
                    raise TooLarge

    def _raise(self, node: _Node, clock: Clock, limit: float) -> tuple[_Node, Usage | None]:
        """The node with a better bound and a smaller network; and its usage, unless it is closed or unfinished."""
        jobs, size, margin = self.costs.shop.jobs, len(node.point), self._margin(node.point)
        cutoff = self.costs.cutoff(self.value) + margin
        network, point, reject = node.network, node.point, node.reject.copy()
        if node.branch:
            network = network._replace(cost=network.cost.copy())
            network.cost[node.branch.banned] = np.inf
            reject[node.branch.job] = np.inf if node.branch.must_run else reject[node.branch.job]
        rows = Rows(reject, self.side.coefficient.reshape(-1, self.costs.shop.size.size), self.side.least)
        top, network = pruned(network, rows, point, cutoff)
        step = max(cutoff - top, 1e-9 * abs(cutoff), 1e-100)
        state = _ascent.start(point, np.r_[np.full(jobs, step), self.side.scale(step)])
        usage, stalls = None, 0
        while top <= cutoff and usage is None:
            clock.check()
            flow, found, steps = np.zeros(len(network.cost)), point.copy(), size + 20
            value, taken = climb(network, rows, state, found, flow, cutoff, steps, clock.halt)
            clock.check()
            self.work += 150_000 + (taken + 20) * (0.5 * len(network.tail) + 3 * len(flow)) + taken * 0.3 * size**2
            stalls = stalls + 1 if value - top < (0.05 if self.nodes else 0.01) * (cutoff - top) else 0
            if value > top:
                top, point = value, found
            if stalls >= 2 + (not self.nodes) or taken < steps:
                usage = Usage(self.costs, network, flow / (taken * (taken + 1) / 2), reject < np.inf)
            elif top <= cutoff:
                network = pruned(network, rows, point, cutoff)[1]
                if self.work > limit + 1e9:
                    break
        return _Node(max(top - margin, node.bound), network, reject, point), usage if top <= cutoff else None

    def _margin(self, point: Floats) -> float:
        jobs = self.costs.shop.jobs
        magnitude = np.abs(point[:jobs]).sum() + np.abs(point[jobs:] * self.side.least).sum() + abs(self.value)
        return _ROUNDING * float(magnitude)
