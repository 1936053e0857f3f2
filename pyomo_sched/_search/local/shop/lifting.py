"""*Lifts* a schedule of the eased problem to one that keeps the further rules, with the same machines and order.

Where a greatest wait cannot be kept in that order, the jobs that it ties together are listed together, as a *group*. A
*variant* of a machine is one of the instance's machines that stands for it in some mode. A *surcharge* is what a job
may spend on a mode beyond its cheapest.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._placing import REJECTED
from pyomo_sched.instance.shop._pulling import MACHINES, MODES, generate_pulling
from pyomo_sched.problem._features import Feature

_TRIES = 3  # After so many lists have broken links, all tied jobs are listed together.
_ROUNDING = 1e-12
NO_START = -1.0  # For a job that the guide does not have.


def starts_in(instance: FurtherInstance, guide: Solution) -> Floats:
    """Returns each job's start in the guide, or `NO_START`."""
    start = np.full(instance.jobs, NO_START)
    start[guide.job] = guide.start
    return start


def holds_at(costs: ShopCosts, start: Floats) -> Ints | None:
    """Returns holds that keep the jobs at these starts if costs can fall, and otherwise None."""
    return start.astype(np.int64) if Feature.FALLING_COSTS in costs.features else None


def lifted(costs: ShopCosts, guide: Solution) -> Iterator[Solution]:
    """Yields schedules that follow the guide, less and less closely for as long as they break links.

    `guide` has the instance's own jobs, machines and slots, but need not keep its rules. It has no milestones.
    """
    instance = costs.instance
    assert isinstance(instance, FurtherInstance)
    start = starts_in(instance, guide)
    hold = holds_at(costs, start)
    machine = usable_machines(instance, guide)
    median_and_most = {instance.surcharges[len(instance.surcharges) // 2], instance.surcharges[-1]}
    group = np.arange(instance.jobs)  # At first each job is a group of its own.
    for attempt in range(_TRIES + 2):
        order = listed(costs, group, start, overtaking=True)
        solution = generate_pulling(costs, order, machine, hold, chooses=MODES)
        yield solution
        yield generate_pulling(costs, order, machine, hold, chooses=MACHINES)
        for surcharge in sorted(median_and_most - {0}):
            yield generate_pulling(costs, order, usable_machines(instance, guide, surcharge), hold, chooses=MACHINES)

        is_broken = instance.shortfalls(solution) > 0
        if not is_broken.any():
            return
        tied = tied_groups(instance)
        is_gathered = np.isin(tied, tied[instance.links.owner[is_broken]]) | (attempt == _TRIES - 1)
        if (tied == group)[is_gathered].all():
            return
        group = np.where(is_gathered, tied, group)


def usable_machines(instance: FurtherInstance, guide: Solution, surcharge: float = 0) -> Ints:
    """Returns for each job a variant of the guide's machine that can run it, or else of any machine that can.

    It is the dearest one that costs at most `surcharge` more than the cheapest. An optional job that the guide leaves
    out is REJECTED, unless it may take no time, since the guide has no such jobs.
    """
    base = np.full(instance.jobs, REJECTED)
    base[guide.job] = guide.machine
    is_usable = (instance.earliest < NEVER)[:, instance.pool_of]  # Jobs by machines, like the next two.
    is_guides = is_usable & (instance.base_machine == base[:, None])
    is_candidate = np.where(is_guides.any(axis=1, keepdims=True), is_guides, is_usable)
    machine = is_candidate.argmax(axis=1)
    if instance.surcharges[-1]:
        charge = np.where(is_candidate, instance.charge[:, instance.pool_of], np.inf)
        most = (charge.min(axis=1, keepdims=True) + surcharge) * (1 + _ROUNDING)
        machine = np.where(is_candidate & (charge <= most), charge, -np.inf).argmax(axis=1)

    may_be_instant = np.logical_or.reduceat(instance.is_instant, instance.first_way[:-1])
    is_wanted = ~instance.optional | (instance.possible & ((base != REJECTED) | may_be_instant))
    return np.where(is_wanted & is_usable.any(axis=1), machine, REJECTED)


def tied_groups(instance: FurtherInstance) -> Ints:
    """Returns each job's group, as the number of its first job. A group is a strongly connected component of links."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = instance.links
    graph = coo_array((np.ones(len(links.lag)), (links.source, links.target)), (instance.jobs, instance.jobs))
    _, label = connected_components(graph, connection="strong")
    _, first_job = np.unique(label, return_index=True)
    return first_job[label]


def listed(costs: ShopCosts, group: Ints, start: Floats, *, overtaking: bool = False) -> Ints:
    """Lists all jobs group by group: by the groups' mean starts, but none before a group that it comes after.

    With `overtaking`, a group may go first where the link lets it end before the other starts.
    """
    instance = costs.instance
    before, after, lag = instance.precedences
    is_firm = group[before] != group[after]
    if overtaking:
        is_firm &= ~instance.may_overtake(before, after, lag)
    timed = np.bincount(group, start >= 0, instance.jobs)
    key = np.where(timed > 0, np.bincount(group, start.clip(0), instance.jobs) / timed.clip(1), NO_START)
    place = _topological_places(np.flatnonzero(np.bincount(group)), key, group[before[is_firm]], group[after[is_firm]])
    return np.lexsort((instance.depth, place[group]))


def _topological_places(nodes: Ints, key: Floats, before: Ints, after: Ints) -> Ints:
    """Returns each node's place in an order that keeps the arcs, and always goes on with the least key that it can."""
    by_earlier = np.argsort(before, kind="stable")
    first_arc = np.searchsorted(before[by_earlier], np.arange(len(key) + 1)).tolist()
    later = after[by_earlier].tolist()
    waiting_for = np.bincount(after, minlength=len(key)).tolist()
    keys = key.tolist()
    ready = [(keys[node], node) for node in nodes.tolist() if not waiting_for[node]]
    heapq.heapify(ready)
    place = np.zeros(len(key), np.int64)
    for count in range(len(nodes)):
        _, node = heapq.heappop(ready)
        place[node] = count
        for following in later[first_arc[node] : first_arc[node + 1]]:
            waiting_for[following] -= 1
            if not waiting_for[following]:
                heapq.heappush(ready, (keys[following], following))
    return place
