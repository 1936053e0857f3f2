"""Holds a job's start within given times, through its release and its deadline."""

from bisect import bisect_left
from dataclasses import replace

from .._errors import ProblemError
from ._facts import facts
from ._numbers import plain, ticks
from ._parts import Job, duration_on
from ._problem import Problem
from ._shifts import UpTime


def starting_within(problem: Problem, job: Job, first: float, last: float) -> Job:
    """Raises `ProblemError` if no one deadline says that for all of its machines."""
    tick, ends = facts(problem).tick, set()
    start = ticks(last, tick, up=False)
    for machine in facts(problem).machines:
        if duration := duration_on(job, machine.id):
            size = ticks(duration, tick, up=True)
            ends.add(start + size if problem.preemption == "none" else end_of(UpTime(machine, tick), start, size))
    if len(ends) > 1:
        raise ProblemError(
            f"Job {job.id!r} must start by {facts(problem).shown(last)}, and would then end at different times on "
            "different machines. Name the one machine that it runs on."
        )
    end = plain(ends.pop() * tick)
    return replace(
        job, release=max(job.release, first), deadline=end if job.deadline is None else min(job.deadline, end)
    )


def end_of(clock: UpTime, start: int, size: int) -> int:
    span = size
    while clock.between(start, start + span) < size:
        span *= 2
    return start + bisect_left(range(span + 1), size, key=lambda time: clock.between(start, start + time))
