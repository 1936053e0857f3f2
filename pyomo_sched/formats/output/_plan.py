"""A result as a planner reads it, for the terminal, the workbook and the page: some tables, and plain words."""

from collections import Counter
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

from pyomo_sched.explanation._explanation import Explanation, Load, rounded, worth_in_words
from pyomo_sched.problem._facts import WEEKDAYS, facts
from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._numbers import exact, plain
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
    header: list[str]
    rows: list[list[Any]]


class Plan:
    """After planning again it shows today's problem, in which the past is not closed time."""

    def __init__(self, result: Outcome) -> None:
        self.result, self.replanning = result, facts(problem_of(result)).replanning
        self.problem = facts(problem_of(result)).as_given
        self.timeline, self.facts = Timeline(problem_of(result), result.schedule), facts(self.problem)
        self.unit = f" ({_SHORT_UNITS.get(self.problem.unit, self.problem.unit)})" if self.problem.unit else ""
        self.zone = datetime.fromisoformat(self.problem.epoch).tzinfo if self.problem.epoch else None
        self.first = min((piece.start for piece in [*result.schedule, *self.timeline.setups]), default=0)
        self.last = max((piece.end for piece in result.schedule), default=0)

    @cached_property
    def explanation(self) -> Explanation:
        """Faster machines leave the ticks, so there is none for a result that uses them."""
        schedule = Schedule() if self.result.augmentation else self.result.schedule
        return Explanation(problem_of(self.result), schedule)

    @cached_property
    def pieces(self) -> Sheet:
        """A row for each piece and then for each rejected job, with the user's own columns at the end."""
        origin, setups = self.facts.origin, dict(self.timeline.setup_times)
        carried, place = (origin.carried, {name: k for k, name in enumerate(origin.ids)}) if origin else ({}, {})
        has_modes, changes = (
            Feature.MODES in self.facts.features,
            {one["job"]: one.get("change") for one in self.result.moved or ()},
        )
        own = [
            *COLUMNS,
            f"duration{self.unit}",
            f"setup{self.unit}",
            *["mode"] * has_modes,
            *["change"] * bool(changes),
        ]
        header = own + [f"{name} (in the table)" if key(name) in map(key, own) else name for name in carried]
        lengths = [plain(exact(piece.end) - exact(piece.start)) for piece in self.result.schedule]
        found = []
        for row, length in zip(rows(self.result), lengths + [None] * len(self.result.rejected)):
            job, mode = row["job"], row.pop("mode", None)
            extras = [length, setups.pop(job, None), *[mode] * has_modes, *[changes.get(job)] * bool(changes)]
            theirs = [value_of(column[place[str(job)]], self.zone) for column in carried.values()]
            found.append([*(row | {"status": self._status(job, row["status"])}).values(), *extras, *theirs])
        return Sheet(header, found)

    @cached_property
    def progress(self) -> dict[Id, str]:
        """By job, for those that are "finished", "running" or "frozen"."""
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
        return progress or "planned" if status == "done" else status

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
        """Moves come first, and mere delays after them."""

        def place(where: Any) -> list[Any]:
            if where is None:
                return [None] * 3
            return [where["machine"], self.facts.shown(where["start"]), self.facts.shown(where["end"])]

        found = [
            [one["job"], _change(one), *place(one["before"]), *place(one["after"])] for one in self.result.moved or ()
        ]
        found.sort(key=lambda row: list(_CHANGES).index(row[1]))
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
        has_others, found = len(totals) > len(causes), []
        for order, own in zip(orders, waits):
            others = [plain(sum(exact(own[cause]) for cause in own.keys() - set(causes))) or None] * has_others
            times = self.facts.shown(order.due), self.facts.shown(order.end), order.lateness
            found.append([order.name, *times, order.cost, *map(own.get, causes), *others])
        named = [cause + self.unit for cause in [*causes, *["other waits"] * has_others]]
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
        """The same as each machine's use, with a column for each period in which any is open, and its worth."""
        loads = self.explanation.load
        periods = [own for own in zip(*loads.values()) if any(one.open or one.work for one in own)]
        found = [
            [machine, rounded(self.explanation.worth[machine]), *(_use(own[k]) for own in periods)]
            for k, machine in enumerate(loads)
        ]
        gain = "an hour" if self.problem.unit else "a unit of time"
        return Sheet(["machine", f"{gain} more saves", *(self.period(own[0].start) for own in periods)], found)

    def period(self, start: float) -> str:
        moment = self.facts.shown(start)
        if isinstance(moment, datetime):
            return f"{WEEKDAYS[moment.weekday()]} {moment.date().isoformat()}"
        return self.facts.told(start)

    @cached_property
    def handover(self) -> Sheet:
        if not self.result.handover:
            return Sheet(list(HANDOVER_COLUMNS), [])
        (now, lags, earlier_work, done), shown = handover_from_data(self.result.handover), self.facts.shown
        found: list[list[Any]] = [] if now is None else [["now", None, None, None, shown(now), None]]
        found += [[f"lag from {lag.since}", lag.job, lag.after, None, shown(lag.until), None] for lag in lags]
        found += [["earlier work", job, on, shown(start), shown(end), None] for job, on, start, end in earlier_work]
        found += [["done", job, None, None, None, time] for job, time in done.items()]
        return Sheet(list(HANDOVER_COLUMNS), found)

    def in_words(self) -> list[str]:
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
        said += [] if result.lower_bound is None else [bound_in_words(result)]  # A block's schedule has none.
        return [*said, *filter(None, [self.changes(), worth_in_words(self.explanation)])]

    def counts(self) -> str:
        """Where jobs are steps, it counts orders."""
        jobs, left_out = self.problem.jobs, set(self.result.rejected)
        orders = [job for job in jobs if job.counted]
        planned, steps = (sum(job.id not in left_out for job in own) for own in (orders, jobs))
        late = sum(row["status"] == "late" for row in rows(self.result) if row["job"] in self._counted)
        what = _many(planned, "job")
        if len(orders) < len(jobs):
            what = f"{_many(planned, 'order')} with {_many(steps, 'step')}"
        said = f"{what} {'is' if planned == 1 else 'are'} planned, of which {late:,} end{'s' * (late == 1)} late."
        missing = len(orders) - planned
        return said + f" {missing:,} {'is' if missing == 1 else 'are'} left out." * bool(missing)

    @cached_property
    def _counted(self) -> set[Id]:
        return {job.id for job in self.problem.jobs if job.counted}

    def changes(self) -> str | None:
        if self.result.moved is None:
            return None
        counts = Counter(map(_change, self.result.moved))
        listed = [f"{counts[change]:,} {words}" for change, words in _CHANGES.items() if counts[change]]
        return f"Against the plan before: {', '.join(listed)}." if listed else "Nothing has moved."


def _change(entry: dict[str, Any]) -> str:
    """A saved result may not say."""
    if "change" in entry:
        return str(entry["change"])
    if entry["before"] and entry["after"]:
        return _changes.MOVED
    return _changes.NEW if entry["after"] else _changes.LEFT_OUT


def _use(load: Load) -> float | None:
    return (load.work + load.setup) / load.open if load.open else None


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
