"""Makes variants of a problem that differ in which jobs must be done."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

from .._json_types import Json
from .._notices import quietly
from ._facts import facts
from ._links import links_of
from ._parts import Id
from ._problem import Problem


def variant(problem: Problem, **changes: Json) -> Problem:
    """Return the problem with some fields changed. It keeps its tick, and repeats none of its warnings."""
    with quietly():
        return replace(problem, tick=float(facts(problem).tick), **changes)


def requiring(problem: Problem, required: Container[int]) -> Problem:
    """Return the variant in which only the jobs at these places must be done, with those that they come after.

    Letting the others be left out loosens a problem whatever its setups are, where deleting them may not.
    """
    jobs = [replace(job, required=place in required) for place, job in enumerate(problem.jobs)]
    if problem.profit_target is not None:
        return variant(problem, jobs=jobs)
    # A target of 0 asks for nothing, and unlike a penalty it makes jobs optional under every objective.
    return variant(problem, jobs=[replace(job, profit=1) for job in jobs], profit_target=0)


def required_places(problem: Problem) -> list[int]:
    """Return the places of the jobs whose own fields do not let them be rejected."""
    return [place for place, job in enumerate(problem.jobs) if not facts(problem).optional(job)]


def with_earlier_steps(problem: Problem, places: Iterable[int]) -> list[Id]:
    """Return the ids of these jobs and of all that they come after, in the problem's order."""
    jobs = {str(job.id): job for job in problem.jobs}
    waiting = [str(problem.jobs[place].id) for place in places]
    found = set(waiting)
    while waiting:
        new = links_of(jobs[waiting.pop()]).keys() - found
        found |= new
        waiting += new
    return [job.id for name, job in jobs.items() if name in found]


def without_targets(problem: Problem) -> Problem:
    """Return the variant whose profit targets are all 0. The jobs that those made optional stay so."""
    given = problem.profit_target
    if given is None:
        return problem
    return variant(problem, profit_target=dict.fromkeys(given, 0) if isinstance(given, Mapping) else 0)
