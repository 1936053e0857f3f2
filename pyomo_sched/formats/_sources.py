"""Tells the kind of a file from its content, and gives its tables as grids or its problems as dicts."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from .._errors import ProblemError, shown
from .._json_types import Json
from .._text import decode, read_bytes
from ._json import parse_json
from ._options import Options, notice
from .benchmarks import _logs
from .benchmarks._orlib import read_orlib
from .benchmarks._shops import read_shops, refuse_other_layouts
from .tables import _grids
from .tables._formulas import names_in
from .tables._grids import Grid


def content_of(source: object, options: Options) -> list[Grid | Json]:
    """Load a source as a grid for each of its tables, or else as the fields of each of its problems."""
    if isinstance(source, Mapping | list | tuple) and _is_several(source):
        return _of_several(source, options)
    if isinstance(source, Mapping) and "jobs" in source:
        return [source]
    if not isinstance(source, str | os.PathLike):
        return [_grids.from_records(source)]
    return _of_file(Path(source), options)


def _of_file(path: Path, options: Options) -> list[Grid | Json]:
    if _grids.is_workbook(data := read_bytes(path)):
        return _grids.from_workbook(data, path) or [Grid(str(path), _grids.name_of(path), [])]
    content = decode(data, path, options.encoding)
    opening = "".join(content[:2000].split())[:2]
    if {".json", ".jsonl"} & {suffix.lower() for suffix in path.suffixes[-2:]} or opening in ('{"', "[{"):
        return _of_json(content, path, is_list=opening == "[{")
    # A caller who gives a header or names columns takes the file for a table, whatever else it looks like.
    names_columns = bool(options.columns or options.reading is not None)
    if options.header is None and _logs.is_sacct(content):
        if names_columns:
            return [_logs.sacct_grid(content, path, _named_columns(options))]
        return [_logs.read_sacct(content, path)]
    if options.header is None and not names_columns:
        if _logs.is_swf(content, path):
            return [_logs.read_swf(content, path)]
        if shops := read_shops(content, path):
            return [*shops]
        if problems := read_orlib(content, path):
            notice("%s: read as OR-Library %s data.", path, problems[0]["objective"])
            return [*problems]
        refuse_other_layouts(content, path)
    return [_grids.from_text(content, path)]


def _named_columns(options: Options) -> set[str]:
    """The headers that the option `columns` or a saved reading mentions."""
    in_flags = {name for text in options.columns.values() for name in names_in(text)}
    return in_flags.union(*(sheet.columns for sheet in options.reading.sheets)) if options.reading else in_flags


def _of_json(content: str, path: Path, *, is_list: bool) -> list[Grid | Json]:
    """A JSON file holds the rows of one table, several tables by name, or problems."""
    values = parse_json(content, path)
    values = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    if all(isinstance(value, dict) and "jobs" not in value for value in values) and (len(values) > 1 or is_list):
        return [_grids.from_records(values, str(path))._replace(name=_grids.name_of(path))]
    tables = values[0] if len(values) == 1 and isinstance(values[0], dict) else {}
    if tables and "jobs" not in tables and all(map(_is_rows, tables.values())):
        return [_named(_grids.from_records(rows, f"{path}, {name!r}"), name) for name, rows in tables.items()]
    return values


def _is_rows(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, Mapping) for row in value)


def _is_table(value: object) -> bool:
    return isinstance(value, str | os.PathLike) or hasattr(value, "columns")


def _is_several(source: Mapping[str, object] | Sequence[object]) -> bool:
    """Whether the source is a list of paths or frames, or a dict of tables by name."""
    if isinstance(source, Mapping):
        tables = source.values()
        is_problem = "jobs" in source and not _is_table(source["jobs"])
        return bool(source) and not is_problem and all(_is_table(one) or _is_rows(one) for one in tables)
    return bool(source) and all(map(_is_table, source))


def _of_several(source: Mapping[str, Json] | Sequence[Json], options: Options) -> list[Grid | Json]:
    """Load related tables, and name each by its key in the dict, its file, its sheet or its number."""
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


def grids_in(source: object, encoding: str | None, what: str) -> list[Grid]:
    """Load a source that must consist of tables. `what` completes the refusal "... is not"."""
    grids = content_of(source, Options(encoding=encoding, header=""))  # With any header, no log is looked for.
    if not grids or not isinstance(grids[0], Grid):
        raise ProblemError(f"{shown(source)} is not {what}.")
    return grids


def with_distinct_names(grids: list[Grid]) -> list[Grid]:
    """Add a number such as " (2)" to each name that an earlier grid has too, whatever its case."""
    seen = Counter[str]()
    renamed = []
    for grid in grids:
        name = grid.name.casefold()
        seen[name] += 1
        renamed.append(grid if seen[name] == 1 else grid._replace(name=f"{grid.name} ({seen[name]})"))
    return renamed
