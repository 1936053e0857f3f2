"""One solve in progress: the best plan, the best bound, and the prices behind it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._clock import Clock
from ..problem._costs import Costs
from ..problem._prices import Curve, Prices
from ..problem._shares import Shares
from ..problem._shop import Floats, Plan
from ..search._bounding import bound
from ..search._curves import CurveSearch
from ..search._paths import PathSearch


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
    prices: Prices
    job_prices: Floats


class Published(NamedTuple):
    """A paper's own answer. With faster machines, its times count `parts` to the slot."""

    plan: Plan
    augmentation: Mapping[str, float] | None = None
    parts: int = 1


class Run:
    """Another thread may read this at any moment, so each field is replaced whole and is valid on its own.

    Only plans below `value` count. It starts above any plan's value, so a bound that reaches it without
    a plan shows that there is none.
    """

    def __init__(
        self, costs: Costs, clock: Clock, rng: np.random.Generator, options: Options, below: float | None = None
    ) -> None:
        self.costs, self.shop, self.clock, self.rng, self.options = costs, costs.shop, clock, rng, options
        self.plan: Plan | None = None
        self.value = costs.ceiling() if below is None else below
        self.draft = Plan.of([])  # The best plan, or else the one that breaks the rules least.
        self._draft_score = math.inf, math.inf
        self.proof = Proof(costs.floor(), Prices(Curve.free(self.shop)), np.zeros(self.shop.jobs))
        self.searched = -math.inf  # The bound from exact search.
        self.relaxation: Relaxation | None = None
        self.published: Published | None = None
        self.guarantee: str | None = None
        self.spare: list[Plan] = []  # Found beside the main thread, and not yet taken in.
        self.job_prices: Floats | None = None  # From exact search, whose relaxation is stronger than the LP.
        self.curves: CurveSearch | None = None
        self.paths: PathSearch | None = None
        self.warnings: list[str] = []

    @property
    def bound(self) -> float:
        return min(self.value, self.costs.round_up(max(self.proof.bound, self.searched)))

    @property
    def aim(self) -> float:
        """A bound above this ends the run."""
        aim = self.costs.cutoff(self.value)
        if self.options.goal is not None:
            goal = self.costs.value_of(self.options.goal)
            return -math.inf if self.plan is not None and self.value <= goal else min(aim, goal + 1e-9 * abs(goal))
        if self.plan is not None and self.options.gap:
            objective = self.costs.objective(self.value)
            return min(aim, self.costs.value_of(objective - self.options.gap * abs(objective)))
        return aim

    @property
    def settled(self) -> bool:
        return self.bound > self.aim

    @property
    def infeasible(self) -> bool:
        return self.plan is None and self.bound > self.costs.cutoff(self.value)

    def offer(self, plan: Plan) -> float:
        """Keep the plan if it is the best so far. Returns its value, or infinity if it breaks a rule."""
        score = self.shop.violation(plan), self.costs.value(plan)
        if score < self._draft_score:
            self.draft, self._draft_score = plan, score
            if not score[0] and score[1] < self.value:
                self.plan, self.value = plan, score[1]
        return math.inf if score[0] else score[1]

    def offer_prices(self, prices: Prices) -> float:
        """Keep the prices if their bound is the best so far, and return it."""
        outcome = bound(self.costs, prices)
        if outcome.bound >= self.proof.bound:
            self.proof = Proof(outcome.bound, prices, outcome.basket.value)
        return outcome.bound

    def prove(self, lower_bound: float) -> None:
        """Exact search has shown that no plan is cheaper than both this and `value`."""
        self.searched = max(self.searched, min(lower_bound, self.value))

    def child(self, costs: Costs, below: float | None = None) -> "Run":
        """A run on a part or a variant of the problem, on the same clock."""
        options = Options(
            self.options.solver,
            self.options.solver_options,
            threads=self.options.threads,
            published=self.options.published,
        )
        child = Run(costs, self.clock, self.rng, options, below)
        child.warnings = self.warnings
        return child
