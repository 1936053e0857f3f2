"""Bound propagation between a host's rows and its columns.

A quantity lies between the sums of its jobs' least and greatest amounts. Rows narrow those ranges, and a column whose
amount then does not fit is in no feasible schedule. A pass is linear in the amounts and the rows' nonzeros.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compile import inline, lean
from ..instance._types import Flags, Floats, Ints
from ..solvers._linear import Rows
from ._column_table import ColumnTable
from ._host import Host

_PASSES = 20
_HELD = 1e-6  # As in the gate: a row that is missed by less holds.
_WORTH_A_PASS = 0.002  # The share of the columns that a pass must delete to earn another.


class Domain(NamedTuple):
    """What is still possible."""

    alive: Ints  # Columns of the table.
    may_reject: Flags
    lower: Floats  # Per variable.
    upper: Floats


def propagated(host: Host, table: ColumnTable, domain: Domain, units: Floats, cutoff: float) -> Domain | None:
    """None if nothing is left that is within the cutoff. Quantities get the ranges that the columns give them."""
    alive, may_reject, lower, upper = domain.alive, domain.may_reject.copy(), domain.lower.copy(), domain.upper.copy()
    count, owner = len(host.quantities), table.slots.quantity
    least, most, cheapest = np.zeros(len(owner)), np.zeros(len(owner)), np.zeros(host.jobs)
    last = False
    for turn in range(_PASSES + 1):
        _ranges(table, alive, may_reject, least, most, cheapest)
        if cheapest.max(initial=0) == math.inf:
            return None
        low, high = np.bincount(owner, least, count), np.bincount(owner, most, count)
        lower[:count], upper[:count] = low, high
        if last or turn == _PASSES:
            break
        before = np.r_[lower[count:], upper[count:]]
        _tighten_by_cost(host, lower, upper, cutoff - host.constant - float(cheapest.sum()))
        if not _tighten(host.rows, lower, upper, units):
            return None
        kept = np.zeros(len(alive), bool)
        _filter(
            table, alive, may_reject, most - (high - lower[:count])[owner], least + (upper[:count] - low)[owner], kept
        )
        last = kept.sum() >= (1 - _WORTH_A_PASS) * len(kept) and np.allclose(
            before, np.r_[lower[count:], upper[count:]], rtol=_WORTH_A_PASS
        )
        alive = alive[kept]
    _drop_useless_range(host, lower, upper, units)
    return Domain(alive, may_reject, lower, upper)


def _tighten_by_cost(host: Host, lower: Floats, upper: Floats, room: float) -> None:
    priced = len(host.quantities) + np.flatnonzero(host.cost[host.own])
    cost = host.cost[priced]
    cheapest = np.where(cost > 0, lower[priced], upper[priced])
    if math.isfinite(room := room - float(cost @ cheapest) + 1e-9 * abs(room)):
        limit = cheapest + max(room, 0) / cost
        upper[priced] = np.where(cost > 0, np.minimum(upper[priced], limit), upper[priced])
        lower[priced] = np.where(cost < 0, np.maximum(lower[priced], limit), lower[priced])


def activity_ranges(host: Host, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    rows, positive = host.rows, host.rows.coefficient > 0
    least = rows.coefficient * np.where(positive, lower[rows.column], upper[rows.column])
    most = rows.coefficient * np.where(positive, upper[rows.column], lower[rows.column])
    return 1.0 * np.bincount(host.row_of, least, len(rows.lower)), 1.0 * np.bincount(host.row_of, most, len(rows.lower))


def binding_rows(host: Host, domain: Domain) -> Flags:
    """Those that something in the domain could break."""
    least, most = activity_ranges(host, domain.lower, domain.upper)
    return (least < host.rows.lower - 1e-9) | (most > host.rows.upper + 1e-9)


def _drop_useless_range(host: Host, lower: Floats, upper: Floats, units: Floats) -> None:
    """A variable that only helps its rows as it moves against its cost need not go past where they all hold."""
    rows, size = host.rows, len(lower)
    column, factor, row = rows.column, rows.coefficient, host.row_of
    for sign, near, far in ((1, lower, upper), (-1, upper, lower)):
        helps = sign * factor > 0
        hurts = np.where(helps, rows.upper[row] < np.inf, rows.lower[row] > -np.inf)
        chosen = (np.bincount(column, hurts, size) == 0) & (sign * host.cost >= 0) & np.isfinite(near)
        chosen[: host.first_free] = False
        if chosen.any():
            least, most = activity_ranges(host, lower, upper)
            with np.errstate(invalid="ignore"):
                lacking = np.where(helps, (rows.lower - least)[row], (most - rows.upper)[row]) / np.abs(factor)
            need = np.zeros(size)
            np.maximum.at(need, column, np.nan_to_num(lacking, nan=0, posinf=np.inf, neginf=0))
            whole = units > 0
            need[whole] = np.ceil(need[whole] / units[whole] - 1e-9) * units[whole]
            far[chosen] = sign * np.minimum(sign * far[chosen], sign * near[chosen] + need[chosen])


@lean
def _ranges(table: ColumnTable, alive: Ints, may_reject: Flags, least: Floats, most: Floats, cheapest: Floats) -> None:
    slots = table.slots
    for job, optional in enumerate(may_reject):
        cheapest[job] = 0.0 if optional else math.inf
        for slot in range(slots.first[job], slots.first[job + 1]):
            least[slot], most[slot] = cheapest[job], -cheapest[job]
    for column in alive:
        job = table.job[column]
        cheapest[job] = min(cheapest[job], table.cost[column])
        place = table.first[column] - slots.first[job]
        for slot in range(slots.first[job], slots.first[job + 1]):
            least[slot] = min(least[slot], table.amounts[place + slot])
            most[slot] = max(most[slot], table.amounts[place + slot])


@inline
def _fits(value: float, least: float, most: float) -> bool:
    slack = 1e-9 + 1e-12 * abs(value)
    return least - slack <= value <= most + slack


@lean
def _filter(table: ColumnTable, alive: Ints, may_reject: Flags, least: Floats, most: Floats, kept: Flags) -> None:
    slots = table.slots
    for job in range(len(may_reject)):
        for slot in range(slots.first[job], slots.first[job + 1]):
            may_reject[job] &= _fits(0.0, least[slot], most[slot])
    for k, column in enumerate(alive):
        job = table.job[column]
        place = table.first[column] - slots.first[job]
        kept[k] = True
        for slot in range(slots.first[job], slots.first[job + 1]):
            kept[k] &= _fits(table.amounts[place + slot], least[slot], most[slot])


@lean
def _tighten(rows: Rows, lower: Floats, upper: Floats, units: Floats) -> bool:
    """One pass over both sides of every row. False if a range is empty."""
    for side in range(2 * len(rows.lower)):
        r, sign = side >> 1, 1.0 - 2 * (side & 1)
        limit = rows.upper[r] if sign > 0 else -rows.lower[r]  # sign * row <= limit
        total, size, unbounded = 0.0, 0.0, 0
        for k in range(rows.first[r], rows.first[r + 1] if limit < math.inf else 0):
            factor = sign * rows.coefficient[k]
            term = factor * (lower[rows.column[k]] if factor > 0 else upper[rows.column[k]])
            unbounded += not math.isfinite(term)
            total, size = (total + term, size + abs(term)) if math.isfinite(term) else (total, size)
        room = limit - total + _HELD + 1e-13 * size
        if not unbounded and room < 0:
            return False
        for k in range(rows.first[r], rows.first[r + 1] if limit < math.inf and unbounded < 2 else 0):
            j, factor = rows.column[k], sign * rows.coefficient[k]
            near = lower[j] if factor > 0 else upper[j]
            if math.isfinite(near) == (not unbounded):
                far = (near if not unbounded else 0.0) + room / factor
                if units[j]:
                    far = (np.floor(far / units[j] + 1e-9) if factor > 0 else np.ceil(far / units[j] - 1e-9)) * units[j]
                lower[j], upper[j] = (lower[j], min(upper[j], far)) if factor > 0 else (max(lower[j], far), upper[j])
                if lower[j] > upper[j] + 1e-9 * (1 + abs(upper[j])):
                    return False
    return True
