"""Reads setup times between families, and looks up the one that counts.

Setups are one time for any change of family, or a table `{from: {to: time}}` in which "*" stands for any other family.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._errors import ProblemError, shown
from .._json_types import IdKey
from . import _fields

if TYPE_CHECKING:
    from ._parts import Job, Machine
    from ._problem import Problem

ANY_FAMILY = "*"
Setups = float | Mapping[IdKey, Mapping[IdKey, float]]


def read_setups(value: object, place: str) -> Setups:
    if not isinstance(value, Mapping):
        return _time(value, place)
    table = {}
    for before, row in value.items():
        if not isinstance(row, Mapping):
            raise ProblemError(
                f"{place} from {before!r} is {shown(row)}. Give a time for each family that may follow, "
                f'such as {{"{before}": {{"*": 5}}}}.'
            )
        # A table may be very large, so a plain whole number skips the call and the making of its message.
        table[str(before)] = {
            str(after): time
            if type(time) is int and 0 <= time <= _fields.LARGEST_NUMBER
            else _time(time, f"{place} from {before!r} to {after!r}")
            for after, time in row.items()
        }
    return table


def _time(value: object, place: str) -> float:
    if (time := _fields.number(value, place, least=None)) < 0:
        raise ProblemError(f"{place} is {time}, but a setup cannot save time. Give 0 or more.")
    return time


def family_of(job: Job) -> str:
    """Return the job's family. A job that states none is a family of its own, named by its id."""
    return str(job.id if job.family is None else job.family)


def setups_on(problem: Problem, machine: Machine) -> Setups:
    """Return the setups that hold on a machine: its own if it has any, and else the problem's."""
    return (problem.setups or 0) if machine.setups is None else machine.setups


def setup_times(setups: Setups | None) -> set[float]:
    """Return all the different times that the setups state."""
    if isinstance(setups, Mapping):
        return set().union(*(row.values() for row in setups.values()))
    return set() if setups is None else {setups}


def families_named(setups: Setups | None) -> set[str]:
    return set(setups).union(*setups.values()) - {ANY_FAMILY} if isinstance(setups, Mapping) else set()


def setup_time(setups: Setups, before: str | None, after: str) -> float:
    """Return the time to change from one family to another. `before` is None if the machine is set up for none.

    The first entry that exists counts: the pair's own, then `before` to any, any to `after`, and any to any. Within one
    family, only its own entry does.
    """
    if before is None:
        return 0
    if not isinstance(setups, Mapping):
        return 0 if before == after else setups
    keys = [(before, after)]
    if before != after:
        keys += [(before, ANY_FAMILY), (ANY_FAMILY, after), (ANY_FAMILY, ANY_FAMILY)]
    return next((setups[row][column] for row, column in keys if column in setups.get(row, ())), 0)
