"""The Lagrangian dual function of the capacity rows, in floats. Every certificate's bound comes from here.

With the rows moved into the objective, jobs no longer compete, and by weak duality any multipliers >= 0 give

    optimum >= sum over jobs of their cheapest option - the multipliers' value of all that the rows supply.

One evaluation costs at most jobs x pools x breakpoints. `certificate/time/_exact_bound.py` is its exact twin.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._arrays import arrays_of
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import POINTS, Terms

from ..side_rows import row_terms, side_terms
from .job_subproblem import BLOCK, SlotCosts, SubproblemSolution, best_intervals
from .slot_subproblem import best_preemptive_slots, lots_for

_ROUNDING = 2e-13  # Of the terms' magnitudes. Taken off every bound, so that floats cannot lift it too high.
_JOBS_PER_SUPPLY = 100  # So many jobs' rounding errors in prices of time count as much as the whole supply's.


class DualValue(NamedTuple):
    """The bound that some multipliers prove, what the jobs choose under them, and the work of finding that."""

    bound: float
    subproblem: SubproblemSolution
    work: int


def lagrangian_bound(costs: Costs, multipliers: Multipliers) -> DualValue:
    """The bound that the multipliers prove on the instance's value; infinite if some job has no option at all."""
    instance, curve = costs.instance, multipliers.time
    if instance.preemptive:
        if curve.linear:
            raise ValueError("Preemptive jobs buy slots at prices that are flat between knots.")
        at = np.union1d(curve.at, instance.downtime_edges)
        curve = TimeMultipliers(at, curve.on(at), False)
    slot_cost, job_reward, constant = side_terms(instance, multipliers)
    constant += math.fsum(multiplier * row.terms(instance).least for row, multiplier in multipliers.rows.items())
    dual_function = DualFunction(
        costs, curve.at, slots=instance.preemptive, extra=row_terms(instance, multipliers), limit=multipliers.limit
    )
    return dual_function(curve.multiplier, curve.linear, slot_cost, job_reward, constant)


class DualFunction:
    """Evaluates the dual function again and again, for multipliers on one grid of breakpoints `at`.

    With `slots`, a job picks single slots, and not one interval. `extra` is what priced rows add to the jobs' costs.
    With a `limit`, no job may end later than that.
    """

    def __init__(
        self, costs: Costs, at: Ints, *, slots: bool, extra: Terms | None = None, limit: int | None = None
    ) -> None:
        instance = self.instance = costs.instance
        self.terms = costs.terms
        self.arrays = arrays_of(instance)
        self.slots = slots
        self.extra = extra or row_terms(instance, Multipliers(TimeMultipliers.free(instance)))
        self.at = np.r_[at, NEVER]
        self.width = np.r_[np.diff(at), 0].astype(float)
        self.latest = instance.latest if limit is None else np.minimum(instance.latest, limit)
        self.closed = instance.closed(at)
        self.relief = np.zeros(instance.jobs)  # As in `SlotCosts`.
        if self.extra.shape == POINTS:
            self.relief = -np.minimum.reduceat(self.extra.value, self.extra.first[:-1])
        # What the machines supply, in the terms of `used` and `depth` in a `SubproblemSolution`.
        self.open, self.open_depth = (side * instance.count[:, None] for side in instance.working_slots(at))
        self.capacity = np.where(instance.capacity < NEVER, instance.capacity, 0).astype(float)
        self.blocks = np.arange(0, len(at), BLOCK)
        self.last_pool = np.full(instance.jobs, -1)  # Each job's last choice, from which the next search starts.
        self.last_end = np.zeros(instance.jobs, np.int64)
        self.lots = lots_for(len(at))

    def __call__(
        self, multiplier: Floats, linear: bool, slot_cost: Floats, job_reward: Floats, constant: float
    ) -> DualValue:
        """The dual value for multipliers on time, by pool and breakpoint, and for the terms of the side rows."""
        instance = self.instance
        level = multiplier * (self.width > 0)  # Time after the last breakpoint is free.
        slope = np.zeros(multiplier.shape)
        if linear:
            slope[:, :-1] = np.diff(multiplier) / self.width[:-1]
        supply = float((level * self.open + slope * self.open_depth).sum())
        slot_costs = self._slot_costs(level, slope, slot_cost, job_reward)
        subproblem = SubproblemSolution(
            value=np.zeros(instance.jobs),
            pool=self.last_pool.copy(),
            end=self.last_end.copy(),
            used=np.zeros(multiplier.shape),
            depth=np.zeros(multiplier.shape),
        )
        if self.slots:
            work = best_preemptive_slots(
                self.arrays, self.terms, self.extra, slot_costs, subproblem, instance.migrating, self.lots
            )
        else:
            work = best_intervals(self.arrays, self.terms, self.extra, slot_costs, subproblem)
        self.last_pool = subproblem.pool
        self.last_end = subproblem.end

        value = float(subproblem.value.sum()) - supply + constant
        if math.isfinite(value):
            capacities = slot_cost @ self.capacity
            supplies = (supply + capacities) * (1 + instance.jobs / _JOBS_PER_SUPPLY)
            magnitude = np.abs(subproblem.value).sum() + supplies + abs(constant)
            magnitude += capacities + job_reward.sum() + self.relief.sum()
            value -= _ROUNDING * float(magnitude)
        return DualValue(value, subproblem, work)

    def _slot_costs(self, level: Floats, slope: Floats, slot_cost: Floats, job_reward: Floats) -> SlotCosts:
        whole_cells = self.width * (level + slope * (self.width - 1) / 2)
        low = level + np.minimum(slope, 0) * self.width
        fixed = self.instance.charge - job_reward[:, None]
        # Jobs that take slot by slot pay for capacity in each slot, and the others at once.
        if self.slots:
            level = level + slot_cost[:, None]
        else:
            fixed = fixed + slot_cost * self.instance.duration
        return SlotCosts(
            at=self.at,
            level=level,
            slope=slope,
            before=whole_cells.cumsum(axis=1) - whole_cells,
            low=low,
            dip=np.minimum.reduceat(low, self.blocks, axis=1),
            closed=self.closed,
            latest=self.latest,
            fixed=fixed,
            relief=self.relief,
        )

    def subgradient(self, subproblem: SubproblemSolution, linear: bool) -> Floats:
        """Demand less supply, weighted for each breakpoint: the bound's subgradient in the breakpoints' multipliers."""
        subgradient = (subproblem.used - self.open) * (self.width > 0)
        if linear:
            later = (subproblem.depth - self.open_depth)[:, :-1] / self.width[:-1]
            subgradient[:, :-1] -= later
            subgradient[:, 1:] += later
        return subgradient
