"""The jobs while they are being built: a list of values for each field."""

from collections.abc import Sequence
from typing import Any

Values = dict[str, list[Any]]
"""By field and then by job. None stands for a blank. "row" has each job's row in the table."""


def column(values: Values, field: str) -> list[Any]:
    """Blanks if there is no such field."""
    return values[field] if field in values else [None] * len(values["id"])


def popped(values: Values, field: str) -> list[Any]:
    found = column(values, field)
    values.pop(field, None)
    return found


def keep(values: Values, jobs: Sequence[int]) -> None:
    """Only those, in that order, and as often as they are listed."""
    for field, own in values.items():
        values[field] = [own[job] for job in jobs]


def append(values: Values, **fields: Any) -> int:
    """Returns the new job's number."""
    for field in fields:
        values[field] = column(values, field)
    for field, own in values.items():
        own.append(fields.get(field))
    return len(values["id"]) - 1
