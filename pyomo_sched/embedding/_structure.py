"""Works out what a host's rows imply: precedences, whether idling can pay, and the units in which values come."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..instance._quantities import Kind
from ..instance._types import NEVER, Floats, Ints
from ..problem._numbers import Exact, common_factor, exact
from ._host import Host

_TIMES = (Kind.START, Kind.COMPLETION)
_GROWING = (Kind.COST, Kind.START, Kind.COMPLETION)  # These grow without end as a job is delayed.
_MOST_ENTRIES_FOR_UNITS = 20_000  # Nonzeros. Units are found in exact fractions, which is slow.


class Precedence(NamedTuple):
    """A row `later >= earlier + lag` on two quantities that are times. `earlier` is None if `lag` is a fixed time."""

    earlier: int | None
    later: int
    lag: float
    row: int


class Timing(NamedTuple):
    """How a host's rows and objective can make jobs wait."""

    precedences: list[Precedence]
    last_window: float  # In the host's time: the last time at which a window opens or closes.
    pushed_to: float | None  # An estimate of how late other rows or the objective want a job; None if none does.


class Side(NamedTuple):
    """One side of a row, in the form `factor @ variables[column] >= least`."""

    column: Ints
    factor: Floats
    least: float
    row: int


def sides_of(host: Host) -> Iterator[Side]:
    """Yields each finite side of each row."""
    rows = host.rows
    for r, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
        own = slice(rows.first[r], rows.first[r + 1])
        for sign, least in ((1, lower), (-1, -upper)):
            if least > -math.inf:
                yield Side(rows.column[own].astype(np.int64), sign * rows.coefficient[own], least, r)


def timing_of(host: Host) -> Timing:
    """Reads off the host's precedences, and estimates how late anything else can push a job."""
    count = len(host.quantities)
    is_time = np.zeros(len(host.cost), bool)
    grows = np.zeros(len(host.cost), bool)
    all_running = np.zeros(len(host.cost))  # The values of the quantities that count jobs, were all jobs to count.
    for k, (_, quantity) in enumerate(host.quantities):
        is_time[k] = quantity.kind in _TIMES
        grows[k] = quantity.kind in _GROWING
        if quantity.kind is Kind.RUNS:
            all_running[k] = len(host.jobs_of(k))
    precedences = []
    pushes = []
    if (grows & (host.cost < 0)).any():
        pushes.append(_last_due(host))
    for column, factor, least, row in sides_of(host):
        pushed = grows[column] & (factor > 0)
        if not pushed.any():
            continue
        is_difference = len(column) == 2 and factor.sum() == 0
        if is_time[column].all() and (len(column) == 1 or is_difference):
            later = int(factor.argmax())
            earlier = int(column[1 - later]) if is_difference else None
            precedences.append(Precedence(earlier, int(column[later]), least / factor[later], row))
        elif is_time[column[pushed]].all():
            own = column >= count
            least_helpful = np.where(factor > 0, host.lower[column], host.upper[column])[own]
            wanted = least - factor[own] @ np.where(np.isfinite(least_helpful), least_helpful, 0)
            wanted -= factor @ all_running[column]  # A far origin of time is a factor of these.
            pushes.append(wanted / factor[pushed].sum())
        else:
            pushes.append(_last_due(host))
    edges = [
        host.parts[block].time(edge + 1)
        for block, quantity in host.quantities
        for edge in (quantity.low, quantity.high)
        if 0 < edge < NEVER and quantity.kind in (Kind.WORK, Kind.STARTED, Kind.ENDED)
    ]
    return Timing(precedences, max(edges, default=-math.inf), max(pushes, default=None))


def _last_due(host: Host) -> float:
    """Returns the last due date in the host's time. A cost that something pushes up may need jobs to end after it."""
    dues = (
        job.due + float(part.origin - part.costs.instance.origin)
        for part in host.parts
        for job in part.source.problem.jobs
        if job.due is not None
    )
    return max(0.0, max(dues, default=0.0))


def least_step(host: Host) -> float:
    """Returns the least that one slot, one job or one unit of a user's variable adds to the objective."""
    steps = np.ones(len(host.cost))
    for k, (block, quantity) in enumerate(host.quantities):
        costs = host.parts[block].costs
        if quantity.kind is Kind.COST:
            steps[k] = costs.precision.least_step
        elif quantity.kind in (*_TIMES, Kind.WORK):
            steps[k] = costs.instance.step
    priced = host.cost != 0
    return float((np.abs(host.cost[priced]) * steps[priced]).min(initial=math.inf)) if priced.any() else 1.0


def units_of(host: Host) -> tuple[Floats, float]:
    """Returns a *unit* for each variable, and the objective's *quantum*. In both, 0 stands for none.

    Some optimal solution has each variable at a multiple of its unit, and so its value, less the constant, at a
    multiple of the quantum.
    """
    if len(host.rows.column) > _MOST_ENTRIES_FOR_UNITS or not host.has_only_integer_blocks:
        return host.integer.astype(float), 0.0
    units: list[Exact] = [
        quantity.unit(host.parts[block].costs, host.parts[block].origin) for block, quantity in host.quantities
    ]
    units += [1] * (host.first_free - len(host.quantities))  # Slots of setup.
    units += host.integer[host.first_free :].astype(int).tolist()
    for k, unit in _units_of_continuous(host, units).items():
        units[k] = unit
    steps = [exact(cost) * unit for cost, unit in zip(host.cost.tolist(), units) if cost]
    if not steps:
        quantum = 1.0
    elif all(steps):
        quantum = float(common_factor(steps))
    else:
        quantum = 0.0
    return np.array(units, float), quantum


def _units_of_continuous(host: Host, units: list[Exact]) -> dict[int, Exact]:
    """Returns units for the user's continuous variables, given those of all other variables.

    If all others in its rows have units, such a variable is best at one of its bounds or where one of its rows is
    tight.
    """
    stops: dict[int, list[Exact] | None] = {  # Each of those values is a multiple of one of these. None if unknown.
        k: [exact(float(side)) for side in (host.lower[k], host.upper[k]) if math.isfinite(side)]
        for k in range(len(host.quantities), len(units))
        if not units[k]
    }
    for side in sides_of(host):
        terms = list(zip(side.column.tolist(), map(exact, side.factor.tolist())))
        for k, own in terms:
            if (known := stops.get(k)) is None:
                continue
            others = [amount * units[other] for other, amount in terms if other != k]
            if all(others):
                known.append(Fraction(common_factor([exact(side.least), *others]), own))
            else:
                stops[k] = None
    return {k: common_factor(known or ()) for k, known in stops.items()}
