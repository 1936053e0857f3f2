"""The `knapsack-cover` method: norms of flow time, or any rising cost, on one machine with preemption."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..instance._costs import Costs
from ..problem._problem import Problem
from ..instance._instance import Solution
from ..instance._completion_profile import CompletionProfile
from ..rounding import _fair
from ..instance._timing import earliest_deadline_first
from ._covering import build_covering_model, solve_covering_lp
from ._lp import book_roundings
from ._method import LpMethod, first_objection
from ..driver._busy_periods import Periods
from ..driver._state import Published, SearchState


class KnapsackCover(LpMethod):
    name = "knapsack-cover"

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        if problem._kind in ("makespan", "assignment"):
            return f"does not take the objective {problem.objective!r}"
        if problem.preemption == "none":
            return "needs preemption"
        refused = "several machines", "downtime", "capacities", "profit targets", "penalties"
        return first_objection(problem, *refused, *(["deadlines"] if published else []))

    def improve(self, state: SearchState, *, named: bool) -> None:
        if not first_objection(state.instance.problem, "deadlines"):
            state.guarantee = "The schedule costs no more than that of SRPT or of FIFO."
        Periods(state).improve(self.relax, required=named)

    def relax(self, state: SearchState) -> None:
        rounds = 40 if state.instance.jobs < 100 else 12
        if solved := solve_covering_lp(state, self.name, most=4000, rounds=rounds, threshold=_class_level(state.costs)):
            book_roundings(state, _roundings(state.costs, solved[0]))

    def publish(self, state: SearchState) -> None:
        problem, periods, solutions, factor = state.instance.problem, Periods(state), [], 0.0
        level = 2.0 ** -(min(problem.norm if problem._kind == "flow-norm" else 1, 12) + 4)
        for part in periods.runs():
            profile, growth = solve_covering_lp(part, self.name, most=8000, rounds=1000, threshold=level) or (None, 0)
            if profile is None:
                return
            deadlines, enough = _fair.as_published(
                part.instance, profile, level, part.costs.terms.weight, state.rng.random
            )
            solutions.append(earliest_deadline_first(part.instance, deadlines))
            factor = max(factor, (1 + growth) / level if enough else np.inf)
        periods.merge()
        state.published = Published(periods.joined(solutions))
        if factor < np.inf and state.costs.floor() == 0:
            cost = "sum under the root" if problem._kind == "flow-norm" else "cost"
            state.guarantee = f"The threshold step alone sufficed, so the {cost} is at most {factor:g} times the LP's."

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Any:
        return build_covering_model(self.name, costs, integer=integer, horizon=horizon)

    def roundings(self, costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Solution]:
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
