"""Reads a table of actuals, which says what has really happened on the shop floor.

It has a row for each job that has started, or for each stretch of its work.
"""

import os
from collections.abc import Callable
from contextlib import suppress

from .._errors import ProblemError, listing, shown
from .._notices import notify
from ..problem._facts import facts
from ..problem._numbers import Exact, plain
from ..problem._problem import Problem
from ..problem.replanning._records import Actual
from ._schedules import name_among, schedule_field, time_in
from ._sources import grids_in
from .tables._cells import Cell, Conventions, Span, blank, text
from .tables._grids import from_records
from .tables._headers import meaning
from .tables._layout import plain_table
from .tables._progress import actual_from, progress_field, read_share, read_status, whole_of
from .tables._table import Table
from .tables._words import key

_NAMES = ("job", "step")  # The fields that say which job a row is about.


def read_actuals(
    given: object, problem: Problem, encoding: str | None = None, decimal: str | None = None, dates: str | None = None
) -> list[Actual]:
    """Read the actuals in a file, a frame, a schedule or a list of dicts, with their times in the problem's unit."""
    if isinstance(given, list | tuple) and all(isinstance(row, Actual) for row in given):
        return list(given)
    table = _table_in(given, encoding)
    columns = _columns(table)
    style = Conventions((cell for row in table.rows for cell in row), decimal, dates, continental=table.continental)
    readers = _readers(table, columns, style, problem)
    quantities = _quantities(problem, style)
    jobs = {str(job.id) for job in problem.jobs}
    actuals = []
    for number, row in enumerate(table.rows):
        name = _job_in(row, columns, jobs)
        if not name:
            raise ProblemError(f"{table.place(number)}: the job is blank. Name it, or delete the row.")
        place = f"{table.place(number)}: Job {name!r}"
        fields: dict[str, object] = {"ordered": quantities.get(name)}
        for field, k in columns.items():
            if field in _NAMES or blank(row[k]):
                continue
            try:
                fields[field] = readers[field](row[k])
            except ValueError as error:
                raise ProblemError(f"{place}: {table.labels[k]!r} is {shown(row[k])}. {error}") from None
        try:
            actuals.append(actual_from(name, fields))
        except ValueError as error:
            raise ProblemError(f"{place}. {error}") from None
    return actuals


def _table_in(given: object, encoding: str | None) -> Table:
    if isinstance(given, str | os.PathLike):
        grid = next(grid for grid in grids_in(given, encoding, "a table of actuals") if not grid.is_hidden)
    else:
        grid = from_records(given.to_list() if hasattr(given, "to_list") else given, "The actuals")
    if (table := plain_table(grid, _field_of)) is None:
        raise ProblemError(f"{grid.source} is empty. Give a header, such as job,machine,start,end,remaining.")
    return table


def _field_of(header: str) -> str | None:
    """The field under a header, named as in a reading of the jobs. A plain start, end or machine is the actual one."""
    if field := progress_field(header):
        return field
    of_a_job = meaning(header).field
    if of_a_job == "machines":
        return "actual_machine"
    of_a_schedule = None if "planned" in key(header) else schedule_field(header)
    if of_a_schedule in ("machine", "start", "end"):
        return f"actual_{of_a_schedule}"
    if of_a_job == "step":
        return "step"
    if of_a_job == "quantity":
        return "ordered"
    return of_a_schedule or ("mode" if key(header) == "mode" else None)


def _columns(table: Table) -> dict[str, int]:
    """The position of each field's column. Of a "Start" and an "Actual start", the former is the plan's."""

    def vagueness(k: int) -> tuple[bool, int]:
        return progress_field(table.header[k]) is None, meaning(table.header[k]).rank

    columns: dict[str, int] = {}
    for k in sorted(table.filled, key=vagueness):
        if field := _field_of(table.header[k]):
            columns.setdefault(field, k)
    if "job" not in columns or not columns.keys() - {*_NAMES, "actual_machine", "mode", "ordered"}:
        raise ProblemError(
            f"{table.source} is no table of actuals. Give it a column headed job, and some of start, end, remaining "
            f"and status. It has: {listing(map(repr, table.labels), 12)}."
        )
    if unread := [repr(table.labels[k]) for k in table.filled if k not in columns.values()]:
        notify(f"{table.source}: the columns {listing(unread, 12)} were not read.", stacklevel=4)
    return columns


def _job_in(row: list[Cell], columns: dict[str, int], jobs: set[str]) -> str:
    """The id of the row's job, which it gives as such or as an order and a step."""
    name = name_among(row[columns["job"]], jobs)
    if "step" in columns and name not in jobs and not blank(row[columns["step"]]):
        return f"{name}-{text(row[columns['step']])}"
    return name


def _readers(
    table: Table, columns: dict[str, int], style: Conventions, problem: Problem
) -> dict[str, Callable[[Cell], object]]:
    """For each field, the function that reads one of its cells."""
    machines = {key(machine.id): str(machine.id) for machine in facts(problem).machines}
    machines |= {name: name for name in machines.values()}
    whole = whole_of(table.column(columns["percent_done"]), style) if "percent_done" in columns else 1

    def moment(field: str) -> Callable[[Cell], float]:
        return lambda cell: plain(time_in(cell, meaning(table.header[columns[field]]).unit, style, problem))

    def length(cell: Cell) -> float:
        unit = meaning(table.header[columns["remaining"]]).unit
        if isinstance(value := style.time(cell, unit), Span):  # As a length, 1:30 needs no date.
            return plain(time_in(value.seconds, "seconds", style, problem))
        return moment("remaining")(cell)

    return {
        "actual_start": moment("actual_start"),
        "actual_end": moment("actual_end"),
        "actual_machine": lambda cell: machines.get(text(cell)) or machines.get(key(text(cell)), text(cell)),
        "remaining": length,
        "status": read_status,
        "mode": text,
        "percent_done": lambda cell: read_share(cell, whole, style),
    } | dict.fromkeys(("remaining_quantity", "done_quantity", "ordered"), style.number)


def _quantities(problem: Problem, style: Conventions) -> dict[str, Exact]:
    """Each job's number of pieces, if the table that the problem was read from gives it."""
    if (origin := facts(problem).origin) is None:
        return {}
    quantities = {}
    if header := next((header for header in origin.carried if meaning(header).is_surely("quantity")), None):
        for name, cell in zip(origin.ids, origin.carried[header]):
            with suppress(ValueError):
                quantities[name] = style.number(cell)
    return quantities
