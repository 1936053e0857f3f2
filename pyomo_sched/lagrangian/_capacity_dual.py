"""Search for a multiplier curve over time. Its size follows the number of breakpoints, not the number of slots."""

from collections.abc import Iterator

import numpy as np

from .._clock import Clock
from ..instance._costs import Costs
from ..certificate._multipliers import TimeMultipliers, Multipliers, ProfitCover
from ..instance._instance import NEVER, Floats, Ints, Solution, Instance
from ._r_algorithm import RAlgorithm
from ._dual_function import DualValue, DualFunction
from ._breakpoints import breakpoints, initial_metric, subdivided
from ._block_ascent import BlockCoordinateAscent, most_breakpoints

_MOST_MULTIPLIERS = 1100
_MOST_CELLS = 6000
_BLOCK_ASCENT_FROM = 500


def first_multipliers(costs: Costs, solution: Solution) -> Multipliers:
    """A guess from a good schedule: a slot is worth what its loss would cost the jobs that are queued behind it."""
    instance = costs.instance
    at = breakpoints(instance, solution, 512)
    by_start = np.lexsort((solution.start, solution.machine))
    job, machine, start, end = (column[by_start] for column in solution)
    reach = max(1, int(instance.shortest.mean()))
    back = np.maximum(end - reach, np.minimum(end, instance.release[job] + instance.shortest[job]))
    slope = (costs(job, end + reach) - costs(job, back)) / (end + reach - back)
    slope *= (end - start) / instance.duration[job, instance.pool_of[machine]]
    multiplier = np.zeros((instance.pools, len(at)))
    for own in np.split(np.arange(len(job)), np.flatnonzero(np.diff(machine)) + 1) if len(job) else ():
        pool = instance.pool_of[machine[own[0]]]
        idle = instance.working_time(pool, start[own][1:]) - instance.working_time(pool, end[own][:-1]) > 0
        behind = np.r_[slope[own][::-1].cumsum()[::-1], 0]
        run_ends = np.r_[np.flatnonzero(idle) + 1, len(own)]
        queued = np.r_[behind[:-1] - np.repeat(behind[run_ends], np.diff(np.r_[0, run_ends])), 0]
        current = np.searchsorted(end[own], at, "right")
        multiplier[pool] += queued[current] * (np.r_[start[own], NEVER][current] <= at) / instance.count[pool]
    return Multipliers(TimeMultipliers(at, np.maximum(multiplier, 0), True))


class CapacityDual:
    """Improves multipliers on ever finer breakpoints. Each call goes on from where the last one stopped."""

    def __init__(self, costs: Costs, solution: Solution, multipliers: Multipliers | None = None) -> None:
        self.costs, self.multipliers = costs, multipliers or first_multipliers(costs, solution)
        self.count = 8 if multipliers is None else 32
        self.exhausted = False
        self.priced: DualVector | None = None
        self._ascent: RAlgorithm | None = None
        self._block_ascent: BlockCoordinateAscent | None = None

    def improve(self, solution: Solution, work: float, target: float, clock: Clock) -> Iterator[Multipliers]:
        """Yield better multipliers until `work` is spent or their bound passes `target`. New breakpoints follow `solution`."""
        while work > 0 and not self.exhausted:
            if self._block_ascent:
                spent, value = self._ascend_block(self._block_ascent, solution, min(work, 2e8), target)
            else:
                spent, value = self._climb(self._ascent or self._refine(solution, target, clock), work, target)
            work -= spent
            yield self.multipliers
            if value > target:
                return

    def _climb(self, ascent: RAlgorithm, work: float, target: float) -> tuple[float, float]:
        """Move all breakpoints' multipliers at once. Returns the work done and the bound."""
        level = self.priced
        assert level is not None
        size, before = len(ascent.point), level.work
        allowance = (20 if level.finest else 6) * size + 100 - level.evaluations
        evaluations = min(allowance, int(work * level.evaluations / level.work) + 1)
        patience, precision = (size + 40, 0.003) if level.finest else (size // 2 + 20, 0.04)
        done = (
            ascent.run(evaluations, target=target, patience=patience, precision=precision) or evaluations == allowance
        )
        self.multipliers = level.multipliers(ascent.point)
        if done:
            wants_more = 2 * self.count < min(most_breakpoints(self.costs.instance), 2 * level.at[-1])
            if wants_more and (level.finest or size >= _BLOCK_ASCENT_FROM):
                self._block_ascent = BlockCoordinateAscent(self.costs, self.multipliers, level.clock)
            self.exhausted, self._ascent = level.finest and not self._block_ascent, None
            self.count *= 4 if 4 * size <= 150 else 2
        return level.work - before, ascent.value

    def _ascend_block(
        self, block_ascent: BlockCoordinateAscent, solution: Solution, work: float, target: float
    ) -> tuple[float, float]:
        spent = 0.0
        while spent < work and not block_ascent.exhausted:
            spent += block_ascent.step(solution, target)
        self.multipliers, self.exhausted = block_ascent.multipliers, block_ascent.exhausted
        return spent, block_ascent.value

    def _refine(self, solution: Solution, target: float, clock: Clock) -> RAlgorithm:
        instance, first = self.costs.instance, self.count == 8
        if self.priced and 32 < self.count < self.priced.at[-1]:
            at = subdivided(self.priced.at, self.multipliers.time, self.count)
        else:
            at = breakpoints(instance, solution, self.count)
        finest = at[-1] <= self.count or 2 * self.count * instance.pools > _MOST_MULTIPLIERS
        level = self.priced = DualVector(self.costs, at, self.multipliers, clock, finest=finest)
        point = level.point(self.multipliers)
        if first:
            point = max((level.with_profit_multipliers(point * factor) for factor in (0.3, 0.6, 1.0)), key=level.value)
        scale = level.scale(point, max(target - level(point)[0], 1e-9 * abs(target), 1e-200))
        self._ascent = RAlgorithm(level, point, scale * (0.5 if first else 0.2), level.initial_metric(point))
        return self._ascent


class DualVector:
    """The bound as a function of one vector: the breakpoints' multipliers, then those of capacities and of profit covers.

    Multipliers must not be negative, so the function reads the vector's absolute values.
    """

    def __init__(self, costs: Costs, at: Ints, multipliers: Multipliers, clock: Clock, *, finest: bool) -> None:
        instance = self.instance = costs.instance
        self.clock, self.at, self.finest = clock, at, finest
        self.capped = np.flatnonzero(instance.capacity < NEVER)
        self.covers = list(
            dict.fromkeys([*(ProfitCover(k, ()) for k in range(len(instance.need))), *multipliers.covers])
        )
        rows = [cover.coefficients(instance.profit, instance.need) for cover in self.covers]
        self.counted = np.array([counted for counted, _ in rows], float).reshape(len(rows), instance.jobs)
        self.rest = np.array([rest for _, rest in rows], float)
        # Where all jobs are there from the start, multipliers fall, and the cheapest slots are the last ones in a row.
        falling = instance.last_event == 0 and instance.pools == 1 and (instance.jobs > 200 or not finest)
        self.slots = instance.preemptive and not falling
        self.cells = _cells(instance, at, min(_MOST_CELLS, 4 * len(at)) if self.slots else _MOST_CELLS)
        self.dual_function = DualFunction(costs, self.cells if self.slots else at, slots=self.slots)
        middle = np.r_[(self.cells[:-1] + self.cells[1:] - 1) / 2, self.cells[-1]]
        self.left = np.minimum(np.searchsorted(at, middle, "right") - 1, len(at) - 2)
        self.share = np.minimum(1, (middle - at[self.left]) / np.diff(at)[self.left])
        self.work, self.evaluations = 0.0, 0
        self.mean_end, self.mean_pool = np.zeros(instance.jobs), np.zeros((instance.jobs, instance.pools + 1))
        self.recent: list[tuple[Ints, Ints]] = []

    def point(self, multipliers: Multipliers) -> Floats:
        capacity_multipliers = [multipliers.capacity.get(pool, 0.0) for pool in self.capped.tolist()]
        return np.r_[
            multipliers.time.on(self.at).ravel(),
            capacity_multipliers,
            [multipliers.covers.get(cover, 0.0) for cover in self.covers],
        ]

    def multipliers(self, point: Floats) -> Multipliers:
        multiplier, capacity_multiplier, cover_multiplier = self._split(np.abs(point))
        curve = (
            TimeMultipliers(self.cells, self._on_cells(multiplier), False)
            if self.instance.preemptive
            else TimeMultipliers(self.at, multiplier, True)
        )
        return Multipliers(
            curve,
            dict(zip(self.capped.tolist(), capacity_multiplier.tolist())),
            dict(zip(self.covers, cover_multiplier.tolist())),
        )

    def value(self, point: Floats) -> float:
        return self._outcome(point).bound

    def with_profit_multipliers(self, point: Floats) -> Floats:
        """Price profit so that about the right share of the jobs finds it worth running."""
        if self.covers:
            huge = 1e3 * (
                1 + np.abs(point).max() * self.instance.duration.max() + self.instance.charge.max() + self.mean_cost()
            )
            multiplier, capacity_multiplier, _ = self._split(point)
            outcome = self._trade(multiplier, capacity_multiplier, np.full(self.instance.jobs, huge), 0.0)
            needs = np.maximum(0, outcome.subproblem.value + huge - self.instance.penalty) * self.instance.optional
            gain = (self.counted / self.rest[:, None]).sum(axis=0) + 1e-12
            order = np.argsort(needs / gain)
            marginal = order[min(int(np.searchsorted(gain[order].cumsum(), len(self.covers))), len(order) - 1)]
            point[-len(self.covers) :] = needs[marginal] / gain[marginal] / self.rest
        return point

    def mean_cost(self) -> float:
        instance = self.instance
        return float(np.abs(Costs(instance, self.dual_function.terms)(np.arange(instance.jobs), self.at[-1])).mean())

    def scale(self, point: Floats, gap: float) -> Floats:
        """How far each price may have to move."""
        multiplier, capacity_multiplier, cover_multiplier = self._split(np.abs(point))
        least = gap / self.instance.shortest.sum()
        return np.r_[
            (multiplier + 0.2 * multiplier.mean() + least).ravel(),
            capacity_multiplier + least,
            cover_multiplier + gap / np.maximum(self.rest, 1),
        ]

    def initial_metric(self, point: Floats) -> Floats:
        return initial_metric(self._split(point)[0], len(self.capped) + len(self.covers))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        self.clock.check()
        outcome = self._outcome(point)
        subproblem = outcome.subproblem
        if self.slots:
            subgradient = np.array([self._on_knots(row) for row in self.dual_function.subgradient(subproblem, False)])
        else:
            subgradient = self.dual_function.subgradient(subproblem, True)
        overdrawn = subproblem.used.sum(axis=1)[self.capped] - self.dual_function.capacity[self.capped]
        slope = np.concatenate([subgradient.ravel(), overdrawn, self.rest - self.counted @ (subproblem.pool >= 0)])
        self.evaluations += 1
        self.work += 60_000 + outcome.work + 60 * self.instance.duration.size + 0.4 * len(point) ** 2
        self._remember(subproblem.pool, subproblem.end)
        return outcome.bound, np.where(point < 0, -slope, slope)

    def _remember(self, pool: Ints, end: Ints) -> None:
        """Recent choices, averaged, are close to an optimum of the LP that these multipliers solve."""
        weight = max(1 / self.evaluations, 0.03)
        self.mean_end += weight * (pool >= 0) * (end - self.mean_end) + (1 - weight) * (self.mean_end == 0) * end
        self.mean_pool *= 1 - weight
        self.mean_pool[np.arange(len(pool)), pool] += weight
        self.recent = [*self.recent[-40:], (pool, end)]

    def _outcome(self, point: Floats) -> DualValue:
        multiplier, capacity_multiplier, cover_multiplier = self._split(np.abs(point))
        return self._trade(
            multiplier, capacity_multiplier, cover_multiplier @ self.counted, float(cover_multiplier @ self.rest)
        )

    def _trade(
        self, multiplier: Floats, capacity_multiplier: Floats, profit_multiplier: Floats, constant: float
    ) -> DualValue:
        capacity_multipliers = np.zeros(self.instance.pools)
        capacity_multipliers[self.capped] = capacity_multiplier
        return self.dual_function(
            self._on_cells(multiplier) if self.slots else multiplier,
            not self.slots,
            capacity_multipliers,
            profit_multiplier,
            constant,
        )

    def _split(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        knot_count, covers = self.instance.pools * len(self.at), len(point) - len(self.covers)
        return point[:knot_count].reshape(self.instance.pools, -1), point[knot_count:covers], point[covers:]

    def _on_cells(self, multiplier: Floats) -> Floats:
        return np.ascontiguousarray(
            multiplier[:, self.left] * (1 - self.share) + multiplier[:, self.left + 1] * self.share
        )

    def _on_knots(self, subgradient: Floats) -> Floats:
        count = len(self.at)
        return np.add(
            np.bincount(self.left, subgradient * (1 - self.share), count),
            np.bincount(self.left + 1, subgradient * self.share, count),
        )


def _cells(instance: Instance, at: Ints, count: int) -> Ints:
    """A finer grid on which flat multipliers follow the line between breakpoints."""
    if at[-1] <= max(count, 1000):
        return np.union1d(np.arange(at[-1] + 1), instance.down_edges)
    fine = np.interp(np.linspace(0, len(at) - 1, max(count, 512)), np.arange(len(at)), at).astype(np.int64)
    return np.union1d(np.r_[fine, at], instance.down_edges)
