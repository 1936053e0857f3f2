"""Places one job of a shop: after the jobs that it waits for, within its hours, and when its resources are free.

The `Profile` records how much of each resource the jobs placed so far use over time.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner

from .._bisection import last_at_most
from .._types import Ints
from ._arrays import LinkArrays, ShopArrays, end_time, first_slot, locate, working_before
from ._instance import ShopInstance

REJECTED = -1  # In place of a machine, for a job that is not done.
NOBODY = -1  # In place of a job or a machine, where there is none.
_EARLIER, _LAG = range(2)  # The columns of `LinkArrays.before`.


@by_reference
class Profile(NamedTuple):
    """The use of the resources as a step function of time. The last step goes on for ever, and uses nothing."""

    size: Ints  # Its only entry is the number of steps. The other arrays have room for more.
    time: Ints  # Per step: when it begins.
    use: Ints  # Steps by resources.


def empty_profile(instance: ShopInstance, links: LinkArrays, schedules: int = 1) -> Profile:
    """Return a profile in which nothing is used, with room for the steps of so many schedules."""
    room = 2
    if len(links.amount):
        room = schedules * (2 * _most_pieces(instance) + 2)  # A piece adds a step at its start and one at its end.
    return Profile(np.ones(1, np.int64), np.zeros(room, np.int64), np.zeros((room, len(links.amount)), np.int64))


def _most_pieces(instance: ShopInstance) -> int:
    """Return a bound on the unbroken pieces of a schedule: one for each job, and one for each break that it spans.

    Even a job that may not pause can span breaks. A search still places it if no later shift is long enough, and
    counts that as a violation.
    """
    pieces = instance.jobs
    for calendar, pools in instance.pools_by_calendar:
        if not calendar.always_up:
            turns = instance.duration[:, pools].max(axis=1) // calendar.pattern.work + 1
            pieces += int(turns.sum()) * len(calendar.open) + len(calendar.down) * int(instance.count[pools].sum())
    return pieces


@inline
def clear(profile: Profile) -> None:
    profile.size[0] = 1
    for resource in range(profile.use.shape[1]):
        profile.use[0, resource] = 0


@inline
def _step_at(profile: Profile, time: int) -> int:
    """Return the step in which the time lies."""
    return last_at_most(profile.time, 0, profile.size[0], time)


@inline
def _split_at(profile: Profile, time: int) -> int:
    """Return the step that begins at the time, which is inserted if there is none."""
    step = _step_at(profile, time)
    if profile.time[step] == time:
        return step
    for later in range(profile.size[0], step, -1):
        profile.time[later] = profile.time[later - 1]
        for resource in range(profile.use.shape[1]):
            profile.use[later, resource] = profile.use[later - 1, resource]
    profile.time[step + 1] = time
    profile.size[0] += 1
    return step + 1


@inline
def needs_resources(links: LinkArrays, job: int) -> bool:
    needed = 0
    for resource in range(len(links.amount)):
        needed += links.needs[job, resource]
    return needed > 0


@inner
def first_with_resources(shop: ShopArrays, links: LinkArrays, profile: Profile, job: int, pool: int, slot: int) -> int:
    """Return the first working slot, from this one on, from which the job's needs are free whenever it runs.

    The job must fit the pool's hours at `slot`. It needs nothing while it pauses.
    """
    size = shop.duration[job, pool]
    start, _ = locate(shop.clocks, pool, slot)
    end = end_time(shop.clocks, pool, slot + size)
    step = _step_at(profile, start)
    while step < profile.size[0] - 1 and profile.time[step] < end:
        short = False
        for resource in range(len(links.amount)):
            short |= profile.use[step, resource] + links.needs[job, resource] > links.amount[resource]
        if short:
            past = working_before(shop.clocks, pool, profile.time[step + 1])
            runs_in_step = past > max(slot, working_before(shop.clocks, pool, profile.time[step]))
            if runs_in_step:
                slot = first_slot(shop, job, pool, past, 0)
                end = end_time(shop.clocks, pool, slot + size)
        step += 1
    return slot


@inline
def take_resources(shop: ShopArrays, links: LinkArrays, profile: Profile, job: int, pool: int, slot: int) -> None:
    """Add the job's needs to the profile for its run from that working slot on, except while it pauses."""
    _add_use(shop, links, profile, job, pool, slot, 1)


@inline
def return_resources(shop: ShopArrays, links: LinkArrays, profile: Profile, job: int, pool: int, slot: int) -> None:
    """Undo `take_resources`. That leaves needless steps in the profile, which `merge_steps` removes."""
    _add_use(shop, links, profile, job, pool, slot, -1)


@inner
def merge_steps(profile: Profile) -> None:
    """Remove each step that uses the same as the one before it."""
    size = 1
    for step in range(1, profile.size[0]):
        differs = False
        for resource in range(profile.use.shape[1]):
            differs |= profile.use[step, resource] != profile.use[size - 1, resource]
        if differs:
            profile.time[size] = profile.time[step]
            for resource in range(profile.use.shape[1]):
                profile.use[size, resource] = profile.use[step, resource]
            size += 1
    profile.size[0] = size


@inner
def _add_use(shop: ShopArrays, links: LinkArrays, profile: Profile, job: int, pool: int, slot: int, sign: int) -> None:
    """Add `sign` times the job's needs to each unbroken piece of its run."""
    stop = slot + shop.duration[job, pool]
    while slot < stop:
        time, until = locate(shop.clocks, pool, slot)
        until = min(until, stop)
        first = _split_at(profile, time)
        for step in range(first, _split_at(profile, time + until - slot)):
            for resource in range(len(links.amount)):
                profile.use[step, resource] += sign * links.needs[job, resource]
        slot = until


@inline
def place_job(
    shop: ShopArrays, links: LinkArrays, profile: Profile, job: int, pool: int, ready: int, set_up: int
) -> int:
    """Return the job's `first_slot` in which its resources are also free, and take them."""
    slot = first_slot(shop, job, pool, ready, set_up)
    if needs_resources(links, job):
        slot = first_with_resources(shop, links, profile, job, pool, slot)
        take_resources(shop, links, profile, job, pool, slot)
    return slot


@inline
def ready_time(links: LinkArrays, end: Ints, job: int, release: int) -> tuple[int, int]:
    """Return when the job's release and predecessors let it start, and the predecessor that decides this, or NOBODY.

    In `end` a job that is not placed has NEVER, so that its successors are never ready.
    """
    cause = NOBODY
    for arc in range(links.into[job], links.into[job + 1]):
        if end[links.before[arc, _EARLIER]] + links.before[arc, _LAG] > release:
            cause = links.before[arc, _EARLIER]
            release = end[cause] + links.before[arc, _LAG]
    return release, cause
