"""Says why a problem with further rules has no schedule.

Each public function looks for one kind of cause or remedy, and returns sentences for the user, or None if it finds
none. The graph of links has two *moments* for job j: number 2j is its start, and number 2j + 1 its end.
"""

from itertools import product

import numpy as np

from .._errors import listing
from ..instance._instance import Solution
from ..instance._types import NEVER
from ..instance.shop._further import FurtherInstance
from ..problem._easing import eased
from ..problem._numbers import FINEST_TICK, plain
from ..problem._parts import Way, duration_on
from ..problem._shifts import UpTime


def _job_of(moment: int) -> int:
    return moment // 2


def _end_of(job: int) -> int:
    return 2 * job + 1


def _names(instance: FurtherInstance, jobs: list[int]) -> str:
    return listing(repr(instance.problem.jobs[job].id) for job in dict.fromkeys(jobs))


def contradicting_links(instance: FurtherInstance) -> str | None:
    """Returns the cause and the remedy if links form a cycle in which a moment would have to come after itself."""
    if not (cycle := eased(instance.problem).windows.cycle):
        return None
    jobs = sorted(_job_of(arc.source) for arc in cycle)
    # A greatest wait is an arc that leads back from the job which states it to another job.
    waits = [arc.owner for arc in cycle if _job_of(arc.source) == arc.owner != _job_of(arc.target)]
    excess = plain(sum(arc.lag for arc in cycle) * instance.facts.tick)
    reason = (
        f"The links among jobs {_names(instance, jobs)} contradict each other: "
        f"their least waits and durations are {excess} more than their greatest waits allow. "
        f"Raise `most` in the links of {_names(instance, waits)}, or shorten a `least` or a duration."
    )
    is_from_rounding = excess <= len(cycle) * FINEST_TICK
    return f"{reason} If times such as 1/3 were rounded, set `tick` to divide them." if is_from_rounding else reason


def job_without_hours(instance: FurtherInstance) -> str | None:
    """Returns the cause and the remedy if a required job finds no time in any mode, whatever the deadlines."""
    hopeless = np.flatnonzero((instance.earliest > NEVER).all(axis=1) & ~instance.optional)
    if not len(hopeless):
        return None
    job = int(hopeless[0])
    ways = instance.facts.ways[job]
    name = f"Job {ways[0].job.id!r}"
    if len(ways) > 1:
        name += f", in each of its modes {listing(repr(way.mode) for way in ways)},"
    if (instance.duration[job] > 0).any() and not instance._usable[job].any():
        return f"{name} is longer than the capacity of every machine that can run it. Raise one."
    rosters = sorted({roster for way in ways for roster in instance.facts.rosters_for(way.job)})
    would_pausing_help = not (instance.resumable or ways[0].job.off_machine) and _ever_meet(instance, ways)
    pause = ", or set preemption to 'breaks' so that it may pause" if would_pausing_help else ""
    if not rosters:
        return f"{name} is longer than any shift from its release on. Lengthen a shift, or add an extra one{pause}."
    together = "" if ways[0].job.off_machine else " together with a machine that can run it"
    return (
        f"{name} needs {listing(map(repr, rosters))}, who {'is' if len(rosters) == 1 else 'are'} "
        f"never there for long enough{together}. "
        f"Change those shifts, or add extra ones{pause}."
    )


def _ever_meet(instance: FurtherInstance, ways: list[Way]) -> bool:
    """Whether, in some mode, a machine and all that the job needs are there together again and again."""
    known = instance.facts
    for way, machine in product(ways, known.machines):
        owners = [machine, *(known.rosters[name] for name in known.rosters_for(way.job))]
        hours = [UpTime(owner, known.tick) for owner in owners]
        if duration_on(way.job, machine.id) and UpTime.together(hours, repr(way.job.id)).closes_for_good >= NEVER:
            return True
    return False


def job_late_by_links(instance: FurtherInstance) -> str | None:
    """Returns the cause if a required job misses its deadline with nothing but its links in its way."""
    windows = eased(instance.problem).windows
    jobs = instance.problem.jobs
    for job in np.flatnonzero(~instance.optional & ~instance.is_fixed).tolist():
        end = max(windows.first[_end_of(job)], int(instance.earliest[job].min()))
        if end <= instance.deadline[job]:
            continue
        chain = [job]
        moment = _end_of(job)
        while moment in windows.cause and len(chain) <= 2 * instance.jobs:  # No path has more moments.
            moment = windows.cause[moment].source
            chain.append(_job_of(moment))
        others = [other for other in chain if other != job]
        through = f", through its links with {_names(instance, others)}," if others else ""
        return (
            f"Job {jobs[job].id!r}{through} cannot end before {instance.told(end)}, "
            f"but its deadline is {instance.facts.told(jobs[job].deadline or 0)}."
        )
    return None


def rules_broken_by(instance: FurtherInstance, nearest: Solution) -> str | None:
    """Returns the remedy if the schedule that comes nearest breaks a link, or has a job outside its hours."""
    links = instance.links
    short = instance.shortfalls(nearest)  # Per link.
    owners = links.owner[short > 0].tolist()
    unfit = nearest.job[instance.overruns(nearest) > 0].tolist()
    remedies = []
    if owners:
        worst = int(short.argmax())
        other = int(links.source[worst] + links.target[worst] - links.owner[worst])
        remedies.append(
            f"ease the links of jobs {_names(instance, owners)} (that of {_names(instance, [links.owner[worst]])} "
            f"to {_names(instance, [other])} by {plain(int(short[worst]) * instance.facts.tick)})"
        )
    if unfit:
        remedies.append(f"add extra shifts for jobs {_names(instance, unfit)}")
    return f"The schedule that comes nearest needs you to {' and '.join(remedies)}." if remedies else None
