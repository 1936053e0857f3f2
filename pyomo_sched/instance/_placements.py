"""Carries a schedule between instances that have the same jobs and machines.

Such instances may differ in what they pool, in the length of a slot and in their rules. So *placements* state a
schedule without pools or slots.
"""

from typing import NamedTuple

import numpy as np

from ..problem._numbers import Exact
from ..problem._schedule import Schedule
from ._instance import Instance, Solution
from ._shares import Shares
from ._types import Flags, Ints
from .shop._further import FurtherInstance

NO_MACHINE = -1


class Placements(NamedTuple):
    """One entry for each job that is done. A job pauses only where its problem makes it."""

    job: Ints
    machine: Ints  # Its place among the problem's, or NO_MACHINE.
    mode: Ints  # Its place among the job's.
    start: Ints  # In ticks from time 0.

    def take(self, chosen: Ints | Flags) -> "Placements":
        return Placements(*(side[chosen] for side in self))


def placements_of(instance: Instance, solution: Solution, tick: Exact) -> Placements:
    """Return the solution's placements, with starts in this `tick`. That must divide the instance's step and origin."""
    machine = instance.base_machine[solution.machine] if isinstance(instance, FurtherInstance) else solution.machine
    return Placements(
        job=solution.job,
        machine=np.where(machine < len(instance.facts.machines), machine, NO_MACHINE),
        mode=instance.mode[solution.job, instance.pool_of[solution.machine]],
        start=int(instance.origin // tick) + int(instance.step // tick) * solution.start,
    )


def solution_from(instance: Instance, placements: Placements, tick: Exact) -> Solution:
    """Return the placements as a solution of the instance, with starts rounded up to slots. It may be invalid.

    A job that cannot run where it is placed gets a place in which it can, and is left out if there is none.
    """
    placements = placements.take(instance.duration[placements.job].max(axis=1, initial=0) > 0)
    job = placements.job
    # Each step that uses no machine takes the next stand-in.
    is_outside = ~instance.duration[job][:, instance.home < instance.real_pools].any(axis=1)
    stand_in = len(instance.facts.machines) + is_outside.cumsum() - 1
    machine = np.where(is_outside, stand_in, placements.machine.clip(0))
    pool, fits = pools_for(instance, job, instance.pool_of[machine], placements.mode)

    place_in_pool = np.zeros(instance.machines, np.int64)
    for members in instance.members:
        place_in_pool[members] = range(len(members))
    first_machine = np.array([members[0] for members in instance.members])
    # The machines of a variant have consecutive numbers, and a variant for steps that use none has only one.
    variant = first_machine[pool] + np.where(is_outside, 0, place_in_pool[machine])
    machine = np.where(pool != instance.home[pool], variant, machine)
    machine = np.where(fits, machine, first_machine[pool])

    start = -((int(instance.origin // tick) - placements.start) // int(instance.step // tick))
    return Solution(job, machine, start, instance.ends_from(job, pool, start))


def pools_for(instance: Instance, job: Ints, home: Ints, mode: Ints) -> tuple[Ints, Flags]:
    """Return the pool in which each job runs on the machines of `home` in that mode, and whether there is one.

    A job for which there is none gets the first pool that can run it.
    """
    can_run = instance.duration[job] > 0
    wanted = can_run & (instance.home == home[:, None]) & (instance.mode[job] == mode[:, None])
    fits = wanted.any(axis=1)
    return np.where(fits, wanted.argmax(axis=1), can_run.argmax(axis=1)), fits


def whole_shares(instance: Instance, solution: Solution) -> Shares:
    """Return the solution as a fractional schedule in which every entry has the share 1."""
    pool = instance.pool_of[solution.machine]
    return Shares(solution.job, pool, solution.start, solution.end, np.ones(len(pool)))


def solution_of_schedule(instance: Instance, schedule: Schedule) -> Solution:
    """Return `Instance.solution`, but with each job's end worked out from its start, and so past any pauses."""
    solution = instance.solution(schedule)
    return solution._replace(end=instance.ends_from(solution.job, instance.pool_of[solution.machine], solution.start))
