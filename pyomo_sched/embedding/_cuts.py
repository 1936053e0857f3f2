"""Adds rows that cut off no point of a host, and that strengthen its relaxation.

The relaxation sees only machines and rows, so a shop's links are stated as rows. A precedence on mean times is weak, so
it is also stated time by time: if the later job has started by some time, the earlier one has ended a lag before that.
"""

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

_CUTS_PER_PRECEDENCE = 3  # In each round.
_SLACK = 1e-6  # In slots. The gate lets a row be missed by a trace, so the cut must too.


def with_links(host: Host) -> Host:
    """Returns the host with a row for each link that must hold, and for each job that is done only if another is."""
    numbers = dict(host.number_of)
    rows = []

    def number(block: int, kind: Kind, job: int) -> int:
        return numbers.setdefault((block, Quantity(kind, (job,))), len(numbers))

    for block, part in enumerate(host.parts):
        if not isinstance(instance := part.costs.instance, ShopInstance):
            continue
        links = instance.links
        for k, owner in enumerate(links.owner.tolist()):
            source, target = int(links.source[k]), int(links.target[k])
            if not instance.optional[owner]:
                later = number(block, Kind.COMPLETION if links.to_end[k] else Kind.START, target)
                earlier = number(block, Kind.COMPLETION if links.from_end[k] else Kind.START, source)
                rows.append(_ahead_by(later, earlier, float(int(links.lag[k]) * instance.step)))
            elif owner == target and instance.optional[source]:
                rows.append(_ahead_by(number(block, Kind.RUNS, source), number(block, Kind.RUNS, target), 0.0))
    return host.extended(numbers, rows, native=True) if rows else host


def _ahead_by(larger: int, smaller: int, least: float) -> Row:
    """Returns the row which says that one quantity exceeds another by at least so much."""
    return Row((larger, smaller), (1.0, -1.0), least, math.inf)


def with_precedence_cuts(host: Host, precedences: list[Precedence], shares: Shares) -> Host | None:
    """Returns the host with cuts that the fractional point `shares` violates, or None if there are none.

    The new quantities and rows follow the old ones, which keep their numbers.
    """
    numbers = dict(host.number_of)

    def by_time(number: int, time: float) -> int:
        """Returns the quantity which says whether a start or an end has come by that time."""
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
        starts, start_shares = _times(host, later, shares)
        for time in violated_times(ends + lag, end_shares, starts, start_shares, _CUTS_PER_PRECEDENCE).tolist():
            cuts.append(_ahead_by(by_time(earlier, time - lag), by_time(later, time), 0.0))
    return host.extended(numbers, cuts, native=False) if cuts else None


def _times(host: Host, number: int, shares: Shares) -> tuple[Floats, Floats]:
    """Returns the times that a job's start or end takes in a fractional point, and shares of them that add up to 1."""
    block, quantity = host.quantities[number]
    part = host.parts[block]
    own = shares.job == host.jobs_of(number)[0]
    slots = (shares.start if quantity.kind is Kind.START else shares.stop)[own]
    times = float(part.origin) + float(part.costs.instance.step) * slots
    return times, shares.share[own] / (shares.share[own].sum() or 1)
