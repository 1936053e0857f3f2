"""One solve in progress: the best solution, the best bound, and the multipliers behind it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._clock import Clock
from ..instance._costs import Costs
from ..certificate._multipliers import TimeMultipliers, Multipliers
from ..instance._shares import Shares
from ..instance._instance import Floats, Solution
from ..lagrangian._dual_function import lagrangian_bound
from ..lagrangian._capacity_dual import CapacityDual
from ..lagrangian._assignment_dual import AssignmentDual


@dataclass(frozen=True)
class Options:
    solver: Any = "highs"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    gap: float = 0.0
    threads: int = 1
    published: bool = False
    slightly_faster: float | None = None
    goal: float | None = None  # Stop once the objective is known to be within this, or known not to be.


@dataclass
class Relaxation:
    """What the LP alone gave, as values."""

    bound: float = -math.inf
    rounded: float = math.inf
    rounds: int = 0
    cuts: int = 0
    shares: Shares | None = None
    unfinished: str | None = None  # Why rows of the LP may still be violated.
    roundable: bool = True  # The point satisfies the rows that the paper's rounding relies on.


class Proof(NamedTuple):
    bound: float
    multipliers: Multipliers
    job_multipliers: Floats


class Published(NamedTuple):
    """A paper's own answer. With faster machines, its times count `parts` to the slot."""

    solution: Solution
    augmentation: Mapping[str, float] | None = None
    parts: int = 1


class SearchState:
    """Another thread may read this at any moment, so each field is replaced whole and is valid on its own.

    Only solutions below `value` count. It starts above any solution's value, so a bound that reaches it without
    a solution shows that there is none.
    """

    def __init__(
        self, costs: Costs, clock: Clock, rng: np.random.Generator, options: Options, below: float | None = None
    ) -> None:
        self.costs, self.instance, self.clock, self.rng, self.options = costs, costs.instance, clock, rng, options
        self.solution: Solution | None = None
        self.value = costs.ceiling() if below is None else below
        self.least_infeasible = Solution.of([])  # The best solution, or else the one that breaks the rules least.
        self._draft_score = math.inf, math.inf
        self.proof = Proof(
            costs.floor(), Multipliers(TimeMultipliers.free(self.instance)), np.zeros(self.instance.jobs)
        )
        self.searched = -math.inf  # The bound from exact search.
        self.relaxation: Relaxation | None = None
        self.published: Published | None = None
        self.guarantee: str | None = None
        self.spare: list[Solution] = []  # Found beside the main thread, and not yet taken in.
        self.job_multipliers: Floats | None = None  # From exact search, whose relaxation is stronger than the LP.
        self.curves: CapacityDual | None = None
        self.paths: AssignmentDual | None = None
        self.warnings: list[str] = []

    @property
    def bound(self) -> float:
        return min(self.value, self.costs.round_up(max(self.proof.bound, self.searched)))

    @property
    def target(self) -> float:
        """A bound above this ends the run."""
        target = self.costs.cutoff(self.value)
        if self.options.goal is not None:
            goal = self.costs.value_of(self.options.goal)
            return (
                -math.inf if self.solution is not None and self.value <= goal else min(target, goal + 1e-9 * abs(goal))
            )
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

    def offer(self, solution: Solution) -> float:
        """Keep the solution if it is the best so far. Returns its value, or infinity if it breaks a rule."""
        score = self.instance.violation(solution), self.costs.value(solution)
        if score < self._draft_score:
            self.least_infeasible, self._draft_score = solution, score
            if not score[0] and score[1] < self.value:
                self.solution, self.value = solution, score[1]
        return math.inf if score[0] else score[1]

    def offer_prices(self, multipliers: Multipliers) -> float:
        """Keep the multipliers if their bound is the best so far, and return it."""
        outcome = lagrangian_bound(self.costs, multipliers)
        if outcome.bound >= self.proof.bound:
            self.proof = Proof(outcome.bound, multipliers, outcome.subproblem.value)
        return outcome.bound

    def prove(self, lower_bound: float) -> None:
        """Exact search has shown that no solution is cheaper than both this and `value`."""
        self.searched = max(self.searched, min(lower_bound, self.value))

    def child(self, costs: Costs, below: float | None = None) -> "SearchState":
        """A run on a part or a variant of the problem, on the same clock."""
        options = Options(
            self.options.solver,
            self.options.solver_options,
            threads=self.options.threads,
            published=self.options.published,
        )
        child = SearchState(costs, self.clock, self.rng, options, below)
        child.warnings = self.warnings
        return child
