"""Builds the networks of exact search, leaving out the paths that some optimum does without.

The rules agree on one optimum. Among all optima, take those whose machines' last ends, sorted from the latest,
are least; then those with the fewest pairs out of `rank` order; then the earliest ends. In it:

- No job waits unless for its release, for downtime, or because it would cost more to end sooner.
- No job is followed by idle time if it would cost less to end later.
- No two adjacent jobs could swap for less, or for the same cost and into rank order.
- On identical machines with everything released at once, no job starts after another machine has finished.

Building compares each pair of columns that meet, but tests the rules and keeps an arc only where a path through it
could still be short enough. Under the rules few can, so the network is small even where the pairs are many.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.network.assignment_dual import Graph, columns_within
from pyomo_sched._search.duals.network.dag import Network, Nodes
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms, cost
from pyomo_sched.problem._features import INDEPENDENT_JOBS, SUM_COSTS, WAITING_PAYS, Feature, Scope

ADJACENT_SWAPS = Scope(SUM_COSTS | INDEPENDENT_JOBS | WAITING_PAYS)
BALANCED_MACHINES = Scope(SUM_COSTS | Feature.SEVERAL_MACHINES | Feature.DEADLINES | Feature.CAPACITIES)
MOST_ARCS = 60_000_000
_MOST_KNAPSACK_NODES = 8_000_000


class _Room(NamedTuple):
    reward: Floats
    onward: Floats  # By time: the shortest path from there, without the rules.
    slack: float


def arc_time_network(costs: Costs, reward: Floats, slack: float) -> Network:
    """Nodes are the columns that cost at most `slack` more than a shortest path, and arcs are adjacent pairs."""
    instance = costs.instance
    graph = Graph(costs, columns_within(costs, reward - instance.charge + slack))
    graph.walk(reward)
    kept, onward = graph.within(reward, slack)
    columns, onward = graph.columns.take(kept), onward.reshape(instance.pools, -1)
    free_until = _last_cheapest_ends(costs)
    rank = np.argsort(np.lexsort((-costs.terms.weight, instance.shortest, free_until)))
    parts = [
        _sequences(costs, columns.take(columns.pool == pool), pool, rank, _Room(reward[:, pool], onward[pool], slack))
        for pool in range(instance.pools)
    ]
    return _joined(instance, instance.count, parts)


def _last_cheapest_ends(costs: Costs) -> Ints:
    instance, jobs = costs.instance, np.arange(costs.instance.jobs)
    if Feature.FALLING_COSTS in costs.features:
        return costs.cheapest_ends()
    horizon = np.full(instance.jobs, instance.horizon)
    return costs.last_within(jobs, instance.release, horizon, costs(jobs, instance.release))


_Part = tuple[Ints, Ints, Floats, Ints, Nodes]  # Job or -1, end, cost and count of arcs for each node; then tails.


def _joined(instance: Instance, copies: Ints, parts: list[_Part]) -> Network:
    source = np.cumsum([0, *(len(part[0]) for part in parts)])
    option = [
        np.where(part[0] < 0, instance.duration.size, part[0] * instance.pools + pool)
        for pool, part in enumerate(parts)
    ]
    end, cost, counts = (np.concatenate(column) for column in list(zip(*parts))[1:4])
    tail = np.concatenate([part[4] + np.uint32(offset) for part, offset in zip(parts, source)])
    first = np.r_[0, counts.cumsum()]
    return Network(source, source[1:] - 1, copies.astype(float), np.concatenate(option), end, cost, first, tail)


def _sequences(costs: Costs, columns: Columns, pool: int, rank: Ints, room: _Room) -> _Part:
    instance = costs.instance
    size = costs.instance.duration[:, pool].copy()
    reopens = np.array([end for _, end in instance.calendars[pool].down], np.int64)
    waits = np.r_[0, instance.release, reopens]
    waited = (columns.start == instance.release[columns.job]) | np.isin(columns.start, reopens)
    is_early = np.zeros(len(waited), bool)
    if Feature.FALLING_COSTS in costs.features:
        cheapest = costs.cheapest_ends()[columns.job]
        falls = costs(columns.job, columns.end - 1) > costs(columns.job, columns.end)
        waited |= falls
        is_early = falls & (columns.end < np.minimum(cheapest, instance.deadline[columns.job]))
        waits = np.r_[waits, columns.start[falls]]
    # A junction stands for an idle machine. It is the first node of its time, so it follows only jobs that end before.
    waits = np.r_[np.unique(waits), NEVER]
    places = np.searchsorted(columns.end, waits)
    job, end = np.insert(columns.job, places, -1), np.insert(columns.end, places, waits)
    may_wait, may_rest = np.insert(waited, places, True), np.insert(~is_early, places, True)
    start = np.where(job < 0, end, end - size[job])
    own_cost = np.where(job < 0, 0.0, costs(np.maximum(job, 0), np.where(job < 0, 0, end)))
    until = np.r_[0, np.bincount(np.minimum(end, len(room.onward)), minlength=len(room.onward)).cumsum()]
    at = np.minimum(start, len(room.onward) - 1)
    low, high = until[at], until[at + 1]
    junctions = np.flatnonzero(job < 0)
    low[junctions], high[junctions] = np.r_[0, junctions[:-1]], junctions
    low[-1] = max(low[-1], np.searchsorted(end, _earliest_last_end(costs)))
    tie = 0.4 * costs.quantum if costs.quantum > 1e-12 * np.abs(own_cost).max() else 0.0
    rule = _SwapRule(ADJACENT_SWAPS.covers(costs.features), size, instance.release, instance.deadline, rank, tie)
    fixed = np.where(job < 0, 0, instance.charge[job, pool])
    gain = own_cost + fixed - np.r_[room.reward, 0][job]
    longest = room.onward[0] + room.slack + 1e-12 * float(np.abs(room.reward).sum())
    nodes, labels = _Nodes(job, end, own_cost, may_wait, may_rest, low, high), np.full((2, len(job)), np.inf)
    _label(costs.terms, rule, nodes, gain, np.r_[room.onward, 0], longest, labels[0], labels[1])
    kept = labels.sum(axis=0) <= longest
    kept[[0, -1]] = True
    number = np.r_[0, kept.cumsum()]
    nodes = _Nodes(
        job[kept], end[kept], own_cost[kept], may_wait[kept], may_rest[kept], number[low[kept]], number[high[kept]]
    )
    tail = np.empty(min(MOST_ARCS // instance.pools, int((nodes.high - nodes.low).sum())), np.uint32)
    counts = np.zeros(len(nodes.job), np.int64)
    arcs = _pair(costs.terms, rule, nodes, labels[0, kept], longest - (labels[1] + gain)[kept], counts, tail)
    if arcs < 0:
        raise TooLarge
    return nodes.job, nodes.end, (own_cost + fixed)[kept], counts, tail[:arcs]


def _earliest_last_end(costs: Costs) -> int:
    instance = costs.instance
    if not BALANCED_MACHINES.covers(costs.features):
        return 0
    sizes = np.sort(instance.shortest)
    return -(-int(sizes[: max(0, instance.jobs - instance.machines + 1)].sum()) // instance.machines)


class _SwapRule(NamedTuple):
    enabled: bool
    size: Ints
    release: Ints
    deadline: Ints
    rank: Ints
    tie: float  # Costs this close are equal.


class _Nodes(NamedTuple):
    job: Ints
    end: Ints
    cost: Floats
    may_wait: Flags  # It may follow idle time,
    may_rest: Flags  # and be followed by some.
    low: Ints  # A node's predecessors are among low:high.
    high: Ints


@inline
def _should_swap(terms: Terms, rule: _SwapRule, first: int, second: int, end: int, now: float) -> bool:
    """Whether two adjacent jobs that end at `end` and cost `now` are better the other way round."""
    enabled, size, release, deadline, rank, tie = rule
    if not enabled or end - size[first] - size[second] < release[second] or end > deadline[first]:
        return False
    swapped = cost(terms, second, end - size[first]) + cost(terms, first, end)
    if swapped < now - max(tie, 1e-13 * abs(now)):
        return True
    return swapped <= now + tie and rank[second] < rank[first]


@inline
def _may_follow(terms: Terms, rule: _SwapRule, nodes: _Nodes, previous: int, node: int) -> bool:
    first, second = nodes.job[previous], nodes.job[node]
    if second < 0:
        return nodes.may_rest[previous]
    if first < 0:
        return nodes.may_wait[node]
    if first == second:
        return False
    return not _should_swap(terms, rule, first, second, nodes.end[node], nodes.cost[previous] + nodes.cost[node])


@lean
def _label(
    terms: Terms,
    rule: _SwapRule,
    nodes: _Nodes,
    gain: Floats,
    onward: Floats,
    longest: float,
    before: Floats,
    after: Floats,
) -> None:
    """The shortest paths until each node's end and from there, wherever the whole can be within `longest`."""
    before[0] = after[-1] = 0.0
    for node in range(1, len(gain)):
        best = longest - gain[node] - onward[min(nodes.end[node], len(onward) - 1)]
        for previous in range(np.uint64(nodes.low[node]), np.uint64(nodes.high[node])):
            if before[previous] <= best and _may_follow(terms, rule, nodes, np.int64(previous), node):  # type: ignore[arg-type]
                best = before[previous]
                before[node] = best + gain[node]
    for node in range(len(gain) - 1, 0, -1):
        rest = after[node] + gain[node]
        for previous in range(nodes.low[node], nodes.high[node] if before[node] + after[node] <= longest else 0):
            useful = before[previous] + rest <= longest and rest < after[previous]
            if useful and _may_follow(terms, rule, nodes, previous, node):
                after[previous] = rest


@lean
def _pair(terms: Terms, rule: _SwapRule, nodes: _Nodes, before: Floats, room: Floats, counts: Ints, tail: Nodes) -> int:
    arcs = 0
    for node in range(len(counts)):
        for previous in range(nodes.low[node], nodes.high[node]):
            if before[previous] <= room[node] and _may_follow(terms, rule, nodes, previous, node):
                if arcs == len(tail):
                    return -1
                tail[arcs], arcs = previous, arcs + 1
                counts[node] += 1
    return arcs


def knapsack_network(instance: Instance, useful: Flags) -> Network:
    """Where only loads matter: each pool's paths are the sets of its useful jobs that fit its capacity."""
    parts, nodes = [], 0
    for pool, capacity in enumerate(instance.capacity.tolist()):
        jobs = np.flatnonzero(useful[:, pool] & (instance.duration[:, pool] > 0))
        sizes = instance.duration[jobs, pool] * (capacity < instance.duration[jobs, pool].sum())
        parts.append(_knapsack(jobs, sizes, instance.charge[jobs, pool], capacity, _MOST_KNAPSACK_NODES - nodes))
        nodes += len(parts[-1][0])
    return _joined(instance, np.ones(instance.pools, np.int64), parts)


def _knapsack(jobs: Ints, sizes: Ints, charges: Floats, capacity: int, room: int) -> _Part:
    """One layer of junctions per job, one for each load. Loads that leave room for all later jobs are merged."""
    loads = np.zeros(1, np.int64)
    layer = np.zeros(1, np.int64)
    count = 1
    later = int(sizes.sum())
    owners, multipliers, counts, tails = [np.full(1, -1)], [np.zeros(1)], [np.zeros(1, np.int64)], []
    for job, size, charge in zip(jobs.tolist(), sizes.tolist(), charges.tolist()):
        fits, later = loads + size <= capacity, later - size
        takers = count + np.arange(fits.sum())
        reached = np.maximum(np.r_[loads, loads[fits] + size], capacity - later)
        loads, merged = np.unique(reached, return_counts=True)
        owners += [np.full(len(takers), job), np.full(len(loads), -1)]
        multipliers += [np.full(len(takers), charge), np.zeros(len(loads))]
        counts += [np.ones(len(takers), np.int64), merged]
        tails += [layer[fits], np.r_[layer, takers][np.argsort(reached, kind="stable")]]
        layer = count + len(takers) + np.arange(len(loads))
        if (count := int(layer[-1]) + 1) > room:
            raise TooLarge
    tail = np.concatenate([*tails, layer]).astype(np.uint32)
    owner, own_cost = np.concatenate([*owners, [-1]]), np.concatenate([*multipliers, [0.0]])
    return owner, np.zeros(len(owner), np.int64), own_cost, np.concatenate([*counts, [len(layer)]]), tail
