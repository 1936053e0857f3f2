"""The network of a tree proof. Each machine's part of the chosen optimum is a path from its pool's source to its sink.

A node runs a job until some end, or is a *junction* at which a machine may wait. With a multiplier for each job, a
schedule costs at least a constant plus its machines' shortest paths. So whatever lies only on paths that would lift
that sum past the claim can be deleted. `_rules.py` says which optimum is the chosen one.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._statement import NotProved
from ._tables import BARRED, Flags, Ints, Tables

MOST_ARCS = 40_000_000
JUNCTION = -1  # In place of a node's job.
_FAR = BARRED // 2  # No path is this long.
_SURE_GAIN = 2  # Each rounded cost is too low by less than 1, so a sum of two that is lower by this is truly lower.


class Network(NamedTuple):
    """Nodes are in order of their ends, with junctions last, and arcs in order of their heads."""

    job: Ints  # Per node, like the next three.
    pool: Ints
    end: Ints
    cost: Ints
    tail: Ints  # Per arc: the node that it leaves.
    head: Ints  # Per arc: the node that it enters.
    source: Ints  # Per pool, like the next.
    sink: Ints
    reject: Ints  # Per job: the cost of leaving it out, or BARRED.

    def only(self, nodes: Flags, arcs: Flags | bool = True) -> "Network":
        """Return the network with only these nodes, and these arcs between them. Sources and sinks always stay."""
        nodes = nodes.copy()
        nodes[self.source] = nodes[self.sink] = True
        kept_arcs = arcs & nodes[self.tail] & nodes[self.head]
        number = nodes.cumsum() - 1
        return Network(
            job=self.job[nodes],
            pool=self.pool[nodes],
            end=self.end[nodes],
            cost=self.cost[nodes],
            tail=number[self.tail[kept_arcs]],
            head=number[self.head[kept_arcs]],
            source=number[self.source],
            sink=number[self.sink],
            reject=self.reject,
        )


def _room(tables: Tables, constant: int, shortest: Ints) -> int:
    """Return how much longer than its pool's `shortest` one machine's path can be. Below 0, the claim is shown."""
    if shortest.max() >= _FAR:
        return -1
    bound = constant + sum(count * length for count, length in zip(tables.copies.tolist(), shortest.tolist()))
    if tables.most - bound > _FAR // 2:
        raise NotProved("its multipliers are too large")
    return tables.most - bound


def first_network(tables: Tables, multipliers: list[int]) -> Network | None:
    """Return the network that the rules and the first multipliers leave, or None if they leave nothing.

    The whole network might be too large to hold. So a node is made only if there is room for the shortest path to it
    and the shortest way on from it, where that way on need not keep the rules.
    """
    reward, constant = tables.rewards(multipliers, tables.reject)
    onward = np.zeros((len(reward), tables.slots + 1), np.int64)  # Pools by times: the shortest way on from then.
    for start in range(tables.slots - 1, -1, -1):
        rest = np.take_along_axis(onward, np.minimum(start + tables.size, tables.slots), 1)
        onward[:, start] = np.minimum(onward[:, start + 1], (tables.columns(start) - reward + rest).min(axis=1))
    if (room := _room(tables, constant, onward[:, 0])) < 0:
        return None
    builder = _Builder(tables, reward, onward, longest=onward[:, 0] + room)
    for start in range(tables.slots):
        builder.extend(start)
    return builder.network()


class _Builder:
    """Builds the first network in order of time.

    Until the end a node goes by a *name*, (end * (jobs + 1) + job) * pools + pool, in which a junction's job is the
    number of jobs. Sorting the names gives the order of the nodes. A node's *distance* is the length of the shortest
    path to it.
    """

    def __init__(self, tables: Tables, reward: Ints, onward: Ints, longest: Ints) -> None:
        self.tables = tables
        self.reward = reward
        self.onward = onward
        self.longest = longest  # Per pool: the longest path that there is room for.
        self.pools = len(reward)
        self.names_per_end = (tables.jobs + 1) * self.pools
        self.ending: dict[tuple[int, int], list[tuple[int, int]]] = {}  # By pool and end: each job and its distance.
        self.waiting: list[list[int]] = [[] for _ in range(self.pools)]  # Per pool: the nodes since the last junction.
        self.idle = [0] * self.pools  # Per pool: the least distance of a node that has ended.
        self.arcs: list[Ints] = []  # Each has a row of tails and a row of heads.
        self.arc_count = 0
        self.rank = _ranks(tables)

    def _name(self, pool: int, job: int | Ints, end: int | Ints) -> Ints:
        return np.asarray(end * self.names_per_end + job * self.pools + pool)

    def _add(self, tails: Ints | list[int], heads: Ints) -> None:
        """Add arcs between these names, which broadcast."""
        self.arcs.append(np.array(np.broadcast_arrays(tails, heads), np.int64).reshape(2, -1))
        self.arc_count += self.arcs[-1].shape[1]
        if self.arc_count > MOST_ARCS:
            raise NotProved(f"its network is past the limit of {MOST_ARCS:,} arcs")

    def extend(self, start: int) -> None:
        """Add the nodes of the jobs that start then, with their arcs.

        A job follows another at once, unless it waits for its release or for the end of downtime.
        """
        tables = self.tables
        released = tables.release == start
        costs = None
        for pool, down in enumerate(tables.down_before):
            ended = self.ending.pop((pool, start), [])
            comes_up = start > 0 and down[start - 1] < down[start] == down[start + 1]
            waits = released | comes_up
            if ended or waits.any():
                costs = tables.columns(start) if costs is None else costs
                self._extend_pool(pool, start, costs[pool], ended, waits)

    def _extend_pool(self, pool: int, start: int, cost: Ints, ended: list[tuple[int, int]], waits: Flags) -> None:
        """Extend one pool, given each job's cost, the nodes that have just ended, and the jobs that wait for now."""
        tables = self.tables
        size = tables.size[pool]
        before, distance = np.array(ended, np.int64).reshape(-1, 2).T
        self.waiting[pool] += self._name(pool, before, start).tolist()
        self.idle[pool] = int(distance.min(initial=self.idle[pool]))

        gain = cost - self.reward[pool]
        # Per job: the greatest distance from which there is room to run it now and go on.
        most = self.longest[pool] - gain - self.onward[pool, np.minimum(start + size, tables.slots)]
        jobs = np.flatnonzero((most >= self.idle[pool]) & (cost < BARRED))
        heads = self._name(pool, jobs, start + size[jobs])

        # The jobs that have just ended, by the jobs that may follow them at once.
        allowed = (distance[:, None] <= most[jobs]) & ~waits[jobs] & (before[:, None] != jobs)
        if "adjacent-swaps" in tables.rules and allowed.any():
            allowed &= ~self._should_swap(size, before[:, None], jobs, start)
        first, second = np.nonzero(allowed)
        self._add(self._name(pool, before[first], start), heads[second])
        reached = np.where(allowed, distance[:, None], BARRED).min(axis=0, initial=BARRED)

        if waits.any():
            junction = self._name(pool, tables.jobs, start)
            self._add(self.waiting[pool], junction)
            self._add(junction, heads[waits[jobs]])
            self.waiting[pool] = [int(junction)]
            reached[waits[jobs]] = self.idle[pool]
        is_reached = reached < BARRED
        for job, length in zip(jobs[is_reached].tolist(), (reached + gain[jobs])[is_reached].tolist()):
            self.ending.setdefault((pool, start + int(size[job])), []).append((job, length))

    def _should_swap(self, size: Ints, first: Ints, second: Ints, start: int) -> Flags:
        """Return whether the rule "adjacent-swaps" forbids `second` to follow `first` at `start`. They broadcast."""
        tables = self.tables
        end = start + size[second]
        now = tables.cost[first, start] + tables.cost[second, end]
        swapped = tables.cost[second, end - size[first]] + tables.cost[first, end]
        if tables.is_exact:
            better = (swapped < now) | ((swapped == now) & (self.rank[second] < self.rank[first]))
        else:
            better = swapped + _SURE_GAIN <= now
        return better & (start - size[first] >= tables.release[second])

    def network(self) -> Network:
        """Join the waiting nodes to the sinks, and return the network with its nodes numbered."""
        tables = self.tables
        pools = np.arange(self.pools)
        sources = self._name(0, tables.jobs, 0) + pools
        sinks = self._name(0, tables.jobs, tables.slots) + pools
        least_end = _least_machine_end(tables) if "balanced-ends" in tables.rules else 0
        for waiting, sink in zip(self.waiting, sinks):
            self._add([name for name in waiting if name // self.names_per_end >= least_end], sink)

        arcs = np.concatenate(self.arcs, axis=1)
        head_names = arcs[1]
        names = np.unique(np.r_[head_names, sources, sinks])
        tail, head = np.searchsorted(names, arcs[:, np.argsort(head_names, kind="stable")])
        end = names // self.names_per_end
        job = names % self.names_per_end // self.pools
        pool = names % self.pools
        job[job == tables.jobs] = JUNCTION
        cost = tables.cost[job, np.minimum(end, tables.slots - 1)] + tables.charge[pool, job]
        cost[job == JUNCTION] = 0
        source, sink = np.searchsorted(names, [sources, sinks])
        return Network(job, pool, end, cost, tail, head, source, sink, tables.reject)


def _ranks(tables: Tables) -> Ints:
    """Return each job's place in the order that breaks ties between swaps.

    Any order is valid, but a saved proof needs the one that it was found with. Jobs whose costs begin to rise early
    come first, then short jobs, and then those whose costs rise highest.
    """
    rising_slots = (tables.cost <= tables.cost.min(axis=1, keepdims=True))[:, ::-1].argmax(axis=1)
    highest = np.where(tables.cost < BARRED, tables.cost, 0).max(axis=1)
    return np.argsort(np.lexsort((-highest, tables.size.max(axis=0), -rising_slots)))


def _least_machine_end(tables: Tables) -> int:
    """Return the time before which no machine finishes under the rule "balanced-ends".

    Only each other machine's last job can end later than a machine does. So all other jobs are done by then.
    """
    machines = int(tables.copies.sum())
    work = int(np.sort(tables.size[0])[: max(0, tables.jobs - machines + 1)].sum())
    return -(-work // machines)


def pruned(tables: Tables, network: Network, multipliers: list[int]) -> Network | None:
    """Return the network without the nodes and arcs that these multipliers rule out, or None if that is all."""
    reward, constant = tables.rewards(multipliers, network.reject)
    tail, head = network.tail, network.head
    is_junction = network.job == JUNCTION
    gain = np.where(is_junction, 0, network.cost - reward[network.pool, network.job])
    # No arc joins two nodes of one level, so all arcs into a level can be followed at once.
    level = (2 * network.end + is_junction)[head]
    cuts = np.r_[0, 1 + np.flatnonzero(np.diff(level)), len(head)].tolist()
    levels = [(tail[a:b], head[a:b], gain[head[a:b]]) for a, b in pairwise(cuts)]

    before, after = np.full((2, len(gain)), BARRED)  # The shortest paths up to each node's end, and on from it.
    before[network.source] = after[network.sink] = 0
    for tails, heads, gains in levels:
        np.minimum.at(before, heads, before[tails] + gains)
    if (room := _room(tables, constant, before[network.sink])) < 0:
        return None
    for tails, heads, gains in reversed(levels):
        np.minimum.at(after, tails, after[heads] + gains)
    longest = (before[network.sink] + room)[network.pool]
    return network.only(before + after <= longest, before[tail] + (gain + after - longest)[head] <= 0)


def branches(network: Network, job: int, pool: int | None, end: int) -> tuple[Network, Network]:
    """Return the network in which the job runs in that pool and ends by then, and the one in which it does not.

    The pool None stands for any.
    """
    own = network.job == job
    there = own & (network.end <= end)
    if pool is not None:
        there &= network.pool == pool
    reject = network.reject.copy()
    reject[job] = BARRED
    return network.only(~own | there)._replace(reject=reject), network.only(~there)


def with_job_in_state(tables: Tables, network: Network, job: int) -> Network:
    """Return a network in which every path runs the job exactly once.

    Each node v is doubled: node 2v is v before the job has run, and 2v + 1 is v after.
    """
    if tables.copies.sum() > 1 or network.reject[job] < BARRED or 2 * len(network.tail) > MOST_ARCS:
        raise NotProved("only a required job on one machine can join the state, within the limit on arcs")
    runs = network.job[network.head] == job
    tail = np.r_[2 * network.tail, 2 * network.tail[~runs] + 1]
    head = np.r_[2 * network.head + runs, 2 * network.head[~runs] + 1]
    by_head = np.argsort(head, kind="stable")
    return Network(
        job=np.repeat(network.job, 2),
        pool=np.repeat(network.pool, 2),
        end=np.repeat(network.end, 2),
        cost=np.repeat(network.cost, 2),
        tail=tail[by_head],
        head=head[by_head],
        source=2 * network.source,
        sink=2 * network.sink + 1,
        reject=network.reject,
    )
