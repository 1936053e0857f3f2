"""The user's rows on quantities that no schedule ties together, as a small model for the user's solver.

Of a schedule it knows only that a job runs in one mode and on one machine, and that what has happened stays so. That
is enough to show many a slip in a model that is too large for columns. It can also share out a ration, such as the
jobs that may start on each day, by a rough price of each job's delay.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from .._clock import Clock
from ..instance._instance import Solution
from ..instance._quantities import Kind
from ..instance._types import Flags, Floats, Ints
from ..instance.shop._instance import ShopInstance
from ..solvers._loop import Loop
from ..solvers._settings import Settings
from ..solvers._types import Model
from ._host import Host, Part

_EVENTS = (Kind.STARTED, Kind.ENDED)
_BROKEN = 1e-6
_FOR_ANY_CHANGE = 1e-3  # Of the mean price of a delay, so that nothing changes without need.
_GAP = 0.01  # The prices are rougher than that.


def rows_contradict(host: Host, lower: Floats, upper: Floats, settings: Settings, clock: Clock) -> bool:
    """False also if the clock ends the solve. The ranges are those of all variables."""
    m = _outline(host, lower, upper)
    return bool(Loop(m, settings, clock).run().stop.condition == TerminationCondition.infeasible)


def rationing_rows(host: Host) -> Flags:
    """The user's rows that count only what has started or ended by some time, or jobs by mode or machine."""
    is_counted = np.ones(len(host.cost), bool)
    is_counted[: host.first_free] = False
    for k, (_, quantity) in enumerate(host.quantities):
        is_choice = quantity.kind is Kind.RUNS and (quantity.pools is not None or quantity.mode is not None)
        is_counted[k] = is_choice or quantity.kind in _EVENTS
    return (np.bincount(host.row_of, ~is_counted[host.rows.column], len(host.native)) == 0) & ~host.native


def rationed(
    host: Host, guide: Sequence[Solution], lower: Floats, upper: Floats, settings: Settings, clock: Clock
) -> Floats | None:
    """Values of all variables that keep the host's rows, and put off the guide's jobs as cheaply as can be guessed.

    The host must have only `rationing_rows`. None if the solver finds no such values, or the guide's own will do.
    """
    shares, count = host.shares_of(host.columns_of(guide)), len(host.quantities)
    now = host.table.totals(shares, host.own_costs(shares))
    m, used = _outline(host, lower, upper), np.flatnonzero(host.in_rows)
    price = np.zeros(len(host.cost))
    for numbers in _events(host):
        price[numbers] = -np.diff(_costs_of_delays(host, guide, numbers), prepend=0)
    least = _FOR_ANY_CHANGE * (float(np.abs(price).sum() / np.count_nonzero(price)) if price.any() else 1.0)
    price[:count] += least * (1 - 2 * now)
    price += host.cost
    for k in used.tolist():
        m.v[k].domain = pyo.Integers if k < count or host.integer[k] else pyo.Reals
    m.total = pyo.Objective(
        expr=pyo.quicksum(float(price[k]) * (m.v[k] - (now[k] if k < count else 0)) for k in used.tolist())
    )
    if Loop(m, replace(settings, gap=_GAP), clock).run().attained is None:
        return None
    values = np.r_[now, np.zeros(len(host.cost) - count)]
    values[used] = [m.v[k].value for k in used.tolist()]
    return values if (np.abs(values[:count] - now) > _BROKEN).any() else None


def _costs_of_delays(host: Host, guide: Sequence[Solution], numbers: list[int]) -> Floats:
    """For each of a job's events in turn: what it costs if that comes only after the quantity's time.

    The job and all that come after it are taken to end later by as much, and no other job to move.
    """
    block, first = host.quantities[numbers[0]]
    part, solution = host.parts[block], guide[block]
    assert first.jobs is not None
    moment = (solution.start if first.kind is Kind.STARTED else solution.end)[solution.job == first.jobs[0]]
    if not len(moment):
        return np.zeros(len(numbers))
    delays = np.array([min(host.quantities[k][1].high, part.horizon) // 1 + 1 - moment[0] for k in numbers]).clip(0)
    moved = np.isin(solution.job, _with_later_steps(part, first.jobs[0]))
    jobs, ends = solution.job[moved], solution.end[moved]
    return (part.costs(jobs, ends + delays[:, None]) - part.costs(jobs, ends)).sum(axis=1)


def _with_later_steps(part: Part, job: int) -> Ints:
    jobs, instance = np.array([job]), part.costs.instance
    while isinstance(instance, ShopInstance):
        more = np.union1d(jobs, instance.precedences.after[np.isin(instance.precedences.before, jobs)])
        if len(more) == len(jobs):
            break
        jobs = more
    return jobs


def _outline(host: Host, lower: Floats, upper: Floats) -> Model:
    m, rows = pyo.ConcreteModel(), host.rows
    m.v = pyo.Var(range(len(lower)), bounds=lambda _, k: (float(lower[k]), float(upper[k])))
    m.rows = pyo.ConstraintList()
    for r, (least, most) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
        own = slice(rows.first[r], rows.first[r + 1])
        terms = [a * m.v[k] for k, a in zip(rows.column[own].tolist(), rows.coefficient[own].tolist())]
        if terms:
            m.rows.add((least, pyo.quicksum(terms), most))
    for numbers, is_complete in _choices(host):
        m.rows.add((int(is_complete), pyo.quicksum(m.v[k] for k in numbers), 1))
    for numbers in _events(host):
        for earlier, later in pairwise(numbers):
            m.rows.add(m.v[earlier] <= m.v[later])
        for k in numbers:
            if _comes_too_soon(host, k):
                m.v[k].setub(0)
    return m


def _comes_too_soon(host: Host, number: int) -> bool:
    block, quantity = host.quantities[number]
    instance, job = host.parts[block].costs.instance, (quantity.jobs or (0,))[0]
    return bool(
        quantity.high < (instance.release[job] if quantity.kind is Kind.STARTED else instance.earliest[job].min())
    )


def _events(host: Host) -> Iterator[list[int]]:
    """For a job's start or its end, the quantities in rows that say whether it has come by some time, in that order."""
    groups: dict[tuple[int, Kind, tuple[int, ...] | None], list[int]] = defaultdict(list)
    for k, (block, quantity) in enumerate(host.quantities):
        if quantity.kind in _EVENTS and host.in_rows[k]:
            groups[block, quantity.kind, quantity.jobs].append(k)
    return (sorted(numbers, key=lambda k: host.quantities[k][1].high) for numbers in groups.values())


def _choices(host: Host) -> list[tuple[list[int], bool]]:
    """Quantities of which at most one is 1: a job's modes, or its machines. With whether one of them must be."""
    groups: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
    for k, (block, quantity) in enumerate(host.quantities):
        if quantity.kind is Kind.RUNS and quantity.jobs and (quantity.pools is not None or quantity.mode is not None):
            groups[block, quantity.jobs[0], quantity.mode is None].append(k)
    found = []
    for (block, job, _), numbers in groups.items():
        instance = host.parts[block].costs.instance
        open_pools = instance.duration[job] > 0
        for k in numbers:
            open_pools &= ~host.quantities[k][1].pools_in(instance)
        found.append((numbers, not (instance.optional[job] or open_pools.any())))
    return found
