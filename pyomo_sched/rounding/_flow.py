"""The two roundings of the LP for total flow time with a profit target. Their algorithms are in `_steps/flow_*`."""

from abc import abstractmethod
from typing import Literal

import numpy as np

from ..instance._instance import Instance
from ..instance._shares import Shares
from ..instance._stated_points import Point, whole_jobs_in, work_point
from ..instance._types import Ints
from ..instance.costs._costs import Costs
from ..problem._features import Feature, Scope
from ..problem._problem import Problem
from . import _rows
from ._paper import PaperRounding, Published, RoundedSchedule, RoundingChoice
from ._steps import flow_plans
from ._steps.log import NO_LOG, StepLog

FLOW_WITH_TARGET = (
    Feature.FLOW
    | Feature.SEVERAL_MACHINES
    | Feature.MIGRATION
    | Feature.RELEASES
    | Feature.DOWNTIME
    | Feature.PROFIT_TARGETS
)
ANY_JOBS = Feature.UNEQUAL_PROFITS | Feature.RESTRICTED_MACHINES | Feature.UNEQUAL_DOWNTIME


def flow_outliers(
    problem: Problem, point: Point, *, rounding: Literal["swapping", "stages"] = "swapping"
) -> RoundedSchedule:
    """Rounds a point of the LP for total flow time with equal profits.

    Jobs are chosen by classes of sizes, and run by shortest remaining processing time. With "swapping", the flow time
    is O(log P) times the sum of the point's cost, its volume and the longest job in use. P is the longest duration over
    the shortest. Either rounding takes O(n²) steps of O(n) each.

    The `steps` are "selected", each "swap" or "stage I" to "stage IV" of each class, and "machines".

    Source: Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers", section 4.

    Args:
        problem: Total flow time on identical machines with preemption, where all jobs have the same profit.
        point: The share of each job's work that each machine does in the tick from each time, as `{(job, machine,
            time): share}`.
        rounding: "swapping" is the paper's on one machine. On several, it trades shares in order of release and
            dispatches by class. "stages" is the paper's Stages I to IV for several machines. Their proof has a gap, so
            no ratio is claimed for them.

    Returns:
        A schedule that meets the profit target.

    Raises:
        ProblemError: If the problem is not of that kind, or the point breaks a row of the LP.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job("a", 1), ps.Job("b", 1)]
        >>> problem = ps.Problem(jobs, objective="flow", preemption="same-machine", profit_target=1)
        >>> len(ps.rounding.flow_outliers(problem, {("a", "m1", 0): 0.5, ("b", "m1", 0): 0.5}))
        1
    """
    return FLOW_OUTLIERS.of_point(problem, point, rounding=rounding)


def flow_knapsack(
    problem: Problem, point: Point, *, rounding: Literal["iterated", "unsplittable"] = "iterated"
) -> RoundedSchedule:
    """Rounds a point of the LP for total flow time with any profits and restricted machines.

    For each class of sizes it settles each job's machine, and then chooses jobs that earn the point's profit. They run
    by shortest remaining processing time.

    The `steps` are "selected", "settle" for each class, those of `forbid_flow` for each of its machines if the rounding
    is "iterated", and "machines".

    Source: Bera, Das and Kumar, "Minimizing Average Flow-time under Knapsack Constraint", sections 3 and 4.

    Args:
        problem: Total flow time with preemption. A job has one duration on all the machines that can run it.
        point: The share of each job's work that each machine does in the tick from each time, as `{(job, machine,
            time): share}`.
        rounding: "iterated" settles the machines by O(log n) small LPs. With the guess of the largest class that
            `solve` adds, its ratio is O(log n log P), where P is the longest duration over the shortest. "unsplittable"
            settles them by a flow, in O(n²m²) moves. Within each class, no machine's volume from any release on then
            grows by over three jobs, but no ratio is claimed.

    Returns:
        A schedule that meets the profit target.

    Raises:
        ProblemError: If the problem is not of that kind, or the point breaks a row of the LP.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job("a", {"m1": 4}), ps.Job("b", {"m2": 4})]
        >>> problem = ps.Problem(jobs, machines=2, objective="flow", preemption="same-machine", profit_target=1)
        >>> halves = {(job, machine, time): 0.25 for job, machine in (("a", "m1"), ("b", "m2")) for time in (0, 1)}
        >>> ps.rounding.flow_knapsack(problem, halves, rounding="unsplittable").objective
        4
    """
    return FLOW_KNAPSACK.of_point(problem, point, rounding=rounding)


class _FlowRounding(PaperRounding[Shares]):
    caps_profits: bool  # Whether the profit row of its LP counts no job for more than the target.

    @abstractmethod
    def machines(self, instance: Instance, point: Shares, choice: RoundingChoice, log: StepLog) -> Ints:
        """Returns each job's machine, or -1 if it is rejected."""

    def round(
        self, costs: Costs, point: Shares, rng: np.random.Generator, choice: RoundingChoice, log: StepLog = NO_LOG
    ) -> Published:
        instance = costs.instance
        log.shares("selected", point.selected(instance.jobs))
        machine_of = self.machines(instance, point, choice, log)
        log.machines("machines", machine_of)
        solution = flow_plans.schedule(instance, machine_of)
        added = int((machine_of[np.unique(solution.job)] < 0).sum())
        return Published(solution, phases={"jobs added": added} if added else {})

    def read(self, costs: Costs, point: Point) -> Shares:
        return whole_jobs_in(costs.instance, point, ("job", "machine", "time"))

    def stated(self, costs: Costs, point: Shares) -> Point:
        return work_point(costs.instance, point)

    def require_rows(self, costs: Costs, point: Shares, choice: RoundingChoice) -> None:
        _rows.require_room(costs.instance, point)
        _rows.require_profit(costs.instance, point.selected(costs.instance.jobs), capped=self.caps_profits)


class _FlowOutliers(_FlowRounding):
    method = "flow-outliers"
    scopes = (Scope(FLOW_WITH_TARGET, needs=Feature.PREEMPTION),)
    variants = "swapping", "stages"
    caps_profits = False

    def machines(self, instance: Instance, point: Shares, choice: RoundingChoice, log: StepLog) -> Ints:
        if choice.name == "stages":
            return flow_plans.by_stages(instance, point, log)
        return flow_plans.unit_profits(instance, point, log)


class _FlowKnapsack(_FlowRounding):
    method = "flow-knapsack"
    scopes = (Scope(FLOW_WITH_TARGET | ANY_JOBS, needs=Feature.PREEMPTION),)
    variants = "iterated", "unsplittable"
    caps_profits = True

    def machines(self, instance: Instance, point: Shares, choice: RoundingChoice, log: StepLog) -> Ints:
        from ..solvers._vertex import vertex

        if choice.name == "unsplittable":
            return flow_plans.by_unsplittable_flow(instance, point, log)
        return flow_plans.flow_knap(instance, point, vertex, log)


FLOW_OUTLIERS: PaperRounding[Shares] = _FlowOutliers()
FLOW_KNAPSACK: PaperRounding[Shares] = _FlowKnapsack()
