"""Finds the stretches of time in which a fractional point breaks a precedence or overloads a resource."""

import numpy as np

from pyomo_sched.certificate.shop._rows import PRECEDENCE, RESOURCE, ShopRow
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.shop._instance import ShopInstance

_VIOLATED = 0.02  # Of a job, or of the mean need. A smaller excess may be noise in the average of the paths.
_USED = 1e-4  # Columns with less flow are ignored.
_ROWS_PER_PRECEDENCE = 2
_ROWS_PER_RESOURCE = 60


def broken_rows(instance: ShopInstance, columns: Columns, flow: Floats) -> list[ShopRow]:
    """The rows that this flow on the columns breaks, with the most broken first."""
    used = columns.take(flow > _USED)
    job, start, end = used.job, used.start, used.end
    share = flow[flow > _USED]
    share = share / np.bincount(job, share)[job]
    found = []
    for arc, (before, after, lag) in enumerate(np.transpose(instance.precedences).tolist()):
        # By any time, no more of the later job may have started than had ended of the earlier one a lag before.
        times = np.clip(np.r_[start[job == after] - lag, end[job == before]], 0, instance.horizon + 1)
        changes = np.r_[share[job == after], -share[job == before]]
        stretches = _excesses(times, changes, 0.0, NEVER)[:_ROWS_PER_PRECEDENCE]
        found += [(excess, ShopRow(PRECEDENCE, arc, low, high)) for excess, low, high in stretches]
    for resource, amount in enumerate(instance.amount.tolist()):
        need = instance.needs[job, resource] * (start < NEVER)
        if need.any():
            own = need > 0
            mean = need[own].mean()
            times = np.r_[start[own], end[own]]
            use = (share * need)[own] / mean
            longest = max(1, int((end - start)[own].mean()) // 2)
            stretches = _excesses(times, np.r_[use, -use], amount / mean, longest)[:_ROWS_PER_RESOURCE]
            found += [(excess, ShopRow(RESOURCE, resource, low, high)) for excess, low, high in stretches]
    return [row for _, row in sorted(found, reverse=True)]


def _excesses(times: Ints, changes: Floats, limit: float, longest: int) -> list[tuple[float, int, int]]:
    """The area, start and end of each stretch in which the changes so far add up to more than the limit.

    The largest area comes first. A stretch is cut wherever it passes a multiple of `longest`.
    """
    at, place = np.unique(times, return_inverse=True)
    excess = np.bincount(place, changes).cumsum()[:-1] - limit
    above = np.flatnonzero(excess > _VIOLATED)
    if not len(above):
        return []
    follows_a_gap = np.diff(above, prepend=-2) > 1
    passes_a_multiple = np.diff(at[above] // longest, prepend=-1) > 0
    firsts = np.flatnonzero(follows_a_gap | passes_a_multiple)
    area = np.add.reduceat((excess * np.diff(at))[above], firsts)
    lasts = np.r_[firsts[1:], len(above)] - 1
    return sorted(zip(area.tolist(), at[above[firsts]].tolist(), at[above[lasts] + 1].tolist()), reverse=True)
