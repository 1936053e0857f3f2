"""Tells the kind of a file from its content, and gives its tables as grids or its problems as dicts."""

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import ProblemError, shown
from .._text import decode, read_bytes
from ._json import parse_json
from ._options import Options, notice
from .benchmarks import _logs
from .benchmarks._orlib import read_orlib
from .benchmarks._shops import read_shops, refuse_other_layouts
from .tables import _grids
from .tables._formulas import names_in
from .tables._grids import Grid


def content_of(source: Any, options: Options) -> list[Any]:
    """Grids, or each problem's fields."""
    if _is_several(source):
        return _of_several(source, options)
    if isinstance(source, Mapping) and "jobs" in source:
        return [source]
    if not isinstance(source, str | os.PathLike):
        return [_grids.from_records(source)]
    path = Path(source)
    if _grids.is_workbook(data := read_bytes(path)):
        return _grids.from_workbook(data, path) or [Grid(str(path), _grids.name_of(path), [])]
    content = decode(data, path, options.encoding)
    opening = "".join(content[:2000].split())[:2]
    if {".json", ".jsonl"} & {suffix.lower() for suffix in path.suffixes[-2:]} or opening in ('{"', "[{"):
        return _of_json(content, path, is_list=opening == "[{")
    names_columns = bool(options.columns or options.reading is not None)
    if options.header is None and _logs.is_sacct(content):
        return [
            _logs.sacct_grid(content, path, _named_columns(options))
            if names_columns
            else _logs.read_sacct(content, path)
        ]
    if options.header is None and not names_columns:
        if _logs.is_swf(content, path):
            return [_logs.read_swf(content, path)]
        if shops := read_shops(content, path):
            return shops
        if problems := read_orlib(content, path):
            notice("%s: read as OR-Library %s data.", path, problems[0]["objective"])
            return problems
        refuse_other_layouts(content, path)
    return [_grids.from_text(content, path)]


def _named_columns(options: Options) -> set[str]:
    in_flags = {name for text in options.columns.values() for name in names_in(text)}
    return in_flags.union(*(sheet.columns for sheet in options.reading.sheets)) if options.reading else in_flags


def _of_json(content: str, path: Path, *, is_list: bool) -> list[Any]:
    values = parse_json(content, path)
    values = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    if all(isinstance(value, dict) and "jobs" not in value for value in values) and (len(values) > 1 or is_list):
        return [_grids.from_records(values, str(path))._replace(name=_grids.name_of(path))]
    tables = values[0] if len(values) == 1 and isinstance(values[0], dict) else {}
    if tables and "jobs" not in tables and all(map(_is_rows, tables.values())):
        return [_named(_grids.from_records(rows, f"{path}, {name!r}"), name) for name, rows in tables.items()]
    return values


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, Mapping) for row in value)


def _is_table(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) or hasattr(value, "columns")


def _is_several(source: Any) -> bool:
    """A list of paths or frames, or a dict of them by name."""
    if isinstance(source, Mapping):
        tables = source.values()
        is_problem = "jobs" in source and not _is_table(source["jobs"])
        return bool(source) and not is_problem and all(_is_table(one) or _is_rows(one) for one in tables)
    return isinstance(source, list | tuple) and bool(source) and all(map(_is_table, source))


def _of_several(source: Any, options: Options) -> list[Any]:
    if not isinstance(source, Mapping) and len(source) == 1:
        return content_of(source[0], options)
    named = source.items() if isinstance(source, Mapping) else ((None, one) for one in source)
    grids: list[Grid] = []
    for number, (name, one) in enumerate(named, 1):
        own = grids_in(one, options.encoding, "a table. Only tables can be given together")
        if all(grid.is_empty for grid in own):
            raise ProblemError(f"{own[0].source} is empty. Export it again, or leave it out.")
        if not isinstance(one, str | os.PathLike):
            name = str(name or f"table {number}")
            own = [own[0]._replace(source=f"The table {name!r}")]
        # A workbook of one sheet goes by its file's name, which says more than "Sheet1".
        name = name or _grids.name_of(Path(one))
        grids += [grid._replace(name=str(name)) if grid.is_whole_file else grid for grid in own]
    return with_distinct_names(grids)


def _named(grid: Grid, name: str) -> Grid:
    return grid._replace(name=name, is_whole_file=False)


def grids_in(source: Any, encoding: str | None, what: str) -> list[Grid]:
    grids = content_of(source, Options(encoding=encoding, header=""))  # With any header, no log is looked for.
    if not grids or not isinstance(grids[0], Grid):
        raise ProblemError(f"{shown(source)} is not {what}.")
    return grids


def with_distinct_names(grids: list[Grid]) -> list[Grid]:
    seen, found = Counter[str](), []
    for grid in grids:
        seen[name := grid.name.casefold()] += 1
        found.append(grid if seen[name] == 1 else grid._replace(name=f"{grid.name} ({seen[name]})"))
    return found
