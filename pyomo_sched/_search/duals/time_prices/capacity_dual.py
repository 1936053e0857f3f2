"""Maximises the Lagrangian dual of the capacity rows, over multipliers that are piecewise linear in time.

Any such multipliers give a bound, so the search may stop anywhere. It runs the r-algorithm on a series of *levels*,
each with more breakpoints than the last, and then goes on by block coordinate ascent. A step costs one evaluation plus
the square of the number of multipliers.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER
from pyomo_sched.instance.costs._costs import Costs

from ..r_algorithm import RAlgorithm
from .block_ascent import BlockCoordinateAscent, most_breakpoints
from .breakpoints import breakpoints, subdivided
from .dual_vector import DualVector


@dataclass(frozen=True)
class CapacityDualParameters:
    first_breakpoints: int = 8  # Coarse levels are cheap, and give the finer ones a good start.
    warm_breakpoints: int = 32  # Given multipliers need no coarse level. Finer levels subdivide this one.
    guess_breakpoints: int = 512  # For `first_multipliers`.
    guess_factors: tuple[float, ...] = (0.3, 0.6, 1.0)  # The first level starts from the best such multiple of those.
    most_multipliers: int = 1100  # The r-algorithm's metric grows with their square.
    block_ascent_from: int = 500  # Multipliers, like the next.
    quadruple_up_to: int = 150  # After that, each level only doubles them.
    work_between_yields: float = 2e8
    first_move: float = 0.5  # On the first level, as a share of how far the multipliers may have to move.
    later_move: float = 0.2
    coarse_evaluations: int = 6  # The most for each multiplier of a level...
    finest_evaluations: int = 20
    further_evaluations: int = 100  # ...and beside those.
    coarse_patience: int = 20  # Beside half an evaluation for each multiplier.
    finest_patience: int = 40  # Beside a whole one.
    coarse_precision: float = 0.04  # As for `RAlgorithm.run`.
    finest_precision: float = 0.003


_TUNING = CapacityDualParameters()


def first_multipliers(costs: Costs, solution: Solution) -> Multipliers:
    """A guess from a good schedule: a slot is worth what its loss would cost the jobs that are queued behind it."""
    instance = costs.instance
    at = breakpoints(instance, solution, _TUNING.guess_breakpoints)
    multiplier = np.zeros((instance.pools, len(at)))
    by_start = np.lexsort((solution.start, solution.machine))
    job, machine, start, end = (column[by_start] for column in solution)

    # What a slot's delay costs each job, measured over a typical size to either side, and shared among its pieces.
    reach = max(1, int(instance.shortest.mean()))
    back = np.maximum(end - reach, np.minimum(end, instance.release[job] + instance.shortest[job]))
    slope = (costs(job, end + reach) - costs(job, back)) / (end + reach - back)
    slope *= (end - start) / instance.duration[job, instance.pool_of[machine]]

    by_machine = np.split(np.arange(len(job)), np.flatnonzero(np.diff(machine)) + 1) if len(job) else []
    for own in by_machine:
        pool = instance.pool_of[machine[own[0]]]
        calendar = instance.calendars[pool]
        idles_after = calendar.before(start[own][1:]) - calendar.before(end[own][:-1]) > 0
        # A delay passes from piece to piece only until the machine next idles.
        run_ends = np.r_[np.flatnonzero(idles_after) + 1, len(own)]
        behind = np.r_[slope[own][::-1].cumsum()[::-1], 0]
        queued = np.r_[behind[:-1] - np.repeat(behind[run_ends], np.diff(np.r_[0, run_ends])), 0]
        piece = np.searchsorted(end[own], at, "right")
        is_busy = np.r_[start[own], NEVER][piece] <= at
        multiplier[pool] += queued[piece] * is_busy / instance.count[pool]
    return Multipliers(TimeMultipliers(at, np.maximum(multiplier, 0), True))


class CapacityDual:
    """Improves multipliers on ever finer breakpoints. Each call goes on from where the last one stopped."""

    def __init__(self, costs: Costs, solution: Solution, multipliers: Multipliers | None = None) -> None:
        self.costs = costs
        self.multipliers = multipliers or first_multipliers(costs, solution)
        # The breakpoints of the level that is running, or else of the next.
        self.count = _TUNING.first_breakpoints if multipliers is None else _TUNING.warm_breakpoints
        self.exhausted = False
        self.level: DualVector | None = None
        self._ascent: RAlgorithm | None = None
        self._block_ascent: BlockCoordinateAscent | None = None

    def improve(self, solution: Solution, work: float, target: float, clock: Clock) -> Iterator[Multipliers]:
        """Yield better multipliers until `work` is spent or their bound passes `target`.

        New breakpoints go where `solution` is busy.
        """
        while work > 0 and not self.exhausted:
            if self._block_ascent:
                share = min(work, _TUNING.work_between_yields)
                spent, value = self._ascend_block(self._block_ascent, solution, share, target)
            else:
                ascent = self._ascent or self._refine(solution, target, clock)
                spent, value = self._climb(ascent, work, target)
            work -= spent
            yield self.multipliers
            if value > target:
                return

    def _climb(self, ascent: RAlgorithm, work: float, target: float) -> tuple[float, float]:
        """Move all breakpoints' multipliers at once. Returns the work done and the bound."""
        level = self.level
        assert level is not None
        size = len(ascent.point)
        before = level.work
        if level.finest:
            most = _TUNING.finest_evaluations * size
            patience = size + _TUNING.finest_patience
            precision = _TUNING.finest_precision
        else:
            most = _TUNING.coarse_evaluations * size
            patience = size // 2 + _TUNING.coarse_patience
            precision = _TUNING.coarse_precision
        left = most + _TUNING.further_evaluations - level.evaluations
        evaluations = min(left, int(work * level.evaluations / level.work) + 1)
        has_settled = ascent.run(evaluations, target=target, patience=patience, precision=precision)
        self.multipliers = level.multipliers(ascent.point)
        if has_settled or evaluations == left:
            wants_more = 2 * self.count < min(most_breakpoints(self.costs.instance), 2 * level.at[-1])
            if wants_more and (level.finest or size >= _TUNING.block_ascent_from):
                self._block_ascent = BlockCoordinateAscent(self.costs, self.multipliers, level.clock)
            self.exhausted = level.finest and not self._block_ascent
            self._ascent = None
            self.count *= 4 if 4 * size <= _TUNING.quadruple_up_to else 2
        return level.work - before, ascent.value

    def _ascend_block(
        self, block_ascent: BlockCoordinateAscent, solution: Solution, work: float, target: float
    ) -> tuple[float, float]:
        """Improve one window after another. Returns the work done and the bound."""
        spent = 0.0
        while spent < work and not block_ascent.exhausted:
            spent += block_ascent.step(solution, target)
        self.multipliers = block_ascent.multipliers
        self.exhausted = block_ascent.exhausted
        return spent, block_ascent.value

    def _refine(self, solution: Solution, target: float, clock: Clock) -> RAlgorithm:
        """Begin the next level, from the best multipliers so far."""
        instance = self.costs.instance
        is_first = self.count == _TUNING.first_breakpoints
        if self.level and _TUNING.warm_breakpoints < self.count < self.level.at[-1]:
            at = subdivided(self.level.at, self.multipliers.time, self.count)
        else:
            at = breakpoints(instance, solution, self.count)
        finest = at[-1] <= self.count or 2 * self.count * instance.pools > _TUNING.most_multipliers
        level = self.level = DualVector(self.costs, at, self.multipliers, clock, finest=finest)
        point = level.point(self.multipliers)
        if is_first:
            guesses = (level.with_profit_multipliers(point * factor) for factor in _TUNING.guess_factors)
            point = max(guesses, key=level.value)
        value, _ = level(point)
        scale = level.scale(point, max(target - value, 1e-9 * abs(target), 1e-200))
        share = _TUNING.first_move if is_first else _TUNING.later_move
        self._ascent = RAlgorithm(level, point, scale * share, level.initial_metric(point))
        return self._ascent
