"""The lazy loop around a host's search, with progress reports."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TextIO

from pyomo.opt import TerminationCondition

from .._clock import Clock
from .._conflicts import Narrowed
from ..certificate._verify import gap_between
from ..driver._result import Progress
from ..problem._schedule import Schedule
from ..solvers._loop import Loop, Stop
from ..solvers._settings import Settings
from ..solvers._types import Model
from ..solvers.adapters import _catalogue
from ..solvers.adapters._adapter import Adapter
from ._adapter import HostAdapter
from ._reader import start_blocks

_HEARTBEAT = 1.0  # Seconds.


class Reporter:
    """Calls `progress` whenever the value or the bound has moved, and otherwise once a second. Logs get fewer lines."""

    def __init__(
        self, progress: Callable[[Progress], object] | None, clock: Clock, sign: int, logs: Iterable[TextIO | None]
    ) -> None:
        self._progress = progress
        self._clock = clock
        self._sign = sign
        self._logs = [log for log in logs if log is not None]
        self._last: Progress | None = None
        self._last_logged: Progress | None = None

    def __call__(self, value: float | None, bound: float) -> None:
        """Both as if minimising."""
        if not (self._progress or self._logs):
            return
        gap = gap_between(value, bound) if value is not None and math.isfinite(bound) else None
        objective = None if value is None else self._sign * value
        now = Progress(self._clock.elapsed, objective, self._sign * bound if math.isfinite(bound) else None, gap)
        if self._progress and _is_news(now, self._last, now[1:] != (self._last or now)[1:]):
            self._last = now
            self._progress(now)
        if _is_news(now, self._last_logged, now.objective != (self._last_logged or now).objective or now.gap == 0):
            self._last_logged = now
            figures = ("none" if figure is None else f"{figure:.10g}" for figure in (now.objective, now.lower_bound))
            line = "{:8.2f} s   objective {}   bound {}".format(now.seconds, *figures)
            for log in self._logs:
                print(line, file=log, flush=True)


def _is_news(now: Progress, last: Progress | None, has_moved: bool) -> bool:
    return last is None or (has_moved and now[1:] != last[1:]) or now.seconds > last.seconds + _HEARTBEAT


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

    @property
    def horizon_may_bind(self) -> bool:
        return self._host_adapter.horizon_may_bind

    def conflict(self, seconds: float) -> Narrowed:
        """After an infeasible ending."""
        return self._host_adapter.conflict(seconds)

    def _cut_short(self) -> Stop:
        stop = super()._cut_short()
        if stop.condition == TerminationCondition.resourceInterrupt and self._host_adapter.has_stalled:
            found = "nothing better" if self.attained is not None else "no point"
            return stop._replace(message=f"The search ended, having found {found} for a long time. The bound holds.")
        return stop

    def _logging(self) -> AbstractContextManager[object]:
        """The reporter writes the log."""
        return nullcontext()

    def _separate_relaxation(self) -> None:
        """The search has relaxations of its own, which no oracle sees."""

    def _open(self) -> Adapter:
        _catalogue.require(self.settings.solver, self.settings.solver_options)
        adapter = self._host_adapter = HostAdapter(self.settings, self._starts, self._reporter)
        if self.pool.components or self.settings.callback or self.settings.round_limit or self.settings.heuristic:
            adapter.judge = self._judge
        return adapter
