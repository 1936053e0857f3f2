"""Exact search on one machine with no releases, for horizons that are too long for a network of slots.

The jobs that run first end together at the sum of their sizes, so a state is their set, and the search takes off
the last job. Multipliers of time bound what the set still costs. Three rules cut the choices of the last job:

- A job that costs no more there than anywhere else can go there (Elmaghraby).
- For hinge costs, a job need not follow one that is no shorter, no heavier and due no sooner (Emmons).
- No job is last if swapping it with the one after would be cheaper.

Time and memory follow the sets that survive, which are 2^n at worst.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.time_prices.dual_function import DualFunction
from pyomo_sched.certificate.time._multipliers import TimeMultipliers
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._timing import time_sequences
from pyomo_sched.instance._types import Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import LINEAR_COSTS, Scope

EMMONS = Scope(LINEAR_COSTS)
_MOST_SETS = 400_000  # Of one size.
_CHECKPOINTS = 400  # Times at which the bounds are worked out.
_WORK_PER_SET_AND_JOB = 60
_NO_JOB = -1


class _Layer(NamedTuple):
    """The states that have the same number of jobs left."""

    jobs: Ints  # The set of those that are left, as bits.
    end: Ints  # The sum of their sizes.
    spent: Floats  # On the jobs that have been taken off.
    after: Ints  # The last of those, which runs just after the set.
    parent: Ints  # The state in the layer before.

    def take(self, chosen: Ints | Flags) -> "_Layer":
        return _Layer(self.jobs[chosen], self.end[chosen], self.spent[chosen], self.after[chosen], self.parent[chosen])


def better_by_backward_dp(
    costs: Costs, curve: TimeMultipliers, value: float, work: float, clock: Clock
) -> Solution | None:
    """An optimal solution, or None if none is cheaper than `value`.

    Raises:
        TooLarge: If that takes more than `work`, or too much memory.
    """
    instance = costs.instance
    cutoff = costs.cutoff(value)
    times, worth = _prefix_bounds(costs, curve)
    most = cutoff + 1e-12 * float(curve.until(0, times[-1:])[0]) + 1e-13 * abs(cutoff)
    followers = _followers(costs)
    layer = _Layer(
        jobs=np.array([(1 << instance.jobs) - 1]),
        end=instance.shortest.sum(keepdims=True),
        spent=np.zeros(1),
        after=np.array([_NO_JOB]),
        parent=np.zeros(1, np.int64),
    )
    trail: list[tuple[Ints, Ints]] = []
    for _ in range(instance.jobs):
        clock.check()
        work -= _WORK_PER_SET_AND_JOB * instance.jobs * len(layer.jobs)
        if len(layer.jobs) > _MOST_SETS or work < 0:
            raise TooLarge
        layer = _children(costs, layer, followers)
        checkpoint = np.searchsorted(times, layer.end)
        to_pay = sum(worth[job, checkpoint] * ((layer.jobs >> job) & 1) for job in range(instance.jobs))
        layer = layer.take(layer.spent - curve.until(0, layer.end) + to_pay <= most)
        if not len(layer.jobs):
            return None
        trail.append((layer.after, layer.parent))

    order = []
    state = 0
    for job, parent in reversed(trail):
        order.append(job[state])
        state = parent[state]
    return time_sequences(instance, np.array(order), np.zeros(instance.jobs, np.int64)) if order else None


def _children(costs: Costs, layer: _Layer, followers: list[int]) -> _Layer:
    """Take off each last job that the three rules allow, and keep the cheapest way to each set."""
    size = costs.instance.shortest
    jobs = len(size)
    alone = costs(np.arange(jobs), size)
    free = np.full(len(layer.jobs), _NO_JOB)  # A job that costs no more if it goes last.
    for job in range(jobs):
        is_left = (layer.jobs >> job) & 1 > 0
        free[is_left & (costs(job, layer.end) <= alone[job])] = job
    choices = []
    for job in range(jobs):
        is_left_without_followers = (layer.jobs & (followers[job] | 1 << job)) == 1 << job
        choices.append(np.flatnonzero(np.where(free != _NO_JOB, free == job, is_left_without_followers)))
    parent = np.concatenate(choices)
    last = np.repeat(np.arange(jobs), [len(own) for own in choices])

    end = layer.end[parent]
    own = costs(last, end)
    other = layer.after[parent]
    as_is = own + costs(other.clip(0), end + size[other])
    swapped = costs(other.clip(0), end + size[other] - size[last]) + costs(last, end + size[other])
    kept = np.flatnonzero((other == _NO_JOB) | (swapped >= as_is - 1e-12 * np.abs(as_is)))

    children = _Layer(layer.jobs[parent] ^ (1 << last), end - size[last], layer.spent[parent] + own, last, parent)
    kept = kept[np.lexsort((children.spent[kept], children.jobs[kept]))]
    return children.take(kept[np.diff(children.jobs[kept], prepend=-1) != 0])


def _followers(costs: Costs) -> list[int]:
    """For each job, the set of those that some optimum runs after it."""
    size = costs.instance.shortest
    if not EMMONS.covers(costs.features):
        return [0] * len(size)
    weight = costs.terms.weight
    due = costs.terms.offset
    rank = np.argsort(np.lexsort((due, -weight, size)))
    leads = (rank[:, None] < rank) & (weight[:, None] >= weight) & (due[:, None] <= np.maximum(due, size))
    return (leads @ (1 << np.arange(len(size)))).tolist()


def _prefix_bounds(costs: Costs, curve: TimeMultipliers) -> tuple[Ints, Floats]:
    """Some times, and as jobs by those times the least that a job pays under the curve if it ends by then."""
    instance = costs.instance
    times = np.unique(np.r_[np.linspace(0, instance.horizon, _CHECKPOINTS).astype(np.int64), instance.horizon])
    dual_function = DualFunction(costs, curve.at, slots=False)
    worth = np.zeros((instance.jobs, len(times)))
    for k, time in enumerate(times.tolist()):
        dual_function.latest = np.maximum(time, instance.duration)
        outcome = dual_function(curve.multiplier, curve.linear, np.zeros(1), np.zeros(instance.jobs), 0.0)
        worth[:, k] = outcome.subproblem.value
    return times, worth
