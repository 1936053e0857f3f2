"""A result as a workbook: the schedule, a summary, what moved, dispatch lists, and the explanation."""

import math
import re
import warnings
from collections import defaultdict
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from pyomo_sched._errors import ProblemError
from pyomo_sched._text import width_of
from pyomo_sched.problem._timeline import NO_MACHINE

from ._frames import COLUMNS, HANDOVER, ZONE, reading, summary
from ._plan import Plan, Sheet
from ._values import cell_text, is_plain_number

_MOST_DISPATCH_SHEETS = 40  # With more machines, one sheet holds all of their lists.
_OPTIONS = {"strings_to_formulas": False, "strings_to_urls": False, "remove_timezone": True}
_NAME_UNITS = 26  # Of the 31 that Excel allows; the rest is for a number that tells equal names apart.
_LAST_DAY = date.max  # Late on that day, a time is rounded to a year that a workbook does not have.
_FIRST_DAY = date(1900, 3, 1)  # Programs disagree about earlier ones.
_OUT_OF_RANGE, _TEXT_CUT = -1, -2  # What xlsxwriter returns in place of raising.
_LATE_ORDERS, _LOAD = "Late orders", "Load"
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
        by_machine = defaultdict[Any, list[Any]](list, {one.id: [] for one in plan.facts.machines})
        for row in plan.pieces.rows[: len(plan.result.schedule)]:
            by_machine[row[1]].append([row[k] for k in order])
        header = [plan.pieces.header[k] for k in order]
        lists = [(NO_MACHINE if name is None else name, own) for name, own in by_machine.items() if own]
        if len(lists) > _MOST_DISPATCH_SHEETS:
            together = [[name, *row] for name, own in lists for row in own]
            writer.table(book.add_worksheet("Dispatch"), Sheet(["machine", *header], together))
        else:
            for name, own in lists:
                writer.table(writer.sheet_for(str(name)), Sheet(header, own))
        for name, table in ((_LATE_ORDERS, plan.late), (_LOAD, plan.load), (HANDOVER, plan.handover)):
            if table.rows:
                writer.table(book.add_worksheet(name), table)


class _Writer:
    def __init__(self, book: Any, plan: Plan) -> None:
        self.book, self.plan = book, plan
        self._styles: dict[Any, Any] = {}
        self._names = {
            name.lower() for name in ("History", "Schedule", "Summary", "Moved", _LATE_ORDERS, _LOAD, HANDOVER)
        }

    def _style(self, **style: Any) -> Any:
        if (key := tuple(style.items())) not in self._styles:
            self._styles[key] = self.book.add_format(style)
        return self._styles[key]

    def sheet_for(self, wanted: str) -> Any:
        """Names are short in UTF-16, lack some signs, and differ in more than case. Excel keeps "History"."""
        allowed = re.sub(r"[\[\]:*?/\\'\x00-\x1f\ufffe\uffff]", " ", _encodable(wanted)).strip()
        name = base = allowed.encode("utf-16-le")[: 2 * _NAME_UNITS].decode("utf-16-le", "ignore") or "machine"
        count = 1
        while name.lower() in self._names:
            count += 1
            name = f"{base} ({count})"
        self._names.add(name.lower())
        return self.book.add_worksheet(name)

    def _cell(self, sheet: Any, row: int, column: int, value: Any, **style: Any) -> None:
        if shape := _shape_of_time(value):
            outcome = sheet.write_datetime(row, column, value, self._style(**style, num_format=shape))
        elif is_plain_number(value) or _is_rounded(value):
            whole = {"num_format": "0"} if abs(value) >= 1e11 and is_plain_number(value) and value == int(value) else {}
            outcome = sheet.write_number(row, column, value, self._style(**whole | style))
        elif value is None or isinstance(value, bool):
            outcome = sheet.write(row, column, value, self._style(**style))
        else:
            outcome = sheet.write_string(row, column, _encodable(cell_text(value)), self._style(**style))
        if outcome == _TEXT_CUT:
            warnings.warn(
                f"Sheet {sheet.name!r}, row {row + 1:,}: a text was cut to the 32,767 characters that a cell holds. "
                "The page (.html) has all of it.",
                stacklevel=2,
            )
        elif outcome == _OUT_OF_RANGE:
            raise ProblemError(
                f"Sheet {sheet.name!r} needs more than the 1,048,576 rows or 16,384 columns that a workbook holds. "
                "Write the plan as .csv or .json."
            )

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
                share = {"num_format": "0%"} if k == len(header) - 1 and table is self.plan.load else {}
                self._cell(sheet, r, k, value, **share, **(_LATE if status and row[status].endswith("late") else {}))
        sheet.autofilter(0, 0, len(rows), len(header) - 1)
        sheet.freeze_panes(1, 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)

    def summary(self) -> None:
        sheet, plan = self.book.add_worksheet("Summary"), self.plan
        lines = summary(plan.result) | reading(plan.result) | {"In words": " ".join(plan.in_words())}
        if plan.problem.epoch and (offset := f"{datetime.fromisoformat(plan.problem.epoch):%z}"):
            lines[ZONE] = f"UTC{offset[:3]}:{offset[3:5]}"  # A cell cannot hold one, and a later plan needs it.
        for r, (label, value) in enumerate(lines.items()):
            self._cell(sheet, r, 0, label, bold=True)
            self._cell(sheet, r, 1, value, align="left")
        machines = plan.machines.rows[: len(plan.facts.machines)]  # The rest are a chart's rows for outside steps.
        for r, row in enumerate([plan.machines.header, *machines], len(lines) + 1):
            for k, value in enumerate(row):
                share = {"num_format": "0%"} if k == len(row) - 1 else {}
                self._cell(sheet, r, k, value, bold=r == len(lines) + 1, align="left", **share)
        sheet.set_column(0, len(COLUMNS), 19)


def _shape_of_time(value: object) -> str | None:
    """The cell's format, if the value is a date or a time that a workbook can hold. It also shows the zone."""
    if isinstance(value, timedelta):
        return "[h]:mm:ss" if timedelta(0) <= value < _LAST_DAY - _FIRST_DAY else None
    if isinstance(value, date) and not _FIRST_DAY <= date(value.year, value.month, value.day) < _LAST_DAY:
        return None
    if not isinstance(value, datetime | time):
        return "yyyy-mm-dd" if isinstance(value, date) else None
    shape = "hh:mm:ss" if value.second else "hh:mm"
    if isinstance(value, datetime):
        shape = f"yyyy-mm-dd {shape}"
    offset = f"{value:%z}"
    return f'{shape} "UTC{offset[:3]}:{offset[3:5]}"' if offset else shape


def _is_rounded(value: object) -> bool:
    """A float so large that it has no exact digits left to lose."""
    return isinstance(value, float) and 2**53 < abs(value) < math.inf


def _encodable(text: str) -> str:
    """Half of a surrogate pair, as from a badly decoded file name, is spelt out."""
    return text.encode("utf-8", "backslashreplace").decode("utf-8")
