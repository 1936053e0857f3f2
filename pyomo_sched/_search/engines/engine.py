"""The contract between the driver and an engine, which is one algorithm at work on one instance.

The driver gives an engine a `Snapshot` and an amount of work, and the engine yields findings. It changes nothing else,
so engines can run in any order and on any thread.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.certificate._parts import PartBound
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import Scope
from pyomo_sched.rounding._paper import RoundingChoice
from pyomo_sched.solvers._types import SolverChoice

from .findings import DualBound, Findings, Hint

_Hint = TypeVar("_Hint", bound=Hint)


@dataclass(frozen=True)
class Options:
    """What the user asked for, as far as engines need to know it."""

    solver: SolverChoice = "highs"
    solver_options: Mapping[str, object] = field(default_factory=dict)
    gap: float = 0.0  # The relative gap at which to stop.
    threads: int = 1
    published: bool = False  # Use the paper's own LP and rounding.
    slightly_faster: float | None = None  # As for `solve`.
    goal: float | None = None  # Stop once the objective is known to be within this, or known not to be.
    rounding: RoundingChoice = RoundingChoice()  # noqa: RUF009


@dataclass(frozen=True)
class Relaxation:
    """What the method's LP alone gave. Costs are in the instance's own terms, and not yet the user's."""

    bound: float = -math.inf
    rounded: float = math.inf  # The value of the best schedule that came straight from its point.
    rounds: int = 0  # Like the next, the sum over all `LpSolved` findings.
    cuts: int = 0
    shares: Shares | None = None  # Its point.
    unfinished: str | None = None  # As in `LpSolved`, like the next two.
    roundable: bool = True
    value: float | None = None
    grid: str | None = None  # As in `LpGrid`.


class Snapshot(Protocol):
    """The driver's state, to read only. It has taken in a finding by the time that the engine resumes."""

    costs: Costs
    instance: Instance
    clock: Clock
    rng: np.random.Generator
    options: Options
    time_allowed: float  # For the whole solve. Unlike a clock's limit, it is the same on every run and thread.
    rounds: int  # Of the portfolio, so far.
    solution: Solution | None  # The best that keeps all rules.
    value: float  # Of `solution`; without one, above that of any solution.
    least_infeasible: Solution  # The best solution, or else the one that breaks the rules least.
    dual: DualBound  # The best multipliers so far.
    plain_dual: DualBound  # The best with no rows on jobs' ends.
    parts: Mapping[int, PartBound]  # Where the objective's parts are bounded apart. They add up to `dual.bound`.
    relaxation: Relaxation

    @property
    def bound(self) -> float:
        """The best lower bound so far, from multipliers or from a search."""

    @property
    def target(self) -> float:
        """The value above which a bound ends the search."""

    @property
    def gap_closed(self) -> bool:
        """Whether the bound and the best solution are near enough to end the search."""

    def hint(self, kind: type[_Hint]) -> _Hint | None:
        """The latest hint of that kind, if there has been any."""


class Engine(ABC):
    """One algorithm on one instance. It keeps only what it needs to resume, and writes no shared state."""

    name: str  # As a `Result` and the log give it.
    scopes: tuple[Scope, ...]  # It runs only where one of these covers the features.
    exhausted = False  # An engine sets this once further steps would be of no use.

    @classmethod
    def applies(cls, costs: Costs) -> bool:
        """Whether the engine is valid for the instance, and the instance is small enough."""
        return any(scope.covers(costs.features) for scope in cls.scopes) and cls.fits(costs)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        """Whether the instance is small enough."""
        return True

    @property
    def busy(self) -> bool:
        """Whether more work could still close the gap."""
        return not self.exhausted

    @abstractmethod
    def step(self, state: Snapshot, work: float) -> Findings:
        """Go on for about `work`, which is counted in steps of about a nanosecond and never timed."""
