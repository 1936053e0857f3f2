"""Reads times whose unit stands in a column of its own, as in "90, MIN"."""

from dataclasses import replace

from pyomo_sched._errors import ProblemError, shown

from .._binding import Columns
from .._cells import blank, text
from .._fields import LENGTHS
from .._table import Table
from .._words import UNIT_OF, key


def with_units_in_cells(table: Table, chosen: Columns) -> Table:
    """Remove the field `unit` from `chosen`, and return the table with the units written into the cells of lengths.

    A length whose header has no unit takes that of the next such column on its right, or else of the last in its sheet.
    """
    units = sorted(column.position for column in chosen.pop("unit", ()))
    if not units:
        return table
    rows = [list(row) for row in table.rows]
    for k in _lengths_without_unit(chosen):
        own = [unit for unit in units if table.section_of(unit).first == table.section_of(k).first]
        if not own:
            continue
        source = next((unit for unit in own if unit > k), own[-1])
        for number, row in enumerate(rows):
            if blank(row[k]):
                continue
            if key(row[source]) not in UNIT_OF:
                raise ProblemError(
                    f"{table.place(number, k)}: the unit is {shown(row[source])}. Write s, min, h, days or weeks."
                )
            row[k] = f"{text(row[k])} {UNIT_OF[key(row[source])]}"
    return replace(table, rows=rows)


def _lengths_without_unit(chosen: Columns) -> set[int]:
    return {
        column.position
        for field in LENGTHS
        for column in chosen.get(field, ())
        if not column.unit and not column.formula
    }
