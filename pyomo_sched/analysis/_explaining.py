"""`explain`: why a result's plan costs what it does."""

from typing import TYPE_CHECKING

from .._errors import ProblemError, shown
from ..driver._result import Result
from ..explanation._explanation import Explanation
from ..formats.output._frames import problem_of
from ..problem import _fields

if TYPE_CHECKING:
    from ..embedding._schedules import BlockSchedule


def explain(result: "Result | BlockSchedule", period: float | None = None) -> Explanation:
    """Say which orders are late and where their time goes, how loaded each machine is, and what an hour more is worth.

    Args:
        result: A `Result` with a schedule, or what `round_solution` returned.
        period: For the load, in the problem's unit. By default a day or a week, or without a unit a round number.

    Returns:
        An `Explanation`. Printing it gives a short summary in words.

    Raises:
        ProblemError: If there is no schedule to explain.

    Example:
        >>> import pyomo_sched as ps
        >>> result = ps.solve(ps.Problem([ps.Job("a", 2, due=2), ps.Job("b", 3, due=4)], objective="tardiness"))
        >>> ps.explain(result).waits["b"]
        {'work': 3, 'queue at m1': 2}
    """
    result = result._as_result() if hasattr(result, "_as_result") else result
    if not isinstance(result, Result):
        raise ProblemError(f"{shown(result)} is not a Result. Load a saved one with Result.from_dict(data, problem).")
    if result.objective is None:
        raise ProblemError(f"The result is {result.status}, so there is no plan to explain. {result.reason}")
    period = None if period is None else _fields.number(period, "The period", positive=True)
    return Explanation(problem_of(result), result.schedule, period)
