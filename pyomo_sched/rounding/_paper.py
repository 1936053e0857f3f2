"""What the papers' roundings have in common: their scope, the user's choices, and the check of what they make.

Each method has one `PaperRounding`. A solve calls its `round` on the LP's point. A public function calls `of_point`,
which first reads and checks the user's point, and afterwards checks the schedule.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._errors import ProblemError, shown
from ..instance._conversion import instance_of
from ..instance._instance import Instance, Solution
from ..instance._stated_points import Point
from ..instance.costs._costs import Costs
from ..problem import _fields
from ..problem._check import check, require_problem
from ..problem._coverage import objection
from ..problem._features import Scope
from ..problem._numbers import simplest
from ..problem._problem import Problem
from ..problem._schedule import Piece, Schedule
from ._steps.log import NO_LOG, Step, StepLog

LpPoint = TypeVar("LpPoint")  # A point as arrays, in the form that one method's LP gives and its rounding takes.
JobId = TypeVar("JobId", bound=Hashable)  # As the key of a `Mapping`, `Id` would refuse a `dict[str, float]`.
_MOST_FAULTS_SHOWN = 3


class RoundedSchedule(Schedule):
    """A `Schedule` that a paper's rounding made, and that has passed `check`.

    Attributes:
        objective: Its cost.
        augmentation: The extra `speed`, `machines` or `capacity` that it uses, if any.
        phases: How often each step of the rounding was needed, by name.
        steps: What each step decided, in order.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("a", 2)], objective="completion")
        >>> schedule = ps.rounding.time_indexed(problem, {("a", "m1", 0): 0.5, ("a", "m1", 1): 0.5})
        >>> schedule.objective, schedule.phases, [step.name for step in schedule.steps]
        (2, {'draws': 1}, ['machines', 'marks'])
    """

    objective: float
    augmentation: Mapping[str, float] | None
    phases: Mapping[str, int]
    steps: list[Step]


Pieces = Iterable[Piece | Mapping[str, object]]
"""The pieces of a schedule, in either of the forms that `Schedule` takes."""

UsersRounding = Callable[[Problem, Point], Pieces]
"""A function that turns a problem and a point into the pieces of a schedule, as the public roundings do."""


class RoundingChoice(NamedTuple):
    """How the user wants a point rounded. None stands for the paper's default."""

    name: str | None = None  # One of the rounding's `variants`.
    constant: float | None = None
    users: UsersRounding | None = None  # It runs in place of the paper's.


class Published(NamedTuple):
    """The answer of a paper's own algorithm, which may use more resources than the problem gives."""

    solution: Solution
    augmentation: Mapping[str, float] | None = None  # The extra `speed`, `machines` or `capacity` that it uses.
    parts: int = 1  # The solution's times count so many parts to the slot, which keeps them whole on a faster machine.
    phases: Mapping[str, int] = {}  # How often each step of the rounding was needed.
    schedule: Schedule | None = None  # From a user's rounding, whose times need not be whole slots.


class PaperRounding(ABC, Generic[LpPoint]):
    """The rounding of one method, as its paper has it."""

    method: str
    scopes: tuple[Scope, ...]  # It takes a problem whose features, as stated, lie in one of these.
    variants: tuple[str, ...] = ()  # The names that the user may choose among. The first is the default.
    constant_range: tuple[float, float] | None = None  # None if it has no constant for the user to set.
    without_constant: tuple[str, ...] = ()  # The variants that take no constant all the same.
    pooled = False  # Whether it takes identical machines as one pool.

    @abstractmethod
    def round(
        self, costs: Costs, point: LpPoint, rng: np.random.Generator, choice: RoundingChoice, log: StepLog = NO_LOG
    ) -> Published | None:
        """Rounds a point that keeps the rows of its LP. Returns None if that gives no schedule."""

    @abstractmethod
    def read(self, costs: Costs, point: Point) -> LpPoint:
        """Returns a user's point in the form that `round` takes."""

    @abstractmethod
    def stated(self, costs: Costs, point: LpPoint) -> Point:
        """Returns a point in the form that users see. It is the inverse of `read`."""

    @abstractmethod
    def require_rows(self, costs: Costs, point: LpPoint, choice: RoundingChoice) -> None:
        """Raises `ProblemError` if the point breaks a row of the paper's LP."""

    def choice(self, rounding: str | UsersRounding | None, constant: float | None) -> RoundingChoice:
        """Checks the user's arguments, and returns them as a choice."""
        if callable(rounding):
            if constant is not None:
                raise ProblemError("`constant` is for a paper's rounding, and not for your own. Leave it out.")
            return RoundingChoice(users=rounding)
        if rounding is not None and not self.variants:
            raise ProblemError(f"The method {self.method!r} has only one rounding. Leave out `rounding`.")
        if rounding is not None:
            _fields.choice(rounding, "The rounding", self.variants)
        if constant is not None:
            if self.constant_range is None or rounding in self.without_constant:
                raise ProblemError(f"This rounding of {self.method!r} has no constant to set. Leave out `constant`.")
            low, high = self.constant_range
            if not low <= _fields.number(constant, "The constant") <= high:
                raise ProblemError(f"The constant is {constant}. Give a number from {low:g} to {high:g}.")
        return RoundingChoice(rounding, constant)

    def costs_of(self, problem: Problem) -> Costs:
        """Checks that the rounding takes the problem, and returns it as arrays whose slots count from time 0."""
        require_problem(problem)
        if cause := objection(problem, self.scopes):
            raise ProblemError(f"The rounding of {self.method!r} {cause}. Use another, or `solve`.")
        if not problem.jobs:
            raise ProblemError("The problem has no jobs, so there is nothing to round.")
        return Costs.of(instance_of(problem, whole=True, pooled=self.pooled, from_zero=True))

    def of_point(
        self, problem: Problem, point: Point, seed: int = 0, rounding: str | None = None, constant: float | None = None
    ) -> RoundedSchedule:
        """Rounds a point as the user gave it. Each public rounding is a call of this."""
        costs = self.costs_of(problem)
        return self.checked(costs, self.read(costs, point), seed, self.choice(rounding, constant))

    def checked(self, costs: Costs, point: LpPoint, seed: int, choice: RoundingChoice) -> RoundedSchedule:
        """Rounds a point from outside a solve, which may break the rows that the rounding relies on.

        The point is checked before, and the schedule afterwards.
        """
        instance = costs.instance
        if choice.users:
            return by_users_rounding(instance.problem, self.stated(costs, point), choice.users)
        self.require_rows(costs, point, choice)
        log = StepLog(instance)
        if (answer := self.round(costs, point, np.random.default_rng(seed), choice, log)) is None:
            raise ProblemError(f"The rounding of {self.method!r} found no schedule. Try another seed, or `solve`.")
        schedule = checked_schedule(
            instance.problem, pieces_of(instance, answer), "The point rounds to", answer.augmentation
        )
        schedule.phases = dict(answer.phases)
        schedule.steps = log.steps
        return schedule


def pieces_of(instance: Instance, answer: Published) -> Schedule:
    """Returns the answer as a schedule in the user's ids and times."""
    if answer.schedule is not None:
        return answer.schedule
    finer = replace(instance, step=simplest(Fraction(instance.step, answer.parts))) if answer.parts > 1 else instance
    return finer.schedule(answer.solution)


def checked_schedule(
    problem: Problem, pieces: Pieces, source: str, augmentation: Mapping[str, float] | None = None
) -> RoundedSchedule:
    """Returns the pieces as a schedule with its cost, or raises `ProblemError` if they fail `check`.

    `source` begins the sentence of that error, such as "The point rounds to".
    """
    schedule = RoundedSchedule(pieces)
    if not (verdict := check(problem, schedule, augmentation=augmentation)):
        raise ProblemError(f"{source} no valid schedule. {' '.join(verdict.faults[:_MOST_FAULTS_SHOWN])}")
    assert verdict.objective is not None
    schedule.objective = verdict.objective
    schedule.augmentation = augmentation
    schedule.phases = {}
    schedule.steps = []
    return schedule


def by_users_rounding(problem: Problem, point: Point, rounding: UsersRounding) -> RoundedSchedule:
    """Calls the user's own rounding, and checks what it returns."""
    given = rounding(problem, point)
    if not isinstance(given, Iterable) or isinstance(given, Mapping | str):
        raise ProblemError(
            f"Your rounding returned {shown(given)}. Return the pieces of a schedule. `rounding.from_deadlines` makes "
            "them from deadlines."
        )
    schedule = checked_schedule(problem, given, "Your rounding gave", getattr(given, "augmentation", None))
    if isinstance(given, RoundedSchedule):
        schedule.phases = given.phases
        schedule.steps = given.steps
    return schedule
