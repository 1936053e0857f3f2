"""The objective of an instance, in floats."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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


@dataclass(frozen=True, eq=False)
class Costs:
    """A *value* is a sum of terms and penalties, before any root is taken or a constant added."""

    instance: Instance
    terms: Terms
    precision: Precision = UNKNOWN
    scale: float = 1.0  # The flow time whose power is 1.
    cap: float = math.inf  # Calls give at most this. Kernels ignore it.
    stands_for: Feature | None = None  # The kind of objective, if it is not the problem's.
    maxima: tuple[Maximum, ...] = ()  # They add to the value. Calls and kernels see only the sum.
    until: int = 0  # The terms are right up to this slot, and at least up to the instance's horizon.

    @classmethod
    def of(cls, instance: Instance, until: int = 0) -> "Costs":
        return replace(_costs(instance, max(until, instance.horizon)), until=until)

    @property
    def features(self) -> Feature:
        own = self.instance.features | (Feature.MAXIMA if self.maxima else Feature.NONE)
        return own if self.stands_for is None else own & ~EVERY_OBJECTIVE | self.stands_for

    @property
    def root(self) -> float | None:
        """The norm, if the objective is a root of the value."""
        return self.terms.rate if self.terms.shape == POWER else None

    @property
    def quantum(self) -> float:
        return float(self.precision.quantum)

    @classmethod
    def overrun(cls, instance: Instance, limit: int) -> "Costs":
        """The time that jobs run past `limit`, which is 0 exactly when the makespan is within it."""
        return cls(
            instance,
            make_terms(HINGE, np.ones(instance.jobs), np.full(instance.jobs, limit)),
            WHOLE,
            stands_for=Feature.TARDINESS,
        )

    @classmethod
    def none(cls, instance: Instance) -> "Costs":
        """Every end is free, so only the instance's charges and penalties count."""
        return cls(
            instance,
            make_terms(HINGE, np.zeros(instance.jobs), np.full(instance.jobs, -1)),
            WHOLE,
            stands_for=Feature.ASSIGNMENT,
        )

    def only(self, jobs: Ints, start: int = 0) -> "Costs":
        """The costs of some of the jobs, in an instance of their own whose slot 0 is this one's `start`."""
        terms = self.terms._replace(weight=self.terms.weight[jobs], offset=self.terms.offset[jobs] - start)
        if terms.shape == POINTS:
            counts = np.diff(terms.first)[jobs]
            kept = spans(terms.first[jobs], counts)
            terms = terms._replace(first=np.r_[0, counts.cumsum()], at=terms.at[kept] - start, value=terms.value[kept])
        return replace(self, instance=self.instance.only(jobs, start), terms=terms)

    def __call__(self, jobs: Any, ends: Any) -> Floats:
        """The cost of each job at the matching end. The arguments broadcast."""
        jobs, ends = (np.array(side, np.int64, order="C") for side in np.broadcast_arrays(jobs, ends))
        out = np.empty(jobs.size)
        fill_costs(self.terms, jobs.ravel(), ends.ravel(), out)
        return np.minimum(out, self.cap).reshape(jobs.shape)

    def last_within(self, jobs: Ints, low: Ints, high: Ints, budget: Floats) -> Ints:
        """For each entry, the last end in low..high that costs at most `budget`; low - 1 if there is none.

        It sees only the `terms`, which must not fall.
        """
        jobs, low, high, budget = np.broadcast_arrays(jobs, low, high, np.where(self.cap <= budget, np.inf, budget))
        jobs, low, high = (np.array(side, np.int64).ravel() for side in (jobs, low, high))
        last = np.empty(len(jobs), np.int64)
        fill_last_ends(self.terms, jobs, low, high, np.array(budget, float).ravel(), last)
        return last.reshape(budget.shape)

    def cheapest_ends(self) -> Ints:
        """Each job's end of least cost, whatever the other jobs do."""
        return self.instance.release + self.instance.shortest

    def ends_within(self, budget: Floats) -> tuple[Ints, Ints]:
        """Jobs by pools: the first and the last end that cost at most the budget. The last is lower if none does."""
        instance = self.instance
        jobs = np.broadcast_to(np.arange(instance.jobs)[:, None], instance.duration.shape)
        first = np.minimum(instance.earliest, instance.latest + 1)
        return first, self.last_within(jobs, first, instance.latest, budget)

    def shares(self, solution: Solution) -> Floats:
        """What each job adds to the solution's value."""
        instance, shares = self.instance, self.instance.penalty.copy()
        shares[solution.job] = (
            self(solution.job, ends(instance, solution)[solution.job])
            + instance.charge[solution.job, instance.pool_of[solution.machine]]
        )
        return shares

    def value(self, solution: Solution) -> float:
        largest = [float(part.unit * part.level(solution.job, solution.end)) for part in self.maxima]
        return math.fsum(self.shares(solution).tolist() + largest)

    def floor(self) -> float:
        """No solution has a lower value."""
        return float(np.minimum(0, self(np.arange(self.instance.jobs), self.instance.release)).sum() * (1 + 1e-12))

    def ceiling(self) -> float:
        """If there is any solution, one has a value clearly below this."""
        instance = self.instance
        dearest = self(np.arange(instance.jobs), instance.horizon) + instance.charge.max(axis=1)
        largest = sum(float(part.unit * part.most(instance)) for part in self.maxima)
        most = float(np.maximum(np.abs(dearest), instance.penalty).sum()) + largest
        return self.round_up(most * 1.01 + (2 * self.quantum or 1))

    def value_of(self, objective: float) -> float:
        if self.root:
            return float((max(0.0, objective) / self.scale) ** self.root)
        return float(exact(objective) - self.precision.constant) if math.isfinite(objective) else objective

    def objective(self, value: float) -> float:
        """A value on the scale that users see."""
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
    """Its value is the last end, in slots. Searches work on `Costs.overrun` in its place."""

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
    """When each job ends; 0 if it is rejected."""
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
    """These points as the jobs' terms, with the objective's largest terms beside them."""
    maxima = maxima_of(instance)
    terms = make_terms(POINTS, np.ones(instance.jobs), np.zeros(instance.jobs), curves=points)
    quantum = sum_quantum(instance, points)
    units = [part.unit for part in maxima] + [setup_rate(instance)]
    if quantum or not is_curved(sum_parts(instance)):
        quantum = common_factor([quantum, *units]) or 1
    precision = precision_of(instance, terms, quantum)
    slope = np.diff(terms.value, append=0)
    slope[terms.first[1:] - 1] = 0
    # Between two points, a falling cost is a difference of numbers as large as the first.
    noise = 4 * EPSILON * float(np.abs(terms.value[slope < 0]).sum())
    falls_to = np.abs(np.diff(terms.value)[slope[:-1] < 0] / np.diff(terms.at)[slope[:-1] < 0]).tolist()
    least_step = min(precision.least_step, *falls_to, *(float(unit) for unit in units if unit), math.inf)
    precision = precision._replace(absolute_error=precision.absolute_error + noise, least_step=least_step)
    return Costs(instance, terms, precision, maxima=maxima)


def precision_of(instance: Instance, terms: Terms, quantum: Exact, constant: Exact = 0) -> Precision:
    fixed = np.r_[instance.charge.ravel(), instance.penalty]
    curved = terms.shape in (POWER, EXPONENTIAL)
    steps = np.r_[terms.weight, fixed]
    noise = float(terms.weight @ (np.abs(terms.offset) * (terms.offset % 1 > 0))) if terms.shape == HINGE else 0.0
    if terms.shape == POINTS:
        weight = np.repeat(terms.weight, np.diff(terms.first))
        inside = ~np.isin(np.arange(1, len(weight)), terms.first)
        steps = np.r_[weight[1:][inside] * np.diff(terms.value)[inside] / np.diff(terms.at)[inside], fixed]
        noise = float(weight @ np.maximum(0, -terms.value))
    linear = terms.shape in (HINGE, STEP)
    whole = linear and isinstance(quantum, int) and not (np.r_[terms.weight, terms.offset, fixed] % 1).any()
    roundings = (
        16 + min(instance.jobs, _LONGEST_SUM) + (LARGEST_EXPONENT if terms.shape == EXPONENTIAL else 4 * terms.rate)
    )
    least_step = math.inf if curved else float(steps[steps > 0].min(initial=math.inf))
    return Precision(quantum, least_step, whole, roundings * EPSILON, 4 * EPSILON * noise, constant)
