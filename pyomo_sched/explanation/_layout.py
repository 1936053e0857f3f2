"""Lays a schedule out by job and by machine, in ticks, so that any stretch of time can be added up quickly."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from ..problem._facts import facts
from ..problem._links import amounts_of, links_of
from ..problem._numbers import exact
from ..problem._parts import Job
from ..problem._problem import Problem
from ..problem._schedule import Piece, Schedule
from ..problem._shifts import Window, merged
from ..problem._timeline import Timeline
from ..problem.replanning._runs import ShopFloor, in_its_mode, machine_of, pieces_by_job


class Covered:
    """A union of windows, which tells by bisection how much of any stretch it covers."""

    def __init__(self, windows: Iterable[Window] = ()) -> None:
        self.windows = merged(windows)
        self._starts = [start for start, _ in self.windows]
        self._before = [0, *accumulate(end - start for start, end in self.windows)]

    def between(self, start: int, end: int) -> int:
        """Return the covered time between two ticks."""
        return self._until(end) - self._until(start)

    def within(self, start: int, end: int) -> list[Window]:
        """Return the windows, cut to the stretch between two ticks."""
        first = max(0, bisect_right(self._starts, start) - 1)
        stop = bisect_right(self._starts, end)
        return [(max(a, start), min(b, end)) for a, b in self.windows[first:stop] if a < end and b > start]

    def _until(self, time: int) -> int:
        begun = bisect_right(self._starts, time)
        return self._before[begun] - max(0, self.windows[begun - 1][1] - time) if begun else 0


class Stretch(NamedTuple):
    """Unbroken work on one machine, in ticks."""

    machine: str | None
    start: int
    end: int


class Step(NamedTuple):
    """A job that the schedule does."""

    job: Job  # As its mode makes it.
    pieces: list[Stretch]
    setup: list[Window]
    earlier: list[Stretch]  # Work before it was set aside, which the plan has no pieces for.

    @property
    def machine(self) -> str | None:
        """The machine of its first piece."""
        return self.pieces[0].machine

    @property
    def start(self) -> int:
        return self.pieces[0].start

    @property
    def begun(self) -> int:
        """When its first work began, counting any earlier work."""
        return (self.earlier or self.pieces)[0].start

    @property
    def end(self) -> int:
        return self.pieces[-1].end


class Cause(NamedTuple):
    """The link that lets a step start last."""

    ready: int  # When it lets the step start.
    job: str  # The earlier job.
    since: int  # That job's end or start, from which the link counts.


class Layout:
    """A schedule in ticks, on the problem as the user gave it, also after planning again.

    Attributes:
        now: The tick from which it was planned again, or else 0.
        frozen: The ids of the jobs that were frozen then.
        steps: The jobs that are done, by id and in order of their starts.
        work: By machine, when it runs jobs.
        setups: By machine, when it is being set up.
    """

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self.replanning = facts(problem).replanning
        self.problem = facts(problem).as_given
        self.floor = floor = ShopFloor(self.problem, 0)
        self.now = floor.ticks(self.replanning.now) if self.replanning else 0
        self.timeline = Timeline(problem, schedule)
        setups = pieces_by_job(self.timeline.setups)
        earlier = pieces_by_job(self.replanning.earlier_work if self.replanning else ())
        self.frozen = self.replanning.frozen if self.replanning else frozenset()
        self.steps = {
            name: Step(
                in_its_mode(floor.jobs[name], own[0].mode),
                [Stretch(machine_of(piece), start, end) for piece in own for start, end in self._working(piece)],
                [floor.window(piece) for piece in setups.get(name, ())],
                [
                    Stretch(machine_of(piece), floor.ticks(piece.start), floor.ticks(piece.end))
                    for piece in earlier.get(name, ())
                ],
            )
            for name, own in pieces_by_job(schedule).items()
        }
        work: dict[str | None, list[Window]] = defaultdict(list)
        for step in self.steps.values():
            for stretch in step.earlier + step.pieces:
                work[stretch.machine].append((stretch.start, stretch.end))
        setting_up: dict[str | None, list[Window]] = defaultdict(list)
        for piece in self.timeline.setups:
            setting_up[machine_of(piece)].append(floor.window(piece))
        self.work = {name: Covered(work[name]) for name in floor.machines}
        self.setups = {name: Covered(setting_up[name]) for name in floor.machines}
        self._shortages: dict[tuple[str, float], Covered] = {}

    def _working(self, piece: Piece) -> list[Window]:
        """Return the windows in which a piece is really worked on.

        A job that has started may wait through closed time within one piece, even if it may not pause.
        """
        start, end = self.floor.window(piece)
        if self.replanning and str(piece.job) in self.replanning.started and self.problem.preemption == "none":
            return self.floor.working(self.floor.hours(machine_of(piece)), start, end, ends_there=True)
        return [(start, end)]

    def cause(self, step: Step) -> Cause | None:
        """Return the link that lets the step start last, or None if it has no link to a job that is done."""
        causes = []
        for name, link in links_of(step.job).items():
            if earlier := self.steps.get(name):
                since = earlier.end if link.from_end else earlier.start
                ready = since + self.floor.ticks(link.least) - (step.end - step.start if link.to_end else 0)
                causes.append(Cause(ready, name, since))
        return max(causes, default=None)

    @cached_property
    def _use(self) -> dict[str, list[tuple[int, float]]]:
        """By resource, the ticks at which its use changes, each with the use from then on."""
        use = self.timeline.use_of_resources
        return {name: [(self.floor.ticks(time), amount) for time, amount in own] for name, own in use.items()}

    def shortage(self, resource: str, need: float) -> Covered:
        """Return the time in which less of a resource is free than a job needs, or the resource is away."""
        if (resource, need) not in self._shortages:
            use = self._use[resource]
            most = exact(amounts_of(self.problem)[resource]) - exact(need)
            short = [(start, end) for (start, amount), (end, _) in pairwise(use) if exact(amount) > most]
            away = self.timeline.absences(resource, 0, self.floor.time(use[-1][0])) if use else []
            self._shortages[resource, need] = Covered(
                short + [(self.floor.ticks(a), self.floor.ticks(b)) for a, b in away]
            )
        return self._shortages[resource, need]
