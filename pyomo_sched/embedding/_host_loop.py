"""Runs the lazy loop with a host's search as its solver, and reports the progress."""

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
from ..driver._supervision import is_news
from ..problem._schedule import Schedule
from ..solvers._loop import Loop, Stop
from ..solvers._settings import Settings
from ..solvers._types import Model
from ..solvers.adapters import _catalogue
from ..solvers.adapters._adapter import Adapter
from ._adapter import HostAdapter
from ._reader import start_blocks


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
        """Takes the best value so far, if any, and the bound. Both are as if minimising."""
        if not (self._progress or self._logs):
            return
        has_bound = math.isfinite(bound)
        now = Progress(
            seconds=self._clock.elapsed,
            objective=None if value is None else self._sign * value,
            lower_bound=self._sign * bound if has_bound else None,
            gap=gap_between(value, bound) if value is not None and has_bound else None,
        )
        if self._progress and is_news(now, self._last):
            self._last = now
            self._progress(now)
        # A bound that moves by itself gets no line of the log, unless it closes the gap.
        is_milestone = self._last_logged is None or now.objective != self._last_logged.objective or now.gap == 0
        if is_news(now, self._last_logged, changes_count=is_milestone):
            self._last_logged = now
            line = f"{now.seconds:8.2f} s   objective {_shown(now.objective)}   bound {_shown(now.lower_bound)}"
            for log in self._logs:
                print(line, file=log, flush=True)


def _shown(figure: float | None) -> str:
    return "none" if figure is None else f"{figure:.10g}"


class HostLoop(Loop):
    """The lazy loop, with a `HostAdapter` in the place of the user's solver."""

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
        """Returns rows and jobs that cannot all hold, after the loop has ended as infeasible."""
        return self._host_adapter.conflict(seconds)

    def _cut_short(self) -> Stop:
        stop = super()._cut_short()
        if stop.condition == TerminationCondition.resourceInterrupt and self._host_adapter.has_stalled:
            found = "nothing better" if self.attained is not None else "no point"
            return stop._replace(message=f"The search ended, having found {found} for a long time. The bound holds.")
        return stop

    def _logging(self) -> AbstractContextManager[object]:
        """Captures no solver's log, since the reporter writes the log."""
        return nullcontext()

    def _separate_relaxation(self) -> None:
        """Does nothing, since the search has relaxations of its own, which no oracle sees."""

    def _open(self) -> Adapter:
        _catalogue.require(self.settings.solver, self.settings.solver_options)
        adapter = self._host_adapter = HostAdapter(self.settings, self._starts, self._reporter)
        if self.pool.components or self.settings.callback or self.settings.round_limit or self.settings.heuristic:
            adapter.judge = self._judge
        return adapter
