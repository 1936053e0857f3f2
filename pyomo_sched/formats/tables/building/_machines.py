"""Matches the machines that the jobs name with those that are listed, and settles each job's time on them."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from pyomo_sched._errors import ProblemError, listing, suggestion
from pyomo_sched._notices import notify
from pyomo_sched.problem._numbers import exact, plain

from ..._options import notice
from .._fields import MACHINE_CHOICES
from .._table import Table
from .._words import key
from ._stations import EVERY_STATION, Station, Stations, add_hours, members, new_station
from ._values import Values, column, popped

_NO_MACHINE = {"outside", "external", "subcontract", "subcontracted", "subcontractor", "outsourced"}
_FINEST = Fraction(1, 100)  # A duration that a machine's speed makes uneven is rounded up to this.


def settle_machines(source: str, values: Values, given: Stations | int | None) -> Stations | int:
    """Keys durations and charges by machine id, and bars the machines that a job's list leaves out."""
    listed = given if isinstance(given, dict) else {}
    allowed = _allowed(source, values, listed)
    _pair_lists(values, allowed)
    keyed = [entry for field in ("duration", "charge") for entry in values.get(field, ()) if type(entry) is dict]
    names = dict.fromkeys([*(name for entry in keyed for name in entry), *(name for own in allowed for name in own)])
    if not names:
        return listed or given or 1
    meant = {name: _meant(name, listed) for name in names}
    ids, id_of = match_machines(source, list(dict.fromkeys(own for name in names for own in meant[name])), given)
    ids_of = {name: [id_of[own] for own in meant[name]] for name in names}
    for own in (values[field] for field in ("duration", "charge") if field in values):
        for job, entry in enumerate(own):
            if type(entry) is dict:
                own[job] = {machine: value for name, value in entry.items() for machine in ids_of[name]}
    for job, choice in enumerate(allowed):
        able = [machine for name in choice for machine in ids_of[name]]
        for field in ("duration", "charge") if able else ():
            if field in values and (entry := values[field][job]) is not None:
                by_machine = entry if type(entry) is dict else dict.fromkeys(able, entry)
                values[field][job] = {name: by_machine[name] for name in able if name in by_machine}
    return listed or {name: new_station(name) for name in ids}


def _pair_lists(values: Values, allowed: list[list[str]]) -> None:
    """A list of durations beside as many machines goes by those, and not by all machines."""
    for job, (names, own) in enumerate(zip(allowed, values["duration"])):
        if len(names) > 1 and type(own) is dict and list(own) == list(range(len(names))):
            values["duration"][job] = dict(zip(names, own.values()))


def _meant(name: str | int, listed: Stations) -> list[str]:
    """A number is a place in a list of durations."""
    if isinstance(name, int):
        return [list(listed)[name] if name < len(listed) else f"m{name + 1}"]
    return members(name, listed)


def _allowed(source: str, values: Values, listed: Stations) -> list[list[str]]:
    """Each job's machines and work centres, if any job names some. Marks the jobs that use none as `outside`."""
    fields = [field for field in MACHINE_CHOICES if field in values]
    if len(fields) > 1:
        raise ProblemError(f"{source}: both {' and '.join(fields)} say where jobs run. Keep one.")
    if "fixed_machine" in values:
        fields = fields or ["machines"]
        values[fields[0]] = [fixed or own for fixed, own in zip(values.pop("fixed_machine"), column(values, fields[0]))]
    if not fields:
        return []
    own = {key(name) for station in listed.values() for name in (station["id"], *station["groups"])}
    no_machine, cells = _NO_MACHINE - own, values.pop(fields[0])
    names = {name for cell in cells for name in cell or ()}
    away = {name for name in names if key(name) in no_machine}
    if away:
        places = " or ".join(map(repr, sorted(away)))
        message = f"{source}: a job at {places} uses no machine. If that is one, list it in a table of machines."
        if {key(name) for name in away} == {"outside"}:
            notice("%s", message)
        else:
            notify(message, stacklevel=2)
    if away or fields == ["machine_or_none"]:
        is_away = [set(cell) <= away if cell else fields == ["machine_or_none"] for cell in cells]
        values["outside"] = [own or marked for own, marked in zip(is_away, column(values, "outside"))]
    return [[] if is_outside else cell or [] for cell, is_outside in zip(cells, column(values, "outside"))]


def listed_machines(machines: Stations | int) -> Stations:
    if isinstance(machines, dict):
        return machines
    return {f"m{k}": new_station(f"m{k}") for k in range(1, machines + 1)}


def by_machine(source: str, entries: Mapping[str, Any], machines: Stations) -> list[tuple[Station, Any]]:
    """Each entry with every machine that its name stands for."""
    meant = {name: list(machines) if name == EVERY_STATION else members(name, machines) for name in entries}
    id_of = match_machines(source, [own for name in entries for own in meant[name]], machines)[1]
    return [(machines[id_of[own]], entry) for name, entry in entries.items() for own in meant[name]]


def add_calendar(calendar: Stations, machines: Stations) -> None:
    for machine, hours in by_machine("The calendar", calendar, machines):
        add_hours(machine, hours)


def finish_durations(table: Table, values: Values, speeds: Mapping[str, float]) -> None:
    """Divides them by the machines' speeds, and adds the setups that each job needs whatever came before."""
    if set(speeds.values()) - {1}:
        notice("Each duration is divided by its machine's speed, and rounded up to a hundredth.")
        pairs = zip(values["duration"], column(values, "outside"))
        values["duration"] = [own if is_outside else _at_speeds(own, speeds) for own, is_outside in pairs]
    if "setup" in values and any(values["setup"]):
        notice("%s: each job's setup time is added to its duration.", table.source)
    for job, setup in enumerate(popped(values, "setup") if "setup" in values else ()):
        if setup and setup < 0:
            place = table.place(values["row"][job])
            raise ProblemError(f"{place}: the setup is {setup}, but it cannot save time. Give 0 or more.")
        if setup and isinstance(own := values["duration"][job], dict):
            values["duration"][job] = {name: plain(exact(time) + exact(setup)) for name, time in own.items()}
        elif setup and own is not None:
            values["duration"][job] = plain(exact(own) + exact(setup))


def _at_speeds(duration: Any, speeds: Mapping[str, float]) -> dict[str, float] | None:
    def at_speed(time: float, speed: float) -> float:
        return time if speed == 1 else plain(math.ceil(Fraction(exact(time)) / exact(speed) / _FINEST) * _FINEST)

    if duration is None:
        return None
    times = duration if isinstance(duration, dict) else dict.fromkeys(speeds, duration)
    return {name: at_speed(time, speeds[name]) for name, time in times.items()}


def _short(name: str) -> str:
    """M1, m1, "Machine 1" and 1 are one machine."""
    return re.sub(r"^(?:m|mc|mach|machine)?0*(?=\d+$)", "m", key(name))


def match_machines(source: str, named: list[str], given: Any) -> tuple[list[str], dict[str, str]]:
    """The problem's machine ids, and the id for each name that the jobs use."""
    if isinstance(given, dict):
        ids = list(given)
    else:
        spelt = {_short(name): name for name in reversed(named)}
        ids = sorted(
            spelt.values(), key=lambda name: [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", _short(name))]
        )
        if given is not None and given != len(ids):
            ids = [spelt.get(f"m{i}", f"m{i}") for i in range(1, given + 1)]
            if len(spelt.keys() - map(_short, ids)):
                raise ProblemError(
                    f"{source} names {len(spelt)} machines ({listing(spelt.values())}), but --machines says {given}. "
                    "Leave the count out, or give a table of machines."
                )
    known = {_short(name): name for name in ids} | {name: name for name in ids}
    for name in named:
        if name not in known and _short(name) not in known:
            raise ProblemError(f"{source} names the unknown machine {name!r}. {suggestion(name, ids)}")
    return ids, {name: known.get(name) or known[_short(name)] for name in named}
