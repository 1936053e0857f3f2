"""The `assignment` method: least total charge within the machines' capacities."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem._costs import Costs
from ..problem._prices import Curve, Prices, ProfitCover
from ..problem._problem import Problem
from ..problem._shop import NEVER, Flags, Ints, Plan, Shop
from ..rounding import _bins
from ..search._local import LocalSearch
from ..search._placing import list_schedule
from ._lp import book_prices, book_roundings, solve_lp
from ._method import LpMethod, first_objection
from ._run import Published, Run


class Assignment(LpMethod):
    name = "assignment"

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        if problem._kind != "assignment":
            return "takes only the objective 'assignment'"
        return first_objection(problem, "deadlines", "pages", *(["several profit targets"] if published else []))

    def relax(self, run: Run) -> None:
        from ..models.assignment import _instance

        model = _instance(run.shop, _allowed(run.shop))
        if _solve_and_price(run, model) < math.inf:
            plan = next(self.roundings(run.costs, model, run.rng))
            if run.shop.violation(plan):
                plan = LocalSearch(run.rng, run.clock, heat=0.02, enough=run.costs.ceiling()).polish(
                    run.costs, plan, 2e7
                )
            book_roundings(run, [plan])

    def publish(self, run: Run) -> None:
        """Round; and where the repair was needed, guess that job's place and go on from the cheapest open guess."""
        from ..models.assignment import _instance, _shares

        shop, count, least = run.shop, 0, math.inf
        open_guesses = [(-math.inf, count, _allowed(shop), shop.optional)]
        while open_guesses and least > (1 + run.options.gap) * open_guesses[0][0]:
            _, _, allowed, optional = heapq.heappop(open_guesses)
            model = _instance(replace(shop, optional=optional), allowed)
            _as_published(model, shop)
            if (value := solve_lp(run, model) if count else _solve_and_price(run, model)) >= least:
                continue
            rounded = _bins.assignment(shop, _shares(model, allowed), allowed)
            plan = _plan(run.costs, rounded.pool)
            if shop.meets_targets(rounded.pool >= 0) and run.costs.value(plan) < least:
                least = run.costs.value(plan)
                run.published = Published(plan, {"capacity": 3} if shop.violation(plan) else None)
            for job in rounded.added[:1]:
                for pool in [*np.flatnonzero(allowed[job]).tolist(), _bins.REJECTED]:
                    guess, may_go, count = allowed.copy(), optional.copy(), count + 1
                    guess[job], may_go[job] = np.arange(shop.pools) == pool, pool == _bins.REJECTED
                    heapq.heappush(open_guesses, (value, count, guess, may_go))
        run.guarantee = (
            f"The cost is at most {1 + run.options.gap:g} times the optimum, with loads of at most 3 times capacity."
        )

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Any:
        from ..models.assignment import _instance

        return _instance(costs.shop, _allowed(costs.shop), integer=integer, shown=True)

    def roundings(self, costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Plan]:
        from ..models.assignment import _shares

        allowed = _allowed(costs.shop)
        yield _plan(costs, _bins.assignment(costs.shop, _shares(model, allowed), allowed).pool)


def _allowed(shop: Shop) -> Flags:
    return shop.earliest <= NEVER


def _plan(costs: Costs, pools: Ints) -> Plan:
    jobs = np.argsort(costs.shop.release, kind="stable")
    jobs = jobs[pools[jobs] >= 0]
    return list_schedule(costs, jobs, pools[jobs])


def _as_published(model: Any, shop: Shop) -> None:
    """The paper separates no covers. It only bars from the reject machine a job that would not fit there."""
    from ..models._selection import cover_row

    model.covers.oracle = lambda _: ()
    for target, (profit, need) in enumerate(zip(shop.profit.T, shop.need)):
        for job in np.flatnonzero(profit.sum() - profit < need).tolist():
            model.covers.add(cover_row(model, ProfitCover(target, tuple(j for j in range(shop.jobs) if j != job))))


def _solve_and_price(run: Run, model: Any) -> float:
    from ..models._base import Names
    from ..models._selection import capacity_prices, cover_prices

    if (value := solve_lp(run, model)) < math.inf:
        book_prices(
            run, Prices(Curve.free(run.shop), capacity_prices(model, Names(run.shop)), cover_prices(model, run.shop))
        )
    return value
