"""The `job-cover` method: any cost curve on identical machines with migration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..instance._costs import Costs
from ..problem._problem import Problem
from ..instance._instance import Solution
from ..instance._completion_profile import CompletionProfile
from ..rounding import _job_covers
from ..heuristics._deadline_annealing import can_meet, tighten, wrap_around
from ._covering import build_covering_model, solve_covering_lp
from ._lp import book_roundings
from ._method import LpMethod, first_objection
from ..driver._state import Published, SearchState

_AT_TICKS = "The bound holds for preemption at ticks, not at arbitrary instants."


class JobCover(LpMethod):
    name = "job-cover"

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        if problem._kind in ("makespan", "assignment"):
            return f"does not take the objective {problem.objective!r}"
        if problem.preemption == "none" or (problem.preemption == "same-machine" and len(problem._machines) > 1):
            return "needs the preemption 'any-machine'"
        return first_objection(
            problem, "releases", "restricted machines", "downtime", "capacities", "profit targets", "penalties"
        )

    def improve(self, state: SearchState, *, named: bool) -> None:
        state.guarantee = _AT_TICKS
        super().improve(state, named=named)

    def relax(self, state: SearchState) -> None:
        if solved := solve_covering_lp(state, self.name, most=6000, rounds=30 if state.instance.jobs < 30 else 6):
            book_roundings(state, _roundings(state.costs, solved[0], state.rng, state.clock.halt))

    def publish(self, state: SearchState) -> None:
        state.guarantee, instance = _AT_TICKS, state.instance
        if solved := solve_covering_lp(state, self.name, most=min(12_000, max(1000, 120 * instance.jobs)), rounds=500):
            *_, whole = _job_covers.quasi_uniform(
                instance, solved[0], _job_covers.published_constant(instance), state.rng
            )
            state.published = Published(wrap_around(instance, whole.deadlines(1)))

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Any:
        return build_covering_model(self.name, costs, integer=integer, horizon=horizon)

    def roundings(self, costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Solution]:
        from ..models._completion_profile import completion_profile

        profile = completion_profile(model)
        if (profile.deadlines(1e-5) == profile.deadlines(1 - 1e-5)).all() and can_meet(
            costs.instance, profile.deadlines(0.5)
        ):
            return iter([wrap_around(costs.instance, profile.deadlines(0.5))])
        return _roundings(costs, profile, rng, np.zeros(1, np.int64))


def _roundings(costs: Costs, profile: CompletionProfile, rng: np.random.Generator, halt: Any) -> Iterator[Solution]:
    instance = costs.instance
    draws = 10 if instance.jobs < 50 else 2 if instance.jobs < 300 else 0
    for deadlines in (_job_covers.scan(instance, profile), *_job_covers.samples(costs, profile, rng, draws)):
        if can_meet(instance, deadlines):
            yield wrap_around(instance, tighten(costs, deadlines, 0, rng, halt))
