"""Builds the network of exact search, leaving out the paths that some optimum does without.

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

from pyomo_sched._compile import inline, lean, signed, unsigned
from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.network.assignment_dual import Graph, columns_within
from pyomo_sched._search.duals.network.dag import Network, Nodes
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms, cost
from pyomo_sched.problem._features import INDEPENDENT_JOBS, SUM_COSTS, WAITING_PAYS, Feature, Scope

from .parts import JUNCTION, Part, joined

ADJACENT_SWAPS = Scope(SUM_COSTS | INDEPENDENT_JOBS | WAITING_PAYS)
BALANCED_MACHINES = Scope(SUM_COSTS | Feature.SEVERAL_MACHINES | Feature.DEADLINES | Feature.CAPACITIES)
MOST_ARCS = 60_000_000
_TIE = 0.4  # Of the least step between two values. Costs that are closer than this are equal.


class _Room(NamedTuple):
    """What decides which of one pool's paths are short enough."""

    reward: Floats  # Per job.
    onward: Floats  # By time: the shortest path from there, without the rules.
    slack: float  # By which a path may be longer than the shortest.


class _SwapRule(NamedTuple):
    """What decides whether two adjacent jobs should change places."""

    enabled: bool
    size: Ints
    release: Ints
    deadline: Ints
    rank: Ints
    tie: float  # Costs this close are equal.


class _Nodes(NamedTuple):
    """One pool's nodes, in the order of their ends."""

    job: Ints
    end: Ints
    cost: Floats  # Without the charge.
    may_wait: Flags  # It may follow idle time,
    may_rest: Flags  # and be followed by some.
    low: Ints  # A node's predecessors are among low:high.
    high: Ints

    def take(self, kept: Flags) -> "_Nodes":
        number = np.r_[0, kept.cumsum()]
        return _Nodes(
            job=self.job[kept],
            end=self.end[kept],
            cost=self.cost[kept],
            may_wait=self.may_wait[kept],
            may_rest=self.may_rest[kept],
            low=number[self.low[kept]],
            high=number[self.high[kept]],
        )


def arc_time_network(costs: Costs, reward: Floats, slack: float) -> Network:
    """The network of the paths that keep the rules, and are at most `slack` longer than the shortest.

    Its nodes are columns, and its arcs the pairs of them that may be adjacent. `reward` is jobs by pools.

    Raises:
        TooLarge: If it would not fit.
    """
    instance = costs.instance
    graph = Graph(costs, columns_within(costs, reward - instance.charge + slack))
    graph.walk(reward)
    kept, onward = graph.within(reward, slack)
    columns = graph.columns.take(kept)
    onward = onward.reshape(instance.pools, -1)
    free_until = _last_cheapest_ends(costs)
    rank = np.argsort(np.lexsort((-costs.terms.weight, instance.shortest, free_until)))
    parts = [
        _sequences(costs, columns.take(columns.pool == pool), pool, rank, _Room(reward[:, pool], onward[pool], slack))
        for pool in range(instance.pools)
    ]
    return joined(instance, instance.count, parts)


def _last_cheapest_ends(costs: Costs) -> Ints:
    """For each job, the last end at which it costs the least that it can."""
    instance = costs.instance
    jobs = np.arange(instance.jobs)
    if Feature.FALLING_COSTS in costs.features:
        return costs.cheapest_ends()
    horizon = np.full(instance.jobs, instance.horizon)
    return costs.last_within(jobs, instance.release, horizon, costs(jobs, instance.release))


def _sequences(costs: Costs, columns: Columns, pool: int, rank: Ints, room: _Room) -> Part:
    """One pool's part of the network, from its columns."""
    instance = costs.instance
    nodes = _nodes(costs, columns, pool, len(room.onward))
    tie = _TIE * costs.quantum if costs.quantum > 1e-12 * np.abs(nodes.cost).max() else 0.0
    size = instance.duration[:, pool].copy()
    rule = _SwapRule(ADJACENT_SWAPS.covers(costs.features), size, instance.release, instance.deadline, rank, tie)
    charged = nodes.cost + np.where(nodes.job == JUNCTION, 0, instance.charge[nodes.job, pool])
    gain = charged - np.r_[room.reward, 0][nodes.job]
    longest = room.onward[0] + room.slack + 1e-12 * float(np.abs(room.reward).sum())
    before, after = np.full((2, len(nodes.job)), np.inf)
    _label(costs.terms, rule, nodes, gain, np.r_[room.onward, 0], longest, before, after)

    kept = before + after <= longest
    kept[[0, -1]] = True  # The source and the sink.
    nodes = nodes.take(kept)
    tail = np.empty(min(MOST_ARCS // instance.pools, int((nodes.high - nodes.low).sum())), np.uint32)
    counts = np.zeros(len(nodes.job), np.int64)
    arcs = _pair(costs.terms, rule, nodes, before[kept], longest - (after + gain)[kept], counts, tail)
    if arcs < 0:
        raise TooLarge
    return Part(nodes.job, nodes.end, charged[kept], counts, tail[:arcs])


def _nodes(costs: Costs, columns: Columns, pool: int, times: int) -> _Nodes:
    """The columns, which all end before `times`, and a junction for each time until which a machine may be idle."""
    instance = costs.instance
    reopens = np.array([end for _, end in instance.calendars[pool].down], np.int64)
    waits = np.r_[0, instance.release, reopens]
    may_wait = (columns.start == instance.release[columns.job]) | np.isin(columns.start, reopens)
    is_early = np.zeros(len(may_wait), bool)
    if Feature.FALLING_COSTS in costs.features:
        # Such costs are V-shaped here, as `SequenceWithIdling` requires, so a job before its cheapest end gains by
        # ending later. It is therefore never followed by idle time.
        cheapest = costs.cheapest_ends()[columns.job]
        falls = costs(columns.job, columns.end - 1) > costs(columns.job, columns.end)
        may_wait |= falls
        is_early = falls & (columns.end < np.minimum(cheapest, instance.deadline[columns.job]))
        waits = np.r_[waits, columns.start[falls]]

    # A junction is the first node of its time, so it follows only jobs that end before. The last is the sink.
    waits = np.r_[np.unique(waits), NEVER]
    places = np.searchsorted(columns.end, waits)
    job = np.insert(columns.job, places, JUNCTION)
    end = np.insert(columns.end, places, waits)
    is_junction = job == JUNCTION
    start = np.where(is_junction, end, end - instance.duration[job, pool])

    # A job follows the nodes that end at its start, and a junction all nodes since the junction before.
    ending_before = np.r_[0, np.bincount(np.minimum(end, times), minlength=times).cumsum()]
    at = np.minimum(start, times - 1)
    low, high = ending_before[at], ending_before[at + 1]
    junctions = np.flatnonzero(is_junction)
    low[junctions] = np.r_[0, junctions[:-1]]
    high[junctions] = junctions
    low[-1] = max(low[-1], np.searchsorted(end, _earliest_last_end(costs)))
    return _Nodes(
        job=job,
        end=end,
        cost=np.where(is_junction, 0.0, costs(np.maximum(job, 0), np.where(is_junction, 0, end))),
        may_wait=np.insert(may_wait, places, True),
        may_rest=np.insert(~is_early, places, True),
        low=low,
        high=high,
    )


def _earliest_last_end(costs: Costs) -> int:
    """A time before which no machine finishes, where no job starts after another machine has finished.

    When the first one finishes, each of the others has at most one job left, so all the rest have been done.
    """
    instance = costs.instance
    if not BALANCED_MACHINES.covers(costs.features):
        return 0
    sizes = np.sort(instance.shortest)
    return -(-int(sizes[: max(0, instance.jobs - instance.machines + 1)].sum()) // instance.machines)


@inline
def _should_swap(terms: Terms, rule: _SwapRule, first: int, second: int, end: int, now: float) -> bool:
    """Whether two adjacent jobs that end at `end` and cost `now` are better the other way round."""
    size = rule.size
    if not rule.enabled or end - size[first] - size[second] < rule.release[second] or end > rule.deadline[first]:
        return False
    swapped = cost(terms, second, end - size[first]) + cost(terms, first, end)
    if swapped < now - max(rule.tie, 1e-13 * abs(now)):
        return True
    return swapped <= now + rule.tie and rule.rank[second] < rule.rank[first]


@inline
def _may_follow(terms: Terms, rule: _SwapRule, nodes: _Nodes, previous: int, node: int) -> bool:
    """Whether the rules allow an arc from the node `previous` to this one."""
    first, second = nodes.job[previous], nodes.job[node]
    if second == JUNCTION:
        return nodes.may_rest[previous]
    if first == JUNCTION:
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
    """Fill in the shortest paths until each node's end and from there, wherever the whole can be within `longest`.

    `gain` is each node's cost less its reward, and `onward` is by time, as in `_Room`.
    """
    before[0] = after[-1] = 0.0
    for node in range(1, len(gain)):
        best = longest - gain[node] - onward[min(nodes.end[node], len(onward) - 1)]
        for previous in range(unsigned(nodes.low[node]), unsigned(nodes.high[node])):  # Unsigned for speed.
            if before[previous] <= best and _may_follow(terms, rule, nodes, signed(previous), node):
                best = before[previous]
                before[node] = best + gain[node]
    for node in range(len(gain) - 1, 0, -1):
        if before[node] + after[node] > longest:
            continue
        rest = after[node] + gain[node]
        for previous in range(nodes.low[node], nodes.high[node]):
            useful = before[previous] + rest <= longest and rest < after[previous]
            if useful and _may_follow(terms, rule, nodes, previous, node):
                after[previous] = rest


@lean
def _pair(terms: Terms, rule: _SwapRule, nodes: _Nodes, before: Floats, room: Floats, counts: Ints, tail: Nodes) -> int:
    """Write the allowed arcs into each node from those that can be reached within its `room`.

    Returns their number, or -1 if `tail` is too short for them.
    """
    arcs = 0
    for node in range(len(counts)):
        for previous in range(nodes.low[node], nodes.high[node]):
            if before[previous] <= room[node] and _may_follow(terms, rule, nodes, previous, node):
                if arcs == len(tail):
                    return -1
                tail[arcs] = previous
                arcs += 1
                counts[node] += 1
    return arcs
