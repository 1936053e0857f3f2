"""The exact optimum of a small instance in which no job migrates, by dynamic programming over sets of jobs.

For each set it keeps the orders that no other beats in both end and cost, which is enough since costs never fall.
Machines are then added one at a time. Time grows as n 2^n on one machine, and as 3^n for each further one.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pyomo_sched._clock import Clock
from pyomo_sched._compile import inline, lean
from pyomo_sched._errors import TooLarge
from pyomo_sched.instance._arrays import UNBROKEN, InstanceArrays, arrays_of
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._timing import earliest_end, earliest_resumed_end, time_sequences
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import Terms, cost

_MOST_JOBS = 20
# Where unbroken jobs may have to wait, a set has several labels. Otherwise it has one.
_USUAL_LABELS = 4
_MOST_LABELS = 8  # On average. There is room for no more...
_SPARE_LABELS = 4000  # ...except for these.
_WORK_PER_LABEL_AND_JOB = 8
_WORK_PER_PART = 2  # Of a set, for each further machine.

_Number = TypeVar("_Number", bound=np.generic)


class _Labels(NamedTuple):
    """The orders of each set on one machine that no other beats. Bit k of a set is the k-th job by release."""

    first: Ints  # The labels of set s are first[s]:first[s + 1]. Label 0 is the empty order.
    cheapest: Ints  # Per set: its cheapest label, or -1 if it has none.
    end: Ints  # Per label.
    value: Floats
    job: Ints  # The last of the order...
    parent: Ints  # ...and the label of those before it.

    def least_values(self) -> Floats:
        """For each set, the least that it costs on this machine."""
        return np.where(self.cheapest >= 0, self.value[self.cheapest], np.inf)


def subset_work(instance: Instance) -> float:
    """About how long `best_by_subsets` takes; infinite if its tables would not fit."""
    if instance.jobs > _MOST_JOBS:
        return math.inf
    labels = _USUAL_LABELS if _has_several_labels(instance) else 1
    sequencing = _WORK_PER_LABEL_AND_JOB * labels * instance.pools * instance.jobs * 2.0**instance.jobs
    return sequencing + _WORK_PER_PART * (len(_machines(instance)) - 1) * 3.0**instance.jobs


def _has_several_labels(instance: Instance) -> bool:
    return bool(instance.last_event) and not instance.preemptive


def _machines(instance: Instance) -> list[int]:
    """The machines, but no more from a pool than there are jobs."""
    return [machine for members in instance.members for machine in members[: instance.jobs]]


def best_by_subsets(costs: Costs, clock: Clock) -> Solution | None:
    """An optimal solution, or None if there is no solution at all.

    Raises:
        TooLarge: If the labels do not fit.
    """
    instance = costs.instance
    by_release = np.argsort(instance.release, kind="stable")
    sets = 1 << instance.jobs
    labels = [_labels(costs, pool, by_release, clock) for pool in range(instance.pools)]
    alone = [own.least_values() for own in labels]

    machines = _machines(instance)
    total = alone[instance.pool_of[machines[0]]]  # Per set: its least cost on the machines so far.
    parts = [np.arange(sets)]  # Per machine and set: the part that this machine takes.
    for machine in machines[1:]:
        before, total = total, np.empty(sets)
        parts.append(np.zeros(sets, np.int64))
        _share_out(before, alone[instance.pool_of[machine]], total, parts[-1], clock.halt)
        clock.check()

    # Reversed, the sums are those of each set's complement.
    left_out = _sums(np.where(instance.optional, instance.penalty, np.inf)[by_release])[::-1]
    for profit, need in zip(instance.profit.T, instance.need):
        left_out = np.where(_sums(profit[by_release]) >= need, left_out, np.inf)
    if (total + left_out).min() == np.inf:
        return None

    chosen = int((total + left_out).argmin())
    jobs, their_machines = [], []
    for machine, part in zip(machines[::-1], parts[::-1]):
        own = labels[instance.pool_of[machine]]
        label = own.cheapest[part[chosen]]
        chosen ^= part[chosen]
        while label:
            jobs.append(own.job[label])
            their_machines.append(machine)
            label = own.parent[label]
    return time_sequences(instance, np.array(jobs[::-1], np.int64), np.array(their_machines[::-1], np.int64))


def _labels(costs: Costs, pool: int, by_release: Ints, clock: Clock) -> _Labels:
    sets = 1 << len(by_release)
    room = sets * (_MOST_LABELS if _has_several_labels(costs.instance) else 1) + _SPARE_LABELS
    labels = _Labels(
        first=np.zeros(sets + 1, np.int64),
        cheapest=np.full(sets, -1),
        end=np.zeros(room, np.int64),
        value=np.zeros(room),
        job=np.zeros(room, np.int64),
        parent=np.zeros(room, np.int64),
    )
    if not _sequence_sets(arrays_of(costs.instance), costs.terms, pool, by_release, labels, clock.halt):
        clock.check()
        raise TooLarge
    return labels


def _sums(values: NDArray[_Number]) -> NDArray[_Number]:
    """The sum of the values in each set."""
    sums = np.zeros(1, values.dtype)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


@lean
def _sequence_sets(arrays: InstanceArrays, terms: Terms, pool: int, jobs: Ints, labels: _Labels, halt: Ints) -> bool:
    """Fill in the labels for one machine of this pool. False if room runs out.

    With preemption, whichever job ends last ends when the set does, run in order of release.
    """
    first = labels.first
    value = labels.value
    count = first[1] = 1
    labels.cheapest[0] = 0
    for chosen in range(1, len(labels.cheapest)):
        load = span = 0
        allowed = True
        for bit, job in enumerate(jobs):
            if (chosen >> bit) & 1:
                load += arrays.duration[job, pool]
                allowed = allowed and arrays.duration[job, pool] > 0
                span = 0 if arrays.mode == UNBROKEN else earliest_resumed_end(arrays, pool, job, span)
        allowed = allowed and load <= arrays.capacity[pool]
        for bit, job in enumerate(jobs):
            if not (allowed and (chosen >> bit) & 1):
                continue
            others = chosen ^ (1 << bit)
            for parent in range(first[others], first[others + 1]):
                end = earliest_end(arrays, pool, job, labels.end[parent]) if arrays.mode == UNBROKEN else span
                total = value[parent] + cost(terms, job, end) + arrays.charge[job, pool]
                beaten = end > arrays.deadline[job]
                rival = first[chosen]
                while rival < count and not beaten:
                    beaten = labels.end[rival] <= end and value[rival] <= total
                    if not beaten and labels.end[rival] >= end and value[rival] >= total:
                        count -= 1  # The new label beats this one, whose place goes to the last.
                        _write(labels, rival, labels.end[count], value[count], labels.job[count], labels.parent[count])
                    else:
                        rival += 1
                if not beaten:
                    if count == len(value) or halt[0]:
                        return False
                    _write(labels, count, end, total, job, parent)
                    count += 1
        first[chosen + 1] = count
        for label in range(first[chosen], count):
            if labels.cheapest[chosen] < 0 or value[label] < value[labels.cheapest[chosen]]:
                labels.cheapest[chosen] = label
    return True


@inline
def _write(labels: _Labels, label: int, end: int, value: float, job: int, parent: int) -> None:
    labels.end[label] = end
    labels.value[label] = value
    labels.job[label] = job
    labels.parent[label] = parent


@lean
def _share_out(others: Floats, alone: Floats, total: Floats, parts: Ints, halt: Ints) -> None:
    """For each set, find the best part to give to one more machine, and the `total` that the set then costs."""
    for chosen in range(len(total)):
        best = others[chosen]
        part = chosen
        while part:
            value = others[chosen ^ part] + alone[part]
            if value < best:
                best, parts[chosen] = value, part
            part = (part - 1) & chosen
        total[chosen] = best
        if halt[0]:
            return
