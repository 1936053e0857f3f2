"""The one reader: tells the kind of a file from its content, and lays the caller's options over it."""

import gc
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from typing import Any

from .._errors import ProblemError, listing, suggestion
from ..problem import _fields
from ..problem._facts import SECONDS_IN, facts
from ..problem._numbers import default_tick
from ..problem._objective_names import read_objective
from ..problem._parts import Job
from ..problem._pinning import starting_within
from ..problem._problem import Problem
from ._options import Options, notice
from ._sources import content_of, grids_in, with_distinct_names
from .tables._following import follow, reading_for, refusal
from .tables._grids import Grid, from_records
from .tables._headers import meaning
from .tables._toml import load_reading
from .tables.building._build import TableProblem, machines_and_setups

_OF_THE_PROBLEM = [field.name for field in fields(Problem) if field.name != "jobs"]
_OF_THE_TABLE = [field.name for field in fields(Options)]
_OF_A_JOB = {field.name for field in fields(Job)}
_CHOICES = {"dates": ("day-first", "month-first"), "decimal": (".", ","), "unit": SECONDS_IN}
_ONLY_FOR_TABLES = ("columns", "roles", "header", "sheet", "table", "end_of_day")
# The options that can be a table, with that table's role and what else they can be.
_TABLE_OPTIONS = {
    "machines": ("machines", "a count, or a table with a 'machine' column"),
    "setups": ("changeovers", "a number, or a matrix"),
}


def read_problem(path: Any, *, instance: int | None = None, **options: Any) -> Problem:
    """Read a problem from a file or a table. How it was read is logged to the logger "pyomo_sched".

    Args:
        path: A CSV, TSV, workbook, JSON, OR-Library, job shop, PSPLIB, SWF or sacct file, gzipped or not; or a
            pandas or polars frame, or a list of dicts. Related tables are a list of paths or frames, or a dict of them
            by name.
        instance: Which problem of a file that holds several, counting from 1.
        **options: Any field of `Problem` but `jobs`, which overrides the file's; `machines` may also be
            a table of machines or its path, and `setups` the path of a table of changeovers.
            And for tables, any of the following.
        reading: The path of a reading from `inspect_tables`. Nothing is then guessed, and a sheet or a column that it
            does not list is refused. The other options edit it.
        roles: What sheets or files are, by their names, such as `{"Anlagen": "machines"}`.
        columns: The header that holds a field, such as `{"duration": "PROC"}` or "Qty * Each". "" leaves the field out.
        header: The names of the columns of a table that has no header, such as "id,duration,due".
        sheet: A workbook's sheet, by name or counting from 1.
        table: Which of several tables, counting from 1.
        encoding: Of a text file that is neither UTF-8, UTF-16 nor Windows-1252.
        dates: "day-first" or "month-first".
        decimal: The decimal mark, "." or ",".
        ignore: Columns and sheets to leave out, even if they seem to change the problem.
        end_of_day: A due date or deadline without a time means the end of that day.

    Raises:
        ProblemError: If the input is invalid, or could be read in two ways. The message names the option to give.
    """
    problems = read_problems(path, **options)
    name = path[0] if isinstance(path, list) and len(path) == 1 else path
    if instance is None and len(problems) != 1:
        raise ProblemError(
            f"{name} holds {len(problems)} problems. Choose one with --instance, from 1 to {len(problems)}."
        )
    if instance is not None and (not isinstance(instance, int) or not 1 <= instance <= len(problems)):
        raise ProblemError(
            f"{name} holds {len(problems)} problem(s), so there is no instance {instance}. Count from 1."
        )
    return problems[(instance or 1) - 1]()


def read_problems(source: Any, **options: Any) -> list[Callable[[], Problem]]:
    """A function for each problem in the source, so that one bad problem need not cost the others."""
    with _without_collection():
        found, given, overrides = prepared(source, options)
        if found and isinstance(found[0], Grid):
            return [partial(table_problem, follow(found, reading_for(found, given), given), overrides)]
    _require_no_table_options(given)
    tables = [one for one in found if isinstance(one, Grid)]
    reading = reading_for(tables, replace(given, columns=_of_the_shop(given.columns), roles={}), has_jobs=False)
    if reading.doubts:
        raise refusal(reading.doubts)
    overrides |= machines_and_setups(tables, reading, given)
    return [partial(_problem, data, overrides) for data in found if not isinstance(data, Grid)]


def prepared(source: Any, options: Mapping[str, Any]) -> tuple[list[Any], Options, dict[str, Any]]:
    """The source's content, followed by the tables that options name; the options; and the fields that they set."""
    options = _checked(options)
    if "reading" in options:
        options["reading"] = load_reading(options["reading"])
        options["encoding"] = options.get("encoding") or options["reading"].encoding
    found = content_of(source, Options(**{name: options[name] for name in options.keys() & _OF_THE_TABLE}))
    if len(found) == 1 and _has_table_of_jobs(found[0]):
        own = {name: value for name, value in found[0].items() if name != "jobs"}
        options = _fields.known_fields(own, "The problem", _OF_THE_PROBLEM, ()) | options
        place = "The jobs" if isinstance(source, Mapping) else str(source[0] if isinstance(source, list) else source)
        found = [from_records(found[0]["jobs"], place)._replace(name="jobs")]
    tables = [_table_of(options, name) for name in _TABLE_OPTIONS if _is_table(name, options.get(name))]
    found = with_distinct_names(found + tables) if found and isinstance(found[0], Grid) else found + tables
    overrides = {name: options[name] for name in options.keys() & _OF_THE_PROBLEM}
    given = Options(**{name: options[name] for name in options.keys() & _OF_THE_TABLE})
    return found, replace(given, machines=_machines(given.machines)), overrides


def _checked(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name not in _OF_THE_PROBLEM + _OF_THE_TABLE:
            raise ProblemError(f"The option {name!r} is unknown. {suggestion(name, _OF_THE_PROBLEM + _OF_THE_TABLE)}")
        if name in _CHOICES:
            _fields.choice(value, f"The {name}", _CHOICES[name])
    if "objective" in given:
        given["objective"] = read_objective(given["objective"])
    if isinstance(given.get("ignore"), str):
        given["ignore"] = [given["ignore"]]
    return given


def _is_table(option: str, value: Any) -> bool:
    is_frame = option == "machines" and hasattr(value, "__len__") and not isinstance(value, Sequence)
    return is_frame or isinstance(value, str | os.PathLike)


def _table_of(options: dict[str, Any], name: str) -> Grid:
    """Takes the option out."""
    (role, remedy), source = _TABLE_OPTIONS[name], options.pop(name)
    grids = grids_in(source, options.get("encoding"), f"a table of {role}. Give {remedy}")
    grid = next((grid for grid in grids if not grid.is_hidden), grids[0])
    is_file = isinstance(source, str | os.PathLike)
    return grid._replace(role=role, is_whole_file=True, name=grid.name if is_file else role)


def _machines(given: Any) -> Any:
    """None, a count, or each machine's fields."""
    if not isinstance(given, Sequence):
        return given if given is None else Problem([], machines=given).machines
    entries: list[Any] = [{"id": entry} if isinstance(entry, str) else entry for entry in given]
    return Problem([], machines=entries).to_dict()["machines"]


def _of_the_shop(columns: Mapping[str, str]) -> dict[str, str]:
    return {field: header for field, header in columns.items() if "." in field}


def _require_no_table_options(options: Options) -> None:
    """A warning is enough for those that a batch of tables and other files may pass to all."""
    if options.reading is not None:
        raise ProblemError("A reading is for tables, and this file is none. Leave --reading out.")
    given = [name for name in _ONLY_FOR_TABLES if getattr(options, name)]
    if given and (given != ["columns"] or options.columns != _of_the_shop(options.columns)):
        warnings.warn(f"This file is no table, so these options change nothing: {listing(given)}.", stacklevel=2)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The collector would walk every row again and again while they pile up, which doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _has_table_of_jobs(data: Any) -> bool:
    """Whether its jobs go by a table's names, such as "processingTime", and not only by a problem's own."""
    jobs = data.get("jobs") if isinstance(data, Mapping) and "format" not in data else None
    if not isinstance(jobs, list) or not all(isinstance(job, Mapping) for job in jobs):
        return False
    return any(meaning(str(name)).field for name in set().union(*jobs) - _OF_A_JOB)


def table_problem(table: TableProblem, overrides: Mapping[str, Any]) -> Problem:
    problem = Problem.from_dict({**overrides, **table.fields})
    if starts := table.starts:
        times = [time for pair in starts.values() for time in pair]
        ticked = (
            problem if problem.tick else replace(problem, tick=float(min(facts(problem).tick, default_tick(times))))
        )
        jobs = [starting_within(ticked, job, *starts[str(job.id)]) if job.id in starts else job for job in problem.jobs]
        problem = replace(problem, jobs=jobs)
    facts(problem).origin = table.origin
    return problem


def _problem(data: Any, overrides: Mapping[str, Any]) -> Problem:
    if (
        isinstance(data, Mapping)
        and isinstance(data.get("machines"), list)
        and isinstance(overrides.get("machines"), int)
    ):
        notice(
            "The file's own machines, with their downtime and capacity, give way to %d plain ones.",
            overrides["machines"],
        )
    return Problem.from_dict({**data, **overrides} if isinstance(data, Mapping) else data)
