"""The engines that search for multipliers on "each job once", whose best bound is that of the time-indexed LP."""

import math
from contextlib import suppress

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.network.assignment_dual import AssignmentDual
from pyomo_sched._search.duals.time_prices.capacity_dual import first_multipliers
from pyomo_sched.instance._presolve import only_loads_matter
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import INDEPENDENT_JOBS, RISING_COSTS, SUM_COSTS, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import ActiveColumns, Findings

_MOST_JOBS = 600  # The r-algorithm's metric grows with their square.
_COLUMNS_KEPT = 4000  # In the hint for the LP.
_ROUGH_EVALUATIONS_PER_JOB = 0.9


class AssignmentDualEngine(Engine):
    """Goes on from the best multipliers on time, and gives up if the columns would not fit."""

    name = "assignment dual"
    scopes = (Scope(SUM_COSTS | INDEPENDENT_JOBS),)
    _dual: AssignmentDual | None = None

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return costs.instance.jobs <= _MOST_JOBS and not only_loads_matter(costs.instance)

    def step(self, state: Snapshot, work: float) -> Findings:
        known = state.plain_dual
        if known.bound == math.inf:
            return
        multipliers = known.multipliers
        try:
            if self._dual is None:
                self._dual = AssignmentDual(state.costs, multipliers, known.job_multipliers, state.clock)
            dual = self._dual
            for multipliers in dual.improve(work, state.target):
                yield multipliers
            yield ActiveColumns(dual.recent_columns(_COLUMNS_KEPT), multipliers)
        except TooLarge:
            self._dual = None
            self.exhausted = True


class RoughAssignmentDual(AssignmentDualEngine):
    """One short climb for a single machine, where the tree's dominance rules gain far more than further steps would."""

    scopes = (Scope(RISING_COSTS | Feature.DEADLINES),)

    @property
    def busy(self) -> bool:
        return False

    def step(self, state: Snapshot, work: float) -> Findings:
        self.exhausted = True
        yield first_multipliers(state.costs, state.least_infeasible)
        with suppress(TooLarge):
            known = state.plain_dual
            dual = AssignmentDual(state.costs, known.multipliers, known.job_multipliers, state.clock)
            yield from dual.improve(math.inf, state.target, _ROUGH_EVALUATIONS_PER_JOB)
