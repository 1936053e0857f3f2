"""Works out the `Handover` that a plan passes to the next, and converts it to and from its form in a result."""

from collections.abc import Mapping

from pyomo_sched._errors import ProblemError
from pyomo_sched._json_types import Json, Record

from .. import _fields
from .._facts import facts
from .._links import links_of
from .._numbers import exact, plain
from .._problem import Problem
from .._schedule import Schedule
from ._records import Handover, Lag, Replanning
from ._runs import ShopFloor, is_milestone, machine_of, pieces_by_job


def handover_of(problem: Problem, schedule: Schedule) -> Handover | None:
    """Return what the next plan must know, or None if the problem has no links and was not planned again."""
    replanning = facts(problem).replanning
    if replanning is None:
        has_links = any(job.after for job in problem.jobs)
        return Handover(None, _lags(problem, schedule), (), {}) if has_links else None
    lags = [*replanning.lags, *_lags(replanning.today, schedule)]
    return Handover(replanning.now, lags, replanning.earlier_work, _done(replanning, schedule))


def _lags(problem: Problem, schedule: Schedule) -> list[Lag]:
    """Return a `Lag` for each link with a least wait, and for each that gives a milestone its time.

    A wait until a job's end is restated as one until its start.
    """
    lagged = [job for job in problem.jobs if isinstance(job.after, Mapping) or (job.after and is_milestone(job))]
    planned = pieces_by_job(schedule) if lagged else {}
    found = []
    for job in lagged:
        own = planned.get(str(job.id))
        for earlier, link in links_of(job).items():
            if earlier in planned and (link.least > 0 or is_milestone(job)):
                since = planned[earlier][-1].end if link.from_end else planned[earlier][0].start
                length = exact(own[-1].end) - exact(own[0].start) if own and link.to_end else 0
                until = plain(exact(since) + exact(link.least) - length)
                found.append(Lag(str(job.id), earlier, until, "end" if link.from_end else "start"))
    return found


def _done(replanning: Replanning, schedule: Schedule) -> dict[str, float]:
    """Return for each job that is under way how much of its duration its pieces lack. An overrun is negative."""
    floor = ShopFloor(replanning.today, 0)
    found = {}
    for name, pieces in pieces_by_job(schedule).items():
        if (name in replanning.started or name in replanning.cut_down) and pieces[-1].end > replanning.now:
            job = floor.jobs[name]
            last = pieces[-1]
            shown = sum(floor.hours(machine_of(one), job, one.mode).between(*floor.window(one)) for one in pieces)
            size = floor.size(job, machine_of(last), last.mode)
            if size is not None and size != shown:
                found[name] = floor.time(size - shown)
    return found


def handover_as_data(handover: Handover) -> Record:
    return {
        "now": handover.now,
        "lags": [lag._asdict() for lag in handover.lags],
        "earlier_work": Schedule(handover.earlier_work).to_list(),
        "done": dict(handover.done),
    }


def handover_from_data(data: Json) -> Handover:
    def time(value: object) -> float:
        return _fields.number(value, "A time in the plan's handover", least=None)

    try:
        return Handover(
            None if data["now"] is None else time(data["now"]),
            [Lag(str(one["job"]), str(one["after"]), time(one["until"]), one["since"]) for one in data["lags"]],
            list(Schedule(data["earlier_work"])),
            {str(job): time(done) for job, done in data["done"].items()},
        )
    except (KeyError, TypeError, AttributeError):
        raise ProblemError("The plan's handover is damaged. Give what `solve` wrote.") from None
