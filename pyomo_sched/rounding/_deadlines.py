"""The last step of both covering papers, which turns deadlines into a schedule that meets them.

On one machine that is earliest deadline first (Im and Moseley, Lemma 2.1). On several, the deadlines can be met exactly
when the work that they force before each time fits there (Moseley, Theorem 3.1).
"""

from collections.abc import Mapping

import numpy as np

from .._errors import ProblemError, shown, suggestion
from ..instance._conversion import MOST_TICKS, instance_of
from ..instance._instance import Instance, Solution
from ..instance._migration import slack, wrap_around
from ..instance._timing import earliest_deadline_first
from ..instance._types import Ints
from ..problem import _fields
from ..problem._check import require_problem
from ..problem._coverage import objection
from ..problem._features import ANY_PREEMPTION, REGULAR_COSTS, Feature, Scope
from ..problem._numbers import plain, ticks
from ..problem._problem import Problem
from ._paper import JobId, RoundedSchedule, checked_schedule
from ._steps.fair_intervals import open_intervals

_ANY_COST = REGULAR_COSTS | Feature.WEIGHTS | Feature.DEADLINES
_SCOPES = (
    Scope(_ANY_COST | Feature.RELEASES | Feature.MIGRATION, needs=Feature.PREEMPTION),
    Scope(_ANY_COST | Feature.SEVERAL_MACHINES, needs=ANY_PREEMPTION),
    Scope(_ANY_COST),
)


def from_deadlines(problem: Problem, deadlines: Mapping[JobId, float]) -> RoundedSchedule:
    """Makes a schedule that ends each job by its deadline, whenever there is such a schedule.

    On one machine the earliest deadline runs first, in O(n log n). Jobs may have releases if they may pause. On
    identical machines with migration and no releases, the jobs are wrapped around the machines, in O(nm).

    Args:
        problem: A problem of one of those kinds. A job's own `deadline` also holds.
        deadlines: A time for each job's id.

    Returns:
        The schedule, with its cost.

    Raises:
        ProblemError: If the problem is of another kind, a job has no deadline, or the deadlines cannot be met. In the
            last case the message names a stretch of time that they overfill.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job("long", 3), ps.Job("short", 1, release=1)]
        >>> problem = ps.Problem(jobs, objective="flow", preemption="same-machine")
        >>> [piece.job for piece in ps.rounding.from_deadlines(problem, {"long": 4, "short": 2})]
        ['long', 'short', 'long']
    """
    require_problem(problem)
    if cause := objection(problem, _SCOPES):
        raise ProblemError(f"`from_deadlines` {cause}. Give the jobs a `deadline`, and use `solve`.")
    instance = instance_of(problem, whole=True, from_zero=True)
    slots = np.minimum(_slots(instance, deadlines), instance.deadline)
    if faulty := np.flatnonzero(slots < instance.release + instance.shortest).tolist():
        j = faulty[0]
        raise ProblemError(f"Job {problem.jobs[j].id!r} cannot end by its deadline even alone. Move that later.")
    solution = _on_one_machine(instance, slots) if instance.machines == 1 else _on_several(instance, slots)
    return checked_schedule(problem, instance.schedule(solution), "The deadlines give")


def _slots(instance: Instance, deadlines: object) -> Ints:
    """Checks the user's deadlines, and returns them in slots, rounded down."""
    if not isinstance(deadlines, Mapping):
        raise ProblemError(f"The deadlines are {shown(deadlines)}. Give a dict from each job's id to a time.")
    given = {str(job): time for job, time in deadlines.items()}
    known = dict.fromkeys(str(job.id) for job in instance.problem.jobs)
    if unknown := [job for job in given if job not in known]:
        raise ProblemError(f"The problem has no job {unknown[0]!r}. {suggestion(unknown[0], known)}")
    if missing := [job for job in known if job not in given]:
        raise ProblemError(f"Job {missing[0]!r} has no deadline. Give one for every job.")
    times = (_fields.number(given[job], f"The deadline of job {job!r}") for job in known)
    return np.array([min(MOST_TICKS, ticks(time, instance.step, up=False)) for time in times], np.int64)


def _on_one_machine(instance: Instance, deadlines: Ints) -> Solution:
    for interval in open_intervals(instance, deadlines, np.unique(deadlines)):
        raise _overfull(instance, interval.since, interval.time, interval.demand)
    return earliest_deadline_first(instance, deadlines) if instance.jobs else Solution.of([])


def _on_several(instance: Instance, deadlines: Ints) -> Solution:
    deadlines = np.minimum(deadlines, instance.horizon)
    cuts = np.unique(deadlines)
    for cut, spare in zip(cuts.tolist(), slack(instance, deadlines, cuts).tolist()):
        if spare < 0:
            raise _overfull(instance, 0, cut, -spare)
    return wrap_around(instance, deadlines)


def _overfull(instance: Instance, since: int, time: int, excess: int) -> ProblemError:
    return ProblemError(
        f"The deadlines cannot be met: the work that must be done from {plain(instance.time(since))} to "
        f"{plain(instance.time(time))} is {plain(excess * instance.step)} too much. Move one of them later."
    )
