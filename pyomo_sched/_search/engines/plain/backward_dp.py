"""The engine for exact search on one machine, where the horizon is too long for a network of slots."""

from contextlib import suppress

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.exact.programmes.backward import better_by_backward_dp
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import RISING_COSTS, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, optimum_or_none

_MOST_JOBS = 62  # A set is the bits of one integer.


class BackwardDp(Engine):
    """Runs the backward programme. That cannot be resumed, so it starts again whenever it is given twice the work."""

    name = "backward programme"
    scopes = (Scope(RISING_COSTS),)
    _tried = 0.0  # The work of the last attempt.

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return costs.instance.jobs <= _MOST_JOBS

    @property
    def busy(self) -> bool:
        return False

    def step(self, state: Snapshot, work: float) -> Findings:
        if work >= 2 * self._tried:
            self._tried = work
            with suppress(TooLarge):
                time = state.dual.multipliers.time
                yield from optimum_or_none(better_by_backward_dp(state.costs, time, state.value, work, state.clock))
