"""Rows that every schedule keeps, and that strengthen a host's relaxation: shops' links, and precedences by time."""

import math

import numpy as np

from ..instance._quantities import Kind, Quantity
from ..instance._shares import Shares
from ..instance._types import Floats
from ..instance.shop._instance import ShopInstance
from ..separation._precedences import violated_times
from ..solvers._linear import Row
from ._host import Host
from ._structure import Precedence

_MOMENTS = Kind.START, Kind.COMPLETION
_PER_PRECEDENCE = 3
_SLACK = 1e-6  # In slots. The gate lets a row be missed by a trace, so the cut must too.


def with_links(host: Host) -> Host:
    """With a row for each link of a shop that must hold, and for each job that is done only if another is."""
    numbers, rows = dict(host.number_of), []

    def number(block: int, kind: Kind, job: int) -> int:
        return numbers.setdefault((block, Quantity(kind, (job,))), len(numbers))

    for block, part in enumerate(host.parts):
        if not isinstance(instance := part.costs.instance, ShopInstance):
            continue
        for source, from_end, target, to_end, lag, owner in np.transpose(instance.links).tolist():
            if not instance.optional[owner]:
                pair = number(block, _MOMENTS[to_end], target), number(block, _MOMENTS[from_end], source)
                rows.append(Row(pair, (1.0, -1.0), float(lag * instance.step), math.inf))
            elif owner == target and instance.optional[source]:
                pair = number(block, Kind.RUNS, source), number(block, Kind.RUNS, target)
                rows.append(Row(pair, (1.0, -1.0), 0.0, math.inf))
    return host.extended(numbers, rows, native=True) if rows else host


def with_precedence_cuts(host: Host, precedences: list[Precedence], shares: Shares) -> Host | None:
    """None if the point violates none. New quantities follow the old ones, and new rows too."""
    numbers = dict(host.number_of)

    def by_time(number: int, time: float) -> int:
        block, quantity = host.quantities[number]
        part = host.parts[block]
        slot = math.floor((time - float(part.origin)) / float(part.costs.instance.step) + _SLACK)
        kind = Kind.STARTED if quantity.kind is Kind.START else Kind.ENDED
        return numbers.setdefault((block, Quantity(kind, quantity.jobs, high=slot)), len(numbers))

    cuts = []
    for earlier, later, lag, _ in precedences:
        if earlier is None or host.merged.optional[np.r_[host.jobs_of(earlier), host.jobs_of(later)]].any():
            continue
        ends, end_shares = _times(host, earlier, shares)
        for time in violated_times(ends + lag, end_shares, *_times(host, later, shares), _PER_PRECEDENCE).tolist():
            cuts.append(Row((by_time(earlier, time - lag), by_time(later, time)), (1.0, -1.0), 0.0, math.inf))
    return host.extended(numbers, cuts, native=False) if cuts else None


def _times(host: Host, number: int, shares: Shares) -> tuple[Floats, Floats]:
    """The values of a job's start or end in the host's time, and their shares."""
    block, quantity = host.quantities[number]
    part, own = host.parts[block], shares.job == host.jobs_of(number)[0]
    slots = (shares.start if quantity.kind is Kind.START else shares.stop)[own]
    times = float(part.origin) + float(part.costs.instance.step) * slots
    return times, shares.share[own] / (shares.share[own].sum() or 1)
