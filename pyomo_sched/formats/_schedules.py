"""Reads a schedule: a result or a list of pieces as JSON, or a table such as the one that `--output` writes."""

import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, tzinfo
from fractions import Fraction
from pathlib import Path
from typing import Any

from .._errors import ProblemError, shown
from ..problem._facts import CLOCK_EPOCH, SECONDS_IN, facts
from ..problem._numbers import Exact, exact, plain
from ..problem._parts import duration_on
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ._options import Options
from ._sources import content_of
from .output._frames import COLUMNS, ZONE
from .tables._cells import Conventions, Span, blank, text
from .tables._grids import Grid
from .tables._headers import meaning, without_unit
from .tables._layout import plain_table
from .tables._table import Table

_FIELD_OF = {
    **dict.fromkeys(("machine", "machineid", "resource", "station"), "machine"),
    **dict.fromkeys(("start", "starttime", "startdate", "plannedstart", "begin", "from"), "start"),
    **dict.fromkeys(("end", "endtime", "enddate", "plannedend", "finish", "finishtime", "completion", "to"), "end"),
}


def read_schedule(path: Path, problem: Problem, **options: Any) -> Schedule:
    """A table needs a job and a start in each row. Without an end the job runs in one piece."""
    reading = Options(**options, header="")  # A header of any kind keeps the readers of logs away.
    first, *others = [one for one in content_of(path, reading) if not getattr(one, "is_hidden", False)] or [[]]
    if isinstance(first, Grid):
        return Schedule(_pieces(_in_zone(first, _stated_zone(others)), problem, reading))
    if others:
        raise ProblemError(f"{path} holds {1 + len(others)} JSON values. Give a file with one schedule.")
    return schedule_in(first, problem)


def schedule_in(given: Any, problem: Problem) -> Schedule:
    """From a result, its dict or its pieces. Dates count where both sides have them, since time 0 may have moved."""
    given = given.to_dict() if hasattr(given, "to_dict") else given
    pieces = given.get("schedule", given) if isinstance(given, Mapping) else given
    if problem.epoch and isinstance(pieces, list):
        pieces = [
            piece | {side: read_moment(piece[f"{side}_at"], problem, f"The {side}") for side in ("start", "end")}
            if isinstance(piece, dict) and {"start_at", "end_at"} <= piece.keys()
            else piece
            for piece in pieces
        ]
    return Schedule(pieces)


def read_moment(given: Any, problem: Problem, place: str, dates: str | None = None) -> float:
    try:
        return plain(_time(given, None, Conventions([given], None, dates, continental=False), problem))
    except ValueError as error:
        raise ProblemError(f"{place} is {shown(given)}. {error}") from None


def _stated_zone(sheets: list[Grid]) -> tzinfo | None:
    """Our workbooks name the zone of their dates, which may not be that of today's jobs."""
    for row in (row for sheet in sheets if sheet.name == "Summary" for row in sheet.rows):
        if len(row) > 1 and row[0] == ZONE and re.fullmatch(r"UTC[+-]([01]\d|2[0-3]):[0-5]\d", str(row[1])):
            return datetime.strptime(row[1], "UTC%z").tzinfo
    return None


def _in_zone(grid: Grid, zone: tzinfo | None) -> Grid:
    def moved(cell: Any) -> Any:
        if isinstance(cell, date) and not isinstance(cell, datetime):  # So a workbook gives midnight.
            cell = datetime.combine(cell, time())
        return cell.replace(tzinfo=zone) if isinstance(cell, datetime) else cell

    return grid._replace(rows=[list(map(moved, row)) for row in grid.rows]) if zone else grid


def _field_of(header: str) -> str | None:
    return "job" if meaning(header).field == "id" else _FIELD_OF.get(without_unit(header))


def _columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    ours = tuple(table.header[: len(COLUMNS)]) == COLUMNS  # The user's own columns then follow.
    for position, header in enumerate(COLUMNS if ours else table.header):
        field = _field_of(header)
        if field and columns.setdefault(field, position) != position and field != "job":
            raise ProblemError(f"{table.source} has two columns for the {field}. Keep one.")
    return columns


def _pieces(grid: Grid, problem: Problem, reading: Options) -> list[dict[str, Any]]:
    table = plain_table(grid, _field_of)
    jobs = {str(job.id): job for job in problem.jobs}
    columns = _columns(table) if table else {}
    needed = ["job", "start"] + ["machine"] * (len(facts(problem).machines) > 1)
    if table is None or any(field not in columns for field in needed):
        raise ProblemError(f"{grid.source} is not a schedule. Give it columns headed {', '.join(needed)} and end.")
    sides = {side: columns[side] for side in ("start", "end") if side in columns}
    cells = (cell for position in sides.values() for cell in table.column(position))
    style = Conventions(cells, reading.decimal, reading.dates, continental=table.continental)
    pieces, ways = [], {(str(way.job.id), way.mode): way.job for own in facts(problem).ways for way in own}
    headers = [without_unit(header) for header in table.header]
    mode_column = headers.index("mode") if "mode" in headers and any(job.modes for job in problem.jobs) else None
    machines = {str(machine.id) for machine in facts(problem).machines}
    for number, row in enumerate(table.rows):
        if all(blank(row[position]) for position in sides.values()):
            continue  # The job is rejected.
        piece: dict[str, Any] = {"job": _name(row[columns["job"]], jobs), "machine": facts(problem).machines[0].id}
        if "machine" in columns:
            piece["machine"] = _name(row[columns["machine"]], machines)
        if (job := jobs.get(piece["job"])) and job.off_machine and not ("machine" in columns and piece["machine"]):
            piece["machine"] = None
        if mode_column is not None and not blank(row[mode_column]):
            piece["mode"] = _name(row[mode_column], (job and job.modes) or ())
        if "" in piece.values():
            raise ProblemError(f"{table.place(number)}: the job or its machine is blank. Name both.")
        for side, position in sides.items():
            try:
                piece[side] = plain(_time(row[position], meaning(table.header[position]).unit, style, problem))
            except ValueError as error:
                raise ProblemError(f"{table.place(number)}: {side} is {shown(row[position])}. {error}") from None
        if "end" not in piece:
            job = ways.get((piece["job"], piece.get("mode")), job)
            piece["end"] = plain(exact(piece["start"]) + exact((job and duration_on(job, piece["machine"])) or 0))
        pieces.append(piece)
    return pieces


def _name(cell: Any, known: Any) -> str:
    """Our CSV puts an apostrophe before text that begins like a formula."""
    name = text(cell)
    return name if name in known else name.removeprefix("'")


def _time(cell: Any, unit: str | None, style: Conventions, problem: Problem) -> Exact:
    """In the problem's unit, since its time 0."""
    later = isinstance(cell, str) and re.fullmatch(r"(.+) \+(\d+)d", cell)
    value = style.time(later[1] if later else cell, unit)
    if not isinstance(value, Span | datetime) and (unit in (None, problem.unit) or problem.unit is None):
        return value
    if problem.unit is None or (unit and unit not in SECONDS_IN):
        raise ValueError("The jobs' times are in no such unit. Give a plain number.")
    dated = problem.epoch not in (None, CLOCK_EPOCH)
    if isinstance(value, datetime):
        if not dated:
            raise ValueError("The jobs have no dates. Give a number, or say when time 0 is with --epoch.")
        epoch = datetime.fromisoformat(str(problem.epoch))
        if value.tzinfo and not epoch.tzinfo:
            raise ValueError("The jobs' dates have no time zone. Leave it out here too.")
        since = value.replace(tzinfo=value.tzinfo or epoch.tzinfo) - epoch
        seconds: Exact = Fraction(round(since / timedelta(milliseconds=1)), 1000)
    elif isinstance(value, Span):
        if value.clock and dated:
            raise ValueError("The jobs have dates. Add the date.")
        seconds = value.seconds + (SECONDS_IN["days"] * int(later[2]) if later else 0)
    else:
        seconds = value * SECONDS_IN[unit or problem.unit]
    return Fraction(seconds, SECONDS_IN[problem.unit])
