"""The parts of an objective that are the largest of the jobs' terms, such as the makespan.

Holding such a part down to some level gives every job a deadline, which is how it is searched and how it is proved.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from pyomo_sched.problem._numbers import Exact, common_factor
from pyomo_sched.problem._objective_names import Part

from .._instance import Instance
from .._types import NEVER, Ints

_Instance = TypeVar("_Instance", bound=Instance)
_Wholes: TypeAlias = Any  # An array of int64, or of Python's own integers where 64 bits might not do.


class Maximum(NamedTuple):
    """One largest term, in whole numbers.

    Job j's *level* at an end is max(0, rate[j] * end - offset[j]), and the part costs `unit` times the highest level.
    """

    name: str
    unit: Exact
    rate: _Wholes
    offset: _Wholes

    def level(self, jobs: Ints, ends: Ints) -> int:
        """Return the highest level of these jobs at the matching ends."""
        return int((self.rate[jobs] * ends - self.offset[jobs]).max(initial=0))

    def deadlines(self, level: int) -> Ints:
        """Return each job's last end that keeps to the level."""
        last = (level + self.offset) // np.maximum(self.rate, 1)
        return np.where(self.rate > 0, np.clip(last, -1, NEVER), NEVER).astype(np.int64)

    def above(self, level: int) -> int:
        """Return the least level above this one that any job can have."""
        last = self.deadlines(level)
        counted = np.flatnonzero(last < NEVER)
        levels = self.rate[counted] * (last[counted] + 1) - self.offset[counted]
        return int(levels.min()) if len(counted) else level + 1

    def least(self, instance: Instance) -> int:
        """Return the highest level that a job which must be done would have alone. No schedule is below it."""
        jobs = np.flatnonzero(instance.possible & ~instance.optional)
        return self.level(jobs, instance.earliest[jobs].min(axis=1))

    def most(self, instance: Instance) -> int:
        """Return the level at the horizon, which some optimum keeps to."""
        return self.level(np.arange(instance.jobs), np.full(instance.jobs, instance.horizon))


def maxima_of(instance: Instance) -> tuple[Maximum, ...]:
    return tuple(_maximum(instance, part) for part in instance.facts.parts if part.factor and part.is_largest)


def _maximum(instance: Instance, part: Part) -> Maximum:
    """Return the part with its jobs' terms in the largest unit that makes all of them whole."""
    rates, offsets = [], []
    for job in instance.problem.jobs:
        since = part.rule.start_of(job)
        weight = part.weight(job)
        rates.append(weight * instance.step)
        offsets.append(weight * ((since or 0) - instance.origin))
    unit = common_factor(rates + offsets) or 1
    whole_rates = [rate // unit for rate in rates]
    whole_offsets = [offset // unit for offset in offsets]
    highest = max(whole_rates, default=0) * (instance.horizon + 1) + max(map(abs, whole_offsets), default=0)
    kind = np.int64 if highest < NEVER // 2 else object
    return Maximum(part.name, part.factor * unit, np.array(whole_rates, kind), np.array(whole_offsets, kind))


def within(instance: _Instance, maxima: Sequence[Maximum], levels: Sequence[int]) -> _Instance:
    """Return the instance with the deadlines that keep each part to its level."""
    deadlines = [instance.deadline, *(part.deadlines(level) for part, level in zip(maxima, levels))]
    return replace(instance, deadline=np.minimum.reduce(deadlines))
