"""What ties the jobs of a shop together, in the time of its plain relaxation: links, resources and setups.

A search on the relaxation may heed them, so that its schedules need no repair. They only guide it. The serial generator
gives every schedule its true times.
"""

from typing import NamedTuple

import numpy as np

from .._instance import Instance
from .._types import Ints
from ._arrays import LinkArrays
from ._instance import ShopInstance

FREE = -1  # In `Ties.binds_for`: the job holds up no other.


class Ties(NamedTuple):
    """The links, resources and setups of a shop, for kernels that search its plain relaxation.

    A machine's *tag* says what it is set up for. States after which all setups are the same share one.
    """

    any: bool  # If this is false, the other fields can be ignored.
    links: LinkArrays
    binds_for: Ints  # Per job: for how long after its end it can hold up another; FREE if it never can.
    lead: Ints  # Per job: the setup that its duration includes.
    head_start: int  # When the machines can begin their first setups.
    family: Ints  # Per job.
    tag: Ints  # Per job: the one that it leaves its machine with.
    first_tag: Ints  # Per pool.
    setup: Ints  # Tables by tags by families.
    table: Ints  # Per pool.
    setup_rate: float


def no_ties(instance: Instance) -> Ties:
    """Return ties that bind nothing, for a plain instance that is no shop's relaxation."""
    per_job = np.zeros(instance.jobs, np.int64)
    per_pool = np.zeros(instance.pools, np.int64)
    no_arcs = np.zeros(instance.jobs + 1, np.int64)
    empty = np.zeros(0, np.int64)
    links = LinkArrays(
        into=no_arcs,
        before=empty.reshape(0, 2),
        out_of=no_arcs,
        after=empty,
        needs=empty.reshape(instance.jobs, 0),
        amount=empty,
    )
    return Ties(
        any=False,
        links=links,
        binds_for=np.full(instance.jobs, FREE),
        lead=per_job,
        head_start=0,
        family=per_job,
        tag=per_job,
        first_tag=per_pool,
        setup=np.zeros((1, 1, 1), np.int64),
        table=per_pool,
        setup_rate=0.0,
    )


def ties_of(shop: ShopInstance, links: LinkArrays, lead: Ints, head_start: int, setup_rate: float) -> Ties:
    """Return the shop's ties. `lead` and `head_start` are those of its `PlainRelaxation`."""
    binds_for = np.where(links.needs.any(axis=1), 0, FREE)
    np.maximum.at(binds_for, shop.precedences.before, shop.precedences.lag)
    setups = shop.setups
    by_state = setups.time.transpose(1, 0, 2).reshape(setups.time.shape[1], -1)
    _, state_of_tag, tag = np.unique(by_state, axis=0, return_index=True, return_inverse=True)
    tag = tag.ravel().astype(np.int64)
    setup = np.ascontiguousarray(setups.time[:, state_of_tag])
    return Ties(
        any=bool(setup.any() or (binds_for != FREE).any()),
        links=links,
        binds_for=binds_for,
        lead=lead,
        head_start=head_start,
        family=setups.family,
        tag=tag[setups.family],
        first_tag=tag[setups.first],
        setup=setup,
        table=setups.table,
        setup_rate=setup_rate,
    )
