"""Guesses the columns of a table of machines, people or hours.

Anything in such a table may limit capacity, so each column that is neither read nor a label is a doubt.
"""

import re

from .._binding import Column
from .._cells import text
from .._fields import FIELDS_OF
from .._headers import meaning, ratio, without_unit
from .._reading import IGNORE, Remedy, Use
from .._table import Table
from .._words import key, words
from ._draft import Draft, repeats

MACHINES = {
    "machine", "machines", "resources", "workcenters", "workcentres", "centers", "centres", "workstations", "stations",
    "equipment", "maschinen",
}  # fmt: skip
BREAKS = {"break", "breaks", "lunch", "pausen"}
CLOSURES = BREAKS | {
    "downtime", "downtimes", "maintenance", "holiday", "holidays", "breakdown", "breakdowns", "unavailability",
    "outage", "outages", "repair", "repairs", "closed", "closures", "shutdown", "shutdowns", "vacation", "vacations",
    "leave", "absence", "absences", "wartung", "urlaub",
}  # fmt: skip
_OPEN = {"available", "availability", "shift", "shifts", "open", "opens", "opening", "working", "roster", "hours"}
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKDAYS = {*_DAYS, *(day[:3] for day in _DAYS)}
PEOPLE = {
    "operator", "operators", "worker", "workers", "people", "person", "staff", "employee", "employees", "crew", "crews",
    "technician", "technicians", "personnel", "tool", "tools", "mitarbeiter",
}  # fmt: skip
_NAMES = {
    "id": "id machine machines machineid machinename machineno name resource resourceid station workcenter workcentre",
    "group": "type machinetype group machinegroup",
    "count": "count quantity qty units numberofmachines noofmachines nummachines machinecount parallelmachines copies "
    "amount headcount anzahl",
    "capacity": "capacity maxload maxtime",
    "downtime": "downtime down maintenance unavailable",
    "down_from": "downfrom downtimefrom downtimestart downstart maintenancestart unavailablefrom",
    "down_to": "downto downuntil downtimeto downtimeend downend maintenanceend unavailableto unavailableuntil",
    "from": "availablefrom ready readytime shiftstart start starttime from opens open initialavailabletime",
    "to": "availableto availableuntil shiftend end endtime to until closes close",
    "date": "date",
    "shifts": "shift shifts workinghours workhours openinghours calendar availability schedule",
    "days": "day days workingdays workdays weekday weekdays",
    "breaks": "break breaks lunch lunchbreak pause pausen",
    "holidays": "holiday holidays closed closedon daysoff vacation leave",
    "speed": "speed speedfactor relativespeed efficiency timeefficiency",
    "setup": "setup setuptime changeover changeovertime",
    "family": "family initialfamily currentfamily setupfor currentsetup",
}
_FIELD_OF = {name: field for field, names in _NAMES.items() for name in names.split()}
_OF_PEOPLE = {"capacity": "count", "available": "count", "skill": "group", "skills": "group", "trade": "group"}
_HOURS = re.compile(r"(?<![\d-])\d\d?([:.h]\d\d)? ?([ap]m)? ?(-|–|to|bis) ?\d\d?(?![\d-])", re.I)
_MOST_AT_ONCE = 20  # A larger bare capacity is no number of jobs.
_MOST_SPEED = 10  # A larger efficiency is a percentage.
_NO_FIELD = ""

_Offers = dict[str, list[int]]  # The columns that could hold each field, and the others under `_NO_FIELD`.


def station_field(header: str) -> str | None:
    """The field that a header names in a table of machines or people, if any."""
    if ratio(header):
        return None
    field = _FIELD_OF.get(key(header)) or _FIELD_OF.get(without_unit(header))
    is_name = meaning(header).field in ("machines", "needs") or set(words(header)) - {"id", "name"} <= PEOPLE
    return field or ("id" if header and is_name else None)


def guess_stations(draft: Draft, jobs: Table | None) -> None:
    """Choose the columns of a table of machines, people or hours. `jobs` is the table of jobs, once that is known."""
    role = draft.bound.sheet.role
    offers: _Offers = {}
    for k in draft.free():
        offers.setdefault(_field_of(draft, k, jobs), []).append(k)
    if offers.keys() >= {"from", "to"}:
        _ignore_names_of_shifts(draft, offers)
    _settle_periods(draft, offers)
    _settle_names(draft, offers)
    has_several_rows_each = any(repeats(draft.texts(k)) for k in offers["id"])
    if "date" in offers or (has_several_rows_each and _is_dated(draft, offers)):
        offers.pop("capacity", None)  # It is that row's alone.
    for field, positions in offers.items():
        if positions and field in FIELDS_OF[role] and not draft.is_named(field):
            draft.chosen[field] = [Column(k, _unit(draft, field, k), _weekday(draft, field, k)) for k in positions]
    for k in draft.left_out():
        if not draft.is_label(k) and not _numbers_the_rows(draft, k):
            question = f"The column {draft.table.labels[k]!r} was not read, and may limit the {role}."
            draft.doubt(question, *_remedies(draft, k), draft.ignoring(k), about=[k])


def _ignore_names_of_shifts(draft: Draft, offers: _Offers) -> None:
    """Beside a "from" and a "to", a column such as "Shift" only names the row."""
    shifts = offers.pop("shifts", []) if draft.bound.sheet.role == "calendar" else []
    for k in offers.get(_NO_FIELD, []) + shifts:
        if draft.words(k) <= {"shift", "name", "id", "no"}:
            draft.bound.uses[k][:] = [Use(IGNORE)]


def _settle_names(draft: Draft, offers: _Offers) -> None:
    """Keep one column for the id. The work centre and any other name become groups, by which jobs may also call it."""
    names = sorted(offers.pop("id", []), key=lambda k: "workcent" in key(draft.table.header[k]))
    if not names and draft.bound.sheet.role != "calendar" and draft.table.filled[0] in draft.free():
        names = [draft.table.filled[0]]
    offers["id"] = [] if draft.is_named("id") else names[:1]
    offers["group"] = offers.get("group", []) + names[len(offers["id"]) :]


def _field_of(draft: Draft, k: int, jobs: Table | None) -> str:
    """The field that a column's header and cells suggest, or `_NO_FIELD`."""
    header, role = draft.table.header[k], draft.bound.sheet.role
    name = key(header)
    field = _OF_PEOPLE[name] if role == "people" and name in _OF_PEOPLE else station_field(header)
    if field == "id" and k != draft.table.filled[0]:
        if name == "machines" and draft.is_numeric(k):
            return "count"
        if role == "calendar" and name in ("name", "id"):
            return _NO_FIELD  # It names a holiday.
    if name in _WEEKDAYS and _holds_hours(draft, k):
        return "shifts"
    if field == "shifts":
        cells = list(map(text, draft.filled(k)))
        if cells and not any(_HOURS.search(cell) or "24" in cell for cell in cells):
            return _NO_FIELD  # Such as "early" and "late".
    if not field and jobs and not draft.is_numeric(k) and not draft.is_label_by_header(k):
        # The jobs may ask for machines by any property, under the same header.
        theirs = next((other for other in jobs.filled if key(jobs.header[other]) == name), None)
        if theirs is not None and set(map(text, jobs.column(theirs))) & set(draft.texts(k)) - {""}:
            return "group"
    return field or _NO_FIELD


def _holds_hours(draft: Draft, k: int) -> bool:
    return all(_HOURS.search(text(cell)) for cell in draft.filled(k))


def _weekday(draft: Draft, field: str, k: int) -> str | None:
    return draft.table.header[k] if field == "shifts" and key(draft.table.header[k]) in _WEEKDAYS else None


def _numbers_the_rows(draft: Draft, k: int) -> bool:
    return "id" in draft.words(k) and not repeats(draft.texts(k))


def _is_dated(draft: Draft, offers: _Offers) -> bool:
    """Whether the rows hold on certain dates, and not every day."""
    return "date" in offers or any(
        re.search(r"\d{4}|\d[./]\d+[./]\d", text(cell)) for k in offers.get("to", ()) for cell in draft.filled(k)
    )


def _settle_periods(draft: Draft, offers: _Offers) -> None:
    """Settle whether a "from" and a "to", or a bare date, say when a station is open or when it is closed."""
    is_whole_day = "date" in offers and not offers.keys() & {"to", "shifts", "down_from"}
    fields = ["date"] if is_whole_day else ["from", "to"]
    if not offers.keys() >= set(fields):
        return
    positions = [offers[field][0] for field in fields]
    if not any(map(draft.filled, positions)) or _are_plainly_open(draft, offers, positions):
        return

    name = set(words(draft.bound.sheet.name))
    if is_whole_day:
        closed = ["holidays"]
    elif not _is_dated(draft, offers) and (name & BREAKS or not name & CLOSURES):
        closed = ["break_from", "break_to"]
    else:
        closed = ["down_from", "down_to"]
    for field in fields:
        del offers[field]
    if name & CLOSURES:
        offers |= {field: [k] for field, k in zip(closed, positions)}
        return
    labels = " and ".join(repr(draft.table.labels[k]) for k in positions)
    draft.doubt(
        f"Nothing says whether it is open or closed at the times in {labels}.",
        Remedy("it is open only then", draft.reading_as(**dict(zip(fields, positions)))),
        Remedy("it is closed then", draft.reading_as(**dict(zip(closed, positions)))),
        draft.ignoring(*positions),
        about=positions,
    )


def _are_plainly_open(draft: Draft, offers: _Offers, positions: list[int]) -> bool:
    """Whether those periods are working time. Dates need a word that says so, and no word may speak of closure."""
    name = set(words(draft.bound.sheet.name))
    others = offers.get(_NO_FIELD, []) + offers.get("group", [])
    said = {word for k in others for cell in draft.filled(k) for word in words(text(cell))}
    if (name | said) & CLOSURES:
        return False
    if _is_dated(draft, offers):
        return bool(name & _OPEN) or any(draft.words(k) & _OPEN for k in positions)
    return not _is_unknown_second_table(draft)


def _is_unknown_second_table(draft: Draft) -> bool:
    """Whether several sheets have this one's role, and its name does not say that it gives working hours."""
    sheet = draft.bound.sheet
    is_known = set(words(sheet.name)) & (MACHINES | PEOPLE | _OPEN) or sheet.role == "calendar"
    return not is_known and len(draft.reading.with_role(sheet.role)) > 1


def _unit(draft: Draft, field: str, k: int) -> str | None:
    if field != "speed":
        return draft.meaning(k).unit if field not in ("id", "group", "days", "shifts") else None
    numbers = _numbers(draft, k)
    is_percent = "%" in draft.table.header[k] or (
        "efficiency" in draft.words(k) and min(numbers, default=0) > _MOST_SPEED
    )
    return "%" if is_percent else None


def _numbers(draft: Draft, k: int) -> list[float]:
    """The column's numbers, or none unless all its cells are plain numbers."""
    try:
        return [float(text(cell).replace(",", ".")) for cell in draft.filled(k)]
    except ValueError:
        return []


def _remedies(draft: Draft, k: int) -> list[Remedy]:
    """A remedy for each field that the column's cells could be.

    Hours in a day are none of these, since they do not say which hours.
    """
    header = draft.table.header[k]
    numbers = [] if draft.meaning(k).unit or ratio(header) else _numbers(draft, k)  # Counts and speeds have no unit.
    offered = {}
    if numbers and all(number % 1 == 0 and 0 < number <= _MOST_AT_ONCE for number in numbers):
        offered["count"] = "it is how many alike there are, each of which takes one job at a time"
    is_measure = len(draft.words(k)) > 2  # Such as "energy kW active".
    if numbers and not is_measure and min(numbers) > 0 and (max(numbers) <= _MOST_SPEED or "%" in header):
        offered["speed"] = "it is a speed by which durations are divided"
    if _holds_hours(draft, k):
        offered["shifts"] = "it holds working hours"
    elif not draft.is_numeric(k):
        offered["group"] = "it is a name by which jobs ask for any of several"
    elif not ratio(header) and not draft.words(k) & {"day", "daily", "week"}:
        offered["from"] = "it is the time at which each first becomes free"
    fields = FIELDS_OF[draft.bound.sheet.role].keys() - draft.chosen.keys()
    return [Remedy(when, draft.reading_as(**{field: k})) for field, when in offered.items() if field in fields]


def doubt_bare_capacity(machines: Draft, jobs: Draft) -> None:
    """Doubt capacities that are small whole numbers and too little for the work. They may count jobs at once."""
    k = machines.position("capacity")
    durations = jobs.position("duration")
    if k is None or machines.is_named("capacity") or machines.meaning(k).unit:
        return
    numbers = _numbers(machines, k)
    is_small = numbers and all(number % 1 == 0 and number <= _MOST_AT_ONCE for number in numbers)
    work = sum(_numbers(jobs, durations)) if durations is not None else 0
    is_assigned = jobs.options.profit_target is not None or "charge" in jobs.chosen
    if is_small and len(numbers) == len(machines.table.rows) and not is_assigned and (not work or sum(numbers) < work):
        machines.doubt(
            f"The capacity in {machines.table.labels[k]!r} could be a number of jobs or a time.",
            Remedy("it is how many jobs run at once, each for its own time", machines.reading_as(count=k)),
            Remedy("it is the working time in all", machines.reading_as(capacity=k)),
            about=[k],
        )
        del machines.chosen["capacity"]
