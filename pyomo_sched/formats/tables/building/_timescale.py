"""Brings a table's numbers, lengths of time and dates to one unit and one origin."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError
from pyomo_sched._notices import notify
from pyomo_sched.problem._facts import CLOCK_EPOCH, SECONDS_IN
from pyomo_sched.problem._numbers import FINEST_TICK, Exact, exact, plain

from ..._options import notice
from ...output._values import cell_text
from .._cells import Ambiguous, Span
from .._fields import LENGTHS, PROGRESS
from .._reading import Reading


class Stamp(NamedTuple):
    """A time as it was written."""

    value: Exact | Span | datetime
    unit: str | None
    field: str


class Total(list[Stamp]):
    """Times that add up to one."""


class WholeTimes(list[int]):
    """A column of whole numbers in one unit. A `Stamp` for each would take most of a large table's time."""

    def __init__(self, values: Iterable[int], unit: str | None, field: str) -> None:
        super().__init__(values)
        self.unit, self.field = unit, field

    def stamp(self, value: int) -> Stamp:
        return Stamp(value, self.unit, self.field)

    def samples(self) -> list[Stamp]:
        """They have the column's range and its common divisor, which is all that a `Timescale` asks."""
        low, high = min(self), max(self)
        return [self.stamp(value) for value in (low, min(high, low + math.gcd(*self)), high)]


def _refuse_day_numbers(source: str, stamps: set[Stamp]) -> None:
    """A spreadsheet keeps a date as a count of days, which shows once the cell has lost its format."""
    lengths = [stamp for stamp in stamps if stamp.field == "duration"]
    points = [stamp for stamp in stamps if stamp.field in ("release", "due", "deadline")]
    days: list[Any] = [stamp.value for stamp in points if not stamp.unit]
    if not points or len(days) < len(points):
        return
    if not all(isinstance(day, int | Fraction) and 40_000 < day < 60_000 for day in days):
        return
    doubt = f"{source}: times such as {plain(min(days)):g} look like a spreadsheet's day numbers"
    if any(stamp.unit not in (None, "days") or isinstance(stamp.value, Span) for stamp in lengths):
        raise ProblemError(f"{doubt}. Format them as dates, or if they are none, give their unit with --unit.")
    notice("%s. They are read as plain numbers, in the same unit as the durations.", doubt)


def _warn_of_days(source: str, stamps: set[Stamp]) -> None:
    """A project's export counts working days and weeks."""
    spans = [one.value for one in stamps if one.field == "duration" and isinstance(one.value, Span)]
    seconds = [span.seconds for span in spans if not span.clock]
    whole_days = {own % SECONDS_IN["days"] == 0 for own in seconds if own}
    if whole_days == {True, False}:
        notify(f"{source}: a day counts as 24 hours and a week as 7 days, also in durations.", stacklevel=2)


def epoch_of(source: str, stamps: Iterable[Stamp], given: object) -> datetime | None:
    moments: list[Any] = [stamp for stamp in stamps if isinstance(stamp.value, datetime)]
    zoned = {bool(stamp.value.tzinfo) for stamp in moments}
    if len(zoned) > 1:
        raise ProblemError(f"{source}: only some dates have a time zone. Give all of them one, or none.")
    if given:
        try:
            epoch = datetime.fromisoformat(str(given))
        except ValueError:
            raise ProblemError(f"The epoch is {given!r}. Give an ISO date, such as 2027-01-31T08:00.") from None
        if zoned != {True}:
            return epoch.replace(tzinfo=None)
        zones = {epoch.tzinfo} if epoch.tzinfo else {stamp.value.tzinfo for stamp in moments}
        if len(zones) > 1:
            raise ProblemError(
                f"{source} has dates in {' and '.join(sorted(map(str, zones)))}, and the epoch has no zone. "
                f"Give it one, as in {epoch:%Y-%m-%dT%H:%M}+01:00."
            )
        return epoch.replace(tzinfo=zones.pop())
    if releases := [stamp.value for stamp in moments if stamp.field in ("release", "start", "actual_start")]:
        return min(releases)
    if moments:
        first = datetime.combine(min(stamp.value for stamp in moments).date() - timedelta(1), time(8))
        raise Ambiguous(
            f"{source} has dates, but no release dates to say when work can begin. "
            f"Add a release column, or say when, as in --epoch {first:%Y-%m-%dT%H:%M}.",
            epoch=first.isoformat(),
        )
    return None


class Timescale:
    """The unit is that of the durations, or a finer one where other times would not be exact in it."""

    def __init__(self, source: str, stamps: Iterable[Stamp], reading: Reading, epoch: object) -> None:
        self.source, stamps = source, set(stamps)
        numbers = [stamp for stamp in stamps if not isinstance(stamp.value, (Span, datetime))]
        moments = [stamp for stamp in stamps if isinstance(stamp.value, datetime)]
        stated = {stamp.unit for stamp in numbers if stamp.unit}
        own = {stamp.unit for stamp in numbers if stamp.field == "duration" and stamp.unit}
        self.bare = reading.unit or (next(iter(own or stated)) if len(own or stated) == 1 else None)
        self.unit = self.bare
        self.epoch = epoch_of(source, stamps, epoch)
        if not reading.unit:
            _refuse_day_numbers(source, stamps)
        self.uniform = len(numbers) == len(stamps) and stated <= {self.bare}
        if self.uniform:
            if stated and not own and not reading.unit:
                notice("%s: the durations have no unit, and are taken as %s like the other times.", source, self.bare)
            self.unit = self.bare if self.bare in SECONDS_IN else None
            return
        if unknown := stated - SECONDS_IN.keys():
            raise ProblemError(f"{source} has times in {min(unknown)} and in other units. Write all in one unit.")
        if unitless := sorted({stamp.field for stamp in numbers if not stamp.unit and stamp.value}):
            if not self.bare:
                raise Ambiguous(
                    f"{source}: other times are dates or have a unit, but {unitless[0]} has none. "
                    "Put it in the header, as in 'duration (hours)', or pass --unit hours.",
                    unit="hours",
                )
            notice("%s: plain numbers for %s are taken as %s.", source, " and ".join(unitless), self.bare)
        if moments and (
            clocks := [
                s.field for s in stamps if isinstance(s.value, Span) and s.value.clock and s.field not in LENGTHS
            ]
        ):
            raise ProblemError(
                f"{source}: some times are dates, but {clocks[0]} has a time of day alone. Add its date."
            )
        _warn_of_days(source, stamps)
        # What has happened must not change the unit from one day to the next, and with it that of the cost.
        seconds = {self._seconds(stamp) for stamp in stamps if stamp.field not in PROGRESS}
        finer = [unit for unit in reversed(SECONDS_IN) if SECONDS_IN[unit] <= SECONDS_IN[self.bare or "minutes"]]
        self.unit = next(
            (u for u in finer if all(s % (100 * FINEST_TICK * SECONDS_IN[u]) == 0 for s in seconds)), "seconds"
        )
        but = ", but as a due date or deadline its end" if reading.end_of_day else ""
        since = f" since {cell_text(self.epoch)}; a date alone means its first moment{but}" if moments else ""
        colon = any(isinstance(stamp.value, Span) and stamp.value.clock and stamp.field in LENGTHS for stamp in stamps)
        notice("%s: all times are in %s%s.%s", source, self.unit, since, " 1:30 is an hour and a half." * colon)
        if not self.epoch and any(
            isinstance(s.value, Span) and s.value.clock and s.field not in LENGTHS for s in stamps
        ):
            self.epoch = datetime.fromisoformat(CLOCK_EPOCH)

    def _seconds(self, stamp: Stamp) -> Exact:
        if isinstance(stamp.value, datetime):
            assert self.epoch is not None
            return Fraction((stamp.value - self.epoch) // timedelta(milliseconds=1), 1000)
        if isinstance(stamp.value, Span):
            return stamp.value.seconds
        return stamp.value * SECONDS_IN[stamp.unit or self.bare or "seconds"]

    def __call__(self, stamp: Stamp) -> float:
        if self.uniform:
            return plain(stamp.value)  # type: ignore[arg-type]
        value = plain(Fraction(self._seconds(stamp), SECONDS_IN[self.unit or "seconds"]))
        # What was released before work can begin is simply there from the start.
        return max(0, value) if stamp.field == "release" and isinstance(stamp.value, datetime) else value

    def fields(self) -> dict[str, Any]:
        return {"unit": self.unit, "epoch": self.epoch and self.epoch.isoformat()}

    def converted(self, value: Any) -> Any:
        """With a number for each `Stamp` in it, however deep."""
        if isinstance(value, Stamp):
            return self(value)
        if isinstance(value, Total):
            return plain(sum(exact(self(term)) for term in value))
        if isinstance(value, dict):
            return {name: self.converted(item) for name, item in value.items()}
        return list(map(self.converted, value)) if isinstance(value, list) else value

    def converted_column(self, column: list[Any], own: list[Any]) -> list[Any]:
        """`own` has its `distinct` values, each of which is converted once."""
        if isinstance(column, WholeTimes):
            return list(column) if self.uniform else [self(column.stamp(value)) for value in column]
        known = {id(value): self.converted(value) for value in own}
        return [known[key] for key in map(id, column)]


def distinct(column: list[Any]) -> list[Any]:
    """Equal cells share one object."""
    return column.samples() if isinstance(column, WholeTimes) else list(dict(zip(map(id, column), column)).values())


def stamps_in(value: Any) -> Iterator[Stamp]:
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, Stamp):
            yield item
        elif isinstance(item, (dict, list)):
            yield from stamps_in(item)
