"""What a host's rows imply: precedences, whether idling can pay, and whole units."""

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
_LATER = {Kind.COST: 1, Kind.START: 1, Kind.COMPLETION: 1}  # These grow without end as a job is delayed.
_MOST_ENTRIES_FOR_UNITS = 20_000


class Precedence(NamedTuple):
    """later >= earlier + lag, where both are numbers of time quantities. `earlier` is None for a fixed time."""

    earlier: int | None
    later: int
    lag: float
    row: int


class Timing(NamedTuple):
    precedences: list[Precedence]
    last_window: float  # In the host's time: the last time at which a window opens or closes.
    pushed_to: float | None  # An estimate of how late other rows or the objective want a job; None if none does.


class Side(NamedTuple):
    """factor @ variables[column] >= least."""

    column: Ints
    factor: Floats
    least: float
    row: int


def sides_of(host: Host) -> Iterator[Side]:
    rows = host.rows
    for r, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
        own = slice(rows.first[r], rows.first[r + 1])
        for sign, least in ((1, lower), (-1, -upper)):
            if least > -math.inf:
                yield Side(rows.column[own].astype(np.int64), sign * rows.coefficient[own], least, r)


def timing_of(host: Host) -> Timing:
    count, padding = len(host.quantities), [0] * (len(host.cost) - len(host.quantities))
    is_time = np.array([q.kind in _TIMES for _, q in host.quantities] + padding, bool)
    grows = np.array([q.kind in _LATER for _, q in host.quantities] + padding, bool)
    all_running = np.zeros(len(host.cost))
    for k, (_, quantity) in enumerate(host.quantities):
        all_running[k] = len(host.jobs_of(k)) if quantity.kind is Kind.RUNS else 0
    precedences, pushes = [], [_last_due(host)] if (grows & (host.cost < 0)).any() else []
    for column, factor, least, row in sides_of(host):
        if not (pushed := grows[column] & (factor > 0)).any():
            continue
        later = int(factor.argmax())
        if is_time[column].all() and (len(column) == 1 or (len(column) == 2 and factor.sum() == 0)):
            earlier = int(column[1 - later]) if len(column) == 2 else None
            precedences.append(Precedence(earlier, int(column[later]), least / factor[later], row))
        else:
            own = column >= count
            extreme = np.where(factor > 0, host.lower[column], host.upper[column])[own]
            wanted = least - factor[own] @ np.where(np.isfinite(extreme), extreme, 0)
            wanted -= factor @ all_running[column]  # A far origin of time is a factor of these.
            pushes.append(wanted / factor[pushed].sum() if is_time[column[pushed]].all() else _last_due(host))
    edges = [
        host.parts[block].time(edge + 1)
        for block, quantity in host.quantities
        for edge in (quantity.low, quantity.high)
        if 0 < edge < NEVER and quantity.kind in (Kind.WORK, Kind.STARTED, Kind.ENDED)
    ]
    return Timing(precedences, max(edges, default=-math.inf), max(pushes, default=None))


def _last_due(host: Host) -> float:
    """In the host's time. A cost that something pushes up may need jobs to end after that."""
    dues = (
        job.due + float(part.origin - part.costs.instance.origin)
        for part in host.parts
        for job in part.source.problem.jobs
        if job.due is not None
    )
    return max(0.0, max(dues, default=0.0))


def least_step(host: Host) -> float:
    """The least that one slot, one job or one unit of a user's variable adds to the objective, if that is known."""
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
    """Some optimal solution has each variable at a multiple of its unit, and so its value less the constant too.

    0 stands for no unit. A continuous variable that is the only one in its rows lies at a bound or makes a row tight.
    """
    count = len(host.quantities)
    if len(host.rows.column) > _MOST_ENTRIES_FOR_UNITS or not all(part.integer for part in host.parts):
        return 1.0 * host.integer, 0.0
    units: list[Exact] = [
        quantity.unit(host.parts[block].costs, host.parts[block].origin) for block, quantity in host.quantities
    ]
    units += [1] * (host.first_free - count) + host.integer[host.first_free :].astype(int).tolist()
    stops: dict[int, list[Exact] | None] = {
        k: [exact(float(side)) for side in (host.lower[k], host.upper[k]) if math.isfinite(side)]
        for k in range(count, len(units))
        if not units[k]
    }
    for column, factor, least, _ in sides_of(host):
        terms = list(zip(column.tolist(), map(exact, factor.tolist())))
        for k, own in terms:
            if (known := stops.get(k)) is not None:
                others = [amount * units[other] for other, amount in terms if other != k]
                stops[k] = [*known, Fraction(common_factor([exact(least), *others]), own)] if all(others) else None
    for k, known in stops.items():
        units[k] = common_factor(known or ())
    steps = [exact(cost) * unit for cost, unit in zip(host.cost.tolist(), units) if cost]
    return np.array(units, float), float(common_factor(steps) if steps else 1) if all(steps) else 0.0
