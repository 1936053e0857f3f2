"""Builds the network of exact search where only the machines' loads matter, and times do not.

Each pool's paths are then the sets of jobs that fit its capacity, so a shortest path solves a knapsack problem. The
network has at most two nodes for each job, pool and load.
"""

import numpy as np

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.network.dag import Network
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Flags, Floats, Ints

from .parts import JUNCTION, Part, joined

_MOST_NODES = 8_000_000


def knapsack_network(instance: Instance, useful: Flags) -> Network:
    """The network in which each pool chooses among the jobs that are `useful` there, which is jobs by pools.

    Raises:
        TooLarge: If it would not fit.
    """
    parts = []
    room = _MOST_NODES
    for pool, capacity in enumerate(instance.capacity.tolist()):
        jobs = np.flatnonzero(useful[:, pool] & (instance.duration[:, pool] > 0))
        sizes = instance.duration[jobs, pool]
        if sizes.sum() <= capacity:
            sizes = np.zeros_like(sizes)
        part = _knapsack(jobs, sizes, instance.charge[jobs, pool], capacity, room)
        parts.append(part)
        room -= len(part.job)
    return joined(instance, np.ones(instance.pools, np.int64), parts)


def _knapsack(jobs: Ints, sizes: Ints, charges: Floats, capacity: int, room: int) -> Part:
    """One pool's part, with at most `room` nodes.

    After each job comes a layer of junctions, one for each load. A path goes from layer to layer directly, or through
    a node that takes the job. Loads that leave room for all later jobs are merged.
    """
    loads = np.zeros(1, np.int64)
    layer = np.zeros(1, np.int64)  # The junction of each of those loads.
    count = 1
    later = int(sizes.sum())
    owners = [np.full(1, JUNCTION)]
    costs = [np.zeros(1)]
    arcs = [np.zeros(1, np.int64)]
    tails = []
    for job, size, charge in zip(jobs.tolist(), sizes.tolist(), charges.tolist()):
        later -= size
        fits = loads + size <= capacity
        takers = count + np.arange(fits.sum())
        reached = np.maximum(np.r_[loads, loads[fits] + size], capacity - later)
        loads, merged = np.unique(reached, return_counts=True)
        owners += [np.full(len(takers), job), np.full(len(loads), JUNCTION)]
        costs += [np.full(len(takers), charge), np.zeros(len(loads))]
        arcs += [np.ones(len(takers), np.int64), merged]
        tails += [layer[fits], np.r_[layer, takers][np.argsort(reached, kind="stable")]]
        layer = count + len(takers) + np.arange(len(loads))
        count = int(layer[-1]) + 1
        if count > room:
            raise TooLarge
    return Part(  # The sink follows the whole of the last layer.
        job=np.concatenate([*owners, [JUNCTION]]),
        end=np.zeros(count + 1, np.int64),
        cost=np.concatenate([*costs, [0.0]]),
        arcs=np.concatenate([*arcs, [len(layer)]]),
        tail=np.concatenate([*tails, layer]).astype(np.uint32),
    )
