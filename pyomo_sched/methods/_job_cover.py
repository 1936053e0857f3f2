"""The `job-cover` method: any cost curve on identical machines with migration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..engines._engine import Snapshot
from ..engines._findings import Findings, Guarantee, Published
from ..heuristics._deadline_annealing import can_meet, tighten, wrap_around
from ..instance._completion_profile import CompletionProfile
from ..instance._costs import Costs
from ..instance._instance import Solution
from ..problem._features import ANY_PREEMPTION, RISING_COSTS, Feature, Scope
from ..problem._problem import Problem
from ..rounding import _job_covers
from ..solvers._types import Model
from ._covering import build_covering_model, solve_covering_lp
from ._lp import rounded
from ._method import LpMethod

_COSTS = RISING_COSTS | Feature.WEIGHTS | Feature.DEADLINES
_MOST_BLOCKS = 12_000
_LEAST_BLOCKS = 1000
_BLOCKS_PER_JOB = 120
_AT_TICKS = "The bound holds for preemption at ticks, not at arbitrary instants."


class JobCover(LpMethod):
    name = "job-cover"
    scopes = (Scope(_COSTS | Feature.SEVERAL_MACHINES, needs=ANY_PREEMPTION), Scope(_COSTS, needs=Feature.PREEMPTION))

    def default_guarantee(self, problem: Problem) -> str:
        return _AT_TICKS

    def relax(self, state: Snapshot) -> Findings:
        rounds = 30 if state.instance.jobs < 30 else 6  # Rows are dense, so rounds on many jobs are slow.
        if solved := (yield from solve_covering_lp(state, self.name, most=_MOST_BLOCKS // 2, rounds=rounds)):
            yield from rounded(state, _roundings(state.costs, solved[0], state.rng, state.clock.halt))

    def publish(self, state: Snapshot) -> Findings:
        instance = state.instance
        yield Guarantee(_AT_TICKS)
        most = min(_MOST_BLOCKS, max(_LEAST_BLOCKS, _BLOCKS_PER_JOB * instance.jobs))
        if solved := (yield from solve_covering_lp(state, self.name, most=most, rounds=500)):
            *_, whole = _job_covers.quasi_uniform(
                instance, solved[0], _job_covers.published_constant(instance), state.rng
            )
            yield Published(wrap_around(instance, whole.deadlines(1)))

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        return build_covering_model(self.name, costs, integer=integer, horizon=horizon)

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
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
