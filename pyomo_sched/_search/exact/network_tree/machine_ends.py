"""Branching on when identical machines finish.

The LP can mix paths of many lengths, as no schedule can, and most of its gap on a few machines comes from that. So the
machines are ranked by their last ends, and each rank gets a sink of its own. A branch says how many machines have
finished by some time, which bans ends of some ranks. All ranks still share one pass over the network.
"""

import numpy as np

from pyomo_sched._search.duals.network.dag import Network
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs

from .branching import Branch
from .dominance import BALANCED_MACHINES

_MOST_MACHINES = 8  # With more, the ends are too many to settle.
_LEAST_DOUBT = 0.05  # A count of machines that is nearer than this to a whole number is taken as settled.


def can_branch_on_ends(costs: Costs) -> bool:
    """Whether the machines are few and identical, and some optimum leaves none of them idle before its end."""
    instance = costs.instance
    is_one_pool = instance.pools == 1 and 1 < instance.machines <= _MOST_MACHINES
    return is_one_pool and BALANCED_MACHINES.covers(costs.features)


def with_a_sink_for_each_machine(network: Network, junction: int) -> Network:
    """Give a network of one pool a sink for each rank. `junction` is the option of a node that runs no job.

    The old sink gives way to three layers: a node for each end, a *gate* for each end and rank, and the new sinks.
    """
    machines = int(network.copies[0])
    old_sink = int(network.sink[0])
    last = network.tail[network.first[old_sink] :]
    last = last[np.argsort(network.end[last], kind="stable")]
    ends, arcs_by_end = np.unique(network.end[last], return_counts=True)
    by_end = old_sink + np.arange(len(ends))
    gates = old_sink + len(ends) + np.arange(machines * len(ends))
    sinks = old_sink + (1 + machines) * len(ends) + np.arange(machines)
    counts = np.r_[arcs_by_end, np.ones(len(gates), np.int64), np.full(machines, len(ends))]
    tail = np.r_[network.tail[: network.first[old_sink]], last, np.tile(by_end, machines), gates]
    return Network(
        source=np.array([0, sinks[-1] + 1]),
        sink=sinks,
        copies=np.ones(machines),
        option=np.r_[network.option[:old_sink], np.full(len(counts), junction)],
        end=np.r_[network.end[:old_sink], np.tile(ends, 1 + machines), np.full(machines, network.end[old_sink])],
        cost=np.r_[network.cost[:old_sink], np.zeros(len(counts))],
        first=np.r_[network.first[: old_sink + 1], network.first[old_sink] + counts.cumsum()],
        tail=tail.astype(np.uint32),
    )


def _gates(network: Network) -> list[Ints]:
    """For each rank, its gates that are not banned."""
    found = [network.tail[network.first[sink] : network.first[sink + 1]].astype(np.int64) for sink in network.sink]
    return [own[network.cost[own] < np.inf] for own in found]


def ruled_out_by_ends(costs: Costs, network: Network) -> Ints:
    """The nodes that no schedule can use, given that the ends rise by rank and add up to all the work."""
    gates = _gates(network)
    sizes = costs.instance.shortest
    if not all(map(len, gates)):
        return np.zeros(0, np.int64)
    low = np.array([network.end[own].min() for own in gates])
    high = np.array([network.end[own].max() for own in gates])
    work = int(sizes.sum())
    ranks = np.arange(len(gates))
    for _ in ranks:  # Each pass is valid, and may tighten what the next one starts from. More would gain little.
        low = np.maximum.accumulate(low)
        high = np.minimum.accumulate(high[::-1])[::-1]
        # A rank has at most what all others leave, and at most an even share with the later ranks, which have no less.
        left_by_others = work - (low.sum() - low)
        left_by_earlier = work - (low.cumsum() - low)
        high = np.minimum.reduce([high, left_by_others, left_by_earlier // (len(gates) - ranks)])
        # Likewise it has at least what the others cannot take, and an even share with the earlier ranks, rounded up.
        left_by_others = work - (high.sum() - high)
        left_by_later = work - (high.sum() - high.cumsum())
        low = np.maximum.reduce([low, left_by_others, -(-left_by_later // (ranks + 1))])
    outside = [
        own[(network.end[own] < least) | (network.end[own] > most)] for own, least, most in zip(gates, low, high)
    ]
    # No job starts after a machine has finished.
    runs = np.flatnonzero(network.option < len(sizes))
    return np.concatenate([*outside, runs[network.end[runs] - sizes[network.option[runs]] > high[0]]])


def split_by_ends(network: Network, flow: Floats) -> list[Branch]:
    """Two branches on how many machines have finished by some time, the likelier last; none if that is settled."""
    gates = _gates(network)
    ends, place = np.unique(network.end[np.concatenate(gates)], return_inverse=True)
    finished = np.bincount(place, flow[np.concatenate(gates)]).cumsum()[:-1]  # Machines, by each end.
    fewer = np.floor(finished).astype(np.int64)
    doubt = np.minimum(finished - fewer, fewer + 1 - finished)
    doubt = np.where(doubt > _LEAST_DOUBT, doubt * np.diff(ends), 0)
    if not doubt.any():
        return []
    # The count that is in doubt for longest, at the middle of that time.
    count = int(np.bincount(fewer, doubt).argmax())
    in_doubt = (doubt * (fewer == count)).cumsum()
    middle = int(np.searchsorted(in_doubt, in_doubt[-1] / 2))
    time = (ends[middle] + ends[middle + 1] - 1) // 2
    at_most = Branch(np.concatenate([own[network.end[own] <= time] for own in gates[count:]]))
    more = Branch(np.concatenate([own[network.end[own] > time] for own in gates[: count + 1]]))
    return [at_most, more] if finished[middle] - count > 0.5 else [more, at_most]
