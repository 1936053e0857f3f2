"""From grids to a problem's fields."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any

from .._errors import ProblemError, listing, shown
from ..problem._numbers import plain
from ..problem._parts import Job
from ._cells import Conventions, blank, is_list, parts, text, truth
from ._columns import Column, Columns, choose_columns, describe
from ._grids import Grid
from ._headers import TIMES, key, meaning
from ._layout import Table, find_tables, plain_table
from ._machines import match_machines, read_machines
from ._options import Reading, notice
from ._timescale import Stamp, Timescale

_IF_BLANK = {"release": "0", "due": "never late", "weight": "1", "profit": "1"}


def read_table(grids: list[Grid], reading: Reading) -> dict[str, Any]:
    """`reading.machines` is None, a count, or each machine's fields by its id."""
    listed = [grid for grid in grids if len(grids) > 1 and key(grid.sheet) in ("machines", "resources")]
    grids = [grid for grid in grids if grid not in listed]
    if listed and reading.machines is None:
        notice("%s gives the machines.", listed[0].source)
        reading = replace(reading, machines=read_machines(listed[0], reading))
    table = _one_table(find_tables(grids, reading), reading)
    if not table.rows:
        raise ProblemError(f"{table.source} has a header but no jobs. Add a row for each job.")
    for grid in grids:
        table = table if grid.source == table.source else _joined(table, grid)
    chosen = choose_columns(table, reading)
    describe(table, chosen)
    records = _records(table, chosen, reading)
    machines = _settle_machines(table, records, reading.machines)
    given = list(reading.machines.values()) if isinstance(reading.machines, dict) else []
    scale = Timescale(table.source, _stamps([records, given]), reading)
    jobs = []
    for row, record in enumerate(records):
        try:
            jobs.append(Job(**_converted(record, scale)))
        except ProblemError as error:
            raise ProblemError(f"{table.place(row)}: {error}") from None
    return {
        "jobs": jobs,
        "machines": [_machine(_converted(entry, scale)) for entry in given] or machines,
    } | scale.fields()


def _one_table(tables: list[Table], reading: Reading) -> Table:
    if reading.table is not None:
        if not 1 <= reading.table <= len(tables):
            raise ProblemError(
                f"{tables[0].source} holds {len(tables)} table(s) of jobs. Give --table from 1 to {len(tables)}."
            )
        return tables[reading.table - 1]
    first = tables[0]
    known = [k for k, header in enumerate(first.header) if meaning(header).field or k == 0]
    contents = [
        {tuple(text(row[k]) for k in known) for row in table.rows} if table.header == first.header else None
        for table in tables
    ]
    if all(content == contents[0] for content in contents):
        if len(tables) > 1:
            notice("%s holds the same jobs %d times. They are read once.", first.source, len(tables))
        return first
    # A header that comes again with no gap before it is a page break.
    if None not in contents and all(
        a.source == b.source and a.numbers and b.numbers[:1] == [a.numbers[-1] + 2] for a, b in pairwise(tables)
    ):
        return replace(
            first, rows=[row for t in tables for row in t.rows], numbers=[n for t in tables for n in t.numbers]
        )
    places = [f"{k}: {table.place(0) if table.rows else table.source}" for k, table in enumerate(tables, 1)]
    option = "--sheet NAME" if len({table.source for table in tables}) == len(tables) else "--table N"
    raise ProblemError(f"There are {len(tables)} tables of jobs ({'; '.join(places[:8])}). Choose one with {option}.")


def _joined(table: Table, grid: Grid) -> Table:
    """The table with the fields that another sheet gives for the very same ids."""
    other = plain_table(grid)
    if other is None:
        return table
    have = {meaning(header).field for header in table.header}
    own = [text(row[0]) for row in table.rows]
    new = [k for k, header in enumerate(other.header) if k and meaning(header).field not in {*have, None, "id"}]
    by_id = {text(row[0]): row for row in other.rows}
    if not new or len(by_id) != len(other.rows) or sorted(by_id) != sorted(own):
        notice("%s is ignored.", grid.source)
        return table
    notice("%s adds %s.", grid.source, listing(repr(other.header[k]) for k in new))
    rows = [row[: len(table.header)] + [by_id[name][k] for k in new] for name, row in zip(own, table.rows)]
    return replace(table, header=table.header + [other.header[k] for k in new], rows=rows)


def _records(table: Table, chosen: Columns, reading: Reading) -> list[dict[str, Any]]:
    counted = (
        c.position for field, columns in chosen.items() if field not in ("id", "page", "machines") for c in columns
    )
    style = Conventions(
        (cell for k in counted for cell in table.column(k)),
        reading.decimal,
        reading.dates,
        continental=table.continental,
    )
    records: list[dict[str, Any]] = [{"id": name} for name in _ids(table, chosen.get("id", []))]
    for field, columns in chosen.items():
        for column in columns if field != "id" else ():
            read = _reader(field, column, style)
            for row, (record, cell) in enumerate(zip(records, table.column(column.position))):
                try:
                    if field == "duration" and not column.part and blank(cell):
                        raise ValueError("Give a number above 0.")
                    if column.part and not blank(cell) and cell not in ("x", "X", "inf"):
                        record.setdefault(field, {})[column.part] = read(cell)
                    elif not column.part and not blank(cell):
                        record[field] = read(cell)
                except ValueError as error:
                    written = "blank" if cell == "" else shown(cell)
                    raise ProblemError(
                        f"{table.place(row)}: Job {record['id']!r}: {field} is {written}. {error}"
                    ) from None
        if field in _IF_BLANK and (empty := [repr(record["id"]) for record in records if field not in record]):
            notice("%s: %s is blank, and so %s, for job %s.", table.source, field, _IF_BLANK[field], listing(empty, 5))
    return [{"duration": {}} | record for record in records]


def _ids(table: Table, columns: list[Column]) -> list[str]:
    if not columns:
        return [str(k) for k in range(1, len(table.rows) + 1)]
    ids = ["-".join(text(row[column.position]) for column in columns) for row in table.rows]
    seen: dict[str, int] = {}
    for row, name in enumerate(ids):
        if not name:
            raise ProblemError(f"{table.place(row)}: the id is blank. Give the job one, or delete the {table.across}.")
        if seen.setdefault(name, row) != row:
            headers = [header for header in table.header if meaning(header).field == "id"][:2]
            joined = f"join columns with --column id={'+'.join(headers)}, or " if len(headers) > 1 else ""
            raise ProblemError(
                f"{table.place(row)}: Job {name!r}: id is also in {table.across} {table.numbers[seen[name]]}. "
                f"Give each job its own id, or {joined}number the jobs by row with --column id="
            )
    return ids


def _reader(field: str, column: Column, style: Conventions) -> Callable[[Any], Any]:
    def single(cell: Any) -> Any:
        if field not in TIMES:
            return plain(style.number(cell))
        value = style.time(cell, column.unit)
        if field == "duration" and isinstance(value, datetime):
            raise ValueError("That is a date. Give a length of time, such as 90 or 1:30.")
        return Stamp(value, column.unit, field)

    def several(cell: Any) -> Any:
        """By machine or target name; a bare list is by position, counting from 0."""
        if not is_list(cell):
            return single(cell)
        items = cell.items() if isinstance(cell, Mapping) else (_entry(k, item) for k, item in enumerate(parts(cell)))
        return {name: single(item) for name, item in items if item is not None and not blank(item)}

    readers: dict[str, Callable[[Any], Any]] = {
        "required": truth,
        "page": text,
        "curve": _curve,
        "machines": lambda cell: (
            [] if text(cell).lower() in ("any", "all", "*") else [text(item) for item in parts(cell) if item != ""]
        ),
    }
    return readers.get(field, several if field in ("duration", "charge", "profit") and not column.part else single)


def _entry(position: int, item: Any) -> tuple[Any, Any]:
    named = isinstance(item, str) and re.fullmatch(r"([^\W\d].*?)['\"]? ?[:=] ?(.+)", item)
    return (named[1], named[2]) if named else (position, item)


def _curve(cell: Any) -> Any:
    try:
        return json.loads(cell) if isinstance(cell, str) else cell
    except (ValueError, RecursionError):
        raise ValueError("Write points such as [[0, 0], [10, 5]].") from None


def _settle_machines(table: Table, records: list[dict[str, Any]], given: Any) -> Any:
    """Key durations and charges by machine id, and bar the machines that a job's list leaves out."""
    keyed = [
        record[field] for record in records for field in ("duration", "charge") if isinstance(record.get(field), dict)
    ]
    listed = list(given) if isinstance(given, dict) else []
    positions = {
        name: listed[name] if name < len(listed) else f"m{name + 1}"
        for entry in keyed
        for name in entry
        if isinstance(name, int)
    }
    used = [
        *(positions.get(name, name) for entry in keyed for name in entry),
        *(name for r in records for name in r.get("machines", ())),
    ]
    ids, id_of = match_machines(table.source, list(dict.fromkeys(used)), given) if used else ([], {})
    for record in records:
        for field in ("duration", "charge"):
            if isinstance(record.get(field), dict):
                record[field] = {id_of[positions.get(name, name)]: value for name, value in record[field].items()}
        if allowed := [id_of[name] for name in record.pop("machines", ())]:
            duration = record["duration"]
            record["duration"] = (
                {i: duration[i] for i in allowed if i in duration}
                if isinstance(duration, dict)
                else dict.fromkeys(allowed, duration)
            )
    return [{"id": name} for name in ids] or given


def _stamps(value: Any) -> Iterator[Stamp]:
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, Stamp):
            yield item
        elif isinstance(item, dict | list):
            yield from _stamps(item)


def _converted(value: Any, scale: Timescale) -> Any:
    if isinstance(value, dict):
        return {name: _converted(item, scale) for name, item in value.items()}
    if isinstance(value, list):
        return [_converted(item, scale) for item in value]
    return scale(value) if isinstance(value, Stamp) else value


def _machine(fields: dict[str, Any]) -> dict[str, Any]:
    if (opens := fields.pop("opens", 0)) > 0:
        fields["downtime"].append([0, opens])
    return fields
