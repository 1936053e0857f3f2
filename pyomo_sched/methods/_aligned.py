"""The `aligned` method: one machine without preemption. As published, it runs on a faster machine.

The source is Bansal, Chan, Khandekar, Pruhs, Schieber and Stein, "Non-Preemptive Min-Sum Scheduling with Resource
Augmentation". Requests for pages go to `_broadcast`, and two further results of the paper have files of their own:
`_aligned_grains` and `_aligned_machines`.
"""

from collections.abc import Iterator

import numpy as np

from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, LpBound
from ..instance._alignment import every_slot, few_slots
from ..instance._instance import Solution
from ..instance.costs._costs import Costs
from ..problem._facts import facts
from ..problem._features import DETAILS, REGULAR_COSTS, SELECTION, WINDOWS, Feature, Scope
from ..problem._problem import Problem
from ..rounding._aligned import ALIGNED, WITHOUT_PAGES, AlignedPoint, shrunken_jobs
from ..rounding._paper import RoundingChoice
from ..rounding._steps.aligned_plans import at_normal_speed
from ..solvers._types import Model
from . import _broadcast
from ._aligned_grains import in_grains, publish_in_grains
from ._aligned_lp import bound_from, divisor_of, is_small, model_on, solve_aligned, usable
from ._aligned_machines import publish_on_several_machines
from ._lp import rounded
from ._method import LpMethod
from ._paper_lp import PaperLp, shortened
from ._speed_guarantee import with_guarantee
from ._time_indexed import TimeIndexed

_FACTOR_AT_SPEED = {
    12: 2,  # Weighted flow time (Lemma 10), and total tardiness.
    16: 4,  # Weighted tardiness.
    20: 1,  # Late jobs.
    48: 4,  # Broadcast.
}


class AlignedSlots(LpMethod[AlignedPoint]):
    name = "aligned"
    rounding = ALIGNED
    scopes = (*WITHOUT_PAGES, Scope(REGULAR_COSTS | WINDOWS | SELECTION | DETAILS, needs=Feature.PAGES))

    def suits(self, problem: Problem) -> bool:
        return facts(problem).broadcast

    def relax(self, state: Snapshot) -> Findings:
        """Solves and rounds the aligned LP. Its bound is weak, so the time-indexed LP with clique rows follows it."""
        instance = state.instance
        if instance.facts.broadcast:
            yield from _broadcast.relax(state)
            return
        jobs = shrunken_jobs(Costs.of(instance))  # With its constant, as the paper states the LP.
        slots = usable(instance, jobs, every_slot(jobs, jobs.horizon) if is_small(jobs) else few_slots(jobs))
        divisor = divisor_of(jobs)
        point = yield from solve_aligned(state, jobs, model_on(instance, jobs, slots, divisor), divisor)
        yield from rounded(state, at_normal_speed(state.costs, jobs, point.slots, point.share))
        yield from TimeIndexed().relax(state)

    def has_short_form(self, problem: Problem) -> bool:
        return not facts(problem).broadcast

    def publish(self, state: Snapshot) -> Findings:
        options = state.options
        if options.slightly_faster and not state.instance.facts.broadcast:
            yield from publish_on_several_machines(state, options.slightly_faster)
        elif coarse := in_grains(state.costs, options.gap):
            yield from publish_in_grains(state, coarse)
        elif lp := (yield from self.solve_paper_lp(state)):
            point = self.point_in(state.costs, lp.model)
            if answer := self.rounding.round(state.costs, point, state.rng, options.rounding):
                speed = answer.parts
                yield from with_guarantee(state, answer, round(_FACTOR_AT_SPEED[speed] * (1 + lp.growth)))

    def paper_lp(self, costs: Costs, choice: RoundingChoice, *, shown: bool = False) -> PaperLp:
        from ..models._printed import aligned_model

        instance = costs.instance
        if instance.facts.broadcast:
            return _broadcast.paper_lp(costs)
        jobs = shrunken_jobs(costs)
        if is_small(jobs):
            return PaperLp(aligned_model(instance, jobs, instance.shortest))
        slots = usable(instance, jobs, few_slots(jobs))
        # A column that stands for several starts is charged at the first, and its job may cost up to twice that.
        is_spread = (slots.length > jobs.size[slots.job]).any() and jobs.kind != "late-jobs"
        grid = f"{len(slots.edges) - 1:,} intervals that grow with their distance from a release or a due date"
        model = model_on(instance, jobs, slots, divisor_of(jobs), shown=shown)
        return shortened(model, grid, growth=1 if is_spread else 0)

    def proved_by(self, state: Snapshot, model: Model) -> Findings:
        if state.instance.facts.broadcast:
            yield _broadcast.proved_by(state, model)
        else:
            jobs = shrunken_jobs(state.costs)
            yield LpBound(bound_from(state.costs, jobs, model, divisor_of(jobs)))

    def build(self, costs: Costs, *, integer: bool, horizon: int) -> Model:
        from ..models import aligned
        from ..models._parts import _base

        if costs.instance.facts.broadcast:
            return _broadcast.build(costs, integer=integer, horizon=horizon)
        jobs = shrunken_jobs(costs)
        half_slots = max(jobs.horizon, 2 * horizon)
        _base.require_size(float(half_slots) * len(jobs.size))
        slots = usable(costs.instance, jobs, every_slot(jobs, half_slots))
        return aligned._instance(costs.instance, jobs, slots, divisor_of(jobs), integer=integer, shown=True)

    def point_in(self, costs: Costs, model: Model) -> AlignedPoint:
        from ..models import aligned

        return _broadcast.point_in(costs, model) if costs.instance.facts.broadcast else aligned._point(model)

    def roundings(self, costs: Costs, model: Model, rng: np.random.Generator) -> Iterator[Solution]:
        if costs.instance.facts.broadcast:
            return _broadcast.roundings(costs, model, rng)
        point = self.point_in(costs, model)
        return at_normal_speed(costs, shrunken_jobs(costs), point.slots, point.share)
