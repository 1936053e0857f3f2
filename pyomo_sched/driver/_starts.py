"""A schedule that the user gives to start from."""

from collections.abc import Mapping
from typing import Any

from .._errors import ProblemError
from ..instance._instance import Solution
from ..instance._timing import order_of, time_sequences
from ..instance.costs._costs import Costs
from ..instance.shop._costs import ShopCosts
from ..instance.shop._timing import retimed
from ..problem._check import check
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ._result import Result


def checked_start(problem: Problem, start: Any) -> Schedule:
    if isinstance(start, Mapping):
        start = start.get("schedule", start)
    schedule = start.schedule if isinstance(start, Result) else Schedule(start)
    if not (verdict := check(problem, schedule)):
        raise ProblemError(
            f"The start is not a valid schedule. {' '.join(verdict.faults[:3])} Correct it, or leave it out."
        )
    return schedule


def starting_solution(costs: Costs, start: Any) -> Solution:
    instance = costs.instance
    solution = instance.solution(checked_start(instance.problem, start))
    if isinstance(costs, ShopCosts):
        return retimed(costs, solution)
    return solution if instance.migrating or instance.facts.broadcast else time_sequences(instance, *order_of(solution))
