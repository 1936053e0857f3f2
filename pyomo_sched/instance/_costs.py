"""The objective as compiled code sees it: each job's cost as a function of its end slot, in floats."""

import heapq
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._compile import inline, lean
from .._errors import ProblemError
from ..problem import _fields, _objectives
from ..problem._numbers import Exact, exact, plain
from ._precision import EPSILON, UNKNOWN, WHOLE, Precision
from ._instance import NEVER, Floats, Ints, Solution, Instance, spans

HINGE, STEP, POWER, EXPONENTIAL, POINTS = range(5)
_CEILING = 1e250  # Costs are cut off here so that their sums stay finite. That can only lower a bound.
_LARGEST_EXPONENT = 500
MOST_CURVE_CALLS = 5_000_000
_DOMINANT = 100  # A constant this many times the costs that can vary takes two of their digits, so it is taken out.
_LONGEST_SUM = 600  # The most terms that a search adds one by one.


class Terms(NamedTuple):
    """weight * f(end - offset), where `shape` and `rate` say what f is."""

    shape: int
    rate: float
    span: float  # A power is taken of the flow time over this span.
    weight: Floats
    offset: Floats
    first: Ints  # Job j's points are first[j]:first[j + 1].
    at: Floats
    value: Floats


@inline
def cost(terms: Terms, job: int, end: int) -> float:
    past = end - terms.offset[job]
    if terms.shape == HINGE:
        return terms.weight[job] * max(past, 0.0)
    if terms.shape == STEP:
        return terms.weight[job] if past > 0 else 0.0
    if terms.shape == POWER:
        flow = max(past, 0.0) / terms.span
        if terms.rate == 2 or terms.rate == 3:
            return terms.weight[job] * flow * flow * (flow if terms.rate == 3 else 1.0)
        return terms.weight[job] * min(flow**terms.rate, _CEILING)
    if terms.shape == EXPONENTIAL:
        return terms.weight[job] * min(math.exp(terms.rate * past), _CEILING)
    return terms.weight[job] * on_points(terms.at, terms.value, terms.first[job], terms.first[job + 1], end)


@inline
def on_points(at: Floats, value: Floats, first: int, stop: int, time: int) -> float:
    """The line through points first:stop, flat before them and with the last slope after them."""
    if stop - first == 1 or time <= at[first]:
        return value[first]
    low, high = first, stop - 1
    while high - low > 1:
        middle = (low + high) // 2
        if at[middle] < time:
            low = middle
        else:
            high = middle
    return value[low] + (value[high] - value[low]) * (time - at[low]) / (at[high] - at[low])


@lean
def _fill_costs(terms: Terms, jobs: Ints, ends: Ints, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = cost(terms, jobs[k], ends[k])


@dataclass(frozen=True, eq=False)
class Costs:
    """The costs of an instance. A *value* is a sum of terms and penalties, before any root is taken or a constant added."""

    instance: Instance
    terms: Terms
    precision: Precision = UNKNOWN
    scale: float = 1.0  # The flow time whose power is 1.
    cap: float = math.inf  # Calls give at most this. Kernels ignore it.

    @classmethod
    def of(cls, instance: Instance) -> "Costs":
        return _costs(instance)

    @classmethod
    def without_constant(cls, instance: Instance) -> "Costs":
        """The same, less what each job costs in every schedule, if that would drown the rest in floats."""
        costs = _costs(instance)
        return _without_constant(costs) if _has_large_constant(costs) else costs

    @property
    def quantum(self) -> float:
        return float(self.precision.quantum)

    @classmethod
    def overrun(cls, instance: Instance, limit: int) -> "Costs":
        """The time that jobs run past `limit`, which is 0 exactly when the makespan is within it."""
        return cls(instance, make_terms(HINGE, np.ones(instance.jobs), np.full(instance.jobs, limit)), WHOLE)

    @classmethod
    def none(cls, instance: Instance) -> "Costs":
        """Every end is free, so only the instance's charges and penalties count."""
        return cls(instance, make_terms(HINGE, np.zeros(instance.jobs), np.full(instance.jobs, -1)), WHOLE)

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
        _fill_costs(self.terms, jobs.ravel(), ends.ravel(), out)
        return np.minimum(out, self.cap).reshape(jobs.shape)

    def last_within(self, jobs: Ints, low: Ints, high: Ints, budget: Floats) -> Ints:
        """For each entry, the last end in low..high that costs at most `budget`; low - 1 if there is none."""
        low, high = low - 1, np.maximum(high, low - 1)
        while (low < high).any():
            middle = (low + high + 1) // 2
            fits = (self(jobs, middle) <= budget) | (low == high)
            low, high = np.where(fits, middle, low), np.where(fits, high, middle - 1)
        return low

    def shares(self, solution: Solution) -> Floats:
        """What each job adds to the solution's value."""
        instance, shares = self.instance, self.instance.penalty.copy()
        shares[solution.job] = (
            self(solution.job, ends(instance, solution)[solution.job])
            + instance.charge[solution.job, instance.pool_of[solution.machine]]
        )
        return shares

    def value(self, solution: Solution) -> float:
        return math.fsum(self.shares(solution).tolist())

    def floor(self) -> float:
        """No solution has a lower value."""
        return float(np.minimum(0, self(np.arange(self.instance.jobs), self.instance.release)).sum() * (1 + 1e-12))

    def ceiling(self) -> float:
        """If there is any solution, one has a value clearly below this."""
        instance = self.instance
        dearest = self(np.arange(instance.jobs), instance.horizon) + instance.charge.max(axis=1)
        return self.round_up(
            float(np.maximum(np.abs(dearest), instance.penalty).sum()) * 1.01 + (2 * self.quantum or 1)
        )

    def value_of(self, objective: float) -> float:
        if self.terms.shape == POWER:
            return float((max(0.0, objective) / self.scale) ** self.terms.rate)
        return float(exact(objective) - self.precision.constant) if math.isfinite(objective) else objective

    def objective(self, value: float) -> float:
        """A value on the scale that users see."""
        if not math.isfinite(value):
            return value
        if self.terms.shape == POWER:
            return float(self.scale * max(0.0, value) ** (1 / self.terms.rate))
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


def make_terms(shape: int, weight: Any, offset: Any, rate: float = 0, span: float = 1, curves: Any = ()) -> Terms:
    at, value = np.array([point for curve in curves for point in curve], float).reshape(-1, 2).T.copy()
    first = np.cumsum([0, *map(len, curves)])
    return Terms(shape, float(rate), float(span), np.array(weight, float), np.array(offset, float), first, at, value)


def _weights(instance: Instance) -> list[Exact]:
    problem = instance.problem
    needs_due = problem._kind in ("tardiness", "late-jobs")
    return [0 if needs_due and job.due is None else _objectives.weight(problem, job) for job in problem.jobs]


def _offsets(instance: Instance) -> list[Exact]:
    """The slot from which each job's cost counts."""
    field = {"flow": "release", "flow-norm": "release", "tardiness": "due", "late-jobs": "due"}.get(
        instance.problem._kind
    )
    since = (
        exact(getattr(job, field) or 0) - instance.origin if field else -instance.origin
        for job in instance.problem.jobs
    )
    return [time // instance.step if time % instance.step == 0 else Fraction(time, instance.step) for time in since]


def _costs(instance: Instance) -> Costs:
    problem, kind = instance.problem, instance.problem._kind
    weights, offsets, scale = _weights(instance), _offsets(instance), 1.0
    if kind == "late-jobs":
        terms = make_terms(STEP, weights, [math.floor(time) for time in offsets])
    elif kind == "flow-norm":
        scale = _flow_scale(instance)
        terms = make_terms(POWER, weights, offsets, problem.norm, float(scale / instance.step))
    elif kind == "exponential":
        _require_finite_exponentials(instance)
        terms = make_terms(EXPONENTIAL, weights, offsets, float((problem.rate or 0) * instance.step))
    elif kind == "curve":
        terms = make_terms(POINTS, weights, offsets, curves=_curves(instance))
    else:
        terms = make_terms(HINGE, [weight * instance.step * (kind != "assignment") for weight in weights], offsets)
    if kind == "makespan":
        return Makespan(instance, terms, WHOLE)
    quantum = _objectives.quantum(problem, instance.origin, instance.step) if scale == 1 else 0
    return Costs(instance, terms, _precision(instance, terms, quantum), scale)


def _precision(instance: Instance, terms: Terms, quantum: Exact, constant: Exact = 0) -> Precision:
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
        16 + min(instance.jobs, _LONGEST_SUM) + (_LARGEST_EXPONENT if terms.shape == EXPONENTIAL else 4 * terms.rate)
    )
    least_step = math.inf if curved else float(steps[steps > 0].min(initial=math.inf))
    return Precision(quantum, least_step, whole, roundings * EPSILON, 4 * EPSILON * noise, constant)


def _soonest(instance: Instance) -> Ints:
    """No schedule ends a job before this."""
    return np.where(instance.possible, instance.earliest.min(axis=1), instance.release + instance.shortest).clip(
        max=NEVER
    )


def _has_large_constant(costs: Costs) -> bool:
    instance, jobs = costs.instance, np.arange(costs.instance.jobs)
    if isinstance(costs, Makespan) or costs.terms.shape in (POWER, EXPONENTIAL) or not instance.jobs:
        return False
    least = costs(jobs, _soonest(instance)) + np.where(instance.duration > 0, instance.charge, np.inf).min(axis=1)
    most = costs(jobs, instance.horizon) + np.where(instance.duration > 0, instance.charge, 0).max(axis=1)
    unavoidable = np.where(
        instance.optional, np.minimum(instance.penalty, np.where(instance.possible, least, np.inf)), least
    )
    return bool(np.abs(unavoidable).sum() > _DOMINANT * ((most - least) * instance.possible).sum())


def _without_constant(costs: Costs) -> Costs:
    """Each job's running cost and its penalty fall by the same amount, in exact arithmetic."""
    instance, terms, problem = costs.instance, costs.terms, costs.instance.problem
    weights, offsets, soonest = _weights(instance), _offsets(instance), _soonest(instance).tolist()
    curves = _curves(instance) if terms.shape == POINTS else []
    charge, penalty, constant = instance.charge.copy(), instance.penalty.copy(), Fraction(0)
    for j, job in enumerate(problem.jobs):
        most = exact(job.penalty or 0) if instance.optional[j] else math.inf
        taken: Exact = 0
        if not instance.possible[j]:
            taken = exact(job.penalty or 0) * bool(instance.optional[j])
        elif problem._kind == "assignment":
            usable = np.flatnonzero(instance.duration[j]).tolist()
            charges = [_objectives.charge(problem, job, problem._machines[instance.members[i][0]].id) for i in usable]
            taken = min(most, *charges)  # type: ignore[assignment]
            charge[j, usable] = [float(amount - taken) for amount in charges]
        elif terms.shape == STEP:
            taken = min(most, weights[j] * (soonest[j] > offsets[j]))  # type: ignore[assignment]
            weights[j] -= taken
        elif terms.shape == HINGE and weights[j]:
            rate = weights[j] * instance.step
            slots = max(0, math.floor(soonest[j] - offsets[j]))
            slots = min(slots, math.floor(Fraction(most) / rate)) if instance.optional[j] else slots
            taken = slots * rate
            offsets[j] += slots
        elif terms.shape == POINTS and weights[j]:
            cost_at = _objectives.cost_of_end(problem, job)
            times = [soonest[j], *([time for time, _ in curves[j] if time > soonest[j]] or [soonest[j] + 1])]
            taken = min(most, cost_at(instance.time(soonest[j])))  # type: ignore[assignment]
            curves[j] = [(time, float(Fraction(cost_at(instance.time(time)) - taken) / weights[j])) for time in times]
        constant += taken
        penalty[j] = float(exact(job.penalty or 0) - taken) if instance.optional[j] else 0
    if terms.shape == POINTS:
        terms = make_terms(POINTS, weights, offsets, curves=curves)
    elif terms.shape == STEP:
        terms = terms._replace(weight=np.array(weights, float))
    else:
        terms = terms._replace(offset=np.array(offsets, float))
    instance = replace(instance, charge=charge, penalty=penalty)
    return Costs(instance, terms, _precision(instance, terms, costs.precision.quantum, constant))


def _flow_scale(instance: Instance) -> float:
    """1, unless powers of flow times could leave the range of floats: then the longest first-come flow time."""
    extremes = float(instance.step * max(1, instance.horizon)), float(instance.step)
    if instance.problem.norm * max(abs(math.log10(time)) for time in extremes) < 100:
        return 1.0
    free, longest = [0] * instance.machines, 1
    for release, size in sorted(zip(instance.release.tolist(), instance.shortest.tolist())):
        end = max(free[0], release) + size
        heapq.heapreplace(free, end)
        longest = max(longest, end - release)
    return float(longest * instance.step)


def _require_finite_exponentials(instance: Instance) -> None:
    rate = instance.problem.rate or 0
    last = max(
        instance.last_event + int(instance.shortest.sum()) // instance.machines,
        int((instance.release + instance.shortest).max(initial=0)),
    )
    if rate * instance.time(last) > _LARGEST_EXPONENT:
        raise ProblemError(
            f"With rate {rate}, a job that ends at {plain(instance.time(last))} costs exp({rate * instance.time(last):.4g}), "
            f"which overflows. Use a rate below {_LARGEST_EXPONENT / instance.time(last):.3g}, or count time from later."
        )


def _curves(instance: Instance) -> list[list[tuple[Any, float]]]:
    """Each job's points, with times in slots. A function is called at every slot at which the job could end."""
    jobs = instance.problem.jobs
    if (calls := instance.horizon * sum(callable(job.curve) for job in jobs)) > MOST_CURVE_CALLS:
        raise ProblemError(
            f"The curves that are functions would be called {calls:,} times, past the limit of {MOST_CURVE_CALLS:,}. "
            "Give them as [[time, cost], ...] points, or set a larger `tick`."
        )
    curves: list[list[tuple[Any, float]]] = []
    for job, earliest in zip(jobs, (instance.release + instance.shortest).tolist()):
        if not callable(job.curve):
            curves.append(
                [(Fraction(exact(time) - instance.origin, instance.step), value) for time, value in job.curve or ()]
            )
            continue
        slots = range(earliest, instance.horizon + 1)
        points = [(plain(instance.time(slot)), _objectives.call_curve(job, instance.time(slot))) for slot in slots]
        for before, after in pairwise(points):
            _fields.rising(before, after, f"Job {job.id!r}: curve")
        curves.append([(slot, value) for slot, (_, value) in zip(slots, points)])
    return curves
