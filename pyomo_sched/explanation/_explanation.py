"""The explanation of one schedule."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from .._errors import ProblemError
from ..problem import _objectives
from ..problem._facts import SECONDS_IN, facts
from ..problem._links import steps_before
from ..problem._numbers import Exact, exact, plain, ticks
from ..problem._parts import Id, Job
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ._layout import Layout
from ._waits import Waits
from ._worth import rates_of_jobs

_MOST_DAYS, _MOST_OTHER_PERIODS, _MOST_LOADS = 45, 14, 1_000_000
_MOST_LATE_IN_TEXT = 10


class LateOrder(NamedTuple):
    """A counted job that ends after its due date, with the `steps` that lead to it. `name` is its order's, if known."""

    job: Id
    name: str
    due: float
    end: float
    lateness: float
    cost: float
    steps: tuple[Id, ...]


class Load(NamedTuple):
    """One machine in one period. `worth` is what an hour more of its time then would save."""

    start: float
    end: float
    work: float
    setup: float
    open: float
    worth: float


class Explanation:
    """Why a plan costs what it does. `explain` makes one. Times are in the problem's unit.

    Attributes:
        waits: By job, each cause with its time. They add up to the job's end less its release. The causes are "work",
            "setup", "closed", "queue at" a machine, "waiting for" a resource, "lag", "release" of an earlier step,
            "not started" before now, "frozen", and "idle" for any other wait.
        late: The late orders, the costliest first.
        load: By machine, a `Load` for each period.
        worth: By machine, what an hour more would save on average from now on, with the plan's order kept. Where the
            problem has no unit, it is for one unit of time. It is 0 for `flow-norm` and `exponential`.
    """

    def __init__(self, problem: Problem, schedule: Schedule, period: float | None = None) -> None:
        self._layout, self._period = Layout(problem, schedule), period
        self._facts = facts(self._layout.problem)
        self.waits: Mapping[Id, dict[str, float]] = Waits(self._layout)

    @cached_property
    def late(self) -> list[LateOrder]:
        problem, floor, found = self._layout.problem, self._layout.floor, []
        names = (self._facts.origin and self._facts.origin.orders) or {}
        for name, step in self._layout.steps.items():
            job, end = floor.jobs[name], step.end * floor.tick
            if job.counted and job.due is not None and end > exact(job.due):
                cost = _objectives.cost_of_end(problem, job)(end) if problem.objective else 0
                times = job.due, plain(end), plain(end - exact(job.due)), plain(cost) if cost < 1e300 else math.inf
                found.append(LateOrder(job.id, names.get(name) or name, *times, self._steps_of(name)))
        return sorted(found, key=lambda order: (-order.cost, -order.lateness))

    @cached_property
    def _planned_jobs(self) -> dict[str, Job]:
        return {name: step.job for name, step in self._layout.steps.items()}

    def _steps_of(self, last: str) -> tuple[Id, ...]:
        """By start, with that job itself."""
        steps, found = self._layout.steps, steps_before(self._planned_jobs, last)
        return tuple(
            steps[name].job.id for name in sorted(found, key=lambda name: (steps[name].start, steps[name].end))
        )

    @cached_property
    def load(self) -> dict[Id, list[Load]]:
        machines, periods = self._layout.floor.machines, list(pairwise(self._edges))
        return {machine.id: [self._load(name, *period) for period in periods] for name, machine in machines.items()}

    def _load(self, machine: str, start: int, end: int) -> Load:
        layout, time = self._layout, self._layout.floor.time
        return Load(
            start=time(start),
            end=time(end),
            work=time(layout.work[machine].between(start, end)),
            setup=time(layout.setups[machine].between(start, end)),
            open=time(layout.floor.hours(machine).between(start, end)),
            worth=self._worth_between(machine, start, end),
        )

    @cached_property
    def worth(self) -> dict[Id, float]:
        machines, edges = self._layout.floor.machines, self._edges or [0]
        return {machine.id: self._worth_between(name, edges[0], edges[-1]) for name, machine in machines.items()}

    def _worth_between(self, machine: str, start: int, end: int) -> float:
        """The mean over the time in which it is open. When it is idle, more time is worth nothing."""
        start, end = max(start, self._layout.now), min(end, self._last)
        if start >= end or not (open_time := self._layout.floor.hours(machine).between(start, end)):
            return 0.0
        spans = self._rated[machine]
        return sum(rate * (min(b, end) - max(a, start)) for a, b, rate in spans if a < end and b > start) / open_time

    @cached_property
    def _rated(self) -> dict[str | None, list[tuple[int, int, float]]]:
        """By machine, the stretches of work and setups in which an hour gained would save something, and how much."""
        unit, found = self._layout.problem.unit, defaultdict(list)
        hour: Exact = Fraction(SECONDS_IN["hours"], SECONDS_IN[unit]) if unit else 1
        for name, rate in rates_of_jobs(self._layout, hour).items() if self._layout.steps else ():
            step = self._layout.steps[name]
            for machine, window in [*((step.machine, window) for window in step.setup), *step.pieces] if rate else ():
                found[machine].append((*window, rate))
        return found

    @cached_property
    def _last(self) -> int:
        return max((step.end for step in self._layout.steps.values()), default=0)

    @cached_property
    def _edges(self) -> list[int]:
        """Of the periods, in ticks. Days begin at midnight, and weeks on Monday."""
        steps, tick = self._layout.steps.values(), self._facts.tick
        if not steps:
            return []
        first, last = (
            min(min([step.begun, *(start for start, _ in step.setup)]) for step in steps) * tick,
            self._last * tick,
        )
        length, zero = self._period_for(last - first)
        turns = range(math.floor((first - zero) / length), max(1, math.ceil((last - zero) / length)) + 1)
        if len(turns) * len(self._facts.machines) > _MOST_LOADS:
            raise ProblemError(f"A period of {plain(length)} makes more than {_MOST_LOADS:,} loads. Give a longer one.")
        return sorted({max(0, ticks(Fraction(zero + turn * length), tick, up=True)) for turn in turns})

    def _period_for(self, span: Exact) -> tuple[Fraction, Fraction]:
        """Its length, and a time at which one begins."""
        problem = self._layout.problem
        day = Fraction(SECONDS_IN["days"], SECONDS_IN[problem.unit]) if problem.unit else None
        epoch = datetime.fromisoformat(problem.epoch) if problem.epoch else datetime.min
        midnight = -Fraction(3600 * epoch.hour + 60 * epoch.minute + epoch.second, SECONDS_IN["days"]) * (day or 0)
        if self._period is not None:
            return Fraction(exact(self._period)), midnight
        if day and span <= _MOST_DAYS * day and day >= self._facts.tick:
            return day, midnight
        if day and span <= 7 * _MOST_DAYS * day:
            return 7 * day, midnight - epoch.weekday() * day
        scale = Fraction(10) ** math.floor(math.log10(max(span / _MOST_OTHER_PERIODS, self._facts.tick)))
        return next(k * scale for k in (1, 2, 5, 10, 20) if span <= _MOST_OTHER_PERIODS * k * scale), Fraction(0)

    def __repr__(self) -> str:
        return f"<Explanation: {len(self.late):,} late>"

    def __str__(self) -> str:
        """A line for each of the costliest late orders, and one for the machines whose time is worth most."""
        known = self._facts
        lines = [
            f"{order.name} is {known.span(order.lateness)} late: {in_words(self.waits[order.job])}."
            for order in self.late[:_MOST_LATE_IN_TEXT]
        ]
        if len(self.late) > _MOST_LATE_IN_TEXT:
            lines.append(f"{len(self.late) - _MOST_LATE_IN_TEXT:,} more are late.")
        return "\n".join([*(lines or ["Nothing is late."]), *filter(None, [worth_in_words(self)])])


def in_words(waits: Mapping[str, float], most: int = 4) -> str:
    """The longest causes, and the rest together."""
    causes = list(waits.items())
    named = causes if len(causes) <= most + 1 else [*causes[:most], ("other", sum(time for _, time in causes[most:]))]
    return ", ".join(f"{cause} {round(time, 2):.12g}" for cause, time in named)


def worth_in_words(explanation: Explanation, most: int = 3) -> str | None:
    worth = explanation.worth
    if not (best := [name for name in sorted(worth, key=worth.__getitem__, reverse=True)[:most] if worth[name]]):
        return None
    gain = "An hour" if explanation._layout.problem.unit else "One unit of time"
    savings = ", ".join(f"{rounded(worth[name]):,.12g} on {name}" for name in best)
    return f"{gain} more would save about {savings}, with the plan's order kept."


def rounded(worth: float) -> float:
    """It is an estimate."""
    return float(f"{worth:.3g}")
