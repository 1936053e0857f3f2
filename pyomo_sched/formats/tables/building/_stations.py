"""Holds machines and people while they are being built. A *station* is either of them, as a dict of its fields."""

from collections.abc import Iterable, Mapping
from datetime import datetime

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Record
from pyomo_sched.problem._numbers import exact

from .._words import key
from ._timescale import Stamp
from ._values import FieldValue
from ._working_hours import shifts_from

Station = dict[str, FieldValue]
"""The fields of a `Machine`, with times as `Stamp`s, and these others, which building takes out in turn.

- `speed`: the factor by which its durations are divided.
- `count`: how many alike it stands for.
- `groups`: the names of its work centres or trades.
- `hours` and `breaks`: the `Hours` that repeat, in which it is open and in which it pauses.
- `windows`: the only times at which it is open, if it has any.
- `opens`: the time before which it is closed.
"""
Stations = dict[str, Station]

EVERY_STATION = ""  # The id of the rows of a calendar that names none.
_LISTS = ("downtime", "hours", "breaks", "windows", "groups")  # Further rows add to these.


def new_station(name: str) -> Station:
    return {"id": name} | {field: [] for field in _LISTS}


def given_stations(machines: Iterable[Record]) -> Stations:
    """Make stations of the caller's own machines. Their shifts and setups are taken as they are."""

    def stamps(windows: Iterable[Iterable[float]]) -> list[list[Stamp]]:
        return [[Stamp(exact(edge), None, "downtime") for edge in window] for window in windows]

    found = {}
    for given in machines:
        own = new_station(str(given["id"])) | {name: value for name, value in given.items() if name != "id"}
        own |= {name: stamps(given[name]) for name in ("downtime", "extra_shifts") if name in given}
        if given.get("capacity") is not None:
            own["capacity"] = Stamp(exact(given["capacity"]), None, "duration")
        found[own["id"]] = own
    return found


def add_fields(station: Station, fields: Mapping[str, FieldValue], place: str) -> None:
    """Add to the station's lists, and set its other fields. A second, different value for one is refused."""
    for field, value in fields.items():
        if field in _LISTS:
            station[field] = station[field] + value
        elif field != "id" and station.setdefault(field, value) != value:
            raise ProblemError(f"{place}: {station['id']!r} has two values for its {field}. Give it one.")


def one_by_one(stations: Stations) -> Stations:
    """Replace each station that stands for several by that many numbered ones. Its name becomes their work centre."""
    found = {}
    for name, station in stations.items():
        count = station.pop("count", 1)
        ids = [name] if count == 1 else [f"{name} {k}" for k in range(1, count + 1)]
        centres = [] if count == 1 else [name]
        for own in ids:
            if own in found or (own != name and own in stations):
                raise ProblemError(f"The machine {own!r} is listed, and is also one of the {name!r}. Rename it.")
            found[own] = station | {"id": own, "groups": station["groups"] + centres}
    return found


def members(name: str, stations: Stations) -> list[str]:
    """The stations that a name stands for: a work centre's machines, a trade's people, or else just itself."""
    if name in stations:
        return [name]
    return [own for own, station in stations.items() if key(name) in map(key, station["groups"])] or [name]


def with_shifts(station: Station, epoch: datetime | None) -> Station:
    """The station with shifts that repeat from `epoch` in place of its hours and breaks, and without its groups."""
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
