"""Brings a table's numbers, lengths of time and dates to one unit and one origin."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from fractions import Fraction
from typing import NamedTuple

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Record
from pyomo_sched._notices import notify
from pyomo_sched.problem._facts import CLOCK_EPOCH, SECONDS_IN
from pyomo_sched.problem._numbers import FINEST_TICK, Exact, exact, plain

from ..._options import notice
from ...output._values import cell_text
from .._cells import Ambiguous, Span
from .._fields import LENGTHS, PROGRESS
from .._reading import Reading
from ._values import FieldValue

_DAY_NUMBERS = (40_000, 60_000)  # A spreadsheet's numbers for days from 2009 to 2064.
_FINEST_IN_A_UNIT = 100 * FINEST_TICK  # A unit will do if all times are multiples of this much of it.


class Stamp(NamedTuple):
    """A time as it was written, with the unit of its column and the field that it was read for."""

    value: Exact | Span | datetime
    unit: str | None
    field: str


class Total(list[Stamp]):
    """The terms of a formula, whose sum is one time."""


class WholeTimes(list[int]):
    """A column of whole numbers in one unit. A `Stamp` for each would take most of a large table's time."""

    def __init__(self, values: Iterable[int], unit: str | None, field: str) -> None:
        super().__init__(values)
        self.unit = unit
        self.field = field

    def stamp(self, value: int) -> Stamp:
        return Stamp(value, self.unit, self.field)

    def samples(self) -> list[Stamp]:
        """Three stamps with the column's range and its common divisor, which is all that a `Timescale` asks."""
        low, high = min(self), max(self)
        return [self.stamp(value) for value in (low, min(high, low + math.gcd(*self)), high)]


def _refuse_day_numbers(source: str, stamps: set[Stamp]) -> None:
    """Refuse times that look like dates which have lost their format, if the durations have a unit other than days.

    A spreadsheet keeps a date as a count of days. Beside durations without a unit, those only get a notice.
    """
    lengths = [stamp for stamp in stamps if stamp.field == "duration"]
    points = [stamp for stamp in stamps if stamp.field in ("release", "due", "deadline")]
    days = [stamp.value for stamp in points if not stamp.unit and isinstance(stamp.value, int | Fraction)]
    first, last = _DAY_NUMBERS
    if not points or len(days) < len(points) or not all(first < day < last for day in days):
        return
    doubt = f"{source}: times such as {plain(min(days)):g} look like a spreadsheet's day numbers"
    if any(stamp.unit not in (None, "days") or isinstance(stamp.value, Span) for stamp in lengths):
        raise ProblemError(f"{doubt}. Format them as dates, or if they are none, give their unit with --unit.")
    notice("%s. They are read as plain numbers, in the same unit as the durations.", doubt)


def _warn_of_days(source: str, stamps: set[Stamp]) -> None:
    """Warn where some durations are whole days and some are not, since a project's export means working days."""
    spans = [one.value for one in stamps if one.field == "duration" and isinstance(one.value, Span)]
    seconds = [span.seconds for span in spans if not span.clock]
    whole_days = {own % SECONDS_IN["days"] == 0 for own in seconds if own}
    if whole_days == {True, False}:
        notify(f"{source}: a day counts as 24 hours and a week as 7 days, also in durations.", stacklevel=2)


def epoch_of(source: str, stamps: Iterable[Stamp], given: object) -> datetime | None:
    """The date of time 0: the one that is given, or else the first release or start. None if there are no dates."""
    moments = [(stamp.field, stamp.value) for stamp in stamps if isinstance(stamp.value, datetime)]
    dates = [date for _, date in moments]
    if len({bool(date.tzinfo) for date in dates}) > 1:
        raise ProblemError(f"{source}: only some dates have a time zone. Give all of them one, or none.")
    if given:
        return _given_epoch(source, given, dates)
    if releases := [date for field, date in moments if field in ("release", "start", "actual_start")]:
        return min(releases)
    if dates:
        example = datetime.combine(min(dates).date() - timedelta(days=1), time(8))
        raise Ambiguous(
            f"{source} has dates, but no release dates to say when work can begin. "
            f"Add a release column, or say when, as in --epoch {example:%Y-%m-%dT%H:%M}.",
            epoch=example.isoformat(),
        )
    return None


def _given_epoch(source: str, given: object, dates: list[datetime]) -> datetime:
    """Read the caller's epoch. It has a time zone just if the dates do: its own, or else theirs."""
    try:
        epoch = datetime.fromisoformat(str(given))
    except ValueError:
        raise ProblemError(f"The epoch is {given!r}. Give an ISO date, such as 2027-01-31T08:00.") from None
    if not any(date.tzinfo for date in dates):
        return epoch.replace(tzinfo=None)
    zones = {epoch.tzinfo} if epoch.tzinfo else {date.tzinfo for date in dates}
    if len(zones) > 1:
        raise ProblemError(
            f"{source} has dates in {' and '.join(sorted(map(str, zones)))}, and the epoch has no zone. "
            f"Give it one, as in {epoch:%Y-%m-%dT%H:%M}+01:00."
        )
    return epoch.replace(tzinfo=zones.pop())


class Timescale:
    """Turns stamps into numbers in one unit, counted from one epoch.

    The unit is that of the durations, or a finer one where other times would not be exact in it.

    Attributes:
        bare: The unit of plain numbers whose column has none, if anything tells it.
        unit: The unit of the problem, if it has one.
        epoch: The date of time 0, if there are dates or times of day.
        uniform: Whether all times are plain numbers in one unit, so that they stay as they are.
    """

    def __init__(self, source: str, stamps: Iterable[Stamp], reading: Reading, epoch: object) -> None:
        self.source = source
        stamps = set(stamps)
        numbers = [stamp for stamp in stamps if not isinstance(stamp.value, (Span, datetime))]
        stated = {stamp.unit for stamp in numbers if stamp.unit}
        of_durations = {stamp.unit for stamp in numbers if stamp.field == "duration" and stamp.unit}
        candidates = of_durations or stated
        self.bare = reading.unit or (next(iter(candidates)) if len(candidates) == 1 else None)
        self.epoch = epoch_of(source, stamps, epoch)
        if not reading.unit:
            _refuse_day_numbers(source, stamps)
        self.uniform = len(numbers) == len(stamps) and stated <= {self.bare}
        if self.uniform:
            if stated and not of_durations and not reading.unit:
                notice("%s: the durations have no unit, and are taken as %s like the other times.", source, self.bare)
            self.unit = self.bare if self.bare in SECONDS_IN else None
        else:
            self._require_units(numbers, stated)
            self._settle_mixed(stamps, end_of_day=reading.end_of_day)

    def _require_units(self, numbers: list[Stamp], stated: set[str]) -> None:
        """Refuse plain numbers that cannot be converted, since their unit is unknown or has no fixed length."""
        if unknown := stated - SECONDS_IN.keys():
            raise ProblemError(f"{self.source} has times in {min(unknown)} and in other units. Write all in one unit.")
        if unitless := sorted({stamp.field for stamp in numbers if not stamp.unit and stamp.value}):
            if not self.bare:
                raise Ambiguous(
                    f"{self.source}: other times are dates or have a unit, but {unitless[0]} has none. "
                    "Put it in the header, as in 'duration (hours)', or pass --unit hours.",
                    unit="hours",
                )
            notice("%s: plain numbers for %s are taken as %s.", self.source, " and ".join(unitless), self.bare)

    def _settle_mixed(self, stamps: set[Stamp], *, end_of_day: bool) -> None:
        """Choose the unit for times of several kinds, and say how they are read."""
        has_dates = any(isinstance(stamp.value, datetime) for stamp in stamps)
        with_colons = [stamp.field for stamp in stamps if isinstance(stamp.value, Span) and stamp.value.clock]
        times_of_day = [field for field in with_colons if field not in LENGTHS]
        if has_dates and times_of_day:
            raise ProblemError(
                f"{self.source}: some times are dates, but {min(times_of_day)} has a time of day alone. Add its date."
            )
        _warn_of_days(self.source, stamps)
        self.unit = self._coarsest_exact_unit(stamps)
        since = ""
        if has_dates:
            since = f" since {cell_text(self.epoch)}; a date alone means its first moment"
            if end_of_day:
                since += ", but as a due date or deadline its end"
        colon = " 1:30 is an hour and a half." if len(with_colons) > len(times_of_day) else ""
        notice("%s: all times are in %s%s.%s", self.source, self.unit, since, colon)
        if times_of_day and not self.epoch:
            self.epoch = datetime.fromisoformat(CLOCK_EPOCH)

    def _coarsest_exact_unit(self, stamps: set[Stamp]) -> str:
        """The largest unit in which all times are short decimals, up to that of plain numbers or else to minutes."""
        # What has happened must not change the unit from one day to the next, and with it that of the cost.
        times = {self._seconds(stamp) for stamp in stamps if stamp.field not in PROGRESS}
        largest = SECONDS_IN[self.bare or "minutes"]
        for unit, length in reversed(SECONDS_IN.items()):
            finest = _FINEST_IN_A_UNIT * length
            if length <= largest and all(seconds % finest == 0 for seconds in times):
                return unit
        return "seconds"

    def _seconds(self, stamp: Stamp) -> Exact:
        """A stamp's length in seconds, or for a date the seconds since the epoch."""
        if isinstance(stamp.value, datetime):
            assert self.epoch is not None
            return Fraction((stamp.value - self.epoch) // timedelta(milliseconds=1), 1000)
        if isinstance(stamp.value, Span):
            return stamp.value.seconds
        return stamp.value * SECONDS_IN[stamp.unit or self.bare or "seconds"]

    def __call__(self, stamp: Stamp) -> float:
        if self.uniform and isinstance(stamp.value, (int, Fraction)):
            return plain(stamp.value)
        value = plain(Fraction(self._seconds(stamp), SECONDS_IN[self.unit or "seconds"]))
        # What was released before work can begin is simply there from the start.
        return max(0, value) if stamp.field == "release" and isinstance(stamp.value, datetime) else value

    def fields(self) -> Record:
        """The two fields of the problem that say what its times mean."""
        return {"unit": self.unit, "epoch": self.epoch and self.epoch.isoformat()}

    def converted(self, value: FieldValue) -> FieldValue:
        """A copy of the value with a number for each `Stamp` and each `Total` in it, however deep."""
        if isinstance(value, Stamp):
            return self(value)
        if isinstance(value, Total):
            return plain(sum(exact(self(term)) for term in value))
        if isinstance(value, dict):
            return {name: self.converted(item) for name, item in value.items()}
        return list(map(self.converted, value)) if isinstance(value, list) else value

    def converted_column(self, column: list[FieldValue], own: list[FieldValue]) -> list[FieldValue]:
        """Convert a field of the jobs. `own` has its `distinct` values, each of which is converted once."""
        if isinstance(column, WholeTimes):
            return list(column) if self.uniform else [self(column.stamp(value)) for value in column]
        known = {id(value): self.converted(value) for value in own}
        return [known[key] for key in map(id, column)]


def distinct(column: list[FieldValue]) -> list[FieldValue]:
    """The different objects in a column. Equal cells share one, so they are few."""
    return column.samples() if isinstance(column, WholeTimes) else list(dict(zip(map(id, column), column)).values())


def stamps_in(value: FieldValue) -> Iterator[Stamp]:
    """Yield every `Stamp` in nested lists and dicts."""
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, Stamp):
            yield item
        elif isinstance(item, (dict, list)):
            yield from stamps_in(item)
