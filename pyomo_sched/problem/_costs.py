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
from . import _fields, _objectives
from ._numbers import Exact, exact, plain
from ._precision import EPSILON, UNKNOWN, WHOLE, Precision
from ._shop import NEVER, Floats, Ints, Plan, Shop, spans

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
    """The costs of a shop. A *value* is a sum of terms and penalties, before any root is taken or a constant added."""

    shop: Shop
    terms: Terms
    precision: Precision = UNKNOWN
    scale: float = 1.0  # The flow time whose power is 1.
    cap: float = math.inf  # Calls give at most this. Kernels ignore it.

    @classmethod
    def of(cls, shop: Shop) -> "Costs":
        return _costs(shop)

    @classmethod
    def without_constant(cls, shop: Shop) -> "Costs":
        """The same, less what each job costs in every schedule, if that would drown the rest in floats."""
        costs = _costs(shop)
        return _without_constant(costs) if _has_large_constant(costs) else costs

    @property
    def quantum(self) -> float:
        return float(self.precision.quantum)

    @classmethod
    def overrun(cls, shop: Shop, limit: int) -> "Costs":
        """The time that jobs run past `limit`, which is 0 exactly when the makespan is within it."""
        return cls(shop, make_terms(HINGE, np.ones(shop.jobs), np.full(shop.jobs, limit)), WHOLE)

    @classmethod
    def none(cls, shop: Shop) -> "Costs":
        """Every end is free, so only the shop's charges and penalties count."""
        return cls(shop, make_terms(HINGE, np.zeros(shop.jobs), np.full(shop.jobs, -1)), WHOLE)

    def only(self, jobs: Ints, start: int = 0) -> "Costs":
        """The costs of some of the jobs, in a shop of their own whose slot 0 is this one's `start`."""
        terms = self.terms._replace(weight=self.terms.weight[jobs], offset=self.terms.offset[jobs] - start)
        if terms.shape == POINTS:
            counts = np.diff(terms.first)[jobs]
            kept = spans(terms.first[jobs], counts)
            terms = terms._replace(first=np.r_[0, counts.cumsum()], at=terms.at[kept] - start, value=terms.value[kept])
        return replace(self, shop=self.shop.only(jobs, start), terms=terms)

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

    def shares(self, plan: Plan) -> Floats:
        """What each job adds to the plan's value."""
        shop, shares = self.shop, self.shop.penalty.copy()
        shares[plan.job] = (
            self(plan.job, ends(shop, plan)[plan.job]) + shop.charge[plan.job, shop.pool_of[plan.machine]]
        )
        return shares

    def value(self, plan: Plan) -> float:
        return math.fsum(self.shares(plan).tolist())

    def floor(self) -> float:
        """No plan has a lower value."""
        return float(np.minimum(0, self(np.arange(self.shop.jobs), self.shop.release)).sum() * (1 + 1e-12))

    def ceiling(self) -> float:
        """If there is any plan, one has a value clearly below this."""
        shop = self.shop
        dearest = self(np.arange(shop.jobs), shop.horizon) + shop.charge.max(axis=1)
        return self.round_up(float(np.maximum(np.abs(dearest), shop.penalty).sum()) * 1.01 + (2 * self.quantum or 1))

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

    def value(self, plan: Plan) -> float:
        return float(plan.end.max()) if len(plan.job) else self.floor()

    def floor(self) -> float:
        return self.value_of(0)

    def ceiling(self) -> float:
        return self.shop.horizon + 1.0

    def value_of(self, objective: float) -> float:
        return float((exact(objective) - self.shop.origin) / self.shop.step)

    def objective(self, value: float) -> float:
        return 0 if value <= self.floor() else plain(self.shop.time(round(value)))

    def round_up(self, bound: float) -> float:
        return bound


def ends(shop: Shop, plan: Plan) -> Ints:
    """When each job ends; 0 if it is rejected."""
    found = np.zeros(shop.jobs, np.int64)
    np.maximum.at(found, plan.job, plan.end)
    return found


def make_terms(shape: int, weight: Any, offset: Any, rate: float = 0, span: float = 1, curves: Any = ()) -> Terms:
    at, value = np.array([point for curve in curves for point in curve], float).reshape(-1, 2).T.copy()
    first = np.cumsum([0, *map(len, curves)])
    return Terms(shape, float(rate), float(span), np.array(weight, float), np.array(offset, float), first, at, value)


def _weights(shop: Shop) -> list[Exact]:
    problem = shop.problem
    needs_due = problem._kind in ("tardiness", "late-jobs")
    return [0 if needs_due and job.due is None else _objectives.weight(problem, job) for job in problem.jobs]


def _offsets(shop: Shop) -> list[Exact]:
    """The slot from which each job's cost counts."""
    field = {"flow": "release", "flow-norm": "release", "tardiness": "due", "late-jobs": "due"}.get(shop.problem._kind)
    since = (exact(getattr(job, field) or 0) - shop.origin if field else -shop.origin for job in shop.problem.jobs)
    return [time // shop.step if time % shop.step == 0 else Fraction(time, shop.step) for time in since]


def _costs(shop: Shop) -> Costs:
    problem, kind = shop.problem, shop.problem._kind
    weights, offsets, scale = _weights(shop), _offsets(shop), 1.0
    if kind == "late-jobs":
        terms = make_terms(STEP, weights, [math.floor(time) for time in offsets])
    elif kind == "flow-norm":
        scale = _flow_scale(shop)
        terms = make_terms(POWER, weights, offsets, problem.norm, float(scale / shop.step))
    elif kind == "exponential":
        _require_finite_exponentials(shop)
        terms = make_terms(EXPONENTIAL, weights, offsets, float((problem.rate or 0) * shop.step))
    elif kind == "curve":
        terms = make_terms(POINTS, weights, offsets, curves=_curves(shop))
    else:
        terms = make_terms(HINGE, [weight * shop.step * (kind != "assignment") for weight in weights], offsets)
    if kind == "makespan":
        return Makespan(shop, terms, WHOLE)
    quantum = _objectives.quantum(problem, shop.origin, shop.step) if scale == 1 else 0
    return Costs(shop, terms, _precision(shop, terms, quantum), scale)


def _precision(shop: Shop, terms: Terms, quantum: Exact, constant: Exact = 0) -> Precision:
    fixed = np.r_[shop.charge.ravel(), shop.penalty]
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
        16 + min(shop.jobs, _LONGEST_SUM) + (_LARGEST_EXPONENT if terms.shape == EXPONENTIAL else 4 * terms.rate)
    )
    least_step = math.inf if curved else float(steps[steps > 0].min(initial=math.inf))
    return Precision(quantum, least_step, whole, roundings * EPSILON, 4 * EPSILON * noise, constant)


def _soonest(shop: Shop) -> Ints:
    """No schedule ends a job before this."""
    return np.where(shop.possible, shop.earliest.min(axis=1), shop.release + shop.shortest).clip(max=NEVER)


def _has_large_constant(costs: Costs) -> bool:
    shop, jobs = costs.shop, np.arange(costs.shop.jobs)
    if isinstance(costs, Makespan) or costs.terms.shape in (POWER, EXPONENTIAL) or not shop.jobs:
        return False
    least = costs(jobs, _soonest(shop)) + np.where(shop.size > 0, shop.charge, np.inf).min(axis=1)
    most = costs(jobs, shop.horizon) + np.where(shop.size > 0, shop.charge, 0).max(axis=1)
    unavoidable = np.where(shop.optional, np.minimum(shop.penalty, np.where(shop.possible, least, np.inf)), least)
    return bool(np.abs(unavoidable).sum() > _DOMINANT * ((most - least) * shop.possible).sum())


def _without_constant(costs: Costs) -> Costs:
    """Each job's running cost and its penalty fall by the same amount, in exact arithmetic."""
    shop, terms, problem = costs.shop, costs.terms, costs.shop.problem
    weights, offsets, soonest = _weights(shop), _offsets(shop), _soonest(shop).tolist()
    curves = _curves(shop) if terms.shape == POINTS else []
    charge, penalty, constant = shop.charge.copy(), shop.penalty.copy(), Fraction(0)
    for j, job in enumerate(problem.jobs):
        most = exact(job.penalty or 0) if shop.optional[j] else math.inf
        taken: Exact = 0
        if not shop.possible[j]:
            taken = exact(job.penalty or 0) * bool(shop.optional[j])
        elif problem._kind == "assignment":
            usable = np.flatnonzero(shop.size[j]).tolist()
            charges = [_objectives.charge(problem, job, problem._machines[shop.members[i][0]].id) for i in usable]
            taken = min(most, *charges)  # type: ignore[assignment]
            charge[j, usable] = [float(amount - taken) for amount in charges]
        elif terms.shape == STEP:
            taken = min(most, weights[j] * (soonest[j] > offsets[j]))  # type: ignore[assignment]
            weights[j] -= taken
        elif terms.shape == HINGE and weights[j]:
            rate = weights[j] * shop.step
            slots = max(0, math.floor(soonest[j] - offsets[j]))
            slots = min(slots, math.floor(Fraction(most) / rate)) if shop.optional[j] else slots
            taken = slots * rate
            offsets[j] += slots
        elif terms.shape == POINTS and weights[j]:
            cost_at = _objectives.cost_of_end(problem, job)
            times = [soonest[j], *([time for time, _ in curves[j] if time > soonest[j]] or [soonest[j] + 1])]
            taken = min(most, cost_at(shop.time(soonest[j])))  # type: ignore[assignment]
            curves[j] = [(time, float(Fraction(cost_at(shop.time(time)) - taken) / weights[j])) for time in times]
        constant += taken
        penalty[j] = float(exact(job.penalty or 0) - taken) if shop.optional[j] else 0
    if terms.shape == POINTS:
        terms = make_terms(POINTS, weights, offsets, curves=curves)
    elif terms.shape == STEP:
        terms = terms._replace(weight=np.array(weights, float))
    else:
        terms = terms._replace(offset=np.array(offsets, float))
    shop = replace(shop, charge=charge, penalty=penalty)
    return Costs(shop, terms, _precision(shop, terms, costs.precision.quantum, constant))


def _flow_scale(shop: Shop) -> float:
    """1, unless powers of flow times could leave the range of floats: then the longest first-come flow time."""
    extremes = float(shop.step * max(1, shop.horizon)), float(shop.step)
    if shop.problem.norm * max(abs(math.log10(time)) for time in extremes) < 100:
        return 1.0
    free, longest = [0] * shop.machines, 1
    for release, size in sorted(zip(shop.release.tolist(), shop.shortest.tolist())):
        end = max(free[0], release) + size
        heapq.heapreplace(free, end)
        longest = max(longest, end - release)
    return float(longest * shop.step)


def _require_finite_exponentials(shop: Shop) -> None:
    rate = shop.problem.rate or 0
    last = max(
        shop.quiet + int(shop.shortest.sum()) // shop.machines, int((shop.release + shop.shortest).max(initial=0))
    )
    if rate * shop.time(last) > _LARGEST_EXPONENT:
        raise ProblemError(
            f"With rate {rate}, a job that ends at {plain(shop.time(last))} costs exp({rate * shop.time(last):.4g}), "
            f"which overflows. Use a rate below {_LARGEST_EXPONENT / shop.time(last):.3g}, or count time from later."
        )


def _curves(shop: Shop) -> list[list[tuple[Any, float]]]:
    """Each job's points, with times in slots. A function is called at every slot at which the job could end."""
    jobs = shop.problem.jobs
    if (calls := shop.horizon * sum(callable(job.curve) for job in jobs)) > MOST_CURVE_CALLS:
        raise ProblemError(
            f"The curves that are functions would be called {calls:,} times, past the limit of {MOST_CURVE_CALLS:,}. "
            "Give them as [[time, cost], ...] points, or set a larger `tick`."
        )
    curves: list[list[tuple[Any, float]]] = []
    for job, earliest in zip(jobs, (shop.release + shop.shortest).tolist()):
        if not callable(job.curve):
            curves.append([(Fraction(exact(time) - shop.origin, shop.step), value) for time, value in job.curve or ()])
            continue
        slots = range(earliest, shop.horizon + 1)
        points = [(plain(shop.time(slot)), _objectives.call_curve(job, shop.time(slot))) for slot in slots]
        for before, after in pairwise(points):
            _fields.rising(before, after, f"Job {job.id!r}: curve")
        curves.append([(slot, value) for slot, (_, value) in zip(slots, points)])
    return curves
