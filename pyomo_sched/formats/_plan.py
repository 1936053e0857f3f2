"""A result as a planner reads it, for the workbook and the page: jobs, machines, what moved, and plain words."""

from __future__ import annotations

import math
import re
from functools import cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from ..problem._facts import facts
from ..problem._numbers import exact, plain
from ..problem._objective_names import objective_label
from ..problem._timeline import Timeline
from ._cells import text
from ._frames import COLUMNS, cell_text, problem_of, rows
from ._headers import key

if TYPE_CHECKING:
    from ..driver._result import Result

_SHORT_UNITS = {"seconds": "s", "minutes": "min", "hours": "h"}
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,10})(\.\d{0,1}[1-9])?")  # Not 007 or 1.10, which may be codes.


class Sheet(NamedTuple):
    header: list[str]
    rows: list[list[Any]]


class Plan:
    def __init__(self, result: Result) -> None:
        self.result, self.problem = result, problem_of(result)
        self.timeline, self.facts = Timeline(self.problem, result.schedule), facts(self.problem)
        self.unit = f" ({_SHORT_UNITS.get(self.problem.unit, self.problem.unit)})" if self.problem.unit else ""
        self.first = min((piece.start for piece in [*result.schedule, *self.timeline.setups]), default=0)
        self.last = max((piece.end for piece in result.schedule), default=0)

    @cached_property
    def pieces(self) -> Sheet:
        """A row for each piece and then for each rejected job, with the user's own columns at the end."""
        origin, setups = self.facts.origin, dict(self.timeline.setup_times)
        carried, place = (origin.carried, {name: k for k, name in enumerate(origin.ids)}) if origin else ({}, {})
        own = [*COLUMNS, f"duration{self.unit}", f"setup{self.unit}"]
        header = own + [f"{name} (in the table)" if key(name) in map(key, own) else name for name in carried]
        lengths = [plain(exact(piece.end) - exact(piece.start)) for piece in self.result.schedule]
        found = []
        for row, length in zip(rows(self.result), lengths + [None] * len(self.result.rejected)):
            cells = row | {"status": "planned" if row["status"] == "done" else row["status"]}
            theirs = [_typed(column[place[str(row["job"])]]) for column in carried.values()]
            found.append([*cells.values(), length, setups.pop(row["job"], None), *theirs])
        return Sheet(header, found)

    @cached_property
    def machines(self) -> Sheet:
        """Use is work and setups, over the time that the machine is open from the plan's first start to its end."""
        own: dict[Any, list[Any]] = {machine.id: [set(), 0, 0] for machine in self.facts.machines}
        for job, machine, *_ in self.result.schedule:
            own.setdefault(machine, [set(), 0, 0])[0].add(job)
        # Requests for one page share a piece.
        for k, pieces in enumerate((self.result.schedule, self.timeline.setups), 1):
            for machine, start, end in {piece[1:] for piece in pieces}:
                own[machine][k] += exact(end) - exact(start)
        opens = {one.id: self.timeline.open_time(one, self.first, self.last) for one in self.facts.machines}
        found = []
        for name, (jobs, work, setup) in own.items():
            time = opens.get(name, self.last - self.first)
            found.append(
                [name, len(jobs), plain(work), plain(setup), time, float((work + setup) / time) if time else 0.0]
            )
        return Sheet(["machine", "jobs", *(name + self.unit for name in ("work", "setups", "open")), "use"], found)

    @cached_property
    def moved(self) -> Sheet:
        def place(where: Any) -> list[Any]:
            return (
                [where["machine"], *(self.facts.shown(where[side]) for side in ("start", "end"))]
                if where
                else [None] * 3
            )

        found = []
        for job, before, after in (itemgetter("job", "before", "after")(move) for move in self.result.moved or ()):
            change = "moved" if before and after else "new" if after else "left out"
            found.append([job, change, *place(before), *place(after)])
        return Sheet(["job", "change", "was on", "was from", "was until", "machine", "start", "end"], found)

    def in_words(self) -> list[str]:
        result = self.result
        if result.objective is None:
            return [f"There is no plan. {result.reason}"]
        cost, bound = (f"{figure:,.10g}" for figure in (result.objective, result.lower_bound))
        late = sum(row[COLUMNS.index("status")] == "late" for row in self.pieces.rows)
        counts = f"{len(self.problem.jobs) - len(result.rejected):,} jobs are planned, of which {late:,} end late."
        said = [counts + f" {len(result.rejected):,} are left out." * bool(result.rejected)]
        said.append(f"The last ends at {cell_text(self.facts.shown(self.last))}.")
        said.append(f"The plan costs {cost} in {objective_label(self.problem.objective).replace('-', ' ')}.")
        if result.gap is None:
            return [*said, f"It uses extra machines or speed. Without those, no plan costs less than {bound}."]
        if not result.gap:
            return [*said, "No plan costs less, so this one is optimal."]
        most = math.ceil(1000 * result.gap) / 10
        return [*said, f"No plan costs less than {bound}, so a better one could save at most {most:g}%."]


def _typed(cell: Any) -> Any:
    """A text file has only text, and a number should sort and add up as one."""
    if isinstance(cell, str):
        return float(cell) if _PLAIN_NUMBER.fullmatch(cell) else cell or None
    if isinstance(cell, float) and cell != cell:
        return None
    return cell if isinstance(cell, int | float) or hasattr(cell, "year") else text(cell)
