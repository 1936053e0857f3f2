"""Puts the steps for total flow time together: from a point of the LP to each job's machine, and then to a solution.

Each of the four published roundings returns `machine_of`, which has each job's machine or `REJECTED`. `schedule` then
runs each machine's jobs by shortest remaining processing time (SRPT). That is optimal on one machine, so it is no worse
than the schedules that the papers build from the same choice.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_sched.instance._greedy import shortest_remaining_first
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._timing import assign
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs, ends

from .bins import REJECTED
from .flow_choice import across_machines, carried, carry, prune, spread
from .flow_iterated import forbid_flow
from .flow_space import Space
from .flow_stages import four_stages
from .flow_swapping import swap_and_fill
from .log import NO_LOG, StepLog
from .size_classes import by_class
from .solver_calls import Vertex
from .times import chosen_jobs
from .tolerances import TINY, fractional
from .unsplittable import unsplittable


def unit_profits(instance: Instance, shares: Shares, log: StepLog = NO_LOG) -> Ints:
    """Rounds for "Scheduling with Outliers": by swapping on one machine, and by carrying and dispatch on several."""
    if instance.machines > 1:
        return _on_identical(instance, shares)
    machine_of = np.full(instance.jobs, REJECTED)
    selected = shares.selected(instance.jobs)
    for jobs in by_class(instance):
        release = Space.left_by(instance, shares, 0, jobs).before(instance.release[jobs])
        chosen = swap_and_fill(instance.shortest[jobs], release, selected[jobs], log.about(jobs))
        machine_of[jobs[chosen]] = 0
    return machine_of


def by_stages(instance: Instance, shares: Shares, log: StepLog = NO_LOG) -> Ints:
    """Rounds by Stages I to IV of "Scheduling with Outliers", as printed for identical machines."""
    machine_of = np.full(instance.jobs, REJECTED)
    selected = shares.selected(instance.jobs)
    for jobs in by_class(instance):
        release = Space.left_by(instance, shares, 0, jobs).before(instance.release[jobs])
        size = instance.shortest[jobs]
        machine_of[jobs] = four_stages(size, release, selected[jobs], instance.machines, log.about(jobs))
    return machine_of


def flow_knap(instance: Instance, shares: Shares, vertex: Vertex, log: StepLog = NO_LOG) -> Ints:
    """Rounds for FlowKnap: settles each job's machine, and then runs ForbidFlow on each class of each machine."""
    machine_of = np.full(instance.jobs, REJECTED)
    profit = profits(instance)
    for jobs, machines, selected in _settled(instance, shares, vertex):
        log.about(jobs).machines("settle", np.where(selected > TINY, machines, REJECTED))
        for machine in np.unique(machines).tolist():
            own = jobs[machines == machine]
            share = selected[machines == machine]
            chosen = share > TINY
            if fractional(share).any():
                space = Space.left_by(instance, shares, instance.pool_of[machine], jobs)
                size = instance.shortest[own]
                chosen = forbid_flow(size, instance.release[own], profit[own], share, space, vertex, log.about(own))
            machine_of[own[chosen]] = machine
    return machine_of


def by_unsplittable_flow(instance: Instance, shares: Shares, log: StepLog = NO_LOG) -> Ints:
    """Rounds for FlowKnap with the machines settled by an unsplittable flow, as the paper has it.

    The paper then rounds up on each machine, which can cost a job per machine. Here each machine keeps one fractional
    job of a class, and those are rounded together.
    """
    machine_of = np.full(instance.jobs, REJECTED)
    profit = profits(instance)
    size = instance.shortest
    share = _by_machine(instance, shares)
    for jobs in by_class(instance):
        machines = unsplittable(size[jobs], share[jobs])
        selected = share[jobs].sum(axis=1).clip(0, 1)
        log.about(jobs).machines("settle", np.where(selected > TINY, machines, REJECTED))
        for machine in np.unique(machines):
            own = machines == machine
            selected[own] = carried(size[jobs[own]], profit[jobs[own]], selected[own])
        machine_of[jobs] = np.where(carry(size[jobs], profit[jobs], selected), machines, REJECTED)
    return machine_of


def default_roundings(costs: Costs, shares: Shares, vertex: Vertex) -> Iterator[Solution]:
    """Yields the three solutions that the default solve takes from a point.

    The first has the jobs and machines that the rounding chose. The second drops the jobs that the target can spare.
    The third gives the remaining jobs their machines afresh, in order of release.
    """
    instance = costs.instance
    if instance.pools == 1:
        machine_of = _on_identical(instance, shares)
    else:
        machine_of = np.full(instance.jobs, REJECTED)
        for jobs, machines, selected in _settled(instance, shares, vertex):
            machine_of[jobs] = np.where(selected > TINY, machines, REJECTED)
    solution = schedule(instance, machine_of)
    yield solution

    machine_of[solution.job] = solution.machine
    # A job costs its own flow time, and its size stands for the delay that it causes.
    burden = 1.0 * (ends(instance, solution) - instance.release + instance.shortest)
    kept = prune(instance, machine_of >= 0, burden)
    yield schedule(instance, np.where(kept, machine_of, REJECTED))

    order = np.flatnonzero(kept)[np.argsort(instance.release[kept], kind="stable")]
    yield shortest_remaining_first(replace(instance, migrating=False), order, assign(costs, order))


def schedule(instance: Instance, machine_of: Ints) -> Solution:
    """Runs the chosen jobs on their machines by SRPT.

    An LP's overflow or its tolerances may have left out jobs that are required, or that the target needs. Each of those
    goes to the first machine that can run it.
    """
    jobs = np.flatnonzero(chosen_jobs(instance, 1.0 * (machine_of >= 0), 0.5))
    first_able = (instance.duration > 0)[:, instance.pool_of].argmax(axis=1)
    machines = np.where(machine_of >= 0, machine_of, first_able)
    return shortest_remaining_first(replace(instance, migrating=False), jobs, machines[jobs])


def profits(instance: Instance) -> Ints:
    """Returns each job's profit towards the one target, or 1 if there is no target."""
    return instance.profit[:, 0] if len(instance.need) else np.ones(instance.jobs, np.int64)


def _on_identical(instance: Instance, shares: Shares) -> Ints:
    """Chooses each class's jobs by carrying, and spreads them evenly over identical machines."""
    machine_of = np.full(instance.jobs, REJECTED)
    selected = shares.selected(instance.jobs)
    profit = profits(instance)
    for jobs in by_class(instance):
        chosen = jobs[carry(instance.shortest[jobs], profit[jobs], selected[jobs])]
        machine_of[chosen] = spread(instance.shortest[chosen], instance.machines)
    return machine_of


def _by_machine(instance: Instance, shares: Shares) -> Floats:
    """Returns the point as a table of jobs by machines. A pool's machines share evenly."""
    by_pool = np.zeros(instance.duration.shape)
    np.add.at(by_pool, (shares.job, shares.pool), shares.share)
    return (by_pool / instance.count)[:, instance.pool_of]


def _settled(instance: Instance, shares: Shares, vertex: Vertex) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yields, for each class, its jobs, the one machine of each, and the share of each that is done."""
    share = _by_machine(instance, shares)
    for jobs in by_class(instance):
        table: Floats = share[jobs]
        if instance.machines > 1:
            for rounded in across_machines(instance.shortest[jobs], profits(instance)[jobs], share[jobs], vertex):
                table = rounded
        yield jobs, table.argmax(axis=1), table.sum(axis=1).clip(0, 1)
