"""Holds a user's model around its blocks as arrays: a linear programme whose first variables are decided by schedules.

Its variables are the blocks' quantities, and then its *own*: the blocks' setups and the user's variables. Jobs and
pools are numbered through all blocks.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..instance._columns import Columns
from ..instance._instance import Instance, Solution
from ..instance._placements import whole_shares
from ..instance._quantities import Frame, Quantity, QuantityTable, own_costs, quantity_table
from ..instance._shares import Shares
from ..instance._types import Flags, Floats, Ints
from ..instance.costs._costs import Costs
from ..instance.shop._costs import ShopCosts
from ..models._blocks._source import Source
from ..problem._numbers import Exact
from ..rounding._steps.times import as_solution
from ..solvers._linear import Row, Rows


class Part(NamedTuple):
    """One block of a host. `setups` and `largest` are places among the host's own variables."""

    source: Source
    integer: bool
    horizon: int  # The slot by which its jobs must end.
    may_extend: bool  # Whether a search may move that, since the block is lazy and the user has given none.
    origin: Exact  # When its slot 0 begins. A host counts its times from an epoch, so that they are small numbers.
    setups: int | None = None  # Its slots of setup, if they are a cost. No column can say those, but a schedule does.
    largest: tuple[int, ...] | None = ()  # Its largest terms. None if an edit has changed what those are.

    @property
    def costs(self) -> Costs:
        return self.source.costs

    @property
    def is_shop(self) -> bool:
        return isinstance(self.costs, ShopCosts)

    @property
    def first_slot(self) -> int:
        """The slot of the first release. A shop's slots count from time 0, which may be long before."""
        return int(self.costs.instance.release.min())

    def time(self, slot: Exact) -> float:
        """Converts a slot of this block to the host's time."""
        return float(self.origin + slot * self.costs.instance.step)


class Candidate(NamedTuple):
    """A point of the whole model."""

    value: float  # As if minimising.
    shares: Shares  # The columns that it uses.
    own: Floats  # The values of the host's own variables.


@dataclass(frozen=True, eq=False)
class Host:
    """Minimise `constant + cost @ variables` subject to the `rows`, the variables' bounds and the blocks' problems."""

    parts: tuple[Part, ...]
    quantities: tuple[tuple[int, Quantity], ...]  # With the number of the block.
    lower: Floats  # Per variable, like the next three.
    upper: Floats
    integer: Flags
    cost: Floats
    constant: float
    rows: Rows
    native: Flags  # The rows that a block's problem states itself, such as capacities and profit targets.

    @property
    def own(self) -> slice:
        """The places of its own variables among all."""
        return slice(len(self.quantities), len(self.cost))

    @cached_property
    def first_free(self) -> int:
        """A schedule decides the variables before this one: the quantities, and then the blocks' setups."""
        return len(self.quantities) + sum(part.setups is not None for part in self.parts)

    @cached_property
    def priced_own(self) -> Ints:
        """The numbers of its own variables that have a cost."""
        return len(self.quantities) + np.flatnonzero(self.cost[self.own])

    @cached_property
    def has_only_integer_blocks(self) -> bool:
        """Whether every block is integer, so that each point has a schedule for all of them."""
        return all(part.integer for part in self.parts)

    @cached_property
    def is_lp(self) -> bool:
        return not (self.integer.any() or any(part.integer for part in self.parts))

    @cached_property
    def has_shop(self) -> bool:
        return any(part.is_shop for part in self.parts)

    @cached_property
    def first_job(self) -> Ints:
        """The number of each block's first job, and then the number of all jobs."""
        return np.cumsum([0, *(part.costs.instance.jobs for part in self.parts)])

    @cached_property
    def first_pool(self) -> Ints:
        return np.cumsum([0, *(part.costs.instance.pools for part in self.parts)])

    @property
    def jobs(self) -> int:
        return int(self.first_job[-1])

    @cached_property
    def block_of(self) -> Ints:
        """The block of each job."""
        return np.repeat(np.arange(len(self.parts)), np.diff(self.first_job))

    @cached_property
    def row_of(self) -> Ints:
        """The row of each nonzero in `rows`."""
        return np.repeat(np.arange(len(self.rows.lower)), np.diff(self.rows.first))

    @cached_property
    def in_rows(self) -> Flags:
        """Flags for the variables that are in some row."""
        return np.bincount(self.rows.column, minlength=len(self.cost)) > 0

    @cached_property
    def number_of(self) -> Mapping[tuple[int, Quantity], int]:
        """The number of the variable for each pair of a block and a quantity."""
        return {quantity: k for k, quantity in enumerate(self.quantities)}

    @cached_property
    def merged(self) -> Instance:
        """One instance of all blocks' jobs, pools and calendars, without a shop's rules. Horizons are deadlines."""
        instances = [part.costs.instance for part in self.parts]
        duration = np.zeros((self.jobs, self.first_pool[-1]), np.int64)
        for k, instance in enumerate(instances):
            jobs = slice(self.first_job[k], self.first_job[k + 1])
            pools = slice(self.first_pool[k], self.first_pool[k + 1])
            duration[jobs, pools] = instance.duration
        return Instance(
            problem=instances[0].problem,
            source=np.concatenate([one.source for one in instances]),
            origin=0,
            step=1,
            preemptive=False,
            migrating=False,
            duration=duration,
            charge=np.broadcast_to(0.0, duration.shape),
            release=np.concatenate([one.release for one in instances]),
            deadline=np.concatenate([np.minimum(part.costs.instance.deadline, part.horizon) for part in self.parts]),
            optional=np.concatenate([one.optional for one in instances]),
            penalty=np.concatenate([one.penalty for one in instances]),
            capacity=np.concatenate([one.capacity for one in instances]),
            pool_of=np.concatenate([one.pool_of + first for one, first in zip(instances, self.first_pool)]),
            calendars=tuple(calendar for one in instances for calendar in one.calendars),
            profit=np.zeros((self.jobs, 0), np.int64),
            need=np.zeros(0, np.int64),
        )

    def jobs_of(self, number: int) -> Ints:
        """Returns the host's numbers of the jobs that add to a quantity."""
        block, quantity = self.quantities[number]
        jobs = np.arange(self.parts[block].costs.instance.jobs) if quantity.jobs is None else quantity.jobs
        return self.first_job[block] + np.array(jobs, np.int64)

    @cached_property
    def table(self) -> QuantityTable:
        """The table from which kernels work out what a column adds to each quantity."""
        frames = [
            Frame(part.costs.instance, part.origin, first_job, first_pool)
            for part, first_job, first_pool in zip(self.parts, self.first_job.tolist(), self.first_pool.tolist())
        ]
        return quantity_table(self.merged, [(frames[block], quantity) for block, quantity in self.quantities])

    def shares_in(self, block: int, shares: Shares) -> Shares:
        """Returns the shares of one block's jobs, in that block's own numbers of jobs and pools."""
        own = shares.take(self.block_of[shares.job] == block)
        return own._replace(job=own.job - self.first_job[block], pool=own.pool - self.first_pool[block])

    def shares_of(self, columns: Columns, share: Floats | None = None) -> Shares:
        """Returns the point that uses these columns, each in full unless `share` is given."""
        if share is None:
            share = np.ones(len(columns.job))
        return Shares(columns.job, columns.pool, columns.start, columns.end, share)

    def columns_of(self, solutions: Iterable[Solution]) -> Columns:
        """Returns the columns that are used by one solution for each block."""
        found = []
        for k, solution in enumerate(solutions):
            own = columns_in(whole_shares(self.parts[k].costs.instance, solution))
            found.append(own._replace(job=own.job + self.first_job[k], pool=own.pool + self.first_pool[k]))
        return Columns(*(np.concatenate(side) for side in zip(*found)))

    def solutions_of(self, shares: Shares) -> list[Solution] | None:
        """Returns one solution for each block, or None unless all are valid schedules that end by their horizons."""
        done = np.bincount(shares.job, minlength=self.jobs) > 0
        if (shares.stop > self.merged.deadline[shares.job]).any() or not (done | self.merged.optional).all():
            return None
        found = []
        for k, part in enumerate(self.parts):
            solution = as_solution(part.costs, self.shares_in(k, shares))
            if solution is None or part.costs.instance.violation(solution):
                return None
            found.append(solution)
        return found

    def own_costs(self, shares: Shares) -> Floats:
        """Returns what each entry of the shares would cost in its own block's problem, were it whole."""
        found = np.zeros(len(shares.job))
        for k, part in enumerate(self.parts):
            found[self.block_of[shares.job] == k] = own_costs(part.costs, self.shares_in(k, shares))
        return found

    def with_rows(self, kept: Flags) -> "Host":
        return replace(self, rows=self.rows.take(np.flatnonzero(kept)), native=self.native[kept])

    def extended(self, numbers: Mapping[tuple[int, Quantity], int], rows: Sequence[Row], *, native: bool) -> "Host":
        """Returns the host with further rows over quantities. `numbers` has its `number_of`, and then any new ones."""
        count = len(self.quantities)
        new = len(numbers) - count
        # The new quantities come before the own variables, whose numbers so move up.
        old = self.rows._replace(column=self.rows.column + np.int32(new) * (self.rows.column >= count))
        return replace(
            self,
            quantities=tuple(numbers),
            lower=np.insert(self.lower, count, np.full(new, -np.inf)),
            upper=np.insert(self.upper, count, np.full(new, np.inf)),
            integer=np.insert(self.integer, count, np.zeros(new, bool)),
            cost=np.insert(self.cost, count, np.zeros(new)),
            rows=old.followed_by(Rows.of(list(rows))),
            native=np.r_[self.native, np.full(len(rows), native)],
        )


def columns_in(shares: Shares) -> Columns:
    """Returns the columns that a point uses, without their shares."""
    return Columns(shares.job, shares.pool, shares.stop, shares.start, shares.stop)
