"""Each job's *term*, which is its cost as a function of its end slot, as arrays that kernels can evaluate."""

import heapq
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline, lean
from pyomo_sched._errors import ProblemError
from pyomo_sched.problem._numbers import Exact, exact, plain
from pyomo_sched.problem._objective_kinds import Shape
from pyomo_sched.problem._objective_names import Part

from .._instance import Instance
from .._types import NEVER, Floats, Ints
from ._points import require_few_calls, require_rising

# The shapes of a term, each with its function of x = end - offset.
HINGE = 0  # max(x, 0)
STEP = 1  # 1 if x > 0, and else 0
POWER = 2  # (max(x, 0) / span) ** rate
EXPONENTIAL = 3  # exp(rate * x)
POINTS = 4  # The line through the job's points, at the end itself. The offset is not used.

Curve = Sequence[tuple[Exact, Exact | float]]  # One job's points, each a time in slots and a cost.

_MOST_DIGITS = 100  # Powers of flow times are scaled if they could reach 10 to the power of plus or minus this.
_CEILING = 1e250  # Costs are cut off here so that their sums stay finite. That can only lower a bound.
LARGEST_EXPONENT = 500  # A problem whose exponential costs must pass exp(500) is refused.


class Terms(NamedTuple):
    """The terms of all jobs: job j costs weight[j] times the function that `shape` names."""

    shape: int
    rate: float  # The exponent of a power, or the growth per slot of an exponential.
    span: float  # A power is taken of the flow time divided by this.
    weight: Floats  # Per job.
    offset: Floats  # Per job, in slots.
    first: Ints  # Job j's points are first[j]:first[j + 1].
    at: Floats  # Per point: its time in slots.
    value: Floats  # Per point: its cost before the weight.


@inline
def cost(terms: Terms, job: int, end: int) -> float:
    """Return the job's term if it ends at that slot."""
    past = end - terms.offset[job]
    if terms.shape == HINGE:
        return terms.weight[job] * max(past, 0.0)
    if terms.shape == STEP:
        return terms.weight[job] if past > 0 else 0.0
    if terms.shape == POWER:
        flow = max(past, 0.0) / terms.span
        if terms.rate == 2 or terms.rate == 3:  # Multiplying is much quicker than a general power.
            return terms.weight[job] * flow * flow * (flow if terms.rate == 3 else 1.0)
        return terms.weight[job] * min(flow**terms.rate, _CEILING)
    if terms.shape == EXPONENTIAL:
        return terms.weight[job] * min(math.exp(terms.rate * past), _CEILING)
    return terms.weight[job] * on_points(terms.at, terms.value, terms.first[job], terms.first[job + 1], end)


@inline
def on_points(at: Floats, value: Floats, first: int, stop: int, time: int) -> float:
    """Return the value at `time` of the line through the points first:stop.

    The line is flat before the first point, and keeps its last slope after the last.
    """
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
    """Find by bisection each entry's last end in low..high that is within its budget, or else low - 1."""
    for k in range(len(out)):
        within, most = low[k] - 1, high[k]
        while within < most:
            middle = (within + most + 1) // 2
            if cost(terms, jobs[k], middle) <= budget[k]:
                within = middle
            else:
                most = middle - 1
        out[k] = within


def make_terms(
    shape: int,
    weight: Floats | Ints | Sequence[Exact | float],
    offset: Floats | Ints | Sequence[Exact | float],
    rate: float = 0,
    span: float = 1,
    curves: Sequence[Curve] = (),
) -> Terms:
    """Return terms whose fields all have the types that the kernels are compiled for."""
    at, value = np.array([point for curve in curves for point in curve], float).reshape(-1, 2).T.copy()
    first = np.cumsum([0, *map(len, curves)])
    return Terms(shape, float(rate), float(span), np.array(weight, float), np.array(offset, float), first, at, value)


def terms_of(instance: Instance, parts: list[Part], horizon: int) -> tuple[Terms, float]:
    """Return the terms for parts of the objective that are all of one kind, and their `flow_scale`.

    What the parts charge for earliness is left out.
    """
    problem = instance.problem
    weights = exact_weights(instance, parts)
    offsets = exact_offsets(instance, parts[0])
    match parts[0].rule.shape:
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
    """Return each job's weight, summed over the parts with their factors."""
    return [sum(part.factor * part.weight(job) for part in parts) for job in instance.problem.jobs]


def exact_offsets(instance: Instance, part: Part) -> list[Exact]:
    """Return the time, in slots, from which each job's cost counts. It may lie within a slot."""
    start_of = part.rule.start_of
    since = ((start_of(job) or 0) - instance.origin for job in instance.problem.jobs)
    return [time // instance.step if time % instance.step == 0 else Fraction(time, instance.step) for time in since]


def flow_scale(instance: Instance) -> float:
    """Return the flow time whose power is to count as 1.

    That is 1, unless powers of flow times could leave the range of floats. Then it is the longest flow time when jobs
    are served in order of release, each at its shortest.
    """
    extremes = float(instance.step * max(1, instance.horizon)), float(instance.step)
    if instance.problem.norm * max(abs(math.log10(time)) for time in extremes) < _MOST_DIGITS:
        return 1.0
    free = [0] * instance.machines
    longest = 1
    for release, size in sorted(zip(instance.release.tolist(), _sizes(instance).tolist())):
        end = max(free[0], release) + size
        heapq.heapreplace(free, end)
        longest = max(longest, end - release)
    return float(longest * instance.step)


def _sizes(instance: Instance) -> Ints:
    """Return each job's shortest duration, or 0 for one that can run nowhere."""
    return np.where(instance.shortest < NEVER, instance.shortest, 0)


def require_finite_exponentials(instance: Instance) -> None:
    """Raise `ProblemError` if the exponential of an estimate of the last end is too large for floats."""
    rate = instance.problem.rate or 0
    size = _sizes(instance)
    last = max(
        instance.last_event + int(size.sum()) // instance.machines,
        int((instance.release + size).max(initial=0)),
    )
    if rate * (end := instance.time(last)) > LARGEST_EXPONENT:
        raise ProblemError(
            f"With rate {rate}, a job that ends at {plain(end)} costs exp({float(rate * end):.4g}), "
            f"which overflows. Use a rate below {float(LARGEST_EXPONENT / end):.3g}, or count time from later."
        )


def curve_points(instance: Instance, horizon: int) -> list[Curve]:
    """Return each job's curve with times in slots. A function is called at every slot at which the job could end."""
    jobs = instance.problem.jobs
    jobs_with_functions = sum(callable(job.curve) for job in jobs)
    require_few_calls(horizon * jobs_with_functions)
    curves: list[Curve] = []
    for job, earliest in zip(jobs, (instance.release + instance.shortest).tolist()):
        if callable(job.curve):
            slots = range(earliest, horizon + 1)
            curves.append(list(zip(slots, require_rising(instance, job, slots))))
        else:
            points = job.curve or [(0, 0)]
            curves.append([(Fraction(exact(time) - instance.origin, instance.step), value) for time, value in points])
    return curves
