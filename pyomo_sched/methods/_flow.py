"""The `flow-outliers` and `flow-knapsack` methods: total flow time with preemption and a profit target.

Both solve the same LP, once for each guess of the largest class of sizes. With equal profits on identical machines, the
ratio is O(log P), by "Scheduling with Outliers", Theorems 4.6 and 4.7. With any profits and restricted machines it is
O(log n log P), where "Minimizing Average Flow-time under Knapsack Constraint", Theorem 4.1, claims O(log P). P is the
longest size over the shortest.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, Guarantee, LpBound, Notice
from ..instance._instance import Instance, Solution
from ..instance._shares import Shares
from ..instance._types import Flags, Ints
from ..instance.costs._costs import Costs
from ..problem._features import Feature, Scope
from ..problem._problem import Problem
from ..rounding._flow import ANY_JOBS, FLOW_KNAPSACK, FLOW_OUTLIERS, FLOW_WITH_TARGET
from ..rounding._paper import RoundingChoice
from ..rounding._steps import flow_plans
from ..rounding._steps.times import as_it_stands
from ..solvers._types import Model
from ._flow_guesses import PaperGuesses, SolvedGuess, guess_largest_class
from ._lp import Solving, rounded, solve_lp
from ._method import LpMethod
from ._paper_lp import WHOLE_TARGETS, PaperLp, shortened
from ._time_indexed_lp import solve_work_model

_MOST_WORK_VARIABLES = 30_000  # In the default LP, and in the polynomial form of the paper's.
_MOST_PUBLISHED_VARIABLES = 100_000  # In the printed LP.
_MOST_SLOTS = 10**6
_WINDOW = 8  # Where the whole LP is too large, a job's intervals end this many sizes after its release.
_MARKS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, _WINDOW)  # Intervals may begin so many sizes after each release.
_WITHOUT_A_RATIO = ("unsplittable", "stages")


class FlowKnapsack(LpMethod[Shares]):
    name = "flow-knapsack"
    ratio = "O(log n log P)"
    scopes = (Scope(FLOW_WITH_TARGET | ANY_JOBS | Feature.REQUIRED_JOBS, needs=Feature.PREEMPTION),)
    rounding = FLOW_KNAPSACK

    def suits(self, problem: Problem) -> bool:
        return problem.profit_target is not None

    def relax(self, state: Snapshot) -> Findings:
        """Solves and rounds the default LP, and then that of each guess which could hold a better solution."""
        from ..models._parts import _intervals

        def round_point(shares: Shares) -> Findings:
            return rounded(state, _default_roundings(state.costs, shares))

        def solve_guess(costs: Costs, _: Flags) -> Solving[SolvedGuess | None]:
            model = self._default_model(costs)
            if (yield from solve_lp(state, model, partial=True)) == math.inf:
                return None
            shares = _intervals.shares_of(model, costs.instance)
            renumbered = shares._replace(job=costs.instance.source[shares.job])
            return SolvedGuess(_intervals.multipliers(model, costs.instance), renumbered)

        if (shares := (yield from solve_work_model(state, self._default_model(state.costs)))) is not None:
            yield from round_point(shares)
            if len(state.instance.need):
                yield from guess_largest_class(state, solve_guess, round_point, every_guess=False)

    def publish(self, state: Snapshot) -> Findings:
        """Solves the paper's LP under every guess, and yields each rounding that is the best so far.

        The ratio is stated only for the printed LP, a rounding that has a proof, and machines that are never down.
        """
        least = math.inf

        def round_point(shares: Shares) -> Findings:
            nonlocal least
            answer = self.rounding.round(state.costs, shares, state.rng, state.options.rounding)
            assert answer is not None
            if answer.phases:
                yield Notice("The solver's tolerances left the rounding short of the target, so jobs were added.")
            if state.costs.value(answer.solution) < least:
                least = state.costs.value(answer.solution)
                yield answer
                yield shares

        if not (lp := (yield from self.solve_paper_lp(state))):
            return
        yield from guess_largest_class(state, PaperGuesses(state, lp.model).solve, round_point, every_guess=True)
        has_proof = state.options.rounding.name not in _WITHOUT_A_RATIO
        if has_proof and not lp.notice and not len(state.instance.downtime_edges):
            yield Guarantee(
                f"The flow time is {self.ratio} times the optimum, where P is the longest size over the shortest."
            )

    def paper_lp(self, costs: Costs, choice: RoundingChoice, *, shown: bool = False) -> PaperLp:
        """Returns the printed LP, or if that is too large, the same on intervals of one length."""
        from ..models import _busy_time, _printed
        from ..models._parts._base import no_rows

        instance = costs.instance
        variables = (instance.latest - instance.release[:, None]).clip(0).sum(dtype=float)
        first = int(instance.release.min())
        last = int(instance.latest.max())
        if variables <= _MOST_PUBLISHED_VARIABLES and last - first < _MOST_SLOTS:
            return PaperLp(_printed.flow_model(self.name, costs))
        length = max(math.ceil(variables / _MOST_WORK_VARIABLES), (last - first) // _MOST_SLOTS + 1)
        # Where all times are whole hours, say, finer intervals would add nothing, and others would miss the releases.
        times = np.r_[instance.release - first, instance.duration.ravel(), instance.downtime_edges - first]
        length += -length % int(np.gcd.reduce(times))
        at = np.unique(np.r_[np.arange(first, last, length), instance.downtime_edges, last])
        model = _busy_time.create(self.name, costs, at, instance.latest, shown=shown, linked=False, printed=True)
        model.covers.oracle = no_rows  # The paper's LP has no knapsack covers.
        return shortened(
            model, f"intervals of {length:,} ticks", consequence=f"its ratio is not claimed; {WHOLE_TARGETS}"
        )

    def proved_by(self, state: Snapshot, model: Model) -> Findings:
        from ..models._parts._intervals import multipliers

        yield LpBound(multipliers(model, state.instance))

    def point_in(self, costs: Costs, model: Model) -> Shares:
        from ..models._parts._intervals import shares_of

        return shares_of(model, costs.instance)

    def _default_model(self, costs: Costs) -> Model:
        from ..models import _busy_time

        at, cut = _grid(costs.instance)
        return _busy_time.create(self.name, costs, at, costs.instance.latest, cut=cut)

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        from ..models import _busy_time
        from ..models._parts import _base

        last = horizon * (costs.instance.duration > 0)
        _base.require_size(np.maximum(0, last - costs.instance.release[:, None]).sum(dtype=float))
        return _busy_time.create(self.name, costs, np.arange(horizon + 1), last, integer=integer, shown=True)

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        shares = self.point_in(costs, model)
        solution = as_it_stands(costs.instance, shares)
        return _default_roundings(costs, shares) if solution is None else iter([solution])


class FlowOutliers(FlowKnapsack):
    name = "flow-outliers"
    ratio = "O(log P)"
    scopes = (Scope(FLOW_WITH_TARGET | Feature.REQUIRED_JOBS, needs=Feature.PREEMPTION),)
    rounding = FLOW_OUTLIERS


def _default_roundings(costs: Costs, shares: Shares) -> Iterator[Solution]:
    from ..solvers._vertex import vertex

    return flow_plans.default_roundings(costs, shares, vertex)


def _grid(instance: Instance) -> tuple[Ints, Ints | None]:
    """Returns the times that bound the default LP's intervals, and where each job's are cut short, if they are.

    It takes the first of three forms that is small enough: every slot; every slot within a window after each job's
    release; and longer intervals within those windows.
    """
    whole_reach = (instance.latest - instance.release[:, None]).clip(0)
    last = int(instance.latest.max())
    cut = instance.release + _WINDOW * instance.shortest
    if last < _MOST_SLOTS:
        if whole_reach.sum(dtype=float) <= _MOST_WORK_VARIABLES:
            return np.arange(last + 1), None
        if np.minimum(whole_reach, _WINDOW * instance.duration).sum(dtype=float) <= _MOST_WORK_VARIABLES:
            return np.arange(last + 1), cut
    marks = np.unique(instance.release + np.ceil(np.outer(_MARKS, instance.shortest)).astype(np.int64))
    marks_in_window = np.searchsorted(marks, cut) - np.searchsorted(marks, instance.release)
    variables = marks_in_window @ (instance.duration > 0).sum(axis=1)
    stride = 1 + variables // _MOST_WORK_VARIABLES
    return np.unique(np.r_[0, marks[::stride], instance.downtime_edges, last]), cut
