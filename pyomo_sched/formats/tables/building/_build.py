"""Follows a reading, from grids to the fields of a problem.

Each row is first made a whole job with its own machines, and all times are brought to one unit. Only then do rows
become one job's options, or the steps of an order.

The jobs are held as `Values`, which begin with a field for each one in the reading. Each step takes out those that it
has dealt with, until only the fields of a `Job` are left.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Record
from pyomo_sched._notices import notify
from pyomo_sched.problem._origin import Origin
from pyomo_sched.problem._parts import Job

from ..._options import Options, notice
from .._binding import Columns, bind, conventions_of, jobs_of, with_role
from .._fields import JOB_ROLES, WAITS
from .._grids import Grid
from .._reading import Reading
from .._table import Table
from ._account import announce, origin_of
from ._actuals import take_actuals
from ._alternatives import merge_alternatives
from ._choosing import checked_columns, multiply_by_quantity
from ._closing import closed_outside_windows
from ._link_cells import Written, listed_links
from ._links import settle_links
from ._machines import finish_durations, listed_machines
from ._records import Records
from ._shop import Shop, settle_shop
from ._stations import Station, with_shifts
from ._timescale import Timescale, distinct, epoch_of, stamps_in
from ._units import with_units_in_cells
from ._values import Values, column

_WITHOUT_TIMES = ("id", "row", "order", "step", "family")


class TableProblem(NamedTuple):
    """What tables say of a problem."""

    fields: Record  # As `Problem.from_dict` takes them.
    origin: Origin
    starts: dict[str, tuple[float, float]]  # By id: the earliest and the latest, which may be the same.


class _Converted(NamedTuple):
    """The stations once their times are numbers, and the scale that made them so."""

    scale: Timescale
    machines: list[Station]  # Empty if there is only a count.
    people: list[Station]


def build(grids: Sequence[Grid], reading: Reading, options: Options) -> TableProblem:
    """Follow the reading. Of the options it heeds only those that are fields of the problem."""
    sheets = bind(grids, reading)
    jobs = jobs_of(sorted(with_role(sheets, *JOB_ROLES), key=lambda bound: bound.sheet.role != "jobs"))
    chosen = checked_columns(jobs, reading, options)
    table = with_units_in_cells(jobs.table, chosen)
    multiply_by_quantity(table, chosen)
    announce(reading, sheets, jobs, chosen)

    records = Records(table, chosen, conventions_of(jobs, chosen, reading.of_jobs), end_of_day=reading.end_of_day)
    values = records.values()
    names = [values["id"], values.get("order", ())]
    links = [link for bound in with_role(sheets, "links") for link in listed_links(bound, names)]
    shop = settle_shop(sheets, table, chosen, values, reading.resources | dict(options.resources or {}), options)
    scale, machines, people = _convert_times(table.source, values, shop, links, reading, options.epoch)

    actuals = take_actuals(table, values, listed_machines(shop.machines), records.of_orders())
    # The origin needs these two, and linking takes their fields out.
    orders = dict(zip(values["id"], values.get("order", ())))
    has_waits = any(any(values.get(field, ())) for field in WAITS)
    finish_durations(table, values, {machine["id"]: machine.pop("speed", 1) for machine in machines})
    merge_alternatives(table, values, has_options="machine_option" in chosen)
    settle_links(table, values, reading.steps, scale.converted(links), records.of_orders())
    _warn_of_dues(table, values, chosen)
    if shop.machines == 1 and not options.machines and any(values.get("after", ())):
        notice("%s names no machines, so all jobs share one. Give more with --machines.", table.source)
    _take_window_ends(values)
    starts = _take_starts(values)

    if actuals:
        kept = set(values["id"])
        actuals = [actual for actual in actuals if actual.job in kept]
    origin = origin_of(reading, sheets, jobs, chosen, values)
    origin = origin._replace(actuals=actuals, orders=orders, has_waits=has_waits)
    fields: Record = {
        "jobs": closed_outside_windows(machines, people, _jobs(table, values)),
        "machines": machines or shop.machines,
    }
    if shop.changeovers:
        fields["setups"] = scale.converted(shop.changeovers)
    if shop.amounts:
        fields["resources"] = shop.amounts | _with_hours(people, shop.amounts)
    return TableProblem(fields | scale.fields(), origin, starts)


def _convert_times(
    source: str, values: Values, shop: Shop, links: list[Written], reading: Reading, given_epoch: str | None
) -> _Converted:
    """Choose one scale for the times of all sheets, and turn those of the jobs and the stations into numbers."""
    distinct_values = {field: distinct(own) for field, own in values.items() if field not in _WITHOUT_TIMES}
    stamps = set(stamps_in([distinct_values, shop.changeovers, links]))
    machines = list(shop.machines.values()) if isinstance(shop.machines, dict) else []
    people = list(shop.people.values())
    # Shifts repeat from time 0, so that must be known before them. They in turn may need a finer unit.
    epoch = epoch_of(source, stamps | set(stamps_in([machines, people])), given_epoch)
    machines = [with_shifts(machine, epoch) for machine in machines]
    people = [with_shifts(person, epoch) for person in people]
    scale = Timescale(source, stamps | set(stamps_in([machines, people])), reading, given_epoch)
    for field, own in distinct_values.items():
        values[field] = scale.converted_column(values[field], own)
    return _Converted(scale, scale.converted(machines), scale.converted(people))


def _warn_of_dues(table: Table, values: Values, chosen: Columns) -> None:
    """Warn if -1 is the only negative due date, since it then may stand for none."""
    dues = set(values.get("due", ())) - {None}
    if -1 in dues and sum(due < 0 for due in dues) == 1 and len(dues) > 1:
        notify(
            f"{table.source}: {table.header[chosen['due'][0].position]!r} is -1 for some jobs, which makes them late "
            "from the start. If they have no due date, leave it blank.",
            stacklevel=2,
        )


def _take_window_ends(values: Values) -> None:
    """Make deadlines of the ends of windows. Where a job has both, the earlier holds."""
    if ends := values.pop("window_end", None):
        pairs = zip(column(values, "deadline"), ends)
        values["deadline"] = [min((time for time in pair if time is not None), default=None) for pair in pairs]


def _take_starts(values: Values) -> dict[str, tuple[float, float]]:
    """Remove the latest and the fixed starts, and return the earliest and latest start of each job that has either."""
    ids = values["id"]
    starts = {name: (0, last) for name, last in zip(ids, values.pop("latest_start", ())) if last is not None}
    pinned = zip(ids, values.pop("start", ()), values.pop("locked", [True] * len(ids)))
    return starts | {name: (start, start) for name, start, locked in pinned if locked and start is not None}


def _jobs(table: Table, values: Values) -> list[Job]:
    """Make the jobs. The refusal of one says in which row it stands."""
    rows = values.pop("row")
    values["duration"] = [{} if own is None else own for own in values["duration"]]
    fields = ["off_machine" if field == "outside" else field for field in values]
    jobs = []
    try:
        for own in zip(*values.values()):
            jobs.append(Job(**{field: value for field, value in zip(fields, own) if value is not None}))
    except ProblemError as error:
        raise ProblemError(f"{table.place(rows[len(jobs)])}: {error}") from None
    return jobs


def _with_hours(people: list[Station], amounts: Record) -> Record:
    """The entries of `Problem.resources` for those people who are not always there."""
    found = {}
    for person in people:
        if hours := {field: person[field] for field in ("shifts", "downtime") if person.get(field)}:
            found[person["id"]] = {"amount": amounts[person["id"]]} | hours
    return found
