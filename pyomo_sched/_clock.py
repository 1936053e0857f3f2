"""Time limits, and the ways in which running work learns that it must stop.

All clocks of the process stand still while a kernel compiles, so a first run gets as much time as a later one.
"""

import math
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

_Item = TypeVar("_Item")
_ITEMS_BETWEEN_CHECKS = 256
_SECONDS_BETWEEN_ALARM_CHECKS = 0.1

_lock = threading.Lock()  # Guards the next three.
_pauses = 0  # How many pauses are in force. Those of several threads may overlap.
_paused_at = 0.0  # When the first of them began.
_lost = 0.0  # The seconds spent in pauses that have ended.


def pause() -> None:
    """Hold all clocks still until the matching `resume`."""
    global _pauses, _paused_at
    with _lock:
        if not _pauses:
            _paused_at = time.monotonic()
        _pauses += 1


def resume() -> None:
    """End one `pause`. The clocks run again once none is left."""
    global _pauses, _lost
    with _lock:
        _pauses -= 1
        if not _pauses:
            _lost += time.monotonic() - _paused_at


def _now() -> float:
    """Return the monotonic time, less all time spent in pauses."""
    with _lock:
        return (_paused_at if _pauses else time.monotonic()) - _lost


class Stopped(Exception):
    """Unwinds work whose clock has run out."""


class Clock:
    """A time limit that can also be ended early, from any thread.

    Attributes:
        limit: The seconds allowed, from when the clock was made. Infinite if there is no limit.
        halt: One number, which `stop` sets to 1. Kernels cannot read a clock, so they watch this. Reaching the limit
            does not set it: see `alarmed`.
        interrupted: Whether Ctrl-C stopped the clock.
    """

    def __init__(self, limit: float | None = None) -> None:
        self.limit = math.inf if limit is None else limit
        self.halt = np.zeros(1, np.int64)
        self.interrupted = False
        self._branches: list[Clock] = []
        self._began = _now()

    @property
    def elapsed(self) -> float:
        return _now() - self._began

    @property
    def left(self) -> float:
        """The seconds that remain, or 0 once the clock has been stopped."""
        return 0.0 if self.halt[0] else max(0.0, self.limit - self.elapsed)

    def stop(self) -> None:
        """End this clock and all its branches now."""
        self.halt[0] = 1
        for branch in list(self._branches):
            branch.stop()

    def branch(self, most: float = math.inf) -> "Clock":
        """Return a clock of at most `most` seconds that stops with this one, and can also be stopped alone."""
        branch = Clock(min(self.left, most))
        self._branches = [*(other for other in self._branches if not other.halt[0]), branch]
        branch.halt[0] = self.halt[0]
        return branch

    def check(self) -> None:
        """Raise `Stopped` if no time is left."""
        if not self.left:
            raise Stopped


_keeping: ContextVar[Clock | None] = ContextVar("keeping", default=None)


@contextmanager
def keeping_to(clock: Clock) -> Iterator[None]:
    """Let `check_time` and `watched` end the block, in this thread, when the clock runs out.

    That reaches code which is handed no clock because it also runs without one: the verifier, and Pyomo's rules.
    """
    token = _keeping.set(clock)
    try:
        yield
    finally:
        _keeping.reset(token)


def check_time() -> None:
    """Raise `Stopped` if the clock of the enclosing `keeping_to` has run out. Outside one, do nothing."""
    if (clock := _keeping.get()) is not None:
        clock.check()


def time_left() -> float:
    """Return the seconds left on the clock of the enclosing `keeping_to`, or infinity outside one."""
    return math.inf if (clock := _keeping.get()) is None else clock.left


def watched(items: Iterable[_Item]) -> Iterator[_Item]:
    """Yield the items, with a `check_time` now and then."""
    for count, item in enumerate(items, 1):
        if count % _ITEMS_BETWEEN_CHECKS == 0:
            check_time()
        yield item


@contextmanager
def stop_on_interrupt(clock: Clock) -> Iterator[None]:
    """Let the first Ctrl-C stop the clock, so that work ends in good order. A second one raises as usual.

    It does nothing outside the main thread, or if the program has installed a handler of its own.
    """
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    def stop(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        clock.interrupted = True
        clock.stop()

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def alarmed(clock: Clock) -> Iterator[Clock]:
    """Give a branch of the clock whose `halt` is set when the time is up.

    A thread waits for that moment. It is for kernels that have no other thread to watch over them.
    """
    branch = clock.branch()
    done = threading.Event()

    def watch() -> None:
        while branch.left and not done.wait(min(branch.left, _SECONDS_BETWEEN_ALARM_CHECKS)):
            pass
        branch.stop()

    watcher = threading.Thread(target=watch, name="pyomo_sched alarm", daemon=True)
    watcher.start()
    try:
        yield branch
    finally:
        done.set()
        watcher.join()
