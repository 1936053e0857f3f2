"""The past as runs of jobs, and the shop floor on which they are laid out. Times are in ticks."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from pyomo_sched._json_types import Json

from .._facts import facts
from .._numbers import plain, ticks
from .._parts import Job, Machine, duration_on, each_duration, ways_of
from .._pinning import end_of, hours_for
from .._problem import Problem
from .._schedule import Piece, in_mode
from .._shifts import NEVER, UpTime, Window, gaps_between, merged

_NO_MACHINE = Machine("no machine")


class Extent(NamedTuple):
    """The ticks from a job's first start to its last end."""

    start: int
    end: int

    @classmethod
    def of(cls, windows: list[Window]) -> "Extent":
        return cls(windows[0][0], windows[-1][1])

    def side(self, *, is_end: bool) -> int:
        return self.end if is_end else self.start


class Run(NamedTuple):
    """A job that has started."""

    job: Job
    machine: str | None
    mode: str | None
    worked: list[Window]  # The stretches of work before now.
    left: int  # The work that is still to do. With 0 it has ended.
    is_guessed: bool = False  # Its start or its end was not reported.


class Past(NamedTuple):
    """All that has been done by now, with jobs named by their ids."""

    runs: dict[str, Run]
    cut_down: dict[str, Job]  # Jobs that are partly done and hold no machine now, with what is left as their duration.
    # Stretches that the new problem has no job for. They used up capacity, and may have changed a machine's family.
    earlier_work: list[Piece]


class ShopFloor:
    """Today's problem at the tick `now`, with conversions between its unit and ticks.

    Jobs and machines are named by their ids as text. The machine None is where steps run that are off_machine.
    """

    def __init__(self, problem: Problem, now: int) -> None:
        self.problem = problem
        self.now = now
        self.tick = facts(problem).tick
        self.jobs = {str(job.id): job for job in problem.jobs}
        self.machines = {str(machine.id): machine for machine in facts(problem).machines}
        self._hours: dict[tuple[str | None, tuple[str, ...]], UpTime] = {}

    def ticks(self, time: float) -> int:
        return ticks(time, self.tick, up=True)

    def time(self, count: int) -> float:
        return plain(count * self.tick)

    def shown(self, count: int) -> str:
        """Return a tick as text for a message."""
        return facts(self.problem).told(self.time(count))

    def window(self, piece: Piece) -> Window:
        return self.ticks(piece.start), self.ticks(piece.end)

    def extent(self, pieces: list[Piece]) -> Extent:
        return Extent(self.ticks(pieces[0].start), self.ticks(pieces[-1].end))

    def size(self, job: Job, machine: str | None, mode: str | None) -> int | None:
        """Return the job's duration in ticks on a machine and in a mode, or None if it cannot run there."""
        if machine is not None and machine not in self.machines:
            return None
        duration = duration_on(in_its_mode(job, mode), machine)
        return None if duration is None else self.ticks(duration)

    def hours(self, machine: str | None, job: Job | None = None, mode: str | None = None) -> UpTime:
        """Return the hours in which the machine is there, and all that the job needs if one is given.

        A step without a machine never pauses. If the shifts of a machine and a job's resources never meet, those of the
        machine alone are used.
        """
        job = in_its_mode(job, mode) if job and machine is not None else None
        key = machine, facts(self.problem).rosters_for(job) if job else ()
        if key not in self._hours:
            owner = _NO_MACHINE if machine is None else self.machines[machine]
            joint = hours_for(self.problem, job, owner) if job else None
            self._hours[key] = joint if joint and joint.closes_for_good == NEVER else UpTime(owner, self.tick)
        return self._hours[key]

    def stretches(self, hours: UpTime, start: int, end: int, *, ends_there: bool) -> list[Window]:
        """Return the windows of a job's pieces between two times: just one, unless the problem lets it pause."""
        if self.problem.preemption == "none":
            return [(start, end)]
        return self.working(hours, start, end, ends_there=ends_there)

    def working(self, hours: UpTime, start: int, end: int, *, ends_there: bool) -> list[Window]:
        """Return the windows in which a job worked between two times, pausing while its hours are closed.

        Unless jobs pause freely, closed time in which it began was overtime, and so was closed time in which it stopped
        if it `ends_there`.
        """
        if start == end:
            return [(start, end)]
        closed = hours.closed(start, end)
        if not facts(self.problem).pauses_freely:
            closed = [(a, b) for a, b in closed if a > start and (b < end or not ends_there)]
        return gaps_between(closed, start, end) or [(start, end)]

    def windows(self, run: Run) -> list[Window]:
        """Return the windows of a whole run, with what is left of it from now on.

        Work that has started waits through closed time, even if other jobs may not.
        """
        if not run.left:
            return merged(run.worked) or run.worked
        hours = self.hours(run.machine, run.job, run.mode)
        end = end_of(hours, self.now, run.left)
        if self.problem.preemption == "none" or run.machine is None:
            return [(run.worked[0][0], end)]
        return merged([*run.worked, *gaps_between(hours.closed(self.now, end), self.now, end)])

    def pieces(self, run: Run) -> list[Piece]:
        """Return a whole run as pieces, in the problem's unit."""
        return [self.piece(run.job, run.machine, window, run.mode) for window in self.windows(run)]

    def piece(self, job: Job, machine: str | None, window: Window, mode: str | None) -> Piece:
        where = None if machine is None else self.machines[machine].id
        return in_mode(Piece(job.id, where, self.time(window[0]), self.time(window[1])), mode)


def is_milestone(job: Job) -> bool:
    """Say whether the job takes no time in any of its modes."""
    return not any(way.job.duration for way in ways_of(job))


def in_its_mode(job: Job, mode: str | None) -> Job:
    """Return the job as this mode makes it, or as its first mode does if it has no such one."""
    ways = ways_of(job)
    return next((way for way in ways if way.mode == mode), ways[0]).job


def pieces_by_job(plan: Iterable[Piece]) -> dict[str, list[Piece]]:
    """Return each job's pieces. Both the jobs and their pieces are in order of their starts."""
    found = defaultdict(list)
    for piece in sorted(plan, key=lambda piece: (piece.start, piece.end)):
        found[str(piece.job)].append(piece)
    return dict(found)


def machine_of(piece: Piece) -> str | None:
    return None if piece.machine is None else str(piece.machine)


def with_share_left(floor: ShopFloor, job: Job, share: Fraction) -> Job:
    """Return the job with this share of each of its durations, on every machine and in every mode."""

    def rest(duration: float) -> float:
        return floor.time(math.ceil(share * floor.ticks(duration)))

    modes = job.modes and {
        name: {**mode, "duration": each_duration(rest, mode["duration"])} if "duration" in mode else mode
        for name, mode in job.modes.items()
    }
    changed = replace(job, duration=each_duration(rest, job.duration), modes=modes)
    return required(changed) if share < 1 else changed


def keep_rest(floor: ShopFloor, past: Past, run: Run, worked: list[Piece]) -> None:
    """Add a run to the past of a problem whose jobs pause freely. `worked` has all of its pieces so far.

    An unfinished job is cut down to its rest. Of one that has ended, only the last piece is held in place.
    """
    name = str(run.job.id)
    if run.left:
        anywhere = floor.problem.preemption == "any-machine"
        able = [one for one in floor.machines if one == run.machine or (anywhere and duration_on(run.job, one))]
        past.cut_down[name] = required(run.job, duration=dict.fromkeys(able, floor.time(run.left)))
        past.earlier_work.extend(piece for piece in worked if piece.start < piece.end)
    else:
        past.runs[name] = run._replace(worked=run.worked[-1:])
        past.earlier_work.extend(worked[:-1])


def required(job: Job, **changes: Json) -> Job:
    """Return the job with these changes, and without the choice to leave it out, since it has begun or is frozen."""
    return replace(job, required=True, penalty=None, **changes)
