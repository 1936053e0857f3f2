"""Defines a table: a header and its rows, which remember where in the file they were."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pyomo_sched._errors import ProblemError, suggestion

from ._cells import Cell
from ._words import key


class Section(NamedTuple):
    """The columns that one sheet gives to a joined table."""

    first: int  # The position of its first column.
    table: "Table"
    rows: Sequence[int]  # For each joined row, which of its own that is.


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under one header, each at least as long as that. It may be joined from the tables of several sheets."""

    source: str  # For messages.
    name: str  # Of its sheet.
    header: list[str]
    rows: list[list[Cell]]
    numbers: list[int]  # Each row's number in the file.
    across: str = "row"  # Or "column", for a table on its side.
    continental: bool = False  # Semicolons suggest that a comma is the decimal mark.
    is_matrix: bool = False  # All its cells but the ids are durations, as the name of its sheet says.
    skipped: Sequence[int] = ()  # The numbers of the rows that are totals or notes.
    joined: tuple[Section, ...] = ()  # Empty for the table of one sheet.

    def column(self, k: int) -> list[Cell]:
        return [row[k] for row in self.rows]

    @property
    def sections(self) -> tuple[Section, ...]:
        """The columns of each sheet, from left to right. A table that was not joined is its own one section."""
        return self.joined or (Section(0, self, range(len(self.rows))),)

    def section_of(self, k: int) -> Section:
        return next(section for section in reversed(self.sections) if section.first <= k)

    def place(self, row: int, k: int = 0) -> str:
        """The file, sheet and row of a cell, for a message. In a joined table that depends on its column k."""
        _, own, rows = self.section_of(k)
        return f"{own.source}, {own.across} {own.numbers[rows[row]]}"

    @cached_property
    def labels(self) -> list[str]:
        """A name for each column that no other has, such as "#3" without a header, or "Note #2" for a second "Note"."""
        if self.joined:
            return qualified([(section.table.name, section.table.labels) for section in self.joined])
        seen = Counter[str]()
        labels = []
        for k, name in enumerate(self.header):
            seen[name] += 1
            if not name:
                labels.append(f"#{k + 1}")
            elif seen[name] == 1:
                labels.append(name)
            else:
                labels.append(f"{name} #{seen[name]}")
        return labels

    @cached_property
    def filled(self) -> list[int]:
        """The columns that have a header or a cell."""
        return [k for k, name in enumerate(self.header) if name or any(row[k] != "" for row in self.rows)]

    def position(self, wanted: str) -> int:
        """The position of the column that the user names so. An unknown name is refused."""
        names = [(section.table.name, section.table.labels) for section in self.sections]
        if (position := position_among(names, wanted)) is None:
            raise ProblemError(f"{self.source} has no column {wanted!r}. {suggestion(wanted, self.labels)}")
        return position


Labels = Sequence[tuple[str, Sequence[str]]]
"""The name of each sheet of a joined table, with the labels of its columns."""


def qualified(sheets: Labels) -> list[str]:
    """The labels of a joined table. One that an earlier sheet has too gets its sheet's name: "Routing!Product"."""
    found: list[str] = []
    for name, labels in sheets:
        earlier = set(map(key, found))
        found += [f"{name}!{label}" if key(label) in earlier else label for label in labels]
    return found


def position_among(sheets: Labels, wanted: str) -> int | None:
    """Find a column by its label, with or without its sheet, or as "#3". Exact spellings come first."""
    if numbered := re.fullmatch(r"#(\d+)", wanted):
        return int(numbered[1]) - 1 if 0 < int(numbered[1]) <= sum(len(labels) for _, labels in sheets) else None
    spellings = [(label, f"{name}!{label}") for name, labels in sheets for label in labels]
    matches = (k for same in (str, key) for k, own in enumerate(spellings) if same(wanted) in map(same, own))
    return next(matches, None)
