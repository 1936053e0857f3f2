"""The `flow-outliers` and `flow-knapsack` methods: total flow time with a profit target, on one LP."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem._costs import Costs
from ..problem._prices import Prices, ProfitCover
from ..problem._problem import Problem
from ..problem._shares import Shares
from ..problem._shop import Ints, Plan, Shop
from ..problem._targets import targets
from ..rounding import _flow_choice, _flow_plans
from ._lp import book_prices, book_roundings
from ._method import LpMethod, first_objection
from ._run import Published, Relaxation, Run
from ._time_indexed_lp import solve_work_model

_MOST_WORK_VARIABLES = 30_000
_MOST_PUBLISHED_VARIABLES = 100_000
_WINDOW = 8  # Where the whole LP is too large, a job's intervals end this many sizes after its release.


class FlowKnapsack(LpMethod):
    name = "flow-knapsack"
    ratio = "O(log n log P)"
    published_machines = staticmethod(_flow_plans.flow_knap)

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        if problem._kind != "flow":
            return "takes only total flow time"
        if problem.preemption == "none":
            return "needs preemption"
        refused = "weights", "unrelated machines", "deadlines", "capacities", "penalties", "several profit targets"
        return first_objection(problem, *refused, *(["required jobs"] if published else []))

    def suits(self, problem: Problem) -> bool:
        return problem.profit_target is not None

    def relax(self, run: Run) -> None:
        if (shares := solve_work_model(run, self._model(run.costs))) is not None:
            book_roundings(run, _default_roundings(run.costs, shares))
            if len(run.shop.need):
                for guess, shares in self._guesses(run, published=False):
                    book_roundings(
                        run, _default_roundings(run.costs, shares._replace(job=guess.shop.source[shares.job]))
                    )

    def publish(self, run: Run) -> None:
        from ..solvers._vertex import vertex

        plans = []
        for guess, shares in self._guesses(run, published=True):
            shares = shares._replace(job=guess.shop.source[shares.job])
            machine_of = self.published_machines(run.shop, shares, vertex)
            if not run.shop.meets_targets(machine_of >= 0):
                run.warnings.append(
                    "The solver's tolerances left the rounding short of the target, so jobs were added."
                )
            plans.append(_flow_plans.schedule(run.shop, machine_of))
            run.published = Published(min(plans, key=run.costs.value))
            assert run.relaxation is not None
            run.relaxation.shares = shares if run.published.plan is plans[-1] else run.relaxation.shares
        if len(at := _published_grid(run.shop)) <= at[-1]:
            run.warnings.append(
                f"On single slots the paper's LP would pass {_MOST_PUBLISHED_VARIABLES:,} variables, so it was solved "
                f"on {len(at) - 1} intervals, and its ratio is not claimed. Set a larger `tick` for the paper's own."
            )
        elif not any(run.shop.down):
            run.guarantee = (
                f"The flow time is {self.ratio} times the LP's, where P is the longest size over the shortest."
            )

    def _model(self, costs: Costs, *, published: bool = False) -> Any:
        from ..models import _busy_time

        at, cut = (_published_grid(costs.shop), None) if published else _grid(costs.shop)
        model = _busy_time.instance(
            self.name, costs, at, costs.shop.latest, cut=cut, linked=not published, printed=published
        )
        if published:
            model.covers.oracle = lambda _: ()
        return model

    def _guesses(self, run: Run, *, published: bool) -> Iterator[tuple[Run, Shares]]:
        """Solve the LP for each guess of the largest class in use. Only the least of all their bounds is a bound."""
        shop, classes, least = run.shop, _flow_choice.size_classes(run.shop), math.inf
        record = run.relaxation = run.relaxation or Relaxation()
        for largest in np.unique(classes)[::-1].tolist():
            if not shop.meets_targets(classes <= largest) or not shop.optional[classes > largest].all():
                break
            costs = run.costs.only(np.flatnonzero(classes <= largest))
            if len(shop.need):  # The guessed class must be used, which is one more profit target.
                profit = np.c_[costs.shop.profit, classes[classes <= largest] == largest]
                costs = replace(costs, shop=replace(costs.shop, profit=profit, need=np.r_[shop.need, 1]))
            guess = run.child(costs)
            guess.draft = Plan.of([])
            if published or guess.offer_prices(_portable(run.proof.prices)) < run.value:
                shares = solve_work_model(guess, self._model(costs, published=published))
                assert guess.relaxation is not None
                record.rounds += guess.relaxation.rounds
                record.cuts += guess.relaxation.cuts
                record.unfinished = record.unfinished or guess.relaxation.unfinished
                book_prices(run, _portable(guess.proof.prices))
                if shares is not None:
                    yield guess, shares
            least = min(least, guess.proof.bound)
        if len(shop.need):
            record.bound = max(record.bound, min(least, run.value))
            run.prove(least)

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Any:
        from ..models import _base, _busy_time

        last = horizon * (costs.shop.size > 0)
        _base.require_size(np.maximum(0, last - costs.shop.release[:, None]).sum(dtype=float))
        return _busy_time.instance(self.name, costs, np.arange(horizon + 1), last, integer=integer, shown=True)

    def roundings(self, costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Plan]:
        from ..models._intervals import shares_of
        from ..rounding._times import as_it_stands

        shares = shares_of(model, costs.shop)
        plan = as_it_stands(costs.shop, shares)
        return _default_roundings(costs, shares) if plan is None else iter([plan])


class FlowOutliers(FlowKnapsack):
    name = "flow-outliers"
    ratio = "O(log P)"
    published_machines = staticmethod(_flow_plans.unit_profits)

    def objection(self, problem: Problem, *, published: bool) -> str | None:
        if any(len(set(target.profits)) > 1 for target in targets(problem)):
            return "needs every job to have the same profit"
        if len({machine.downtime for machine in problem._machines}) > 1:
            return "needs every machine to have the same downtime"
        return super().objection(problem, published=published) or first_objection(problem, "restricted machines")


def _default_roundings(costs: Costs, shares: Shares) -> Iterator[Plan]:
    from ..solvers._vertex import vertex

    return _flow_plans.default_roundings(costs, shares, vertex)


def _portable(prices: Prices) -> Prices:
    """The prices that mean the same with any subset of the jobs."""
    plain = ProfitCover(0, ())
    return Prices(prices.time, covers={plain: prices.covers[plain]} if plain in prices.covers else {})


def _published_grid(shop: Shop) -> Ints:
    """Single slots, or equal intervals if those are too many. No job's intervals are cut short."""
    variables, last = (shop.latest - shop.release[:, None]).clip(0).sum(dtype=float), int(shop.latest.max())
    if variables <= _MOST_PUBLISHED_VARIABLES and last < 10**6:
        return np.arange(last + 1)
    length = max(math.ceil(variables / _MOST_WORK_VARIABLES), last // 10**6 + 1)
    return np.unique(np.r_[np.arange(0, last, length), shop.down_edges, last])


def _grid(shop: Shop) -> tuple[Ints, Ints | None]:
    """The intervals, and where to cut each job's short."""
    windows, last = (shop.latest - shop.release[:, None]).clip(0), int(shop.latest.max())
    cut = shop.release + _WINDOW * shop.shortest
    for reach, cuts in ((windows, None), (np.minimum(windows, _WINDOW * shop.size), cut)):
        if reach.sum(dtype=float) <= _MOST_WORK_VARIABLES and last < 10**6:
            return np.arange(last + 1), cuts
    marks = np.unique(
        shop.release + np.ceil(np.outer([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, _WINDOW], shop.shortest)).astype(np.int64)
    )
    inside = (np.searchsorted(marks, cut) - np.searchsorted(marks, shop.release)) @ (shop.size > 0).sum(axis=1)
    return np.unique(np.r_[0, marks[:: 1 + inside // _MOST_WORK_VARIABLES], shop.down_edges, last]), cut
