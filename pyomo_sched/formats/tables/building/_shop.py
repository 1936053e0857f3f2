"""Gathers the shop that the jobs run in: its machines, people and changeovers, from the sheets and the options."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Record

from ..._options import Options
from .._binding import Bound, Columns, bind, with_role
from .._grids import Grid
from .._reading import Reading
from .._table import Table
from ._account import announce
from ._changeovers import NOT_SET_UP, Changeovers, family_setups, read_changeovers, require_known_families
from ._closing import closed_outside_windows
from ._machines import add_calendar, by_machine, listed_machines, settle_machines
from ._resources import settle_resources
from ._station_rows import read_stations
from ._stations import EVERY_STATION, Stations, given_stations, one_by_one, with_shifts
from ._timescale import Stamp
from ._values import FieldValue, Values


class Shop(NamedTuple):
    """All that a problem has besides its jobs. Times are still as they were written."""

    machines: Stations | int  # A count, if nothing tells them apart.
    people: Stations  # Those whom the jobs need.
    amounts: Record  # Of all resources.
    changeovers: dict[str, dict[str, Stamp]]  # From and to, on the machines that have none of their own.


def settle_shop(
    sheets: Sequence[Bound], table: Table, chosen: Columns, values: Values, resources: Record, options: Options
) -> Shop:
    """Gather the shop. It also puts the jobs' machines into their durations, and their operators into their needs."""
    machines = settle_machines(table.source, values, _given_machines(sheets, options))
    machines, changeovers = _with_setups(sheets, table, values, machines, options)
    if calendar := read_stations(with_role(sheets, "calendar")):
        machines = listed_machines(machines)
        add_calendar(calendar, machines)
    people = read_stations(with_role(sheets, "people"))
    counted_as = table.header[chosen["operators"][0].position] if "operators" in chosen else ""
    amounts = settle_resources(table, values, counted_as, resources, people, list(listed_machines(machines)))
    return Shop(machines, {name: people[name] for name in amounts if name in people}, amounts, changeovers)


def machines_and_setups(grids: Sequence[Grid], reading: Reading, options: Options) -> Record:
    """Read those two fields for a problem whose jobs are no table, and so have no dates or units to convert to."""
    sheets = bind(grids, reading)
    announce(reading, sheets, None, {})
    fields: Record = {}
    if isinstance(machines := _given_machines(sheets, options), dict):
        listed = _as_numbers([with_shifts(machine, None) for machine in machines.values()])
        if any(machine.pop("speed", 1) != 1 for machine in listed):
            raise ProblemError("Speeds need a table of jobs. In JSON, give each job a duration for each machine.")
        closed_outside_windows(listed, [], [])
        fields["machines"] = listed
    if changeovers := read_changeovers(with_role(sheets, "changeovers")):
        if set(changeovers) != {EVERY_STATION}:
            raise ProblemError("Changeovers by machine need a table of jobs. In JSON, give each machine its setups.")
        fields["setups"] = _as_numbers(changeovers[EVERY_STATION])
    return fields


def _as_numbers(value: FieldValue) -> FieldValue:
    """The value with a number for each `Stamp` in it, however deep. A unit or a date is refused."""
    if isinstance(value, Stamp):
        if value.unit or not isinstance(value.value, int | Fraction):
            raise ProblemError("The machines' times have units or dates, and the jobs' do not. Give plain numbers.")
        return float(value.value)
    if isinstance(value, dict):
        return {name: _as_numbers(item) for name, item in value.items()}
    return list(map(_as_numbers, value)) if isinstance(value, list) else value


def _given_machines(sheets: Sequence[Bound], options: Options) -> Stations | int | None:
    """The machines that an option or a sheet lists or counts. None if only the jobs can tell."""
    if isinstance(options.machines, list):
        return given_stations(options.machines)
    return options.machines or one_by_one(read_stations(with_role(sheets, "machines"))) or None


def _with_setups(
    sheets: Sequence[Bound], table: Table, values: Values, machines: Stations | int, options: Options
) -> tuple[Stations | int, dict[str, dict[str, Stamp]]]:
    """Return the machines with their own changeovers, and the changeovers that hold for all others.

    A count of machines becomes a list as soon as something is to be said of one of them.
    """
    tables = with_role(sheets, "changeovers") if options.setups is None else []
    changeovers = read_changeovers(tables)
    listed = listed_machines(machines)
    has_other_setups = bool(options.setups) or any("setups" in machine for machine in listed.values())
    if changeovers:
        require_known_families(tables[0].table.source, table, values, changeovers, list(listed))
    elif "family" in values and "setup" in values and not has_other_setups:
        changeovers = family_setups(table, values, list(listed))
        machines = listed
        for machine in listed.values():
            machine.setdefault("family", NOT_SET_UP)
    common = changeovers.pop(EVERY_STATION, {})
    # A machine's own rows come last, and so overrule those of its work centre.
    changeovers = {name: changeovers[name] for name in sorted(changeovers, key=lambda name: name in listed)}
    merged: Changeovers = {}
    for machine, own in by_machine("The changeovers", changeovers, listed):
        known = merged.setdefault(machine["id"], {})
        known |= {before: known.get(before, {}) | row for before, row in own.items()}
        machine["setups"] = known
        machines = listed
    return machines, common
