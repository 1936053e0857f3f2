"""The rules by which the column tree narrows, rounds and splits the nodes of a shop.

The objective is a sum of costs, which the dual bounds, plus some *largest terms* such as the makespan. Each of those is
a whole number of units, its *level*, and a node holds a range for it.

A node drops the columns that precedences and those ranges rule out. It splits the range of a largest term, or else a
job's columns. A leaf has one column for each job.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_sched._search.duals.columns.shop_dual import ShopDual
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.shop._assembly import assembled
from pyomo_sched.instance.shop._costs import ShopCosts

from .job_split import IN_DOUBT, shares_of, split_job
from .tree import Node

_ROOT_SEPARATIONS = 8  # How often a node may add rows to its dual.
_NODE_SEPARATIONS = 1
_NO_COSTS = 1e-9  # Without a sum of costs, a dual above this shows that a node has no schedule.
_USED = 0.05  # The share from which a column counts for the level of a largest term.
_SPREAD_IN_TIME = 0.1  # What a job's unsettled end counts for, beside its unsettled cost.
_BYTES_PER_COLUMN, _BYTES_PER_AMOUNT = 40, 6  # Half of what a dual has, since two children share it.
_NARROWING_WORK = 200_000
_NARROWING_PER_COLUMN = 20
_ROUNDING_WORK = 500_000


@dataclass(kw_only=True)
class ShopNode(Node):
    """A node that waits. It shares its parent's dual with its sibling, and gets its own when it is entered."""

    parent: ShopDual
    kept: Flags  # Of the parent's columns.
    low: list[int]  # The levels between which each largest term lies.
    high: list[int]
    separations: int  # That it has left.

    @property
    def memory(self) -> int:
        return _BYTES_PER_COLUMN * len(self.kept) + _BYTES_PER_AMOUNT * len(self.parent.amounts.amount)


class ShopRules:
    """The `Rules` of a shop.

    Only solutions cheaper than `value` count, and the caller may lower it. Each node's rounding joins `found`.
    """

    def __init__(self, costs: ShopCosts, value: float) -> None:
        self.costs = costs
        self.instance = costs.instance
        self.value = value
        self.found: list[Solution] = []
        self.work = 0.0

    def root(self, dual: ShopDual) -> ShopNode:
        high = [part.most(self.instance) for part in self.costs.maxima]
        return ShopNode(
            bound=-math.inf,
            is_root=True,
            parent=dual,
            kept=np.ones(len(dual.cost), bool),
            low=[0] * len(high),
            high=high,
            separations=_ROOT_SEPARATIONS,
        )

    def enter(self, node: ShopNode) -> ShopDual | list[ShopNode]:
        if node.bound > self.costs.cutoff(self.value):
            return []
        dual = node.parent.copy()
        dual.keep(node.kept)
        return dual

    def cutoff(self, node: ShopNode) -> float:
        """The value of the dual above which the node is closed. The dual bounds only the sum of costs."""
        return self.costs.cutoff(self.value) - self._largest(node) if self.costs.has_sum else _NO_COSTS

    def narrow(self, node: ShopNode, dual: ShopDual) -> bool:
        self.work += _NARROWING_WORK + _NARROWING_PER_COLUMN * len(dual.cost)
        if not self._propagate(node, dual):
            return False
        if len(dual.cost) > self.instance.jobs:
            return True
        self._round(dual)
        return False

    def separate(self, node: ShopNode, dual: ShopDual) -> bool:
        node.separations -= 1
        return node.separations >= 0 and dual.separate(self.cutoff(node))

    def split(self, node: ShopNode, dual: ShopDual) -> list[ShopNode]:
        self._round(dual)
        share = shares_of(dual)
        parent = dual.copy()

        def child(kept: Flags) -> ShopNode:
            return ShopNode(
                bound=node.bound,
                is_root=False,
                parent=parent,
                kept=kept,
                low=node.low[:],
                high=node.high[:],
                separations=_NODE_SEPARATIONS,
            )

        used = dual.columns.take((share > _USED) & (dual.columns.pool < self.instance.pools))
        # Where the objective is one largest term, each better schedule narrows its range anyway.
        splits_levels = self.costs.has_sum or len(node.low) > 1
        for k, part in enumerate(self.costs.maxima if splits_levels else ()):
            if (level := min(part.level(used.job, used.end), node.high[k])) > node.low[k]:
                middle = (node.low[k] + level - 1) // 2
                lower, upper = child(np.ones(len(share), bool)), child(np.ones(len(share), bool))
                lower.high[k] = middle
                upper.low[k] = part.above(middle)
                return [lower, upper]
        return [child(kept) for kept in split_job(dual, share, _least_settled(dual, share))]

    def _largest(self, node: ShopNode) -> float:
        """The least that the largest terms cost in the node."""
        return sum(float(part.unit * level) for part, level in zip(self.costs.maxima, node.low))

    def _sum_bound(self, dual: ShopDual) -> float:
        """The least that the sum of costs can be, by the dual."""
        if not self.costs.has_sum:
            return math.inf if dual.value > _NO_COSTS else 0.0
        return max(dual.value, self.costs.floor() if self.costs.maxima else -math.inf)

    def _propagate(self, node: ShopNode, dual: ShopDual) -> bool:
        """Drop the columns that largest terms and precedences rule out. False if the node is closed."""
        instance = self.instance
        costs = self.costs
        in_sum = self._sum_bound(dual)
        while True:
            node.bound = max(node.bound, in_sum + self._largest(node))
            columns = dual.columns
            job = columns.job
            if node.bound > costs.cutoff(self.value) or not np.bincount(job, minlength=instance.jobs).all():
                return False
            if not (costs.maxima or len(instance.precedences.lag)):
                return True
            soonest = np.full(instance.jobs, NEVER)
            np.minimum.at(soonest, job, columns.end)

            # The jobs that cannot be rejected raise the levels, and the cutoff then limits how high each can be.
            is_rejection = columns.pool == instance.pools
            sure = np.setdiff1d(np.arange(instance.jobs), job[is_rejection])
            low = [max(level, part.level(sure, soonest[sure])) for part, level in zip(costs.maxima, node.low)]
            raised = low != node.low
            node.low = low
            room = costs.cutoff(self.value) - in_sum - self._largest(node)
            last = np.full(instance.jobs, NEVER)
            for k, part in enumerate(costs.maxima):
                node.high[k] = min(node.high[k], low[k] + math.floor(room / float(part.unit) * (1 + 1e-12)))
                last = np.minimum(last, part.deadlines(node.high[k]))
            if any(least > most for least, most in zip(low, node.high)):
                return False

            kept = ((columns.end <= last[job]) | is_rejection) & self._fit_precedences(columns, soonest)
            if kept.all() and not raised:
                return True
            dual.keep(kept)

    def _fit_precedences(self, columns: Columns, soonest: Ints) -> Flags:
        """The columns that can follow their predecessors' `soonest` ends, and precede their successors' last starts."""
        jobs = self.instance.jobs
        links = self.instance.precedences
        last_start = np.zeros(jobs, np.int64)
        np.maximum.at(last_start, columns.job, columns.start)
        ready = np.zeros(jobs, np.int64)
        np.maximum.at(ready, links.after, np.minimum(soonest[links.before] + links.lag, NEVER))
        due = np.full(jobs, NEVER)
        follows_by = last_start[links.after]
        np.minimum.at(due, links.before, np.where(follows_by < NEVER, follows_by - links.lag, NEVER))
        return (columns.start >= ready[columns.job]) & (columns.end <= due[columns.job])

    def _round(self, dual: ShopDual) -> None:
        solution = assembled(self.costs, dual.columns, dual.flow)
        if not self.instance.violation(solution):
            self.value = min(self.value, self.costs.value(solution))
        self.work += _ROUNDING_WORK
        self.found.append(solution)


def _least_settled(dual: ShopDual, share: Floats) -> int:
    """The job to split, which has two columns or more.

    It is a long job whose place is in doubt, or else the one whose cost is most spread over its columns.
    """
    instance = dual.instance
    job, pool, end = dual.columns.job, dual.columns.pool, dual.columns.end
    jobs = instance.jobs
    places = instance.pools + 1
    runs = pool < instance.pools
    by_place = np.bincount(job * places + pool, share, jobs * places).reshape(jobs, places)
    doubt = 1 - by_place.max(axis=1)
    has_choice = np.bincount(job, minlength=jobs) > 1
    if doubt.max() > IN_DOUBT:
        return int(np.where(has_choice, doubt * (instance.shortest % NEVER + 1), -1).argmax())

    def spread(values: Floats) -> Floats:
        weight = share * runs
        mean = np.bincount(job, weight * values, jobs) / (np.bincount(job, weight, jobs) + 1e-300)
        deviation = np.bincount(job, weight * np.abs(values - mean[job]), jobs)
        return deviation / (deviation.mean() or 1)

    score = spread(dual.cost) + _SPREAD_IN_TIME * spread(np.where(runs, end, 0.0))
    return int(np.where(has_choice, score, -1).argmax())
