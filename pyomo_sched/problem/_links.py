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

_MOST_NAMED = 12  # A message names no more of the jobs on a cycle.
_MOST_TO_SUGGEST_FROM = 10_000  # Among more jobs, the search for the nearest name would take too long.


class Link(NamedTuple):
    """Limits the time from the start or end of an earlier job to the start or end of the job that has the link."""

    least: float = 0
    most: float | None = None
    from_end: bool = True  # Whether it counts from the earlier job's end, and not from its start.
    to_end: bool = False  # Whether it counts to this job's end, and not to its start.

    @property
    def is_precedence(self) -> bool:
        """Whether it says only that the job starts no sooner than some lag after the earlier one has ended."""
        return self.least >= 0 and self.most is None and self.from_end and not self.to_end


def links_of(job: Job) -> dict[str, Link]:
    """Return the job's links, by the id of each job that it comes after."""
    if not isinstance(job.after, Mapping):
        return dict.fromkeys(map(str, job.after), Link())
    links = {}
    for name, given in job.after.items():
        if isinstance(given, Mapping):
            from_end = given.get("from") != "start"
            to_end = given.get("to") == "end"
            links[name] = Link(given.get("least", 0), given.get("most"), from_end, to_end)
        else:
            links[name] = Link(given)
    return links


def lags_of(job: Job) -> Mapping[str, float]:
    """Return the least wait after each job that this one comes after. Only for a precedence is that the whole link."""
    return {name: link.least for name, link in links_of(job).items()}


def amounts_of(problem: Problem) -> dict[str, float]:
    """Return how much there is of each resource."""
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
    """Refuse needs that no resource can meet, links to unknown jobs, and jobs that wait for each other in a cycle."""
    jobs = {str(job.id): job for job in problem.jobs}
    amounts = amounts_of(problem)
    for way in ways:
        _require_needs(way, amounts)
    for job in problem.jobs:
        for name in lags_of(job):
            if name not in jobs:
                remedy = suggestion(name, jobs) if len(jobs) < _MOST_TO_SUGGEST_FROM else "Give the id of a job."
                raise ProblemError(f"Job {job.id!r}: after names the unknown job {name!r}. {remedy}")
    try:
        TopologicalSorter({name: lags_of(job) for name, job in jobs.items() if job.after}).prepare()
    except CycleError as error:
        cycle = [repr(jobs[name].id) for name in reversed(error.args[1])]
        if unnamed := cycle[_MOST_NAMED:-1]:  # The last entry is the first job again.
            cycle[_MOST_NAMED:-1] = [f"{len(unnamed):,} more"]
        raise ProblemError(
            f"Jobs wait for each other in a cycle: {' after '.join(cycle)}. Remove one of these links from `after`."
        ) from None


def steps_before(jobs: Mapping[str, Job], last: str) -> set[str]:
    """Return the job `last`, and the steps among `jobs` that lead to it.

    The search stops at other counted jobs, which are orders of their own.
    """
    found, waiting = {last}, [last]
    while waiting:
        for name in links_of(jobs[waiting.pop()]).keys() - found:
            if name in jobs and not jobs[name].counted:
                found.add(name)
                waiting.append(name)
    return found
