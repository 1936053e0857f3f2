"""The first bounds of a shop, which take each job by itself, as if only the jobs that it waits for were there.

Other jobs can only narrow the times at which a job may end. So the sum of the jobs' least costs is a bound, and
likewise the largest of their least terms.
"""

import math

import numpy as np

from pyomo_sched.certificate._parts import SUM, PartBound
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import LINKS, SEQUENCED_SHOP, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, Proof
from .schedules import shop_costs

ANY_SHOP = Scope(SEQUENCED_SHOP | LINKS, needs=Feature.SHOP)
_ROUNDING = 1e-11  # Of the magnitudes in the sum, which is lowered by as much.


class ShopJobsAlone(Engine):
    """Bounds each part of the objective, or proves that a job or a profit target is out of reach."""

    name = "jobs alone"
    scopes = (ANY_SHOP,)

    def step(self, state: Snapshot, work: float) -> Findings:
        costs = shop_costs(state)
        instance = costs.instance
        if not instance.meets_targets(instance.possible) or not (instance.possible | instance.optional).all():
            yield Proof(math.inf)
            return
        soonest = np.minimum(instance.earliest.min(axis=1), instance.horizon)
        least_charge = np.where(instance.duration > 0, instance.charge, np.inf).min(axis=1)
        if_done = costs.least_between(soonest, instance.latest.max(axis=1)) + least_charge
        if_done = np.where(instance.possible, if_done, np.inf)
        per_job = np.where(instance.optional, np.minimum(if_done, instance.penalty), if_done)
        for_setups = costs.setup_rate * instance.least_total_setup if costs.setup_rate else 0
        terms = np.r_[per_job, for_setups]
        yield PartBound(SUM, float(terms.sum() - _ROUNDING * np.abs(terms).sum()))
        yield from largest_terms_alone(costs)


def largest_terms_alone(costs: Costs) -> Findings:
    """Bounds each largest term by the most that a job which must be done reaches at its earliest end."""
    for k, part in enumerate(costs.maxima):
        yield PartBound(k, float(part.unit * part.least(costs.instance)))
