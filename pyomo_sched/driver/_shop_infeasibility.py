"""Says why a shop has no schedule, and finds the schedule that comes nearest to keeping its rules."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._clock import Clock, Stopped
from .._errors import listing
from .._search.engines.engine import Options
from ..instance._instance import Solution
from ..instance._types import NEVER
from ..instance.shop._costs import ShopCosts
from ..instance.shop._instance import ShopInstance
from ..problem._features import LINKS, Feature
from ..problem._numbers import plain
from ..problem._parts import Id, duration_on
from . import _portfolio
from ._loop import Search
from ._state import SearchState
from ._steps import Step

_MOST_TRIED = 30  # With more deadlines, they are not dropped one by one to see which of them clash.
_NAMED_AT_EACH_END = 5  # The jobs in the middle of a long chain are only counted.


class _Misfit(NamedTuple):
    """A machine whose shifts are all too short for a job."""

    machine: Id
    duration: float
    longest_shift: float


def job_without_place(instance: ShopInstance) -> str | None:
    """Returns the cause and the remedy if a required job fits no machine, whatever the deadlines."""
    usable = (instance.duration > 0) & (instance.duration <= instance.capacity)
    homeless = np.flatnonzero(~usable.any(axis=1) & ~instance.optional)
    if not len(homeless):
        return None
    number = int(homeless[0])
    job = instance.problem.jobs[number]
    if instance.duration[number].any():
        least = plain(int(instance.shortest[number]) * instance.step)
        return f"Job {job.id!r} is longer than the capacity of every machine that can run it. Raise one to {least}."
    leaders = [instance.facts.stations[members[0]] for members in instance.members]  # One machine of each pool.
    misfits = [
        _Misfit(machine.id, duration, plain(calendar.longest_shift * instance.step))
        for machine, calendar in zip(leaders, instance.calendars)
        if (duration := duration_on(job, machine.id))
    ]
    nearest = min(misfits, key=lambda misfit: misfit.duration - misfit.longest_shift)
    return (
        f"Job {job.id!r} is longer than any shift: it takes {nearest.duration} on machine {nearest.machine!r}, whose "
        f"longest shift is {nearest.longest_shift}. Set preemption to 'breaks' so that it may pause, or lengthen a "
        "shift."
    )


def late_chain(instance: ShopInstance) -> str | None:
    """Returns the cause if a required job misses its deadline with only the jobs that it comes after in its way."""
    order = np.concatenate(instance.levels)  # Each job follows those that it comes after.
    soonest = instance.earliest.min(axis=1)
    late = order[((soonest > instance.deadline) & ~instance.optional)[order]]
    if not len(late):
        return None
    last = int(late[0])
    names = [repr(instance.problem.jobs[j].id) for j in _chain_to(instance, last)]
    unnamed = len(names) - 2 * _NAMED_AT_EACH_END
    if unnamed > 1:
        names[_NAMED_AT_EACH_END:-_NAMED_AT_EACH_END] = [f"{unnamed:,} more"]
    through = f", at the end of the chain {' then '.join(names)}," if len(names) > 1 else ""
    job = instance.problem.jobs[last]
    end = instance.told(int(soonest[last]))
    deadline = instance.facts.told(job.deadline or 0)
    return f"Job {job.id!r}{through} cannot end before {end}, but its deadline is {deadline}."


def _chain_to(instance: ShopInstance, last: int) -> list[int]:
    """Returns a chain of jobs that ends with `last`, in which each decides when the next one is ready."""
    precedences = instance.precedences
    soonest = instance.earliest.min(axis=1)
    binding = soonest[precedences.before] + precedences.lag == instance.ready[precedences.after]
    waits_for: dict[int, int] = {}
    for before, after in zip(precedences.before[binding].tolist(), precedences.after[binding].tolist()):
        waits_for.setdefault(after, before)
    chain = [last]
    while chain[-1] in waits_for:
        chain.append(waits_for[chain[-1]])
    return chain[::-1]


def clashing_deadlines(instance: ShopInstance, clock: Clock) -> str:
    """Names limits that cannot all hold. Each deadline is dropped in turn, if the tree finds no schedule without it."""
    tight = np.flatnonzero((instance.deadline < NEVER) & ~instance.is_fixed)
    tight = tight[np.argsort(instance.deadline[tight], kind="stable")]
    if len(tight) <= _MOST_TRIED:
        for job in tight[::-1].tolist():
            looser = replace(instance, deadline=np.where(np.arange(instance.jobs) == job, NEVER, instance.deadline))
            if clock.left and _searched(looser, clock, _portfolio.DIAGNOSIS).infeasible:
                instance = looser
                tight = tight[tight != job]

    limits = []
    if len(tight):
        limits.append(f"the deadlines of jobs {listing(repr(instance.problem.jobs[j].id) for j in tight.tolist())}")
    if instance.capped:
        limits.append("the capacities of the machines")
    if len(instance.need):
        limits.append("the profit targets")

    given = []
    if causes := instance.features & (Feature.SHIFTS | Feature.DOWNTIME | Feature.SETUPS | LINKS):
        given.append(f"the {causes.label}")
    if instance.is_fixed.any():
        given.append("what has started or is frozen")
    ending = f", given {' and '.join(given)}." if given else "."
    return f"No schedule can keep to {' and '.join(limits)}{ending}"


def nearest_schedule(instance: ShopInstance, clock: Clock) -> Solution:
    """Returns a solution that breaks the rules little. It has every required job, even one that cannot be on time."""
    reachable = np.maximum(instance.deadline, instance.earliest.min(axis=1))
    looser = replace(instance, deadline=np.where(instance.optional, instance.deadline, reachable))
    return _searched(looser, clock, _portfolio.FIRST_ANSWER, _portfolio.DESCENT).least_infeasible


def _searched(instance: ShopInstance, clock: Clock, *stages: list[Step]) -> SearchState:
    """Runs the stages on the instance without its costs, so that they look for any schedule at all."""
    state = SearchState(ShopCosts.free(instance), clock, np.random.default_rng(0), Options())
    with suppress(Stopped):
        for stage in stages:
            Search(state).run(stage)
    return state
