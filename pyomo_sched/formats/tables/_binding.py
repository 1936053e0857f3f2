"""Finds in the files what a reading speaks of, and refuses what it does not speak of."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from pyomo_sched._errors import ProblemError, listing

from ._cells import Conventions, blank
from ._fields import DURATIONS, JOB_FIELDS, LISTS
from ._formulas import Factor, Formula, names_in, parse
from ._grids import MOST_ROWS, Grid
from ._joining import joined
from ._layout import Anchors, one_table, plain_table, sideways, tables_under, with_header
from ._reading import EMPTY, IGNORE, IN_FORMULA, OPEN, UNREAD, Reading, Sheet, Use
from ._table import Table
from ._words import key


class Column(NamedTuple):
    position: int
    unit: str | None = None
    part: str | None = None  # As `Use.of`.
    formula: Formula = ()

    @property
    def positions(self) -> list[int]:
        return [one.position for term in self.formula for one in term if one.position is not None] or [self.position]


Columns = dict[str, list[Column]]
"""By field."""


class Bound(NamedTuple):
    """A table, and what the reading says of each of its columns."""

    sheet: Sheet
    table: Table
    uses: list[list[Use]]  # Per column. These are the sheet's own lists, so changing one changes the reading.
    listed: list[int]  # The columns in the reading's order, which holds if they change places in the file.

    def positions(self, *fields: str) -> list[int]:
        return [k for k in self.listed if any(use.field in fields for use in self.uses[k])]

    def columns(self, field: str) -> list[Column]:
        return [Column(k, use.unit, use.of) for k in self.listed for use in self.uses[k] if use.field == field]

    def one(self, field: str) -> Column | None:
        """Of a field that only one column can hold."""
        require_one(self.table, field, found := self.columns(field))
        return found[0] if found else None

    def conventions(self) -> Conventions:
        cells = (cell for row in self.table.rows for cell in row)
        return Conventions(cells, self.sheet.decimal, self.sheet.dates, continental=self.table.continental)


def require_one(table: Table, field: str, columns: list[Column]) -> None:
    if len(columns) > 1:
        names = listing(repr(table.labels[column.position]) for column in columns)
        raise ProblemError(f"{table.source}: the columns {names} each hold the {field}. Read only one as that.")


def bind(grids: Sequence[Grid], reading: Reading) -> list[Bound]:
    """One for each sheet that is read. A single refusal names all that does not fit."""
    found, faults = [], list[str]()
    for sheet, grid in _paired(grids, reading.sheets):
        if sheet is None:
            assert grid is not None
            faults += [f"{grid.source} is not in the reading."] * (not grid.is_hidden and not grid.is_empty)
        elif sheet.role == OPEN:
            faults.append(f"The role of {sheet.name!r} is still {OPEN!r}.")
        elif sheet.role not in (IGNORE, UNREAD):
            if grid is None:
                faults.append(f"The sheet or file {sheet.name!r}, which gives the {sheet.role}, is missing.")
                continue
            found.append(with_uses(sheet, _table_in(grid._replace(name=sheet.name), sheet)))
            faults += _misfits(found[-1])
    if faults:
        lines = "".join(f"\n  {fault}" for fault in faults)
        raise ProblemError(
            f"The tables do not fit the reading.{lines}\nGive each sheet a role there, and each column a field or "
            f'"{IGNORE}". Or make a new reading with pyomo-sched inspect.'
        )
    return found


def tables_of(grids: Sequence[Grid], reading: Reading) -> list[tuple[Sheet, Table]]:
    """Of the sheets that are read and are there, whether or not they fit."""
    pairs = _paired(grids, reading.sheets)
    return [(sheet, _table_in(grid, sheet)) for sheet, grid in pairs if sheet and sheet.columns and grid]


def _paired(grids: Sequence[Grid], sheets: Sequence[Sheet]) -> Iterator[tuple[Sheet | None, Grid | None]]:
    """By name. A file of one table may have been renamed, as daily exports are, and is then known by its header."""
    named = {key(grid.name): grid for grid in grids}
    left = [grid for grid in grids if key(grid.name) not in {key(sheet.name) for sheet in sheets}]
    for sheet in sheets:
        grid = named.get(key(sheet.name))
        if grid is None and sheet.columns and (files := [one for one in left if one.is_whole_file]):
            grid = max(files, key=lambda one: _likeness(one, sheet))
            left = [one for one in left if one is not grid]
        yield sheet, grid
    yield from ((None, grid) for grid in left)


def _likeness(grid: Grid, sheet: Sheet) -> int:
    labels = set(map(key, sheet.columns))
    return max((len(labels & set(map(key, row))) for row in grid.rows[:50]), default=0)


def _table_in(grid: Grid, sheet: Sheet) -> Table:
    if not sheet.has_header:
        grid = with_header(grid, list(sheet.columns))
    elif sheet.sideways:
        grid = sideways(grid)
    labels = set(map(key, sheet.columns))
    names = [label for label in sheet.labels_of(*DURATIONS) or sheet.labels_of(IN_FORMULA) if label[:1].isalpha()]
    names += [re.sub(r" \(\w+\)$", "", name) for name in names]  # A unit may come from a second line of the header.
    if names and (tables := tables_under(grid, Anchors(named=names))):
        alike = [table for table in tables if labels <= set(map(key, table.labels))]
        return one_table(tables if sheet.table is None else alike or tables, sheet.table)
    if (table := plain_table(grid, lambda name: key(name) in labels)) is None:
        raise ProblemError(f"{grid.source} is empty. Give a header, and the rows of the {sheet.role}.")
    return table


def with_uses(sheet: Sheet, table: Table) -> Bound:
    alike = {key(label): uses for label, uses in sheet.columns.items()}
    uses = [sheet.columns.get(label, alike.get(key(label), [])) for label in table.labels]
    place = {id(own): k for k, own in enumerate(sheet.columns.values())}
    return Bound(sheet, table, uses, sorted(range(len(uses)), key=lambda k: place.get(id(uses[k]), len(place))))


def _misfits(bound: Bound) -> Iterator[str]:
    sheet, table, uses, _ = bound
    present = set(map(key, table.labels))
    needed = [label for label, own in sheet.columns.items() if own not in ([Use(IGNORE)], [Use(EMPTY)])]
    not_empty = [table.labels[k] for k in bound.positions(EMPTY) if not all(map(blank, table.column(k)))]
    for text, labels in (
        ("the reading does not list", [table.labels[k] for k in table.filled if not uses[k]]),
        (f"the reading still says {OPEN!r} of", sheet.labels_of(OPEN)),
        (f"there are now cells where the reading says {EMPTY!r}, in", not_empty),
        ("it lacks", [label for label in needed if key(label) not in present]),
    ):
        if labels:
            yield f"{table.source}: {text} the column{'s' * (len(labels) > 1)} {listing(map(repr, labels), 20)}."


def jobs_of(parts: Sequence[Bound]) -> Bound:
    """The sheets of the jobs as one table. The first has the role "jobs"."""
    table, listed = parts[0].table, list(parts[0].listed)
    for sheet, other, _, own_order in parts[1:]:
        listed += [len(table.header) + k for k in own_order]
        pairs = [(table.position(theirs), other.position(own)) for own, theirs in sheet.key.items()]
        table = joined(table, other, pairs, is_catalogue=sheet.role == "catalogue", most_rows=MOST_ROWS)
    return Bound(parts[0].sheet, table, [uses for part in parts for uses in part.uses], listed)


def columns_of(jobs: Bound, formulas: dict[str, str]) -> Columns:
    fields = dict.fromkeys(use.field for uses in jobs.uses for use in uses if use.field in JOB_FIELDS)
    chosen = {field: jobs.columns(field) for field in fields}
    return chosen | {field: _in_formula(jobs, field, text) for field, text in formulas.items()}


def conventions_of(jobs: Bound, chosen: Columns, sheets: Sequence[Sheet]) -> list[Conventions]:
    """Per column, those of its own sheet. What that leaves open is taken from the others, if they agree."""
    counted = {
        k for field, own in chosen.items() if field not in (*LISTS, "page") for one in own for k in one.positions
    }
    by_sheet = []
    for sheet, (first, table, _) in zip(sheets, jobs.table.sections):
        own = [k - first for k in counted if 0 <= k - first < len(table.header)]
        cells = chain.from_iterable(map(table.column, own))
        by_sheet.append(Conventions(cells, sheet.decimal, sheet.dates, continental=table.continental))
    marks, orders = {one.decimal for one in by_sheet if one.decimal}, {one.dates for one in by_sheet if one.dates}
    for style in by_sheet:
        style.decimal = style.decimal or (min(marks) if len(marks) == 1 else None)
        style.dates = style.dates or (min(orders) if len(orders) == 1 else None)
    return [style for style, section in zip(by_sheet, jobs.table.sections) for _ in section.table.header]


def _in_formula(jobs: Bound, field: str, text: str) -> list[Column]:
    """With commas it is a list of columns, each for its own machine, target or stage."""

    def column(name: str) -> Column:
        position = jobs.table.position(name)
        use = next((use for use in jobs.uses[position] if use.field == IN_FORMULA), Use(IN_FORMULA))
        if name.startswith("#") and use not in jobs.uses[position]:
            raise ProblemError(
                f"{jobs.table.source}: the formula {text!r} now leads to {jobs.table.labels[position]!r}, which the "
                f"reading does not mark {IN_FORMULA!r}. If columns have changed places, correct the formula."
            )
        return Column(position, use.unit, None if field in LISTS else use.of or jobs.table.header[position])

    if field in LISTS or is_list_of_columns(text):
        return list(map(column, names_in(text)))
    formula = parse(text, lambda name: Factor(column(name).position, unit=column(name).unit))
    if (first := next((one.position for term in formula for one in term if one.position is not None), None)) is None:
        raise ProblemError(f"The formula {text!r} for {field} names no column. Use at least one.")
    return [Column(first, formula=formula)]


def is_list_of_columns(text: str) -> bool:
    return bool(re.search(r",(?![^(\[]*[)\]])", text))
