"""Works out what follows from a problem's fields: its tick, its features, its file format and its dates.

This is kept apart from `Problem`, whose attributes are promises to users.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .._errors import ProblemError
from ._features import Feature, features_in
from ._format import FIRST_FORMAT, FURTHER_FORMAT, SHOP_FORMAT
from ._links import links_of
from ._numbers import Exact, default_tick, given_tick, ticks
from ._objective_kinds import curve_falls
from ._objective_names import parts_of
from ._origin import Origin
from ._parts import Job, Machine, Way, duration_on, durations_of, stand_in, ways_of
from ._setups import setup_times, setups_on
from ._shifts import UpTime
from ._targets import targets

if TYPE_CHECKING:
    from ._problem import Problem
    from .replanning._records import Replanning

CLOCK_EPOCH = "0001-01-01T00:00:00"  # Stands for "times of day, with no date".
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def seconds_since_midnight(moment: datetime) -> int:
    return 3600 * moment.hour + 60 * moment.minute + moment.second


def facts(problem: Problem) -> Facts:
    """Return the problem's facts. They are stored with it, so that each is worked out only once."""
    cache = vars(problem)
    return cache.get("_facts") or cache.setdefault("_facts", Facts(problem))


class Facts:
    """What follows from a problem's fields. Get it through `facts`.

    Attributes:
        origin: What is known of the table that the problem was read from, if any. The reader sets it.
        replanning: The old plan and the past, if `replanned` made the problem. That sets it.
        parts: The parts of the objective: several for a blend, and none without an objective.
        kinds: The kinds of the parts whose factor is not 0.
        blend: Whether the objective is stated as a blend, even one of a single part.
        kind: The objective's name without "weighted-". It is "blend" for a blend, and empty without an objective.
        weighted: Whether any part uses the jobs' weights.
        pauses_freely: Whether a job may pause at any time, and not only while its machine is down.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.origin: Origin | None = None
        self.replanning: Replanning | None = None
        self.parts = parts_of(problem.objective)
        self.kinds = {part.kind for part in self.parts if part.factor}
        self.blend = isinstance(problem.objective, Mapping)
        if self.blend:
            self.kind = "blend"
        else:
            self.kind = self.parts[0].kind if self.parts else ""
        self.weighted = any(part.weighted for part in self.parts)
        self.pauses_freely = problem.preemption in ("same-machine", "any-machine")

    @cached_property
    def machines(self) -> Sequence[Machine]:
        """The machines, also where the problem gives only their number."""
        given = self.problem.machines
        return tuple(Machine(f"m{i + 1}") for i in range(given)) if isinstance(given, int) else given

    @cached_property
    def stations(self) -> Sequence[Machine]:
        """The machines, and then a stand-in for each step that uses none."""
        outside = sum(job.off_machine for job in self.problem.jobs)
        return (*self.machines, *map(stand_in, range(outside)))

    @cached_property
    def ways(self) -> list[list[Way]]:
        """By the job's place, a way for each of its modes."""
        return [ways_of(job) for job in self.problem.jobs]

    @cached_property
    def variants(self) -> Sequence[Job]:
        """Each job as each of its modes makes it, in one flat list."""
        has_modes = any(job.modes for job in self.problem.jobs)
        return [way.job for ways in self.ways for way in ways] if has_modes else self.problem.jobs

    @cached_property
    def rosters(self) -> dict[str, Machine]:
        """The hours of each resource that is not always there, stated as a machine's."""
        return {
            name: Machine(name, **{field: hours for field, hours in given.items() if field != "amount"})
            for name, given in (self.problem.resources or {}).items()
            if isinstance(given, Mapping) and (given.get("shifts") or given.get("downtime"))
        }

    def rosters_for(self, job: Job) -> tuple[str, ...]:
        """Return the names of the rosters that a job without modes must keep to. A step of no length has none."""
        needs = job.needs if job.needs and job.duration else {}
        return tuple(sorted(name for name, need in needs.items() if need and name in self.rosters))

    @cached_property
    def broadcast(self) -> bool:
        """Whether any job is a request for a page."""
        return any(job.page is not None for job in self.problem.jobs)

    @cached_property
    def format(self) -> int:
        """The oldest file format that can hold the problem."""
        if self._states_further_fields():
            return FURTHER_FORMAT
        return SHOP_FORMAT if self._states_shop_fields() else FIRST_FORMAT

    def _states_further_fields(self) -> bool:
        jobs = self.problem.jobs
        return (
            any(isinstance(amount, Mapping) for amount in (self.problem.resources or {}).values())
            or any(machine.extra_shifts for machine in self.machines)
            or any(job.off_machine or job.modes for job in jobs)
            or any(type(link) is dict for job in jobs if type(job.after) is dict for link in job.after.values())
        )

    def _states_shop_fields(self) -> bool:
        problem = self.problem
        return (
            self.blend
            or any(part.rule.format > FIRST_FORMAT for part in self.parts)
            or problem.preemption == "breaks"
            or (problem.setups, problem.resources) != (None, None)
            or any((one.shifts, one.family, one.setups) != (None, None, None) for one in self.machines)
            or any(
                (job.family, job.early_weight, job.after, job.counted, job.needs) != (None, 1, (), True, None)
                or curve_falls(job)
                for job in problem.jobs
            )
        )

    @cached_property
    def has_setups(self) -> bool:
        """Whether any setup on any machine takes time."""
        tables = (setups_on(self.problem, machine) for machine in self.machines)
        distinct = {id(table): table for table in tables}  # Many machines may share one large table.
        return any(any(setup_times(table)) for table in distinct.values())

    def cost_falls(self, job: Job) -> bool:
        """Say whether ending later could cost the job less."""
        return any(part.falls_until(job) is not None for part in self.parts if part.factor)

    @cached_property
    def tick(self) -> Exact:
        """The step of the time grid: the user's, or else the largest power of ten that divides all times."""
        jobs = self.problem.jobs
        if self.problem.tick is not None:
            return given_tick(self.problem.tick)
        times = {time for _, _, time in self.hard_times()} | {job.due for job in jobs if job.due is not None}
        curves = (job.curve for job in jobs if job.curve is not None and not callable(job.curve))
        return default_tick(times.union(point[0] for curve in curves for point in curve))

    @cached_property
    def features(self) -> Feature:
        """All that the problem contains. A new field of a job, a machine or a problem gets its feature here."""
        problem = self.problem
        jobs = problem.jobs
        machines = self.machines
        target = problem.profit_target
        by_machine = [job.duration for job in self.variants if isinstance(job.duration, dict)]
        present = {
            Feature.SEVERAL_MACHINES: len(machines) > 1,
            Feature.PREEMPTION: self.pauses_freely,
            Feature.MIGRATION: problem.preemption == "any-machine" and len(machines) > 1,
            Feature.RELEASES: any(job.release for job in jobs),
            Feature.DEADLINES: any(job.deadline is not None for job in jobs),
            Feature.DOWNTIME: any(machine.downtime for machine in machines),
            Feature.CAPACITIES: any(machine.capacity is not None for machine in machines),
            Feature.PROFIT_TARGETS: target is not None,
            Feature.PAGES: self.broadcast,
            Feature.WEIGHTS: self.weighted and any(job.weight != 1 for job in jobs),
            Feature.UNRELATED_MACHINES: any(len(set(durations.values())) > 1 for durations in by_machine),
            Feature.RESTRICTED_MACHINES: any(len(durations) < len(machines) for durations in by_machine),
            Feature.UNEQUAL_DOWNTIME: len({machine.downtime for machine in machines}) > 1,
            Feature.PENALTIES: any(job.penalty is not None and not job.required for job in jobs),
            Feature.REQUIRED_JOBS: target is not None and any(job.required for job in jobs),
            Feature.SEVERAL_PROFIT_TARGETS: isinstance(target, Mapping) and len(target) > 1,
            Feature.UNEQUAL_PROFITS: any(len(set(one.profits)) > 1 for one in targets(problem)),
        }
        present |= {part.rule.feature: True for part in self.parts if part.factor} | {Feature.BLEND: self.blend}
        features = features_in(present)
        if self.format >= SHOP_FORMAT:
            features |= self._shop_features()
        if self.format >= FURTHER_FORMAT:
            features |= self._further_features()
        return features

    def _shop_features(self) -> Feature:
        jobs = self.problem.jobs
        shifts = any(machine.shifts for machine in self.machines)
        closes = shifts or any(machine.downtime for machine in self.machines) or bool(self.rosters)
        return features_in(
            {
                Feature.SHIFTS: shifts,
                Feature.BREAKS: self.problem.preemption == "breaks" and closes,
                Feature.SETUPS: self.has_setups,
                Feature.FALLING_COSTS: any(map(self.cost_falls, jobs)),
                Feature.PRECEDENCES: any(job.after for job in jobs),
                Feature.RESOURCES: any(any(job.needs.values()) for job in self.variants if job.needs),
                Feature.UNCOUNTED_JOBS: not all(job.counted for job in jobs),
            }
        )

    def _further_features(self) -> Feature:
        jobs = self.problem.jobs
        with_extra = [machine for machine in self.machines if machine.extra_shifts and machine.shifts]
        return features_in(
            {
                Feature.TIMED_LINKS: not all(link.is_precedence for job in jobs for link in links_of(job).values()),
                Feature.MODES: any(job.modes for job in jobs),
                Feature.RESOURCE_CALENDARS: any(map(self.rosters_for, self.variants)),
                Feature.MILESTONES: any(not job.duration for job in self.variants),
                Feature.OVERLONG_JOBS: self.problem.preemption == "none" and any(map(self._has_overlong, with_extra)),
                Feature.EXTRA_SHIFTS: with_extra,
                Feature.OUTSIDE_STEPS: any(job.off_machine for job in jobs),
            }
        )

    def _has_overlong(self, machine: Machine) -> bool:
        """Say whether some job takes longer on the machine than its longest regular shift."""
        longest = max((duration_on(job, machine.id) or 0 for job in self.variants), default=0)
        return ticks(longest, self.tick, up=True) > UpTime(machine, self.tick).longest_shift

    def optional(self, job: Job) -> bool:
        """Say whether the job's own fields let it be rejected. A job that comes after it may still need it."""
        return not job.required and (job.penalty is not None or self.problem.profit_target is not None)

    def moment(self, time: float) -> datetime | None:
        """Return the date of a time, or None if the problem has no dates."""
        epoch, unit = self.problem.epoch, self.problem.unit
        if epoch is None or unit is None:
            return None
        try:
            return datetime.fromisoformat(epoch) + timedelta(seconds=round(time * SECONDS_IN[unit], 6))
        except OverflowError:
            raise ProblemError(f"{time} {unit} after {epoch} is past the year 9999. Check the unit.") from None

    def shown(self, time: float) -> Any:
        """Return a time as people read it.

        That is a `datetime` if the problem has dates, a text such as "08:30 +1d" if it has only times of day, and else
        the number itself.
        """
        if self.problem.epoch != CLOCK_EPOCH:
            return self.moment(time) or time
        minutes, seconds = divmod(round(time * SECONDS_IN[self.problem.unit or "seconds"]), 60)
        hours, minutes = divmod(minutes, 60)
        days, hours = divmod(hours, 24)
        text = f"{hours:02}:{minutes:02}"
        if seconds:
            text += f":{seconds:02}"
        if days:
            text += f" {days:+}d"
        return text

    def told(self, time: float) -> str:
        """Return a time as text for a sentence. A date comes with its weekday."""
        shown = self.shown(time)
        if not isinstance(shown, datetime):
            return str(shown)
        return f"{WEEKDAYS[shown.weekday()]} {shown.isoformat(' ', 'seconds' if shown.second else 'minutes')}"

    def span(self, length: float) -> str:
        """Return a length of time as text for a sentence, with its unit if there is one."""
        return f"{length:.12g} {self.problem.unit}" if self.problem.unit else f"{length:.12g}"

    @property
    def as_given(self) -> Problem:
        """The problem as the user gave it, without the devices by which `replanned` holds the past in place."""
        return self.replanning.today if self.replanning else self.problem

    def hard_times(self) -> Iterator[tuple[Job | Machine | Problem, str, float]]:
        """Yield the times that constrain a schedule, each after its owner and the name of its field."""
        for job in self.variants:
            for duration in durations_of(job):
                yield job, "duration", duration
            yield job, "release", job.release
            if job.deadline is not None:
                yield job, "deadline", job.deadline
            if isinstance(job.after, dict):
                for link in links_of(job).values():
                    yield from ((job, "lag", lag) for lag in (link.least, link.most) if lag is not None)
        yield from ((self.problem, "setup", time) for time in setup_times(self.problem.setups))
        for machine in self.machines:
            yield from ((machine, field, time) for field, time in _hours(machine))
            if machine.capacity is not None:
                yield machine, "capacity", machine.capacity
            yield from ((machine, "setup", time) for time in setup_times(machine.setups))
        for name, roster in self.rosters.items():
            yield from ((self.problem, f"resource {name!r}: {field}", time) for field, time in _hours(roster))


def _hours(machine: Machine) -> Iterator[tuple[str, float]]:
    """Yield the times in a machine's downtime and shifts, each after the name of its field."""
    for field in ("downtime", "extra_shifts"):
        yield from ((field, time) for window in getattr(machine, field) for time in window)
    if machine.shifts:
        edges = [edge for window in machine.shifts["open"] for edge in window]
        yield from (("shifts", time) for time in (machine.shifts["every"], *edges))
