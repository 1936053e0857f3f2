"""Reads a schedule: a result or a list of pieces as JSON, or a table such as the one that `--output` writes."""

import os
import re
from collections.abc import Collection, Mapping
from datetime import date, datetime, time, timedelta, tzinfo
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from .._errors import ProblemError, shown
from .._json_types import Json, Record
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
from .tables._cells import Cell, Conventions, Span, blank, text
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
    """A plan that was made before, with what it hands over to the next, such as waits that are still running."""

    schedule: Schedule
    handover: Handover | None = None  # A bare schedule has none.


def read_schedule(
    path: Path, problem: Problem, *, encoding: str | None = None, dates: str | None = None, decimal: str | None = None
) -> Schedule:
    """Read the schedule in a file. A table needs a job and a start in each row; without an end it runs in one piece."""
    return read_plan(path, problem, encoding=encoding, dates=dates, decimal=decimal).schedule


def read_plan(
    given: object,
    problem: Problem,
    *,
    encoding: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
) -> EarlierPlan:
    """Read a plan from a file, a frame, a result, a result's dict or a list of pieces. None gives an empty plan."""
    if given is None:
        return EarlierPlan(Schedule())
    if isinstance(given, EarlierPlan):
        return given
    if isinstance(given, str | os.PathLike):
        # A header of any kind keeps the readers of logs away.
        options = Options(encoding=encoding, dates=dates, decimal=decimal, header="")
        visible = [one for one in content_of(given, options) if not (isinstance(one, Grid) and one.is_hidden)]
        if visible and isinstance(visible[0], Grid):
            return _plan_in_sheets(visible[0], visible[1:], problem, options)
        if len(visible) > 1:
            raise ProblemError(f"{given} holds {len(visible)} JSON values. Give a file with one schedule.")
        given = visible[0] if visible else []
    if hasattr(given, "columns") and not hasattr(given, "schedule"):
        return EarlierPlan(Schedule(_pieces(from_records(given, "The plan"), problem, Options())))
    return _plan_in_json(given.to_dict() if hasattr(given, "to_dict") else given, problem)


def _plan_in_sheets(first: Grid, others: list[Grid], problem: Problem, options: Options) -> EarlierPlan:
    """The first sheet has the schedule. In one of our workbooks, others give its time zone and its handover."""
    zone = _stated_zone(others)
    schedule = Schedule(_pieces(_in_zone(first, zone), problem, options))
    handovers = (_handover(_in_zone(grid, zone), problem) for grid in others if grid.name == HANDOVER)
    return EarlierPlan(schedule, next(handovers, None))


def _plan_in_json(data: Json, problem: Problem) -> EarlierPlan:
    pieces = data.get("schedule", data) if isinstance(data, Mapping) else data
    schedule = Schedule(_by_dates(pieces, ("start", "end"), problem))
    if not isinstance(data, Mapping) or not isinstance(data.get("handover"), dict):
        return EarlierPlan(schedule)
    [handover] = _by_dates([data["handover"]], ("now",), problem)
    dated = {
        "lags": _by_dates(handover.get("lags"), ("until",), problem),
        "earlier_work": _by_dates(handover.get("earlier_work"), ("start", "end"), problem),
    }
    return EarlierPlan(schedule, handover_from_data(handover | dated))


def _by_dates(entries: Json, sides: tuple[str, ...], problem: Problem) -> Json:
    """Work out times such as "start" again from dates such as "start_at", where entries and problem have dates.

    Time 0 may have moved since the plan was made, so its dates hold and its numbers do not.
    """
    if not problem.epoch or not isinstance(entries, list):
        return entries
    return [
        entry | {side: read_moment(entry[f"{side}_at"], problem, f"The {side}") for side in sides}
        if isinstance(entry, dict) and all(f"{side}_at" in entry for side in sides)
        else entry
        for entry in entries
    ]


def _handover(grid: Grid, problem: Problem) -> Handover | None:
    """Read the sheet of our workbook that has the handover. None if it is a user's own sheet of that name."""
    if not grid.rows or tuple(grid.rows[0][: len(HANDOVER_COLUMNS)]) != HANDOVER_COLUMNS:
        return None

    def moment(cell: Cell) -> float:
        return read_moment(cell, problem, f"{grid.source}: a time")

    data: Record = {"now": None, "lags": [], "earlier_work": [], "done": {}}
    for row in grid.rows[1:]:
        padded = [*row, *[None] * len(HANDOVER_COLUMNS)]
        what, job, other, start, end, length = padded[: len(HANDOVER_COLUMNS)]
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
                {"job": text(job), "after": text(other), "until": moment(end), "since": text(what).split()[-1]}
            )
    return handover_from_data(data)


def read_moment(given: object, problem: Problem, place: str, dates: str | None = None) -> float:
    """Read one number, date or time of day as a time of the problem. `place` names it in a refusal."""
    try:
        return plain(time_in(given, None, Conventions([given], None, dates, continental=False), problem))
    except ValueError as error:
        raise ProblemError(f"{place} is {shown(given)}. {error}") from None


def _stated_zone(sheets: list[Grid]) -> tzinfo | None:
    """The time zone that our workbook's summary names for its dates. It may not be that of today's jobs."""
    for row in (row for sheet in sheets if sheet.name == "Summary" for row in sheet.rows):
        if len(row) > 1 and row[0] == ZONE and re.fullmatch(r"UTC[+-]([01]\d|2[0-3]):[0-5]\d", str(row[1])):
            return datetime.strptime(str(row[1]), "UTC%z").tzinfo
    return None


def _in_zone(grid: Grid, zone: tzinfo | None) -> Grid:
    """The grid with its dates taken to be in that zone, if there is one."""

    def moved(cell: Cell) -> Cell:
        if isinstance(cell, date) and not isinstance(cell, datetime):  # So a workbook gives midnight.
            cell = datetime.combine(cell, time())
        return cell.replace(tzinfo=zone) if isinstance(cell, datetime) else cell

    return grid._replace(rows=[list(map(moved, row)) for row in grid.rows]) if zone else grid


def schedule_field(header: str) -> str | None:
    """Whether a header stands for a schedule's "job", "machine", "start" or "end", or for none of them."""
    return "job" if meaning(header).field == "id" else _FIELD_OF.get(without_unit(header))


def _columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    ours = tuple(table.header[: len(COLUMNS)]) == COLUMNS  # The user's own columns then follow.
    for position, header in enumerate(COLUMNS if ours else table.header):
        field = schedule_field(header)
        if field and columns.setdefault(field, position) != position and field != "job":
            raise ProblemError(f"{table.source} has two columns for the {field}. Keep one.")
    return columns


def _pieces(grid: Grid, problem: Problem, options: Options) -> list[Record]:
    """The pieces that the rows of a table give, as `Schedule` takes them."""
    table = plain_table(grid, schedule_field)
    columns = _columns(table) if table else {}
    needed = ["job", "start", "machine"] if len(facts(problem).machines) > 1 else ["job", "start"]
    if table is None or any(field not in columns for field in needed):
        raise ProblemError(f"{grid.source} is not a schedule. Give it columns headed {', '.join(needed)} and end.")
    headers = [without_unit(header) for header in table.header]
    if "mode" in headers and any(job.modes for job in problem.jobs):
        columns["mode"] = headers.index("mode")
    sides = {side: columns[side] for side in ("start", "end") if side in columns}
    cells = (cell for position in sides.values() for cell in table.column(position))
    style = Conventions(cells, options.decimal, options.dates, continental=table.continental)
    names = _Names(problem, columns)
    pieces = []
    for number, row in enumerate(table.rows):
        if all(blank(row[position]) for position in sides.values()):
            continue  # The job is rejected.
        piece = names.in_row(row)
        if "" in piece.values():
            raise ProblemError(f"{table.place(number)}: the job or its machine is blank. Name both.")
        for side, position in sides.items():
            try:
                piece[side] = plain(time_in(row[position], meaning(table.header[position]).unit, style, problem))
            except ValueError as error:
                raise ProblemError(f"{table.place(number)}: {side} is {shown(row[position])}. {error}") from None
        if "end" not in piece:
            piece["end"] = plain(exact(piece["start"]) + exact(names.duration_of(piece)))
        pieces.append(piece)
    return pieces


class _Names:
    """Matches the names in a schedule's rows with a problem's. Unknown ones are left for the checker to report."""

    def __init__(self, problem: Problem, columns: Mapping[str, int]) -> None:
        self._columns = columns
        self._jobs = {str(job.id): job for job in problem.jobs}
        self._in_mode = {(str(way.job.id), way.mode): way.job for ways in facts(problem).ways for way in ways}
        self._machines = {str(machine.id) for machine in facts(problem).machines}
        self._first_machine = facts(problem).machines[0].id

    def in_row(self, row: list[Cell]) -> Record:
        """The row's job and machine, and its mode if it has one."""
        columns = self._columns
        name = name_among(row[columns["job"]], self._jobs)
        job = self._jobs.get(name)
        piece: Record = {"job": name, "machine": self._first_machine}
        if "machine" in columns:
            piece["machine"] = name_among(row[columns["machine"]], self._machines)
        if job and job.off_machine and not ("machine" in columns and piece["machine"]):
            piece["machine"] = None
        if "mode" in columns and not blank(row[columns["mode"]]):
            piece["mode"] = name_among(row[columns["mode"]], job.modes if job and job.modes else ())
        return piece

    def duration_of(self, piece: Record) -> float:
        """How long the piece's whole job takes on its machine and in its mode, or 0 if it cannot run so."""
        job = self._in_mode.get((piece["job"], piece.get("mode")), self._jobs.get(piece["job"]))
        if job is None:
            return 0
        return duration_on(job, piece["machine"]) or 0


def name_among(cell: Cell, known: Collection[str]) -> str:
    """The name in a cell, less the apostrophe that our CSV puts before text that begins like a formula."""
    name = text(cell)
    return name if name in known else name.removeprefix("'")


def time_in(cell: Cell, unit: str | None, style: Conventions, problem: Problem) -> Exact:
    """Read a cell as a time in the problem's unit since its time 0, or raise `ValueError`.

    `unit` is that of the column's header. A time of day on a later day is written like "08:00 +2d".
    """
    later = re.fullmatch(r"(?P<time>.+) \+(?P<days>\d+)d", cell) if isinstance(cell, str) else None
    value = style.time(later["time"] if later else cell, unit)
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
        seconds = value.seconds + (SECONDS_IN["days"] * int(later["days"]) if later else 0)
    else:
        seconds = value * SECONDS_IN[unit or problem.unit]
    return Fraction(seconds, SECONDS_IN[problem.unit])
