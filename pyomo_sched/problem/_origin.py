"""What is known of the table that a problem was read from. It is no part of the problem, and a copy has none."""

from typing import Any, NamedTuple


class Origin(NamedTuple):
    read: list[str]  # A phrase for each field.
    left_out: list[str]
    unread: list[str]  # Those of them that are not plainly labels, and of which the user has said nothing.
    ids: list[str]
    carried: dict[str, list[Any]]  # The cells that a plan passes on, by header and then beside `ids`.

    def report(self) -> dict[str, list[str]]:
        unread = {"unread": list(self.unread)} if self.unread else {}
        return {"read": list(self.read), "left_out": list(self.left_out)} | unread
