"""Guesses the columns of a table of machines, people or hours. It is all about capacity, so each needs an answer."""

import re

from .._binding import Column
from .._cells import text
from .._fields import FIELDS_OF
from .._headers import meaning, ratio, without_unit
from .._reading import IGNORE, Remedy, Use
from .._table import Table
from .._words import key, words
from ._draft import Draft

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


def station_field(header: str) -> str | None:
    if ratio(header):
        return None
    field = _FIELD_OF.get(key(header)) or _FIELD_OF.get(without_unit(header))
    is_name = meaning(header).field in ("machines", "needs") or set(words(header)) - {"id", "name"} <= PEOPLE
    return field or ("id" if header and is_name else None)


def guess_stations(draft: Draft, jobs: Table | None) -> None:
    """`jobs` is their table, once that is known."""
    role, offers = draft.bound.sheet.role, dict[str, list[int]]()
    for k in draft.free():
        offers.setdefault(_field_of(draft, k, jobs), []).append(k)
    if offers.keys() >= {"from", "to"}:
        for k in offers.get("", []) + (offers.pop("shifts", []) if role == "calendar" else []):
            if draft.words(k) <= {"shift", "name", "id", "no"}:  # It only names the shift.
                draft.bound.uses[k][:] = [Use(IGNORE)]
    _settle_periods(draft, offers)
    # Beside the machine's own name, its work centre and any other name are what jobs may also call it.
    ids = sorted(offers.pop("id", []), key=lambda k: "workcent" in key(draft.table.header[k]))
    if not ids and role != "calendar" and draft.table.filled[0] in draft.free():
        ids = [draft.table.filled[0]]
    own = ids[: 0 if draft.is_named("id") else 1]
    offers |= {"id": own, "group": offers.get("group", []) + ids[len(own) :]}
    if "date" in offers or (own and len(set(names := draft.texts(own[0]))) < len(names) and _is_dated(draft, offers)):
        offers.pop("capacity", None)  # It is that row's alone.
    for field, positions in offers.items():
        if positions and field in FIELDS_OF[role] and not draft.is_named(field):
            draft.chosen[field] = [Column(k, _unit(draft, field, k), _weekday(draft, field, k)) for k in positions]
    for k in draft.left_out():
        if not draft.is_label(k) and not _numbers_the_rows(draft, k):
            question = f"The column {draft.table.labels[k]!r} was not read, and may limit the {role}."
            draft.doubt(question, *_remedies(draft, k), draft.ignoring(k), about=[k])


def _field_of(draft: Draft, k: int, jobs: Table | None) -> str:
    """Empty if it has none."""
    header, role = draft.table.header[k], draft.bound.sheet.role
    field = (_OF_PEOPLE.get(key(header)) if role == "people" else None) or station_field(header) or ""
    if field == "id" and key(header) == "machines" and k != draft.table.filled[0] and draft.is_numeric(k):
        return "count"
    if role == "calendar" and field == "id" and key(header) in ("name", "id") and k != draft.table.filled[0]:
        return ""  # A holiday's.
    if key(header) in _WEEKDAYS and all(_HOURS.search(text(cell)) for cell in draft.filled(k)):
        return "shifts"
    if (
        field == "shifts"
        and draft.filled(k)
        and not any(_HOURS.search(text(cell)) or "24" in text(cell) for cell in draft.filled(k))
    ):
        return ""  # Such as "early" and "late".
    if not field and jobs and not draft.is_numeric(k) and not draft.is_label_by_header(k):
        theirs = [jobs.column(other) for other in jobs.filled if key(jobs.header[other]) == key(header)]
        if theirs and set(map(text, theirs[0])) & set(draft.texts(k)) - {""}:
            return "group"
    return field


def _weekday(draft: Draft, field: str, k: int) -> str | None:
    return draft.table.header[k] if field == "shifts" and key(draft.table.header[k]) in _WEEKDAYS else None


def _numbers_the_rows(draft: Draft, k: int) -> bool:
    return "id" in draft.words(k) and len(set(cells := draft.texts(k))) == len(cells)


def _is_dated(draft: Draft, offers: dict[str, list[int]]) -> bool:
    return "date" in offers or any(
        re.search(r"\d{4}|\d[./]\d+[./]\d", text(cell)) for k in offers.get("to", ()) for cell in draft.filled(k)
    )


def _settle_periods(draft: Draft, offers: dict[str, list[int]]) -> None:
    """A "from" and a "to", or a bare date, may be when it is open or when it is closed."""
    is_whole_day = "date" in offers and not offers.keys() & {"to", "shifts", "down_from"}
    fields = ["date"] if is_whole_day else ["from", "to"] if offers.keys() >= {"from", "to"} else []
    if not fields or not any(draft.filled(offers[field][0]) for field in fields):
        return
    name, is_dated = set(words(draft.bound.sheet.name)), _is_dated(draft, offers)
    closed = ["holidays"] if is_whole_day else ["down_from", "down_to"]
    if not is_dated and (name & BREAKS or not name & CLOSURES):
        closed = ["break_from", "break_to"]
    positions = [offers[field][0] for field in fields]
    said = {
        word
        for k in offers.get("", []) + offers.get("group", [])
        for cell in draft.filled(k)
        for word in words(text(cell))
    }
    is_open = any(draft.words(k) & _OPEN for k in positions) or name & _OPEN or not is_dated
    if is_open and not (name | said) & CLOSURES and (is_dated or not _is_unknown_second_table(draft)):
        return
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


def _is_unknown_second_table(draft: Draft) -> bool:
    """Daily hours are the working hours, in the one table that lists the machines or the people."""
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
    """Empty unless all its cells are plain numbers."""
    try:
        return [float(text(cell).replace(",", ".")) for cell in draft.filled(k)]
    except ValueError:
        return []


def _remedies(draft: Draft, k: int) -> list[Remedy]:
    """Only what its cells could be. Hours in a day are none of these, since they do not say which hours."""
    numbers, has_unit = _numbers(draft, k), bool(draft.meaning(k).unit or ratio(draft.table.header[k]))
    offered = {}
    if numbers and not has_unit and all(number % 1 == 0 and 0 < number <= _MOST_AT_ONCE for number in numbers):
        offered["count"] = "it is how many alike there are, each of which takes one job at a time"
    is_measure = len(draft.words(k)) > 2  # Such as "energy kW active".
    if (
        numbers
        and not has_unit
        and not is_measure
        and min(numbers) > 0
        and (max(numbers) <= _MOST_SPEED or "%" in draft.table.header[k])
    ):
        offered["speed"] = "it is a speed by which durations are divided"
    if all(_HOURS.search(text(cell)) for cell in draft.filled(k)):
        offered["shifts"] = "it holds working hours"
    elif not draft.is_numeric(k):
        offered["group"] = "it is a name by which jobs ask for any of several"
    elif not ratio(draft.table.header[k]) and not draft.words(k) & {"day", "daily", "week"}:
        offered["from"] = "it is the time at which each first becomes free"
    fields = FIELDS_OF[draft.bound.sheet.role].keys() - draft.chosen.keys()
    return [Remedy(when, draft.reading_as(**{field: k})) for field, when in offered.items() if field in fields]


def doubt_bare_capacity(machines: Draft, jobs: Draft) -> None:
    """A small whole number that the work could never fit into may well count jobs at once."""
    k, durations = machines.position("capacity"), jobs.position("duration")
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
