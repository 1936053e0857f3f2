"""Decides which column holds which field, refuses to guess where it cannot tell, and says what it decided."""

import re
from collections import defaultdict
from typing import NamedTuple

from .._errors import ProblemError, listing, suggestion
from ..problem._objective_names import parts_of
from ._cells import numeric, text
from ._headers import FIELDS, Meaning, key, meaning
from ._layout import Table
from ._options import Reading, notice


class Column(NamedTuple):
    position: int
    unit: str | None = None
    part: str | None = None


Columns = dict[str, list[Column]]


def choose_columns(table: Table, reading: Reading) -> Columns:
    chosen = {field: _named(table, field, name) for field, name in reading.columns.items()}
    taken = {column.position for columns in chosen.values() for column in columns}
    offers = defaultdict(list)
    machines = {key(name): name for name in reading.machines} if isinstance(reading.machines, dict) else {}
    for position, header in enumerate(table.header):
        found = Meaning("duration", 0, None, machines[key(header)]) if key(header) in machines else meaning(header)
        if found.field and position not in taken and found.field not in chosen:
            offers[found.field].append((position, found))
    priorities = offers.pop("priority", [])
    for field, candidates in offers.items():
        chosen[field] = _best(table, field, candidates, reading)
    chosen = {field: columns for field, columns in chosen.items() if columns}
    if "id" not in chosen and "id" not in reading.columns and (first := _likely_id(table, chosen)) is not None:
        chosen["id"] = [Column(first)]
    _fit_objective(table, chosen, reading, [table.header[position] for position, _ in priorities])
    return chosen


def _named(table: Table, field: str, name: str) -> list[Column]:
    if field not in FIELDS:
        raise ProblemError(f"--column names the unknown field {field!r}. {suggestion(field, FIELDS)}")
    positions = {key(header): k for k, header in reversed(list(enumerate(table.header)))}
    names = [name] if key(name) in positions and name in table.header else re.split("[+,]", name) if name else []
    columns = []
    for wanted in (part.strip() for part in names):
        if numbered := re.fullmatch(r"#(\d+)", wanted):
            position = int(numbered[1]) - 1
        else:
            position = table.header.index(wanted) if wanted in table.header else positions.get(key(wanted), -1)
        if not 0 <= position < len(table.header):
            raise ProblemError(f"{table.source} has no column {wanted!r}. {suggestion(wanted, table.header)}")
        found = meaning(table.header[position])
        columns.append(Column(position, found.unit, found.part or wanted if len(names) > 1 and field != "id" else None))
    return columns


def _best(table: Table, field: str, candidates: list[tuple[int, Meaning]], reading: Reading) -> list[Column]:
    if field == "duration":
        candidates = [entry for entry in candidates if any(map(numeric, table.column(entry[0])[:50]))] or candidates
    elif field != "id":
        candidates = [
            entry for entry in candidates if any(cell != "" for cell in table.column(entry[0]))
        ] or candidates[:1]
    whole = [entry for entry in candidates if not entry[1].part]
    spread = [entry for entry in candidates if entry[1].part]
    wants_parts = {
        "profit": isinstance(reading.profit_target, dict),
        "charge": any(part.kind == "assignment" for part in parts_of(reading.objective)),
    }
    if spread and wants_parts.get(field, not whole or (len(spread) > 1 and min(found.rank for _, found in whole) > 0)):
        alone = field == "duration" and len(spread) == 1 and spread[0][1].rank > 0
        return [Column(position, found.unit, None if alone else found.part) for position, found in spread]
    surest = [entry for entry in whole if entry[1].rank == min(found.rank for _, found in whole)]
    if len(surest) > 1 and field != "id" and len({tuple(table.column(position)) for position, _ in surest}) > 1:
        names = [f"{table.header[position]!r} (#{position + 1})" for position, _ in surest]
        raise ProblemError(
            f"{table.source}: the columns {listing(names)} could each be the {field}. "
            f"Choose one, as in --column {field}=#{surest[0][0] + 1}."
        )
    return [Column(position, found.unit) for position, found in surest[:1]]


def _likely_id(table: Table, chosen: Columns) -> int | None:
    """The first column, if it is unnamed or holds text, and no two of its cells are alike."""
    used = {column.position for columns in chosen.values() for column in columns}
    position = next((k for k in range(len(table.header)) if any(row[k] != "" for row in table.rows[:50])), None)
    if position is None or position in used:
        return None
    cells = table.column(position)
    named = not table.header[position] or not all(map(numeric, cells))
    return position if named and "" not in cells and len(set(map(text, cells))) == len(cells) else None


def _fit_objective(table: Table, chosen: Columns, reading: Reading, priorities: list[str]) -> None:
    parts = parts_of(reading.objective)
    objective = next((part.name for part in parts if part.kind.endswith(("tardiness", "late-jobs"))), None)
    if objective and "due" not in chosen:
        if "deadline" not in chosen or "deadline" in reading.columns:
            raise ProblemError(
                f"{table.source} has no due dates, which {objective!r} needs. Head a column 'due', name it with "
                f"--column due=HEADER, or choose an objective such as 'completion'. "
                f"It has: {listing(map(repr, table.header), 12)}."
            )
        chosen["due"] = chosen.pop("deadline")
        header = table.header[chosen["due"][0].position]
        notice("%r is taken as the due date, which %s needs, and not as a hard deadline.", header, objective)
    if any(part.weighted for part in parts) and "weight" not in chosen and "weight" not in reading.columns:
        if priorities:
            raise ProblemError(
                f"{table.source} has no weights, and does not say whether a high {priorities[0]!r} is urgent. "
                f"If it is, pass --column weight={priorities[0]}. Otherwise add a weight column, or drop 'weighted-'."
            )
        if (
            "penalty" in chosen
            and "penalty" not in reading.columns
            and meaning(header := table.header[chosen["penalty"][0].position]).rank
        ):
            raise ProblemError(
                f"{table.source} has no weights, and {header!r} could be a weight or the price of rejecting a job. "
                f"Pass --column weight={header} or --column penalty={header}."
            )
        notice("%s has no weight column, so every weight is 1.", table.source)


def describe(table: Table, chosen: Columns) -> None:
    remarks = {"deadline": "hard deadline", "penalty": "penalty for rejecting the job", "machines": "allowed machines"}
    read = []
    for field, columns in chosen.items():
        what = (
            f"{field} on each alternative machine"
            if columns[0].part and field != "profit"
            else remarks.get(field, field)
        )
        unit = f" in {columns[0].unit}" if columns[0].unit else ""
        read.append(f"{listing(repr(table.header[column.position]) for column in columns)} as {what}{unit}")
    used = {column.position for columns in chosen.values() for column in columns}
    ignored = [repr(header) for position, header in enumerate(table.header) if header and position not in used]
    ending = (" Jobs are numbered by row." if "id" not in chosen else "") + (
        f" Ignored: {listing(ignored, 20)}." if ignored else ""
    )
    notice("%s: read %s.%s", table.source, "; ".join(read), ending)
