"""The default solve: an answer at once, and then rounds of growing work on both the bound and the schedule.

Work is counted and never timed, so the clock can only cut a run short and cannot otherwise change it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..instance._costs import Costs, Makespan
from ..certificate._multipliers import TimeMultipliers, Multipliers
from ..rounding._times import by_mean_times
from ..lagrangian._capacity_dual import CapacityDual
from ..heuristics._dispatch import dispatched
from ..lagrangian._breakpoints import breakpoints, only_loads_matter
from ..lagrangian._assignment_dual import AssignmentDual, TooLarge
from ._closing import Closing
from ._infeasibility import crowded_window
from ..methods._lp import surviving
from ._second_thread import polish_now, polishing_beside
from ._state import SearchState

_FIRST_WORK = 4e7
_MOST_WORK = 2e9
_MOST_PRICED_JOBS = 600
_HEATS = (0.05, 0.02, 0.15, 0.03)


def first_answer(state: SearchState) -> None:
    """A bound and, unless constraints are tight, a schedule. This much is done whatever the clock says."""
    if not isinstance(state.costs, Makespan):
        state.offer_prices(Multipliers(TimeMultipliers.free(state.instance)))
    if (
        not state.instance.meets_targets(state.instance.possible)
        or not (state.instance.possible | state.instance.optional).all()
    ):
        state.prove(float("inf"))
    for solution in dispatched(state.costs):
        state.offer(solution)
        if state.solution is not None and not state.clock.left and state.instance.machines > 1:
            break
    if state.solution is None and not state.gap_closed and crowded_window(state.instance):
        state.prove(float("inf"))


def price_time(state: SearchState, work: float) -> None:
    """Improve the multiplier curve."""
    state.curves = state.curves or CapacityDual(state.costs, state.least_infeasible)
    for multipliers in state.curves.improve(state.least_infeasible, work, state.target, state.clock):
        state.offer_prices(multipliers)


def price_jobs(state: SearchState, work: float) -> bool:
    """Go on to the optimum of the time-indexed LP, if that is within reach."""
    instance = state.instance
    if (
        instance.preemptive
        or instance.jobs > _MOST_PRICED_JOBS
        or only_loads_matter(instance)
        or state.proof.bound == np.inf
    ):
        return False
    try:
        state.paths = state.paths or AssignmentDual(
            state.costs, replace(state.proof.multipliers, rows={}), state.proof.job_multipliers, state.clock
        )
        for multipliers in state.paths.improve(work, state.target):
            state.offer_prices(multipliers)
    except TooLarge:
        state.paths = None
    return state.paths is not None


def certify(state: SearchState) -> None:
    """The answer is known, but its certificate should say as much as multipliers cheaply can."""
    if state.proof.bound <= state.target:
        price_time(state, 1e8 if state.instance.preemptive else 3e7)
    if state.proof.bound <= state.target:
        price_jobs(state, 1e8)


def _refute(state: SearchState, work: float) -> None:
    """Were every schedule free, a bound above 0 would show that there is none."""
    instance = replace(state.instance, charge=0 * state.instance.charge, penalty=0 * state.instance.penalty)
    free = state.child(Costs.none(instance), below=1.0)
    free.offer(state.least_infeasible)
    flat = TimeMultipliers(
        at := breakpoints(instance, state.least_infeasible, 32), np.ones((instance.pools, len(at))), True
    )
    free.curves = CapacityDual(free.costs, state.least_infeasible, Multipliers(flat))
    price_time(free, work)
    if free.infeasible:
        state.prove(float("inf"))


class Pipeline:
    """`relax` solves a method's LP. If it is `required`, that happens even once the answer is proved."""

    def __init__(
        self, state: SearchState, relax: Callable[[SearchState], None] | None, *, required: bool = False
    ) -> None:
        self.state, self.relax, self.required = state, relax, required
        self.closing, self.work = Closing(state), _FIRST_WORK
        self.steps, self.rounds = self._bounding(), 0
        self.spent = self.spent_at_best = 0.0
        self.bounding = True
        self.followed = 0.0  # The work on the multipliers whose order was last tried.

    def solve(self) -> None:
        self.begin()
        while self.advance():
            pass
        if self.required:
            self.solve_lp()

    def begin(self) -> None:
        state = self.state
        if not state.gap_closed:
            self.closing.small(2e8 if state.instance.jobs < 9 else _FIRST_WORK)
        if not state.gap_closed:
            polish_now(state, state.least_infeasible, min(_FIRST_WORK, 2e4 * state.instance.jobs**2), heat=0.1)
        if state.solution is not None and state.gap_closed:
            certify(state)

    def advance(self) -> bool:
        """One round. False if there is nothing left to try."""
        state, before = self.state, self.state.value
        patience = max(3 * self.spent_at_best, 3e8, 4e5 * state.instance.jobs**2)
        if state.gap_closed or not (self.bounding or state.solution is None or self.spent < patience):
            return False
        state.clock.check()
        with polishing_beside(state, self.work, _HEATS[self.rounds % len(_HEATS)]):
            if state.solution is None and self.rounds % 2:
                _refute(state, self.work)
            self.bounding = not state.gap_closed and next(self.steps)
            if not self.bounding and not state.gap_closed:
                polish_now(state, state.least_infeasible, self.work, heat=_HEATS[(self.rounds + 1) % len(_HEATS)])
        self.rounds, self.spent = self.rounds + 1, self.spent + self.work
        self.work = min(1.6 * self.work, _MOST_WORK, max(_FIRST_WORK, 1e8 * state.clock.limit))
        if state.value < before:
            self.spent_at_best = self.spent
        return True

    def _bounding(self) -> Iterator[bool]:
        """Each step does about one round's work on the bound, and says whether there was any to do."""
        state = self.state
        price_time(state, self.work)
        priced = state.gap_closed or price_jobs(state, 5e9)
        self._follow_prices()
        yield True
        while not priced and state.curves and not state.curves.exhausted:
            if self.required and self.rounds >= 4:
                self.solve_lp()
            price_time(state, self.work)
            self._follow_prices()
            self.closing.small(self.work)
            self.closing.by_prefixes(3 * self.work)
            yield True
        multipliers, before_lp = (
            state.proof.multipliers,
            self.spent + 1e9 * min(3, state.clock.limit / 8) * (not state.instance.has_rejection),
        )
        while True:
            if self.required or self.spent >= before_lp or (self.closing.too_large_at < np.inf):
                self.solve_lp()
                multipliers = multipliers if state.proof.multipliers.rows else state.proof.multipliers
            if not state.gap_closed:
                self.closing.step(self.work, multipliers)
            yield self.closing.alive or self.relax is not None

    def _follow_prices(self) -> None:
        """The order that the multipliers suggest is, for many jobs, far better than local search finds by itself."""
        state = self.state
        priced = state.curves and state.curves.priced
        if priced and not state.gap_closed and priced.work != self.followed:
            self.followed = priced.work
            solution = by_mean_times(state.costs, priced.mean_pool[:, :-1], priced.mean_end)
            polish_now(state, solution, self.work / 4, heat=0.02)

    def solve_lp(self) -> None:
        relax, self.relax, state = self.relax, None, self.state
        if relax is None or (state.gap_closed and (state.solution is None or not self.required)):
            return
        with surviving(state):
            relax(state)
