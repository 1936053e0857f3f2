"""Every column of a host's blocks, with its cost in the host's objective and its amount in each quantity of a row."""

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
_MOST_AMOUNTS = 40_000_000


class ColumnTable(NamedTuple):
    """Column c's amounts begin at first[c], one for each of its job's slots.

    A column takes a machine of the pool `home` from `since` to `until`. In a shop, those count working slots. Without
    one, they are its pool, start and end. Columns are sorted by `home` and `until`.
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
        """As the machines' paths see them."""
        until = self.until[chosen]
        return Columns(self.job[chosen], self.home[chosen], until, self.since[chosen], until)

    def places(self, *wanted: Columns | None) -> Ints:
        """Where those of the columns that it has are."""
        jobs, pools = int(self.job.max(initial=0)) + 1, int(self.pool.max(initial=0)) + 1

        def keys(job: Ints, pool: Ints, end: Ints) -> Ints:
            return np.where((job < jobs) & (pool < pools), (end * pools + pool) * jobs + job, -1)

        asked = np.concatenate([np.zeros(0, np.int64), *(keys(one.job, one.pool, one.end) for one in wanted if one)])
        return np.flatnonzero(np.isin(keys(self.job, self.pool, self.end), asked))


def table_of(host: Host) -> ColumnTable:
    """Raises `TooLarge` if it would not fit."""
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
    return tabulated(host, columns := columns.take(order), arcs.take(order) if host.has_shop else columns)


def _columns_of(part: Part, most: int) -> Columns:
    instance = part.costs.instance
    if isinstance(instance, ShopInstance):
        zeros = np.zeros(instance.jobs, np.int64)
        columns = shop_columns(instance, zeros, zeros + part.horizon, part.horizon, most)
        return columns.take(columns.pool < instance.pools)
    last = np.minimum(instance.deadline, part.horizon)
    return columns_until(instance, last[:, None] * (instance.duration > 0), most)


def _arcs_of(host: Host, columns: Columns) -> Columns:
    if not host.has_shop:
        return columns
    home, since, until = columns.pool.copy(), columns.start.copy(), columns.end.copy()
    for k, part in enumerate(host.parts):
        own = np.flatnonzero(host.block_of[columns.job] == k)
        if isinstance(instance := part.costs.instance, ShopInstance) and len(own):
            pool = instance.home[columns.pool[own] - host.first_pool[k]]
            first, last = instance.working_before(pool, since[own]), instance.working_before(pool, until[own])
            # Time before the first column is left out, but for what a machine's first setup can need.
            idle = np.full(instance.pools, first.max())
            np.minimum.at(idle, pool, first)
            skipped = (idle - instance.setups.time.max()).clip(0)[pool]
            home[own], since[own] = pool + host.first_pool[k], first - skipped
            until[own] = np.maximum(last, first + 1) - skipped  # A milestone has a stand-in to itself.
    return Columns(columns.job, home, until, since, until)


def has_room(host: Host, jobs: Ints) -> bool:
    """For the amounts of columns of these jobs."""
    return bool(np.diff(host.table.only(host.in_rows).first)[jobs].sum() <= _MOST_AMOUNTS)


def tabulated(host: Host, columns: Columns, arcs: Columns) -> ColumnTable:
    shares, slots = host.shares_of(columns), host.table.only(host.in_rows)
    first, own_cost = np.r_[0, np.diff(slots.first)[columns.job].cumsum()], host.own_costs(shares)
    cost = host.table.only(host.cost != 0).weighted(shares, own_cost, host.cost)
    table = ColumnTable(*shares[:4], arcs.pool, arcs.start, arcs.end, cost, first, np.zeros(first[-1]), slots)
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
