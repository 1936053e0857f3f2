"""Spreads a row with *stages* into the steps of an order. Stages are times side by side, in columns or in one cell."""

from pyomo_sched._errors import ProblemError

from .._binding import Column
from .._table import Table
from ._values import FieldValue, Values, column, keep, popped


def spread_stages(table: Table, stages: list[Column], values: Values) -> None:
    """Make each row an order, with a step for each stage that is not blank.

    A step runs where `stage_machines` says, or else on the machine that its column is named for.
    """
    names = [stage.part or table.header[stage.position] for stage in stages]
    times = values.pop("stages")
    machines = popped(values, "stage_machines")
    if any(type(own[0]) is list for own in times):
        times, machines = _routes_in_cells(table, times, machines, is_one_column=len(stages) == 1)
        names = [f"m{k + 1}" for k in range(max(map(len, times)))]
    steps = [(row, k) for row, own in enumerate(times) for k, time in enumerate(own) if time is not None]
    if empty := set(range(len(times))) - {row for row, _ in steps}:
        raise ProblemError(f"{table.place(min(empty))}: every stage is blank. Give a time for at least one.")
    keep(values, [row for row, _ in steps])
    values["order"] = values["id"]
    values["step"] = [str(k + 1) for _, k in steps]
    values["id"] = [f"{order}-{step}" for order, step in zip(values["order"], values["step"])]
    values["duration"] = [times[row][k] for row, k in steps]
    values["machines"] = [machines[row][k] if machines[row] else [names[k]] for row, k in steps]

    # What an order waits for holds up its first step, and what waits for it waits for its last.
    rows = values["row"]
    for field, neighbours in (("after", [None, *rows[:-1]]), ("before", [*rows[1:], None])):
        cells = zip(column(values, field), rows, neighbours)
        values[field] = [None if neighbour == row else links for links, row, neighbour in cells]


def _routes_in_cells(
    table: Table, times: list[FieldValue], machines: list[FieldValue], *, is_one_column: bool
) -> tuple[list[FieldValue], list[FieldValue]]:
    """Unpack a cell that lists an order's times, and one that lists their machines, as if each item had a column."""
    times = [own[0] if type(own[0]) is list else own for own in times]
    machines = [own and [[name] for name in own[0] or ()] for own in machines]
    for row, (own, route) in enumerate(zip(times, machines)):
        if not is_one_column or (route is not None and len(route) != len(own)):
            raise ProblemError(
                f"{table.place(row)}: the lists of stages do not fit together. Give one list of times, and "
                "one of as many machines."
            )
    return times, machines
