"""The rounding for ForbidFlow by itself, where any share of a tick may be forbidden.

ForbidFlow is total flow time on one machine, for jobs of similar sizes, in the time that others have left. Jobs then
end between ticks, so the result is their ends and not a `Schedule`.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from .._errors import ProblemError, shown
from ..instance._instance import Instance
from ..instance._stated_points import whole_jobs_in
from ..problem import _fields
from ..problem._features import Feature
from ..problem._numbers import on_grid, plain, ticks
from ..problem._parts import Id
from ..problem._problem import Problem
from . import _rows
from ._flow import FLOW_KNAPSACK
from ._paper import JobId
from ._steps import flow_iterated
from ._steps.flow_plans import profits
from ._steps.flow_space import Space
from ._steps.log import Step, StepLog

_Time = TypeVar("_Time", bound=float)  # As the key of a `Mapping`, `float` itself would refuse a `dict[int, float]`.


class ForbidFlowEnds(NamedTuple):
    """What `forbid_flow` returns.

    Attributes:
        ends: When each chosen job ends. They run in order of release, in the time that is not forbidden.
        objective: Their total flow time.
        steps: "close gaps" has the moved releases. Each "iterate" has the undecided jobs' shares at a vertex of LP2.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("a", 2, release=1)], objective="flow", preemption="same-machine")
        >>> done = ps.rounding.forbid_flow(problem, {"a": 1}, {1: 0.5})
        >>> done.ends, done.objective
        ({'a': 3.5}, 2.5)
    """

    ends: dict[Id, float]
    objective: float
    steps: list[Step]


def forbid_flow(
    problem: Problem, selected: Mapping[JobId, float], forbidden: Mapping[_Time, float] | None = None
) -> ForbidFlowEnds:
    """Rounds the shares y of LP1, the model "forbid-flow", to a set of jobs that earns as much.

    The flow time is O(LP1 + Q + the forbidden time), where Q is the least duration. The paper leaves out Q. It solves
    up to n LPs.

    Source: Bera, Das and Kumar, "Minimizing Average Flow-time under Knapsack Constraint", section 3.

    Args:
        problem: Total flow time on one machine with preemption. No job is over twice as long as another.
        selected: The share of each job that is done, by its id. The algorithm needs no more of the point.
        forbidden: The share z of the tick from each time that is taken. It is spread evenly over that tick.

    Returns:
        When the chosen jobs end, their total flow time, and the steps that led there.

    Raises:
        ProblemError: If the problem is not of that kind, or the shares do not earn its target.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job("a", 2), ps.Job("b", 2)]
        >>> problem = ps.Problem(jobs, objective="flow", preemption="same-machine", profit_target=1)
        >>> ps.rounding.forbid_flow(problem, {"a": 0.5, "b": 0.5}, {0: 0.5, 1: 0.25}).objective
        2.75
    """
    from ..solvers._vertex import vertex

    instance = FLOW_KNAPSACK.costs_of(problem).instance
    _require_one_class(instance)
    if not isinstance(selected, Mapping):
        raise ProblemError(f"`selected` is {shown(selected)}. Give a dict from each job's id to a share.")
    share = whole_jobs_in(instance, {(job,): y for job, y in selected.items()}, ("job",)).selected(instance.jobs)
    _rows.require_profit(instance, share)
    space = _space(instance, {} if forbidden is None else forbidden)

    log = StepLog(instance)
    jobs = np.argsort(instance.release, kind="stable")
    size = instance.shortest[jobs]
    release = instance.release[jobs]
    profit = profits(instance)[jobs]
    chosen = flow_iterated.forbid_flow(size, release, profit, share[jobs], space, vertex, log.about(jobs))
    ends = space.ends(size[chosen], release[chosen]) * float(instance.step)
    flow_time = float(ends.sum() - release[chosen].sum() * float(instance.step))
    return ForbidFlowEnds({log.job(j): end for j, end in zip(jobs[chosen], ends.tolist())}, flow_time, log.steps)


def _require_one_class(instance: Instance) -> None:
    if instance.features & (Feature.SEVERAL_MACHINES | Feature.DOWNTIME):
        raise ProblemError("ForbidFlow is for one machine. Give its downtime in `forbidden`, or use `flow_knapsack`.")
    least, most = int(instance.shortest.min()), int(instance.shortest.max())
    if most > 2 * least:
        raise ProblemError(
            f"The durations run from {plain(least * instance.step)} to {plain(most * instance.step)}, and ForbidFlow "
            "needs them within a factor of 2. Use `flow_knapsack`."
        )


def _space(instance: Instance, forbidden: object) -> Space:
    """Checks the user's forbidden shares, and returns the time that they leave open."""
    if not isinstance(forbidden, Mapping):
        raise ProblemError(f"`forbidden` is {shown(forbidden)}. Give a dict from a time to a share.")
    taken = {}
    for given, share in forbidden.items():
        if not on_grid(time := _fields.number(given, "A forbidden time"), instance.step):
            raise ProblemError(f"The forbidden time {given} is not a multiple of {plain(instance.step)}. Set `tick`.")
        if _fields.number(share, f"The forbidden share at {given}") > 1:
            raise ProblemError(f"The forbidden share at {given} is {share}. Give a number from 0 to 1.")
        taken[ticks(time, instance.step, up=True)] = share
    slots = np.array(list(taken), np.int64)
    times = np.unique(np.r_[0, slots, slots + 1, instance.horizon])
    lost = np.bincount(np.searchsorted(times, slots + 1), list(taken.values()), len(times)).cumsum()
    return Space(times.astype(float), np.maximum.accumulate(times - lost))
