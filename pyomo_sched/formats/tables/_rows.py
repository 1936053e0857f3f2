"""Makes a table of the rows under a header, leaving out blank rows, a line of units, notes and totals."""

import re
from itertools import accumulate, zip_longest

from pyomo_sched._errors import ProblemError

from ._cells import Cell, blank, numeric, text
from ._grids import Grid
from ._headers import meaning
from ._table import Table
from ._words import UNIT_OF, key, words

_TOTAL = re.compile(r"(grand |sub ?)?(totals?|totale|sums?|summe|suma|gesamt|average|avg|mean)\b.{0,30}", re.I)
_TOTAL_BEGINS = "gGtTsSaAmM"  # The first letters of those, which are quicker to test.
_SUBTOTAL = re.compile(r".+ ((sub)?total|summe|ergebnis)", re.I)  # As a spreadsheet labels them.
_MOST_ROWS_SUMMED = 1000  # By a subtotal.
_FOOT = 3  # Among that many last rows, a bare label such as "Average" needs no sum to be believed.
_SUM_TOLERANCE = 1e-6  # Relative.
_NO_TIME = {"date", "text", "no", "pcs", "qty", "kg", "eur", "usd", "gbp", "na"}  # In a row of units.
# How a note begins: with a mark, with a telling word, or like a sentence.
_NOTE = re.compile(r"#|\*|(notes?|source|generated|exported|printed|page|end of)\b|(\S+ ){4}", re.I)


def table_at(grid: Grid, top: int, stop: int, durations: int | None) -> Table:
    """The table whose header is the grid's row `top`, and which ends before its row `stop`.

    `durations` is the position of a column of durations, if it has one. That tells jobs from notes and totals.
    """
    header = _header_at(grid, top, durations)
    rows: list[list[Cell]] = []
    numbers = []
    notes = []
    is_after_gap = False  # Whether only notes have come since a blank row.
    for number, row in enumerate(grid.rows[top + 1 : stop], top + 1 + grid.first_number):
        if rows and len(row) == len(header) and durations is not None and str(row[durations])[:1].isdecimal():
            rows.append(row)  # Most rows are such, and need none of the tests below.
            numbers.append(number)
            is_after_gap = False
            continue
        filled = [cell for cell in row if cell != ""]
        if not filled:
            is_after_gap = True
        elif not rows and has_only_units(row) and not _has_id(header, row):
            header = [_with_unit(name, text(unit)) for name, unit in zip_longest(header, row, fillvalue="")]
            is_after_gap = False
        elif len(header) > 1 and _is_note(filled, row, durations, is_set_apart=is_after_gap and bool(rows)):
            notes.append(number)
        else:
            rows.append(_padded(grid, row, number, len(header)))
            numbers.append(number)
            is_after_gap = False
    kept = [at for at, row in enumerate(rows) if not (_may_be_total(str(row[0])) and _is_total(rows, at, durations))]
    kept_numbers = [numbers[at] for at in kept]
    return Table(
        grid.source,
        grid.name,
        header,
        [rows[at] for at in kept],
        kept_numbers,
        grid.across,
        continental=grid.separator == ";",
        skipped=sorted({*notes, *numbers}.difference(kept_numbers)),
    )


def _header_at(grid: Grid, top: int, durations: int | None) -> list[str]:
    """Where machines head the durations, the header may have two lines, with the other headings in the upper one."""
    header = [text(cell) for cell in grid.rows[top]]
    if durations is not None and meaning(header[durations]).part and top > 0:
        return [name or text(above) for name, above in zip_longest(header, grid.rows[top - 1], fillvalue="")]
    return header


def _padded(grid: Grid, row: list[Cell], number: int, width: int) -> list[Cell]:
    """The row with at least that many cells. In a text file, cells beyond the header show a stray separator."""
    if grid.separator and grid.across == "row" and any(cell != "" for cell in row[width:]):
        raise ProblemError(
            f"{grid.source}, row {number} has {len(row)} cells, but the header has {width}. "
            f"Put quotes around any cell that holds {grid.separator!r}."
        )
    return [*row, *[""] * (width - len(row))] if len(row) < width else row


def has_only_units(row: list[Cell]) -> bool:
    """Whether the row is blank, or is a header's line of units. Dashes stand for no unit, or rule the header off."""
    return all(
        isinstance(cell, str) and (not words(cell) or key(cell) in UNIT_OF or key(cell) in _NO_TIME) for cell in row
    )


def _has_id(header: list[str], row: list[Cell]) -> bool:
    return any(meaning(name).field == "id" and words(text(cell)) for name, cell in zip(header, row))


def _with_unit(heading: str, unit: str) -> str:
    """The heading with a unit of time added in brackets, unless it has that already."""
    if key(unit) not in UNIT_OF or meaning(heading).unit == UNIT_OF[key(unit)]:
        return heading
    return f"{heading} ({key(unit)})"


def _is_note(filled: list[Cell], row: list[Cell], durations: int | None, *, is_set_apart: bool) -> bool:
    """Whether a row without a duration is a comment, or one cell that reads like a note. `filled` has its cells."""
    first = filled[0]
    if durations is None or not isinstance(first, str) or (durations < len(row) and numeric(row[durations])):
        return False
    if first.startswith("# "):
        return True
    return len(filled) == 1 and bool(_NOTE.match(first) or (is_set_apart and " " in first))


def _may_be_total(first_cell: str) -> bool:
    """A quick test that spares most rows the full one. An empty cell passes it."""
    return first_cell[:1] in _TOTAL_BEGINS or " " in first_cell


def _is_total(rows: list[list[Cell]], at: int, durations: int | None) -> bool:
    """Whether that row sums up others.

    A job may be called "Total", so the label alone is seldom enough. The row must also hold the sum of the durations
    above it, or have no duration, or have a label of one word at the table's foot.
    """
    row = rows[at]
    first = next(cell for cell in row if cell != "")
    label = first if isinstance(first, str) else ""
    is_labelled = label[:1] in _TOTAL_BEGINS and bool(_TOTAL.fullmatch(label))
    is_last = at == len(rows) - 1
    if durations is None:
        return is_labelled and is_last and at > 0
    if not is_labelled and _SUBTOTAL.fullmatch(label):
        return _holds_a_sum(rows, at, durations, is_whole=False)
    if at == 0:
        return False
    if not is_labelled:
        lacks_a_name = row[0] == "" and rows[0][0] != ""
        return is_last and lacks_a_name and _holds_a_sum(rows, at, durations, is_whole=True)
    is_one_word = " " not in label.lower().replace("grand ", "").strip(" :")
    if blank(row[durations]) or (is_one_word and at >= len(rows) - _FOOT):
        return True
    return _holds_a_sum(rows, at, durations, is_whole=False)


def _holds_a_sum(rows: list[list[Cell]], at: int, k: int, *, is_whole: bool) -> bool:
    """Whether the row's cell in column k is the sum of all above it or, unless `is_whole`, of some just above it."""
    first = 0 if is_whole else max(0, at - _MOST_ROWS_SUMMED)
    try:
        own, *above = (float(text(row[k]).replace(",", ".") or 0) for row in reversed(rows[first : at + 1]))
    except ValueError:
        return False
    sums = [sum(above)] if is_whole else accumulate(above)
    return any(abs(total - own) < _SUM_TOLERANCE * own for total in sums)
