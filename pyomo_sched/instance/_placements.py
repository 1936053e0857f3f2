"""A schedule without pools or slots, which carries it between instances that have the same jobs and machines.

Those may differ in what they pool, in the length of a slot and in their rules.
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
    mode: Ints
    start: Ints  # In ticks from time 0.

    def take(self, chosen: Ints | Flags) -> "Placements":
        return Placements(*(side[chosen] for side in self))


def placements_of(instance: Instance, solution: Solution, tick: Exact) -> Placements:
    """`tick` must divide the instance's step and origin."""
    machine = instance.base_machine[solution.machine] if isinstance(instance, FurtherInstance) else solution.machine
    return Placements(
        solution.job,
        np.where(machine < len(instance.facts.machines), machine, NO_MACHINE),
        instance.mode[solution.job, instance.pool_of[solution.machine]],
        int(instance.origin // tick) + int(instance.step // tick) * solution.start,
    )


def solution_from(instance: Instance, placements: Placements, tick: Exact) -> Solution:
    """Starts are rounded up to slots. A job that cannot run where it is placed gets a place in which it can."""
    job, machine, mode, start = placements.take(instance.duration[placements.job].max(axis=1, initial=0) > 0)
    is_outside = ~instance.duration[job][:, instance.home < instance.real_pools].any(axis=1)
    machine = np.where(is_outside, len(instance.facts.machines) + is_outside.cumsum() - 1, machine.clip(0))
    pool, fits = pools_for(instance, job, instance.pool_of[machine], mode)
    copy = np.zeros(instance.machines, np.int64)  # Each machine's place in its pool.
    for members in instance.members:
        copy[members] = range(len(members))
    first = np.array([members[0] for members in instance.members])
    is_variant = pool != instance.home[pool]  # Its machines have consecutive numbers.
    machine = np.where(is_variant, first[pool] + copy[machine] * ~is_outside, machine)
    machine = np.where(fits, machine, first[pool])
    start = -((int(instance.origin // tick) - start) // int(instance.step // tick))
    return Solution(job, machine, start, instance.ends_from(job, pool, start))


def pools_for(instance: Instance, job: Ints, home: Ints, mode: Ints) -> tuple[Ints, Flags]:
    """The pool in which each job runs on those machines in that mode, or else any of its; and which of the two."""
    can_run = instance.duration[job] > 0
    wanted = can_run & (instance.home == home[:, None]) & (instance.mode[job] == mode[:, None])
    fits = wanted.any(axis=1)
    return np.where(fits, wanted.argmax(axis=1), can_run.argmax(axis=1)), fits


def whole_shares(instance: Instance, solution: Solution) -> Shares:
    pool = instance.pool_of[solution.machine]
    return Shares(solution.job, pool, solution.start, solution.end, np.ones(len(pool)))


def solution_of_schedule(instance: Instance, schedule: Schedule) -> Solution:
    """As `Instance.solution`, with the ends of jobs that pause."""
    job, machine, start, _ = instance.solution(schedule)
    return Solution(job, machine, start, instance.ends_from(job, instance.pool_of[machine], start))
