"""Precedences and shared resources: the rules that tie one job to another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, NamedTuple

from .._errors import ProblemError, suggestion
from ._numbers import exact
from ._parts import Job, Way

if TYPE_CHECKING:
    from ._problem import Problem

_MOST_NAMED = 12  # Of the jobs on a cycle.


class Link(NamedTuple):
    """From the other job's start or end to this one's, the time is between `least` and `most`."""

    least: float = 0
    most: float | None = None
    from_end: bool = True
    to_end: bool = False

    @property
    def is_precedence(self) -> bool:
        return self.least >= 0 and self.most is None and self.from_end and not self.to_end


def links_of(job: Job) -> dict[str, Link]:
    """By the id of each job that it comes after."""
    if not isinstance(job.after, Mapping):
        return dict.fromkeys(map(str, job.after), Link())
    return {
        name: Link(one.get("least", 0), one.get("most"), one.get("from") != "start", one.get("to") == "end")
        if isinstance(one, Mapping)
        else Link(one)
        for name, one in job.after.items()
    }


def lags_of(job: Job) -> Mapping[str, float]:
    """By the id of each job that it waits for. That is all there is to say only if its links are precedences."""
    return {name: link.least for name, link in links_of(job).items()}


def amounts_of(problem: Problem) -> dict[str, float]:
    """By resource."""
    resources = problem.resources or {}
    return {name: given["amount"] if isinstance(given, Mapping) else given for name, given in resources.items()}


def _require_needs(way: Way, amounts: Mapping[str, float]) -> None:
    job = f"Job {way.job.id!r}" + ("" if way.mode is None else f", in mode {way.mode!r},")
    for name, need in (way.job.needs or {}).items():
        if name not in amounts:
            remedy = suggestion(name, amounts) if amounts else f'Give the problem resources={{"{name}": 1}}.'
            raise ProblemError(f"{job.rstrip(',')}: needs names the unknown resource {name!r}. {remedy}")
        if exact(need) > exact(amounts[name]):
            raise ProblemError(
                f"{job} needs {need} of {name!r}, and there is only {amounts[name]}. "
                "Raise that amount in resources, or lower the need."
            )


def require_links(problem: Problem, ways: Sequence[Way]) -> None:
    jobs = {str(job.id): job for job in problem.jobs}
    amounts = amounts_of(problem)
    for way in ways:
        _require_needs(way, amounts)
    for job in problem.jobs:
        for name in lags_of(job):
            if name not in jobs:
                remedy = suggestion(name, jobs) if len(jobs) < 10_000 else "Give the id of a job."
                raise ProblemError(f"Job {job.id!r}: after names the unknown job {name!r}. {remedy}")
    try:
        TopologicalSorter({name: lags_of(job) for name, job in jobs.items() if job.after}).prepare()
    except CycleError as error:
        cycle = [repr(jobs[name].id) for name in reversed(error.args[1])]
        cycle[_MOST_NAMED:-1] = [f"{len(cycle) - _MOST_NAMED - 1:,} more"] * (len(cycle) > _MOST_NAMED + 1)
        raise ProblemError(
            f"Jobs wait for each other in a cycle: {' after '.join(cycle)}. Remove one of these links from `after`."
        ) from None


def steps_before(jobs: Mapping[str, Job], last: str) -> set[str]:
    """Those among the jobs that lead to this one, and itself. Other counted jobs are orders of their own."""
    found, waiting = {last}, [last]
    while waiting:
        for name in links_of(jobs[waiting.pop()]).keys() - found:
            if name in jobs and not jobs[name].counted:
                found.add(name)
                waiting.append(name)
    return found
