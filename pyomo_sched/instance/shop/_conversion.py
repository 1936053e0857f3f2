"""From a problem to a `ShopInstance`: what a shop has beyond the arrays of every instance."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from pyomo_sched._errors import ProblemError
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._links import amounts_of, lags_of
from pyomo_sched.problem._numbers import common_factor, exact, ticks
from pyomo_sched.problem._parts import Job, Machine
from pyomo_sched.problem._problem import Problem
from pyomo_sched.problem._setups import ANY_FAMILY, families_named, family_of, setup_time, setup_times, setups_on
from pyomo_sched.problem._shifts import UpTime, shift_pattern

from .._calendar import Calendar
from .._instance import Instance
from .._types import Ints
from ._instance import Precedences, Setups, ShopInstance

MOST_SETUPS = 50_000_000
MOST_UNITS = 10**15  # Of a resource, in the largest unit that divides all needs.
_UNNAMED = "", " "  # No family has a blank name, so no table has these.


def shop_times(problem: Problem) -> set[int]:
    """Its setups, lags and edges of shifts, in ticks."""
    tick, machines = facts(problem).tick, facts(problem).machines
    times = set().union(setup_times(problem.setups), *(setup_times(machine.setups) for machine in machines))
    times |= {lag for job in problem.jobs if job.after for lag in lags_of(job).values()}
    patterns = filter(None, (shift_pattern(machine, tick) for machine in machines))
    edges = {time for period, windows in patterns for window in windows for time in (period, *window)}
    return {ticks(time, tick, up=True) for time in times} | edges


def as_shop(plain: Instance, leaders: Sequence[Machine], until: float) -> ShopInstance:
    """Its horizon is past `until`."""
    problem = plain.problem
    tick = plain.facts.tick
    calendars = tuple(Calendar.of(UpTime(machine, tick), plain.step // tick) for machine in leaders)
    resumable = problem.preemption == "breaks"
    longest = np.array([one.longest_shift for one in calendars])
    precedences, levels = _precedences(plain)
    optional = plain.optional.copy()
    waited_for: dict[int, list[int]] = {}
    for before, after in zip(precedences.before.tolist(), precedences.after.tolist()):
        waited_for.setdefault(after, []).append(before)
    for job in np.concatenate(levels)[::-1].tolist() if waited_for else ():
        optional[waited_for.get(job, [])] &= optional[job]  # A job that must be done needs those before it.
    needs, amount = needs_and_amounts(problem, problem.jobs)
    common = {field.name: getattr(plain, field.name) for field in fields(Instance)}
    common |= {"optional": optional, "duration": plain.duration * (resumable | (plain.duration <= longest))}
    common["calendars"] = calendars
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


def _slots(instance: Instance, time: float) -> int:
    return ticks(time, instance.facts.tick, up=True) * instance.facts.tick // instance.step


def _setups(instance: Instance, leaders: Sequence[Machine]) -> Setups:
    """Jobs that are alone in a family which no table or machine names all behave alike, and share a number."""
    problem = instance.problem
    if not instance.facts.has_setups or not instance.jobs:
        return Setups.none(instance.jobs, len(leaders))
    tables = {id(table): table for machine in leaders for table in [setups_on(problem, machine)]}
    starts = list(dict.fromkeys(None if machine.family is None else str(machine.family) for machine in leaders))
    named = set(starts).union(*map(families_named, tables.values()))
    sizes = Counter(names := [family_of(job) for job in problem.jobs])
    names = [name if name in named or sizes[name] > 1 else _UNNAMED[0] for name in names]
    number = {name: k for k, name in enumerate(dict.fromkeys(names))}
    if (size := len(tables) * (len(number) + len(starts)) * len(number)) > MOST_SETUPS:
        raise ProblemError(
            f"{len(number):,} families make {size:,} setup times, past the limit of {MOST_SETUPS:,}. "
            "Give jobs that need the same setups one family."
        )
    time = np.array([_matrix(instance, table, [*number, *starts], number) for table in tables.values()])
    table_of = {key: k for k, key in enumerate(tables)}
    return Setups(
        np.array([number[name] for name in names], np.int64),
        time,
        np.array([table_of[id(setups_on(problem, machine))] for machine in leaders], np.int64),
        len(number) + np.array([starts.index(None if one.family is None else str(one.family)) for one in leaders]),
    )


def _matrix(instance: Instance, table: Any, rows: list[str | None], column: Mapping[str, int]) -> Ints:
    """Entries are filled from the weakest to the strongest, a row at a time."""
    table = table if isinstance(table, Mapping) else {ANY_FAMILY: {ANY_FAMILY: table}}
    slots = {time: _slots(instance, time) for time in setup_times(table) | {0}}
    into = np.array([slots[setup_time(table, _UNNAMED[1], name)] for name in column], np.int64)
    matrix = np.zeros((len(rows), len(column)), np.int64)
    for line, before in zip(matrix, rows):
        if before is not None:
            own = table.get(before, {})
            line[:] = slots[own[ANY_FAMILY]] if ANY_FAMILY in own else into
            if before in column and before != _UNNAMED[0]:
                line[column[before]] = 0
            known = [after for after in own if after in column]
            line[[column[after] for after in known]] = [slots[own[after]] for after in known]
    return matrix


def _precedences(instance: Instance) -> tuple[Precedences, tuple[Ints, ...]]:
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
    """In the order of the problem's, each in the largest unit that divides its needs."""
    resources = amounts_of(problem)
    needs = np.zeros((len(jobs), len(resources)), np.int64)
    amounts = np.zeros(len(resources), np.int64)
    for k, (name, amount) in enumerate(resources.items()):
        own = [exact((job.needs or {}).get(name, 0)) if job.duration else 0 for job in jobs]
        unit = common_factor(own) or 1
        if (units := min(exact(amount), sum(own)) // unit) > MOST_UNITS:
            raise ProblemError(f"The needs for {name!r} have too many digits to add up exactly. Round them.")
        needs[:, k], amounts[k] = [need // unit for need in own], units
    return needs, amounts


def _costs_settle(instance: Instance) -> int:
    parts = [part for part in instance.facts.parts if part.factor]
    times = [0, *(part.falls_until(job) or 0 for job in instance.problem.jobs for part in parts)]
    return math.ceil(Fraction(exact(max(times))) / instance.step)
