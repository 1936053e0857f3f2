"""The objective of an instance in floats, which is what the searches minimise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pyomo_sched.problem import _objectives
from pyomo_sched.problem._features import EVERY_OBJECTIVE, Feature
from pyomo_sched.problem._numbers import Exact, common_factor, exact, plain

from .._instance import Instance, Solution
from .._types import Floats, Ints, spans
from ._maxima import Maximum, maxima_of
from ._points import Points, cost_points, is_curved, is_stated_as_is, setup_rate, sum_parts, sum_quantum
from ._precision import EPSILON, UNKNOWN, WHOLE, Precision
from ._terms import (
    EXPONENTIAL,
    HINGE,
    LARGEST_EXPONENT,
    POINTS,
    POWER,
    STEP,
    Terms,
    fill_costs,
    fill_last_ends,
    make_terms,
    terms_of,
)

_LONGEST_SUM = 600  # The most terms that a search adds one by one.
_ROUNDINGS_PER_TERM = 16  # An allowance for working out one term.
_ROUNDINGS_PER_POWER = 4  # A power magnifies the error of its base, so it has so many more per unit of its exponent.
_ROUNDINGS_PER_DIFFERENCE = 4  # They count at the size of the two numbers, however small their difference.
FLOAT_MARGIN = 1 + 1e-12  # A factor that outweighs the errors of a sum of floats.
CEILING_MARGIN = 1.01  # A factor that puts a ceiling clearly above all values.


@dataclass(frozen=True, eq=False)
class Costs:
    """The jobs' terms on an instance, and what is needed to turn their sum into the objective that users see.

    A solution's *value* is the sum of its terms, charges, penalties and largest terms. Its *objective* is that value
    once any root is taken or any constant is added.
    """

    instance: Instance
    terms: Terms
    precision: Precision = UNKNOWN
    scale: float = 1.0  # For a norm of flow times: the flow time whose power counts as 1.
    cap: float = math.inf  # Calls give at most this. Kernels ignore it.
    stands_for: Feature | None = None  # The kind of objective, if it is not the problem's.
    maxima: tuple[Maximum, ...] = ()  # They add to the value. Calls and kernels see only the sum.
    until: int = 0  # The terms are right up to this slot, and at least up to the instance's horizon.

    @classmethod
    def of(cls, instance: Instance, until: int = 0) -> "Costs":
        """Return the costs of a plain instance, with terms that are right at least up to the slot `until`."""
        return replace(_costs(instance, max(until, instance.horizon)), until=until)

    @property
    def features(self) -> Feature:
        """The instance's features, with the objective that these costs stand for."""
        own = self.instance.features | (Feature.MAXIMA if self.maxima else Feature.NONE)
        return own if self.stands_for is None else own & ~EVERY_OBJECTIVE | self.stands_for

    @property
    def root(self) -> float | None:
        """The norm, if the objective is a root of the value."""
        return self.terms.rate if self.terms.shape == POWER else None

    @property
    def quantum(self) -> float:
        """A number that divides every value, or 0 if none is known."""
        return float(self.precision.quantum)

    @classmethod
    def overrun(cls, instance: Instance, limit: int) -> "Costs":
        """Return costs for the time that jobs run past `limit`, which is 0 exactly when the makespan is within it."""
        return cls(
            instance,
            make_terms(HINGE, np.ones(instance.jobs), np.full(instance.jobs, limit)),
            WHOLE,
            stands_for=Feature.TARDINESS,
        )

    @classmethod
    def none(cls, instance: Instance) -> "Costs":
        """Return costs in which every end is free, so that only the instance's charges and penalties count."""
        return cls(
            instance,
            make_terms(HINGE, np.zeros(instance.jobs), np.full(instance.jobs, -1)),
            WHOLE,
            stands_for=Feature.ASSIGNMENT,
        )

    def only(self, jobs: Ints, start: int = 0) -> "Costs":
        """Return the costs of some of the jobs, in an instance of their own whose slot 0 is this one's `start`."""
        terms = self.terms._replace(weight=self.terms.weight[jobs], offset=self.terms.offset[jobs] - start)
        if terms.shape == POINTS:
            counts = np.diff(terms.first)[jobs]
            kept = spans(terms.first[jobs], counts)
            terms = terms._replace(first=np.r_[0, counts.cumsum()], at=terms.at[kept] - start, value=terms.value[kept])
        return replace(self, instance=self.instance.only(jobs, start), terms=terms)

    def __call__(self, jobs: ArrayLike, ends: ArrayLike) -> Floats:
        """Return the term of each job at the matching end. The arguments broadcast."""
        jobs, ends = (np.array(side, np.int64, order="C") for side in np.broadcast_arrays(jobs, ends))
        out = np.empty(jobs.size)
        fill_costs(self.terms, jobs.ravel(), ends.ravel(), out)
        return np.minimum(out, self.cap).reshape(jobs.shape)

    def last_within(self, jobs: Ints, low: Ints, high: Ints, budget: Floats) -> Ints:
        """Return each entry's last end in low..high that costs at most `budget`, or low - 1 if there is none.

        It sees only the `terms`, which must not fall.
        """
        jobs, low, high, budget = np.broadcast_arrays(jobs, low, high, np.where(self.cap <= budget, np.inf, budget))
        jobs, low, high = (np.array(side, np.int64).ravel() for side in (jobs, low, high))
        last = np.empty(len(jobs), np.int64)
        fill_last_ends(self.terms, jobs, low, high, np.array(budget, float).ravel(), last)
        return last.reshape(budget.shape)

    def cheapest_ends(self) -> Ints:
        """Return each job's end of least cost, were there no other jobs and no downtime."""
        return self.instance.release + self.instance.shortest

    def ends_within(self, budget: Floats) -> tuple[Ints, Ints]:
        """Return the first and the last end that cost at most the budget, by jobs and pools.

        Where no end does, the last is below the first.
        """
        instance = self.instance
        jobs = np.broadcast_to(np.arange(instance.jobs)[:, None], instance.duration.shape)
        first = np.minimum(instance.earliest, instance.latest + 1)
        return first, self.last_within(jobs, first, instance.latest, budget)

    def shares(self, solution: Solution) -> Floats:
        """Return what each job adds to the solution's sum: its term and its charge, or else its penalty."""
        instance, job = self.instance, solution.job
        shares = instance.penalty.copy()
        shares[job] = (
            self(job, ends(instance, solution)[job]) + instance.charge[job, instance.pool_of[solution.machine]]
        )
        return shares

    def value(self, solution: Solution) -> float:
        largest = [float(part.unit * part.level(solution.job, solution.end)) for part in self.maxima]
        return math.fsum(self.shares(solution).tolist() + largest)

    def floor(self) -> float:
        """Return a value that no solution is below. Only terms below 0 count towards it."""
        at_release = self(np.arange(self.instance.jobs), self.instance.release)
        return float(np.minimum(0, at_release).sum() * FLOAT_MARGIN)

    def ceiling(self) -> float:
        """Return a value that some solution is clearly below, if there is any solution."""
        instance = self.instance
        dearest = self(np.arange(instance.jobs), instance.horizon) + instance.charge.max(axis=1)
        largest = sum(float(part.unit * part.most(instance)) for part in self.maxima)
        most = float(np.maximum(np.abs(dearest), instance.penalty).sum()) + largest
        return self.round_up(most * CEILING_MARGIN + (2 * self.quantum or 1))

    def value_of(self, objective: float) -> float:
        """Return the value that has this objective."""
        if self.root:
            return float((max(0.0, objective) / self.scale) ** self.root)
        return float(exact(objective) - self.precision.constant) if math.isfinite(objective) else objective

    def objective(self, value: float) -> float:
        """Return the objective that users see for a value."""
        if not math.isfinite(value):
            return value
        if self.root:
            return float(self.scale * max(0.0, value) ** (1 / self.root))
        return self.precision.figure(value)

    def round_up(self, bound: float) -> float:
        return self.precision.round_up(bound)

    def cutoff(self, value: float) -> float:
        return self.precision.cutoff(value)


class Makespan(Costs):
    """Costs whose value is the last end, in slots. Searches work on `Costs.overrun` in their place."""

    def value(self, solution: Solution) -> float:
        return float(solution.end.max()) if len(solution.job) else self.floor()

    def floor(self) -> float:
        return self.value_of(0)

    def ceiling(self) -> float:
        return self.instance.horizon + 1.0

    def value_of(self, objective: float) -> float:
        return float((exact(objective) - self.instance.origin) / self.instance.step)

    def objective(self, value: float) -> float:
        return 0 if value <= self.floor() else plain(self.instance.time(round(value)))

    def round_up(self, bound: float) -> float:
        return bound


def ends(instance: Instance, solution: Solution) -> Ints:
    """Return when each job ends, or 0 if it is rejected."""
    found = np.zeros(instance.jobs, np.int64)
    np.maximum.at(found, solution.job, solution.end)
    return found


def _costs(instance: Instance, horizon: int) -> Costs:
    if not is_stated_as_is(instance):
        return costs_through(instance, cost_points(instance, sum_parts(instance), horizon))
    problem = instance.problem
    terms, scale = terms_of(instance, [*instance.facts.parts], horizon)
    if instance.facts.kind == "makespan":
        return Makespan(instance, terms, WHOLE)
    quantum = _objectives.quantum(problem, instance.origin, instance.step) if scale == 1 else 0
    return Costs(instance, terms, precision_of(instance, terms, quantum), scale)


def costs_through(instance: Instance, points: list[Points]) -> Costs:
    """Return costs that have these points as the jobs' terms, and the objective's largest terms beside them."""
    maxima = maxima_of(instance)
    terms = make_terms(POINTS, np.ones(instance.jobs), np.zeros(instance.jobs), curves=points)
    quantum = sum_quantum(instance, points)
    units = [part.unit for part in maxima] + [setup_rate(instance)]
    if quantum or not is_curved(sum_parts(instance)):
        quantum = common_factor([quantum, *units]) or 1
    precision = precision_of(instance, terms, quantum)

    rise = np.diff(terms.value, append=0)  # From each point to its job's next.
    rise[terms.first[1:] - 1] = 0
    falls = rise < 0
    # Between two points, a falling cost is a difference of numbers as large as the first.
    noise = _ROUNDINGS_PER_DIFFERENCE * EPSILON * float(np.abs(terms.value[falls]).sum())
    falling_steps = np.abs(rise[falls] / np.diff(terms.at)[falls[:-1]]).tolist()
    least_step = min(precision.least_step, *falling_steps, *(float(unit) for unit in units if unit), math.inf)
    precision = precision._replace(absolute_error=precision.absolute_error + noise, least_step=least_step)
    return Costs(instance, terms, precision, maxima=maxima)


def precision_of(instance: Instance, terms: Terms, quantum: Exact, constant: Exact = 0) -> Precision:
    """Return how far a sum of these terms and the instance's charges and penalties can be trusted."""
    fixed = np.r_[instance.charge.ravel(), instance.penalty]
    slopes = terms.weight
    cancelled = 0.0  # The size of the inexact numbers that cancel within the terms.
    if terms.shape == HINGE:
        cancelled = float(terms.weight @ (np.abs(terms.offset) * (terms.offset % 1 > 0)))
    elif terms.shape == POINTS:
        weight = np.repeat(terms.weight, np.diff(terms.first))
        same_job = ~np.isin(np.arange(1, len(weight)), terms.first)
        slopes = weight[1:][same_job] * np.diff(terms.value)[same_job] / np.diff(terms.at)[same_job]
        cancelled = float(weight @ np.maximum(0, -terms.value))
    steps = np.r_[slopes, fixed]
    curved = terms.shape in (POWER, EXPONENTIAL)
    linear = terms.shape in (HINGE, STEP)
    magnified = LARGEST_EXPONENT if terms.shape == EXPONENTIAL else _ROUNDINGS_PER_POWER * terms.rate
    roundings = _ROUNDINGS_PER_TERM + min(instance.jobs, _LONGEST_SUM) + magnified
    return Precision(
        quantum=quantum,
        least_step=math.inf if curved else float(steps[steps > 0].min(initial=math.inf)),
        whole=linear and isinstance(quantum, int) and not (np.r_[terms.weight, terms.offset, fixed] % 1).any(),
        relative_error=roundings * EPSILON,
        absolute_error=_ROUNDINGS_PER_DIFFERENCE * EPSILON * cancelled,
        constant=constant,
    )
