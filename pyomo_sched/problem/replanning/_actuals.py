"""Works out what has been done by now from the *actuals*, the rows in which users report it.

What they say overrides the plan and the durations. What they leave out is taken from those. Times are in ticks.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from pyomo_sched._errors import ProblemError, listing, suggestion
from pyomo_sched._notices import notify

from .._facts import facts
from .._links import links_of
from .._numbers import exact
from .._parts import Job
from .._pinning import end_of, start_of
from .._schedule import Piece, Schedule
from .._shifts import Window, downtime
from ._records import Actual
from ._runs import (
    Extent,
    Past,
    Run,
    ShopFloor,
    in_its_mode,
    is_milestone,
    keep_rest,
    machine_of,
    pieces_by_job,
    required,
    with_share_left,
)


class _Stretch(NamedTuple):
    machine: str | None
    window: Window


@dataclass
class _Report:
    """All that the rows of one job say. The fields are about its last stretch of work, which may lack its times."""

    job: Job
    machine: str | None
    mode: str | None
    start: int | None
    end: int | None
    left: int | None  # The work that is still to do, or None if no row says.
    is_running: bool
    planned: Extent | None  # Where the old plan has it.
    earlier: list[_Stretch] = field(default_factory=list)  # The stretches before the last.
    is_guessed: bool = False  # Whether its start or its end had to be filled in.


def as_reported(floor: ShopFloor, plan: Schedule, actuals: Sequence[Actual]) -> Past:
    """Return the past as the actuals have it. A job without a row has not started."""
    planned = pieces_by_job(plan)
    past = Past(runs={}, cut_down={}, earlier_work=[])
    reports = []
    for name, rows in _by_job(floor, actuals, planned).items():
        job = floor.jobs[name]
        pieces = planned.get(name, [])
        is_said_to_have_started = any(map(_has_times, rows)) or rows[-1].status in ("done", "running")
        if is_said_to_have_started or _has_started(floor, job, rows[-1], pieces):
            reports.append(_report(floor, job, rows, pieces))
        else:
            _cut_down(floor, past, job, rows[-1], pieces)
    _guess_times(floor, reports)
    for report in reports:
        _add_run(floor, past, report)
    return past


def _by_job(floor: ShopFloor, actuals: Iterable[Actual], planned: dict[str, list[Piece]]) -> dict[str, list[Actual]]:
    """Return each job's rows in order of their starts. Those of a finished job that has been deleted are dropped."""
    rows: dict[str, list[Actual]] = defaultdict(list)
    for row in dict.fromkeys(actuals):  # A row that stands twice says nothing more.
        if row.job in floor.jobs:
            _require_sound(floor, row)
            rows[row.job].append(row)
        elif row.end is None and row.status != "done":
            remedy = "Put it back there." if row.job in planned else suggestion(row.job, floor.jobs)
            raise ProblemError(
                f"The actuals have the job {row.job!r}, which has not ended and is not in the problem. {remedy}"
            )
    if unknown := [row.job for row in actuals if row.job not in floor.jobs and row.job not in planned]:
        notify(
            f"The actuals have jobs {listing(map(repr, unknown))}, which are in neither the problem nor the plan. They "
            "are left out. If one is misspelt, that job is planned again.",
            stacklevel=5,
        )
    return {
        name: sorted(own, key=lambda row: math.inf if row.start is None else row.start) for name, own in rows.items()
    }


def _require_sound(floor: ShopFloor, row: Actual) -> None:
    """Refuse a row that contradicts itself, the time now or the problem."""

    def refuse(fault: str) -> None:
        raise ProblemError(f"Job {row.job!r} {fault}. Correct its actuals.")

    told = facts(floor.problem).told
    now = floor.time(floor.now)
    for side, time in (("started", row.start), ("ended", row.end)):
        if time is not None and floor.ticks(time) > floor.now:
            refuse(f"is said to have {side} at {told(time)}, which is after now, {told(now)}")
    if row.start is not None and row.end is not None and row.end < row.start:
        refuse(f"is said to have ended at {told(row.end)}, before it started at {told(row.start)}")
    if (row.remaining or 0) < 0 or (row.share_left or 0) < 0:
        refuse("has less than nothing left to do")
    if row.status == "open" and (row.start is not None or row.end is not None):
        refuse("is marked as not started, and has actual times")
    if row.status == "running" and row.end is not None and not (row.remaining or row.share_left):
        refuse("is marked as running, and has an end")
    if row.machine is not None and row.machine not in floor.machines and not floor.jobs[row.job].off_machine:
        raise ProblemError(
            f"Job {row.job!r} ran on the unknown machine {row.machine!r}. {suggestion(row.machine, floor.machines)}"
        )
    if row.mode is not None and row.mode not in (floor.jobs[row.job].modes or ()):
        refuse(f"has no mode {row.mode!r}")


def _has_times(row: Actual) -> bool:
    return row.start is not None or row.end is not None


def _has_started(floor: ShopFloor, job: Job, row: Actual, planned: list[Piece]) -> bool:
    """Say whether a job has started, from a row that tells only how much of it is left.

    It has if nothing is left, or if part of it is done and the plan has it running now.
    """
    if row.remaining == 0 or row.share_left == 0:
        return not is_milestone(job) and row.status != "open"
    is_planned_now = bool(planned) and floor.ticks(planned[0].start) < floor.now < floor.ticks(planned[-1].end)
    return is_planned_now and row.status != "open" and _share_left(floor, job, row, planned) < 1


def _share_left(floor: ShopFloor, job: Job, row: Actual, planned: list[Piece]) -> Fraction:
    """Return the share of the job that is left.

    A remaining time is measured on the likeliest machine that can run it.
    """
    if row.remaining is None:
        return Fraction(exact(1 if row.share_left is None else row.share_left))
    machines = [row.machine, *map(machine_of, planned), *floor.machines, None]
    size = next(filter(None, (floor.size(job, machine, row.mode) for machine in machines)), 0)
    return Fraction(floor.ticks(row.remaining), size) if size else Fraction(1)


def _cut_down(floor: ShopFloor, past: Past, job: Job, row: Actual, planned: list[Piece]) -> None:
    """Add a job that is partly done and holds no machine now. Its rest is planned like a job of its own."""
    if (share := _share_left(floor, job, row, planned)) not in (0, 1):
        past.cut_down[str(job.id)] = with_share_left(floor, job, share)


def _report(floor: ShopFloor, job: Job, rows: list[Actual], planned: list[Piece]) -> _Report:
    *earlier, last = rows
    if any(row.start is None or row.end is None for row in earlier):
        raise ProblemError(
            f"Job {job.id!r} has several rows of actuals, and not just the last lacks a start or an end. "
            "Give one row, or one for each stretch of work."
        )
    machine = _machine(floor, job, last, planned)
    mode = _mode(floor, job, last, planned, machine)
    start, end = (None if time is None else floor.ticks(time) for time in (last.start, last.end))
    if start == end and not job.off_machine and in_its_mode(job, mode).duration:  # It was booked only when it ended.
        start = None
    left = None if last.remaining is None else floor.ticks(last.remaining)
    if left is None and last.share_left is not None:
        left = math.ceil(exact(last.share_left) * (floor.size(job, machine, mode) or 0))
    if last.status == "done" or (left is None and end is not None):
        left = 0
    return _Report(
        job,
        machine,
        mode,
        start,
        end,
        left,
        is_running=end is None and left != 0,
        planned=floor.extent(planned) if planned else None,
        earlier=[
            _Stretch(row.machine or machine, (floor.ticks(row.start or 0), floor.ticks(row.end or 0)))
            for row in earlier
        ],
    )


def _machine(floor: ShopFloor, job: Job, row: Actual, planned: list[Piece]) -> str | None:
    """Return where the job ran: as the row says, else as planned, else on the only machine that can run it."""
    if job.off_machine:
        return None
    if row.machine is not None:
        return row.machine
    modes = job.modes or [None]
    able = [name for name in floor.machines if any(floor.size(job, name, mode) for mode in modes)]
    if planned and machine_of(planned[-1]) in floor.machines:
        return machine_of(planned[-1])
    if len(able) > 1:
        raise ProblemError(f"Job {job.id!r} has started, and no plan says where. Give its machine in the actuals.")
    return able[0]


def _mode(floor: ShopFloor, job: Job, row: Actual, planned: list[Piece], machine: str | None) -> str | None:
    """Return the job's mode: as the row says, else as planned, else the one nearest to the time that it took."""
    if not job.modes or row.mode is not None:
        return row.mode
    able = [mode for mode in job.modes if floor.size(job, machine, mode) is not None] or list(job.modes)
    if planned and planned[-1].mode in able:
        return planned[-1].mode
    if len(able) == 1:
        return able[0]
    if row.end is None and row.status != "done":
        raise ProblemError(f"Job {job.id!r} is running, and no plan says in which mode. Give that in the actuals.")
    took = 0
    if row.start is not None and row.end is not None:
        took = floor.hours(machine).between(floor.ticks(row.start), floor.ticks(row.end))
    nearest = min(able, key=lambda mode: abs((floor.size(job, machine, mode) or 0) - took))
    notify(
        f"Nothing says in which mode job {job.id!r} ran, so it is taken to be {nearest!r}, by its duration. Give its "
        "mode in the actuals.",
        stacklevel=6,
    )
    return nearest


def _guess_times(floor: ShopFloor, reports: list[_Report]) -> None:
    """Fill in the starts and ends that the reports lack.

    Each is the plan's, or else follows from the duration, as far as the machine was free then.
    """
    lacking = [one for one in reports if one.start is None or (one.end is None and not one.is_running)]
    busy: dict[str | None, list[Window]] = defaultdict(list)
    for one in reports:
        if one.start is not None and one.machine is not None:
            busy[one.machine].append((one.start, floor.now if one.is_running else one.end or one.start + 1))
    ends = {str(one.job.id): one.end for one in reports if one.end is not None}
    # Each machine is filled from now backwards, so that what runs now is last on it.
    for one in sorted(lacking, key=lambda one: (one.is_running, one.end or 0, one.planned or (0, 0)), reverse=True):
        taken = busy[one.machine] if one.machine is not None else []
        if one.start is None:
            end = _guessed_end(floor, one, taken)
            ready = [ends[name] for name in links_of(one.job) if ends.get(name, end) < end]
            one.start = _guessed_start(floor, one, end, [*ready, *(stop for _, stop in taken if stop <= end)])
        else:
            end = _end_after_start(floor, one, one.start, taken)
        one.end = None if one.is_running else end
        one.is_guessed = True
        busy[one.machine].append((one.start, end))
    if lacking:
        notify(
            f"Jobs {listing(repr(one.job.id) for one in lacking)} have started, and lack an actual start or end. "
            "Those times are taken from the plan or the duration.",
            stacklevel=5,
        )


def _end_after_start(floor: ShopFloor, one: _Report, start: int, busy: list[Window]) -> int:
    """Guess an end from a known start: after the job's duration, but by now and before its machine's next job."""
    hours = floor.hours(one.machine, one.job, one.mode)
    size = floor.size(one.job, one.machine, one.mode)
    later = [other for other, _ in busy if other > start]
    return min([end_of(hours, start, size) if size else start, floor.now, *later])


def _guessed_end(floor: ShopFloor, one: _Report, busy: list[Window]) -> int:
    """Guess the end of a job whose start is unknown: as planned, or else when its machine was last free before."""
    if one.end is not None:
        return one.end
    if one.is_running:
        return floor.now
    end = min(floor.now, one.planned.end) if one.planned else floor.now
    for start, stop in sorted(busy, reverse=True):
        if start < end <= stop:
            end = start
    return end


def _guessed_start(floor: ShopFloor, one: _Report, end: int, not_before: list[int]) -> int:
    """Guess a start: as planned, or else so that the work which is done fits before the end."""
    hours = floor.hours(one.machine, one.job, one.mode)
    size = floor.size(one.job, one.machine, one.mode) or 0
    if one.planned and one.planned.start < end:
        start = one.planned.start
    elif one.left is None:  # It is running ahead of any plan, and nothing says that it has got anywhere.
        return end
    else:
        start = min(start_of(hours, end, size - one.left), end - 1 if size else end)
    start = max([0, start, *not_before])
    if start >= end and size and not one.is_running:
        raise ProblemError(
            f"Job {one.job.id!r} is done, and by the times of the others on {one.machine!r} no time is left in which "
            "it could have run. Give the actual times of that machine's jobs."
        )
    return start


def _add_run(floor: ShopFloor, past: Past, one: _Report) -> None:
    """Add a reported job to the past. Only its last stretch is held in place, and none if it was set aside."""
    assert one.start is not None
    job = one.job
    name = str(job.id)
    hours = floor.hours(one.machine, one.job, one.mode)
    end = floor.now if one.end is None else one.end
    for (_, stopped), (resumed, _) in pairwise([*(stretch.window for stretch in one.earlier), (one.start, end)]):
        if resumed < stopped:
            raise ProblemError(f"Job {name!r} runs twice at once, at {floor.shown(resumed)}. Correct its actuals.")
    earlier = [
        floor.piece(job, machine, window, one.mode)
        for machine, (began, stopped) in one.earlier
        for window in floor.working(floor.hours(machine, job, one.mode), began, stopped, ends_there=True)
    ]
    windows = floor.working(hours, one.start, end, ends_there=not one.is_running)
    last = [floor.piece(job, one.machine, window, one.mode) for window in windows]
    left = _work_left(floor, one, sum(b - a for a, b in map(floor.window, earlier + last)))
    worked = floor.stretches(hours, one.start, end, ends_there=not one.is_running)
    run = Run(job, one.machine, one.mode, worked, left, one.is_guessed)
    if facts(floor.problem).pauses_freely:
        keep_rest(floor, past, run, earlier + last)
    elif left and not one.is_running:  # It was set aside.
        past.earlier_work.extend(earlier + last)
        size = floor.size(job, one.machine, one.mode) or left
        past.cut_down[name] = required(with_share_left(floor, job, Fraction(left, size)))
    else:
        past.earlier_work.extend(earlier)
        past.runs[name] = run
        _warn_of_a_breakdown(floor, run)


def _warn_of_a_breakdown(floor: ShopFloor, run: Run) -> None:
    """Warn if a running job has to wait for its machine, and another could run it."""
    if not run.left or run.machine is None:
        return
    down = downtime(floor.machines[run.machine], floor.tick)
    until = [end for start, end in down if start <= floor.now < end]
    if until and any(floor.size(run.job, other, run.mode) for other in floor.machines.keys() - {run.machine}):
        notify(
            f"Job {run.job.id!r} waits on {run.machine!r}, which is down until {floor.shown(until[0])}. If its rest "
            "can be done elsewhere, give it an end and a remaining time.",
            stacklevel=6,
        )


def _work_left(floor: ShopFloor, one: _Report, done: int) -> int:
    """Return the work that is left: as reported, or else the job's size less what is `done`, and at least a tick."""
    if one.left is not None:
        return one.left
    if (size := floor.size(one.job, one.machine, one.mode)) is None:
        raise ProblemError(
            f"Job {one.job.id!r} is running on {one.machine!r}, where it has no duration. Give its remaining time."
        )
    if done >= size:
        notify(
            f"Job {one.job.id!r} has run for all of its duration and has no end, so it is taken to end at once. Give "
            "its remaining time.",
            stacklevel=6,
        )
    return max(1, size - done)
