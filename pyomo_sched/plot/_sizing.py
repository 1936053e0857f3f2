"""Chooses a Gantt chart's size so that the jobs' names fit on their bars. Lengths are in inches."""

from typing import NamedTuple

import numpy as np

from .._text import width_of
from ..problem._parts import Id
from ..problem._schedule import Schedule
from ._canvas import WIDTH, label
from ._time_axis import Folding

MARGIN = 1.3  # What titles, labels and the legend take of the width, and of the height.
MOST_NAMED_PIECES = 1500

_WIDTH_FOR_LEVEL_NAMES = 14  # The chart grows up to this width so that all names can lie along their bars.
_MOST_WIDTH = 26
_CHARACTER = 0.062  # The width of one character of a name on a bar.
_LINE = 0.105  # The height of that name.
_MACHINE_ROW = 0.4
_ALL_MACHINE_ROWS = 14  # The most that they take together.
_BAR_SHARE = 0.76  # The share of a row's height that its bars take.
_NAME_SHARE = 0.77  # An upright name may take a hair more, so that one for which the row was made does fit.
_ROUNDING = 1.001  # The same allowance for a bar's width.
_FEW_PIECES = 40  # With fewer, the chart is made large enough to name all bars, if that can be done.
_NAMED_SHARE = 0.9  # With more, it is made large enough to name this share of them.


class Size(NamedTuple):
    width: float
    machine_row: float


def size_for(pieces: Schedule, machines: int, scale: Folding) -> Size:
    """Return the chart's size. Names lie along their bars if a modest width allows that, and else stand across them."""
    tallest_row = _ALL_MACHINE_ROWS / machines
    row = min(_MACHINE_ROW, tallest_row)
    if len(pieces) > MOST_NAMED_PIECES:
        return Size(WIDTH, row)
    shares = scale.share([piece.start for piece in pieces], [piece.end for piece in pieces]).clip(1e-9)
    lengths = np.array([_length_of_name(piece.job) for piece in pieces])
    width_for_level_names = float((lengths / shares).max()) + MARGIN
    if width_for_level_names <= _WIDTH_FOR_LEVEL_NAMES:
        return Size(max(WIDTH, width_for_level_names), row)
    named = 1 if len(pieces) < _FEW_PIECES else _NAMED_SHARE
    width = np.quantile(np.minimum(lengths, _LINE) / shares, named) + MARGIN
    row_for_upright_names = np.quantile(lengths, named) / _BAR_SHARE
    return Size(float(np.clip(width, WIDTH, _MOST_WIDTH)), max(row, min(row_for_upright_names, tallest_row)))


def angle_of_name(job: Id, share: float, size: Size) -> int | None:
    """Return the angle at which a job's name fits a bar with this share of the axis, or None if it does not fit."""
    length = _length_of_name(job)
    room = _ROUNDING * share * (size.width - MARGIN)
    if length <= room and size.machine_row >= _LINE:
        return 0
    if room >= _LINE and length <= _NAME_SHARE * size.machine_row:
        return 90
    return None


def _length_of_name(job: Id) -> float:
    return _CHARACTER * (width_of(label(job)) + 1)
