"""The engines for requests that share transmissions."""

import numpy as np

from pyomo_sched._search.exact.programmes.broadcast import best_broadcast
from pyomo_sched._search.local.plain.broadcast import Broadcaster
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import REGULAR_COSTS, SELECTION, WINDOWS, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, optimum_or_none

_SCOPE = Scope(REGULAR_COSTS | WINDOWS | SELECTION, needs=Feature.PAGES)
_MOST_REQUESTS = 13  # With each optional one counted one and a half times.


class BroadcastDp(Engine):
    """Finds the optimum of a few requests in one step."""

    name = "broadcast programme"
    scopes = (_SCOPE,)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return bool(costs.instance.jobs + costs.instance.optional.sum() / 2 <= _MOST_REQUESTS)

    def step(self, state: Snapshot, work: float) -> Findings:
        self.exhausted = True
        yield from optimum_or_none(best_broadcast(Broadcaster(state.costs), state.clock))


class BroadcastAnnealing(Engine):
    """Serves the requests in order of release, and then anneals the best order known."""

    name = "broadcast annealing"
    scopes = (_SCOPE,)

    def step(self, state: Snapshot, work: float) -> Findings:
        instance = state.instance
        broadcaster = Broadcaster(state.costs)
        wanted = np.isin(np.arange(instance.jobs), state.least_infeasible.job)
        yield broadcaster.solution(np.argsort(instance.release, kind="stable"), wanted)
        yield broadcaster.anneal(state.least_infeasible, work, state.rng, state.clock.halt)
