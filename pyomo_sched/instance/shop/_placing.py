"""Places one job of a shop: after the jobs that it waits for, within its hours, and when its resources are free."""

from typing import NamedTuple

import numpy as np

from pyomo_sched._by_reference import by_reference
from pyomo_sched._compile import inline, inner

from .._types import Ints
from ._arrays import LinkArrays, ShopArrays, end_time, first_slot, locate, working_before
from ._instance import ShopInstance

REJECTED = -1
NOBODY = -1


@by_reference
class Profile(NamedTuple):
    """The use of each resource from each of the first size[0] times until the next."""

    size: Ints
    time: Ints
    use: Ints


def empty_profile(instance: ShopInstance, links: LinkArrays, schedules: int = 1) -> Profile:
    """With room for the steps of so many schedules."""
    pieces = instance.jobs
    for calendar, pools in instance.pools_by_calendar if instance.resumable else ():
        turns = instance.duration[:, pools].max(axis=1) // calendar.pattern[2][-1] + 1
        pieces += int(turns.sum()) * len(calendar.open) + len(calendar.down) * int(instance.count[pools].sum())
    room = schedules * (2 * pieces + 2) if len(links.amount) else 2
    return Profile(np.ones(1, np.int64), np.zeros(room, np.int64), np.zeros((room, len(links.amount)), np.int64))


@inline
def clear(profile: Profile) -> None:
    profile.size[0] = 1
    for resource in range(profile.use.shape[1]):
        profile.use[0, resource] = 0


@inline
def _step_at(profile: Profile, time: int) -> int:
    low, high = 0, profile.size[0]
    while high - low > 1:
        middle = (low + high) >> 1
        if profile.time[middle] <= time:
            low = middle
        else:
            high = middle
    return low


@inline
def _split_at(profile: Profile, time: int) -> int:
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
    """The first working slot, from this one on, from which the job's needs are free for as long as it runs."""
    size = shop.duration[job, pool]
    step, end = _step_at(profile, locate(shop.clocks, pool, slot)[0]), end_time(shop.clocks, pool, slot + size)
    while step < profile.size[0] - 1 and profile.time[step] < end:
        short = False
        for resource in range(len(links.amount)):
            short |= profile.use[step, resource] + links.needs[job, resource] > links.amount[resource]
        if short:
            past = working_before(shop.clocks, pool, profile.time[step + 1])
            if past > max(slot, working_before(shop.clocks, pool, profile.time[step])):  # It is not paused throughout.
                slot = first_slot(shop, job, pool, past, 0)
                end = end_time(shop.clocks, pool, slot + size)
        step += 1
    return slot


@inline
def take_resources(shop: ShopArrays, links: LinkArrays, profile: Profile, job: int, pool: int, slot: int) -> None:
    """For the job's run from that working slot on, but not while it pauses."""
    _add_use(shop, links, profile, job, pool, slot, 1)


@inline
def return_resources(shop: ShopArrays, links: LinkArrays, profile: Profile, job: int, pool: int, slot: int) -> None:
    """It leaves needless steps in the profile, which `merge_steps` removes."""
    _add_use(shop, links, profile, job, pool, slot, -1)


@inner
def merge_steps(profile: Profile) -> None:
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
    """As `first_slot`, but not before the job's resources are free, which it then takes."""
    slot = first_slot(shop, job, pool, ready, set_up)
    if needs_resources(links, job):
        slot = first_with_resources(shop, links, profile, job, pool, slot)
        take_resources(shop, links, profile, job, pool, slot)
    return slot


@inline
def ready_time(links: LinkArrays, end: Ints, job: int, release: int) -> tuple[int, int]:
    """When its predecessors let the job start, and the one that decides it. A rejected job ends at NEVER."""
    cause = NOBODY
    for arc in range(links.into[job], links.into[job + 1]):
        if end[links.before[arc, 0]] + links.before[arc, 1] > release:
            cause = links.before[arc, 0]
            release = end[cause] + links.before[arc, 1]
    return release, cause
