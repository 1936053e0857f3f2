"""Reads one cell as a number, a length of time, a date, a truth or a list.

A cell that cannot be read so raises `ValueError` with the remedy. The caller knows where the cell is, and adds that.
"""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import NamedTuple, TypeAlias

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Json
from pyomo_sched.problem._facts import SECONDS_IN
from pyomo_sched.problem._numbers import Exact, exact, simplest

from ._words import UNIT_OF

# One value of a table. A text file gives `str`, and a workbook also `int`, `float`, `bool`, `date`, `datetime`, `time`
# and `timedelta`. Frames and dicts can hold anything, such as lists, so whoever reads a cell must check its type.
Cell: TypeAlias = object
_BLANKS = {"", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "nat", "none", "null", "set()", "00.00.0000"}
_LOOK_ALIKES = str.maketrans("−．，", "-.,")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NUMERIC = re.compile(r"[\[({'+$€£-]*[.,]?\d|\w+ ?[:=] ?\d")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
# By its decimal mark, a number whose thousands the other mark sets apart.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d+)?") for mark, other in (".,", ",.")}
_CLOCK = re.compile(
    r"(?:(?P<days>\d+)(?:-| days?,? ))?(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?",
    re.I,
)
_DATE = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[./-])(?P<second>\d{1,2})(?P=mark)(?P<third>\d{1,4})\.?(?:[ T,]+(?P<time>.+))?"
)
# Such as "4 Jan 2027" or "Monday, January 4, 2027 08:00".
_NAMED = re.compile(
    r"(?:[a-z]+,? )??"
    r"(?:(?P<day>\d{1,2})[ .-]+(?P<month>[a-z]{3,9})|(?P<leading_month>[a-z]{3,9})\.? (?P<later_day>\d{1,2}))"
    r"[ ,.-]+(?P<year>\d{4}|\d\d)(?:[ ,]+(?P<time>.+))?",
    re.I,
)
_AMOUNT = re.compile(r"([\d.,]+) ?([a-z]+)\.? ?")  # One part of a length of time such as "1h 30 min".
_LONGEST_INTEGER, _LONGEST_NUMBER = 29, 60  # Characters. Longer texts are no times, and are slow to convert.


class Ambiguous(ProblemError):
    """The input could be read in two ways. With the option in `stand_in`, reading can go on to find other doubts."""

    def __init__(self, message: str, **stand_in: Json) -> None:
        super().__init__(message)
        self.stand_in = stand_in


def at_place(place: str, error: ValueError) -> ProblemError:
    """Word a cell's error for the user, with its place in front. An `Ambiguous` one stays so."""
    message = f"{place}. {error}"
    return Ambiguous(message, **error.stand_in) if isinstance(error, Ambiguous) else ProblemError(message)


class Span(NamedTuple):
    """A length of time that carries its own unit. With `clock` it was written like a time of day."""

    seconds: Exact
    clock: bool = False


class StepNumber(NamedTuple):
    """The key by which a step sorts."""

    numbers: list[float]  # All those in its name.
    letter: str  # The one that follows the last number, if any.


def clean(cell: Cell) -> Cell:
    """The cell as a grid holds it: text without padding or Excel's ="..." around it, and "" for None and NA."""
    if isinstance(cell, str):
        text = cell.strip().strip("\u200b\ufeff").strip()
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if getattr(cell, "ndim", 0) and hasattr(cell, "tolist"):  # An array cannot be compared with text.
        return cell.tolist()
    return "" if cell is None or type(cell).__name__ in ("NAType", "NaTType") else cell


def blank(cell: Cell) -> bool:
    """Whether the cell is empty, or holds one of the usual signs for no value, such as "-", "n/a" or NaN."""
    return cell.lower() in _BLANKS if isinstance(cell, str) else isinstance(cell, float) and math.isnan(cell)


def text(cell: Cell) -> str:
    """The cell as a name. A whole number has no decimal point, since a workbook keeps the id 7 as 7.0."""
    if isinstance(cell, float) and (cell.is_integer() or math.isnan(cell)):
        return "" if math.isnan(cell) else str(int(cell))
    return str(cell)


def filled_down(names: Iterable[str]) -> list[str]:
    """The names with each blank replaced by the name above it, as under a merged cell."""
    found: list[str] = []
    for name in names:
        found.append(name if name or not found else found[-1])
    return found


def step_numbers(steps: Sequence[str]) -> list[StepNumber]:
    """A sort key for each step, by which "Op 9" comes before "Op 10", and "10" before "10A".

    A dot is a decimal point, unless that would make two steps equal, as it would 1.1 and 1.10.
    """
    if all(map(str.isdecimal, steps)):
        return [StepNumber([int(step)], "") for step in steps]
    decimals = {number for step in steps for number in re.findall(r"\d+\.\d+", step)}
    pattern = r"\d+" if len(set(map(float, decimals))) < len(decimals) else r"\d+(?:\.\d+)?"
    letters = [found[1].lower() if (found := re.search(r"\d([a-zA-Z])$", step)) else "" for step in steps]
    return [StepNumber(list(map(float, re.findall(pattern, step))), letter) for step, letter in zip(steps, letters)]


def numeric(cell: Cell) -> bool:
    """Whether the cell looks like data and not like a heading."""
    if isinstance(cell, str):
        return cell.isdecimal() or bool(_NUMERIC.match(cell))
    return not isinstance(cell, bool)


def truth(cell: Cell) -> bool:
    """Read yes or no, in any of their usual spellings."""
    word = text(cell).lower()
    if word in ("1", "true", "yes", "y", "x", "ja", "oui", "si", "wahr"):
        return True
    if word in ("0", "false", "no", "n", "nein", "non", "falsch"):
        return False
    raise ValueError("Write yes or no.")


def parts(cell: Cell) -> list[Cell]:
    """The items of a list in a cell, such as "a; b", "[1, 2]" or "M1 M2". Any other cell is a list of itself."""
    if not isinstance(cell, str):
        return list(cell) if isinstance(cell, Iterable) else [cell]
    inner = cell.strip("[](){} ") if cell[:1] in "[({" else cell
    separator = next((mark for mark in ("->", "→", ";", "|", "\n", ",") if mark in inner), None)
    if separator is None and not re.fullmatch(r"(\w*\d+[ /]+)+\w*\d+|(\d[\d.]* +)+\d[\d.]*", inner):
        return [inner.strip("'\"")]
    return [item.strip().strip("'\"") for item in (inner.split(separator) if separator else re.split("[ /]+", inner))]


def is_list(cell: Cell) -> bool:
    """Whether a cell that should hold numbers holds several, or named ones. "1,5" and "1,234,567" are single."""
    if not isinstance(cell, str):
        return isinstance(cell, Iterable)
    return bool(re.search(r"^[\[({]|[;|]|\d, +\d|[^\W\d]\w* ?[:=]", cell)) or (
        cell.count(",") > 1 and not _GROUPED["."].fullmatch(cell)
    )


class Conventions:
    """How a sheet writes numbers and dates, as given or as its own unambiguous cells show."""

    def __init__(self, cells: Iterable[Cell], decimal: str | None, dates: str | None, *, continental: bool) -> None:
        """`continental` says that the file's separator suggests a decimal comma, so that "1.234" is in doubt."""
        marks = set[str]()
        orders = set[str]()
        for cell in {cell for cell in cells if isinstance(cell, str) and not cell.isdecimal()}:
            if (found := _DATE.fullmatch(cell)) and len(found["first"]) <= 2:
                if int(found["first"]) > len(_MONTHS):
                    orders.add("day-first")
                if int(found["second"]) > len(_MONTHS):
                    orders.add("month-first")
            elif len(readings := self._readings(_bare(cell))) == 1:
                marks |= readings.keys()
        self.decimal = decimal or (marks.pop() if len(marks) == 1 else None)
        self.dates = dates or (orders.pop() if len(orders) == 1 else None)
        self.continental = continental or "," in marks

    @staticmethod
    def _readings(digits: str) -> dict[str, Exact]:
        """The value under each decimal mark that makes sense of it."""
        found = {}
        for mark, other in ".,", ",.":
            if other in digits and not _GROUPED[mark].fullmatch(digits):
                continue
            candidate = digits.replace(other, "").replace(mark, ".")
            if _PLAIN.fullmatch(candidate):
                found[mark] = simplest(Fraction(Decimal(candidate)))
        return found

    def number(self, cell: Cell) -> Exact:
        """Read a number exactly. It raises `Ambiguous` for such as "1,234" if nothing shows the decimal mark."""
        if isinstance(cell, str) and cell.isdecimal() and len(cell) <= _LONGEST_INTEGER:
            return int(cell)
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and math.isfinite(cell):
            return exact(cell if isinstance(cell, int | Fraction) else float(cell))
        if not isinstance(cell, str) or len(cell) > _LONGEST_NUMBER or not (readings := self._readings(_bare(cell))):
            raise ValueError("Give a number.")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        if self.decimal or ("," not in cell and not self.continental):
            return readings[self.decimal or "."]
        choices = " or ".join(f"{float(value):g}" for value in sorted(readings.values()))
        raise Ambiguous(f"That could be {choices}. Name the decimal mark with --decimal . or --decimal ,", decimal=".")

    def time(self, cell: Cell, unit: str | None) -> Exact | Span | datetime:
        """Read a plain number, a length of time with its own unit, a time of day or a date.

        `unit` is that of the header. Under minutes or seconds, "1:30" is a minute and a half.
        """
        if isinstance(cell, datetime):
            # Python subtracts dates of one named zone by their clocks, which miscounts when those are put forward.
            offset = cell.utcoffset()
            return cell if offset is None else cell.astimezone(timezone(offset))
        if isinstance(cell, date):
            return datetime.combine(cell, time())
        if isinstance(cell, time):
            return Span(exact(3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6), clock=True)
        if isinstance(cell, timedelta):
            return Span(exact(cell.total_seconds()))
        if not isinstance(cell, str) or cell.isdecimal():
            return self.number(cell)
        if found := _CLOCK.fullmatch(cell):
            if unit in ("minutes", "seconds") and not found["seconds"] and not found["half"]:
                return Span(simplest(Fraction(_seconds(found), 60)))
            return Span(_seconds(found), clock=True)
        if found := _DATE.fullmatch(cell) or _NAMED.fullmatch(cell):
            return self._moment(found)
        amounts = _AMOUNT.findall(cell.lower())
        has_nothing_else = amounts and not _AMOUNT.sub("", cell.lower())
        if has_nothing_else and all(word in UNIT_OF or word == "m" for _, word in amounts):
            return Span(sum(self.number(amount) * SECONDS_IN[UNIT_OF.get(word, "minutes")] for amount, word in amounts))
        try:
            return self.number(cell)
        except Ambiguous:
            raise
        except ValueError:
            raise ValueError("Give a number, a time such as 1:30, or a date such as 2027-01-31.") from None

    def _moment(self, found: re.Match[str]) -> datetime:
        """The date and time in a match of `_DATE` or `_NAMED`."""
        year, month, day = _named_date(found) if found.re is _NAMED else self._numbered_date(found)
        if year < 100:
            year += 2000
        time_of_day = found["time"] or "0:00"
        try:
            midnight = datetime(year, month, day)
            if clock := _CLOCK.fullmatch(time_of_day):
                return midnight + timedelta(seconds=float(_seconds(clock)))
            return datetime.combine(midnight, time.fromisoformat(time_of_day.replace(" UTC", "Z").replace(" ", "")))
        except ValueError:
            raise ValueError("That is no valid date. Write it like 2027-01-31 08:00.") from None

    def _numbered_date(self, found: re.Match[str]) -> tuple[int, int, int]:
        """The year, month and day. With dots between them the day is first, unless the sheet shows otherwise."""
        first, second, third = map(int, found.group("first", "second", "third"))
        if len(found["first"]) == 4:
            return first, second, third
        if not self.dates and found["mark"] != "." and first != second:
            raise Ambiguous(
                "Day and month could be swapped. Say which is first with --dates day-first or --dates month-first.",
                dates="day-first",
            )
        if self.dates == "month-first":
            return third, first, second
        return third, second, first


def _named_date(found: re.Match[str]) -> tuple[int, int, int]:
    """The year, month and day. An unknown month is 0, which no date has."""
    name = (found["month"] or found["leading_month"]).lower()[:3]
    month = _MONTHS.index(name) + 1 if name in _MONTHS else 0
    return int(found["year"]), month, int(found["day"] or found["later_day"])


def _bare(cell: str) -> str:
    """A number's text without currency signs, Excel's text mark, and spaces or apostrophes between thousands."""
    cell = cell.translate(_LOOK_ALIKES).strip("'$€£ \xa0")
    return re.sub(r"(?<=\d)[ \xa0\u202f'’](?=\d{3}(?!\d))", "", cell)


def _seconds(clock: re.Match[str]) -> Exact:
    """The seconds in a match of `_CLOCK`."""
    hours = hour_of_day(int(clock["hours"]), clock["half"])
    whole = 86_400 * int(clock["days"] or 0) + 3600 * hours + 60 * int(clock["minutes"])
    return simplest(whole + Fraction(clock["seconds"] or 0))


def hour_of_day(hour: int, half: str | None) -> int:
    """The hour from 0 to 23, if `half` is the "a" or the "p" of a clock of twelve hours. Otherwise it is unchanged."""
    if not half:
        return hour
    return hour % 12 + (12 if half.lower() == "p" else 0)
