"""Dispatch rules, which give first schedules at once.

Each takes n log n time plus jobs x machines. None has a guarantee, except that running the job with the shortest
remaining time is optimal for the flow time on one preemptive machine.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from pyomo_sched.instance._greedy import select, shortest_remaining_first
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._timing import assign, list_schedule, time_sequences
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs


def dispatched(costs: Costs) -> Iterator[Solution]:
    """Yield a schedule by each rule that suits the instance. Any of them may miss a deadline or overdraw a capacity."""
    instance = costs.instance
    jobs = np.arange(instance.jobs)
    size = instance.shortest
    has_deadlines = (instance.deadline < NEVER).any()
    earliest = instance.release + size
    late = np.maximum(instance.latest.max(axis=1), earliest + 1)
    alone = costs(jobs, earliest)
    slope = (costs(jobs, late) - alone) / (late - earliest)

    # An optional job is done if its penalty is above a guess at what it costs, to itself and to one other job.
    required = ~instance.optional
    possible = instance.possible | required
    least_charge = np.where(instance.duration > 0, instance.charge, np.inf).min(axis=1)
    guess = least_charge + alone + size * slope.mean()
    worth_doing = possible & (required | (instance.penalty > guess))
    chosen = jobs[select(instance, worth_doing, guess - instance.penalty, possible)]

    steepest_first = -slope / size
    if instance.facts.kind == "makespan":
        keys: list[Floats] = [-size.astype(float)]
    else:
        due = costs.last_within(jobs, earliest, late, alone)  # When its cost begins to rise.
        keys = [steepest_first, due.astype(float)]
    keys.append(instance.release.astype(float))
    if has_deadlines:
        keys.append(np.argsort(np.lexsort((steepest_first, instance.deadline))).astype(float))
    for key in keys:
        yield by_priority(costs, chosen, key, slope)

    if has_deadlines and instance.release.any():  # Waiting for an urgent job may be the only way.
        yield list_schedule(costs, chosen[np.lexsort((instance.release[chosen], instance.deadline[chosen]))])
    if instance.facts.pauses_freely and instance.machines == 1:
        yield shortest_remaining_first(instance, chosen, np.zeros(len(chosen), np.int64))
    if (instance.capped or has_deadlines) and len(chosen) > required.sum():
        least_work = jobs[select(instance, required, 1.0 * size, possible)]
        yield by_priority(costs, least_work, keys[-1], slope)


def by_priority(costs: Costs, chosen: Ints, key: Floats, slope: Floats) -> Solution:
    """Whenever a machine is free, start the released job with the least key.

    `slope` is what each job's cost rises by in a slot. Where machines differ, a job prefers a fast one by as much as
    the jobs after it lose by waiting.
    """
    instance = costs.instance
    order = _arrival_order(instance, chosen, key)
    waiting = slope[order][::-1].cumsum()[::-1] / instance.machines
    machines = assign(costs, order, haste=waiting if instance.pools > 1 else None)
    ranked = np.argsort(key[order], kind="stable") if instance.preemptive else np.arange(len(order))
    return time_sequences(instance, order[ranked], machines[ranked])


def _arrival_order(instance: Instance, chosen: Ints, key: Floats) -> Ints:
    """The order in which the jobs would start on one machine that is as fast as all of them together."""
    release = instance.release.tolist()
    priority = key.tolist()
    sizes = (instance.shortest / instance.machines).tolist()
    to_come = chosen[np.argsort(-instance.release[chosen])].tolist()  # The next to be released is last.
    ready: list[tuple[float, int]] = []
    order = []
    now = 0.0
    while to_come or ready:
        if not ready:
            now = max(now, release[to_come[-1]])
        while to_come and release[to_come[-1]] <= now:
            job = to_come.pop()
            heapq.heappush(ready, (priority[job], job))
        _, job = heapq.heappop(ready)
        order.append(job)
        now += sizes[job]
    return np.array(order, np.int64)
