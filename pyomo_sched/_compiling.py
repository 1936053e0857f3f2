"""What happens around compiling a kernel: the clock stands still, the user is told, and help may be called."""

import gc
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from . import _clock

_SECONDS_BETWEEN_NOTICES = 5.0
_log = logging.getLogger("pyomo_sched")


class _Tally:
    """What this process has compiled so far. Only the thread that holds numba's compiler lock touches it."""

    depth = 0  # How many compilations are nested just now.
    kernels = 0
    seconds = 0.0
    told_at = 0.0  # The value of `seconds` at the last notice.


_tally = _Tally()
_calls_for_help: list[Callable[[], None]] = []


@contextmanager
def compiling(*, is_kept: bool = True) -> Iterator[None]:
    """Encloses the compiling of one kernel, and so of all that it calls. `is_kept` says whether it can be saved."""
    _tally.depth += 1
    try:
        if _tally.depth > 1:
            yield
        else:
            with _outermost(is_kept):
                yield
    finally:
        _tally.depth -= 1
        _tally.kernels += 1


@contextmanager
def _outermost(is_kept: bool) -> Iterator[None]:
    began, was_collecting = time.monotonic(), gc.isenabled()
    _clock.pause()
    gc.disable()  # Numba makes millions of small objects, and looking through them took a tenth of its time.
    try:
        _tell(is_kept)
        while _calls_for_help:
            _calls_for_help.pop()()
        yield
    finally:
        if was_collecting:
            gc.enable()
        _tally.seconds += time.monotonic() - began
        _clock.resume()


def _tell(is_kept: bool) -> None:
    if not _tally.kernels and not is_kept:
        _log.warning(
            "Compiling kernels. No folder can hold them, so every process will do that again. "
            "Set NUMBA_CACHE_DIR to one that can be written."
        )
    elif not _tally.kernels:
        _log.warning("Compiling kernels. Each is compiled once, which does not count against the time limit.")
    elif _tally.seconds > _tally.told_at + _SECONDS_BETWEEN_NOTICES:
        _tally.told_at = _tally.seconds
        _log.warning("Still compiling: %d kernels in %.0f s so far.", _tally.kernels, _tally.seconds)


def is_compiling() -> bool:
    return _tally.depth > 0


@contextmanager
def at_first_compilation(call: Callable[[], None]) -> Iterator[None]:
    """Makes the call once, if any thread has to compile a kernel during the block."""
    _calls_for_help.append(call)
    try:
        yield
    finally:
        with suppress(ValueError):  # It has been made.
            _calls_for_help.remove(call)
