"""Reads links as they are written: in a job's cell, such as "cut; weld", "3 4" or "3SS+2h", or as a table's rows.

A link's *type* is two letters, F for finish or S for start. The first is for the earlier job, and the second for the
one that waits.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime

from pyomo_sched._errors import ProblemError, shown, suggestion

from .._binding import Bound
from .._cells import Cell, Conventions, Span, at_place, blank, parts, text
from ._timescale import Stamp
from ._values import FieldValue

Written = dict[str, FieldValue]
"""A link as it was written, whose names may stand for jobs, steps or orders.

It has the `job` that it names, and perhaps its `type` and its `least` and `most` wait. Once both ends are known, `job`
is the earlier and `waits` the later. It then also has either its `place` in a table of links, or the number of the job
that it is written `in`.
"""

USUAL_TYPE = "FS"
_TYPES = (USUAL_TYPE, "SS", "FF", "SF")
_NO_JOB = {"0", "start", "none", "nil", "no", ""}
_MOST_SUGGESTED = 5000  # Among more names, looking for a similar one takes too long.
# A minus is a lag only after a type. Otherwise "table-3" would be taken for the order "table", 3 early.
_WITH_TYPE = re.compile(rf"(?P<job>.+?) ?(?P<type>{'|'.join(_TYPES)}) ?(?:(?P<sign>[+-]) ?(?P<lag>\d.*))?")
_WITH_LAG = re.compile(r"(?P<job>.+?) ?(?P<type>)(?P<sign>\+) ?(?P<lag>\d[^+]*)")


def links_reader(names: Sequence[Iterable[str | None]], style: Conventions) -> Callable[[Cell], list[Written]]:
    """Return a function that reads the links in one cell, and raises `ValueError` for an unknown name.

    `names` has the jobs' ids, and then the lists of whatever else a link may name.
    """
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

    def read(cell: Cell) -> list[Written]:
        if isinstance(cell, Mapping):
            return [link | {"least": _lag(lag, None, style)} for name, lag in cell.items() for link in links(str(name))]
        return [link for item in ([cell] if text(cell) in known else parts(cell)) for link in links(text(item))]

    return read


def _lag(cell: Cell, unit: str | None, style: Conventions, *, is_negative: bool = False) -> Stamp:
    value = style.time(cell, unit)
    sign = -1 if is_negative else 1
    if isinstance(value, datetime):
        raise ValueError("That is a date. Give a length of time, such as 90 or 1:30.")
    if isinstance(value, Span):
        return Stamp(Span(sign * value.seconds, value.clock), unit, "lag")
    return Stamp(sign * value, unit, "lag")


def listed_links(links: Bound, names: Sequence[Iterable[str | None]]) -> list[Written]:
    """Read the rows of a table of links. A row that lists several jobs on a side gives a link for each pair."""
    table = links.table
    style = links.conventions()
    columns = {field: links.one(field) for field in ("from", "to", "type", "lag", "max_wait")}
    if columns["from"] is None or columns["to"] is None:
        raise ProblemError(
            f"{table.source} lacks a column for the job that comes first, or for the one that waits. Name them with "
            "--column link.from=HEADER and --column link.to=HEADER."
        )
    named = links_reader(names, style)
    found = []
    for number, row in enumerate(table.rows):
        own: Written = {"from": [], "to": []}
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


def _type(cell: Cell) -> str:
    """Read a link's type from such as "FS", "PR_FS" or "Finish to start"."""
    sides = re.findall(r"finish|end|start", text(cell).lower())
    written = "".join("S" if side == "start" else "F" for side in sides) or text(cell).upper().removeprefix("PR_")
    if written not in _TYPES:
        raise ValueError(f"Write one of {', '.join(_TYPES)}.")
    return written
