"""Plain searches that the verifier runs itself on small problems. Each tries every schedule that could be optimal.

There is one for jobs that pause on their machines, one for jobs that migrate, and one for jobs that do neither. All
rest on costs that never fall, and each returns whether it found a schedule that counts against the claim.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

from pyomo_sched._clock import check_time
from pyomo_sched.problem import _objectives
from pyomo_sched.problem._features import ANY_PREEMPTION, Feature
from pyomo_sched.problem._links import amounts_of
from pyomo_sched.problem._numbers import exact, ticks
from pyomo_sched.problem._parts import Machine
from pyomo_sched.problem._pinning import end_of
from pyomo_sched.problem._setups import family_of, setup_time, setups_on

from .._types import ExactOrInf
from ._statement import PLAIN, SHOP, NotProved, Statement
from ._witnesses import soonest_end

MOST_JOBS = 14
MOST_STEPS = 3_000_000
# A step is about the work of trying one subset, or one choice of jobs for a tick. Other work counts as so many.
_STEPS_PER_PLACING = 8
_STEPS_PER_JOB_OF_SET = 3

Spend = Callable[[int], None]  # Counts so many steps, and raises `NotProved` once they are too many.
_State = tuple[tuple[int, ...], tuple[float, ...]]  # The work that each job has left, and each machine's capacity.


def search(statement: Statement, most_steps: int = MOST_STEPS) -> None:
    """Raise `NotProved` if a schedule counts against the claim, or if the search cannot tell within its limits."""
    left = most_steps

    def spend(steps: int) -> None:
        nonlocal left
        check_time()
        if (left := left - steps) < 0:
            raise NotProved(f"the search is past the limit of {most_steps:,} steps")

    if len(statement.size) > MOST_JOBS:
        raise NotProved(f"the search is limited to {MOST_JOBS} jobs")
    if statement.features & ANY_PREEMPTION:
        statement.require(PLAIN | ANY_PREEMPTION | Feature.SHIFTS)
        if statement.largest:
            raise NotProved("the search takes no blend with a largest term where jobs pause")
        programme = _by_slots if Feature.MIGRATION in statement.features else _by_sets
        found = programme(statement, spend)
    else:
        allowed = PLAIN | SHOP
        if Feature.BREAKS in statement.features:  # A job would give its resources back while it pauses.
            allowed &= ~Feature.RESOURCES
        statement.require(allowed)
        found = _ByOrders(statement, spend).has_cheaper([], 0, 0)
    if found:
        raise NotProved("there is a schedule that it rules out")


def _by_sets(statement: Statement, spend: Spend) -> bool:
    """Search over the sets of jobs that each machine does, where jobs may pause but not migrate.

    On one machine, the last job of a set ends no sooner than all of the set's work could, and the others are a schedule
    of their own. A set is a whole number with one bit for each job.
    """
    jobs = sorted(range(len(statement.size)), key=statement.release.__getitem__)

    def members(chosen: int) -> list[int]:
        return [job for job in jobs if (chosen >> job) & 1]

    @cache
    def alone(machine: int, chosen: int) -> ExactOrInf:
        """Return the least cost of doing the set on the machine."""
        spend(_STEPS_PER_JOB_OF_SET * len(jobs))
        own = members(chosen)
        if not own:
            return 0
        up = statement.up[machine]
        sizes = [statement.size[job][machine] for job in own]
        if not all(sizes) or sum(sizes) > statement.capacity[machine] or not up.open:
            return math.inf
        end = 0
        for job, size in zip(own, sizes):
            end = end_of(up, max(end, statement.release[job]), size)
        return min(
            statement.cost(job, end) + statement.charge[job][machine] + alone(machine, chosen ^ (1 << job))
            for job in own
        )

    @cache
    def best(machine: int, left: int) -> ExactOrInf:
        """Return the least cost of a set, each job of which is done on this machine or a later one, or rejected."""
        if machine == len(statement.machines):
            return statement.rejection(members(left))
        least = best(machine + 1, left)
        part = left
        while part:
            spend(1)
            least = min(least, alone(machine, part) + best(machine + 1, left ^ part))
            part = (part - 1) & left  # The next smaller subset.
        return least

    spend(len(statement.machines) ** 3)  # This also bounds the depth of the calls.
    return best(0, (1 << len(jobs)) - 1) < statement.below


def _by_slots(statement: Statement, spend: Spend) -> bool:
    """Search tick by tick, with every choice of a job for each machine, where jobs may migrate.

    All machines may idle at once only before a release or during some machine's downtime.
    """
    jobs = range(len(statement.size))
    now = min(statement.release)
    states: dict[_State, ExactOrInf] = {(tuple(map(max, statement.size)), tuple(statement.capacity)): 0}
    while states:
        up = [clock.between(now, now + 1) for clock in statement.up]
        may_wait = now < max(statement.release) or not all(up)
        cost = [statement.cost(job, now + 1) for job in jobs]
        least = [min(cost[job], statement.leaving_out(job)) for job in jobs]
        following: dict[_State, ExactOrInf] = {}
        for (work, room), spent in states.items():
            left = [job for job in jobs if work[job]]
            if spent + statement.rejection(left) < statement.below:
                return True
            if spent + sum(least[job] for job in left) >= statement.below:
                continue
            ready = [job for job in left if statement.release[job] <= now]
            options = [
                [None, *(j for j in ready if up[i] and room[i] > 0 and statement.size[j][i])] for i in range(len(up))
            ]
            for crew in product(*options):  # Each machine's job, or None.
                spend(1)
                busy = [job for job in crew if job is not None]
                if len(set(busy)) == len(busy) and (busy or may_wait):
                    work_after = tuple(rest - 1 if job in busy else rest for job, rest in enumerate(work))
                    room_after = tuple(rest if job is None else rest - 1 for job, rest in zip(crew, room))
                    paid = spent + sum(cost[job] for job in busy if not work_after[job])
                    state = work_after, room_after
                    following[state] = min(paid, following.get(state, math.inf))
        states = following
        now += 1
    return False


class _Placed(NamedTuple):
    """A job of a partial schedule."""

    job: int
    machine: int
    end: int


class _ByOrders:
    """Searches every order of starts and every choice of machines, where jobs pause at most for breaks.

    Each job starts as early as it can, and no earlier than the one before it in the order.
    """

    def __init__(self, statement: Statement, spend: Spend) -> None:
        problem = statement.problem
        self.statement = statement
        self.spend = spend
        self.setup_rate = _objectives.factor_of(problem, "setup") * statement.tick if statement.is_sum else 0
        self.largest = [  # Each largest term's factor, and its cost for each job.
            (part.factor, [_objectives.cost_in_part(problem, job, part) for job in problem.jobs])
            for part in statement.largest
        ]

    def has_cheaper(self, placed: list[_Placed], since: int, spent: ExactOrInf) -> bool:
        """Return whether a schedule that begins with these jobs counts against the claim.

        The last of them started at `since`, and their sum of costs is `spent`.
        """
        statement = self.statement
        ends = {one.job: one.end for one in placed}
        left = [job for job in range(len(statement.size)) if job not in ends]
        self.spend(len(left))
        value = spent + sum(
            factor * max((own[job](end * statement.tick) for job, end in ends.items()), default=0)
            for factor, own in self.largest
        )
        if value + statement.rejection(left) < statement.below:
            return True
        if value + sum(self._least(job, since) for job in left) >= statement.below:
            return False
        return any(
            self.has_cheaper([*placed, _Placed(job, machine, end)], start, spent + paid)
            for job in left
            if ends.keys() >= statement.after[job].keys()
            for machine, start, end, paid in self._options(job, placed, since, ends)
        )

    def _least(self, job: int, since: int) -> ExactOrInf:
        """Return the least that a job can add if it does not start before `since`."""
        statement = self.statement
        soonest = max(since, statement.release[job]) + min(filter(None, statement.size[job]))
        return min(statement.cost(job, soonest), statement.leaving_out(job))

    def _ready(self, job: int, placed: list[_Placed], since: int, ends: dict[int, int]) -> int:
        """Return the first time from `since` on at which the job's release, predecessors and resources let it start."""
        statement = self.statement
        jobs = statement.problem.jobs
        ready = max(since, statement.release[job], *(ends[other] + lag for other, lag in statement.after[job].items()))
        for name, need in (jobs[job].needs or {}).items():  # All others have started, so the use can only fall.
            room = exact(amounts_of(statement.problem)[name]) - exact(need)
            for one in sorted(placed, key=lambda one: -one.end):
                room -= exact((jobs[one.job].needs or {}).get(name, 0))
                if room < 0:
                    ready = max(ready, one.end)
        return ready

    def _setup(self, job: int, machine: Machine, own: list[_Placed]) -> int:
        """Return the ticks of the job's setup on a machine that has run these jobs."""
        problem = self.statement.problem
        family = None if machine.family is None else str(machine.family)
        if own:
            family = family_of(problem.jobs[own[-1].job])
        setup = setup_time(setups_on(problem, machine), family, family_of(problem.jobs[job]))
        return ticks(setup, self.statement.tick, up=True)

    def _options(
        self, job: int, placed: list[_Placed], since: int, ends: dict[int, int]
    ) -> Iterator[tuple[int, int, int, ExactOrInf]]:
        """Yield each machine that can run the job next, with the job's start, its end and all that it costs there."""
        statement = self.statement
        ready = self._ready(job, placed, since, ends)
        for i, (machine, up, size) in enumerate(zip(statement.machines, statement.up, statement.size[job])):
            self.spend(_STEPS_PER_PLACING)
            own = [one for one in placed if one.machine == i]
            if not size or not up.open or size + sum(statement.size[one.job][i] for one in own) > statement.capacity[i]:
                continue
            setup = self._setup(job, machine, own)
            free = own[-1].end if own else 0
            start = max(ready, end_of(up, free, setup) if setup else free)
            end = soonest_end(statement, up, start, size)
            if end is not None and (cost := statement.cost(job, end)) < math.inf:
                if Feature.BREAKS not in statement.features:  # It may have waited for a stretch that is long enough.
                    start = end - size
                yield i, start, end, cost + statement.charge[job][i] + self.setup_rate * setup
