"""The one reader: tells the kind of a file from its content, and lays the caller's options over it."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import ProblemError, shown, suggestion
from .._text import decode, read_bytes
from ..problem import _fields
from ..problem._facts import SECONDS_IN
from ..problem._objective_names import read_objective
from ..problem._problem import Problem
from . import _grids, _logs
from ._json import parse_json
from ._machines import read_machines
from ._options import Reading, notice
from ._orlib import read_orlib
from ._shops import read_shop
from ._tables import read_table
from ._timescale import Stamp

_OF_THE_PROBLEM = [field.name for field in fields(Problem) if field.name != "jobs"]
_OF_THE_TABLE = [field.name for field in fields(Reading)]
_CHOICES = {"dates": ("day-first", "month-first"), "decimal": (".", ","), "unit": SECONDS_IN}


def read_problem(path: Any, *, instance: int | None = None, **options: Any) -> Problem:
    """Read a problem from a file or a table. How it was read is logged to the logger "pyomo_sched".

    Args:
        path: A CSV, TSV, workbook, JSON, OR-Library, job shop, PSPLIB, SWF or sacct file, gzipped or not; or a
            pandas or polars frame, or a list of dicts.
        instance: Which problem of a file that holds several, counting from 1.
        **options: Any field of `Problem` but `jobs`, which overrides the file's; `machines` may also be
            a table of machines or its path. And for tables, any of the following.
        columns: The header that holds a field, such as `{"duration": "PROC"}`. "" leaves the field out.
        header: The names of the columns of a table that has no header, such as "id,duration,due".
        sheet: A workbook's sheet, by name or counting from 1.
        table: Which of several tables, counting from 1.
        encoding: Of a text file that is neither UTF-8, UTF-16 nor Windows-1252.
        dates: "day-first" or "month-first".
        decimal: The decimal mark, "." or ",".

    Raises:
        ProblemError: If the input is invalid, or could be read in two ways. The message names the option to give.
    """
    problems = read_problems(path, **options)
    if instance is None and len(problems) != 1:
        raise ProblemError(
            f"{path} holds {len(problems)} problems. Choose one with --instance, from 1 to {len(problems)}."
        )
    if instance is not None and (not isinstance(instance, int) or not 1 <= instance <= len(problems)):
        raise ProblemError(
            f"{path} holds {len(problems)} problem(s), so there is no instance {instance}. Count from 1."
        )
    return problems[(instance or 1) - 1]()


def read_problems(source: Any, **options: Any) -> list[Callable[[], Problem]]:
    """A function for each problem in the source, so that one bad problem need not cost the others."""
    options = {name: value for name, value in options.items() if value is not None}
    for name, value in options.items():
        if name not in _OF_THE_PROBLEM + _OF_THE_TABLE:
            raise ProblemError(f"The option {name!r} is unknown. {suggestion(name, _OF_THE_PROBLEM + _OF_THE_TABLE)}")
        if name in _CHOICES:
            _fields.choice(value, f"The {name}", _CHOICES[name])
    if "objective" in options:
        options["objective"] = read_objective(options["objective"])
    reading = Reading(**{name: value for name, value in options.items() if name in _OF_THE_TABLE})
    reading = replace(reading, machines=_machines(reading))
    overrides = {name: value for name, value in options.items() if name in _OF_THE_PROBLEM}
    found = content_of(source, reading)
    if found and isinstance(found[0], _grids.Grid):
        table = read_table(found, reading)
        found = [table]
        overrides = {name: value for name, value in overrides.items() if name not in table}
    elif isinstance(reading.machines, dict):
        overrides["machines"] = [_untabled(machine) for machine in reading.machines.values()]
    return [partial(_problem, data, overrides) for data in found]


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


def content_of(source: Any, reading: Reading) -> list[Any]:
    """Grids, or each problem's fields."""
    if isinstance(source, Mapping) and "jobs" in source:
        return [source]
    if not isinstance(source, str | os.PathLike):
        return [_grids.from_records(source)]
    path = Path(source)
    if _grids.is_workbook(data := read_bytes(path)):
        return _grids.from_workbook(data, path, reading.sheet) or [_grids.Grid(str(path), [])]
    content = decode(data, path, reading.encoding)
    opening = "".join(content[:2000].split())[:2]
    if {".json", ".jsonl"} & {suffix.lower() for suffix in path.suffixes[-2:]} or opening in ('{"', "[{"):
        values = parse_json(content, path)
        values = values[0] if len(values) == 1 and isinstance(values[0], list) else values
        are_jobs = all(isinstance(value, dict) and "jobs" not in value for value in values) and (
            len(values) > 1 or opening == "[{"
        )
        return [_grids.from_records(values, str(path))] if are_jobs else values
    if reading.header is None and not reading.columns:
        if _logs.is_swf(content, path):
            return [_logs.read_swf(content, path)]
        if _logs.is_sacct(content):
            return [_logs.read_sacct(content, path)]
        if shop := read_shop(content, path):
            notice("%s: read as %s, with %d steps.", path, shop[0], len(shop[1]["jobs"]))
            return [shop[1]]
        if problems := read_orlib(content, path):
            notice("%s: read as OR-Library %s data.", path, problems[0]["objective"])
            return problems
    return [_grids.from_text(content, path)]


def _machines(reading: Reading) -> Any:
    """None, a count, or each machine's fields by its id."""
    given = reading.machines
    if given is None or not (isinstance(given, str | os.PathLike) or hasattr(given, "__len__")):
        return given if given is None else Problem([], machines=given).machines
    if isinstance(given, Sequence) and not isinstance(given, str):
        given = [{"id": entry} if isinstance(entry, str) else entry for entry in given]
        given = Problem([], machines=given).to_dict()["machines"]
    grids = content_of(given, Reading(encoding=reading.encoding, header=""))
    if not grids or not isinstance(grids[0], _grids.Grid):
        raise ProblemError(
            f"{shown(given)} is not a table of machines. Give a count, or a table with a 'machine' column."
        )
    return read_machines(grids[0], reading)


def _untabled(value: Any) -> Any:
    """A machine's fields for a problem that is no table, and so has no dates or units to convert to."""
    if isinstance(value, Stamp):
        if value.unit or not hasattr(value.value, "denominator"):
            raise ProblemError("The machines' times have units or dates, and the jobs' do not. Give plain numbers.")
        return float(value.value)  # type: ignore[arg-type]
    if isinstance(value, dict):
        opens = [[0, value.pop("opens")]] if "opens" in value else []
        return {name: _untabled(item + opens if name == "downtime" else item) for name, item in value.items()}
    return [_untabled(item) for item in value] if isinstance(value, list) else value
