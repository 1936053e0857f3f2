"""What users report of the past, and what a problem remembers of the plan that it follows."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from .._problem import Problem
    from .._schedule import Schedule


class Actual(NamedTuple):
    """One row of what has happened to a job, in the problem's unit. Whatever was not reported is None."""

    job: str
    machine: str | None = None
    start: float | None = None
    end: float | None = None
    remaining: float | None = None
    share_left: Fraction | None = None  # The same as a share of its duration, from a quantity or a percentage.
    status: Literal["done", "running", "open"] | None = None
    mode: str | None = None


class Wait(NamedTuple):
    """A job's least wait after another, which outlives that one's row."""

    job: str
    after: str
    until: float


class Replanning(NamedTuple):
    today: Problem  # As the user gave it. Plans are shown and explained on this.
    previous: Schedule
    now: float
    started: frozenset[str]
    frozen: frozenset[str]
    waits: tuple[Wait, ...]  # Those after jobs that are no longer in the problem.
    move_cost: float
