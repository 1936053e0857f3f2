"""Each job's cost as a function of its end slot, as arrays that kernels can evaluate."""

import heapq
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched._errors import ProblemError
from pyomo_sched.problem._numbers import Exact, exact, plain
from pyomo_sched.problem._objective_kinds import Shape
from pyomo_sched.problem._objective_names import Part

from .._instance import Instance
from .._types import NEVER, Floats, Ints
from ._points import require_few_calls, require_rising

HINGE, STEP, POWER, EXPONENTIAL, POINTS = range(5)
_CEILING = 1e250  # Costs are cut off here so that their sums stay finite. That can only lower a bound.
LARGEST_EXPONENT = 500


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
def fill_costs(terms: Terms, jobs: Ints, ends: Ints, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = cost(terms, jobs[k], ends[k])


@lean
def fill_last_ends(terms: Terms, jobs: Ints, low: Ints, high: Ints, budget: Floats, out: Ints) -> None:
    """By bisection."""
    for k in range(len(out)):
        within, most = low[k] - 1, high[k]
        while within < most:
            middle = (within + most + 1) // 2
            if cost(terms, jobs[k], middle) <= budget[k]:
                within = middle
            else:
                most = middle - 1
        out[k] = within


def make_terms(shape: int, weight: Any, offset: Any, rate: float = 0, span: float = 1, curves: Any = ()) -> Terms:
    at, value = np.array([point for curve in curves for point in curve], float).reshape(-1, 2).T.copy()
    first = np.cumsum([0, *map(len, curves)])
    return Terms(shape, float(rate), float(span), np.array(weight, float), np.array(offset, float), first, at, value)


def terms_of(instance: Instance, parts: list[Part], horizon: int) -> tuple[Terms, float]:
    """For parts of one kind, without what they charge for earliness; and the flow time whose power counts as 1."""
    problem, shape = instance.problem, parts[0].rule.shape
    weights, offsets = exact_weights(instance, parts), exact_offsets(instance, parts[0])
    match shape:
        case Shape.FLAT:
            return make_terms(HINGE, np.zeros(instance.jobs), offsets), 1.0
        case Shape.LINEAR:
            return make_terms(HINGE, [weight * instance.step for weight in weights], offsets), 1.0
        case Shape.STEP:
            return make_terms(STEP, weights, [math.floor(time) for time in offsets]), 1.0
        case Shape.POWER:
            scale = flow_scale(instance)
            return make_terms(POWER, weights, offsets, problem.norm, float(scale / instance.step)), scale
        case Shape.EXPONENTIAL:
            require_finite_exponentials(instance)
            return make_terms(EXPONENTIAL, weights, offsets, float((problem.rate or 0) * instance.step)), 1.0
        case Shape.POINTS:
            return make_terms(POINTS, weights, offsets, curves=curve_points(instance, horizon)), 1.0


def exact_weights(instance: Instance, parts: Sequence[Part]) -> list[Exact]:
    return [sum(part.factor * part.weight(job) for part in parts) for job in instance.problem.jobs]


def exact_offsets(instance: Instance, part: Part) -> list[Exact]:
    """The slot from which each job's cost counts."""
    start_of = part.rule.start_of
    since = ((start_of(job) or 0) - instance.origin for job in instance.problem.jobs)
    return [time // instance.step if time % instance.step == 0 else Fraction(time, instance.step) for time in since]


def flow_scale(instance: Instance) -> float:
    """1, unless powers of flow times could leave the range of floats: then the longest first-come flow time."""
    extremes = float(instance.step * max(1, instance.horizon)), float(instance.step)
    if instance.problem.norm * max(abs(math.log10(time)) for time in extremes) < 100:
        return 1.0
    free, longest = [0] * instance.machines, 1
    for release, size in sorted(zip(instance.release.tolist(), (instance.shortest % NEVER).tolist())):
        end = max(free[0], release) + size
        heapq.heapreplace(free, end)
        longest = max(longest, end - release)
    return float(longest * instance.step)


def require_finite_exponentials(instance: Instance) -> None:
    rate = instance.problem.rate or 0
    last = max(
        instance.last_event + int((size := instance.shortest % NEVER).sum()) // instance.machines,
        int((instance.release + size).max(initial=0)),
    )
    if rate * (end := instance.time(last)) > LARGEST_EXPONENT:
        raise ProblemError(
            f"With rate {rate}, a job that ends at {plain(end)} costs exp({float(rate * end):.4g}), "
            f"which overflows. Use a rate below {float(LARGEST_EXPONENT / end):.3g}, or count time from later."
        )


def curve_points(instance: Instance, horizon: int) -> list[list[tuple[Any, float]]]:
    """Each job's points, with times in slots. A function is called at every slot at which the job could end."""
    jobs = instance.problem.jobs
    jobs_with_functions = sum(callable(job.curve) for job in jobs)
    require_few_calls(horizon * jobs_with_functions)
    curves: list[list[tuple[Any, float]]] = []
    for job, earliest in zip(jobs, (instance.release + instance.shortest).tolist()):
        if not callable(job.curve):
            curves.append(
                [
                    (Fraction(exact(time) - instance.origin, instance.step), value)
                    for time, value in job.curve or [(0, 0)]
                ]
            )
            continue
        slots = range(earliest, horizon + 1)
        curves.append(list(zip(slots, require_rising(instance, job, slots))))
    return curves
