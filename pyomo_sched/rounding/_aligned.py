"""The rounding of the aligned LP, which gives a schedule on a faster machine.

The algorithms are in `_steps/aligned.py` and `_steps/broadcast.py`. Times count half slots.
"""

from typing import NamedTuple

import numpy as np

from .._errors import ProblemError
from ..instance._alignment import Aligned, Slots
from ..instance._instance import Instance
from ..instance._pages import pages_of
from ..instance._stated_points import Point, as_point, require_totals, shares_in, spread_evenly
from ..instance._types import Floats, Ints
from ..instance.costs._costs import Costs
from ..problem._features import Feature, Scope
from ..problem._problem import Problem
from . import _rows
from ._paper import PaperRounding, Published, RoundedSchedule, RoundingChoice
from ._steps import broadcast
from ._steps.aligned_plans import SPEED_PER_SHRINK, fast_plan, fast_value, fitted
from ._steps.log import NO_LOG, StepLog
from ._steps.tolerances import UNUSED

WITHOUT_PAGES = (
    Scope(Feature.FLOW | Feature.TARDINESS | Feature.WEIGHTS | Feature.RELEASES),
    Scope(Feature.LATE_JOBS | Feature.RELEASES),
)
_HORIZONS_TO_NEVER = 4.0  # No job ends as late as so many horizons.


class AlignedPoint(NamedTuple):
    slots: Slots  # The LP's columns.
    share: Floats  # The share of its job that each column has.


def aligned(problem: Problem, point: Point) -> RoundedSchedule:
    """Rounds a point of the aligned LP to a schedule on a faster machine.

    The problem has one machine and no preemption. Each job is shrunk to the largest power of two of ticks within its
    duration, and may start only at multiples of half that size. The cost is at most the following multiple of the
    point's cost in the LP, whose optimum is a bound on the optimum at normal speed:

    - Weighted flow time and total tardiness: 2, at speed 12.
    - Weighted tardiness: 4, at speed 16 on two machines.
    - Late jobs, without weights: 1, at speed 20.
    - Weighted flow time of requests for pages: 4, at speed 48.

    For the first two it tries up to 800 offsets, each in O(n log n), and keeps the best. The others solve a matching.
    The `steps` give the starts in the "pseudo-schedule", where jobs of different sizes may overlap, and after "FIT" has
    taken them apart.

    The first two factors hold for the best of all offsets, which a large point's 800 may leave out. `solve` therefore
    checks the factor on each schedule before it states it.

    Source: Bansal, Chan, Khandekar, Pruhs, Schieber and Stein, "Non-Preemptive Min-Sum Scheduling with Resource
    Augmentation", sections 2 and 3.

    Args:
        problem: A problem with one of those objectives.
        point: The share of each job that starts at each time, as `{(job, start): share}`. With pages, it is the share
            of the request that a transmission from that start serves.

    Returns:
        The schedule. Its `augmentation` has the speed, and the number of machines if that is two.

    Raises:
        ProblemError: If the problem is not of that kind, a start is not aligned, or the point breaks a row of the LP.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("a", 2), ps.Job("b", 2)], objective="flow")
        >>> halves = {(job, start): 0.5 for job in "ab" for start in (0, 1)}
        >>> ps.rounding.aligned(problem, halves).augmentation
        {'speed': 12}
    """
    return ALIGNED.of_point(problem, point)


class _Aligned(PaperRounding[AlignedPoint]):
    method = "aligned"
    scopes = (*WITHOUT_PAGES, Scope(Feature.FLOW | Feature.WEIGHTS | Feature.RELEASES, needs=Feature.PAGES))

    def round(
        self, costs: Costs, point: AlignedPoint, rng: np.random.Generator, choice: RoundingChoice, log: StepLog = NO_LOG
    ) -> Published | None:
        if costs.instance.facts.broadcast:
            return _broadcast_at_speed(costs, point, log)
        return at_speed(costs, shrunken_jobs(costs), point, log=log)

    def read(self, costs: Costs, point: Point) -> AlignedPoint:
        instance = costs.instance
        size = shrunken_jobs(costs).size
        shares = shares_in(instance, point, ("job", "start"), parts=2)
        require_totals(instance, shares, partial=instance.facts.kind == "late-jobs")
        if faulty := shares.job[shares.start % size[shares.job] > 0].tolist():
            j = faulty[0]
            raise ProblemError(
                f"Job {instance.problem.jobs[j].id!r} has an unaligned start. Give multiples of "
                f"{size[j] * instance.step / 2}."
            )
        return AlignedPoint(Slots(shares.job, shares.start, size[shares.job], np.zeros(0, np.int64)), shares.share)

    def stated(self, costs: Costs, point: AlignedPoint) -> Point:
        slots, share = point
        size = shrunken_jobs(costs).size[slots.job]
        count = np.where(share > UNUSED, slots.length // size, 0)  # The starts that each column stands for.
        entry, start = spread_evenly(slots.start, count, size)
        return as_point(costs.instance, slots.job[entry], share[entry] / count[entry], None, start, parts=2)

    def require_rows(self, costs: Costs, point: AlignedPoint, choice: RoundingChoice) -> None:
        instance = costs.instance
        jobs = shrunken_jobs(costs)
        slots, share = point
        if instance.facts.broadcast:
            sent = _transmissions(instance, point)
            size = jobs.size[_first_requests(instance)[sent.page]]
            _rows.require_one_at_a_time(instance, sent.start, sent.start + size, sent.amount * size)
        else:
            _rows.require_one_at_a_time(instance, slots.start, slots.start + slots.length, share * jobs.size[slots.job])
        if jobs.kind == "late-jobs":
            _rows.require_on_time(instance, jobs, slots, share)


ALIGNED = _Aligned()


def shrunken_jobs(costs: Costs) -> Aligned:
    """Returns the jobs as the aligned LP sees them. One that has no due date gets one that it cannot miss."""
    jobs = Aligned.of(costs)
    if jobs.kind == "flow":
        return jobs
    return jobs._replace(due=np.where(jobs.weight > 0, jobs.due, _HORIZONS_TO_NEVER * jobs.horizon))


def at_speed(
    costs: Costs, jobs: Aligned, point: AlignedPoint, grain: int = 1, log: StepLog = NO_LOG
) -> Published | None:
    """Returns the cheapest of FIT's schedules, or None if it placed none.

    The jobs and the point count time in halves of `grain` slots.
    """
    shrink, candidates = fitted(jobs, point.slots, point.share)
    if not candidates:
        return None
    speed = SPEED_PER_SHRINK * shrink
    solutions = [
        fast_plan(costs.instance, [{j: grain * start for j, start in own.items()} for own in candidate.starts], speed)
        for candidate in candidates
    ]
    best = int(np.argmin([fast_value(costs, solution, speed) for solution in solutions]))
    for slots, starts in zip(candidates[best].slots, candidates[best].starts):
        log.times("pseudo-schedule", slots, parts=2)
        log.times("FIT", starts, parts=2 * shrink)
    augmentation = {"speed": speed}
    if (machines := int(solutions[best].machine.max()) + 1) > 1:
        augmentation["machines"] = machines
    return Published(solutions[best], augmentation, parts=speed)


def _first_requests(instance: Instance) -> Ints:
    """Returns one request for each page, which can stand for the page's size."""
    return np.unique(pages_of(instance), return_index=True)[1]


def _transmissions(instance: Instance, point: AlignedPoint) -> broadcast.Transmissions:
    """Returns the least that must be sent to serve the requests as the point does."""
    slots, share = point
    used = share > UNUSED
    keys = np.array([pages_of(instance)[slots.job[used]], slots.start[used]])
    (page, start), transmission = np.unique(keys, axis=1, return_inverse=True)
    amount = np.zeros(len(page))
    np.maximum.at(amount, transmission.ravel(), share[used])
    return broadcast.Transmissions(page, start, amount)


def _broadcast_at_speed(costs: Costs, point: AlignedPoint, log: StepLog) -> Published | None:
    instance = costs.instance
    jobs = Aligned.of(costs)
    sent = _transmissions(instance, point)
    blocking = jobs.blocking(_first_requests(instance)[sent.page], sent.start)
    solution = broadcast.at_speed(jobs, instance.shortest, pages_of(instance), blocking, sent, log)
    return None if solution is None else Published(solution, {"speed": broadcast.SPEED}, parts=broadcast.SPEED)
