"""States a host's Lagrangian relaxation as a `ColumnDual`.

The rows that each job is done once get multipliers, and so do the user's rows, as its side rows. What is left is a
shortest path for each machine, and a choice of bound for each of the user's variables. A rejection is a column that
costs nothing, since penalties are in the host's objective as prices on `selected`.
"""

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
_SAMPLED_COLUMNS = 100  # For a typical cost.
_SAMPLE_OVER_TYPICAL_GAP = 1e3  # So the gap is taken to be at least a tenth of a column's cost.


class HostDual(ColumnDual):
    """The dual of a host on one domain, with multipliers for the `active` rows only.

    A *whole point* has a multiplier for each job and then one for every row of the host, with the row's own sign. It
    can so pass between duals with different active rows. The dual's own `point` is the *packed* form of that.
    """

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
        sample = table.cost[:: 1 + len(table.cost) // _SAMPLED_COLUMNS]
        self._typical_gap = float(np.abs(sample).sum()) / _SAMPLE_OVER_TYPICAL_GAP

        rows = host.rows.take(self.active)
        flipped = rows.lower == -np.inf  # Every side row needs a lower limit, so these are negated.
        self._sign = np.where(flipped, -1.0, 1.0)
        cost = host.cost.copy()
        if setups:
            cost[len(host.quantities) : host.first_free] -= setups.forward.rate  # The paths pay that.
        sides = Sides(
            first=rows.first.astype(np.int64),
            variable=rows.column.astype(np.int64),
            coefficient=rows.coefficient * np.repeat(self._sign, np.diff(rows.first)),
            least=np.where(flipped, -rows.upper, rows.lower),
            most=np.where(flipped, np.inf, rows.upper),
            quantities=len(host.quantities),
            lower=domain.lower,
            upper=domain.upper,
            cost=cost,
        )
        amounts = _nonzero_amounts(table, domain.alive, np.bincount(rows.column, minlength=len(host.cost)) > 0)
        amounts = amounts._replace(first=np.r_[amounts.first, np.full(len(rejected), amounts.first[-1])])
        self.set_sides(amounts, sides, self.packed(whole_point))

    @property
    def on_machines(self) -> int:
        """The number of its columns that are the table's. Those come first, and the rest are rejections."""
        return int(np.searchsorted(self.columns.pool, self.instance.pools))

    def used(self) -> Shares:
        """Returns the columns that have some flow, in their own pools and times, with that flow as their shares."""
        places = np.flatnonzero(self.flow[: self.on_machines])
        return self._host.shares_of(self._table.columns(self.alive[places]), self.flow[places])

    @property
    def alive(self) -> Ints:
        """The places in the table of the columns that it still has on machines."""
        return self._domain.alive[self.origin[: self.on_machines]]

    def domain(self, kept: Flags | None = None) -> Domain:
        """Returns what is left of its domain, or what would be left with only the `kept` columns."""
        kept = np.ones(len(self.cost), bool) if kept is None else kept
        count = self.on_machines
        may_reject = np.zeros(self.instance.jobs, bool)
        may_reject[self.columns.job[count:]] = kept[count:]
        return self._domain._replace(alive=self.alive[kept[:count]], may_reject=may_reject)

    def packed(self, whole_point: Floats) -> Floats:
        """Converts a whole point to a point of this dual."""
        jobs = self.instance.jobs
        return np.r_[whole_point[:jobs], self._sign * whole_point[jobs + self.active]]

    @property
    def whole_point(self) -> Floats:
        """Its point as a whole point, in which rows that are not active have the multiplier 0."""
        jobs = self.instance.jobs
        of_rows = self.point[jobs:]
        point = np.r_[self.point[:jobs], np.zeros(len(self._host.native))]
        point[jobs + self.active] = self._sign * np.where(self.sides.most < np.inf, of_rows, np.abs(of_rows))
        return point

    def gap(self, cutoff: float, value: float) -> float:
        """Returns a guess at how far the dual can rise from `value`, which sets the length of its steps."""
        likely = _LIKELY_GAP * abs(value - self.constant) + self._typical_gap
        return min(cutoff - value, likely or 1.0)

    def first_moves(self, gap: float) -> Floats:
        """Returns each multiplier's first step. A row's changes a job's cost about as much as the job's own does."""
        sides = self.sides
        jobs = self.instance.jobs
        move = gap / (math.sqrt(jobs) if self._is_root else 2)
        spread = np.minimum(sides.upper - sides.lower, _WIDEST_RANGE)
        jobs_in = np.bincount(self._table.slots.quantity, minlength=sides.quantities)
        spread[: sides.quantities] /= np.sqrt(jobs_in.clip(1))
        widest = np.zeros(len(self.active))
        row = np.repeat(np.arange(len(widest)), np.diff(sides.first))
        np.maximum.at(widest, row, np.abs(sides.coefficient) * spread[sides.variable])
        return np.r_[np.full(jobs, move), 2 * move / np.where(widest > 0, widest, 1)]


def setup_arcs(host: Host, table: ColumnTable) -> SetupArcs | None:
    """Returns what the paths need to keep all blocks' setups, or None if there are none or too many families.

    The paths pay the least price that the objective puts on any block's setups.
    """
    instances = [part.costs.instance for part in host.parts]
    if not any(Feature.SETUPS in instance.features for instance in instances):
        return None
    own = [one.setups if isinstance(one, ShopInstance) else Setups.none(one.jobs, one.pools) for one in instances]
    if int(table.until.max(initial=0)) * max(one.families for one in own) > _MOST_LABELS:
        return None
    rates = [
        0.0 if part.setups is None else float(host.cost[host.own][part.setups])
        for part, one in zip(host.parts, own)
        if one.time.any()
    ]
    return SetupArcs.of(_joined_setups(own), max(0.0, min(rates, default=0.0)), lambda arcs: arcs.end - arcs.start)


def _joined_setups(own: list[Setups]) -> Setups:
    """Returns the blocks' setups as one, with all tables padded to the same size.

    Blocks share the numbers of their families. That is sound, since no machine runs jobs of two blocks.
    """
    families = max(one.families for one in own)
    states = max(one.time.shape[1] - one.families for one in own)  # In which a machine can begin.
    first_table = np.cumsum([0, *(len(one.time) for one in own)])
    time = np.zeros((first_table[-1], families + states, families), np.int64)
    for one, first in zip(own, first_table):
        after_families, after_states = np.split(one.time, [one.families], axis=1)
        tables = time[first : first + len(one.time), :, : one.families]
        tables[:, : one.families] = after_families
        tables[:, families : families + after_states.shape[1]] = after_states
    return Setups(
        family=np.concatenate([one.family for one in own]),
        time=time,
        table=np.concatenate([one.table + first for one, first in zip(own, first_table)]),
        first=np.concatenate([one.first + families - one.families for one in own]),
    )


@kernel
def _nonzero_amounts(table: ColumnTable, alive: Ints, needed: Flags) -> Amounts:
    """Returns what the alive columns add to the `needed` quantities, as a sparse matrix with a row for each column."""
    slots = table.slots
    room = 0
    for column in alive:
        room += table.first[column + 1] - table.first[column]
    first = np.zeros(len(alive) + 1, np.int64)
    quantity = np.empty(room, np.int32)
    amounts = np.empty(room)
    count = 0
    for k, column in enumerate(alive):
        job = table.job[column]
        place = table.first[column] - slots.first[job]
        for slot in range(slots.first[job], slots.first[job + 1]):
            if table.amounts[place + slot] and needed[slots.quantity[slot]]:
                quantity[count] = slots.quantity[slot]
                amounts[count] = table.amounts[place + slot]
                count += 1
        first[k + 1] = count
    return Amounts(first, quantity[:count], amounts[:count])
