"""Where a job's time goes, from its release to its end.

It follows the job's steps backwards, each time to the one that let it start last. Every moment on that chain has just
one cause, so the causes add up.
"""

from collections import Counter
from collections.abc import Iterator, Mapping

from ..problem._parts import Id
from ._layout import Covered, Layout, Step

WORK, SETUP, CLOSED, LAG, RELEASE, NOT_STARTED, FROZEN, IDLE = (
    "work",
    "setup",
    "closed",
    "lag",
    "release",
    "not started",
    "frozen",
    "idle",
)
_Times = Counter[str]
_Place = tuple[str, int, int]  # A step, and the stretch of time that is still to be accounted for.


class Waits(Mapping[Id, dict[str, float]]):
    """By job, for those that are done. Each is worked out when it is asked for, since chains can be long."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._known = layout, dict[_Place, _Times]()
        self._after_deleted: dict[str, int] = {}
        for job, _, until, _ in layout.replanning.lags if layout.replanning else ():
            self._after_deleted[job] = max(self._after_deleted.get(job, 0), layout.floor.ticks(until))

    def __iter__(self) -> Iterator[Id]:
        return (step.job.id for step in self._layout.steps.values())

    def __len__(self) -> int:
        return len(self._layout.steps)

    def __repr__(self) -> str:
        return f"<Waits of {len(self):,} jobs>"

    def __getitem__(self, job: Id) -> dict[str, float]:
        step, floor = self._layout.steps[str(job)], self._layout.floor
        place: _Place | None = str(job), floor.ticks(step.job.release), step.end
        chain = []
        while place is not None and place not in self._known:
            times, earlier = self._of_step(*place)
            chain.append((place, times))
            place = earlier
        total = Counter[str]() if place is None else self._known[place]
        for own, times in reversed(chain):
            total = self._known[own] = total + times
        found = {cause: floor.time(time) for cause, time in total.most_common()}
        if off_the_tick := floor.time(floor.ticks(step.job.release)) - step.job.release:
            found[RELEASE] = found.get(RELEASE, 0) + off_the_tick
        return found

    def _of_step(self, name: str, since: int, until: int) -> tuple[_Times, _Place | None]:
        """The step's own share of that stretch, and where the rest is to be looked for."""
        layout, times = self._layout, Counter[str]()
        step = layout.steps[name]

        def within(start: int, end: int) -> tuple[int, int]:
            return min(max(start, since), until), min(max(end, since), until)

        free = step.begun
        for machine, (start, end) in step.earlier + step.pieces:
            times += self._of_wait(step, machine, *within(free, start))
            times[WORK] += within(start, end)[1] - within(start, end)[0]
            free = end
        cause, release = layout.cause(step), layout.floor.ticks(step.job.release)
        after_deleted = self._after_deleted.get(name, 0)
        ready = min(step.begun, max(release, after_deleted, cause.ready if cause else 0))
        times += self._of_wait(step, (step.earlier or step.pieces)[0][0], *within(ready, step.begun))
        rest = within(since, ready)[1]
        if cause and cause.ready >= max(release, after_deleted):
            handed_over = within(since, min(ready, cause.since))[1]
            times[LAG] += rest - handed_over
            return +times, (cause.job, since, handed_over) if handed_over > since else None
        times[LAG if after_deleted > release else RELEASE] += rest - since
        return +times, None

    def _of_wait(self, step: Step, machine: str | None, start: int, end: int) -> _Times:
        """Of a stretch in which the step could run, but for its machine and what it needs."""
        layout, times = self._layout, Counter[str]()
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
        layout = self._layout
        if machine not in layout.work:
            return end - start
        busy = layout.work[machine].between(start, end) + layout.setups[machine].between(start, end)
        return max(0, layout.floor.hours(machine).between(start, end) - busy)

    def _what_it_lacked(self, step: Step, machine: str | None, start: int, end: int) -> tuple[str, int]:
        """The resource that was short for longest while the machine stood idle, and for how long."""
        lacked = [
            (name, sum(self._idle(machine, *window) for window in self._layout.shortage(name, need).within(start, end)))
            for name, need in (step.job.needs or {}).items()
            if need
        ]
        return max(lacked, key=lambda entry: entry[1], default=("", 0))
