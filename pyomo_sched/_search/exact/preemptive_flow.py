"""Decides by a maximum flow whether migrating jobs can meet given deadlines, and finds a schedule that does.

Work flows from each job, through the intervals of its window, to the machines that may run it. A job can pass at most
an interval's length through it, since it never runs twice at once, and so can a machine.

The network has about jobs^2 x machines arcs.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, inner, kernel
from pyomo_sched.instance._arrays import InstanceArrays, arrays_of
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._types import NEVER, Ints

MOST_FLOW_ARCS = 4_000_000

# The first nodes. Then comes one for each *party*, which is a job or a machine, and the same again for each interval.
_SOURCE = 0
_SINK = 1
_PARTIES = 2

# The entries of an arc's row. Arcs come in pairs, and the reverse of arc a is a ^ 1.
_HEAD = 0
_NEXT = 1  # The next arc with the same tail, or -1.
_ROOM = 2  # How much more it can carry.

# The entries of a *share*, which is the work of one job on one machine in one interval.
_START = 0  # Of the interval.
_JOB = 1
_MACHINE = 2
_AMOUNT = 3
SHARE_FIELDS = 4


class _Network(NamedTuple):
    arcs: Ints  # A row for each, with the entries named above.
    first: Ints  # Per node: its first arc, or -1.


def flow_arcs(instance: Instance) -> int:
    """The most arcs that the network can have."""
    return (instance.jobs + 1) * (instance.machines + 1) * (2 * instance.jobs + len(instance.downtime_edges) + 1)


@inline
def _link(network: _Network, count: int, tail: int, head: int, room: int) -> int:
    """Add an arc and its reverse to a network that has `count` arcs, and return their new number."""
    arcs, first = network.arcs, network.first
    arcs[count, _HEAD], arcs[count, _NEXT], arcs[count, _ROOM] = head, first[tail], room
    arcs[count + 1, _HEAD], arcs[count + 1, _NEXT], arcs[count + 1, _ROOM] = tail, first[head], 0
    first[tail] = count
    first[head] = count + 1
    return count + 2


@inline
def _merge_cuts(arrays: InstanceArrays, deadlines: Ints, cuts: Ints) -> int:
    """Write the releases, the edges of downtime and the deadlines to `cuts` in order, and return their number."""
    count = len(arrays.cuts) - 1  # The last is NEVER.
    for k in range(count):
        cuts[k] = arrays.cuts[k]
    for deadline in deadlines:
        k = count
        while cuts[k - 1] > deadline:
            k -= 1
        if cuts[k - 1] < deadline:
            for later in range(count, k, -1):
                cuts[later] = cuts[later - 1]
            cuts[k] = deadline
            count += 1
    return count


@kernel
def route(arrays: InstanceArrays, deadlines: Ints, shares: Ints) -> int:
    """The work that cannot be done by the deadlines. A deadline of 0 leaves its job out.

    If `shares` has rows, the first of them are filled with the shares of a maximum flow, interval by interval.
    """
    jobs = len(deadlines)
    machines = len(arrays.pool_of)
    parties = jobs + machines
    cuts = np.empty(len(arrays.cuts) + jobs, np.int64)
    intervals = _merge_cuts(arrays, deadlines, cuts) - 1
    nodes = _PARTIES + parties * (intervals + 1)
    arcs = np.empty((2 * (intervals + 1) * (parties + jobs * machines), _ROOM + 1), np.int64)
    network = _Network(arcs, np.full(nodes, -1, np.int64))

    count = work = 0
    for machine, pool in enumerate(arrays.pool_of):
        count = _link(network, count, _PARTIES + jobs + machine, _SINK, arrays.capacity[pool])
    for job in range(jobs):
        size = 0
        if deadlines[job] > 0:
            for pool in arrays.pool_of:
                size = max(size, arrays.duration[job, pool])
        count = _link(network, count, _SOURCE, _PARTIES + job, size)
        work += size
    segment = 0
    for interval in range(intervals):
        start, end = cuts[interval], cuts[interval + 1]
        base = _PARTIES + parties * (interval + 1)
        if arrays.cuts[segment + 1] <= start:
            segment += 1
        for machine, pool in enumerate(arrays.pool_of):
            room = 0 if arrays.closed[pool, segment] else end - start
            count = _link(network, count, base + jobs + machine, _PARTIES + jobs + machine, room)
        for job in range(jobs):
            if arrays.release[job] <= start and end <= deadlines[job]:
                count = _link(network, count, _PARTIES + job, base + job, end - start)
                for machine, pool in enumerate(arrays.pool_of):
                    if arrays.duration[job, pool]:
                        count = _link(network, count, base + job, base + jobs + machine, NEVER)

    served = _maximum_flow(network, np.empty((3, nodes), np.int64))
    if len(shares):
        row = 0
        for arc in range(0, count, 2):
            tail = arcs[arc + 1, _HEAD] - _PARTIES
            head = arcs[arc, _HEAD] - _PARTIES
            flow = arcs[arc + 1, _ROOM]
            if tail >= parties and head >= parties and flow:  # From a job to a machine, within an interval.
                shares[row, _START] = cuts[tail // parties - 1]
                shares[row, _JOB] = tail % parties
                shares[row, _MACHINE] = head % parties - jobs
                shares[row, _AMOUNT] = flow
                row += 1
    return work - served


@inner
def _maximum_flow(network: _Network, space: Ints) -> int:
    """Send a maximum flow by Dinic's algorithm, and return its value. `space` has three rows of room for each node.

    SciPy's is limited to 32 bits, and kernels cannot call it.
    """
    arcs, first = network.arcs, network.first
    depth = space[0]
    current = space[1]  # Per node: the first arc that this phase has not given up.
    queue = path = space[2]
    total = 0
    while True:
        # Find each node's depth, breadth first.
        for node in range(len(first)):
            depth[node] = -1
            current[node] = first[node]
        depth[_SOURCE] = 0
        queue[0] = _SOURCE
        seen = 1
        k = 0
        while k < seen:
            arc = first[queue[k]]
            while arc >= 0:
                head = arcs[arc, _HEAD]
                if arcs[arc, _ROOM] and depth[head] < 0:
                    depth[head] = depth[queue[k]] + 1
                    queue[seen] = head
                    seen += 1
                arc = arcs[arc, _NEXT]
            k += 1
        if depth[_SINK] < 0:
            return total

        # Fill paths that go one deeper with each arc, until none is left.
        node = _SOURCE
        length = 0
        while node != _SOURCE or current[_SOURCE] >= 0:
            arc = current[node]
            if node == _SINK:
                amount = NEVER
                for step in path[:length]:
                    amount = min(amount, arcs[step, _ROOM])
                for step in path[:length]:
                    arcs[step, _ROOM] -= amount
                    arcs[step ^ 1, _ROOM] += amount
                total += amount
                node = _SOURCE
                length = 0
            elif arc < 0:  # A dead end.
                depth[node] = -1
                length -= 1
                node = arcs[path[length] ^ 1, _HEAD]
            elif arcs[arc, _ROOM] and depth[arcs[arc, _HEAD]] == depth[node] + 1:
                path[length] = arc
                length += 1
                node = arcs[arc, _HEAD]
            else:
                current[node] = arcs[arc, _NEXT]


def plan_within(instance: Instance, deadlines: Ints) -> Solution | None:
    """A migrating solution that meets the deadlines, or None if there is none."""
    shares = np.zeros((flow_arcs(instance), SHARE_FIELDS), np.int64)
    if route(arrays_of(instance), deadlines, shares):
        return None
    shares = shares[shares[:, _AMOUNT] > 0]
    by_interval = np.split(shares, np.flatnonzero(np.diff(shares[:, _START])) + 1) if len(shares) else []
    pieces = []
    for own in by_interval:
        pieces += _interleave(int(own[0, _START]), own[:, [_JOB, _MACHINE, _AMOUNT]].tolist())
    return Solution.of(pieces)


def _interleave(now: int, shares: list[list[int]]) -> list[tuple[int, int, int, int]]:
    """Lay out one interval's work so that no job and no machine is in two places (Birkhoff's decomposition).

    Each job gets a stand-in machine and each machine a stand-in job, which pad all totals to the same length.
    A perfect matching then always exists, and is kept for as long as it lasts.
    """
    left: dict[int, dict[int, int]] = {}  # Jobs count from 0, machines down from -1; stand-ins take the other side.
    for job, machine, amount in shares:
        left.setdefault(job, {})[~machine] = left.setdefault(~machine, {})[job] = amount
    length = max(sum(row.values()) for row in left.values())
    for party, row in left.items():
        if idle := length - sum(row.values()):
            row[party] = idle
    partner: dict[int, int] = {}

    def match(party: int, tried: set[int]) -> bool:
        """Find the party a partner along an augmenting path, and say whether there is one."""
        for other in sorted(left[party], key=partner.__contains__):
            if other not in tried:
                tried.add(other)
                if other not in partner or match(partner[other], tried):
                    partner[other] = party
                    return True
        return False

    pieces = []
    stop = now + length
    while now < stop:
        for party in left.keys() - partner.values():
            match(party, set())
        step = min(left[party][other] for other, party in partner.items())
        for other, party in list(partner.items()):
            if party >= 0 > other:
                pieces.append((party, ~other, now, now + step))
            left[party][other] -= step
            if not left[party][other]:
                del left[party][other], partner[other]
        now += step
    return pieces
