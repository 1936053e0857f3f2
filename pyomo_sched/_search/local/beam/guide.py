"""The tables that the beam search looks up: the jobs in order, their worth, and what waiting costs them.

Under multipliers on time, a job *pays* its own cost plus the price of the time that it uses. Its *worth* is the least
that it can pay. A schedule costs the Lagrangian bound, plus what its jobs pay above their worth, plus the price of its
idle time, so the beam rates a partial schedule by those excesses.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_sched._compile import inline
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._types import NEVER, Flags, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._terms import STEP
from pyomo_sched.instance.shop._ties import Ties

REACH = 62  # Places in the order that a state's mask can hold.
_MOST_INTEGRAL_CELLS = 2**19
_MOST_WAIT_CELLS = 600_000  # For all jobs and pools together.
_LEAST_WAIT_CELLS = 32  # For each job.
_WAIT_SPAN = 3 * REACH  # A job's row of `Guide.wait` covers the time in which about so many jobs run.
_CHOICES = 12, 24, 48  # Each search draws one of these as `Guide.choices`.
_NUDGE_DECADES = 1.5  # The nudge is drawn from so many powers of 10 below a job's share of the gap.


class Guide(NamedTuple):
    """Arrays run over places in the order. A time's cell in a table is the time shifted right by some bits."""

    job: Ints
    place: Ints  # Per job; NEVER if it is not in the order.
    may_drop: Flags  # The beam may reject the job.
    worth: Floats  # The least that the job can pay, in its own cost and for its time.
    wait: Floats  # Places by cells: how much more that is if it cannot start before the cell.
    wait_from: Ints  # The time of the first cell.
    calm: Ints  # Until this time, waiting adds nothing.
    wait_shift: int
    integral: Floats  # Pools by cells: the sum of the multipliers of all time before the cell.
    integral_shift: int
    slack: float  # A state that has paid more than this above the bound is of no use.
    nudge: float  # Added to a rating for each pair that is out of order, since many states tie.
    choices: int  # How many of the next open places a state may choose from.


def guide_for(
    costs: Costs, solution: Solution, curve: TimeMultipliers, ties: Ties, allowance: float, rng: np.random.Generator
) -> Guide:
    """The guide for a search near this solution's order, among those that cost up to `allowance` more."""
    job, start, end = _candidates(costs, solution, curve, ties)
    own = costs.only(job)
    place = np.full(costs.instance.jobs, NEVER)
    place[job] = np.arange(len(job))
    earlier_jobs = ties.links.before[:, 0]
    is_waited_for = np.isin(job, earlier_jobs[place[_later_jobs(ties)] < NEVER])
    may_drop = own.instance.optional & (len(own.instance.need) == 0) & ~is_waited_for
    instance = replace(own.instance, optional=may_drop, charge=0 * own.instance.charge)
    own = replace(own, instance=instance)
    outcome = lagrangian_bound(own, Multipliers(curve))
    above_bound = float(costs.shares(solution)[job].sum()) - outcome.bound
    slack = above_bound + allowance
    worth = outcome.subproblem.value

    last = int(end.max() + instance.duration.max())
    integral_shift = (last * instance.pools // _MOST_INTEGRAL_CELLS).bit_length()
    cells = np.arange((last >> integral_shift) + 2) << integral_shift
    price = np.array([curve.until(pool, cells) for pool in range(instance.pools)])

    span = min(last, int(_WAIT_SPAN * (end - start).mean() / instance.machines))
    wait_cells = min(span + 1, max(_LEAST_WAIT_CELLS, _MOST_WAIT_CELLS // instance.duration.size))
    wait_shift = (span // wait_cells).bit_length()
    wait_from = np.clip(start - span // 2, 0, last - span)
    offsets = np.arange((span >> wait_shift) + 1) << wait_shift
    times = np.maximum(wait_from[:, None] + offsets, instance.release[:, None])
    wait = np.maximum(0, _least_paid_from(own, curve, times) - worth[:, None])
    # Each row counts from its first cell, and is cut off well above what any useful state can afford.
    wait = np.minimum(wait - np.minimum(wait[:, :1], slack), 2 * abs(slack) + 1)
    return Guide(
        job=job,
        place=place,
        may_drop=may_drop,
        worth=worth,
        wait=np.ascontiguousarray(wait),
        wait_from=wait_from,
        calm=wait_from + ((wait <= 1e-6 * above_bound).sum(axis=1) << wait_shift),
        wait_shift=wait_shift,
        integral=price,
        integral_shift=integral_shift,
        slack=slack * (1 + 1e-6),
        nudge=above_bound / len(job) * 10 ** rng.uniform(-_NUDGE_DECADES, 0),
        choices=int(rng.choice(_CHOICES)),
    )


def _later_jobs(ties: Ties) -> Ints:
    """For each link, as listed in `ties.links.before`, the job that has to wait."""
    return np.repeat(np.arange(len(ties.lead)), np.diff(ties.links.into))


def _candidates(costs: Costs, solution: Solution, curve: TimeMultipliers, ties: Ties) -> tuple[Ints, Ints, Ints]:
    """The jobs that the beam may place, in its order, with their starts and ends.

    They are the solution's. Without profit targets, rejected jobs join in if they would run at twice their penalties.
    """
    instance = costs.instance
    job, start, end = solution.job, solution.start, solution.end
    out = np.setdiff1d(np.arange(instance.jobs), np.r_[job, _later_jobs(ties)])
    if len(out) and not len(instance.need):
        own = costs.only(out)
        eager = replace(own, instance=replace(own.instance, penalty=2 * own.instance.penalty))
        subproblem = lagrangian_bound(eager, Multipliers(curve)).subproblem
        runs = subproblem.pool >= 0
        out = out[runs]
        pool = subproblem.pool[runs]
        ends = subproblem.end[runs]
        job = np.r_[job, out]
        start = np.r_[start, ends - instance.duration[out, pool]]
        end = np.r_[end, ends]
    # Where only deadlines matter and nothing waits for a release, each machine may as well run in their order.
    if costs.terms.shape == STEP and not instance.last_event and not ties.any:
        order = np.lexsort((start + ties.lead[job], instance.deadline[job]))
    else:
        order = np.argsort(start + ties.lead[job], kind="stable")
    return job[order], start[order], end[order]


def _least_paid_from(costs: Costs, curve: TimeMultipliers, times: Ints) -> Floats:
    """The least that each job pays if it starts at one of its `times` or at a later one. They rise by row."""
    instance = costs.instance
    paid = np.where(costs.instance.optional, costs.instance.penalty, np.inf)[:, None]
    for pool, size in enumerate(instance.duration.T[:, :, None]):
        ends = times + size
        here = costs(np.arange(instance.jobs)[:, None], ends) + curve.until(pool, ends) - curve.until(pool, times)
        paid = np.minimum(paid, np.where((size > 0) & (ends <= instance.deadline[:, None]), here, np.inf))
    return np.minimum.accumulate(paid[:, ::-1], axis=1)[:, ::-1]


@inline
def price_until(guide: Guide, pool: int, time: int) -> float:
    """The price of all of one machine's time before `time`, interpolated within its cell."""
    cell = min(time >> guide.integral_shift, guide.integral.shape[1] - 2)
    share = (time - (cell << guide.integral_shift)) / (1 << guide.integral_shift)
    return guide.integral[pool, cell] + share * (guide.integral[pool, cell + 1] - guide.integral[pool, cell])


@inline
def cost_of_waiting(guide: Guide, place: int, time: int) -> float:
    """The least that the job at this place pays above its worth if it cannot start before `time`."""
    if time < guide.calm[place]:
        return 0.0
    return guide.wait[place, min((time - guide.wait_from[place]) >> guide.wait_shift, guide.wait.shape[1] - 1)]
