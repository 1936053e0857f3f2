"""What a user's row can see of a block. Each quantity is a sum, over the jobs that run, of an amount per column."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._by_reference import by_reference
from .._compile import inline, inner, lean
from ..problem._numbers import Exact, common_factor
from ._instance import Instance
from ._shares import Shares
from ._types import NEVER, Flags, Floats, Ints
from .costs._costs import Costs
from .shop._arrays import Clocks, clocks_of, working_before

_LOW, _HIGH, _ORIGIN, _STEP = range(4)  # The columns of `QuantityTable.form`.


class Kind(IntEnum):
    COST = 0  # The jobs' own terms and charges: no penalty, setup or largest term.
    RUNS = 1
    START = 2
    COMPLETION = 3
    WORK = 4  # The time between `low` and `high` in which jobs run.
    STARTED = 5  # By `high`.
    ENDED = 6
    TOUCHES = 7  # Some of the slots low..high.
    COVERS = 8  # All of them.


class Quantity(NamedTuple):
    kind: Kind
    jobs: tuple[int, ...] | None = None  # None for all.
    pools: tuple[int, ...] | None = None  # The homes of the columns that count.
    low: Exact = 0  # In slots.
    high: Exact = NEVER
    mode: int | None = None  # Its place among the modes of the only job.

    def pools_in(self, instance: Instance) -> Flags:
        """Those whose columns count."""
        counts = np.ones(instance.pools, bool) if self.pools is None else np.isin(instance.home, self.pools)
        if self.mode is not None and self.jobs is not None:
            counts &= instance.mode[self.jobs[0]] == self.mode
        return counts

    def unit(self, costs: Costs, origin: Exact) -> Exact:
        """Its value in every schedule is a multiple of this, if slot 0 begins at `origin`; or else 0."""
        instance = costs.instance
        if self.kind is Kind.COST:
            return costs.precision.quantum
        if self.kind in (Kind.START, Kind.COMPLETION):
            return common_factor([origin, instance.step])
        return instance.step * common_factor([1, self.low, self.high]) if self.kind is Kind.WORK else 1


class Frame(NamedTuple):
    """Where an instance lies among several: the time at which its slot 0 begins, and its first job and pool."""

    instance: Instance
    origin: Exact
    first_job: int = 0
    first_pool: int = 0


@by_reference
class QuantityTable(NamedTuple):
    """Job j adds to the quantities quantity[first[j]:first[j + 1]]. Each such place is a *slot*."""

    kind: Ints
    form: Floats  # Its columns are named above.
    in_pool: Flags  # Quantities by pools.
    first: Ints
    quantity: Ints
    clocks: Clocks

    def only(self, chosen: Flags) -> "QuantityTable":
        """Without the slots of the other quantities. All keep their numbers."""
        kept = chosen[self.quantity]
        return self._replace(first=np.r_[0, kept.cumsum()][self.first], quantity=self.quantity[kept])

    @property
    def job(self) -> Ints:
        """For each slot."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def totals(self, shares: Shares, own_cost: Floats) -> Floats:
        """Each quantity's value. `own_cost` is what each entry of the shares costs."""
        found = np.zeros(len(self.kind))
        _add_totals(self, _contiguous(shares), own_cost, found)
        return found

    def weighted(self, shares: Shares, own_cost: Floats, weights: Floats) -> Floats:
        """For each entry of the shares, the weighted sum of its amounts, as if it were whole."""
        found = np.zeros(len(own_cost))
        _add_weighted(self, _contiguous(shares), own_cost, weights, found)
        return found


def quantity_table(whole: Instance, quantities: Sequence[tuple[Frame, Quantity]]) -> QuantityTable:
    """`whole` has the jobs and the pools of all frames."""
    form, in_pool = np.zeros((len(quantities), 4)), np.zeros((len(quantities), whole.pools), bool)
    jobs: list[int] = []
    counts = []
    for k, ((instance, origin, first_job, first_pool), quantity) in enumerate(quantities):
        form[k] = quantity.low, quantity.high, origin, instance.step
        is_anywhere = quantity.pools is None and quantity.mode is None
        in_pool[k, first_pool : first_pool + instance.pools] = is_anywhere or quantity.pools_in(instance)
        own = range(instance.jobs) if quantity.jobs is None else quantity.jobs
        jobs += [first_job + job for job in own]
        counts.append(len(own))
    job, owner = np.array(jobs, np.int64), np.repeat(np.arange(len(counts)), counts)
    order = np.argsort(job, kind="stable")
    kind = np.array([quantity.kind for _, quantity in quantities], np.int64)
    first = np.searchsorted(job[order], np.arange(whole.jobs + 1))
    return QuantityTable(kind, form, in_pool, first, owner[order], clocks_of(whole))


def table_on(instance: Instance, quantities: Iterable[Quantity]) -> QuantityTable:
    """For one instance, in its problem's own times."""
    frame = Frame(instance, instance.origin)
    return quantity_table(instance, [(frame, quantity) for quantity in quantities])


def own_costs(costs: Costs, shares: Shares) -> Floats:
    return costs(shares.job, shares.stop) + costs.instance.charge[shares.job, shares.pool]


def _contiguous(shares: Shares) -> Shares:
    """So that a kernel is compiled only once."""
    *numbers, share = shares
    job, pool, start, stop = (np.ascontiguousarray(side, np.int64) for side in numbers)
    return Shares(job, pool, start, stop, np.ascontiguousarray(share, float))


@inline
def amount(table: QuantityTable, k: int, pool: int, start: int, end: int, own_cost: float) -> float:
    """What a job adds to quantity k if it runs in the pool from `start` to `end`."""
    kind, form = table.kind[k], table.form
    if not table.in_pool[k, pool]:
        return 0.0
    if kind == Kind.COST.value:
        return own_cost
    if kind == Kind.RUNS.value:
        return 1.0
    if kind == Kind.START.value:
        return form[k, _ORIGIN] + form[k, _STEP] * start
    if kind == Kind.COMPLETION.value:
        return form[k, _ORIGIN] + form[k, _STEP] * end
    low, high = form[k, _LOW], form[k, _HIGH]
    if kind == Kind.WORK.value:
        since, until = max(1.0 * start, low), min(1.0 * end, high)
        if since >= until:
            return 0.0
        if table.clocks.always_up:
            return form[k, _STEP] * (until - since)
        return form[k, _STEP] * (_worked_by(table.clocks, pool, until) - _worked_by(table.clocks, pool, since))
    if kind == Kind.TOUCHES.value:
        return 1.0 * (end > low and start <= high)
    if kind == Kind.COVERS.value:
        return 1.0 * (start <= low and end > high)
    return 1.0 * ((start if kind == Kind.STARTED.value else end) <= high)


@inner
def _worked_by(clocks: Clocks, pool: int, time: float) -> float:
    """The pool's working time before a time that may lie within a slot."""
    slot = int(time)
    before = working_before(clocks, pool, slot)
    if slot == time:
        return 1.0 * before
    return before + (time - slot) * (working_before(clocks, pool, slot + 1) - before)


@lean
def _add_totals(table: QuantityTable, shares: Shares, own_cost: Floats, totals: Floats) -> None:
    for entry, job in enumerate(shares.job):
        for k in table.quantity[table.first[job] : table.first[job + 1]]:
            whole = amount(table, k, shares.pool[entry], shares.start[entry], shares.stop[entry], own_cost[entry])
            totals[k] += shares.share[entry] * whole


@lean
def _add_weighted(table: QuantityTable, shares: Shares, own_cost: Floats, weights: Floats, sums: Floats) -> None:
    for entry, job in enumerate(shares.job):
        for k in table.quantity[table.first[job] : table.first[job + 1]]:
            whole = amount(table, k, shares.pool[entry], shares.start[entry], shares.stop[entry], own_cost[entry])
            sums[entry] += weights[k] * whole
