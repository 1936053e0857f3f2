"""The rounding of the time-indexed LP, by random marks in time. One draw is in `_steps/times.py`."""

import numpy as np

from .._clock import check_time
from ..instance._instance import Instance
from ..instance._shares import Shares
from ..instance._stated_points import Point, as_point, whole_jobs_in, work_point
from ..instance.costs._costs import Costs
from ..problem._features import DETAILS, INDEPENDENT_JOBS, SUM_COSTS, Scope
from ..problem._problem import Problem
from . import _rows
from ._paper import PaperRounding, Published, RoundedSchedule, RoundingChoice
from ._steps import times
from ._steps.log import NO_LOG, StepLog

LINEAR_KINDS = ("completion", "flow")
_MOST_DRAWS = 10_000


def time_indexed(problem: Problem, point: Point, *, seed: int = 0, beta: float | None = None) -> RoundedSchedule:
    """Rounds a point of the time-indexed LP at random, and draws again until the profit targets are met.

    A job is kept with `beta` times its share as the probability. It draws a machine and a time from its own shares, and
    each machine runs its jobs in order of those times. A draw takes O(n log n), and has the `steps` "machines" and
    "marks".

    For weighted completion time, one draw's expected cost is at most beta · (beta + 1) times the point's. With one
    target and the default `beta` that is 6, and drawing until the target is met makes it 22.8. Nothing is claimed with
    deadlines, downtime, capacities or penalties, which the paper does not have.

    Source: Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers", section 3.1.

    Args:
        problem: Any sum of the jobs' costs, on any machines, without preemption.
        point: The shares, as `{(job, machine, time): share}`. For completion and flow time, that share of the job's
            work is done in the tick from that time. For other costs, it starts then. Of the knapsack covers, the point
            needs only that of the jobs which are always kept, as in the paper.
        seed: The seed of the random draws.
        beta: The factor on the shares, at least 1. By default it is 2 for one target, and for several the value at
            which 9 draws in 10 meet them all.

    Returns:
        The schedule. Its `phases` count the draws.

    Raises:
        ProblemError: If the problem is not of that kind, the point breaks a row of the LP, or no draw in 10,000 gives a
            valid schedule.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("a", 2), ps.Job("b", 1)], objective="completion")
        >>> point = {("b", "m1", 0): 1, ("a", "m1", 1): 0.5, ("a", "m1", 2): 0.5}
        >>> ps.rounding.time_indexed(problem, point).objective
        4
    """
    return TIME_INDEXED.of_point(problem, point, seed, constant=beta)


class _TimeIndexed(PaperRounding[Shares]):
    method = "time-indexed"
    scopes = (Scope(SUM_COSTS | INDEPENDENT_JOBS | DETAILS),)
    constant_range = 1, 1e9

    def round(
        self, costs: Costs, point: Shares, rng: np.random.Generator, choice: RoundingChoice, log: StepLog = NO_LOG
    ) -> Published | None:
        instance = costs.instance
        beta = beta_of(instance, choice)
        for count in range(1, _MOST_DRAWS + 1):
            solution = times.draw(instance, point, beta, rng, spread=has_linear_costs(instance), log=log)
            if not instance.violation(solution):
                return Published(solution, phases={"draws": count})
            check_time()
        return None

    def read(self, costs: Costs, point: Point) -> Shares:
        instance = costs.instance
        shares = whole_jobs_in(instance, point, ("job", "machine", "time"))
        if _counts_work(instance):
            return shares
        return shares._replace(stop=shares.start + instance.duration[shares.job, shares.pool])

    def stated(self, costs: Costs, point: Shares) -> Point:
        if _counts_work(costs.instance):
            return work_point(costs.instance, point)
        return as_point(costs.instance, point.job, point.share, point.pool, point.start)

    def require_rows(self, costs: Costs, point: Shares, choice: RoundingChoice) -> None:
        instance = costs.instance
        beta = beta_of(instance, choice)
        _rows.require_room(instance, point)
        _rows.require_profit(instance, point.selected(instance.jobs), held_from=1 / beta)


TIME_INDEXED = _TimeIndexed()


def beta_of(instance: Instance, choice: RoundingChoice) -> float:
    """Returns the factor on each job's share that gives its chance of being kept."""
    return choice.constant or times.boost(len(instance.need))


def has_linear_costs(instance: Instance) -> bool:
    """Whether each job's cost is linear in its end, as the paper's LP needs."""
    return instance.facts.kind in LINEAR_KINDS


def _counts_work(instance: Instance) -> bool:
    """Whether a point's shares are of work done in a tick, and not of starts."""
    return has_linear_costs(instance) or instance.preemptive
