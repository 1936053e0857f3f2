"""What a new plan changes, and the waits that a plan hands on to the next."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from .._facts import facts
from .._links import links_of
from .._numbers import exact, plain
from .._problem import Problem
from .._schedule import Schedule
from ._records import Wait
from ._runs import pieces_by_job

MOVED, LATER, EARLIER, OTHER_MODE, NEW, LEFT_OUT, ACTUAL = (
    "moved",
    "later",
    "earlier",
    "other mode",
    "new",
    "left out",
    "actual",
)
_Place = dict[str, Any]


def changes(problem: Problem, schedule: Schedule) -> list[dict[str, Any]] | None:
    """The jobs whose machine, mode, start or end differs from the previous plan's. None if there is no such plan."""
    if (replanning := facts(problem).replanning) is None:
        return None
    old, new = _places(replanning.previous), _places(schedule)
    compared = ("machine", "end") if facts(problem).pauses_freely else ("machine", "start", "end", "mode")
    free = [name for name in new if name in old and name not in replanning.started]
    moved = _moved({name: old[name] for name in free}, new)
    found = []
    for job in problem.jobs:
        before, after = old.get(name := str(job.id)), new.get(name)
        if not (before and after):
            change = None if before is after else LEFT_OUT if before else ACTUAL if name in replanning.started else NEW
        elif name in moved:
            change = MOVED
        elif all(_is_same(before.get(field), after.get(field)) for field in compared):
            change = None
        elif name in replanning.started:
            change = ACTUAL
        else:
            change = _shift(before, after)
        found += [{"job": job.id, "change": change, "before": before, "after": after}] if change else []
    return found


def _is_same(a: Any, b: Any) -> bool:
    """A time that has come through a date may have lost its last digits."""
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=1e-13, abs_tol=1e-9)
    return str(a) == str(b)


def _shift(before: _Place, after: _Place) -> str:
    if before.get("mode") != after.get("mode"):
        return OTHER_MODE
    return LATER if (after["end"], after["start"]) > (before["end"], before["start"]) else EARLIER


def _places(plan: Schedule) -> dict[str, _Place]:
    """By start."""
    return {
        name: {"machine": own[-1].machine, "start": own[0].start, "end": own[-1].end}
        | ({"mode": own[-1].mode} if own[-1].mode else {})
        for name, own in pieces_by_job(plan).items()
    }


def _moved(old: Mapping[str, _Place], new: Mapping[str, _Place]) -> set[str]:
    """Those on another machine, and the fewest that must be lifted out to leave each machine's old order."""
    stayed = defaultdict(list)
    for name, place in new.items():
        if name in old and str(old[name]["machine"]) == str(place["machine"]):
            stayed[place["machine"]].append(name)
    in_order = set(stayed.pop(None, ()))
    for names in stayed.values():
        in_order |= {names[k] for k in longest_rising([old[name]["start"] for name in names])}
    return old.keys() - in_order


def longest_rising(values: list[float]) -> list[int]:
    """The places of a longest rising subsequence, from its last on."""
    tails: list[int] = []  # Per length, the place of the lowest value that ends a subsequence so long.
    before: list[int | None] = []
    for place, value in enumerate(values):
        length = bisect_left(tails, value, key=values.__getitem__)
        before.append(tails[length - 1] if length else None)
        tails[length : length + 1] = [place]
    found = tails[-1:]
    while found and (earlier := before[found[-1]]) is not None:
        found.append(earlier)
    return found


def waits_in(problem: Problem, schedule: Schedule) -> list[Wait]:
    """Each least wait from an end to a start. With these, the row of a finished job can be deleted."""
    replanning = facts(problem).replanning
    today = replanning.today if replanning else problem
    found = list(replanning.waits) if replanning else []
    lagged = [(job, links_of(job)) for job in today.jobs if isinstance(job.after, Mapping)]
    end = {str(piece.job): piece.end for piece in schedule} if lagged else {}
    for job, links in lagged:
        for earlier, link in links.items():
            if link.least > 0 and link.from_end and not link.to_end and earlier in end:
                found.append(Wait(str(job.id), earlier, plain(exact(end[earlier]) + exact(link.least))))
    return found
