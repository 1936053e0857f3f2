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
    """Runs the engine on a copy of the state while the `with` block runs, and gives the block that copy.

    The engine sees the state as it is when the block begins. Its findings are taken in only when the block ends, and
    not at all if the block closes the gap, so neither timing nor the number of threads can change the result. If the
    block outlasts it, the second core goes on with *spare* work, which counts only if the clock ends the search.
    """
    has_second_thread = state.options.threads > 1
    clock = state.clock.branch()
    overtime = state.clock.branch()  # For the spare work.
    own = state.fork(state.rng.spawn(1)[0], clock)
    outcome = Future[list[Finding]]()

    def work_overtime(found: list[Finding]) -> None:
        while True:
            spare = state.fork(own.rng, overtime)
            spare.take_all([*found, *(solution for solution, _ in state.spare)], engine.name)
            state.spare = [(spare.least_infeasible, engine.name)]
            if not overtime.left or spare.gap_closed or is_compiling():
                return
            with keeping_to(overtime):
                found = list(engine.step(spare, max(work, ROUNDS.least_spare_work)))

    def search() -> None:
        try:
            with keeping_to(clock):
                found = list(engine.step(own, work))
                own.take_all(found, engine.name)
            outcome.set_result(found)
            if has_second_thread:
                work_overtime(found)
        except BaseException as error:
            if not outcome.done():  # Spare work may fail freely, and ends by `Stopped` as a rule.
                outcome.set_exception(error)

    thread = threading.Thread(target=search, name="pyomo_sched search", daemon=True)
    if has_second_thread:
        thread.start()
    is_wanted = False
    try:
        yield own
        is_wanted = not state.gap_closed
    finally:
        overtime.stop()
        if not is_wanted:
            clock.stop()
        if has_second_thread:
            thread.join()
        elif is_wanted:
            search()
    if is_wanted:
        state.take_all(outcome.result(), engine.name)
