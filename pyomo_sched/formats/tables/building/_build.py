"""Follows a reading: from grids to a problem's fields.

Each row is first made a whole job with its own machines, and all times are brought to one unit. Only then do rows
become one job's options, or the steps of an order.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._notices import notify
from pyomo_sched.problem._objective_names import parts_of
from pyomo_sched.problem._origin import Origin
from pyomo_sched.problem._parts import Job

from ..._options import Options, notice
from .._binding import Bound, Column, Columns, bind, columns_of, conventions_of, jobs_of, require_one
from .._fields import DURATIONS, JOB_ROLES, LISTS, WAITS
from .._formulas import Factor
from .._grids import Grid
from .._reading import Reading
from .._table import Table
from ._account import announce, origin_of
from ._actuals import take_actuals
from ._alternatives import merge_alternatives
from ._changeovers import NOT_SET_UP, Changeovers, family_setups, read_changeovers, require_known_families
from ._closing import closed_outside_windows
from ._link_cells import listed_links
from ._links import settle_links
from ._machines import add_calendar, by_machine, finish_durations, listed_machines, settle_machines
from ._records import Records
from ._resources import settle_resources
from ._stations import EVERY_STATION, Station, Stations, given_stations, one_by_one, read_stations, with_shifts
from ._timescale import Stamp, Timescale, distinct, epoch_of, stamps_in
from ._units import with_units_in_cells
from ._values import Values, column

_SPREAD = ("duration", "charge", "profit")  # With `of`, several columns can hold one of these.
_WITHOUT_TIMES = ("id", "row", "order", "step", "family")


class TableProblem(NamedTuple):
    fields: dict[str, Any]
    origin: Origin
    starts: dict[str, tuple[float, float]]  # By id: the earliest and the latest, which may be the same.


class _Shop(NamedTuple):
    machines: Stations | int
    people: Stations  # Those whom the jobs need.
    amounts: dict[str, Any]  # Of all resources.
    changeovers: dict[str, Any]  # Of the machines that have none of their own.


def build(grids: Sequence[Grid], reading: Reading, options: Options) -> TableProblem:
    """Of the options it heeds only those that are fields of the problem."""
    sheets = bind(grids, reading)
    jobs = jobs_of(sorted(_with_role(sheets, *JOB_ROLES), key=lambda bound: bound.sheet.role != "jobs"))
    chosen = _checked_columns(jobs, reading, options)
    table = with_units_in_cells(jobs.table, chosen)
    _multiply_by_quantity(table, chosen)
    announce(reading, sheets, jobs, chosen)

    # `values` begins with a field for each in the reading. Each step takes out those that it has dealt with, until only
    # those of a `Job` are left.
    records = Records(table, chosen, conventions_of(jobs, chosen, reading.of_jobs), end_of_day=reading.end_of_day)
    values = records.values()
    names = [values["id"], values.get("order", ())]
    links = [link for bound in _with_role(sheets, "links") for link in listed_links(bound, names)]
    shop = _shop(sheets, table, chosen, values, reading.resources | dict(options.resources or {}), options)

    # From here on, times are numbers.
    own = {field: distinct(cells) for field, cells in values.items() if field not in _WITHOUT_TIMES}
    listed = list(shop.machines.values()) if isinstance(shop.machines, dict) else []
    stations = [*listed, *shop.people.values()]
    stamps = set(stamps_in([own, shop.changeovers, links]))
    epoch = epoch_of(table.source, stamps | set(stamps_in(stations)), options.epoch)
    stations = [with_shifts(station, epoch) for station in stations]
    scale = Timescale(table.source, stamps | set(stamps_in(stations)), reading, options.epoch)
    values |= {field: scale.converted_column(values[field], cells) for field, cells in own.items()}
    machines, people = scale.converted(stations[: len(listed)]), scale.converted(stations[len(listed) :])

    actuals = take_actuals(table, values, listed_machines(shop.machines), records.of_orders())
    orders, has_waits = (
        dict(zip(values["id"], values.get("order", ()))),
        any(any(values.get(field, ())) for field in WAITS),
    )
    finish_durations(table, values, {machine["id"]: machine.pop("speed", 1) for machine in machines})
    merge_alternatives(table, values, has_options="machine_option" in chosen)
    settle_links(table, values, reading.steps, scale.converted(links), records.of_orders())
    _warn_of_dues(table, values, chosen)
    if shop.machines == 1 and not options.machines and any(values.get("after", ())):
        notice("%s names no machines, so all jobs share one. Give more with --machines.", table.source)
    kept, starts = set(values["id"]), _take_starts(values)
    origin = origin_of(reading, sheets, jobs, chosen, values)._replace(
        actuals=actuals and [row for row in actuals if row.job in kept], orders=orders, has_waits=has_waits
    )
    fields: dict[str, Any] = {"jobs": closed_outside_windows(machines, people, _jobs(table, values))}
    fields |= {"machines": machines or shop.machines}
    fields |= {"setups": scale.converted(shop.changeovers)} if shop.changeovers else {}
    fields |= {"resources": shop.amounts | _with_hours(people, shop.amounts)} if shop.amounts else {}
    return TableProblem(fields | scale.fields(), origin, starts)


def _shop(
    sheets: Sequence[Bound], table: Table, chosen: Columns, values: Values, resources: dict[str, Any], options: Options
) -> _Shop:
    """It also puts the jobs' machines into their durations, and their operators into their needs."""
    machines = settle_machines(table.source, values, _given_machines(sheets, options))
    machines, changeovers = _with_setups(sheets, table, values, machines, options)
    if calendar := read_stations(_with_role(sheets, "calendar")):
        add_calendar(calendar, machines := listed_machines(machines))
    people = read_stations(_with_role(sheets, "people"))
    counted_as = table.header[chosen["operators"][0].position] if "operators" in chosen else ""
    amounts = settle_resources(table, values, counted_as, resources, people, list(listed_machines(machines)))
    return _Shop(machines, {name: people[name] for name in amounts if name in people}, amounts, changeovers)


def machines_and_setups(grids: Sequence[Grid], reading: Reading, options: Options) -> dict[str, Any]:
    """For a problem whose jobs are no table, and so have no dates or units to convert to."""
    sheets, fields = bind(grids, reading), dict[str, Any]()
    announce(reading, sheets, None, {})
    if isinstance(machines := _given_machines(sheets, options), dict):
        fields["machines"] = listed = _as_numbers([with_shifts(machine, None) for machine in machines.values()])
        if any(machine.pop("speed", 1) != 1 for machine in listed):
            raise ProblemError("Speeds need a table of jobs. In JSON, give each job a duration for each machine.")
        closed_outside_windows(listed, [], [])
    if changeovers := read_changeovers(_with_role(sheets, "changeovers")):
        if set(changeovers) != {EVERY_STATION}:
            raise ProblemError("Changeovers by machine need a table of jobs. In JSON, give each machine its setups.")
        fields["setups"] = _as_numbers(changeovers[EVERY_STATION])
    return fields


def _as_numbers(value: Any) -> Any:
    if isinstance(value, Stamp):
        if value.unit or not hasattr(value.value, "denominator"):
            raise ProblemError("The machines' times have units or dates, and the jobs' do not. Give plain numbers.")
        return float(value.value)  # type: ignore[arg-type]
    if isinstance(value, dict):
        return {name: _as_numbers(item) for name, item in value.items()}
    return list(map(_as_numbers, value)) if isinstance(value, list) else value


def _with_role(sheets: Sequence[Bound], *roles: str) -> list[Bound]:
    return [bound for bound in sheets if bound.sheet.role in roles]


def _given_machines(sheets: Sequence[Bound], options: Options) -> Stations | int | None:
    if isinstance(options.machines, list):
        return given_stations(options.machines)
    return options.machines or one_by_one(read_stations(_with_role(sheets, "machines"))) or None


def _checked_columns(jobs: Bound, reading: Reading, options: Options) -> Columns:
    table, chosen = jobs.table, columns_of(jobs, reading.formulas)
    if not table.rows:
        raise ProblemError(f"{table.source} has a header but no jobs. Add a row for each job.")
    for field, columns in chosen.items():
        if field not in (*_SPREAD, "stages", "needs") and any(one.part for one in columns):
            raise ProblemError(
                f"{table.source}: `of` does not go with the field {field}. Leave it out. What differs by machine needs "
                "a row for each machine, under the field machine_option."
            )
        if field not in (*LISTS, "stages", "unit") and not (field in _SPREAD and all(one.part for one in columns)):
            require_one(table, field, columns)
    if not chosen.keys() & DURATIONS or {"duration", "stages"} <= chosen.keys():
        raise ProblemError(f"{table.source}: the reading must give either a duration or stages. Name one of them.")
    if "stage_machines" in chosen and len(chosen["stage_machines"]) != len(chosen.get("stages", ())):
        raise ProblemError(
            f"{table.source}: stages and stage_machines differ in number. Name a column of each per stage."
        )
    if "step" in chosen and "order" not in chosen and not table.joined:
        raise ProblemError(f"{table.source}: no column says which order each step is in. Give --column order=HEADER.")
    objective = next((part.name for part in parts_of(options.objective) if part.rule.since == "due"), None)
    if objective and "due" not in chosen:
        raise ProblemError(
            f"{table.source} has no due dates, which {objective!r} needs. Head a column 'due', name it with "
            f"--column due=HEADER, or choose an objective such as 'completion'. "
            f"It has: {listing(map(repr, table.labels), 12)}."
        )
    return chosen


def _multiply_by_quantity(table: Table, chosen: Columns) -> None:
    quantity, each, rate = (chosen.pop(field, None) for field in ("quantity", "time_per_piece", "rate"))
    if sum(map(bool, (each, rate, chosen.keys() & {"duration", "stages"}))) > 1:
        raise ProblemError(
            f"{table.source}: the reading gives the duration in two ways. Keep one of duration, stages, "
            "time_per_piece and rate."
        )
    if rate and not quantity:
        raise ProblemError(f"{table.source} has a rate but no quantity. Name one with --column quantity=HEADER.")
    if each and not quantity:
        raise ProblemError(
            f"{table.source} has a time per piece but no quantity. Name one with --column quantity=HEADER, or read "
            "the time as the duration."
        )
    if quantity and chosen.keys() & {"remaining_quantity", "done_quantity"}:
        chosen.setdefault("ordered", quantity)
    field = "stages" if "stages" in chosen else "duration"
    if quantity and (times := each or rate or chosen.get(field)):
        if any(one.formula for one in (*quantity, *times)):
            raise ProblemError(
                f"{table.source}: a quantity cannot go with a formula. Give one formula for the duration."
            )
        chosen[field] = [
            Column(k, part=part, formula=((Factor(quantity[0].position), Factor(k, times is rate, unit)),))
            for k, unit, part, _ in times
        ]


def _with_setups(
    sheets: Sequence[Bound], table: Table, values: Values, machines: Stations | int, options: Options
) -> tuple[Stations | int, dict[str, Any]]:
    """The machines with their own changeovers, and those that hold for all others."""
    tables = _with_role(sheets, "changeovers") if options.setups is None else []
    changeovers: Changeovers = read_changeovers(tables)
    listed = listed_machines(machines)
    is_by_machine = bool(options.setups) or any("setups" in machine for machine in listed.values())
    if changeovers:
        require_known_families(tables[0].table.source, table, values, changeovers, list(listed))
    elif "family" in values and "setup" in values and not is_by_machine:
        changeovers, machines = family_setups(table, values, list(listed)), listed
        for machine in listed.values():
            machine.setdefault("family", NOT_SET_UP)
    common = changeovers.pop(EVERY_STATION, {})
    # A machine's own rows come last, and so overrule those of its work centre.
    changeovers = dict(sorted(changeovers.items(), key=lambda entry: entry[0] in listed))
    merged: Changeovers = {}
    for machine, own in by_machine("The changeovers", changeovers, listed):
        known = merged.setdefault(machine["id"], {})
        known |= {before: known.get(before, {}) | row for before, row in own.items()}
        machine["setups"], machines = known, listed
    return machines, common


def _warn_of_dues(table: Table, values: Values, chosen: Columns) -> None:
    dues = set(values.get("due", ())) - {None}
    if -1 in dues and sum(due < 0 for due in dues) == 1 and len(dues) > 1:
        notify(
            f"{table.source}: {table.header[chosen['due'][0].position]!r} is -1 for some jobs, which makes them late "
            "from the start. If they have no due date, leave it blank.",
            stacklevel=2,
        )


def _take_starts(values: Values) -> dict[str, tuple[float, float]]:
    ids = values["id"]
    if closes := values.pop("window_end", None):
        pairs = zip(column(values, "deadline"), closes)
        values["deadline"] = [min((time for time in pair if time is not None), default=None) for pair in pairs]
    starts = {name: (0, last) for name, last in zip(ids, values.pop("latest_start", ())) if last is not None}
    pinned = zip(ids, values.pop("start", ()), values.pop("locked", [True] * len(ids)))
    return starts | {name: (start, start) for name, start, locked in pinned if locked and start is not None}


def _jobs(table: Table, values: Values) -> list[Job]:
    rows, jobs = values.pop("row"), list[Job]()
    values["duration"] = [{} if own is None else own for own in values["duration"]]
    fields = ["off_machine" if field == "outside" else field for field in values]
    try:
        for own in zip(*values.values()):
            jobs.append(Job(**{field: value for field, value in zip(fields, own) if value is not None}))
    except ProblemError as error:
        raise ProblemError(f"{table.place(rows[len(jobs)])}: {error}") from None
    return jobs


def _with_hours(people: list[Station], amounts: dict[str, Any]) -> dict[str, Any]:
    found = {}
    for person in people:
        if hours := {field: person[field] for field in ("shifts", "downtime") if person.get(field)}:
            found[person["id"]] = {"amount": amounts[person["id"]]} | hours
    return found
