"""Block coordinate ascent on the capacity dual: one window of breakpoints at a time, with the others held.

Only the jobs that could afford to run in a window take part. If they run in one piece, each one's best option
elsewhere is one number, which acts as a penalty for not running inside. A change is kept only if it raises the dual
over all of those jobs, so the bound never falls. A step's cost follows the jobs near the window.
"""

from dataclasses import replace

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs

from ..r_algorithm import RAlgorithm
from ..side_rows import side_terms
from .breakpoints import breakpoints, initial_metric, subdivided
from .dual_function import DualFunction, DualValue, lagrangian_bound

_BREAKPOINTS_PER_JOB = 6
_MOST_MULTIPLIERS = 30_000
_MULTIPLIERS_PER_WINDOW = 128
_LEAST_CELLS = 8  # Of a window.
_GROWTH = 2.5  # Each sweep has so many times the breakpoints of the last, up to the most...
_LEAST_GROWTH = 1.1  # ...unless that is hardly any more.
_LEAST_GAIN = 0.003  # The ascent ends after a sweep that gained less than this share of the gap.
_GOLDEN = 0.618  # Its multiples spread evenly between whole numbers.
_FEW_JOBS = 200  # With fewer near a window, the search takes all of them.

# These are in multiples of a window's share of the gap.
_FIRST_MOVE = 30  # By how much the first move changes the price of all of the window's time.
_HOPED_GAIN = 5

_EVALUATIONS_PER_MULTIPLIER = 4
_PATIENCE_PER_MULTIPLIER = 2  # As for `RAlgorithm.run`, like the next.
_PRECISION = 0.002

_WORK_PER_WINDOW = 3e6
_WORK_PER_MULTIPLIER = 100
_WORK_PER_JOB_AND_POOL = 50
_WORK_PER_EVALUATION = 90_000
_WORK_PER_PAIR_OF_MULTIPLIERS = 0.4


def most_breakpoints(instance: Instance) -> int:
    """The number of breakpoints up to which the ascent refines a curve."""
    if instance.preemptive and not instance.last_event:
        return 0  # Each job sees the whole curve, so a window would save nothing.
    return min(_BREAKPOINTS_PER_JOB * instance.jobs, _MOST_MULTIPLIERS // instance.pools)


class BlockCoordinateAscent:
    """Sweeps over the curve again and again, with more breakpoints each time until there are enough."""

    def __init__(self, costs: Costs, multipliers: Multipliers, clock: Clock) -> None:
        self.costs = costs
        self.multipliers = multipliers
        self.clock = clock
        outcome = lagrangian_bound(costs, multipliers)
        self.value = outcome.bound
        self.paid = outcome.subproblem.value  # Per job, for its cheapest option.
        self.slot_cost, self.job_reward, _ = side_terms(costs.instance, multipliers)
        self.cells = max(_LEAST_CELLS, _MULTIPLIERS_PER_WINDOW // costs.instance.pools)  # Of a window.
        self.sweeps = 0
        self.position = len(multipliers.time.at)  # The breakpoint at which the next window begins.
        self.value_before = -np.inf  # At the start of this sweep.
        self.exhausted = False

    def step(self, solution: Solution, target: float) -> float:
        """Improve the next window, and return the work done. New breakpoints go where `solution` is busy."""
        self.clock.check()
        if self.position >= len(self.multipliers.time.at) - 1:
            self._begin_sweep(solution, target)
        first = max(0, self.position)
        self.position = min(self.position + self.cells, len(self.multipliers.time.at) - 1)
        return self._ascend_block(first, self.position, max(target - self.value, 1e-9 * abs(target), 1e-200))

    def _begin_sweep(self, solution: Solution, target: float) -> None:
        instance = self.costs.instance
        curve = self.multipliers.time
        self.exhausted = self.value - self.value_before < _LEAST_GAIN * (target - self.value)
        count = min(int(_GROWTH * len(curve.at)), most_breakpoints(instance))
        if count > _LEAST_GROWTH * len(curve.at):
            # With releases, queues come and go too fast for a coarse curve to show where breakpoints are needed.
            busy = breakpoints(instance, solution, (count - len(curve.at)) // 2 if instance.last_event else 1)
            at = np.union1d(curve.at, busy[busy < curve.at[-1]])
            at = subdivided(at, curve, max(count, len(at)))
            if curve.linear:
                multiplier = np.array([np.interp(at, curve.at, row) for row in curve.multiplier])
            else:
                multiplier = curve.on(at)
            self.multipliers = replace(self.multipliers, time=TimeMultipliers(at, multiplier, curve.linear))
        # The ends of a window cannot move, so each sweep puts them somewhere else.
        self.position = -int(self.sweeps * _GOLDEN % 1 * (self.cells - 2))
        self.sweeps += 1
        self.value_before = self.value

    def _ascend_block(self, first: int, last: int, gap: float) -> float:
        """Search the multipliers between the breakpoints `first` and `last`, and return the work done."""
        instance = self.costs.instance
        curve = self.multipliers.time
        at = curve.at
        # A window's own ends are held, except where they are the ends of the whole curve.
        free = slice(first + 1 if first else 0, last + 1 if last == len(at) - 1 else last)
        near = np.flatnonzero((instance.release < at[last]) & (instance.latest.max(axis=1) > at[first]))
        near = near[self.costs(near, at[first]) - self.job_reward[near] < self.paid[near]]
        work = _WORK_PER_WINDOW + _WORK_PER_MULTIPLIER * curve.multiplier.size
        work += _WORK_PER_JOB_AND_POOL * instance.duration.size
        point = curve.multiplier[:, free].ravel()
        if not len(near) or not len(point):
            return work

        if instance.preemptive:
            searched = everyone = _Window(self, near, free)
        else:
            elsewhere = self._elsewhere(near, free, gap)
            outside = elsewhere.subproblem.value
            everyone = _Window(self, near, free, outside)
            work += elsewhere.work
            # The search takes only the jobs that would come in at a far lower price. Its outcome is tried on all.
            far_lower = np.maximum(0, point - 2 * np.ptp(point) - 0.02 * point.mean())
            tempted = (everyone.paid(far_lower) < outside) | (len(near) < _FEW_JOBS)
            if not tempted.any():
                return work
            searched = _Window(self, near[tempted], free, outside[tempted])

        share = gap * self.cells / len(at)
        scale = np.full(len(point), _FIRST_MOVE * share / float(at[last] - at[first]) / instance.machines)
        mostly_together = 0.9 * initial_metric(curve.multiplier[:, free], 0) + 0.1 * np.eye(len(point))
        ascent = RAlgorithm(searched, point, scale, mostly_together)
        ascent.run(
            _EVALUATIONS_PER_MULTIPLIER * len(point),
            target=searched.value(point) + _HOPED_GAIN * share,
            patience=_PATIENCE_PER_MULTIPLIER * len(point),
            precision=_PRECISION,
        )
        gain = everyone.value(ascent.point) - everyone.value(point)
        if gain > 0:
            multiplier = curve.multiplier.copy()
            multiplier[:, free] = np.abs(ascent.point).reshape(instance.pools, -1)
            self.paid[near] = everyone.paid(ascent.point)
            self.multipliers = replace(self.multipliers, time=curve._replace(multiplier=multiplier))
            self.value += gain
        return work + searched.work

    def _elsewhere(self, jobs: Ints, free: slice, gap: float) -> DualValue:
        """What the jobs would choose if the window were dearer than it will become."""
        instance = self.costs.instance
        curve = self.multipliers.time
        dear = curve.multiplier.copy()
        dear[:, free] = 3 * dear[:, free].max() + 10 * gap / instance.shortest.sum()
        dual_function = DualFunction(self.costs.only(jobs), curve.at, slots=False)
        dual_function.latest = instance.latest[jobs]
        return dual_function(dear, curve.linear, self.slot_cost, self.job_reward[jobs], 0.0)


class _Window:
    """The bound, up to a constant, as a function of the multipliers of the `free` breakpoints.

    Given what each job would pay `outside`, only the runs that touch those breakpoints are looked at.
    """

    def __init__(self, search: BlockCoordinateAscent, jobs: Ints, free: slice, outside: Floats | None = None) -> None:
        instance = search.costs.instance
        curve = search.multipliers.time
        at = curve.at
        self.linear = curve.linear
        opens, closes = at[max(0, free.start - 1)], at[min(free.stop, len(at) - 1)]
        if outside is None:
            since = min(opens, instance.release[jobs].min())
            latest = instance.latest[jobs]
        else:
            since = opens - instance.duration[jobs].max()
            latest = np.minimum(instance.latest[jobs], closes + instance.duration[jobs])
        low = max(0, int(np.searchsorted(at, since, "right")) - 1)
        high = int(np.searchsorted(at, max(closes, latest.max()))) + 1
        own = search.costs.only(jobs, int(at[low]))
        if outside is not None:
            release = own.instance.release.clip(0)
            optional = np.ones(len(jobs), bool)
            own = replace(own, instance=replace(own.instance, release=release, optional=optional, penalty=outside))
        self.dual_function = DualFunction(own, at[low:high] - at[low], slots=instance.preemptive)
        self.dual_function.latest = latest - at[low]
        self.multiplier = curve.multiplier[:, low:high].copy()
        self.free = slice(free.start - low, free.stop - low)
        self.slot_cost = search.slot_cost
        self.job_reward = search.job_reward[jobs]
        self.work = 0.0
        self.clock = search.clock

    def _outcome(self, point: Floats) -> DualValue:
        self.clock.check()
        self.multiplier[:, self.free] = np.abs(point).reshape(len(self.multiplier), -1)
        outcome = self.dual_function(self.multiplier, self.linear, self.slot_cost, self.job_reward, 0.0)
        self.work += _WORK_PER_EVALUATION + outcome.work + _WORK_PER_PAIR_OF_MULTIPLIERS * len(point) ** 2
        return outcome

    def value(self, point: Floats) -> float:
        return self._outcome(point).bound

    def paid(self, point: Floats) -> Floats:
        return self._outcome(point).subproblem.value

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        outcome = self._outcome(point)
        slope = self.dual_function.subgradient(outcome.subproblem, self.linear)[:, self.free].ravel()
        return outcome.bound, np.where(point < 0, -slope, slope)
