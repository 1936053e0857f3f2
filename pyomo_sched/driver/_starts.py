"""Checks a schedule that the user gives to start from, and turns it into a solution for the search."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from .._errors import ProblemError
from .._json_types import Json
from ..instance._instance import Solution
from ..instance._timing import order_of, time_sequences
from ..instance.costs._costs import Costs
from ..instance.shop._costs import ShopCosts
from ..instance.shop._timing import retimed
from ..problem._check import check
from ..problem._problem import Problem
from ..problem._schedule import Piece, Schedule
from ._result import Result

# What a user may start from: a result, its dict, or the pieces of a schedule.
Start: TypeAlias = Result | Mapping[str, Json] | Iterable[Piece | Mapping[str, Json]]


def checked_start(problem: Problem, start: Start) -> Schedule:
    """Returns the schedule in a start. Raises `ProblemError` unless that is a valid schedule of the problem."""
    pieces: Json = start.get("schedule", start) if isinstance(start, Mapping) else start  # `Schedule` checks its form.
    schedule = pieces.schedule if isinstance(pieces, Result) else Schedule(pieces)
    if not (verdict := check(problem, schedule)):
        raise ProblemError(
            f"The start is not a valid schedule. {' '.join(verdict.faults[:3])} Correct it, or leave it out."
        )
    return schedule


def starting_solution(costs: Costs, start: Start) -> Solution:
    """Returns a start as a solution in whole slots. It keeps its machines and its order, and is timed anew."""
    instance = costs.instance
    solution = instance.solution(checked_start(instance.problem, start))
    if isinstance(costs, ShopCosts):
        return retimed(costs, solution)
    if instance.migrating or instance.facts.broadcast:  # No order of jobs for each machine describes these.
        return solution
    return time_sequences(instance, *order_of(solution))
