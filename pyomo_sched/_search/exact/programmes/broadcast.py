"""The optimum of a small broadcast instance, by dynamic programming over the set of requests still waiting.

Some order of requests gives an optimal schedule, and of two ways to serve a set, one that ends no later and costs no
more is as good. Time and memory grow as 2 to the number of requests, for each choice of the optional ones.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._search.local.plain.broadcast import Broadcaster
from pyomo_sched.instance._arrays import arrays_of
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._timing import next_end
from pyomo_sched.instance._types import Flags, Ints


class _Label(NamedTuple):
    """One way to serve a set of requests."""

    free: int  # When its last transmission ends.
    value: float
    order: tuple[int, ...]  # The requests that started its transmissions.


def best_broadcast(broadcaster: Broadcaster, clock: Clock) -> Solution | None:
    """An optimal solution, or None if there is no solution at all."""
    instance = broadcaster.costs.instance
    solutions = []
    for choice in product(*([True, False] if optional else [True] for optional in instance.optional.tolist())):
        wanted = np.array(choice)
        if instance.meets_targets(wanted):
            clock.check()
            order = _best_order(broadcaster, wanted)
            if order is not None:
                solutions.append(broadcaster.solution(order, wanted))
    feasible = (solution for solution in solutions if not instance.violation(solution))
    return min(feasible, key=broadcaster.costs.value, default=None)


def _best_order(broadcaster: Broadcaster, wanted: Flags) -> Ints | None:
    """The best order in which the wanted requests start transmissions, or None if no order meets their deadlines."""
    instance = broadcaster.costs.instance
    arrays = arrays_of(instance)
    jobs = np.flatnonzero(wanted).tolist()
    release = instance.release.tolist()
    size = instance.shortest.tolist()
    deadline = instance.deadline.tolist()
    page = broadcaster.page.tolist()
    costs_at: dict[int, list[float]] = {}  # By end: the cost of each request.
    labels = {sum(1 << job for job in jobs): [_Label(0, 0.0, ())]}  # By the set that still waits, as bits.
    while (left := max(labels, default=0)) != 0:
        waiting = [job for job in jobs if (left >> job) & 1]
        cheapest = math.inf
        for label in sorted(labels.pop(left)):
            if label.value >= cheapest:  # Another ends no later and costs no more.
                continue
            cheapest = label.value
            for job in waiting:
                end = next_end(arrays, 0, job, label.free)
                start = end - size[job]
                served = [other for other in waiting if page[other] == page[job] and release[other] <= start]
                if any(end > deadline[other] for other in served):
                    continue
                if end not in costs_at:
                    costs_at[end] = broadcaster.costs(np.arange(instance.jobs), end).tolist()
                value = 0.0 if broadcaster.bottleneck else label.value + sum(costs_at[end][other] for other in served)
                still_left = left - sum(1 << other for other in served)
                labels.setdefault(still_left, []).append(_Label(end, value, (*label.order, job)))
    if not labels:
        return None
    return np.array(min(labels[0], key=lambda label: (label.value, label.free)).order, np.int64)
