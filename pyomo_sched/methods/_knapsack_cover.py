"""The `knapsack-cover` method: norms of flow time, or any rising cost, on one machine with preemption.

The source is Im and Moseley, "Fair Scheduling via Iterative Quasi-Uniform Sampling". The paper's constant ratio is not
claimed, since its proof has a gap. A guarantee is stated where the threshold step suffices (Claim 2.2), and for the
rounding by classes.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, Guarantee
from ..instance._completion_profile import CompletionProfile
from ..instance._instance import Instance, Solution
from ..instance._timing import earliest_deadline_first
from ..instance._types import Ints
from ..instance.costs._costs import Costs
from ..problem._facts import facts
from ..problem._features import Feature, Scope
from ..problem._problem import Problem
from ..rounding._knapsack_cover import (
    COVERED,
    FLOW_TIMES,
    KNAPSACK_COVER,
    class_threshold,
    shares_one_cost,
    threshold_of,
)
from ..rounding._paper import RoundingChoice
from ..rounding._steps import fair
from ..solvers._types import Model
from ._covering import MOST_PRINTED_VARIABLES, CoveringMethod, is_whole, name_of_cost, solve_covering_lp
from ._lp import rounded

_MOST_BLOCKS = 8000  # The size of the polynomial form. The default solve takes half.
# Rows are dense, so rounds of separation on many jobs are slow.
_MANY_JOBS = 100
_ROUNDS_FOR_FEW_JOBS = 40
_ROUNDS_FOR_MANY_JOBS = 12
_THRESHOLDS = (1 / 64, 1 / 16, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 0.95, 0.999)  # The default solve tries all.


class KnapsackCover(CoveringMethod):
    name = "knapsack-cover"
    scopes = (Scope(COVERED | Feature.DEADLINES, needs=Feature.PREEMPTION),)
    rounding = KNAPSACK_COVER
    by_busy_periods = True

    def default_guarantee(self, problem: Problem) -> str | None:
        if Feature.DEADLINES in facts(problem).features:
            return None
        return "The schedule costs no more than that of SRPT or of FIFO."

    def relax(self, state: Snapshot) -> Findings:
        rounds = _ROUNDS_FOR_FEW_JOBS if state.instance.jobs < _MANY_JOBS else _ROUNDS_FOR_MANY_JOBS
        level = class_threshold(state.costs)
        profile = yield from solve_covering_lp(state, self.name, most=_MOST_BLOCKS // 2, rounds=rounds, threshold=level)
        if profile:
            yield from rounded(state, _roundings(state.costs, profile))

    def publish(self, state: Snapshot) -> Findings:
        """Solves and rounds the paper's LP. A factor holds if the threshold sufficed, or the rounding is by classes."""
        costs = state.costs
        choice = state.options.rounding
        level = threshold_of(costs, choice)
        if not (solved := (yield from self.paper_profile(state))):
            return
        answer = self.rounding.round(costs, solved.profile, state.rng, choice)
        assert answer is not None
        yield answer
        if choice.name != "classes" and not any(answer.phases.values()):
            reason = "The threshold step alone sufficed"
            factor = (1 + solved.growth) / level
        elif choice.name == "classes" and FLOW_TIMES & costs.features:
            # With L classes the level is 1 / (2L + 2), so the factor is 4(L + 1), or 6(L + 1) with weights.
            reason = f"The jobs of a busy period fall into at most {round(0.5 / level) - 1} classes"
            factor = (2 if shares_one_cost(costs) else 3) * (1 + solved.growth) / level
        else:
            return
        if factor < math.inf:
            cost = name_of_cost(state.instance)
            yield Guarantee(f"{reason}, so the {cost} is at most {factor:g} times the LP's.", factor)

    def printed_horizon(self, instance: Instance) -> Ints | None:
        horizon = instance.latest.max(axis=1)  # The end of each job's busy period.
        return horizon if (horizon - instance.release).sum(dtype=float) <= MOST_PRINTED_VARIABLES else None

    def most_blocks(self, instance: Instance) -> int:
        return _MOST_BLOCKS

    def oracle_settings(self, costs: Costs, choice: RoundingChoice) -> dict[str, float]:
        return {"threshold": threshold_of(costs, choice)}

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        profile = self.point_in(costs, model)
        if is_whole(profile):
            return iter([earliest_deadline_first(costs.instance, profile.deadlines(0.5))])
        return _roundings(costs, profile)


def _roundings(costs: Costs, profile: CompletionProfile) -> Iterator[Solution]:
    """Yields a solution for each threshold, and then that of the rounding by classes."""
    instance = costs.instance
    for level in _THRESHOLDS:
        yield earliest_deadline_first(instance, profile.deadlines(level))
    class_of = fair.classes(instance, costs.terms.weight)
    yield earliest_deadline_first(instance, fair.youngest_first(instance, profile, class_threshold(costs), class_of))
