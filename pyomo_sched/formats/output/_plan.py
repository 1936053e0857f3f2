"""Presents a result as a planner reads it: some tables, and plain words. The terminal, workbook and page share it."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

from pyomo_sched._json_types import Json, Record
from pyomo_sched.explanation._explanation import Explanation, Load, rounded, worth_in_words
from pyomo_sched.problem._facts import WEEKDAYS, facts
from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._numbers import Exact, exact, plain
from pyomo_sched.problem._parts import Id
from pyomo_sched.problem._schedule import Schedule
from pyomo_sched.problem._timeline import Timeline
from pyomo_sched.problem.replanning import _changes
from pyomo_sched.problem.replanning._handover import handover_from_data

from ..tables._words import key
from ._costs import bound_in_words, cost_in_words
from ._frames import COLUMNS, HANDOVER_COLUMNS, problem_of, rows, unread
from ._outcome import Outcome
from ._values import value_of

_SHORT_UNITS = {"seconds": "s", "minutes": "min", "hours": "h"}
_MOST_CAUSES = 12  # That get a column of their own.
_CHANGES = {  # From what a planner must act on to what needs nothing.
    _changes.MOVED: "moved",
    _changes.LEFT_OUT: "left out",
    _changes.NEW: "new",
    _changes.OTHER_MODE: "in another mode",
    _changes.LATER: "only later",
    _changes.EARLIER: "only earlier",
    _changes.ACTUAL: "done otherwise than planned",
}


class Sheet(NamedTuple):
    """One table of a plan. Its cells are texts, numbers, dates or None, by column."""

    header: list[str]
    rows: list[list[Json]]


@dataclass
class _Usage:
    """What one machine does in a plan."""

    jobs: set[Id] = field(default_factory=set)
    work: Exact = 0
    setups: Exact = 0


class Plan:
    """The tables and sentences of one result, each made when it is first asked for.

    After planning again it shows today's problem, in which the past is not closed time.

    Attributes:
        unit: What follows a header of times, such as " (h)".
        zone: The time zone of the plan's dates, if they have one.
        first: When the first work or setup starts.
        last: When the last work ends.
    """

    def __init__(self, result: Outcome) -> None:
        solved = problem_of(result)
        self.result = result
        self.replanning = facts(solved).replanning
        self.problem = facts(solved).as_given
        self.facts = facts(self.problem)
        self.timeline = Timeline(solved, result.schedule)
        self.unit = f" ({_SHORT_UNITS.get(self.problem.unit, self.problem.unit)})" if self.problem.unit else ""
        self.zone = datetime.fromisoformat(self.problem.epoch).tzinfo if self.problem.epoch else None
        self.first = min((piece.start for piece in [*result.schedule, *self.timeline.setups]), default=0)
        self.last = max((piece.end for piece in result.schedule), default=0)

    @cached_property
    def explanation(self) -> Explanation:
        """Where the plan's time goes. It is empty for a result with extra speed, whose times leave the ticks."""
        schedule = Schedule() if self.result.augmentation else self.result.schedule
        return Explanation(problem_of(self.result), schedule)

    @cached_property
    def pieces(self) -> Sheet:
        """A row for each piece and then for each rejected job, with the user's own columns at the end."""
        origin = self.facts.origin
        carried = origin.carried if origin else {}
        place = {name: k for k, name in enumerate(origin.ids)} if origin else {}
        setups = dict(self.timeline.setup_times)  # Each is taken out at its job's first piece.
        changes = {one["job"]: one.get("change") for one in self.result.moved or ()}
        own = [*COLUMNS, f"duration{self.unit}", f"setup{self.unit}"]
        if Feature.MODES in self.facts.features:
            own.append("mode")
        if changes:
            own.append("change")
        header = own + [f"{name} (in the table)" if key(name) in map(key, own) else name for name in carried]
        lengths = [plain(exact(piece.end) - exact(piece.start)) for piece in self.result.schedule]
        found = []
        for row, length in zip_longest(rows(self.result), lengths):
            job = row["job"]
            row["status"] = self._status(job, row["status"])
            row[f"duration{self.unit}"] = length
            row[f"setup{self.unit}"] = setups.pop(job, None)
            row["change"] = changes.get(job)
            theirs = [value_of(column[place[str(job)]], self.zone) for column in carried.values()]
            found.append([*map(row.get, own), *theirs])
        return Sheet(header, found)

    @cached_property
    def progress(self) -> dict[Id, str]:
        """After planning again, whether each job is "finished", "running" or "frozen". Other jobs have no entry."""
        if not (replanning := self.replanning):
            return {}
        end = {piece.job: piece.end for piece in self.result.schedule}
        frozen = {job: "frozen" for job in end if str(job) in replanning.frozen}
        started = [job for job in end if str(job) in replanning.started or end[job] <= replanning.now]
        return frozen | {job: "finished" if end[job] <= replanning.now else "running" for job in started}

    def _status(self, job: Id, status: str) -> str:
        progress = self.progress.get(job)
        if status == "late" and progress:
            return f"{progress}, late"
        if status == "done":
            return progress or "planned"
        return status

    @cached_property
    def machines(self) -> Sheet:
        """A row for each machine, and then for each lane of a chart in which steps without a machine are drawn.

        Use is work and setups, over the time that the machine is open from the plan's first start to its end.
        """
        usage: dict[Id | None, _Usage] = {machine.id: _Usage() for machine in self.facts.machines}
        in_lanes = list(zip(self.result.schedule, self.timeline.lanes))
        for piece, lane in in_lanes:
            usage.setdefault(lane, _Usage()).jobs.add(piece.job)
        # Requests for one page share a piece, which counts once.
        for lane, start, end in {(lane, piece.start, piece.end) for piece, lane in in_lanes}:
            usage[lane].work += exact(end) - exact(start)
        for machine, start, end in {(setup.machine, setup.start, setup.end) for setup in self.timeline.setups}:
            usage[machine].setups += exact(end) - exact(start)
        open_times: dict[Id | None, float] = {
            machine.id: self.timeline.open_time(machine, self.first, self.last) for machine in self.facts.machines
        }
        found = []
        for name, own in usage.items():
            open_time = open_times.get(name, self.last - self.first)
            use = float((own.work + own.setups) / open_time) if open_time else 0.0
            found.append([name, len(own.jobs), plain(own.work), plain(own.setups), open_time, use])
        return Sheet(["machine", "jobs", *(name + self.unit for name in ("work", "setups", "open")), "use"], found)

    @cached_property
    def moved(self) -> Sheet:
        """A row for each job that differs from the plan before. Moves come first, and mere delays after them."""

        def place(where: Record | None) -> list[object]:
            if where is None:
                return [None] * 3
            return [where["machine"], self.facts.shown(where["start"]), self.facts.shown(where["end"])]

        moves = sorted(self.result.moved or (), key=lambda move: list(_CHANGES).index(_change(move)))
        found = [[move["job"], _change(move), *place(move["before"]), *place(move["after"])] for move in moves]
        return Sheet(["job", "change", "was on", "was from", "was until", "machine", "start", "end"], found)

    @cached_property
    def late(self) -> Sheet:
        """A row for each late order, with a column for each of the causes that take most time."""
        orders = self.explanation.late
        waits = [self.explanation.waits[order.job] for order in orders]
        totals = Counter[str]()
        for own in waits:
            totals.update(own)
        causes = [cause for cause, _ in totals.most_common(_MOST_CAUSES)]
        has_others = len(totals) > len(causes)
        found = []
        for order, own in zip(orders, waits):
            due, end = self.facts.shown(order.due), self.facts.shown(order.end)
            row = [order.name, due, end, order.lateness, order.cost, *map(own.get, causes)]
            if has_others:
                row.append(plain(sum(exact(own[cause]) for cause in own.keys() - set(causes))) or None)
            found.append(row)
        named = [cause + self.unit for cause in causes]
        if has_others:
            named.append(f"other waits{self.unit}")
        return Sheet(["order", "due", "end", f"lateness{self.unit}", "cost", *named], found)

    @cached_property
    def load(self) -> Sheet:
        """A row for each machine and period in which it is open or works."""
        gain = "an hour" if self.problem.unit else "a unit of time"
        times = [name + self.unit for name in ("work", "setups", "open")]
        found = [
            [machine, self.period(one.start), one.work, one.setup, one.open, rounded(one.worth), _use(one)]
            for machine, loads in self.explanation.load.items()
            for one in loads
            if one.open or one.work
        ]
        return Sheet(["machine", "from", *times, f"worth of {gain} more", "use"], found)

    @cached_property
    def load_by_period(self) -> Sheet:
        """A row for each machine: the worth of more time on it, and its use in each period in which any is open."""
        loads = self.explanation.load
        periods = [own for own in zip(*loads.values()) if any(one.open or one.work for one in own)]
        found = [
            [machine, rounded(self.explanation.worth[machine]), *(_use(own[k]) for own in periods)]
            for k, machine in enumerate(loads)
        ]
        gain = "an hour" if self.problem.unit else "a unit of time"
        return Sheet(["machine", f"{gain} more saves", *(self.period(own[0].start) for own in periods)], found)

    def period(self, start: float) -> str:
        """The name of the period that starts then, such as "Mon 2027-03-01"."""
        moment = self.facts.shown(start)
        if isinstance(moment, datetime):
            return f"{WEEKDAYS[moment.weekday()]} {moment.date().isoformat()}"
        return self.facts.told(start)

    @cached_property
    def handover(self) -> Sheet:
        """What the next plan must know of this one, in the rows that `read_plan` reads back."""
        if not self.result.handover:
            return Sheet(list(HANDOVER_COLUMNS), [])
        now, lags, earlier_work, done = handover_from_data(self.result.handover)
        shown = self.facts.shown
        found: list[list[object]] = [] if now is None else [["now", None, None, None, shown(now), None]]
        found += [[f"lag from {lag.since}", lag.job, lag.after, None, shown(lag.until), None] for lag in lags]
        found += [["earlier work", job, on, shown(start), shown(end), None] for job, on, start, end in earlier_work]
        found += [["done", job, None, None, None, time] for job, time in done.items()]
        return Sheet(list(HANDOVER_COLUMNS), found)

    def in_words(self) -> list[str]:
        """The plan in a few sentences: its jobs, its end, its cost and bound, and what has changed."""
        result = self.result
        if result.objective is None:
            return [f"There is no plan. {result.reason}"]
        said = [
            self.counts(),
            f"The last ends at {self.facts.told(self.last)}.",
            cost_in_words(result, problem_of(result)),
        ]
        if names := unread(result):
            said.append(f"That takes no account of {names}, which may matter and were not read.")
        if result.lower_bound is not None:  # A block's schedule has none.
            said.append(bound_in_words(result))
        return [*said, *filter(None, [self.changes(), worth_in_words(self.explanation)])]

    def counts(self) -> str:
        """Say how many jobs are planned, late and left out. Where jobs are steps, it counts orders."""
        jobs = self.problem.jobs
        left_out = set(self.result.rejected)
        orders = [job for job in jobs if job.counted]
        planned, steps = (sum(job.id not in left_out for job in own) for own in (orders, jobs))
        late = sum(row["status"] == "late" for row in rows(self.result) if row["job"] in self._counted)
        what = _many(planned, "job")
        if len(orders) < len(jobs):
            what = f"{_many(planned, 'order')} with {_many(steps, 'step')}"
        said = f"{what} {_is_or_are(planned)} planned, of which {late:,} {'ends' if late == 1 else 'end'} late."
        if missing := len(orders) - planned:
            said += f" {missing:,} {_is_or_are(missing)} left out."
        return said

    @cached_property
    def _counted(self) -> set[Id]:
        return {job.id for job in self.problem.jobs if job.counted}

    def changes(self) -> str | None:
        """Say how many jobs have changed in each way, or return None if there was no plan before."""
        if self.result.moved is None:
            return None
        counts = Counter(map(_change, self.result.moved))
        listed = [f"{counts[change]:,} {words}" for change, words in _CHANGES.items() if counts[change]]
        return f"Against the plan before: {', '.join(listed)}." if listed else "Nothing has moved."


def _change(entry: Record) -> str:
    """The kind of change in an entry of `Result.moved`. An older saved result does not say, and it is inferred."""
    if "change" in entry:
        return str(entry["change"])
    if entry["before"] and entry["after"]:
        return _changes.MOVED
    return _changes.NEW if entry["after"] else _changes.LEFT_OUT


def _use(load: Load) -> float | None:
    return (load.work + load.setup) / load.open if load.open else None


def _many(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _is_or_are(count: int) -> str:
    return "is" if count == 1 else "are"
