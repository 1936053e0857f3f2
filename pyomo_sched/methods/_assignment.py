"""The `assignment` method: least total charge within the machines' capacities."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..instance._costs import Costs
from ..certificate._multipliers import TimeMultipliers, Multipliers, ProfitCover
from ..problem._problem import Problem
from ..instance._instance import NEVER, Flags, Ints, Solution, Instance
from ..rounding import _bins
from ..heuristics._local_search import LocalSearch
from ..instance._timing import list_schedule
from ._lp import book_prices, book_roundings, solve_lp
from ._method import LpMethod, first_objection
from ..driver._state import Published, SearchState


class Assignment(LpMethod):
    name = "assignment"

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        if problem._kind != "assignment":
            return "takes only the objective 'assignment'"
        return first_objection(problem, "deadlines", "pages", *(["several profit targets"] if published else []))

    def relax(self, state: SearchState) -> None:
        from ..models.assignment import _instance

        model = _instance(state.instance, _allowed(state.instance))
        if _solve_and_price(state, model) < math.inf:
            solution = next(self.roundings(state.costs, model, state.rng))
            if state.instance.violation(solution):
                solution = LocalSearch(state.rng, state.clock, heat=0.02, enough=state.costs.ceiling()).polish(
                    state.costs, solution, 2e7
                )
            book_roundings(state, [solution])

    def publish(self, state: SearchState) -> None:
        """Round; and where the repair was needed, guess that job's place and go on from the cheapest open guess."""
        from ..models.assignment import _instance, _shares

        instance, count, least = state.instance, 0, math.inf
        open_guesses = [(-math.inf, count, _allowed(instance), instance.optional)]
        while open_guesses and least > (1 + state.options.gap) * open_guesses[0][0]:
            _, _, allowed, optional = heapq.heappop(open_guesses)
            model = _instance(replace(instance, optional=optional), allowed)
            _as_published(model, instance)
            if (value := solve_lp(state, model) if count else _solve_and_price(state, model)) >= least:
                continue
            rounded = _bins.assignment(instance, _shares(model, allowed), allowed)
            solution = _plan(state.costs, rounded.pool)
            if instance.meets_targets(rounded.pool >= 0) and state.costs.value(solution) < least:
                least = state.costs.value(solution)
                state.published = Published(solution, {"capacity": 3} if instance.violation(solution) else None)
            for job in rounded.added[:1]:
                for pool in [*np.flatnonzero(allowed[job]).tolist(), _bins.REJECTED]:
                    guess, may_go, count = allowed.copy(), optional.copy(), count + 1
                    guess[job], may_go[job] = np.arange(instance.pools) == pool, pool == _bins.REJECTED
                    heapq.heappush(open_guesses, (value, count, guess, may_go))
        state.guarantee = (
            f"The cost is at most {1 + state.options.gap:g} times the optimum, with loads of at most 3 times capacity."
        )

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Any:
        from ..models.assignment import _instance

        return _instance(costs.instance, _allowed(costs.instance), integer=integer, shown=True)

    def roundings(self, costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Solution]:
        from ..models.assignment import _shares

        allowed = _allowed(costs.instance)
        yield _plan(costs, _bins.assignment(costs.instance, _shares(model, allowed), allowed).pool)


def _allowed(instance: Instance) -> Flags:
    return instance.earliest <= NEVER


def _plan(costs: Costs, pools: Ints) -> Solution:
    jobs = np.argsort(costs.instance.release, kind="stable")
    jobs = jobs[pools[jobs] >= 0]
    return list_schedule(costs, jobs, pools[jobs])


def _as_published(model: Any, instance: Instance) -> None:
    """The paper separates no covers. It only bars from the reject machine a job that would not fit there."""
    from ..models._selection import cover_row

    model.covers.oracle = lambda _: ()
    for target, (profit, need) in enumerate(zip(instance.profit.T, instance.need)):
        for job in np.flatnonzero(profit.sum() - profit < need).tolist():
            model.covers.add(cover_row(model, ProfitCover(target, tuple(j for j in range(instance.jobs) if j != job))))


def _solve_and_price(state: SearchState, model: Any) -> float:
    from ..models._base import Names
    from ..models._selection import capacity_multipliers, cover_multipliers

    if (value := solve_lp(state, model)) < math.inf:
        book_prices(
            state,
            Multipliers(
                TimeMultipliers.free(state.instance),
                capacity_multipliers(model, Names(state.instance)),
                cover_multipliers(model, state.instance),
            ),
        )
    return value
