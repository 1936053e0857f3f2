"""From the cells of the table of jobs to their values. Times are still as they were written."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from pyomo_sched._errors import ProblemError, listing, shown
from pyomo_sched.problem._numbers import plain

from ..._options import notice
from .._binding import Column, Columns
from .._cells import Conventions, at_place, blank, filled_down, is_list, numeric, parts, text, truth
from .._fields import LENGTHS, MACHINE_CHOICES, MOMENTS, TIMES
from .._progress import read_share, read_status, whole_of
from .._table import Table
from ._arithmetic import evaluate
from ._link_cells import links_reader
from ._resources import needs_in
from ._timescale import Stamp, WholeTimes
from ._values import Values, column, keep, popped

_IF_BLANK = {"release": "0", "due": "never late", "weight": "1", "profit": "1", "machines": "any machine"}
_ANY_MACHINE = ("any", "all", "*")
_ENDS = ("due", "deadline", "window_end")
_MOST_DIGITS = 15
_COMPACT_DATE = re.compile(r"(199\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


class Records:
    def __init__(self, table: Table, chosen: Columns, styles: list[Conventions], *, end_of_day: bool) -> None:
        self._table, self._chosen, self._styles, self._end_of_day = table, chosen, styles, end_of_day
        self._names = {field: self._joined(field) for field in ("order", "step", "family") if field in chosen}
        if "step" in self._names:  # A spreadsheet may write step 10 as 10.0.
            self._names["step"] = [step and step.removesuffix(".0") for step in self._names["step"]]
        if "step" in self._names and "order" not in self._names:  # Orders without names have their steps by a join.
            self._names["order"] = [str(row + 1) for row in table.sections[0].rows]
        if "order" in self._names:  # An order is often named only on its first row.
            self._names["order"] = filled_down(self._names["order"])
        self._ids = self._read_ids()

    def values(self) -> Values:
        """A job for each row, or for each of its stages. Rows that are one job's options still have the same id."""
        values: Values = self._names | {"id": self._ids, "row": list(range(len(self._ids)))}
        for field in self._chosen.keys() - values.keys():
            values[field] = self._whole_times(field) or self._read_field(field)
        for field, meaning in _IF_BLANK.items() if "order" not in values else ():
            if None in values.get(field, ()):
                empty = (repr(name) for name, value in zip(self._ids, values[field]) if value is None)
                notice("%s: %s is blank, and so %s, for job %s.", self._table.source, field, meaning, listing(empty, 5))
        if "stages" in values:
            self._spread_stages(values)
        return values

    def _joined(self, field: str) -> list[Any]:
        columns = self._chosen[field]
        if len(columns) == 1:
            return [text(cell) or None for cell in self._table.column(columns[0].position)]
        return ["-".join(text(row[one.position]) for one in columns) for row in self._table.rows]

    def _read_ids(self) -> list[str]:
        table, names = self._table, self._names
        if "id" in self._chosen:
            ids = self._joined("id")
        elif "order" in names and "stages" in self._chosen:
            ids = names["order"]
        elif "order" in names:
            counts: Counter[str] = Counter()
            numbers = [counts.update([order]) or counts[order] for order in names["order"]]
            steps = names.get("step", numbers)
            ids = [order and f"{order}-{step or k}" for order, step, k in zip(names["order"], steps, numbers)]
        else:
            return [str(k) for k in range(1, len(table.rows) + 1)]
        seen: dict[str, int] = {}
        for row, name in enumerate(ids) if len(set(ids) - {None}) < len(ids) else ():
            if not name:
                raise ProblemError(
                    f"{table.place(row)}: the id is blank. Give the job one, or delete the {table.across}."
                )
            if seen.setdefault(name, row) != row and "machine_option" not in self._chosen:
                last = len(table.header) - 1 if table.numbers[row] == table.numbers[seen[name]] else 0
                raise ProblemError(
                    f"{table.place(row, last)}: Job {name!r}: id is also in {table.place(seen[name], last)}. "
                    "Give each job an id of its own, and each step of an order its own number."
                )
        return ids

    def _whole_times(self, field: str) -> WholeTimes | None:
        first, *others = self._chosen[field]
        if field not in ("release", "due", "deadline") or others or first.formula or "stages" in self._chosen:
            return None
        cells = self._table.column(first.position)
        if set(map(type, cells)) != {str} or not all(map(str.isdecimal, cells)) or max(map(len, cells)) > _MOST_DIGITS:
            return None
        return None if _COMPACT_DATE.fullmatch(cells[0]) else WholeTimes(map(int, cells), first.unit, field)

    def _read_field(self, field: str) -> list[Any]:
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

    def _read_column(self, field: str, own: Column) -> list[Any]:
        table, cells = self._table, self._table.column(own.position)
        if field in MOMENTS and all(blank(cell) or _COMPACT_DATE.fullmatch(text(cell)) for cell in cells):
            cells = [cell if blank(cell) else "-".join(re.findall(r"^....|..", text(cell))) for cell in cells]
        is_needed = field == "duration" and not own.part and not {"summary", "outline_level"} & self._chosen.keys()
        barred = ("x", "X", "inf") if own.part and field != "needs" else ()
        read, known, found = self._reader(field, own), dict[Any, Any](), list[Any]()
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
            k = len(found)
            written = " and ".join(
                shown(table.rows[k][c]) if table.rows[k][c] != "" else "blank" for c in own.positions
            )
            raise at_place(
                f"{table.place(k, own.position)}: Job {self._ids[k]!r}: {field} is {written}", error
            ) from None
        return found

    def _reader(self, field: str, own: Column) -> Callable[[Any], Any]:
        style = self._styles[own.position]

        def single(cell: Any) -> Any:
            if field not in TIMES:
                return plain(style.number(cell))
            if field == "stages" and is_list(cell):
                return list(map(single, parts(cell)))
            value = style.time(cell, own.unit)
            if isinstance(value, datetime):
                if field in LENGTHS:
                    raise ValueError("That is a date. Give a length of time, such as 90 or 1:30.")
                date_alone = ":" not in cell if isinstance(cell, str) else value.time() == time()
                value += timedelta(self._end_of_day and date_alone and field in _ENDS)
            return Stamp(value, own.unit, _kind(field))

        def several(cell: Any) -> Any:
            """By machine or target name; a bare list is by position, counting from 0."""
            if not is_list(cell):
                return single(cell)
            items = cell.items() if isinstance(cell, Mapping) else (_entry(*item) for item in enumerate(parts(cell)))
            return {name: single(item) for name, item in items if item is not None and not blank(item)}

        def needs(cell: Any) -> dict[Any, float]:
            if own.part:
                return {own.part: plain(style.number(cell)) if numeric(cell) else int(truth(cell))}
            return needs_in(cell, style)

        if field == "percent_done":
            return partial(read_share, whole=whole_of(self._table.column(own.position), style), style=style)
        if field in ("after", "before"):
            return links_reader([self._ids, self._names.get("order", ()), self._names.get("step", ())], style)
        readers: dict[str, Callable[[Any], Any]] = {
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

    def _routes_in_cells(self, times: list[Any], machines: list[Any]) -> tuple[list[Any], list[Any]]:
        """One cell lists an order's times, and another their machines."""
        times = [own[0] if type(own[0]) is list else own for own in times]
        machines = [own and [[name] for name in own[0] or ()] for own in machines]
        for row, (own, route) in enumerate(zip(times, machines)):
            if len(self._chosen["stages"]) > 1 or (route is not None and len(route) != len(own)):
                raise ProblemError(
                    f"{self._table.place(row)}: the lists of stages do not fit together. Give one list of times, and "
                    "one of as many machines."
                )
        return times, machines

    def _spread_stages(self, values: Values) -> None:
        """Each row becomes an order, with a step for each stage that is not blank."""
        names = [one.part or self._table.header[one.position] for one in self._chosen["stages"]]
        times, machines = values.pop("stages"), popped(values, "stage_machines")
        if any(type(own[0]) is list for own in times):
            times, machines = self._routes_in_cells(times, machines)
            names = [f"m{k + 1}" for k in range(max(map(len, times)))]
        steps = [(row, k) for row, own in enumerate(times) for k, time in enumerate(own) if time is not None]
        for row in sorted(set(range(len(times))) - {row for row, _ in steps}):
            raise ProblemError(f"{self._table.place(row)}: every stage is blank. Give a time for at least one.")
        keep(values, [row for row, _ in steps])
        values["order"], values["step"] = values["id"], [str(k + 1) for _, k in steps]
        values["id"] = [f"{order}-{step}" for order, step in zip(values["order"], values["step"])]
        values["duration"] = [times[row][k] for row, k in steps]
        values["machines"] = [machines[row][k] if machines[row] else [names[k]] for row, k in steps]
        # What an order waits for holds up its first step, and what waits for it waits for its last.
        for field, neighbour in (("after", -1), ("before", 1)):
            own, rows = column(values, field), [None, *values["row"], None]
            values[field] = [None if rows[k + neighbour] == rows[k] else links for k, links in enumerate(own, 1)]


def _kind(field: str) -> str:
    return "duration" if field == "stages" else field


def _machines(cell: Any) -> list[str]:
    return [] if text(cell).lower() in _ANY_MACHINE else [text(item) for item in parts(cell) if item != ""]


def _entry(position: int, item: Any) -> tuple[Any, Any]:
    named = isinstance(item, str) and re.fullmatch(r"([^\W\d].*?)['\"]? ?[:=] ?(.+)", item)
    return (named[1], named[2]) if named else (position, item)


def _curve(cell: Any) -> Any:
    try:
        return json.loads(cell) if isinstance(cell, str) else cell
    except (ValueError, RecursionError):
        raise ValueError("Write points such as [[0, 0], [10, 5]].") from None
