"""Reads working hours such as "Mon-Fri 08:00-16:00", and turns them into shifts that repeat from a problem's time 0."""

import re
from datetime import datetime
from itertools import product
from typing import NamedTuple

from pyomo_sched.problem._shifts import merged

from .._cells import Cell, Span, hour_of_day, text
from ._timescale import Stamp
from ._values import FieldValue

DAY, WEEK = 86_400, 604_800  # In seconds.
EVERY_DAY = tuple(range(7))  # Monday is 0.
_DAYS = (
    "mon mo lun",
    "tue tu di mar",
    "wed we mi mer mie",
    "thu th do jeu jue",
    "fri fr ven vie",
    "sat sa sam sab",
    "sun su so dim dom",
)
_DAY_OF = {name: day for day, names in enumerate(_DAYS) for name in names.split()}
_GROUPS = {"daily": EVERY_DAY, "all": EVERY_DAY, "weekdays": EVERY_DAY[:5], "weekend": (5, 6), "weekends": (5, 6)}
_TIME = r"(\d{1,2})(?:[:.h](\d\d))?(?::00)? ?(?:([ap])\.?m\b\.?)?"
_RANGE = re.compile(rf"{_TIME} ?(?:-|–|—|to|bis) ?{_TIME}", re.I)
_EXAMPLE = "Write it like Mon-Fri 08:00-16:00; Sat 08:00-12:00."
_LAST_MINUTE = DAY - 60  # People write 23:59 for the end of the day.


class Hours(NamedTuple):
    """A stretch of some weekdays, in seconds from midnight. An end that is not after the start is on the next day."""

    days: tuple[int, ...] | None  # None where the cell names none.
    start: int
    end: int


ALL_DAY = Hours(None, 0, DAY)


def read_days(cell: Cell) -> tuple[int, ...]:
    """Read weekdays from such as "Mon-Wed, Fri" or "weekends". An unknown word raises `ValueError`."""
    found: list[int] = []
    written = re.sub(r"every ?day|all days", "daily", text(cell).lower())
    for first, last in re.findall(r"([^\W_]+)\.?(?: ?(?:-|–|to|bis) ?([^\W_]+))?", written.replace(" and ", " ")):
        start, end = (_DAY_OF.get(name[:3]) if name.isalpha() else None for name in (first, last or first))
        if first in _GROUPS:
            found += _GROUPS[first]
        elif start is None or end is None:
            raise ValueError(f"{first!r} is no day of the week. {_EXAMPLE}")
        else:
            found += [(start + k) % 7 for k in range((end - start) % 7 + 1)]
    return tuple(sorted(set(found)))


def read_hours(cell: Cell) -> list[Hours]:
    """Read ranges of times of day, or raise `ValueError`.

    Days hold for the times after them, until others are named.
    """
    written = text(cell)
    if re.fullmatch(r"24 ?[/x] ?7|24 ?h(ours)?|always", written, re.I):
        return [Hours(EVERY_DAY, 0, DAY)]
    found = []
    days = None
    at = 0
    for match in _RANGE.finditer(written):
        days = read_days(written[at : match.start()]) or days
        hour, minute, half, end_hour, end_minute, end_half = match.groups()
        found.append(Hours(days, _seconds(hour, minute, half), _seconds(end_hour, end_minute, end_half)))
        at = match.end()
    if not found:
        raise ValueError(_EXAMPLE)
    if after := read_days(written[at:]):  # As in "08:00-16:00 Mon-Fri".
        if days:
            raise ValueError(f"Its last days have no hours. {_EXAMPLE}")
        return [hours._replace(days=after) for hours in found]
    return found


def _seconds(hour: str, minute: str | None, half: str | None) -> int:
    hours = hour_of_day(int(hour), half)
    if (seconds := 3600 * hours + 60 * int(minute or 0)) > DAY or int(minute or 0) > 59:
        raise ValueError(f"A time of day lies between 00:00 and 24:00. {_EXAMPLE}")
    return seconds


def shifts_from(hours: list[Hours], breaks: list[Hours], epoch: datetime | None) -> dict[str, FieldValue] | None:
    """The `shifts` of a station that is open in those hours but for those breaks, or None if it is always open.

    They repeat every week if any depend on the weekday, and otherwise every day. Without an epoch, time 0 is midnight.
    """
    hours = [one._replace(end=DAY) if one.end >= _LAST_MINUTE else one for one in hours or [ALL_DAY]]
    weekly = any(one.days not in (None, EVERY_DAY) for one in hours + breaks)
    if weekly and epoch is None:
        raise ValueError("Its hours differ by weekday, and the jobs have no dates. Say when time 0 is with --epoch.")
    if epoch and epoch.tzinfo:
        raise ValueError("Its hours have no time zone, and the jobs' dates do. Give the dates in local time.")
    period = WEEK if weekly else DAY
    zero = DAY * epoch.weekday() + 3600 * epoch.hour + 60 * epoch.minute + epoch.second if epoch else 0

    edges = [0, *(edge for window in _windows(breaks, zero, period) for edge in window), period]
    between_breaks = list(zip(edges[::2], edges[1::2]))
    overlaps = (
        (max(opens, resumes), min(closes, pauses))
        for (opens, closes), (resumes, pauses) in product(_windows(hours, zero, period), between_breaks)
    )
    open_ones = merged((start, end) for start, end in overlaps if start < end)
    if open_ones == [(0, period)]:
        return None

    def stamp(seconds: int) -> Stamp:
        return Stamp(Span(seconds, clock=epoch is None), None, "shifts")

    return {"every": stamp(period), "open": [[stamp(start), stamp(end)] for start, end in open_ones]}


def _windows(entries: list[Hours], zero: int, period: int) -> list[tuple[int, int]]:
    """The hours as windows within one period, which begins `zero` seconds after the start of a Monday."""
    windows = []
    for one in entries:
        length = (one.end - one.start) % DAY or DAY
        for day in one.days or EVERY_DAY:
            start = (DAY * day + one.start - zero) % period
            windows.append((start, min(period, start + length)))
            if start + length > period:  # The rest comes at the period's beginning.
                windows.append((0, start + length - period))
    return merged(windows)
