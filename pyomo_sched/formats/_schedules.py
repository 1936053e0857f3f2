"""Reads a schedule: a result or a list of pieces as JSON, or a table such as the one that `--output` writes."""

import os
import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, tzinfo
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import ProblemError, shown
from ..problem._facts import CLOCK_EPOCH, SECONDS_IN, facts
from ..problem._numbers import Exact, exact, plain
from ..problem._parts import duration_on
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..problem.replanning._handover import handover_from_data
from ..problem.replanning._records import Handover
from ._options import Options
from ._sources import content_of
from .output._frames import COLUMNS, HANDOVER, HANDOVER_COLUMNS, ZONE
from .tables._cells import Conventions, Span, blank, text
from .tables._grids import Grid, from_records
from .tables._headers import meaning, without_unit
from .tables._layout import plain_table
from .tables._table import Table

_FIELD_OF = {
    **dict.fromkeys(("machine", "machineid", "resource", "station"), "machine"),
    **dict.fromkeys(("start", "starttime", "startdate", "plannedstart", "begin", "from"), "start"),
    **dict.fromkeys(("end", "endtime", "enddate", "plannedend", "finish", "finishtime", "completion", "to"), "end"),
}


class EarlierPlan(NamedTuple):
    schedule: Schedule
    handover: Handover | None = None  # A bare schedule has none.


def read_schedule(path: Path, problem: Problem, **options: Any) -> Schedule:
    """A table needs a job and a start in each row. Without an end the job runs in one piece."""
    return read_plan(path, problem, **options).schedule


def read_plan(given: Any, problem: Problem, **options: Any) -> EarlierPlan:
    """From a file, a result, its dict or its pieces. Dates count where both sides have them, since time 0 may move."""
    if given is None or isinstance(given, EarlierPlan):
        return given or EarlierPlan(Schedule())
    if isinstance(given, str | os.PathLike):
        reading = Options(**options, header="")  # A header of any kind keeps the readers of logs away.
        first, *others = [one for one in content_of(given, reading) if not getattr(one, "is_hidden", False)] or [[]]
        if isinstance(first, Grid):
            zone = _stated_zone(others)
            handovers = (_handover(_in_zone(grid, zone), problem) for grid in others if grid.name == HANDOVER)
            return EarlierPlan(Schedule(_pieces(_in_zone(first, zone), problem, reading)), next(handovers, None))
        if others:
            raise ProblemError(f"{given} holds {1 + len(others)} JSON values. Give a file with one schedule.")
        given = first
    if hasattr(given, "columns") and not hasattr(given, "schedule"):
        return EarlierPlan(Schedule(_pieces(from_records(given, "The plan"), problem, Options())))
    given = given.to_dict() if hasattr(given, "to_dict") else given
    pieces = given.get("schedule", given) if isinstance(given, Mapping) else given
    schedule = Schedule(_by_dates(pieces, ("start", "end"), problem))
    if not isinstance(given, Mapping) or not isinstance(given.get("handover"), dict):
        return EarlierPlan(schedule)
    [data] = _by_dates([given["handover"]], ("now",), problem)
    lags, work = data.get("lags"), data.get("earlier_work")
    dated = {"lags": _by_dates(lags, ("until",), problem), "earlier_work": _by_dates(work, ("start", "end"), problem)}
    return EarlierPlan(schedule, handover_from_data(data | dated))


def _by_dates(entries: Any, sides: tuple[str, ...], problem: Problem) -> Any:
    if not problem.epoch or not isinstance(entries, list):
        return entries
    return [
        entry | {side: read_moment(entry[f"{side}_at"], problem, f"The {side}") for side in sides}
        if isinstance(entry, dict) and all(f"{side}_at" in entry for side in sides)
        else entry
        for entry in entries
    ]


def _handover(grid: Grid, problem: Problem) -> Handover | None:
    """Of our workbook."""
    if not grid.rows or tuple(grid.rows[0][: len(HANDOVER_COLUMNS)]) != HANDOVER_COLUMNS:
        return None

    def moment(cell: Any) -> float:
        return read_moment(cell, problem, f"{grid.source}: a time")

    data: dict[str, Any] = {"now": None, "lags": [], "earlier_work": [], "done": {}}
    for row in grid.rows[1:]:
        what, job, other, start, end, length = [*row, *[None] * len(HANDOVER_COLUMNS)][: len(HANDOVER_COLUMNS)]
        if what == "now":
            data["now"] = moment(end)
        elif what == "done":
            data["done"][text(job)] = length
        elif what == "earlier work":
            machine = None if blank(other) else text(other)
            data["earlier_work"].append(
                {"job": text(job), "machine": machine, "start": moment(start), "end": moment(end)}
            )
        elif what in ("lag from start", "lag from end"):
            data["lags"].append(
                {"job": text(job), "after": text(other), "until": moment(end), "since": what.split()[-1]}
            )
    return handover_from_data(data)


def read_moment(given: Any, problem: Problem, place: str, dates: str | None = None) -> float:
    try:
        return plain(time_in(given, None, Conventions([given], None, dates, continental=False), problem))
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


def schedule_field(header: str) -> str | None:
    return "job" if meaning(header).field == "id" else _FIELD_OF.get(without_unit(header))


def _columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    ours = tuple(table.header[: len(COLUMNS)]) == COLUMNS  # The user's own columns then follow.
    for position, header in enumerate(COLUMNS if ours else table.header):
        field = schedule_field(header)
        if field and columns.setdefault(field, position) != position and field != "job":
            raise ProblemError(f"{table.source} has two columns for the {field}. Keep one.")
    return columns


def _pieces(grid: Grid, problem: Problem, reading: Options) -> list[dict[str, Any]]:
    table = plain_table(grid, schedule_field)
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
        piece: dict[str, Any] = {"job": name_among(row[columns["job"]], jobs), "machine": facts(problem).machines[0].id}
        if "machine" in columns:
            piece["machine"] = name_among(row[columns["machine"]], machines)
        if (job := jobs.get(piece["job"])) and job.off_machine and not ("machine" in columns and piece["machine"]):
            piece["machine"] = None
        if mode_column is not None and not blank(row[mode_column]):
            piece["mode"] = name_among(row[mode_column], (job and job.modes) or ())
        if "" in piece.values():
            raise ProblemError(f"{table.place(number)}: the job or its machine is blank. Name both.")
        for side, position in sides.items():
            try:
                piece[side] = plain(time_in(row[position], meaning(table.header[position]).unit, style, problem))
            except ValueError as error:
                raise ProblemError(f"{table.place(number)}: {side} is {shown(row[position])}. {error}") from None
        if "end" not in piece:
            job = ways.get((piece["job"], piece.get("mode")), job)
            piece["end"] = plain(exact(piece["start"]) + exact((job and duration_on(job, piece["machine"])) or 0))
        pieces.append(piece)
    return pieces


def name_among(cell: Any, known: Any) -> str:
    """Our CSV puts an apostrophe before text that begins like a formula."""
    name = text(cell)
    return name if name in known else name.removeprefix("'")


def time_in(cell: Any, unit: str | None, style: Conventions, problem: Problem) -> Exact:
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
