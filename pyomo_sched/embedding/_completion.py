"""Completes a schedule to a point of the host: each of the user's variables in turn takes its cheapest allowed value.

A row belongs to the last of its variables in that order, so a pass with no violation gives a feasible point. It is the
best one if no row has two of the user's variables. One pass costs the number of nonzeros.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._by_reference import by_reference
from .._compile import inner, lean
from ..instance._instance import Solution
from ..instance._quantities import Kind
from ..instance._types import NEVER, Flags, Floats, Ints
from ..instance.shop._costs import ShopCosts
from ..solvers._linear import Rows
from ._host import Candidate, Host

_HELD = 1e-9  # A row that is missed by less holds.
_ERROR_OF_A_ROW = 1e-14  # The shares by which floats may err in a row's level, and in a limit that follows from it.
_ERROR_OF_A_LIMIT = 1e-13

_Entries = dict[int, float]  # One variable's coefficients, by row.


@by_reference
class Order(NamedTuple):
    """The steps in which the user's variables get their values.

    Step k sets variable[k] by the rows first[k]:first[k + 1]. A row that has none of the user's variables gets a step
    of its own, which sets a *spare* variable that is fixed at 0, so that its violation is counted like any other.
    """

    variable: Ints
    first: Ints
    lower: Floats  # Per step, like the next four.
    upper: Floats
    integer: Flags
    leaning: Floats  # Above 0 if the variable had best be low, and below 0 if high.
    weight: Floats  # Of one unit of violation.
    rows: Rows
    own: Floats  # Per row: the coefficient of the variable that it sets.
    cost: Floats  # Per variable, and 0 for the spare one.


def coupled_variables(host: Host) -> Flags:
    """Flags the user's variables for which one pass may miss the best value, so that the solver is needed.

    They are those that share a row with another of the user's, and those whose cost falls without limit.
    """
    is_own = host.rows.column >= host.first_free
    shared = np.bincount(host.row_of, is_own, len(host.native))[host.row_of] > 1
    coupled = np.bincount(host.rows.column[is_own & shared], minlength=len(host.cost)) > 0
    falls = np.where(host.cost > 0, host.lower == -np.inf, (host.cost < 0) & (host.upper == np.inf))
    coupled[host.first_free :] |= falls[host.first_free :]
    return coupled


class _Pushes(NamedTuple):
    """How many rows limit a variable from below, and so push it up, and how many push it down."""

    up: int
    down: int


def order_of_variables(host: Host) -> Order:
    """Returns an order of the user's variables in which one pass is likely to find good values."""
    spare = len(host.cost)
    entries: dict[int, _Entries] = {k: {} for k in range(host.first_free, spare)}
    for r, k, factor in zip(host.row_of.tolist(), host.rows.column.tolist(), host.rows.coefficient.tolist()):
        if k >= host.first_free:
            entries[k][r] = factor
    leaning = {spare: 0.0}
    for k, own in entries.items():
        pushes = _pushes(host.rows, own)
        leaning[k] = host.cost[k] or pushes.down - pushes.up

    steps = _steps_from_the_back(host, entries)[::-1]
    taken = {r for _, own in steps for r in own}
    steps = [(spare, {r: 1.0}) for r in range(len(host.rows.lower)) if r not in taken] + steps
    variable = np.array([k for k, _ in steps], np.int64)
    sizes = _typical_sizes(host)
    weight = [max((abs(factor) / sizes[r] for r, factor in own.items()), default=1) for _, own in steps]
    return Order(
        variable=variable,
        first=np.cumsum([0, *(len(own) for _, own in steps)]),
        lower=np.r_[host.lower, 0][variable],
        upper=np.r_[host.upper, 0][variable],
        integer=np.r_[host.integer, False][variable],
        leaning=np.array([leaning[k] for k, _ in steps], float),
        weight=np.array(weight, float),
        rows=host.rows.take(np.array([r for _, own in steps for r in own], np.int64)),
        own=np.array([factor for _, own in steps for factor in own.values()], float),
        cost=np.r_[host.cost, 0],
    )


def _steps_from_the_back(host: Host, entries: dict[int, _Entries]) -> list[tuple[int, _Entries]]:
    """Returns each variable with the rows that set it, the last to be set first. It empties `entries`.

    A variable can go last if the rows that are left to it all push against its cost, or are one equation. If none can,
    the one that was declared last does.
    """
    rows = host.rows
    steps = []

    def can_go_last(k: int) -> bool:
        up, down = _pushes(rows, entries[k])
        is_one_equation = len(entries[k]) == up == down == 1
        return is_one_equation or (not down and host.cost[k] >= 0) or (not up and host.cost[k] <= 0)

    def put_last(k: int) -> None:
        own = entries.pop(k)
        steps.append((k, own))
        for r in own:
            for other in rows.column[rows.first[r] : rows.first[r + 1]].tolist():
                entries.get(other, {}).pop(r, None)

    while entries:
        before = len(steps)
        for k in list(reversed(entries)):
            if can_go_last(k):
                put_last(k)
        if len(steps) == before:
            put_last(max(entries))
    return steps


def _pushes(rows: Rows, entries: _Entries) -> _Pushes:
    up = down = 0
    for r, factor in entries.items():
        has_lower = rows.lower[r] > -math.inf
        has_upper = rows.upper[r] < math.inf
        up += has_lower if factor > 0 else has_upper
        down += has_upper if factor > 0 else has_lower
    return _Pushes(up, down)


def _typical_sizes(host: Host) -> Floats:
    """Returns, for each row, about how much it changes when one job moves by its own length."""
    by_block = []
    for part in host.parts:
        instance = part.costs.instance
        length = float(instance.step) * (instance.shortest % NEVER).mean()
        of_cost = length * part.costs.terms.weight.mean()
        by_block.append({Kind.START: length, Kind.COMPLETION: length, Kind.WORK: length, Kind.COST: of_cost})
    typical = np.zeros(len(host.cost))
    typical[: len(host.quantities)] = [by_block[block].get(one.kind, 1.0) for block, one in host.quantities]
    sizes = np.zeros(len(host.native))
    np.maximum.at(sizes, host.row_of, np.abs(host.rows.coefficient) * typical[host.rows.column])
    return np.where(sizes > 0, sizes, 1.0)


@inner
def set_own_variables(order: Order, values: Floats) -> tuple[float, float]:
    """Sets the user's variables in `values`, which comes with all that the schedule decides and room for the spare.

    Returns the cost of those variables, and the weighted violation of the rows.
    """
    rows = order.rows
    value = 0.0
    violation = 0.0
    for step, variable in enumerate(order.variable):
        low, high = order.lower[step], order.upper[step]
        values[variable] = 0.0
        for r in range(order.first[step], order.first[step + 1]):
            level = 0.0
            for k in range(rows.first[r], rows.first[r + 1]):
                level += rows.coefficient[k] * values[rows.column[k]]
            slack = _HELD + _ERROR_OF_A_ROW * abs(level)
            least, most = rows.lower[r] - level, rows.upper[r] - level  # What the variable must add to the row.
            if 0 < least < slack:
                least = 0.0
            if -slack < most < 0:
                most = 0.0
            least, most = least / order.own[r], most / order.own[r]  # A negative coefficient swaps the two.
            low = max(low, min(least, most))
            high = min(high, max(least, most))
        if order.integer[step]:
            low, high = np.ceil(low - _HELD), np.floor(high + _HELD)
        if low > high + _ERROR_OF_A_LIMIT * abs(high):
            violation += (low - high) * order.weight[step]
        wanted = 0.0
        if order.leaning[step] > 0:
            wanted = low
        elif order.leaning[step] < 0:
            wanted = high
        if not math.isfinite(wanted):
            wanted = 0.0
        wanted = min(max(wanted, low), high)
        values[variable] = min(max(wanted, order.lower[step]), order.upper[step])  # Its bounds go before its rows.
        value += order.cost[variable] * values[variable]
    return value, violation


@lean
def _completed(order: Order, values: Floats) -> tuple[float, float]:
    """Lets Python call `set_own_variables`."""
    return set_own_variables(order, values)


def setups_of(host: Host, solutions: Sequence[Solution]) -> list[int]:
    """Returns the slots of setup in each block that pays for them. They are the host's first own variables."""
    return [
        part.costs.instance.setup_time(solution)
        for part, solution in zip(host.parts, solutions)
        if part.setups is not None and isinstance(part.costs, ShopCosts)
    ]


def completed(host: Host, order: Order, solutions: Sequence[Solution]) -> Candidate | None:
    """Returns the point of the host for one solution of each block, or None if the pass leaves a row broken."""
    shares = host.shares_of(host.columns_of(solutions))
    decided = np.r_[host.table.totals(shares, host.own_costs(shares)), setups_of(host, solutions)]
    values = np.r_[decided, np.zeros(len(host.cost) + 1 - len(decided))]
    _, violation = _completed(order, values)
    value = math.fsum([host.constant, *(host.cost * values[:-1]).tolist()])
    return None if violation else Candidate(value, shares, values[host.own])
