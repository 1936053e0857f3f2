"""Lagrangian branch and bound on a network: maximise the dual, fix by reduced cost, and split a job's options.

The two branches share out all of one job's nodes, so no schedule is lost. There is no master LP: the average of the
recent paths stands in for its point. Time is exponential at worst, and memory is one network per open level.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._clock import Clock
from .._errors import TooLarge
from ..certificate._multipliers import Multipliers
from ..instance._costs import Costs
from ..instance._instance import Solution
from ..instance._presolve import only_loads_matter
from ..instance._types import Floats
from ..lagrangian import _r_algorithm
from ..lagrangian._dag import Network, Rows, fix_by_reduced_cost, maximise_dual
from ..lagrangian._dual_function import lagrangian_bound
from ..lagrangian._side_rows import SideRows
from ._branching import AveragedPrimal, Branch, split
from ._dominance import arc_time_network, knapsack_network

_MOST_STACKED_ARCS = 150_000_000
_ROOT_STALL = 0.01  # A climb has stalled if it closed less than this share of the node's gap.
_NODE_STALL = 0.05
_MOST_OVERRUN = 1e9  # Work past its allowance after which a node is put back unfinished.
_ROUNDING = 1e-13  # Of the magnitudes in a path's length. Taken off every bound.


class _Node(NamedTuple):
    bound: float
    network: Network
    reject: Floats
    point: Floats
    branch: Branch | None = None  # Still to be applied to the network.


class LagrangianBranchAndBound:
    """Depth first, and resumable. `bound` is valid at any time, for solutions cheaper than the best known.

    Raises:
        TooLarge: If the network would not fit.
    """

    def __init__(self, costs: Costs, multipliers: Multipliers, value: float) -> None:
        instance, self.costs = costs.instance, costs
        self.side = SideRows(instance, multipliers)
        outcome = lagrangian_bound(costs, multipliers)
        side = self.side.point(multipliers)
        point = np.r_[outcome.subproblem.value, side]
        reward = outcome.subproblem.value[:, None] + np.tensordot(side, self.side.coefficient, 1)
        slack = costs.cutoff(value) - outcome.bound + 1e-9 * abs(value)
        if only_loads_matter(instance):
            network = knapsack_network(instance, instance.charge - reward <= slack)
            self.side = SideRows(instance, multipliers, capacities=False)  # The paths keep to those.
            point = np.r_[outcome.subproblem.value, self.side.point(multipliers)]
        else:
            network = arc_time_network(costs, reward, slack)
        self.stack = [_Node(outcome.bound, network, np.where(instance.optional, instance.penalty, np.inf), point)]
        self.nodes = 0
        self.job_multipliers = outcome.subproblem.value  # The best for the whole problem.
        self.work = 30.0 * len(network.tail)
        self.value = value

    @property
    def bound(self) -> float:
        return min((node.bound for node in self.stack), default=math.inf)

    def search(self, value: float, work: float, clock: Clock) -> Iterator[Solution]:
        """Yield the solution rounded from each node. The caller may lower `self.value` in between."""
        self.value, limit = min(value, self.value), self.work + work
        while self.stack and self.work < limit:
            # The node stays on the stack until it is dealt with, so that the bound holds if time runs out.
            node, primal = self._raise(self.stack[-1], clock, limit)
            if not self.nodes:
                self.job_multipliers = node.point[: self.costs.instance.jobs]
            if primal is not None:
                solution = primal.rounded()
                if not self.costs.instance.violation(solution):
                    self.value = min(self.value, self.costs.value(solution))
                yield solution
            if node.bound > self.costs.cutoff(self.value):
                self.stack.pop()
            elif primal is None:
                self.stack[-1] = node
            else:
                self.stack[-1:] = [node._replace(branch=branch) for branch in split(primal)]
                self.nodes += 1
                if sum(len(node.network.tail) for node in self.stack) > _MOST_STACKED_ARCS:
                    raise TooLarge

    def _raise(self, node: _Node, clock: Clock, limit: float) -> tuple[_Node, AveragedPrimal | None]:
        """The node with a better bound and a smaller network; and its point, unless it is closed or unfinished."""
        jobs = self.costs.instance.jobs
        size = len(node.point)
        margin = self._margin(node.point)
        cutoff = self.costs.cutoff(self.value) + margin
        network, point, reject = node.network, node.point, node.reject.copy()
        if node.branch:
            network = network._replace(cost=network.cost.copy())
            network.cost[node.branch.banned] = np.inf
            reject[node.branch.job] = np.inf if node.branch.must_run else reject[node.branch.job]
        rows = Rows(reject, self.side.coefficient.reshape(-1, self.costs.instance.duration.size), self.side.least)
        top, network = fix_by_reduced_cost(network, rows, point, cutoff)
        step = max(cutoff - top, 1e-9 * abs(cutoff), 1e-100)
        state = _r_algorithm.start(point, np.r_[np.full(jobs, step), self.side.scale(step)])
        primal, stalls = None, 0
        while top <= cutoff and primal is None:
            clock.check()
            flow = np.zeros(len(network.cost))
            found = point.copy()
            steps = size + 20
            value, taken = maximise_dual(network, rows, state, found, flow, cutoff, steps, clock.halt)
            clock.check()
            self.work += 150_000 + (taken + 20) * (0.5 * len(network.tail) + 3 * len(flow)) + taken * 0.3 * size**2
            stalls = stalls + 1 if value - top < (_NODE_STALL if self.nodes else _ROOT_STALL) * (cutoff - top) else 0
            if value > top:
                top, point = value, found
            if stalls >= 2 + (not self.nodes) or taken < steps:
                primal = AveragedPrimal(self.costs, network, flow / (taken * (taken + 1) / 2), reject < np.inf)
            elif top <= cutoff:
                network = fix_by_reduced_cost(network, rows, point, cutoff)[1]
                if self.work > limit + _MOST_OVERRUN:
                    break
        return _Node(max(top - margin, node.bound), network, reject, point), primal if top <= cutoff else None

    def _margin(self, point: Floats) -> float:
        jobs = self.costs.instance.jobs
        magnitude = np.abs(point[:jobs]).sum() + np.abs(point[jobs:] * self.side.least).sum() + abs(self.value)
        return _ROUNDING * float(magnitude)
