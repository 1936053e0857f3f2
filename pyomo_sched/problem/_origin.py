"""What a problem remembers of the table that it was read from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .replanning._records import Actual


class Origin(NamedTuple):
    read: list[str]  # A phrase for each field.
    left_out: list[str]
    unread: list[str]  # Those of them that are not plainly labels, and of which the user has said nothing.
    ids: list[str]
    carried: dict[str, list[Any]]  # The cells that a plan passes on, by header and then beside `ids`.
    actuals: Sequence[Actual] | None = None  # None unless its columns say which jobs have started, if any.
    orders: Mapping[str, str] | None = None  # By step, the name of its order.
    has_waits: bool = False  # Also if they follow nothing, and so are not in the problem.

    def report(self) -> dict[str, list[str]]:
        unread = {"unread": list(self.unread)} if self.unread else {}
        return {"read": list(self.read), "left_out": list(self.left_out)} | unread
