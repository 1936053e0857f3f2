"""Takes out of the costs what every schedule pays, where that would drown the rest in floats.

Each job's term and its penalty fall by the same amount, in exact arithmetic. So every schedule's value falls by the sum
of those amounts, which `Precision.constant` adds back.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_sched.problem import _objectives
from pyomo_sched.problem._features import (
    ANY_PREEMPTION,
    EVERY_OBJECTIVE,
    INDEPENDENT_JOBS,
    LINEAR_COSTS,
    Feature,
    Scope,
)
from pyomo_sched.problem._numbers import Exact, exact

from .._instance import Instance
from .._types import NEVER, Ints
from ._costs import Costs, precision_of
from ._terms import HINGE, POINTS, STEP, Curve, curve_points, exact_offsets, exact_weights, make_terms

_DOMINANT = 100  # A constant this many times the costs that can vary takes two of their digits, so it is taken out.
_SCOPE = Scope(
    LINEAR_COSTS
    | Feature.LATE_JOBS
    | Feature.CURVE
    | Feature.ASSIGNMENT
    | INDEPENDENT_JOBS
    | ANY_PREEMPTION
    | Feature.PAGES
)


def without_large_constant(costs: Costs) -> Costs:
    """Return costs that rank all schedules as these do, with any dominant constant taken out."""
    stated_as_is = costs.instance.facts.features & EVERY_OBJECTIVE in costs.features
    if stated_as_is and _SCOPE.covers(costs.features) and _has_large_constant(costs):
        return _without_constant(costs)
    return costs


def _soonest(instance: Instance) -> Ints:
    """Return, for each job, a time before which no schedule ends it."""
    soonest = np.where(instance.possible, instance.earliest.min(axis=1), instance.release + instance.shortest)
    return soonest.clip(max=NEVER)


def _has_large_constant(costs: Costs) -> bool:
    """Return whether what the jobs cannot avoid paying dominates all that a schedule can change."""
    instance = costs.instance
    jobs = np.arange(instance.jobs)
    can_run = instance.duration > 0
    least = costs(jobs, _soonest(instance)) + np.where(can_run, instance.charge, np.inf).min(axis=1)
    most = costs(jobs, instance.horizon) + np.where(can_run, instance.charge, 0).max(axis=1)
    least_if_optional = np.minimum(instance.penalty, np.where(instance.possible, least, np.inf))
    unavoidable = np.where(instance.optional, least_if_optional, least)
    variable = (most - least) * instance.possible
    return bool(np.abs(unavoidable).sum() > _DOMINANT * variable.sum())


def _without_constant(costs: Costs) -> Costs:
    """Return the costs with as much taken from each job as it pays at its soonest, but at most its penalty."""
    instance, terms = costs.instance, costs.terms
    problem, known = instance.problem, instance.facts
    weights = exact_weights(instance, known.parts)
    offsets = exact_offsets(instance, known.parts[0])
    soonest = _soonest(instance).tolist()
    curves = curve_points(instance, instance.horizon) if terms.shape == POINTS else []
    charge = instance.charge.copy()
    penalty = instance.penalty.copy()
    constant = Fraction(0)
    for j, job in enumerate(problem.jobs):
        own_penalty = exact(job.penalty or 0) if instance.optional[j] else None
        taken: Exact = 0
        if not instance.possible[j]:
            taken = own_penalty or 0
        elif known.kind == "assignment":
            usable = np.flatnonzero(instance.duration[j]).tolist()
            charges = [_objectives.charge(problem, job, known.machines[instance.members[i][0]].id) for i in usable]
            taken = _at_most(min(charges), own_penalty)
            charge[j, usable] = [float(amount - taken) for amount in charges]
        elif terms.shape == STEP:
            taken = _at_most(weights[j] if soonest[j] > offsets[j] else 0, own_penalty)
            weights[j] -= taken
        elif terms.shape == HINGE and weights[j]:
            rate = weights[j] * instance.step
            slots = max(0, math.floor(soonest[j] - offsets[j]))
            if own_penalty is not None:
                slots = min(slots, math.floor(Fraction(own_penalty) / rate))
            taken = slots * rate
            offsets[j] += slots
        elif terms.shape == POINTS and weights[j]:
            cost_at = _objectives.cost_of_end(problem, job)
            taken = _at_most(cost_at(instance.time(soonest[j])), own_penalty)
            times = _times_from(curves[j], soonest[j])
            curves[j] = [(time, float(Fraction(cost_at(instance.time(time)) - taken) / weights[j])) for time in times]
        constant += taken
        penalty[j] = 0 if own_penalty is None else float(own_penalty - taken)
    if terms.shape == POINTS:
        terms = make_terms(POINTS, weights, offsets, curves=curves)
    elif terms.shape == STEP:
        terms = terms._replace(weight=np.array(weights, float))
    else:
        terms = terms._replace(offset=np.array(offsets, float))
    instance = replace(instance, charge=charge, penalty=penalty)
    return Costs(instance, terms, precision_of(instance, terms, costs.precision.quantum, constant))


def _at_most(amount: Exact, limit: Exact | None) -> Exact:
    return amount if limit is None else min(limit, amount)


def _times_from(curve: Curve, first: int) -> list[Exact]:
    """Return the times of the points that state a curve from `first` on. A slope takes at least two."""
    later = [time for time, _ in curve if time > first]
    return [first, *(later or [first + 1])]
