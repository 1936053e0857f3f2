"""Finds a few jobs of an infeasible problem that cannot all be done, by solving it with fewer and fewer required."""

import math

from .._clock import Clock, stop_on_interrupt
from .._conflicts import Narrowed, fewest
from .._notices import quietly
from ..problem._problem import Problem
from ..problem._requiring import required_places, requiring, with_earlier_steps
from ._solve import Request, Session

_SECONDS = 10.0  # For all the solves together.
_ANY_GAP = 1e15  # The first schedule ends the search.


def clashing_jobs(problem: Problem) -> Narrowed:
    """Returns such jobs, with the jobs that they come after, and whether time allowed to show that none is spare."""

    def cannot_be_done(places: list[int], clock: Clock) -> bool | None:
        request = Request.of(time_limit=math.inf, gap=_ANY_GAP)
        with quietly():
            result = Session(clock=clock, explains=False).solve(requiring(problem, set(places)), request)
        return None if result.status == "unknown" else result.status == "infeasible"

    clock = Clock(_SECONDS)
    with stop_on_interrupt(clock):
        places, is_minimal = fewest(required_places(problem), cannot_be_done, clock)
    return Narrowed([], {"": with_earlier_steps(problem, places)}, is_minimal)
