"""Finds the table of jobs among the titles, blank rows and other tables of a grid.

Here a table's *header* is its row of *headings*. A table of jobs is known by the heading of its durations, and it runs
down to the next header or to the end of the grid. `_rows.py` then sorts out what stands between the two.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest
from typing import NamedTuple

from pyomo_sched._errors import ProblemError

from .._options import notice
from ._cells import Cell, blank, numeric, text
from ._fields import DURATIONS
from ._grids import Grid
from ._headers import meaning
from ._rows import has_only_units, table_at
from ._table import Table
from ._words import key

HEADER_WITHIN = 50  # Rows from the top, for a table that is not found by its durations.
_MOST_ROWS_SIDEWAYS = 2000
# A number must stand in one of the first three rows under a heading. Blank rows and units are not counted among them,
# but all must be within eleven rows.
_ROWS_TRIED, _DATA_WITHIN = 3, 11
_MOST_TABLES_NAMED = 8


class Anchors(NamedTuple):
    """How to tell the heading of the durations, which marks a table's header. Without names, by its words."""

    named: Sequence[str] = ()  # Headings, or such as "#3".
    machines: Collection[str] = ()  # Keys of their ids, each of which may head its own durations.


def tables_under(grid: Grid, anchors: Anchors) -> list[Table]:
    """Every upright table that plainly has durations, or else the first that at least has a heading for them."""
    return _upright(grid, anchors) or _upright(grid, anchors, strict=False)


def tables_in(grid: Grid, anchors: Anchors) -> list[Table]:
    """Every table that plainly has durations: the upright ones, or else those that lie on their side."""
    return _upright(grid, anchors) or _on_their_side(grid, anchors)


def plain_table(grid: Grid, known: Callable[[str], object] | None = None) -> Table | None:
    """The one table of a grid that need have no durations, or None if the grid is empty.

    Its header is the row with most `known` headings, and among equals the first. A row of one cell is a title, unless
    no row has more.
    """
    filled = [[text(cell) for cell in row if cell != ""] for row in grid.rows[:HEADER_WITHIN]]
    widest = max(map(len, filled), default=0)
    tops = [top for top, cells in enumerate(filled) if len(cells) > 1 or 0 < len(cells) == widest]
    if not tops:
        return None
    top = max(tops, key=lambda top: sum(bool(known(cell)) for cell in filled[top])) if known else tops[0]
    return table_at(grid, top, len(grid.rows), None)


def with_header(grid: Grid, names: list[str]) -> Grid:
    """The grid with a header put on top. Its rows keep their numbers."""
    return grid._replace(rows=[[*names], *grid.rows], first_number=0)


def sideways(grid: Grid) -> Grid:
    """The grid with its rows as columns, less titles and blank rows."""
    rows = [row for row in grid.rows if _filled_count(row) > 1]
    return grid._replace(rows=[list(column) for column in zip_longest(*rows, fillvalue="")], across="column")


def one_table(tables: list[Table], number: int | None) -> Table:
    """The table of that number. Without one, the tables must be copies of one table or its pages."""
    first = tables[0]
    if number is not None:
        if not 1 <= number <= len(tables):
            raise ProblemError(
                f"{first.source} holds {len(tables)} table(s) of jobs. Give --table from 1 to {len(tables)}."
            )
        return tables[number - 1]
    if len(tables) == 1:
        return first
    if all(table.header == first.header for table in tables):
        is_paged = all(_is_next_page(earlier, later) for earlier, later in pairwise(tables))
        if _have_the_same_jobs(tables, is_paged=is_paged):
            notice("%s holds the same jobs %d times. They are read once.", first.source, len(tables))
            return first
        if is_paged:
            return replace(
                first,
                rows=[row for table in tables for row in table.rows],
                numbers=[number for table in tables for number in table.numbers],
                skipped=[number for table in tables for number in table.skipped],
            )
    places = [f"{k}: {table.place(0) if table.rows else table.source}" for k, table in enumerate(tables, 1)]
    listed = "; ".join(places[:_MOST_TABLES_NAMED])
    option = "--sheet NAME" if len({table.source for table in tables}) == len(tables) else "--table N"
    raise ProblemError(f"There are {len(tables)} tables of jobs ({listed}). Choose one with {option}.")


def _is_next_page(earlier: Table, later: Table) -> bool:
    """Whether only the repeated header stands between the two, as at a page break."""
    if earlier.source != later.source or not earlier.numbers or not later.numbers:
        return False
    return later.numbers[0] == earlier.numbers[-1] + 2


def _have_the_same_jobs(tables: list[Table], *, is_paged: bool) -> bool:
    """Tables that stand apart may be the same jobs with different results, under headers that mean nothing to us."""
    first = tables[0]
    known = [k for k, header in enumerate(first.header) if meaning(header).field or k == 0]
    has_durations = any(meaning(first.header[k]).field in DURATIONS for k in known)
    compared = known if has_durations and not is_paged else first.filled
    contents = [{tuple(text(row[k]) for k in compared) for row in table.rows} for table in tables]
    return all(content == contents[0] for content in contents)


class _Header(NamedTuple):
    top: int  # The position of its row in the grid.
    durations: int  # The position of its first column of durations.


def _upright(grid: Grid, anchors: Anchors, *, strict: bool = True) -> list[Table]:
    """The tables whose headers are rows. Each runs down to the next header."""
    headers = _headers(grid.rows, anchors, strict=strict)
    stops = [header.top for header in headers[1:]] + [len(grid.rows)]
    return [table_at(grid, header.top, stop, header.durations) for header, stop in zip(headers, stops)]


def _headers(rows: list[list[Cell]], anchors: Anchors, *, strict: bool) -> list[_Header]:
    """Find the rows that have a heading for durations, and are neither data nor titles.

    Data may hold a word such as "M3", "p" or "work", which alone would be such a heading. So once data may have begun,
    a row must name two fields to count as a header.

    If `strict`, a header must also be mostly words and have a number under its durations. Otherwise the first row that
    could be one is taken, so that the user hears what is wrong with the cells under it.
    """
    headers: list[_Header] = []
    is_below_headings = False  # Whether there has been a row of several words and no numbers.
    for top, row in enumerate(rows):
        last = headers[-1] if headers else None
        if last and (_has_number_at(row, last.durations) or has_only_units(row)):
            continue  # It belongs to the last table, as nearly all rows do.
        if last and row == rows[last.top] and top > last.top + 1:
            headers.append(_Header(top, last.durations))  # The header comes again.
            continue

        holds_numbers = any(cell != "" and _is_number(cell) for cell in row)
        if holds_numbers and is_below_headings and not _names_two_fields(row):
            continue
        if not holds_numbers and _filled_count(row) > 1:
            is_below_headings = True
        if strict and not anchors.named and _is_mostly_numbers(row):
            continue
        last_has_data = last is not None and any(numeric(cell) for above in rows[last.top : top] for cell in above)
        if last_has_data and not _names_two_fields(row):
            continue

        columns = _duration_columns(row, anchors)
        if last and not columns and not holds_numbers:  # Another table ends this one, whatever heads its durations.
            columns = _duration_columns(row, Anchors())
        if strict:
            columns = [k for k in columns if _has_number_below(rows, top, k)]
        if not columns:
            continue
        if last and not last_has_data:
            headers.pop()  # That was a title, or the upper half of this header.
        headers.append(_Header(top, columns[0]))
        if not strict:
            break
    return headers


def _duration_columns(row: Sequence[Cell], anchors: Anchors) -> list[int]:
    """The positions of the cells that would head durations, if the row were a header."""
    if anchors.named:
        wanted = set(map(key, anchors.named))
        numbers = [int(name[1:]) - 1 for name in anchors.named if re.fullmatch(r"#[1-9]\d*", name)]
        by_number = [k for k in numbers if k < len(row) and row[k] != "" and not _is_number(row[k])]
        return by_number or [k for k, cell in enumerate(row) if cell != "" and key(text(cell)) in wanted]
    return [
        k
        for k, cell in enumerate(row)
        if isinstance(cell, str)
        and cell[:1].isalpha()
        and (meaning(cell).field in DURATIONS or (anchors.machines and key(cell) in anchors.machines))
    ]


def _is_number(cell: Cell) -> bool:
    """Like `numeric`, but stricter: "2027 forecast" is a heading."""
    return numeric(cell) and not (isinstance(cell, str) and re.search(r"[^\W\d]{3}", cell))


def _filled_count(row: list[Cell]) -> int:
    return sum(cell != "" for cell in row)


def _is_mostly_numbers(row: list[Cell]) -> bool:
    return 2 * sum(map(numeric, row)) > _filled_count(row)


def _names_two_fields(row: Sequence[Cell]) -> bool:
    return len({meaning(text(cell)).field for cell in row} - {None}) >= 2


def _has_number_at(row: list[Cell], k: int) -> bool:
    return k < len(row) and numeric(row[k])


def _has_number_below(rows: list[list[Cell]], top: int, k: int) -> bool:
    below = [row for row in rows[top + 1 : top + 1 + _DATA_WITHIN] if not has_only_units(row)]
    return any(_has_number_at(row, k) for row in below[:_ROWS_TRIED])


def _on_their_side(grid: Grid, anchors: Anchors) -> list[Table]:
    """The tables whose headers are columns, so that each further column is a job."""
    if len(grid.rows) > _MOST_ROWS_SIDEWAYS:
        return []
    turned = sideways(grid)
    first = next((top for top, row in enumerate(turned.rows) if _filled_count(row)), 0)

    def is_likely(table: Table) -> bool:
        """One word that happens to be a heading is not enough, unless it begins a row of numbers."""
        columns = _duration_columns(table.header, anchors)
        cells = table.column(columns[0]) if columns else []
        is_at_the_edge = table.numbers[:1] == [first + 2]  # Numbers count from 1, and the header comes first.
        begins_numbers = is_at_the_edge and all(blank(cell) or numeric(cell) for cell in cells)
        return begins_numbers or _names_two_fields(table.header)

    return list(filter(is_likely, _upright(turned, anchors)))
