"""The rounding of the assignment LP, which may overload the machines. Its algorithm is in `_steps/bins.py`."""

import numpy as np

from ..instance._instance import Instance, Solution
from ..instance._presolve import ONLY_LOADS
from ..instance._stated_points import Point, as_point, whole_jobs_in
from ..instance._timing import list_schedule
from ..instance._types import NEVER, Flags, Floats, Ints
from ..instance.costs._costs import Costs
from ..problem._features import DETAILS, Feature, Scope
from ..problem._problem import Problem
from . import _rows
from ._paper import PaperRounding, Published, RoundedSchedule, RoundingChoice
from ._steps import bins
from ._steps.log import NO_LOG, StepLog

COVERED = ONLY_LOADS.handles | Feature.ASSIGNMENT | DETAILS
OVERLOAD = 3  # No load is more than so many times its capacity.


def assignment(problem: Problem, point: Point) -> RoundedSchedule:
    """Rounds a point of the assignment LP by bins and a matching, and adds one job if a profit target needs it.

    The matching costs no more than the point. With the added job, loads are at most 3 times capacity. That job's charge
    comes on top; `solve` guesses such jobs to come within 1 + `gap` of the optimum. It takes O(n³). The `steps` are
    "matching" and "repair", which each give the jobs' machines.

    Source: Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers", section 2.

    Args:
        problem: A problem with the objective "assignment", and at most one profit target.
        point: The share of each job on each machine, as `{(job, machine): share}`.

    Returns:
        The schedule. If it overloads a machine, its `augmentation` says so.

    Raises:
        ProblemError: If the problem is not of that kind, or the point breaks a row of the LP.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job(name, 1, charge={"m1": 1, "m2": 2}) for name in "ab"]
        >>> problem = ps.Problem(jobs, machines=2, objective="assignment")
        >>> halves = {(name, machine): 0.5 for name in "ab" for machine in ("m1", "m2")}
        >>> ps.rounding.assignment(problem, halves).objective
        3
    """
    return ASSIGNMENT.of_point(problem, point)


class _Assignment(PaperRounding[Floats]):
    """Its point is a table of shares, jobs by pools."""

    method = "assignment"
    scopes = (Scope(COVERED & ~Feature.SEVERAL_PROFIT_TARGETS),)

    def round(
        self, costs: Costs, point: Floats, rng: np.random.Generator, choice: RoundingChoice, log: StepLog = NO_LOG
    ) -> Published:
        matched = bins.assignment(costs.instance, point, allowed_pools(costs.instance))
        # The last entry is the one that the index REJECTED, which is -1, picks.
        first_machine = np.array([*(members[0] for members in costs.instance.members), bins.REJECTED])
        is_added = np.isin(np.arange(costs.instance.jobs), matched.added)
        log.machines("matching", first_machine[np.where(is_added, bins.REJECTED, matched.pool)])
        log.machines("repair", first_machine[matched.pool])
        solution = by_release(costs, matched.pool)
        augmentation = {"capacity": OVERLOAD} if costs.instance.violation(solution) else None
        return Published(solution, augmentation, phases={"jobs added": len(matched.added)})

    def read(self, costs: Costs, point: Point) -> Floats:
        shares = whole_jobs_in(costs.instance, point, ("job", "machine"))
        table = np.zeros(costs.instance.duration.shape)
        np.add.at(table, (shares.job, shares.pool), shares.share)
        return table

    def stated(self, costs: Costs, point: Floats) -> Point:
        job, pool = np.nonzero(point)
        return as_point(costs.instance, job, point[job, pool], pool, None)

    def require_rows(self, costs: Costs, point: Floats, choice: RoundingChoice) -> None:
        _rows.require_pairs_fit(costs.instance, point)
        _rows.require_capacities(costs.instance, (point * costs.instance.duration).sum(axis=0))
        _rows.require_profit(costs.instance, point.sum(axis=1), capped=False)


ASSIGNMENT = _Assignment()


def allowed_pools(instance: Instance) -> Flags:
    """Returns a table of jobs by pools that says where each job can run."""
    return instance.earliest <= NEVER


def by_release(costs: Costs, pools: Ints) -> Solution:
    """Returns the solution that runs each job in its pool, in order of release. A negative pool rejects the job."""
    jobs = np.argsort(costs.instance.release, kind="stable")
    jobs = jobs[pools[jobs] >= 0]
    return list_schedule(costs, jobs, pools[jobs])
