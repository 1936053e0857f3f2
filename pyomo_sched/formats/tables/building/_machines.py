"""Matches the machines that the jobs name with those that are listed, and settles each job's time on them."""

import math
import re
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import TypeVar

from pyomo_sched._errors import ProblemError, listing, suggestion
from pyomo_sched._notices import notify
from pyomo_sched.problem._numbers import exact, plain

from ..._options import notice
from .._fields import MACHINE_CHOICES
from .._table import Table
from .._words import key
from ._stations import EVERY_STATION, Station, Stations, add_fields, members, new_station
from ._values import Values, column, popped

_NO_MACHINE = {"outside", "external", "subcontract", "subcontracted", "subcontractor", "outsourced"}
_FINEST = Fraction(1, 100)  # A duration that a machine's speed makes uneven is rounded up to this.


_Entry = TypeVar("_Entry")


def settle_machines(source: str, values: Values, given: Stations | int | None) -> Stations | int:
    """Key durations and charges by machine id, bar the machines that a job's list leaves out, and return the machines.

    `given` has those that are listed, or their count. Without a list, they are the ones that the jobs name.
    """
    listed = given if isinstance(given, dict) else {}
    allowed = _allowed(source, values, listed)
    _pair_lists(values, allowed)
    columns = [values[field] for field in ("duration", "charge") if field in values]
    keyed = [entry for own in columns for entry in own if type(entry) is dict]
    names = dict.fromkeys([*(name for entry in keyed for name in entry), *(name for own in allowed for name in own)])
    if not names:
        return listed or given or 1

    meant = {name: _meant(name, listed) for name in names}
    named = list(dict.fromkeys(machine for name in names for machine in meant[name]))
    ids = list(given) if isinstance(given, dict) else _ids_from_names(source, named, given)
    id_of = match_machines(source, named, ids)
    ids_of = {name: [id_of[machine] for machine in meant[name]] for name in names}
    for own in columns:
        for job, entry in enumerate(own):
            if type(entry) is dict:
                own[job] = {machine: value for name, value in entry.items() for machine in ids_of[name]}
    for job, choice in enumerate(allowed):
        able = [machine for name in choice for machine in ids_of[name]]
        for own in columns:
            if able and (entry := own[job]) is not None:
                on_each = entry if type(entry) is dict else dict.fromkeys(able, entry)
                own[job] = {machine: on_each[machine] for machine in able if machine in on_each}
    return listed or {name: new_station(name) for name in ids}


def _pair_lists(values: Values, allowed: list[list[str]]) -> None:
    """Key a bare list of durations by the machines that its row names, if those are as many."""
    for job, (names, own) in enumerate(zip(allowed, values["duration"])):
        if len(names) > 1 and type(own) is dict and list(own) == list(range(len(names))):
            values["duration"][job] = dict(zip(names, own.values()))


def _meant(name: str | int, listed: Stations) -> list[str]:
    """The machines that a name stands for. A number is a place in a bare list of durations."""
    if isinstance(name, int):
        return [list(listed)[name] if name < len(listed) else f"m{name + 1}"]
    return members(name, listed)


def _allowed(source: str, values: Values, listed: Stations) -> list[list[str]]:
    """Remove the field that says where jobs run, and return each job's machines and work centres.

    A job that may run anywhere has none, and so has one that uses no machine. Without such a field the list is empty.
    """
    fields = [field for field in MACHINE_CHOICES if field in values]
    if len(fields) > 1:
        raise ProblemError(f"{source}: both {' and '.join(fields)} say where jobs run. Keep one.")
    if not fields and "fixed_machine" not in values:
        return []
    cells = popped(values, fields[0] if fields else "machines")
    if "fixed_machine" in values:
        cells = [fixed or own for fixed, own in zip(values.pop("fixed_machine"), cells)]
    away = _places_outside(source, {name for cell in cells for name in cell or ()}, listed)
    blank_is_outside = fields == ["machine_or_none"]
    if away or blank_is_outside:
        is_away = [set(cell) <= away if cell else blank_is_outside for cell in cells]
        values["outside"] = [own or marked for own, marked in zip(is_away, column(values, "outside"))]
    return [[] if is_outside else cell or [] for cell, is_outside in zip(cells, column(values, "outside"))]


def _places_outside(source: str, names: set[str], listed: Stations) -> set[str]:
    """Those of the names that mean no machine, such as "Subcontractor", unless a machine is listed under them."""
    known = {key(name) for station in listed.values() for name in (station["id"], *station["groups"])}
    no_machine = _NO_MACHINE - known
    away = {name for name in names if key(name) in no_machine}
    if away:
        places = " or ".join(map(repr, sorted(away)))
        message = f"{source}: a job at {places} uses no machine. If that is one, list it in a table of machines."
        if {key(name) for name in away} == {"outside"}:
            notice("%s", message)
        else:
            notify(message, stacklevel=2)
    return away


def listed_machines(machines: Stations | int) -> Stations:
    """The machines themselves, or for a count that many new ones named m1, m2 and so on."""
    if isinstance(machines, dict):
        return machines
    return {f"m{k}": new_station(f"m{k}") for k in range(1, machines + 1)}


def by_machine(source: str, entries: Mapping[str, _Entry], machines: Stations) -> list[tuple[Station, _Entry]]:
    """Pair each entry with every machine that its name stands for."""
    meant = {name: list(machines) if name == EVERY_STATION else members(name, machines) for name in entries}
    id_of = match_machines(source, [own for name in entries for own in meant[name]], machines)
    return [(machines[id_of[own]], entry) for name, entry in entries.items() for own in meant[name]]


def add_calendar(calendar: Stations, machines: Stations) -> None:
    for machine, hours in by_machine("The calendar", calendar, machines):
        add_fields(machine, hours, "The calendar")


def finish_durations(table: Table, values: Values, speeds: Mapping[str, float]) -> None:
    """Divide durations by the machines' speeds, and add the setups that each job needs whatever came before."""
    if set(speeds.values()) - {1}:
        notice("Each duration is divided by its machine's speed, and rounded up to a hundredth.")
        pairs = zip(values["duration"], column(values, "outside"))
        values["duration"] = [own if is_outside else _at_speeds(own, speeds) for own, is_outside in pairs]
    setups = values.pop("setup", [])
    if any(setups):
        notice("%s: each job's setup time is added to its duration.", table.source)
    for job, setup in enumerate(setups):
        if not setup:
            continue
        if setup < 0:
            place = table.place(values["row"][job])
            raise ProblemError(f"{place}: the setup is {setup}, but it cannot save time. Give 0 or more.")
        if isinstance(own := values["duration"][job], dict):
            values["duration"][job] = {name: plain(exact(time) + exact(setup)) for name, time in own.items()}
        elif own is not None:
            values["duration"][job] = plain(exact(own) + exact(setup))


def _at_speeds(duration: float | dict[str, float] | None, speeds: Mapping[str, float]) -> dict[str, float] | None:
    def at_speed(time: float, speed: float) -> float:
        return time if speed == 1 else plain(math.ceil(Fraction(exact(time)) / exact(speed) / _FINEST) * _FINEST)

    if duration is None:
        return None
    times = duration if isinstance(duration, dict) else dict.fromkeys(speeds, duration)
    return {name: at_speed(time, speeds[name]) for name, time in times.items()}


def _short(name: str) -> str:
    """A machine's name as it is compared. M1, m1, "Machine 1" and 1 are one machine."""
    return re.sub(r"^(?:m|mc|mach|machine)?0*(?=\d+$)", "m", key(name))


def _natural_order(name: str) -> list[int | str]:
    """The key by which "saw 2" sorts before "saw 10"."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", _short(name))]


def _ids_from_names(source: str, named: list[str], count: int | None) -> list[str]:
    """The ids of machines that are not listed, each as the jobs first spell it. Numbered ones fill up a `count`."""
    spelt = {_short(name): name for name in reversed(named)}
    if count is None or count == len(spelt):
        return sorted(spelt.values(), key=_natural_order)
    ids = [spelt.get(f"m{i}", f"m{i}") for i in range(1, count + 1)]
    if spelt.keys() - map(_short, ids):
        raise ProblemError(
            f"{source} names {len(spelt)} machines ({listing(spelt.values())}), but --machines says {count}. "
            "Leave the count out, or give a table of machines."
        )
    return ids


def match_machines(source: str, named: list[str], ids: Collection[str]) -> dict[str, str]:
    """The machine's id for each name, which may be spelt otherwise. An unknown name is refused."""
    known = {_short(name): name for name in ids} | {name: name for name in ids}
    for name in named:
        if name not in known and _short(name) not in known:
            raise ProblemError(f"{source} names the unknown machine {name!r}. {suggestion(name, ids)}")
    return {name: known.get(name) or known[_short(name)] for name in named}
