"""Works out what a problem's links say about each job's start and end, were machines and resources no limit.

A *moment* is the start or the end of a job. Every link, and every duration, says that one moment is at least so long
after another. Longest paths through these arcs give the earliest and latest times, and a cycle of positive length is a
contradiction. Times are in ticks, and jobs are named by their places.
"""

import math
from graphlib import TopologicalSorter
from typing import NamedTuple, TypeVar

from ._facts import facts
from ._features import Feature
from ._links import Link, links_of
from ._numbers import ticks
from ._parts import durations_of
from ._problem import Problem

_MOST_PASSES = 50  # The times hold after any number of passes. More would only find the longest of zigzags.
_Time = TypeVar("_Time", int, float)  # A float is only ever infinite.


def start_moment(job: int) -> int:
    return 2 * job


def end_moment(job: int) -> int:
    return 2 * job + 1


class Arc(NamedTuple):
    """Says that the moment `target` is at least `lag` after the moment `source`."""

    source: int
    target: int
    lag: int
    owner: int  # The arc holds if this job is done.
    is_precedence: bool = False  # Whether it is a plain wait for the end of a job that takes time.


class LinkWindows:
    """The earliest and the latest time of each moment, as far as links, releases and deadlines decide them.

    Attributes:
        links: By job, its links by the job that each comes from.
        order: The jobs, each after all that it is linked to.
        is_sure: By job, whether every schedule does it, because it or a job after it may not be rejected.
        shortest: By job, its least size on any machine and in any mode.
        longest: By job, the most time from its start to its end. That is infinite if it may pause.
        first: By moment, the earliest time if its job is done.
        last: By moment, the latest time if its job is done. It may be infinite.
        cause: By moment, the arc that decides its `first`, unless its release does.
        cycle: The arcs of a contradiction, if one was found.
    """

    def __init__(self, problem: Problem) -> None:
        known = facts(problem)
        jobs = problem.jobs
        self._tick = known.tick
        place = {str(job.id): j for j, job in enumerate(jobs)}
        self.links = [{place[name]: link for name, link in links_of(job).items()} for job in jobs]
        self.order = list(TopologicalSorter(dict(enumerate(self.links))).static_order())

        self.is_sure = [not known.optional(job) for job in jobs]
        for job in reversed(self.order):
            for earlier in self.links[job]:
                self.is_sure[earlier] |= self.is_sure[job]

        sizes = [[self._size(time) for way in ways for time in durations_of(way.job)] for ways in known.ways]
        may_pause = bool(known.features & (Feature.BREAKS | Feature.OVERLONG_JOBS))
        self.shortest = list(map(min, sizes))
        self.longest = [math.inf if may_pause and not job.off_machine else max(own) for job, own in zip(jobs, sizes)]

        arcs = [arc for job in self.order for arc in self._arcs_of(job)]
        self.first = [ticks(job.release, self._tick, up=True) for job in jobs for _ in range(2)]
        self.cause, self.cycle = self._lengthen(self.first, arcs)

        # The latest times are the earliest ones of the mirrored problem, in which time and all arcs are reversed.
        deadlines = [math.inf if job.deadline is None else ticks(job.deadline, self._tick, up=False) for job in jobs]
        mirrored = [-deadline for deadline in deadlines for _ in range(2)]
        self._lengthen(mirrored, [arc._replace(source=arc.target, target=arc.source) for arc in reversed(arcs)])
        self.last = [-time for time in mirrored]

    def _size(self, duration: float) -> int:
        return max(1, ticks(duration, self._tick, up=True)) if duration else 0

    def least_lag(self, earlier: int, later: int, link: Link) -> float:
        """Return the least time that a link leaves from one job's end to the other's start, or minus infinity."""
        overlap: float = 0
        if not link.from_end:
            overlap += self.longest[earlier]
        if link.to_end:
            overlap += self.longest[later]
        return ticks(link.least, self._tick, up=True) - overlap

    def _arcs_of(self, job: int) -> list[Arc]:
        """Return the arcs of the job's links, and those between its own start and end."""
        arcs = []
        start, end = start_moment(job), end_moment(job)
        for earlier, link in self.links[job].items():
            theirs = end_moment(earlier) if link.from_end else start_moment(earlier)
            own = end if link.to_end else start
            is_precedence = link._replace(most=None).is_precedence and self.shortest[earlier] > 0
            arcs.append(Arc(theirs, own, ticks(link.least, self._tick, up=True), job, is_precedence))
            if link.most is not None:
                arcs.append(Arc(own, theirs, -ticks(link.most, self._tick, up=False), job))
        arcs.append(Arc(start, end, self.shortest[job], job))
        if self.longest[job] < math.inf:
            arcs.append(Arc(end, start, -int(self.longest[job]), job))
        return arcs

    def _lengthen(self, times: list[_Time], arcs: list[Arc]) -> tuple[dict[int, Arc], list[Arc]]:
        """Raise the times in place until they keep to the arcs, by Bellman-Ford passes in alternate directions.

        Returns the arc that decides each raised time, and the arcs of any cycle among those.
        """
        # The arcs of a job that may be rejected can move its own two moments, but not those of others.
        binding = [arc for arc in arcs if self.is_sure[arc.owner] or arc.target // 2 == arc.owner]
        cause: dict[int, Arc] = {}
        for turn in range(_MOST_PASSES):
            is_settled = True
            for arc in reversed(binding) if turn % 2 else binding:
                if times[arc.source] + arc.lag > times[arc.target]:
                    times[arc.target] = times[arc.source] + arc.lag
                    cause[arc.target] = arc
                    is_settled = False
            if is_settled:
                break
            if cycle := _cycle_in(cause):
                return cause, cycle
        return cause, []

    @property
    def late_job(self) -> int | None:
        """A job that must be done and cannot end in time for its own deadline or another's, if there is one."""
        for job in reversed(self.order):
            if self.is_sure[job] and self.first[end_moment(job)] > self.last[end_moment(job)]:
                return job
        return None


def _cycle_in(cause: dict[int, Arc]) -> list[Arc]:
    """Return arcs that raised each other's times in a ring, if any did. Such a ring has a positive length."""
    seen_from: dict[int, int] = {}
    for origin in cause:
        moment = origin
        while moment in cause and moment not in seen_from:
            seen_from[moment] = origin
            moment = cause[moment].source
        if seen_from.get(moment) == origin:  # This walk has met itself, and not an earlier one.
            cycle = [cause[moment]]
            while cycle[-1].source != moment:
                cycle.append(cause[cycle[-1].source])
            return cycle[::-1]
    return []
