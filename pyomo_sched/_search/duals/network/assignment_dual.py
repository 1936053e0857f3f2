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
# The graph has the columns that a job's reward would reach if what it exceeds the job's least cost by were to grow...
_OWN_MARGIN = 0.15  # ...by this share of itself...
_COMMON_MARGIN = 0.1  # ...and by this share of the mean over all jobs.
_FURTHER_MULTIPLIERS = 5  # Added to their number where that limits the evaluations, for the sake of tiny instances.
_PATIENCE_PER_MULTIPLIER, _FURTHER_PATIENCE = 2, 40  # As for `RAlgorithm.run`, like the next.
_PRECISION = 0.002
_RECENCY = 8  # The power of a path's place among the walks by which it counts in a mean.
_RECENT_WALKS_PER_JOB, _FURTHER_RECENT_WALKS = 4, 100

_WORK_BETWEEN_YIELDS = 3e8
_WORK_PER_EVALUATION = 25_000
_WORK_PER_COLUMN = 0.6
_WORK_PER_NODE = 5
_WORK_PER_PAIR_OF_MULTIPLIERS = 0.4


def columns_within(costs: Costs, budget: Floats) -> Columns:
    """Every column whose cost is at most budget[job, pool].

    Raises:
        TooLarge: If they would be too many, or reach too far in time.
    """
    instance = costs.instance
    first, last = costs.ends_within(budget)
    if (last.max(initial=0) + 1) * instance.pools > _MOST_NODES:
        raise TooLarge
    return columns_until(instance, last, first=first)


class Graph:
    """Some columns as arcs between the times of each pool. `extra` is added to their costs."""

    def __init__(self, costs: Costs, columns: Columns, extra: Floats | None = None) -> None:
        instance = self.instance = costs.instance
        self.times = int(columns.end.max(initial=0)) + 1
        count = len(columns.job)
        nodes = instance.pools * self.times
        job, pool, start, end = np.empty((4, count), np.int64)
        self.columns = Columns(job, pool, end, start, end)
        self.cost = np.empty(count)
        tail, option = np.empty((2, count), np.uint32)
        sources = self.times * np.arange(instance.pools + 1)
        self.arcs = TimeGraph(sources, np.zeros(nodes + 1, np.int64), tail, option, np.zeros(nodes))
        extra = np.zeros(count) if extra is None else extra
        _sort(costs.terms, costs.cap, instance.charge.ravel(), columns, extra, self.columns, self.arcs, self.cost)
        self._path = np.empty(min(count, nodes), np.int64)
        self.last_used = np.zeros(count, np.int64)  # Per column: the number of the last walk that took it, or 0.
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
        at_sinks = self.distance[self.times - 1 :: self.times]
        return float(at_sinks @ self.instance.count), 1.0 * used * self.instance.count

    def curve(self) -> TimeMultipliers:
        """The last walk's potentials as multipliers of slots. No column is then worth more than it costs."""
        distance = self.distance.reshape(-1, self.times)
        multiplier = -np.diff(distance, append=distance[:, -1:])
        changes = np.r_[True, (multiplier[:, 1:] != multiplier[:, :-1]).any(axis=0)]
        return TimeMultipliers(np.flatnonzero(changes), np.ascontiguousarray(multiplier[:, changes]), False)

    def reduced_costs(self, reward: Floats) -> Floats:
        """For each column, how much longer than the last walk the best path through it is."""
        reduced_costs, _ = plain_walk.detours(self.arcs, self.cost, reward.ravel())
        return reduced_costs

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
    """Sort the `given` columns by pool and end, with a counting sort, and write them to the last three arguments."""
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
        columns.job[arc], columns.pool[arc] = job, pool
        columns.start[arc], columns.end[arc] = start, end
        tail[arc] = source[pool] + start
        arcs.option[arc] = option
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
        """What running each job in each pool earns at this point, as an array of jobs by pools."""
        jobs = self.instance.jobs
        if len(point) == jobs:
            return np.repeat(point[:, None], self.instance.pools, axis=1)
        return point[:jobs, None] + np.tensordot(np.abs(point[jobs:]), self.side.coefficient, 1)

    def _graph(self, reward: Floats) -> Graph:
        """A graph that holds every useful column for all rewards up to a new `ceiling`, a little above these."""
        room = np.maximum(reward - self.base, 0)
        common = _COMMON_MARGIN * room.max(axis=1).mean()
        self.ceiling = np.maximum(reward, self.base - room.mean()) + _OWN_MARGIN * room + common
        columns = columns_within(self.costs, self.ceiling - self.instance.charge)
        return Graph(self.costs, columns, self.extra(columns.job, columns.end) if self.rows else None)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The bound at the point, and a subgradient."""
        self.clock.check()
        instance = self.instance
        reward = self.reward(point)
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
        value, _ = self(self.point)
        size = len(self.point)
        each = (
            _WORK_PER_EVALUATION
            + _WORK_PER_COLUMN * len(self.graph.cost)
            + _WORK_PER_NODE * len(self.graph.distance)
            + _WORK_PER_PAIR_OF_MULTIPLIERS * size**2
        )
        step = max(target - value, 1e-9 * abs(target), 1e-200) / np.sqrt(self.instance.jobs)
        ascent = RAlgorithm(self, self.point, np.r_[np.full(self.instance.jobs, step), self.side.scale(step)])
        patience = _PATIENCE_PER_MULTIPLIER * size + _FURTHER_PATIENCE
        left = int(min(work / each, per_job * (size + _FURTHER_MULTIPLIERS)))
        done = False
        while not done:
            evaluations = min(left, 1 + int(_WORK_BETWEEN_YIELDS / each))
            left -= evaluations
            done = ascent.run(evaluations, target=target, patience=patience, precision=_PRECISION) or not left
            self.point = ascent.point
            self.value, _ = self(self.point)  # This also leaves the best point's potentials in the graph.
            yield replace(self.side.multipliers(self.graph.curve(), self.point[self.instance.jobs :]), rows=self.rows)

    def near_columns(self, slack: float, most: int) -> Columns:
        """The columns through which a path is at most `slack` longer than the shortest, the nearest first."""
        reduced_costs = self.graph.reduced_costs(self.reward(self.point))
        count = min(most, int((reduced_costs <= slack).sum()))
        return self.graph.columns.take(np.argsort(reduced_costs, kind="stable")[:count])

    def mean_starts(self) -> Floats:
        """Each job's mean start over the columns of the paths so far. Later paths count for much more."""
        graph = self.graph
        jobs = self.instance.jobs
        used = np.flatnonzero(graph.last_used)
        job = graph.columns.job[used]
        weight = (graph.last_used[used] / graph.walks) ** _RECENCY
        alone = self.costs.cheapest_ends() - self.instance.shortest
        total = np.bincount(job, weight, jobs)
        starts = np.bincount(job, weight * graph.columns.start[used], jobs) / np.where(total > 0, total, 1)
        return np.where(total > 0, starts, alone)

    def recent_columns(self, most: int) -> Columns:
        """The columns of the last paths, which between them hold an optimum of the LP or come close."""
        used = self.graph.last_used
        walks = _RECENT_WALKS_PER_JOB * self.instance.jobs + _FURTHER_RECENT_WALKS
        recent = np.flatnonzero(used > max(0, self.graph.walks - walks))
        return self.graph.columns.take(recent[np.argsort(-used[recent], kind="stable")[:most]])
