"""Makes one job of the rows that are its machine options, and modes of its ways to be staffed."""

from collections import defaultdict
from typing import Any

from pyomo_sched._errors import ProblemError

from .._table import Table
from ._resources import Needs
from ._values import Values, column, keep


def merge_alternatives(table: Table, values: Values, *, has_options: bool) -> None:
    if not has_options and "needs" not in values:
        return
    rows_of: dict[str, list[int]] = defaultdict(list)
    for job, name in enumerate(values["id"]):
        rows_of[name].append(job)
    values["needs"], values["modes"] = column(values, "needs"), column(values, "modes")
    for own in rows_of.values():
        ways = _ways(table, values, own)
        if len(own) > 1:
            _merge_fields(table, values, own)
        first = own[0]
        if len(ways) == 1:
            values["needs"][first], values["duration"][first] = ways[0][0] or None, ways[0][1]
        else:
            values["needs"][first], values["duration"][first], values["modes"][first] = None, ways[0][1], _modes(ways)
    keep(values, [own[0] for own in rows_of.values()])


def _place(table: Table, values: Values, job: int) -> str:
    return f"{table.place(values['row'][job], len(table.header) - 1)}: Job {values['id'][job]!r}"


def _ways(table: Table, values: Values, jobs: list[int]) -> list[tuple[Needs, Any]]:
    """For each set of needs, the durations on the machines that have them."""
    found: dict[frozenset[tuple[str, float]], tuple[Needs, Any]] = {}
    for job in jobs:
        duration = values["duration"][job]
        for needs in values["needs"][job] or [{}]:
            name = frozenset(needs.items())
            before = found[name][1] if name in found else None
            if len(jobs) > 1 and (not isinstance(duration, dict) or (before and before.keys() & duration.keys())):
                raise ProblemError(
                    f"{_place(table, values, job)} has several rows, and this one names no machine of its own. "
                    "Give each of a job's options another machine."
                )
            found[name] = needs, before | duration if before else duration
    return list(found.values())


def _modes(ways: list[tuple[Needs, Any]]) -> dict[str, dict[str, Any]]:
    """Each is named for what it needs and another does not."""
    modes = {}
    for needs, duration in ways:
        own = [
            name if need == 1 else f"{need:g} {name}"
            for name, need in needs.items()
            if any(other.get(name) != need for other, _ in ways)
        ]
        modes[" + ".join(own) or "alone"] = {"duration": duration, "needs": needs}
    return modes


def _merge_fields(table: Table, values: Values, jobs: list[int]) -> None:
    """Into the first of the rows."""
    for field in values.keys() - {"row", "duration", "needs"}:
        given = [job for job in jobs if values[field][job] is not None]
        own = [values[field][job] for job in given]
        if field in ("after", "before"):
            values[field][jobs[0]] = [link for links in own for link in links]
        elif field == "charge":
            values[field][jobs[0]] = {name: cost for costs in own for name, cost in costs.items()} or None
        elif differing := [job for job, value in zip(given, own) if value != own[0]]:
            raise ProblemError(
                f"{_place(table, values, differing[0])} has another {field} here than for its other machines. "
                "Give it one, or give each row an id of its own if they are different jobs."
            )
        elif own:
            values[field][jobs[0]] = own[0]
