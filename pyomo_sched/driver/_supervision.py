"""Runs a solve's work in a thread of its own, and keeps the time."""

import logging
import threading
import time
from collections.abc import Callable

from .._clock import Stopped, keeping_to
from .._compiling import is_compiling
from .._errors import SolverError
from ._reporting import progress_of
from ._result import Progress
from ._state import SearchState

_SECONDS_BETWEEN_LOOKS = 0.05
_SECONDS_BETWEEN_LATE_LOOKS = 0.005  # Once time is up, and only the first answer is still awaited.
_HEARTBEAT = 1.0  # Seconds after which progress is reported even if nothing has moved.
_log = logging.getLogger("pyomo_sched")


def is_news(now: Progress, last: Progress | None, *, changes_count: bool = True) -> bool:
    """Whether a report is due: it is the first, a heartbeat has passed, or a figure has moved and `changes_count`."""
    if last is None or now.seconds > last.seconds + _HEARTBEAT:
        return True
    return changes_count and now._replace(seconds=last.seconds) != last


def supervise(
    state: SearchState,
    work: Callable[[], None],
    progress: Callable[[Progress], object] | None,
    history: list[Progress],
    *,
    first: Callable[[], None] = lambda: None,
) -> None:
    """Runs `first` whatever the clock says, and then `work`. Both have ended when this returns.

    The caller's thread only waits, so it can raise the halt flag that kernels watch, call `progress`, and add to
    `history`. If memory runs short or a solver fails, the work ends with a notice. Any other exception is raised here.
    """
    clock = state.clock
    ready = threading.Event()  # Set once `first` has ended.
    failures: list[BaseException] = []

    def guarded() -> None:
        try:
            first()
            ready.set()
            with keeping_to(clock):
                work()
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

    worker = threading.Thread(target=guarded, name="pyomo_sched", daemon=True)
    worker.start()
    told_at = time.monotonic()
    try:
        while worker.is_alive() and (clock.left or not (ready.is_set() or clock.interrupted)):
            worker.join(min(_SECONDS_BETWEEN_LOOKS, clock.left or _SECONDS_BETWEEN_LATE_LOOKS))
            now = progress_of(state)
            if not ready.is_set():
                continue
            if is_new := is_news(now, history[-1] if history else None):
                history.append(now)
            # The solve's own clock stands still while a kernel compiles, and the heartbeat must not.
            if progress and (is_new or time.monotonic() > told_at + _HEARTBEAT):
                progress(now)
                told_at = time.monotonic()
        if clock.interrupted and is_compiling():
            _log.warning("Stopping once the kernel at hand is compiled. Press Ctrl-C again to give up the result.")
    finally:
        if worker.is_alive():
            clock.stop()
        worker.join()
    if failures:
        raise failures[0]
    state.take_spare()
