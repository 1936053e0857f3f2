"""Roundings that give each job a machine and a mark in time, and run each machine's jobs in order of their marks."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_sched.instance._greedy import select
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._timing import list_schedule, time_sequences
from pyomo_sched.instance._types import Flags, Floats
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._assembly import assembled
from pyomo_sched.instance.shop._columns import columns_of_runs
from pyomo_sched.instance.shop._costs import ShopCosts

from .log import NO_LOG, StepLog

_WHOLE = 1e-5  # A share this close to 0 or 1 is that.


def boost(targets: int) -> float:
    """The paper's beta: 2 for one target, and for several the value at which 9 draws in 10 meet them all."""
    log = math.log(10 * max(1, targets))
    return 2.0 if targets <= 1 else 1 + log + math.sqrt(log * log + 2 * log)


def draw(
    instance: Instance, shares: Shares, beta: float, rng: np.random.Generator, *, spread: bool, log: StepLog = NO_LOG
) -> Solution:
    """One draw of Algorithm 1 in Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers".

    A job is kept with probability min(1, beta * y), and marks a machine and a time in proportion to its shares.
    With `spread` the mark is uniform over the entry's interval, and otherwise its start. On the paper's LP for
    weighted completion time, the expected cost is at most beta * (beta + 1) times the LP's. A draw may miss a target.
    """
    kept = np.flatnonzero(rng.random(instance.jobs) < beta * shares.selected(instance.jobs) + 1e-9 * ~instance.optional)
    entry = shares.pick(kept, rng.random(len(kept)))
    marks = shares.start[entry] + rng.random(len(kept)) * ((shares.stop - shares.start)[entry] if spread else 1)
    machines = np.array([rng.choice(instance.members[pool]) for pool in shares.pool[entry].tolist()], np.int64)
    log.about(kept).machines("machines", machines)
    log.about(kept).times("marks", marks)
    order = np.argsort(marks)
    return time_sequences(instance, kept[order], machines[order])


def chosen_jobs(instance: Instance, selected: Floats, threshold: float | Floats) -> Flags:
    """The jobs that are selected to at least the threshold, and as many of the next as the targets need."""
    return select(
        instance, ~instance.optional | (selected >= threshold), 1.001 - selected, np.ones(instance.jobs, bool)
    )


def alpha_points(costs: Costs, shares: Shares, rng: np.random.Generator, count: int) -> Iterator[Solution]:
    """Order the jobs by when a share alpha of each is done: first one alpha for all, then one per job.

    Every solution meets the profit targets. There is no guarantee on cost.
    """
    instance = costs.instance
    selected = shares.selected(costs.instance.jobs)
    for attempt in range(count):
        common = attempt < count // 2
        jobs = np.flatnonzero(chosen_jobs(instance, selected, 0.5 if common else rng.random(instance.jobs) + 1e-6))
        alpha = np.full(len(jobs), (0.5 + 0.618 * attempt) % 1) if common else rng.random(len(jobs))
        marks = np.full(len(jobs), np.inf)
        pools = np.full(len(jobs), -1)
        known = selected[jobs] > 0
        entry = shares.pick(jobs[known], alpha[known])
        into = 1.0 if instance.preemptive else alpha[known] * (attempt % 2)
        marks[known] = shares.start[entry] + into * (shares.stop - shares.start)[entry]
        pools[known] = shares.pool[entry]
        order = np.argsort(marks, kind="stable")
        yield list_schedule(costs, jobs[order], pools[order])


def by_mean_times(costs: Costs, share: Floats, end: Floats) -> Solution:
    """Each job in the pool that has most of it, in order of its mean time. `share` is jobs by pools."""
    instance = costs.instance
    jobs = np.flatnonzero(chosen_jobs(instance, share.sum(axis=1), 0.5))
    pools = np.where(instance.duration > 0, share, -1).argmax(axis=1)[jobs]
    marks = (
        np.where(share[jobs, pools] > 0, end[jobs], np.inf)
        - (0 if instance.preemptive else 0.5) * instance.duration[jobs, pools]
    )
    order = np.argsort(marks, kind="stable")
    return list_schedule(costs, jobs[order], pools[order])


def as_solution(costs: Costs, shares: Shares) -> Solution | None:
    """As `as_it_stands`, for shops too, where the jobs must also keep their setups, links and resources."""
    if not isinstance(costs, ShopCosts):
        return as_it_stands(costs.instance, shares)
    instance = costs.instance
    if (np.abs(shares.share - shares.share.round()) > _WHOLE).any():
        return None
    job, pool, start, end, _ = shares.take(shares.share > 0.5)
    if not len(job):
        return Solution.of([])
    solution = assembled(costs, columns_of_runs(instance, job, pool, start, end), np.ones(len(job)), on_time=True)
    wanted, found = np.argsort(job), np.argsort(solution.job)
    is_same = np.array_equal(job[wanted], solution.job[found]) and np.array_equal(start[wanted], solution.start[found])
    return solution if is_same else None


def as_it_stands(instance: Instance, shares: Shares) -> Solution | None:
    """The very schedule that whole shares describe, idle time included; None if they are fractional."""
    filled = shares.share * instance.duration[shares.job, shares.pool] / (shares.stop - shares.start)
    selected = shares.selected(instance.jobs)
    if max(np.abs(values - values.round()).max(initial=0) for values in (filled, selected)) > _WHOLE:
        return None
    free, last, pieces = [0] * instance.machines, dict[int, int](), []
    entries = zip(*(column[filled > 0.5].tolist() for column in (shares.start, shares.stop, shares.job, shares.pool)))
    for start, stop, job, pool in sorted(entries):
        machine = min(instance.members[pool], key=lambda i: (free[i] > start, i != last.get(job)))
        if free[machine] > start or (not instance.migrating and last.get(job, machine) != machine):
            return None
        free[machine], last[job] = stop, machine
        pieces.append((job, machine, start, stop))
    return Solution.of(pieces)
