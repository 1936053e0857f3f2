"""Short reasons why there is no schedule: `chain`, `target` and `window`. Each raises `NotProved` unless it holds."""

from collections.abc import Mapping
from graphlib import TopologicalSorter

from pyomo_sched._clock import check_time
from pyomo_sched._json_types import Json
from pyomo_sched.problem._features import ANY_PREEMPTION, Feature
from pyomo_sched.problem._pinning import end_of
from pyomo_sched.problem._shifts import UpTime

from ._statement import KNOWN, NotProved, Statement, whole_number

_LAST_TICK = 2**62


def soonest_end(statement: Statement, up: UpTime, start: int, size: int) -> int | None:
    """Return the earliest end of work that may begin at `start`, or None if it fits no stretch of these hours."""
    if not up.open:
        return None
    if statement.features & (ANY_PREEMPTION | Feature.BREAKS):
        return end_of(up, start, size)
    if up.has_gaps and size >= 2 * up.period + up.since:
        return None
    last_downtime_end = up.down[-1][1] if up.down else start
    last = max(start, last_downtime_end) + up.period  # Later starts only repeat earlier ones.
    while up.between(start, start + size) < size and (closed := up.closed(start, start + size)):
        _, reopens = closed[-1]
        start = end_of(up, reopens, 1) - 1
        if start > last:
            return None
    return start + size


def hopeless_jobs(statement: Statement) -> set[int]:
    """Return the jobs that miss their deadlines or fit no machine, with only their predecessors in their way."""
    ends: dict[int, int] = {}  # The earliest end of each job that has one.
    for job in TopologicalSorter(dict(enumerate(statement.after))).static_order():
        check_time()
        if not ends.keys() >= statement.after[job].keys():
            continue
        ready = max([statement.release[job], *(ends[other] + lag for other, lag in statement.after[job].items())])
        found: list[int | None]
        if Feature.MIGRATION in statement.features:  # It may dodge any one machine's downtime and capacity.
            found = [ready + size for size in statement.size[job] if size]
        else:
            options = zip(statement.size[job], statement.up, statement.capacity)
            found = [soonest_end(statement, up, ready, size) for size, up, capacity in options if 0 < size <= capacity]
        if on_time := [end for end in found if end is not None and end <= statement.deadline[job]]:
            ends[job] = min(on_time)
    return set(range(len(statement.size))) - ends.keys()


def chain(statement: Statement, proof: Mapping[str, Json]) -> None:
    """Check that the proof's job must be done, and is hopeless."""
    job = whole_number(proof["job"], 0, len(statement.size) - 1)
    if statement.optional[job] or job not in hopeless_jobs(statement):
        raise NotProved(f"job {statement.problem.jobs[job].id!r} could be on time, or be left out")


def target(statement: Statement, proof: Mapping[str, Json]) -> None:
    """Check that the jobs which are not hopeless earn less than the proof's target."""
    wanted = statement.targets[whole_number(proof["target"], 0, len(statement.targets) - 1)]
    if sum(wanted.profits) - sum(wanted.profits[job] for job in hopeless_jobs(statement)) >= wanted.need:
        raise NotProved("the jobs that could be done earn the target")


def window(statement: Statement, proof: Mapping[str, Json]) -> None:
    """Check that the jobs which must run within the proof's window are more work than the machines can do in it."""
    statement.require(KNOWN & ~Feature.PAGES)
    start = whole_number(proof["from"], 0, _LAST_TICK)
    stop = whole_number(proof["to"], start, _LAST_TICK)
    jobs = zip(statement.size, statement.release, statement.deadline, statement.optional)
    work = sum(
        min(filter(None, sizes))
        for sizes, release, deadline, optional in jobs
        if release >= start and deadline <= stop and not optional
    )
    if work <= sum(min(capacity, up.between(start, stop)) for up, capacity in zip(statement.up, statement.capacity)):
        raise NotProved("its window has room for the jobs that must run in it")
