"""Runs a solve's work in a thread of its own, and keeps the time."""

import atexit
import threading
from collections.abc import Callable
from typing import Any

from .._clock import Stopped
from .._errors import SolverError
from ._reporting import progress_of
from ._result import Progress
from ._state import SearchState

_GRACE = 0.25  # Seconds that the work gets to wind up before the best so far is taken without it.
_winding_up: set[threading.Thread] = set()


def supervise(
    state: SearchState,
    work: Callable[[threading.Event], None],
    progress: Callable[[Progress], Any] | None,
    history: list[Progress],
) -> None:
    """The caller's thread only waits, so it sees the time limit and Ctrl-C whatever the work is in the middle of."""
    ready, failures, clock = threading.Event(), [], state.clock

    def guarded() -> None:
        try:
            work(ready)
        except Stopped:
            pass
        except (MemoryError, SolverError) as error:
            state.notices.append(
                f"The search ended early, so this is the best so far. {str(error) or 'Memory ran short.'}"
            )
        except BaseException as error:
            failures.append(error)
        finally:
            ready.set()
            _winding_up.discard(worker)

    worker = threading.Thread(target=guarded, name="pyomo_sched", daemon=True)
    _winding_up.add(worker)
    worker.start()
    try:
        while worker.is_alive() and (clock.left or not (ready.is_set() or clock.interrupted)):
            worker.join(min(0.05, clock.left or 0.005))
            now = progress_of(state)
            if ready.is_set() and (not history or now[1:] != history[-1][1:] or now.seconds > history[-1].seconds + 1):
                history.append(now)
                if progress:
                    progress(now)
    finally:
        if worker.is_alive():
            clock.stop()
    worker.join(1.0 if clock.interrupted else _GRACE)
    if failures:
        raise failures[0]
    for solution, source in state.spare if clock.halt[0] or not clock.left else ():
        state.take_all([solution], source)


@atexit.register
def _wait_for_workers() -> None:
    """A thread that is still inside a solver when the interpreter shuts down can crash it."""
    for worker in list(_winding_up):
        worker.join(5)
