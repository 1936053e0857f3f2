"""The `time-indexed` method, which covers every problem but broadcast."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..instance._costs import Costs
from ..problem._problem import Problem
from ..instance._instance import Solution, Instance
from ..rounding import _times
from ..lagrangian._assignment_dual import columns_until
from ._lp import book_roundings
from ._method import LpMethod, first_objection
from ..driver._state import Published, SearchState
from ._time_indexed_lp import GROWTH, published_grid, solve_best_form, solve_busy_time

_MOST_DRAWS = 10_000


class TimeIndexed(LpMethod):
    name = "time-indexed"

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        if published and problem._kind == "makespan":
            return "has no published rounding for makespan"
        return first_objection(problem, "pages", *(["preemption"] if published else []))

    def relax(self, state: SearchState) -> None:
        if (shares := solve_best_form(state)) is not None:
            book_roundings(
                state, _times.alpha_points(state.costs, shares, state.rng, 20 if state.instance.jobs < 2000 else 4)
            )

    def publish(self, state: SearchState) -> None:
        instance, linear = state.instance, state.instance.problem._kind in ("completion", "flow")
        beta = _times.boost(len(instance.need))
        shares = solve_busy_time(state, beta) if linear else solve_best_form(state, beta)
        if shares is None:
            return
        for _ in range(_MOST_DRAWS):
            if not instance.violation(solution := _times.draw(instance, shares, beta, state.rng, spread=linear)):
                state.published, state.guarantee = Published(solution), _guarantee(instance, beta)
                return
            state.clock.check()

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Any:
        from ..models import _base, _preemptive, _starts, abstract

        instance = costs.instance
        last = np.minimum(instance.deadline, horizon)[:, None] * (instance.duration > 0)
        _base.require_size(np.maximum(0, last - instance.release[:, None]).sum(dtype=float) * (1 + instance.preemptive))
        options = {"integer": integer, "shown": True}
        bottleneck = {"bottleneck": instance.problem._kind == "makespan"}
        if instance.preemptive:
            return _preemptive.create(costs, np.arange(horizon + 1), last, **options, **bottleneck)
        return abstract(self.name).create_instance(
            _starts.start_data(costs, columns_until(instance, last), **options) | bottleneck
        )

    def roundings(self, costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Solution]:
        from ..models import _intervals, _starts

        instance = costs.instance
        shares = (_intervals if instance.preemptive else _starts).shares_of(model, instance)
        if (solution := _times.as_it_stands(instance, shares)) is not None:
            return iter([solution])
        return _times.alpha_points(costs, shares, rng, 20)


def _guarantee(instance: Instance, beta: float) -> str | None:
    """One draw's expected factor, over the chance that a draw meets the targets."""
    beyond_the_proof = first_objection(instance.problem, "deadlines", "downtime", "capacities", "penalties")
    if instance.problem._kind != "completion" or beyond_the_proof:
        return None
    at, chance = published_grid(instance), {0: 1, 1: 0.264}.get(len(instance.need), 0.9)
    factor = beta * (beta + 1) / chance * (1 + GROWTH / 2 if at[-1] >= len(at) else 1)
    return f"The expected cost is at most {math.ceil(10 * factor) / 10:g} times the LP's value."
