"""A problem as arrays of whole numbers, which is how every method sees it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import ProblemError
from ..problem import _objectives
from ..problem._check import downtime, require_problem
from ..problem._numbers import Exact, plain, ticks
from ..problem._problem import Problem
from ..problem._schedule import Piece, Schedule
from ..problem._targets import targets

Ints = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]

NEVER = 2**61  # No deadline or no capacity. Two of them still add up within 64 bits.
MOST_TICKS = 10**15
MOST_DURATIONS = 20_000_000


def spans(first: Ints, counts: Ints) -> Ints:
    """first[0], first[0] + 1, ... for counts[0] numbers, then the same for each later entry."""
    return np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)


class Solution(NamedTuple):
    """A schedule in an instance's own terms, one entry per piece."""

    job: Ints
    machine: Ints
    start: Ints
    end: Ints

    @classmethod
    def of(cls, pieces: Any) -> "Solution":
        """From rows of job, machine, start and end."""
        return cls(*np.array(pieces, np.int64).reshape(-1, 4).T.copy())


@dataclass(frozen=True, eq=False)
class Instance:
    """Time is counted in slots: slot t runs from `origin + t * step` for one `step`, in the user's units.

    Machines that no job can tell apart form a pool. Arrays run over jobs, pools or machines as their comments say.
    """

    problem: Problem
    origin: Exact
    step: Exact
    preemptive: bool
    migrating: bool
    pool_of: Ints  # Per machine.
    capacity: Ints  # Per pool. A machine with a capacity is a pool of its own.
    down: tuple[tuple[tuple[int, int], ...], ...]  # Per pool, sorted windows.
    duration: Ints  # Jobs by pools; 0 where the pool cannot run the job.
    charge: Floats  # Jobs by pools.
    source: Ints  # Each job's place among the problem's.
    release: Ints
    deadline: Ints
    optional: Flags
    penalty: Floats
    profit: Ints  # Jobs by targets.
    need: Ints  # Per target.

    @classmethod
    def of(cls, problem: Problem, *, whole: bool = False, pooled: bool = True) -> "Instance":
        """Unless `whole`, slots are as long as they can be, and preemption is dropped, where no optimum is lost."""
        require_problem(problem)
        if problem.objective is None:
            raise ProblemError(
                "The problem has no objective. Give one, such as weighted-tardiness, completion or makespan."
            )
        return _convert(problem, whole, pooled)

    @property
    def jobs(self) -> int:
        return len(self.release)

    @property
    def pools(self) -> int:
        return len(self.capacity)

    @property
    def machines(self) -> int:
        return len(self.pool_of)

    @cached_property
    def count(self) -> Ints:
        """Machines per pool."""
        return np.bincount(self.pool_of, minlength=self.pools)

    @cached_property
    def members(self) -> list[list[int]]:
        """The machines of each pool."""
        found: list[list[int]] = [[] for _ in range(self.pools)]
        for machine, pool in enumerate(self.pool_of.tolist()):
            found[pool].append(machine)
        return found

    @cached_property
    def shortest(self) -> Ints:
        """Each job's size on its fastest machine."""
        return np.where(self.duration > 0, self.duration, NEVER).min(axis=1)

    @cached_property
    def down_edges(self) -> Ints:
        return np.unique([time for windows in self.down for window in windows for time in window]).astype(np.int64)

    def closed(self, slots: Ints) -> Flags:
        """Pools by slots: whether the pool is down."""
        return np.array([np.searchsorted(np.ravel(windows), slots, "right") % 2 == 1 for windows in self.down])

    def working_time(self, pool: int, times: Ints) -> Ints:
        """How many slots before each time the pool is up."""
        return times - sum(np.clip(times - start, 0, end - start) for start, end in self.down[pool])

    @cached_property
    def earliest(self) -> Ints:
        """Jobs by pools: the earliest end of a job that stays in the pool, or past NEVER if it cannot run there."""
        start, size = np.repeat(self.release[:, None], self.pools, axis=1), self.duration
        for pool, windows in enumerate(() if self.migrating and self.pools > 1 else self.down):
            for down, up in windows:
                hit = (start[:, pool] + size[:, pool] > down) & (start[:, pool] < up)
                start[hit, pool] += (
                    up - np.maximum(start[hit, pool], down) if self.preemptive else up - start[hit, pool]
                )
        fits = (size > 0) & ((size <= self.capacity) | self.migrating)
        return np.where(fits, start + size, NEVER + 1)

    @cached_property
    def possible(self) -> Flags:
        """The jobs that could be done if there were no others."""
        return self.earliest.min(axis=1) <= self.deadline

    @cached_property
    def last_event(self) -> int:
        """The time after which no job is released and no machine is down."""
        return max([int(self.release.max(initial=0)), *(windows[-1][1] for windows in self.down if windows)])

    @cached_property
    def horizon(self) -> int:
        """Every schedule without needless idling ends by this time, whatever it optimises."""
        return self.last_event + sum(self.duration.max(axis=1).tolist())

    @cached_property
    def latest(self) -> Ints:
        """Jobs by pools: times by which some optimal schedule, if there is any schedule, ends every job.

        A job that waits past `last_event` while a machine of its pool has finished could run there instead.
        Likewise the last jobs could run one after another, each on its fastest machine. With preemption
        and no migration, nothing need outlast its busy period.
        """
        spread = 1 if self.migrating and self.pools > 1 else self.count
        work = self.shortest.sum() if self.migrating else self.duration.sum(axis=0)
        latest = self.last_event + (work - self.duration) // spread + self.duration
        charges = np.ma.masked_array(self.charge, self.duration == 0)
        if not self.capped and not (charges.max(axis=1) > charges.min(axis=1)).any():
            latest = np.minimum(latest, self.last_event + self.shortest.sum())
        if self.preemptive and not self.migrating:
            latest = np.minimum(latest, self.busy_until[:, None])
        if self.migrating:
            latest = np.repeat(np.where(self.duration > 0, latest, 0).max(axis=1, keepdims=True), self.pools, axis=1)
        return np.where(self.earliest <= NEVER, np.minimum(latest, self.deadline[:, None]), 0)

    @cached_property
    def busy_until(self) -> Ints:
        """When each job's busy period ends, were one machine to run every job and sit out all downtime."""
        arrivals = list(zip(self.release.tolist(), self.duration.max(axis=1).tolist(), range(self.jobs)))
        arrivals += [(start, end - start, -1) for windows in self.down for start, end in windows]
        ends, period, now = np.zeros(self.jobs, np.int64), list[int](), 0
        for release, size, job in [*sorted(arrivals), (NEVER, 0, -1)]:
            if release >= now:
                ends[period], period, now = now, [], release
            now += size
            period += [job] * (job >= 0)
        return ends

    @property
    def capped(self) -> bool:
        return bool((self.capacity < NEVER).any())

    @property
    def has_rejection(self) -> bool:
        return bool(self.optional.any())

    def time(self, slot: Any) -> Any:
        """The start of a slot in the user's units, exactly."""
        return self.origin + slot * self.step

    def only(self, jobs: Ints, start: int = 0) -> "Instance":
        """The same machines and targets with some of the jobs, and time counted from slot `start`.

        `problem` stays the whole one.
        """
        kept = {
            name: getattr(self, name)[jobs]
            for name in ("source", "duration", "charge", "optional", "penalty", "profit")
        }
        down = tuple(tuple((max(0, a - start), b - start) for a, b in windows if b > start) for windows in self.down)
        deadline = np.where(self.deadline < NEVER, self.deadline - start, NEVER)[jobs]
        return replace(
            self, **kept, origin=self.time(start), down=down, release=self.release[jobs] - start, deadline=deadline
        )

    def meets_targets(self, done: Flags) -> bool:
        return bool((self.profit[done].sum(axis=0) >= self.need).all())

    def loads(self, solution: Solution) -> Ints:
        load = np.zeros(self.machines, np.int64)
        np.add.at(load, solution.machine, solution.end - solution.start)
        return load

    def violation(self, solution: Solution) -> float:
        """How far a solution whose pieces are well placed is from keeping to deadlines, capacities and targets."""
        done = np.zeros(self.jobs, bool)
        done[solution.job] = True
        over = np.r_[solution.end - self.deadline[solution.job], self.loads(solution) - self.capacity[self.pool_of]]
        short = np.maximum(0, self.need - self.profit[done].sum(axis=0)) / self.need
        missing = short.sum() + (~done & ~self.optional).sum() * 1e6
        return float(np.maximum(0, over).sum(dtype=float) + missing * (self.horizon + 1))

    def solution(self, schedule: Schedule) -> Solution:
        """A valid schedule in the instance's terms, with times rounded down to slots."""
        jobs = {str(job.id): j for j, job in enumerate(self.problem.jobs)}
        machines = {str(machine.id): i for i, machine in enumerate(self.problem._machines)}

        def slot(time: float) -> int:
            return (ticks(time, self.problem._tick, up=True) * self.problem._tick - self.origin) // self.step

        return Solution.of([(jobs[str(j)], machines[str(i)], slot(start), slot(end)) for j, i, start, end in schedule])

    def schedule(self, solution: Solution) -> Schedule:
        """The solution in the user's terms, by start time, with pieces that touch joined. Extra machines get new ids."""
        jobs, machines = self.problem.jobs, self.problem._machines
        job, machine, start, end = (column[np.lexsort((solution.start, solution.job))] for column in solution)
        joined = (job[1:] == job[:-1]) & (machine[1:] == machine[:-1]) & (start[1:] == end[:-1])
        first, last = np.r_[True, ~joined][: len(job)], np.r_[~joined, True][: len(job)]
        rows = sorted(zip(start[first].tolist(), machine[first].tolist(), job[first].tolist(), end[last].tolist()))
        names = [machine.id for machine in machines]
        names += [f"{names[0]}+{k}" for k in range(1, int(solution.machine.max(initial=0)) + 2 - len(names))]
        pieces = (Piece(jobs[j].id, names[i], plain(self.time(a)), plain(self.time(b))) for a, i, j, b in rows)
        return Schedule._of_sound(pieces)


def _convert(problem: Problem, whole: bool, pooled: bool) -> Instance:
    jobs, tick = problem.jobs, problem._tick
    pool_of, leaders = _pools(problem) if pooled else (list(range(len(problem._machines))), list(problem._machines))
    if len(jobs) * len(leaders) > MOST_DURATIONS:
        raise ProblemError(
            f"{len(jobs):,} jobs on {len(leaders):,} different machines are past the limit of {MOST_DURATIONS:,} "
            "pairs. Split the problem."
        )
    durations = [[job._duration_on(machine.id) for job in jobs] for machine in leaders]
    in_ticks = {time: max(1, ticks(time, tick, up=True)) for column in durations for time in set(column) if time}
    release = [ticks(job.release, tick, up=True) for job in jobs]
    down = [downtime(machine, tick) for machine in leaders]
    first = min(release, default=0)
    down = [[(max(a, first) - first, b - first) for a, b in windows if b > first] for windows in down]
    release = [time - first for time in release]
    edges = [time for windows in down for window in windows for time in window]
    _require_range(
        problem, first + max(release + edges, default=0) + sum(in_ticks[max(job._durations())] for job in jobs)
    )

    # Without migration some optimum starts every piece at a release, at the end of downtime or as another ends.
    migrating = problem.preemption == "any-machine" and len(pool_of) > 1
    factor = 1 if whole or migrating else math.gcd(*in_ticks.values(), *release, *edges) or 1

    def limit(time: float | None, offset: int) -> int:
        return NEVER if time is None else max(-1, min(NEVER, (ticks(time, tick, up=False) - offset) // factor))

    found = targets(problem)
    shape = len(leaders), len(jobs)
    charge = np.zeros(shape)
    if problem._kind == "assignment":
        charge[:] = [[float(_objectives.charge(problem, job, machine.id)) for job in jobs] for machine in leaders]
    size = np.array([[in_ticks.get(time or 0, 0) for time in column] for column in durations], np.int64)
    return Instance(
        problem=problem,
        origin=first * tick,
        step=factor * tick,
        preemptive=problem.preemption != "none" and (whole or migrating or any(release + edges)),
        migrating=migrating,
        pool_of=np.array(pool_of, np.int64),
        capacity=np.array([limit(machine.capacity, 0) for machine in leaders], np.int64),
        down=tuple(tuple((a // factor, b // factor) for a, b in windows) for windows in down),
        duration=(size.reshape(shape) // factor).T.copy(),
        charge=charge.T.copy(),
        source=np.arange(len(jobs)),
        release=np.array(release, np.int64) // factor,
        deadline=np.array([limit(job.deadline, first) for job in jobs], np.int64),
        optional=np.array([problem._optional(job) for job in jobs], bool),
        penalty=np.array([job.penalty or 0 for job in jobs], float),
        profit=np.array([target.profits for target in found], np.int64).reshape(len(found), len(jobs)).T.copy(),
        need=np.array([target.need for target in found], np.int64),
    )


def _pools(problem: Problem) -> tuple[list[int], list[Any]]:
    """Each machine's pool, and each pool's first machine."""
    tables: list[Any] = [job.duration for job in problem.jobs if isinstance(job.duration, dict)]
    tables += [job.charge for job in problem.jobs if problem._kind == "assignment"]
    numbers: dict[Any, int] = {}
    pool_of, leaders = [], list[Any]()
    for machine in problem._machines:
        name = str(machine.id)
        key = name if machine.capacity is not None else (machine.downtime, *(table.get(name) for table in tables))
        if key not in numbers:
            numbers[key] = len(leaders)
            leaders.append(machine)
        pool_of.append(numbers[key])
    return pool_of, leaders


def _require_range(problem: Problem, last_tick: int) -> None:
    if last_tick > MOST_TICKS:
        raise ProblemError(
            f"The schedule could run to {last_tick:.3g} ticks of {plain(problem._tick)}, past the limit of "
            f"{MOST_TICKS:.0e}. Set a larger `tick`, or count time from a later origin."
        )
