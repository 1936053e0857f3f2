"""Adds a problem's further rules to a shop that knows nothing of them, which makes it a `FurtherInstance`.

A slot is a tick here. A *roster* is the hours of a resource, such as a person, that is not always there.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched.problem._links import links_of
from pyomo_sched.problem._numbers import ticks
from pyomo_sched.problem._parts import Machine, duration_on
from pyomo_sched.problem._shifts import UpTime

from .._calendar import Calendar
from .._types import NEVER, Flags, Ints
from ._conversion import needs_and_amounts
from ._further import FurtherInstance
from ._instance import Links, Precedences, ShopInstance

MOST_PAIRS = 20_000_000  # Ways times pools.


class _Hours(NamedTuple):
    """When a machine and some rosters are all there."""

    calendar: Calendar
    closes_for_good: int  # After this they never meet again, whatever the calendar says.


class _Option(NamedTuple):
    """One way of a job in one pool, with the cost of its mode."""

    job: int
    pool: int
    way: int
    duration: int
    cost: float


class _Variants:
    """The pools of the instance that is being built, each with its hours and its base pool.

    The shop's own pools come first. Others are made as jobs need them, and are shared by all jobs that can.
    """

    def __init__(self, shop: ShopInstance, leaders: Sequence[Machine]) -> None:
        self._facts = shop.facts
        self._leaders = leaders
        self.hours = [_Hours(calendar, NEVER) for calendar in shop.calendars]
        self.base_pool = list(range(shop.pools))
        self._hours: dict[tuple[int, tuple[str, ...]], _Hours] = {
            (pool, ()): hours for pool, hours in enumerate(self.hours)
        }
        self._numbers = {(pool, hours, 0): pool for pool, hours in enumerate(self.hours)}

    def pool_for(self, base: int, rosters: tuple[str, ...], taken: Counter[tuple[int, _Hours]]) -> int:
        """Return a variant of the base pool that keeps the hours of these rosters.

        A job has only one way in each pool. So `taken` counts the variants that its other modes have had.
        """
        hours = self._hours_of(base, rosters)
        key = base, hours, taken[base, hours]
        taken[base, hours] += 1
        if key not in self._numbers:
            self._numbers[key] = len(self.base_pool)
            self.base_pool.append(base)
            self.hours.append(hours)
        return self._numbers[key]

    def _hours_of(self, base: int, rosters: tuple[str, ...]) -> _Hours:
        if (base, rosters) not in self._hours:
            owners = [self._leaders[base], *(self._facts.rosters[name] for name in rosters)]
            names = f"{listing(map(repr, rosters))} and the machines"
            up = UpTime.together([UpTime(owner, self._facts.tick) for owner in owners], names)
            self._hours[base, rosters] = _Hours(Calendar.of(up), min(NEVER, up.closes_for_good))
        return self._hours[base, rosters]


def with_further_rules(shop: ShopInstance, leaders: Sequence[Machine]) -> FurtherInstance:
    """Return the shop with its problem's further rules. `leaders` has the first machine of each of its pools."""
    known = shop.facts
    variants = _Variants(shop, leaders)
    options = _options(shop, leaders, variants)
    first_way = np.r_[0, np.cumsum([len(ways) for ways in known.ways])]
    base_pool = np.array(variants.base_pool)
    if (pairs := int(first_way[-1]) * len(base_pool)) > MOST_PAIRS:
        raise ProblemError(
            f"The modes and the resources' hours make {pairs:,} ways to run a job, past the limit of {MOST_PAIRS:,}. "
            "Give resources that keep the same hours one name and a larger amount, or split the problem."
        )

    way, duration = (np.zeros((shop.jobs, len(base_pool)), np.int64) for _ in range(2))
    mode_cost = np.zeros(way.shape)
    places = np.array([option.job for option in options]), np.array([option.pool for option in options])
    way[places] = [option.way for option in options]
    duration[places] = [option.duration for option in options]
    mode_cost[places] = [option.cost for option in options]
    is_real = base_pool < shop.real_pools
    last_end = _last_ends(variants.hours, duration, shop.resumable & is_real)

    # A variant has all machines of its pool. Steps that use no machine do not exclude each other, so one will do.
    new_pools = np.arange(shop.pools, len(base_pool))
    members = [
        shop.members[base] if base < shop.real_pools else shop.members[base][:1] for base in base_pool[new_pools]
    ]
    way_needs, amount = needs_and_amounts(shop.problem, known.variants)
    links = _links(shop)
    common = {field.name: getattr(shop, field.name) for field in fields(ShopInstance)}
    common |= {
        "pool_of": np.r_[shop.pool_of, np.repeat(new_pools, list(map(len, members)))],
        "capacity": shop.capacity[base_pool],
        "calendars": tuple(hours.calendar for hours in variants.hours),
        "duration": duration * (last_end > 0),
        "charge": np.ascontiguousarray(shop.charge[:, base_pool] + mode_cost),
        "setups": shop.setups._replace(table=shop.setups.table[base_pool], first=shop.setups.first[base_pool]),
        "precedences": _rough_precedences(links, np.where(duration > 0, duration, NEVER).min(axis=1)),
        "needs": np.maximum.reduceat(way_needs, first_way[:-1]),
        "amount": amount,
    }
    return FurtherInstance(
        **common,
        base_pool=base_pool,
        base_machine=np.concatenate([np.arange(shop.machines), *members]),
        way=way,
        first_way=first_way,
        way_needs=way_needs,
        is_instant=np.array([not job.duration for job in known.variants]),
        last_end=last_end,
        timed_links=links,
    )


def _options(shop: ShopInstance, leaders: Sequence[Machine], variants: _Variants) -> list[_Option]:
    """Return every way of every job on each pool that can run it, and make the variants that these need."""
    known = shop.facts
    options = []
    number = 0  # Ways are numbered through all jobs.
    for job, ways in enumerate(known.ways):
        taken: Counter[tuple[int, _Hours]] = Counter()
        for way in ways:
            rosters = known.rosters_for(way.job)
            for base, machine in enumerate(leaders):
                if (time := duration_on(way.job, machine.id)) is not None:
                    size = max(1, ticks(time, known.tick, up=True))
                    options.append(_Option(job, variants.pool_for(base, rosters, taken), number, size, way.cost))
            number += 1
    return options


def _last_ends(hours: list[_Hours], duration: Ints, pauses: Flags) -> Ints:
    """Return `FurtherInstance.last_end`. A job that is too long for every regular shift needs an extra one."""
    longest = np.where(pauses, NEVER, [one.calendar.longest_shift for one in hours])
    last = np.where(duration > longest, [one.calendar.since for one in hours], NEVER)
    return np.minimum(last, [one.closes_for_good for one in hours])


def _links(shop: ShopInstance) -> Links:
    """Return the problem's links in ticks. A greatest wait becomes a link back, with a negative lag."""
    jobs, tick = shop.problem.jobs, shop.facts.tick
    number = {str(job.id): j for j, job in enumerate(jobs)}
    rows = []
    for later, job in enumerate(jobs):
        for name, link in links_of(job).items():
            theirs = number[name], link.from_end
            own = later, link.to_end
            rows.append((*theirs, *own, ticks(link.least, tick, up=True), later))
            if link.most is not None:
                rows.append((*own, *theirs, -ticks(link.most, tick, up=False), later))
    source, from_end, target, to_end, lag, owner = np.array(rows, np.int64).reshape(-1, 6).T.copy()
    return Links(source, from_end > 0, target, to_end > 0, lag, owner)


def _rough_precedences(links: Links, shortest: Ints) -> Precedences:
    """Return the forward links as lags from an end to a start, as if every job took its shortest duration."""
    forward = Links(*(side[links.target == links.owner] for side in links))
    overlap = np.where(forward.from_end, 0, shortest[forward.source])
    overlap += np.where(forward.to_end, shortest[forward.target], 0)
    return Precedences(forward.source, forward.target, forward.lag - overlap)
