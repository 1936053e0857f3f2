"""The `knapsack-cover` method: norms of flow time, or any rising cost, on one machine with preemption."""

from collections.abc import Iterator

import numpy as np

from ..engines._engine import Snapshot
from ..engines._findings import Findings, Guarantee, Published
from ..instance._completion_profile import CompletionProfile
from ..instance._costs import Costs
from ..instance._instance import Solution
from ..instance._timing import earliest_deadline_first
from ..problem._facts import facts
from ..problem._features import RISING_COSTS, Feature, Scope
from ..problem._problem import Problem
from ..rounding import _fair
from ..solvers._types import Model
from ._covering import build_covering_model, solve_covering_lp
from ._lp import rounded
from ._method import LpMethod

_PUBLISHED = RISING_COSTS | Feature.WEIGHTS | Feature.RELEASES
_MOST_BLOCKS = 8000
_HIGHEST_NORM = 12  # The threshold for a higher one would be below the solver's tolerance.


class KnapsackCover(LpMethod):
    name = "knapsack-cover"
    scopes = (Scope(_PUBLISHED | Feature.DEADLINES, needs=Feature.PREEMPTION),)
    published_scopes = (Scope(_PUBLISHED, needs=Feature.PREEMPTION),)
    by_busy_periods = True

    def default_guarantee(self, problem: Problem) -> str | None:
        if Feature.DEADLINES in facts(problem).features:
            return None
        return "The schedule costs no more than that of SRPT or of FIFO."

    def relax(self, state: Snapshot) -> Findings:
        rounds = 40 if state.instance.jobs < 100 else 12  # Rows are dense, so rounds on many jobs are slow.
        level = _class_level(state.costs)
        if solved := (
            yield from solve_covering_lp(state, self.name, most=_MOST_BLOCKS // 2, rounds=rounds, threshold=level)
        ):
            yield from rounded(state, _roundings(state.costs, solved[0]))

    def publish(self, state: Snapshot) -> Findings:
        instance = state.instance
        is_norm = instance.facts.kind == "flow-norm"
        level = 2.0 ** -(min(instance.problem.norm if is_norm else 1, _HIGHEST_NORM) + 4)
        if solved := (yield from solve_covering_lp(state, self.name, most=_MOST_BLOCKS, rounds=1000, threshold=level)):
            profile, growth = solved
            deadlines, enough = _fair.as_published(instance, profile, level, state.costs.terms.weight, state.rng.random)
            yield Published(earliest_deadline_first(instance, deadlines))
            if enough and state.costs.floor() == 0:
                cost, factor = "sum under the root" if is_norm else "cost", (1 + growth) / level
                yield Guarantee(
                    f"The threshold step alone sufficed, so the {cost} is at most {factor:g} times the LP's.", factor
                )

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        return build_covering_model(self.name, costs, integer=integer, horizon=horizon)

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        from ..models._completion_profile import completion_profile

        profile = completion_profile(model)
        if (profile.deadlines(1e-5) == profile.deadlines(1 - 1e-5)).all():
            return iter([earliest_deadline_first(costs.instance, profile.deadlines(0.5))])
        return _roundings(costs, profile)


def _class_level(costs: Costs) -> float:
    return 1 / (2 * int(_fair.classes(costs.instance, costs.terms.weight).max()) + 4)


def _roundings(costs: Costs, profile: CompletionProfile) -> Iterator[Solution]:
    instance = costs.instance
    for level in _fair.SWEEP:
        yield earliest_deadline_first(instance, profile.deadlines(level))
    yield earliest_deadline_first(
        instance,
        _fair.youngest_first(instance, profile, _class_level(costs), _fair.classes(instance, costs.terms.weight)),
    )
