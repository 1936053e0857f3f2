"""Delimited text, workbooks and frames as grids of cells."""

import csv
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError, shown
from pyomo_sched._text import MOST_BYTES, too_large
from pyomo_sched.problem._problem import MOST_JOBS

from ._cells import clean
from ._headers import meaning

MOST_ROWS = MOST_JOBS + 1000
MOST_CELLS = 30_000_000


class Grid(NamedTuple):
    source: str  # For messages.
    name: str  # Of the sheet, or of the file without its endings.
    rows: list[list[Any]]
    separator: str | None = None
    is_whole_file: bool = True
    is_hidden: bool = False
    across: str = "row"  # Or "column", once it has been turned.
    first_number: int = 1  # Of its first row, in the file.
    role: str | None = None  # If the option that named its file says so.

    @property
    def is_empty(self) -> bool:
        return not any(cell != "" for row in self.rows for cell in row)


def name_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def is_workbook(data: bytes) -> bool:
    return data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _require_size(source: object, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise ProblemError(
            f"{source} is past the limit of {MOST_JOBS:,} rows or {MOST_CELLS:,} cells. Split it, or clear stray cells."
        )


def from_text(content: str, path: Path) -> Grid:
    _require_size(path, content.count("\n"), max(content.count(mark) for mark in ",;\t|"))
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', content, re.I):
        separator = declared[1]
        content = "\n" + content[declared.end() :]
    else:
        separator = max(",;\t| ", key=lambda mark: _fitness(content[:100_000], mark))
    rows: list[list[Any]] = []
    try:
        tidy = clean if re.search('[\u200b\ufeff]|="', content) else str.strip  # The same here, and far quicker.
        rows.extend(list(map(tidy, row)) for row in _split(content, separator, strict=True))
    except csv.Error as error:
        # Padding after a closing quote is harmless. A quote that never closes swallows rows.
        if "expected after" not in str(error) or content.count('"') % 2:
            raise ProblemError(f"{path}, row {len(rows) + 1}: {error}. Check that each quote is closed.") from None
        rows = [[clean(cell) for cell in row] for row in _split(content, separator, strict=False)]
    return Grid(str(path), name_of(path), rows, separator)


def _split(content: str, separator: str, *, strict: bool) -> Iterator[list[str]]:
    if separator == " ":
        content = re.sub(r"(?m)^ +| +$", "", content)
    return csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True, strict=strict)


def _fitness(sample: str, separator: str) -> tuple[bool, bool, int, int]:
    """The right separator gives a row of known headers, and then rows of one width."""
    try:
        rows = list(islice(_split(sample, separator, strict=False), 200))
    except csv.Error:
        return False, False, 0, 0
    fields = [{meaning(cell.strip()).field for cell in row[:200]} - {None} for row in rows[:40]]
    known = max([*map(len, fields), len({meaning(row[0].strip()).field for row in rows if len(row) > 1} - {None})])
    regular = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
    split = 2 * regular > sum(map(bool, rows)) or known > 1
    return split and separator != " ", split or separator == ",", known, regular


def from_workbook(data: bytes, path: Path) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_prepared(data, path))
        sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
        loaded = (book.get_sheet_by_name(entry.name, load_merged_cells=False) for entry in sheets)
        tables = [sheet.to_python(skip_empty_area=False) for sheet in loaded]
    except (CalamineError, zipfile.BadZipFile, OSError, EOFError, RuntimeError, zlib.error) as error:
        raise ProblemError(
            f"{path} cannot be opened as a workbook ({error}). Save it again, with no password."
        ) from None
    is_shown = [entry.visible == SheetVisibleEnum.Visible for entry in sheets]
    is_alone = sum(shows and bool(rows) for shows, rows in zip(is_shown, tables)) == 1
    return [
        Grid(
            f"{path}, sheet {entry.name!r}",
            entry.name,
            [[clean(cell) for cell in row] for row in rows],
            is_whole_file=is_alone and shows and bool(rows),
            is_hidden=not shows,
        )
        for entry, rows, shows in zip(sheets, tables, is_shown)
    ]


def _prepared(data: bytes, path: Path) -> io.BytesIO:
    """A workbook of modest size, whose errors such as #REF! are text. Calamine would read those as blank."""
    if not data.startswith(b"PK"):
        return io.BytesIO(data)
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as target:
        if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
            raise too_large(path)
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                _require_modest(part, path)
                part = re.sub(rb'(<(?:\w+:)?c [^<>]*?)\bt="e"', rb'\1t="str"', part) if b't="e"' in part else part
            target.writestr(name, part)
    copy.seek(0)
    return copy


def _require_modest(sheet: bytes, path: Path) -> None:
    """Calamine holds a sheet as a full rectangle, so one far cell could exhaust memory."""
    cells = re.findall(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>', sheet)
    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column), default=b"")
    height = max((int(row) for _, row in cells), default=0)
    _require_size(path, height, height * sum((c - 64) * 26**k for k, c in enumerate(reversed(letters))))


def from_records(source: Any, name: str = "The table") -> Grid:
    """A pandas or polars frame, a list of dicts, or a dict of columns."""
    source = list(source) if isinstance(source, Iterator | tuple) else source
    if hasattr(source, "iter_rows"):
        header, rows = list(source.columns), source.iter_rows()
    elif hasattr(source, "itertuples"):
        numbered = source.index.name is None and source.index.dtype.kind == "i"
        source = source if numbered else source.reset_index()
        header = list(source.columns)
        rows = source.itertuples(index=False, name=None)
    elif (
        isinstance(source, Mapping)
        and len({len(column) if isinstance(column, list | tuple) else -1 for column in source.values()} - {-1}) == 1
    ):
        header, rows = list(source), zip(*source.values())
    elif isinstance(source, list) and all(isinstance(record, Mapping) for record in source):
        header = list(dict.fromkeys(column for record in source for column in record))
        rows = ([record.get(column) for column in header] for record in source)
    else:
        raise ProblemError(f"{shown(source)} is not a table. Give a path, a data frame or a list of dicts.")
    _require_size(name, len(source), len(source) * len(header))
    return Grid(name, name, [[str(cell) for cell in header], *([clean(cell) for cell in row] for row in rows)])
