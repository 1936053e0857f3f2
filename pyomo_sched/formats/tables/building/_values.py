"""Holds the jobs while they are being built, as a list of values for each field. A job goes by its place in those."""

from collections.abc import Sequence
from typing import Any, TypeAlias

# What was read for one field of a job, a station or a link. Its type depends on the field, which the reading chooses,
# and on how far building has come: a duration is first a `Stamp`, then those by machine, and in the end numbers.
FieldValue: TypeAlias = Any

Values = dict[str, list[FieldValue]]
"""By field and then by job. None stands for a blank. The field "row" has each job's row in the table."""


def column(values: Values, field: str) -> list[FieldValue]:
    """The field's own list, or a new one of blanks if there is no such field."""
    return values[field] if field in values else [None] * len(values["id"])


def popped(values: Values, field: str) -> list[FieldValue]:
    """Remove a field and return its list, or one of blanks if there is no such field."""
    found = column(values, field)
    values.pop(field, None)
    return found


def keep(values: Values, jobs: Sequence[int]) -> None:
    """Keep only those jobs, in that order, and each as often as it is listed."""
    for field, own in values.items():
        values[field] = [own[job] for job in jobs]


def append(values: Values, **fields: FieldValue) -> int:
    """Add a job that is blank but for those fields, and return its place."""
    for field in fields:
        values[field] = column(values, field)
    for field, own in values.items():
        own.append(fields.get(field))
    return len(values["id"]) - 1
