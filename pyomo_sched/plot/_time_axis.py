"""The time axis of a picture: in dates with their weekdays if there are any, and with closed time folded if asked."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from ..formats.output._values import cell_text
from ..problem._facts import SECONDS_IN, WEEKDAYS, facts
from ..problem._problem import Problem

_ROUND_SECONDS = (60, 300, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200, 86_400, 172_800, 604_800)
_MOST_TICKS = 9
_FOLD, _ALL_FOLDS = 0.008, 0.1  # The most of the open time's width that one fold keeps, and that all together do.


class Folding:
    """A scale on which some windows between two times shrink to slits."""

    def __init__(self, windows: Sequence[tuple[float, float]], first: float, last: float) -> None:
        self.windows = windows
        self._times = np.array([first, *(edge for window in windows for edge in window), last], float)
        widths = np.diff(self._times)
        self.open_time = float(widths[::2].sum()) or last - first
        widths[1::2] = widths[1::2].clip(max=self.open_time * min(_FOLD, _ALL_FOLDS / max(1, len(windows))))
        self._places = np.r_[0, widths.cumsum()]

    def forward(self, time: Any) -> Any:
        return _continued(time, self._times, self._places)

    def inverse(self, place: Any) -> Any:
        return _continued(place, self._places, self._times)

    def share(self, start: Any, end: Any) -> Any:
        """Of the axis's width."""
        return (self.forward(end) - self.forward(start)) / self._places[-1]

    def unfolded(self, time: float) -> float:
        """The time itself, or the end of the fold that hides it."""
        return next((end for start, end in self.windows if start <= time < end), time)


def _continued(value: Any, given: Any, mapped: Any) -> Any:
    """Beyond the ends nothing is folded."""
    return np.interp(value, given, mapped) + value - np.clip(value, given[0], given[-1])


def time_axis(axes: Any, problem: Problem, first: float, last: float, scale: Folding | None = None) -> None:
    scale = scale or Folding([], first, last)
    if scale.windows:
        axes.set_xscale("function", functions=(scale.forward, scale.inverse))
    margin = 0.01 * scale.open_time or 1
    axes.set_xlim(first - margin, last + margin)
    if (moment := facts(problem).moment(0)) is None or problem.unit is None:
        axes.set_xlabel(f"time ({problem.unit})" if problem.unit else "time")
        return
    unit = SECONDS_IN[problem.unit]
    midnight = -(3600 * moment.hour + 60 * moment.minute + moment.second) / unit
    step = next((seconds / unit for seconds in _ROUND_SECONDS if (last - first) * unit / seconds <= _MOST_TICKS), None)
    if step:
        turns = np.arange(np.ceil((first - margin - midnight) / step), (last + margin - midnight) // step + 1)
        axes.xaxis.set_major_locator(
            FixedLocator(_apart([scale.unfolded(time) for time in midnight + step * turns], scale))
        )
    else:
        axes.xaxis.set_major_locator(MaxNLocator(7))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda time, _: _label(problem, float(max(time, first - margin, midnight))))
    )


def _apart(times: list[float], scale: Folding) -> list[float]:
    """Without those whose labels a fold would push into the one before."""
    kept = times[:1]
    for time in times[1:]:
        kept += [time] if scale.share(kept[-1], time) > 0.8 / _MOST_TICKS else []
    return kept


def _label(problem: Problem, time: float) -> str:
    shown = facts(problem).shown(time)
    if isinstance(shown, datetime):
        return f"{WEEKDAYS[shown.weekday()]} {shown:%H:%M}\n{shown.date().isoformat()}"
    return cell_text(shown).replace(" ", "\n")
