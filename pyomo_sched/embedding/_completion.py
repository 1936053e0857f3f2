"""Values for the user's variables, given a schedule: each in turn takes the cheapest that its rows allow.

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

_HELD = 1e-9


@by_reference
class Order(NamedTuple):
    """Step k sets variable[k] by the rows first[k]:first[k + 1]. A row with none of the user's sets a spare one."""

    variable: Ints
    first: Ints
    lower: Floats  # Per step.
    upper: Floats
    integer: Flags
    leaning: Floats  # Above 0 if the variable had best be low, and below 0 if high.
    weight: Floats  # Of one unit of violation.
    rows: Rows
    own: Floats  # Per row: the coefficient of the variable that it sets.
    cost: Floats  # Per variable, and 0 for the spare one.


def coupled_variables(host: Host) -> Flags:
    """Those of the user's that share a row with another, or whose cost falls without limit."""
    is_own = host.rows.column >= host.first_free
    shared = np.bincount(host.row_of, is_own, len(host.native))[host.row_of] > 1
    coupled = np.bincount(host.rows.column[is_own & shared], minlength=len(host.cost)) > 0
    falls = np.where(host.cost > 0, host.lower == -np.inf, (host.cost < 0) & (host.upper == np.inf))
    coupled[host.first_free :] |= falls[host.first_free :]
    return coupled


def order_of_variables(host: Host) -> Order:
    """From the back: a variable goes last if the rows left to it all push against its cost, or are one equation."""
    rows, count, spare = host.rows, host.first_free, len(host.cost)
    entries: dict[int, dict[int, float]] = {k: {} for k in range(count, spare)}
    for r, k, factor in zip(host.row_of.tolist(), rows.column.tolist(), rows.coefficient.tolist()):
        if k >= count:
            entries[k][r] = factor

    def pushes(k: int) -> tuple[int, int]:
        sides = [
            (rows.lower[r] > -math.inf, rows.upper[r] < math.inf)[:: 1 if a > 0 else -1] for r, a in entries[k].items()
        ]
        return sum(up for up, _ in sides), sum(down for _, down in sides)

    def can_go_last(k: int) -> bool:
        up, down = pushes(k)
        return len(entries[k]) == up == down == 1 or (not down and host.cost[k] >= 0) or (not up and host.cost[k] <= 0)

    all_pushes = {k: pushes(k) for k in entries}
    steps: list[tuple[int, dict[int, float]]] = []
    while entries:
        before = len(steps)
        for k in [*reversed(entries), None]:
            if (k is None and len(steps) == before) or (k is not None and can_go_last(k)):
                steps.append((last := max(entries) if k is None else k, entries.pop(last)))
                for r in steps[-1][1]:
                    for other in rows.column[rows.first[r] : rows.first[r + 1]].tolist():
                        entries.get(other, {}).pop(r, None)
    taken = {r for _, own in steps for r in own}
    steps = [(spare, {r: 1.0}) for r in range(len(rows.lower)) if r not in taken] + steps[::-1]
    variable = np.array([k for k, _ in steps], np.int64)
    sizes = _typical_sizes(host)
    leaning = [host.cost[k] or all_pushes[k][1] - all_pushes[k][0] if k < spare else 0 for k, _ in steps]
    return Order(
        variable,
        np.cumsum([0, *(len(own) for _, own in steps)]),
        np.r_[host.lower, 0][variable],
        np.r_[host.upper, 0][variable],
        np.r_[host.integer, False][variable],
        np.array(leaning, float),
        np.array([max((abs(a) / sizes[r] for r, a in own.items()), default=1) for _, own in steps], float),
        rows.take(np.array([r for _, own in steps for r in own], np.int64)),
        np.array([a for _, own in steps for a in own.values()], float),
        np.r_[host.cost, 0],
    )


def _typical_sizes(host: Host) -> Floats:
    """For each row, about what moving one job by its own length changes."""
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
    """`values` comes with what the schedule decides. Returns the others' cost, and the weighted violation."""
    rows, value, violation = order.rows, 0.0, 0.0
    for step, variable in enumerate(order.variable):
        low, high = order.lower[step], order.upper[step]
        values[variable] = 0.0
        for r in range(order.first[step], order.first[step + 1]):
            level = 0.0
            for k in range(rows.first[r], rows.first[r + 1]):
                level += rows.coefficient[k] * values[rows.column[k]]
            slack = _HELD + 1e-14 * abs(level)
            least, most = rows.lower[r] - level, rows.upper[r] - level
            least, most = 0.0 if 0 < least < slack else least, 0.0 if -slack < most < 0 else most
            least, most = least / order.own[r], most / order.own[r]
            low, high = max(low, min(least, most)), min(high, max(least, most))
        if order.integer[step]:
            low, high = np.ceil(low - _HELD), np.floor(high + _HELD)
        if low > high + 1e-13 * abs(high):
            violation += (low - high) * order.weight[step]
        wanted = low if order.leaning[step] > 0 else high if order.leaning[step] < 0 else 0.0
        wanted = min(max(wanted if math.isfinite(wanted) else 0.0, low), high)
        values[variable] = min(max(wanted, order.lower[step]), order.upper[step])
        value += order.cost[variable] * values[variable]
    return value, violation


@lean
def _completed(order: Order, values: Floats) -> tuple[float, float]:
    return set_own_variables(order, values)


def setups_of(host: Host, solutions: Sequence[Solution]) -> list[int]:
    """The values of the host's first own variables."""
    return [
        part.costs.instance.setup_time(solution)
        for part, solution in zip(host.parts, solutions)
        if part.setups is not None and isinstance(part.costs, ShopCosts)
    ]


def completed(host: Host, order: Order, solutions: Sequence[Solution]) -> Candidate | None:
    """For a schedule of each block. None if that breaks a row."""
    shares = host.shares_of(host.columns_of(solutions))
    decided = np.r_[host.table.totals(shares, host.own_costs(shares)), setups_of(host, solutions)]
    values = np.r_[decided, np.zeros(len(host.cost) + 1 - len(decided))]
    violation = _completed(order, values)[1]
    value = math.fsum([host.constant, *(host.cost * values[:-1]).tolist()])
    return None if violation else Candidate(value, shares, values[host.own])
