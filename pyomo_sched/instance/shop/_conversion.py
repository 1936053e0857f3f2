"""Adds to a plain instance what makes it a `ShopInstance`: shifts, setups, precedences and resources."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from graphlib import TopologicalSorter

import numpy as np

from pyomo_sched._errors import ProblemError
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._links import amounts_of, lags_of
from pyomo_sched.problem._numbers import common_factor, exact, ticks
from pyomo_sched.problem._parts import Job, Machine
from pyomo_sched.problem._problem import Problem
from pyomo_sched.problem._setups import ANY_FAMILY, families_named, family_of, setup_time, setup_times, setups_on
from pyomo_sched.problem._setups import Setups as StatedSetups
from pyomo_sched.problem._shifts import UpTime, shift_pattern

from .._calendar import Calendar
from .._instance import Instance
from .._types import Flags, Ints
from ._instance import Precedences, Setups, ShopInstance

MOST_SETUPS = 50_000_000  # Entries in all tables together.
MOST_UNITS = 10**15  # The most of a resource, in the largest unit that divides all needs for it.

# No family has a blank name, so no table has these two.
_LONERS = ""  # The family of all jobs that are alone in a family which nothing names.
_SOME_OTHER = " "  # A family that differs from every job's.


def shop_times(problem: Problem) -> set[int]:
    """Return the problem's setups, lags, and the periods and edges of its shifts, in ticks. A slot must divide them."""
    tick, machines = facts(problem).tick, facts(problem).machines
    times = set().union(setup_times(problem.setups), *(setup_times(machine.setups) for machine in machines))
    times |= {lag for job in problem.jobs if job.after for lag in lags_of(job).values()}
    patterns = filter(None, (shift_pattern(machine, tick) for machine in machines))
    edges = {time for period, windows in patterns for window in windows for time in (period, *window)}
    return {ticks(time, tick, up=True) for time in times} | edges


def as_shop(plain: Instance, leaders: Sequence[Machine], until: float) -> ShopInstance:
    """Return the shop that has the plain instance's jobs and pools, with a horizon past the time `until`.

    `leaders` has the first machine of each pool.
    """
    problem, tick = plain.problem, plain.facts.tick
    calendars = tuple(Calendar.of(UpTime(machine, tick), plain.step // tick) for machine in leaders)
    resumable = problem.preemption == "breaks"
    longest_shift = np.array([calendar.longest_shift for calendar in calendars])
    fits_a_shift = resumable | (plain.duration <= longest_shift)
    precedences, levels = _precedences(plain)
    needs, amount = needs_and_amounts(problem, problem.jobs)
    common = {field.name: getattr(plain, field.name) for field in fields(Instance)}
    common |= {
        "optional": _still_optional(plain.optional, precedences, levels),
        "duration": plain.duration * fits_a_shift,
        "calendars": calendars,
    }
    return ShopInstance(
        **common,
        resumable=resumable,
        setups=_setups(plain, leaders),
        precedences=precedences,
        levels=levels,
        needs=needs,
        amount=amount,
        costs_settle=max(_costs_settle(plain), _slots(plain, until)),
    )


def _still_optional(optional: Flags, precedences: Precedences, levels: tuple[Ints, ...]) -> Flags:
    """Return the optional jobs that no job which must be done waits for, however indirectly."""
    optional = optional.copy()
    waited_for: dict[int, list[int]] = {}
    for before, after in zip(precedences.before.tolist(), precedences.after.tolist()):
        waited_for.setdefault(after, []).append(before)
    if waited_for:
        for job in np.concatenate(levels)[::-1].tolist():
            optional[waited_for.get(job, [])] &= optional[job]
    return optional


def _slots(instance: Instance, time: float) -> int:
    return ticks(time, instance.facts.tick, up=True) * instance.facts.tick // instance.step


def _setups(instance: Instance, leaders: Sequence[Machine]) -> Setups:
    """Return the problem's setups as tables over numbered families.

    Jobs that are alone in a family which no table or machine names all behave alike, and share a number.
    """
    problem = instance.problem
    if not instance.facts.has_setups or not instance.jobs:
        return Setups.none(instance.jobs, len(leaders))
    pool_tables = [setups_on(problem, machine) for machine in leaders]
    tables = {id(table): table for table in pool_tables}
    pool_states = [None if machine.family is None else str(machine.family) for machine in leaders]
    first_states = list(dict.fromkeys(pool_states))
    named = set(first_states).union(*map(families_named, tables.values()))
    names = [family_of(job) for job in problem.jobs]
    sizes = Counter(names)
    names = [name if name in named or sizes[name] > 1 else _LONERS for name in names]
    number = {name: k for k, name in enumerate(dict.fromkeys(names))}
    if (size := len(tables) * (len(number) + len(first_states)) * len(number)) > MOST_SETUPS:
        raise ProblemError(
            f"{len(number):,} families make {size:,} setup times, past the limit of {MOST_SETUPS:,}. "
            "Give jobs that need the same setups one family."
        )
    table_number = {key: k for k, key in enumerate(tables)}
    return Setups(
        family=np.array([number[name] for name in names], np.int64),
        time=np.array([_matrix(instance, table, [*number, *first_states], number) for table in tables.values()]),
        table=np.array([table_number[id(table)] for table in pool_tables], np.int64),
        first=len(number) + np.array([first_states.index(state) for state in pool_states]),
    )


def _matrix(instance: Instance, table: StatedSetups, rows: list[str | None], column: Mapping[str, int]) -> Ints:
    """Return one table's setups in slots, from each family in `rows` to each in `column`. After None there are none.

    Each row is filled from the least specific entry of the table to the most specific, which so prevails.
    """
    table = table if isinstance(table, Mapping) else {ANY_FAMILY: {ANY_FAMILY: table}}
    slots = {time: _slots(instance, time) for time in setup_times(table) | {0}}
    into = np.array([slots[setup_time(table, _SOME_OTHER, name)] for name in column], np.int64)
    matrix = np.zeros((len(rows), len(column)), np.int64)
    for line, before in zip(matrix, rows):
        if before is not None:
            own = table.get(before, {})
            line[:] = slots[own[ANY_FAMILY]] if ANY_FAMILY in own else into
            if before in column and before != _LONERS:  # Two loners are of different families.
                line[column[before]] = 0
            known = [after for after in own if after in column]
            line[[column[after] for after in known]] = [slots[own[after]] for after in known]
    return matrix


def _precedences(instance: Instance) -> tuple[Precedences, tuple[Ints, ...]]:
    """Return the problem's precedences with their lags in slots, and the `ShopInstance.levels` that they make."""
    jobs = instance.problem.jobs
    number = {str(job.id): j for j, job in enumerate(jobs)}
    arcs = [
        (number[name], j, _slots(instance, lag)) for j, job in enumerate(jobs) for name, lag in lags_of(job).items()
    ]
    levels = [np.arange(len(jobs))]
    if arcs:
        sorter = TopologicalSorter({j: [number[name] for name in lags_of(job)] for j, job in enumerate(jobs)})
        sorter.prepare()
        levels = []
        while level := sorter.get_ready():
            levels.append(np.sort(level))
            sorter.done(*level)
    return Precedences(*np.array(arcs, np.int64).reshape(-1, 3).T.copy()), tuple(levels)


def needs_and_amounts(problem: Problem, jobs: Sequence[Job]) -> tuple[Ints, Ints]:
    """Return these jobs' needs by jobs and resources, and the amount of each of the problem's resources.

    Each resource is counted in the largest unit that divides its needs. A job that takes no time needs nothing.
    """
    resources = amounts_of(problem)
    needs = np.zeros((len(jobs), len(resources)), np.int64)
    amounts = np.zeros(len(resources), np.int64)
    for k, (name, amount) in enumerate(resources.items()):
        own = [exact((job.needs or {}).get(name, 0)) if job.duration else 0 for job in jobs]
        unit = common_factor(own) or 1
        if (units := min(exact(amount), sum(own)) // unit) > MOST_UNITS:
            raise ProblemError(f"The needs for {name!r} have too many digits to add up exactly. Round them.")
        needs[:, k] = [need // unit for need in own]
        amounts[k] = units
    return needs, amounts


def _costs_settle(instance: Instance) -> int:
    """Return the slot after which no job's cost falls."""
    parts = [part for part in instance.facts.parts if part.factor]
    times = [0, *(part.falls_until(job) or 0 for job in instance.problem.jobs for part in parts)]
    return math.ceil(Fraction(exact(max(times))) / instance.step)
