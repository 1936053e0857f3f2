"""Turns the times at which machines and people open and close into downtime."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_sched.problem._parts import Job, durations_of, ways_of
from pyomo_sched.problem._shifts import merged

from ..._options import notice
from ._stations import Station

_SLACK = 10  # Times all the work, which leaves room for nights and weekends.


def closed_outside_windows(machines: list[Station], people: list[Station], jobs: list[Job]) -> list[Job]:
    """Downtime cannot last for ever. It ends at a far time, which is a deadline for the jobs that it concerns."""
    ends = {id(one): max(end for _, end in one["windows"]) for one in machines + people if one["windows"]}
    far = max(ends.values(), default=0)
    if ends and (
        not machines or any(id(machine) not in ends for machine in machines) or any(j.off_machine for j in jobs)
    ):
        work = sum(max(max(durations_of(way.job)) for way in ways_of(job)) for job in jobs)
        last = max((end for one in machines + people for _, end in one["downtime"]), default=0)
        far = max(far, last, *(job.release for job in jobs)) + _SLACK * work
    closing = [{one["id"] for one in own if one["windows"]} for own in (machines, people)]
    for station in machines + people:
        _close(station, far)
    if not ends:
        return jobs
    notice("What has dated hours is closed at all other times. The jobs that it concerns must end by time %.12g.", far)
    return [
        replace(job, deadline=far if job.deadline is None else min(far, job.deadline)) if _uses(job, *closing) else job
        for job in jobs
    ]


def _close(station: Station, far: float) -> None:
    closed = [[0, station.pop("opens", 0)]]
    if windows := merged(map(tuple, station.pop("windows"))):
        edges = [0, *(edge for window in windows for edge in window), far]
        closed += [[max(0, start), end] for start, end in zip(edges[::2], edges[1::2])]
    station["downtime"] = station["downtime"] + [[start, end] for start, end in closed if start < end]


def _uses(job: Job, machines: set[str], people: set[str]) -> bool:
    for way in ways_of(job):
        able: Any = way.job.duration if isinstance(way.job.duration, Mapping) else machines
        if (not job.off_machine and machines & set(able)) or people & set(way.job.needs or ()):
            return True
    return False
