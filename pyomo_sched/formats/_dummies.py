"""Takes dummies out of a network of precedences. A dummy is a step of no length, which only passes links on."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeVar

_Job = TypeVar("_Job", bound=Hashable)


def bridged(after: Mapping[_Job, Iterable[_Job]], dummies: Collection[_Job]) -> dict[_Job, list[_Job]]:
    """Each job's predecessors, with every dummy replaced by its own. They keep their order, and none comes twice."""
    return {job: _real_predecessors(job, after, dummies) for job in after}


def _real_predecessors(job: _Job, after: Mapping[_Job, Iterable[_Job]], dummies: Collection[_Job]) -> list[_Job]:
    real = []
    seen = set()
    stack = list(after[job])[::-1]
    while stack:
        other = stack.pop()
        if other in seen:
            continue
        seen.add(other)
        if other in dummies:
            stack += list(after[other])[::-1]
        else:
            real.append(other)
    return real
