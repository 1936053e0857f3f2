"""Working hours as people write them, such as "Mon-Fri 08:00-16:00", as shifts that repeat from a problem's time 0."""

import re
from datetime import datetime
from itertools import product
from typing import Any, NamedTuple

from pyomo_sched.problem._shifts import merged

from .._cells import Span, text
from ._timescale import Stamp

DAY, WEEK = 86_400, 604_800
EVERY_DAY = tuple(range(7))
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


class Hours(NamedTuple):
    """In seconds from midnight. An end that is not after the start is on the next day."""

    days: tuple[int, ...] | None  # None where the cell names none.
    start: int
    end: int


def read_days(cell: Any) -> tuple[int, ...]:
    """Raises `ValueError`, as the next function does."""
    found: list[int] = []
    written = re.sub(r"every ?day|all days", "daily", text(cell).lower())
    for first, last in re.findall(r"([^\W_]+)\.?(?: ?(?:-|–|to|bis) ?([^\W_]+))?", written.replace(" and ", " ")):
        ends = [_DAY_OF.get(name[:3]) if name.isalpha() else None for name in (first, last or first)]
        if first in _GROUPS:
            found += _GROUPS[first]
        elif ends[0] is None or ends[1] is None:
            raise ValueError(f"{first!r} is no day of the week. {_EXAMPLE}")
        else:
            found += [(ends[0] + k) % 7 for k in range((ends[1] - ends[0]) % 7 + 1)]
    return tuple(sorted(set(found)))


def read_hours(cell: Any) -> list[Hours]:
    """Days hold for the times after them, until other days are named."""
    written, found, days, at = text(cell), [], None, 0
    if re.fullmatch(r"24 ?[/x] ?7|24 ?h(ours)?|always", written, re.I):
        return [Hours(EVERY_DAY, 0, DAY)]
    for match in _RANGE.finditer(written):
        days = read_days(written[at : match.start()]) or days
        found.append(Hours(days, _seconds(*match.groups()[:3]), _seconds(*match.groups()[3:])))
        at = match.end()
    if not found:
        raise ValueError(_EXAMPLE)
    if after := read_days(written[at:]):  # As in "08:00-16:00 Mon-Fri".
        if days:
            raise ValueError(f"Its last days have no hours. {_EXAMPLE}")
        return [hours._replace(days=after) for hours in found]
    return found


def _seconds(hour: str, minute: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    if (seconds := 3600 * hours + 60 * int(minute or 0)) > DAY or int(minute or 0) > 59:
        raise ValueError(f"A time of day lies between 00:00 and 24:00. {_EXAMPLE}")
    return seconds


def shifts_from(hours: list[Hours], breaks: list[Hours], epoch: datetime | None) -> dict[str, Any] | None:
    """Without an epoch, time 0 is midnight. None for a machine that is always open."""
    hours = [one._replace(end=DAY) if one.end >= DAY - 60 else one for one in hours or [Hours(None, 0, DAY)]]
    weekly = any(one.days not in (None, EVERY_DAY) for one in hours + breaks)
    if weekly and epoch is None:
        raise ValueError("Its hours differ by weekday, and the jobs have no dates. Say when time 0 is with --epoch.")
    if epoch and epoch.tzinfo:
        raise ValueError("Its hours have no time zone, and the jobs' dates do. Give the dates in local time.")
    period = WEEK if weekly else DAY
    zero = DAY * epoch.weekday() + 3600 * epoch.hour + 60 * epoch.minute + epoch.second if epoch else 0

    def windows(entries: list[Hours]) -> list[tuple[int, int]]:
        starts = [
            ((DAY * day + one.start - zero) % period, (one.end - one.start) % DAY or DAY)
            for one in entries
            for day in one.days or EVERY_DAY
        ]
        return merged(
            (max(0, start - turn), min(period, start + length - turn))
            for (start, length), turn in product(starts, (0, period))
            if start + length > turn
        )

    edges = [0, *(edge for window in windows(breaks) for edge in window), period]
    open_ones = merged(
        (max(a, c), min(b, d))
        for (a, b), (c, d) in product(windows(hours), zip(edges[::2], edges[1::2]))
        if max(a, c) < min(b, d)
    )
    if open_ones == [(0, period)]:
        return None

    def stamp(seconds: int) -> Stamp:
        return Stamp(Span(seconds, epoch is None), None, "shifts")

    return {"every": stamp(period), "open": [[stamp(start), stamp(end)] for start, end in open_ones]}
