"""How much faster the machines must be, by a series of solves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from .._clock import Clock
from ..driver._result import Result
from ..driver._solve import Request, Session
from ..problem import _fields
from ..problem._check import require_free_moves, require_no_actuals, require_problem
from ..problem._facts import facts
from ..problem._features import Feature
from ..problem._numbers import Exact, plain, ticks
from ..problem._parts import Job, Machine
from ..problem._problem import Problem
from ..problem._shifts import merged, shift_pattern

_STEP = 10  # Percent of the durations.


@dataclass(frozen=True)
class Speedup:
    """How much faster the machines must be.

    Attributes:
        enough: A speed at which the target is met, with any that a published rounding takes; None if none was found.
        too_slow: The highest speed at which a bound proves that the target is missed, if there is one.
        problem: The problem with its durations divided by `enough`, less the speed in `result.augmentation`.
        result: That problem's result, whose schedule meets the target.
    """

    enough: float | None
    too_slow: float | None
    problem: Problem | None
    result: Result | None


def speedup_needed(problem: Problem, target: float | None = None, *, time_limit: float = 60, **options: Any) -> Speedup:
    """Bisect for the least speed at which the objective is at most `target`, or without one no job is late.

    The speeds tried cut durations to a whole percentage, so they run from 1 to 100. With timed links, faster
    machines can also break a wait, so it first steps up by tenths of the durations until a speed is enough.

    Args:
        problem: What to speed up.
        target: The objective to reach.
        time_limit: Seconds for all solves together.
        **options: As for `solve`.
    """
    require_problem(problem)
    require_no_actuals(problem)
    require_free_moves(problem, "The search for a speed")
    if target is None:
        problem = replace(problem, objective="late-jobs", jobs=[_without_price(job) for job in problem.jobs])
        target = 0
    goal = _fields.number(target, "The target", least=None)
    clock = Clock(_fields.number(time_limit, "The time limit"))
    answer, low, high, percent = Speedup(None, None, None, None), 0, 101, 100
    is_stepping = Feature.TIMED_LINKS in facts(problem).features
    while high - low > 1:
        faster, solves_left = _faster(problem, percent), (high - low - 1).bit_length() + is_stepping * percent // _STEP
        result = Session(goal=goal).solve(faster, Request.of(time_limit=clock.left / solves_left, **options))
        granted = result.augmentation or {}
        if result.objective is not None and result.objective <= goal and granted.keys() <= {"speed"}:
            answer = replace(answer, enough=100 / percent * granted.get("speed", 1), problem=faster, result=result)
            low, is_stepping = percent, False
        else:
            refuted = result.status == "infeasible" or (result.lower_bound is not None and result.lower_bound > goal)
            answer = replace(answer, too_slow=100 / percent) if refuted else answer
            high = percent
        if result._interrupted:
            break
        percent = max((low + high) // 2, high - _STEP if is_stepping else 0)
    return answer


def _without_price(job: Job) -> Job:
    """A job that may be rejected still may, but that is no lateness."""
    return job if job.penalty is None else replace(job, penalty=0)


def _faster(problem: Problem, percent: int) -> Problem:
    """On a finer tick, so the other times are first rounded as the problem's own tick rounds them."""
    tick = facts(problem).tick
    if percent == 100 and problem.preemption != "any-machine":  # Only migration can gain from the finer tick.
        return problem

    def snapped(time: float, *, up: bool, share: Exact = 1) -> float:
        return plain(ticks(time, tick, up=up) * tick * share)

    def cut(duration: float) -> float:
        return snapped(duration, up=True, share=Fraction(percent, 100))

    def durations(given: Any, job: Job) -> Any:
        if job.off_machine:
            return snapped(given, up=True)
        return {name: cut(time) for name, time in given.items()} if isinstance(given, Mapping) else cut(given)

    def link(given: Any) -> Any:
        if not isinstance(given, Mapping):
            return snapped(given, up=True)
        return {**given} | {
            side: snapped(given[side], up=side == "least") for side in ("least", "most") if side in given
        }

    def faster(job: Job) -> Job:
        modes = job.modes and {
            name: {**mode, "duration": durations(mode.get("duration", job.duration), job)}
            for name, mode in job.modes.items()
        }
        return replace(
            job,
            duration=durations(job.duration, job),
            modes=modes,
            after={name: link(one) for name, one in job.after.items()} if isinstance(job.after, dict) else job.after,
            release=snapped(job.release, up=True),
            deadline=job.deadline and snapped(job.deadline, up=False),
        )

    def setups(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {name: setups(entry) for name, entry in given.items()}
        return given and snapped(given, up=True)

    def same(machine: Machine) -> Machine:
        machine = replace(machine, setups=setups(machine.setups))
        if pattern := shift_pattern(machine, tick):
            windows = [(plain(start * tick), plain(end * tick)) for start, end in pattern[1]]
            machine = replace(machine, shifts={"every": plain(pattern[0] * tick), "open": windows})
        downtime = [(snapped(start, up=False), snapped(end, up=True)) for start, end in machine.downtime]
        extra = merged((snapped(start, up=True), snapped(end, up=False)) for start, end in merged(machine.extra_shifts))
        capacity = machine.capacity and snapped(machine.capacity, up=False)
        return replace(machine, downtime=downtime, extra_shifts=extra, capacity=capacity)

    resources: dict[str, Any] = dict(problem.resources or {})
    for name, roster in facts(problem).rosters.items():
        hours = {field: getattr(same(roster), field) for field in ("shifts", "downtime", "extra_shifts")}
        resources[name] = resources[name] | hours

    machines = problem.machines if isinstance(problem.machines, int) else list(map(same, problem.machines))
    changed = {"machines": machines, "setups": setups(problem.setups), "tick": float(Fraction(tick, 100))}
    return replace(problem, jobs=list(map(faster, problem.jobs)), resources=resources or problem.resources, **changed)
