"""A table of machines, of people, or of their hours. A *station* is a machine or a person, as a dict of its fields."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any

from pyomo_sched._errors import ProblemError, shown
from pyomo_sched.problem._numbers import exact, plain

from .._binding import Bound
from .._cells import Conventions, Span, at_place, blank, parts, text
from .._fields import MACHINE_FIELDS
from .._reading import Use
from .._words import key
from ._timescale import Stamp
from ._working_hours import DAY, Hours, read_days, read_hours, shifts_from

Station = dict[str, Any]
"""The fields of a `Machine`, with times as `Stamp`s, and `speed`, `count`, `opens` and those in `_LISTS`."""
Stations = dict[str, Station]

EVERY_STATION = ""  # The id of the rows of a calendar that names none.
_LISTS = ("downtime", "hours", "breaks", "windows", "groups")  # `windows` has the only times at which it is open.
_MOST_ALIKE = 10_000


def new_station(name: str) -> Station:
    return {"id": name} | {field: [] for field in _LISTS}


def given_stations(machines: Iterable[Mapping[str, Any]]) -> Stations:
    """From the caller's own machines. Their shifts and setups are taken as they are, in the problem's unit."""

    def stamps(windows: Any) -> list[list[Stamp]]:
        return [[Stamp(exact(edge), None, "downtime") for edge in window] for window in windows]

    found = {}
    for given in machines:
        own = new_station(str(given["id"])) | {name: value for name, value in given.items() if name != "id"}
        own |= {name: stamps(given[name]) for name in ("downtime", "extra_shifts") if name in given}
        if given.get("capacity") is not None:
            own["capacity"] = Stamp(exact(given["capacity"]), None, "duration")
        found[own["id"]] = own
    return found


def read_stations(tables: Iterable[Bound]) -> Stations:
    """Further rows, also in further tables, add downtime or shifts."""
    stations: Stations = {}
    for bound in tables:
        table, role, style = bound.table, bound.sheet.role, bound.conventions()
        ids = bound.one("id")
        if (not table.rows and role == "machines") or (ids is None and role != "calendar"):
            raise ProblemError(f"{table.source} lists no {role}. Give a column headed 'id', and a row for each.")
        uses = [
            (k, use) for k, own in enumerate(bound.uses) for use in own if use.field in MACHINE_FIELDS.keys() - {"id"}
        ]
        for number, row in enumerate(table.rows):
            name, own = text(row[ids.position]) if ids else EVERY_STATION, dict[str, Any]()
            if ids and not name:
                raise ProblemError(f"{table.place(number)}: the id is blank. Give it one, or delete the row.")
            station = stations.setdefault(name, new_station(name))
            for field in (use.field for _, use in uses if use.of and use.field != "shifts"):
                raise ProblemError(f"{table.source}: `of` does not go with the field {field}. Leave it out.")
            for k, use in uses:
                try:
                    own |= {} if blank(row[k]) else _read_cell(station, style, use, row[k])
                except ValueError as error:
                    raise at_place(f"{table.place(number)}: {table.labels[k]!r} is {shown(row[k])}", error) from None
            _add_row(station, own, table.place(number))
    return stations


def _read_cell(station: Station, style: Conventions, use: Use, cell: Any) -> dict[str, Any]:
    """Adds to the station's lists, or returns what is to be settled with the rest of its row."""
    field = use.field

    def stamp(value: Any) -> Stamp:
        kind = {"capacity": "duration", "setup": "setup"}.get(field, "downtime")
        return Stamp(style.time(value, use.unit), use.unit, kind)

    is_daily = re.search(r"\d[:.]\d\d|\d ?[ap]m", text(cell), re.I) and not re.search(r"\d{4}", text(cell))
    if field == "breaks" and is_daily:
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
        readers: dict[str, Callable[[Any], Any]] = {
            "shifts": read_hours,
            "days": read_days,
            "family": text,
            "count": lambda cell: _count(style.number(cell)),
            "speed": lambda cell: _speed(cell, style, use.unit),
        }
        return {"setups" if field == "setup" else field: readers.get(field, stamp)(cell)}
    return {}


def _count(number: Any) -> int:
    if number % 1 or not 0 < number <= _MOST_ALIKE:
        raise ValueError(f"Give a whole number from 1 to {_MOST_ALIKE:,}.")
    return int(number)


def _speed(cell: Any, style: Conventions, unit: str | None) -> float:
    if (speed := style.number(cell.rstrip("% ") if isinstance(cell, str) else cell)) <= 0:
        raise ValueError("Give a factor above 0, where 1 is the speed that the durations are for.")
    # A workbook keeps a cell that shows 85% as 0.85.
    is_percent = (unit == "%" or text(cell).endswith("%")) and (speed > 2 or isinstance(cell, str))
    return plain(Fraction(speed, 100) if is_percent else speed)


def _holidays(cell: Any, style: Conventions) -> list[list[Stamp]]:
    found = []
    for item in re.split(r" *(?:[;|\n]|,(?! *\d{4}$)) *", cell) if isinstance(cell, str) else [cell]:
        written = re.split(r" +(?:-|–|to) +|\.\.", item) if isinstance(item, str) else [item]
        first, last = (style.time(day, None) for day in (written[0], written[-1]))
        if not (isinstance(first, datetime) and isinstance(last, datetime)):
            raise ValueError("Write dates such as 2027-12-25; 2027-12-31 to 2028-01-02.")
        found.append(_between(first, last + timedelta(1)))
    return found


def _between(start: datetime, end: datetime) -> list[Stamp]:
    return [Stamp(start, None, "downtime"), Stamp(end, None, "downtime")]


def _windows(cell: Any) -> list[list[Any]]:
    listed = re.findall(r"\[([^\[\]]+)\]", cell) if isinstance(cell, str) else []
    windows = [parts(item) for item in listed] or [
        re.split(r" +(?:-|–|to) +|(?<=\d)(?:–|\.\.)(?=\d)" + "|-" * (item.count("-") == 1), item)
        if isinstance(item, str)
        else item
        for item in parts(cell)
    ]
    if not all(isinstance(window, list | tuple) and len(window) == 2 for window in windows):
        raise ValueError("Write windows such as 4-5; 8-9.")
    return windows


def _is_clock(value: Any) -> bool:
    return isinstance(value, Span) and value.clock


def _on_day(day: datetime, start: Any, end: Any) -> list[Stamp]:
    """From seconds after midnight. An end that is not after the start is on the next day."""
    return _between(day + timedelta(seconds=int(start)), day + timedelta(seconds=int(end) + DAY * (end <= start)))


def _add_row(station: Station, own: dict[str, Any], place: str) -> None:
    day = own.pop("date").value if "date" in own else None
    if day is not None and not isinstance(day, datetime):
        raise ProblemError(f"{place}: the date is {shown(day)}. Write it like 2027-01-31.")
    if ("down_from" in own) != ("down_to" in own):
        raise ProblemError(f"{place}: the downtime has only one end. Give both.")
    if "break_from" in own or "break_to" in own:
        sides: list[Any] = [own.pop(side).value if side in own else None for side in ("break_from", "break_to")]
        if not all(map(_is_clock, sides)):
            raise ProblemError(f"{place}: a break needs two times of day, such as 12:00 and 12:30.")
        station["breaks"].append(Hours(own.pop("days", None), *(int(side.seconds) for side in sides)))
    if is_down := "down_from" in own:
        start, end = own.pop("down_from"), own.pop("down_to")
        is_on_day = day and _is_clock(start.value) and _is_clock(end.value)
        station["downtime"].append(
            _on_day(day, start.value.seconds, end.value.seconds) if day and is_on_day else [start, end]
        )
    hours, days = own.pop("shifts", []), own.pop("days", None)
    if "to" in own:
        hours = hours + _opening(station, own.pop("from", None), own.pop("to"), place)
    if day and (hours or not is_down):
        station["windows"] += [_on_day(day, one.start, one.end) for one in hours or [Hours(None, 0, DAY)]]
    elif not day:
        station["hours"] += [one._replace(days=one.days or days) for one in hours or [Hours(None, 0, DAY)] * bool(days)]
    if (opens := own.pop("from", None)) and opens.value != Span(0, True):
        own["opens"] = opens
    _set(station, own, place)


def _opening(station: Station, start: Stamp | None, end: Stamp, place: str) -> list[Hours]:
    """Times of day are daily hours, which are returned. Dates are one open window, which the station gets."""
    if isinstance(end.value, datetime) and (start is None or isinstance(start.value, datetime)):
        station["windows"].append([start or 0, end])
        return []
    sides: list[Any] = [start.value if start else Span(0, True), end.value]
    if not all(map(_is_clock, sides)):
        raise ProblemError(
            f"{place}: working hours must be two times of day, such as 08:00 and 16:00, or two dates. "
            "List other closed periods in a 'downtime' column."
        )
    return [Hours(None, *(int(side.seconds) for side in sides))]


def _set(station: Station, fields: Mapping[str, Any], place: str) -> None:
    for field, value in fields.items():
        if field in _LISTS:
            station[field] = station[field] + value
        elif field != "id" and station.setdefault(field, value) != value:
            raise ProblemError(f"{place}: {station['id']!r} has two values for its {field}. Give it one.")


def add_hours(station: Station, more: Station) -> None:
    _set(station, more, "The calendar")


def one_by_one(stations: Stations) -> Stations:
    """A row that stands for several machines becomes their work centre."""
    found = {}
    for name, station in stations.items():
        count = station.pop("count", 1)
        for own in [name] if count == 1 else [f"{name} {k}" for k in range(1, count + 1)]:
            if own in found or (own != name and own in stations):
                raise ProblemError(f"The machine {own!r} is listed, and is also one of the {name!r}. Rename it.")
            found[own] = station | {"id": own, "groups": station["groups"] + [name] * (count > 1)}
    return found


def members(name: str, stations: Stations) -> list[str]:
    """A work centre stands for its machines, and a trade for its people."""
    if name in stations:
        return [name]
    return [own for own, station in stations.items() if key(name) in map(key, station["groups"])] or [name]


def with_shifts(station: Station, epoch: datetime | None) -> Station:
    own = {name: value for name, value in station.items() if name not in ("hours", "breaks", "groups")}
    try:
        if station["hours"] and station["windows"]:
            raise ValueError(
                "It has both repeating hours and dated ones. Keep one kind, and list closures as downtime."
            )
        if station["hours"] or station["breaks"]:
            own["shifts"] = shifts_from(station["hours"], station["breaks"], epoch)
    except ValueError as error:
        raise ProblemError(f"{station['id']!r}: {error}") from None
    return own
