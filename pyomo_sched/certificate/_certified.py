"""The lower bound that a certificate's multipliers prove, on the scale of the objective that users see."""

import math
from collections.abc import Mapping
from fractions import Fraction

from .._json_types import Json
from ..instance._instance import Instance
from ..instance.costs._points import cost_points, is_stated_as_is, sum_parts, sum_quantum
from ..problem import _objectives
from ..problem._facts import facts
from ..problem._numbers import exact, plain
from ..problem._objective_kinds import power
from ..problem._problem import Problem
from . import _parts
from ._types import ExactOrInf
from .time import _json
from .time._exact_bound import proved

_STATED = ("bound", "searched", "scale", "proof")  # A certificate has these fields beside its multipliers.


def certified_bound(instance: Instance, certificate: Mapping[str, Json]) -> float:
    """Return the bound that the certificate proves, whatever it claims. If it is damaged, raise one of `DAMAGE`."""
    problem = instance.problem
    scale = _scale(instance, certificate["scale"])
    record = {name: item for name, item in certificate.items() if name not in _STATED}
    if _parts.has_parts(instance):
        return _as_objective(problem, _parts.certified(instance, record, scale))

    is_makespan = facts(problem).kind == "makespan"
    multipliers = _json.read(instance, record, may_have_limit=is_makespan)
    if is_makespan:
        # With all terms at 0, a bound above 0 shows that no schedule ends by the limit.
        if multipliers.limit is not None and proved(instance, multipliers) > 0:
            return plain(instance.time(multipliers.limit + 1))
        return 0

    bound = proved(instance, multipliers, power(Fraction(scale), exact(problem.norm)))
    if is_stated_as_is(instance):
        quantum = _objectives.quantum(problem, instance.origin, instance.step)
    else:
        quantum = sum_quantum(instance, cost_points(instance, sum_parts(instance)))
    return _as_objective(problem, _parts.rounded_up(bound, quantum))


def _scale(instance: Instance, stated: object) -> float:
    """Check and return the flow time whose power is the multipliers' unit."""
    scale = _json.read_price(stated)
    if scale != 1 and instance.facts.kind != "flow-norm":
        raise ValueError("only a norm of flow times has a scale")
    if scale != 1 and not float(instance.step) <= scale <= float(instance.step * max(1, instance.horizon)):
        raise ValueError("its scale is not a flow time")
    return scale


def _as_objective(problem: Problem, bound: ExactOrInf) -> float:
    if bound == math.inf:
        return math.inf
    if facts(problem).kind == "flow-norm":  # No root is taken of a number below 0.
        bound = max(0, bound)
    return _objectives.total(problem, [exact(bound)])
