"""Loads delimited text, workbooks and frames as grids of cells."""

import csv
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Set, Sized
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pyomo_sched._errors import ProblemError, shown
from pyomo_sched._json_types import Json
from pyomo_sched._text import MOST_BYTES, too_large
from pyomo_sched.problem._problem import MOST_JOBS

from ._cells import Cell, clean
from ._headers import meaning

MOST_ROWS = MOST_JOBS + 1000  # With room for titles and notes.
MOST_CELLS = 30_000_000
_SEPARATORS = ",;\t| "  # Of two that fit equally well, the earlier is taken.
# How much of a text is looked at to choose its separator.
_SAMPLE_CHARACTERS = 100_000
_SAMPLE_ROWS = 200
_HEADER_ROWS, _HEADER_CELLS = 40, 200


class Grid(NamedTuple):
    """All cells of a sheet, a text file or a frame. Rows may differ in length, and an empty cell is ""."""

    source: str  # For messages.
    name: str  # Of the sheet, or of the file without its endings.
    rows: list[list[Cell]]
    separator: str | None = None  # Of a text file.
    is_whole_file: bool = True  # False for one of several sheets.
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
    """Whether the file begins like a zip archive (.xlsx, .ods) or a compound file (.xls)."""
    return data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _require_size(source: object, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise ProblemError(
            f"{source} is past the limit of {MOST_JOBS:,} rows or {MOST_CELLS:,} cells. Split it, or clear stray cells."
        )


def from_text(content: str, path: Path) -> Grid:
    """Split a text at the separator that it declares in Excel's way, or else at the one that fits it best."""
    _require_size(path, content.count("\n"), max(content.count(mark) for mark in ",;\t|"))
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', content, re.I):
        separator = declared[1]
        content = "\n" + content[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda mark: _fitness(content[:_SAMPLE_CHARACTERS], mark))
    rows: list[list[Cell]] = []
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


class _Fitness(NamedTuple):
    """How well a separator fits a text. The greater fits better, and the earlier a point, the more it weighs."""

    splits_and_is_no_space: bool = False  # Spaces also split titles and names, so any other separator comes first.
    splits_or_is_comma: bool = False  # A text that nothing splits is a CSV file of one column.
    known_fields: int = 0
    rows_of_one_width: int = 0


def _fitness(sample: str, separator: str) -> _Fitness:
    """The right separator gives a row or a first column of known headers, and then rows of one width."""
    try:
        rows = list(islice(_split(sample, separator, strict=False), _SAMPLE_ROWS))
    except csv.Error:
        return _Fitness()
    split_rows = [row for row in rows if len(row) > 1]
    headers = [row[:_HEADER_CELLS] for row in rows[:_HEADER_ROWS]] + [[row[0] for row in split_rows]]
    known = max(len({meaning(cell.strip()).field for cell in header} - {None}) for header in headers)
    regular = max(Counter(map(len, split_rows)).values(), default=0)
    splits = 2 * regular > sum(map(bool, rows)) or known > 1
    return _Fitness(splits and separator != " ", splits or separator == ",", known, regular)


def from_workbook(data: bytes, path: Path) -> list[Grid]:
    """A grid for each worksheet, hidden ones too."""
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
    """Check that a workbook is of modest size, and make text of errors such as #REF!, which would read as blank."""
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
    """Refuse a sheet with one far cell. Calamine holds a full rectangle, which could exhaust memory."""
    cells = re.findall(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>', sheet)
    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column), default=b"")
    height = max((int(row) for _, row in cells), default=0)
    width = sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
    _require_size(path, height, height * width)


def from_records(source: Json, name: str = "The table") -> Grid:
    """The grid of a pandas or polars frame, a list of dicts, or a dict of columns."""
    source = list(source) if isinstance(source, Iterator | tuple) else source
    if hasattr(source, "iter_rows"):
        header = list(source.columns)
        rows = source.iter_rows()
    elif hasattr(source, "itertuples"):
        # An index that does more than number the rows, such as one of ids, is read as a column.
        numbered = source.index.name is None and source.index.dtype.kind == "i"
        source = source if numbered else source.reset_index()
        header = list(source.columns)
        rows = source.itertuples(index=False, name=None)
    elif isinstance(source, Mapping) and len(lengths := _lengths_of_lists(source)) == 1:
        _require_whole_columns(source, lengths.pop(), name)
        header = list(source)
        rows = zip(*source.values())
    elif isinstance(source, list) and all(isinstance(record, Mapping) for record in source):
        header = list(dict.fromkeys(column for record in source for column in record))
        rows = ([record.get(column) for column in header] for record in source)
    else:
        raise ProblemError(f"{shown(source)} is not a table. Give a path, a data frame or a list of dicts.")
    _require_size(name, len(source), len(source) * len(header))
    return Grid(name, name, [[str(cell) for cell in header], *([clean(cell) for cell in row] for row in rows)])


def _lengths_of_lists(columns: Mapping[object, object]) -> set[int]:
    return {len(column) for column in columns.values() if isinstance(column, list | tuple)}


def _require_whole_columns(columns: Mapping[object, object], length: int, name: str) -> None:
    """Refuse a column without one cell for each row. A text would give each row a letter, and a short one cut all."""
    for header, column in columns.items():
        is_column = not isinstance(column, str | bytes | Mapping | Set) and getattr(column, "ndim", 1) > 0
        if not (is_column and isinstance(column, Sized) and len(column) == length):
            raise ProblemError(
                f"{name}: the column {header!r} is {shown(column)}. Give a list with a cell for each of the "
                f"{length:,} rows."
            )
