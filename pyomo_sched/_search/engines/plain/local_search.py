"""The engines for local search, from the best solution or from the order that the multipliers suggest."""

from pyomo_sched._search.local.plain.local_search import LOCAL_SEARCH, LocalSearch
from pyomo_sched.rounding._steps.times import by_mean_times

from ..engine import Engine, Snapshot
from ..findings import AveragedPoint, Findings, JobMultipliers

COOL = 0.02  # A heat, as for `anneal`, that keeps the shape of a good solution.


def guided_search(state: Snapshot, heat: float) -> LocalSearch:
    """A local search that is guided by the best multipliers so far, and stops at the bound."""
    multipliers = state.dual.multipliers
    hint = state.hint(JobMultipliers)
    job_multipliers = hint.values if hint else state.dual.job_multipliers
    return LocalSearch(
        state.rng,
        state.clock,
        heat,
        enough=state.bound,
        curve=multipliers.time if multipliers.time.multiplier.any() else None,
        job_multipliers=job_multipliers if multipliers.capacity else None,
    )


class Polishing(Engine):
    """Searches near the best solution. No one heat suits every instance, so the rounds take several in turn."""

    name = "local search"
    scopes = (LOCAL_SEARCH,)
    heats: tuple[float, ...] = (0.05, COOL, 0.15, 0.03)

    def step(self, state: Snapshot, work: float) -> Findings:
        heat = self.heats[state.rounds % len(self.heats)]
        yield guided_search(state, heat).polish(state.costs, state.least_infeasible, work)


class FirstPolishing(Polishing):
    """The search that follows the dispatch rules."""

    heats = (0.1,)


class SecondPolishing(Polishing):
    """The search for the main thread, which in each round has another heat than the second thread's."""

    heats = (*Polishing.heats[1:], Polishing.heats[0])


class DualOrder(Engine):
    """Orders the jobs by their mean times in the capacity dual, and searches from there.

    For many jobs, that order is far better than what local search finds by itself.
    """

    name = "order from the dual"
    scopes = (LOCAL_SEARCH,)
    _followed = 0.0  # The `work` of the last hint that it took.

    def step(self, state: Snapshot, work: float) -> Findings:
        if (point := state.hint(AveragedPoint)) and point.work != self._followed:
            self._followed = point.work
            start = by_mean_times(state.costs, point.pool_share, point.end)
            yield guided_search(state, COOL).polish(state.costs, start, work)
