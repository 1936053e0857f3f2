"""The engine that finds the exact optimum of a small instance."""

from contextlib import suppress

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.exact.programmes.subsets import best_by_subsets, subset_work
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import INDEPENDENT_JOBS, SUM_COSTS, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, optimum_or_none

_MOST_WORK = 2e10


class SubsetDp(Engine):
    """Runs the programme over sets of jobs. That cannot be resumed, so it waits for a step with enough work."""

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
