"""Finds the table of jobs among the titles, blank rows, totals and other tables of a file."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, zip_longest
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError

from .._options import notice
from ._cells import blank, numeric, text
from ._fields import DURATIONS
from ._grids import Grid
from ._headers import meaning
from ._table import Table
from ._words import UNIT_OF, key, words

_TOTALS = re.compile(r"(grand |sub ?)?(totals?|totale|sums?|summe|suma|gesamt|average|avg|mean)\b.{0,30}", re.I)
_SUBTOTAL = re.compile(r".+ ((sub)?total|summe|ergebnis)", re.I)  # As a spreadsheet labels them.
_MOST_ROWS_SUMMED = 1000
_TOTAL_BEGINS = "gGtTsSaAmM"
_NO_TIME = {"date", "text", "no", "pcs", "qty", "kg", "eur", "usd", "gbp", "na"}  # In a row of units.
_NOTES = re.compile(r"#|\*|(notes?|source|generated|exported|printed|page|end of)\b|(\S+ ){4}", re.I)
_HEADER_WITHIN = 50  # Rows, for a table without durations.
_MOST_ROWS_SIDEWAYS = 2000


class Anchors(NamedTuple):
    """How to tell the heading of the durations, which marks a table's header. Without names, by its words."""

    named: Sequence[str] = ()  # Headings, or such as "#3".
    machines: Collection[str] = ()  # Keys of their ids, each of which may head its own durations.


def tables_under(grid: Grid, anchors: Anchors) -> list[Table]:
    """Every table that has durations."""
    return list(_upright(grid, anchors)) or list(_upright(grid, anchors, strict=False))


def tables_in(grid: Grid, anchors: Anchors) -> list[Table]:
    """Those that plainly have durations, upright or else on their side."""
    return list(_upright(grid, anchors)) or _on_their_side(grid, anchors)


def plain_table(grid: Grid, known: Callable[[str], Any] | None = None) -> Table | None:
    """For tables without durations. The header is the row with most `known` headings, or the first of several cells."""
    filled = [[text(cell) for cell in row if cell != ""] for row in grid.rows[:_HEADER_WITHIN]]
    widest = max(map(len, filled), default=0)
    tops = [k for k, cells in enumerate(filled) if len(cells) > 1 or 0 < len(cells) == widest]
    top = max(tops, key=lambda k: sum(bool(known(cell)) for cell in filled[k]) if known else 0, default=None)
    return None if top is None else _table(grid, top, len(grid.rows), None)


def with_header(grid: Grid, names: list[str]) -> Grid:
    return grid._replace(rows=[names, *grid.rows], first_number=0)


def sideways(grid: Grid) -> Grid:
    rows = [row for row in grid.rows if sum(cell != "" for cell in row) > 1]
    return grid._replace(rows=[list(column) for column in zip_longest(*rows, fillvalue="")], across="column")


def one_table(tables: list[Table], number: int | None) -> Table:
    """The one of that number, or else the one that they all are."""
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
        # A header that comes again with no gap before it is a page break.
        is_paged = all(
            a.source == b.source and a.numbers and b.numbers[:1] == [a.numbers[-1] + 2] for a, b in pairwise(tables)
        )
        # Tables that stand apart may be the same jobs with different results, under headers that mean nothing to us.
        known = [k for k, header in enumerate(first.header) if meaning(header).field or k == 0]
        has_durations = any(meaning(first.header[k]).field in DURATIONS for k in known)
        compared = known if has_durations and not is_paged else first.filled
        contents = [{tuple(text(row[k]) for k in compared) for row in table.rows} for table in tables]
        if all(content == contents[0] for content in contents):
            notice("%s holds the same jobs %d times. They are read once.", first.source, len(tables))
            return first
        if is_paged:
            rows, numbers = [row for t in tables for row in t.rows], [n for t in tables for n in t.numbers]
            return replace(first, rows=rows, numbers=numbers, skipped=[n for t in tables for n in t.skipped])
    places = [f"{k}: {table.place(0) if table.rows else table.source}" for k, table in enumerate(tables, 1)]
    option = "--sheet NAME" if len({table.source for table in tables}) == len(tables) else "--table N"
    raise ProblemError(f"There are {len(tables)} tables of jobs ({'; '.join(places[:8])}). Choose one with {option}.")


def _duration_columns(row: list[Any], anchors: Anchors) -> list[int]:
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


def _is_number(cell: Any) -> bool:
    """Stricter than `numeric`: "2027 forecast" is a heading."""
    return numeric(cell) and not (isinstance(cell, str) and re.search(r"[^\W\d]{3}", cell))


def _fields_in(row: list[Any]) -> set[str | None]:
    return {meaning(text(cell)).field for cell in row} - {None}


def _upright(grid: Grid, anchors: Anchors, *, strict: bool = True) -> Iterator[Table]:
    """A header is a row of headings, one of them for durations, with data under that one."""
    tops: list[tuple[int, int]] = []
    below_headings = False
    for top, row in enumerate(grid.rows):
        if tops and ((tops[-1][1] < len(row) and numeric(row[tops[-1][1]])) or _only_units(row)):
            continue
        if tops and row == grid.rows[tops[-1][0]] and top > tops[-1][0] + 1:
            tops.append((top, tops[-1][1]))
            continue
        holds_numbers = any(cell != "" and _is_number(cell) for cell in row)
        if below_headings and holds_numbers and len(_fields_in(row)) < 2:
            continue  # A row of data may hold a word such as "M3" or "p".
        below_headings |= not holds_numbers and sum(cell != "" for cell in row) > 1
        if strict and not anchors.named and sum(map(numeric, row)) * 2 > sum(cell != "" for cell in row):
            continue
        below = [later for later in grid.rows[top + 1 : top + 12] if not _only_units(later)][:3]
        columns = _duration_columns(row, anchors)
        if tops and not columns and not holds_numbers:  # Another table ends this one, whatever heads its durations.
            columns = _duration_columns(row, Anchors())
        unused = bool(tops) and not any(numeric(cell) for earlier in grid.rows[tops[-1][0] : top] for cell in earlier)
        if tops and not unused and len(_fields_in(row)) < 2:
            continue  # A row of data may hold a word such as "M1" or "work".
        if filled := [k for k in columns if not strict or any(k < len(later) and numeric(later[k]) for later in below)]:
            if unused:
                tops.pop()  # That was a title, or the upper half of this header.
            tops.append((top, filled[0]))
            if not strict:
                break
    for (top, column), (stop, _) in zip(tops, [*tops[1:], (len(grid.rows), 0)]):
        yield _table(grid, top, stop, column)


def _table(grid: Grid, top: int, stop: int, durations: int | None) -> Table:
    header = [text(cell) for cell in grid.rows[top]]
    if durations is not None and meaning(header[durations]).part and top:
        header = [cell or text(above) for cell, above in zip_longest(header, grid.rows[top - 1], fillvalue="")]
    rows, numbers, gap, notes = list[list[Any]](), [], False, []
    for number, row in enumerate(grid.rows[top + 1 : stop], top + 1 + grid.first_number):
        if rows and len(row) == len(header) and durations is not None and str(row[durations])[:1].isdecimal():
            rows.append(row)  # Most rows are such, and need none of the tests below.
            numbers.append(number)
            gap = False
            continue
        filled = [cell for cell in row if cell != ""]
        if not rows and filled and _only_units(row) and not _has_id(header, row):
            header = [_with_unit(name, text(unit)) for name, unit in zip_longest(header, row, fillvalue="")]
        elif len(header) > 1 and _is_note(filled, row, durations, after_gap=gap and bool(rows)):
            notes.append(number)
        elif filled:
            if grid.separator and grid.across == "row" and any(cell != "" for cell in row[len(header) :]):
                raise ProblemError(
                    f"{grid.source}, row {number} has {len(row)} cells, but the header has {len(header)}. "
                    f"Put quotes around any cell that holds {grid.separator!r}."
                )
            rows.append(row + [""] * (len(header) - len(row)) if len(row) < len(header) else row)
            numbers.append(number)
        gap = not filled or (gap and notes[-1:] == [number])
    kept = [k for k, row in enumerate(rows) if not (_may_be_total(str(row[0])) and _is_total(rows, k, durations))]
    return Table(
        grid.source,
        grid.name,
        header,
        [rows[k] for k in kept],
        [numbers[k] for k in kept],
        grid.across,
        continental=grid.separator == ";",
        skipped=sorted({*notes, *numbers} - {numbers[k] for k in kept}),
    )


def _only_units(row: list[Any]) -> bool:
    """Whether this is the second line of a header. Dashes stand for "no unit" there, or rule the header off."""
    return all(
        isinstance(cell, str) and (not words(cell) or key(cell) in UNIT_OF or key(cell) in _NO_TIME) for cell in row
    )


def _has_id(header: list[str], row: list[Any]) -> bool:
    return any(meaning(name).field == "id" and words(text(cell)) for name, cell in zip(header, row))


def _with_unit(header: str, unit: str) -> str:
    if key(unit) not in UNIT_OF or meaning(header).unit == UNIT_OF[key(unit)]:
        return header
    return f"{header} ({key(unit)})"


def _is_note(filled: list[Any], row: list[Any], durations: int | None, *, after_gap: bool) -> bool:
    if (
        not filled
        or not isinstance(filled[0], str)
        or durations is None
        or (durations < len(row) and numeric(row[durations]))
    ):
        return False
    return filled[0].startswith("# ") or (
        len(filled) == 1 and bool(_NOTES.match(filled[0]) or (after_gap and " " in filled[0]))
    )


def _may_be_total(first_cell: str) -> bool:
    return first_cell[:1] in _TOTAL_BEGINS or " " in first_cell


def _is_total(rows: list[list[Any]], k: int, durations: int | None) -> bool:
    """A job may be called "Total", so a row that is labelled so must also hold the sum, or else be plain about it."""
    row = rows[k]
    label = next(cell for cell in row if cell != "")
    labelled = isinstance(label, str) and label[:1] in _TOTAL_BEGINS and bool(_TOTALS.fullmatch(label))
    if durations is not None and isinstance(label, str) and _SUBTOTAL.fullmatch(label) and not labelled:
        return _holds_a_sum(rows, k, durations, is_whole=False)
    if durations is None:
        return labelled and 0 < k == len(rows) - 1
    if not k or not (labelled or (k == len(rows) - 1 and row[0] == "" != rows[0][0])):
        return False
    if labelled and (
        blank(row[durations]) or (k >= len(rows) - 3 and " " not in label.lower().replace("grand ", "").strip(" :"))
    ):
        return True
    return _holds_a_sum(rows, k, durations, is_whole=not labelled)


def _holds_a_sum(rows: list[list[Any]], k: int, column: int, *, is_whole: bool) -> bool:
    """Of all rows above it or, unless it `is_whole`, of some rows just above it."""
    try:
        own, *earlier = (
            float(text(row[column]).replace(",", ".") or 0)
            for row in reversed(rows[0 if is_whole else max(0, k - _MOST_ROWS_SUMMED) : k + 1])
        )
    except ValueError:
        return False
    return any(abs(total - own) < 1e-6 * own for total in ([sum(earlier)] if is_whole else accumulate(earlier)))


def _on_their_side(grid: Grid, anchors: Anchors) -> list[Table]:
    if len(grid.rows) > _MOST_ROWS_SIDEWAYS:
        return []
    turned = sideways(grid)
    first = next((k for k, row in enumerate(turned.rows) if any(cell != "" for cell in row)), 0)

    def is_likely(table: Table) -> bool:
        """One word that happens to be a heading is not enough, unless it begins a row of numbers."""
        columns = _duration_columns(table.header, anchors)
        cells = table.column(columns[0]) if columns else [""]
        alone = table.numbers[:1] == [first + 2] and all(blank(cell) or numeric(cell) for cell in cells)
        return alone or len(_fields_in(table.header)) > 1

    return list(filter(is_likely, _upright(turned, anchors)))
