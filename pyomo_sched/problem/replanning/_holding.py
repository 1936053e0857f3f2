"""Builds the problem that is left: an ordinary one, in which the past cannot change and no work can be put into it.

Before now, a machine is open only for what it ran and for those jobs' setups. Each such job must end when it did. Where
the past broke a rule, that rule gives way. One of three things keeps a job from starting too soon:

- A job that needs a machine and must only wait for now is held back by the closed machine. Where that is open for a
  setup in the past, the job gets a later release or the setup is guarded (see `_setups.py`).
- Any other job gets a later release, unless its cost counts from its release.
- If it does, the job needs a *gate*: an added resource that is away until the job may start.

A milestone needs nothing, so no gate holds it. It is reached as soon as its links say, also before now.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

from pyomo_sched._errors import ProblemError, listing
from pyomo_sched._json_types import Json, Record
from pyomo_sched._notices import notify, quietly

from .._facts import facts
from .._links import Link, amounts_of, links_of
from .._numbers import Exact, exact, ticks
from .._objective_kinds import COUNTED_FROM_RELEASE
from .._parts import Id, Job, Machine
from .._problem import Problem
from .._schedule import Piece, Schedule
from .._setups import family_of
from .._shifts import UpTime, Window, downtime, gaps_between, merged
from ._records import Lag
from ._runs import Past, Run, ShopFloor, in_its_mode, is_milestone, machine_of, pieces_by_job, required
from ._setups import Fixed, MachineSetups, setups_made, with_own_families


def problem_left(floor: ShopFloor, past: Past, plan: Schedule, frozen: Sequence[Piece], lags: Sequence[Lag]) -> Problem:
    """Return today's problem with the past held in place.

    `frozen` has the pieces of the jobs that have not started and are to be held all the same. `lags` are the waits
    after jobs that have been deleted.
    """
    return _Holding(floor, past, plan, frozen).problem(lags)


def _without_most(link: float | Mapping[str, Json]) -> float | Mapping[str, Json]:
    """Drop a link's greatest wait until the start. That was met when the job started, and does not bind its rest."""
    if isinstance(link, Mapping) and link.get("to", "start") == "start":
        return {key: value for key, value in link.items() if key != "most"}
    return link


class _Holding:
    """Builds the problem that is left. Jobs are named by their ids as text, and times are in ticks.

    Attributes:
        keeps_releases: Whether costs count from releases, which therefore may not be raised.
        fixed: The pieces of each job that is held in place, because it has started or is frozen.
        spans: The start and the end of each such job.
        gates: By time, the name of the added resource that is away until then.
    """

    def __init__(self, floor: ShopFloor, past: Past, plan: Schedule, frozen: Sequence[Piece]) -> None:
        self.floor = floor
        self.past = past
        self.plan = plan
        self.facts = facts(floor.problem)
        self.keeps_releases = bool(self.facts.kinds & COUNTED_FROM_RELEASE)
        self.fixed = {name: floor.pieces(run) for name, run in past.runs.items()} | pieces_by_job(frozen)
        self.spans = {name: floor.extent(own) for name, own in self.fixed.items()}
        self.gates: dict[int, str] = {}
        self._earlier_work: dict[str | None, list[Fixed]] = defaultdict(list)
        for piece in past.earlier_work:
            self._earlier_work[machine_of(piece)].append(Fixed(floor.jobs[str(piece.job)], *floor.window(piece)))

    def problem(self, lags: Sequence[Lag]) -> Problem:
        floor = self.floor
        sequences = self._sequences()
        made = self._setups_made(sequences)
        is_open_before = any(own.windows for own in made.values())
        until = self._ends_of_lags(lags)
        jobs = [
            self._pinned(job) if name in self.fixed else self._free(name, until[name], is_open_before=is_open_before)
            for name, job in floor.jobs.items()
        ]
        machines = [self._machine(machine, sequences[name], made[name]) for name, machine in floor.machines.items()]
        with quietly():  # Today's problem has given its own warnings.
            left = replace(
                floor.problem,
                jobs=self._within_resources(jobs),
                machines=machines,
                resources=self._resources(),
                tick=float(floor.tick),
            )
            left = with_own_families(floor, left, sequences, made)
        self._warn_of_deadlines()
        return left

    def _setups_made(self, sequences: Mapping[str, list[Fixed]]) -> dict[str, MachineSetups]:
        floor = self.floor
        if not self.facts.has_setups:
            return {name: MachineSetups.none() for name in floor.machines}
        upcoming = self._upcoming()
        families = {
            family_of(job) for name, job in floor.jobs.items() if not job.off_machine and name not in self.past.runs
        }
        return {
            name: setups_made(
                floor,
                machine,
                sequences[name],
                self._earlier_work[name],
                upcoming.get(name),
                families,
                guarded=self.keeps_releases,
            )
            for name, machine in floor.machines.items()
        }

    def _ends_of_lags(self, lags: Sequence[Lag]) -> dict[str, int]:
        """Return for each job the time until which lags keep it waiting, or 0.

        A milestone that nothing can hold back is *loose*, and passes its time on to the jobs that come after it.
        """
        floor = self.floor
        until: dict[str, int] = defaultdict(int)
        for lag in lags:
            until[lag.job] = max(until[lag.job], floor.ticks(lag.until))

        def is_loose(name: str) -> bool:
            job = floor.jobs[name]
            return self.keeps_releases and job.counted and is_milestone(job) and name not in self.fixed

        loose = [name for name in until if is_loose(name) and until[name] > floor.ticks(floor.jobs[name].release)]
        if loose:
            notify(
                f"The milestones {listing(map(repr, loose))} come after jobs that have been deleted, so they are shown "
                "and costed too early. What follows them keeps its time. Keep those jobs' rows to mend that.",
                stacklevel=5,
            )
        while loose:
            milestone = loose.pop()
            for name, job in floor.jobs.items():
                link = links_of(job).get(milestone)
                if link and not link.to_end and until[milestone] + floor.ticks(link.least) > until[name]:
                    until[name] = until[milestone] + floor.ticks(link.least)
                    if is_loose(name):
                        loose.append(name)
        return until

    def _sequences(self) -> dict[str, list[Fixed]]:
        """Return each machine's fixed jobs in order. Until the last of them ends, it is closed for all other jobs.

        Those are the jobs that have started, and the frozen ones too if releases cannot hold them.
        """
        found: dict[str, list[Fixed]] = {name: [] for name in self.floor.machines}
        for name in sorted(self.fixed, key=self.spans.__getitem__):
            machine = machine_of(self.fixed[name][0])
            if machine is not None and (name in self.past.runs or self.keeps_releases):
                found[machine].append(Fixed(self.floor.jobs[name], self.spans[name].start, self.spans[name].end))
        return found

    def _upcoming(self) -> dict[str, Piece]:
        """Return for each machine the first piece of the plan whose job has not started."""
        found: dict[str, Piece] = {}
        for name, (piece, *_) in pieces_by_job(self.plan).items():
            job = self.floor.jobs.get(name)
            machine = machine_of(piece)
            if job and machine and name not in self.past.runs and self.floor.size(job, machine, piece.mode):
                found.setdefault(machine, piece)
        return found

    def _pinned(self, job: Job) -> Job:
        """Return a fixed job with just the machine, the mode, the duration and the window that its pieces have."""
        floor = self.floor
        name = str(job.id)
        piece = self.fixed[name][0]
        start, end = self.spans[name]
        size = floor.time(sum(b - a for a, b in map(floor.window, self.fixed[name])))
        duration = size if piece.machine is None else {str(piece.machine): size}
        modes = None
        if job.modes:
            mode = str(piece.mode) if piece.mode in job.modes else next(iter(job.modes))
            modes = {mode: dict(job.modes[mode]) | {"duration": duration}}
        pinned = required(job, duration=duration, modes=modes, deadline=floor.time(end))
        pinned = replace(pinned, release=min(job.release, floor.time(start)))
        if name in self.past.runs:
            pinned = replace(pinned, after=self._links_that_held(job))
        if self.keeps_releases and piece.machine is not None:
            return pinned
        return self._not_before(pinned, start)

    def _links_that_held(self, job: Job) -> Sequence[Id] | Mapping[str, Json]:
        """Return the `after` of a job that has started, without the links that the past has broken."""
        own = self.spans[str(job.id)]
        kept = []
        for earlier, link in links_of(job).items():
            if earlier in self.past.runs:
                gap = own.side(is_end=link.to_end) - self.spans[earlier].side(is_end=link.from_end)
                most = gap if link.most is None else ticks(link.most, self.floor.tick, up=False)
                if self.floor.ticks(link.least) <= gap <= most:
                    kept.append(earlier)
            elif link.to_end or link.least < 0:  # It may still hold.
                kept.append(earlier)
        if isinstance(job.after, Mapping):
            return {name: link for name, link in job.after.items() if name in kept}
        return [name for name in job.after if str(name) in kept]

    def _free(self, name: str, until: int, *, is_open_before: bool) -> Job:
        """Return a job that is still to be placed, such that it starts neither before now nor before `until`.

        `is_open_before` says that some machine is open for a setup in the past, where the job might slip in.
        """
        job = self.past.cut_down.get(name, self.floor.jobs[name])
        if is_milestone(job):
            return self._not_before(job, until)
        if name in self.past.cut_down and isinstance(job.after, Mapping):
            job = replace(job, after={one: _without_most(link) for one, link in job.after.items()})
        for earlier, link in links_of(job).items():
            if link.most is not None and earlier in self.past.runs:
                self._require_time_left(job, earlier, link)
        if until > self.floor.now:
            return self._not_before(job, until)
        needs_holding = job.off_machine or (is_open_before and not self.keeps_releases)
        return self._not_before(job, self.floor.now) if needs_holding else job

    def _require_time_left(self, job: Job, earlier: str, link: Link) -> None:
        """Refuse a job that must be done, if its greatest wait after a job that has started is already over."""
        last = self.spans[earlier].side(is_end=link.from_end) + ticks(link.most or 0, self.floor.tick, up=False)
        if last < self.floor.now and not self.facts.optional(job):
            raise ProblemError(
                f"Job {job.id!r} had to {'end' if link.to_end else 'start'} by {self.floor.shown(last)}, within "
                f"{link.most} of {earlier!r}, and has not started. Raise that greatest wait, or take {earlier!r} out "
                "of the actuals if it must be done again."
            )

    def _not_before(self, job: Job, time: int) -> Job:
        """Return the job such that it cannot start before the time, by a later release or else by a gate."""
        if self.floor.ticks(job.release) >= time:
            return job
        if not (self.keeps_releases and job.counted):
            return replace(job, release=self.floor.time(time))
        if is_milestone(job):
            return job
        gate = {self.gates.setdefault(time, f"(not before {self.floor.shown(time)})"): 1}
        modes = job.modes and {
            name: dict(mode) | ({"needs": mode["needs"] | gate} if "needs" in mode else {})
            for name, mode in job.modes.items()
        }
        return replace(job, needs=dict(job.needs or {}) | gate, modes=modes)

    def _machine(self, machine: Machine, sequence: list[Fixed], setups: MachineSetups) -> Machine:
        """Return the machine closed in the past but for its fixed jobs and their setups, and open for those jobs."""
        floor = self.floor
        name = str(machine.id)
        busy = merged(floor.window(piece) for one in sequence for piece in self.fixed[str(one.job.id)])
        used = merged(busy + setups.windows)
        until = max([floor.now, *(one.start for one in sequence)])
        later = [(max(a, floor.now), b) for a, b in downtime(machine, floor.tick)]
        closed = gaps_between(used, 0, until) + [gap for a, b in later if a < b for gap in gaps_between(busy, a, b)]
        shifts = UpTime(replace(machine, downtime=()), floor.tick)
        overtime = [window for start, end in busy for window in shifts.closed(start, end)]
        capacity = machine.capacity
        if capacity is not None:
            earlier = sum(end - start for _, start, end in self._earlier_work[name])
            room = ticks(capacity, floor.tick, up=False) - earlier + self._time_waited(name)
            capacity = floor.time(max(room, sum(end - start for start, end in busy)))
        return replace(
            machine,
            downtime=self._times(merged(closed)),
            extra_shifts=[*machine.extra_shifts, *self._times(overtime)],
            capacity=capacity,
        )

    def _time_waited(self, machine: str) -> int:
        """Return the closed time within the one piece of a running job that may not pause. It takes no capacity."""
        floor = self.floor
        waited = 0
        for name, run in self.past.runs.items():
            if run.machine == machine and run.left and floor.problem.preemption == "none":
                waited += self.spans[name].end - floor.now - run.left
        return waited

    def _times(self, windows: list[Window]) -> list[list[float]]:
        return [[self.floor.time(edge) for edge in window] for window in windows]

    def _resources(self) -> Mapping[str, Json] | None:
        """Return the resources with the gates. Once anything has started, each counts as there throughout the past."""
        floor = self.floor
        resources: Record = dict(floor.problem.resources or {})
        if self.past.runs:
            for name, roster in self.facts.rosters.items():
                later = [(max(a, floor.now), b) for a, b in downtime(roster, floor.tick) if b > floor.now]
                resources[name] = {**resources[name], "downtime": self._times(later)}
                if roster.shifts and floor.now:
                    resources[name]["extra_shifts"] = [*roster.extra_shifts, *self._times([(0, floor.now)])]
        for time, name in self.gates.items():
            resources[name] = {"amount": len(floor.jobs), "downtime": self._times([(0, time)])}
        return resources or floor.problem.resources

    def _within_resources(self, jobs: list[Job]) -> list[Job]:
        """Return the jobs, of which those that have ended need nothing if the past took more than there is."""
        runs = self.past.runs
        if not self._short_resources(list(runs.values())):
            return jobs
        running = [run for run in runs.values() if run.left]
        if short := self._short_resources(running):
            resource = short[0]
            names = [repr(run.job.id) for run in running if resource in (in_its_mode(run.job, run.mode).needs or ())]
            raise ProblemError(
                f"Jobs {listing(names)} are running, and need more of {resource!r} than there is. Correct the actuals, "
                "or raise the amount."
            )
        return [self._without_needs(job) if str(job.id) in runs and not runs[str(job.id)].left else job for job in jobs]

    def _without_needs(self, job: Job) -> Job:
        """Return the job with no needs but its gates."""

        def gates(needs: Mapping[str, float] | None) -> dict[str, float]:
            return {name: need for name, need in (needs or {}).items() if name in self.gates.values()}

        modes = job.modes and {
            name: dict(mode) | {"needs": gates(mode.get("needs", job.needs))} for name, mode in job.modes.items()
        }
        return replace(job, needs=gates(job.needs) or None, modes=modes)

    def _short_resources(self, runs: list[Run]) -> list[str]:
        """Return the resources of which these runs together need more than there is at some time."""
        changes: dict[str, list[tuple[int, Exact]]] = defaultdict(list)
        for run in runs:
            for resource, need in (in_its_mode(run.job, run.mode).needs or {}).items():
                for start, end in map(self.floor.window, self.fixed[str(run.job.id)]):
                    changes[resource] += [(start, exact(need)), (end, -exact(need))]
        amounts = amounts_of(self.floor.problem)
        return [
            name
            for name, own in changes.items()
            if max(accumulate(need for _, need in sorted(own))) > exact(amounts[name])
        ]

    def _warn_of_deadlines(self) -> None:
        jobs = [(run.job, self.spans[name].end) for name, run in self.past.runs.items() if run.left]
        if late := [
            repr(job.id) for job, end in jobs if job.deadline is not None and self.floor.time(end) > job.deadline
        ]:
            notify(f"Jobs {listing(late)} are running, and will end after their deadlines.", stacklevel=5)
