"""Precedences and shared resources: the rules that tie one job to another."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from .._errors import ProblemError, suggestion
from ._numbers import exact
from ._parts import Job

if TYPE_CHECKING:
    from ._problem import Problem

_MOST_NAMED = 12  # Of the jobs on a cycle.


def lags_of(job: Job) -> Mapping[str, float]:
    """By the id of each job that it waits for."""
    return job.after if isinstance(job.after, Mapping) else dict.fromkeys(map(str, job.after), 0)


def require_links(problem: Problem) -> None:
    jobs = {str(job.id): job for job in problem.jobs}
    resources = problem.resources or {}
    for job in problem.jobs:
        for name in lags_of(job):
            if name not in jobs:
                remedy = suggestion(name, jobs) if len(jobs) < 10_000 else "Give the id of a job."
                raise ProblemError(f"Job {job.id!r}: after names the unknown job {name!r}. {remedy}")
        for name, need in (job.needs or {}).items():
            if name not in resources:
                remedy = suggestion(name, resources) if resources else f'Give the problem resources={{"{name}": 1}}.'
                raise ProblemError(f"Job {job.id!r}: needs names the unknown resource {name!r}. {remedy}")
            if exact(need) > exact(resources[name]):
                raise ProblemError(
                    f"Job {job.id!r} needs {need} of {name!r}, and there is only {resources[name]}. "
                    "Raise that amount in resources, or lower the need."
                )
    try:
        TopologicalSorter({name: lags_of(job) for name, job in jobs.items() if job.after}).prepare()
    except CycleError as error:
        cycle = [repr(jobs[name].id) for name in reversed(error.args[1])]
        cycle[_MOST_NAMED:-1] = [f"{len(cycle) - _MOST_NAMED - 1:,} more"] * (len(cycle) > _MOST_NAMED + 1)
        raise ProblemError(
            f"Jobs wait for each other in a cycle: {' after '.join(cycle)}. Remove one of these links from `after`."
        ) from None
