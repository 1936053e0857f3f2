"""Planning again from some time on."""

import os
from pathlib import Path
from typing import Any

from ..formats._schedules import read_moment, read_schedule, schedule_in
from ..problem._check import require_problem
from ..problem._problem import Problem
from ..problem._replanning import from_now


def replanned(problem: Problem, plan: Any, now: Any) -> Problem:
    """The problem in which what `plan` started before `now` stays, and everything else starts from `now` on.

    Its `Result` lists the jobs that `moved`. A job that has ended keeps the plan's times. One that is running keeps its
    machine and start, and takes its duration from `problem`. Where jobs pause freely, a started job is cut down to
    its remaining work, or if there is none to its last piece.

    Args:
        problem: Today's jobs, with any new ones. Those that have ended may be left out.
        plan: A `Result`, its dict, a schedule, or the path of a file that holds one.
        now: A time in the problem's unit, or if it has dates a `datetime` or a text such as "2027-03-02 08:00".

    Raises:
        ProblemError: If `now` or the plan cannot be read, or a started job could not be where it is.

    Example:
        >>> from pyomo_sched import Job, solve
        >>> plan = solve(Problem([Job("a", 4), Job("b", 5)], objective="completion"))
        >>> today = Problem([Job("a", 4), Job("b", 5), Job("rush", 1)], objective="completion")
        >>> [move["job"] for move in solve(replanned(today, plan, now=2)).moved]
        ['b', 'rush']
    """
    require_problem(problem)
    is_path = isinstance(plan, str | os.PathLike)
    schedule = read_schedule(Path(plan), problem) if is_path else schedule_in(plan, problem)
    return from_now(problem, schedule, read_moment(now, problem, "The time now"))
