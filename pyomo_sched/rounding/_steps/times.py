"""Turns a point that is indexed by time into solutions.

The roundings give each job a machine and a *mark* in time, and run each machine's jobs in order of their marks. `draw`
is the paper's, and the others are heuristics. A point that is whole needs no rounding, and `as_solution` reads it.
"""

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
from .tolerances import FLOAT_ERROR, NEARLY_WHOLE

_GOLDEN_STEP = 0.618  # Steps of this length spread the common alphas evenly from 0 to 1.
_LEAST_THRESHOLD = 1e-6  # A random threshold stays above 0, which would keep jobs that have no share.
_PRICE_OF_ADDING = 1.001  # To add a job for a target costs this, less its share. So no job is free.


def boost(targets: int) -> float:
    """Returns the paper's beta: 2 for one target, and for several the value at which 9 draws in 10 meet them all."""
    log = math.log(10 * max(1, targets))
    return 2.0 if targets <= 1 else 1 + log + math.sqrt(log * log + 2 * log)


def draw(
    instance: Instance, shares: Shares, beta: float, rng: np.random.Generator, *, spread: bool, log: StepLog = NO_LOG
) -> Solution:
    """Makes one draw of Algorithm 1 in Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers".

    A job is kept with probability min(1, beta * y), and marks a machine and a time in proportion to its shares.
    With `spread` the mark is uniform over the entry's interval, and otherwise its first slot.

    On the paper's LP for weighted completion time, the expected cost is at most beta * (beta + 1) times the LP's. A
    draw may miss a target.
    """
    chance = beta * shares.selected(instance.jobs) + FLOAT_ERROR * ~instance.optional
    kept = np.flatnonzero(rng.random(instance.jobs) < chance)
    entry = shares.pick(kept, rng.random(len(kept)))
    width = (shares.stop - shares.start)[entry] if spread else 1
    marks = shares.start[entry] + rng.random(len(kept)) * width
    machines = np.array([rng.choice(instance.members[pool]) for pool in shares.pool[entry].tolist()], np.int64)
    log.about(kept).machines("machines", machines)
    log.about(kept).times("marks", marks)
    order = np.argsort(marks)
    return time_sequences(instance, kept[order], machines[order])


def chosen_jobs(instance: Instance, selected: Floats, threshold: float | Floats) -> Flags:
    """Returns the jobs that are required or selected to at least the threshold, and more if the targets need them."""
    certain = ~instance.optional | (selected >= threshold)
    return select(instance, certain, _PRICE_OF_ADDING - selected, np.ones(instance.jobs, bool))


def alpha_points(costs: Costs, shares: Shares, rng: np.random.Generator, count: int) -> Iterator[Solution]:
    """Yields `count` solutions that order the jobs by when the point has done a share alpha of each.

    In the first half of them all jobs have one alpha, and in the second each draws its own. Every solution meets the
    profit targets. There is no guarantee on cost.
    """
    instance = costs.instance
    selected = shares.selected(instance.jobs)
    for attempt in range(count):
        if attempt < count // 2:
            jobs = np.flatnonzero(chosen_jobs(instance, selected, 0.5))
            alpha = np.full(len(jobs), (0.5 + _GOLDEN_STEP * attempt) % 1)
        else:
            jobs = np.flatnonzero(chosen_jobs(instance, selected, rng.random(instance.jobs) + _LEAST_THRESHOLD))
            alpha = rng.random(len(jobs))
        # A job that only a target needs has no share. It goes last, and on any pool.
        marks = np.full(len(jobs), np.inf)
        pools = np.full(len(jobs), -1)
        has_share = selected[jobs] > 0
        entry = shares.pick(jobs[has_share], alpha[has_share])
        depth: Floats | float  # How far into its entry's interval a mark lies, as a share.
        if instance.preemptive:
            depth = 1.0
        elif attempt % 2:
            depth = alpha[has_share]
        else:
            depth = 0.0
        marks[has_share] = shares.start[entry] + depth * (shares.stop - shares.start)[entry]
        pools[has_share] = shares.pool[entry]
        order = np.argsort(marks, kind="stable")
        yield list_schedule(costs, jobs[order], pools[order])


def by_mean_times(costs: Costs, share: Floats, end: Floats) -> Solution:
    """Returns a solution with each job in the pool that has most of it, in order of the jobs' mean times.

    `share` is a table of jobs by pools, and `end` has each job's mean end. A job that cannot pause is marked in the
    middle of its run.
    """
    instance = costs.instance
    jobs = np.flatnonzero(chosen_jobs(instance, share.sum(axis=1), 0.5))
    pools = np.where(instance.duration > 0, share, -1).argmax(axis=1)[jobs]
    marks = np.where(share[jobs, pools] > 0, end[jobs], np.inf)
    if not instance.preemptive:
        marks = marks - 0.5 * instance.duration[jobs, pools]
    order = np.argsort(marks, kind="stable")
    return list_schedule(costs, jobs[order], pools[order])


def as_solution(costs: Costs, shares: Shares) -> Solution | None:
    """Returns the very schedule that a whole point describes, or None if it is fractional or no schedule.

    Unlike `as_it_stands`, it also takes shops, where the jobs must keep their setups, links and resources.
    """
    if not isinstance(costs, ShopCosts):
        return as_it_stands(costs.instance, shares)
    instance = costs.instance
    if (np.abs(shares.share - shares.share.round()) > NEARLY_WHOLE).any():
        return None
    runs = shares.take(shares.share > 0.5)
    if not len(runs.job):
        return Solution.of([])
    columns = columns_of_runs(instance, runs.job, runs.pool, runs.start, runs.stop)
    solution = assembled(costs, columns, np.ones(len(runs.job)), on_time=True)
    wanted = runs.take(np.argsort(runs.job))
    by_job = np.argsort(solution.job)
    if np.array_equal(wanted.job, solution.job[by_job]) and np.array_equal(wanted.start, solution.start[by_job]):
        return solution
    return None


def as_it_stands(instance: Instance, shares: Shares) -> Solution | None:
    """Returns the very schedule that a whole point of independent jobs describes, idle time included.

    The result is None if the point is fractional, overloads a pool, or moves a job that may not migrate.
    """
    filled = shares.share * instance.duration[shares.job, shares.pool] / (shares.stop - shares.start)
    selected = shares.selected(instance.jobs)
    if max(np.abs(values - values.round()).max(initial=0) for values in (filled, selected)) > NEARLY_WHOLE:
        return None
    runs = shares.take(filled > 0.5)
    in_order = sorted(zip(runs.start.tolist(), runs.stop.tolist(), runs.job.tolist(), runs.pool.tolist()))
    free_from = [0] * instance.machines
    last_machine: dict[int, int] = {}
    pieces = []
    for start, stop, job, pool in in_order:
        # Take a free machine, and if possible the one that the job had before.
        machine = min(instance.members[pool], key=lambda i: (free_from[i] > start, i != last_machine.get(job)))
        has_moved = last_machine.get(job, machine) != machine
        if free_from[machine] > start or (has_moved and not instance.migrating):
            return None
        free_from[machine] = stop
        last_machine[job] = machine
        pieces.append((job, machine, start, stop))
    return Solution.of(pieces)
