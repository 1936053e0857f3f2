"""Why a shop has no schedule, and the schedule that comes nearest."""

from contextlib import suppress
from dataclasses import replace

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
from ..problem._parts import duration_on
from . import _portfolio
from ._loop import Search
from ._state import SearchState
from ._steps import Step

FIXED_WORK = "what has started or is frozen"
_MOST_TRIED = 30  # Deadlines that are dropped one by one to see which of them clash.


def job_without_place(instance: ShopInstance) -> str | None:
    """The cause and the remedy, if a job that must be done fits no machine whatever the deadlines."""
    usable = (instance.duration > 0) & (instance.duration <= instance.capacity)
    for j in np.flatnonzero(~usable.any(axis=1) & ~instance.optional)[:1].tolist():
        job = instance.problem.jobs[j]
        if instance.duration[j].any():
            least = plain(int(instance.shortest[j]) * instance.step)
            return f"Job {job.id!r} is longer than the capacity of every machine that can run it. Raise one to {least}."
        leaders = [instance.facts.stations[members[0]] for members in instance.members]
        shifts = [
            (duration, plain(calendar.longest_shift * instance.step), machine.id)
            for machine, calendar in zip(leaders, instance.calendars)
            if (duration := duration_on(job, machine.id))
        ]
        duration, longest, machine = min(shifts, key=lambda entry: entry[0] - entry[1])
        return (
            f"Job {job.id!r} is longer than any shift: it takes {duration} on machine {machine!r}, whose longest "
            f"shift is {longest}. Set preemption to 'breaks' so that it may pause, or lengthen a shift."
        )
    return None


def late_chain(instance: ShopInstance) -> str | None:
    """If a job that must be done misses its deadline with only the jobs before it in its way."""
    order, soonest = np.concatenate(instance.levels), instance.earliest.min(axis=1)
    before, after, lag = instance.precedences
    for last in order[((soonest > instance.deadline) & ~instance.optional)[order]][:1].tolist():
        binding = soonest[before] + lag == instance.ready[after]
        waits_for = dict(zip(after[binding][::-1].tolist(), before[binding][::-1].tolist()))
        chain = [last]
        while chain[-1] in waits_for:
            chain.append(waits_for[chain[-1]])
        chain.reverse()
        job, names = instance.problem.jobs[last], [repr(instance.problem.jobs[j].id) for j in chain]
        names[5:-5] = [f"{len(names) - 10:,} more"] * (len(names) > 11) or names[5:-5]
        through = f", at the end of the chain {' then '.join(names)}," if len(chain) > 1 else ""
        end, deadline = instance.told(int(soonest[last])), instance.facts.told(job.deadline or 0)
        return f"Job {job.id!r}{through} cannot end before {end}, but its deadline is {deadline}."
    return None


def clashing_deadlines(instance: ShopInstance, clock: Clock) -> str:
    """Drop each deadline in turn for as long as the tree still finds no schedule."""
    tight = np.flatnonzero((instance.deadline < NEVER) & ~instance.is_fixed)
    tight = tight[np.argsort(instance.deadline[tight], kind="stable")]
    for job in tight[::-1].tolist() if len(tight) <= _MOST_TRIED else ():
        eased = replace(instance, deadline=np.where(np.arange(instance.jobs) == job, NEVER, instance.deadline))
        if clock.left and _searched(eased, clock, _portfolio.DIAGNOSIS).infeasible:
            instance, tight = eased, tight[tight != job]
    limits = [f"the deadlines of jobs {listing(repr(instance.problem.jobs[j].id) for j in tight.tolist())}"] * bool(
        len(tight)
    )
    limits += ["the capacities of the machines"] * instance.capped + ["the profit targets"] * bool(len(instance.need))
    causes = instance.features & (Feature.SHIFTS | Feature.DOWNTIME | Feature.SETUPS | LINKS)
    given = [f"the {causes.label}"] * bool(causes) + [FIXED_WORK] * bool(instance.is_fixed.any())
    return f"No schedule can keep to {' and '.join(limits)}" + (f", given {' and '.join(given)}." if given else ".")


def nearest_schedule(instance: ShopInstance, clock: Clock) -> Solution:
    """It has every job that must be done, even those that cannot be on time."""
    eased = np.where(instance.optional, instance.deadline, np.maximum(instance.deadline, instance.earliest.min(axis=1)))
    return _searched(
        replace(instance, deadline=eased), clock, _portfolio.FIRST_ANSWER, _portfolio.DESCENT
    ).least_infeasible


def _searched(instance: ShopInstance, clock: Clock, *stages: list[Step]) -> SearchState:
    state = SearchState(ShopCosts.free(instance), clock, np.random.default_rng(0), Options())
    with suppress(Stopped):
        for stage in stages:
            Search(state).run(stage)
    return state
