"""The rules that tie one field of a problem to another."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from .._errors import ProblemError, suggestion
from ._facts import facts
from ._parts import Id, Job, durations_of

if TYPE_CHECKING:
    from ._problem import Problem

LARGEST_NORM = 200


def require(problem: Problem) -> None:
    """Raise `ProblemError` at the first contradiction."""
    if facts(problem).kind == "exponential" and problem.rate is None:
        raise ProblemError("The objective 'exponential' needs a rate. Give one, such as rate=0.01.")
    if facts(problem).kind == "flow-norm" and problem.norm > LARGEST_NORM:
        raise ProblemError(f"The norm is {problem.norm}, past the limit of {LARGEST_NORM}. Give a smaller one.")
    if facts(problem).kind == "assignment" and problem.preemption == "any-machine":
        raise ProblemError(
            "The objective 'assignment' charges each job for one machine, but 'any-machine' lets it use several. "
            "Set preemption to 'same-machine'."
        )
    machines = {str(machine.id): None for machine in facts(problem).machines}
    for job in problem.jobs:
        _machines_fit(problem, job, machines)
        _objective_fits(problem, job, machines)
        _profit_fits(problem, job)
    if facts(problem).broadcast:
        _pages_fit(problem)


def _names_known(job: Job, field: str, kind: str, known: Collection[str]) -> None:
    if isinstance(given := getattr(job, field), dict):
        for name in given:
            if name not in known:
                raise ProblemError(
                    f"Job {job.id!r}: {field} names the unknown {kind} {name!r}. {suggestion(name, known)}"
                )


def _machines_fit(problem: Problem, job: Job, machines: Collection[str]) -> None:
    _names_known(job, "duration", "machine", machines)
    if problem.preemption == "any-machine" and len(set(durations_of(job))) > 1:
        raise ProblemError(
            f"Job {job.id!r}: duration differs between machines, but a job that may move needs one duration. "
            "Make them equal, or set preemption to 'same-machine'."
        )


def _objective_fits(problem: Problem, job: Job, machines: Collection[str]) -> None:
    kind = facts(problem).kind
    if job.penalty is not None and kind in ("makespan", "flow-norm"):
        raise ProblemError(
            f"Job {job.id!r}: penalty cannot be added to {problem.objective!r}, which is no sum of costs. "
            "Remove the penalty, or use a profit_target."
        )
    if kind == "curve" and job.curve is None:
        raise ProblemError(f"Job {job.id!r}: curve is missing. The objective needs [[time, cost], ...] for each job.")
    if kind == "assignment":
        _names_known(job, "charge", "machine", machines)
        for name in job.duration if isinstance(job.duration, dict) else machines:
            if name not in (job.charge or {}):
                raise ProblemError(
                    f"Job {job.id!r}: charge has no entry for machine {name!r}, which can run it. Add one."
                )


def _profit_fits(problem: Problem, job: Job) -> None:
    if isinstance(problem.profit_target, Mapping):
        _names_known(job, "profit", "target", problem.profit_target)
    elif problem.profit_target is not None and isinstance(job.profit, dict):
        raise ProblemError(
            f"Job {job.id!r}: profit names targets, but profit_target is one number. "
            "Give profit_target as {name: number}, or the profit as one number."
        )


def _pages_fit(problem: Problem) -> None:
    machines = facts(problem).machines
    if len(machines) > 1 or problem.preemption != "none" or machines[0].capacity is not None:
        raise ProblemError(
            "Jobs with a page are broadcast on one machine, with no capacity and no preemption. "
            "Remove the pages, or use one such machine."
        )
    first: dict[Id, Job] = {}
    for job in problem.jobs:
        if job.page is not None and durations_of(first.setdefault(job.page, job)) != durations_of(job):
            raise ProblemError(
                f"Job {job.id!r}: duration differs from that of job {first[job.page].id!r}, "
                f"which asks for the same page, {job.page!r}. Give all requests for a page one duration."
            )
