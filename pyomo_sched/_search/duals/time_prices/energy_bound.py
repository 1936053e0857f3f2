"""Refutes a makespan by the amount of work: the multipliers are 0 until some release, and flat after it.

With all costs 0 and all ends within the limit, a dual value above 0 shows that there is no such schedule. It takes
one evaluation, or a short ascent if machines differ.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance.costs._costs import Costs

from ..r_algorithm import RAlgorithm
from .dual_function import lagrangian_bound
from .dual_vector import DualVector

_FIRST_MOVE = 0.2  # As a share of how far the multipliers may have to move.
_EVALUATIONS_PER_MULTIPLIER = 25
_CLEARLY_ABOVE = 0.01  # The ascent aims past 0 by this share of what the first multipliers lack.


def infeasibility_multipliers(instance: Instance, limit: int, work: float, clock: Clock) -> Multipliers | None:
    """Multipliers which show that no schedule ends by `limit`, if such simple ones are found within `work`."""
    costs = Costs.none(replace(instance, deadline=np.minimum(instance.deadline, limit)))
    busiest_release, _ = _busiest(instance)
    since = min(busiest_release, limit)
    at = np.unique([0, max(0, since - 1), since, max(1, limit)])
    multipliers = Multipliers(TimeMultipliers(at, np.ones((instance.pools, 1)) * (at >= since), False), limit=limit)
    if lagrangian_bound(costs, multipliers).bound > 0:
        return multipliers
    if not work or not (instance.pools > 1 or instance.capped or len(instance.need)):
        return None
    priced = DualVector(costs, at, multipliers, clock, finest=True)
    point = priced.with_profit_multipliers(priced.point(multipliers))
    value, _ = priced(point)
    shortfall = max(1.0, -value)
    ascent = RAlgorithm(priced, point, _FIRST_MOVE * priced.scale(point, shortfall), priced.initial_metric(point))
    evaluations = int(min(work / priced.work, _EVALUATIONS_PER_MULTIPLIER * len(point)))
    ascent.run(evaluations, target=_CLEARLY_ABOVE * shortfall, patience=evaluations, precision=0)
    multipliers = replace(priced.multipliers(ascent.point), limit=limit)
    return multipliers if lagrangian_bound(costs, multipliers).bound > 0 else None


def too_soon(instance: Instance) -> int:
    """A time by which the jobs that must be done could not all end, even if no machine were slow or down."""
    _, busy_until = _busiest(instance)
    last_alone = int(((instance.release + instance.shortest) * ~instance.optional).max())
    return max(math.ceil(busy_until), last_alone) - 1


def _busiest(instance: Instance) -> tuple[int, float]:
    """The release after which the jobs that must be done would keep all machines busy the longest, and until when."""
    order = np.argsort(-instance.release, kind="stable")
    later = (instance.shortest * ~instance.optional)[order].cumsum()
    until = (instance.release[order] + later / instance.machines) * (later > 0)
    release = int(instance.release[order[until.argmax()]]) if later.any() else 0
    return release, float(until.max())
