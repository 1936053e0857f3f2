"""The rounding of the knapsack-cover LP. Its algorithms are in `_steps/fair*`."""

from typing import Literal

import numpy as np

from ..instance._completion_profile import CompletionProfile
from ..instance._stated_points import Point
from ..instance._timing import earliest_deadline_first
from ..instance.costs._costs import Costs
from ..problem._features import RISING_COSTS, Feature, Scope
from ..problem._problem import Problem
from . import _rows
from ._covering import CoveringRounding
from ._paper import Published, RoundedSchedule, RoundingChoice
from ._steps import fair
from ._steps.log import NO_LOG, StepLog

COVERED = RISING_COSTS | Feature.WEIGHTS | Feature.RELEASES
FLOW_TIMES = Feature.FLOW | Feature.FLOW_NORM
_HIGHEST_NORM = 12  # The threshold for a higher one would be below the solver's tolerance.


def knapsack_cover(
    problem: Problem,
    point: Point,
    *,
    seed: int = 0,
    rounding: Literal["sampling", "heavy-lp", "classes"] = "sampling",
    constant: float | None = None,
) -> RoundedSchedule:
    """Rounds a point of the knapsack-cover LP to deadlines, and runs the job with the earliest deadline first.

    Each rounding begins with a threshold c, and keeps a job unfinished for as long as the point has that share of it
    unfinished. Those deadlines may overfill some intervals of time. Such an interval is heavy if the jobs that could
    each relieve it alone have shares that sum to a half, and otherwise light.

    - "sampling" is the paper's. A MIP covers the light intervals. For the heavy ones it samples from twice the point,
      as in Claim 3.1. If the threshold suffices, the cost is at most 1 / c times the point's, and otherwise nothing is
      claimed. For T times, a phase of sampling takes O(n²T).
    - "heavy-lp" samples from an optimum of LP_heavy instead, as in Lemma 3.4, and exchanges shares after each round.
      That optimum is usually whole, which leaves nothing to sample.
    - "classes" is not in the paper. It keeps the youngest jobs of each class, in O(nT). A class has its sizes, and its
      weights, between two powers of two. With L classes, the cost of a norm of flow time is at most 4(L + 1) times the
      point's, or 6(L + 1) if the weights differ.

    These factors need costs that are never negative. For a norm, they apply to the sum under its root.

    The `steps` are "threshold"; "light intervals" with their demands, and the deadlines of their "light cover"; "heavy
    intervals" with their large jobs, the "heavy point", and the point after each "sampling"; and "deadlines".

    Source: Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling", sections 2, 3, A and B.

    Args:
        problem: Any costs that never fall, on one machine with preemption.
        point: The share of each job that ends at each time, as `{(job, end): share}`.
        seed: The seed of the random draws.
        rounding: Which of the three to run.
        constant: The threshold c, by default 2^-(norm + 4) but at least 2^-16. Above 1/12 the deadlines may be too
            tight, and the schedule then misses some. "classes" sets its own.

    Returns:
        The schedule. Its `phases` count the light intervals, the heavy ones and the rounds of sampling.

    Raises:
        ProblemError: If the problem is not of that kind, the point breaks a row of the LP, or the constant is out of
            range or given for "classes".

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job(j, 1) for j in range(25)], objective="flow-norm", preemption="same-machine")
        >>> any_order = {(j, end): 1 / 25 for j in range(25) for end in range(1, 26)}
        >>> ps.rounding.knapsack_cover(problem, any_order, constant=1 / 12).phases
        {'light intervals': 1, 'heavy intervals': 1, 'sampling': 1}
    """
    return KNAPSACK_COVER.of_point(problem, point, seed, rounding, constant)


class _KnapsackCover(CoveringRounding):
    method = "knapsack-cover"
    scopes = (Scope(COVERED, needs=Feature.PREEMPTION),)
    variants = "sampling", "heavy-lp", "classes"
    without_constant = ("classes",)

    def round(
        self,
        costs: Costs,
        point: CompletionProfile,
        rng: np.random.Generator,
        choice: RoundingChoice,
        log: StepLog = NO_LOG,
    ) -> Published:
        """Returns a schedule even if the deadlines cannot be met, in which case it misses some of them."""
        from ..solvers._vertex import cheapest_cover, vertex

        instance = costs.instance
        level = threshold_of(costs, choice)
        if choice.name == "classes":
            deadlines = fair.youngest_first(instance, point, level, fair.classes(instance, costs.terms.weight))
            log.times("deadlines", deadlines)
            return Published(earliest_deadline_first(instance, deadlines))
        from_optimum = choice.name == "heavy-lp"
        deadlines, phases = fair.as_published(
            costs,
            point,
            level,
            rng.random,
            cheapest_cover,
            vertex=vertex if from_optimum else None,
            exchange=from_optimum and shares_one_cost(costs),
            log=log,
        )
        return Published(earliest_deadline_first(instance, deadlines), phases=phases)

    def require_rows(self, costs: Costs, point: CompletionProfile, choice: RoundingChoice) -> None:
        _rows.require_interval_covers(costs.instance, point, threshold_of(costs, choice))


KNAPSACK_COVER = _KnapsackCover()


def threshold_of(costs: Costs, choice: RoundingChoice) -> float:
    """Returns the threshold c of the chosen rounding. The paper's is 2^-(k + 4) for the norm k."""
    if choice.name == "classes":
        return class_threshold(costs)
    norm = costs.instance.problem.norm if costs.instance.facts.kind == "flow-norm" else 1
    return choice.constant or 2.0 ** -(min(norm, _HIGHEST_NORM) + 4)


def shares_one_cost(costs: Costs) -> bool:
    """Whether all jobs pay the same convex function of their flow time."""
    return bool(FLOW_TIMES & costs.features) and len(np.unique(costs.terms.weight)) == 1


def class_threshold(costs: Costs) -> float:
    """Returns 1 / (2L + 2), the threshold at which the rounding by L classes closes every interval."""
    class_count = int(fair.classes(costs.instance, costs.terms.weight).max()) + 1
    return 1 / (2 * class_count + 2)
