"""Defines a reading, which says what each sheet and column means. The guesser makes one, and the builder follows it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ._fields import JOB_ROLES

# What a column can be, other than a field.
IGNORE = "ignore"
EMPTY = "empty"  # It had no cells to go by. Once it has, it needs an answer.
UNREAD = "unread"  # Left out by the guesser, though not plainly a label. Results name these beside the cost.
OPEN = "?"  # The guesser has a doubt that the user must settle.
KEY = "key"  # It joins its sheet to the jobs.
IN_FORMULA = "formula"

# The ways in which the steps of an order can follow each other.
STEP_ORDERS = {
    "numbers": "by their step numbers",
    "rows": "in the order of their rows",
    "links": "as their predecessors say, and otherwise side by side",
}


class Use(NamedTuple):
    """One thing that a column is read as: a field, or one of the marks above such as `IGNORE`."""

    field: str
    unit: str | None = None
    of: str | None = None  # The machine, target, resource or family, if the field is spread over several columns.


@dataclass
class Sheet:
    """What a reading says of one sheet of a workbook, one text file or one frame."""

    name: str
    role: str
    columns: dict[str, list[Use]] = field(default_factory=dict)  # By `Table.labels`. One may hold several fields.
    key: dict[str, str] = field(default_factory=dict)  # Its own columns, and those of earlier sheets that they match.
    sideways: bool = False
    has_header: bool = True
    table: int | None = None  # Which of several with this header, counting from 1.
    decimal: str | None = None
    dates: str | None = None

    def labels_of(self, *fields: str) -> list[str]:
        """The labels of the columns that hold any of those fields."""
        return [label for label, uses in self.columns.items() if any(use.field in fields for use in uses)]


class Remedy(NamedTuple):
    """One answer to a doubt: what may be the case, and the flags that say so."""

    condition: str  # It follows the word "If".
    flags: list[str]


class Doubt(NamedTuple):
    """A question that the user must settle before the tables are read, since a wrong guess would change the problem."""

    source: str
    question: str
    remedies: tuple[Remedy, ...] = ()

    def lines(self) -> list[str]:
        return [
            f"{self.source}: {self.question}" if self.source else self.question,
            *(f"If {when}, pass {' '.join(flags)}" for when, flags in self.remedies),
        ]


@dataclass
class Reading:
    """All that is needed to make a problem of some tables without guessing. A saved one has no doubts."""

    sheets: list[Sheet]  # Those with a key come after the ones that they refer to.
    formulas: dict[str, str] = field(default_factory=dict)  # By field of the jobs.
    steps: str = "numbers"  # One of STEP_ORDERS.
    unit: str | None = None
    end_of_day: bool = False
    encoding: str | None = None
    resources: dict[str, float] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)

    def with_role(self, *roles: str) -> list[Sheet]:
        return [sheet for sheet in self.sheets if sheet.role in roles]

    @property
    def of_jobs(self) -> list[Sheet]:
        """The sheets that are joined into one table of jobs, in that order."""
        return sorted(self.with_role(*JOB_ROLES), key=lambda sheet: sheet.role != "jobs")
