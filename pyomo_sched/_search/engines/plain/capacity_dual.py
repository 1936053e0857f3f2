"""The engines that search for multipliers on machine time, which they can do at any size."""

import math
from dataclasses import replace

import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._search.duals.time_prices.breakpoints import breakpoints
from pyomo_sched._search.duals.time_prices.capacity_dual import CapacityDual
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Instance, Solution
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, SUM_COSTS, Scope

from ..engine import Engine, Snapshot
from ..findings import AveragedPoint, Findings, Proof, StartingMultipliers

_SCOPE = Scope(SUM_COSTS | INDEPENDENT_JOBS | ANY_PREEMPTION)
_FLAT_BREAKPOINTS = 32  # Of the curve from which a refutation starts.


class CapacityDualEngine(Engine):
    """Raises the bound, and hints at the LP's optimum by the average of the jobs' recent choices."""

    name = "capacity dual"
    scopes = (_SCOPE,)
    _dual: CapacityDual | None = None

    def step(self, state: Snapshot, work: float) -> Findings:
        if self._dual is None:
            start = state.hint(StartingMultipliers)
            self._dual = CapacityDual(state.costs, state.least_infeasible, start.multipliers if start else None)
        dual = self._dual
        yield from dual.improve(state.least_infeasible, work, state.target, state.clock)
        self.exhausted = dual.exhausted
        if level := dual.level:
            yield AveragedPoint(
                pool_share=level.mean_pool[:, :-1].copy(),
                end=level.mean_end.copy(),
                recent=level.recent,
                breakpoints=level.at,
                multipliers=dual.multipliers,
                work=level.work,
            )


class FeasibilityDual(Engine):
    """Tries to prove that there is no schedule, by `refuting_multipliers`."""

    name = "feasibility dual"
    scopes = (_SCOPE,)

    @property
    def busy(self) -> bool:
        return False

    def step(self, state: Snapshot, work: float) -> Findings:
        if refuting_multipliers(state.instance, state.least_infeasible, work, state.clock):
            yield Proof(math.inf)


def refuting_multipliers(instance: Instance, guide: Solution, work: float, clock: Clock) -> Multipliers | None:
    """Multipliers which show that the instance has no schedule, if any are found within `work`.

    With all costs set to 0, any schedule would be free, so a bound above 0 shows that there is none. `guide` is any
    solution, even one that breaks the rules, and says where the breakpoints should go.
    """
    free = Costs.none(replace(instance, charge=0 * instance.charge, penalty=0 * instance.penalty))
    at = breakpoints(free.instance, guide, _FLAT_BREAKPOINTS)
    flat = Multipliers(TimeMultipliers(at, np.ones((instance.pools, len(at))), True))
    for multipliers in CapacityDual(free, guide, flat).improve(guide, work, free.cutoff(1), clock):
        if free.round_up(lagrangian_bound(free, multipliers).bound) >= 1:
            return multipliers
    return None
