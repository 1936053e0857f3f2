"""The quantities of a block that a user's rows can refer to, such as a job's start or the work done in a period.

Each quantity is a sum over the jobs that run. What a job adds, its *amount*, depends only on its pool, its start and
its end. So every quantity is linear in the columns of the time-indexed formulation.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._by_reference import by_reference
from .._compile import inline, inner, lean
from ..problem._numbers import Exact, common_factor
from ._instance import Instance
from ._shares import Shares
from ._types import NEVER, Flags, Floats, Ints
from .costs._costs import Costs
from .shop._arrays import Clocks, clocks_of, working_before

_FORM = np.dtype(
    [
        ("low", float),  # As in `Quantity`, like the next.
        ("high", float),
        ("origin", float),  # The time at which slot 0 begins.
        ("step", float),  # The length of a slot.
    ],
    align=True,
)


class Kind(IntEnum):
    """What each job that runs adds to a quantity."""

    COST = 0  # Its own term and charge, but no penalty, setup or largest term.
    RUNS = 1  # 1.
    START = 2  # Its start, in the user's units.
    COMPLETION = 3  # Its end, in the user's units.
    WORK = 4  # The time between `low` and `high` in which it runs, in the user's units.
    STARTED = 5  # 1 if it starts by `high`.
    ENDED = 6  # 1 if it ends by `high`.
    TOUCHES = 7  # 1 if some of the slots low..high lie between its start and its end.
    COVERS = 8  # 1 if all of them do.


class Quantity(NamedTuple):
    """One sum of amounts, over some jobs where they run on some machines."""

    kind: Kind
    jobs: tuple[int, ...] | None = None  # None for all.
    pools: tuple[int, ...] | None = None  # A column counts if its pool has one of these as its `Instance.home`.
    low: Exact = 0  # In slots.
    high: Exact = NEVER
    mode: int | None = None  # Its place among the modes of the only job.

    def pools_in(self, instance: Instance) -> Flags:
        """Return, for each pool of the instance, whether its columns count."""
        counts = np.ones(instance.pools, bool) if self.pools is None else np.isin(instance.home, self.pools)
        if self.mode is not None and self.jobs is not None:
            counts &= instance.mode[self.jobs[0]] == self.mode
        return counts

    def unit(self, costs: Costs, origin: Exact) -> Exact:
        """Return a number that divides the quantity's value in every schedule, or 0 if none is known.

        `origin` is the time at which slot 0 begins.
        """
        instance = costs.instance
        if self.kind is Kind.COST:
            return costs.precision.quantum
        if self.kind in (Kind.START, Kind.COMPLETION):
            return common_factor([origin, instance.step])
        if self.kind is Kind.WORK:
            return instance.step * common_factor([1, self.low, self.high])
        return 1


class Frame(NamedTuple):
    """Where an instance lies among several: the time at which its slot 0 begins, and its first job and pool."""

    instance: Instance
    origin: Exact
    first_job: int = 0
    first_pool: int = 0


@by_reference
class QuantityTable(NamedTuple):
    """Quantities as arrays for kernels.

    Job j adds to the quantities quantity[first[j]:first[j + 1]]. Each place in `quantity` is so a pair of a job and a
    quantity, and is called a *slot* of the table. It has nothing to do with a slot of time.
    """

    kind: Ints  # Per quantity.
    form: NDArray[np.void]  # Per quantity: a `_FORM` record.
    in_pool: Flags  # Quantities by pools: whether the pool's columns count.
    first: Ints
    quantity: Ints
    clocks: Clocks

    def only(self, chosen: Flags) -> "QuantityTable":
        """Return the table with only the slots of the chosen quantities. All quantities keep their numbers."""
        kept = chosen[self.quantity]
        return self._replace(first=np.r_[0, kept.cumsum()][self.first], quantity=self.quantity[kept])

    @property
    def job(self) -> Ints:
        """The job of each slot of the table."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def totals(self, shares: Shares, own_cost: Floats) -> Floats:
        """Return each quantity's value in a fractional schedule. `own_cost` is what each entry of the shares costs."""
        found = np.zeros(len(self.kind))
        _add_totals(self, _contiguous(shares), own_cost, found)
        return found

    def weighted(self, shares: Shares, own_cost: Floats, weights: Floats) -> Floats:
        """Return, for each entry of the shares, the weighted sum of its amounts as if its share were 1."""
        found = np.zeros(len(own_cost))
        _add_weighted(self, _contiguous(shares), own_cost, weights, found)
        return found


def quantity_table(whole: Instance, quantities: Sequence[tuple[Frame, Quantity]]) -> QuantityTable:
    """Return one table for the quantities of several instances. `whole` has the jobs and the pools of all frames."""
    form = np.zeros(len(quantities), _FORM)
    in_pool = np.zeros((len(quantities), whole.pools), bool)
    jobs: list[int] = []
    counts = []
    for k, (frame, quantity) in enumerate(quantities):
        instance = frame.instance
        form[k] = quantity.low, quantity.high, frame.origin, instance.step
        is_anywhere = quantity.pools is None and quantity.mode is None
        in_pool[k, frame.first_pool : frame.first_pool + instance.pools] = is_anywhere or quantity.pools_in(instance)
        own = range(instance.jobs) if quantity.jobs is None else quantity.jobs
        jobs += [frame.first_job + job for job in own]
        counts.append(len(own))
    job = np.array(jobs, np.int64)
    by_job = np.argsort(job, kind="stable")
    return QuantityTable(
        kind=np.array([quantity.kind for _, quantity in quantities], np.int64),
        form=form,
        in_pool=in_pool,
        first=np.searchsorted(job[by_job], np.arange(whole.jobs + 1)),
        quantity=np.repeat(np.arange(len(counts)), counts)[by_job],
        clocks=clocks_of(whole),
    )


def table_on(instance: Instance, quantities: Iterable[Quantity]) -> QuantityTable:
    """Return the table of one instance's quantities, in its problem's own times."""
    frame = Frame(instance, instance.origin)
    return quantity_table(instance, [(frame, quantity) for quantity in quantities])


def own_costs(costs: Costs, shares: Shares) -> Floats:
    """Return the term and the charge that each entry of the shares costs in full."""
    return costs(shares.job, shares.stop) + costs.instance.charge[shares.job, shares.pool]


def _contiguous(shares: Shares) -> Shares:
    """Return the shares in one layout and type, so that a kernel is compiled only once."""
    return Shares(
        job=np.ascontiguousarray(shares.job, np.int64),
        pool=np.ascontiguousarray(shares.pool, np.int64),
        start=np.ascontiguousarray(shares.start, np.int64),
        stop=np.ascontiguousarray(shares.stop, np.int64),
        share=np.ascontiguousarray(shares.share, float),
    )


@inline
def amount(table: QuantityTable, k: int, pool: int, start: int, end: int, own_cost: float) -> float:
    """Return what a job adds to quantity k if it runs in the pool from `start` to `end`."""
    kind, form = table.kind[k], table.form[k]
    if not table.in_pool[k, pool]:
        return 0.0
    if kind == Kind.COST.value:
        return own_cost
    if kind == Kind.RUNS.value:
        return 1.0
    if kind == Kind.START.value:
        return form.origin + form.step * start
    if kind == Kind.COMPLETION.value:
        return form.origin + form.step * end
    low, high = form.low, form.high
    if kind == Kind.WORK.value:
        since, until = max(float(start), low), min(float(end), high)
        if since >= until:
            return 0.0
        if table.clocks.always_up:
            return form.step * (until - since)
        return form.step * (_worked_by(table.clocks, pool, until) - _worked_by(table.clocks, pool, since))
    if kind == Kind.TOUCHES.value:
        return 1.0 if end > low and start <= high else 0.0
    if kind == Kind.COVERS.value:
        return 1.0 if start <= low and end > high else 0.0
    moment = start if kind == Kind.STARTED.value else end
    return 1.0 if moment <= high else 0.0


@inner
def _worked_by(clocks: Clocks, pool: int, time: float) -> float:
    """Return the pool's working time before a time that may lie within a slot."""
    slot = int(time)
    before = working_before(clocks, pool, slot)
    if slot == time:
        return float(before)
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
