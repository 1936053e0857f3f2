"""Reads a problem from any kind of file or table, and lays the caller's options over what that says."""

import gc
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple, Unpack

from .._errors import ProblemError, listing, suggestion
from .._json_types import Json, Record
from ..problem import _fields
from ..problem._facts import SECONDS_IN, facts
from ..problem._numbers import default_tick
from ..problem._objective_names import read_objective
from ..problem._parts import Job
from ..problem._pinning import starting_within
from ..problem._problem import Problem
from ._arguments import ReadOptions, Source
from ._options import Options, notice
from ._sources import content_of, grids_in, with_distinct_names
from .tables._following import follow, reading_for, refusal
from .tables._grids import Grid, from_records
from .tables._headers import meaning
from .tables._toml import load_reading
from .tables.building._build import TableProblem
from .tables.building._shop import machines_and_setups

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


def read_problem(path: Source, *, instance: int | None = None, **options: Unpack[ReadOptions]) -> Problem:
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

    Returns:
        The problem. All its times are in one unit, and dates are counted from its `epoch`.

    Raises:
        ProblemError: If the input is invalid, or could be read in two ways. The message names the option to give.

    Example:
        >>> import pyomo_sched as ps
        >>> rows = [{"Job": "cut", "Hours": 2, "Due": 3}, {"Job": "weld", "Hours": 4, "Due": 5}]
        >>> problem = ps.read_problem(rows, objective="tardiness", machines=2)
        >>> [(job.id, job.duration, job.due) for job in problem.jobs]
        [('cut', 2, 3), ('weld', 4, 5)]
        >>> problem.unit
        'hours'
    """
    problems = read_problems(path, **options)
    name = unwrapped(path)
    if instance is None and len(problems) != 1:
        raise ProblemError(
            f"{name} holds {len(problems)} problems. Choose one with --instance, from 1 to {len(problems)}."
        )
    if instance is not None and (not isinstance(instance, int) or not 1 <= instance <= len(problems)):
        raise ProblemError(
            f"{name} holds {len(problems)} problem(s), so there is no instance {instance}. Count from 1."
        )
    return problems[(instance or 1) - 1]()


def unwrapped(source: object) -> object:
    """The source as a message names it. The command line gives even a single file as a list."""
    return source[0] if isinstance(source, list) and len(source) == 1 else source


def read_problems(source: object, **options: object) -> list[Callable[[], Problem]]:
    """Return a function that makes each problem in the source, so that a bad one does not cost the others."""
    with _without_collection():
        found, given, overrides = prepared(source, options)
        if found and isinstance(found[0], Grid):
            return [partial(table_problem, follow(found, reading_for(found, given), given), overrides)]
    # The jobs are no table, but options may still name tables of machines and changeovers.
    _require_no_table_options(given)
    tables = [one for one in found if isinstance(one, Grid)]
    reading = reading_for(tables, replace(given, columns=_of_the_shop(given.columns), roles={}), has_jobs=False)
    if reading.doubts:
        raise refusal(reading.doubts)
    overrides |= machines_and_setups(tables, reading, given)
    return [partial(_problem, data, overrides) for data in found if not isinstance(data, Grid)]


class Prepared(NamedTuple):
    """A source and its options, loaded and checked."""

    content: list[Grid | Json]  # The source's tables or problems, followed by the tables that options name.
    options: Options
    overrides: Record  # The fields of the problem that options set.


def prepared(source: object, keywords: Mapping[str, object]) -> Prepared:
    """Check the keywords of `read_problem`, and load the source and every file that they name."""
    options = _checked(keywords)
    if "reading" in options:
        options["reading"] = load_reading(options["reading"])
        options["encoding"] = options.get("encoding") or options["reading"].encoding
    content = content_of(source, _table_options(options))
    if len(content) == 1 and isinstance(data := content[0], Mapping) and _has_table_of_jobs(data):
        # The jobs are then read like any table, and the other fields count as options that the caller's own overrule.
        others = {name: value for name, value in data.items() if name != "jobs"}
        options = _fields.known_fields(others, "The problem", _OF_THE_PROBLEM, ()) | options
        place = "The jobs" if isinstance(source, Mapping) else str(unwrapped(source))
        content = [from_records(data["jobs"], place)._replace(name="jobs")]
    tables = [_take_table(options, name) for name in _TABLE_OPTIONS if _is_table(name, options.get(name))]
    has_tables = bool(content) and isinstance(content[0], Grid)
    content = with_distinct_names(content + tables) if has_tables else content + tables
    overrides = {name: options[name] for name in options.keys() & _OF_THE_PROBLEM}
    given = replace(_table_options(options), machines=_machines(options.get("machines")))
    return Prepared(content, given, overrides)


def _table_options(options: Record) -> Options:
    return Options(**{name: options[name] for name in options.keys() & _OF_THE_TABLE})


def _checked(options: Mapping[str, object]) -> Record:
    """The options that are not None. An unknown name or choice is refused."""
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


def _is_table(option: str, value: object) -> bool:
    is_frame = option == "machines" and hasattr(value, "__len__") and not isinstance(value, Sequence)
    return is_frame or isinstance(value, str | os.PathLike)


def _take_table(options: Record, name: str) -> Grid:
    """Remove an option that names a table, and return that table with the role that the option implies."""
    role, remedy = _TABLE_OPTIONS[name]
    source = options.pop(name)
    grids = grids_in(source, options.get("encoding"), f"a table of {role}. Give {remedy}")
    grid = next((grid for grid in grids if not grid.is_hidden), grids[0])
    is_file = isinstance(source, str | os.PathLike)
    return grid._replace(role=role, is_whole_file=True, name=grid.name if is_file else role)


def _machines(given: Json) -> int | list[Record] | None:
    """Check the option `machines` as a problem would, and return it as a count or as each machine's fields."""
    if given is None:
        return None
    if isinstance(given, Sequence):
        given = [{"id": entry} if isinstance(entry, str) else entry for entry in given]
    problem = Problem([], machines=given)
    return problem.machines if isinstance(problem.machines, int) else problem.to_dict()["machines"]


def _of_the_shop(columns: Mapping[str, str]) -> dict[str, str]:
    """The entries that speak of another table than the jobs, such as "machine.count"."""
    return {field: header for field, header in columns.items() if "." in field}


def _require_no_table_options(options: Options) -> None:
    """Refuse a reading, but only warn of the options that a batch of mixed files may pass to all of them."""
    if options.reading is not None:
        raise ProblemError("A reading is for tables, and this file is none. Leave --reading out.")
    given = [name for name in _ONLY_FOR_TABLES if getattr(options, name)]
    if given and (given != ["columns"] or options.columns != _of_the_shop(options.columns)):
        warnings.warn(f"This file is no table, so these options change nothing: {listing(given)}.", stacklevel=2)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would walk the rows again and again and so double the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _has_table_of_jobs(data: Mapping[str, object]) -> bool:
    """Whether a problem's jobs use the names of a table, such as "processingTime", and not only our own."""
    jobs = data.get("jobs") if "format" not in data else None
    if not isinstance(jobs, list) or not all(isinstance(job, Mapping) for job in jobs):
        return False
    return any(meaning(str(name)).field for name in set().union(*jobs) - _OF_A_JOB)


def table_problem(table: TableProblem, overrides: Record) -> Problem:
    """Make the problem that tables have given. It remembers where it came from, for the plans that are written."""
    problem = Problem.from_dict({**overrides, **table.fields})
    if table.starts:
        problem = _with_starts(problem, table.starts)
    facts(problem).origin = table.origin
    return problem


def _with_starts(problem: Problem, starts: Mapping[str, tuple[float, float]]) -> Problem:
    """Hold jobs to their earliest and latest starts. That needs a tick on which those times lie too."""
    ticked = problem
    if not problem.tick:
        times = [time for window in starts.values() for time in window]
        ticked = replace(problem, tick=float(min(facts(problem).tick, default_tick(times))))
    jobs = [starting_within(ticked, job, *starts[str(job.id)]) if job.id in starts else job for job in problem.jobs]
    return replace(problem, jobs=jobs)


def _problem(data: Json, overrides: Record) -> Problem:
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
