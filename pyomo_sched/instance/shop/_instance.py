"""A *shop*: an instance that may have shifts, setups, falling costs, precedences or resources.

A job pauses only while its machine is down, and only if the shop is `resumable`. Slot 0 begins at time 0. A `Solution`
has one entry per job, from its first start to its last end, with any pauses inside it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sched.problem._features import DETAILS, INDEPENDENT_JOBS, SHOP_DETAILS, Feature
from pyomo_sched.problem._parts import Outside
from pyomo_sched.problem._schedule import Schedule

from .._instance import Instance, Solution
from .._types import NEVER, Flags, Ints, groups


class Setups(NamedTuple):
    """The working slots that a machine needs between two jobs, by their families.

    A machine's *state* is the family that it ran last, or one of the first states, which are numbered after the
    families. Families that no table tells apart may share a number.
    """

    family: Ints  # Per job.
    time: Ints  # Tables by states by families.
    table: Ints  # Per pool: which table it has.
    first: Ints  # Per pool: its state before its first job.

    @classmethod
    def none(cls, jobs: int, pools: int) -> "Setups":
        """Return setups that all take no time, with one family and one first state."""
        zeros = np.zeros(pools, np.int64)
        return cls(np.zeros(jobs, np.int64), np.zeros((1, 2, 1), np.int64), zeros, zeros + 1)

    @property
    def families(self) -> int:
        return int(self.time.shape[2])

    def between(self, pool: int) -> Ints:
        """Return the pool's setups from each family to each family."""
        return self.time[self.table[pool], : self.families]

    def opening(self, pool: int) -> Ints:
        """Return the pool's setup for a first job of each family."""
        return self.time[self.table[pool], self.first[pool]]


class Precedences(NamedTuple):
    """Each entry says that the job `after` starts at least `lag` after `before` ends, and is done only if that is."""

    before: Ints
    after: Ints
    lag: Ints


class Links(NamedTuple):
    """Each entry says that a side of `target` is at least `lag` after a side of `source`, if its `owner` is done."""

    source: Ints
    from_end: Flags  # The source's end counts, and not its start.
    target: Ints
    to_end: Flags  # Likewise for the target.
    lag: Ints
    owner: Ints  # The one of the two that comes `after` the other, and so is done only if that is.


@dataclass(frozen=True, eq=False)
class ShopInstance(Instance):
    """An instance with the arrays of a shop. A job's *head* is its earliest start, given the jobs before it."""

    resumable: bool  # Jobs pause while their machine is down.
    setups: Setups
    precedences: Precedences
    levels: tuple[Ints, ...]  # The jobs that wait for none, then those that wait only for these, and so on.
    needs: Ints  # Jobs by resources.
    amount: Ints  # Per resource.
    costs_settle: int  # No cost falls after this time.
    unbroken: tuple[int, ...] = field(default=(), kw_only=True)  # In joined shops: the homes in which no job pauses.

    @cached_property
    def features(self) -> Feature:
        read_off_arrays = super().features & INDEPENDENT_JOBS
        stated = self.facts.features & ~(INDEPENDENT_JOBS | DETAILS | SHOP_DETAILS)
        return Feature.SHOP | read_off_arrays | stated

    # The models use `links`, `pauses`, `needs_in`, `home` and `length`, so that they also hold for a `FurtherInstance`.

    @cached_property
    def links(self) -> Links:
        before, after, lag = self.precedences
        return Links(before, np.ones(len(lag), bool), after, np.zeros(len(lag), bool), lag, after)

    @cached_property
    def pauses(self) -> Flags:
        """Whether jobs pause for breaks in each pool."""
        return self.resumable & ~np.isin(self.home, self.unbroken)

    def working_before(self, pool: Ints, time: Ints) -> Ints:
        """Return the number of working slots before each time, on the calendar of the matching pool."""
        slots = np.zeros(len(time), np.int64)
        for calendar, pools in self.pools_by_calendar:
            own = np.isin(pool, pools)
            slots[own] = calendar.before(time[own])
        return slots

    def ends_from(self, job: Ints, pool: Ints, start: Ints) -> Ints:
        end = self.working_before(pool, start) + self.length[job, pool]
        for calendar, pools in self.pools_by_calendar:
            own = np.isin(pool, pools)
            end[own] = calendar.end(end[own])
        return end

    def may_overtake(self, before: Ints, after: Ints, lag: Ints) -> Flags:
        """Return whether each lag is so far below 0 that the later job may end before the earlier one starts."""
        return (lag < 0) & (lag + 1.0 * self.shortest[before] + self.shortest[after] <= 0)

    def needs_in(self, job: Ints, pool: Ints) -> Ints:
        """Return what each job needs of every resource if it runs in the matching pool."""
        return self.needs[job]

    @cached_property
    def _usable(self) -> Ints:
        """The durations, with 0 where a job is longer than the capacity."""
        return np.where(self.duration <= self.capacity, self.duration, 0)

    @cached_property
    def ready(self) -> Ints:
        """Each job's head: a time before which it cannot start, given its release and the chains of jobs before it."""
        ready = self.release.tolist()
        sizes = np.where(self._usable > 0, self._usable, NEVER)
        least_sizes = np.array([sizes[:, pools].min(axis=1) for _, pools in self.pools_by_calendar]).T
        before, after, lag = self.precedences
        by_earlier = np.lexsort((before, self.depth[before]))
        job, end = None, 0  # The last earlier job, whose first end is worked out once for all of its precedences.
        for earlier, later, wait in np.c_[before, after, lag][by_earlier].tolist():
            if earlier != job:
                job = earlier
                end = self._first_end(ready[earlier], least_sizes[earlier].tolist())
            ready[later] = max(ready[later], min(end + wait, NEVER))
        return np.array(ready, np.int64)

    def _first_end(self, ready: int, sizes: list[int]) -> int:
        """Return a job's earliest end in any pool. `sizes` has its least duration on each different calendar."""
        end = NEVER
        for (calendar, _), size in zip(self.pools_by_calendar, sizes):
            if ready + size < end:
                end = min(end, calendar.first_end(ready, size, resumable=self.resumable))
        return end

    @cached_property
    def earliest(self) -> Ints:
        ends = np.full(self.duration.shape, NEVER + 1)
        jobs = np.flatnonzero(self.ready < NEVER)
        for calendar, pools in self.pools_by_calendar:
            size = self._usable[np.ix_(jobs, pools)]
            end = calendar.first_ends(self.ready[jobs, None], size, resumable=self.resumable)
            ends[np.ix_(jobs, pools)] = np.where(size > 0, end, NEVER + 1)
        return ends

    @cached_property
    def depth(self) -> Ints:
        """Each job's place among the `levels`."""
        depth = np.zeros(self.jobs, np.int64)
        depth[np.concatenate(self.levels)] = np.repeat(np.arange(len(self.levels)), list(map(len, self.levels)))
        return depth

    @cached_property
    def _groups_backwards(self) -> list[Precedences]:
        found = groups(self.depth[self.precedences.before], len(self.levels))
        return [Precedences(*(side[arcs] for side in self.precedences)) for arcs in reversed(found)]

    def backwards(self) -> Iterator[Precedences]:
        """Return the precedences in groups, so that those out of a job come before those into it."""
        return iter(self._groups_backwards)

    def forwards(self) -> Iterator[Precedences]:
        """Return the precedences in groups, so that those into a job come before those out of it."""
        return reversed(self._groups_backwards)

    @cached_property
    def possible(self) -> Flags:
        possible = self.earliest.min(axis=1) <= self.deadline
        for group in self.forwards():
            possible[group.after[~possible[group.before]]] = False
        return possible

    @cached_property
    def pinned(self) -> Flags:
        """The jobs that must be done, on one machine and at one time."""
        has_one_machine = (self.duration > 0) @ self.count == 1
        return has_one_machine & (self.earliest.min(axis=1) == self.deadline) & ~self.optional

    @cached_property
    def is_fixed(self) -> Flags:
        """In planning again, the jobs that have started or are frozen. Their deadlines only hold them in place."""
        replanning = self.facts.replanning
        fixed = replanning.started | replanning.frozen if replanning else ()
        return np.array([str(job.id) in fixed for job in self.problem.jobs], bool)

    @cached_property
    def last_event(self) -> int:
        return max(super().last_event, self.costs_settle)

    @cached_property
    def horizon(self) -> int:
        """A time by which some optimum ends.

        After the last event, moving a job into earlier idle time costs nothing.
        """
        duration = self.duration
        longest_setup = np.array([table.max(axis=0) for table in self.setups.time])[self.setups.table]
        work = np.where(duration > 0, duration + longest_setup[:, self.setups.family].T, 0)
        waits = 0 if self.resumable else 1  # How often a job may have to wait for a shift that is long enough.
        if not self.features & (Feature.PRECEDENCES | Feature.RESOURCES):
            # No machine waits for another, so at worst one does all the work that it can.
            spans = (
                calendar.span(sum(own.tolist()), waits=waits * int((own > 0).sum()))
                for calendar, own in zip(self.calendars, work.T)
            )
            return self.last_event + max(spans)
        # At worst one job runs at a time, each after the longest lag into it.
        lag = np.zeros(self.jobs, np.int64)
        np.maximum.at(lag, self.precedences.after, self.precedences.lag)
        return self.last_event + sum(lag.tolist()) + self._one_at_a_time(work, waits=waits)

    def _one_at_a_time(self, work: Ints, *, waits: int) -> int:
        """Return the time for all jobs in a row, each in the pool where it takes longest.

        `work` is by jobs and pools.
        """
        by_calendar = [
            [calendar.span(size, waits=waits) for size in work[:, pools].max(axis=1).tolist()]
            for calendar, pools in self.pools_by_calendar
        ]
        return sum(map(max, zip(*by_calendar)))

    def with_tails(self, last_ends: Ints) -> Ints:
        """Return these last ends, lowered so that each job leaves time for those after it that cannot be rejected."""
        last = last_ends.copy()
        for before, after, lag in self.backwards():
            binds = ~self.optional[after] & (last[after] < NEVER)
            np.minimum.at(last, before, np.where(binds, last[after] - self.shortest[after] - lag, NEVER).clip(-1))
        return last

    @cached_property
    def latest(self) -> Ints:
        last = self.with_tails(np.minimum(self.deadline, self.horizon))
        return np.where(self.earliest <= NEVER, last[:, None], 0)

    @cached_property
    def least_setup(self) -> Ints:
        """Jobs by pools: the least setup after any other job."""
        family = self.setups.family
        alone = np.flatnonzero(np.bincount(family, minlength=self.setups.families) < 2)
        tables = self.setups.time[:, : self.setups.families].copy()
        tables[:, alone, alone] = NEVER if self.setups.families > 1 else 0
        return tables.min(axis=1)[self.setups.table][:, family].T

    @cached_property
    def least_total_setup(self) -> int:
        """A lower bound on the slots of setup in any schedule.

        Each family that must be done is entered at least once, and only a machine's first job may do that for less than
        a change from another family.
        """
        setups = self.setups
        jobs = np.flatnonzero(~self.optional)
        able = np.zeros((setups.families, self.pools), bool)  # The pool can run a job of the family that must be done.
        np.logical_or.at(able, setups.family[jobs], self.duration[jobs] > 0)
        needed = able.any(axis=1)

        is_same = np.eye(setups.families, dtype=bool)
        change = np.where(is_same, NEVER, setups.time[:, : setups.families]).min(axis=1)  # Tables by families.
        least_change = np.where(able, change[setups.table].T, NEVER).min(axis=1)[needed]
        least_change = np.minimum(least_change, setups.time.max())  # A sole family has no change.
        least_opening = np.where(able, setups.time[setups.table, setups.first].T, NEVER).min(axis=1)[needed]
        savings = np.sort((least_change - least_opening).clip(0))[::-1]
        return sum(least_change.tolist()) - sum(savings[: self.machines].tolist())

    def only(self, jobs: Ints, start: int = 0) -> Instance:
        raise NotImplementedError("Leaving out a job may lengthen a setup, so a shop has no parts.")

    def loads(self, solution: Solution) -> Ints:
        load = np.zeros(self.machines, np.int64)
        np.add.at(load, solution.machine, self.duration[solution.job, self.pool_of[solution.machine]])
        return load

    def setup_time(self, solution: Solution) -> int:
        """Return the slots of setup that the solution's sequences need."""
        order = np.lexsort((solution.start, solution.machine))
        machine = solution.machine[order]
        family = self.setups.family[solution.job[order]]
        pool = self.pool_of[machine]
        follows_another = np.diff(machine, prepend=-1) == 0
        state = np.where(follows_another, np.roll(family, 1), self.setups.first[pool])
        return int(self.setups.time[self.setups.table[pool], state, family].sum())

    def solution(self, schedule: Schedule) -> Solution:
        """Return a valid schedule in the instance's terms, in which each job has the entry of its first piece.

        So the end of a job that pauses is too early. `solution_of_schedule` in `_placements.py` puts that right.
        """
        names = (station.id for station in self.facts.stations[len(self.facts.machines) :])
        placed = [piece._replace(machine=next(names)) if piece.machine is None else piece for piece in schedule]
        pieces = super().solution(Schedule._of_sound(placed))
        order = np.argsort(pieces.start, kind="stable")
        first = order[np.unique(pieces.job[order], return_index=True)[1]]
        return Solution(*(side[first] for side in pieces))

    def pieces(self, pool: Ints, start: Ints, end: Ints) -> tuple[Ints, Ints, Ints]:
        """Split runs at their pools' breaks, and return each piece's place among the runs, its start and its end."""
        found = [np.zeros((0, 3), np.int64)]
        for calendar, pools in self.pools_by_calendar:
            run = np.flatnonzero(np.isin(pool, pools))
            slot, stop = calendar.before(start[run]), calendar.before(end[run])
            while len(run):
                opens, until = calendar.locate(slot)
                until = np.minimum(until, stop)
                found.append(np.c_[run, opens, opens + until - slot])
                run, slot, stop = (side[until < stop] for side in (run, until, stop))
        run, opens, closes = np.concatenate(found).T
        return run, opens, closes

    def schedule(self, solution: Solution) -> Schedule:
        run, start, end = self.pieces(self.pool_of[solution.machine], solution.start, solution.end)
        schedule = super().schedule(Solution(solution.job[run], solution.machine[run], start, end))
        return without_stand_ins(schedule) if Feature.OUTSIDE_STEPS in self.facts.features else schedule


def without_stand_ins(schedule: Schedule) -> Schedule:
    """Return the schedule with no machine for the steps that use none. In the arrays each of those has a stand-in."""
    return Schedule._of_sound(one._replace(machine=None) if type(one.machine) is Outside else one for one in schedule)
