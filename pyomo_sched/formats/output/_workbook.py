"""Writes a result as a workbook: the schedule, a summary, what moved, dispatch lists, and the explanation.

A *dispatch list* has the pieces of one machine, for its operator.
"""

import math
import re
import warnings
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from pyomo_sched._errors import ProblemError
from pyomo_sched._text import width_of
from pyomo_sched.problem._parts import Id
from pyomo_sched.problem._timeline import NO_MACHINE

from ._frames import COLUMNS, HANDOVER, ZONE, reading, summary
from ._plan import Plan, Sheet
from ._values import cell_text, is_plain_number

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet
_MOST_DISPATCH_SHEETS = 40  # With more machines, one sheet holds all of their lists.
_OPTIONS = {"strings_to_formulas": False, "strings_to_urls": False, "remove_timezone": True}
_NAME_UNITS = 26  # Of the 31 that Excel allows; the rest is for a number that tells equal names apart.
_LAST_DAY = date.max  # Late on that day, a time is rounded to a year that a workbook does not have.
_FIRST_DAY = date(1900, 3, 1)  # Programs disagree about earlier ones.
_OUT_OF_RANGE, _TEXT_CUT = -1, -2  # What xlsxwriter returns in place of raising.
_LATE_ORDERS, _LOAD = "Late orders", "Load"
_LATE = {"bg_color": "#FDE3CF"}
_PERCENT = {"num_format": "0%"}
_LEAST_SCIENTIFIC = 1e11  # From here on, Excel shows a whole number with an exponent unless its format says otherwise.
_ROWS_MEASURED, _WIDEST_COLUMN = 500, 45


def write_workbook(plan: Plan, path: Path) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, _OPTIONS) as book:
        writer = _Writer(book, plan)
        writer.table(book.add_worksheet("Schedule"), plan.pieces)
        writer.summary()
        if plan.result.moved is not None:
            writer.table(book.add_worksheet("Moved"), plan.moved)
        writer.dispatch_lists()
        for name, table in ((_LATE_ORDERS, plan.late), (_LOAD, plan.load), (HANDOVER, plan.handover)):
            if table.rows:
                writer.table(book.add_worksheet(name), table)


class _Writer:
    """Fills the sheets of one workbook."""

    def __init__(self, book: "Workbook", plan: Plan) -> None:
        self.book = book
        self.plan = plan
        self._styles: dict[tuple[tuple[str, object], ...], Format] = {}
        # The names that a machine's sheet cannot have. Excel keeps "History" for itself.
        self._names = {
            name.lower() for name in ("History", "Schedule", "Summary", "Moved", _LATE_ORDERS, _LOAD, HANDOVER)
        }

    def _style(self, **style: object) -> "Format":
        if (key := tuple(style.items())) not in self._styles:
            self._styles[key] = self.book.add_format(style)
        return self._styles[key]

    def sheet_for(self, wanted: str) -> "Worksheet":
        """Add a sheet under the nearest name that Excel allows: short in UTF-16, without some signs, and new."""
        allowed = re.sub(r"[\[\]:*?/\\'\x00-\x1f\ufffe\uffff]", " ", _encodable(wanted)).strip()
        name = base = allowed.encode("utf-16-le")[: 2 * _NAME_UNITS].decode("utf-16-le", "ignore") or "machine"
        count = 1
        while name.lower() in self._names:
            count += 1
            name = f"{base} ({count})"
        self._names.add(name.lower())
        return self.book.add_worksheet(name)

    def _cell(self, sheet: "Worksheet", row: int, column: int, value: object, **style: object) -> None:
        """Write a value as a date, a number or a truth if a cell can hold it so, and otherwise as text."""
        if shape := _shape_of_time(value):
            outcome = sheet.write_datetime(row, column, value, self._style(**style, num_format=shape))
        elif is_plain_number(value) or _is_rounded(value):
            is_long = is_plain_number(value) and abs(value) >= _LEAST_SCIENTIFIC and value == int(value)
            whole = {"num_format": "0"} if is_long else {}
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

    def table(self, sheet: "Worksheet", table: Sheet) -> None:
        """Fill a sheet with a table that can be filtered and printed, and in which late rows are coloured."""
        header, rows = table
        timed = ("lateness",) if self.plan.problem.epoch else ("start", "end", "due", "lateness")
        for k, label in enumerate(header):
            # The unit is shown through the cell's format, so that programs still find the plain name.
            unit = self.plan.unit if label in timed else ""
            self._cell(sheet, 0, k, label, bold=True, bottom=1, **({"num_format": f'@"{unit}"'} if unit else {}))
            cells = [label + unit + "  ", *(row[k] for row in rows[:_ROWS_MEASURED])]  # With room for the filter.
            widest = max(width_of(cell_text(cell)) for cell in cells)
            sheet.set_column(k, k, min(_WIDEST_COLUMN, widest + 2))
        status = header.index("status") if "status" in header else None
        for r, row in enumerate(rows, 1):
            colour = _LATE if status is not None and row[status].endswith("late") else {}
            for k, value in enumerate(row):
                share = _PERCENT if k == len(header) - 1 and table is self.plan.load else {}
                self._cell(sheet, r, k, value, **share, **colour)
        sheet.autofilter(0, 0, len(rows), len(header) - 1)
        sheet.freeze_panes(1, 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)

    def dispatch_lists(self) -> None:
        """Add a sheet for each machine that has work, or one for all if they are too many."""
        plan = self.plan
        # What an operator looks for comes first. The machine and the cost are left out.
        first = ["job", "start", "end", f"setup{plan.unit}", f"duration{plan.unit}", "due", "lateness", "status"]
        order = [plan.pieces.header.index(name) for name in first]
        order += range(max(order) + 1, len(plan.pieces.header))
        header = [plan.pieces.header[k] for k in order]
        by_machine: dict[Id | None, list[list[object]]] = {machine.id: [] for machine in plan.facts.machines}
        for piece, row in zip(plan.result.schedule, plan.pieces.rows):
            by_machine.setdefault(piece.machine, []).append([row[k] for k in order])
        lists = [(NO_MACHINE if name is None else name, own) for name, own in by_machine.items() if own]
        if len(lists) > _MOST_DISPATCH_SHEETS:
            together = [[name, *row] for name, own in lists for row in own]
            self.table(self.book.add_worksheet("Dispatch"), Sheet(["machine", *header], together))
        else:
            for name, own in lists:
                self.table(self.sheet_for(str(name)), Sheet(header, own))

    def summary(self) -> None:
        """Add the sheet with the headline figures, and under them the use of each machine."""
        plan = self.plan
        sheet = self.book.add_worksheet("Summary")
        lines = summary(plan.result) | reading(plan.result) | {"In words": " ".join(plan.in_words())}
        if plan.problem.epoch and (offset := f"{datetime.fromisoformat(plan.problem.epoch):%z}"):
            lines[ZONE] = f"UTC{offset[:3]}:{offset[3:5]}"  # A cell cannot hold one, and a later plan needs it.
        for r, (label, value) in enumerate(lines.items()):
            self._cell(sheet, r, 0, label, bold=True)
            self._cell(sheet, r, 1, value, align="left")
        machines = plan.machines.rows[: len(plan.facts.machines)]  # The rest are a chart's rows for outside steps.
        for r, row in enumerate([plan.machines.header, *machines], len(lines) + 1):
            for k, value in enumerate(row):
                share = _PERCENT if k == len(row) - 1 else {}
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
    """Whether the value is a float so large that it has no exact digits left to lose."""
    return isinstance(value, float) and 2**53 < abs(value) < math.inf


def _encodable(text: str) -> str:
    """The text with any half of a surrogate pair spelt out. A badly decoded file name can have one."""
    return text.encode("utf-8", "backslashreplace").decode("utf-8")
