"""Works out what has been done by now if the plan was followed. Times are in ticks."""

from fractions import Fraction

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._notices import notify

from .._facts import facts
from .._links import links_of
from .._parts import Job
from .._pinning import end_of
from .._schedule import Piece, Schedule
from .._shifts import downtime
from ._records import Handover
from ._runs import Past, Run, ShopFloor, keep_rest, machine_of, pieces_by_job, with_share_left


def as_planned(floor: ShopFloor, plan: Schedule, handover: Handover) -> Past:
    """Return the past as the plan has it.

    A job that has ended keeps the plan's times, and one that is running takes its duration from today's problem.
    Downtime that the plan did not know of holds up the job that it hits. What was to follow that job, on its machine or
    by a link, has not started.
    """
    earlier_work = [
        piece
        for piece in handover.earlier_work
        if str(piece.job) in floor.jobs and machine_of(piece) in (None, *floor.machines)
    ]
    past = Past(runs={}, cut_down={}, earlier_work=earlier_work)
    held_up: set[str] = set()
    blocked_machines: set[str | None] = set()
    planned_at = floor.ticks(handover.now or 0)
    for name, pieces in pieces_by_job(plan).items():
        job = floor.jobs.get(name)
        if job is None:
            continue
        if done := floor.ticks(handover.done.get(name, 0)):
            _keep_cut_down(floor, past, job, pieces[-1], done)
        begun = [piece for piece in pieces if floor.ticks(piece.start) < floor.now]
        if not begun:
            continue
        machine = machine_of(begun[-1])
        if machine in blocked_machines or held_up & links_of(job).keys():
            held_up.add(name)
            if machine is not None:
                blocked_machines.add(machine)
            continue
        size = _size_as_planned(floor, job, machine, begun[-1].mode) - done
        run: Run | None = _run_as_planned(floor, job, pieces, size)
        if _is_hit_by_downtime(floor, begun, size, planned_at):
            held_up.add(name)
            blocked_machines.add(machine)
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
    """Cut a job down again of which the plan had only the rest, since `done` ticks of it came before that plan."""
    machine = machine_of(planned)
    size = _size_as_planned(floor, job, machine, planned.mode)
    left = max(1, size - done)
    if facts(floor.problem).pauses_freely:
        keep_rest(floor, past, Run(job, machine, planned.mode, [], left), [])
    else:
        past.cut_down[str(job.id)] = with_share_left(floor, job, Fraction(left, max(1, size)))


def _size_as_planned(floor: ShopFloor, job: Job, machine: str | None, mode: str | None) -> int:
    if (size := floor.size(job, machine, mode)) is None:
        where = "without a machine" if machine is None else f"on {machine!r}, which cannot run it now"
        raise ProblemError(f"Job {job.id!r} has started {where}. Allow it there.")
    return size


def _run_as_planned(floor: ShopFloor, job: Job, pieces: list[Piece], size: int) -> Run:
    """Return the run of a job that has worked as its pieces say until now."""
    begun = [piece for piece in pieces if floor.ticks(piece.start) < floor.now]
    worked = []
    done = 0
    for piece in begun:
        hours = floor.hours(machine_of(piece), job, piece.mode)
        start, end = floor.window(piece)
        worked += floor.stretches(hours, start, min(end, floor.now), ends_there=end <= floor.now)
        done += hours.between(start, min(end, floor.now))
    has_ended = floor.ticks(pieces[-1].end) <= floor.now
    left = 0 if has_ended else max(0, size - done)
    return Run(job, machine_of(begun[-1]), begun[-1].mode, worked, left)


def _is_hit_by_downtime(floor: ShopFloor, begun: list[Piece], size: int, since: int) -> bool:
    """Say whether downtime since then leaves the job less time than the plan gave it, and less than it needs."""
    meets_downtime = False
    open_time = 0
    for piece in begun:
        if (machine := machine_of(piece)) in floor.machines:
            start = floor.ticks(piece.start)
            end = min(floor.ticks(piece.end), floor.now)
            down = downtime(floor.machines[str(machine)], floor.tick)
            meets_downtime |= any(max(a, start, since) < min(b, end) for a, b in down)
            open_time += floor.hours(machine).between(start, end)
    return meets_downtime and open_time < size and not facts(floor.problem).pauses_freely


def _run_through_downtime(floor: ShopFloor, job: Job, begun: list[Piece], size: int) -> Run | None:
    """Return the run of a job that has worked whenever it could since its planned start, or None if it never could."""
    machine, mode = machine_of(begun[-1]), begun[-1].mode
    hours = floor.hours(machine, job, mode)
    planned_start = floor.ticks(begun[0].start)
    start = end_of(hours, planned_start, 1) - 1  # The first open tick.
    end = end_of(hours, planned_start, size)
    if start >= floor.now:
        return None
    worked = floor.stretches(hours, start, min(end, floor.now), ends_there=end <= floor.now)
    return Run(job, machine, mode, worked, max(0, size - hours.between(start, floor.now)))


def _worked_freely(floor: ShopFloor, job: Job, begun: list[Piece]) -> list[Piece]:
    """Return the parts of the pieces that lie before now, and in which their machines were open."""
    found = []
    for piece in begun:
        machine = machine_of(piece)
        start, end = floor.window(piece)
        windows = floor.working(floor.hours(machine), start, min(end, floor.now), ends_there=end <= floor.now)
        found += [floor.piece(job, machine, window, piece.mode) for window in windows]
    return found
