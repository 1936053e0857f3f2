"""A statement about jobs that run in one piece, as arrays of whole numbers. Times are slots from the first release.

Each job's cost were it alone is taken off all of its options. What the claim then leaves for all jobs together is the
*room*. Costs are multiplied by `scale` and rounded down, so a schedule that counts against the claim costs at most
`most`. An option that uses up all the room is BARRED. All sums stay far within 64 bits.
"""

import math
from collections.abc import Collection
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._numbers import Exact, exact

from .._types import ExactOrInf
from ._rules import Reduced
from ._statement import PLAIN, NotProved, Statement

# The solver has the same two names, but nothing here may import from it.
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

MOST_SLOTS = 200_000
MOST_COSTS = 4_000_000  # Jobs times slots.
MOST_COLUMNS = 100_000_000  # The same times pools.
LARGEST_MULTIPLIER = 2**42
BARRED = 2**61  # The cost of what cannot be a part of any schedule that counts against the claim.
_RANGE = 2**36  # The room is scaled to at most this.


class Row(NamedTuple):
    """A target or a capacity: the amounts of the jobs, each in its pool, must add up to at least `least`."""

    amount: Ints  # Pools by jobs.
    least: int


class Tables:
    """The arrays from which a tree's network is built.

    Attributes:
        size: Pools by jobs: the job's slots there, or 0 if it cannot run there.
        latest: Pools by jobs: the job's last end there.
        copies: The number of machines in each pool.
        down_before: Pools by times: how many slots before that time are down.
        cost: Jobs by ends.
        charge: Pools by jobs.
        reject: Each job's cost if it is left out.
        alone: What has been taken off each job's costs, before scaling.
        is_exact: Whether no cost had to be rounded.
    """

    def __init__(self, statement: Statement, rules: Collection[str]) -> None:
        statement.require(PLAIN | (Feature.PREEMPTION if "no-pausing" in rules else Feature.NONE), "a tree")
        if statement.largest or not statement.size:
            raise NotProved("a tree needs jobs, and takes no blend with a largest term")
        reduced = Reduced(statement, rules)
        origin, step = reduced.origin, reduced.step
        leaders = [pool[0] for pool in reduced.pools]
        latest = [[max(0, (end - origin) // step) for end in reduced.latest(pool)] for pool in reduced.pools]
        self.rules = rules
        self.jobs = len(statement.size)
        self.slots = max(map(max, latest)) + 1
        longest = max(reduced.last_event - origin, *map(max, statement.size)) // step
        cells = self.jobs * self.slots
        if max(self.slots, longest) > MOST_SLOTS or cells > MOST_COSTS or cells * len(leaders) > MOST_COLUMNS:
            raise NotProved(f"{self.jobs:,} jobs by {max(self.slots, longest):,} slots are past a tree's limits")
        self.latest = np.array(latest)
        self.size = np.array([[row[i] // step for row in statement.size] for i in leaders])
        self.copies = np.array([len(pool) for pool in reduced.pools])
        self.release = np.array([(time - origin) // step for time in statement.release])
        was_down = np.zeros((len(leaders), self.slots + 1), np.int64)  # In the slot before each time.
        for pool, machine in enumerate(leaders):
            for start, end in reduced.down[machine]:
                was_down[pool, 1 + (start - origin) // step : 1 + (end - origin) // step] = 1
        self.down_before = was_down.cumsum(axis=1)
        self._price(statement, reduced, leaders)

        self.rows = [Row(np.tile(one.profits, (len(leaders), 1)), one.need) for one in statement.targets]
        for pool, machine in enumerate(leaders):
            if statement.capacity[machine] < math.inf:
                capacity = min(int(statement.capacity[machine]) // step, int(self.size[pool].sum()))
                amount = np.zeros_like(self.size)
                amount[pool] = -self.size[pool]
                self.rows.append(Row(amount, -capacity))
                if reduced.last_event == origin:  # Nothing waits, so a job's end is its machine's load.
                    self.latest[pool] = np.minimum(self.latest[pool], capacity)

    def _price(self, statement: Statement, reduced: Reduced, leaders: list[int]) -> None:
        """Work out the costs, the charges and the costs of rejection as whole numbers."""
        origin, step = reduced.origin, reduced.step
        jobs = range(self.jobs)
        soonest = [(statement.release[j] + reduced.shortest[j] - origin) // step for j in jobs]
        costs = [[statement.cost(j, origin + step * end) for end in range(soonest[j], self.slots)] for j in jobs]
        if any(a > b for row in costs for a, b in pairwise(row)):
            raise NotProved("a cost falls with time")
        least = [min([*costs[j][:1], statement.leaving_out(j)]) for j in jobs]
        self.alone = [exact(amount) if amount < math.inf else 0 for amount in least]
        room = statement.below - sum(self.alone)

        costs = [[cost - alone for cost in row] for row, alone in zip(costs, self.alone)]
        reject = [statement.leaving_out(j) - self.alone[j] for j in jobs]
        charges: list[list[ExactOrInf]] = [[row[i] for row in statement.charge] for i in leaders]
        below_room = {amount for row in [reject, *costs, *charges] for amount in row if amount < room}
        amounts = set(map(exact, below_room))
        self._choose_scale(amounts, room)

        whole: dict[ExactOrInf, int] = {
            amount: amount * self.scale.numerator // self.scale.denominator for amount in amounts
        }
        self.cost = np.full((self.jobs, self.slots), BARRED)
        for j in jobs:
            self.cost[j, min(soonest[j], self.slots) :] = [whole.get(amount, BARRED) for amount in costs[j]]
        self.reject = np.array([whole.get(amount, BARRED) for amount in reject])
        self.charge = np.array([[whole.get(amount, BARRED) for amount in row] for row in charges])

    def _choose_scale(self, amounts: set[Exact], room: Exact) -> None:
        """Set `scale` and `most`. If the range allows, the scale makes all of these amounts whole."""
        denominator = 1
        for own in {amount.denominator for amount in amounts}:
            denominator = min(math.lcm(denominator, own), _RANGE**2)
        self.is_exact = denominator < _RANGE**2 and room * denominator <= _RANGE
        if self.is_exact:
            # All sums are multiples of the unit, so one that is below the room is at most the last multiple before it.
            unit = Fraction(math.gcd(*(int(amount * denominator) for amount in amounts)) or 1, denominator)
            units = math.ceil(room / unit)
            self.scale = max(1, _RANGE // max(1, units)) / unit
            self.most = int((units - 1) * unit * self.scale)
        else:
            self.scale = _RANGE / Fraction(room if room > 0 else 1)
            self.most = _RANGE - 1
        if room <= 0:
            self.most = -1

    def columns(self, start: int) -> Ints:
        """Return the cost of starting each job then, by pools and jobs. It is BARRED where the job cannot."""
        end = np.minimum(start + self.size, self.slots - 1)
        cost = self.cost[np.arange(self.jobs), end] + self.charge
        fits = (self.size > 0) & (start >= self.release) & (start + self.size <= self.latest)
        is_up = np.take_along_axis(self.down_before, end, 1) == self.down_before[:, start, None]
        return np.where(fits & is_up & (cost < BARRED), cost, BARRED)

    def rewards(self, multipliers: list[int], reject: Ints) -> tuple[Ints, int]:
        """Return what running each job earns, by pools and jobs, and the part of the bound that no path has.

        There is a multiplier for each job and then one for each row. `reject` is what leaving out each job costs.
        """
        of_jobs, of_rows = multipliers[: self.jobs], multipliers[self.jobs :]
        reward = np.tile(of_jobs, (len(self.size), 1))
        constant = sum(np.minimum(of_jobs, reject).tolist())
        for multiplier, row in zip(of_rows, self.rows):
            if multiplier < 0 or multiplier * int(np.abs(row.amount).max()) > LARGEST_MULTIPLIER:
                raise NotProved("a row's multiplier is below 0 or too large")
            reward = reward + multiplier * row.amount
            constant += multiplier * row.least
        if np.abs(reward).max() > LARGEST_MULTIPLIER:
            raise NotProved("a multiplier is too large")
        return reward, constant
