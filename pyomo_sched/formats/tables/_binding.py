"""Binds a reading to the files: finds the sheets and columns that it speaks of, and refuses any others."""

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
from ._layout import HEADER_WITHIN, Anchors, one_table, plain_table, sideways, tables_under, with_header
from ._reading import EMPTY, IGNORE, IN_FORMULA, OPEN, UNREAD, Reading, Sheet, Use
from ._table import Table
from ._words import key


class Column(NamedTuple):
    """Where a field comes from: one column of a table, or a formula over several."""

    position: int  # For a formula, that of its first column.
    unit: str | None = None
    part: str | None = None  # The machine, target, resource or family that the column is for, as in `Use.of`.
    formula: Formula = ()

    @property
    def positions(self) -> list[int]:
        """The positions of all columns that it reads."""
        return [one.position for term in self.formula for one in term if one.position is not None] or [self.position]


Columns = dict[str, list[Column]]
"""The columns that hold each field."""


class Bound(NamedTuple):
    """A table, and what the reading says of each of its columns."""

    sheet: Sheet
    table: Table
    uses: list[list[Use]]  # Per column. These are the sheet's own lists, so changing one changes the reading.
    listed: list[int]  # The columns in the reading's order, which holds if they change places in the file.

    def positions(self, *fields: str) -> list[int]:
        """The positions of the columns that hold any of those fields, in the reading's order."""
        return [k for k in self.listed if any(use.field in fields for use in self.uses[k])]

    def columns(self, field: str) -> list[Column]:
        return [Column(k, use.unit, use.of) for k in self.listed for use in self.uses[k] if use.field == field]

    def one(self, field: str) -> Column | None:
        """The column of a field that only one column can hold, if there is one."""
        require_one(self.table, field, found := self.columns(field))
        return found[0] if found else None

    def conventions(self) -> Conventions:
        """How the sheet writes numbers and dates, as the reading says or as all its cells show."""
        cells = (cell for row in self.table.rows for cell in row)
        return Conventions(cells, self.sheet.decimal, self.sheet.dates, continental=self.table.continental)


def with_role(sheets: Sequence[Bound], *roles: str) -> list[Bound]:
    return [bound for bound in sheets if bound.sheet.role in roles]


def require_one(table: Table, field: str, columns: list[Column]) -> None:
    if len(columns) > 1:
        names = listing(repr(table.labels[column.position]) for column in columns)
        raise ProblemError(f"{table.source}: the columns {names} each hold the {field}. Read only one as that.")


def bind(grids: Sequence[Grid], reading: Reading) -> list[Bound]:
    """Find the table of each sheet that is read. A single refusal names all that does not fit the reading."""
    found = []
    faults = []
    for sheet, grid in _paired(grids, reading.sheets):
        if sheet is None:
            assert grid is not None
            if not grid.is_hidden and not grid.is_empty:
                faults.append(f"{grid.source} is not in the reading.")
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
    """The tables of the sheets that are read and are there, whether or not they fit the reading."""
    pairs = _paired(grids, reading.sheets)
    return [(sheet, _table_in(grid, sheet)) for sheet, grid in pairs if sheet and sheet.columns and grid]


def _paired(grids: Sequence[Grid], sheets: Sequence[Sheet]) -> Iterator[tuple[Sheet | None, Grid | None]]:
    """Pair sheets with grids by name, and each that is left over with None.

    A file of one table may have been renamed, as daily exports are, and is then known by its header.
    """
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
    """The greatest number of the sheet's labels that one row near the top of the grid holds."""
    labels = set(map(key, sheet.columns))
    return max((len(labels & set(map(key, row))) for row in grid.rows[:HEADER_WITHIN]), default=0)


def _table_in(grid: Grid, sheet: Sheet) -> Table:
    """Find the sheet's table by the headers of its durations, or else by those of all its columns."""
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
    """Match the table's columns with the sheet's: by their labels, or else whatever their case and punctuation."""
    by_key = {key(label): uses for label, uses in sheet.columns.items()}
    uses = [sheet.columns.get(label, by_key.get(key(label), [])) for label in table.labels]
    place = {id(own): k for k, own in enumerate(sheet.columns.values())}
    listed = sorted(range(len(uses)), key=lambda k: place.get(id(uses[k]), len(place)))
    return Bound(sheet, table, uses, listed)


def _misfits(bound: Bound) -> Iterator[str]:
    """Yield a sentence for each way in which the table's columns are not those of the reading."""
    sheet, table = bound.sheet, bound.table
    present = set(map(key, table.labels))
    needed = [label for label, own in sheet.columns.items() if own not in ([Use(IGNORE)], [Use(EMPTY)])]
    not_empty = [table.labels[k] for k in bound.positions(EMPTY) if not all(map(blank, table.column(k)))]
    for text, labels in (
        ("the reading does not list", [table.labels[k] for k in table.filled if not bound.uses[k]]),
        (f"the reading still says {OPEN!r} of", sheet.labels_of(OPEN)),
        (f"there are now cells where the reading says {EMPTY!r}, in", not_empty),
        ("it lacks", [label for label in needed if key(label) not in present]),
    ):
        if labels:
            noun = "columns" if len(labels) > 1 else "column"
            yield f"{table.source}: {text} the {noun} {listing(map(repr, labels), 20)}."


def jobs_of(parts: Sequence[Bound]) -> Bound:
    """Join the sheets of the jobs into one table. The first has the role "jobs", and the others have keys."""
    table = parts[0].table
    listed = list(parts[0].listed)
    for part in parts[1:]:
        listed += [len(table.header) + k for k in part.listed]
        pairs = [(table.position(theirs), part.table.position(own)) for own, theirs in part.sheet.key.items()]
        table = joined(table, part.table, pairs, is_catalogue=part.sheet.role == "catalogue", most_rows=MOST_ROWS)
    return Bound(parts[0].sheet, table, [uses for part in parts for uses in part.uses], listed)


def columns_of(jobs: Bound, formulas: dict[str, str]) -> Columns:
    """The columns or the formula of each field of the jobs. A formula overrules columns."""
    fields = dict.fromkeys(use.field for uses in jobs.uses for use in uses if use.field in JOB_FIELDS)
    chosen = {field: jobs.columns(field) for field in fields}
    return chosen | {field: _in_formula(jobs, field, text) for field, text in formulas.items()}


def conventions_of(jobs: Bound, chosen: Columns, sheets: Sequence[Sheet]) -> list[Conventions]:
    """For each column, how its own sheet writes numbers and dates.

    Only the columns that are read as numbers or times count as evidence. What a sheet leaves open is taken from the
    other sheets, if they agree.
    """
    counted = {
        k for field, own in chosen.items() if field not in (*LISTS, "page") for one in own for k in one.positions
    }
    by_sheet = []
    for sheet, (first, table, _) in zip(sheets, jobs.table.sections):
        own = [k - first for k in counted if 0 <= k - first < len(table.header)]
        cells = chain.from_iterable(map(table.column, own))
        by_sheet.append(Conventions(cells, sheet.decimal, sheet.dates, continental=table.continental))
    marks = {style.decimal for style in by_sheet if style.decimal}
    orders = {style.dates for style in by_sheet if style.dates}
    for style in by_sheet:
        style.decimal = style.decimal or (min(marks) if len(marks) == 1 else None)
        style.dates = style.dates or (min(orders) if len(orders) == 1 else None)
    return [style for style, section in zip(by_sheet, jobs.table.sections) for _ in section.table.header]


def _in_formula(jobs: Bound, field: str, text: str) -> list[Column]:
    """Resolve a formula's names. With commas it is a list of columns, each for its own machine, target or stage."""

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
    """Whether the text has a comma outside brackets."""
    return bool(re.search(r",(?![^(\[]*[)\]])", text))
