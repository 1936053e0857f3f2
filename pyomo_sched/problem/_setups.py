"""Setup times between families: their form, and which entry counts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._errors import ProblemError, shown
from . import _fields

if TYPE_CHECKING:
    from ._parts import Job, Machine
    from ._problem import Problem

ANY_FAMILY = "*"
Setups = float | Mapping[str, Mapping[str, float]]


def read_setups(value: Any, place: str) -> Setups:
    if not isinstance(value, Mapping):
        return _time(value, place)
    table = {}
    for before, row in value.items():
        if not isinstance(row, Mapping):
            raise ProblemError(
                f"{place} from {before!r} is {shown(row)}. Give a time for each family that may follow, "
                f'such as {{"{before}": {{"*": 5}}}}.'
            )
        table[str(before)] = {
            str(after): time
            if type(time) is int and 0 <= time <= _fields.LARGEST_NUMBER
            else _time(time, f"{place} from {before!r} to {after!r}")
            for after, time in row.items()
        }
    return table


def _time(value: Any, place: str) -> float:
    if (time := _fields.number(value, place, least=None)) < 0:
        raise ProblemError(f"{place} is {time}, but a setup cannot save time. Give 0 or more.")
    return time


def family_of(job: Job) -> str:
    return str(job.id if job.family is None else job.family)


def setups_on(problem: Problem, machine: Machine) -> Setups:
    return (problem.setups or 0) if machine.setups is None else machine.setups


def setup_times(setups: Setups | None) -> set[float]:
    if isinstance(setups, Mapping):
        return set().union(*(row.values() for row in setups.values()))
    return set() if setups is None else {setups}


def families_named(setups: Setups | None) -> set[str]:
    return set(setups).union(*setups.values()) - {ANY_FAMILY} if isinstance(setups, Mapping) else set()


def setup_time(setups: Setups, before: str | None, after: str) -> float:
    """`before` is None on a machine that is set up for nothing in particular."""
    if before is None:
        return 0
    if not isinstance(setups, Mapping):
        return setups * (before != after)
    keys = [(before, after), *[(before, ANY_FAMILY), (ANY_FAMILY, after), (ANY_FAMILY, ANY_FAMILY)] * (before != after)]
    return next((setups[a][b] for a, b in keys if b in setups.get(a, ())), 0)
