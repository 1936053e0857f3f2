"""The engines for long problems on identical machines, which work on one stretch of time after another.

An interior-point method finds fine multipliers on time. Under those, a dynamic programme bounds each stretch by itself,
and the same programme improves stretches of the best solution.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched._search.duals.time_prices.interior_point import Level, refined
from pyomo_sched._search.exact.programmes.forward import MOST_JOBS
from pyomo_sched._search.exact.programmes.stretches import MOST_SLOTS, Stretches
from pyomo_sched._search.local.plain.local_search import rank
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import RISING_COSTS, WINDOWS, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, FineMultipliers, Proof
from .local_search import COOL, Polishing, guided_search

_HANDLES = RISING_COSTS | WINDOWS | Feature.SEVERAL_MACHINES | Feature.REJECTION
_MOST_MACHINES = 16


@dataclass(frozen=True)
class StretchParameters:
    # Breakpoints per job, and the reach in mean gaps per job. A reach that is too short shows as a poor bound.
    levels: tuple[tuple[float, float], ...] = ((0.25, 100), (1, 25), (3, 25), (6, 15), (6, 60))
    reach_shares: tuple[float, ...] = (1, 0.4)  # A level that is too large is tried again with fewer columns.
    most_jobs_at_once: int = 150
    steady_wait: float = 3  # The most that the median job waits on a steady load, in mean durations.
    # In ticks, over all jobs. A backlog can have a short median wait, and the engines price each tick that a job waits.
    most_total_wait: float = 5e7
    rounds_to_settle: int = 2  # After these, the best solution shows whether the load is steady.
    precision: float = 0.02  # Of the gap.
    level_work_per_second_allowed: float = 8e8  # A multiplier for each slot gains more than any search in that time.
    dual_work_per_second_allowed: float = 8e8  # No further level is begun after this much.
    most_level_work: float = 2e10

    leaf_jobs: int = 36  # A stretch with more is cut in two.
    fullest: float = 0.8  # Of the jobs that the programme can hold. The rest is room for those from elsewhere.
    restart_gain: float = 0.1  # New multipliers restart the bound once they gain this share of the gap that is left.
    least_gain: float = 1e-4  # Of its share of the gap. A stretch that can gain no more than this is left alone.
    first_width: int = 2000  # Of the programme.
    growth: int = 4  # Of the width, with each pass over the stretches.
    most_width: int = 128_000
    hopeless: float = 0.75  # A stretch that gave less than this share of its halves' sum waits for them.

    polished_jobs: tuple[int, int] = (16, 60)  # The range from which the jobs of a window are drawn.
    least_polishing_width: int = 200
    polishing_per_state_and_job: float = 400  # As work.
    polishing_share: float = 0.7  # Of the work. Local search gets the rest.
    most_laps: int = 4  # Over the whole schedule, in one step.
    plain_every: int = 4  # One round in so many leaves all of its work to local search.


_TUNING = StretchParameters()


def is_short(instance: Instance) -> bool:
    """Whether the jobs are few enough for the programme to take all of them as one stretch."""
    return instance.jobs <= _TUNING.most_jobs_at_once


def is_steady(state: Snapshot) -> bool:
    """Whether the machines keep up, so that a job has to do only with those released around it.

    The waits must also be few enough in ticks for these engines to price, so fine ticks can make a load unsteady.
    """
    solution = state.solution
    instance = state.instance
    if solution is None or not len(solution.job):
        return False
    waits = solution.start - instance.release[solution.job]
    most_wait_little = np.median(waits) <= _TUNING.steady_wait * instance.shortest.mean()
    return bool(most_wait_little and waits.sum(dtype=float) <= _TUNING.most_total_wait)


class _OnStretches(Engine):
    """The scopes and the limits on size that these engines share."""

    scopes = (Scope(_HANDLES, needs=Feature.RELEASES), Scope(_HANDLES, needs=Feature.SEVERAL_MACHINES))

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return costs.instance.horizon <= MOST_SLOTS and costs.instance.machines <= _MOST_MACHINES


class InteriorPointDual(_OnStretches):
    """Solves the LP on ever more breakpoints, where the load is steady.

    A level cannot be resumed, so a step may overrun its work by one.
    """

    name = "interior-point dual"
    _level = 0
    _spent = 0.0
    _curve: TimeMultipliers | None = None  # Its own best multipliers, whose bound comes next.
    _bound = -math.inf

    def step(self, state: Snapshot, work: float) -> Findings:
        instance = state.instance
        solution = state.solution
        if solution is None or not is_steady(state):
            self.exhausted = state.rounds >= _TUNING.rounds_to_settle
            return
        if self._curve is None:
            self._curve = TimeMultipliers.free(instance)
            self._bound = lagrangian_bound(state.costs, Multipliers(self._curve)).bound
        while work > 0 and not (self.exhausted or state.gap_closed):
            per_job, reach = _TUNING.levels[self._level]
            self._level += 1
            self.exhausted = self._level == len(_TUNING.levels)
            gap = state.value - self._bound
            allowed = min(_TUNING.most_level_work, _TUNING.level_work_per_second_allowed * state.clock.limit)
            at = _breakpoints(state.costs, solution, per_job)
            level = Level(at, reach * gap / instance.jobs, _TUNING.precision * gap, allowed)
            if not (found := _refined(state, solution, self._curve, level)):
                continue
            curve, spent = found
            work -= spent
            self._spent += spent
            self.exhausted |= self._spent > _TUNING.dual_work_per_second_allowed * state.clock.limit
            yield Multipliers(curve)
            if (bound := lagrangian_bound(state.costs, Multipliers(curve)).bound) > self._bound:
                self._curve, self._bound = curve, bound
                if per_job >= 1 and bound >= state.plain_dual.bound:
                    yield FineMultipliers()


def _refined(
    state: Snapshot, solution: Solution, curve: TimeMultipliers, level: Level
) -> tuple[TimeMultipliers, float] | None:
    """Solve the level, with a shorter reach if need be. None if it is too large even so."""
    for share in _TUNING.reach_shares:
        with suppress(TooLarge):
            return refined(state.costs, solution, curve, level._replace(reach=share * level.reach), state.clock)
    return None


def _breakpoints(costs: Costs, solution: Solution, per_job: float) -> Ints:
    """Evenly spread times and the edges of downtime, and on fine levels the releases too."""
    instance = costs.instance
    end = int(max(solution.end.max(initial=0), instance.release.max()) + instance.shortest.max())
    even = np.linspace(0, end, 2 + int(per_job * instance.jobs)).astype(np.int64)
    edges = instance.downtime_edges
    at = np.union1d(even, edges[edges < end])
    return np.union1d(at, instance.release) if per_job > 1 else at


@dataclass
class _Node:
    """A stretch, and the two into which its quietest moment cuts it."""

    first: int
    stop: int
    jobs: int  # That start in it, in the solution by which it was cut.
    halves: tuple["_Node", ...]
    own: float = 0.0  # The best bound from searching it as a whole.
    solved: bool = False  # A wider search could not raise that.

    @property
    def bound(self) -> float:
        return max(self.own, sum(half.bound for half in self.halves))

    def all(self) -> list["_Node"]:
        """This node and all within it, halves before their whole, but none within a node that is solved."""
        return [self] if self.solved else [*(node for half in self.halves for node in half.all()), self]


class StretchBound(_OnStretches):
    """Bounds every stretch that could gain, and then does so again with a wider programme."""

    name = "bound by stretches"
    _stretches: Stretches | None = None
    _dual_bound = -math.inf  # Of the multipliers that the stretches were made with.
    _queue: list[_Node]

    def step(self, state: Snapshot, work: float) -> Findings:
        if state.solution is None or not (is_short(state.instance) or is_steady(state)):
            self.exhausted = state.rounds >= _TUNING.rounds_to_settle
            return
        if state.plain_dual.bound > self._dual_bound + _TUNING.restart_gain * (state.value - state.plain_dual.bound):
            self._begin(state, state.solution)
        stretches = self._stretches
        assert stretches is not None
        until = stretches.work + work
        while stretches.work < until and not state.gap_closed:
            state.clock.check()
            if not self._queue:
                self._width *= _TUNING.growth
                self._queue = self._root.all()[::-1]
                if self._width > _TUNING.most_width:
                    self.exhausted = True
                    return
            if self._is_promising(node := self._queue.pop()):
                yield from self._search(state, stretches, node)

    def _begin(self, state: Snapshot, solution: Solution) -> None:
        """Start afresh under the best multipliers, with cuts where time is cheapest."""
        self._dual_bound = state.plain_dual.bound
        self._stretches = stretches = Stretches(state.costs, state.plain_dual.multipliers.time, solution)
        reach = max(1, stretches.longest // 2)
        load = stretches.jobs.price[reach:] - stretches.jobs.price[:-reach]
        self._root = _split(np.sort(solution.start), load, stretches.longest, 0, stretches.end)
        self._width = _TUNING.first_width
        self._queue = self._root.all()[::-1]

    def _is_promising(self, node: _Node) -> bool:
        if node.solved or node.jobs > _TUNING.fullest * MOST_JOBS:
            return False
        halves = sum(half.bound for half in node.halves)
        return node is self._root or node.own >= _TUNING.hopeless * halves or all(half.solved for half in node.halves)

    def _search(self, state: Snapshot, stretches: Stretches, node: _Node) -> Findings:
        assert state.solution is not None
        whole = node is self._root
        gap = state.value - stretches.base
        if whole:
            limit = gap
            negligible = 0.0
        else:
            limit = stretches.share_of(state.solution, node.first, node.stop)
            negligible = _TUNING.least_gain * gap / (1 + len(stretches.home) / node.jobs)
        if limit <= node.bound + negligible:
            node.solved = not whole
            return
        found = stretches.bound(node.first, node.stop, limit, self._width, state.clock.halt)
        node.own = max(node.own, found.bound)
        node.solved = found.bound >= min(limit, found.best)
        if whole and found.best < math.inf:
            key = np.full(state.instance.jobs, np.inf)
            key[found.order] = np.arange(len(found.order))
            yield stretches.in_order(key)
        yield Proof(stretches.base + self._root.bound)


def _split(starts: Ints, load: Floats, least: int, first: int, stop: int) -> _Node:
    """The tree of stretches within first:stop, none of which is cut to less than `least` slots.

    Each cut lies among the middle third of the sorted `starts`, at the slot with the least `load`. That is how dear the
    time just after the slot is.
    """
    own = starts[np.searchsorted(starts, first) : np.searchsorted(starts, stop)]
    halves: tuple[_Node, ...] = ()
    if len(own) > _TUNING.leaf_jobs:
        low = max(first + least, own[len(own) // 3])
        high = min(stop - least, own[2 * len(own) // 3])
        if low <= high:
            cut = int(low + load[low : high + 1].argmin())
            halves = _split(starts, load, least, first, cut), _split(starts, load, least, cut, stop)
    return _Node(first, stop, max(1, len(own)), halves)


class StretchPolishing(_OnStretches):
    """Re-optimises overlapping windows of the best solution, and leaves the rest of its work to local search."""

    name = "search by stretches"

    def step(self, state: Snapshot, work: float) -> Findings:
        solution = state.solution
        curve = state.plain_dual.multipliers.time
        suits = curve.multiplier.any() and (is_short(state.instance) or is_steady(state))
        if solution is None or not suits or (state.rounds + 1) % _TUNING.plain_every == 0:
            yield from Polishing().step(state, work)
            return
        stretches = Stretches(state.costs, curve, solution)
        value = state.value
        share = _TUNING.polishing_share * work
        starts = np.r_[np.sort(solution.start), stretches.end]
        affordable = share / (_TUNING.polishing_per_state_and_job * len(starts))
        width = int(np.clip(affordable, _TUNING.least_polishing_width, _TUNING.most_width))
        place = int(state.rng.integers(len(starts)))  # Of the window's first job among the starts.
        laps = 0
        while stretches.work < share and laps < _TUNING.most_laps and not state.clock.halt[0]:
            count = int(state.rng.integers(*_TUNING.polished_jobs))
            first = int(starts[place]) if place else 0
            stop = int(starts[min(place + count, len(starts) - 1)])
            found = stretches.improved(solution, first, stop, width, state.clock.halt) if first < stop else None
            if found is not None and rank(state.costs, found) <= (0, value):
                solution, value = found, state.costs.value(found)
            if place + count < len(starts):
                place += count // 2
            else:
                place = 0
                laps += 1
        yield guided_search(state, COOL).polish(state.costs, solution, work - share)
