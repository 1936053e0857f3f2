"""Moves that hold a job back. They are for hosts in which idling can pay, as under a tariff or before a delivery.

An *edge* is a time at which some cost or row changes its course, such as the end of a tariff's period. A good hold
often lets a job start or end at one.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched._search.local.chance import RngState, hop, random_below
from pyomo_sched._search.local.shop.job_list import Plan, touch
from pyomo_sched.instance._bisection import first_at_least
from pyomo_sched.instance._quantities import Kind
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED

from .._host import Host
from ._joined_shop import JoinedShop

_NEAREST_EDGES = 2  # A near edge is one of so many on either side of a job's start.
_MOST_SCANNED = 200  # Places in the list, to find the next job on a machine.

# `new_hold` draws one of so many picks. Those that are not named here go to a near common edge.
_PICKS = 5
_CLEAR, _NUDGE, _TO_OWN_EDGE = 0, 1, 2
_NUDGE_SPANS = 4  # A nudge reaches so many times the job's length, and a hop more...
_NUDGE_SCALES = 8  # ...halved up to one time fewer than this.
_KEEP_HOLD_ONE_IN = 4  # So often a job that moves takes its hold along.
_LEAVE_HOLD_ONE_IN = 3  # Otherwise, so often it leaves the hold of its new follower alone.


@by_reference
class Edges(NamedTuple):
    """The host's edges, in the joined shop's slots."""

    common: Ints  # Those that concern several jobs, sorted.
    first: Ints  # Job j has own[first[j]:first[j + 1]] to itself.
    own: Ints
    first_slot: Ints  # Per job, as in `JoinedShop`, like the next.
    slot_length: Ints


def edges_of(host: Host, shop: JoinedShop) -> Edges:
    """Collects the edges of the host's quantities, and the times until which each job's own cost falls."""
    common: list[int] = []
    own: list[list[int]] = [[] for _ in range(host.jobs)]
    for block, quantity in host.quantities:
        if quantity.kind is Kind.WORK:
            slots = [quantity.low, quantity.high]
        elif quantity.kind in (Kind.STARTED, Kind.ENDED):
            slots = [quantity.high + 1]
        else:
            continue
        job = int(host.first_job[block]) + (quantity.jobs[0] if quantity.jobs else 0)
        times = [shop.first_slot[job] + int(slot) * shop.slot_length[job] for slot in slots if 0 < slot < NEVER]
        if quantity.jobs and len(quantity.jobs) == 1:
            own[job] += times
        else:
            common += times
    for part, first in zip(host.parts, host.first_job.tolist()):
        if part.is_shop:
            known = part.costs.instance.facts
            for job, stated in enumerate(known.problem.jobs, first):
                aims = (objective.falls_until(stated) for objective in known.parts)
                own[job] += [int(aim / shop.tick) for aim in aims if aim is not None]
    return Edges(
        common=np.unique(common).astype(np.int64),
        first=np.cumsum([0, *map(len, own)]),
        own=np.array([time for times in own for time in times], np.int64),
        first_slot=shop.first_slot,
        slot_length=shop.slot_length,
    )


@inline
def _on_grid(edges: Edges, job: int, time: int) -> int:
    """Rounds a time up to the start of a slot of the job's block."""
    return time + (edges.first_slot[job] - time) % edges.slot_length[job]


@inline
def _near_edge(edges: Edges, rng_state: RngState, time: int) -> int:
    """Draws one of the common edges that are nearest to a time. There must be some."""
    next_edge = first_at_least(edges.common, 0, len(edges.common), time + 1)
    place = next_edge - _NEAREST_EDGES + random_below(rng_state, 2 * _NEAREST_EDGES)
    return edges.common[max(0, min(len(edges.common) - 1, place))]


@inner
def next_edge(edges: Edges, job: int, time: int) -> int:
    """Returns the first edge after a time that is common or the job's own, or else NEVER."""
    found = NEVER
    for edge in edges.own[edges.first[job] : edges.first[job + 1]]:
        if edge > time:
            found = min(found, edge)
    for edge in edges.common:
        if edge > time:
            return min(found, _on_grid(edges, job, edge))
    return found


@inner
def new_hold(edges: Edges, plan: Plan, rng_state: RngState, job: int) -> int:
    """Draws a hold for a job that is done: none, one near its start, or one that lets it start or end at an edge."""
    row = plan.jobs[job]
    span = row.end - row.start
    own_edges = edges.first[job + 1] - edges.first[job]
    pick = random_below(rng_state, _PICKS)
    if pick == _CLEAR and row.hold:
        return 0
    if pick > _NUDGE and (own_edges or len(edges.common)):
        if own_edges and (pick == _TO_OWN_EDGE or not len(edges.common)):
            edge = edges.own[edges.first[job] + random_below(rng_state, own_edges)]
        else:
            edge = _near_edge(edges, rng_state, row.start)
        hold = edge - span * random_below(rng_state, 2)  # It ends there, or it starts there.
    else:
        reach = _NUDGE_SPANS * span + abs(hop(rng_state, NEVER))
        reach >>= random_below(rng_state, _NUDGE_SCALES)
        step = 1 + random_below(rng_state, 1 + reach)
        hold = row.start - step if row.hold and random_below(rng_state, 2) else row.start + step
    return max(0, _on_grid(edges, job, hold))


@inner
def next_on_machine(plan: Plan, job: int) -> int:
    """Returns the next job in the list that asks for the same machine, or NOBODY if none is near."""
    machine = plan.base_machine[plan.jobs[job].wish]
    first = plan.position[job] + 1
    for other in plan.order[first : first + _MOST_SCANNED]:
        wish = plan.jobs[other].wish
        if wish != REJECTED and plan.base_machine[wish] == machine:
            return other
    return NOBODY


@inner
def pass_on_holds(plan: Plan, rng_state: RngState, job: int, follower: int) -> None:
    """Mostly leaves the holds where they were, after a job has moved away from just before `follower`.

    Idle time tends to belong to a place on a machine, and not to the job there. So the old follower gets the job's
    hold, and the job gets that of its new follower.
    """
    row = plan.jobs[job]
    hold = row.hold
    if not random_below(rng_state, _KEEP_HOLD_ONE_IN):
        return
    new_follower = next_on_machine(plan, job)
    if new_follower == follower and (row.previous == NOBODY or plan.position[row.previous] < plan.position[job]):
        return  # It has not moved on its machine.
    row.hold = 0
    if new_follower != NOBODY and plan.jobs[new_follower].hold and random_below(rng_state, _LEAVE_HOLD_ONE_IN):
        touch(plan, new_follower)
        row.hold = plan.jobs[new_follower].hold
        plan.jobs[new_follower].hold = 0
    if hold and follower != NOBODY and not plan.jobs[follower].hold:
        touch(plan, follower)
        plan.jobs[follower].hold = hold


@inner
def drop_idle_holds(plan: Plan) -> None:
    """Drops the holds that are over before the job's machine is free. They would keep jobs from moving up later."""
    for job in range(len(plan.jobs)):
        row = plan.jobs[job]
        if row.machine != REJECTED and row.previous != NOBODY and plan.jobs[row.previous].end >= row.hold:
            row.hold = 0
