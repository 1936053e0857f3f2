"""Restates a problem for machines that are faster.

Only durations on machines shrink. The new problem has a tick a hundred times finer, so every other time is first
rounded as the old tick rounds it. Otherwise the finer tick alone would loosen the problem.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial

from .._json_types import Json, Record
from ..problem._facts import facts
from ..problem._numbers import Exact, plain, ticks
from ..problem._parts import Job, Machine, each_duration
from ..problem._problem import Problem
from ..problem._setups import Setups
from ..problem._shifts import merged, shift_pattern


def faster(problem: Problem, percent: int) -> Problem:
    """Return the problem with each duration on a machine cut to this percentage."""
    if percent == 100 and problem.preemption != "any-machine":  # Only migration can gain from the finer tick.
        return problem
    tick = facts(problem).tick
    resources: Record = dict(problem.resources or {})
    for name, roster in facts(problem).rosters.items():
        rounded = _machine(roster, tick)
        hours = {"shifts": rounded.shifts, "downtime": rounded.downtime, "extra_shifts": rounded.extra_shifts}
        resources[name] = resources[name] | hours
    machines = problem.machines
    if not isinstance(machines, int):
        machines = [_machine(machine, tick) for machine in machines]
    return replace(
        problem,
        jobs=[_job(job, tick, Fraction(percent, 100)) for job in problem.jobs],
        machines=machines,
        resources=resources or problem.resources,
        setups=_setups(problem.setups, tick),
        tick=float(Fraction(tick, 100)),
    )


def _up(time: float, tick: Exact, share: Exact = 1) -> float:
    """Round a time up to the tick, and then take a share of it."""
    return plain(ticks(time, tick, up=True) * tick * share)


def _down(time: float, tick: Exact) -> float:
    return plain(ticks(time, tick, up=False) * tick)


def _job(job: Job, tick: Exact, share: Exact) -> Job:
    cut = partial(_up, tick=tick, share=1 if job.off_machine else share)
    modes = job.modes and {
        name: {**mode, "duration": each_duration(cut, mode.get("duration", job.duration))}
        for name, mode in job.modes.items()
    }
    after = job.after
    if isinstance(after, Mapping):
        after = {name: _link(link, tick) for name, link in after.items()}
    return replace(
        job,
        duration=each_duration(cut, job.duration),
        modes=modes,
        after=after,
        release=_up(job.release, tick),
        deadline=job.deadline and _down(job.deadline, tick),
    )


def _link(link: float | Mapping[str, Json], tick: Exact) -> float | Record:
    if not isinstance(link, Mapping):
        return _up(link, tick)
    rounded = dict(link)
    if "least" in link:
        rounded["least"] = _up(link["least"], tick)
    if "most" in link:
        rounded["most"] = _down(link["most"], tick)
    return rounded


def _setups(setups: Setups | None, tick: Exact) -> Setups | None:
    if isinstance(setups, Mapping):
        return {before: {after: _up(time, tick) for after, time in row.items()} for before, row in setups.items()}
    return setups and _up(setups, tick)


def _machine(machine: Machine, tick: Exact) -> Machine:
    shifts = machine.shifts
    if pattern := shift_pattern(machine, tick):
        windows = [(plain(start * tick), plain(end * tick)) for start, end in pattern.open]
        shifts = {"every": plain(pattern.period * tick), "open": windows}
    extra_shifts = merged((start, end) for start, end in machine.extra_shifts)
    return replace(
        machine,
        shifts=shifts,
        downtime=[(_down(start, tick), _up(end, tick)) for start, end in machine.downtime],
        extra_shifts=merged((_up(start, tick), _down(end, tick)) for start, end in extra_shifts),
        capacity=machine.capacity and _down(machine.capacity, tick),
        setups=_setups(machine.setups, tick),
    )
