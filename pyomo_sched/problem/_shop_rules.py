"""The checker's rules for shifts, breaks, setups, precedences and resources. Times are in ticks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from ._facts import facts
from ._links import lags_of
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


class ShopRules:
    """The spans are in order of their starts. Unknown jobs and machines are reported elsewhere, and passed over."""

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

    def faults(self) -> Iterator[str]:
        yield from self._shift_faults()
        yield from self._pause_faults() if self.problem.preemption == "breaks" else ()
        yield from self._setup_faults()
        yield from self._precedence_faults()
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
            for start, end, piece in self.by_machine[name] if machine.shifts else ():
                if self.up[name].on_shift(end) - self.up[name].on_shift(start) < end - start - self.slack:
                    yield f"Machine {machine.id!r} runs {piece.job!r} outside its shifts, after {piece.start}."

    def _pause_faults(self) -> Iterator[str]:
        for spans in self.by_job.values():
            for before, after in pairwise(spans):
                up = self.up.get(str(before.piece.machine))
                if (up.between(before.end, after.start) if up else after.start - before.end) > self.slack:
                    yield f"Job {before.piece.job!r} pauses at {before.piece.end} for longer than its machine is down."

    def _setup_faults(self) -> Iterator[str]:
        for (start, _, piece), before, free, needed in self.setups():
            if (room := self.up[str(piece.machine)].between(free, start)) < needed - self.slack:
                yield (
                    f"Job {piece.job!r} starts at {piece.start}, when machine {piece.machine!r} has had "
                    f"{float(max(0, room) * self.tick):.15g} of the {plain(needed * self.tick)} that the setup from "
                    f"{before!r} takes."
                )

    def _precedence_faults(self) -> Iterator[str]:
        for name, (first, *_) in self.by_job.items():
            for earlier, lag in lags_of(self.jobs[name]).items():
                job, other = first.piece.job, self.jobs[earlier].id
                if earlier not in self.by_job:
                    yield f"Job {job!r} is done, but comes after {other!r}, which is not."
                elif first.start < (last := self.by_job[earlier][-1]).end + ticks(lag, self.tick, up=True) - self.slack:
                    wait = f" and a lag of {lag}" if lag else ""
                    yield (
                        f"Job {job!r} starts at {first.piece.start}, "
                        f"but must wait for the end of {other!r} at {last.piece.end}{wait}."
                    )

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
        for name, steps in self.use_of_resources().items():
            amount = (self.problem.resources or {})[name]
            for time, use in [step for step in steps if step[1] > exact(amount)][:1]:
                at = float(time * self.tick)
                yield f"The jobs that run at {at:.15g} need {plain(use)} of {name!r}, and there is only {amount}."
