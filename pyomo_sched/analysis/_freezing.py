"""Freezes the jobs that the old plan starts before some time: as planned, or else pushed later in the same order."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from .._clock import Clock
from .._errors import ProblemError, listing
from .._notices import notify, quietly
from ..problem._check import faults_among
from ..problem._facts import facts
from ..problem._links import links_of
from ..problem._problem import Problem
from ..problem._schedule import Piece
from ..problem._shifts import downtime
from ..problem.replanning._runs import Extent, ShopFloor, is_milestone, pieces_by_job

_MOST_REASONS = 3  # A message gives no more.
_ByJob = Mapping[str, list[Piece]]  # As `pieces_by_job` gives them.


def frozen_pieces(floor: ShopFloor, left: Problem, started: Sequence[Piece], until: float) -> list[Piece]:
    """Return the pieces at which the jobs that the old plan starts before `until` are to be held.

    `left` is the problem that is left with nothing frozen, and `started` has the pieces of the jobs that have started.

    Milestones follow their links, and the rest of a job that has been set aside may go anywhere. Neither is frozen.
    """
    replanning = facts(left).replanning
    assert replanning is not None
    if until <= replanning.now:
        told = facts(floor.problem).told
        notify(
            f"Nothing is frozen, since {told(until)} is not after now. Give a later time, not a length.", stacklevel=3
        )
        return []
    set_aside = replanning.cut_down & {str(piece.job) for piece in replanning.earlier_work}
    is_open = floor.jobs.keys() - replanning.started - set_aside
    planned = {
        name: own
        for name, own in pieces_by_job(replanning.previous).items()
        if name in is_open and own[0].start < until and not is_milestone(floor.jobs[name])
    }
    if thawed := _waiting_for(floor, planned, set_aside):
        notify(
            f"Jobs {listing(map(repr, thawed))} are not frozen, since they wait for work that was set aside.",
            stacklevel=3,
        )
        planned = {name: own for name, own in planned.items() if name not in thawed}
    pieces = [piece for own in planned.values() for piece in own]
    is_settled = replanning.started | planned.keys()
    waits_for_others = any(links_of(floor.jobs[name]).keys() - is_settled for name in planned)
    if not waits_for_others and not faults_among(left, [*started, *pieces]):
        return pieces
    pushed = _repaired(left)
    pieces = [piece for name in planned for piece in pushed.get(name, ())]
    missing = [f"Job {name!r} cannot be done at all." for name in planned.keys() - pushed.keys()]
    if faults := missing + faults_among(left, [*started, *pieces]):
        raise ProblemError(
            f"The frozen jobs cannot keep their order. {' '.join(faults[:_MOST_REASONS])} Give an earlier frozen_until."
        )
    _warn_of_pushes(floor, planned, pushed)
    return pieces


def _waiting_for(floor: ShopFloor, planned: _ByJob, others: Set[str]) -> list[str]:
    """Return the planned jobs that come after any of the others, directly or by way of each other."""
    found: list[str] = []
    for name in planned:  # By start.
        if any(earlier in others or earlier in found for earlier in links_of(floor.jobs[name])):
            found.append(name)
    return found


def _repaired(left: Problem) -> _ByJob:
    """Return the old plan repaired: each job keeps its machine and order, and is pushed later where it must be."""
    from .._search.local.shop.mending import costs_in_ticks, mended, old_plan

    with quietly():
        priced = replace(left, objective=left.objective or "completion")
    facts(priced).replanning = facts(left).replanning
    costs = costs_in_ticks(priced)
    return pieces_by_job(costs.instance.schedule(next(mended(costs, old_plan(costs.instance), Clock()))))


def _warn_of_pushes(floor: ShopFloor, planned: _ByJob, pushed: _ByJob) -> None:
    def place(pieces: list[Piece]) -> tuple[str, Extent]:
        return str(pieces[0].machine), floor.extent(pieces)

    if changed := [name for name in planned if place(planned[name]) != place(pushed[name])]:
        reasons = [f"{name!r} {_reason(floor, name, planned[name], pushed)}." for name in changed[:_MOST_REASONS]]
        notify(
            f"The frozen jobs {listing(map(repr, changed))} cannot keep their times, and are frozen where they next "
            f"fit. {' '.join(reasons)}",
            stacklevel=4,
        )


def _reason(floor: ShopFloor, name: str, pieces: list[Piece], pushed: _ByJob) -> str:
    """Say why a job cannot keep its planned pieces, as the end of a sentence. The first cause that fits is given."""
    told = facts(floor.problem).told
    job = floor.jobs[name]
    planned, new = pieces[0], pushed[name][0]
    if str(new.machine) != str(planned.machine):
        return f"can no longer run on {planned.machine!r}"
    planned_start = floor.ticks(planned.start)
    new_extent = floor.extent(pushed[name])
    if new_extent.start == planned_start:
        change = f"ends at {told(pushed[name][-1].end)}, since"
    else:
        change = f"starts at {told(new.start)}, since"

    first = max(floor.now, planned_start)
    down = [] if new.machine is None else downtime(floor.machines[str(new.machine)], floor.tick)
    if until := [end for start, end in down if start < new_extent.end and end > first]:
        return f"{change} {new.machine!r} is down until {floor.shown(until[-1])}"
    ends = {other: pushed[other][-1].end + link.least for other, link in links_of(job).items() if other in pushed}
    if ends and max(ends.values()) > planned.start:
        return f"{change} it must wait for {max(ends, key=ends.__getitem__)!r}"
    before = [own[-1] for own in pushed.values() if own[-1].machine == new.machine and own[-1].end <= new.start]
    if new.machine is not None and before and (last := max(before, key=lambda piece: piece.end)).end > planned.start:
        return f"{change} {last.job!r} holds {new.machine!r} until {told(last.end)}"
    if planned_start < floor.now:
        return f"{change} it had not started by now"
    if job.release > planned.start:
        return f"{change} it is released only at {told(job.release)}"
    return f"{change} its duration has changed, its machine is closed or not set up, or what it needs is not free"
