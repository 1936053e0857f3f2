"""Two classic rules that both the roundings and the searches use.

They are the greedy selection of jobs for targets, and the shortest remaining processing time first (SRPT).
"""

import heapq

import numpy as np

from ._instance import Instance, Solution
from ._timing import time_sequences
from ._types import Flags, Floats, Ints


def select(instance: Instance, kept: Flags, price: Floats, possible: Flags) -> Flags:
    """Return the `kept` jobs and enough `possible` ones to meet every target, or all that help if it cannot be met.

    Jobs are added by least price per share of the targets that they still earn.
    """
    kept = kept.copy()
    while (short := np.maximum(0, instance.need - instance.profit[kept].sum(axis=0))).any():
        gain = (np.minimum(instance.profit, short) / instance.need).sum(axis=1)
        if not len(useful := np.flatnonzero(possible & ~kept & (gain > 0))):
            break
        useful = useful[np.argsort(price[useful] / gain[useful], kind="stable")]
        # Take many at once while no profit would be wasted, and then weigh the rest again.
        overshoots = (instance.profit[useful].cumsum(axis=0) >= short)[:, short > 0].any(axis=1)
        kept[useful[: max(1, int((~overshoots).sum()))]] = True
    return kept


def shortest_remaining_first(instance: Instance, jobs: Ints, machines: Ints) -> Solution:
    """Run jobs[k] on machines[k] by SRPT, which with preemption gives the least total flow time for that assignment."""
    order: list[int] = []
    for machine in np.unique(machines).tolist():
        order += _order_of_ends(instance, instance.pool_of[machine], jobs[machines == machine])
    machine_of = np.zeros(instance.jobs, np.int64)
    machine_of[jobs] = machines
    return time_sequences(instance, np.array(order, np.int64), machine_of[order])


def _order_of_ends(instance: Instance, pool: int, jobs: Ints) -> list[int]:
    """Return the jobs as SRPT ends them on one machine. As a priority, that order gives the same ends again."""
    releases = instance.calendars[pool].before(instance.release[jobs])  # In working time there is no downtime.
    arrivals = sorted(zip(releases.tolist(), instance.duration[jobs, pool].tolist(), jobs.tolist()))
    order = []
    ready: list[tuple[int, int]] = []  # A heap of the work that is left, and its job.
    now = 0
    for release, size, arriving in arrivals:
        while ready and now + ready[0][0] <= release:
            left, job = heapq.heappop(ready)
            now += left
            order.append(job)
        if ready:
            left, job = ready[0]
            ready[0] = left - (release - now), job
        now = release
        heapq.heappush(ready, (size, arriving))
    return order + [job for _, job in sorted(ready)]
