"""Reads setups from tables: a matrix or a list of changeovers, or a setup time in each job's row."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pyomo_sched._errors import ProblemError, listing, shown, suggestion
from pyomo_sched.problem._setups import ANY_FAMILY

from ..._options import notice
from .._binding import Bound, Column
from .._cells import at_place, blank, text
from .._table import Table
from ._stations import EVERY_STATION
from ._timescale import Stamp
from ._values import Values, column

Changeovers = dict[str, dict[str, dict[str, Stamp]]]
"""Times by machine or `EVERY_STATION`, then by the family before, and then by the family after."""

NOT_SET_UP = "(not set up)"  # A machine's first family, where its first job needs a setup too.


class _Entry(NamedTuple):
    """One changeover, and the cell that has its time."""

    row: int
    machine: str
    before: str
    after: str
    time: Column


def read_changeovers(tables: Iterable[Bound]) -> Changeovers:
    """Read matrices and lists of changeovers. A blank cell gives none, and nor does an x on the diagonal."""
    found: Changeovers = {}
    for bound in tables:
        table = bound.table
        style = bound.conventions()
        for number, machine, before, after, time in _entries(bound):
            cell = table.rows[number][time.position]
            place = f"{table.place(number)}: the changeover to {after!r}"
            if blank(cell) or (cell in ("x", "X") and before == after):
                continue
            try:
                stamp = Stamp(style.time(cell, time.unit), time.unit, "setup")
            except ValueError as error:
                raise at_place(f"{place} is {shown(cell)}", error) from None
            if not before or not after:
                raise ProblemError(f"{place} lacks a family. Name both, or write {ANY_FAMILY} for any.")
            if found.setdefault(machine, {}).setdefault(before, {}).setdefault(after, stamp) != stamp:
                raise ProblemError(f"{place} from {before!r} is given twice, with different times. Keep one.")
    return found


def _entries(bound: Bound) -> Iterator[_Entry]:
    """Yield the table's changeovers.

    A list has a column for each of the two families, and its times may have a column for each machine. A matrix has a
    column for one of the families, and a column of times for each value of the other.
    """
    table = bound.table
    times = bound.columns("time")
    before, after, machine = map(bound.one, ("from", "to", "machine"))
    is_matrix = (before or after) and all(time.part for time in times)
    if not table.rows or not times or not ((before and after) or is_matrix):
        raise ProblemError(f"{table.source} has no changeovers. Give a matrix, or the columns from, to and time.")
    for number, row in enumerate(table.rows):
        station = text(row[machine.position]) if machine else EVERY_STATION
        for time in times:
            if before and after:
                yield _Entry(number, time.part or station, text(row[before.position]), text(row[after.position]), time)
            elif before:
                yield _Entry(number, station, text(row[before.position]), str(time.part), time)
            elif after:
                yield _Entry(number, station, str(time.part), text(row[after.position]), time)


def _machines_of(values: Values, machines: list[str]) -> Iterator[tuple[str, ...]]:
    """Yield the machines that each job can use."""
    every = tuple(machines)
    for duration, is_outside in zip(values["duration"], column(values, "outside")):
        if is_outside:
            yield ()
        else:
            yield tuple(duration) if isinstance(duration, dict) else every


def require_known_families(
    source: str, table: Table, values: Values, changeovers: Changeovers, machines: list[str]
) -> None:
    """Refuse a family that the changeovers lack, if it shares a machine with one that they have.

    It would change to and from any other for nothing, so a plan could put it between two others to avoid their
    changeover.
    """
    labels = {name for own in changeovers.values() for before, row in own.items() for name in (before, *row)}
    if ANY_FAMILY in labels:
        return
    families = [family or name for family, name in zip(column(values, "family"), values["id"])]
    # By a family and the machines that it can use, the first job that has both.
    first_job = {pair: job for job, pair in reversed(list(enumerate(zip(families, _machines_of(values, machines)))))}
    if not labels & set(families):
        raise ProblemError(
            f"{source} has the families {listing(map(repr, sorted(labels)))}, and no job of {table.source} is in any. "
            "Name the column that holds them with --column family=HEADER."
        )
    changing = {machine for family, able in first_job if family in labels for machine in able}
    lacking = {family: job for (family, able), job in first_job.items() if family not in labels and changing & {*able}}
    if lacking:
        names = sorted(lacking, key=lacking.__getitem__)
        job = lacking[names[0]]
        what = "family" if column(values, "family")[job] else "job, which has no family,"
        raise ProblemError(
            f"{table.place(values['row'][job])}: {source} lacks the {what} {listing(map(repr, names))}. "
            f"{suggestion(names[0], sorted(labels))} Or add it there, with 0 where it needs no changeover. "
            f"A family {ANY_FAMILY} stands for all others."
        )


def family_setups(table: Table, values: Values, machines: list[str]) -> Changeovers:
    """Take the `setup` column as the time to change to each job's family, on the machines that the job can use."""
    into: dict[str, dict[str, Stamp]] = defaultdict(dict)  # By family, and then by machine.
    families = [family or name for family, name in zip(values["family"], values["id"])]
    setups = values.pop("setup")
    seen = set()  # Equal cells share one object, so a large table has few different entries.
    for job, (family, time, able) in enumerate(zip(families, setups, _machines_of(values, machines))):
        if (family, id(time), able) in seen:
            continue
        seen.add((family, id(time), able))
        for machine in able:
            if into[family].get(machine) is None:
                into[family][machine] = time
            elif time is not None and into[family][machine] != time:
                raise ProblemError(
                    f"{table.place(values['row'][job])}: family {family!r} has two setup times on one machine. Give "
                    "it one, or pass --column family= to add each job's own to its duration."
                )
    if "outside" in values:  # There is no machine to stay set up.
        values["setup"] = [time if is_outside else None for time, is_outside in zip(setups, values["outside"])]
    notice("%s: a setup is made for a machine's first job, and whenever the family changes.", table.source)
    times = {family: list(own.values()) for family, own in into.items()}
    if all(time == own[0] for own in times.values() for time in own):
        return {EVERY_STATION: {ANY_FAMILY: {family: own[0] for family, own in times.items() if own[0] is not None}}}
    found: Changeovers = {}
    for family, own in into.items():
        for machine, time in own.items():
            if time is not None:
                found.setdefault(machine, {ANY_FAMILY: {}})[ANY_FAMILY][family] = time
    return found
