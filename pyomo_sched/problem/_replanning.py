"""The problem that is left once a plan has run until some time, and what a new plan changes.

Before that time a machine is open only for what it started, and for the setups that those jobs needed. Each such job
must end when it did. Another job could still slip into the time of a setup, by making that setup needless. A release
keeps it out. Where costs count from the release, which must then stay, the setup is made unavoidable instead.
"""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._errors import ProblemError, listing
from .._notices import quietly
from ._facts import facts
from ._features import Feature
from ._numbers import default_tick, plain, ticks
from ._objective_kinds import KINDS
from ._parts import Id, Job, Machine, duration_on
from ._pinning import end_of
from ._problem import Problem
from ._schedule import Piece, Schedule
from ._setups import ANY_FAMILY, Setups, family_of
from ._shifts import UpTime, Window, downtime, merged
from ._timeline import Timeline

_FROM_RELEASE = {name for name, kind in KINDS.items() if kind.since == "release"}


def from_now(problem: Problem, plan: Schedule, now: float) -> Problem:
    known = facts(problem)
    if known.broadcast:
        raise ProblemError("A broadcast cannot be planned again. Leave out the served requests, and solve it anew.")
    if beyond := known.features & (Feature.MODES | Feature.OUTSIDE_STEPS | Feature.RESOURCE_CALENDARS):
        raise ProblemError(
            f"A problem with {beyond.label} cannot be planned again yet. Leave out the jobs that have ended, give each "
            "running one a release and a deadline that hold it in place, and release all others no earlier than now."
        )
    tick = known.tick if problem.tick else min(known.tick, default_tick(t for piece in plan for t in piece[2:]))
    problem = problem if tick == known.tick else replace(problem, tick=float(tick))
    past = _Past(problem, plan, ticks(now, tick, up=True))
    jobs = [past.held(job) for job in problem.jobs]
    timeline = Timeline(problem, Schedule(past.kept))
    machines = [past.closed(machine, timeline.setups) for machine in known.machines]
    if timeline.setups and not known.kinds & _FROM_RELEASE:
        jobs = [past.released(job) for job in jobs]
    left = replace(problem, jobs=jobs, machines=machines, tick=float(tick))
    if timeline.setups and known.kinds & _FROM_RELEASE:
        with quietly():  # That the tables name a family which no job has any more.
            left = _with_setups_fixed(left, past.kept, timeline.setup_times)
    facts(left).origin, facts(left).previous = known.origin, plan
    return left


class _Past:
    def __init__(self, problem: Problem, plan: Schedule, now: int) -> None:
        self.problem, self.now, self.tick = problem, now, facts(problem).tick
        self.machines = {str(machine.id): machine for machine in facts(problem).machines}
        self.kept: list[Piece] = []
        self.worked: dict[str, int] = defaultdict(int)  # By machine: in pieces that the problem leaves out.
        self.pieces: dict[str, list[Piece]] = defaultdict(list)
        for piece in sorted(plan, key=lambda piece: piece.start):
            if self.window(piece)[0] < now or str(piece.job) in self.pieces:
                self.pieces[str(piece.job)].append(piece)
        gone = self.pieces.keys() - {str(job.id) for job in problem.jobs}
        if in_use := sorted(
            name for name in gone if facts(problem).has_setups or self.window(self.pieces[name][-1])[1] > now
        ):
            warnings.warn(
                f"Jobs {listing(map(repr, in_use))} have started, but are not in the problem. So they hold no machine "
                "and decide no setup. Keep them in it if they should.",
                stacklevel=4,
            )

    def window(self, piece: Piece) -> Window:
        return ticks(piece.start, self.tick, up=True), ticks(piece.end, self.tick, up=True)

    def held(self, job: Job) -> Job:
        """A job that is still running takes its duration from the problem, and one that has ended from the plan."""
        if not (pieces := self.pieces.get(str(job.id))):
            return job
        begun = [piece for piece in pieces if self.window(piece)[0] < self.now]
        name, windows = str(begun[-1].machine), [(a, min(b, self.now)) for a, b in map(self.window, begun)]
        if windows[0][0] < 0:
            raise ProblemError(f"Job {job.id!r} began before the problem's time 0. Give an earlier --epoch.")
        if name not in self.machines or not (duration := duration_on(job, name)):
            raise ProblemError(f"Job {job.id!r} has started on {name!r}, which cannot run it now. Allow it there.")
        ended, done = self.window(pieces[-1])[1] <= self.now, sum(b - a for a, b in windows)
        left = 0 if ended else max(0, ticks(duration, self.tick, up=True) - done)
        job = replace(job, required=True, penalty=None)
        if facts(self.problem).pauses_freely:  # Only its rest is planned, or its last piece kept.
            for piece, (a, b) in zip(begun, windows if left else windows[:-1]):
                self.worked[str(piece.machine)] += b - a
            if left:
                anywhere = self.problem.preemption == "any-machine"
                names = [one for one in self.machines if one == name or (anywhere and duration_on(job, one))]
                return replace(job, duration=dict.fromkeys(names, plain(left * self.tick)))
            windows = windows[-1:]
        elif left:
            up = UpTime(self.machines[name], self.tick)
            until = end_of(up, self.now, left) if self.problem.preemption == "breaks" else self.now + left
            windows.append((self.now, until))
        size = sum(b - a for a, b in windows if b <= self.now) + left
        self.kept += [Piece(job.id, name, plain(a * self.tick), plain(b * self.tick)) for a, b in merged(windows)]
        start, end = plain(windows[0][0] * self.tick), plain(windows[-1][1] * self.tick)
        release = min(job.release, start) if facts(self.problem).kinds & _FROM_RELEASE else start
        return replace(job, duration={name: plain(size * self.tick)}, release=release, deadline=end)

    def released(self, job: Job) -> Job:
        if str(job.id) in self.pieces:
            return job
        return replace(job, release=max(job.release, plain(self.now * self.tick)))

    def closed(self, machine: Machine, setups: list[Piece]) -> Machine:
        name = str(machine.id)
        used = merged(self.window(piece) for piece in self.kept + setups if str(piece.machine) == name)
        edges = [0, *(min(edge, self.now) for window in used for edge in window), self.now]
        later = [(max(a, self.now), b) for a, b in downtime(machine, self.tick)]
        closed = merged([*zip(edges[::2], edges[1::2]), *later])
        capacity = machine.capacity and max(
            0, plain(ticks(machine.capacity, self.tick, up=False) * self.tick - self.worked[name] * self.tick)
        )
        return replace(
            machine, downtime=[[plain(edge * self.tick) for edge in one] for one in closed], capacity=capacity
        )


def _with_setups_fixed(problem: Problem, kept: list[Piece], setup_times: dict[Id, float]) -> Problem:
    """A job that a setup followed gets a family of its own, after which every job needs that setup.

    Say a machine ran red, red, a wash of 5, and blue. The second job's family becomes "red, then a setup of 5". It
    needs no setup after red, and every job needs 5 after it, so no new red job can take the time of the wash.
    """
    jobs, machines = {job.id: job for job in problem.jobs}, list(facts(problem).machines)
    shared = _as_table(problem.setups or 0)
    tables = [shared if machine.setups is None else _as_table(machine.setups) for machine in machines]
    for place, (machine, table) in enumerate(zip(machines, tables)):
        pieces = sorted((piece for piece in kept if str(piece.machine) == str(machine.id)), key=lambda one: one.start)
        sequence = list(dict.fromkeys(piece.job for piece in pieces))
        # families[k] is what the machine was set up for before sequence[k].
        families = [machine.family, *(family_of(jobs[name]) for name in sequence)]
        for k, name in enumerate(sequence):
            if time := setup_times.get(name):
                families[k] = own = f"{families[k]}, then a setup of {time}"
                for any_table in (shared, *tables):  # One that names no family in use would be refused.
                    any_table[own] = {ANY_FAMILY: time, own: time}
                if k and families[k - 1] is not None and not setup_times.get(sequence[k - 1]):
                    table.setdefault(str(families[k - 1]), {})[own] = 0
                if k:
                    jobs[sequence[k - 1]] = replace(jobs[sequence[k - 1]], family=own)
        machines[place] = replace(machine, family=families[0], setups=None if machine.setups is None else table)
    return replace(problem, jobs=list(jobs.values()), machines=machines, setups=shared)


def _as_table(setups: Setups) -> dict[str, dict[str, float]]:
    if isinstance(setups, Mapping):
        return {before: dict(row) for before, row in setups.items()}
    return {ANY_FAMILY: {ANY_FAMILY: setups}}


def moves(problem: Problem, before: Schedule, after: Schedule) -> list[dict[str, Any]]:
    """The problem's jobs whose last machine, start or end differs. A job that a plan leaves out has None there."""
    old, new = _places(before), _places(after)
    compared = ("machine", "end") if facts(problem).pauses_freely else ("machine", "start", "end")
    found = [{"job": job.id, "before": old.get(str(job.id)), "after": new.get(str(job.id))} for job in problem.jobs]

    def key(place: Any) -> Any:
        return place and [str(place[name]) if name == "machine" else place[name] for name in compared]

    return [move for move in found if key(move["before"]) != key(move["after"])]


def _places(plan: Schedule) -> dict[str, dict[str, Any]]:
    places: dict[str, dict[str, Any]] = {}
    for job, machine, start, end in sorted(plan, key=lambda piece: piece.start):
        places[str(job)] = {"machine": machine, "start": places.get(str(job), {}).get("start", start), "end": end}
    return places
