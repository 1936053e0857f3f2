"""Draws a picture's time axis: in dates with their weekdays if there are any, and with closed time folded if asked."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike, NDArray

from ..formats.output._values import cell_text
from ..problem._facts import SECONDS_IN, WEEKDAYS, facts, seconds_since_midnight
from ..problem._problem import Problem

# The distances between labels that read well, from a minute to a week.
_ROUND_SECONDS = (60, 300, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200, 86_400, 172_800, 604_800)
_MOST_TICKS = 9
_LEAST_DISTANCE = 0.8 / _MOST_TICKS  # Between two labels, as a share of the axis's width.
# The following are shares of the open time's width.
_FOLD = 0.008  # The most that one fold keeps.
_ALL_FOLDS = 0.1  # The most that all folds together keep.
_MARGIN = 0.01  # At each end of the axis.


class Folding:
    """A scale on which some windows between two times shrink to slits, called folds.

    It maps a time to a *place* on the axis, and is linear within each fold and between any two.
    """

    def __init__(self, windows: Sequence[tuple[float, float]], first: float, last: float) -> None:
        self.windows = windows
        self._times = np.array([first, *(edge for window in windows for edge in window), last], float)
        widths = np.diff(self._times)  # Open stretches and folds alternate, and the first is open.
        self.open_time = float(widths[::2].sum()) or last - first
        widths[1::2] = widths[1::2].clip(max=self.open_time * min(_FOLD, _ALL_FOLDS / max(1, len(windows))))
        self._places = np.r_[0, widths.cumsum()]

    def forward(self, time: ArrayLike) -> NDArray[np.float64]:
        return _continued(time, self._times, self._places)

    def inverse(self, place: ArrayLike) -> NDArray[np.float64]:
        return _continued(place, self._places, self._times)

    def share(self, start: ArrayLike, end: ArrayLike) -> NDArray[np.float64]:
        """Return the share of the axis's width that lies between two times."""
        return (self.forward(end) - self.forward(start)) / self._places[-1]

    def unfolded(self, time: float) -> float:
        """Return the time itself, or the end of the fold that hides it."""
        return next((end for start, end in self.windows if start <= time < end), time)


def _continued(value: ArrayLike, given: NDArray[np.float64], mapped: NDArray[np.float64]) -> NDArray[np.float64]:
    """Interpolate between the given points, and go on with a slope of 1 beyond them, where nothing is folded."""
    value = np.asanyarray(value, float)
    return np.interp(value, given, mapped) + value - np.clip(value, given[0], given[-1])


def time_axis(axes: Axes, problem: Problem, first: float, last: float, scale: Folding | None = None) -> None:
    """Make the x-axis show the time between `first` and `last`. With dates, labels stand at round times of day."""
    scale = scale or Folding([], first, last)
    if scale.windows:
        axes.set_xscale("function", functions=(scale.forward, scale.inverse))
    margin = _MARGIN * scale.open_time or 1
    axes.set_xlim(first - margin, last + margin)
    if (moment := facts(problem).moment(0)) is None or problem.unit is None:
        axes.set_xlabel(f"time ({problem.unit})" if problem.unit else "time")
        return
    unit = SECONDS_IN[problem.unit]
    midnight = -seconds_since_midnight(moment) / unit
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
    """Return the times without those whose labels a fold would push into the one before."""
    kept = times[:1]
    for time in times[1:]:
        if scale.share(kept[-1], time) > _LEAST_DISTANCE:
            kept.append(time)
    return kept


def _label(problem: Problem, time: float) -> str:
    shown = facts(problem).shown(time)
    if isinstance(shown, datetime):
        return f"{WEEKDAYS[shown.weekday()]} {shown:%H:%M}\n{shown.date().isoformat()}"
    return cell_text(shown).replace(" ", "\n")
