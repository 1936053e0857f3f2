"""Reads the rows of a table of machines, of people, or of their hours into stations."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from fractions import Fraction
from typing import TypeGuard

from pyomo_sched._errors import ProblemError, shown
from pyomo_sched.problem._numbers import Exact, plain

from .._binding import Bound
from .._cells import Cell, Conventions, Span, at_place, blank, parts, text
from .._fields import MACHINE_FIELDS
from .._reading import Use
from ._stations import EVERY_STATION, Station, Stations, add_fields, new_station
from ._timescale import Stamp
from ._values import FieldValue
from ._working_hours import ALL_DAY, Hours, read_days, read_hours

_Row = dict[str, FieldValue]  # The fields of one row that can only be settled together.

_MOST_ALIKE = 10_000
_MOST_SHARE = 2  # A workbook keeps a cell that shows 85% as 0.85. Up to this, a number in one is taken to be such.
_MIDNIGHT = Span(0, clock=True)


def read_stations(tables: Iterable[Bound]) -> Stations:
    """Read a station for each id. Further rows with that id, also in further tables, add downtime or shifts."""
    stations: Stations = {}
    for bound in tables:
        _read_table(bound, stations)
    return stations


def _read_table(bound: Bound, stations: Stations) -> None:
    table, role = bound.table, bound.sheet.role
    style = bound.conventions()
    ids = bound.one("id")
    if (not table.rows and role == "machines") or (ids is None and role != "calendar"):
        raise ProblemError(f"{table.source} lists no {role}. Give a column headed 'id', and a row for each.")
    uses = [(k, use) for k, own in enumerate(bound.uses) for use in own if use.field in MACHINE_FIELDS.keys() - {"id"}]
    for number, row in enumerate(table.rows):
        name = text(row[ids.position]) if ids else EVERY_STATION
        if ids and not name:
            raise ProblemError(f"{table.place(number)}: the id is blank. Give it one, or delete the row.")
        station = stations.setdefault(name, new_station(name))
        fields: _Row = {}
        for _, use in uses:
            if use.of and use.field != "shifts":
                raise ProblemError(f"{table.source}: `of` does not go with the field {use.field}. Leave it out.")
        for k, use in uses:
            if blank(row[k]):
                continue
            try:
                fields |= _read_cell(station, style, use, row[k])
            except ValueError as error:
                raise at_place(f"{table.place(number)}: {table.labels[k]!r} is {shown(row[k])}", error) from None
        _add_row(station, fields, table.place(number))


def _read_cell(station: Station, style: Conventions, use: Use, cell: Cell) -> _Row:
    """Add a cell to one of the station's lists, or return it as a field to be settled with the rest of its row."""
    field = use.field

    def stamp(value: Cell) -> Stamp:
        kind = {"capacity": "duration", "setup": "setup"}.get(field, "downtime")
        return Stamp(style.time(value, use.unit), use.unit, kind)

    if field == "breaks" and _has_times_of_day_alone(text(cell)):
        station["breaks"] += read_hours(cell)
    elif field in ("downtime", "breaks"):
        station["downtime"] += [list(map(stamp, window)) for window in _windows(cell)]
    elif field == "holidays":
        station["downtime"] += _holidays(cell, style)
    elif field == "shifts" and use.of:
        station["hours"] += [hours._replace(days=read_days(use.of)) for hours in read_hours(cell)]
    elif field == "group":
        station["groups"] += [text(cell), *map(text, parts(cell))]
    else:
        readers: dict[str, Callable[[Cell], FieldValue]] = {
            "shifts": read_hours,
            "days": read_days,
            "family": text,
            "count": lambda cell: _count(style.number(cell)),
            "speed": lambda cell: _speed(cell, style, use.unit),
        }
        return {"setups" if field == "setup" else field: readers.get(field, stamp)(cell)}
    return {}


def _has_times_of_day_alone(written: str) -> bool:
    has_year = re.search(r"\d{4}", written)
    return not has_year and bool(re.search(r"\d[:.]\d\d|\d ?[ap]m", written, re.I))


def _count(number: Exact) -> int:
    if number % 1 or not 0 < number <= _MOST_ALIKE:
        raise ValueError(f"Give a whole number from 1 to {_MOST_ALIKE:,}.")
    return int(number)


def _speed(cell: Cell, style: Conventions, unit: str | None) -> float:
    if (speed := style.number(cell.rstrip("% ") if isinstance(cell, str) else cell)) <= 0:
        raise ValueError("Give a factor above 0, where 1 is the speed that the durations are for.")
    is_percent = (unit == "%" or text(cell).endswith("%")) and (speed > _MOST_SHARE or isinstance(cell, str))
    return plain(Fraction(speed, 100) if is_percent else speed)


def _holidays(cell: Cell, style: Conventions) -> list[list[Stamp]]:
    """Read days and ranges of days as windows of downtime. The comma in "May 1, 2027" separates nothing."""
    items = re.split(r" *(?:[;|\n]|,(?! *\d{4}$)) *", cell) if isinstance(cell, str) else [cell]
    windows = []
    for item in items:
        written = re.split(r" +(?:-|–|to) +|\.\.", item) if isinstance(item, str) else [item]
        first, last = (style.time(day, None) for day in (written[0], written[-1]))
        if not (isinstance(first, datetime) and isinstance(last, datetime)):
            raise ValueError("Write dates such as 2027-12-25; 2027-12-31 to 2028-01-02.")
        windows.append(_between(first, last + timedelta(days=1)))
    return windows


def _between(start: datetime, end: datetime) -> list[Stamp]:
    return [Stamp(start, None, "downtime"), Stamp(end, None, "downtime")]


def _windows(cell: Cell) -> list[Sequence[Cell]]:
    """Split a cell such as "4-5; 8-9" or "[[4, 5], [8, 9]]" into pairs of a start and an end."""
    bracketed = re.findall(r"\[([^\[\]]+)\]", cell) if isinstance(cell, str) else []
    return [_two_ends(item) for item in (map(parts, bracketed) if bracketed else parts(cell))]


def _two_ends(window: Cell) -> Sequence[Cell]:
    if isinstance(window, str):
        separator = r" +(?:-|–|to) +|(?<=\d)(?:–|\.\.)(?=\d)"
        if window.count("-") == 1:  # With more, the hyphens are those of dates.
            separator += "|-"
        window = re.split(separator, window)
    if not isinstance(window, list | tuple) or len(window) != 2:
        raise ValueError("Write windows such as 4-5; 8-9.")
    return window


def _is_clock(value: object) -> TypeGuard[Span]:
    return isinstance(value, Span) and value.clock


def _on_day(day: datetime, start: Exact, end: Exact) -> list[Stamp]:
    """The window between those seconds after midnight. An end that is not after the start is on the next day."""
    last_day = day + timedelta(days=1) if end <= start else day
    return _between(day + timedelta(seconds=int(start)), last_day + timedelta(seconds=int(end)))


def _add_row(station: Station, fields: _Row, place: str) -> None:
    """Give the station what one row says. Each step takes out the fields that it has dealt with."""
    day = fields.pop("date").value if "date" in fields else None
    if day is not None and not isinstance(day, datetime):
        raise ProblemError(f"{place}: the date is {shown(day)}. Write it like 2027-01-31.")
    is_down = "down_from" in fields
    if is_down != ("down_to" in fields):
        raise ProblemError(f"{place}: the downtime has only one end. Give both.")
    if "break_from" in fields or "break_to" in fields:
        station["breaks"].append(_take_break(fields, place))
    if is_down:
        station["downtime"].append(_take_downtime(fields, day))

    hours = fields.pop("shifts", [])
    days = fields.pop("days", None)
    if "to" in fields:
        hours = hours + _opening(station, fields.pop("from", None), fields.pop("to"), place)
    # A date or weekdays without any hours mean the whole day, unless the date only places a downtime.
    if day:
        whole_day = [] if is_down else [ALL_DAY]
        station["windows"] += [_on_day(day, one.start, one.end) for one in hours or whole_day]
    else:
        whole_day = [ALL_DAY] if days else []
        station["hours"] += [one._replace(days=one.days or days) for one in hours or whole_day]
    if (opens := fields.pop("from", None)) and opens.value != _MIDNIGHT:  # Without a "to", it opens once.
        fields["opens"] = opens
    add_fields(station, fields, place)


def _take_break(fields: _Row, place: str) -> Hours:
    start, end = (fields.pop(side).value if side in fields else None for side in ("break_from", "break_to"))
    if not (_is_clock(start) and _is_clock(end)):
        raise ProblemError(f"{place}: a break needs two times of day, such as 12:00 and 12:30.")
    return Hours(fields.pop("days", None), int(start.seconds), int(end.seconds))


def _take_downtime(fields: _Row, day: datetime | None) -> list[Stamp]:
    start, end = fields.pop("down_from"), fields.pop("down_to")
    if day and _is_clock(start.value) and _is_clock(end.value):
        return _on_day(day, start.value.seconds, end.value.seconds)
    return [start, end]


def _opening(station: Station, start: Stamp | None, end: Stamp, place: str) -> list[Hours]:
    """Return two times of day as daily hours, or give the station two dates as one of its open windows."""
    if isinstance(end.value, datetime) and (start is None or isinstance(start.value, datetime)):
        station["windows"].append([start or 0, end])
        return []
    opens = start.value if start else _MIDNIGHT
    if not (_is_clock(opens) and _is_clock(end.value)):
        raise ProblemError(
            f"{place}: working hours must be two times of day, such as 08:00 and 16:00, or two dates. "
            "List other closed periods in a 'downtime' column."
        )
    return [Hours(None, int(opens.seconds), int(end.value.seconds))]
