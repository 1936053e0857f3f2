"""Works out where a job's time goes, from its release to its end.

It follows the job's steps backwards, each time to the one that let it start last. Every moment on that chain has just
one cause, so the causes add up.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..problem._parts import Id
from ._layout import Covered, Layout, Step

WORK = "work"
SETUP = "setup"
CLOSED = "closed"
LAG = "lag"
RELEASE = "release"
NOT_STARTED = "not started"
FROZEN = "frozen"
IDLE = "idle"

_Times = Counter[str]  # Ticks by cause. A unary plus drops the causes that have none.


class _Place(NamedTuple):
    """A step on the chain, and the stretch of time that is still to be accounted for."""

    name: str
    since: int
    until: int


class Waits(Mapping[Id, dict[str, float]]):
    """A mapping from each job that is done to its causes and their times, the longest first.

    A job's entry is worked out when it is asked for, since chains can be long. Chains that meet share the work.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._known: dict[_Place, _Times] = {}
        self._after_deleted: dict[str, int] = {}  # By job, until when it waits after jobs that have been deleted.
        if layout.replanning:
            for lag in layout.replanning.lags:
                self._after_deleted[lag.job] = max(self._after_deleted.get(lag.job, 0), layout.floor.ticks(lag.until))

    def __iter__(self) -> Iterator[Id]:
        return (step.job.id for step in self._layout.steps.values())

    def __len__(self) -> int:
        return len(self._layout.steps)

    def __repr__(self) -> str:
        return f"<Waits of {len(self):,} jobs>"

    def __getitem__(self, job: Id) -> dict[str, float]:
        step = self._layout.steps[str(job)]
        floor = self._layout.floor
        place: _Place | None = _Place(str(job), floor.ticks(step.job.release), step.end)
        chain = []
        while place is not None and place not in self._known:
            times, earlier = self._of_step(place)
            chain.append((place, times))
            place = earlier
        total = Counter[str]() if place is None else self._known[place]
        for own, times in reversed(chain):
            total = self._known[own] = total + times
        found = {cause: floor.time(time) for cause, time in total.most_common()}
        if off_the_tick := floor.time(floor.ticks(step.job.release)) - step.job.release:
            found[RELEASE] = found.get(RELEASE, 0) + off_the_tick
        return found

    def _of_step(self, place: _Place) -> tuple[_Times, _Place | None]:
        """Return the step's own share of that stretch, and where the rest is to be looked for, if any is left."""
        layout = self._layout
        step = layout.steps[place.name]
        times = Counter[str]()

        def clipped(time: int) -> int:
            return min(max(time, place.since), place.until)

        # From its first work on, it works or waits to go on.
        free = step.begun
        for stretch in step.earlier + step.pieces:
            times += self._of_wait(step, stretch.machine, clipped(free), clipped(stretch.start))
            times[WORK] += clipped(stretch.end) - clipped(stretch.start)
            free = stretch.end

        # Before that it was ready, and waited for its machine or for what it needs.
        cause = layout.cause(step)
        release = layout.floor.ticks(step.job.release)
        after_deleted = self._after_deleted.get(place.name, 0)
        ready = min(step.begun, max(release, after_deleted, cause.ready if cause else 0))
        times += self._of_wait(step, (step.earlier or step.pieces)[0].machine, clipped(ready), clipped(step.begun))

        # Before that, an earlier step or its own release held it back.
        if cause and cause.ready >= max(release, after_deleted):
            handed_over = clipped(min(ready, cause.since))
            times[LAG] += clipped(ready) - handed_over
            rest = _Place(cause.job, place.since, handed_over) if handed_over > place.since else None
            return +times, rest
        times[LAG if after_deleted > release else RELEASE] += clipped(ready) - place.since
        return +times, None

    def _of_wait(self, step: Step, machine: str | None, start: int, end: int) -> _Times:
        """Share out among its causes a stretch in which the step could run, but for its machine and what it needs."""
        layout = self._layout
        times = Counter[str]()
        if start >= end:
            return times
        times[CLOSED] = end - start - layout.floor.hours(machine).between(start, end)
        times[SETUP] = Covered(step.setup).between(start, end)
        idle = self._idle(machine, start, end)
        times[f"queue at {machine}"] = end - start - idle - times[CLOSED] - times[SETUP]
        resource, lacked = self._what_it_lacked(step, machine, start, end)
        times[f"waiting for {resource}"] = lacked
        if step.start >= layout.now > start:
            times[NOT_STARTED] = min(idle - lacked, self._idle(machine, start, min(end, layout.now)))
        times[FROZEN if str(step.job.id) in layout.frozen else IDLE] = idle - lacked - times[NOT_STARTED]
        return +times

    def _idle(self, machine: str | None, start: int, end: int) -> int:
        """Return for how long within a stretch the machine is open and does nothing. With no machine, that is all."""
        layout = self._layout
        if machine not in layout.work:
            return end - start
        busy = layout.work[machine].between(start, end) + layout.setups[machine].between(start, end)
        return max(0, layout.floor.hours(machine).between(start, end) - busy)

    def _what_it_lacked(self, step: Step, machine: str | None, start: int, end: int) -> tuple[str, int]:
        """Return the resource that was short for longest while the machine stood idle, and for how long."""
        lacked = [
            (name, sum(self._idle(machine, *window) for window in self._layout.shortage(name, need).within(start, end)))
            for name, need in (step.job.needs or {}).items()
            if need
        ]
        return max(lacked, key=lambda entry: entry[1], default=("", 0))
