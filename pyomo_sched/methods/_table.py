"""The methods, in the order in which they are tried when none is named."""

from .._errors import ProblemError, suggestion
from ..problem._problem import Problem
from ._aligned import AlignedSlots
from ._assignment import Assignment
from ._flow import FlowKnapsack, FlowOutliers
from ._job_cover import JobCover
from ._knapsack_cover import KnapsackCover
from ._method import LpMethod, Method
from ._outlier_dp import OutlierProgramme
from ._time_indexed import TimeIndexed

_KINDS = Assignment, OutlierProgramme, FlowOutliers, FlowKnapsack, KnapsackCover, JobCover, AlignedSlots, TimeIndexed
METHODS: dict[str, Method] = {kind.name: kind() for kind in _KINDS}
_WITHOUT_A_PAPER = "Solve it without as_published."


def method_for(problem: Problem, name: str | None, *, published: bool = False, with_model: bool = False) -> Method:
    """Returns the named method, or else the one that suits the problem best.

    Args:
        published: The paper's own algorithm must cover the problem.
        with_model: The method must have an LP.

    Raises:
        ProblemError: If the method is unknown or does not cover the problem.
    """
    if name is None:
        if best := _best_for(problem, published=published, with_model=with_model):
            return best
        raise ProblemError(f"None of the papers covers this problem. {_WITHOUT_A_PAPER}")
    if not isinstance(name, str) or name not in METHODS:
        raise ProblemError(f"The method {name!r} is unknown. {suggestion(name, METHODS)}")
    method = METHODS[name]
    objection = method.objection(problem, published=published)
    if with_model and not isinstance(method, LpMethod):
        objection = "has no LP"
    if not objection:
        return method
    other = _best_for(problem, published=published, with_model=with_model)
    remedy = f"Use the method {other.name!r}, or name none." if other else _WITHOUT_A_PAPER
    raise ProblemError(f"The method {name!r} {objection}. {remedy}")


def _best_for(problem: Problem, *, published: bool, with_model: bool) -> Method | None:
    """Returns the first method that covers the problem and suits it, or else the first that covers it."""
    candidates = (method for method in METHODS.values() if isinstance(method, LpMethod) or not with_model)
    able = [method for method in candidates if not method.objection(problem, published=published)]
    return min(able, key=lambda method: not method.suits(problem), default=None)
