"""What a new plan changes."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from .._facts import facts
from .._problem import Problem
from .._schedule import Schedule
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
    """Those on another machine, and the fewest that must be lifted out to leave each machine's old order.

    If either of two jobs could be the one lifted out, it is not one that has kept its start.
    """
    stayed = defaultdict(list)
    for name, place in new.items():
        if name in old and str(old[name]["machine"]) == str(place["machine"]):
            stayed[place["machine"]].append(name)
    in_order = set(stayed.pop(None, ()))
    for names in stayed.values():
        weights = [len(names) + 1 + _is_same(old[name]["start"], new[name]["start"]) for name in names]
        in_order |= {names[k] for k in _heaviest_rising([old[name]["start"] for name in names], weights)}
    return old.keys() - in_order


def _heaviest_rising(values: list[float], weights: list[int]) -> list[int]:
    """The places of a rising subsequence of the greatest weight, from its last on."""
    tails: list[int] = []  # The last places of the subsequences worth extending. Values and totals both rise.
    before: list[int | None] = []
    totals: list[int] = []
    for place, value in enumerate(values):
        at = bisect_left(tails, value, key=values.__getitem__)
        before.append(tails[at - 1] if at else None)
        totals.append(weights[place] + (totals[tails[at - 1]] if at else 0))
        tails[at : bisect_right(tails, totals[place], at, key=totals.__getitem__)] = [place]
    found = tails[-1:]
    while found and (earlier := before[found[-1]]) is not None:
        found.append(earlier)
    return found
