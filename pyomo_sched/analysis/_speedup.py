"""Finds how much faster the machines must be, by bisection over a series of solves."""

from dataclasses import dataclass, replace
from typing import Unpack

from .._clock import Clock
from ..driver._options import SeriesOptions
from ..driver._result import Result
from ..driver._solve import Request, Session
from ..problem import _fields
from ..problem._check import require_free_moves, require_no_actuals, require_problem
from ..problem._facts import facts
from ..problem._features import Feature
from ..problem._parts import Job
from ..problem._problem import Problem
from ._faster import faster

_STEP = 10  # The percentage of the durations that each step takes off, where bisection cannot be trusted yet.


@dataclass(frozen=True)
class Speedup:
    """How much faster the machines must be, as `speedup_needed` found it. A speed of 2 halves the durations.

    Attributes:
        enough: A speed at which the target is met, with any that a published rounding takes; None if none was found.
        too_slow: The highest speed at which a bound proves that the target is missed, if there is one.
        problem: The problem with its durations divided by `enough`, less the speed in `result.augmentation`.
        result: That problem's result, whose schedule meets the target.

    Example:
        >>> import pyomo_sched as ps
        >>> answer = ps.speedup_needed(ps.Problem([ps.Job("a", 4, due=2)]))
        >>> answer.enough, round(answer.too_slow, 2), answer.problem.jobs[0].duration
        (2.0, 1.96, 2)
    """

    enough: float | None
    too_slow: float | None
    problem: Problem | None
    result: Result | None


def speedup_needed(
    problem: Problem, target: float | None = None, *, time_limit: float = 60, **options: Unpack[SeriesOptions]
) -> Speedup:
    """Bisect for the least speed at which the objective is at most `target`, or without one no job is late.

    The speeds tried cut durations to a whole percentage, so they run from 1 to 100. With timed links, faster
    machines can also break a wait, so it first steps up by tenths of the durations until a speed is enough.

    Args:
        problem: What to speed up.
        target: The objective to reach.
        time_limit: Seconds for all solves together.
        **options: As for `solve`.

    Returns:
        A `Speedup`, with the least speed that was found to be enough and the highest that is proved too slow.

    Raises:
        ProblemError: If an argument is invalid, or the problem was planned again with a `move_cost`.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("a", 4), ps.Job("b", 6)], objective="makespan")
        >>> ps.speedup_needed(problem, target=8).enough
        1.25
    """
    require_problem(problem)
    require_no_actuals(problem)
    require_free_moves(problem, "The search for a speed")
    if target is None:
        problem = replace(problem, objective="late-jobs", jobs=[_without_price(job) for job in problem.jobs])
        target = 0
    goal = _fields.number(target, "The target", least=None)
    clock = Clock(_fields.number(time_limit, "The time limit"))
    answer = Speedup(enough=None, too_slow=None, problem=None, result=None)
    low, high = 0, 101  # Durations cut to `low` percent have met the goal, and those cut to `high` have not.
    percent = 100
    is_stepping = Feature.TIMED_LINKS in facts(problem).features
    while high - low > 1:
        variant = faster(problem, percent)
        solves_left = (high - low - 1).bit_length()
        if is_stepping:
            solves_left += percent // _STEP
        result = Session(goal=goal).solve(variant, Request.of(time_limit=clock.left / solves_left, **options))
        granted = result.augmentation or {}
        if result.objective is not None and result.objective <= goal and granted.keys() <= {"speed"}:
            answer = replace(answer, enough=100 / percent * granted.get("speed", 1), problem=variant, result=result)
            low = percent
            is_stepping = False
        else:
            if result.status == "infeasible" or (result.lower_bound is not None and result.lower_bound > goal):
                answer = replace(answer, too_slow=100 / percent)
            high = percent
        if result._interrupted:
            break
        percent = (low + high) // 2
        if is_stepping:
            percent = max(percent, high - _STEP)
    return answer


def _without_price(job: Job) -> Job:
    """Return the job with any penalty at 0. It may still be rejected, but that does not count as lateness."""
    return job if job.penalty is None else replace(job, penalty=0)
