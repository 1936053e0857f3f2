"""The checker's rules for shifts, breaks, setups, links and resources. Times are in ticks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

from .._errors import listing
from ._facts import facts
from ._features import Feature
from ._links import amounts_of, links_of
from ._numbers import Exact, exact, plain, ticks
from ._problem import Problem
from ._schedule import Piece
from ._setups import family_of, setup_time, setups_on
from ._shifts import UpTime


class Span(NamedTuple):
    """A piece in ticks."""

    start: Any
    end: Any
    piece: Piece


class Setup(NamedTuple):
    span: Span  # The first of the job that needs it.
    before: str | None  # The family that the machine was set up for.
    free_since: Any
    ticks: int


class _Moment(NamedTuple):
    side: str
    ticks: Any
    time: float


def _moment(spans: list[Span], is_end: bool) -> _Moment:
    first, last = spans[0], spans[-1]
    return _Moment("end", last.end, last.piece.end) if is_end else _Moment("start", first.start, first.piece.start)


class ShopRules:
    """The spans are in order of their starts. Unknown jobs and machines are reported elsewhere, and passed over.

    `jobs` has each job as its mode makes it.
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
        for ways in facts(problem).ways if Feature.MODES in facts(problem).features else ():
            name = str(ways[0].job.id)
            for way in ways if name in by_job else ():
                if way.mode == by_job[name][0].piece.mode:
                    self.jobs[name] = way.job
                    self.mode_costs.append(exact(way.cost))
        self._rosters = {name: UpTime(roster, self.tick) for name, roster in facts(problem).rosters.items()}
        self._joint: dict[tuple[str, ...], UpTime] = {}

    def faults(self, *, is_whole: bool) -> Iterator[str]:
        yield from self._shift_faults()
        yield from self._pause_faults() if self.problem.preemption == "breaks" else ()
        yield from self._setup_faults()
        yield from self._link_faults(is_whole=is_whole)
        yield from self._absence_faults()
        yield from self._resource_faults()

    def setups(self) -> Iterator[Setup]:
        """Those that take time."""
        for name, machine in self.machines.items() if facts(self.problem).has_setups else ():
            table = setups_on(self.problem, machine)
            last, before, free = None, None if machine.family is None else str(machine.family), 0
            for span in self.by_machine[name]:
                if (job := self.jobs.get(str(span.piece.job))) and job is not last:
                    if time := setup_time(table, before, family_of(job)):
                        yield Setup(span, before, free, ticks(time, self.tick, up=True))
                    last, before = job, family_of(job)
                free = span.end

    def _shift_faults(self) -> Iterator[str]:
        for name, machine in self.machines.items():
            shifts = UpTime(replace(machine, downtime=(), setups=None), self.tick)  # Downtime is reported elsewhere.
            for start, end, piece in self.by_machine[name] if machine.shifts else ():
                if shifts.between(start, end) < end - start - self.slack:
                    yield f"Machine {machine.id!r} runs {piece.job!r} outside its shifts, after {piece.start}."

    def _pause_faults(self) -> Iterator[str]:
        for name, spans in self.by_job.items():
            rosters = facts(self.problem).rosters_for(self.jobs[name])
            for before, after in pairwise(spans):
                up = self._hours(str(before.piece.machine), rosters)
                if (up.between(before.end, after.start) if up else after.start - before.end) > self.slack:
                    cause = "its machine is down" + " or a resource that it needs is away" * bool(rosters)
                    yield f"Job {before.piece.job!r} pauses at {before.piece.end} for longer than {cause}."

    def _hours(self, machine: str, rosters: tuple[str, ...]) -> UpTime | None:
        """In which the machine and all these resources are there."""
        if not rosters or machine not in self.up:
            return self.up.get(machine)
        if (key := (machine, *rosters)) not in self._joint:
            clocks = [self.up[machine], *(self._rosters[name] for name in rosters)]
            self._joint[key] = UpTime.together(clocks, listing(map(repr, key)))
        return self._joint[key]

    def _absence_faults(self) -> Iterator[str]:
        for name, spans in self.by_job.items() if self._rosters else ():
            for resource, (start, end, piece) in product(facts(self.problem).rosters_for(self.jobs[name]), spans):
                if self._rosters[resource].between(start, end) < end - start - self.slack:
                    yield f"Job {piece.job!r} runs while {resource!r} is away, between {piece.start} and {piece.end}."

    def _setup_faults(self) -> Iterator[str]:
        for (start, _, piece), before, free, needed in self.setups():
            if (room := self.up[str(piece.machine)].between(free, start)) < needed - self.slack:
                yield (
                    f"Job {piece.job!r} starts at {piece.start}, when machine {piece.machine!r} has had "
                    f"{float(max(0, room) * self.tick):.15g} of the {plain(needed * self.tick)} that the setup from "
                    f"{before!r} takes."
                )

    def _link_faults(self, *, is_whole: bool) -> Iterator[str]:
        for name, spans in self.by_job.items():
            for earlier, link in links_of(self.jobs[name]).items():
                job, other = spans[0].piece.job, self.jobs[earlier].id
                if earlier not in self.by_job:
                    if is_whole:
                        yield f"Job {job!r} is done, but comes after {other!r}, which is not."
                    continue
                own, theirs = _moment(spans, link.to_end), _moment(self.by_job[earlier], link.from_end)
                happens = f"Job {job!r} {own.side}s at {own.time}"
                since = f"the {theirs.side} of {other!r} at {theirs.time}"
                if own.ticks - theirs.ticks < ticks(link.least, self.tick, up=True) - self.slack:
                    yield f"{happens}, but must wait for {since}{f' and a lag of {link.least}' if link.least else ''}."
                if (
                    link.most is not None
                    and own.ticks - theirs.ticks > ticks(link.most, self.tick, up=False) + self.slack
                ):
                    yield f"{happens}, more than {link.most} after {since}."

    def use_of_resources(self) -> dict[str, list[tuple[Any, Exact]]]:
        """For each resource, the times at which its use changes, and the use from then on."""
        changes: dict[str, dict[Any, Exact]] = {name: defaultdict(int) for name in self.problem.resources or {}}
        for name, spans in self.by_job.items():
            for resource, need in (self.jobs[name].needs or {}).items():
                for start, end, _ in spans:
                    changes[resource][start + self.slack] += exact(need)
                    changes[resource][end] -= exact(need)
        return {
            name: list(zip(sorted(steps), accumulate(steps[time] for time in sorted(steps))))
            for name, steps in changes.items()
        }

    def _resource_faults(self) -> Iterator[str]:
        amounts = amounts_of(self.problem)
        for name, steps in self.use_of_resources().items():
            amount = amounts[name]
            for time, use in [step for step in steps if step[1] > exact(amount)][:1]:
                at = float(time * self.tick)
                yield f"The jobs that run at {at:.15g} need {plain(use)} of {name!r}, and there is only {amount}."
