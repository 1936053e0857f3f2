"""States profit targets in whole units, so that meeting one is an exact test on integers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from ._numbers import Exact, common_factor, exact
from ._parts import Job

if TYPE_CHECKING:
    from ._problem import Problem

# A target may be missed by one part in this many, so that three profits of 1/3, written as floats, reach 1.
_RESOLUTION = 10**12


class Target(NamedTuple):
    """A profit target, which is met if the `profits` of the jobs that are done add up to `need`."""

    name: str | None  # None if the problem's target is one number.
    amount: Exact  # In the user's units.
    need: int  # In the target's own whole unit.
    profits: list[int]  # One per job, in that unit. Each is cut down to the target before it is converted.

    @property
    def label(self) -> str:
        return "the profit target" if self.name is None else f"the profit target {self.name!r}"


def amounts(problem: Problem) -> dict[str | None, float]:
    """Return each profit target by its name, which is None for a target that is one number."""
    given = problem.profit_target
    if isinstance(given, Mapping):
        return dict[str | None, float](given.items())
    return {} if given is None else {None: given}


def profit(job: Job, name: str | None) -> Exact:
    """Return what the job earns towards the target of this name."""
    return exact(job.profit.get(name or "", 0) if isinstance(job.profit, Mapping) else job.profit)


def targets(problem: Problem) -> list[Target]:
    """Return the targets above 0, each in the largest unit that divides its profits, as far as the resolution goes."""
    found = []
    for name, given in amounts(problem).items():
        if amount := exact(given):
            earned = [min(profit(job, name), amount) for job in problem.jobs]
            unit = max(common_factor(earned), Fraction(amount, _RESOLUTION))
            need = math.ceil((amount - Fraction(amount, _RESOLUTION)) / unit)
            found.append(Target(name, amount, need, [-(-value // unit) for value in earned]))
    return found
