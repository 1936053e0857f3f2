"""A result as a planner reads it, for the workbook and the page: jobs, machines, what moved, and plain words."""

import math
from datetime import datetime
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._numbers import exact, plain
from pyomo_sched.problem._objective_names import objective_label
from pyomo_sched.problem._timeline import Timeline

from ..tables._words import key
from ._frames import COLUMNS, problem_of, rows, unread
from ._outcome import Outcome
from ._values import cell_text, value_of

_SHORT_UNITS = {"seconds": "s", "minutes": "min", "hours": "h"}


class Sheet(NamedTuple):
    header: list[str]
    rows: list[list[Any]]


class Plan:
    def __init__(self, result: Outcome) -> None:
        self.result, self.problem = result, problem_of(result)
        self.timeline, self.facts = Timeline(self.problem, result.schedule), facts(self.problem)
        self.unit = f" ({_SHORT_UNITS.get(self.problem.unit, self.problem.unit)})" if self.problem.unit else ""
        self.zone = datetime.fromisoformat(self.problem.epoch).tzinfo if self.problem.epoch else None
        self.first = min((piece.start for piece in [*result.schedule, *self.timeline.setups]), default=0)
        self.last = max((piece.end for piece in result.schedule), default=0)

    @cached_property
    def pieces(self) -> Sheet:
        """A row for each piece and then for each rejected job, with the user's own columns at the end."""
        origin, setups = self.facts.origin, dict(self.timeline.setup_times)
        carried, place = (origin.carried, {name: k for k, name in enumerate(origin.ids)}) if origin else ({}, {})
        own = [*COLUMNS, f"duration{self.unit}", f"setup{self.unit}"] + ["mode"] * (
            Feature.MODES in self.facts.features
        )
        header = own + [f"{name} (in the table)" if key(name) in map(key, own) else name for name in carried]
        lengths = [plain(exact(piece.end) - exact(piece.start)) for piece in self.result.schedule]
        found = []
        for row, length in zip(rows(self.result), lengths + [None] * len(self.result.rejected)):
            cells = row | {"status": "planned" if row["status"] == "done" else row["status"]}
            mode = [cells.pop("mode")] if "mode" in cells else []
            theirs = [value_of(column[place[str(row["job"])]], self.zone) for column in carried.values()]
            found.append([*cells.values(), length, setups.pop(row["job"], None), *mode, *theirs])
        return Sheet(header, found)

    @cached_property
    def machines(self) -> Sheet:
        """Use is work and setups, over the time that the machine is open from the plan's first start to its end."""
        own: dict[Any, list[Any]] = {machine.id: [set(), 0, 0] for machine in self.facts.machines}
        in_lanes = [piece._replace(machine=lane) for piece, lane in zip(self.result.schedule, self.timeline.lanes)]
        for job, machine, *_ in in_lanes:
            own.setdefault(machine, [set(), 0, 0])[0].add(job)
        # Requests for one page share a piece.
        for k, pieces in enumerate((in_lanes, self.timeline.setups), 1):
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
        cost, bound = (_grouped(figure) for figure in (result.objective, result.lower_bound or 0))
        late = sum(row[COLUMNS.index("status")] == "late" for row in self.pieces.rows)
        counts = f"{len(self.problem.jobs) - len(result.rejected):,} jobs are planned, of which {late:,} end late."
        said = [counts + f" {len(result.rejected):,} are left out." * bool(result.rejected)]
        said.append(f"The last ends at {cell_text(self.facts.shown(self.last))}.")
        said.append(f"The plan costs {cost} in {objective_label(self.problem.objective).replace('-', ' ')}.")
        if names := unread(result):
            said.append(f"That takes no account of {names}, which may matter and were not read.")
        if result.lower_bound is None:  # A block's schedule.
            return said
        if result.gap is None:
            return [*said, f"It uses extra machines or speed. Without those, no plan costs less than {bound}."]
        if not result.gap:
            return [*said, "No plan costs less, so this one is optimal."]
        most = math.ceil(1000 * result.gap) / 10
        return [*said, f"No plan costs less than {bound}, so a better one could save at most {most:g}%."]


def _grouped(figure: float) -> str:
    return f"{int(figure):,}" if abs(figure) < 2**63 and figure == int(figure) else f"{figure:,.10g}"
