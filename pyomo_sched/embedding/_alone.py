"""Solves each block by itself, as `solve` would, for first schedules of the host and a bound on its objective.

The host's objective is split into a multiple of each block's own, and a rest. A block's problem has absorbed what rows
it can, and takes the host's prices on `selected` as its penalties. The rest is bounded by its variables' ranges.
Each term is minimised apart and with fewer rows than the host has, so the sum of their bounds holds for the host.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._clock import Clock
from .._notices import quietly
from ..driver._result import Progress, Result
from ..driver._solve import Request, Session
from ..instance._instance import Solution
from ..instance._placements import solution_of_schedule
from ..instance._quantities import Kind, Quantity
from ..instance._types import Floats
from ..instance.costs._costs import Makespan
from ..instance.shop._costs import ShopCosts
from ..problem._check import check
from ..problem._consistency import adds_up
from ..problem._facts import facts
from ..problem._problem import Problem
from ..problem._requiring import variant
from ..problem._schedule import Schedule
from ..solvers._settings import Settings
from ._absorbing import Absorbed
from ._host import Host, Part
from ._propagation import activity_ranges

_SAME = 1e-13  # Coefficients that differ by this share differ only by rounding.


class BlockAlone:
    """One block's problem and its last result. The host's objective has `factor` times this problem's `cost`."""

    def __init__(self, problem: Problem, factor: float) -> None:
        self.problem = problem
        self.factor = factor
        self.explains = True  # Whether an infeasible result is to have its reason.
        self.result: Result | None = None
        self.bound = -math.inf  # On `cost`.

    @property
    def is_settled(self) -> bool:
        return self.result is not None and self.result.status in ("optimal", "infeasible")

    @property
    def _power(self) -> float:
        """A block's `cost` is its problem's objective to this power, since it leaves out the root of a norm."""
        return self.problem.norm if facts(self.problem).kind == "flow-norm" else 1

    def cost_of(self, objective: float) -> float:
        """Converts an objective of the problem to the block's `cost`."""
        return float(objective**self._power)

    def solve(
        self,
        clock: Clock,
        seconds: float,
        settings: Settings,
        *,
        threads: int | None = None,
        start: Schedule | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> Result:
        """Solves the problem from the better of the last result and `start`. The settings' gap is one of `cost`."""
        starts = [self.result.schedule] if self.result and self.result.objective is not None else []
        if start is not None and check(self.problem, start):
            starts.append(start)
        request = Request.of(
            solver=settings.solver,
            solver_options=settings.solver_options,
            time_limit=seconds,
            gap=settings.gap / self._power,
            threads=threads,
            start=min(starts, key=lambda one: check(self.problem, one).objective or 0, default=None),
            progress=progress,
        )
        self.result = result = Session(clock=clock, explains=self.explains).solve(self.problem, request)
        if result.status == "infeasible":
            self.bound = math.inf
        elif result.lower_bound is not None:
            self.bound = max(self.bound, self.cost_of(result.lower_bound))
        return result

    def first_solution_in(self, part: Part, settings: Settings) -> Solution:
        """Returns `solution_in(part)`, after finding a first answer if the problem has not been solved yet."""
        if self.result is None:
            self.solve(Clock(), 0, replace(settings, gap=0))
        return self.solution_in(part)

    def solution_in(self, part: Part) -> Solution:
        """Returns the last schedule as a solution of the part's instance. It has no jobs while there is no schedule."""
        return solution_of_schedule(part.costs.instance, self.result.schedule if self.result else Schedule())


class Split(NamedTuple):
    """The host's objective as a sum: the blocks' weighted costs, a constant, and terms in its own variables."""

    blocks: list[BlockAlone]
    constant: float  # With the least that the quantities add beside the blocks' costs.
    rest: Floats  # The coefficient of each of the host's own variables.
    ranges: tuple[Floats, Floats]  # Of all variables, over the schedules of the blocks' problems.
    is_whole: bool  # There is one block, and its problem says all that the host does.

    def beside_blocks(self, lower: Floats, upper: Floats) -> float:
        """Returns the least that the objective has beside the blocks' costs, for these ranges of the own variables."""
        priced = self.rest != 0
        return self.constant + float(self.rest[priced] @ np.where(self.rest > 0, lower, upper)[priced])

    def bound(self, lower: Floats, upper: Floats) -> float:
        """Returns a bound on the whole objective, for these ranges of the host's own variables."""
        if any(block.bound == math.inf for block in self.blocks):
            return math.inf
        return sum(one.factor * one.bound for one in self.blocks if one.factor) + self.beside_blocks(lower, upper)


def solve_each(
    blocks: Sequence[BlockAlone], clock: Clock, seconds: float, settings: Settings, progress: Callable[[Progress], None]
) -> None:
    """Shares the time, on one thread, among the blocks that are not settled."""
    open_blocks = [block for block in blocks if not block.is_settled]
    for block in open_blocks:
        with quietly():  # Its notices are about a problem that the user has not stated.
            block.solve(clock, seconds / len(open_blocks), settings, threads=1, progress=progress)


def split_objective(host: Host, absorbed: Absorbed, problems: Sequence[Problem]) -> Split:
    """Takes out of the host's objective the largest multiple of each block's cost that it holds.

    `problems` are the absorbed ones, with any deadlines that the blocks' horizons set.
    """
    rest = host.cost.copy()
    constant = host.constant
    blocks = []
    for block, problem in enumerate(problems):
        terms = _cost_terms(host, block)
        factor = max(0.0, min((float(host.cost[k]) / amount for k, amount in terms.items()), default=0.0))
        for k, amount in terms.items():
            rest[k] = _minus(rest[k], factor * amount)
        if factor and adds_up(problem):
            problem, penalties = _with_penalties(host, block, problem, factor, rest)
            constant -= factor * penalties
        blocks.append(BlockAlone(problem, factor))
    lower, upper = ranges_of(host, problems)
    priced = np.flatnonzero(rest[: len(host.quantities)])
    constant += float(rest[priced] @ np.where(rest > 0, lower, upper)[priced])
    split = Split(blocks, constant, rest[host.own], (lower, upper), is_whole=False)

    least, most = activity_ranges(host, lower, upper)
    always_holds = (least >= host.rows.lower) & (most <= host.rows.upper)
    is_whole = (
        len(blocks) == 1
        and blocks[0].factor > 0
        and bool((absorbed.in_problems | host.native | always_holds).all())
        and bool((lower == upper)[priced].all())  # The schedule cannot change the rest of the objective.
        and bool((lower <= upper).all())
        and not rest[list(_cost_terms(host, 0))].any()
        and math.isfinite(split.beside_blocks(lower[host.own], upper[host.own]))
    )
    return split._replace(is_whole=is_whole)


def _minus(amount: float, taken: float) -> float:
    """Returns the difference, which is exactly 0 if it is only a rounding error."""
    return 0.0 if math.isclose(amount, taken, rel_tol=_SAME) else amount - taken


def _cost_terms(host: Host, block: int) -> dict[int, float]:
    """Returns the coefficients of a block's `cost` without its penalties, by variable, or none if any is missing."""
    part = host.parts[block]
    if not part.integer or part.largest is None:
        return {}
    costs = part.costs
    first_own = len(host.quantities)
    terms = {first_own + k: 1.0 for k in part.largest}
    if isinstance(costs, ShopCosts) and part.setups is not None:
        terms[first_own + part.setups] = costs.setup_rate
    has_sum = costs.has_sum if isinstance(costs, ShopCosts) else not isinstance(costs, Makespan)
    if has_sum:
        if (number := host.number_of.get((block, Quantity(Kind.COST)))) is None:
            return {}
        terms[number] = 1.0
    return terms


def _with_penalties(host: Host, block: int, problem: Problem, factor: float, rest: Floats) -> tuple[Problem, float]:
    """Returns the problem with each optional job's gain to the objective as its penalty, and the sum of the penalties.

    Those gains are taken out of `rest`, in place.
    """
    jobs = list(problem.jobs)
    for j, job in enumerate(problem.jobs):
        if facts(problem).optional(job):
            number = host.number_of.get((block, Quantity(Kind.RUNS, (j,))))
            gain = 0.0 if number is None else max(0.0, -float(rest[number]) / factor)
            if not math.isclose(gain, job.penalty or 0, rel_tol=_SAME):
                jobs[j] = replace(job, penalty=float(f"{gain:.14g}"))
            if gain:
                rest[number] = 0.0
    total = math.fsum(job.penalty or 0 for job in jobs if facts(problem).optional(job))
    return problem if tuple(jobs) == problem.jobs else variant(problem, jobs=jobs), total


def ranges_of(host: Host, problems: Sequence[Problem]) -> tuple[Floats, Floats]:
    """Returns a lower and an upper bound on each of the host's variables, over the schedules of these problems."""
    lower, upper = host.lower.copy(), host.upper.copy()
    for k, (block, quantity) in enumerate(host.quantities):
        part = host.parts[block]
        problem = problems[block]
        instance = part.costs.instance
        job = quantity.jobs[0] if quantity.jobs else None
        is_done = job is not None and not (instance.optional[job] and facts(problem).optional(problem.jobs[job]))
        if quantity.kind is Kind.COST:
            lower[k] = part.costs.floor()
        elif quantity.kind in (Kind.START, Kind.COMPLETION):
            first = part.time(int(instance.release[job]))
            last = part.time(part.horizon)
            lower[k] = first if is_done else min(0, first)  # A rejected job starts and ends at 0.
            upper[k] = last if is_done else max(0, last)
        elif quantity.kind in (Kind.WORK, Kind.COVERS):
            lower[k] = 0
        else:
            is_selection = quantity.kind is Kind.RUNS and quantity.pools is None and quantity.mode is None
            lower[k] = 1 if is_done and is_selection else 0
            upper[k] = 1
    return lower, upper
