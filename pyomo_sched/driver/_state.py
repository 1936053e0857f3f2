"""Keeps what one search knows: the best solution, the best bound, and which engine is behind each."""

import copy
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._clock import Clock
from .._search.duals.time_prices.dual_function import lagrangian_bound
from .._search.engines.engine import Options, Relaxation
from .._search.engines.findings import (
    DualBound,
    Finding,
    Guarantee,
    Hint,
    LpBound,
    LpGrid,
    LpSolved,
    Notice,
    Proof,
    Rounded,
)
from .._search.engines.plain.first_answer import JobsAlone
from .._search.local.plain.local_search import rank
from ..certificate._parts import SUM, PartBound
from ..certificate.time._multipliers import Multipliers, TimeMultipliers
from ..instance._instance import Solution
from ..instance._shares import Shares
from ..instance.costs._costs import Costs
from ..rounding._paper import Published

_Hint = TypeVar("_Hint", bound=Hint)
_PAST_GOAL = 1e-9  # The share by which a bound must exceed a goal to rule it out.
_log = logging.getLogger("pyomo_sched.driver")


class SearchState:
    """What a search knows so far. Engines read it as a `Snapshot`, where most of its fields are described.

    Findings come in through `take`. Another thread may read at any time, so a field is replaced whole and never changed
    in place. Only solutions below `value` count. That starts above the value of any solution, or at `below`, so a bound
    that reaches it without a solution shows that there is none.
    """

    def __init__(
        self, costs: Costs, clock: Clock, rng: np.random.Generator, options: Options, below: float | None = None
    ) -> None:
        self.costs = costs
        self.instance = instance = costs.instance
        self.clock = clock
        self.rng = rng
        self.options = options
        self.time_allowed = clock.limit
        self.rounds = 0
        self.solution: Solution | None = None
        self.value = costs.ceiling() if below is None else below
        self.least_infeasible = Solution.of([])
        self.dual = DualBound(costs.floor(), Multipliers(TimeMultipliers.free(instance)), np.zeros(instance.jobs))
        self.plain_dual = self.dual
        self.parts: Mapping[int, PartBound] = {SUM: PartBound(SUM, self.dual.bound)}
        self.searched = -math.inf  # The bound from exact search.
        self.relaxation = Relaxation()
        self.published: Published | None = None  # The answer of a paper's own algorithm.
        self.guarantee: Guarantee | None = None
        self.notices: list[str] = []  # They become warnings.
        self.spare: list[tuple[Solution, str]] = []  # From the second thread, and not yet taken in.
        self.eased: SearchState | None = None  # For a problem with further rules: the search that bounds it,
        self.lifted_from: Solution | None = None  # and that one's solution when it was last taken over.
        self.steady_objective: float | None = None  # In planning again: that of the plan that will be returned.
        self.after_round: Callable[[float], None] | None = None  # It gets the work of each round, also of a child's.
        self.solution_from = self._dual_from = self._searched_from = JobsAlone.name
        self._rank = math.inf, math.inf  # The violation and the value of `least_infeasible`.
        # The value and the bound in the last line of the log. A child or a fork has None, and logs nothing.
        self._logged: tuple[float, float] | None = self._rank
        self._hints: dict[type, Hint] = {}

    @property
    def bound(self) -> float:
        """The best proved bound, from multipliers or from exact search. It is never above `value`."""
        return min(self.value, self.costs.round_up(max(self.dual.bound, self.searched)))

    @property
    def bound_from(self) -> str:
        """The name of the engine behind the bound. Multipliers get the credit if they prove as much as a search."""
        return self._searched_from if self.searched > self.costs.round_up(self.dual.bound) else self._dual_from

    @property
    def target(self) -> float:
        """A bound above this ends the search: it proves the best solution optimal, or meets the user's gap or goal."""
        target = self.costs.cutoff(self.value)
        if self.options.goal is not None:
            goal = self.costs.value_of(self.options.goal)
            if self.solution is not None and self.value <= goal:
                return -math.inf
            return min(target, goal + _PAST_GOAL * abs(goal))
        if self.solution is not None and self.options.gap:
            objective = self.costs.objective(self.value)
            return min(target, self.costs.value_of(objective - self.options.gap * abs(objective)))
        return target

    @property
    def gap_closed(self) -> bool:
        return self.bound > self.target

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that no solution lies below `value`, and none has been found."""
        return self.solution is None and self.bound > self.costs.cutoff(self.value)

    def hint(self, kind: type[_Hint]) -> _Hint | None:
        """Returns the hint of this kind that engines have left, if there is one."""
        found = self._hints.get(kind)
        return found if isinstance(found, kind) else None

    def take_all(self, findings: Iterable[Finding], source: str) -> None:
        """Takes in each finding of the engine named `source`, and logs a line if the value or the bound has moved."""
        for finding in findings:
            self.take(finding, source)
        if self._logged is not None and self._logged != (now := (self.value, self.bound)):
            self._logged = now
            cost = self.costs.objective(self.value) if self.solution is not None else "none"
            bound = "infeasible" if self.infeasible else self.costs.objective(self.bound)
            _log.info("%.2f s, %s: cost %s, bound %s", self.clock.elapsed, source, cost, bound)

    def take_spare(self) -> None:
        """Takes in the second thread's spare solutions. They depend on timing, so they count only once time is up."""
        if not self.clock.left:
            for solution, source in self.spare:
                self.take_all([solution], source)

    def prefer(self, solution: Solution) -> None:
        """Puts a valid solution in place of the best one if it is as good, without changing who has the credit."""
        violation, value = rank(self.costs, solution)
        if not violation and (violation, value) <= self._rank:
            self.solution = self.least_infeasible = solution
            self._rank = violation, value
            self.value = value

    def take(self, finding: Finding, source: str) -> None:
        """Takes in one finding, and keeps it if it is better than what is known.

        Solutions are priced and multipliers are evaluated here, so neither rests on its engine's word.
        """
        lp = self.relaxation
        match finding:
            case Solution():
                self._take_solution(finding, source)
            case Multipliers():
                self._take_multipliers(finding, source)
            case DualBound():
                self._take_dual(finding, source)
            case PartBound(part, bound) if part not in self.parts or bound > self.parts[part].bound:
                self.parts = {**self.parts, part: finding}
                self._take_dual(self.dual._replace(bound=sum(one.bound for one in self.parts.values())), source)
            case Proof(bound) if min(bound, self.value) > self.searched:
                self.searched = min(bound, self.value)
                self._searched_from = source
            case LpBound(Multipliers() as multipliers):
                self.relaxation = replace(lp, bound=max(lp.bound, self._take_multipliers(multipliers, source)))
            case LpBound(float() | int() as bound):
                self.take(Proof(bound), source)
                self.relaxation = replace(lp, bound=max(lp.bound, min(bound, self.value)))
            case LpSolved(rounds, cuts, unfinished, roundable, value):
                self.relaxation = replace(
                    lp,
                    rounds=lp.rounds + rounds,
                    cuts=lp.cuts + cuts,
                    unfinished=unfinished or lp.unfinished,
                    roundable=lp.roundable and roundable,
                    value=lp.value if value is None else value,
                )
            case LpGrid(text):
                self.relaxation = replace(lp, grid=text)
            case Rounded(solution):
                self.relaxation = replace(lp, rounded=min(lp.rounded, self._take_solution(solution, source)))
            case Shares():
                self.relaxation = replace(lp, shares=finding)
            case Published():
                self.published = finding
            case Guarantee():
                self.guarantee = finding
            case Notice(text):
                self.notices.append(text)
            case Hint():
                older = self._hints.get(type(finding))
                self._hints = self._hints | {type(finding): finding if older is None else finding.joined(older)}

    def _take_solution(self, solution: Solution, source: str) -> float:
        """Keeps the solution if it is the best so far. Returns its value, or infinity if it breaks a rule."""
        violation, value = rank(self.costs, solution)
        if (violation, value) < self._rank:
            self.least_infeasible = solution
            self._rank = violation, value
            self.solution_from = source
            if not violation and value < self.value:
                self.solution, self.value = solution, value
        return math.inf if violation else value

    def _take_multipliers(self, multipliers: Multipliers, source: str) -> float:
        """Keeps the multipliers if they are the best so far. Returns the bound that they prove."""
        outcome = lagrangian_bound(self.costs, multipliers)
        self._take_dual(DualBound(outcome.bound, multipliers, outcome.subproblem.value), source)
        return outcome.bound

    def _take_dual(self, dual: DualBound, source: str) -> None:
        if dual.bound >= self.plain_dual.bound and not dual.multipliers.rows:
            self.plain_dual = dual
        if dual.bound > self.dual.bound:
            self._dual_from = source
        if dual.bound >= self.dual.bound:
            self.dual = dual

    def child(self, costs: Costs, below: float | None = None) -> "SearchState":
        """Returns a new state for a part or a variant of the instance, with the same clock and random numbers."""
        child = SearchState(costs, self.clock, self.rng, replace(self.options, gap=0.0, goal=None), below)
        child.notices = self.notices
        child.after_round = self.after_round
        child._logged = None
        return child

    def fork(self, rng: np.random.Generator, clock: Clock) -> "SearchState":
        """Returns a copy for another thread. What the copy takes in does not reach this state."""
        fork = copy.copy(self)
        fork.rng = rng
        fork.clock = clock
        fork._logged = None
        return fork
