"""Holds a table while its columns are being guessed, and words the doubts about them."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from itertools import islice

from ..._options import Options, flag
from .._binding import Bound, Column, Columns
from .._cells import Cell, blank, numeric, text
from .._edits import prefix_of
from .._formulas import names_in
from .._headers import Meaning, meaning
from .._reading import EMPTY, IGNORE, KEY, OPEN, UNREAD, Doubt, Reading, Remedy, Use
from .._table import Table
from .._words import words

SAMPLE = 2000  # Rows whose cells are weighed.
_LEAST_ROWS_OF_FREE_TEXT = 3
_LABELS = {
    "name", "description", "desc", "note", "notes", "comment", "comments", "remark", "remarks", "title", "label",
    "customer", "client", "email", "phone", "address", "url", "invoice", "location", "department", "manufacturer",
    "brand", "model", "serial", "bezeichnung", "beschreibung", "bemerkung", "kunde", "nombre", "descripcion", "cliente",
}  # fmt: skip
_OF_A_LABEL = {"id", "no", "nr", "number", "code"}  # As in "Invoice no", which is a label though it holds numbers.


def repeats(names: Sequence[object]) -> bool:
    return len(set(names)) < len(names)


@dataclasses.dataclass
class Draft:
    """One table with the guesses so far. `record` writes them into the reading, as does any change to `bound.uses`.

    A *label* is here a column that only describes its rows, such as a customer or a note, and so can be left out
    without a word.
    """

    reading: Reading
    bound: Bound
    options: Options
    chosen: Columns = dataclasses.field(default_factory=dict)  # What flags have named, and the guesses so far.
    doubted: set[int] = dataclasses.field(default_factory=set)  # The columns that some doubt is about.

    @property
    def table(self) -> Table:
        return self.bound.table

    def is_named(self, field: str) -> bool:
        """Whether a flag names the field's column, or says that no column holds it."""
        return prefix_of(self.bound.sheet.role) + field in self.options.columns

    def meaning(self, k: int) -> Meaning:
        return meaning(self.table.header[k])

    def words(self, k: int) -> set[str]:
        return set(words(self.table.header[k]))

    def position(self, field: str) -> int | None:
        """The position of the first column that is chosen for the field, if any is."""
        return self.chosen[field][0].position if field in self.chosen else None

    def free(self) -> list[int]:
        """The columns of which no flag has spoken."""
        return [k for k in self.table.filled if self.bound.uses[k] == [Use(UNREAD)]]

    def is_ignored(self, k: int) -> bool:
        """Whether a flag ignores the column, or it only repeats the key by which its sheet is joined."""
        return self.bound.uses[k] == [Use(IGNORE)] or (self.bound.uses[k] == [Use(KEY)] and self._is_joined_by(k))

    def _is_joined_by(self, k: int) -> bool:
        first, table, _ = self.table.section_of(k)
        return any(sheet.name == table.name and table.labels[k - first] in sheet.key for sheet in self.reading.sheets)

    def left_out(self) -> list[int]:
        """The free columns that are so far neither chosen nor in doubt."""
        used = {k for columns in self.chosen.values() for column in columns for k in column.positions}
        return [k for k in self.free() if k not in used and k not in self.doubted]

    def cells(self, k: int) -> list[Cell]:
        """The column's cells in the first `SAMPLE` rows."""
        return [row[k] for row in self.table.rows[:SAMPLE]]

    def filled(self, k: int) -> list[Cell]:
        """The column's first `SAMPLE` cells that are not blank, however far down they are."""
        return list(islice((row[k] for row in self.table.rows if not blank(row[k])), SAMPLE))

    def texts(self, k: int) -> list[str]:
        """The column's cells in all rows, as texts."""
        return list(map(text, self.table.column(k)))

    def is_numeric(self, k: int) -> bool:
        return bool(filled := self.filled(k)) and all(map(numeric, filled))

    def is_label_by_header(self, k: int) -> bool:
        own = self.words(k)
        return bool(own & _LABELS) and (own <= _LABELS | _OF_A_LABEL or not self.is_numeric(k))

    def is_label(self, k: int) -> bool:
        """Whether the column is plainly a label: empty, headed like one, counting the rows, or all different words."""
        cells = list(map(text, self.filled(k)))
        if not cells or self.is_label_by_header(k):
            return True
        if len(cells) < max(_LEAST_ROWS_OF_FREE_TEXT, len(self.cells(k))) or repeats(cells):
            return False
        counts_rows = any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))
        if counts_rows and self.words(k) <= _OF_A_LABEL | {"index", "row", "unnamed", "0"}:
            return True
        return not any(numeric(cell) or re.search(r"\d[:.]\d\d", cell) for cell in cells)

    def name(self, k: int) -> str:
        """The name by which a flag can speak of the column, also within a formula."""
        label = self.table.labels[k]
        return label if len(names_in(label)) == 1 and not label.isdecimal() else f"#{k + 1}"

    def reading_as(self, **fields: int | str) -> list[str]:
        """The flags that read those columns, or formulas, as those fields."""
        prefix = prefix_of(self.bound.sheet.role)
        labels = self.table.labels
        return [
            flag("column", f"{prefix}{field}={value if isinstance(value, str) else labels[value]}")
            for field, value in fields.items()
        ]

    def without(self, positions: Iterable[int]) -> list[str]:
        """The flags that ignore those columns."""
        return [flag("ignore", self.table.labels[k]) for k in sorted(positions)]

    def ignoring(self, *positions: int, condition: str = "the plan may disregard it") -> Remedy:
        """The remedy of ignoring those columns."""
        return Remedy(condition, self.without(positions))

    def doubt(self, question: str, *remedies: Remedy, about: list[int], place: str | None = None) -> None:
        """Add a doubt to the reading, and keep the columns that it is `about` from further guesses."""
        source = place or self.table.section_of(about[0] if about else 0).table.source
        self.reading.doubts.append(Doubt(source, question, remedies))
        self.doubted.update(about)

    def doubt_direction(self, question: str, a: int, b: int) -> None:
        """Ask which of two columns is the "from", and so which is the "to"."""
        labels = self.table.labels
        self.doubt(
            f"Nothing says which of {labels[a]!r} and {labels[b]!r} {question}.",
            Remedy(f"it is {labels[a]!r}", self.reading_as(**{"from": a, "to": b})),
            Remedy(f"it is {labels[b]!r}", self.reading_as(**{"from": b, "to": a})),
            about=[a, b],
        )

    def choose(self, field: str, k: int) -> None:
        self.chosen[field] = [Column(k, self.meaning(k).unit)]

    def record(self) -> None:
        """Write the guesses into the reading, and mark each other free column with why it is left out."""
        guessed: dict[int, list[Use]] = {}
        for field, columns in self.chosen.items():
            if self.is_named(field):
                continue
            for column in columns:
                guessed.setdefault(column.position, []).append(Use(field, column.unit, column.part))
        for k, uses in enumerate(self.bound.uses):
            if k in guessed:  # That replaces what a matrix or a formula made of it, but no key and no flag.
                uses[:] = [use for use in uses if use.field == KEY or self.is_named(use.field)] + guessed[k]
            elif uses == [Use(UNREAD)]:
                uses[:] = [Use(OPEN if k in self.doubted else self._why_left_out(k))]

    def _why_left_out(self, k: int) -> str:
        if not self.words(k) & _LABELS and not self.filled(k):
            return EMPTY
        return IGNORE if self.is_label(k) else UNREAD
