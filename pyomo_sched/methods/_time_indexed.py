"""The `time-indexed` method, which covers every problem but broadcast."""

import math
from collections.abc import Iterator

import numpy as np

from .._errors import ProblemError, TooLarge
from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, Guarantee, LpBound, LpGrid, Notice
from ..instance._columns import columns_until
from ..instance._instance import Instance, Solution
from ..instance._shares import Shares
from ..instance._types import Ints
from ..instance.costs._costs import Costs
from ..instance.shop._costs import ShopCosts
from ..problem._facts import facts
from ..problem._features import (
    ANY_PREEMPTION,
    DETAILS,
    FURTHER_RULES,
    LINKS,
    MACHINE_DETAILS,
    SEQUENCED_SHOP,
    SHOP_DETAILS,
    TARGET_DETAILS,
    Feature,
    Scope,
)
from ..problem._problem import Problem
from ..rounding._paper import RoundingChoice
from ..rounding._steps import times
from ..rounding._time_indexed import LINEAR_KINDS, TIME_INDEXED, has_linear_costs
from ..solvers._types import Model
from ._lp import Solving, rounded
from ._method import LpMethod
from ._paper_lp import WHOLE_TARGETS, PaperLp, shortened
from ._shop_lp import bound_from, model_below, shop_roundings, whole_shop_model
from ._time_indexed_lp import solve_best_form

_DRAWS = 20
_MANY_JOBS = 2000
_MOST_PRINTED_VARIABLES = 40_000
_GROWTH = 0.2  # Of geometric intervals.
_BY_STARTS = "starts at every tick, of which a large LP builds only those that it needs"
_NOT_THE_PAPERS = "The paper's LP is for completion time. This objective gets the LP indexed by starts in its place."
_FOR_FLOW = "The paper's LP is for completion time, so the releases of the jobs that are done are taken off its cost."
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
    scopes = (Scope(SEQUENCED_SHOP | LINKS | DETAILS | SHOP_DETAILS | FURTHER_RULES | ANY_PREEMPTION),)
    rounding = TIME_INDEXED

    def relax(self, state: Snapshot) -> Findings:
        costs = state.costs
        if isinstance(costs, ShopCosts) or costs.maxima:
            model = model_below(costs, state.value) if isinstance(costs, ShopCosts) else self._with_maxima(costs)
            if (yield from bound_from(state, model)):
                yield from rounded(state, self.roundings(costs, model, state.rng))
        elif (shares := (yield from solve_best_form(state))) is not None:
            draws = _DRAWS if state.instance.jobs < _MANY_JOBS else _DRAWS // 5
            yield from rounded(state, times.alpha_points(state.costs, shares, state.rng, draws))

    def _with_maxima(self, costs: Costs) -> Model:
        try:
            return self.build(costs, integer=False, horizon=int(costs.instance.latest.max()))
        except ProblemError:
            raise TooLarge from None

    def has_short_form(self, problem: Problem) -> bool:
        return facts(problem).kind in LINEAR_KINDS

    def publish(self, state: Snapshot) -> Findings:
        instance, choice = state.instance, state.options.rounding
        shares = yield from self.paper_point(state)
        if shares is not None and (answer := self.rounding.round(state.costs, shares, state.rng, choice)):
            yield answer
            if _PROVED.covers(instance.facts.features) and choice.constant is None:
                yield _guarantee(instance, _beta(instance, choice))

    def paper_point(self, state: Snapshot) -> Solving[Shares | None]:
        instance = state.instance
        if not has_linear_costs(instance):
            yield from (LpGrid(_BY_STARTS), Notice(_NOT_THE_PAPERS))
            return (yield from solve_best_form(state, _beta(instance, state.options.rounding)))
        if (shares := (yield from super().paper_point(state))) is not None:
            yield shares
        return shares

    def proved_by(self, state: Snapshot, model: Model) -> Findings:
        from ..models._parts._intervals import multipliers

        yield LpBound(multipliers(model, state.instance))

    def paper_lp(self, costs: Costs, choice: RoundingChoice, *, shown: bool = False) -> PaperLp:
        from ..models import _busy_time, _printed, abstract
        from ..models._parts import _base, _intervals, _starts

        instance, threshold = costs.instance, 1 / _beta(costs.instance, choice)
        if not has_linear_costs(instance):
            _base.require_size(np.maximum(0, instance.latest + 1 - instance.earliest).sum(dtype=float))
            data = _starts.start_data(costs, columns_until(instance, instance.latest), shown=shown)
            return PaperLp(
                abstract(self.name).create_instance(data | {"sure_from": threshold}), _BY_STARTS, _NOT_THE_PAPERS
            )
        last = np.minimum(instance.deadline, _paper_horizon(instance))[:, None] * (instance.duration > 0)
        if _is_small(instance):
            notice = _FOR_FLOW if instance.facts.kind == "flow" and costs.terms.offset.any() else None
            return PaperLp(_printed.completion_model(costs, last, threshold), notice=notice)
        at = _geometric_grid(instance)
        _base.require_size(_intervals.work_counts(instance, at, last).sum())
        model = _busy_time.create(self.name, costs, at, last, shown=shown, linked=False, sure_from=threshold)
        return shortened(model, f"{len(at) - 1:,} intervals that grow by {_GROWTH:.0%}", consequence=WHOLE_TARGETS)

    def point_in(self, costs: Costs, model: Model) -> Shares:
        from ..models._blocks._start_block import start_block_in
        from ..models._parts import _intervals, _starts

        if (block := start_block_in(model)) is not None:
            return block.shares()
        return (_starts if model.component("Work") is None else _intervals).shares_of(model, costs.instance)

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        from ..models import _preemptive, abstract
        from ..models._parts import _base, _starts

        if isinstance(costs, ShopCosts):
            return whole_shop_model(costs, horizon, integer=integer)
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
        if isinstance(costs, ShopCosts):
            return shop_roundings(costs, model)
        shares = self.point_in(costs, model)
        is_whole = costs.instance.preemptive or model.component("Work") is None  # Otherwise it may have split jobs.
        if is_whole and (solution := times.as_it_stands(costs.instance, shares)) is not None:
            return iter([solution])
        return times.alpha_points(costs, shares, rng, _DRAWS)


def _beta(instance: Instance, choice: RoundingChoice) -> float:
    return choice.constant or times.boost(len(instance.need))


def _paper_horizon(instance: Instance) -> int:
    """Without capacities, the last jobs can run one after another on their fastest machines."""
    return instance.horizon if instance.capped else instance.last_event + int(instance.shortest.sum())


def _is_small(instance: Instance) -> bool:
    slots = _paper_horizon(instance) - int(instance.release.min())
    return slots * int((instance.duration > 0).sum()) <= _MOST_PRINTED_VARIABLES


def _geometric_grid(instance: Instance) -> Ints:
    """From the first release on, and cut at every other."""
    first = int(instance.release.min())
    span, at = _paper_horizon(instance) - first, [0]
    while at[-1] < span:
        at.append(min(span, max(at[-1] + 1, int((1 + _GROWTH) * at[-1]))))
    return np.union1d(np.r_[first + np.array(at), instance.release], instance.downtime_edges)


def _guarantee(instance: Instance, beta: float) -> Guarantee:
    """One draw's expected factor, over the chance that a draw meets the targets."""
    chance = {0: 1, 1: 0.264}.get(len(instance.need), 0.9)
    factor = beta * (beta + 1) / chance * (1 if _is_small(instance) else 1 + _GROWTH / 2)
    return Guarantee(f"The expected cost is at most {math.ceil(10 * factor) / 10:g} times the LP's value.")
