"""A result as a workbook: the schedule, a summary, what moved, and a dispatch list for each machine."""

import re
from collections import defaultdict
from datetime import date
from pathlib import Path
from typing import Any

from .._text import width_of
from ._frames import COLUMNS, cell_text, reading, summary
from ._plan import Plan, Sheet

_MOST_DISPATCH_SHEETS = 40  # With more machines, one sheet holds all of their lists.
_OPTIONS = {"strings_to_formulas": False, "strings_to_urls": False, "remove_timezone": True, "nan_inf_to_errors": True}
_LATE = {"bg_color": "#FDE3CF"}


def write_workbook(plan: Plan, path: Path) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, _OPTIONS) as book:
        writer = _Writer(book, plan)
        writer.table(book.add_worksheet("Schedule"), plan.pieces)
        writer.summary()
        if plan.result.moved is not None:
            writer.table(book.add_worksheet("Moved"), plan.moved)
        order = [0, 2, 3, 9, 8, 4, 5, 7, *range(10, len(plan.pieces.header))]  # What an operator looks for first.
        by_machine = defaultdict[Any, list[Any]](list, {row[0]: [] for row in plan.machines.rows if row[1]})
        for row in plan.pieces.rows[: len(plan.result.schedule)]:
            by_machine[row[1]].append([row[k] for k in order])
        header = [plan.pieces.header[k] for k in order]
        if len(by_machine) > _MOST_DISPATCH_SHEETS:
            together = [[name, *row] for name, own in by_machine.items() for row in own]
            writer.table(book.add_worksheet("Dispatch"), Sheet(["machine", *header], together))
        else:
            for name, own in by_machine.items():
                writer.table(writer.sheet_for(str(name)), Sheet(header, own))


class _Writer:
    def __init__(self, book: Any, plan: Plan) -> None:
        self.book, self.plan = book, plan
        self._styles: dict[Any, Any] = {}
        self._names = {"history", "schedule", "summary", "moved"}  # Excel keeps the first for itself.

    def _style(self, **style: Any) -> Any:
        if (key := tuple(style.items())) not in self._styles:
            self._styles[key] = self.book.add_format(style)
        return self._styles[key]

    def sheet_for(self, wanted: str) -> Any:
        """Names have at most 31 characters, lack some signs, and differ in more than case."""
        name = base = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", wanted).strip()[:26] or "machine"
        count = 1
        while name.lower() in self._names:
            count += 1
            name = f"{base} ({count})"
        self._names.add(name.lower())
        return self.book.add_worksheet(name)

    def _cell(self, sheet: Any, row: int, column: int, value: Any, **style: Any) -> None:
        if isinstance(value, date):
            style["num_format"] = "yyyy-mm-dd hh:mm" + ":ss" * bool(getattr(value, "second", 0))
        (sheet.write_string if isinstance(value, str) else sheet.write)(row, column, value, self._style(**style))

    def table(self, sheet: Any, table: Sheet) -> None:
        header, rows = table
        timed = ("lateness",) if self.plan.problem.epoch else ("start", "end", "due", "lateness")
        for k, label in enumerate(header):
            # The unit is shown through the cell's format, so that programs still find the plain name.
            unit = self.plan.unit if label in timed else ""
            self._cell(sheet, 0, k, label, bold=True, bottom=1, **({"num_format": f'@"{unit}"'} if unit else {}))
            widest = max(width_of(cell_text(cell)) for cell in [label + unit + "  ", *(row[k] for row in rows[:500])])
            sheet.set_column(k, k, min(45, widest + 2))
        status = header.index("status") if "status" in header else 0
        for r, row in enumerate(rows, 1):
            for k, value in enumerate(row):
                self._cell(sheet, r, k, value, **(_LATE if status and row[status] == "late" else {}))
        sheet.autofilter(0, 0, len(rows), len(header) - 1)
        sheet.freeze_panes(1, 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)

    def summary(self) -> None:
        sheet, plan = self.book.add_worksheet("Summary"), self.plan
        lines = summary(plan.result) | reading(plan.result) | {"In words": " ".join(plan.in_words())}
        for r, (label, value) in enumerate(lines.items()):
            self._cell(sheet, r, 0, label, bold=True)
            self._cell(sheet, r, 1, value, align="left")
        for r, row in enumerate([plan.machines.header, *plan.machines.rows], len(lines) + 1):
            for k, value in enumerate(row):
                share = {"num_format": "0%"} if k == len(row) - 1 else {}
                self._cell(sheet, r, k, value, bold=r == len(lines) + 1, align="left", **share)
        sheet.set_column(0, len(COLUMNS), 19)
