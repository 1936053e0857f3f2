"""Local search on a run's solution: in turn with the work on the bound, or beside it."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

import numpy as np

from .._clock import Clock
from ..instance._instance import Solution
from ..heuristics._local_search import LocalSearch, best_of, rank
from ._state import SearchState


def _guided(state: SearchState, rng: np.random.Generator, clock: Clock, heat: float) -> LocalSearch:
    """With the best multipliers that the run has so far."""
    _, multipliers, job_multipliers = state.proof
    if state.job_multipliers is not None:
        job_multipliers = state.job_multipliers
    curve = multipliers.time if multipliers.time.multiplier.any() else None
    return LocalSearch(rng, clock, heat, state.bound, curve, job_multipliers if multipliers.capacity else None)


def polish_now(state: SearchState, solution: Solution, work: float, heat: float) -> None:
    state.offer(_guided(state, state.rng, state.clock, heat).polish(state.costs, solution, work))


@contextmanager
def polishing_beside(state: SearchState, work: float, heat: float) -> Iterator[None]:
    """Polish the run's solution during the block, on a second core if there is one.

    The outcome is taken in only when the block ends, and not at all if the block settles the run, so neither
    timing nor the number of threads can change the result. If the block outlasts it, the second core goes on
    with spare work, which counts only if the clock ends the run.
    """
    solution, clock, overtime, outcome = (
        state.least_infeasible,
        state.clock.branch(),
        state.clock.branch(),
        Future[Solution](),
    )
    local = _guided(state, state.rng.spawn(1)[0], clock, heat)

    def search() -> None:
        try:
            found = local.polish(state.costs, solution, work)
            outcome.set_result(found)
            while state.options.threads > 1:
                found = best_of(state.costs, found, *state.spare, state.least_infeasible)
                state.spare = [found]
                if not overtime.left or rank(state.costs, found) <= (0, local.enough):
                    break
                found = _guided(state, local.rng, overtime, heat).polish(state.costs, found, max(work, 3e8))
        except BaseException as error:
            if not outcome.done():
                outcome.set_exception(error)

    helper = threading.Thread(target=search, name="pyomo_sched search", daemon=True)
    if state.options.threads > 1:
        helper.start()
    wanted = False
    try:
        yield
        wanted = not state.gap_closed
    finally:
        overtime.stop()
        if not wanted:
            clock.stop()
        if state.options.threads > 1:
            helper.join()
        elif wanted:
            search()
    if wanted:
        state.offer(outcome.result())
