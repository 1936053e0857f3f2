"""`Explanation`: the late orders of one schedule, the load on its machines, and what more of their time is worth."""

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
from ..problem._facts import SECONDS_IN, facts, seconds_since_midnight
from ..problem._links import steps_before
from ..problem._numbers import Exact, exact, plain, ticks
from ..problem._parts import Id, Job
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ._layout import Layout
from ._waits import Waits
from ._worth import rates_of_jobs

_MOST_DAYS_OR_WEEKS = 45  # The load is shown by day, or else by week, if that makes no more periods.
_MOST_OTHER_PERIODS = 14  # Otherwise a round length is chosen that makes about so many at most.
_MOST_LOADS = 1_000_000
_LARGEST_COST = 1e300  # An exponential cost may be too large for a float. Above this it is shown as infinite.
_MOST_LATE_IN_TEXT = 10


class LateOrder(NamedTuple):
    """A counted job that ends after its due date.

    Attributes:
        job: Its id.
        name: The name of its order if the table gave one, and else its id as text.
        due: Its due date.
        end: When it ends.
        lateness: Its end less its due date.
        cost: Its term of the objective. In a blend, that is its share of the parts that are sums.
        steps: The ids of the steps that lead to it, and its own, in order of their starts.
    """

    job: Id
    name: str
    due: float
    end: float
    lateness: float
    cost: float
    steps: tuple[Id, ...]


class Load(NamedTuple):
    """How one machine is used in one period.

    Attributes:
        start: When the period begins.
        end: When it ends.
        work: The time spent on jobs.
        setup: The time spent on setups.
        open: The time for which the machine is open.
        worth: What an hour more of its time would save in this period.
    """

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

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job("a", 2, due=2), ps.Job("b", 3, due=4)]
        >>> why = ps.explain(ps.solve(ps.Problem(jobs, objective="tardiness")))
        >>> [(order.job, order.lateness) for order in why.late]
        [('b', 1)]
        >>> print(why)
        b is 1 late: work 3, queue at m1 2.
        One unit of time more would save about 1 on m1, with the plan's order kept.
    """

    def __init__(self, problem: Problem, schedule: Schedule, period: float | None = None) -> None:
        self._layout = Layout(problem, schedule)
        self._period = period
        self._facts = facts(self._layout.problem)
        self.waits: Mapping[Id, dict[str, float]] = Waits(self._layout)

    @cached_property
    def late(self) -> list[LateOrder]:
        problem = self._layout.problem
        floor = self._layout.floor
        order_names = (self._facts.origin and self._facts.origin.orders) or {}
        found = []
        for name, step in self._layout.steps.items():
            job = floor.jobs[name]
            end = step.end * floor.tick
            if job.counted and job.due is not None and end > exact(job.due):
                cost = _objectives.cost_of_end(problem, job)(end) if problem.objective else 0
                order = LateOrder(
                    job=job.id,
                    name=order_names.get(name) or name,
                    due=job.due,
                    end=plain(end),
                    lateness=plain(end - exact(job.due)),
                    cost=plain(cost) if cost < _LARGEST_COST else math.inf,
                    steps=self._steps_of(name),
                )
                found.append(order)
        return sorted(found, key=lambda order: (-order.cost, -order.lateness))

    @cached_property
    def _planned_jobs(self) -> dict[str, Job]:
        return {name: step.job for name, step in self._layout.steps.items()}

    def _steps_of(self, last: str) -> tuple[Id, ...]:
        """Return the ids of a job and of the steps that lead to it, in order of their starts."""
        steps = [self._layout.steps[name] for name in steps_before(self._planned_jobs, last)]
        return tuple(step.job.id for step in sorted(steps, key=lambda step: (step.start, step.end)))

    @cached_property
    def load(self) -> dict[Id, list[Load]]:
        periods = list(pairwise(self._edges))
        return {
            machine.id: [self._load(name, start, end) for start, end in periods]
            for name, machine in self._layout.floor.machines.items()
        }

    def _load(self, machine: str, start: int, end: int) -> Load:
        layout = self._layout
        time = self._layout.floor.time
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
        machines = self._layout.floor.machines
        edges = self._edges or [0]
        return {machine.id: self._worth_between(name, edges[0], edges[-1]) for name, machine in machines.items()}

    def _worth_between(self, machine: str, start: int, end: int) -> float:
        """Return what an hour gained would save, averaged over the machine's open time between two ticks.

        Only the time from now until the plan's end counts. While the machine is idle, more time is worth nothing.
        """
        start, end = max(start, self._layout.now), min(end, self._last)
        if start >= end or not (open_time := self._layout.floor.hours(machine).between(start, end)):
            return 0.0
        spans = self._rated[machine]
        return sum(rate * (min(b, end) - max(a, start)) for a, b, rate in spans if a < end and b > start) / open_time

    @cached_property
    def _rated(self) -> dict[str | None, list[tuple[int, int, float]]]:
        """By machine, the start, end and saving of each stretch of work or setup in which an hour gained would pay."""
        found: dict[str | None, list[tuple[int, int, float]]] = defaultdict(list)
        if not self._layout.steps:
            return found
        unit = self._layout.problem.unit
        hour: Exact = Fraction(SECONDS_IN["hours"], SECONDS_IN[unit]) if unit else 1
        for name, rate in rates_of_jobs(self._layout, hour).items():
            if rate:
                step = self._layout.steps[name]
                found[step.machine] += [(start, end, rate) for start, end in step.setup]
                for stretch in step.pieces:
                    found[stretch.machine].append((stretch.start, stretch.end, rate))
        return found

    @cached_property
    def _last(self) -> int:
        """The tick at which the plan ends."""
        return max((step.end for step in self._layout.steps.values()), default=0)

    @cached_property
    def _edges(self) -> list[int]:
        """The ticks at which the periods begin, and the last one ends. They cover all work and setups."""
        steps = self._layout.steps.values()
        tick = self._facts.tick
        if not steps:
            return []
        first = min(min([step.begun, *(start for start, _ in step.setup)]) for step in steps) * tick
        last = self._last * tick
        length, zero = self._period_for(last - first)
        turns = range(math.floor((first - zero) / length), max(1, math.ceil((last - zero) / length)) + 1)
        if len(turns) * len(self._facts.machines) > _MOST_LOADS:
            raise ProblemError(f"A period of {plain(length)} makes more than {_MOST_LOADS:,} loads. Give a longer one.")
        return sorted({max(0, ticks(Fraction(zero + turn * length), tick, up=True)) for turn in turns})

    def _period_for(self, span: Exact) -> tuple[Fraction, Fraction]:
        """Return the length of the periods for a plan that takes so long, and a time at which one of them begins.

        Days begin at midnight, and weeks on Monday.
        """
        problem = self._layout.problem
        day = Fraction(SECONDS_IN["days"], SECONDS_IN[problem.unit]) if problem.unit else None
        epoch = datetime.fromisoformat(problem.epoch) if problem.epoch else datetime.min
        midnight = -Fraction(seconds_since_midnight(epoch), SECONDS_IN["days"]) * (day or 0)
        if self._period is not None:
            return Fraction(exact(self._period)), midnight
        if day and span <= _MOST_DAYS_OR_WEEKS * day and day >= self._facts.tick:
            return day, midnight
        if day and span <= 7 * _MOST_DAYS_OR_WEEKS * day:
            return 7 * day, midnight - epoch.weekday() * day
        scale = Fraction(10) ** math.floor(math.log10(max(span / _MOST_OTHER_PERIODS, self._facts.tick)))
        return next(k * scale for k in (1, 2, 5, 10, 20) if span <= _MOST_OTHER_PERIODS * k * scale), Fraction(0)

    def __repr__(self) -> str:
        return f"<Explanation: {len(self.late):,} late>"

    def __str__(self) -> str:
        """Return a line for each of the costliest late orders, and one for the machines whose time is worth most."""
        known = self._facts
        lines = [
            f"{order.name} is {known.span(order.lateness)} late: {in_words(self.waits[order.job])}."
            for order in self.late[:_MOST_LATE_IN_TEXT]
        ]
        if len(self.late) > _MOST_LATE_IN_TEXT:
            lines.append(f"{len(self.late) - _MOST_LATE_IN_TEXT:,} more are late.")
        if not lines:
            lines.append("Nothing is late.")
        if worth := worth_in_words(self):
            lines.append(worth)
        return "\n".join(lines)


def in_words(waits: Mapping[str, float], most: int = 4) -> str:
    """List a job's first causes with their times. If two or more are left, they are added up as "other"."""
    causes = list(waits.items())
    if len(causes) > most + 1:
        causes[most:] = [("other", sum(time for _, time in causes[most:]))]
    return ", ".join(f"{cause} {round(time, 2):.12g}" for cause, time in causes)


def worth_in_words(explanation: Explanation, most: int = 3) -> str | None:
    """Return a sentence on the machines whose time is worth most, or None if no machine's is worth anything."""
    worth = explanation.worth
    if not (best := [name for name in sorted(worth, key=worth.__getitem__, reverse=True)[:most] if worth[name]]):
        return None
    gain = "An hour" if explanation._layout.problem.unit else "One unit of time"
    savings = ", ".join(f"{rounded(worth[name]):,.12g} on {name}" for name in best)
    return f"{gain} more would save about {savings}, with the plan's order kept."


def rounded(worth: float) -> float:
    """Round a worth to three digits, since it is only an estimate."""
    return float(f"{worth:.3g}")
