"""Writes results as JSON, CSV, a workbook or a page."""

import csv
import json
from pathlib import Path

from pyomo_sched._files import replacing

from ._frames import COLUMNS, rows
from ._outcome import Outcome
from ._page import write_page
from ._plan import Plan
from ._values import cell_text
from ._workbook import write_workbook

RESULT_SUFFIXES = (".json", ".csv", ".xlsx", ".html")


def write_result(result: Outcome, path: Path) -> None:
    """Write a result in the format that the path's suffix names. A failure leaves any earlier file as it was."""
    with replacing(path) as draft:
        if path.suffix.lower() == ".json":
            draft.write_text(json.dumps(result.to_dict(), allow_nan=False) + "\n", "utf-8")
        elif path.suffix.lower() == ".csv":
            _write_csv(result, draft)
        elif path.suffix.lower() == ".html":
            write_page(Plan(result), draft, path.stem.replace("_", " ").capitalize())
        else:
            write_workbook(Plan(result), draft)


def _inert(value: object) -> str:
    """A value's text for a CSV file. A spreadsheet would run text that begins like a formula, so that gets its mark."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return repr(value) if isinstance(value, float) else cell_text(value)


def _write_csv(result: Outcome, path: Path) -> None:
    # Excel needs the byte-order mark to see UTF-8.
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        table = rows(result)
        writer = csv.writer(file)
        writer.writerow(table[0].keys() if table else COLUMNS)
        writer.writerows(map(_inert, row.values()) for row in table)
