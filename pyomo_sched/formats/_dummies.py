"""Steps of no length, which only pass on precedences."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeVar

_Job = TypeVar("_Job", bound=Hashable)


def bridged(after: Mapping[_Job, Iterable[_Job]], dummies: Collection[_Job]) -> dict[_Job, list[_Job]]:
    """What waited for one of the dummies waits for that one's predecessors."""
    found = {}
    for job, earlier in after.items():
        real, seen, waiting = [], set(), list(earlier)[::-1]
        while waiting:
            if (other := waiting.pop()) not in seen:
                seen.add(other)
                if other in dummies:
                    waiting += list(after[other])[::-1]
                else:
                    real.append(other)
        found[job] = real
    return found
