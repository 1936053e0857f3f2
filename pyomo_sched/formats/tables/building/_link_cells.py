"""Links as they are written: in a job's cell, such as "cut; weld", "3 4" or "3SS+2h", or as the rows of a table."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pyomo_sched._errors import ProblemError, shown, suggestion

from .._binding import Bound
from .._cells import Conventions, Span, at_place, blank, parts, text
from ._timescale import Stamp

Written = dict[str, Any]
"""A link: the `job` that it names, and perhaps its `type` and its `least` and `most` wait."""

USUAL_TYPE = "FS"
_TYPES = (USUAL_TYPE, "SS", "FF", "SF")
_NO_JOB = {"0", "start", "none", "nil", "no", ""}
_MOST_SUGGESTED = 5000
# A minus is a lag only after a type. Otherwise "table-3" would be taken for the order "table", 3 early.
_WITH_TYPE = re.compile(rf"(?P<job>.+?) ?(?P<type>{'|'.join(_TYPES)}) ?(?:(?P<sign>[+-]) ?(?P<lag>\d.*))?")
_WITH_LAG = re.compile(r"(?P<job>.+?) ?(?P<type>)(?P<sign>\+) ?(?P<lag>\d[^+]*)")


def links_reader(names: Sequence[Iterable[str | None]], style: Conventions) -> Callable[[Any], list[Written]]:
    """`names` has the jobs' ids, and then whatever else a link may name."""
    every = [name for own in reversed(names) for name in own if name]
    known = {name.lower(): name for name in every} | {name: name for name in every}

    def links(item: str) -> list[Written]:
        if name := known.get(item, known.get(item.lower())):
            return [{"job": name}]
        for found in (_WITH_TYPE.fullmatch(item), _WITH_LAG.fullmatch(item)):
            if found and found["job"] in known:
                lag = _lag(found["lag"], None, style, is_negative=found["sign"] == "-") if found["lag"] else None
                return [{"job": known[found["job"]], "type": found["type"] or USUAL_TYPE, "least": lag}]
        several = re.split(r" +(?:and +|& +)?|[/+&]", item)
        if len(several) > 1 and all(one.lower() in known for one in several):
            return [link for one in several for link in links(one)]
        if item.lower() in _NO_JOB:
            return []
        hint = suggestion(item, filter(None, names[0])) if len(every) < _MOST_SUGGESTED else "Give ids of this table."
        raise ValueError(f"No job has the id {item!r}. {hint}")

    def read(cell: Any) -> list[Written]:
        if isinstance(cell, Mapping):
            return [link | {"least": _lag(lag, None, style)} for name, lag in cell.items() for link in links(str(name))]
        return [link for item in ([cell] if text(cell) in known else parts(cell)) for link in links(text(item))]

    return read


def _lag(cell: Any, unit: str | None, style: Conventions, *, is_negative: bool = False) -> Stamp:
    value, sign = style.time(cell, unit), -1 if is_negative else 1
    if isinstance(value, Span):
        return Stamp(Span(sign * value.seconds, value.clock), unit, "lag")
    if not isinstance(value, int) and not hasattr(value, "denominator"):
        raise ValueError("That is a date. Give a length of time, such as 90 or 1:30.")
    return Stamp(sign * value, unit, "lag")  # type: ignore[operator]


def listed_links(links: Bound, names: Sequence[Iterable[str | None]]) -> list[Written]:
    """The rows of a table of links. Each also has the name of the job that `waits`, and its `place`."""
    table, style = links.table, links.conventions()
    columns = {field: links.one(field) for field in ("from", "to", "type", "lag", "max_wait")}
    if columns["from"] is None or columns["to"] is None:
        raise ProblemError(
            f"{table.source} lacks a column for the job that comes first, or for the one that waits. Name them with "
            "--column link.from=HEADER and --column link.to=HEADER."
        )
    named = links_reader(names, style)
    found = []
    for number, row in enumerate(table.rows):
        own: dict[str, Any] = {"from": [], "to": []}
        for field, column in columns.items():
            if column is None or blank(cell := row[column.position]):
                continue
            try:
                if field in ("from", "to"):
                    own[field] = named(cell)
                elif field == "type":
                    own[field] = _type(cell)
                else:
                    own["least" if field == "lag" else "most"] = _lag(cell, column.unit, style)
            except ValueError as error:
                raise at_place(
                    f"{table.place(number)}: {table.labels[column.position]!r} is {shown(cell)}", error
                ) from None
        earlier, later = own.pop("from"), own.pop("to")
        found += [a | own | {"waits": b["job"], "place": table.place(number)} for a in earlier for b in later]
    return found


def _type(cell: Any) -> str:
    """Also from "Finish to start"."""
    sides = re.findall(r"finish|end|start", text(cell).lower())
    written = "".join("S" if side == "start" else "F" for side in sides) or text(cell).upper().removeprefix("PR_")
    if written not in _TYPES:
        raise ValueError(f"Write one of {', '.join(_TYPES)}.")
    return written
