"""Lists every column of a host's blocks, with its cost in the host's objective and what it adds to each quantity."""

from typing import NamedTuple

import numpy as np

from .._compile import lean
from .._errors import TooLarge
from ..instance._columns import Columns, columns_until, joined
from ..instance._quantities import QuantityTable, amount
from ..instance._types import Floats, Ints
from ..instance.shop._columns import shop_columns
from ..instance.shop._instance import ShopInstance
from ._host import Host, Part

MOST_COLUMNS = 6_000_000
_MOST_AMOUNTS = 40_000_000  # Of all columns together.


class ColumnTable(NamedTuple):
    """The columns of a host, sorted by `home` and then by `until`.

    A column runs its `job` in its `pool` from `start` to `end`. As an *arc* in the path of a machine, it takes one of
    the pool `home` from `since` to `until`. In a shop, those two count only working slots. Without one, the arc has the
    column's own pool, start and end.

    Each of the `slots` is a pair of a job and a quantity that the job adds to, and that is in some row. Column c has
    one amount for each slot of its job, and those begin at amounts[first[c]].
    """

    job: Ints
    pool: Ints
    start: Ints
    end: Ints
    home: Ints
    since: Ints
    until: Ints
    cost: Floats
    first: Ints
    amounts: Floats
    slots: QuantityTable

    def columns(self, chosen: Ints) -> Columns:
        end = self.end[chosen]
        return Columns(self.job[chosen], self.pool[chosen], end, self.start[chosen], end)

    def arcs(self, chosen: Ints) -> Columns:
        """Returns the chosen columns as arcs, which is how the machines' paths see them."""
        until = self.until[chosen]
        return Columns(self.job[chosen], self.home[chosen], until, self.since[chosen], until)

    def places(self, *wanted: Columns | None) -> Ints:
        """Returns the places in the table of the wanted columns, as far as it has them."""
        jobs = int(self.job.max(initial=0)) + 1
        pools = int(self.pool.max(initial=0)) + 1

        def keys(job: Ints, pool: Ints, end: Ints) -> Ints:
            return np.where((job < jobs) & (pool < pools), (end * pools + pool) * jobs + job, -1)

        asked = np.concatenate([np.zeros(0, np.int64), *(keys(one.job, one.pool, one.end) for one in wanted if one)])
        return np.flatnonzero(np.isin(keys(self.job, self.pool, self.end), asked))


def table_of(host: Host) -> ColumnTable:
    """Returns the table of all columns up to the blocks' horizons. Raises `TooLarge` if it would not fit."""
    found: list[Columns] = []
    for k, part in enumerate(host.parts):
        own = _columns_of(part, MOST_COLUMNS - sum(len(one.job) for one in found))
        found.append(own._replace(job=own.job + host.first_job[k], pool=own.pool + host.first_pool[k]))
    columns = joined(*found) if len(found) > 1 else found[0]
    arcs = _arcs_of(host, columns)
    times = int(arcs.end.max(initial=0)) + 1
    if times * host.merged.pools > MOST_COLUMNS or not has_room(host, columns.job):
        raise TooLarge
    order = np.argsort((arcs.pool * times + arcs.end).astype(np.int32), kind="stable")
    columns = columns.take(order)
    return tabulated(host, columns, arcs.take(order) if host.has_shop else columns)


def _columns_of(part: Part, most: int) -> Columns:
    """Returns the columns of one block that run on a machine. Raises `TooLarge` if there are more than `most`."""
    instance = part.costs.instance
    if isinstance(instance, ShopInstance):
        zeros = np.zeros(instance.jobs, np.int64)
        columns = shop_columns(instance, zeros, zeros + part.horizon, part.horizon, most)
        return columns.take(columns.pool < instance.pools)
    last = np.minimum(instance.deadline, part.horizon)
    return columns_until(instance, last[:, None] * (instance.duration > 0), most)


def _arcs_of(host: Host, columns: Columns) -> Columns:
    """Returns the columns as arcs. In a shop, that means on their home pools and in working time."""
    if not host.has_shop:
        return columns
    home = columns.pool.copy()
    since, until = columns.start.copy(), columns.end.copy()
    for k, part in enumerate(host.parts):
        own = np.flatnonzero(host.block_of[columns.job] == k)
        if isinstance(instance := part.costs.instance, ShopInstance) and len(own):
            pool = instance.home[columns.pool[own] - host.first_pool[k]]
            first, last = instance.working_before(pool, since[own]), instance.working_before(pool, until[own])
            # Time before the first column is left out, but for what a machine's first setup can need.
            idle = np.full(instance.pools, first.max())
            np.minimum.at(idle, pool, first)
            skipped = (idle - instance.setups.time.max()).clip(0)[pool]
            home[own] = pool + host.first_pool[k]
            since[own] = first - skipped
            until[own] = np.maximum(last, first + 1) - skipped  # A milestone has a stand-in to itself.
    return Columns(columns.job, home, until, since, until)


def has_room(host: Host, jobs: Ints) -> bool:
    """Whether the amounts would fit in memory, for columns whose jobs are these."""
    return bool(np.diff(host.table.only(host.in_rows).first)[jobs].sum() <= _MOST_AMOUNTS)


def tabulated(host: Host, columns: Columns, arcs: Columns) -> ColumnTable:
    """Returns the table of these columns and their arcs, in the order in which they are given."""
    shares = host.shares_of(columns)
    slots = host.table.only(host.in_rows)
    first = np.r_[0, np.diff(slots.first)[columns.job].cumsum()]
    own_cost = host.own_costs(shares)
    table = ColumnTable(
        job=columns.job,
        pool=columns.pool,
        start=columns.start,
        end=columns.end,
        home=arcs.pool,
        since=arcs.start,
        until=arcs.end,
        cost=host.table.only(host.cost != 0).weighted(shares, own_cost, host.cost),
        first=first,
        amounts=np.zeros(first[-1]),
        slots=slots,
    )
    _fill_amounts(table, own_cost)
    return table


@lean
def _fill_amounts(table: ColumnTable, own_cost: Floats) -> None:
    slots = table.slots
    for column, job in enumerate(table.job):
        pool, start, end = table.pool[column], table.start[column], table.end[column]
        place = table.first[column] - slots.first[job]
        for slot in range(slots.first[job], slots.first[job + 1]):
            table.amounts[place + slot] = amount(slots, slots.quantity[slot], pool, start, end, own_cost[column])
