"""From a problem in the user's units to an instance in slots."""

import math
from typing import Any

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
from ._types import NEVER
from .shop._conversion import as_shop, shop_times
from .shop._further_conversion import with_further_rules

MOST_TICKS = 10**15
_FAR_ORIGIN = 2**20  # Ticks. A first release past this would give a solver large numbers for nothing.
MOST_DURATIONS = 20_000_000
_STATED_IN_ARRAYS = Scope(REGULAR_COSTS | INDEPENDENT_JOBS | ANY_PREEMPTION | DETAILS | Feature.PAGES)
_STATED_AS_SHOP = Scope(SEQUENCED_SHOP | LINKS | DETAILS | SHOP_DETAILS | FURTHER_RULES)
_ONLY_AS_SHOP = Feature.BREAKS | Feature.SETUPS | Feature.FALLING_COSTS | LINKS | Feature.OUTSIDE_STEPS | FURTHER_RULES
MOST_CLOSED_WINDOWS = 100_000  # Where jobs pause freely, the time between shifts is listed as downtime.


def is_shop(problem: Problem) -> bool:
    """Whether it becomes a `ShopInstance`. Otherwise plain arrays state it, whose engines are quicker."""
    features, blend = facts(problem).features, facts(problem).blend
    better_as_shop = Feature.SHIFTS | Feature.MAX_TARDINESS | Feature.MAX_FLOW
    better_as_shop |= Feature.MAKESPAN | Feature.EXPONENTIAL if blend else Feature.NONE
    return not facts(problem).pauses_freely and bool(features & (_ONLY_AS_SHOP | better_as_shop))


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
    """Unless `whole`, slots are as long as they can be, and preemption is dropped, where no optimum is lost.

    Slot 0 begins at the first release, unless `from_zero`. Shifts are stated at least `until` that time.
    With `in_ticks`, a slot is a tick and has the user's own number, unless the first release is past `_FAR_ORIGIN`.
    The origin is then a multiple of a large power of two, so that the aligned starts stay where they are.
    `always_shop` is for jobs that do not pause freely.
    """
    require_problem(problem)
    if problem.objective is None:
        raise ProblemError(
            "The problem has no objective. Give one, such as weighted-tardiness, completion or makespan."
        )
    require_no_actuals(problem)
    shop = always_shop or is_shop(problem)
    features = facts(problem).features if shop else restated(facts(problem).features)
    if unhandled := (_STATED_AS_SHOP if shop else _STATED_IN_ARRAYS).unhandled(features):
        raise ProblemError(f"A problem with {unhandled.label} cannot be solved yet. Leave that out.")
    rules = (_presolve.SHOP_POOLING, _presolve.FURTHER_POOLING) if shop else (_presolve.POOLING,)
    jobs, tick = problem.jobs, facts(problem).tick
    pool_of, leaders = _pools(problem, pooled=pooled and any(rule.covers(features) for rule in rules))
    if len(jobs) * len(leaders) > MOST_DURATIONS:
        raise ProblemError(
            f"{len(jobs):,} jobs on {len(leaders):,} different machines are past the limit of {MOST_DURATIONS:,} "
            "pairs. Split the problem."
        )
    durations = [[duration_on(job, machine.id) for job in jobs] for machine in leaders]
    times = {time for job in facts(problem).variants for time in durations_of(job)}
    sizes: dict[float | None, int] = {time: max(1, ticks(time, tick, up=True)) for time in times}
    release = [ticks(job.release, tick, up=True) for job in jobs]
    down = [UpTime(machine, tick).down if shop else downtime(machine, tick) for machine in leaders]
    first = 0 if from_zero or shop else min(release, default=0)
    if in_ticks:
        first -= first % max(_FAR_ORIGIN, 1 << max(sizes.values(), default=0).bit_length())
    work = sum(sizes[max(durations_of(job))] for job in facts(problem).variants)
    last = None
    if not shop and Feature.SHIFTS in facts(problem).features:
        last, down = _unrolled(problem, leaders, first, max(*release, 0, ticks(until, tick, up=True)), work)
    down = [[(max(a, first) - first, b - first) for a, b in windows if b > first] for windows in down]
    release = [time - first for time in release]
    edges = [time for windows in down for window in windows for time in window]
    _require_range(problem, first + max(release + edges, default=0) + work)

    scalable = not (whole or in_ticks) and (_presolve.SHOP_DIVISOR if shop else _presolve.COMMON_DIVISOR).covers(
        features
    )
    others = shop_times(problem) if shop else ()
    _require_range(problem, max(others, default=0))
    factor = (math.gcd(*sizes.values(), *release, *edges, *others) or 1) if scalable else 1
    pauses_useless = not whole and not any(release + edges) and _presolve.NO_USE_IN_PAUSING.covers(features)

    def limit(time: float | None, offset: int) -> int:
        return NEVER if time is None else max(-1, min(NEVER, (ticks(time, tick, up=False) - offset) // factor))

    found = targets(problem)
    shape = len(leaders), len(jobs)
    charge = np.zeros(shape)
    if "assignment" in facts(problem).kinds:
        charge[:] = [[float(_objectives.charge(problem, job, machine.id)) for job in jobs] for machine in leaders]
    size = np.array([[sizes.get(time, 0) for time in column] for column in durations], np.int64)
    deadline = np.array([limit(job.deadline, first) for job in jobs], np.int64)
    instance = Instance(
        problem=problem,
        origin=first * tick,
        step=factor * tick,
        preemptive=Feature.PREEMPTION in features and not pauses_useless,
        migrating=Feature.MIGRATION in features,
        pool_of=np.array(pool_of, np.int64),
        capacity=np.array([limit(machine.capacity, 0) for machine in leaders], np.int64),
        calendars=tuple(Calendar(down=tuple((a // factor, b // factor) for a, b in windows)) for windows in down),
        duration=(size.reshape(shape) // factor).T.copy(),
        charge=charge.T.copy(),
        source=np.arange(len(jobs)),
        release=np.array(release, np.int64) // factor,
        deadline=deadline if last is None else np.minimum(deadline, -((first - last) // factor)),
        optional=np.array([facts(problem).optional(job) for job in jobs], bool),
        penalty=np.array([job.penalty or 0 for job in jobs], float),
        profit=np.array([target.profits for target in found], np.int64).reshape(len(found), len(jobs)).T.copy(),
        need=np.array([target.need for target in found], np.int64),
    )
    if shop:
        instance = as_shop(instance, leaders, until)
        instance = with_further_rules(instance, leaders) if features & FURTHER_RULES else instance
        _require_range(problem, instance.horizon * factor)
    return instance


def _unrolled(
    problem: Problem, machines: list[Machine], first: int, last_release: int, work: int
) -> tuple[int, list[list[Window]]]:
    """A time by which any one machine could do all the work, and each machine's closed windows until then.

    Some optimum leaves no machine idle while it could run a job, and so ends by that time.
    """
    clocks = [UpTime(machine, facts(problem).tick) for machine in machines]
    span = max(1, work)
    while any(clock.between(last_release, last_release + span) < work for clock in clocks):
        span += span // 8 + 1
    last = last_release + span
    windows = sum((last - first) // clock.period * len(clock.open) for clock in clocks if clock.period > 1)
    if windows > MOST_CLOSED_WINDOWS:
        raise ProblemError(
            f"With the preemption {problem.preemption!r}, the jobs could span {windows:,} shifts, past the limit of "
            f"{MOST_CLOSED_WINDOWS:,}. Set preemption to 'breaks', which has no such limit."
        )
    return last, [clock.closed(first, last) for clock in clocks]


def _pools(problem: Problem, *, pooled: bool) -> tuple[list[int], list[Any]]:
    """Each machine's pool, and each pool's first machine. The stand-ins for no machine always share the last."""
    known = facts(problem)
    tables: list[Any] = [job.duration for job in known.variants if isinstance(job.duration, dict)]
    tables += [job.charge or {} for job in problem.jobs if "assignment" in known.kinds]
    numbers: dict[Any, int] = {}
    pool_of, leaders = [], list[Any]()
    for machine in known.stations:
        name = str(machine.id)
        key: Any = None if type(machine.id) is Outside else name
        if key is not None and pooled and machine.capacity is None:
            setups = (machine.family, repr(machine.setups)) if known.has_setups else None
            hours = machine.downtime, repr(machine.shifts), machine.extra_shifts
            key = hours, setups, *(table.get(name) for table in tables)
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
