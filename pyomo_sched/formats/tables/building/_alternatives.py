"""Makes one job of the rows that are its machine options, and modes of its ways to be staffed."""

from collections import defaultdict
from typing import NamedTuple

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Record

from .._table import Table
from ._resources import Needs
from ._values import FieldValue, Values, column, keep


class _Way(NamedTuple):
    """One way to staff a job, with its duration: a number, or those on the machines where it can be staffed so."""

    needs: Needs
    duration: FieldValue


def merge_alternatives(table: Table, values: Values, *, has_options: bool) -> None:
    """Leave one job for each id. It has modes if it can be staffed in several ways, and otherwise its needs."""
    if not has_options and "needs" not in values:
        return
    rows_of: dict[str, list[int]] = defaultdict(list)
    for job, name in enumerate(values["id"]):
        rows_of[name].append(job)
    values["needs"] = column(values, "needs")
    values["modes"] = column(values, "modes")
    for own in rows_of.values():
        ways = _ways(table, values, own)
        if len(own) > 1:
            _merge_fields(table, values, own)
        first = own[0]
        values["duration"][first] = ways[0].duration
        if len(ways) == 1:
            values["needs"][first] = ways[0].needs or None
        else:
            values["needs"][first] = None
            values["modes"][first] = _modes(ways)
    keep(values, [own[0] for own in rows_of.values()])


def _place(table: Table, values: Values, job: int) -> str:
    return f"{table.place(values['row'][job], len(table.header) - 1)}: Job {values['id'][job]!r}"


def _ways(table: Table, values: Values, jobs: list[int]) -> list[_Way]:
    """Group the rows of one job by their needs, and gather each group's durations by machine."""
    found: dict[frozenset[tuple[str, float]], _Way] = {}
    for job in jobs:
        duration = values["duration"][job]
        for needs in values["needs"][job] or [{}]:
            name = frozenset(needs.items())
            before = found[name].duration if name in found else None
            if len(jobs) > 1 and (not isinstance(duration, dict) or (before and before.keys() & duration.keys())):
                raise ProblemError(
                    f"{_place(table, values, job)} has several rows, and this one names no machine of its own. "
                    "Give each of a job's options another machine."
                )
            found[name] = _Way(needs, before | duration if before else duration)
    return list(found.values())


def _modes(ways: list[_Way]) -> dict[str, Record]:
    """A mode for each way, named for what it needs and some other way does not."""
    modes = {}
    for needs, duration in ways:
        own = [
            name if need == 1 else f"{need:g} {name}"
            for name, need in needs.items()
            if any(other.needs.get(name) != need for other in ways)
        ]
        modes[" + ".join(own) or "alone"] = {"duration": duration, "needs": needs}
    return modes


def _merge_fields(table: Table, values: Values, jobs: list[int]) -> None:
    """Merge a job's rows into the first. Links and charges are gathered, and all other fields must agree."""
    for field in sorted(values.keys() - {"row", "duration", "needs"}):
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
