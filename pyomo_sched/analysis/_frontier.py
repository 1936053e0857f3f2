"""Cost against the profit target, by a series of solves."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from .._clock import Clock
from .._errors import ProblemError
from ..certificate._verify import gap_between
from ..driver._result import Result
from ..driver._solve import Request, Session
from ..problem import _fields
from ..problem._check import require_free_moves, require_no_actuals, require_problem
from ..problem._numbers import common_factor, plain
from ..problem._problem import Problem
from ..problem._targets import amounts, profit


class FrontierPoint(NamedTuple):
    """The result for one profit target."""

    target: float | Mapping[str, float] | None
    result: Result


def frontier(
    problem: Problem, targets: int | Iterable[Any] = 10, *, time_limit: float = 60, **options: Any
) -> list[FrontierPoint]:
    """Cost and bound against the profit target, by rising target.

    Each point starts from the schedule and the prices of the one above it, so costs never fall as the target rises.

    Args:
        problem: Its own `profit_target` only says which named targets there are.
        targets: The targets, or how many to space evenly up to the total profit. None is the problem with no
            target, in which only a penalty lets a job go; it comes last.
        time_limit: Seconds for all points together.
        **options: As for `solve`.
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


def _evenly(problem: Problem, count: int) -> list[Any]:
    if not 1 <= count <= 1000:
        raise ProblemError(f"The frontier is asked for {count} points. Give a number from 1 to 1,000.")
    names = amounts(problem) or dict.fromkeys(
        name for job in problem.jobs if isinstance(job.profit, dict) for name in job.profit
    )
    steps = []
    for name in names or [None]:
        profits = [profit(job, name) for job in problem.jobs]
        unit = common_factor(profits) or 1
        steps.append([plain(-(-sum(profits) * k // (count * unit)) * unit) for k in range(1, count + 1)])
    points = list(dict.fromkeys(zip(*steps)))
    return [dict(zip(names, point)) if names and None not in names else point[0] for point in points]


def _with_rising_bounds(points: list[tuple[Problem, Result]]) -> Iterator[FrontierPoint]:
    """What bounds a lower target bounds a higher one. Having no target is another problem altogether."""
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
    if not result.gap or result.objective is None or result.lower_bound is None or bound <= result.lower_bound:
        return result
    bound = min(bound, result.objective)
    gap = gap_between(result.objective, bound)
    certificate = (result.certificate or {}) | {"searched": bound}
    return replace(result, status="feasible" if gap else "optimal", lower_bound=bound, gap=gap, certificate=certificate)
