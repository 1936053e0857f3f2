"""A problem as arrays of whole numbers, which is how every method sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..problem._facts import Facts, facts
from ..problem._features import ANY_PREEMPTION, DETAILS, INDEPENDENT_JOBS, Feature, features_in, restated
from ..problem._numbers import Exact, plain, ticks
from ..problem._problem import Problem
from ..problem._schedule import Piece, Schedule
from . import _presolve
from ._calendar import Calendar
from ._types import NEVER, Flags, Floats, Ints

_MISSING_JOB = 1e6  # In `Instance.violation`, a required job that is left out counts as so many missed targets.


class Solution(NamedTuple):
    """A schedule in an instance's own numbers and slots, with one entry for each piece. A rejected job has none."""

    job: Ints
    machine: Ints
    start: Ints
    end: Ints

    @classmethod
    def of(cls, pieces: Ints | Sequence[Sequence[int]]) -> "Solution":
        """Return the solution that has these rows of job, machine, start and end."""
        return cls(*np.array(pieces, np.int64).reshape(-1, 4).T.copy())


@dataclass(frozen=True, eq=False)
class Instance:
    """The jobs, machines and targets of a problem, numbered from 0.

    Time is counted in *slots*: slot t runs from `origin + t * step` for one `step`, in the user's units. Machines that
    no job can tell apart form a *pool*. Arrays run over jobs, unless their comments say otherwise.
    """

    problem: Problem
    origin: Exact
    step: Exact
    preemptive: bool  # Jobs may pause at any slot.
    migrating: bool  # They may also go on on another machine.
    pool_of: Ints  # Per machine.
    capacity: Ints  # Per pool. A machine with a capacity is a pool of its own.
    calendars: tuple[Calendar, ...]  # Per pool. Only those of a `ShopInstance` have shifts.
    duration: Ints  # Jobs by pools; 0 where the pool cannot run the job.
    charge: Floats  # Jobs by pools.
    source: Ints  # Each job's place among the problem's.
    release: Ints
    deadline: Ints  # NEVER for a job that has none.
    optional: Flags  # The job may be rejected.
    penalty: Floats  # The cost of rejecting it.
    profit: Ints  # Jobs by targets.
    need: Ints  # Per target: the least profit that the jobs which are done must earn.
    dropped: Feature = field(default=Feature.NONE, kw_only=True)  # The problem's features that a relaxation lacks.

    @property
    def facts(self) -> Facts:
        return facts(self.problem)

    @cached_property
    def features(self) -> Feature:
        """What the instance contains.

        Whatever the arrays show is read off them, so that a part or a reformulation has features of its own. The others
        are carried over from the problem.
        """
        present = {
            Feature.SEVERAL_MACHINES: self.machines > 1,
            Feature.DIFFERENT_MACHINES: self.pools > 1,
            Feature.PREEMPTION: self.preemptive,
            Feature.MIGRATION: self.migrating,
            Feature.RELEASES: self.release.any(),
            Feature.DEADLINES: (self.deadline < NEVER).any(),
            Feature.DOWNTIME: len(self.downtime_edges),
            Feature.CAPACITIES: self.capped,
            Feature.REJECTION: self.has_rejection,
            Feature.PROFIT_TARGETS: len(self.need),
        }
        carried = restated(self.facts.features) & ~(INDEPENDENT_JOBS | ANY_PREEMPTION | DETAILS | self.dropped)
        return features_in(present) | carried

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
        """The number of machines in each pool."""
        return np.bincount(self.pool_of, minlength=self.pools)

    @cached_property
    def members(self) -> list[list[int]]:
        """The machines of each pool."""
        found: list[list[int]] = [[] for _ in range(self.pools)]
        for machine, pool in enumerate(self.pool_of.tolist()):
            found[pool].append(machine)
        return found

    @cached_property
    def home(self) -> Ints:
        """Per pool, the pool whose machines it takes. Only under further rules can that be another."""
        return np.arange(self.pools)

    @cached_property
    def real_pools(self) -> int:
        """The number of pools of the problem's own machines, which come first.

        The pool after them, if there is one, has the stand-ins for steps that use no machine.
        """
        return int(self.pool_of[: len(self.facts.machines)].max()) + 1

    @property
    def length(self) -> Ints:
        """Jobs by pools: the working slots that the job takes. Only a milestone's differ from its `duration`."""
        return self.duration

    @cached_property
    def mode(self) -> Ints:
        """Jobs by pools: the place, among the job's modes, of the one in which it runs there."""
        return np.broadcast_to(0, self.duration.shape)

    def ends_from(self, job: Ints, pool: Ints, start: Ints) -> Ints:
        """Return when each job ends if it starts then in that pool, and pauses only where the problem makes it."""
        return start + self.duration[job, pool]

    @cached_property
    def pools_by_calendar(self) -> list[tuple[Calendar, Ints]]:
        """Each different calendar, with its pools."""
        pools: dict[Calendar, list[int]] = {}
        for pool, calendar in enumerate(self.calendars):
            pools.setdefault(calendar, []).append(pool)
        return [(calendar, np.array(own)) for calendar, own in pools.items()]

    @cached_property
    def downtime_edges(self) -> Ints:
        """The sorted times at which any machine's downtime begins or ends."""
        times = [time for calendar in self.calendars for window in calendar.down for time in window]
        return np.unique(times).astype(np.int64)

    def closed(self, slots: Ints) -> Flags:
        """Return, by pools and slots, whether the pool is down."""
        closed = np.zeros((self.pools, len(slots)), bool)
        for calendar, pools in self.pools_by_calendar:
            closed[pools] = ~calendar.is_open(slots, slots + 1)
        return closed

    def working_slots(self, at: Ints) -> tuple[Floats, Floats]:
        """Return how many slots of each cell are up, and the sum of those slots' distances from the cell's start.

        A *cell* runs from one of the times `at` to the next. Both results are by pools and times, with 0 for the last
        time. The instance must have no shifts.
        """
        cuts = np.union1d(at, self.downtime_edges[self.downtime_edges < at[-1]])
        cell = np.searchsorted(at, cuts, "right") - 1
        length = np.r_[np.diff(cuts), 0].astype(float)
        up = length * ~self.closed(cuts)
        distances = up * (cuts - at[cell] + (length - 1) / 2)
        firsts = np.searchsorted(cuts, at)
        return np.add.reduceat(up, firsts, axis=1), np.add.reduceat(distances, firsts, axis=1)

    @cached_property
    def shortest(self) -> Ints:
        """Each job's size on its fastest machine, or NEVER if it can run on none."""
        return np.where(self.duration > 0, self.duration, NEVER).min(axis=1)

    @cached_property
    def earliest(self) -> Ints:
        """Jobs by pools: a time before which the job cannot end there, or past NEVER if it cannot run there.

        It is the job's end were it alone, except that downtime is ignored where jobs migrate between pools.
        """
        ends = self.release[:, None] + self.duration
        can_dodge_downtime = self.migrating and self.pools > 1
        if not can_dodge_downtime:
            for pool, calendar in enumerate(self.calendars):
                ends[:, pool] = calendar.first_ends(self.release, self.duration[:, pool], resumable=self.preemptive)
        fits = (self.duration > 0) & ((self.duration <= self.capacity) | self.migrating)
        return np.where(fits, ends, NEVER + 1)

    @cached_property
    def possible(self) -> Flags:
        """Whether each job's earliest end keeps its deadline. If not, no schedule has that job."""
        return self.earliest.min(axis=1) <= self.deadline

    @cached_property
    def last_event(self) -> int:
        """The time after which no job is released and no downtime is left."""
        return int(max(self.release.max(initial=0), self.downtime_edges.max(initial=0)))

    @cached_property
    def horizon(self) -> int:
        """Every schedule without needless idling ends by this time, whatever it optimises."""
        return self.last_event + sum(self.duration.max(axis=1).tolist())

    @cached_property
    def latest(self) -> Ints:
        """Jobs by pools: times by which some optimal schedule, if there is any schedule, ends every job."""
        return _presolve.latest_ends(self)

    @property
    def capped(self) -> bool:
        return bool((self.capacity < NEVER).any())

    @property
    def has_rejection(self) -> bool:
        return bool(self.optional.any())

    def time(self, slot: Exact) -> Exact:
        """Return the start of a slot in the user's units, exactly."""
        return self.origin + slot * self.step

    def told(self, slot: int) -> str:
        """Return the start of a slot as a message shows it, which is a date if the problem has dates."""
        return self.facts.told(plain(self.time(slot)))

    def only(self, jobs: Ints, start: int = 0) -> "Instance":
        """Return the same machines and targets with some of the jobs, and with time counted from slot `start`.

        `problem` stays the whole one, and `source` says which of its jobs these are.
        """
        return replace(
            self,
            origin=self.time(start),
            calendars=tuple(calendar.counted_from(start) for calendar in self.calendars),
            duration=self.duration[jobs],
            charge=self.charge[jobs],
            source=self.source[jobs],
            release=self.release[jobs] - start,
            deadline=np.where(self.deadline < NEVER, self.deadline - start, NEVER)[jobs],
            optional=self.optional[jobs],
            penalty=self.penalty[jobs],
            profit=self.profit[jobs],
        )

    def meets_targets(self, done: Flags) -> bool:
        return bool((self.profit[done].sum(axis=0) >= self.need).all())

    def loads(self, solution: Solution) -> Ints:
        """Return the slots that each machine works."""
        load = np.zeros(self.machines, np.int64)
        np.add.at(load, solution.machine, solution.end - solution.start)
        return load

    def violation(self, solution: Solution) -> float:
        """Return how far a solution is from keeping to deadlines, capacities and targets, and from doing all it must.

        It is 0 exactly if all of those are kept. Overlaps, releases and downtime are not looked at. Slots past a
        deadline or a capacity count as 1 each, and a target that is missed in full counts as a whole horizon.
        """
        done = np.zeros(self.jobs, bool)
        done[solution.job] = True
        over = np.r_[solution.end - self.deadline[solution.job], self.loads(solution) - self.capacity[self.pool_of]]
        short = np.maximum(0, self.need - self.profit[done].sum(axis=0)) / self.need
        missing = short.sum() + (~done & ~self.optional).sum() * _MISSING_JOB
        return float(np.maximum(0, over).sum(dtype=float) + missing * (self.horizon + 1))

    def solution(self, schedule: Schedule) -> Solution:
        """Return a valid schedule in the instance's terms, with its times rounded down to slots."""
        jobs = {str(job.id): j for j, job in enumerate(self.problem.jobs)}
        machines = {str(machine.id): i for i, machine in enumerate(self.facts.stations)}

        def slot(time: float) -> int:
            return (ticks(time, self.facts.tick, up=True) * self.facts.tick - self.origin) // self.step

        return Solution.of([(jobs[str(j)], machines[str(i)], slot(start), slot(end)) for j, i, start, end in schedule])

    def schedule(self, solution: Solution) -> Schedule:
        """Return the solution in the user's terms, in order of start, with the pieces that touch joined.

        Machines beyond the problem's own, which a published rounding may use, get new ids.
        """
        by_job = np.lexsort((solution.start, solution.job))
        job, machine, start, end = (column[by_job] for column in solution)
        continues = (job[1:] == job[:-1]) & (machine[1:] == machine[:-1]) & (start[1:] == end[:-1])
        first = np.r_[True, ~continues][: len(job)]
        last = np.r_[~continues, True][: len(job)]
        rows = sorted(zip(start[first].tolist(), machine[first].tolist(), job[first].tolist(), end[last].tolist()))

        names = [station.id for station in self.facts.stations]
        extra_machines = int(solution.machine.max(initial=0)) + 1 - len(names)
        names += [f"{names[0]}+{k + 1}" for k in range(extra_machines)]
        jobs = self.problem.jobs
        pieces = (Piece(jobs[j].id, names[i], plain(self.time(a)), plain(self.time(b))) for a, i, j, b in rows)
        return Schedule._of_sound(pieces)
