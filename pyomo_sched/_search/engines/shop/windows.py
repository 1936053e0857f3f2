"""Re-optimises a large shop window by window, where a search of the whole would spend its time on far-off jobs."""

import math
from dataclasses import dataclass

from pyomo_sched._search.local.shop.list_annealing import anneal_list
from pyomo_sched._search.local.shop.sweep import SETTLED_SHARE, SWEEP, Sweep
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._orders import has_several_steps

from ..engine import Engine, Snapshot
from ..findings import Findings, Hint
from .schedules import shop_costs

_JOBS_PER_MACHINE, _LEAST_JOBS, _MOST_JOBS = 16, 400, 800  # In a window. Prices mislead a smaller one.
_LEAST_WINDOWS = 2  # The shop must have at least so many times the jobs of one window.
_LEAST_WORK_PER_JOB = 4e4  # Of a window.
_HEATS = (0.005, 0.01, 0.03)  # Each step draws one for all its windows.
_MOST_MACHINES = 200


@dataclass(frozen=True)
class SweptUpTo(Hint):
    """How many jobs, by start, the last run left behind it. The next goes on from there."""

    settled: int


def _window_size(costs: Costs) -> int:
    return min(max(_JOBS_PER_MACHINE * costs.instance.machines, _LEAST_JOBS), _MOST_JOBS)


class WindowSearch(Engine):
    """Anneals one window of the best schedule after another, for as far as the step's work goes."""

    name = "search by windows"
    scopes = (SWEEP,)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        assert isinstance(costs, ShopCosts)
        instance = costs.instance
        is_large = instance.jobs >= _LEAST_WINDOWS * _window_size(costs)
        return is_large and instance.machines <= _MOST_MACHINES and has_several_steps(instance)

    def step(self, state: Snapshot, work: float) -> Findings:
        costs, best, size = shop_costs(state), state.least_infeasible, _window_size(state.costs)
        if not len(best.job):
            return
        hint = state.hint(SweptUpTo)
        sweep = Sweep(costs, best, hint.settled if hint and hint.settled < len(best.job) else 0)
        windows_left = math.ceil((len(best.job) - sweep.settled) / (SETTLED_SHARE * size))
        work_per_window = max(work / windows_left, _LEAST_WORK_PER_JOB * size)
        heat = float(state.rng.choice(_HEATS))
        for _ in range(math.ceil(work / work_per_window)):
            if sweep.is_over or not state.clock.left:
                break
            window = sweep.window(size)
            found = anneal_list(
                window.costs,
                window.start,
                work_per_window,
                state.rng,
                state.clock.halt,
                heat=heat,
                enough=-math.inf,
                handover=window.handover,
            )
            sweep.settle(window, found)
        yield sweep.solution()
        yield SweptUpTo(sweep.settled)
