"""The engines that give a bound and a schedule at once."""

import math

from pyomo_sched._search.exact.overload import OVERLOAD, overloaded_window
from pyomo_sched._search.local.plain.dispatch import dispatched
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, REGULAR_COSTS, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, Proof

_EVERYTHING = Scope(REGULAR_COSTS | INDEPENDENT_JOBS | ANY_PREEMPTION | Feature.PAGES)


class JobsAlone(Engine):
    """Bounds the cost by what each job would cost if there were no others, and sees if one cannot be done at all."""

    name = "jobs alone"
    scopes = (_EVERYTHING,)

    def step(self, state: Snapshot, work: float) -> Findings:
        instance = state.instance
        if Feature.MAKESPAN not in state.costs.features:
            yield Multipliers(TimeMultipliers.free(instance))
        if not instance.meets_targets(instance.possible) or not (instance.possible | instance.optional).all():
            yield Proof(math.inf)


class DispatchRules(Engine):
    """Tries each dispatch rule. On several machines it stops once time is up and there is a schedule."""

    name = "dispatch rules"
    scopes = (_EVERYTHING,)

    def step(self, state: Snapshot, work: float) -> Findings:
        for solution in dispatched(state.costs):
            yield solution
            if state.solution is not None and not state.clock.left and state.instance.machines > 1:
                return


class OverloadCheck(Engine):
    """Proves that there is no schedule if some window of time holds more work than the machines can do."""

    name = "overload check"
    scopes = (OVERLOAD,)

    def step(self, state: Snapshot, work: float) -> Findings:
        if overloaded_window(state.instance):
            yield Proof(math.inf)
