"""The checker's rules for shifts, breaks, setups, links and resources. Times are in ticks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate, pairwise, product
from typing import NamedTuple

from .._errors import listing
from ._facts import facts
from ._features import Feature
from ._links import amounts_of, links_of
from ._numbers import Exact, exact, plain, ticks
from ._problem import Problem
from ._schedule import Piece
from ._setups import family_of, setup_time, setups_on
from ._shifts import Position, UpTime


class Span(NamedTuple):
    """A piece in ticks."""

    start: Position
    end: Position
    piece: Piece


class Setup(NamedTuple):
    """A setup that the order of the jobs on a machine calls for."""

    span: Span  # The first span of the job that needs it.
    before: str | None  # The family that the machine was set up for.
    free_since: Position  # When the machine's last job ended.
    ticks: int


class _Moment(NamedTuple):
    """The start or the end of a job."""

    side: str
    ticks: Position
    time: float


def _moment(spans: list[Span], is_end: bool) -> _Moment:
    if is_end:
        return _Moment("end", spans[-1].end, spans[-1].piece.end)
    return _Moment("start", spans[0].start, spans[0].piece.start)


class ShopRules:
    """Tests a schedule against the rules that only shops have, and works out its setups and its use of resources.

    Each list of spans must be in order of their starts. Unknown jobs and machines are passed over, since the main
    checker reports them. `slack` is the number of ticks by which a comparison may be off.

    Attributes:
        jobs: By id, each job as the mode in which it is scheduled makes it.
        mode_costs: The costs of those modes.
        up: By id, the hours of each machine that the schedule uses.
    """

    def __init__(
        self, problem: Problem, by_job: Mapping[str, list[Span]], by_machine: Mapping[str, list[Span]], slack: float = 0
    ) -> None:
        self.problem = problem
        self.tick = facts(problem).tick
        self.slack = slack
        self.jobs = {str(job.id): job for job in problem.jobs}
        self.machines = {str(one.id): one for one in facts(problem).machines if str(one.id) in by_machine}
        self.up = {name: UpTime(machine, self.tick) for name, machine in self.machines.items()}
        self.by_job = {name: spans for name, spans in by_job.items() if name in self.jobs}
        self.by_machine = by_machine
        self.mode_costs: list[Exact] = []
        if Feature.MODES in facts(problem).features:
            self._apply_modes()
        self._rosters = {name: UpTime(roster, self.tick) for name, roster in facts(problem).rosters.items()}
        self._joint: dict[tuple[str, ...], UpTime] = {}

    def _apply_modes(self) -> None:
        for ways in facts(self.problem).ways:
            name = str(ways[0].job.id)
            if name not in self.by_job:
                continue
            for way in ways:
                if way.mode == self.by_job[name][0].piece.mode:
                    self.jobs[name] = way.job
                    self.mode_costs.append(exact(way.cost))

    def faults(self, *, is_whole: bool) -> Iterator[str]:
        """Yield a sentence for each broken rule. Unless the schedule `is_whole`, a job's predecessor may be absent."""
        yield from self._shift_faults()
        if self.problem.preemption == "breaks":
            yield from self._pause_faults()
        yield from self._setup_faults()
        yield from self._link_faults(is_whole=is_whole)
        yield from self._absence_faults()
        yield from self._resource_faults()

    def setups(self) -> Iterator[Setup]:
        """Yield the setups that take time, machine by machine."""
        if not facts(self.problem).has_setups:
            return
        for name, machine in self.machines.items():
            table = setups_on(self.problem, machine)
            last_job = None
            family = None if machine.family is None else str(machine.family)
            free_since: Position = 0
            for span in self.by_machine[name]:
                job = self.jobs.get(str(span.piece.job))
                if job and job is not last_job:  # A job that goes on after a break needs no second setup.
                    if time := setup_time(table, family, family_of(job)):
                        yield Setup(span, family, free_since, ticks(time, self.tick, up=True))
                    last_job = job
                    family = family_of(job)
                free_since = span.end

    def open_time_for(self, setup: Setup) -> Position:
        """Return the working time that the schedule leaves for a setup. It is not positive if the jobs overlap."""
        return self.up[str(setup.span.piece.machine)].between(setup.free_since, setup.span.start)

    def _shift_faults(self) -> Iterator[str]:
        for name, machine in self.machines.items():
            if not machine.shifts:
                continue
            shifts = UpTime(replace(machine, downtime=(), setups=None), self.tick)  # Downtime is reported elsewhere.
            for start, end, piece in self.by_machine[name]:
                if shifts.between(start, end) < end - start - self.slack:
                    yield f"Machine {machine.id!r} runs {piece.job!r} outside its shifts, after {piece.start}."

    def _pause_faults(self) -> Iterator[str]:
        """Yield the pauses during which the job could have worked, which the preemption "breaks" does not allow."""
        for name, spans in self.by_job.items():
            rosters = facts(self.problem).rosters_for(self.jobs[name])
            for before, after in pairwise(spans):
                up = self._hours(str(before.piece.machine), rosters)
                could_work = up.between(before.end, after.start) if up else after.start - before.end
                if could_work > self.slack:
                    cause = "its machine is down"
                    if rosters:
                        cause += " or a resource that it needs is away"
                    yield f"Job {before.piece.job!r} pauses at {before.piece.end} for longer than {cause}."

    def _hours(self, machine: str, rosters: tuple[str, ...]) -> UpTime | None:
        """Return the hours in which the machine and all these resources are there, or None for an unknown machine."""
        if not rosters or machine not in self.up:
            return self.up.get(machine)
        if (key := (machine, *rosters)) not in self._joint:
            clocks = [self.up[machine], *(self._rosters[name] for name in rosters)]
            self._joint[key] = UpTime.together(clocks, listing(map(repr, key)))
        return self._joint[key]

    def _absence_faults(self) -> Iterator[str]:
        if not self._rosters:
            return
        for name, spans in self.by_job.items():
            for resource, (start, end, piece) in product(facts(self.problem).rosters_for(self.jobs[name]), spans):
                if self._rosters[resource].between(start, end) < end - start - self.slack:
                    yield f"Job {piece.job!r} runs while {resource!r} is away, between {piece.start} and {piece.end}."

    def _setup_faults(self) -> Iterator[str]:
        for setup in self.setups():
            room = self.open_time_for(setup)
            if room < setup.ticks - self.slack:
                piece = setup.span.piece
                yield (
                    f"Job {piece.job!r} starts at {piece.start}, when machine {piece.machine!r} has had "
                    f"{float(max(0, room) * self.tick):.15g} of the {plain(setup.ticks * self.tick)} that the setup "
                    f"from {setup.before!r} takes."
                )

    def _link_faults(self, *, is_whole: bool) -> Iterator[str]:
        for name, spans in self.by_job.items():
            for earlier, link in links_of(self.jobs[name]).items():
                job = spans[0].piece.job
                other = self.jobs[earlier].id
                if earlier not in self.by_job:
                    if is_whole:
                        yield f"Job {job!r} is done, but comes after {other!r}, which is not."
                    continue
                own = _moment(spans, link.to_end)
                theirs = _moment(self.by_job[earlier], link.from_end)
                wait = own.ticks - theirs.ticks
                happens = f"Job {job!r} {own.side}s at {own.time}"
                since = f"the {theirs.side} of {other!r} at {theirs.time}"
                if wait < ticks(link.least, self.tick, up=True) - self.slack:
                    lag = f" and a lag of {link.least}" if link.least else ""
                    yield f"{happens}, but must wait for {since}{lag}."
                if link.most is not None and wait > ticks(link.most, self.tick, up=False) + self.slack:
                    yield f"{happens}, more than {link.most} after {since}."

    def use_of_resources(self) -> dict[str, list[tuple[Position, Exact]]]:
        """Return for each resource the times at which its use changes, each with the use from then on."""
        changes: dict[str, dict[Position, Exact]] = {name: defaultdict(int) for name in self.problem.resources or {}}
        for name, spans in self.by_job.items():
            for resource, need in (self.jobs[name].needs or {}).items():
                for start, end, _ in spans:
                    changes[resource][start + self.slack] += exact(need)
                    changes[resource][end] -= exact(need)
        use = {}
        for name, change_at in changes.items():
            times = sorted(change_at)
            use[name] = list(zip(times, accumulate(change_at[time] for time in times)))
        return use

    def _resource_faults(self) -> Iterator[str]:
        """Yield for each resource the first time at which more of it is needed than there is."""
        amounts = amounts_of(self.problem)
        for name, steps in self.use_of_resources().items():
            amount = amounts[name]
            for time, use in steps:
                if use > exact(amount):
                    at = float(time * self.tick)
                    yield f"The jobs that run at {at:.15g} need {plain(use)} of {name!r}, and there is only {amount}."
                    break
