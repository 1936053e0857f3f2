"""Turns whatever a user's column may hold into one of the few kinds of value that the writers know, and into text."""

import math
import re
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np

from ..tables._cells import Cell, clean

Value = None | bool | int | float | str | date | time | timedelta

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,10})(\.\d{0,1}[1-9])?")  # Not 007 or 1.10, which may be codes.
_MOST_DIGITS = 15  # That a spreadsheet keeps of a number.


def value_of(cell: Cell, zone: tzinfo | None) -> Value:
    """A user's cell as a `Value`. A date with a zone is moved to `zone`, to be held against the plan's own."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.char}8[us]")
    cell = clean(cell.item() if isinstance(cell, np.generic) else cell)
    if isinstance(cell, str):  # A text file has only text, and a number should sort and add up as one.
        return float(cell) if _PLAIN_NUMBER.fullmatch(cell) else cell or None
    if isinstance(cell, datetime) and cell.tzinfo and zone and datetime.min.year < cell.year < datetime.max.year:
        return cell.astimezone(zone)
    if isinstance(cell, bool | date | time | timedelta):
        return cell
    if isinstance(cell, Integral):
        return int(cell)
    if isinstance(cell, Decimal):
        if cell.is_nan():
            return None
        return float(cell) if Decimal(repr(float(cell))) == cell else str(cell)
    if isinstance(cell, Real):
        return None if math.isnan(cell) else float(cell)
    return str(cell)


def is_plain_number(value: object) -> TypeGuard[float]:
    """Whether a spreadsheet and a browser hold it as a number without losing a digit of its whole part."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 10**_MOST_DIGITS


def cell_text(value: object) -> str:
    """A value as people read it: nothing for None, and times without seconds that are 0."""
    if value is None:
        return ""
    if isinstance(value, datetime | time):
        precision = "auto" if value.second or value.microsecond else "minutes"
        return value.isoformat(timespec=precision).replace("T", " ")
    if isinstance(value, float):
        return _float_text(value)
    return str(value)


def _float_text(value: float) -> str:
    """Write a float without the noise in its last places, but with every digit of a whole number or a Unix time."""
    if value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    return f"{value:.12g}" if abs(value) < 1e6 else f"{value:.{_MOST_DIGITS}g}"
