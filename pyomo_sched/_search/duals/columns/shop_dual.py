"""The column dual of a shop, whose paths keep each machine's shifts and setups exactly.

Capacities, targets, precedences and resources are side rows. Those over time are added where the recent paths break
them. The bound is for the sum of costs. Without any costs, it is above 0 only if there is no schedule.
"""

import math
from collections.abc import Mapping

import numpy as np

from pyomo_sched.certificate.shop._multipliers import ShopPrices
from pyomo_sched.certificate.shop._rows import ShopRow, fixed_rows
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._types import Floats
from pyomo_sched.instance.shop._costs import ShopCosts, column_costs
from pyomo_sched.instance.shop._instance import ShopInstance

from .column_dual import ColumnDual
from .evaluation import Amounts, Sides
from .link_rows import broken_rows
from .network import SetupArcs

_MOST_ROWS = 500
_IDLE_ROW = 1e-3  # A row whose multiplier moves no column by this share of the gap is dropped.
_MOST_FIRST_MOVE = 0.1  # Of the mean multiplier, which is about 1 where there are no costs.
_WORK_PER_ROW = 20_000
_WORK_PER_ROW_AND_COLUMN = 2
_WORK_PER_AMOUNT = 30


class ShopDual(ColumnDual):
    """The column dual on some columns of a shop. `jobs` and `rows` are the multipliers that it starts from."""

    instance: ShopInstance

    def __init__(self, costs: ShopCosts, columns: Columns, jobs: Floats, rows: Mapping[ShopRow, float]) -> None:

        instance = costs.instance
        setups = SetupArcs.of(instance.setups, costs.setup_rate, lambda own: instance.duration[own.job, own.pool])
        super().__init__(instance, columns, column_costs(costs, columns), setups)
        self._has_sum = costs.has_sum
        self.keeps_sum = not (costs.has_sum or instance.has_rejection)
        self._set_rows(jobs, dict.fromkeys(fixed_rows(instance), 0.0) | dict(rows))

    @property
    def job_multipliers(self) -> Floats:
        return self.point[: self.instance.jobs]

    @property
    def row_multipliers(self) -> dict[ShopRow, float]:
        return dict(zip(self._rows, np.abs(self.point[self.instance.jobs :]).tolist()))

    @property
    def most_magnitude(self) -> float:
        """An upper bound on the magnitude of the terms in `value`, whichever paths are taken."""
        instance = self.instance
        rows = np.abs(self.point[instance.jobs :]) @ (np.abs(self.sides.least) + self._reach * instance.jobs)
        return float(np.abs(self.job_multipliers).sum() * instance.machines + rows + abs(self.value))

    def first_moves(self, gap: float) -> Floats:
        jobs = self.instance.jobs
        move = _MOST_FIRST_MOVE
        if self._has_sum:
            move = min(gap / math.sqrt(jobs), _MOST_FIRST_MOVE * float(np.abs(self.job_multipliers).mean()) or math.inf)
        return np.r_[np.full(jobs, move), move / self._reach]

    def _set_rows(self, jobs: Floats, rows: Mapping[ShopRow, float]) -> None:
        """Take these rows, with these multipliers. Each row has one quantity, which is its left side."""
        self._rows = list(rows)
        count = len(rows)
        entries = [row.amounts(self.instance, self.columns) for row in rows]
        # Per row: the most that one column adds to it.
        self._reach = np.array([np.abs(amounts).max(initial=0) or 1.0 for _, amounts in entries])
        column = np.concatenate([np.zeros(0, np.int64), *(inside for inside, _ in entries)])
        amount = np.concatenate([np.zeros(0), *(amounts for _, amounts in entries)])
        quantity = np.repeat(np.arange(count, dtype=np.int32), [len(inside) for inside, _ in entries])
        order = np.argsort(column, kind="stable")
        first = np.r_[0, np.bincount(column, minlength=len(self.cost)).cumsum()]
        least = np.array([row.least(self.instance) for row in rows], float)
        unread = np.zeros(count)
        sides = Sides(
            first=np.arange(count + 1),
            variable=np.arange(count),
            coefficient=np.ones(count),
            least=least,
            most=np.full(count, np.inf),
            quantities=count,
            lower=unread,
            upper=unread,
            cost=unread,
        )
        self.set_sides(Amounts(first, quantity[order], amount[order]), sides, np.r_[jobs, list(rows.values())])
        per_row = _WORK_PER_ROW + _WORK_PER_ROW_AND_COLUMN * len(self.cost)
        self.work += per_row * count + _WORK_PER_AMOUNT * len(amount)

    def start_from(self, prices: ShopPrices) -> None:
        """Pay each job what its cheapest column costs, with its rows and with the machine time at these prices."""
        instance = self.instance
        job, slot = self.columns.job, self.columns.slot
        amounts = self.amounts
        column = np.repeat(np.arange(len(job)), np.diff(amounts.first))
        earned = self.point[instance.jobs :][amounts.quantity] * amounts.amount
        cost = self.cost - np.bincount(column, earned, len(job))
        for own, calendar in enumerate(instance.calendars):
            edges = calendar.before(prices.grid)
            mine = np.flatnonzero(self.columns.pool == own)
            until = np.r_[0, (np.interp(prices.grid, prices.knots, prices.prices[own])[:-1] * np.diff(edges)).cumsum()]
            since = slot[mine] - (instance.duration + instance.least_setup)[job[mine], own]
            cost[mine] += np.interp(slot[mine], edges, until) - np.interp(since, edges, until)
        least = np.full(instance.jobs, np.inf)
        np.minimum.at(least, job, cost)
        self.point[: instance.jobs] = np.where(least < np.inf, least, 0)

    def separate(self, cutoff: float) -> bool:
        """Exchange idle rows for some that the recent paths break. False if they break none."""
        broken = [row for row in broken_rows(self.instance, self.columns, self.flow) if row not in self._rows]
        if not broken:
            return False
        least_effect = _IDLE_ROW * (cutoff - self.value)
        kept = {
            row: multiplier
            for (row, multiplier), reach in zip(self.row_multipliers.items(), self._reach.tolist())
            if multiplier * reach > least_effect or row.low == row.high  # The fixed rows, which have no times, stay.
        }
        self._set_rows(self.job_multipliers, kept | dict.fromkeys(broken[: max(0, _MOST_ROWS - len(kept))], 0.0))
        return True
