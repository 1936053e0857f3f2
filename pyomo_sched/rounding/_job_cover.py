"""The rounding of the job-cover LP. Its algorithms are in `_steps/job_covers.py`."""

from typing import Literal

import numpy as np

from ..instance._completion_profile import CompletionProfile
from ..instance._migration import can_meet, wrap_around
from ..instance._stated_points import Point
from ..instance.costs._costs import Costs
from ..problem._features import ANY_PREEMPTION, RISING_COSTS, Feature, Scope
from ..problem._problem import Problem
from . import _rows
from ._covering import CoveringRounding
from ._paper import Published, RoundedSchedule, RoundingChoice
from ._steps import job_covers
from ._steps.log import NO_LOG, StepLog

_COSTS = RISING_COSTS | Feature.WEIGHTS | Feature.DEADLINES


def job_cover(
    problem: Problem,
    point: Point,
    *,
    seed: int = 0,
    rounding: Literal["sampling", "redraw"] = "sampling",
    constant: float | None = None,
) -> RoundedSchedule:
    """Rounds a point of the job-cover LP to deadlines, and wraps the jobs around the machines to meet them.

    Each job draws a deadline from its ends in the point. To oversample s times is to keep it unfinished with s times
    the point's probability.

    - "sampling" is the paper's iterated rounding, whose later phases call the oracle. Its proof has a gap, so no ratio
      is claimed. Its `steps` are the point after each phase of "sampling", and then the "deadlines".
    - "redraw" oversamples s times, and draws until the deadlines can be met, each time in O(n²). With B times to test
      and B · s · exp(1 - s) = 1/2, the expected cost is at most 2s times the point's. Its `steps` are each "draw", and
      then the "deadlines".

    That factor needs costs that are never negative. For a norm, it applies to the sum under its root.

    Source: Moseley, "Scheduling to Approximate Minimization Objectives on Identical Machines", section 5.

    Args:
        problem: Any costs that never fall, on identical machines with migration and without releases.
        point: The share of each job that ends at each time, as `{(job, end): share}`.
        seed: The seed of the random draws.
        rounding: Which of the two to run.
        constant: The paper's c, for "sampling", which oversamples 1 / c times. By default c is 1 / (1000 log log nP),
            where P is the longest duration.

    Returns:
        The schedule. Its `phases` count the phases of sampling, or the draws.

    Raises:
        ProblemError: If the problem is not of that kind, the point breaks a row of the LP, or the constant is out of
            range or given for "redraw".

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job(name, 1) for name in "abc"]
        >>> problem = ps.Problem(jobs, machines=2, objective="completion", preemption="any-machine")
        >>> point = {(name, end): share for name in "abc" for end, share in ((1, 2 / 3), (2, 1 / 3))}
        >>> ps.rounding.job_cover(problem, point, rounding="redraw").phases
        {'draws': 1}
    """
    return JOB_COVER.of_point(problem, point, seed, rounding, constant)


class _JobCover(CoveringRounding):
    method = "job-cover"
    scopes = (Scope(_COSTS | Feature.SEVERAL_MACHINES, needs=ANY_PREEMPTION), Scope(_COSTS, needs=Feature.PREEMPTION))
    variants = "sampling", "redraw"
    without_constant = ("redraw",)
    pooled = True

    def round(
        self,
        costs: Costs,
        point: CompletionProfile,
        rng: np.random.Generator,
        choice: RoundingChoice,
        log: StepLog = NO_LOG,
    ) -> Published | None:
        instance = costs.instance
        if choice.name == "redraw":
            draws = list(job_covers.redraws(instance, point, rng))
            for draw in draws:
                log.times("draw", draw)
            deadlines = draws[-1]
            phases = {"draws": len(draws)}
        else:
            constant = choice.constant or job_covers.published_constant(instance)
            points = list(job_covers.quasi_uniform(instance, point, constant, rng))
            if log:
                for sampled in points:
                    log.add("sampling", dict(self.stated(costs, sampled)))
            deadlines = points[-1].deadlines(1)
            phases = {"sampling": len(points)}
        log.times("deadlines", deadlines)
        return Published(wrap_around(instance, deadlines), phases=phases) if can_meet(instance, deadlines) else None

    def require_rows(self, costs: Costs, point: CompletionProfile, choice: RoundingChoice) -> None:
        _rows.require_job_covers(costs.instance, point)


JOB_COVER = _JobCover()
