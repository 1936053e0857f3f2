"""What has been done by now, if the plan was followed. All times here are in ticks."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._notices import notify

from .._facts import facts
from .._links import links_of
from .._numbers import plain, ticks
from .._parts import Job, Machine, duration_on, ways_of
from .._pinning import end_of, hours_for
from .._problem import Problem
from .._schedule import Piece, Schedule, in_mode
from .._shifts import NEVER, UpTime, Window, downtime, gaps_between, merged
from ._records import Handover

_NO_MACHINE = Machine("no machine")


class Run(NamedTuple):
    """A job that has started."""

    job: Job
    machine: str | None
    mode: str | None
    worked: list[Window]  # Before now.
    left: int  # Work after now. With 0 it has ended.
    is_guessed: bool = False  # Its start or its end was not reported.


class Past(NamedTuple):
    runs: dict[str, Run]
    cut_down: dict[str, Job]  # Jobs that are partly done and hold no machine now, with what is left as their duration.
    # Stretches that the new problem has no job for. They used up capacity, and may have changed a machine's family.
    earlier_work: list[Piece]


class ShopFloor:
    """Today's problem at the time `now`."""

    def __init__(self, problem: Problem, now: int) -> None:
        self.problem, self.now, self.tick = problem, now, facts(problem).tick
        self.jobs = {str(job.id): job for job in problem.jobs}
        self.machines = {str(machine.id): machine for machine in facts(problem).machines}
        self._hours: dict[tuple[str | None, tuple[str, ...]], UpTime] = {}

    def ticks(self, time: float) -> int:
        return ticks(time, self.tick, up=True)

    def time(self, count: int) -> float:
        return plain(count * self.tick)

    def shown(self, count: int) -> str:
        return facts(self.problem).told(self.time(count))

    def window(self, piece: Piece) -> Window:
        return self.ticks(piece.start), self.ticks(piece.end)

    def size(self, job: Job, machine: str | None, mode: str | None) -> int | None:
        """None if it cannot run there."""
        duration = duration_on(in_its_mode(job, mode), machine) if machine is None or machine in self.machines else None
        return None if duration is None else self.ticks(duration)

    def hours(self, machine: str | None, job: Job | None = None, mode: str | None = None) -> UpTime:
        """In which the machine is there, and all that the job needs. A step without a machine never pauses."""
        job = in_its_mode(job, mode) if job and machine is not None else None
        key = machine, facts(self.problem).rosters_for(job) if job else ()
        if key not in self._hours:
            owner = _NO_MACHINE if machine is None else self.machines[machine]
            joint = hours_for(self.problem, job, owner) if job else None
            self._hours[key] = joint if joint and joint.closes_for_good == NEVER else UpTime(owner, self.tick)
        return self._hours[key]

    def stretches(self, hours: UpTime, start: int, end: int, *, ends_there: bool) -> list[Window]:
        """The pieces of a job between two times. If it began or ended in closed time, that was overtime."""
        if self.problem.preemption == "none":
            return [(start, end)]
        return self.working(hours, start, end, ends_there=ends_there)

    def working(self, hours: UpTime, start: int, end: int, *, ends_there: bool) -> list[Window]:
        """The same with pauses in closed time, whether or not the problem allows them."""
        if start == end:
            return [(start, end)]
        closed = hours.closed(start, end)
        if not facts(self.problem).pauses_freely:
            closed = [(a, b) for a, b in closed if a > start and (b < end or not ends_there)]
        return gaps_between(closed, start, end) or [(start, end)]

    def windows(self, run: Run) -> list[Window]:
        """With what is left of it. Work that has started waits through closed time, even if others may not."""
        if not run.left:
            return merged(run.worked) or run.worked
        hours = self.hours(run.machine, run.job, run.mode)
        end = end_of(hours, self.now, run.left)
        if self.problem.preemption == "none" or run.machine is None:
            return [(run.worked[0][0], end)]
        return merged([*run.worked, *gaps_between(hours.closed(self.now, end), self.now, end)])

    def pieces(self, run: Run) -> list[Piece]:
        return [self.piece(run.job, run.machine, window, run.mode) for window in self.windows(run)]

    def piece(self, job: Job, machine: str | None, window: Window, mode: str | None) -> Piece:
        where = None if machine is None else self.machines[machine].id
        return in_mode(Piece(job.id, where, self.time(window[0]), self.time(window[1])), mode)


def is_milestone(job: Job) -> bool:
    return not any(way.job.duration for way in ways_of(job))


def in_its_mode(job: Job, mode: str | None) -> Job:
    """The first, if it has no such mode."""
    ways = ways_of(job)
    return next((way for way in ways if way.mode == mode), ways[0]).job


def pieces_by_job(plan: Iterable[Piece]) -> dict[str, list[Piece]]:
    """The jobs and their pieces by start."""
    found = defaultdict(list)
    for piece in sorted(plan, key=lambda piece: (piece.start, piece.end)):
        found[str(piece.job)].append(piece)
    return dict(found)


def machine_of(piece: Piece) -> str | None:
    return None if piece.machine is None else str(piece.machine)


def as_planned(floor: ShopFloor, plan: Schedule, handover: Handover) -> Past:
    """A job that has ended keeps the plan's times, and one that is running takes its duration from the problem.

    Downtime that the plan did not know of holds up the job that it hits. What was to follow that has not started.
    """
    kept = [
        one
        for one in handover.earlier_work
        if str(one.job) in floor.jobs and machine_of(one) in (None, *floor.machines)
    ]
    past, held_up, broken_down = Past({}, {}, kept), set[str](), set[str | None]()
    is_known_until = floor.ticks(handover.now or 0)
    for name, pieces in pieces_by_job(plan).items():
        job, begun = floor.jobs.get(name), [piece for piece in pieces if floor.window(piece)[0] < floor.now]
        if job is None:
            continue
        if done := floor.ticks(handover.done.get(name, 0)):
            _keep_cut_down(floor, past, job, pieces[-1], done)
        if not begun:
            continue
        machine, mode = machine_of(begun[-1]), begun[-1].mode
        if machine in broken_down or held_up & links_of(job).keys():
            held_up.add(name)
            broken_down |= {machine} - {None}
            continue
        size = _size_as_planned(floor, job, machine, mode) - done
        run: Run | None = _run_as_planned(floor, job, pieces, size)
        if _is_hit_by_downtime(floor, begun, size, is_known_until):
            held_up.add(name)
            broken_down.add(machine)
            run = _run_through_downtime(floor, job, begun, size)
        if run is None:
            continue
        past.cut_down.pop(name, None)
        if facts(floor.problem).pauses_freely:
            keep_rest(floor, past, run, _worked_freely(floor, job, begun))
        else:
            past.runs[name] = run
    if held_up:
        notify(
            f"Downtime before now has held up the plan for jobs {listing(map(repr, sorted(held_up)))}. Those that were "
            "to follow the first are taken as not started. Give actuals to say what really happened.",
            stacklevel=4,
        )
    return past


def _keep_cut_down(floor: ShopFloor, past: Past, job: Job, planned: Piece, done: int) -> None:
    """Of a job of which the plan had only the rest."""
    machine = machine_of(planned)
    size = _size_as_planned(floor, job, machine, planned.mode)
    left = max(1, size - done)
    if facts(floor.problem).pauses_freely:
        keep_rest(floor, past, Run(job, machine, planned.mode, [], left), [])
    else:
        past.cut_down[str(job.id)] = with_share_left(floor, job, Fraction(left, max(1, size)))


def with_share_left(floor: ShopFloor, job: Job, share: Fraction) -> Job:
    """The same share of each of its durations, on every machine and in every mode."""

    def rest(duration: Any) -> Any:
        if isinstance(duration, dict):
            return {name: rest(time) for name, time in duration.items()}
        return floor.time(math.ceil(share * floor.ticks(duration)))

    modes = job.modes and {
        name: dict(mode) | ({"duration": rest(mode["duration"])} if "duration" in mode else {})
        for name, mode in job.modes.items()
    }
    changed = replace(job, duration=rest(job.duration), modes=modes)
    return required(changed) if share < 1 else changed


def _size_as_planned(floor: ShopFloor, job: Job, machine: str | None, mode: str | None) -> int:
    if (size := floor.size(job, machine, mode)) is None:
        where = "without a machine" if machine is None else f"on {machine!r}, which cannot run it now"
        raise ProblemError(f"Job {job.id!r} has started {where}. Allow it there.")
    return size


def _run_as_planned(floor: ShopFloor, job: Job, pieces: list[Piece], size: int) -> Run:
    has_ended, worked, credit = floor.window(pieces[-1])[1] <= floor.now, [], 0
    begun = [piece for piece in pieces if floor.window(piece)[0] < floor.now]
    for piece in begun:
        hours, (start, end) = floor.hours(machine_of(piece), job, piece.mode), floor.window(piece)
        worked += floor.stretches(hours, start, min(end, floor.now), ends_there=end <= floor.now)
        credit += hours.between(start, min(end, floor.now))
    return Run(job, machine_of(begun[-1]), begun[-1].mode, worked, 0 if has_ended else max(0, size - credit))


def _is_hit_by_downtime(floor: ShopFloor, begun: list[Piece], size: int, since: int) -> bool:
    """Whether stated downtime since then leaves the job less time than the plan gave it, and less than it needs."""
    lost = credit = 0
    for piece in begun:
        if (machine := machine_of(piece)) in floor.machines:
            start, end = floor.window(piece)[0], min(floor.window(piece)[1], floor.now)
            down = downtime(floor.machines[str(machine)], floor.tick)
            lost += any(max(a, start, since) < min(b, end) for a, b in down)
            credit += floor.hours(machine).between(start, end)
    return bool(lost) and credit < size and not facts(floor.problem).pauses_freely


def _run_through_downtime(floor: ShopFloor, job: Job, begun: list[Piece], size: int) -> Run | None:
    """None if its machine has been down ever since it was to start."""
    machine, mode, planned = machine_of(begun[-1]), begun[-1].mode, floor.window(begun[0])[0]
    hours = floor.hours(machine, job, mode)
    start, end = end_of(hours, planned, 1) - 1, end_of(hours, planned, size)
    if start >= floor.now:
        return None
    worked = floor.stretches(hours, start, min(end, floor.now), ends_there=end <= floor.now)
    return Run(job, machine, mode, worked, max(0, size - hours.between(start, floor.now)))


def _worked_freely(floor: ShopFloor, job: Job, begun: list[Piece]) -> list[Piece]:
    found = []
    for piece in begun:
        machine, (start, end) = machine_of(piece), floor.window(piece)
        windows = floor.working(floor.hours(machine), start, min(end, floor.now), ends_there=end <= floor.now)
        found += [floor.piece(job, machine, window, piece.mode) for window in windows]
    return found


def keep_rest(floor: ShopFloor, past: Past, run: Run, worked: list[Piece]) -> None:
    """Where jobs pause freely, only a job's rest is planned, or its last piece kept. `worked` has all its pieces."""
    name = str(run.job.id)
    if run.left:
        anywhere = floor.problem.preemption == "any-machine"
        able = [one for one in floor.machines if one == run.machine or (anywhere and duration_on(run.job, one))]
        past.cut_down[name] = required(run.job, duration=dict.fromkeys(able, floor.time(run.left)))
        past.earlier_work.extend(piece for piece in worked if piece.start < piece.end)
    else:
        past.runs[name] = run._replace(worked=run.worked[-1:])
        past.earlier_work.extend(worked[:-1])


def required(job: Job, **changes: Any) -> Job:
    """Work that has begun is not left out."""
    return replace(job, required=True, penalty=None, **changes)
