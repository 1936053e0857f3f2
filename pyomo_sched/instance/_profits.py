"""Profits and targets as the user gave them, for the models.

An instance's own are capped and counted in whole units. That keeps every schedule, but changes the value of an LP.
"""

import math
from fractions import Fraction

import numpy as np

from ..problem._numbers import common_factor
from ..problem._problem import Problem
from ..problem._targets import Target, profit, targets
from ._instance import Instance
from ._types import Floats

_WELL_SCALED = 1e-2, 1e6  # A target in this range keeps its unit.
_FINEST_SHARE = Fraction(1, 10**6)  # A solver takes a smaller share of a profit for 0.


def stated_profits(instance: Instance) -> tuple[Floats, Floats]:
    """Return the profits by jobs and targets, and each target's amount.

    A target that is too small or too large for a solver's tolerances gets a power of two as its unit. One that no unit
    can help is stated as the instance has it.
    """
    wanted = targets(instance.problem)
    jobs = [instance.problem.jobs[k] for k in instance.source.tolist()]
    earned = np.array([[float(profit(job, target.name)) for target in wanted] for job in jobs], float)
    earned = earned.reshape(len(jobs), len(wanted))
    need = np.array([float(target.amount) for target in wanted], float)
    for k, target in enumerate(wanted):
        if defeats_tolerances(instance.problem, target):
            earned[:, k] = instance.profit[:, k]
            need[k] = target.need
    least, most = _WELL_SCALED
    unit = np.array([1.0 if least <= amount <= most else 2.0 ** math.floor(math.log2(amount)) for amount in need])
    return earned / unit, need / unit


def defeats_tolerances(problem: Problem, target: Target) -> bool:
    """Return whether a sliver of one job would meet the target, or add all that whole jobs leave missing."""
    profits = [profit(job, target.name) for job in problem.jobs]
    if not any(profits):
        return False
    unit = common_factor(profits)
    missing = target.amount % unit
    return bool(target.amount < _FINEST_SHARE * max(profits) or 0 < missing < _FINEST_SHARE * unit)
