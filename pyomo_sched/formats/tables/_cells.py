"""One cell's text or value as a number, a length of time, a date or a list. Failures raise `ValueError`."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

from pyomo_sched._errors import ProblemError
from pyomo_sched.problem._facts import SECONDS_IN
from pyomo_sched.problem._numbers import Exact, exact, simplest

from ._words import UNIT_OF

_BLANKS = {"", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "nat", "none", "null", "set()", "00.00.0000"}
_LOOK_ALIKES = str.maketrans("−．，", "-.,")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NUMERIC = re.compile(r"[\[({'+$€£-]*[.,]?\d|\w+ ?[:=] ?\d")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d+)?") for mark, other in (".,", ",.")}
_CLOCK = re.compile(r"(?:(\d+)(?:-| days?,? ))?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?([ap])\.?m\.?)?", re.I)
_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})\.?(?:[ T,]+(.+))?")
_NAMED = re.compile(
    r"(?:[a-z]+,? )??(?:(\d{1,2})[ .-]+([a-z]{3,9})|([a-z]{3,9})\.? (\d{1,2}))[ ,.-]+(\d{4}|\d\d)(?:[ ,]+(.+))?", re.I
)


class Ambiguous(ProblemError):
    """The input could be read in two ways. With the option in `stand_in`, reading can go on to find other doubts."""

    def __init__(self, message: str, **stand_in: Any) -> None:
        super().__init__(message)
        self.stand_in = stand_in


def at_place(place: str, error: ValueError) -> ProblemError:
    """A cell's error for the user."""
    message = f"{place}. {error}"
    return Ambiguous(message, **error.stand_in) if isinstance(error, Ambiguous) else ProblemError(message)


class Span(NamedTuple):
    """A length of time that carries its own unit. With `clock` it was written like a time of day."""

    seconds: Exact
    clock: bool = False


def clean(cell: Any) -> Any:
    """Text without padding, and "" for every kind of empty."""
    if isinstance(cell, str):
        text = cell.strip().strip("\u200b\ufeff").strip()
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if getattr(cell, "ndim", 0):  # An array cannot be compared with text.
        return cell.tolist()
    return "" if cell is None or type(cell).__name__ in ("NAType", "NaTType") else cell


def blank(cell: Any) -> bool:
    return cell.lower() in _BLANKS if isinstance(cell, str) else isinstance(cell, float) and math.isnan(cell)


def text(cell: Any) -> str:
    """A workbook keeps the id 7 as 7.0."""
    if isinstance(cell, float) and (cell.is_integer() or math.isnan(cell)):
        return "" if math.isnan(cell) else str(int(cell))
    return str(cell)


def filled_down(names: Iterable[str]) -> list[str]:
    """A blank takes the name above it, as under a merged cell."""
    found: list[str] = []
    for name in names:
        found.append(name if name or not found else found[-1])
    return found


def step_numbers(steps: Sequence[str]) -> list[tuple[list[float], str]]:
    """By which they sort: "Op 9" before "Op 10", and "10" before "10A". A dot is decimal, unless 1.1 stands by 1.10."""
    if all(map(str.isdecimal, steps)):
        return [([int(step)], "") for step in steps]
    decimals = {number for step in steps for number in re.findall(r"\d+\.\d+", step)}
    pattern = r"\d+" if len(set(map(float, decimals))) < len(decimals) else r"\d+(?:\.\d+)?"
    letters = [found[1].lower() if (found := re.search(r"\d([a-zA-Z])$", step)) else "" for step in steps]
    return [(list(map(float, re.findall(pattern, step))), letter) for step, letter in zip(steps, letters)]


def numeric(cell: Any) -> bool:
    """Whether the cell looks like data and not like a heading."""
    if isinstance(cell, str):
        return cell.isdecimal() or bool(_NUMERIC.match(cell))
    return not isinstance(cell, bool)


def truth(cell: Any) -> bool:
    word = text(cell).lower()
    if word in ("1", "true", "yes", "y", "x", "ja", "oui", "si", "wahr"):
        return True
    if word in ("0", "false", "no", "n", "nein", "non", "falsch"):
        return False
    raise ValueError("Write yes or no.")


def parts(cell: Any) -> list[Any]:
    """The items of a list in a cell."""
    if not isinstance(cell, str):
        return list(cell) if isinstance(cell, Iterable) else [cell]
    inner = cell.strip("[](){} ") if cell[:1] in "[({" else cell
    separator = next((mark for mark in ("->", "→", ";", "|", "\n", ",") if mark in inner), None)
    if separator is None and not re.fullmatch(r"(\w*\d+[ /]+)+\w*\d+|(\d[\d.]* +)+\d[\d.]*", inner):
        return [inner.strip("'\"")]
    return [item.strip().strip("'\"") for item in (inner.split(separator) if separator else re.split("[ /]+", inner))]


def is_list(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, Iterable)
    return bool(re.search(r"^[\[({]|[;|]|\d, +\d|[^\W\d]\w* ?[:=]", cell)) or (
        cell.count(",") > 1 and not _GROUPED["."].fullmatch(cell)
    )


class Conventions:
    """How a sheet writes numbers and dates, as given or as its own unambiguous cells show."""

    def __init__(self, cells: Iterable[Any], decimal: str | None, dates: str | None, *, continental: bool) -> None:
        marks, orders = set[str](), set[str]()
        for cell in {cell for cell in cells if isinstance(cell, str) and not cell.isdecimal()}:
            if (found := _DATE.fullmatch(cell)) and len(found[1]) < 3:
                orders |= {order for order, k in (("day-first", 1), ("month-first", 3)) if int(found[k]) > 12}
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
            candidate = (
                digits.replace(other, "") if _GROUPED[mark].fullmatch(digits) else digits.replace(other, "?")
            ).replace(mark, ".")
            if _PLAIN.fullmatch(candidate):
                found[mark] = simplest(Fraction(Decimal(candidate)))
        return found

    def number(self, cell: Any) -> Exact:
        if isinstance(cell, str) and cell.isdecimal() and len(cell) < 30:
            return int(cell)
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and math.isfinite(cell):
            return exact(cell if isinstance(cell, int | Fraction) else float(cell))
        if not isinstance(cell, str) or len(cell) > 60 or not (readings := self._readings(_bare(cell))):
            raise ValueError("Give a number.")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        if self.decimal or ("," not in cell and not self.continental):
            return readings[self.decimal or "."]
        choices = " or ".join(f"{float(value):g}" for value in sorted(readings.values()))
        raise Ambiguous(f"That could be {choices}. Name the decimal mark with --decimal . or --decimal ,", decimal=".")

    def time(self, cell: Any, unit: str | None) -> Exact | Span | datetime:
        if isinstance(cell, datetime):
            # Python subtracts dates of one named zone by their clocks, which miscounts when those are put forward.
            offset = cell.utcoffset()
            return cell if offset is None else cell.astimezone(timezone(offset))
        if isinstance(cell, date):
            return datetime.combine(cell, time())
        if isinstance(cell, time):
            return Span(exact(3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6), True)
        if isinstance(cell, timedelta):
            return Span(exact(cell.total_seconds()))
        if not isinstance(cell, str) or cell.isdecimal():
            return self.number(cell)
        if found := _CLOCK.fullmatch(cell):
            short = unit in ("minutes", "seconds") and found[4] is None and not found[5]
            return Span(simplest(Fraction(_seconds(found), 60 if short else 1)), not short)
        if found := _DATE.fullmatch(cell) or _NAMED.fullmatch(cell):
            return self._moment(cell, found)
        amounts = re.findall(r"([\d.,]+) ?([a-z]+)\.? ?", cell.lower())
        if (
            amounts
            and not re.sub(r"[\d.,]+ ?[a-z]+\.? ?", "", cell.lower())
            and all(u in UNIT_OF or u == "m" for _, u in amounts)
        ):
            return Span(sum(self.number(amount) * SECONDS_IN[UNIT_OF.get(word, "minutes")] for amount, word in amounts))
        try:
            return self.number(cell)
        except Ambiguous:
            raise
        except ValueError:
            raise ValueError("Give a number, a time such as 1:30, or a date such as 2027-01-31.") from None

    def _moment(self, cell: str, found: re.Match[str]) -> datetime:
        if found.re is _NAMED:
            name = (found[2] or found[3]).lower()[:3]
            month = _MONTHS.index(name) + 1 if name in _MONTHS else 0
            year = int(found[5])
            day = int(found[1] or found[4])
            rest = found[6]
        elif len(found[1]) == 4:
            year = int(found[1])
            month = int(found[3])
            day = int(found[4])
            rest = found[5]
        else:
            day = int(found[1])
            month = int(found[3])
            year = int(found[4])
            rest = found[5]
            if not self.dates and found[2] != "." and day != month:
                raise Ambiguous(
                    "Day and month could be swapped. Say which is first with --dates day-first or --dates month-first.",
                    dates="day-first",
                )
            day, month = (month, day) if self.dates == "month-first" else (day, month)
        try:
            midnight = datetime(year + 2000 * (year < 100), month, day)
            clock = _CLOCK.fullmatch(rest or "0:00")
            if clock:
                return midnight + timedelta(seconds=float(_seconds(clock)))
            moment = datetime.combine(midnight, time.fromisoformat(rest.replace(" UTC", "Z").replace(" ", "")))
        except ValueError:
            raise ValueError("That is no valid date. Write it like 2027-01-31 08:00.") from None
        return moment


def _bare(cell: str) -> str:
    """Without currency signs, Excel's text mark, and spaces or apostrophes between thousands."""
    cell = cell.translate(_LOOK_ALIKES).strip("'$€£ \xa0")
    return re.sub(r"(?<=\d)[ \xa0\u202f'’](?=\d{3}(?!\d))", "", cell)


def _seconds(clock: re.Match[str]) -> Exact:
    hours = int(clock[2]) % 12 + 12 * (clock[5].lower() == "p") if clock[5] else int(clock[2])
    return simplest(86_400 * int(clock[1] or 0) + 3600 * hours + 60 * int(clock[3]) + Fraction(clock[4] or 0))
