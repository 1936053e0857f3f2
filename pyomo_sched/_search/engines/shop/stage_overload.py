"""Bounds a largest term by each stage or resource alone: the highest level at which some jobs are too much for it.

A *stage* is a set of machines with the jobs that only they can run. A job's *head* is the earliest time at which it can
start, and a level of the term gives it a latest end. If some jobs do not fit between their heads and their latest ends,
no schedule keeps to that level. This module only guesses such sets. The verifier's own `is_overloaded` decides, and the
set is the proof.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial

import numpy as np

from pyomo_sched.certificate._parts import PartBound
from pyomo_sched.certificate.shop._overload import Overload, is_overloaded
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._maxima import Maximum
from pyomo_sched.instance.shop._instance import ShopInstance
from pyomo_sched.instance.shop._stages import Stage, stages_of
from pyomo_sched.problem._features import Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings
from .jobs_alone import ANY_SHOP
from .schedules import shop_costs

_MOST_HEADS = 48  # At which a set of jobs may begin.
# Given the jobs' latest ends, it gives the sets of jobs that are most likely too much.
_Candidates = Callable[[Ints], Iterable[Ints]]


class StageOverload(Engine):
    name = "stage alone"
    scopes = (Scope(ANY_SHOP.handles, needs=Feature.SHOP | Feature.MAXIMA),)

    def step(self, state: Snapshot, work: float) -> Findings:
        costs, guide = shop_costs(state), state.least_infeasible
        self.exhausted = True
        users = _users_of_resources(costs.instance)
        sources: list[_Candidates] = [lambda _: users]
        sources += [partial(_fullest_sets, costs.instance, stage) for stage in stages_of(costs.instance)]
        for number, part in enumerate(costs.maxima):
            levels = _Levels(costs.instance, part)
            low = part.least(costs.instance)
            reached = part.level(guide.job, guide.end)
            for candidates in sources:
                # Most stages cannot raise the level that others have reached, and one question shows that.
                while low < reached and (found := levels.overloaded(candidates, low)) is not None:
                    level = levels.highest(found, low, reached - 1)
                    low = part.above(level)
                    yield PartBound(number, float(part.unit * low), Overload(found), level)
                    state.clock.check()


class _Levels:
    """Asks whether sets of jobs are too much at levels of one largest term."""

    def __init__(self, instance: ShopInstance, part: Maximum) -> None:
        self._instance = instance
        self._ends = lru_cache(maxsize=1)(partial(_latest_ends, instance, part))  # Most questions repeat the level.

    def overloaded(self, candidates: _Candidates, level: int) -> Ints | None:
        """Returns the first of the candidates that is too much at this level, if any is."""
        ends = self._ends(level)
        return next((jobs for jobs in candidates(ends) if is_overloaded(self._instance, jobs, ends)), None)

    def highest(self, jobs: Ints, low: int, high: int) -> int:
        """Returns the last level up to `high` at which these jobs are too much, given that they are at `low`."""
        while low < high:
            middle = (low + high + 1) // 2
            if is_overloaded(self._instance, jobs, self._ends(middle)):
                low = middle
            else:
                high = middle - 1
        return low


def _latest_ends(instance: ShopInstance, part: Maximum, level: int) -> Ints:
    """Returns when each job must end for it and the jobs after it to keep to a level."""
    last = np.minimum(np.minimum(instance.deadline, instance.horizon), part.deadlines(level))
    return instance.with_tails(last).clip(0)


def _users_of_resources(instance: ShopInstance) -> list[Ints]:
    """Returns for each resource, the busiest first, all jobs that must be done and need it."""
    needs = instance.needs * (~instance.optional & instance.possible)[:, None]
    load = instance.shortest.astype(float) @ needs / instance.amount.clip(1)
    return [np.flatnonzero(needs[:, resource]) for resource in np.argsort(-load) if load[resource]]


def _fullest_sets(instance: ShopInstance, stage: Stage, ends: Ints) -> Iterator[Ints]:
    """Yields two sets of a stage's jobs: the fullest of those between a head and a latest end, and all of them.

    Fullness leaves out setups, and guesses the machines' first and last times from the whole stage.
    """
    machines = int(instance.count[stage.pools].sum())
    calendar = instance.calendars[stage.pools[0]]
    jobs = stage.jobs[np.argsort(ends[stage.jobs], kind="stable")]
    head = calendar.before(np.minimum(instance.ready[jobs], instance.horizon))
    heads = np.sort(head)
    # Early heads matter most, since the sets that begin there are the largest.
    cuts = np.unique(np.geomspace(1, len(jobs), _MOST_HEADS).astype(np.int64)) - 1
    begins = _sums_of_next(heads, machines)[cuts]
    closes = _sums_of_next(calendar.before(ends[jobs])[::-1], machines)[::-1]
    is_inside = head >= heads[cuts, None]  # Cuts by jobs, like the next two.
    load = (is_inside * instance.shortest[jobs]).cumsum(axis=1, dtype=float)
    excess = load - (closes - begins[:, None])
    cut, last = np.unravel_index(np.where(is_inside, excess, -np.inf).argmax(), excess.shape)
    yield jobs[: last + 1][is_inside[cut, : last + 1]]
    yield jobs


def _sums_of_next(times: Ints, count: int) -> Floats:
    """Returns for each place the sum of so many times from there on. The last stands in for those past the end."""
    total = np.r_[0, times, np.full(count - 1, times[-1])].cumsum(dtype=float)
    return total[count:] - total[:-count]
