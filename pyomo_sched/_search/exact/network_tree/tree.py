"""Lagrangian branch and bound on a network: maximise the dual, fix by reduced cost, and split a job's options.

On one machine, jobs are first added to the network's state, for as long as it stays small enough. On a few identical
machines, a split by when the machines finish is tried beside the split of a job.

The two branches share out all of a job's nodes, or of the machines' ends, so no schedule is lost. There is no master
LP: the average of the recent paths stands in for its point. Time is exponential at worst, and memory is one network
per open level.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals import r_algorithm
from pyomo_sched._search.duals.network.dag import Network, Rows, fix_by_reduced_cost, maximise_dual, shortest_paths
from pyomo_sched._search.duals.network.sublimation import SUBLIMATION, narrowest, sublimated
from pyomo_sched._search.duals.side_rows import SideRows, row_terms, side_terms
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched.certificate.time._multipliers import Multipliers
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._presolve import only_loads_matter
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs

from .branching import AveragedPrimal, Branch, split
from .dominance import arc_time_network
from .knapsacks import knapsack_network
from .machine_ends import can_branch_on_ends, ruled_out_by_ends, split_by_ends, with_a_sink_for_each_machine

_MOST_STACKED_ARCS = 150_000_000
_MOST_SUBLIMATED_ARCS = 30_000_000
_MOST_SUBLIMATED_NODES = 2_000_000
_SUBLIMATED_STEP = 0.3  # Multipliers move less after jobs are added to the state than after a branch.

_MOST_OVERRUN = 1e9  # Work past its allowance after which a node is put back unfinished.
_ROUNDING = 1e-13  # Of the magnitudes in a path's length. Taken off every bound.
_FIXING_MARGINS = 1e3  # `fix_by` adds up its terms in another way, so it allows so many times that error.
_FURTHER_STEPS = 20  # Of a climb, beside one for each multiplier. Where the tree sublimates, it takes half of all.

_BUILDING_WORK_PER_ARC = 30.0
_WORK_PER_CLIMB = 150_000
_WORK_PER_ARC = 0.5  # In one step, like the next two.
_WORK_PER_NODE = 3
_WORK_PER_PAIR_OF_MULTIPLIERS = 0.3
_FIXING_WORK = 20  # In steps.
_SUBLIMATION_WORK = 3e5
_SUBLIMATION_WORK_PER_NODE = 300
_SUBLIMATION_WORK_PER_ARC = 20


class _Patience(NamedTuple):
    """When to give up raising a node's dual, and branch."""

    least_gain: float  # A climb has stalled if it closed less than this share of the node's gap.
    stalls: int  # In a row.


_AT_ROOT = _Patience(0.01, 3)
_AFTER_A_BRANCH = _Patience(0.05, 2)
_AFTER_SUBLIMATION = _Patience(0.05, 1)
# Each further point fixes more arcs, and with the ends ranked that lifts the bound by more than a branch would.
_WITH_RANKED_ENDS = _Patience(0.015, 4)


class _Node(NamedTuple):
    """An open node of the tree."""

    bound: float
    network: Network
    reject: Floats  # As in `Rows`.
    point: Floats  # Its best multipliers.
    branch: Branch | None = None  # Still to be applied to the network.
    sublimated: bool = False  # It came from its parent by adding jobs to the state.
    primal: AveragedPrimal | None = None  # If its dual has been raised already.


class LagrangianBranchAndBound:
    """A depth-first search that can be resumed. `bound` holds at any time, for solutions cheaper than the best known.

    Raises:
        TooLarge: If the network would not fit.
    """

    def __init__(
        self, costs: Costs, multipliers: Multipliers, job_multipliers: Floats, bound: float, value: float
    ) -> None:
        """Build the network of all that may be cheaper than `value`.

        `bound` is what the multipliers of the jobs and the side rows prove, or less.
        """
        self.costs = costs
        instance = costs.instance
        self.side = SideRows(instance, multipliers)
        side = self.side.point(multipliers)
        point = np.r_[job_multipliers, side]
        reward = job_multipliers[:, None] + np.tensordot(side, self.side.coefficient, 1)
        slack = costs.cutoff(value) - bound + 1e-9 * abs(value)
        if only_loads_matter(instance):
            network = knapsack_network(instance, instance.charge - reward <= slack)
            self.side = SideRows(instance, multipliers, capacities=False)  # The paths keep to those.
            point = np.r_[job_multipliers, self.side.point(multipliers)]
        else:
            network = arc_time_network(costs, reward, slack)
        self.by_ends = can_branch_on_ends(costs) and not only_loads_matter(instance)
        if self.by_ends:
            network = with_a_sink_for_each_machine(network, instance.duration.size)
        self.stack = [_Node(bound, network, np.where(instance.optional, instance.penalty, np.inf), point)]
        self.nodes = 0
        self.sublimates = SUBLIMATION.covers(costs.features)
        self.job_multipliers = job_multipliers  # The best for the whole problem.
        self.work = _BUILDING_WORK_PER_ARC * len(network.tail)
        self.value = value

    @property
    def bound(self) -> float:
        return min((node.bound for node in self.stack), default=math.inf)

    def fix_by(self, multipliers: Multipliers) -> None:
        """Ban the nodes that these multipliers rule out. That is how cuts count, which the tree's own dual lacks."""
        instance = self.costs.instance
        outcome = lagrangian_bound(self.costs, multipliers)
        slot_cost, reward, _ = side_terms(instance, multipliers)
        extra = Costs(instance, row_terms(instance, multipliers))
        room = self.costs.cutoff(self.value) - outcome.bound
        timed_pools = 0 if only_loads_matter(instance) else instance.pools  # The nodes of knapsacks have no times.
        for k, node in enumerate(self.stack):
            network = node.network
            cost = network.cost.copy()
            most = room + _FIXING_MARGINS * self._margin(node.point)
            runs = network.option < instance.duration.size
            for pool in range(timed_pools):
                own = np.flatnonzero(runs & (network.option % instance.pools == pool))
                job = network.option[own] // instance.pools
                end = network.end[own]
                size = instance.duration[job, pool]
                time = multipliers.time.until(pool, end) - multipliers.time.until(pool, end - size)
                paid = cost[own] + extra(job, end) + time + slot_cost[pool] * size - reward[job]
                cost[own[paid - outcome.subproblem.value[job] > most]] = np.inf
            self.stack[k] = node._replace(bound=max(node.bound, outcome.bound), network=network._replace(cost=cost))

    def search(self, value: float, work: float, clock: Clock) -> Iterator[Solution]:
        """Yield the solution rounded from each node. The caller may lower `self.value` in between."""
        self.value = min(value, self.value)
        limit = self.work + work
        while self.stack and self.work < limit:
            # The node stays on the stack until it is dealt with, so that the bound holds if time runs out.
            node = self.stack[-1]
            primal = node.primal
            if primal is None:
                node, primal = self._raise(node, clock, limit)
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
            elif larger := self._sublimated(node):
                self.stack[-1] = larger
                self.nodes += 1
            else:
                self.stack[-1:] = self._children(node._replace(sublimated=False, primal=None), primal, clock)
                self.nodes += 1
                if sum(len(node.network.tail) for node in self.stack) > _MOST_STACKED_ARCS:
                    raise TooLarge

    def _children(self, node: _Node, primal: AveragedPrimal, clock: Clock) -> list[_Node]:
        """The node's children, with the one to search first at the end.

        Where there are two ways to split, the children of each are climbed to see which is better. That is known as
        *strong branching*.
        """
        by_job = split(primal)
        by_ends = split_by_ends(node.network, primal.all_flow) if self.by_ends and by_job else []
        if not by_ends:
            return [node._replace(branch=branch) for branch in by_job]
        size, children = self._tried(node, by_ends, clock)
        if size >= 1:  # The children's trees look no smaller than the node's own, so the other split may do better.
            other_size, others = self._tried(node, by_job, clock)
            children = others if other_size < size else children
        return sorted(children, key=lambda child: -child.bound)

    def _tried(self, node: _Node, branches: list[Branch], clock: Clock) -> tuple[float, list[_Node]]:
        """Climb each branch. Returns a guess at the size of their trees, and the children that stay open.

        The size of a tree is taken as the square of its gap, where the node's own is 1.
        """
        cutoff = self.costs.cutoff(self.value)
        raised = [self._raise(node._replace(branch=branch), clock, math.inf) for branch in branches]
        children = [child._replace(primal=primal) for child, primal in raised if child.bound <= cutoff]
        gap = max(cutoff - node.bound, 1e-100)
        return sum(((cutoff - child.bound) / gap) ** 2 for child in children), children

    def _sublimated(self, node: _Node) -> _Node | None:
        """The node with some of the jobs that its shortest path miscounts added to the state, if that can be done."""
        network = node.network
        if not self.sublimates or len(network.cost) > _MOST_SUBLIMATED_NODES:
            return None
        _, miscounted = self._path(node)
        chosen = narrowest(network.option, miscounted, self.costs.instance.jobs)
        cutoff = self.costs.cutoff(self.value) + self._margin(node.point)
        larger = sublimated(network, node.point, chosen, cutoff, _MOST_SUBLIMATED_ARCS) if len(chosen) else None
        self.work += (
            _SUBLIMATION_WORK
            + _SUBLIMATION_WORK_PER_NODE * len(network.cost)
            + _SUBLIMATION_WORK_PER_ARC * len(network.tail)
        )
        return None if larger is None else node._replace(network=larger, sublimated=True)

    def _path(self, node: _Node) -> tuple[Floats, Ints]:
        """On one machine: 1 for each node of the shortest path, and the jobs that it does not run exactly once."""
        jobs = self.costs.instance.jobs
        _, path = shortest_paths(node.network, self._rows(node.reject), node.point)
        runs = np.bincount(node.network.option, path, jobs + 1)[:jobs]
        return path, np.flatnonzero(runs != 1)

    def _rows(self, reject: Floats) -> Rows:
        return Rows(reject, self.side.coefficient.reshape(-1, self.costs.instance.duration.size), self.side.least)

    def _branched(self, node: _Node) -> tuple[Network, Floats]:
        """The node's network and its costs of rejection, once its branch has been applied."""
        network = node.network
        reject = node.reject.copy()
        if node.branch:
            network = network._replace(cost=network.cost.copy())
            network.cost[node.branch.banned] = np.inf
            if node.branch.must_run is not None:
                reject[node.branch.must_run] = np.inf
            if self.by_ends:
                network.cost[ruled_out_by_ends(self.costs, network)] = np.inf
        return network, reject

    def _raise(self, node: _Node, clock: Clock, limit: float) -> tuple[_Node, AveragedPrimal | None]:
        """Climb the node's dual, and fix by reduced costs on the way, until it settles or work is well past `limit`.

        Returns the node with its new bound and network, and its average paths unless it is closed or unfinished.
        """
        jobs = self.costs.instance.jobs
        point = node.point
        size = len(point)
        margin = self._margin(point)
        cutoff = self.costs.cutoff(self.value) + margin
        network, reject = self._branched(node)
        rows = self._rows(reject)
        top, network = fix_by_reduced_cost(network, rows, point, cutoff)
        step = max(cutoff - top, 1e-9 * abs(cutoff), 1e-100)
        step *= _SUBLIMATED_STEP if node.sublimated else 1
        state = r_algorithm.start(point, np.r_[np.full(jobs, step), self.side.scale(step)])
        steps = (size + _FURTHER_STEPS) // 2 if self.sublimates else size + _FURTHER_STEPS
        patience = self._patience(node)
        primal = None
        stalls = 0
        while top <= cutoff and primal is None:
            clock.check()
            flow = np.zeros(len(network.cost))
            found = point.copy()

            value, taken = maximise_dual(network, rows, state, found, flow, cutoff, steps, clock.halt)
            clock.check()
            walking = (taken + _FIXING_WORK) * (_WORK_PER_ARC * len(network.tail) + _WORK_PER_NODE * len(flow))
            self.work += _WORK_PER_CLIMB + walking + taken * _WORK_PER_PAIR_OF_MULTIPLIERS * size**2
            stalls = stalls + 1 if value - top < patience.least_gain * (cutoff - top) else 0
            if value > top:
                top, point = value, found
                # Larger multipliers round more coarsely.
                margin = max(margin, self._margin(point))
                cutoff = self.costs.cutoff(self.value) + margin
            if stalls >= patience.stalls or taken < steps:
                primal = AveragedPrimal(self.costs, network, flow / (taken * (taken + 1) / 2), reject < np.inf)
            elif top <= cutoff:
                _, network = fix_by_reduced_cost(network, rows, point, cutoff)
                if self.work > limit + _MOST_OVERRUN:
                    break
        node = _Node(max(top - margin, node.bound), network, reject, point, None, node.sublimated)
        if primal is not None and top <= cutoff and self.sublimates:
            path, miscounted = self._path(node)
            if not len(miscounted):  # The path is a schedule, and so the best of the node.
                primal = AveragedPrimal(self.costs, network, path, reject < np.inf)
        return node, primal if top <= cutoff else None

    def _patience(self, node: _Node) -> _Patience:
        if node.sublimated:
            return _AFTER_SUBLIMATION
        if self.by_ends:
            return _WITH_RANKED_ENDS
        return _AFTER_A_BRANCH if self.nodes else _AT_ROOT

    def _margin(self, point: Floats) -> float:
        """The error that floats may leave in the bound at this point."""
        jobs = self.costs.instance.jobs
        magnitude = np.abs(point[:jobs]).sum() + np.abs(point[jobs:] * self.side.least).sum() + abs(self.value)
        return _ROUNDING * float(magnitude)
