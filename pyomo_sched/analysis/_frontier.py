"""Traces the cost against the profit target by a series of solves.

A schedule that meets a target meets every lower one, so the targets are solved from the highest down, and each solve
starts from the last. In the same way, a lower bound for one target holds for every higher one.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, Unpack

from .._clock import Clock
from .._errors import ProblemError
from ..certificate._verify import gap_between
from ..driver._options import SeriesOptions
from ..driver._result import Result
from ..driver._solve import Request, Session
from ..problem import _fields
from ..problem._check import require_free_moves, require_no_actuals, require_problem
from ..problem._numbers import common_factor, plain
from ..problem._problem import Problem
from ..problem._targets import amounts, profit

_MOST_POINTS = 1000


class FrontierPoint(NamedTuple):
    """The result for one profit target, as `frontier` returns it.

    Attributes:
        target: A number, a number for each target's name, or None for the problem with no target.
        result: The `Result` of the problem with that target.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("a", 2), ps.Job("b", 3)], objective="completion")
        >>> [point] = ps.frontier(problem, [1])
        >>> point.target, point.result.rejected
        (1, ['b'])
    """

    target: float | Mapping[str, float] | None
    result: Result


def frontier(
    problem: Problem,
    targets: int | Iterable[float | Mapping[str, float] | None] = 10,
    *,
    time_limit: float = 60,
    **options: Unpack[SeriesOptions],
) -> list[FrontierPoint]:
    """Solve the problem for several profit targets, to show what more profit costs.

    Each point starts from the schedule and the prices of the one above it, so costs never fall as the target rises.

    Args:
        problem: Its own `profit_target` only says which named targets there are.
        targets: The targets, or how many to space evenly up to the total profit. None is the problem with no
            target, in which only a penalty lets a job go; it comes last.
        time_limit: Seconds for all points together.
        **options: As for `solve`.

    Returns:
        A `FrontierPoint` for each target, by rising target. After Ctrl-C, only those that were reached.

    Raises:
        ProblemError: If an argument is invalid, or the problem was planned again with a `move_cost`.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("a", 2, profit=5), ps.Job("b", 3, profit=10)], objective="completion")
        >>> [(point.target, point.result.objective) for point in ps.frontier(problem, 3)]
        [(5, 2), (10, 3), (15, 7)]
    """
    require_problem(problem)
    require_no_actuals(problem)
    require_free_moves(problem, "A frontier")
    targets = _evenly(problem, targets) if isinstance(targets, int) else targets
    wanted = _fields.items(targets, "targets", "a list or a count")
    problems = [replace(problem, profit_target=target) for target in wanted]
    problems.sort(key=lambda variant: -math.inf if variant.profit_target is None else -sum(amounts(variant).values()))
    clock = Clock(_fields.number(time_limit, "The time limit"))
    session = Session(reuse=True)
    points = []
    for done, variant in enumerate(problems):
        result = session.solve(variant, Request.of(time_limit=clock.left / (len(problems) - done), **options))
        points.append((variant, result))
        if result._interrupted:
            break
    return list(_with_rising_bounds(points[::-1]))


def _evenly(problem: Problem, count: int) -> list[float | Mapping[str, float]]:
    """Return up to `count` different targets, spaced evenly up to the total profit. Named targets rise together."""
    if not 1 <= count <= _MOST_POINTS:
        raise ProblemError(f"The frontier is asked for {count} points. Give a number from 1 to {_MOST_POINTS:,}.")
    if isinstance(problem.profit_target, Mapping) and problem.profit_target:
        names = list(problem.profit_target)
    else:
        names = list(dict.fromkeys(name for job in problem.jobs if isinstance(job.profit, dict) for name in job.profit))
    if not names:
        return list(dict.fromkeys(_steps(problem, None, count)))
    points = dict.fromkeys(zip(*(_steps(problem, name, count) for name in names)))
    return [dict(zip(names, point)) for point in points]


def _steps(problem: Problem, name: str | None, count: int) -> list[float]:
    """Return even steps up to one target's total profit, each rounded up to the unit that divides all its profits."""
    profits = [profit(job, name) for job in problem.jobs]
    unit = common_factor(profits) or 1
    total = sum(profits)
    return [plain(math.ceil(Fraction(total * k, count * unit)) * unit) for k in range(1, count + 1)]


def _with_rising_bounds(points: list[tuple[Problem, Result]]) -> Iterator[FrontierPoint]:
    """Yield the points, by rising target, each with the bound of the one before if that is better.

    A bound passes on only if no named target falls. The problem with no target is another one altogether.
    """
    lower: Mapping[str | None, float] = {}
    bound = -math.inf
    for problem, result in points:
        targets = amounts(problem)
        if problem.profit_target is not None and all(targets.get(name, 0) >= amount for name, amount in lower.items()):
            result = _raised(result, bound)
        lower = targets
        bound = -math.inf if result.lower_bound is None or problem.profit_target is None else result.lower_bound
        yield FrontierPoint(problem.profit_target, result)


def _raised(result: Result, bound: float) -> Result:
    """Return the result with a higher bound. Its own prices do not prove that, so it is recorded as searched."""
    if not result.gap or result.objective is None or result.lower_bound is None or bound <= result.lower_bound:
        return result
    bound = min(bound, result.objective)
    gap = gap_between(result.objective, bound)
    certificate = (result.certificate or {}) | {"searched": bound}
    return replace(result, status="feasible" if gap else "optimal", lower_bound=bound, gap=gap, certificate=certificate)
