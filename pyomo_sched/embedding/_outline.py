"""States a host's *outline* for the user's solver: the user's rows, on quantities that no schedule ties together.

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
from ._master import stated_rows

_EVENTS = (Kind.STARTED, Kind.ENDED)
_CHANGED = 1e-6  # A quantity that moves by less has stayed as it was.
_FOR_ANY_CHANGE = 1e-3  # Of the mean price of a delay, so that nothing changes without need.
_GAP = 0.01  # The prices are rougher than that.


def rows_contradict(host: Host, lower: Floats, upper: Floats, settings: Settings, clock: Clock) -> bool:
    """Whether the solver shows, in time, that the outline has no point within these ranges of all variables."""
    m = _outline(host, lower, upper)
    return bool(Loop(m, settings, clock).run().stop.condition == TerminationCondition.infeasible)


def rationing_rows(host: Host) -> Flags:
    """Flags the user's rows that count only what has started or ended by some time, or jobs by mode or machine."""
    is_counted = np.ones(len(host.cost), bool)
    is_counted[: host.first_free] = False
    for k, (_, quantity) in enumerate(host.quantities):
        is_choice = quantity.kind is Kind.RUNS and (quantity.pools is not None or quantity.mode is not None)
        is_counted[k] = is_choice or quantity.kind in _EVENTS
    return (np.bincount(host.row_of, ~is_counted[host.rows.column], len(host.native)) == 0) & ~host.native


def rationed(
    host: Host, guide: Sequence[Solution], lower: Floats, upper: Floats, settings: Settings, clock: Clock
) -> Floats | None:
    """Returns values of all variables that keep the rows, and put off the guide's jobs as cheaply as can be guessed.

    The host must have only `rationing_rows`. It returns None if the solver finds no such values, or if the guide's own
    will do.
    """
    count = len(host.quantities)
    shares = host.shares_of(host.columns_of(guide))
    now = host.table.totals(shares, host.own_costs(shares))  # The quantities in the guide. Those in rows are 0 or 1.
    m = _outline(host, lower, upper)
    used = np.flatnonzero(host.in_rows)
    price = np.zeros(len(host.cost))
    for numbers in _events(host):
        price[numbers] = -np.diff(_costs_of_delays(host, guide, numbers), prepend=0)
    least = _FOR_ANY_CHANGE * (float(np.abs(price).sum() / np.count_nonzero(price)) if price.any() else 1.0)
    price[:count] += least * (1 - 2 * now)  # Moving either way from the guide then costs `least`.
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
    return values if (np.abs(values[:count] - now) > _CHANGED).any() else None


def _costs_of_delays(host: Host, guide: Sequence[Solution], numbers: list[int]) -> Floats:
    """Returns, for each quantity of one group of `_events`, what it costs if the event comes only after its time.

    The job and all that come after it are taken to end later by as much, and no other job to move.
    """
    block, first = host.quantities[numbers[0]]
    part = host.parts[block]
    solution = guide[block]
    assert first.jobs is not None
    moment = (solution.start if first.kind is Kind.STARTED else solution.end)[solution.job == first.jobs[0]]
    if not len(moment):
        return np.zeros(len(numbers))
    delays = np.array([min(host.quantities[k][1].high, part.horizon) // 1 + 1 - moment[0] for k in numbers]).clip(0)
    moved = np.isin(solution.job, _with_later_steps(part, first.jobs[0]))
    jobs, ends = solution.job[moved], solution.end[moved]
    return (part.costs(jobs, ends + delays[:, None]) - part.costs(jobs, ends)).sum(axis=1)


def _with_later_steps(part: Part, job: int) -> Ints:
    """Returns the job and all jobs that come after it, however indirectly."""
    instance = part.costs.instance
    jobs = np.array([job])
    while isinstance(instance, ShopInstance):
        more = np.union1d(jobs, instance.precedences.after[np.isin(instance.precedences.before, jobs)])
        if len(more) == len(jobs):
            break
        jobs = more
    return jobs


def _outline(host: Host, lower: Floats, upper: Floats) -> Model:
    """Returns the outline as a model without an objective. Its variables `v` are the host's."""
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(len(lower)), bounds=lambda _, k: (float(lower[k]), float(upper[k])))
    m.rows = pyo.ConstraintList()
    for _, row in stated_rows(host, m.v):
        m.rows.add(row)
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
    """Whether a quantity asks about a time before its job can have started or ended."""
    block, quantity = host.quantities[number]
    assert quantity.jobs is not None
    instance = host.parts[block].costs.instance
    job = quantity.jobs[0]
    soonest = instance.release[job] if quantity.kind is Kind.STARTED else instance.earliest[job].min()
    return bool(quantity.high < soonest)


def _events(host: Host) -> Iterator[list[int]]:
    """Groups the quantities in rows that say whether one job's start or end has come by a time, in order of time."""
    groups: dict[tuple[int, Kind, tuple[int, ...] | None], list[int]] = defaultdict(list)
    for k, (block, quantity) in enumerate(host.quantities):
        if quantity.kind in _EVENTS and host.in_rows[k]:
            groups[block, quantity.kind, quantity.jobs].append(k)
    return (sorted(numbers, key=lambda k: host.quantities[k][1].high) for numbers in groups.values())


def _choices(host: Host) -> list[tuple[list[int], bool]]:
    """Returns groups of quantities of which at most one is 1, and for each whether exactly one must be.

    A group has the modes of a job, or its machines.
    """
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
