"""What follows from a problem's fields. It is apart from `Problem`, whose attributes are promises to users."""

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


def facts(problem: Problem) -> Facts:
    """Each is worked out once."""
    cache = vars(problem)
    return cache.get("_facts") or cache.setdefault("_facts", Facts(problem))


class Facts:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.origin: Origin | None = None  # A reader sets it.
        self.replanning: Replanning | None = None  # If it is what is left of a problem once a plan has run.
        self.parts = parts_of(problem.objective)
        self.kinds = {part.kind for part in self.parts if part.factor}
        self.blend = isinstance(problem.objective, Mapping)
        self.kind = "blend" if self.blend else self.parts[0].kind if self.parts else ""
        self.weighted = any(part.weighted for part in self.parts)
        self.pauses_freely = problem.preemption in ("same-machine", "any-machine")

    @cached_property
    def machines(self) -> Sequence[Machine]:
        given = self.problem.machines
        return tuple(Machine(f"m{i + 1}") for i in range(given)) if isinstance(given, int) else given

    @cached_property
    def stations(self) -> Sequence[Machine]:
        """The machines, and then a stand-in for each step that uses none."""
        outside = sum(job.off_machine for job in self.problem.jobs)
        return (*self.machines, *map(stand_in, range(outside)))

    @cached_property
    def ways(self) -> list[list[Way]]:
        """By the job's place."""
        return [ways_of(job) for job in self.problem.jobs]

    @cached_property
    def variants(self) -> Sequence[Job]:
        """Each job in each of its modes."""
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
        """Those that a job without modes has to keep to. A step of no length needs nothing."""
        needs = job.needs if job.needs and job.duration else {}
        return tuple(sorted(name for name, need in needs.items() if need and name in self.rosters))

    @cached_property
    def broadcast(self) -> bool:
        return any(job.page is not None for job in self.problem.jobs)

    @cached_property
    def format(self) -> int:
        problem = self.problem
        further = (
            any(isinstance(amount, Mapping) for amount in (problem.resources or {}).values()),
            any(machine.extra_shifts for machine in self.machines),
            any(job.off_machine or job.modes for job in problem.jobs),
            any(type(one) is dict for job in problem.jobs if type(job.after) is dict for one in job.after.values()),
        )
        if any(further):
            return FURTHER_FORMAT
        used = (
            self.blend,
            any(part.rule.format > FIRST_FORMAT for part in self.parts),
            problem.preemption == "breaks",
            (problem.setups, problem.resources) != (None, None),
            any((one.shifts, one.family, one.setups) != (None, None, None) for one in self.machines),
            any(
                (job.family, job.early_weight, job.after, job.counted, job.needs) != (None, 1, (), True, None)
                or curve_falls(job)
                for job in problem.jobs
            ),
        )
        return SHOP_FORMAT if any(used) else FIRST_FORMAT

    @cached_property
    def has_setups(self) -> bool:
        tables = {id(table): table for machine in self.machines for table in [setups_on(self.problem, machine)]}
        return any(any(setup_times(table)) for table in tables.values())

    def cost_falls(self, job: Job) -> bool:
        """Whether ending later could cost the job less."""
        return any(part.falls_until(job) is not None for part in self.parts if part.factor)

    @cached_property
    def tick(self) -> Exact:
        jobs = self.problem.jobs
        if self.problem.tick is not None:
            return given_tick(self.problem.tick)
        times = {time for _, _, time in self.hard_times()} | {job.due for job in jobs if job.due is not None}
        curves = (job.curve for job in jobs if job.curve is not None and not callable(job.curve))
        return default_tick(times.union(point[0] for curve in curves for point in curve))

    @cached_property
    def features(self) -> Feature:
        """A new field of a job, a machine or a problem gets its feature here."""
        problem, jobs, machines = self.problem, self.problem.jobs, self.machines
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
        shop = self._shop_features() if self.format > FIRST_FORMAT else Feature.NONE
        return features_in(present) | shop | (self._further_features() if self.format > SHOP_FORMAT else Feature.NONE)

    def _shop_features(self) -> Feature:
        jobs, shifts = self.problem.jobs, any(machine.shifts for machine in self.machines)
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
        longest = max((duration_on(job, machine.id) or 0 for job in self.variants), default=0)
        return ticks(longest, self.tick, up=True) > UpTime(machine, self.tick).longest_shift

    def optional(self, job: Job) -> bool:
        return not job.required and (job.penalty is not None or self.problem.profit_target is not None)

    def moment(self, time: float) -> datetime | None:
        """The date of a time, if the problem has dates."""
        epoch, unit = self.problem.epoch, self.problem.unit
        if epoch is None or unit is None:
            return None
        try:
            return datetime.fromisoformat(epoch) + timedelta(seconds=round(time * SECONDS_IN[unit], 6))
        except OverflowError:
            raise ProblemError(f"{time} {unit} after {epoch} is past the year 9999. Check the unit.") from None

    def shown(self, time: float) -> Any:
        """A time as people read it: a date, a time of day, or the number itself."""
        if self.problem.epoch != CLOCK_EPOCH:
            return self.moment(time) or time
        minutes, seconds = divmod(round(time * SECONDS_IN[self.problem.unit or "seconds"]), 60)
        days = minutes // 1440
        return (
            f"{minutes // 60 % 24:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds) + f" {days:+}d" * bool(days)
        )

    def told(self, time: float) -> str:
        """The same within a sentence."""
        shown = self.shown(time)
        if not isinstance(shown, datetime):
            return str(shown)
        return f"{WEEKDAYS[shown.weekday()]} {shown.isoformat(' ', 'seconds' if shown.second else 'minutes')}"

    def span(self, length: float) -> str:
        """A length of time within a sentence, with its unit if there is one."""
        return f"{length:.12g} {self.problem.unit}" if self.problem.unit else f"{length:.12g}"

    @property
    def as_given(self) -> Problem:
        """Without the devices that hold the past in place."""
        return self.replanning.today if self.replanning else self.problem

    def hard_times(self) -> Iterator[tuple[Job | Machine | Problem, str, float]]:
        """The times that constrain a schedule, each with its owner and field."""
        for job in self.variants:
            for duration in durations_of(job):
                yield job, "duration", duration
            yield job, "release", job.release
            if job.deadline is not None:
                yield job, "deadline", job.deadline
            for link in links_of(job).values() if isinstance(job.after, dict) else ():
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
    for field in ("downtime", "extra_shifts"):
        yield from ((field, time) for window in getattr(machine, field) for time in window)
    if machine.shifts:
        edges = [edge for window in machine.shifts["open"] for edge in window]
        yield from (("shifts", time) for time in (machine.shifts["every"], *edges))
