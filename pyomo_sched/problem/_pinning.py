"""Holds a job's start within given times, and converts between the start and the end of work that may pause."""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from itertools import product

from .._errors import ProblemError, listing
from ._facts import facts
from ._numbers import plain, ticks
from ._parts import Job, Machine, duration_on, ways_of
from ._problem import Problem
from ._shifts import NEVER, UpTime


def starting_within(problem: Problem, job: Job, first: float, last: float) -> Job:
    """Return the job with a release and a deadline that make it start between two times.

    Raises:
        ProblemError: If no one deadline says that for all of its machines and modes.
    """
    known = facts(problem)
    ends = set()
    start = ticks(last, known.tick, up=False)
    for way, machine in product(ways_of(job), [None] if job.off_machine else known.machines):
        if (duration := duration_on(way.job, machine.id if machine else None)) is not None:
            size = ticks(duration, known.tick, up=True)
            if problem.preemption == "none" or machine is None:
                ends.add(start + size)
            elif (hours := hours_for(problem, way.job, machine)).closes_for_good == NEVER:
                ends.add(end_of(hours, start, size))
    if len(ends) != 1:
        raise ProblemError(
            f"Job {job.id!r} must start by {known.shown(last)}, and would then end at different times on "
            "different machines or with different people. Name the one machine that it runs on, and who runs it."
        )
    end = plain(ends.pop() * known.tick)
    deadline = end if job.deadline is None else min(job.deadline, end)
    return replace(job, release=max(job.release, first), deadline=deadline)


def hours_for(problem: Problem, job: Job, machine: Machine) -> UpTime:
    """Return the hours in which the machine and all that the job needs are there. The job must have no modes."""
    known = facts(problem)
    owners = [machine, *(known.rosters[name] for name in known.rosters_for(job))]
    clocks = [UpTime(owner, known.tick) for owner in owners]
    return clocks[0] if len(clocks) == 1 else UpTime.together(clocks, listing(repr(owner.id) for owner in owners))


def end_of(clock: UpTime, start: int, size: int) -> int:
    """Return the first tick by which there has been so much working time since the start.

    The clock must not close for good, or there may be no such tick.
    """
    span = size
    while clock.between(start, start + span) < size:
        span *= 2
    return start + bisect_left(range(span + 1), size, key=lambda time: clock.between(start, start + time))


def start_of(clock: UpTime, end: int, size: int) -> int:
    """Return the last tick from which there is so much working time until the end, or 0 if there is none."""
    return max(0, bisect_right(range(end + 1), clock.before(end) - size, key=clock.before) - 1)
