"""The `time-indexed` method, which covers every problem but broadcast.

As published, it is section 3.1 of Gupta, Krishnaswamy, Kumar and Segev, "Scheduling with Outliers". That LP is for
weighted completion time, and has a variable for the work that a job gets in each slot. The default LP has one for each
start instead, and so takes any cost.
"""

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
from ..rounding._time_indexed import LINEAR_KINDS, TIME_INDEXED, beta_of, has_linear_costs
from ..solvers._types import Model
from ._lp import Solving, rounded
from ._method import LpMethod
from ._paper_lp import WHOLE_TARGETS, PaperLp, shortened
from ._shop_lp import bound_from, model_below, shop_roundings, whole_shop_model
from ._time_indexed_lp import solve_best_form

_DRAWS = 20  # Of alpha points.
_DRAWS_FOR_MANY_JOBS = 4
_MANY_JOBS = 2000
_MOST_PRINTED_VARIABLES = 40_000
_GROWTH = 0.2  # In the polynomial form, each interval ends by this share later than it begins.
# The least chance that a draw meets the targets. For one it is 1 - beta exp(1 - beta) at beta = 2, where the
# paper's Lemma 3.2 settles for 1/5.
_CHANCE_WITH_ONE_TARGET = 0.264
_CHANCE_WITH_SEVERAL_TARGETS = 0.9
_BY_STARTS = "starts at every tick, of which a large LP builds only those that it needs"
_NOT_THE_PAPERS = "The paper's LP is for completion time. This objective gets the LP indexed by starts in its place."
_FOR_FLOW = "The paper's LP is for completion time, so the releases of the jobs that are done are taken off its cost."
# The problems for which the paper proves its ratio.
_PROVED = Scope(
    Feature.COMPLETION
    | Feature.WEIGHTS
    | Feature.RELEASES
    | Feature.PROFIT_TARGETS
    | TARGET_DETAILS
    | Feature.SEVERAL_MACHINES
    | MACHINE_DETAILS
)


class TimeIndexed(LpMethod[Shares]):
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
            draws = _DRAWS if state.instance.jobs < _MANY_JOBS else _DRAWS_FOR_MANY_JOBS
            yield from rounded(state, times.alpha_points(state.costs, shares, state.rng, draws))

    def _with_maxima(self, costs: Costs) -> Model:
        """Returns the whole LP, which is the only form that can state the largest terms of an objective."""
        try:
            return self.build(costs, integer=False, horizon=int(costs.instance.latest.max()))
        except ProblemError:
            raise TooLarge from None

    def has_short_form(self, problem: Problem) -> bool:
        return facts(problem).kind in LINEAR_KINDS

    def publish(self, state: Snapshot) -> Findings:
        instance = state.instance
        choice = state.options.rounding
        shares = yield from self.paper_point(state)
        if shares is not None and (answer := self.rounding.round(state.costs, shares, state.rng, choice)):
            yield answer
            if _PROVED.covers(instance.facts.features) and choice.constant is None:
                yield _guarantee(instance, beta_of(instance, choice))

    def paper_point(self, state: Snapshot) -> Solving[Shares | None]:
        instance = state.instance
        if not has_linear_costs(instance):
            yield LpGrid(_BY_STARTS)
            yield Notice(_NOT_THE_PAPERS)
            return (yield from solve_best_form(state, beta_of(instance, state.options.rounding)))
        if (shares := (yield from super().paper_point(state))) is not None:
            yield shares
        return shares

    def proved_by(self, state: Snapshot, model: Model) -> Findings:
        from ..models._parts._intervals import multipliers

        yield LpBound(multipliers(model, state.instance))

    def paper_lp(self, costs: Costs, choice: RoundingChoice, *, shown: bool = False) -> PaperLp:
        """Returns the printed LP, or if that is too large, the same on intervals that grow.

        Costs that are not linear in the end do not fit the paper's LP, and get the one that is indexed by starts.
        """
        from ..models import _busy_time, _printed, abstract
        from ..models._parts import _base, _intervals, _starts

        instance = costs.instance
        threshold = 1 / beta_of(instance, choice)  # A draw always keeps the jobs that have this share.
        if not has_linear_costs(instance):
            _base.require_size(np.maximum(0, instance.latest + 1 - instance.earliest).sum(dtype=float))
            data = _starts.start_data(costs, columns_until(instance, instance.latest), shown=shown)
            model = abstract(self.name).create_instance(data | {"sure_from": threshold})
            return PaperLp(model, _BY_STARTS, _NOT_THE_PAPERS)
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
        if model.component("Work") is None:
            return _starts.shares_of(model, costs.instance)
        return _intervals.shares_of(model, costs.instance)

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        from ..models import _preemptive, abstract
        from ..models._parts import _base, _starts

        if isinstance(costs, ShopCosts):
            return whole_shop_model(costs, horizon, integer=integer)
        instance = costs.instance
        last = np.minimum(instance.deadline, horizon)[:, None] * (instance.duration > 0)
        slots = np.maximum(0, last - instance.release[:, None]).sum(dtype=float)
        bottleneck = instance.facts.kind == "makespan"
        if instance.preemptive:
            _base.require_size(2 * slots)  # Each slot of a job has the variables `work` and `alive`.
            at = np.arange(horizon + 1)
            return _preemptive.create(costs, at, last, integer=integer, shown=True, bottleneck=bottleneck)
        _base.require_size(slots)
        data = _starts.start_data(costs, columns_until(instance, last), integer=integer, shown=True)
        return abstract(self.name).create_instance(data | {"bottleneck": bottleneck})

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        if isinstance(costs, ShopCosts):
            return shop_roundings(costs, model)
        shares = self.point_in(costs, model)
        may_split_jobs = model.component("Work") is not None and not costs.instance.preemptive
        if not may_split_jobs and (solution := times.as_it_stands(costs.instance, shares)) is not None:
            return iter([solution])
        return times.alpha_points(costs, shares, rng, _DRAWS)


def _paper_horizon(instance: Instance) -> int:
    """Returns a time by which some optimum ends.

    Without capacities, the jobs that are left at the last event can run one after another on their fastest machines.
    """
    return instance.horizon if instance.capped else instance.last_event + int(instance.shortest.sum())


def _is_small(instance: Instance) -> bool:
    """Whether the printed LP, with a variable for every slot, is small enough to solve."""
    slots = _paper_horizon(instance) - int(instance.release.min())
    return slots * int((instance.duration > 0).sum()) <= _MOST_PRINTED_VARIABLES


def _geometric_grid(instance: Instance) -> Ints:
    """Returns times whose distance from the first release grows geometrically, with all releases and downtime edges."""
    first = int(instance.release.min())
    span = _paper_horizon(instance) - first
    at = [0]
    while at[-1] < span:
        at.append(min(span, max(at[-1] + 1, int((1 + _GROWTH) * at[-1]))))
    return np.union1d(np.r_[first + np.array(at), instance.release], instance.downtime_edges)


def _guarantee(instance: Instance, beta: float) -> Guarantee:
    """Returns the guarantee of drawing until the targets are met: one draw's factor, over its chance to meet them."""
    targets = len(instance.need)
    if targets == 0:
        chance = 1.0
    elif targets == 1:
        chance = _CHANCE_WITH_ONE_TARGET
    else:
        chance = _CHANCE_WITH_SEVERAL_TARGETS
    factor = beta * (beta + 1) / chance
    if not _is_small(instance):  # The LP charges an interval at its start, and a mark lies on average in its middle.
        factor *= 1 + _GROWTH / 2
    return Guarantee(f"The expected cost is at most {math.ceil(10 * factor) / 10:g} times the LP's value.")
