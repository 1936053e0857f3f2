"""Reads a table of actuals: a row for each job that has started, or for each stretch of its work."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .._errors import ProblemError, listing, shown
from .._notices import notify
from ..problem._facts import facts
from ..problem._numbers import plain
from ..problem._problem import Problem
from ..problem.replanning._records import Actual
from ._schedules import name_among, schedule_field, time_in
from ._sources import grids_in
from .tables._cells import Conventions, Span, blank, text
from .tables._grids import from_records
from .tables._headers import meaning
from .tables._layout import plain_table
from .tables._progress import actual_from, progress_field, read_share, read_status, whole_of
from .tables._table import Table
from .tables._words import key

_NAMES = ("job", "step")


def read_actuals(
    given: Any, problem: Problem, encoding: str | None = None, decimal: str | None = None, dates: str | None = None
) -> list[Actual]:
    """From a path, a frame or a list of dicts."""
    if isinstance(given, list | tuple) and all(isinstance(row, Actual) for row in given):
        return list(given)
    if isinstance(given, str | os.PathLike):
        grid = next(grid for grid in grids_in(given, encoding, "a table of actuals") if not grid.is_hidden)
    else:
        grid = from_records(given.to_list() if hasattr(given, "to_list") else given, "The actuals")
    if (table := plain_table(grid, _field_of)) is None:
        raise ProblemError(f"{grid.source} is empty. Give a header, such as job,machine,start,end,remaining.")
    columns = _columns(table)
    style = Conventions((cell for row in table.rows for cell in row), decimal, dates, continental=table.continental)
    readers, quantities, found = _readers(table, columns, style, problem), _quantities(problem, style), []
    jobs = {str(job.id) for job in problem.jobs}
    for number, row in enumerate(table.rows):
        name, fields = _job_in(row, columns, jobs), dict[str, Any]()
        if not name:
            raise ProblemError(f"{table.place(number)}: the job is blank. Name it, or delete the row.")
        place = f"{table.place(number)}: Job {name!r}"
        for field, k in columns.items():
            try:
                fields |= {} if field in _NAMES or blank(row[k]) else {field: readers[field](row[k])}
            except ValueError as error:
                raise ProblemError(f"{place}: {table.labels[k]!r} is {shown(row[k])}. {error}") from None
        try:
            found.append(actual_from(name, {"ordered": quantities.get(name)} | fields))
        except ValueError as error:
            raise ProblemError(f"{place}. {error}") from None
    return found


def _field_of(header: str) -> str | None:
    """As in a reading of the jobs. Here a plain start, end or machine is the actual one."""
    own = {"step": "step", "quantity": "ordered"}.get(str(meaning(header).field))
    plain_field = schedule_field(header) if "planned" not in key(header) else None
    plain_field = "machine" if meaning(header).field == "machines" else plain_field
    if plain_field in ("machine", "start", "end"):
        return progress_field(header) or f"actual_{plain_field}"
    return progress_field(header) or own or plain_field or ("mode" if key(header) == "mode" else None)


def _columns(table: Table) -> dict[str, int]:
    """Where there is both a "Start" and an "Actual start", the former is the plan's."""
    columns: dict[str, int] = {}
    for k in sorted(
        table.filled, key=lambda k: (progress_field(table.header[k]) is None, meaning(table.header[k]).rank)
    ):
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


def _job_in(row: list[Any], columns: dict[str, int], jobs: set[str]) -> str:
    """By its id, or by its order and step."""
    name = name_among(row[columns["job"]], jobs)
    if "step" in columns and name not in jobs and not blank(row[columns["step"]]):
        return f"{name}-{text(row[columns['step']])}"
    return name


def _readers(
    table: Table, columns: dict[str, int], style: Conventions, problem: Problem
) -> dict[str, Callable[[Any], Any]]:
    machines = {key(machine.id): str(machine.id) for machine in facts(problem).machines}
    machines |= {name: name for name in machines.values()}
    whole = whole_of(table.column(columns["percent_done"]), style) if "percent_done" in columns else 1

    def moment(field: str) -> Callable[[Any], float]:
        return lambda cell: plain(time_in(cell, meaning(table.header[columns[field]]).unit, style, problem))

    def length(cell: Any) -> float:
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


def _quantities(problem: Problem, style: Conventions) -> dict[str, Any]:
    """By job, from the problem's own table."""
    origin, found = facts(problem).origin, {}
    headers = [header for header in origin.carried if meaning(header)[:2] == ("quantity", 0)] if origin else []
    for name, cell in zip(origin.ids, origin.carried[headers[0]]) if origin and headers else ():
        with suppress(ValueError):
            found[name] = style.number(cell)
    return found
