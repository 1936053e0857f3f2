"""The Lagrangian relaxation of "each job once". What is left is a shortest path over time for each pool.

The paths have the integrality property, so the dual's maximum is the optimum of the time-indexed LP. The paths'
potentials are multipliers on machine time, and so a certificate. An evaluation costs one pass over the columns.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._compile import lean
from pyomo_sched._errors import TooLarge
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._columns import Columns, columns_until
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms, cost

from ..columns import plain_walk
from ..columns.plain_walk import TimeGraph
from ..r_algorithm import RAlgorithm
from ..side_rows import SideRows, row_terms

_MOST_NODES = 400_000
_WORK_BETWEEN_YIELDS = 3e8
_RECENCY = 8  # The power of a path's place among the walks by which it counts in a mean.


def columns_within(costs: Costs, budget: Floats) -> Columns:
    """Every column whose cost is at most budget[job, pool]."""
    instance = costs.instance
    first, last = costs.ends_within(budget)
    if (last.max(initial=0) + 1) * instance.pools > _MOST_NODES:
        raise TooLarge
    return columns_until(instance, last, first=first)


class Graph:
    """Columns as arcs between the times of each pool."""

    def __init__(self, costs: Costs, columns: Columns, extra: Floats | None = None) -> None:
        instance = self.instance = costs.instance
        self.times = int(columns.end.max(initial=0)) + 1
        count, nodes = len(columns.job), instance.pools * self.times
        job, pool, start, end = np.empty((4, count), np.int64)
        self.columns = Columns(job, pool, end, start, end)
        self.cost = np.empty(count)
        tail, option = np.empty((2, count), np.uint32)
        sources = self.times * np.arange(instance.pools + 1)
        self.arcs = TimeGraph(sources, np.zeros(nodes + 1, np.int64), tail, option, np.zeros(nodes))
        extra = np.zeros(count) if extra is None else extra
        _sort(costs.terms, costs.cap, instance.charge.ravel(), columns, extra, self.columns, self.arcs, self.cost)
        self._path = np.empty(min(count, nodes), np.int64)
        self.last_used = np.zeros(count, np.int64)
        self.walks = 0

    @property
    def distance(self) -> Floats:
        return self.arcs.distance

    def walk(self, reward: Floats) -> tuple[float, Floats]:
        """The cost of all machines' shortest paths less the jobs' rewards, and how often each pool runs each job."""
        path = self._path[: plain_walk.walk(self.arcs, self.cost, reward.ravel(), self._path)]
        self.walks += 1
        self.last_used[path] = self.walks
        used = np.bincount(self.arcs.option[path], minlength=reward.size).reshape(reward.shape)
        return float(
            self.distance[self.times - 1 :: self.times] @ self.instance.count
        ), 1.0 * used * self.instance.count

    def curve(self) -> TimeMultipliers:
        """The last walk's potentials as multipliers of slots. No column is then worth more than it costs."""
        multiplier = -np.diff(
            self.distance.reshape(-1, self.times), append=self.distance[self.times - 1 :: self.times, None]
        )
        changes = np.r_[True, (multiplier[:, 1:] != multiplier[:, :-1]).any(axis=0)]
        return TimeMultipliers(np.flatnonzero(changes), np.ascontiguousarray(multiplier[:, changes]), False)

    def reduced_costs(self, reward: Floats) -> Floats:
        """For each column, how much longer than the last walk the best path through it is."""
        return plain_walk.detours(self.arcs, self.cost, reward.ravel())[0]

    def within(self, reward: Floats, slack: float) -> tuple[Ints, Floats]:
        """The columns whose reduced cost is at most `slack`, and each node's distance to the end."""
        reduced_costs, onward = plain_walk.detours(self.arcs, self.cost, reward.ravel())
        return np.flatnonzero(reduced_costs <= slack), onward


@lean
def _sort(
    terms: Terms,
    cap: float,
    charge: Floats,
    given: Columns,
    extra: Floats,
    columns: Columns,
    arcs: TimeGraph,
    costs: Floats,
) -> None:
    """Fill in the last three arguments, by a counting sort by head."""
    first, tail, source = arcs.first, arcs.tail, arcs.source
    for k in range(len(costs)):
        first[source[given.pool[k]] + given.end[k]] += 1
    for node in range(1, len(first)):
        first[node] += first[node - 1]
    for k in range(len(costs) - 1, -1, -1):  # Only one array is written out of order, which is what takes the time.
        head = source[given.pool[k]] + given.end[k]
        first[head] -= 1
        tail[first[head]] = k
    for arc, k in enumerate(tail):
        job, pool, start, end = given.job[k], given.pool[k], given.start[k], given.end[k]
        option = job * (len(source) - 1) + pool
        columns.job[arc], columns.pool[arc], columns.start[arc], columns.end[arc] = job, pool, start, end
        tail[arc], arcs.option[arc] = source[pool] + start, option
        costs[arc] = min(cap, cost(terms, job, end)) + charge[option] + extra[k]


class AssignmentDual:
    """The LP's bound as a function of the jobs' multipliers, followed by those of the side rows.

    Idling is free, so a column that costs more than its job's reward is on no shortest path. The graph holds
    the others with a margin, and grows when a reward outruns it. Clique rows keep the multipliers that they come with.

    Raises:
        TooLarge: If the graph would not fit.
    """

    def __init__(self, costs: Costs, multipliers: Multipliers, job_multipliers: Floats, clock: Clock) -> None:
        instance = self.instance = costs.instance
        self.costs = costs
        self.clock = clock
        self.side = SideRows(instance, multipliers)
        self.point = np.r_[job_multipliers, self.side.point(multipliers)]
        self.rows = multipliers.rows
        self.extra = Costs(instance, row_terms(instance, multipliers))
        self.constant = sum(multiplier * row.least(instance) for row, multiplier in multipliers.rows.items())
        self.base = costs(np.arange(instance.jobs), costs.cheapest_ends())[:, None] + instance.charge
        self.graph = self._graph(self.reward(self.point))

    def reward(self, point: Floats) -> Floats:
        """Jobs by pools."""
        jobs = self.instance.jobs
        if len(point) == jobs:
            return np.repeat(point[:, None], self.instance.pools, axis=1)
        return point[:jobs, None] + np.tensordot(np.abs(point[jobs:]), self.side.coefficient, 1)

    def _graph(self, reward: Floats) -> Graph:
        room = np.maximum(reward - self.base, 0)
        self.ceiling = np.maximum(reward, self.base - room.mean()) + 0.15 * room + 0.1 * room.max(axis=1).mean()
        columns = columns_within(self.costs, self.ceiling - self.instance.charge)
        return Graph(self.costs, columns, self.extra(columns.job, columns.end) if self.rows else None)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        self.clock.check()
        instance, reward = self.instance, self.reward(point)
        if (reward > self.ceiling).any():
            self.graph = self._graph(np.maximum(reward, self.reward(self.point)))
        value, used = self.graph.walk(reward)
        multipliers, side = point[: instance.jobs], point[instance.jobs :]
        rejected = instance.optional & (instance.penalty < multipliers)
        value += float(np.where(rejected, instance.penalty, multipliers).sum()) + self.constant
        slope = 1.0 - rejected - used.sum(axis=1)
        if len(side):
            value += float(np.abs(side) @ self.side.least)
            lacking = self.side.least - np.tensordot(self.side.coefficient, used, 2)
            slope = np.concatenate([slope, np.where(side < 0, -lacking, lacking)])
        return value, slope

    def improve(self, work: float, target: float, per_job: float = 60) -> Iterator[Multipliers]:
        """Climb until the bound passes `target`, stalls or has had `work`. Yields the best multipliers now and then.

        It takes about `per_job` evaluations for each job at most.
        """
        value = self(self.point)[0]
        each = 25_000 + 0.6 * len(self.graph.cost) + 5 * len(self.graph.distance) + 0.4 * len(self.point) ** 2
        step = max(target - value, 1e-9 * abs(target), 1e-200) / np.sqrt(self.instance.jobs)
        ascent = RAlgorithm(self, self.point, np.r_[np.full(self.instance.jobs, step), self.side.scale(step)])
        left = int(min(work / each, per_job * (len(self.point) + 5)))
        done = False
        while not done:
            evaluations = min(left, 1 + int(_WORK_BETWEEN_YIELDS / each))
            left -= evaluations
            done = (
                ascent.run(evaluations, target=target, patience=2 * len(self.point) + 40, precision=0.002) or not left
            )
            self.point = ascent.point
            self.value = self(self.point)[0]
            yield replace(self.side.multipliers(self.graph.curve(), self.point[self.instance.jobs :]), rows=self.rows)

    def near_columns(self, slack: float, most: int) -> Columns:
        """The columns through which a path is at most `slack` longer than the shortest, the nearest first."""
        reduced_costs = self.graph.reduced_costs(self.reward(self.point))
        return self.graph.columns.take(
            np.argsort(reduced_costs, kind="stable")[: min(most, int((reduced_costs <= slack).sum()))]
        )

    def mean_starts(self) -> Floats:
        """Each job's, over the columns of the paths so far. Later paths count for much more."""
        graph, jobs = self.graph, self.instance.jobs
        used = np.flatnonzero(graph.last_used)
        job, weight = graph.columns.job[used], (graph.last_used[used] / graph.walks) ** _RECENCY
        alone = self.costs.cheapest_ends() - self.instance.shortest
        total = np.bincount(job, weight, jobs)
        starts = np.bincount(job, weight * graph.columns.start[used], jobs) / np.where(total > 0, total, 1)
        return np.where(total > 0, starts, alone)

    def recent_columns(self, most: int) -> Columns:
        """The columns of the last paths, which between them hold an optimum of the LP or come close."""
        used = self.graph.last_used
        recent = np.flatnonzero(used > max(0, self.graph.walks - 4 * self.instance.jobs - 100))
        return self.graph.columns.take(recent[np.argsort(-used[recent], kind="stable")[:most]])
