"""The exact optimum of a small instance."""

from contextlib import suppress

from .._errors import TooLarge
from ..exact._subset_dp import best_by_subsets, subset_work
from ..instance._costs import Costs
from ..problem._features import INDEPENDENT_JOBS, SUM_COSTS, Feature, Scope
from ._engine import Engine, Snapshot
from ._findings import Findings, optimum_or_none

_MOST_WORK = 2e10


class SubsetDp(Engine):
    """It cannot be resumed, so it waits for a step with enough work."""

    name = "subset programme"
    scopes = (Scope(SUM_COSTS | INDEPENDENT_JOBS | Feature.PREEMPTION),)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return subset_work(costs.instance) <= _MOST_WORK

    def step(self, state: Snapshot, work: float) -> Findings:
        if subset_work(state.instance) <= work:
            self.exhausted = True
            with suppress(TooLarge):
                yield from optimum_or_none(best_by_subsets(state.costs, state.clock))
