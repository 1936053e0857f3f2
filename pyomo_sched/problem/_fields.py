"""Validates single fields of the user's input.

Each function takes an unchecked value, and returns it cleaned or raises `ProblemError`. The argument `place` begins the
message and says where the value came from, such as "Job 'weld': release".
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal
from itertools import pairwise
from numbers import Integral, Real

from .._errors import ProblemError, shown, suggestion
from .._json_types import Json, Record

LARGEST_NUMBER = 1e18

Reader = Callable[[object, str], object]  # From a value and its place to the cleaned value.


def identifier(value: object, owner: str) -> str | int:
    """Return an id, which is a text that is not blank or a whole number. `owner` is a word such as "job"."""
    if isinstance(value, str) and value.strip():
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    raise ProblemError(f"A {owner} has the id {shown(value)}. Give each {owner} a text or a whole number as its id.")


def number(value: object, place: str, *, least: float | None = 0, positive: bool = False) -> float:
    """Return a finite number, by default one that is not negative. Whole numbers come back as `int`."""
    if type(value) is int:
        found: float = value
    else:
        wanted = "a number above 0" if positive else "a number"
        if value is None or (isinstance(value, str) and not value.strip()):
            raise ProblemError(f"{place} is blank. Give {wanted}.")
        if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not math.isfinite(value):
            raise ProblemError(f"{place} is {shown(value)}, which is not a finite number. Give {wanted}.")
        found = int(value) if isinstance(value, Integral) else float(value)
        if isinstance(found, float) and found.is_integer():
            found = int(found)
    if abs(found) > LARGEST_NUMBER:
        raise ProblemError(f"{place} is past the limit of {LARGEST_NUMBER:g}. Use a larger unit.")
    if positive and found <= 0:
        raise ProblemError(f"{place} is {found}. Give a number above 0.")
    if least is not None and found < least:
        raise ProblemError(f"{place} is {found}. Give a number of at least {least}.")
    return found


def named_numbers(value: object, place: str, *, positive: bool = False) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise ProblemError(f'{place} is {shown(value)}. Give a number for each name, such as {{"m1": 3}}.')
    return {str(name): number(item, f"{place} for {name!r}", positive=positive) for name, item in value.items()}


def number_or_named(value: object, place: str, *, positive: bool = False) -> float | dict[str, float]:
    """Return one number, or a number for each name, whichever was given."""
    if type(value) is not int and isinstance(value, Mapping):  # The first test is there only for speed.
        return named_numbers(value, place, positive=positive)
    return number(value, place, positive=positive)


def flag(value: object, place: str) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise ProblemError(f"{place} is {shown(value)}. Give true or false.")
    return bool(value)


def choice(value: object, place: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(f"{place} {shown(value)} is unknown. {suggestion(value, choices)}")
    return value


def items(value: object, place: str, wanted: str) -> list[Json]:
    """Return any iterable but a text or a mapping as a list, whose items are still unchecked."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise ProblemError(f"{place} is {shown(value)}. Give {wanted}.")
    return list(value)


def pairs(value: object, place: str, form: str) -> tuple[tuple[float, float], ...]:
    """Return pairs of numbers, which may be negative. `form` shows one in messages, such as "[from, to]"."""
    wanted = f"a list of {form} pairs"
    found = [items(pair, f"{place}, entry {k}", wanted) for k, pair in enumerate(items(value, place, wanted), 1)]
    if wrong := [pair for pair in found if len(pair) != 2]:
        raise ProblemError(f"{place} holds {shown(wrong[0])}. Give {wanted}.")
    return tuple((number(a, place, least=None), number(b, place, least=None)) for a, b in found)


def curve(value: object, place: str) -> tuple[tuple[float, float], ...] | Callable[[float], float]:
    """Return a cost curve: a function as it is, or points by rising time whose last stretch does not fall."""
    if callable(value):
        return value
    points = pairs(value, place, "[time, cost]")
    if not points:
        raise ProblemError(f"{place} has no points. Give at least one [time, cost] pair.")
    for before, after in pairwise(points):
        if after[0] <= before[0]:
            raise ProblemError(f"{place} has the time {after[0]} after {before[0]}. List the points by rising time.")
    if len(points) > 1 and points[-1][1] < points[-2][1]:
        raise ProblemError(
            f"{place} falls from {points[-2][1]} to {points[-1][1]} on its last stretch, whose slope goes on for ever. "
            f"Add a later point, such as [{points[-1][0] + 1}, {points[-1][1]}]."
        )
    return points


def shifts(value: object, place: str) -> Record:
    """Return a pattern of shifts: its period under "every", and the windows within one period under "open"."""
    given = known_fields(value, place, ("every", "open"), ("every", "open"))
    period = number(given["every"], f"{place}: every", positive=True)
    open_windows = pairs(given["open"], f"{place}: open", "[from, to]")
    if not open_windows:
        raise ProblemError(f"{place} are never open. Give at least one [from, to] window, or remove what they are for.")
    for start, end in open_windows:
        if not 0 <= start < end <= period:
            raise ProblemError(
                f"{place} are open from {start} to {end}. Give windows that end after they begin, between 0 and "
                f"{period}. A shift that runs past the end of the pattern is two windows, one at each end."
            )
    return {"every": period, "open": open_windows}


def windows(value: object, place: str) -> tuple[tuple[float, float], ...]:
    found = pairs(value, place, "[from, to]")
    for start, end in found:
        if end <= start:
            raise ProblemError(f"{place} runs from {start} to {end}. Make it end after it begins.")
    return found


def predecessors(value: object, place: str) -> tuple[str | int, ...] | dict[str, float | Record]:
    """Return a job's `after`: a tuple of ids, or a lag or a link for each id."""
    if isinstance(value, Mapping):
        return {str(name): _link(link, place, name) for name, link in value.items()} or ()
    return tuple(identifier(name, "job") for name in items(value, place, 'a list of ids, such as ["cut"]'))


def _link(value: object, place: str, other: object) -> float | Record:
    if isinstance(value, list | tuple):
        raise ProblemError(f'{place}: the link to {other!r} is a list. Give a lag, or {{"least": 0, "most": 4}}.')
    if not isinstance(value, Mapping):
        if (lag := number(value, f"{place}: the lag for {other!r}", least=None)) < 0:
            raise ProblemError(
                f"{place}: the lag for {other!r} is {lag}. Give a number of at least 0, "
                f'or {{"least": {lag}}} if the two jobs may overlap.'
            )
        return lag
    place = f"{place}: the link to {other!r}"
    link = known_fields(value, place, ("least", "most", "from", "to"), ())
    for name, given in link.items():
        if name in ("from", "to"):
            choice(given, f"{place}: {name}", ("start", "end"))
        else:
            link[name] = number(given, f"{place}: {name}", least=None)
    if link.get("most", math.inf) < link.get("least", 0):
        raise ProblemError(
            f"{place} has most {link['most']}, which is below least {link.get('least', 0)}. Raise most, or lower least."
        )
    return link


def resources(value: object) -> dict[str, float | Record]:
    """Return a problem's `resources`: for each name an amount, or a record of the amount and its hours."""
    if not isinstance(value, Mapping):
        raise ProblemError(f'The resources are {shown(value)}. Give an amount for each name, such as {{"crew": 3}}.')
    return {str(name): _resource(given, name) for name, given in value.items()}


def _resource(value: object, name: object) -> float | Record:
    if not isinstance(value, Mapping):
        return number(value, f"The amount in resources for {name!r}")
    readers: dict[str, Reader] = {
        "amount": number,
        "shifts": shifts,
        "downtime": windows,
        "extra_shifts": windows,
    }
    given = known_fields(value, f"Resource {name!r}", readers, ("amount",))
    return {field: readers[field](item, f"Resource {name!r}: {field}") for field, item in given.items()}


def rising(before: tuple[float, float], after: tuple[float, float], place: str) -> None:
    """Refuse two successive (time, cost) samples of a curve that is a function if the cost falls between them."""
    if after[1] < before[1]:
        raise ProblemError(
            f"{place} falls from {before[1]} at time {before[0]} to {after[1]} at time {after[0]}. "
            "A curve that is a function must never fall. Give it as [[time, cost], ...] points, which may."
        )


def known_fields(record: object, place: str, known: Collection[str], required: Collection[str]) -> Record:
    """Return the record's fields, without the optional ones that are null. Their values are still unchecked."""
    if not isinstance(record, Mapping):
        raise ProblemError(f"{place} is {shown(record)}. Give an object with the fields {', '.join(required)}.")
    for name in record:
        if name not in known:
            raise ProblemError(f"{place} has the unknown field {shown(name)}. {suggestion(name, known)}")
    for name in required:
        if name not in record:
            raise ProblemError(f"{place} has no {name!r}. Add that field.")
    return {name: value for name, value in record.items() if value is not None or name in required}
