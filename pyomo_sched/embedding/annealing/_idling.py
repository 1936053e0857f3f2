"""Moves that hold a job back. They are for hosts in which idling can pay, as under a tariff or before a delivery."""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner
from pyomo_sched._search.local.chance import RngState, hop, random_below
from pyomo_sched._search.local.shop.job_list import END, HOLD, MACHINE, PREVIOUS, START, WISH, Plan, touch
from pyomo_sched.instance._quantities import Kind
from pyomo_sched.instance._types import NEVER, Ints
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED

from .._host import Host
from ._joined_shop import JoinedShop

_WITH_EDGES = (Kind.WORK, Kind.STARTED, Kind.ENDED)
_NEAREST_EDGES = 2  # On each side of a job's start.
_MOST_SCANNED = 200  # Places in the list, for the next job on a machine.
_CLEAR, _NUDGE, _TO_OWN_EDGE = range(3)  # Of the picks below, the others go to a near edge.
_PICKS = 5


@by_reference
class Edges(NamedTuple):
    """The times at which some cost or row changes its course, in the joined shop's slots."""

    common: Ints  # Sorted.
    first: Ints  # Job j has own[first[j]:first[j + 1]] to itself.
    own: Ints
    first_slot: Ints  # Per job, as in `JoinedShop`.
    slot_length: Ints


def edges_of(host: Host, shop: JoinedShop) -> Edges:
    common: list[int] = []
    own: list[list[int]] = [[] for _ in range(host.jobs)]
    for block, quantity in host.quantities:
        if quantity.kind in _WITH_EDGES:
            job = int(host.first_job[block]) + (quantity.jobs[0] if quantity.jobs else 0)
            slots = (quantity.low, quantity.high) if quantity.kind is Kind.WORK else (quantity.high + 1,)
            times = [shop.first_slot[job] + int(slot) * shop.slot_length[job] for slot in slots if 0 < slot < NEVER]
            (own[job] if quantity.jobs and len(quantity.jobs) == 1 else common).extend(times)
    for part, first in zip(host.parts, host.first_job.tolist()):
        known = part.costs.instance.facts
        for job, stated in enumerate(known.problem.jobs if part.is_shop else (), first):
            aims = (objective.falls_until(stated) for objective in known.parts)
            own[job] += [int(aim / shop.tick) for aim in aims if aim is not None]
    return Edges(
        np.unique(common).astype(np.int64),
        np.cumsum([0, *map(len, own)]),
        np.array([time for times in own for time in times], np.int64),
        shop.first_slot,
        shop.slot_length,
    )


@inline
def _near_edge(edges: Edges, rng_state: RngState, time: int) -> int:
    low, high = 0, len(edges.common)
    while low < high:
        middle = (low + high) >> 1
        if edges.common[middle] <= time:
            low = middle + 1
        else:
            high = middle
    place = low - _NEAREST_EDGES + random_below(rng_state, 2 * _NEAREST_EDGES)
    return edges.common[max(0, min(len(edges.common) - 1, place))]


@inner
def next_edge(edges: Edges, job: int, time: int) -> int:
    """The first after that time that is common or the job's own, or NEVER."""
    found = NEVER
    for edge in edges.own[edges.first[job] : edges.first[job + 1]]:
        found = min(found, edge) if edge > time else found
    for edge in edges.common:
        if edge > time:
            return min(found, edge + (edges.first_slot[job] - edge) % edges.slot_length[job])
    return found


@inner
def new_hold(edges: Edges, plan: Plan, rng_state: RngState, job: int) -> int:
    """For a job that is done: no hold, one near its start, or one that lets it start or end at an edge."""
    start, span = plan.jobs[job, START], plan.jobs[job, END] - plan.jobs[job, START]
    pick, own_edges = random_below(rng_state, _PICKS), edges.first[job + 1] - edges.first[job]
    if pick == _CLEAR and plan.jobs[job, HOLD]:
        return 0
    if pick > _NUDGE and own_edges and (pick == _TO_OWN_EDGE or not len(edges.common)):
        hold = edges.own[edges.first[job] + random_below(rng_state, own_edges)] - span * random_below(rng_state, 2)
    elif pick > _NUDGE and len(edges.common):
        hold = _near_edge(edges, rng_state, start) - span * random_below(rng_state, 2)
    else:
        step = 1 + random_below(rng_state, 1 + ((4 * span + abs(hop(rng_state, NEVER))) >> random_below(rng_state, 8)))
        hold = start - step if plan.jobs[job, HOLD] and random_below(rng_state, 2) else start + step
    return max(0, hold + (edges.first_slot[job] - hold) % edges.slot_length[job])


@inner
def next_on_machine(plan: Plan, job: int) -> int:
    """By the list and the jobs' wishes."""
    machine, first = plan.base_machine[plan.jobs[job, WISH]], plan.position[job] + 1
    for other in plan.order[first : first + _MOST_SCANNED]:
        if plan.jobs[other, WISH] != REJECTED and plan.base_machine[plan.jobs[other, WISH]] == machine:
            return other
    return NOBODY


@inner
def pass_on_holds(plan: Plan, rng_state: RngState, job: int, follower: int) -> None:
    """After a job has moved from before `follower`. Idle time mostly belongs to a place, and not to the job there."""
    jobs, hold = plan.jobs, plan.jobs[job, HOLD]
    if not random_below(rng_state, 4):
        return
    new_follower, previous = next_on_machine(plan, job), jobs[job, PREVIOUS]
    if new_follower == follower and (previous == NOBODY or plan.position[previous] < plan.position[job]):
        return
    jobs[job, HOLD] = 0
    if new_follower != NOBODY and jobs[new_follower, HOLD] and random_below(rng_state, 3):
        touch(plan, new_follower)
        jobs[job, HOLD], jobs[new_follower, HOLD] = jobs[new_follower, HOLD], 0
    if hold and follower != NOBODY and not jobs[follower, HOLD]:
        touch(plan, follower)
        jobs[follower, HOLD] = hold


@inner
def drop_idle_holds(plan: Plan) -> None:
    """Those that decide nothing now. They would keep jobs from moving up later."""
    for job in range(len(plan.jobs)):
        previous = plan.jobs[job, PREVIOUS]
        if (
            plan.jobs[job, MACHINE] != REJECTED
            and previous != NOBODY
            and plan.jobs[previous, END] >= plan.jobs[job, HOLD]
        ):
            plan.jobs[job, HOLD] = 0
