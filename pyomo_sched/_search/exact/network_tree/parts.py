"""Joins the networks that were built for each pool into one."""

from typing import NamedTuple

import numpy as np

from pyomo_sched._search.duals.network.dag import Network, Nodes
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Floats, Ints

JUNCTION = -1  # The job of a node that runs none.


class Part(NamedTuple):
    """One pool's network, with its source first and its sink last. All arrays but `tail` run over nodes."""

    job: Ints
    end: Ints
    cost: Floats
    arcs: Ints  # How many lead into the node.
    tail: Nodes  # Per arc, in the order of their heads.


def joined(instance: Instance, copies: Ints, parts: list[Part]) -> Network:
    """The network in which `copies` paths go through each pool's part."""
    source = np.cumsum([0, *(len(part.job) for part in parts)])
    options = [
        np.where(part.job == JUNCTION, instance.duration.size, part.job * instance.pools + pool)
        for pool, part in enumerate(parts)
    ]
    return Network(
        source=source,
        sink=source[1:] - 1,
        copies=copies.astype(float),
        option=np.concatenate(options),
        end=np.concatenate([part.end for part in parts]),
        cost=np.concatenate([part.cost for part in parts]),
        first=np.r_[0, np.concatenate([part.arcs for part in parts]).cumsum()],
        tail=np.concatenate([part.tail + np.uint32(offset) for part, offset in zip(parts, source)]),
    )
