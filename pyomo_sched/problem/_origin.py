"""What a problem remembers of the table that it was read from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._json_types import Json
from .replanning._records import Actual


class Origin(NamedTuple):
    """How a table's columns were read, and what they held besides the problem.

    Attributes:
        read: A phrase for each field, which says where it came from.
        left_out: The columns that were not used.
        unread: Those left out that are not plainly labels, and of which the user has said nothing.
        ids: The ids of the jobs.
        carried: By header, the cells that a written plan passes on, in the order of `ids`.
        actuals: What the table reports of jobs that have started. None if it has no columns for that.
        orders: By step, the name of its order.
        has_waits: Whether the table states waits, even ones that follow no job and so are not in the problem.
    """

    read: list[str]
    left_out: list[str]
    unread: list[str]
    ids: list[str]
    carried: dict[str, list[Json]]
    actuals: Sequence[Actual] | None = None
    orders: Mapping[str, str] | None = None
    has_waits: bool = False

    def report(self) -> dict[str, list[str]]:
        """Return what a result shows as its `columns`."""
        report = {"read": list(self.read), "left_out": list(self.left_out)}
        if self.unread:
            report["unread"] = list(self.unread)
        return report
