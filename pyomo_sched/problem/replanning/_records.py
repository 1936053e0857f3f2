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
    share_left: Fraction | None = None  # What remains as a share of its duration, from a quantity or a percentage.
    status: Literal["done", "running", "open"] | None = None
    mode: str | None = None


class Lag(NamedTuple):
    """The wait of one job after another, as a plan had it. It outlives the other job's deletion from the problem."""

    job: str
    after: str  # The job that it waits for.
    until: float  # The time before which it may not start.
    since: str = "end"  # Whether the wait counts from the "start" or the "end" of the job that it waits for.


class Handover(NamedTuple):
    """What the next plan must know, and can read neither from this plan's pieces nor from its own problem."""

    now: float | None  # When this plan was made, if it was made again. All that it has before then is fact.
    lags: Sequence[Lag]  # With these, the row of a finished job can be deleted.
    earlier_work: Sequence[Piece]  # Stretches of work that are done, and are not among the plan's pieces.
    done: Mapping[str, float]  # By unfinished job, how much of its duration the pieces lack. An overrun is negative.


NO_HANDOVER = Handover(None, (), (), {})


class Replanning(NamedTuple):
    """What a problem that `replanned` made remembers. Times are in the problem's unit, and jobs are named by id.

    Attributes:
        today: The problem as the user gave it. Plans are shown and explained on this.
        previous: The old plan.
        now: The time from which it is planned again.
        started: The jobs that have started, and are held in place.
        cut_down: The jobs of which only the rest is planned.
        frozen: The jobs that have not started, and are held in place all the same.
        lags: The waits after jobs that are no longer in the problem.
        earlier_work: Stretches of work that are done, and that the new plan will have no pieces for.
        move_cost: What the search pays for each job that leaves its machine or its order.
    """

    today: Problem
    previous: Schedule
    now: float
    started: frozenset[str]
    cut_down: frozenset[str]
    frozen: frozenset[str]
    lags: tuple[Lag, ...]
    earlier_work: tuple[Piece, ...]
    move_cost: float
