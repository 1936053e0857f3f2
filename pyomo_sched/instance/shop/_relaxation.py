"""Relaxes a shop to a plain instance, so that the plain engines can serve it.

Every schedule of the shop is one of the relaxation, at no higher cost. So the relaxation's bounds hold for the shop.

- A job's least setup becomes a part of the job, which is called its *lead*.
- Precedences leave only later releases and earlier deadlines. Resources are dropped.
- Where jobs do not pause, the first breaks become downtime. Where they do, the relaxation has a *clock* that stands
  still while all machines are down.
- A cost that falls becomes the least that the job can pay from then on.
- Largest terms are dropped, unless the makespan is all that there is.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from pyomo_sched.problem._features import EVERY_OBJECTIVE, INDEPENDENT_JOBS, LINKS, Feature, Scope
from pyomo_sched.problem._objective_kinds import Shape

from .._calendar import AT_WORKING_TIME, Calendar, Window
from .._instance import Instance, Solution
from .._types import NEVER, Ints
from ..costs._costs import Costs, Makespan, precision_of
from ..costs._points import sum_parts
from ..costs._precision import WHOLE
from ..costs._terms import HINGE, POINTS, Terms, make_terms, terms_of
from ._arrays import shop_arrays
from ._costs import ShopCosts
from ._instance import ShopInstance
from ._ties import Ties, ties_of

AS_PLAIN = Scope(
    EVERY_OBJECTIVE | INDEPENDENT_JOBS,
    needs=Feature.SHOP,
    relaxes=LINKS | Feature.SETUPS | Feature.SHIFTS | Feature.BREAKS | Feature.FALLING_COSTS | Feature.MAXIMA,
)
_REACH = 1.1  # Breaks count until this many times the length of the first schedule.
_MOST_POINTS = 1_000_000  # Jobs times breaks, where each break is a jump in each job's cost.


@dataclass(frozen=True, eq=False)
class PlainRelaxation:
    """A shop's costs, and those of its relaxation. Jobs, machines and pools have the same numbers in both."""

    shop: ShopCosts
    costs: Costs
    clock: Calendar  # It is up whenever any machine is.
    head_start: int  # Slots before time 0, in which a machine's first job has the lead that it does not need.
    lead: Ints  # Per job.

    def time_of(self, times: Ints) -> Ints:
        """Return the shop's times as the relaxation counts them."""
        return self.clock.before(times) + self.head_start

    @property
    def is_makespan(self) -> bool:
        return isinstance(self.costs, Makespan)

    def level_of(self, makespan: float) -> int:
        """Return the least level of the shop's makespan, given this makespan in the relaxation."""
        end = self.clock.end(np.array([max(1, math.ceil(makespan) - self.head_start)]))
        return self.shop.maxima[0].level(np.zeros(1, np.int64), end) if makespan > self.head_start else 0

    def in_shop(self, value: float) -> float:
        """Return the least that a schedule pays in the shop for the parts that are kept, if it has this value here."""
        if self.is_makespan:
            return float(self.shop.maxima[0].unit * self.level_of(value))
        return value + (self.shop.setup_rate * self.shop.instance.least_total_setup if self.shop.setup_rate else 0.0)

    def sum_for(self, solution: Solution) -> Costs:
        """Return costs that add up over jobs, as searches need them.

        For a makespan, that is the time by which jobs end after this solution does.
        """
        return Costs.overrun(self.costs.instance, int(self.costs.value(solution))) if self.is_makespan else self.costs

    @cached_property
    def ties(self) -> Ties:
        _, _, links = shop_arrays(self.shop)
        return ties_of(self.shop.instance, links, self.lead, self.head_start, self.shop.setup_rate)

    def image_of(self, solution: Solution) -> Solution:
        """Return a solution of the shop as one of the relaxation, with the same ends."""
        instance = self.costs.instance
        end = self.time_of(solution.end)
        size = instance.duration[solution.job, instance.pool_of[solution.machine]]
        return Solution(solution.job, solution.machine, end - size, end)


def is_worth_relaxing(costs: Costs) -> bool:
    """Return whether the relaxation would keep anything of the objective."""
    return _has_sum(costs.instance) or costs.instance.facts.kind == "makespan"


def _has_sum(instance: Instance) -> bool:
    return bool(sum_parts(instance) or instance.charge.any() or instance.penalty.any())


def relaxation_of(costs: ShopCosts, guide: Solution) -> PlainRelaxation:
    """Return the shop's relaxation. `guide` is any schedule of the shop, and shows how far breaks are worth listing."""
    shop = costs.instance
    breaks = {calendar: calendar.breaks(0, _end_of_work(shop, guide)) for calendar, _ in shop.pools_by_calendar}
    if shop.resumable:
        # A break is a jump in each job's cost. That takes a point for each, and a power or an exponential has none.
        most_jumps = _MOST_POINTS // shop.jobs if costs.curved is None else 0
        clock = Calendar(down=_shared(list(breaks.values()))[:most_jumps])
        calendars = (Calendar(),) * shop.pools
    else:
        clock = Calendar()
        calendars = tuple(Calendar(down=breaks[calendar]) for calendar in shop.calendars)
    # A setup may be split by downtime and takes no capacity, and a part of a job would do neither.
    has_leads = not shop.capped and all(calendar.always_up for calendar in calendars)
    lead, head_start = _leads(shop) if has_leads else (np.zeros(shop.jobs, np.int64), 0)

    release = np.zeros(shop.jobs, np.int64)
    if shop.release.any():  # Otherwise heads would cost the engines that need all jobs at once more than they add.
        ready = np.where(shop.possible, shop.ready, shop.release)
        release = np.maximum(0, clock.before(ready) + head_start - lead)
    deadline = np.where(shop.possible, shop.with_tails(shop.deadline), -1)
    is_time = (deadline >= 0) & (deadline < NEVER)
    deadline[is_time] = clock.before(deadline[is_time]) + head_start
    duration = np.where(shop.duration > 0, shop.duration + lead[:, None], 0)
    duration[~duration.any(axis=1), 0] = 1  # It fits no shift. Its deadline keeps it out here too.
    plain = replace(
        Instance(**{field.name: getattr(shop, field.name) for field in fields(Instance)}),
        calendars=calendars,
        duration=duration,
        release=release,
        deadline=deadline,
        origin=-head_start * shop.step,
        dropped=AS_PLAIN.relaxes,
    )
    return PlainRelaxation(costs, _costs(costs, plain, clock, head_start), clock, head_start, lead)


def _end_of_work(shop: ShopInstance, guide: Solution) -> int:
    """Return the time up to which the relaxation lists breaks.

    Any time is valid, since fewer breaks only relax more.
    """
    last = int(guide.end.max(initial=0))
    if not _has_sum(shop) and not shop.resumable:
        # The searches for a plain makespan are far stronger without downtime, so only sure breaks count.
        return bisect_left(range(last), True, key=partial(_has_room, shop))
    if shop.machines == 1 and not shop.release.any() and len(guide.job) == shop.jobs:
        return last  # No order takes longer, unless it meets a break.
    return int(_REACH * last) + int(shop.duration.max())


def _has_room(shop: ShopInstance, end: int) -> bool:
    """Return whether the machines work for long enough until then, and every job that must be done could have ended."""
    needed = ~shop.optional & shop.possible
    working = sum(
        int(calendar.before(np.array(end))) * int(count) for calendar, count in zip(shop.calendars, shop.count)
    )
    return working >= shop.shortest[needed].sum() and end >= shop.earliest[needed].min(axis=1).max(initial=0)


def _shared(breaks: list[tuple[Window, ...]]) -> tuple[Window, ...]:
    """Return the windows in which all of these calendars have a break."""
    edges = sorted((time, change) for own in breaks for window in own for time, change in zip(window, (1, -1)))
    down = np.cumsum([change for _, change in edges])
    return tuple((edges[k][0], edges[k + 1][0]) for k in np.flatnonzero(down == len(breaks)).tolist())


def _leads(shop: ShopInstance) -> tuple[Ints, int]:
    """Return each job's least setup after any other, and the most by which a machine's first job needs less."""
    usable = shop.duration > 0
    lead = np.where(usable, shop.least_setup, NEVER).min(axis=1) * usable.any(axis=1)
    opening = shop.setups.time[shop.setups.table, shop.setups.first][:, shop.setups.family].T
    return lead, int(np.where(usable, lead[:, None] - opening, 0).max(initial=0))


def _costs(shop: ShopCosts, plain: Instance, clock: Calendar, head_start: int) -> Costs:
    """Return the relaxation's costs.

    A single kind of term keeps its own form where it can, since the plain kernels are quickest on those.
    """
    parts = sum_parts(shop.instance)
    quantum = shop.precision.quantum
    rules = {part.rule for part in parts}
    rule = rules.pop() if len(rules) == 1 else None
    if not parts:  # Only charges and penalties, or else a makespan.
        terms = make_terms(HINGE, np.zeros(plain.jobs), np.zeros(plain.jobs))
        kind = Feature.ASSIGNMENT
        if not _has_sum(plain):
            return Makespan(plain, terms, WHOLE, stands_for=Feature.MAKESPAN)
    elif rule and shop.curved is not None:  # A power or an exponential.
        terms = shop.curved._replace(offset=shop.curved.offset + head_start)
        kind = rule.feature
    elif rule and rule.shape is not Shape.POINTS and clock.always_up:  # Hinges or steps, less any earliness.
        terms, _ = terms_of(plain, parts, plain.horizon)
        kind = Feature.TARDINESS if rule.charges_earliness else rule.feature
    else:  # Curves, blends, and any cost on a clock that stands still.
        terms = _rising_points(shop, clock, head_start)
        kind = Feature.CURVE
        if Feature.FALLING_COSTS in shop.features or shop.curved is not None:
            quantum = 0  # These costs are not the shop's own.
    if parts and plain.charge.any():
        kind = Feature.CURVE  # As in a plain blend: no other kind of term comes with charges.
    return Costs(plain, terms, precision_of(plain, terms, quantum), shop.scale, stands_for=kind)


def _rising_points(shop: ShopCosts, clock: Calendar, head_start: int) -> Terms:
    """Return the shop's points in the clock's time, lowered so that no cost falls.

    In that time each break is a jump. Curved terms are left out.
    """
    terms, jobs = shop.terms, shop.instance.jobs
    breaks = clock.stops[:, AT_WORKING_TIME]
    # A job's cost bends at its own points and at every break, but no earlier than its first possible end.
    job = np.r_[np.repeat(np.arange(jobs), np.diff(terms.first)), np.repeat(np.arange(jobs), len(breaks))]
    slot = np.r_[clock.before(terms.at.astype(np.int64)), np.tile(breaks, jobs)]
    slot = np.maximum(slot, clock.before(shop.instance.release)[job] + 1)
    last = np.zeros(jobs, np.int64)
    np.maximum.at(last, job, slot)
    if len(breaks):  # A jump lies between a slot and the next, so both need a point.
        job, slot = np.r_[job, job], np.r_[slot, slot + 1]
        last += 1
    # One more point past the last gives the slope that continues.
    job, slot = np.unique(np.c_[np.r_[job, np.arange(jobs)], np.r_[slot, last + 1]], axis=0).T
    value = Costs(shop.instance, terms)(job, clock.end(slot))
    first = np.searchsorted(job, np.arange(jobs + 1))
    if Feature.FALLING_COSTS in shop.features:
        value = np.concatenate([np.minimum.accumulate(own[::-1])[::-1] for own in np.split(value, first[1:-1])])
    points = make_terms(POINTS, np.ones(jobs), np.zeros(jobs))
    return points._replace(first=first, at=(slot + head_start).astype(float), value=value)
