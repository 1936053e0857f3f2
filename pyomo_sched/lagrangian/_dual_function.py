"""From multipliers to a lower bound, in floats. Every certificate's bound comes from `bound`.

With the rows moved into the objective, jobs no longer compete, and for any non-negative multipliers

    optimum >= sum over jobs of their cheapest priced option - the price of everything that the rows supply.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..instance._costs import HINGE, POINTS, Costs, Terms, make_terms
from ..certificate._multipliers import TimeMultipliers, Multipliers
from ..instance._instance import NEVER, Floats, Ints, Instance
from ._job_subproblem import BLOCK, SubproblemSolution, SlotCosts, best_preemptive_slots, best_intervals
from ..instance._arrays import arrays_of

_ROUNDING = 2e-13  # Of the terms' magnitudes. Taken off every bound, so that floats cannot lift it too high.


class DualValue(NamedTuple):
    bound: float
    subproblem: SubproblemSolution
    work: int


def lagrangian_bound(costs: Costs, multipliers: Multipliers) -> DualValue:
    """The bound that the multipliers prove on the instance's value; infinite if some job has no option at all."""
    instance, curve = costs.instance, multipliers.time
    if instance.preemptive:
        if curve.linear:
            raise ValueError("Preemptive jobs buy slots at prices that are flat between knots.")
        at = np.union1d(curve.at, instance.down_edges)
        curve = TimeMultipliers(at, curve.on(at), False)
    capacity_multiplier, profit_multiplier, constant = side_terms(instance, multipliers)
    constant += math.fsum(multiplier * row.least(instance) for row, multiplier in multipliers.rows.items())
    dual_function = DualFunction(
        costs, curve.at, slots=instance.preemptive, extra=row_terms(instance, multipliers), limit=multipliers.limit
    )
    return dual_function(curve.multiplier, curve.linear, capacity_multiplier, profit_multiplier, constant)


def side_terms(instance: Instance, multipliers: Multipliers) -> tuple[Floats, Floats, float]:
    """The price of each pool's capacity, what doing each job earns, and the price of the profit that is needed."""
    capacity_multiplier = np.zeros(instance.pools)
    capacity_multiplier[list(multipliers.capacity)] = list(multipliers.capacity.values())
    profit_multiplier, needed = np.zeros(instance.jobs), 0.0
    for cover, multiplier in multipliers.covers.items():
        counted, rest = cover.coefficients(instance.profit, instance.need)
        profit_multiplier, needed = profit_multiplier + multiplier * counted, needed + multiplier * rest
    return capacity_multiplier, profit_multiplier, needed


def row_terms(instance: Instance, multipliers: Multipliers) -> Terms:
    """What the priced rows add to each job's cost, as a function of its end."""
    if not multipliers.rows:
        return make_terms(HINGE, np.zeros(instance.jobs), np.full(instance.jobs, -1))
    turns: list[dict[int, float]] = [defaultdict(float, {0: 0.0}) for _ in range(instance.jobs)]
    steps: list[dict[int, float]] = [defaultdict(float) for _ in range(instance.jobs)]
    for row, multiplier in multipliers.rows.items():
        for job, first, stop, height in row.ramps(instance):
            # A steep one-slot ramp is added as a jump: as two slopes, its rounding would tilt all that follows.
            single = stop == first + 1
            steps[job][stop] -= multiplier * height * single
            turns[job][first] -= multiplier * height * (not single)
            turns[job][stop] += multiplier * height * (not single)
    curves = []
    for turn, step in zip(turns, steps):
        at = sorted(turn)
        slopes = np.cumsum([turn[time] for time in at])
        values = np.cumsum(np.r_[0, slopes[:-1] * np.diff(at)] + [step.get(time, 0) for time in at]).tolist()
        curves.append([*zip(at, values), (at[-1] + 1, values[-1])])
    return make_terms(POINTS, np.ones(instance.jobs), np.zeros(instance.jobs), curves=curves)


class DualFunction:
    """Evaluates many multipliers on one grid of breakpoints. With `slots`, jobs take slot by slot and not in one stretch."""

    def __init__(
        self, costs: Costs, at: Ints, *, slots: bool, extra: Terms | None = None, limit: int | None = None
    ) -> None:
        instance = self.instance = costs.instance
        self.terms, self.arrays, self.slots = costs.terms, arrays_of(instance), slots
        self.extra = extra or row_terms(instance, Multipliers(TimeMultipliers.free(instance)))
        self.at, self.width = np.r_[at, NEVER], np.r_[np.diff(at), 0].astype(float)
        self.latest = instance.latest if limit is None else np.minimum(instance.latest, limit)
        self.closed, self.relief = instance.closed(at), np.zeros(instance.jobs)
        if self.extra.shape == POINTS:
            self.relief = -np.minimum.reduceat(self.extra.value, self.extra.first[:-1])
        self.open, self.open_depth = (side * instance.count[:, None] for side in working_slots(instance, at))
        self.capacity = np.where(instance.capacity < NEVER, instance.capacity, 0).astype(float)
        self.blocks, self.last = (
            np.arange(0, len(at), BLOCK),
            (np.full(instance.jobs, -1), np.zeros(instance.jobs, np.int64)),
        )
        self.lots, self.dear = np.zeros((3, len(at) + 1), np.int64), np.zeros(len(at) + 1)

    def __call__(
        self, multiplier: Floats, linear: bool, capacity_multiplier: Floats, profit_multiplier: Floats, constant: float
    ) -> DualValue:
        instance, width = self.instance, self.width
        level, slope = multiplier * (width > 0), np.zeros(multiplier.shape)
        if linear:
            slope[:, :-1] = np.diff(multiplier) / width[:-1]
        supply = float((level * self.open + slope * self.open_depth).sum() + capacity_multiplier @ self.capacity)
        cells = width * (level + slope * (width - 1) / 2)
        fixed, low = instance.charge - profit_multiplier[:, None], level + np.minimum(slope, 0) * width
        # Jobs that take slot by slot pay for capacity in each slot, and the others at once.
        level, fixed = (
            (level + capacity_multiplier[:, None], fixed)
            if self.slots
            else (level, fixed + capacity_multiplier * instance.duration)
        )
        dip, before = np.minimum.reduceat(low, self.blocks, axis=1), cells.cumsum(axis=1) - cells
        slot_costs = SlotCosts(self.at, level, slope, before, low, dip, self.closed, self.latest, fixed, self.relief)
        subproblem = SubproblemSolution(
            np.zeros(instance.jobs), self.last[0].copy(), self.last[1].copy(), *np.zeros((2, *multiplier.shape))
        )
        if self.slots:
            work = best_preemptive_slots(
                self.arrays, self.terms, self.extra, slot_costs, subproblem, instance.migrating, self.lots, self.dear
            )
        else:
            work = best_intervals(self.arrays, self.terms, self.extra, slot_costs, subproblem)
        self.last = subproblem.pool, subproblem.end
        value = float(subproblem.value.sum()) - supply + constant
        magnitude = np.abs(subproblem.value).sum() + supply * (1 + instance.jobs / 100) + abs(constant)
        magnitude += profit_multiplier.sum() + self.relief.sum()
        return DualValue(value - _ROUNDING * float(magnitude) if math.isfinite(value) else value, subproblem, work)

    def subgradient(self, subproblem: SubproblemSolution, linear: bool) -> Floats:
        """Demand less supply, weighted for each breakpoint: the bound's subgradient in the breakpoints' multipliers."""
        subgradient = (subproblem.used - self.open) * (self.width > 0)
        if linear:
            later = (subproblem.depth - self.open_depth)[:, :-1] / self.width[:-1]
            subgradient[:, :-1] -= later
            subgradient[:, 1:] += later
        return subgradient


def working_slots(instance: Instance, at: Ints) -> tuple[Floats, Floats]:
    """Pools by cells: the slots that a machine is up, and the sum of their places within the cell."""
    cuts = np.union1d(at, instance.down_edges[instance.down_edges < at[-1]])
    cell, length = np.searchsorted(at, cuts, "right") - 1, np.r_[np.diff(cuts), 0].astype(float)
    up = length * ~instance.closed(cuts)
    depth = up * (cuts - at[cell] + (length - 1) / 2)
    firsts = np.searchsorted(cuts, at)
    return np.add.reduceat(up, firsts, axis=1), np.add.reduceat(depth, firsts, axis=1)
