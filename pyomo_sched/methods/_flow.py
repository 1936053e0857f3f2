"""The `flow-outliers` and `flow-knapsack` methods: total flow time with a profit target, on one LP."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..instance._costs import Costs
from ..certificate._multipliers import Multipliers, ProfitCover
from ..problem._problem import Problem
from ..instance._shares import Shares
from ..instance._instance import Ints, Solution, Instance
from ..problem._targets import targets
from ..rounding import _flow_choice, _flow_plans
from ._lp import book_prices, book_roundings
from ._method import LpMethod, first_objection
from ..driver._state import Published, Relaxation, SearchState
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

    def relax(self, state: SearchState) -> None:
        if (shares := solve_work_model(state, self._model(state.costs))) is not None:
            book_roundings(state, _default_roundings(state.costs, shares))
            if len(state.instance.need):
                for guess, shares in self._guesses(state, published=False):
                    book_roundings(
                        state, _default_roundings(state.costs, shares._replace(job=guess.instance.source[shares.job]))
                    )

    def publish(self, state: SearchState) -> None:
        from ..solvers._vertex import vertex

        solutions = []
        for guess, shares in self._guesses(state, published=True):
            shares = shares._replace(job=guess.instance.source[shares.job])
            machine_of = self.published_machines(state.instance, shares, vertex)
            if not state.instance.meets_targets(machine_of >= 0):
                state.warnings.append(
                    "The solver's tolerances left the rounding short of the target, so jobs were added."
                )
            solutions.append(_flow_plans.schedule(state.instance, machine_of))
            state.published = Published(min(solutions, key=state.costs.value))
            assert state.relaxation is not None
            state.relaxation.shares = shares if state.published.solution is solutions[-1] else state.relaxation.shares
        if len(at := _published_grid(state.instance)) <= at[-1]:
            state.warnings.append(
                f"On single slots the paper's LP would pass {_MOST_PUBLISHED_VARIABLES:,} variables, so it was solved "
                f"on {len(at) - 1} intervals, and its ratio is not claimed. Set a larger `tick` for the paper's own."
            )
        elif not any(state.instance.down):
            state.guarantee = (
                f"The flow time is {self.ratio} times the LP's, where P is the longest size over the shortest."
            )

    def _model(self, costs: Costs, *, published: bool = False) -> Any:
        from ..models import _busy_time

        at, cut = (_published_grid(costs.instance), None) if published else _grid(costs.instance)
        model = _busy_time.create(
            self.name, costs, at, costs.instance.latest, cut=cut, linked=not published, printed=published
        )
        if published:
            model.covers.oracle = lambda _: ()
        return model

    def _guesses(self, state: SearchState, *, published: bool) -> Iterator[tuple[SearchState, Shares]]:
        """Solve the LP for each guess of the largest class in use. Only the least of all their bounds is a bound."""
        instance, classes, least = state.instance, _flow_choice.size_classes(state.instance), math.inf
        record = state.relaxation = state.relaxation or Relaxation()
        for largest in np.unique(classes)[::-1].tolist():
            if not instance.meets_targets(classes <= largest) or not instance.optional[classes > largest].all():
                break
            costs = state.costs.only(np.flatnonzero(classes <= largest))
            if len(instance.need):  # The guessed class must be used, which is one more profit target.
                profit = np.c_[costs.instance.profit, classes[classes <= largest] == largest]
                costs = replace(costs, instance=replace(costs.instance, profit=profit, need=np.r_[instance.need, 1]))
            guess = state.child(costs)
            guess.least_infeasible = Solution.of([])
            if published or guess.offer_prices(_portable(state.proof.multipliers)) < state.value:
                shares = solve_work_model(guess, self._model(costs, published=published))
                assert guess.relaxation is not None
                record.rounds += guess.relaxation.rounds
                record.cuts += guess.relaxation.cuts
                record.unfinished = record.unfinished or guess.relaxation.unfinished
                book_prices(state, _portable(guess.proof.multipliers))
                if shares is not None:
                    yield guess, shares
            least = min(least, guess.proof.bound)
        if len(instance.need):
            record.bound = max(record.bound, min(least, state.value))
            state.prove(least)

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Any:
        from ..models import _base, _busy_time

        last = horizon * (costs.instance.duration > 0)
        _base.require_size(np.maximum(0, last - costs.instance.release[:, None]).sum(dtype=float))
        return _busy_time.create(self.name, costs, np.arange(horizon + 1), last, integer=integer, shown=True)

    def roundings(self, costs: Costs, model: Any, rng: np.random.Generator) -> Iterator[Solution]:
        from ..models._intervals import shares_of
        from ..rounding._times import as_it_stands

        shares = shares_of(model, costs.instance)
        solution = as_it_stands(costs.instance, shares)
        return _default_roundings(costs, shares) if solution is None else iter([solution])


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


def _default_roundings(costs: Costs, shares: Shares) -> Iterator[Solution]:
    from ..solvers._vertex import vertex

    return _flow_plans.default_roundings(costs, shares, vertex)


def _portable(multipliers: Multipliers) -> Multipliers:
    """The multipliers that mean the same with any subset of the jobs."""
    plain = ProfitCover(0, ())
    return Multipliers(
        multipliers.time, covers={plain: multipliers.covers[plain]} if plain in multipliers.covers else {}
    )


def _published_grid(instance: Instance) -> Ints:
    """Single slots, or equal intervals if those are too many. No job's intervals are cut short."""
    variables, last = (instance.latest - instance.release[:, None]).clip(0).sum(dtype=float), int(instance.latest.max())
    if variables <= _MOST_PUBLISHED_VARIABLES and last < 10**6:
        return np.arange(last + 1)
    length = max(math.ceil(variables / _MOST_WORK_VARIABLES), last // 10**6 + 1)
    return np.unique(np.r_[np.arange(0, last, length), instance.down_edges, last])


def _grid(instance: Instance) -> tuple[Ints, Ints | None]:
    """The intervals, and where to cut each job's short."""
    windows, last = (instance.latest - instance.release[:, None]).clip(0), int(instance.latest.max())
    cut = instance.release + _WINDOW * instance.shortest
    for reach, cuts in ((windows, None), (np.minimum(windows, _WINDOW * instance.duration), cut)):
        if reach.sum(dtype=float) <= _MOST_WORK_VARIABLES and last < 10**6:
            return np.arange(last + 1), cuts
    marks = np.unique(
        instance.release
        + np.ceil(np.outer([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, _WINDOW], instance.shortest)).astype(np.int64)
    )
    inside = (np.searchsorted(marks, cut) - np.searchsorted(marks, instance.release)) @ (instance.duration > 0).sum(
        axis=1
    )
    return np.unique(np.r_[0, marks[:: 1 + inside // _MOST_WORK_VARIABLES], instance.down_edges, last]), cut
