"""Plans again with few changes: a search for the least cost plus `move_cost` for each move, beside the ordinary one.

The ordinary search proves the bound, and knows nothing of the old plan but as a start. This one begins with the old
plan repaired, takes a turn after each of that search's rounds, and has the last of the time to itself. Each hands the
other its best. Between equal plans, it prefers fewer moves, then fewer changed times, and then early new work.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._clock import Stopped
from .._search.local.shop.anchors import count_moves, with_prices
from .._search.local.shop.list_annealing import Anchoring, anneal_list
from .._search.local.shop.mending import base_machines, costs_in_ticks, mended, old_plan, with_old_times
from .._search.local.shop.shedding import without_idle_work
from ..instance._instance import Solution
from ..instance._types import NEVER, Ints
from ..instance.shop._timing import generate, spread
from ..problem._facts import facts
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ._parameters import PATIENCE, ROUNDS, STEADYING
from ._starts import starting_solution
from ._state import SearchState

_SOURCE = "the old plan"  # As `found_by` names this search.


class _Standing(NamedTuple):
    """How good a plan is. Standings compare field by field, and the lower is the better."""

    violation: float
    total: float  # The objective, and the cost of the moves.
    moves: int
    changed_times: int
    ends_of_new_jobs: int

    @property
    def before_times(self) -> tuple[float, float, int]:
        """The fields that rank a plan before its exact times do."""
        return self.violation, self.total, self.moves


def has_plan_to_keep(problem: Problem) -> bool:
    """Whether the problem is replanned, and its old plan has a job that may still be moved."""
    known = facts(problem)
    if known.replanning is None or known.pauses_freely:
        return False
    free = {str(job.id) for job in problem.jobs} - known.replanning.started - known.replanning.frozen
    return any(str(piece.job) in free for piece in known.replanning.previous)


class Steadying:
    """The search for a plan near the old one. It works in the problem's own ticks, in which old times are exact."""

    def __init__(self, state: SearchState) -> None:
        replanning = state.instance.facts.replanning
        assert replanning is not None
        self.state = state  # The ordinary search's.
        self._move_cost = replanning.move_cost
        self._rng = state.rng.spawn(1)[0]
        self._costs = costs_in_ticks(state.instance.problem)
        self._old = old_plan(self._costs.instance)
        self._best = Solution.of([])
        self._standing = _Standing(violation=np.inf, total=np.inf, moves=0, changed_times=0, ends_of_new_jobs=0)
        self._seen: Solution | None = None  # The ordinary search's solution when it was last looked at.
        self._work = ROUNDS.first_work  # For each run of the next turn.
        self._spent = 0.0
        self._spent_at_best = 0.0
        self._is_cut_short = False  # Whether the ordinary search was ended to leave this one time.

    @property
    def schedule(self) -> Schedule | None:
        """The best plan so far, or None while no plan keeps the rules."""
        return None if self._standing.violation else self._costs.instance.schedule(self._best)

    def begin(self, start: Schedule | None) -> None:
        """Repairs the old plan, and gives the better of that and the user's start to the ordinary search."""
        for solution in mended(self._costs, self._old, self.state.clock):
            self._offer(solution)
        if start is not None:
            self._offer(self._from_schedule(start))
        self._hand_over()

    def solve(self, ordinary: Callable[[], None]) -> None:
        """Takes turns before the `ordinary` search, between its rounds, and after it."""
        first_share = STEADYING.first_work_per_second_allowed * self.state.time_allowed
        while self._spent < first_share and self._is_patient() and self._turn():
            pass
        self.state.after_round = self._after_round
        with suppress(Stopped):
            ordinary()
        self.state.after_round = None
        self.take_over()
        while (self._is_cut_short or self._is_patient()) and self._turn():
            pass

    def take_over(self) -> None:
        """Offers the ordinary search's best solution as a plan, if that is new."""
        state = self.state
        if state.solution is not None and state.solution is not self._seen:
            self._seen = state.solution
            self._offer(self._from_schedule(state.instance.schedule(state.solution)))

    def _from_schedule(self, schedule: Schedule) -> Solution:
        return generate(self._costs, *spread(self._costs.instance, self._costs.instance.solution(schedule)))

    def _after_round(self, work: float) -> None:
        """Takes a turn between two rounds of the ordinary search, or ends that if it has had its share of the time."""
        clock = self.state.clock
        share = STEADYING.ordinary_share_with_a_price if self._move_cost else STEADYING.ordinary_share
        if clock.elapsed > share * clock.limit and self.state.solution is not None:
            self._is_cut_short = True  # So it runs to the limit, as all searches do that depend on the clock.
            raise Stopped
        self.take_over()
        if self._move_cost and self._is_patient():
            self._turn()

    def _is_patient(self) -> bool:
        return self._spent < PATIENCE.limit(self._spent_at_best, int((~self._old.is_fixed).sum()))

    def _turn(self) -> bool:
        """Anneals the best plan in runs side by side. Returns False if there is no time, or nothing to gain."""
        if not self.state.clock.left or not len(movable := self._movable()):
            return False
        generators = self._rng.spawn(STEADYING.runs_per_turn)
        anchorings = [self._anchoring(movable, rng) for rng in generators]
        with ThreadPoolExecutor(min(len(generators), self.state.options.threads), "pyomo_sched search") as threads:
            found = list(threads.map(self._annealed, generators, anchorings))
        self._spent += self._work
        self._work = ROUNDS.next_work(self._work, STEADYING.share_of_a_round * self.state.time_allowed)
        has_gained = False
        for solution in found:
            has_gained |= self._offer(solution)
        if has_gained:
            self._hand_over()
        return True

    @property
    def _most_gain(self) -> float:
        """The most by which any plan can cost less than the best one, on the user's scale."""
        if self._standing.violation:
            return np.inf
        return self._standing.total - self.state.costs.objective(self.state.bound)

    def _movable(self) -> Ints:
        """Returns the list from which annealing picks the jobs to move.

        New jobs are repeated, so that they come up about as often as all others together. The jobs of the old plan are
        left out if no move could pay for itself.
        """
        is_free = self._costs.instance.possible & ~self._old.is_fixed
        new = np.flatnonzero(is_free & ~self._old.is_placed)
        if not self._standing.moves and self._most_gain <= self._move_cost:
            return new
        placed = np.flatnonzero(is_free & self._old.is_placed)
        picks = min(STEADYING.most_picks_of_a_new_job, 1 + len(placed) // max(1, len(new)))
        return np.r_[placed, np.repeat(new, picks)]

    def _anchoring(self, movable: Ints, rng: np.random.Generator) -> Anchoring:
        """Draws the prices and the temperature of one run. They are on the search's own scale of costs."""
        costs = self._costs
        jobs = costs.instance.jobs
        value = costs.value(self._best)

        def on_own_scale(amount: float) -> float:
            return costs.value_of(costs.objective(value) + amount) - value

        # A move for every job costs less than the least gain at this price, so it only breaks ties.
        slight = max(costs.quantum, STEADYING.least_price * (1 + abs(value))) / (jobs + 1)
        price = max(on_own_scale(self._move_cost), slight)
        most_gain = on_own_scale(self._most_gain) + slight * jobs if np.isfinite(self._most_gain) else np.inf
        has_the_time_to_itself = self.state.after_round is None and not self._is_cut_short
        if self._standing.violation:  # A plan that keeps the rules comes first, however many moves it takes.
            price = min(price, 1 + abs(value) / jobs)
        elif not self._move_cost and most_gain > 2 * slight * jobs and has_the_time_to_itself:
            # Moves are free, but some runs charge for them, and so find gains that take few.
            price = max(price, most_gain * rng.choice(STEADYING.guiding_prices))
        # Later ties go to fewer changed times, and then to early new work.
        delay = slight / (jobs + 1)
        per_slot_of_new_work = delay / (jobs * (1.0 + self._best.end.max(initial=0)))
        anchors = with_prices(self._old.anchors, price, delay, per_slot_of_new_work, most_gain)
        return Anchoring(anchors, movable, price * rng.choice(STEADYING.temperatures))

    def _annealed(self, rng: np.random.Generator, anchoring: Anchoring) -> Solution:
        halt = self.state.clock.halt
        return anneal_list(
            self._costs, self._best, self._work, rng, halt, heat=STEADYING.heat, enough=-np.inf, anchoring=anchoring
        )

    def _offer(self, solution: Solution) -> bool:
        """Keeps the solution, with all the old times that it can have, if it is the best. Returns whether it is."""
        solution = without_idle_work(self._costs, solution)
        if self._standing_of(solution).before_times > self._standing.before_times:
            return False
        solution = with_old_times(self._costs, solution, self._old)
        if (standing := self._standing_of(solution)) >= self._standing:
            return False
        if standing.before_times < self._standing.before_times:
            self._spent_at_best = self._spent
        self._best = solution
        self._standing = standing
        if not standing.violation:
            self.state.steady_objective = self._costs.objective(self._costs.value(solution))
        return True

    def _standing_of(self, solution: Solution) -> _Standing:
        costs = self._costs
        anchors = self._old.anchors
        job = solution.job
        order, machine, _ = spread(costs.instance, solution)
        listed = np.r_[order, np.setdiff1d(np.arange(costs.instance.jobs), order)]  # Rejected jobs come last.
        moves = count_moves(anchors, listed, machine, base_machines(costs.instance))
        is_changed = (solution.start != anchors.start[job]) | (machine[job] != anchors.machine[job])
        return _Standing(
            violation=costs.instance.violation(solution),
            total=costs.objective(costs.value(solution)) + self._move_cost * moves,
            moves=moves,
            changed_times=int((is_changed & self._old.is_placed[job]).sum()),
            ends_of_new_jobs=sum(solution.end[anchors.end[job] == NEVER].tolist()),
        )

    def _hand_over(self) -> None:
        """Gives the ordinary search the best plan, if that is cheaper than its own solution."""
        state = self.state
        objective = state.steady_objective
        if objective is not None and (state.solution is None or objective < state.costs.objective(state.value)):
            schedule = self.schedule
            assert schedule is not None
            state.take_all([starting_solution(state.costs, schedule)], _SOURCE)
            self._seen = state.solution
