"""`replanned`: reads the old plan and what has happened, and returns the problem that is left.

The work is done in `problem/replanning/`, whose docstring defines the terms.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, time
from fractions import Fraction
from typing import Protocol

from .._errors import ProblemError, listing
from .._json_types import Json
from .._notices import notify, quietly
from ..driver._result import Result
from ..formats._actuals import read_actuals
from ..formats._schedules import EarlierPlan, read_moment, read_plan
from ..problem import _fields
from ..problem._check import faults_among, require_problem
from ..problem._facts import SECONDS_IN, facts
from ..problem._links import links_of
from ..problem._numbers import FINEST_TICK, Exact, common_factor, default_tick, exact, on_grid, plain, ticks
from ..problem._problem import Problem
from ..problem._schedule import Piece, Schedule
from ..problem.replanning._actuals import as_reported
from ..problem.replanning._contradictions import require_possible
from ..problem.replanning._followed import as_planned
from ..problem.replanning._handover import handover_of
from ..problem.replanning._holding import problem_left
from ..problem.replanning._records import NO_HANDOVER, Actual, Lag, Replanning
from ..problem.replanning._runs import Past, ShopFloor, is_milestone, pieces_by_job
from ._freezing import frozen_pieces

_MOST_FAULTS = 3  # A message names no more.


class _Frame(Protocol):
    """A pandas or polars frame."""

    @property
    def columns(self) -> object: ...


_Rows = Iterable[Piece | Mapping[str, Json]] | _Frame | str | os.PathLike[str]  # A table, or the path of one.
_Moment = float | date | time | str  # A number in the problem's unit, or a date or a time of day.


def replanned(
    problem: Problem,
    plan: Result | Mapping[str, Json] | EarlierPlan | _Rows | None,
    now: _Moment | None,
    actuals: _Rows | Iterable[Actual] | None = None,
    frozen_until: _Moment | None = None,
    move_cost: float = 0,
) -> Problem:
    """Return the problem in which what has started stays, and everything else starts from `now` on.

    Solving it begins with `plan` repaired, and its `Result` lists the jobs that `moved`.

    Args:
        problem: Today's jobs, with any new ones. Those that have ended may be left out.
        plan: A `Result`, its dict, a schedule, or the path of a file that holds one. With actuals it may be None.
        now: A time in the problem's unit, or if it has dates a `datetime` or a text such as "2027-03-02 08:00".
        actuals: All that has happened, as rows of `job`, `machine`, `start`, `end` (None while it runs) and perhaps
            `remaining`: a list of dicts, a frame or a path. By default those in the columns of the problem's table.
            Without any, the plan is taken to have been followed.
        frozen_until: The jobs that the plan starts before this time keep their machines and times. If one cannot, it is
            pushed later and a warning says why.
        move_cost: What it is worth to leave one job on its machine and in its order there. The search minimises the
            cost plus this for each move. The result's `objective` and bound are without it.

    Returns:
        An ordinary `Problem`, whose cost and bound are for all of today's jobs, started or not.

    Raises:
        ProblemError: If an argument cannot be read, or what is said to have happened contradicts itself.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job("a", 4), ps.Job("b", 5)]
        >>> plan = ps.solve(ps.Problem(jobs, objective="completion"))
        >>> today = ps.Problem([*jobs, ps.Job("rush", 1)], objective="completion")
        >>> [(move["job"], move["change"]) for move in ps.solve(ps.replanned(today, plan, now=2)).moved]
        [('b', 'later'), ('rush', 'new')]
    """
    require_problem(problem)
    given = problem
    problem = facts(problem).as_given
    move_cost = _fields.number(move_cost or 0, "The move_cost")
    _require_plannable(problem, is_steadied=bool(move_cost) or frozen_until is not None)
    earlier = read_plan(plan, problem)
    reported = _actuals_for(problem, actuals)
    if plan is None and reported is None:
        raise ProblemError("Planning again needs the plan so far, or actuals. Give --previous or --actuals.")
    if earlier.handover is None and facts(given).replanning:  # A bare schedule of a problem that was planned again.
        earlier = earlier._replace(handover=handover_of(given, earlier.schedule))
    handover = earlier.handover or NO_HANDOVER
    moment = read_moment(now, problem, "The time now")
    today, reported = _on_one_grid(problem, earlier.schedule, reported, moment)
    floor = ShopFloor(today, max(0, ticks(moment, facts(today).tick, up=True)))
    if reported is None:
        past = as_planned(floor, earlier.schedule, handover)
    else:
        past = as_reported(floor, earlier.schedule, reported)
        _warn_of_missing_rows(floor, earlier.schedule, handover.now, past)
    require_possible(floor, past)
    lags = _lags_after_deleted_jobs(floor, earlier, reported or ())
    _warn_of_deleted_jobs(floor, earlier.schedule, past, has_actuals=reported is not None)

    def left_with(frozen: Sequence[Piece]) -> Problem:
        left = problem_left(floor, past, earlier.schedule, frozen, lags)
        facts(left).origin = facts(problem).origin
        facts(left).replanning = Replanning(
            today=today,
            previous=earlier.schedule,
            now=floor.time(floor.now),
            started=frozenset(past.runs),
            cut_down=frozenset(past.cut_down),
            frozen=frozenset(str(piece.job) for piece in frozen),
            lags=tuple(lags),
            earlier_work=tuple(past.earlier_work),
            move_cost=move_cost,
        )
        return left

    left = left_with(())
    started = [piece for run in past.runs.values() for piece in floor.pieces(run)]
    if faults := faults_among(left, started):
        raise ProblemError(f"What has started cannot go on by the problem's rules. {' '.join(faults[:_MOST_FAULTS])}")
    if frozen_until is None:
        return left
    frozen = frozen_pieces(floor, left, started, read_moment(frozen_until, problem, "frozen_until"))
    with quietly():  # The first call has given any warnings.
        return left_with(frozen)


def _require_plannable(problem: Problem, *, is_steadied: bool) -> None:
    """Refuse a problem that cannot be planned again. It `is_steadied` if jobs are frozen or moves have a cost."""
    if facts(problem).broadcast:
        raise ProblemError("A broadcast cannot be planned again. Leave out the served requests, and solve it anew.")
    if is_steadied and facts(problem).pauses_freely:
        raise ProblemError(
            f"With the preemption {problem.preemption!r}, jobs have no one place in an order, so they cannot be frozen "
            "or charged for moves. Leave out frozen_until and move_cost, or set preemption to 'breaks'."
        )


def _actuals_for(problem: Problem, given: _Rows | Iterable[Actual] | None) -> list[Actual] | None:
    """Return the actuals that were given, or else those in the problem's own table. None if there are neither."""
    origin = facts(problem).origin
    in_columns = None if origin is None or origin.actuals is None else list(origin.actuals)
    if given is not None and in_columns:
        raise ProblemError("There are actuals both in the columns of the jobs and apart. Leave one of them out.")
    return in_columns if given is None else read_actuals(given, problem)


def _on_one_grid(
    problem: Problem, plan: Schedule, actuals: list[Actual] | None, now: float
) -> tuple[Problem, list[Actual] | None]:
    """Return the problem with a tick that divides the times of the plan and the actuals, and the actuals on it.

    Actual times are first rounded down, to the user's own tick or else to whole minutes. With actuals the tick divides
    now too, since what remains of a job counts from then.
    """
    minute = Fraction(SECONDS_IN["minutes"], SECONDS_IN[problem.unit]) if problem.unit else None
    tick = facts(problem).tick
    step = tick if problem.tick else minute and common_factor([minute, tick])
    if actuals and step:
        actuals = [row._replace(start=_rounded(row.start, step), end=_rounded(row.end, step)) for row in actuals]
    times = {time for piece in plan for time in (piece.start, piece.end)}
    times |= {time for row in actuals or () for time in (row.start, row.end, row.remaining) if time is not None}
    if actuals:
        times.add(plain(ticks(now, step, up=True) * step) if step else now)
    if problem.tick or all(on_grid(time, tick) for time in times):
        return problem, actuals
    finer = min(tick, default_tick(times))
    if finer == FINEST_TICK and step:
        finer = step
    today = replace(problem, tick=float(finer))
    facts(today).origin = facts(problem).origin
    return today, actuals


def _rounded(time: float | None, step: Exact) -> float | None:
    """Round a time down to the step, so that nothing comes to lie after now."""
    return None if time is None else plain(ticks(time, step, up=False) * step)


def _lags_after_deleted_jobs(floor: ShopFloor, earlier: EarlierPlan, actuals: Sequence[Actual]) -> list[Lag]:
    """Return the waits that still bind after jobs which have been deleted from the problem.

    Each is moved by as much as its deleted job ran later than planned. A deleted job that had not started, by the plan
    or the actuals, has been cancelled, and nothing waits for it.
    """
    planned = pieces_by_job(earlier.schedule)
    gone = planned.keys() - floor.jobs.keys()
    actual = {(row.job, "end"): row.end for row in actuals if row.end is not None}
    actual |= {(row.job, "start"): row.start for row in reversed(actuals) if row.start is not None}
    begun = {name for name in gone if (name, "end") in actual or floor.ticks(planned[name][0].start) < floor.now}
    if earlier.handover is None and begun and _has_waits(floor.problem):
        notify(
            f"Jobs {listing(map(repr, sorted(begun)))} have been deleted, and the plan does not say whether a lag was "
            "to follow them. Give the plan as .json or .xlsx, or keep their rows until it has passed.",
            stacklevel=3,
        )
    found = []
    for lag in (earlier.handover or NO_HANDOVER).lags:
        if lag.job not in floor.jobs or lag.after in floor.jobs or lag.after in gone - begun:
            continue
        until = exact(lag.until)
        if lag.after in planned and (lag.after, lag.since) in actual:
            planned_time = planned[lag.after][-1].end if lag.since == "end" else planned[lag.after][0].start
            until += exact(actual[lag.after, lag.since]) - exact(planned_time)
        if floor.ticks(plain(until)) > floor.now or is_milestone(floor.jobs[lag.job]):
            found.append(lag._replace(until=plain(until)))
    return found


def _warn_of_missing_rows(floor: ShopFloor, plan: Schedule, planned_at: float | None, past: Past) -> None:
    """Warn of jobs that had started and now lack actuals, as when an export holds only one day's bookings."""
    known = {str(piece.job) for piece in plan if piece.start < (planned_at or 0) and piece.start < piece.end}
    if missing := sorted((known & floor.jobs.keys()) - past.runs.keys() - past.cut_down.keys()):
        notify(
            f"Jobs {listing(map(repr, missing))} had started when the last plan was made, and have no actuals now, so "
            "they are planned anew. Actuals must hold all that has happened, and not only what is new.",
            stacklevel=3,
        )


def _has_waits(problem: Problem) -> bool:
    """Say whether any link has a least wait, or the problem's table states one."""
    origin = facts(problem).origin
    return bool(origin and origin.has_waits) or any(
        link.least for job in problem.jobs for link in links_of(job).values()
    )


def _warn_of_deleted_jobs(floor: ShopFloor, plan: Schedule, past: Past, *, has_actuals: bool) -> None:
    """Warn of deleted jobs that matter: those running now, or last on a machine where they decide a setup."""
    if len(plan) and floor.jobs and not any(str(piece.job) in floor.jobs for piece in plan):
        notify(
            f"No job of the plan, such as {plan[0].job!r}, is in the problem, so all are planned anew. If a table's "
            "ids have changed since, read it with a saved reading.",
            stacklevel=3,
        )
    last: dict[str, Piece] = {}
    for piece in sorted(plan, key=lambda piece: piece.start):
        is_known = str(piece.job) in past.runs or str(piece.job) not in floor.jobs
        if piece.machine is not None and floor.ticks(piece.start) < floor.now and is_known:
            last[str(piece.machine)] = piece
    names = [
        repr(piece.job)
        for machine, piece in last.items()
        if str(piece.job) not in floor.jobs and machine in floor.machines
        if (floor.ticks(piece.end) > floor.now and not has_actuals) or facts(floor.problem).has_setups
    ]
    if names:
        notify(
            f"Jobs {listing(names)} have started, but are not in the problem. So they hold no machine and decide no "
            "setup: that follows from the last job which is kept there, or else from the machine's own family. Keep "
            "them in the problem if they should.",
            stacklevel=3,
        )
