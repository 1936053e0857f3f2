"""What users report of the past, and what a problem remembers of the plan that it follows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from .._problem import Problem
    from .._schedule import Piece, Schedule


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


class Lag(NamedTuple):
    """A job may not start `until` some time, which is counted `since` the start or the end of the job it is `after`."""

    job: str
    after: str
    until: float
    since: str = "end"


class Handover(NamedTuple):
    """What the next plan must know, and can read neither from this plan's pieces nor from its own problem."""

    now: float | None  # When this plan was made, if it was made again. All that it has before then is fact.
    lags: Sequence[Lag]  # With these, the row of a finished job can be deleted.
    earlier_work: Sequence[Piece]  # Stretches of work that are done, and are not among the plan's pieces.
    done: Mapping[str, float]  # By unfinished job, how much of its duration the pieces lack. An overrun is negative.


NO_HANDOVER = Handover(None, (), (), {})


class Replanning(NamedTuple):
    today: Problem  # As the user gave it. Plans are shown and explained on this.
    previous: Schedule
    now: float
    started: frozenset[str]  # These are held in place.
    cut_down: frozenset[str]  # Of these, only the rest is planned.
    frozen: frozenset[str]
    lags: tuple[Lag, ...]  # Those after jobs that are no longer in the problem.
    earlier_work: tuple[Piece, ...]
    move_cost: float
