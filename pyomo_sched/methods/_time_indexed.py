"""The `time-indexed` method, which covers every problem but broadcast."""

import math
from collections.abc import Iterator

import numpy as np

from ..engines._engine import Snapshot
from ..engines._findings import Findings, Guarantee, Published
from ..instance._columns import columns_until
from ..instance._costs import Costs
from ..instance._instance import Instance, Solution
from ..problem._features import (
    ANY_PREEMPTION,
    DETAILS,
    INDEPENDENT_JOBS,
    MACHINE_DETAILS,
    REGULAR_COSTS,
    SUM_COSTS,
    TARGET_DETAILS,
    Feature,
    Scope,
)
from ..rounding import _times
from ..solvers._types import Model
from ._lp import rounded
from ._method import LpMethod
from ._time_indexed_lp import GROWTH, published_grid, solve_best_form, solve_busy_time

_MOST_DRAWS = 10_000
_DRAWS = 20
_MANY_JOBS = 2000
_PROVED = Scope(
    Feature.COMPLETION
    | Feature.WEIGHTS
    | Feature.RELEASES
    | Feature.PROFIT_TARGETS
    | TARGET_DETAILS
    | Feature.SEVERAL_MACHINES
    | MACHINE_DETAILS
)


class TimeIndexed(LpMethod):
    name = "time-indexed"
    scopes = (Scope(REGULAR_COSTS | INDEPENDENT_JOBS | DETAILS | ANY_PREEMPTION),)
    published_scopes = (Scope(SUM_COSTS | INDEPENDENT_JOBS | DETAILS),)

    def relax(self, state: Snapshot) -> Findings:
        if (shares := (yield from solve_best_form(state))) is not None:
            draws = _DRAWS if state.instance.jobs < _MANY_JOBS else _DRAWS // 5
            yield from rounded(state, _times.alpha_points(state.costs, shares, state.rng, draws))

    def publish(self, state: Snapshot) -> Findings:
        instance = state.instance
        linear = instance.facts.kind in ("completion", "flow")
        beta = _times.boost(len(instance.need))
        if (shares := (yield from (solve_busy_time if linear else solve_best_form)(state, beta))) is None:
            return
        for _ in range(_MOST_DRAWS):
            if not instance.violation(solution := _times.draw(instance, shares, beta, state.rng, spread=linear)):
                yield Published(solution)
                if _PROVED.covers(instance.facts.features):
                    yield _guarantee(instance, beta)
                return
            state.clock.check()

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        from ..models import _base, _preemptive, _starts, abstract

        instance = costs.instance
        last = np.minimum(instance.deadline, horizon)[:, None] * (instance.duration > 0)
        _base.require_size(np.maximum(0, last - instance.release[:, None]).sum(dtype=float) * (1 + instance.preemptive))
        options = {"integer": integer, "shown": True}
        bottleneck = {"bottleneck": instance.facts.kind == "makespan"}
        if instance.preemptive:
            return _preemptive.create(costs, np.arange(horizon + 1), last, **options, **bottleneck)
        return abstract(self.name).create_instance(
            _starts.start_data(costs, columns_until(instance, last), **options) | bottleneck
        )

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        from ..models import _intervals

        instance = costs.instance
        shares = _intervals.shares_of(model, instance) if instance.preemptive else model._shares()
        if (solution := _times.as_it_stands(instance, shares)) is not None:
            return iter([solution])
        return _times.alpha_points(costs, shares, rng, _DRAWS)


def _guarantee(instance: Instance, beta: float) -> Guarantee:
    """One draw's expected factor, over the chance that a draw meets the targets."""
    at = published_grid(instance)
    chance = {0: 1, 1: 0.264}.get(len(instance.need), 0.9)
    factor = beta * (beta + 1) / chance * (1 + GROWTH / 2 if at[-1] >= len(at) else 1)
    return Guarantee(f"The expected cost is at most {math.ceil(10 * factor) / 10:g} times the LP's value.")
