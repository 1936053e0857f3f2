"""Writes results as JSON, CSV or a workbook."""

from __future__ import annotations

import csv
import json
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._files import replacing
from ._frames import cell_text, reading, rows, summary

if TYPE_CHECKING:
    from ..driver._result import Result

RESULT_SUFFIXES = (".json", ".csv", ".xlsx")
_HEADER = ("job", "machine", "start", "end", "due", "lateness", "cost", "status")


def write_result(result: Result, path: Path) -> None:
    with replacing(path) as draft:
        if path.suffix.lower() == ".json":
            draft.write_text(json.dumps(result.to_dict(), allow_nan=False) + "\n", "utf-8")
        else:
            (_write_csv if path.suffix.lower() == ".csv" else _write_workbook)(result, draft)


def _inert(value: Any) -> str:
    """A spreadsheet would run text that begins like a formula. The apostrophe is its own mark for text."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return "'" * risky + (repr(value) if isinstance(value, float) else cell_text(value))


def _write_csv(result: Result, path: Path) -> None:
    # Excel needs the byte-order mark to see UTF-8.
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        csv.writer(file).writerows([_HEADER, *(map(_inert, row.values()) for row in rows(result))])


def _write_workbook(result: Result, path: Path) -> None:
    import xlsxwriter

    options = {
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "remove_timezone": True,
        "nan_inf_to_errors": True,
    }
    with path.open("wb") as file, xlsxwriter.Workbook(file, options) as book:
        bold = book.add_format({"bold": True})
        dated = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        schedule, figures = book.add_worksheet("Schedule"), book.add_worksheet("Summary")
        schedule.write_row(0, 0, _HEADER, bold)
        schedule.freeze_panes(1, 0)
        for r, row in enumerate(rows(result), 1):
            for c, value in enumerate(row.values()):
                _write_cell(schedule, r, c, value, dated if isinstance(value, datetime) else None)
        for r, (label, value) in enumerate((summary(result) | reading(result)).items()):
            _write_cell(figures, r, 0, label, bold)
            _write_cell(figures, r, 1, value, None)
        for sheet in (schedule, figures):
            sheet.set_column(0, len(_HEADER), 19)


def _write_cell(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    (sheet.write_string if isinstance(value, str) else sheet.write)(row, column, value, style)
