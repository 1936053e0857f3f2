"""Turns the times at which machines and people open and close into downtime."""

from collections.abc import Mapping
from dataclasses import replace

from pyomo_sched.problem._parts import Job, durations_of, ways_of
from pyomo_sched.problem._shifts import merged

from ..._options import notice
from ._stations import Station

_SLACK = 10  # The far time lies this many times all the work ahead, which leaves room for nights and weekends.


def closed_outside_windows(machines: list[Station], people: list[Station], jobs: list[Job]) -> list[Job]:
    """Replace the stations' `opens` and `windows` by downtime, and return the jobs with any deadline that this needs.

    A station with windows is closed for ever after the last, but downtime must end. So it ends at a far time, which
    becomes a deadline for each job that may use such a station.
    """
    closing_machines = {machine["id"] for machine in machines if machine["windows"]}
    closing_people = {person["id"] for person in people if person["windows"]}
    is_closing = bool(closing_machines or closing_people)
    far = _far_time(machines, people, jobs) if is_closing else 0
    for station in machines + people:
        _close(station, far)
    if not is_closing:
        return jobs
    notice("What has dated hours is closed at all other times. The jobs that it concerns must end by time %.12g.", far)
    return [_ending_by(job, far) if _may_use(job, closing_machines, closing_people) else job for job in jobs]


def _far_time(machines: list[Station], people: list[Station], jobs: list[Job]) -> float:
    """The end of the last window if no work can be done after it, and otherwise a time that leaves room for all."""
    stations = machines + people
    last_window = max(end for station in stations for _, end in station["windows"])
    if machines and all(machine["windows"] for machine in machines) and not any(job.off_machine for job in jobs):
        return last_window
    work = sum(max(max(durations_of(way.job)) for way in ways_of(job)) for job in jobs)
    last_downtime = max((end for station in stations for _, end in station["downtime"]), default=0)
    return max(last_window, last_downtime, *(job.release for job in jobs)) + _SLACK * work


def _close(station: Station, far: float) -> None:
    """Add downtime before the station opens, between its windows, and from the last of them until `far`."""
    closed = [[0, station.pop("opens", 0)]]
    if windows := merged(map(tuple, station.pop("windows"))):
        edges = [0, *(edge for window in windows for edge in window), far]
        closed += [[max(0, start), end] for start, end in zip(edges[::2], edges[1::2])]
    station["downtime"] = station["downtime"] + [[start, end] for start, end in closed if start < end]


def _may_use(job: Job, machines: set[str], people: set[str]) -> bool:
    """Whether the job, in any of its modes, can run on one of those machines or needs one of those people."""
    for way in ways_of(job):
        able = machines.intersection(way.job.duration) if isinstance(way.job.duration, Mapping) else machines
        if (able and not job.off_machine) or people.intersection(way.job.needs or ()):
            return True
    return False


def _ending_by(job: Job, time: float) -> Job:
    return replace(job, deadline=time if job.deadline is None else min(time, job.deadline))
