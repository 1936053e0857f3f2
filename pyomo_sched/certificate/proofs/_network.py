"""The network of a tree proof. Each machine's part of the chosen optimum is a path from its pool's source to its sink.

A node runs a job until some end, or is a junction at which a machine may wait. With a multiplier for each job, a
schedule costs at least a constant plus its machines' shortest paths. So whatever lies only on paths that would lift
that sum past the claim can be deleted.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ._statement import NotProved
from ._tables import BARRED, Tables

MOST_ARCS = 40_000_000
JUNCTION = -1
_FAR = BARRED // 2  # No path is this long.


class Network(NamedTuple):
    """Nodes are in order of their ends, with junctions last, and arcs in order of their heads."""

    job: Any
    pool: Any
    end: Any
    cost: Any
    tail: Any
    head: Any
    source: Any  # Per pool.
    sink: Any
    reject: Any  # Per job.

    def only(self, nodes: Any, arcs: Any = True) -> "Network":
        nodes = nodes.copy()
        nodes[self.source] = nodes[self.sink] = True
        number, arcs = nodes.cumsum() - 1, arcs & nodes[self.tail] & nodes[self.head]
        renumbered = (number[places] for places in (self.tail[arcs], self.head[arcs], self.source, self.sink))
        return Network(*(column[nodes] for column in self[:4]), *renumbered, self.reject)  # type: ignore[call-arg]


def _room(tables: Tables, constant: int, shortest: Any) -> int:
    """How much longer than the shortest one machine's path can be. Below 0, the claim is shown."""
    if shortest.max() >= _FAR:
        return -1
    bound = constant + sum(count * length for count, length in zip(tables.copies.tolist(), shortest.tolist()))
    if tables.most - bound > _FAR // 2:
        raise NotProved("its multipliers are too large")
    return tables.most - bound


def first_network(tables: Tables, multipliers: list[int]) -> Network | None:
    """Only what the rules allow, and what a path that may break them later leaves room for. None if nothing is left."""
    reward, constant = tables.rewards(multipliers, tables.reject)
    onward = np.zeros((len(reward), tables.slots + 1), np.int64)
    for start in range(tables.slots - 1, -1, -1):
        rest = np.take_along_axis(onward, np.minimum(start + tables.size, tables.slots), 1)
        onward[:, start] = np.minimum(onward[:, start + 1], (tables.columns(start) - reward + rest).min(axis=1))
    if (room := _room(tables, constant, onward[:, 0])) < 0:
        return None
    builder = _Builder(tables, reward, onward, onward[:, 0] + room)
    for start in range(tables.slots):
        builder.extend(start)
    return builder.network()


class _Builder:
    """A node's name is (end * (jobs + 1) + job) * pools + pool, where a junction's job is the number of jobs."""

    def __init__(self, tables: Tables, reward: Any, onward: Any, longest: Any) -> None:
        self.tables, self.reward, self.onward, self.longest = tables, reward, onward, longest
        self.pools, self.names = len(reward), (tables.jobs + 1) * len(reward)
        self.ending: dict[tuple[int, int], list[tuple[int, int]]] = {}  # By pool and end: each job and its distance.
        self.waiting: list[list[int]] = [[] for _ in range(self.pools)]  # The nodes since the last junction.
        self.idle = [0] * self.pools  # The least distance of a node that has ended.
        self.arcs: list[Any] = []
        self.count = 0
        free_until = (tables.cost <= tables.cost.min(axis=1, keepdims=True))[:, ::-1].argmax(axis=1)
        steepest = np.where(tables.cost < BARRED, tables.cost, 0).max(axis=1)
        self.rank = np.argsort(np.lexsort((-steepest, tables.size.max(axis=0), -free_until)))

    def _name(self, pool: int, job: Any, end: Any) -> Any:
        return end * self.names + job * self.pools + pool

    def _add(self, tails: Any, heads: Any) -> None:
        self.arcs.append(np.array(np.broadcast_arrays(tails, heads), np.int64).reshape(2, -1))
        self.count += self.arcs[-1].shape[1]
        if self.count > MOST_ARCS:
            raise NotProved(f"its network is past the limit of {MOST_ARCS:,} arcs")

    def extend(self, start: int) -> None:
        """A job follows another at once, unless it waits for its release or for the end of downtime."""
        tables, costs = self.tables, None
        released = tables.release == start
        for pool, (size, down) in enumerate(zip(tables.size, tables.down_before)):
            before, distance = np.array(self.ending.pop((pool, start), []), np.int64).reshape(-1, 2).T
            waits = released | (start > 0 and down[start - 1] < down[start] == down[start + 1])
            if not (len(before) or waits.any()):
                continue
            costs = tables.columns(start) if costs is None else costs
            gain = costs[pool] - self.reward[pool]
            most = self.longest[pool] - gain - self.onward[pool, np.minimum(start + size, tables.slots)]
            self.waiting[pool] += self._name(pool, before, start).tolist()
            self.idle[pool] = int(distance.min(initial=self.idle[pool]))
            jobs = np.flatnonzero((most >= self.idle[pool]) & (costs[pool] < BARRED))
            allowed = (distance[:, None] <= most[jobs]) & ~waits[jobs] & (before[:, None] != jobs)
            if "adjacent-swaps" in tables.rules and allowed.any():
                allowed &= ~self._should_swap(size, before[:, None], jobs, start)
            first, second = np.nonzero(allowed)
            heads = self._name(pool, jobs, start + size[jobs])
            self._add(self._name(pool, before[first], start), heads[second])
            reached = np.where(allowed, distance[:, None], BARRED).min(axis=0, initial=BARRED)
            if waits.any():
                junction = self._name(pool, tables.jobs, start)
                self._add(self.waiting[pool], junction)
                self._add(junction, heads[waits[jobs]])
                self.waiting[pool], reached[waits[jobs]] = [junction], self.idle[pool]
            for job, length in zip(jobs[reached < BARRED].tolist(), (reached + gain[jobs])[reached < BARRED].tolist()):
                self.ending.setdefault((pool, start + int(size[job])), []).append((job, length))

    def _should_swap(self, size: Any, first: Any, second: Any, start: int) -> Any:
        tables, end = self.tables, start + size[second]
        now = tables.cost[first, start] + tables.cost[second, end]
        swapped = tables.cost[second, end - size[first]] + tables.cost[first, end]
        if tables.is_exact:
            better = (swapped < now) | ((swapped == now) & (self.rank[second] < self.rank[first]))
        else:
            better = swapped + 2 <= now  # Each cost was rounded down by less than 1.
        return better & (start - size[first] >= tables.release[second])

    def network(self) -> Network:
        tables, pools = self.tables, np.arange(self.pools)
        sources, sinks = (self._name(0, tables.jobs, end) + pools for end in (0, tables.slots))
        least = 0
        if "balanced-ends" in tables.rules:  # Only each other machine's last job can end later than a machine does.
            machines = int(tables.copies.sum())
            least = -(-int(np.sort(tables.size[0])[: max(0, tables.jobs - machines + 1)].sum()) // machines)
        for waiting, sink in zip(self.waiting, sinks):
            self._add([name for name in waiting if name // self.names >= least], sink)
        arcs = np.concatenate(self.arcs, axis=1)
        names = np.unique(np.r_[arcs[1], sources, sinks])
        tail, head = np.searchsorted(names, arcs[:, np.argsort(arcs[1], kind="stable")])
        end, job, pool = names // self.names, names % self.names // self.pools, names % self.pools
        job[job == tables.jobs] = JUNCTION
        cost = np.where(
            job == JUNCTION, 0, tables.cost[job, np.minimum(end, tables.slots - 1)] + tables.charge[pool, job]
        )
        source, sink = np.searchsorted(names, [sources, sinks])
        return Network(job, pool, end, cost, tail, head, source, sink, tables.reject)


def pruned(tables: Tables, network: Network, multipliers: list[int]) -> Network | None:
    """Without what these multipliers rule out. None if that is everything."""
    reward, constant = tables.rewards(multipliers, network.reject)
    job, pool, end, cost, tail, head, source, sink, _ = network
    gain = np.where(job == JUNCTION, 0, cost - reward[pool, job])
    level = (2 * end + (job == JUNCTION))[head]
    cuts = np.r_[0, 1 + np.flatnonzero(np.diff(level)), len(head)].tolist()
    levels = [(tail[a:b], head[a:b], gain[head[a:b]]) for a, b in pairwise(cuts)]
    before, after = np.full((2, len(job)), BARRED)
    before[source] = after[sink] = 0
    for tails, heads, gains in levels:
        np.minimum.at(before, heads, before[tails] + gains)
    if (room := _room(tables, constant, before[sink])) < 0:
        return None
    for tails, heads, gains in reversed(levels):
        np.minimum.at(after, tails, after[heads] + gains)
    longest = (before[sink] + room)[pool]
    return network.only(before + after <= longest, before[tail] + (gain + after - longest)[head] <= 0)


def branches(network: Network, job: int, pool: int | None, end: int) -> tuple[Network, Network]:
    """The job runs in that pool, or in any, and ends by then; or it does not."""
    own = network.job == job
    there = own & (network.end <= end) & (True if pool is None else network.pool == pool)
    required = np.where(np.arange(len(network.reject)) == job, BARRED, network.reject)
    return network.only(~own | there)._replace(reject=required), network.only(~there)


def with_job_in_state(tables: Tables, network: Network, job: int) -> Network:
    """Node 2v is v before the job has run, and 2v + 1 is v after. So every path runs it once."""
    if tables.copies.sum() > 1 or network.reject[job] < BARRED or 2 * len(network.tail) > MOST_ARCS:
        raise NotProved("only a required job on one machine can join the state, within the limit on arcs")
    runs = network.job[network.head] == job
    tail = np.r_[2 * network.tail, 2 * network.tail[~runs] + 1]
    head = np.r_[2 * network.head + runs, 2 * network.head[~runs] + 1]
    order = np.argsort(head, kind="stable")
    copies = (np.repeat(column, 2) for column in network[:4])
    rest = tail[order], head[order], 2 * network.source, 2 * network.sink + 1, network.reject
    return Network(*copies, *rest)  # type: ignore[call-arg]
