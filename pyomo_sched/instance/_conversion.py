"""Converts a problem in the user's units into an instance in slots, with the presolve steps that its features allow.

Times first become whole ticks, rounded so that no schedule gains by it. The presolve then pools machines that are
alike, makes a slot as many ticks as divide all times, and drops preemption that cannot help. `_presolve.py` says when
each of those keeps an optimum.
"""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from .._errors import ProblemError
from ..problem import _objectives
from ..problem._check import require_no_actuals, require_problem
from ..problem._facts import facts
from ..problem._features import (
    ANY_PREEMPTION,
    DETAILS,
    FURTHER_RULES,
    INDEPENDENT_JOBS,
    LINKS,
    REGULAR_COSTS,
    SEQUENCED_SHOP,
    SHOP_DETAILS,
    Feature,
    Scope,
    restated,
)
from ..problem._numbers import plain, ticks
from ..problem._parts import Machine, Outside, duration_on, durations_of
from ..problem._problem import Problem
from ..problem._shifts import UpTime, downtime
from ..problem._targets import targets
from . import _presolve
from ._calendar import Calendar, Window
from ._instance import Instance
from ._types import NEVER, Floats
from .shop._conversion import as_shop, shop_times
from .shop._further_conversion import with_further_rules

MOST_TICKS = 10**15
_FAR_ORIGIN = 2**20  # Ticks. A first release past this would give a solver large numbers for nothing.
MOST_DURATIONS = 20_000_000  # Jobs times pools.
_STATED_IN_ARRAYS = Scope(REGULAR_COSTS | INDEPENDENT_JOBS | ANY_PREEMPTION | DETAILS | Feature.PAGES)
_STATED_AS_SHOP = Scope(SEQUENCED_SHOP | LINKS | DETAILS | SHOP_DETAILS | FURTHER_RULES)
_ONLY_AS_SHOP = Feature.BREAKS | Feature.SETUPS | Feature.FALLING_COSTS | LINKS | Feature.OUTSIDE_STEPS | FURTHER_RULES
MOST_CLOSED_WINDOWS = 100_000  # Where jobs pause freely, the time between shifts is listed as downtime.


class _Timeline(NamedTuple):
    """The times of a problem in ticks."""

    first: int  # Where slot 0 begins.
    sizes: dict[float | None, int]  # For each duration that the problem states.
    release: list[int]  # Per job, counted from `first`.
    down: list[list[Window]]  # Per pool, counted from `first`.
    last: int | None  # If shifts are listed as downtime, the end of that list. No job may end later.

    @property
    def events(self) -> list[int]:
        """The releases and the edges of downtime."""
        return self.release + [time for windows in self.down for window in windows for time in window]


def is_shop(problem: Problem) -> bool:
    """Return whether the problem becomes a `ShopInstance`. If not, plain arrays state it, whose engines are quicker."""
    known = facts(problem)
    better_as_shop = Feature.SHIFTS | Feature.MAX_TARDINESS | Feature.MAX_FLOW
    if known.blend:
        better_as_shop |= Feature.MAKESPAN | Feature.EXPONENTIAL
    return not known.pauses_freely and bool(known.features & (_ONLY_AS_SHOP | better_as_shop))


def instance_of(
    problem: Problem,
    *,
    whole: bool = False,
    pooled: bool = True,
    from_zero: bool = False,
    in_ticks: bool = False,
    until: float = 0,
    always_shop: bool = False,
) -> Instance:
    """Return the problem as a plain `Instance`, a `ShopInstance` or a `FurtherInstance`.

    Args:
        problem: The problem, which must have an objective.
        whole: Keep every schedule, and not just some optimum: a slot is a tick, and preemption is never dropped.
        pooled: Let machines that are alike share a pool.
        from_zero: Begin slot 0 at time 0, as a shop always does, and not at the first release.
        in_ticks: Make a slot a tick with the user's own number, unless the first release is past `_FAR_ORIGIN`. The
            origin is then a multiple of a large power of two, so that the aligned starts stay where they are.
        until: A time up to which shifts must be stated.
        always_shop: Make a shop even of a problem that needs none. Its jobs must not pause freely.

    Raises:
        ProblemError: If no instance can state the problem, or it is past a limit on size.
    """
    require_problem(problem)
    if problem.objective is None:
        raise ProblemError(
            "The problem has no objective. Give one, such as weighted-tardiness, completion or makespan."
        )
    require_no_actuals(problem)
    known, jobs = facts(problem), problem.jobs
    shop = always_shop or is_shop(problem)
    features = known.features if shop else restated(known.features)
    if unhandled := (_STATED_AS_SHOP if shop else _STATED_IN_ARRAYS).unhandled(features):
        raise ProblemError(f"A problem with {unhandled.label} cannot be solved yet. Leave that out.")

    pooling_rules = (_presolve.SHOP_POOLING, _presolve.FURTHER_POOLING) if shop else (_presolve.POOLING,)
    pool_of, leaders = _pools(problem, pooled=pooled and any(rule.covers(features) for rule in pooling_rules))
    if len(jobs) * len(leaders) > MOST_DURATIONS:
        raise ProblemError(
            f"{len(jobs):,} jobs on {len(leaders):,} different machines are past the limit of {MOST_DURATIONS:,} "
            "pairs. Split the problem."
        )

    timeline = _timeline(problem, leaders, shop=shop, from_zero=from_zero, in_ticks=in_ticks, until=until)
    events = timeline.events
    other_times = shop_times(problem) if shop else ()
    _require_range(problem, max(other_times, default=0))
    divisor_rule = _presolve.SHOP_DIVISOR if shop else _presolve.COMMON_DIVISOR
    factor = 1
    if not (whole or in_ticks) and divisor_rule.covers(features):
        factor = math.gcd(*timeline.sizes.values(), *events, *other_times) or 1
    pauses_useless = not whole and not any(events) and _presolve.NO_USE_IN_PAUSING.covers(features)

    instance = _in_slots(
        problem,
        pool_of,
        leaders,
        timeline,
        factor,
        preemptive=Feature.PREEMPTION in features and not pauses_useless,
        migrating=Feature.MIGRATION in features,
    )
    if shop:
        instance = as_shop(instance, leaders, until)
        if features & FURTHER_RULES:
            instance = with_further_rules(instance, leaders)
        _require_range(problem, instance.horizon * factor)
    return instance


def _timeline(
    problem: Problem, leaders: list[Machine], *, shop: bool, from_zero: bool, in_ticks: bool, until: float
) -> _Timeline:
    """Return the problem's times in ticks. The options are those of `instance_of`."""
    known = facts(problem)
    tick = known.tick
    durations = {time for job in known.variants for time in durations_of(job)}
    sizes: dict[float | None, int] = {time: max(1, ticks(time, tick, up=True)) for time in durations}
    release = [ticks(job.release, tick, up=True) for job in problem.jobs]
    down = [UpTime(machine, tick).down if shop else downtime(machine, tick) for machine in leaders]
    first = 0 if from_zero or shop else min(release, default=0)
    if in_ticks:
        above_all_sizes = 1 << max(sizes.values(), default=0).bit_length()
        first -= first % max(_FAR_ORIGIN, above_all_sizes)
    work = sum(sizes[max(durations_of(job))] for job in known.variants)
    last = None
    if not shop and Feature.SHIFTS in known.features:
        last, down = _unrolled(problem, leaders, first, max(*release, 0, ticks(until, tick, up=True)), work)
    timeline = _Timeline(
        first=first,
        sizes=sizes,
        release=[time - first for time in release],
        down=[[(max(a, first) - first, b - first) for a, b in windows if b > first] for windows in down],
        last=last,
    )
    _require_range(problem, first + max(timeline.events, default=0) + work)
    return timeline


def _in_slots(
    problem: Problem,
    pool_of: list[int],
    leaders: list[Machine],
    timeline: _Timeline,
    factor: int,
    *,
    preemptive: bool,
    migrating: bool,
) -> Instance:
    """Return the plain instance in slots of `factor` ticks. That must divide all sizes and events of the timeline."""
    known, jobs = facts(problem), problem.jobs
    first = timeline.first

    def limit(time: float | None, offset: int) -> int:
        """Return a deadline or a capacity in whole slots after `offset`, rounded down."""
        if time is None:
            return NEVER
        return max(-1, min(NEVER, (ticks(time, known.tick, up=False) - offset) // factor))

    sizes = timeline.sizes
    size = np.array([[sizes.get(duration_on(job, machine.id), 0) for job in jobs] for machine in leaders], np.int64)
    deadline = np.array([limit(job.deadline, first) for job in jobs], np.int64)
    if timeline.last is not None:
        deadline = np.minimum(deadline, -((first - timeline.last) // factor))  # Rounded up.
    down = [tuple((start // factor, end // factor) for start, end in windows) for windows in timeline.down]
    wanted = targets(problem)
    return Instance(
        problem=problem,
        origin=first * known.tick,
        step=factor * known.tick,
        preemptive=preemptive,
        migrating=migrating,
        pool_of=np.array(pool_of, np.int64),
        capacity=np.array([limit(machine.capacity, 0) for machine in leaders], np.int64),
        calendars=tuple(Calendar(down=windows) for windows in down),
        duration=(size.reshape(len(leaders), len(jobs)) // factor).T.copy(),
        charge=_charges(problem, leaders),
        source=np.arange(len(jobs)),
        release=np.array(timeline.release, np.int64) // factor,
        deadline=deadline,
        optional=np.array([known.optional(job) for job in jobs], bool),
        penalty=np.array([job.penalty or 0 for job in jobs], float),
        profit=np.array([target.profits for target in wanted], np.int64).reshape(len(wanted), len(jobs)).T.copy(),
        need=np.array([target.need for target in wanted], np.int64),
    )


def _charges(problem: Problem, leaders: list[Machine]) -> Floats:
    """Return what the objective charges for each job in each pool."""
    jobs = problem.jobs
    charge = np.zeros((len(leaders), len(jobs)))
    if "assignment" in facts(problem).kinds:
        charge[:] = [[float(_objectives.charge(problem, job, machine.id)) for job in jobs] for machine in leaders]
    return charge.T.copy()


def _unrolled(
    problem: Problem, machines: list[Machine], first: int, last_release: int, work: int
) -> tuple[int, list[list[Window]]]:
    """Return a time by which any one machine could do all the work, and each machine's closed windows until then.

    Some optimum leaves no machine idle while it could run a job, and so ends by that time.
    """
    clocks = [UpTime(machine, facts(problem).tick) for machine in machines]
    span = max(1, work)
    while any(clock.between(last_release, last_release + span) < work for clock in clocks):
        span += span // 8 + 1  # Small steps, so that few more shifts are listed than are needed.
    last = last_release + span
    windows = sum((last - first) // clock.period * len(clock.open) for clock in clocks if clock.period > 1)
    if windows > MOST_CLOSED_WINDOWS:
        raise ProblemError(
            f"With the preemption {problem.preemption!r}, the jobs could span {windows:,} shifts, past the limit of "
            f"{MOST_CLOSED_WINDOWS:,}. Set preemption to 'breaks', which has no such limit."
        )
    return last, [clock.closed(first, last) for clock in clocks]


def _pools(problem: Problem, *, pooled: bool) -> tuple[list[int], list[Machine]]:
    """Return each machine's pool, and each pool's first machine, which is its *leader*.

    The stand-ins for steps that use no machine always share the last pool.
    """
    known = facts(problem)
    tables: list[Mapping[str, float]] = [job.duration for job in known.variants if isinstance(job.duration, dict)]
    if "assignment" in known.kinds:
        tables += [job.charge or {} for job in problem.jobs]

    def likeness(machine: Machine) -> Hashable:
        """Return a key that is equal just for the machines of one pool."""
        if type(machine.id) is Outside:
            return None
        name = str(machine.id)
        if not pooled or machine.capacity is not None:
            return name
        setups = (machine.family, repr(machine.setups)) if known.has_setups else None
        hours = machine.downtime, repr(machine.shifts), machine.extra_shifts
        return hours, setups, *(table.get(name) for table in tables)

    numbers: dict[Hashable, int] = {}
    pool_of = []
    leaders: list[Machine] = []
    for machine in known.stations:
        key = likeness(machine)
        if key not in numbers:
            numbers[key] = len(leaders)
            leaders.append(machine)
        pool_of.append(numbers[key])
    return pool_of, leaders


def _require_range(problem: Problem, last_tick: int) -> None:
    if last_tick > MOST_TICKS:
        raise ProblemError(
            f"The schedule could run to {last_tick:.3g} ticks of {plain(facts(problem).tick)}, past the limit of "
            f"{MOST_TICKS:.0e}. Set a larger `tick`, or count time from a later origin."
        )
