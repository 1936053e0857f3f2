"""The dual function of the capacity rows as a function of one vector, which is what the r-algorithm needs.

It also keeps an average of the jobs' recent choices. That is near an optimum of the LP whose dual this is, and so
guides roundings and local search.
"""

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs

from ..side_rows import SideRows
from .breakpoints import initial_metric
from .dual_function import DualFunction, DualValue

# Preemptive jobs need multipliers that are flat within cells, so their curve is followed on a finer grid.
_LEAST_CELLS, _MOST_CELLS = 512, 6000
_CELLS_PER_BREAKPOINT = 4  # Where jobs choose slot by slot, which takes time for each cell.
_EVERY_SLOT_UP_TO = 1000  # A curve that is no longer than this has a cell for each slot.
_FEW_JOBS = 200  # Up to so many, the finest level always lets preemptive jobs choose slot by slot.

_AVERAGING = 0.03  # The least weight of a new subproblem solution in the mean.
_RECENT = 40  # Subproblem solutions that are kept, beside the last.
_LEAST_MOVE = 0.2  # Of the curve's mean. A multiplier that is 0 may have to move by this much.

_WORK_PER_EVALUATION = 60_000
_WORK_PER_JOB_AND_POOL = 60
_WORK_PER_PAIR_OF_MULTIPLIERS = 0.4


class DualVector:
    """The dual function on a *point*: the breakpoints' multipliers pool by pool, and then those of the side rows.

    Multipliers must not be negative, so the function reads the point's absolute values. `finest` says that no level
    with more breakpoints will follow.
    """

    def __init__(self, costs: Costs, at: Ints, multipliers: Multipliers, clock: Clock, *, finest: bool) -> None:
        instance = self.instance = costs.instance
        self.clock = clock
        self.at = at
        self.finest = finest
        self.side = SideRows(instance, multipliers)
        # Where all jobs are there from the start, multipliers fall, and the cheapest slots are the last ones in a row.
        falling = instance.last_event == 0 and instance.pools == 1 and (instance.jobs > _FEW_JOBS or not finest)
        self.slots = instance.preemptive and not falling  # Whether jobs choose slot by slot.
        count = min(_MOST_CELLS, _CELLS_PER_BREAKPOINT * len(at)) if self.slots else _MOST_CELLS
        self.cells = _cells(instance, at, count)
        self.dual_function = DualFunction(costs, self.cells if self.slots else at, slots=self.slots)
        # The middle of each cell lies after the breakpoint `left`, at this share of the way to the next.
        middle = np.r_[(self.cells[:-1] + self.cells[1:] - 1) / 2, self.cells[-1]]
        self.left = np.minimum(np.searchsorted(at, middle, "right") - 1, len(at) - 2)
        self.share = np.minimum(1, (middle - at[self.left]) / np.diff(at)[self.left])
        self.work = 0.0
        self.evaluations = 0
        self.mean_end = np.zeros(instance.jobs)
        self.mean_pool = np.zeros((instance.jobs, instance.pools + 1))  # The last column is for rejection.
        self.recent: list[tuple[Ints, Ints]] = []  # Each job's pool and end.

    def point(self, multipliers: Multipliers) -> Floats:
        return np.r_[multipliers.time.on(self.at).ravel(), self.side.point(multipliers)]

    def multipliers(self, point: Floats) -> Multipliers:
        time, side = self._split(np.abs(point))
        if self.instance.preemptive:
            return self.side.multipliers(TimeMultipliers(self.cells, self._on_cells(time), False), side)
        return self.side.multipliers(TimeMultipliers(self.at, time, True), side)

    def value(self, point: Floats) -> float:
        """The bound at the point. Unlike a call, it counts no work and leaves the averages alone."""
        return self._outcome(point).bound

    def with_profit_multipliers(self, point: Floats) -> Floats:
        """Set the point's multipliers of the profit rows so that about enough jobs find it worth running."""
        instance = self.instance
        covers = len(self.side.covers)
        if not covers:
            return point
        # With a huge reward every job runs, and what it then pays shows the least reward that it needs.
        late = np.abs(Costs(instance, self.dual_function.terms)(np.arange(instance.jobs), self.at[-1])).mean()
        huge = 1e3 * (1 + np.abs(point).max() * instance.duration.max() + instance.charge.max() + late)
        time, side = self._split(point)
        slot_cost, _, _ = self.side.terms(side)
        outcome = self._evaluate(time, slot_cost, np.full(instance.jobs, huge), 0.0)
        needs = np.maximum(0, outcome.subproblem.value + huge - instance.penalty) * instance.optional
        # Take jobs by their need per share of the targets, until the targets are met.
        targets = self.side.least[-covers:]
        gain = (self.side.per_job[-covers:] / targets[:, None]).sum(axis=0) + 1e-12
        order = np.argsort(needs / gain)
        marginal = order[min(int(np.searchsorted(gain[order].cumsum(), covers)), len(order) - 1)]
        point[-covers:] = needs[marginal] / gain[marginal] / targets
        return point

    def scale(self, point: Floats, gap: float) -> Floats:
        """How far each multiplier may have to move for the bound to rise by `gap`."""
        time, side = self._split(np.abs(point))
        per_slot = gap / self.instance.shortest.sum()
        steps = np.where(self.side.per_slot.any(axis=1), per_slot, gap / np.maximum(self.side.least, 1))
        return np.r_[(time + _LEAST_MOVE * time.mean() + per_slot).ravel(), side + steps]

    def initial_metric(self, point: Floats) -> Floats:
        time, side = self._split(point)
        return initial_metric(time, len(side))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The bound at the point, and a subgradient."""
        self.clock.check()
        outcome = self._outcome(point)
        subproblem = outcome.subproblem
        subgradient = self.dual_function.subgradient(subproblem, not self.slots)
        if self.slots:
            subgradient = np.array([self._on_breakpoints(row) for row in subgradient])
        lacking = (
            self.side.least
            - self.side.per_slot @ subproblem.used.sum(axis=1)
            - self.side.per_job @ (subproblem.pool >= 0)
        )
        slope = np.concatenate([subgradient.ravel(), lacking])
        self.evaluations += 1
        self.work += (
            _WORK_PER_EVALUATION
            + outcome.work
            + _WORK_PER_JOB_AND_POOL * self.instance.duration.size
            + _WORK_PER_PAIR_OF_MULTIPLIERS * len(point) ** 2
        )
        self._remember(subproblem.pool, subproblem.end)
        return outcome.bound, np.where(point < 0, -slope, slope)

    def _remember(self, pool: Ints, end: Ints) -> None:
        """Take the jobs' choices into the averages. The first end that a job chooses counts in full."""
        weight = max(1 / self.evaluations, _AVERAGING)
        runs = pool >= 0
        is_first = self.mean_end == 0
        self.mean_end += weight * runs * (end - self.mean_end) + (1 - weight) * is_first * end
        self.mean_pool *= 1 - weight
        self.mean_pool[np.arange(len(pool)), pool] += weight
        self.recent = [*self.recent[-_RECENT:], (pool, end)]

    def _outcome(self, point: Floats) -> DualValue:
        time, side = self._split(np.abs(point))
        slot_cost, job_reward, constant = self.side.terms(side)
        return self._evaluate(time, slot_cost, job_reward, constant)

    def _evaluate(self, time: Floats, slot_cost: Floats, job_reward: Floats, constant: float) -> DualValue:
        multiplier = self._on_cells(time) if self.slots else time
        return self.dual_function(multiplier, not self.slots, slot_cost, job_reward, constant)

    def _split(self, point: Floats) -> tuple[Floats, Floats]:
        """The multipliers on time, as pools by breakpoints, and those of the side rows."""
        count = self.instance.pools * len(self.at)
        return point[:count].reshape(self.instance.pools, -1), point[count:]

    def _on_cells(self, multiplier: Floats) -> Floats:
        """Interpolate the breakpoints' multipliers at the middles of the cells."""
        return np.ascontiguousarray(
            multiplier[:, self.left] * (1 - self.share) + multiplier[:, self.left + 1] * self.share
        )

    def _on_breakpoints(self, subgradient: Floats) -> Floats:
        """Turn one pool's subgradient by cells into one by breakpoints, by the transpose of `_on_cells`."""
        count = len(self.at)
        return np.add(
            np.bincount(self.left, subgradient * (1 - self.share), count),
            np.bincount(self.left + 1, subgradient * self.share, count),
        )


def _cells(instance: Instance, at: Ints, count: int) -> Ints:
    """A grid of about `count` cells, on which flat multipliers follow the line between the breakpoints."""
    if at[-1] <= max(count, _EVERY_SLOT_UP_TO):
        return np.union1d(np.arange(at[-1] + 1), instance.downtime_edges)
    fine = np.interp(np.linspace(0, len(at) - 1, max(count, _LEAST_CELLS)), np.arange(len(at)), at).astype(np.int64)
    return np.union1d(np.r_[fine, at], instance.downtime_edges)
