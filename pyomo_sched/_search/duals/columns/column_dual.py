"""The Lagrangian relaxation of "each job once" and of some side rows, for shops and for users' models.

A multiplier on a side row only changes what columns cost. So what is left is a shortest path for each machine, and each
other variable goes to an end of its range. Any multipliers give a bound on the schedules that use only these columns.
With the plain walk, the best give that of the time-indexed LP with the side rows.

The r-algorithm climbs in batches. Where there are many columns, a batch runs on those nearest to a shortest path, which
is called *sifting*, and its best point is then evaluated on all.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Flags, Floats

from .. import r_algorithm
from .evaluation import Amounts, Climb, Sides
from .network import Evaluated, Network, SetupArcs

_TOLERANCE = 1e-11  # Of the magnitudes in a value: reduced costs within it count as equal.
_FLOAT_ERROR = 1e-15  # Of the value itself, and added to that.
_SWEEP_BEYOND_SIZE = 20  # Progress is judged after a *sweep* of one step for each multiplier, and this many more.
_BATCH_WORK = 6e8
_LEAST_BATCH = 10  # Steps.
_BATCH_OVERHEAD = 200_000  # As work, like the next.
_STEP_OVERHEAD = 2000
_FIRST_ARCS_TRIED = 1.5  # For each step and column, until a batch has shown how many it is.
_FLOW_MEMORY = 0.5  # The weight of a sweep's earlier batches in the averages.
_WORK_PER_PAIR = 0.3  # Of multipliers, in a step of the r-algorithm.
_WORTH_REBUILDING = 0.05  # While the dual still climbs, fixing must delete this share of the columns.

_LEAST_SIFTED = 12_000  # Columns that a sifted batch runs on.
_FIRST_SIFTED_SHARE = 0.06  # Of all columns.
_MOST_SIFTED_SHARE = 0.4  # Where a batch would need more, it runs on all.
_SIFTING_HELD = 0.7  # Unless this share of a sifted batch's gain remains on all columns, the sifted share grows...
_SLOW_GROWTH, _FAST_GROWTH = 1.2, 2  # ...by the first of these if any gain remains, and otherwise by the second.
_USED = 1e-4  # The flow that keeps a column among the sifted.


class Patience(NamedTuple):
    """A dual has settled once so many `sweeps` in a row have each closed less than this `share` of its gap."""

    share: float
    sweeps: int = 2


class ColumnDual(ABC):
    """A search for multipliers on some columns, which are sorted by pool and slot. It can be resumed and copied.

    `value` is the best bound so far, and `point` has its multipliers. `flow` per column and `mean` per variable are the
    average of the recent solutions, and so near the LP's optimum.
    """

    constant = 0.0  # Added to every value.
    keeps_sum = False  # As in `Climb`.

    def __init__(self, instance: Instance, columns: Columns, cost: Floats, setups: SetupArcs | None = None) -> None:
        """A subclass must go on to call `set_sides`."""
        self.instance = instance
        self.columns = columns
        self.cost = cost
        self.origin = np.arange(len(cost))  # Each column's place among the first ones.
        self.flow: Floats = np.zeros(len(cost))
        self.value = -math.inf
        self.work = 0.0
        self._setups = setups
        self._arcs_tried = _FIRST_ARCS_TRIED  # For each step and column, in the last batch.
        self._sifted_share = _FIRST_SIFTED_SHARE
        self._wanted = np.zeros(len(cost), bool)  # Columns that a sifted batch turned out to lack.

    @abstractmethod
    def first_moves(self, gap: float) -> Floats:
        """About how far the r-algorithm's first step should move each multiplier."""

    def gap(self, cutoff: float, value: float) -> float:
        """How far the bound may yet rise."""
        return cutoff - value

    def set_sides(self, amounts: Amounts, sides: Sides, point: Floats) -> None:
        """Take these side rows and multipliers, and begin the climb afresh."""
        self.amounts = amounts
        self.sides = sides
        self.point = point
        self.mean: Floats = np.zeros(len(sides.cost))
        self._forget()

    def _forget(self) -> None:
        """Drop the network and all progress of the climb, but keep the best point."""
        self._network: Network | None = None
        self._at_point: Evaluated | None = None
        self._ascent: Floats | None = None  # The state of the r-algorithm.
        self._sweep_steps = 0
        self._before_sweep = -math.inf
        self._stalls = 0
        self._converged = False

    def copy(self) -> Self:
        """A twin with the same columns and point, which can be narrowed down and climbs afresh."""
        twin = copy.copy(self)
        twin._forget()
        twin.work = 0.0
        return twin

    def keep(self, kept: Flags) -> None:
        """Drop all other columns. The bound then holds for the schedules that use only these."""
        if kept.all():
            return
        self.columns = self.columns.take(kept)
        self.amounts = self.amounts.take(kept)
        self.cost = self.cost[kept]
        self.origin = self.origin[kept]
        self.flow = self.flow[kept]
        self._wanted = self._wanted[kept]
        self._network = self._at_point = None

    def network(self) -> Network:
        if self._network is None:
            self._network = Network(self.instance, self.columns, self.cost, self.amounts, self.sides, self._setups)
        return self._network

    def evaluated(self, point: Floats) -> Evaluated:
        """The bound at any point, with each column's reduced cost."""
        network = self.network()
        found = network.evaluated(point)
        self._collect_work(network)
        return found._replace(value=found.value + self.constant)

    def _collect_work(self, network: Network) -> None:
        self.work += network.work
        network.work = 0

    def _evaluated_at_point(self) -> Evaluated:
        if self._at_point is None:
            self._at_point = self.evaluated(self.point)
            self.value = self._at_point.value
        return self._at_point

    def fix(self, cutoff: float, *, thoroughly: bool = True) -> None:
        """Drop each column through which every path takes the bound above the cutoff.

        Unless it is to do so `thoroughly`, it drops none where too few would go to pay for a new network.
        """
        found = self._evaluated_at_point()
        kept = found.reduced_costs <= cutoff - found.value + _tolerance(found)
        if found.value <= cutoff and (thoroughly or kept.mean() < 1 - _WORTH_REBUILDING):
            self.keep(kept)
            self._at_point = found._replace(reduced_costs=found.reduced_costs[kept])

    def is_settled(self, patience: Patience) -> bool:
        return self._converged or self._stalls >= patience.sweeps

    def improve(self, cutoff: float, patience: Patience, clock: Clock) -> None:
        """Take one batch of steps, which ends early once the bound is above the cutoff."""
        if self._ascent is None:
            self._ascent = self._begin(cutoff)
        part = self
        active = self._sifted()
        if active is not None:
            part = self.copy()
            part.keep(active)
        network = part.network()
        size = len(self.point)
        beside_walk = _WORK_PER_PAIR * size**2 + _STEP_OVERHEAD
        affordable = _BATCH_WORK / (network.step_work(self._arcs_tried) + beside_walk)
        steps = max(_LEAST_BATCH, int(min(affordable, size + _SWEEP_BEYOND_SIZE - self._sweep_steps)))
        run = Climb(float(cutoff - self.constant), steps, self.keeps_sum, clock.halt)
        climbed, self._arcs_tried = network.climb(self._ascent, self.point, run)
        clock.check()
        self._collect_work(network)
        self.work += _BATCH_OVERHEAD + climbed.steps * (network.step_work(self._arcs_tried) + beside_walk)

        kept_share = _FLOW_MEMORY if self._sweep_steps else 0.0
        self.flow = kept_share * self.flow
        self.flow[slice(None) if active is None else active] += (1 - kept_share) * climbed.flow
        self.mean = kept_share * self.mean + (1 - kept_share) * climbed.mean
        self._converged = climbed.steps < steps
        value = climbed.value + self.constant
        was_sound = True
        if value > self.value and active is None:
            self.value, self.point = value, climbed.point
            self._at_point = None
        elif value > self.value:
            was_sound = self._take_sifted(value, climbed.point, cutoff)
        self._count(climbed.steps if was_sound else 0, cutoff, patience)

    def _begin(self, cutoff: float) -> Floats:
        """A new state of the r-algorithm, at the best point."""
        if self._at_point is None:
            self.value = self.network().value(self.point) + self.constant
        self._begin_sweep()
        gap = max(self.gap(cutoff, self.value), 1e-9 * abs(self.value), 1e-100)
        return r_algorithm.start(self.point, self.first_moves(gap))

    def _begin_sweep(self) -> None:
        self._sweep_steps = 0
        self._before_sweep = self.value

    def _count(self, steps: int, cutoff: float, patience: Patience) -> None:
        """Add these steps to the sweep, and judge its progress if that ends it."""
        self._sweep_steps += steps
        if self._sweep_steps >= len(self.point) + _SWEEP_BEYOND_SIZE:
            stalled = self.value - self._before_sweep <= patience.share * self.gap(cutoff, self._before_sweep)
            self._stalls = self._stalls + 1 if stalled else 0
            self._begin_sweep()

    def _take_sifted(self, hoped: float, point: Floats, cutoff: float) -> bool:
        """Evaluate a sifted batch's best point on all columns. False if the batch was misled by what it lacked."""
        found = self.evaluated(point)
        gained = found.value > self.value
        if found.value - self.value < _SIFTING_HELD * (hoped - self.value):
            self._wanted = self._wanted | self._nearest(found, self._sifted_share / 4)
            self._sifted_share *= _SLOW_GROWTH if gained else _FAST_GROWTH
        if hoped > cutoff >= found.value:  # The climb stopped at a cutoff that it has not really passed.
            self._ascent = None
            self._converged = False
        if gained:
            self.value, self.point = found.value, point
            self._at_point = found
        return gained

    def _sifted(self) -> Flags | None:
        """The columns that the next batch should run on, or None for all of them."""
        share = max(self._sifted_share, _LEAST_SIFTED / max(1, len(self.cost)))
        if share > _MOST_SIFTED_SHARE:
            return None
        return self._nearest(self._evaluated_at_point(), share) | self._wanted | (self.flow > _USED)

    def _nearest(self, found: Evaluated, share: float) -> Flags:
        """About that share of the columns: those with the least reduced costs beside their jobs' other columns.

        The columns on no machine are always among them.
        """
        least = np.full(self.instance.jobs, np.finfo(float).max)
        np.minimum.at(least, self.columns.job, found.reduced_costs)
        relative = found.reduced_costs - least[self.columns.job]
        count = int(min(1.0, share) * (len(relative) - 1))
        level = np.partition(relative, count)[count]
        tolerance = _tolerance(found)
        tied = np.flatnonzero(np.abs(relative - level) <= tolerance)
        chosen = (relative < level - tolerance) | (self.columns.pool >= self.instance.pools)
        room = max(count // 4, count - int(chosen.sum()), 1)
        chosen[np.random.default_rng(len(tied)).permutation(tied)[:room]] = True  # A job without costs ties everywhere.
        return chosen


def _tolerance(found: Evaluated) -> float:
    return _TOLERANCE * found.magnitude + _FLOAT_ERROR * abs(found.value)
