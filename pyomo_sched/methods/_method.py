"""The interface of a method, and the engines that run one inside the default solve.

A method's work is a generator of findings, like an engine's. It imports its models only when it needs them, since
importing Pyomo takes a while.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic

import numpy as np

from .._errors import ProblemError, SolverError, TooLarge
from .._search.engines.engine import Engine, Snapshot
from .._search.engines.findings import Findings, LpGrid, Notice
from ..instance._columns import MOST_COLUMNS
from ..instance._instance import Solution
from ..instance.costs._costs import Costs
from ..problem._coverage import objection
from ..problem._features import Feature, Scope
from ..problem._problem import Problem
from ..rounding._paper import LpPoint, PaperRounding, Published, RoundingChoice, UsersRounding, by_users_rounding
from ..solvers._types import Model
from ._lp import Solving, solve_lp
from ._paper_lp import PaperInstance, PaperLp, paper_instance

_MOST_PAPER_ROUNDS = 1000
_PAST_LIMIT = f"It is past the limit of {MOST_COLUMNS:,} pairs of a job and an end. A larger `tick` makes fewer."


class Method(ABC):
    """An algorithm from one of the papers, with the problems that it covers."""

    name: str
    scopes: tuple[Scope, ...]  # It covers a problem whose features, as stated, lie in one of these.
    by_busy_periods = False  # Whether the driver may solve each busy period by itself.

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        """Returns why the method does not cover the problem, or None if it does.

        The text completes a sentence that begins with the method's name.
        """
        return objection(problem, self.scopes)

    def choice(self, rounding: str | UsersRounding | None, constant: float | None) -> RoundingChoice:
        """Checks the user's arguments for the paper's rounding, and returns them as a choice."""
        if (rounding, constant) != (None, None):
            raise ProblemError(f"The method {self.name!r} rounds nothing. Leave out `rounding` and `constant`.")
        return RoundingChoice()

    def suits(self, problem: Problem) -> bool:
        """Whether to choose it unasked for a problem that it covers."""
        return True

    def default_guarantee(self, problem: Problem) -> str | None:
        """Returns the sentence, if any, that holds of every result that is not as published."""
        return None

    @abstractmethod
    def publish(self, state: Snapshot) -> Findings:
        """Runs the paper's own algorithm. It yields its answer as a `Published`, and any `Guarantee` that holds."""


class LpMethod(Method, Generic[LpPoint]):
    """A method that solves an LP and rounds its point.

    It has two LPs. The *default* one, in `relax` and `build`, may be stronger and cover more. The *paper's* one is as
    printed, or a *polynomial form* of that on fewer times where the printed one would be too large.
    """

    rounding: PaperRounding[LpPoint]  # It may take fewer problems than the method does.
    paper_has = Feature.NONE  # Deadlines, downtime and the like need a notice, unless the paper has them too.

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        return objection(problem, self.rounding.scopes if published else self.scopes)

    def choice(self, rounding: str | UsersRounding | None, constant: float | None) -> RoundingChoice:
        return self.rounding.choice(rounding, constant)

    @abstractmethod
    def relax(self, state: Snapshot) -> Findings:
        """Solves the default LP, and yields its bound and the solutions that its point rounds to."""

    @abstractmethod
    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        """Returns the whole default model up to the horizon, for a user to solve or extend."""

    @abstractmethod
    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        """Yields solutions from the values of a model's variables. An integer point gives its own schedule alone."""

    def has_short_form(self, problem: Problem) -> bool:
        """Whether the paper's LP, or a polynomial form of it, stays small on a long horizon."""
        return True

    def paper_instance(self, problem: Problem, *, slightly_faster: bool = False, pooled: bool = True) -> PaperInstance:
        """Returns the problem as the paper's LP takes it, with a notice for each way in which that departs."""
        has_short_form = self.has_short_form(problem) and not slightly_faster
        return paper_instance(problem, self.paper_has, has_short_form=has_short_form, pooled=pooled)

    @abstractmethod
    def paper_lp(self, costs: Costs, choice: RoundingChoice, *, shown: bool = False) -> PaperLp:
        """Returns the LP that `publish` solves, before any guess. If `shown`, a polynomial form gets `completion`."""

    @abstractmethod
    def proved_by(self, state: Snapshot, model: Model) -> Findings:
        """Yields the bound that the duals of the paper's solved LP prove."""

    def solve_paper_lp(self, state: Snapshot, costs: Costs | None = None) -> Solving[PaperLp | None]:
        """Solves the paper's LP, yields its notices and its bound, and returns it. Returns None if it is infeasible."""
        lp = self.paper_lp(costs or state.costs, state.options.rounding)
        yield LpGrid(lp.grid)
        if lp.notice:
            yield Notice(lp.notice)
        if (yield from solve_lp(state, lp.model, rounds=_MOST_PAPER_ROUNDS)) == math.inf:
            return None
        yield from self.proved_by(state, lp.model)
        return lp

    def paper_point(self, state: Snapshot) -> Solving[LpPoint | None]:
        """Solves the paper's LP, and returns its point as `rounding` takes it. Returns None if there is none."""
        lp = yield from self.solve_paper_lp(state)
        return None if lp is None else self.point_in(state.costs, lp.model)

    def publish_with(self, state: Snapshot, users_rounding: UsersRounding) -> Findings:
        """Solves the paper's LP, and then runs the user's rounding in place of the paper's."""
        instance = state.instance
        if (point := (yield from self.paper_point(state))) is not None:
            schedule = by_users_rounding(instance.problem, self.rounding.stated(state.costs, point), users_rounding)
            solution = Solution.of([]) if schedule.augmentation else instance.solution(schedule)
            yield Published(solution, schedule.augmentation, phases=schedule.phases, schedule=schedule)

    @abstractmethod
    def point_in(self, costs: Costs, model: Model) -> LpPoint:
        """Returns the values of a model's variables, as the method's `rounding` takes them."""


class ProgrammeMethod(Method):
    """A method that has no LP, so that its published algorithm is also its part in the default solve."""


class MethodLp(Engine):
    """The engine that solves a method's default LP, once. `named` says whether the user asked for this method.

    An LP that fails costs the search a warning, and nothing that it has found so far.
    """

    scopes = ()  # The method's own scopes were checked when it was chosen.

    def __init__(self, method: LpMethod, *, named: bool) -> None:
        self.name = f"{method.name} LP"
        self._method = method
        self._named = named

    def step(self, state: Snapshot, work: float) -> Findings:
        self.exhausted = True
        try:
            yield from self._method.relax(state)
        except (SolverError, MemoryError, TooLarge) as error:
            is_too_large = isinstance(error, TooLarge)
            if self._named or not is_too_large:  # An LP that nobody asked for is not missed.
                cause = str(error) or (_PAST_LIMIT if is_too_large else "Memory ran short.")
                yield Notice(f"The LP could not be solved, so the result rests on the searches alone. {cause}")


class MethodProgramme(Engine):
    """The engine that runs a method's dynamic programme, once. `named` says whether the user asked for this method."""

    scopes = ()

    def __init__(self, method: ProgrammeMethod, *, named: bool) -> None:
        self.name = method.name
        self._method = method
        self._named = named

    def step(self, state: Snapshot, work: float) -> Findings:
        self.exhausted = True
        try:
            yield from self._method.publish(state)
        except TooLarge as error:
            if self._named:
                yield Notice(f"{error} Give a `gap` above 0 for the FPTAS. The result rests on other searches.")
