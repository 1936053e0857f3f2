"""The lazy loop around a host's search, with progress reports."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from .._clock import Clock
from ..certificate._verify import gap_between
from ..driver._result import Progress
from ..problem._schedule import Schedule
from ..solvers._loop import Loop
from ..solvers._settings import Settings
from ..solvers._types import Model
from ..solvers.adapters import _catalogue
from ..solvers.adapters._adapter import Adapter
from ._adapter import HostAdapter
from ._reader import start_blocks

_HEARTBEAT = 1.0  # Seconds.


class Reporter:
    """Calls `progress` whenever the value or the bound has moved, and otherwise once a second."""

    def __init__(self, progress: Callable[[Progress], object] | None, clock: Clock, sign: int) -> None:
        self._progress = progress
        self._clock = clock
        self._sign = sign
        self._last: Progress | None = None

    def __call__(self, value: float | None, bound: float) -> None:
        """Both as if minimising."""
        if self._progress:
            gap = gap_between(value, bound) if value is not None and math.isfinite(bound) else None
            objective = None if value is None else self._sign * value
            now = Progress(self._clock.elapsed, objective, self._sign * bound if math.isfinite(bound) else None, gap)
            if self._last is None or now[1:] != self._last[1:] or now.seconds > self._last.seconds + _HEARTBEAT:
                self._last = now
                self._progress(now)


class HostLoop(Loop):
    def __init__(
        self, model: Model, settings: Settings, clock: Clock, starts: Mapping[int, Schedule], reporter: Reporter
    ) -> None:
        super().__init__(model, replace(settings, drop_slack_after=None), clock)
        self._starts = starts
        self._reporter = reporter
        # An integer block's own oracles only strengthen its LP.
        integer = [block for block in start_blocks(model) if block.is_integer]
        self.pool.components = [
            part for part in self.pool.components if not any(block.is_implied(part) for block in integer)
        ]

    def _separate_relaxation(self) -> None:
        """The search has relaxations of its own, which no oracle sees."""

    def _open(self) -> Adapter:
        _catalogue.require(self.settings.solver, self.settings.solver_options)
        adapter = HostAdapter(self.settings, self._starts, self._reporter)
        if self.pool.components or self.settings.callback or self.settings.round_limit or self.settings.heuristic:
            adapter.judge = self._judge
        return adapter
