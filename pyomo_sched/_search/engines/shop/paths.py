"""Bounds a shop's sum of costs by the *path relaxation*, which is the Lagrangian dual that `ShopDual` solves.

Each machine runs a path of *columns*, which are jobs at given times. That each job runs once is only paid for, by its
multiplier, and so are the further rows that are separated. Any multipliers give a bound. Only columns within the
windows of a schedule cheaper than the best are kept, so a bound holds up to that best value and is cut off there.
"""

from collections.abc import Mapping

import numpy as np

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.columns.column_dual import Patience
from pyomo_sched._search.duals.columns.shop_dual import ShopDual
from pyomo_sched.certificate._parts import SUM, PartBound
from pyomo_sched.certificate.shop._multipliers import PathMultipliers
from pyomo_sched.certificate.shop._path_bound import is_checkable
from pyomo_sched.certificate.shop._rows import ShopRow
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance._types import NEVER, Floats, Ints
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._columns import shop_columns
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._windows import cheap_windows

from ..engine import Engine, Snapshot
from ..findings import Findings, LinkMultipliers, MeanStarts
from .jobs_alone import ANY_SHOP
from .schedules import shop_costs

PATIENCE = Patience(0.01)
MOST_JOBS = 400  # For paths. The r-algorithm's metric grows with their square.
SEPARATIONS = 12  # The dual is solved at most so often, with new rows in between.
CERTIFICATE_ROUNDING = 1e-9  # Of the magnitudes in a bound: room for the verifier's own roundings.
_MOST_COLUMNS = 3_000_000
_MOST_SLOTS = 20_000_000  # Working slots times families.
_REACH = 1.1  # Paths are followed for this many times the best schedule's length.
_LEAST_FLOW, _LEAST_SHARE = 1e-9, 1e-300  # So that a job that is never run still has a mean start.
_WAITING_IF_EARLINESS_COSTS = 0.3  # The share of the later jobs' delay that counts where a delay may also pay.


class PathDualEngine(Engine):
    """Improves the dual of the path relaxation. It fixes no column, so that its multipliers are a certificate."""

    name = "path relaxation"
    scopes = (ANY_SHOP,)
    _dual: ShopDual | None = None
    _proof: PathMultipliers
    _separations = SEPARATIONS

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return costs.instance.jobs <= MOST_JOBS and isinstance(costs, ShopCosts) and costs.has_sum

    def step(self, state: Snapshot, work: float) -> Findings:
        try:
            dual = self._dual or self._begin(state)
        except TooLarge:
            self.exhausted = True
            return
        self._dual = dual
        limit = dual.work + work
        while dual.work < limit and not self.exhausted:
            target = min(_sum_target(state), self._proof.below)
            dual.improve(target, PATIENCE, state.clock)
            self._proof = self._proof._replace(jobs=dual.job_multipliers, rows=dual.row_multipliers)
            bound = min(dual.value, self._proof.below)
            yield PartBound(SUM, bound - CERTIFICATE_ROUNDING * dual.most_magnitude, self._proof)
            if dual.is_settled(PATIENCE):
                self._separations -= 1
                self.exhausted = dual.value > target or not (self._separations and dual.separate(target))
        yield _mean_starts(dual, state.instance, self._proof.until)
        if self.exhausted:
            self._dual = None  # That frees its columns.

    def _begin(self, state: Snapshot) -> ShopDual:
        """Builds the dual, and the proof that its multipliers will fill. Raises `TooLarge` if either would not fit."""
        costs = shop_costs(state)
        instance = costs.instance
        first, last = cheap_windows(costs, state.value)
        until = instance.horizon
        if state.solution is not None:
            until = int(min(until, _REACH * state.least_infeasible.end.max(initial=0) + instance.duration.max()))
        dual = started(state, first, last, until)
        if not is_checkable(instance, dual.columns):
            raise TooLarge
        self._proof = PathMultipliers(dual.job_multipliers, {}, first, last.clip(0), state.value, until)
        return dual


def _mean_starts(dual: ShopDual, instance: Instance, until: int) -> MeanStarts:
    """Returns each job's mean start and share in the dual's recent paths. No start counts as later than `until`."""
    columns = dual.columns
    is_rejection = columns.pool == instance.pools
    flow = np.where(is_rejection, 0.0, dual.flow) + _LEAST_FLOW
    share = np.bincount(columns.job, flow, instance.jobs) + _LEAST_SHARE
    return MeanStarts(np.bincount(columns.job, flow * np.minimum(columns.start, until), instance.jobs) / share, share)


def _sum_target(state: Snapshot) -> float:
    """Returns the bound on the sum that would end the search, given the bounds on the largest terms."""
    return state.target - sum(entry.bound for part, entry in state.parts.items() if part != SUM)


def path_dual(
    costs: ShopCosts, first: Ints, last: Ints, until: int, jobs: Floats, rows: Mapping[ShopRow, float]
) -> ShopDual:
    """Builds the dual for jobs that end within first..last, from these multipliers on the jobs and the rows.

    Paths are followed up to the time `until`. Raises `TooLarge` if there are too many slots or columns.
    """
    instance = costs.instance
    opens = first.min() - 1 if first.min() >= 1 else first.min()
    closes = np.array(min(until, last.max()))
    slots = max(int(calendar.before(closes) - calendar.before(opens)) for calendar, _ in instance.pools_by_calendar)
    if slots * instance.setups.families > _MOST_SLOTS:
        raise TooLarge
    columns = shop_columns(instance, first, last, until, _MOST_COLUMNS)
    return ShopDual(costs, columns, jobs, rows)


def started(state: Snapshot, first: Ints, last: Ints, until: int) -> ShopDual:
    """Builds the `path_dual` from the best multipliers so far: its own, the price dual's, or else a guess."""
    costs = shop_costs(state)
    known = state.parts[SUM].proof
    if isinstance(known, PathMultipliers):
        return path_dual(costs, first, last, until, known.jobs, known.rows)
    hint = state.hint(LinkMultipliers)
    guess = first_multipliers(costs, state.least_infeasible)
    dual = path_dual(costs, first, last, until, guess, hint.rows if hint else {})
    if hint:
        dual.start_from(hint.prices)
    return dual


def first_multipliers(costs: ShopCosts, guide: Solution) -> Floats:
    """Guesses each job's multiplier: its cost in the guide, and what it costs the jobs that wait behind it there.

    A job that the guide rejects gets its penalty. Without any sum of costs, the multipliers go by the jobs' sizes.
    """
    instance = costs.instance
    if not costs.has_sum:
        size = instance.shortest % NEVER  # 0 for a job that no machine can run.
        return size / max(1, size.mean())
    order = np.lexsort((guide.start, guide.machine))
    job, machine, start, end = guide.job[order], guide.machine[order], guide.start[order], guide.end[order]
    size = instance.duration[job, instance.pool_of[machine]]
    rate = (costs(job, end + size) - costs(job, end)).clip(0) / size
    waiting = np.zeros(len(job))  # What a slot of delay costs the jobs that are held up behind each.
    for k in range(len(job) - 2, -1, -1):
        if machine[k + 1] == machine[k] and (start[k + 1] > instance.ready[job[k + 1]] or start[k + 1] == end[k]):
            waiting[k] = waiting[k + 1] + rate[k + 1]
    share = _WAITING_IF_EARLINESS_COSTS if costs.vees.early.any() else 1.0
    found = instance.penalty.copy()
    found[job] = costs.shares(guide)[job] + size * waiting * share
    return found
