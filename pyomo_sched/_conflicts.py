"""Narrows down why there is no solution: from all rows or jobs to a few that cannot all hold."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from ._clock import Clock

if TYPE_CHECKING:
    from .solvers._types import Constraint

_Item = TypeVar("_Item")
_SHARE_OF_A_TEST = 0.25  # Of the time left, so that one hard test does not take it all.


class Narrowed(NamedTuple):
    """What a search for a conflict found, as `Conflict` describes it. A problem on its own is the block ""."""

    rows: list["Constraint"]
    jobs_by_block: Mapping[str, list[str | int]]
    minimal: bool


class Conflict:
    """Rows and jobs that cannot all hold. It is worked out when it is first read, which takes further solves.

    Attributes:
        rows: Constraints of the user's model. Variables' bounds, and the rules of the blocks' problems, always hold.
        jobs: The ids of jobs that cannot all be done, whichever others are left out. It has those that they come after.
        jobs_by_block: The same, by the name of each block of a model.
        minimal: Whether time allowed to show that no row or job can be spared.
    """

    def __init__(self, narrow: Callable[[], Narrowed]) -> None:
        self._narrow = narrow

    @cached_property
    def _found(self) -> Narrowed:
        return self._narrow()

    @property
    def rows(self) -> list["Constraint"]:
        return list(self._found.rows)

    @property
    def jobs(self) -> list[str | int]:
        return list(dict.fromkeys(job for jobs in self._found.jobs_by_block.values() for job in jobs))

    @property
    def jobs_by_block(self) -> dict[str, list[str | int]]:
        return {name: list(jobs) for name, jobs in self._found.jobs_by_block.items() if name}

    @property
    def minimal(self) -> bool:
        return self._found.minimal

    def __getstate__(self) -> dict[str, Narrowed]:
        """Give a copy the rows' names in place of the rows, since it belongs to no model."""
        return {"_found": self._found._replace(rows=[str(row) for row in self._found.rows])}

    def __repr__(self) -> str:
        rows = f"rows {[str(row) for row in self.rows]}, " if self.rows else ""
        caveat = "" if self.minimal else ", not shown to be minimal"
        return f"<Conflict: {rows}jobs {self.jobs}{caveat}>"


def fewest(
    items: Sequence[_Item], cannot_hold: Callable[[list[_Item], Clock], bool | None], clock: Clock
) -> tuple[list[_Item], bool]:
    """Return some of the items that still cannot all hold, and whether none of them can be spared.

    It tries to do without all of them, then without each half, and so on. That takes about 2k log(n / k) tests to
    find k among n. `cannot_hold` gives None where its clock did not let it tell.
    """
    kept = set(range(len(items)))
    groups = [range(len(items))] if items else []  # The places of items that are still to be tried without.
    is_minimal = True
    while groups:
        if not clock.left:
            is_minimal = False
            break
        group = groups.pop()
        rest = kept.difference(group)
        verdict = cannot_hold([items[k] for k in sorted(rest)], clock.branch(_SHARE_OF_A_TEST * clock.left))
        if verdict:
            kept = rest
        elif len(group) > 1:
            half = len(group) // 2
            groups += [group[:half], group[half:]]
        elif verdict is None:
            is_minimal = False
    return [items[k] for k in sorted(kept)], is_minimal
