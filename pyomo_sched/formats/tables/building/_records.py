"""Reads the cells of the table of jobs into their values. Times stay as they were written, each as a `Stamp`."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, time, timedelta
from functools import partial

from pyomo_sched._errors import ProblemError, listing, shown
from pyomo_sched._json_types import Json
from pyomo_sched.problem._numbers import plain

from ..._options import notice
from .._binding import Column, Columns
from .._cells import Cell, Conventions, at_place, blank, filled_down, is_list, numeric, parts, text, truth
from .._fields import LENGTHS, MACHINE_CHOICES, MOMENTS, TIMES
from .._progress import read_share, read_status, whole_of
from .._table import Table
from ._arithmetic import evaluate
from ._link_cells import links_reader
from ._resources import Wanted, needs_in
from ._stages import spread_stages
from ._timescale import Stamp, WholeTimes
from ._values import FieldValue, Values

# What a blank means, for the notice about it.
_IF_BLANK = {"release": "0", "due": "never late", "weight": "1", "profit": "1", "machines": "any machine"}
_ANY_MACHINE = ("any", "all", "*")
_ENDS = ("due", "deadline", "window_end")  # The fields that `end_of_day` moves.
_MOST_DIGITS = 15  # Of a whole time that is read the quick way.
_COMPACT_DATE = re.compile(r"(199\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")  # Such as 20270131.


class Records:
    """Reads the chosen columns of the table of jobs. `styles` has the conventions of each column's sheet."""

    def __init__(self, table: Table, chosen: Columns, styles: list[Conventions], *, end_of_day: bool) -> None:
        self._table = table
        self._chosen = chosen
        self._styles = styles
        self._end_of_day = end_of_day
        self._names = {field: self._joined(field) for field in ("order", "step", "family") if field in chosen}
        if "step" in self._names:  # A spreadsheet may write step 10 as 10.0.
            self._names["step"] = [step and step.removesuffix(".0") for step in self._names["step"]]
        if "step" in self._names and "order" not in self._names:  # Orders without names have their steps by a join.
            self._names["order"] = [str(row + 1) for row in table.sections[0].rows]
        if "order" in self._names:  # An order is often named only on its first row.
            self._names["order"] = filled_down(self._names["order"])
        self._ids = self._read_ids()

    def values(self) -> Values:
        """Read a job for each row, or for each of its stages. Rows that are one job's options still share an id."""
        values: Values = self._names | {"id": self._ids, "row": list(range(len(self._ids)))}
        for field in self._chosen:
            if field not in values:
                values[field] = self._whole_times(field) or self._read_field(field)
        if "order" not in values:  # Among steps, blanks are the rule.
            self._tell_of_blanks(values)
        if "stages" in values:
            spread_stages(self._table, self._chosen["stages"], values)
        return values

    def _tell_of_blanks(self, values: Values) -> None:
        for field, meaning in _IF_BLANK.items():
            if None in values.get(field, ()):
                empty = (repr(name) for name, value in zip(self._ids, values[field]) if value is None)
                notice("%s: %s is blank, and so %s, for job %s.", self._table.source, field, meaning, listing(empty, 5))

    def _joined(self, field: str) -> list[FieldValue]:
        """Each row's name in that field, or None for a blank. The cells of several columns are joined by hyphens."""
        columns = self._chosen[field]
        if len(columns) == 1:
            return [text(cell) or None for cell in self._table.column(columns[0].position)]
        return ["-".join(text(row[one.position]) for one in columns) for row in self._table.rows]

    def _read_ids(self) -> list[str]:
        """Each row's id: the one that it gives, or else one made of its order and step, or else its number."""
        if "id" in self._chosen:
            ids = self._joined("id")
        elif "order" in self._names and "stages" in self._chosen:
            ids = self._names["order"]
        elif "order" in self._names:
            ids = self._ids_of_steps()
        else:
            return [str(number) for number in range(1, len(self._table.rows) + 1)]
        if len(set(ids) - {None}) < len(ids):
            self._require_own_ids(ids)
        return ids

    def _ids_of_steps(self) -> list[FieldValue]:
        """Such as "A-10". A step without a number is counted among the rows of its order."""
        orders = self._names["order"]
        counts: Counter[str] = Counter()
        ids = []
        for order, step in zip(orders, self._names.get("step", [None] * len(orders))):
            counts[order] += 1
            ids.append(order and f"{order}-{step or counts[order]}")
        return ids

    def _require_own_ids(self, ids: Sequence[str | None]) -> None:
        """Refuse a blank id, and one that comes twice unless its rows are a job's machine options."""
        table = self._table
        first_row: dict[str, int] = {}
        for row, name in enumerate(ids):
            if not name:
                raise ProblemError(
                    f"{table.place(row)}: the id is blank. Give the job one, or delete the {table.across}."
                )
            earlier = first_row.setdefault(name, row)
            if earlier != row and "machine_option" not in self._chosen:
                # If a join has repeated one row of the first sheet, the places in the last sheet are named.
                k = len(table.header) - 1 if table.numbers[row] == table.numbers[earlier] else 0
                raise ProblemError(
                    f"{table.place(row, k)}: Job {name!r}: id is also in {table.place(earlier, k)}. "
                    "Give each job an id of its own, and each step of an order its own number."
                )

    def _whole_times(self, field: str) -> WholeTimes | None:
        """Read a column of times the quick way if it has nothing but digits, and otherwise return None."""
        first, *others = self._chosen[field]
        if field not in ("release", "due", "deadline") or others or first.formula or "stages" in self._chosen:
            return None
        cells = [cell for cell in self._table.column(first.position) if type(cell) is str]
        if (
            len(cells) < len(self._table.rows)
            or not all(map(str.isdecimal, cells))
            or max(map(len, cells)) > _MOST_DIGITS
        ):
            return None
        return None if _COMPACT_DATE.fullmatch(cells[0]) else WholeTimes(map(int, cells), first.unit, field)

    def _read_field(self, field: str) -> list[FieldValue]:
        """Each row's value of a field, put together from all the columns that hold it."""
        columns = self._chosen[field]
        found = [self._read_column(field, one) for one in columns]
        if field in ("after", "before", "fixed_machine", *MACHINE_CHOICES):
            return [[item for items in row for item in items or ()] or None for row in zip(*found)]
        if field == "needs":
            return [{name: n for own in row for name, n in (own or {}).items()} or None for row in zip(*found)]
        if field in ("stages", "stage_machines"):
            return list(zip(*found))
        if columns[0].part:
            names = [one.part for one in columns]
            return [{name: one for name, one in zip(names, row) if one is not None} or None for row in zip(*found)]
        return found[0]

    def _read_column(self, field: str, own: Column) -> list[FieldValue]:
        """Each row's value in one column or formula. Equal cells are read once, and so share one object."""
        table = self._table
        cells = table.column(own.position)
        if field in MOMENTS and all(blank(cell) or _COMPACT_DATE.fullmatch(text(cell)) for cell in cells):
            cells = [cell if blank(cell) else _COMPACT_DATE.sub(r"\1-\2-\3", text(cell)) for cell in cells]
        is_needed = field == "duration" and not own.part and not {"summary", "outline_level"} & self._chosen.keys()
        barred = ("x", "X", "inf") if own.part and field != "needs" else ()  # The job cannot run on that machine.
        read = self._reader(field, own)
        known: dict[Cell, FieldValue] = {}  # Only of texts and floats: other cells may be lists, and True equals 1.
        found = []
        value: FieldValue
        try:
            for cell, row in zip(cells, table.rows):
                if own.formula:
                    value = evaluate(own.formula, row, self._styles, _kind(field), is_time=field in TIMES)
                elif type(cell) not in (str, float) or (value := known.get(cell)) is None:
                    value = None if blank(cell) or cell in barred else read(cell)
                    if type(cell) in (str, float):
                        known[cell] = value
                if value is None and is_needed:
                    raise ValueError("Give a number above 0.")
                found.append(value)
        except ValueError as error:
            raise at_place(self._as_written(len(found), field, own), error) from None
        return found

    def _as_written(self, row: int, field: str, own: Column) -> str:
        """Say where a value stands and what its cells hold, for a refusal."""
        cells = [self._table.rows[row][k] for k in own.positions]
        written = " and ".join("blank" if cell == "" else shown(cell) for cell in cells)
        return f"{self._table.place(row, own.position)}: Job {self._ids[row]!r}: {field} is {written}"

    def _reader(self, field: str, own: Column) -> Callable[[Cell], FieldValue]:
        """The function that reads one cell of that column, which is not blank."""
        style = self._styles[own.position]

        def single(cell: Cell) -> FieldValue:
            if field not in TIMES:
                return plain(style.number(cell))
            if field == "stages" and is_list(cell):
                return list(map(single, parts(cell)))
            value = style.time(cell, own.unit)
            if isinstance(value, datetime):
                if field in LENGTHS:
                    raise ValueError("That is a date. Give a length of time, such as 90 or 1:30.")
                date_alone = ":" not in cell if isinstance(cell, str) else value.time() == time()
                if self._end_of_day and date_alone and field in _ENDS:
                    value += timedelta(days=1)
            return Stamp(value, own.unit, _kind(field))

        def several(cell: Cell) -> FieldValue:
            """Read one value, or several by machine or target. A bare list goes by position, counting from 0."""
            if not is_list(cell):
                return single(cell)
            items = cell.items() if isinstance(cell, Mapping) else (_entry(*item) for item in enumerate(parts(cell)))
            return {name: single(item) for name, item in items if item is not None and not blank(item)}

        def needs(cell: Cell) -> Wanted:
            if own.part:
                return {own.part: plain(style.number(cell)) if numeric(cell) else int(truth(cell))}
            return needs_in(cell, style)

        if field == "percent_done":
            return partial(read_share, whole=whole_of(self._table.column(own.position), style), style=style)
        if field in ("after", "before"):
            return links_reader([self._ids, self._names.get("order", ()), self._names.get("step", ())], style)
        readers: dict[str, Callable[[Cell], FieldValue]] = {
            **dict.fromkeys(("required", "locked", "counted", "outside", "summary"), truth),
            **dict.fromkeys((*MACHINE_CHOICES, "stage_machines", "fixed_machine"), _machines),
            "page": text,
            "actual_machine": text,
            "status": read_status,
            "curve": _curve,
            "needs": needs,
            "operators": lambda cell: plain(style.number(cell)) if numeric(cell) else needs(cell),
        }
        return readers.get(field, several if field in ("duration", "charge", "profit") and not own.part else single)

    def of_orders(self) -> set[str]:
        """The fields that are given once for each order, and not for each step."""
        if "stages" in self._chosen:
            return set(self._chosen)
        if "order" not in self._names or not self._table.joined:
            return set()
        orders = self._names["order"]
        once = {one.first for one in self._table.sections if len(set(zip(orders, one.rows))) == len(set(orders))}
        return {field for field, own in self._chosen.items() if self._table.section_of(own[0].position).first in once}


def _kind(field: str) -> str:
    """The field under which a time is stamped."""
    return "duration" if field == "stages" else field


def _machines(cell: Cell) -> list[str]:
    """The machines that a cell names. The list is empty if any will do."""
    return [] if text(cell).lower() in _ANY_MACHINE else [text(item) for item in parts(cell) if item != ""]


def _entry(position: int, item: Cell) -> tuple[str | int, Cell]:
    """Split an item such as "saw: 3" into its name and its value. One without a name goes by its position."""
    named = isinstance(item, str) and re.fullmatch(r"([^\W\d].*?)['\"]? ?[:=] ?(.+)", item)
    return (named[1], named[2]) if named else (position, item)


def _curve(cell: Cell) -> Json:
    try:
        return json.loads(cell) if isinstance(cell, str) else cell
    except (ValueError, RecursionError):
        raise ValueError("Write points such as [[0, 0], [10, 5]].") from None
