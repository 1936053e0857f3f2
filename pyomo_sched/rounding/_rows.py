"""Checks a user's point against the rows of its LP. A rounding's guarantee means nothing without them.

Each `require_` function raises `ProblemError` for the first row that the point breaks, in the user's ids and times.
"""

from typing import NoReturn

import numpy as np

from .._errors import ProblemError, listing
from ..certificate.time._rows import IntervalCover, JobCover, ProfitCover
from ..instance._alignment import Aligned, Slots
from ..instance._completion_profile import CompletionProfile
from ..instance._instance import Instance
from ..instance._profits import stated_profits
from ..instance._shares import Shares
from ..instance._types import Floats, Ints
from ..problem._numbers import plain
from ..problem._targets import targets
from ..separation._interval_covers import violated_interval_covers
from ..separation._job_covers import violated_job_covers

_NOISE = 1e-4  # The share by which a solver's point may miss a row.
_ORACLE_WORK = 3e8  # Steps of exact separation in one check.
_COVER_ADVICE = "`separation.violated_covers` lists such rows, and only the `pyomo_sched` solver adds them to a model."


def _refuse(fault: str, advice: str = "Give a point of the paper's LP.") -> NoReturn:
    raise ProblemError(f"The point breaks a row of its LP: {fault}. {advice}")


def _machine(instance: Instance, pool: int) -> str:
    """Returns the name by which a message calls a pool."""
    return repr(instance.facts.machines[instance.members[pool][0]].id)


def require_room(instance: Instance, shares: Shares) -> None:
    """Requires that no machine does more work in a stretch of time than it is open for, or more than its capacity."""
    work = shares.share * instance.duration[shares.job, shares.pool]
    times = np.unique(np.r_[0, shares.start, shares.stop])
    room = instance.working_slots(times)[0] * instance.count[:, None]
    for pool in range(instance.pools):
        own = shares.pool == pool
        load = _loads(times, shares.start[own], shares.stop[own], work[own])
        if faulty := np.flatnonzero(load > room[pool, :-1] + _NOISE * np.diff(times)).tolist():
            k = faulty[0]
            _refuse(
                f"from {plain(instance.time(int(times[k])))} to {plain(instance.time(int(times[k + 1])))}, machine "
                f"{_machine(instance, pool)} has {load[k] * instance.step:g} of work and room for "
                f"{room[pool, k] * instance.step:g}"
            )
    require_capacities(instance, 1.0 * np.bincount(shares.pool, work, instance.pools))


def _loads(times: Ints, start: Ints, stop: Ints, work: Floats) -> Floats:
    """Returns the work between each two times, if each amount is spread evenly from its start to its stop."""
    rate = work / (stop - start)
    begun, ended = (np.bincount(np.searchsorted(times, side), rate, len(times)) for side in (start, stop))
    return (begun - ended).cumsum()[:-1] * np.diff(times)


def require_pairs_fit(instance: Instance, share: Floats) -> None:
    """Requires that no job has a share on a machine whose whole capacity is too small for it."""
    if faulty := np.argwhere((share > _NOISE) & (instance.duration > instance.capacity)).tolist():
        job, pool = faulty[0]
        _refuse(f"job {instance.problem.jobs[job].id!r} alone is too long for machine {_machine(instance, pool)}")


def require_capacities(instance: Instance, load: Floats) -> None:
    if faulty := np.flatnonzero(load > instance.capacity * (1 + _NOISE)).tolist():
        pool = faulty[0]
        _refuse(
            f"machine {_machine(instance, pool)} has the load {load[pool] * instance.step:g} and the capacity "
            f"{plain(int(instance.capacity[pool]) * instance.step)}"
        )


def require_profit(
    instance: Instance, selected: Floats, *, capped: bool = True, held_from: float | None = None
) -> None:
    """Requires that the `selected` shares of the jobs earn each target.

    Args:
        capped: Whether no job counts for more than the target.
        held_from: If given, the knapsack cover that holds the jobs with at least this share is required too.
    """
    profit, need = stated_profits(instance)
    for k, target in enumerate(targets(instance.problem)):
        counted = np.minimum(profit[:, k], need[k]) if capped else profit[:, k]
        if (share := counted @ selected / need[k]) < 1 - _NOISE:
            proviso = ", where no job counts for more than all of it" if capped else ""
            _refuse(f"it earns {share:.2%} of {target.label}{proviso}")
        if held_from is None:
            continue
        held = selected >= held_from
        rest = need[k] - profit[held, k].sum()
        if rest > _NOISE * need[k] and np.minimum(profit[~held, k], rest) @ selected[~held] < rest * (1 - _NOISE):
            _refuse(_profit_fault(instance, ProfitCover(k, tuple(np.flatnonzero(held)))), _COVER_ADVICE)


def _profit_fault(instance: Instance, cover: ProfitCover) -> str:
    held = listing([instance.problem.jobs[j].id for j in cover.held])
    return f"beside {held}, the other jobs do not cover the rest of {targets(instance.problem)[cover.target].label}"


def require_one_at_a_time(instance: Instance, start: Ints, stop: Ints, mass: Floats) -> None:
    """Requires that the shrunken jobs of an aligned LP never add up to more than one machine.

    Times count half slots. Each mass is an amount of machine time, which is spread evenly from its start to its stop.
    """
    times = np.unique(np.r_[start, stop])
    level = _loads(times, start, stop, mass) / np.diff(times)
    if faulty := np.flatnonzero(level > 1 + _NOISE).tolist():
        k = faulty[0]
        time = float(instance.origin + instance.step * times[k] / 2)
        _refuse(f"at {time:g}, the shrunken jobs that run sum to {level[k]:g}, which is over 1")


def require_on_time(instance: Instance, jobs: Aligned, slots: Slots, share: Floats) -> None:
    """Requires that no share ends late, since the aligned LP for late jobs has no column for that."""
    late = (share > _NOISE) & (slots.start + jobs.size[slots.job] > jobs.due[slots.job])
    if faulty := slots.job[late].tolist():
        job = faulty[0]
        _refuse(f"a share of job {instance.problem.jobs[job].id!r} ends after its due date", "Leave that share out.")


def require_interval_covers(instance: Instance, profile: CompletionProfile, threshold: float) -> None:
    """Requires the knapsack covers of one machine's intervals, among them those that the rounding's threshold needs."""
    found = violated_interval_covers(profile, instance.release, threshold, len(profile.job) + 1, _ORACLE_WORK)
    for cover in found.rows:
        if _is_broken(instance, profile, cover):
            since, time = (plain(instance.time(slot)) for slot in (cover.since, cover.time))
            _refuse(f"of the jobs released from {since} on, too little is unfinished at {time}", _COVER_ADVICE)


def require_job_covers(instance: Instance, profile: CompletionProfile) -> None:
    for cover in violated_job_covers(profile, instance.machines, len(profile.job) + 1, _ORACLE_WORK).rows:
        if _is_broken(instance, profile, cover):
            time = plain(instance.time(cover.cut))
            _refuse(f"too little is unfinished after {time} for the work that does not fit before", _COVER_ADVICE)


def _is_broken(instance: Instance, profile: CompletionProfile, cover: IntervalCover | JobCover) -> bool:
    """Whether the point misses the row by more than a solver's noise. The oracles also report smaller violations."""
    supply = sum(height * profile.area(job, first, stop) for job, first, stop, height in cover.ramps(instance))
    return supply < cover.least(instance) * (1 - _NOISE)
