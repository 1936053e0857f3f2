"""Runs an engine beside the work on the bound, on a second core if there is one."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from .._clock import keeping_to
from .._compiling import is_compiling
from .._search.engines.engine import Engine
from .._search.engines.findings import Finding
from ._parameters import ROUNDS
from ._state import SearchState


@contextmanager
def working_beside(state: SearchState, engine: Engine, work: float) -> Iterator[SearchState]:
    """The engine sees the state as it is when the block begins. It works on the copy that the block gets.

    Its findings are taken in only when the block ends, and not at all if the block closes the gap, so neither
    timing nor the number of threads can change the result. If the block outlasts it, the second core goes on
    with spare work, which counts only if the clock ends the search.
    """
    clock, overtime = state.clock.branch(), state.clock.branch()
    own = state.fork(state.rng.spawn(1)[0], clock)
    outcome = Future[list[Finding]]()

    def search() -> None:
        try:
            with keeping_to(clock):
                found = list(engine.step(own, work))
                own.take_all(found, engine.name)
            outcome.set_result(found)
            while state.options.threads > 1:
                spare = state.fork(own.rng, overtime)
                spare.take_all([*found, *(solution for solution, _ in state.spare)], engine.name)
                state.spare = [(spare.least_infeasible, engine.name)]
                if not overtime.left or spare.gap_closed or is_compiling():
                    break
                with keeping_to(overtime):
                    found = list(engine.step(spare, max(work, ROUNDS.least_spare_work)))
        except BaseException as error:
            if not outcome.done():
                outcome.set_exception(error)

    helper = threading.Thread(target=search, name="pyomo_sched search", daemon=True)
    if state.options.threads > 1:
        helper.start()
    wanted = False
    try:
        yield own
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
        state.take_all(outcome.result(), engine.name)
