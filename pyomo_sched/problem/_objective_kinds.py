"""The one table of objectives: what each charges a job for its end, exactly, and how those terms are combined.

Costs are rational, except for exponentials and fractional powers, which are good to 40 digits.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from enum import Enum, auto
from fractions import Fraction
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

from .._errors import ProblemError
from . import _fields
from ._features import Feature
from ._format import FIRST_FORMAT, SHOP_FORMAT
from ._numbers import Exact, exact
from ._parts import Job

if TYPE_CHECKING:
    from ._problem import Problem

DIGITS = Context(prec=40, Emax=MAX_EMAX, Emin=MIN_EMIN)

CostOfEnd = Callable[[Exact], Exact]  # From the time at which a job ends to its cost.


class Shape(Enum):
    """How a term grows once its job ends after `since`. Kernels have a quick form of each."""

    FLAT = auto()  # The job's end does not matter.
    LINEAR = auto()
    STEP = auto()
    POWER = auto()
    EXPONENTIAL = auto()
    POINTS = auto()  # The job's own curve.

    @property
    def is_curved(self) -> bool:
        return self in (Shape.POWER, Shape.EXPONENTIAL)


def _nothing(end: Exact) -> Exact:
    return 0


def _time_since(problem: Problem, job: Job, since: Exact) -> CostOfEnd:
    return lambda end: end - since


def _tardiness(problem: Problem, job: Job, since: Exact) -> CostOfEnd:
    return lambda end: max(0, end - since)


def _is_late(problem: Problem, job: Job, since: Exact) -> CostOfEnd:
    return lambda end: int(end > since)


def _power_of_time(problem: Problem, job: Job, since: Exact) -> CostOfEnd:
    return lambda end: power(end - since, exact(problem.norm))


def _exponential(problem: Problem, job: Job, since: Exact) -> CostOfEnd:
    return lambda end: Fraction(DIGITS.exp(decimal(exact(problem.rate or 0) * end)))


def _curve(problem: Problem, job: Job, since: Exact) -> CostOfEnd:
    """Return the job's own curve. Points are joined by lines; it is level before them, and keeps its slope after."""
    if callable(job.curve):
        return lambda end: exact(call_curve(job, end))
    assert job.curve is not None
    times = [exact(time) for time, _ in job.curve]
    costs = [exact(cost) for _, cost in job.curve]

    def cost(end: Exact) -> Exact:
        k = min(bisect_left(times, end), len(times) - 1)
        if k == 0:
            return costs[0]
        return costs[k - 1] + Fraction((costs[k] - costs[k - 1]) * (end - times[k - 1]), times[k] - times[k - 1])

    return cost


def _whatever_the_end(problem: Problem, job: Job, since: Exact) -> CostOfEnd:
    return _nothing


class ObjectiveKind(NamedTuple):
    """One row of the table of objectives.

    A job's term is its weight times a function of its end, plus its early weight times its earliness if that counts.

    Attributes:
        name: What users call it, without "weighted-".
        feature: The feature of a problem that has it.
        term: Makes that function of the end from the problem, the job, and the time that `since` names.
        shape: The form of that function.
        since: The job's field from which its term counts, or None for time 0. A job without that field has no term.
        combine: Whether the objective is the sum of the jobs' terms or the largest of them.
        has_weighted_form: Whether "weighted-" may stand before its name.
        charges_earliness: Whether ending before the due date costs too.
        counts_every_job: Whether jobs that are not `counted` have a term as well.
        format: The oldest file format that has it.
    """

    name: str
    feature: Feature
    term: Callable[[Problem, Job, Exact], CostOfEnd]
    shape: Shape
    since: Literal["release", "due"] | None = None
    combine: Literal["sum", "max"] = "sum"
    has_weighted_form: bool = True
    charges_earliness: bool = False
    counts_every_job: bool = False
    format: int = FIRST_FORMAT

    def start_of(self, job: Job) -> Exact | None:
        """Return the time from which the job's term counts, or None if it has no term."""
        time = 0 if self.since is None else getattr(job, self.since)
        return None if time is None else exact(time)

    def unweighted(self, problem: Problem, job: Job) -> CostOfEnd:
        """Return the job's term as a function of its end, without its weight and without earliness."""
        since = self.start_of(job)
        return _nothing if since is None else self.term(problem, job, since)

    def kinks(self, job: Job) -> list[float]:
        """Return the times at which the term's slope changes. A term that is curved or a function lists none."""
        if self.shape is Shape.POINTS and isinstance(job.curve, tuple):
            return [time for time, _ in job.curve]
        return [job.due] if self.since == "due" and job.due is not None else []


_TABLE = (
    ObjectiveKind("completion", Feature.COMPLETION, _time_since, Shape.LINEAR),
    ObjectiveKind("flow", Feature.FLOW, _time_since, Shape.LINEAR, since="release"),
    ObjectiveKind("tardiness", Feature.TARDINESS, _tardiness, Shape.LINEAR, since="due"),
    ObjectiveKind("late-jobs", Feature.LATE_JOBS, _is_late, Shape.STEP, since="due"),
    ObjectiveKind("exponential", Feature.EXPONENTIAL, _exponential, Shape.EXPONENTIAL),
    ObjectiveKind("curve", Feature.CURVE, _curve, Shape.POINTS),
    ObjectiveKind("flow-norm", Feature.FLOW_NORM, _power_of_time, Shape.POWER, since="release"),
    ObjectiveKind(
        "makespan",
        Feature.MAKESPAN,
        _time_since,
        Shape.LINEAR,
        combine="max",
        has_weighted_form=False,
        counts_every_job=True,
    ),
    ObjectiveKind(
        "assignment", Feature.ASSIGNMENT, _whatever_the_end, Shape.FLAT, has_weighted_form=False, counts_every_job=True
    ),
    ObjectiveKind(
        "earliness-tardiness",
        Feature.EARLINESS_TARDINESS,
        _tardiness,
        Shape.LINEAR,
        since="due",
        charges_earliness=True,
        format=SHOP_FORMAT,
    ),
    ObjectiveKind(
        "max-tardiness", Feature.MAX_TARDINESS, _tardiness, Shape.LINEAR, since="due", combine="max", format=SHOP_FORMAT
    ),
    ObjectiveKind(
        "max-flow", Feature.MAX_FLOW, _time_since, Shape.LINEAR, since="release", combine="max", format=SHOP_FORMAT
    ),
    ObjectiveKind("setup", Feature.SETUP, _whatever_the_end, Shape.FLAT, has_weighted_form=False, format=SHOP_FORMAT),
)
KINDS = {kind.name: kind for kind in _TABLE}
# These count a job's time from its release, so moving a release would change what a schedule costs.
COUNTED_FROM_RELEASE = frozenset(kind.name for kind in _TABLE if kind.since == "release")


def kind_named(name: str) -> ObjectiveKind:
    if name not in KINDS:
        raise ProblemError(f"The objective {name!r} is unknown. Use one of {', '.join(KINDS)}.")
    return KINDS[name]


def curve_falls(job: Job) -> bool:
    """Say whether the job's curve is given by points, of which one is lower than the one before."""
    points = job.curve
    return isinstance(points, tuple) and any(after[1] < before[1] for before, after in pairwise(points))


def call_curve(job: Job, end: Exact) -> float:
    """Return what a curve that is a function charges at a time, and refuse an answer that is no number."""
    assert callable(job.curve)
    time = end.numerator if end.denominator == 1 else float(end)
    return _fields.number(job.curve(time), f"Job {job.id!r}: curve at time {time}", least=None)


def power(base: Exact, exponent: Exact) -> Exact:
    """Return a power, exactly if the exponent is whole and else to 40 digits."""
    return base**exponent if isinstance(exponent, int) else Fraction(DIGITS.power(decimal(base), decimal(exponent)))


def decimal(value: Exact) -> Decimal:
    return Decimal(value) if isinstance(value, int) else DIGITS.divide(value.numerator, value.denominator)
