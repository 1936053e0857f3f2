"""The rows that a Lagrangian relaxation dualises beside machine time. Each holds for some optimal schedule.

A row is kept as a short description, from which its coefficients are rebuilt, so nothing has to be taken on trust.
Coefficients are whole numbers: the searches add them up in floats, and the verifier exactly.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_sched.instance._instance import Instance
from pyomo_sched.instance._types import Ints
from pyomo_sched.problem._features import ANY_PREEMPTION, REGULAR_COSTS, SELECTION, WINDOWS, Feature, Scope

_ONE_MACHINE = REGULAR_COSTS | WINDOWS | Feature.CAPACITIES
_CLIQUES = Scope(_ONE_MACHINE | SELECTION)
_INTERVAL_COVERS = Scope(_ONE_MACHINE | SELECTION | Feature.PREEMPTION)
_JOB_COVERS = Scope(_ONE_MACHINE | ANY_PREEMPTION | Feature.SEVERAL_MACHINES | Feature.PROFIT_TARGETS)

Ramp = tuple[int, int, int, int]
"""(job, first, stop, height): the job adds `height` to a row for each slot in first:stop that is before its end."""


class RowTerms(NamedTuple):
    """What the jobs add to a row, which must come to at least `least`."""

    least: int
    per_job: Ints | None = None  # For doing the job at all.
    per_slot: tuple[tuple[int, int], ...] = ()  # Pairs of a pool and what each slot used there adds.
    ramps: tuple[Ramp, ...] = ()


class DualisedRow(Protocol):
    """A row that can say what the jobs add to it."""

    def terms(self, instance: Instance) -> RowTerms: ...


class CapacityRow(NamedTuple):
    """The slots that are used on the pool's one machine are at most its capacity."""

    pool: int

    def terms(self, instance: Instance) -> RowTerms:
        return RowTerms(-int(instance.capacity[self.pool]), per_slot=((self.pool, -1),))


class ProfitCover(NamedTuple):
    """A knapsack cover of a target.

    Even if all `held` jobs are done, the others have to earn the rest of the target, and none counts for more than that
    rest.
    """

    target: int
    held: tuple[int, ...]

    def coefficients(self, profit: Ints, need: Ints) -> tuple[Ints, int]:
        """Return what doing each job adds to the row, and the least that the row must reach."""
        earns = profit[:, self.target]
        held = list(self.held)
        rest = max(0, int(need[self.target]) - int(earns[np.unique(held).astype(int)].sum()))
        counted = np.minimum(earns, rest)
        counted[held] = 0
        return counted, rest

    def terms(self, instance: Instance) -> RowTerms:
        counted, rest = self.coefficients(instance.profit, instance.need)
        return RowTerms(rest, per_job=counted)


class Clique(NamedTuple):
    """On one machine without preemption, at most one of these holds.

    Either `job` runs in some of the slots first..last, or one of the other jobs runs in all of them.
    """

    job: int
    first: int
    last: int

    def valid_for(self, instance: Instance) -> bool:
        return _CLIQUES.covers(instance.features) and 0 <= self.job < instance.jobs and self.first <= self.last

    def ends(self, sizes: Ints) -> tuple[Ints, Ints]:
        """Return, for each job, the lowest and the highest end at which it is in the row."""
        low = np.full(len(sizes), self.last + 1)
        high = self.first + sizes
        low[self.job], high[self.job] = self.first + 1, self.last + sizes[self.job]
        return low, high

    def least(self, instance: Instance) -> int:
        return -1

    def ramps(self, instance: Instance) -> Iterator[Ramp]:
        """Yield a step down at each job's lowest end in the row, and a step back up after its highest."""
        for job, (low, high) in enumerate(zip(*(side.tolist() for side in self.ends(instance.shortest)))):
            if low <= high:
                yield from ((job, low - 1, low, -1), (job, high, high + 1, 1))

    def terms(self, instance: Instance) -> RowTerms:
        return RowTerms(self.least(instance), ramps=tuple(self.ramps(instance)))


class JobCover(NamedTuple):
    """On identical machines, the work that cannot fit before `cut` must be done after it.

    Some jobs are first `granted` so many slots after the cut for free. What is then still lacking is the *demand*, and
    no job counts for more than that. These are the job covers of "Scheduling to Approximate Minimization Objectives on
    Identical Machines".
    """

    cut: int
    granted: tuple[tuple[int, int], ...]  # Pairs of job and slots.

    def valid_for(self, instance: Instance) -> bool:
        sound = all(0 <= job < instance.jobs and slots >= 0 for job, slots in self.granted)
        distinct = len(dict(self.granted)) == len(self.granted)
        return _JOB_COVERS.covers(instance.features) and sound and distinct and self.cut >= 0

    def demand(self, sizes: Ints, machines: int) -> int:
        return max(0, int(sizes.sum()) - machines * self.cut - sum(slots for _, slots in self.granted))

    def windows(self, sizes: Ints, machines: int) -> tuple[Ints, Ints]:
        """Return each job's first and stop.

        It supplies one unit for every slot in first:stop that is before its end.
        """
        granted = np.zeros(len(sizes), np.int64)
        granted[[job for job, _ in self.granted]] = [slots for _, slots in self.granted]
        return self.cut + granted, self.cut + np.minimum(sizes, granted + self.demand(sizes, machines))

    def least(self, instance: Instance) -> int:
        return self.demand(instance.shortest, instance.machines)

    def ramps(self, instance: Instance) -> Iterator[Ramp]:
        windows = zip(*(side.tolist() for side in self.windows(instance.shortest, instance.machines)))
        return ((job, first, stop, 1) for job, (first, stop) in enumerate(windows) if first < stop)

    def terms(self, instance: Instance) -> RowTerms:
        return RowTerms(self.least(instance), ramps=tuple(self.ramps(instance)))


class IntervalCover(NamedTuple):
    """On one machine, the `jobs` that end after `time` must make up for the work that does not fit before it.

    All of them are released from `since` on. That excess is the *demand*, and no job counts for more than it.
    """

    since: int
    time: int
    jobs: tuple[int, ...]

    def valid_for(self, instance: Instance) -> bool:
        sound = all(
            0 <= j < instance.jobs and instance.release[j] >= self.since and not instance.optional[j] for j in self.jobs
        )
        distinct = len(set(self.jobs)) == len(self.jobs)
        return _INTERVAL_COVERS.covers(instance.features) and sound and distinct and self.since <= self.time

    def demand(self, sizes: Ints) -> int:
        return max(0, int(sizes[list(self.jobs)].sum()) - (self.time - self.since))

    def least(self, instance: Instance) -> int:
        return self.demand(instance.shortest)

    def ramps(self, instance: Instance) -> Iterator[Ramp]:
        heights = np.minimum(instance.shortest[list(self.jobs)], self.least(instance)).tolist()
        return ((job, self.time, self.time + 1, height) for job, height in zip(self.jobs, heights))

    def terms(self, instance: Instance) -> RowTerms:
        return RowTerms(self.least(instance), ramps=tuple(self.ramps(instance)))


EndRow = Clique | JobCover | IntervalCover  # The rows on jobs' ends.
