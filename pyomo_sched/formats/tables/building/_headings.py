"""Finds the *headings* among the jobs: rows that only sum up the rows under them, as in a project's export."""

from collections.abc import Callable

from pyomo_sched._errors import ProblemError, listing

from ..._options import notice
from .._table import Table
from ._values import Values, popped

# What a heading says holds for the rows under it. If they say it too, this picks between their value and the heading's.
_INHERITED: dict[str, Callable[[float, float], float]] = {
    "release": max,
    "deadline": min,
    "window_end": min,
    "due": lambda own, _: own,
}


def take_headings(table: Table, values: Values) -> dict[int, list[int] | None]:
    """Remove the fields that mark headings, and return each heading with the jobs under it, which inherit its times.

    Only outline levels tell which jobs those are. A heading that is merely marked as a summary has None.
    """
    marked = {job for job, is_marked in enumerate(popped(values, "summary")) if is_marked}
    outline = _outline(values)
    headings: dict[int, list[int] | None] = {**dict.fromkeys(sorted(marked)), **outline}
    for heading, jobs in headings.items():
        _require_nothing_lost(table, values, heading, has_rows=jobs is not None)
    if headings:
        names = listing(repr(values["id"][job]) for job in headings)
        notice("%s: left out as headings over other rows: %s.", table.source, names)
    return headings


def _outline(values: Values) -> dict[int, list[int]]:
    """The rows that a deeper one follows, each with all jobs under it at any depth."""
    levels = popped(values, "outline_level")
    under: dict[int, list[int]] = {}
    above: list[int] = []  # The headings over the present row, the outermost first.
    for job, level in enumerate(levels):
        if level is None:
            continue
        above = [heading for heading in above if levels[heading] < level]
        if job + 1 < len(levels) and (levels[job + 1] or 0) > level:
            under[job] = []
            above.append(job)
            continue
        for heading in reversed(above):
            under[heading].append(job)
            _inherit(values, job, heading)
    return under


def _inherit(values: Values, job: int, heading: int) -> None:
    for field in values.keys() & _INHERITED:
        own, given = values[field][job], values[field][heading]
        if given is not None:
            values[field][job] = given if own is None else _INHERITED[field](own, given)


def _require_nothing_lost(table: Table, values: Values, heading: int, *, has_rows: bool) -> None:
    """Refuse a heading with a rule that no job inherits. Beside a column of locks, a start alone is no rule."""
    fields = ["latest_start", "lag_after"] if "locked" in values else ["latest_start", "start", "lag_after"]
    if not has_rows:
        fields += ["deadline", "window_end"]
    for field in fields:
        if field in values and values[field][heading]:
            place = table.place(values["row"][heading])
            raise ProblemError(f"{place}: the {field} of a heading would be lost. Give it to the rows under it.")
