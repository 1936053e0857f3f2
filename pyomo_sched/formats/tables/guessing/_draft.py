"""A table whose columns are being guessed, and the wording of doubts about them."""

import dataclasses
import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

from ..._options import Options, flag
from .._binding import Bound, Column, Columns
from .._cells import blank, numeric, text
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
_OF_A_LABEL = {"id", "no", "nr", "number", "code"}


@dataclasses.dataclass
class Draft:
    """Writing to `bound.uses` changes the reading."""

    reading: Reading
    bound: Bound
    options: Options
    chosen: Columns = dataclasses.field(default_factory=dict)  # What flags have named, and the guesses so far.
    doubted: set[int] = dataclasses.field(default_factory=set)

    @property
    def table(self) -> Table:
        return self.bound.table

    def is_named(self, field: str) -> bool:
        """By a flag, which may also say that no column holds it."""
        return prefix_of(self.bound.sheet.role) + field in self.options.columns

    def meaning(self, k: int) -> Meaning:
        return meaning(self.table.header[k])

    def words(self, k: int) -> set[str]:
        return set(words(self.table.header[k]))

    def position(self, field: str) -> int | None:
        return self.chosen[field][0].position if field in self.chosen else None

    def free(self) -> list[int]:
        """The columns of which no flag has spoken."""
        return [k for k in self.table.filled if self.bound.uses[k] == [Use(UNREAD)]]

    def is_ignored(self, k: int) -> bool:
        """By a flag, or as the repetition of a key."""
        return self.bound.uses[k] == [Use(IGNORE)] or (self.bound.uses[k] == [Use(KEY)] and self._is_joined_by(k))

    def _is_joined_by(self, k: int) -> bool:
        first, table, _ = self.table.section_of(k)
        return any(sheet.name == table.name and table.labels[k - first] in sheet.key for sheet in self.reading.sheets)

    def left_out(self) -> list[int]:
        used = {k for columns in self.chosen.values() for column in columns for k in column.positions}
        return [k for k in self.free() if k not in used and k not in self.doubted]

    def cells(self, k: int) -> list[Any]:
        return [row[k] for row in self.table.rows[:SAMPLE]]

    def filled(self, k: int) -> list[Any]:
        """The first cells that are not blank, however far down."""
        return list(islice((row[k] for row in self.table.rows if not blank(row[k])), SAMPLE))

    def texts(self, k: int) -> list[str]:
        """Of all rows."""
        return list(map(text, self.table.column(k)))

    def is_numeric(self, k: int) -> bool:
        return bool(filled := self.filled(k)) and all(map(numeric, filled))

    def is_label_by_header(self, k: int) -> bool:
        own = self.words(k)
        return bool(own & _LABELS) and (own <= _LABELS | _OF_A_LABEL or not self.is_numeric(k))

    def is_label(self, k: int) -> bool:
        """Plainly so: it is empty, is headed like one, counts the rows, or has other words in every row."""
        cells, own = list(map(text, self.filled(k))), self.words(k)
        if not cells or self.is_label_by_header(k):
            return True
        if len(cells) < max(_LEAST_ROWS_OF_FREE_TEXT, len(self.cells(k))) or len(set(cells)) < len(cells):
            return False
        counts_rows = any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))
        return (counts_rows and own <= _OF_A_LABEL | {"index", "row", "unnamed", "0"}) or not any(
            numeric(cell) or re.search(r"\d[:.]\d\d", cell) for cell in cells
        )

    def name(self, k: int) -> str:
        """By which a flag can name it, also within a formula."""
        label = self.table.labels[k]
        return label if len(names_in(label)) == 1 and not label.isdecimal() else f"#{k + 1}"

    def reading_as(self, **fields: int | str) -> list[str]:
        """The flags that read those columns, or formulas, as those fields."""
        prefix, labels = prefix_of(self.bound.sheet.role), self.table.labels
        return [
            flag("column", f"{prefix}{field}={value if isinstance(value, str) else labels[value]}")
            for field, value in fields.items()
        ]

    def without(self, positions: Iterable[int]) -> list[str]:
        return [flag("ignore", self.table.labels[k]) for k in sorted(positions)]

    def ignoring(self, *positions: int, condition: str = "the plan may disregard it") -> Remedy:
        return Remedy(condition, self.without(positions))

    def doubt(self, question: str, *remedies: Remedy, about: list[int], place: str | None = None) -> None:
        source = place or self.table.section_of(about[0] if about else 0).table.source
        self.reading.doubts.append(Doubt(source, question, remedies))
        self.doubted.update(about)

    def choose(self, field: str, k: int) -> None:
        self.chosen[field] = [Column(k, self.meaning(k).unit)]

    def record(self) -> None:
        """Writes what was guessed into the reading."""
        guessed: dict[int, list[Use]] = {}
        for field, columns in self.chosen.items():
            for column in columns if not self.is_named(field) else ():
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
