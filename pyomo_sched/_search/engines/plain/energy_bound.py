"""The engine that bounds the makespan by the sheer amount of work."""

from pyomo_sched._search.duals.time_prices.energy_bound import infeasibility_multipliers, too_soon
from pyomo_sched.problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import DualBound, Findings


class EnergyBound(Engine):
    """Bisects for the latest time that simple multipliers refute, from a guess that is often right."""

    name = "energy bound"
    scopes = (Scope(INDEPENDENT_JOBS | ANY_PREEMPTION, needs=Feature.MAKESPAN),)

    def step(self, state: Snapshot, work: float) -> Findings:
        low = int(max(0, state.dual.bound))
        high = int(state.value) - 1
        limit = too_soon(state.instance)
        while low <= high:
            limit = min(max(limit, low), high)
            if multipliers := infeasibility_multipliers(state.instance, limit, work, state.clock):
                yield DualBound(limit + 1, multipliers, state.dual.job_multipliers)
                low = limit + 1
            else:
                high = limit - 1
            limit = (low + high + 1) // 2
            state.clock.check()
