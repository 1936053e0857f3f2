"""What a whole proof must show: that no schedule is below a value. Times are ticks, and amounts are exact."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction

from pyomo_sched._clock import watched
from pyomo_sched.problem import _objectives
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._features import ANY_PREEMPTION, DETAILS, EVERY_OBJECTIVE, INDEPENDENT_JOBS, LINKS, Feature
from pyomo_sched.problem._links import lags_of
from pyomo_sched.problem._numbers import Exact, exact, ticks
from pyomo_sched.problem._parts import duration_on
from pyomo_sched.problem._problem import Problem
from pyomo_sched.problem._shifts import UpTime
from pyomo_sched.problem._targets import targets

from .._types import ExactOrInf

TOLERANCE = Fraction(1, 10**8)  # Where costs have no common unit, a schedule may be cheaper by this share of the value.
MOST_PAIRS = 2_000_000  # Jobs times machines.

# The features that proofs know. They are listed here so that a new feature is refused until it is added.
PLAIN = EVERY_OBJECTIVE | INDEPENDENT_JOBS | DETAILS | Feature.UNCOUNTED_JOBS
SHOP = Feature.SHIFTS | Feature.BREAKS | Feature.SETUPS | LINKS | Feature.EXTRA_SHIFTS | Feature.OUTSIDE_STEPS
KNOWN = PLAIN | SHOP | ANY_PREEMPTION | Feature.FALLING_COSTS | Feature.PAGES


class NotProved(Exception):
    """The proof is damaged, past a limit, or does not show its claim. The message ends a sentence."""


class Statement:
    """A problem in plain lists, and the claim that is made about it.

    `value` is the claimed optimum, before any root. None claims that there is no schedule at all. A schedule *counts
    against* the claim if its `cost`s, charges and penalties add up to less than `below`. Where the objective is one
    largest term, that is a schedule whose terms are all below the value.

    Attributes:
        size: Each job's ticks on each machine, or 0 where it cannot run.
        deadline: Each job's last end, which may be infinite.
        capacity: Each machine's most work, which may be infinite.
        up: Each machine's hours.
        after: Each job's predecessors, with their lags.
        is_sum: Whether costs add up. If not, each is 0 or infinite, and charges and penalties are 0.
        charge: Each job's charge on each machine.
        largest: The largest terms of a blend, which `cost` leaves out.
    """

    def __init__(self, problem: Problem, value: Exact | None) -> None:
        known, jobs = facts(problem), problem.jobs
        self.problem = problem
        self.tick = known.tick
        self.machines = known.stations
        self.features = known.features
        if value is None:  # Costs play no part in whether there is a schedule.
            self.features &= ~Feature.FALLING_COSTS
        self.require(KNOWN)
        if len(jobs) * len(self.machines) > MOST_PAIRS:
            raise NotProved(f"the problem is past the limit of {MOST_PAIRS:,} pairs of a job and a machine")
        self.size = [[self.length(duration_on(job, one.id) or 0) for one in self.machines] for job in watched(jobs)]
        self.release = [ticks(job.release, self.tick, up=True) for job in jobs]
        self.deadline = [self._limit(job.deadline) for job in jobs]
        self.capacity = [self._limit(one.capacity) for one in self.machines]
        self.up = [UpTime(one, self.tick) for one in self.machines]
        self.optional = [known.optional(job) for job in jobs]
        self.targets = targets(problem)
        place = {str(job.id): j for j, job in enumerate(jobs)}
        self.after = [
            {place[name]: ticks(lag, self.tick, up=True) for name, lag in lags_of(job).items()} for job in jobs
        ]

        self.is_sum = value is not None and (known.blend or not known.parts[0].is_largest)
        self.below: Exact
        if value is None:
            self.below = 1  # Every schedule costs 0, and so counts against the claim.
        elif self.is_sum:
            self.below = value if has_unit(problem) else value - TOLERANCE * abs(Fraction(value))
        else:
            self.below = 1 if value > 0 else 0  # No largest term is below 0.
        self.penalty = [exact(job.penalty or 0) if self.is_sum else 0 for job in jobs]
        self.charge = [
            [_objectives.charge(problem, job, one.id) if self.is_sum else 0 for one in self.machines]
            for job in watched(jobs)
        ]
        self.largest = [part for part in known.parts if part.is_largest and part.factor and self.is_sum]
        self._terms: list[Callable[[Exact], Exact]] = [_objectives.cost_of_end(problem, job) for job in jobs]
        self._value = value

    def length(self, time: float) -> int:
        """Return a duration in ticks, rounded up. Only 0 takes none."""
        return max(1, ticks(time, self.tick, up=True)) if time else 0

    def _limit(self, time: float | None) -> float:
        """Return a deadline or a capacity in whole ticks, rounded down, or infinity if there is none."""
        return math.inf if time is None else ticks(time, self.tick, up=False)

    def cost(self, job: int, end: int) -> ExactOrInf:
        """Return what the job adds towards `below` if it ends then, which is infinite where it may not."""
        if end > self.deadline[job]:
            return math.inf
        if self._value is None:
            return 0
        term = self._terms[job](end * self.tick)
        if self.is_sum:
            return term
        return 0 if term < self._value else math.inf

    def leaving_out(self, job: int) -> ExactOrInf:
        """Return the job's penalty, or infinity if it must be done."""
        return self.penalty[job] if self.optional[job] else math.inf

    def rejection(self, left_out: Iterable[int]) -> ExactOrInf:
        """Return the penalties of these jobs, or infinity if one must be done or a target is missed without them."""
        jobs = list(left_out)
        short = any(sum(one.profits) - sum(one.profits[j] for j in jobs) < one.need for one in self.targets)
        return math.inf if short or not all(self.optional[j] for j in jobs) else sum(self.penalty[j] for j in jobs)

    def require(self, allowed: Feature, what: str = "it") -> None:
        """Raise `NotProved` if the problem has any feature but the allowed ones."""
        if others := self.features & ~allowed:
            raise NotProved(f"{what} does not hold with {others.label}")


def has_unit(problem: Problem) -> bool:
    """Return whether all costs are multiples of some unit, so that a proof needs no tolerance."""
    whole_powers = facts(problem).kind != "flow-norm" or isinstance(exact(problem.norm), int)
    return whole_powers and not facts(problem).kinds & {"exponential", "curve"}


def whole_number(value: object, low: int, high: int) -> int:
    """Return a number from a proof, or raise `NotProved` unless it is whole and in low..high."""
    if type(value) is not int or not low <= value <= high:
        raise NotProved(f"it has {str(value)[:40]} where a whole number from {low} to {high} belongs")
    return value
