"""Profit targets in whole units, so that meeting one is an exact test."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from ._numbers import Exact, common_factor, exact
from ._parts import Job

if TYPE_CHECKING:
    from ._problem import Problem

_RESOLUTION = 10**12  # Three profits of 1/3, written as floats, must reach a target of 1.


class Target(NamedTuple):
    name: str | None
    amount: Exact  # In the user's units.
    need: int
    profits: list[int]  # One per job, capped at `need`.

    @property
    def label(self) -> str:
        return "the profit target" if self.name is None else f"the profit target {self.name!r}"


def amounts(problem: Problem) -> dict[str | None, float]:
    given = problem.profit_target
    if isinstance(given, Mapping):
        return dict[str | None, float](given.items())
    return {} if given is None else {None: given}


def profit(job: Job, name: str | None) -> Exact:
    return exact(job.profit.get(name or "", 0) if isinstance(job.profit, Mapping) else job.profit)


def targets(problem: Problem) -> list[Target]:
    """The targets above 0."""
    found = []
    for name, given in amounts(problem).items():
        if amount := exact(given):
            earned = [min(profit(job, name), amount) for job in problem.jobs]
            unit = max(common_factor(earned), Fraction(amount, _RESOLUTION))
            need = math.ceil((amount - Fraction(amount, _RESOLUTION)) / unit)
            found.append(Target(name, amount, need, [-(-value // unit) for value in earned]))
    return found
