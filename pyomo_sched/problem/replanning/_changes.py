"""Lists what a new plan changes against the previous one, which a result shows as `moved`."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping

from pyomo_sched._json_types import Record

from .._facts import facts
from .._problem import Problem
from .._schedule import Schedule
from ._runs import pieces_by_job

MOVED = "moved"  # To another machine, or out of its machine's order.
LATER = "later"
EARLIER = "earlier"
OTHER_MODE = "other mode"
NEW = "new"
LEFT_OUT = "left out"
ACTUAL = "actual"  # It has started otherwise than planned.

# A time that has come through a date may have lost its last digits. It is the same if it is this close.
_RELATIVE_TOLERANCE = 1e-13
_ABSOLUTE_TOLERANCE = 1e-9


def changes(problem: Problem, schedule: Schedule) -> list[Record] | None:
    """Return an entry for each job whose machine, mode, start or end has changed, or None if there is no old plan."""
    if (replanning := facts(problem).replanning) is None:
        return None
    old, new = _places(replanning.previous), _places(schedule)
    compared = ("machine", "end") if facts(problem).pauses_freely else ("machine", "start", "end", "mode")
    free = [name for name in new if name in old and name not in replanning.started]
    moved = _moved({name: old[name] for name in free}, new)
    found = []
    for job in problem.jobs:
        name = str(job.id)
        before, after = old.get(name), new.get(name)
        if after is None:
            change = None if before is None else LEFT_OUT
        elif before is None:
            change = ACTUAL if name in replanning.started else NEW
        elif name in moved:
            change = MOVED
        elif all(_is_same(before.get(field), after.get(field)) for field in compared):
            change = None
        elif name in replanning.started:
            change = ACTUAL
        else:
            change = _shift(before, after)
        if change:
            found.append({"job": job.id, "change": change, "before": before, "after": after})
    return found


def _is_same(a: object, b: object) -> bool:
    """Say whether two times are the same but for rounding, or two ids are the same as text."""
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE)
    return str(a) == str(b)


def _shift(before: Record, after: Record) -> str:
    """Name the change of a job that has kept its machine and its order there."""
    if before.get("mode") != after.get("mode"):
        return OTHER_MODE
    return LATER if (after["end"], after["start"]) > (before["end"], before["start"]) else EARLIER


def _places(plan: Schedule) -> dict[str, Record]:
    """Return each job's machine, start, end and any mode, with the jobs in order of their starts."""
    places: dict[str, Record] = {}
    for name, own in pieces_by_job(plan).items():
        places[name] = {"machine": own[-1].machine, "start": own[0].start, "end": own[-1].end}
        if own[-1].mode:
            places[name]["mode"] = own[-1].mode
    return places


def _moved(old: Mapping[str, Record], new: Mapping[str, Record]) -> set[str]:
    """Return the jobs on another machine, and the fewest that must be lifted out to leave each machine's old order.

    If either of two jobs could be the one lifted out, it is not one that has kept its start.
    """
    stayed = defaultdict(list)
    for name, place in new.items():
        if name in old and str(old[name]["machine"]) == str(place["machine"]):
            stayed[place["machine"]].append(name)
    in_order = set(stayed.pop(None, ()))  # Steps without a machine have no order to leave.
    for names in stayed.values():
        # One more job in order outweighs all the points for kept starts.
        weights = [len(names) + 1 + _is_same(old[name]["start"], new[name]["start"]) for name in names]
        in_order |= {names[k] for k in _heaviest_rising([old[name]["start"] for name in names], weights)}
    return old.keys() - in_order


def _heaviest_rising(values: list[float], weights: list[int]) -> list[int]:
    """Return the places of a strictly rising subsequence of the greatest weight, from its last to its first.

    Each value extends the heaviest subsequence that ends lower. The result then replaces those that end no lower and
    weigh no more.
    """
    tails: list[int] = []  # The last places of the subsequences worth extending. Values and totals both rise.
    before: list[int | None] = []  # By place, the one before it in the best subsequence that ends there.
    totals: list[int] = []  # By place, the weight of that subsequence.
    for place, value in enumerate(values):
        at = bisect_left(tails, value, key=values.__getitem__)
        before.append(tails[at - 1] if at else None)
        totals.append(weights[place] + (totals[tails[at - 1]] if at else 0))
        tails[at : bisect_right(tails, totals[place], at, key=totals.__getitem__)] = [place]
    found = tails[-1:]
    while found and (earlier := before[found[-1]]) is not None:
        found.append(earlier)
    return found
