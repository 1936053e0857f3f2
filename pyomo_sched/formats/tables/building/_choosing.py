"""Checks that the columns which a reading chooses for the jobs fit together, and brings in their quantities."""

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched.problem._objective_names import parts_of

from ..._options import Options
from .._binding import Bound, Column, Columns, columns_of, require_one
from .._fields import DURATIONS, LISTS
from .._formulas import Factor
from .._reading import Reading
from .._table import Table

_SPREAD = ("duration", "charge", "profit")  # With `of`, several columns can hold one of these.


def checked_columns(jobs: Bound, reading: Reading, options: Options) -> Columns:
    """The columns of each field of the jobs. A choice from which no jobs could be made is refused."""
    table = jobs.table
    chosen = columns_of(jobs, reading.formulas)
    if not table.rows:
        raise ProblemError(f"{table.source} has a header but no jobs. Add a row for each job.")
    for field, columns in chosen.items():
        if field not in (*_SPREAD, "stages", "needs") and any(one.part for one in columns):
            raise ProblemError(
                f"{table.source}: `of` does not go with the field {field}. Leave it out. What differs by machine needs "
                "a row for each machine, under the field machine_option."
            )
        is_spread = field in _SPREAD and all(one.part for one in columns)
        if field not in (*LISTS, "stages", "unit") and not is_spread:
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


def multiply_by_quantity(table: Table, chosen: Columns) -> None:
    """Replace the fields `quantity`, `time_per_piece` and `rate` by a formula for the duration, or for each stage."""
    quantity, each, rate = (chosen.pop(field, None) for field in ("quantity", "time_per_piece", "rate"))
    field = "stages" if "stages" in chosen else "duration"
    ways = [columns for columns in (each, rate, chosen.get(field)) if columns]
    if len(ways) > 1:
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
    if not quantity:
        return
    if chosen.keys() & {"remaining_quantity", "done_quantity"}:
        chosen.setdefault("ordered", quantity)
    [times] = ways
    if any(one.formula for one in (*quantity, *times)):
        raise ProblemError(f"{table.source}: a quantity cannot go with a formula. Give one formula for the duration.")

    pieces = Factor(quantity[0].position)
    chosen[field] = []
    for time in times:
        term = (pieces, Factor(time.position, divides=bool(rate), unit=time.unit))
        chosen[field].append(Column(time.position, part=time.part, formula=(term,)))
