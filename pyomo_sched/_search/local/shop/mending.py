"""An earlier plan, made to fit today: jobs keep their machines and order, and are pushed later where they must be.

New work goes into the earliest gaps in which it delays nothing, or else behind the rest.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Ints
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._further import FurtherInstance
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.instance.shop._placing import NOBODY, REJECTED
from pyomo_sched.instance.shop._timing import generate, spread
from pyomo_sched.problem._numbers import ticks
from pyomo_sched.problem._problem import Problem
from pyomo_sched.problem.replanning._runs import pieces_by_job

from ..plain.local_search import rank
from .anchors import Anchors, anchors_at
from .hastening import hastened

_MOST_TIMINGS = 200_000  # `with_old_times` times so many jobs in all its trials together...
_LEAST_TRIALS = 16  # ...but makes at least so many trials.


class OldPlan(NamedTuple):
    """The earlier plan, in the numbers of today's instance."""

    anchors: Anchors
    is_fixed: Flags  # Per job: it has started, or is frozen.

    @property
    def is_placed(self) -> Flags:
        """The jobs that are free to move, and can stay where they were."""
        return (self.anchors.machine != REJECTED) & ~self.is_fixed


def costs_in_ticks(problem: Problem) -> ShopCosts:
    """Returns the problem as a shop whose slots are single ticks, so that every old time can be stated in it."""
    instance = instance_of(problem, whole=True, always_shop=True)
    assert isinstance(instance, ShopInstance)
    return ShopCosts.of_shop(instance)


def base_machines(instance: ShopInstance) -> Ints:
    """Returns for each machine the one whose time it takes. That is another only if it stands for a mode."""
    return instance.base_machine if isinstance(instance, FurtherInstance) else np.arange(instance.machines)


def old_plan(instance: ShopInstance) -> OldPlan:
    """Reads the earlier plan of an instance whose problem is `replanned`, and whose slots are ticks."""
    known = instance.facts
    assert known.replanning is not None
    number = {str(machine.id): i for i, machine in enumerate(known.machines)}
    planned = pieces_by_job(known.replanning.previous)
    options = _Options(instance)
    machine = np.full(instance.jobs, REJECTED)
    station = np.full(instance.jobs, NOBODY)
    start = np.zeros(instance.jobs, np.int64)
    end = np.full(instance.jobs, NEVER)
    for j, job in enumerate(instance.problem.jobs):
        if instance.is_fixed[j]:
            machine[j] = next(iter(options.of(j)), REJECTED)
            end[j] = instance.deadline[j]
        elif pieces := planned.get(str(job.id)):
            first, last = pieces[0], pieces[-1]
            start[j] = max(0, ticks(first.start, known.tick, up=True))
            end[j] = max(0, ticks(last.end, known.tick, up=True))
            station[j] = NOBODY if job.off_machine else number.get(str(last.machine), NOBODY)
            there = [i for i in options.of(j) if job.off_machine or options.base[i] == station[j]]
            modes = [way.mode for way in known.ways[j]]
            in_old_mode = [i for i in there if modes[instance.mode[j, instance.pool_of[i]]] == last.mode]
            machine[j] = next(iter(in_old_mode + there), REJECTED)
    return OldPlan(anchors_at(machine, station, start, end, len(known.machines)), instance.is_fixed)


class _Options:
    """The machines that can run each job, and each machine's base machine."""

    def __init__(self, instance: ShopInstance) -> None:
        self._instance = instance
        self.base = base_machines(instance).tolist()
        outside = [j for j, job in enumerate(instance.problem.jobs) if job.off_machine]
        self._stand_in = {job: len(instance.facts.machines) + k for k, job in enumerate(outside)}

    def of(self, job: int) -> list[int]:
        """Returns the job's machines. A step that uses none has a stand-in of its own, or one for each mode."""
        instance = self._instance
        pools = np.flatnonzero(instance.duration[job]).tolist()
        if job in self._stand_in:
            return [self._stand_in[job] if pool == instance.real_pools else instance.members[pool][0] for pool in pools]
        return [machine for pool in pools for machine in instance.members[pool]]


def mended(costs: ShopCosts, old: OldPlan, clock: Clock) -> Iterator[Solution]:
    """Yields the old plan with all new jobs, and then without those that are optional. It may break deadlines."""
    instance = costs.instance
    is_new = old.anchors.machine == REJECTED
    machine = _with_new_jobs(instance, old)
    order = _order(instance, old)
    cheapest_start = np.where(costs.vees.early > 0, costs.vees.aim - instance.shortest, 0)
    hold = np.where(is_new, cheapest_start, old.anchors.start)
    choices = [machine]
    if (is_new & instance.optional).any():
        choices.append(np.where(is_new & instance.optional, REJECTED, machine))
    for wanted in choices:
        solution = generate(costs, order, wanted, hold)
        if is_new.any() and not isinstance(instance, FurtherInstance):
            solution = hastened(costs, solution, clock, only=is_new)
        yield solution


def _with_new_jobs(instance: ShopInstance, old: OldPlan) -> Ints:
    """Returns each job's machine. A new job gets the one on which it would end first, behind all others."""
    machine = old.anchors.machine.copy()
    options = _Options(instance)
    free: dict[int, int] = defaultdict(int)  # By base machine.
    for job in np.flatnonzero(machine != REJECTED).tolist():
        free[options.base[machine[job]]] = max(free[options.base[machine[job]]], int(old.anchors.end[job]))
    for job in np.flatnonzero((machine == REJECTED) & instance.possible).tolist():
        pools = {i: instance.pool_of[i] for i in options.of(job)}
        ends = {
            i: max(free[options.base[i]] + instance.duration[job, pool], instance.earliest[job, pool])
            for i, pool in pools.items()
        }
        machine[job] = min(ends, key=ends.__getitem__)
        free[options.base[machine[job]]] = ends[machine[job]]
    return machine


def _order(instance: ShopInstance, old: OldPlan) -> Ints:
    """Lists what is fixed, then the old plan by start, and then what is new; but each job after those it waits for."""
    is_new = old.anchors.end == NEVER
    urgency = np.argsort(np.lexsort((instance.ready, instance.with_tails(instance.deadline))))
    # Three bands of keys: fixed jobs below 0, the old plan's starts, and new jobs just below NEVER.
    key = np.where(is_new, NEVER - instance.jobs + urgency, old.anchors.start)
    key[old.is_fixed] = instance.deadline[old.is_fixed] - NEVER
    firm = []
    for before, after, lag in instance.backwards():
        is_firm = ~instance.may_overtake(before, after, lag)
        firm.append((before[is_firm], after[is_firm]))
    for before, after in firm:  # A new step, or one before a fixed job, comes forward to the job that waits for it.
        is_pulled = (is_new[before] | old.is_fixed[after]) & ~old.is_fixed[before]
        np.minimum.at(key, before[is_pulled], key[after[is_pulled]])
    for before, after in reversed(firm):  # Any other job that is still ahead of a step before it falls back.
        np.maximum.at(key, after, key[before])
    return np.lexsort((instance.depth, key))


def with_old_times(costs: ShopCosts, solution: Solution, old: OldPlan) -> Solution:
    """Holds back the jobs that would start sooner than they were to, wherever that costs nothing.

    It tries all of them at once, and halves a set that fails.
    """
    instance, anchors = costs.instance, old.anchors
    order, machine, hold = spread(instance, solution)

    def standing(found: Solution) -> tuple[float, float, int]:
        """Less is better: the violation, then the value, and then the number of jobs at their old starts, negated."""
        violation, value = rank(costs, found)
        return violation, value, -int((found.start == anchors.start[found.job]).sum())

    best = standing(solution)
    trials_left = max(_LEAST_TRIALS, _MOST_TIMINGS // instance.jobs)
    is_early = old.is_placed & (machine == anchors.machine) & (hold < anchors.start)
    waiting = [order[is_early[order]]]
    while waiting and trials_left:
        jobs = waiting.pop(0)
        if not len(jobs):
            continue
        trials_left -= 1
        tried = hold.copy()
        tried[jobs] = anchors.start[jobs]
        found = generate(costs, order, machine, tried)
        if len(found.job) == len(solution.job) and (reached := standing(found)) < best:
            solution = found
            best = reached
            hold = tried
        elif len(jobs) > 1:
            waiting += reversed(np.array_split(jobs, 2))
    return solution
