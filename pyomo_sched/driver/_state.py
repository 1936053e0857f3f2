"""One search in progress: the best solution, the best bound, and what is behind each."""

import copy
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar, cast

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
_PAST_GOAL = 1e-9
_log = logging.getLogger("pyomo_sched.driver")


class SearchState:
    """Only `take` and `prefer` change what is known. Another thread may read at any time, so fields are replaced whole.

    Only solutions below `value` count. It starts above any solution's value, so a bound that reaches it without
    a solution shows that there is none.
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
        self.published: Published | None = None
        self.guarantee: Guarantee | None = None
        self.notices: list[str] = []
        self.spare: list[tuple[Solution, str]] = []  # From the second thread, and not yet taken in.
        self.eased: SearchState | None = None  # For a problem with further rules: the search that bounds it,
        self.lifted_from: Solution | None = None  # and that one's solution when it was last taken over.
        self.steady_objective: float | None = None  # In planning again: that of the plan that will be returned.
        self.after_round: Callable[[float], None] | None = None  # It gets the work of each round, also of a child's.
        self.solution_from = self._dual_from = self._searched_from = JobsAlone.name
        self._rank = math.inf, math.inf
        self._logged: tuple[float, float] | None = self._rank  # None for a part, whose values would mean nothing.
        self._hints: dict[type, Hint] = {}

    @property
    def bound(self) -> float:
        return min(self.value, self.costs.round_up(max(self.dual.bound, self.searched)))

    @property
    def bound_from(self) -> str:
        return self._searched_from if self.searched > self.costs.round_up(self.dual.bound) else self._dual_from

    @property
    def target(self) -> float:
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
        return self.solution is None and self.bound > self.costs.cutoff(self.value)

    def hint(self, kind: type[_Hint]) -> _Hint | None:
        return cast("_Hint | None", self._hints.get(kind))

    def take_all(self, findings: Iterable[Finding], source: str) -> None:
        for finding in findings:
            self.take(finding, source)
        if self._logged is not None and self._logged != (now := (self.value, self.bound)):
            self._logged = now
            cost = self.costs.objective(self.value) if self.solution is not None else "none"
            bound = "infeasible" if self.infeasible else self.costs.objective(self.bound)
            _log.info("%.2f s, %s: cost %s, bound %s", self.clock.elapsed, source, cost, bound)

    def take_spare(self) -> None:
        """Only once the clock has ended the search, since what was spare depends on timing."""
        for solution, source in () if self.clock.left else self.spare:
            self.take_all([solution], source)

    def prefer(self, solution: Solution) -> None:
        """In place of the best solution, if it is as good. It is still credited to the engine that found that."""
        if (found := rank(self.costs, solution)) <= self._rank and not found[0]:
            self.solution = self.least_infeasible = solution
            self._rank, self.value = found, found[1]

    def take(self, finding: Finding, source: str) -> None:
        """Solutions are priced and multipliers are evaluated here, so neither rests on its engine's word."""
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
                lp = replace(
                    lp, rounds=lp.rounds + rounds, cuts=lp.cuts + cuts, value=lp.value if value is None else value
                )
                self.relaxation = replace(
                    lp, unfinished=unfinished or lp.unfinished, roundable=lp.roundable and roundable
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
        """Its value, or infinity if it breaks a rule."""
        violation, value = rank(self.costs, solution)
        if (violation, value) < self._rank:
            self.least_infeasible = solution
            self._rank = violation, value
            self.solution_from = source
            if not violation and value < self.value:
                self.solution, self.value = solution, value
        return math.inf if violation else value

    def _take_multipliers(self, multipliers: Multipliers, source: str) -> float:
        outcome = lagrangian_bound(self.costs, multipliers)
        self._take_dual(DualBound(outcome.bound, multipliers, outcome.subproblem.value), source)
        return outcome.bound

    def _take_dual(self, dual: DualBound, source: str) -> None:
        if dual.bound >= self.plain_dual.bound and not dual.multipliers.rows:
            self.plain_dual = dual
        if dual.bound >= self.dual.bound:
            self._dual_from = source if dual.bound > self.dual.bound else self._dual_from
            self.dual = dual

    def child(self, costs: Costs, below: float | None = None) -> "SearchState":
        """For a part or a variant of the instance, on the same clock."""
        child = SearchState(costs, self.clock, self.rng, replace(self.options, gap=0.0, goal=None), below)
        child.notices, child.after_round = self.notices, self.after_round
        child._logged = None
        return child

    def fork(self, rng: np.random.Generator, clock: Clock) -> "SearchState":
        """A copy for another thread."""
        fork = copy.copy(self)
        fork.rng, fork.clock = rng, clock
        fork._logged = None
        return fork
