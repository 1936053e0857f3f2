"""The column dual of a host. The user's rows are its side rows, and a rejection is a column that costs nothing."""

import math

import numpy as np

from .._compile import kernel
from .._search.duals.columns.column_dual import ColumnDual
from .._search.duals.columns.evaluation import Amounts, Sides
from .._search.duals.columns.network import SetupArcs
from ..instance._columns import joined, rejections
from ..instance._shares import Shares
from ..instance._types import Flags, Floats, Ints
from ..instance.shop._instance import Setups, ShopInstance
from ..problem._features import Feature
from ._column_table import ColumnTable
from ._host import Host
from ._propagation import Domain

_LIKELY_GAP = 0.03  # Of the bound, for step lengths while there is no good solution.
_MOST_LABELS = 20_000_000  # Working slots times families.
_WIDEST_RANGE = 1e9  # That a variable counts with, for step lengths.


class HostDual(ColumnDual):
    """On a domain and some of the rows. A *whole point* has a multiplier for each job, and then for every row."""

    def __init__(
        self,
        host: Host,
        table: ColumnTable,
        domain: Domain,
        active: Flags,
        whole_point: Floats,
        *,
        is_root: bool = True,
        setups: SetupArcs | None = None,
    ) -> None:
        rejected = np.flatnonzero(domain.may_reject)
        columns = joined(table.arcs(domain.alive), rejections(host.merged, rejected))
        super().__init__(host.merged, columns, np.r_[table.cost[domain.alive], np.zeros(len(rejected))], setups)
        self.constant = host.constant
        self.active = np.flatnonzero(active)
        self._host = host
        self._table = table
        self._domain = domain
        self._is_root = is_root
        self._typical_cost = float(np.abs(table.cost[:: 1 + len(table.cost) // 100]).sum()) / 1e3

        rows = host.rows.take(self.active)
        flipped = rows.lower == -np.inf
        self._sign = np.where(flipped, -1.0, 1.0)
        cost = host.cost.copy()
        cost[len(host.quantities) : host.first_free] -= setups.forward.rate if setups else 0  # The paths pay that.
        sides = Sides(
            rows.first.astype(np.int64),
            rows.column.astype(np.int64),
            rows.coefficient * np.repeat(self._sign, np.diff(rows.first)),
            np.where(flipped, -rows.upper, rows.lower),
            np.where(flipped, np.inf, rows.upper),
            len(host.quantities),
            domain.lower,
            domain.upper,
            cost,
        )
        amounts = _nonzero_amounts(table, domain.alive, np.bincount(rows.column, minlength=len(host.cost)) > 0)
        amounts = amounts._replace(first=np.r_[amounts.first, np.full(len(rejected), amounts.first[-1])])
        self.set_sides(amounts, sides, self.packed(whole_point))

    @property
    def on_machines(self) -> int:
        """So many of its first columns are the table's. The rest are rejections."""
        return int(np.searchsorted(self.columns.pool, self.instance.pools))

    def used(self) -> Shares:
        """The columns that have some flow, in their own pools and times."""
        places = np.flatnonzero(self.flow[: self.on_machines])
        return self._host.shares_of(self._table.columns(self.alive[places]), self.flow[places])

    @property
    def alive(self) -> Ints:
        """The places of those in the table."""
        return self._domain.alive[self.origin[: self.on_machines]]

    def domain(self, kept: Flags | None = None) -> Domain:
        """What is left of it, or would be with only some of the columns."""
        kept = np.ones(len(self.cost), bool) if kept is None else kept
        count = self.on_machines
        may_reject = np.zeros(self.instance.jobs, bool)
        may_reject[self.columns.job[count:]] = kept[count:]
        return self._domain._replace(alive=self.alive[kept[:count]], may_reject=may_reject)

    def packed(self, whole_point: Floats) -> Floats:
        jobs = self.instance.jobs
        return np.r_[whole_point[:jobs], self._sign * whole_point[jobs + self.active]]

    @property
    def whole_point(self) -> Floats:
        jobs = self.instance.jobs
        of_rows = self.point[jobs:]
        point = np.r_[self.point[:jobs], np.zeros(len(self._host.native))]
        point[jobs + self.active] = self._sign * np.where(self.sides.most < np.inf, of_rows, np.abs(of_rows))
        return point

    def gap(self, cutoff: float, value: float) -> float:
        likely = _LIKELY_GAP * abs(value - self.constant) + self._typical_cost
        return min(cutoff - value, likely or 1.0)

    def first_moves(self, gap: float) -> Floats:
        """Each row's first move changes a job's cost about as much as the job's own does."""
        sides, jobs = self.sides, self.instance.jobs
        move = gap / (math.sqrt(jobs) if self._is_root else 2)
        spread = np.minimum(sides.upper - sides.lower, _WIDEST_RANGE)
        jobs_in = np.bincount(self._table.slots.quantity, minlength=sides.quantities)
        spread[: sides.quantities] /= np.sqrt(jobs_in.clip(1))
        widest = np.zeros(len(self.active))
        row = np.repeat(np.arange(len(widest)), np.diff(sides.first))
        np.maximum.at(widest, row, np.abs(sides.coefficient) * spread[sides.variable])
        return np.r_[np.full(jobs, move), 2 * move / np.where(widest > 0, widest, 1)]


def setup_arcs(host: Host, table: ColumnTable) -> SetupArcs | None:
    """For paths that keep all blocks' setups. None if there are none, or too many families to follow.

    Blocks share the numbers of their families. That is sound, since no machine runs jobs of two blocks.
    """
    instances = [part.costs.instance for part in host.parts]
    if not any(Feature.SETUPS in instance.features for instance in instances):
        return None
    own = [one.setups if isinstance(one, ShopInstance) else Setups.none(one.jobs, one.pools) for one in instances]
    families = max(one.families for one in own)
    if int(table.until.max(initial=0)) * families > _MOST_LABELS:
        return None
    states = max(one.time.shape[1] - one.families for one in own)
    first_table = np.cumsum([0, *(len(one.time) for one in own)])
    time = np.zeros((first_table[-1], families + states, families), np.int64)
    for one, first in zip(own, first_table):
        tables, count = time[first : first + len(one.time), :, : one.families], one.families
        tables[:, :count], tables[:, families:][:, : one.time.shape[1] - count] = np.split(one.time, [count], axis=1)
    setups = Setups(
        np.concatenate([one.family for one in own]),
        time,
        np.concatenate([one.table + first for one, first in zip(own, first_table)]),
        np.concatenate([one.first + families - one.families for one in own]),
    )
    rates = [
        0.0 if part.setups is None else float(host.cost[host.own][part.setups])
        for part, one in zip(host.parts, own)
        if one.time.any()
    ]
    return SetupArcs.of(setups, max(0.0, min(rates, default=0.0)), lambda arcs: arcs.end - arcs.start)


@kernel
def _nonzero_amounts(table: ColumnTable, alive: Ints, needed: Flags) -> Amounts:
    slots, first, count = table.slots, np.zeros(len(alive) + 1, np.int64), 0
    for column in alive:
        count += table.first[column + 1] - table.first[column]
    quantity, amounts, count = np.empty(count, np.int32), np.empty(count), 0
    for k, column in enumerate(alive):
        job = table.job[column]
        place = table.first[column] - slots.first[job]
        for slot in range(slots.first[job], slots.first[job + 1]):
            if table.amounts[place + slot] and needed[slots.quantity[slot]]:
                quantity[count], amounts[count] = slots.quantity[slot], table.amounts[place + slot]
                count += 1
        first[k + 1] = count
    return Amounts(first, quantity[:count], amounts[:count])
