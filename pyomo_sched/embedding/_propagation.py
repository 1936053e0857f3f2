"""Propagates bounds between a host's rows and its columns.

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
_TRACE = 1e-9  # What a comparison or a rounding allows for the error of floats.
_ERROR_OF_AN_AMOUNT = 1e-12  # The shares by which floats may err in one amount, and in the sum of a row's terms.
_ERROR_OF_A_SUM = 1e-13


class Domain(NamedTuple):
    """What is still possible at a node: the columns, the rejections, and the ranges of the variables."""

    alive: Ints  # Columns of the table.
    may_reject: Flags  # Per job.
    lower: Floats  # Per variable, like the next.
    upper: Floats


def propagated(host: Host, table: ColumnTable, domain: Domain, units: Floats, cutoff: float) -> Domain | None:
    """Returns the domain without what the rows and the cutoff rule out, or None if they rule out everything.

    Every feasible schedule within the cutoff keeps its columns, and keeps a cheapest choice of the user's variables.
    Quantities get the ranges that the columns give them. `units` is from `units_of`.
    """
    alive = domain.alive
    may_reject = domain.may_reject.copy()
    lower, upper = domain.lower.copy(), domain.upper.copy()
    count = len(host.quantities)
    quantity = table.slots.quantity  # Per slot of the table, like the least and the most that its job adds to it.
    least, most = np.zeros(len(quantity)), np.zeros(len(quantity))
    cheapest = np.zeros(host.jobs)
    has_settled = False
    for turn in range(_PASSES + 1):
        _ranges(table, alive, may_reject, least, most, cheapest)
        if cheapest.max(initial=0) == math.inf:  # Some job has no option left.
            return None
        low, high = np.bincount(quantity, least, count), np.bincount(quantity, most, count)
        lower[:count], upper[:count] = low, high
        if has_settled or turn == _PASSES:
            break
        before = np.r_[lower[count:], upper[count:]]
        _tighten_by_cost(host, lower, upper, cutoff - host.constant - float(cheapest.sum()))
        if not _tighten(host.rows, lower, upper, units):
            return None
        # One job can stray from its extreme only as far as the quantity can, with all other jobs at theirs.
        least_allowed = most - (high - lower[:count])[quantity]
        most_allowed = least + (upper[:count] - low)[quantity]
        kept = np.zeros(len(alive), bool)
        _filter(table, alive, may_reject, least_allowed, most_allowed, kept)
        has_kept_most = kept.sum() >= (1 - _WORTH_A_PASS) * len(kept)
        has_settled = has_kept_most and np.allclose(before, np.r_[lower[count:], upper[count:]], rtol=_WORTH_A_PASS)
        alive = alive[kept]
    _drop_useless_range(host, lower, upper, units)
    return Domain(alive, may_reject, lower, upper)


def _tighten_by_cost(host: Host, lower: Floats, upper: Floats, budget: float) -> None:
    """Narrows the ranges of the host's own variables, in place, to where their cost can be within the budget."""
    priced = host.priced_own
    cost = host.cost[priced]
    cheapest = np.where(cost > 0, lower[priced], upper[priced])
    room = budget - float(cost @ cheapest) + _TRACE * abs(budget)
    if math.isfinite(room):
        limit = cheapest + max(room, 0) / cost
        upper[priced] = np.where(cost > 0, np.minimum(upper[priced], limit), upper[priced])
        lower[priced] = np.where(cost < 0, np.maximum(lower[priced], limit), lower[priced])


def activity_ranges(host: Host, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Returns the least and the most that each row's terms can add up to, for these ranges of the variables."""
    rows = host.rows
    positive = rows.coefficient > 0
    least = rows.coefficient * np.where(positive, lower[rows.column], upper[rows.column])
    most = rows.coefficient * np.where(positive, upper[rows.column], lower[rows.column])
    # Without any nonzero, `bincount` would return integers.
    return (
        np.bincount(host.row_of, least, len(rows.lower)).astype(float),
        np.bincount(host.row_of, most, len(rows.lower)).astype(float),
    )


def binding_rows(host: Host, domain: Domain) -> Flags:
    """Flags the rows that something in the domain could break."""
    least, most = activity_ranges(host, domain.lower, domain.upper)
    return (least < host.rows.lower - _TRACE) | (most > host.rows.upper + _TRACE)


def _drop_useless_range(host: Host, lower: Floats, upper: Floats, units: Floats) -> None:
    """Cuts off, in place, values of the user's variables that some cheapest point does not need.

    A variable that only helps its rows as it moves away from its cheap, `near` bound need not go past where they all
    hold.
    """
    rows = host.rows
    size = len(lower)
    column, factor, row = rows.column, rows.coefficient, host.row_of  # Per nonzero.
    for sign, near, far in ((1, lower, upper), (-1, upper, lower)):
        raises_row = sign * factor > 0
        hurts = np.where(raises_row, rows.upper[row] < np.inf, rows.lower[row] > -np.inf)
        chosen = (np.bincount(column, hurts, size) == 0) & (sign * host.cost >= 0) & np.isfinite(near)
        chosen[: host.first_free] = False
        if chosen.any():
            least, most = activity_ranges(host, lower, upper)
            with np.errstate(invalid="ignore"):
                lacking = np.where(raises_row, (rows.lower - least)[row], (most - rows.upper)[row]) / np.abs(factor)
            need = np.zeros(size)
            np.maximum.at(need, column, np.nan_to_num(lacking, nan=0, posinf=np.inf, neginf=0))
            whole = units > 0
            need[whole] = np.ceil(need[whole] / units[whole] - _TRACE) * units[whole]
            far[chosen] = sign * np.minimum(sign * far[chosen], sign * near[chosen] + need[chosen])


@lean
def _ranges(table: ColumnTable, alive: Ints, may_reject: Flags, least: Floats, most: Floats, cheapest: Floats) -> None:
    """Fills in each job's `cheapest` cost, and the `least` and the `most` that it can add in each of its slots.

    A rejection costs and adds 0. A job with no option left gets an infinite cost.
    """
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
    slack = _TRACE + _ERROR_OF_AN_AMOUNT * abs(value)
    return least - slack <= value <= most + slack


@lean
def _filter(table: ColumnTable, alive: Ints, may_reject: Flags, least: Floats, most: Floats, kept: Flags) -> None:
    """Flags as `kept` the columns whose amounts all lie within `least` and `most`, and bars rejections that do not."""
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
    """Narrows the variables' ranges in place by one pass over all rows. Returns False if a row cannot hold."""
    for r in range(len(rows.lower)):
        if rows.upper[r] < math.inf and not _tighten_side(rows, r, 1.0, rows.upper[r], lower, upper, units):
            return False
        if rows.lower[r] > -math.inf and not _tighten_side(rows, r, -1.0, -rows.lower[r], lower, upper, units):
            return False
    return True


@inline
def _tighten_side(rows: Rows, r: int, sign: float, limit: float, lower: Floats, upper: Floats, units: Floats) -> bool:
    """Narrows the ranges by `sign * row <= limit`. Returns False if that cannot hold.

    Each variable may leave the bound at which its term is least only as far as the room that all least terms leave. If
    one term has no least value, only its own variable can be narrowed, and if two have none, no variable can.
    """
    total = 0.0
    size = 0.0
    unbounded = 0
    for k in range(rows.first[r], rows.first[r + 1]):
        factor = sign * rows.coefficient[k]
        term = factor * (lower[rows.column[k]] if factor > 0 else upper[rows.column[k]])
        if math.isfinite(term):
            total += term
            size += abs(term)
        else:
            unbounded += 1
    room = limit - total + _HELD + _ERROR_OF_A_SUM * size
    if unbounded == 0 and room < 0:
        return False
    if unbounded > 1:
        return True
    for k in range(rows.first[r], rows.first[r + 1]):
        j = rows.column[k]
        factor = sign * rows.coefficient[k]
        near = lower[j] if factor > 0 else upper[j]
        if math.isfinite(near) != (unbounded == 0):
            continue
        far = (0.0 if unbounded else near) + room / factor
        if factor > 0:
            if units[j]:
                far = np.floor(far / units[j] + _TRACE) * units[j]
            upper[j] = min(upper[j], far)
        else:
            if units[j]:
                far = np.ceil(far / units[j] - _TRACE) * units[j]
            lower[j] = max(lower[j], far)
        if lower[j] > upper[j] + _TRACE * (1 + abs(upper[j])):
            return False
    return True
