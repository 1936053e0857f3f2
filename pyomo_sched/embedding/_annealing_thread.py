"""Runs a host's annealer on a second thread, in turns from the newest hint and from the best schedule."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue

import numpy as np

from .._clock import Clock
from ..instance._columns import Columns
from ._annealing import HostAnnealer
from ._host import Host
from ._structure import timing_of

_FIRST_EFFORT = 3e3  # Work per pair of jobs...
_MOST_EFFORT = 6e4  # ...which grows from run to run, up to this.
_HEATS = (0.1, 0.25, 0.05, 0.4)


class AnnealingThread:
    def __init__(self) -> None:
        self.hint: Columns | None = None  # A schedule, or nearly so.
        self.best: Columns | None = None
        self._found: SimpleQueue[tuple[Columns, bool] | BaseException] = SimpleQueue()
        self._going = threading.Event()

    def found(self) -> list[tuple[Columns, bool]]:
        """The schedules since the last call, and whether each broke no row."""
        schedules = []
        for _ in range(self._found.qsize()):
            if isinstance(found := self._found.get(), BaseException):
                raise found
            schedules.append(found)
        return schedules

    @contextmanager
    def running(self, host: Host, clock: Clock) -> Iterator[None]:
        own_clock = clock.branch()
        helper = threading.Thread(target=self._work, args=(host, own_clock), name="pyomo_sched search", daemon=True)
        self._going.set()
        helper.start()
        try:
            yield
        finally:
            own_clock.stop()
            self._going.set()
            helper.join()

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._going.clear()
        try:
            yield
        finally:
            self._going.set()

    def _work(self, host: Host, clock: Clock) -> None:
        try:
            self._anneal(host, clock)
        except BaseException as error:
            self._found.put(error)

    def _anneal(self, host: Host, clock: Clock) -> None:
        annealer, rng = HostAnnealer(host, timing_of(host)), np.random.default_rng(0)
        effort, last = _FIRST_EFFORT, self.hint
        for turn in itertools.count():
            if not (self._going.wait() and clock.left):
                return
            start = self.hint if turn % 2 == 0 else self.best or last
            assert start is not None
            work = min(max(effort * host.jobs**2, 1e6), 2e9)
            last, valid = annealer.anneal(start, work, _HEATS[turn // 2 % len(_HEATS)], rng, clock.halt)
            self._found.put((last, valid))
            effort = min(1.3 * effort, _MOST_EFFORT)
