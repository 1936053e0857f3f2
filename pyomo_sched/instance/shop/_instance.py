"""An instance with shifts, setups, falling costs, precedences or resources. No job pauses but for downtime.

Slot 0 begins at time 0. A `Solution` has one entry per job, from its first start to its last end.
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
    """Families that no table tells apart may share a number."""

    family: Ints  # Per job.
    time: Ints  # Tables by what came before by families. The families are followed by machines' first states.
    table: Ints  # Per pool.
    first: Ints  # Per pool: what came before its first job.

    @classmethod
    def none(cls, jobs: int, pools: int) -> "Setups":
        zeros = np.zeros(pools, np.int64)
        return cls(np.zeros(jobs, np.int64), np.zeros((1, 2, 1), np.int64), zeros, zeros + 1)

    @property
    def families(self) -> int:
        return int(self.time.shape[2])

    def between(self, pool: int) -> Ints:
        return self.time[self.table[pool], : self.families]

    def opening(self, pool: int) -> Ints:
        return self.time[self.table[pool], self.first[pool]]


class Precedences(NamedTuple):
    before: Ints
    after: Ints
    lag: Ints


class Links(NamedTuple):
    """Each says that one job's start or end is at least `lag` after another's, if its `owner` is done."""

    source: Ints
    from_end: Flags
    target: Ints
    to_end: Flags
    lag: Ints
    owner: Ints  # The one of the two that comes `after` the other, and so is done only if that is.


@dataclass(frozen=True, eq=False)
class ShopInstance(Instance):
    resumable: bool  # Jobs pause while their machine is down.
    setups: Setups
    precedences: Precedences
    levels: tuple[Ints, ...]  # The jobs that wait for none, then those that wait only for these, and so on.
    needs: Ints  # Jobs by resources.
    amount: Ints  # Per resource.
    costs_settle: int  # No cost falls after this time.
    unbroken: tuple[int, ...] = field(default=(), kw_only=True)  # Where shops are joined: homes whose jobs never pause.

    @cached_property
    def features(self) -> Feature:
        read_off_arrays = super().features & INDEPENDENT_JOBS
        stated = self.facts.features & ~(INDEPENDENT_JOBS | DETAILS | SHOP_DETAILS)
        return Feature.SHOP | read_off_arrays | stated

    # The models are written in the next terms, and in `home` and `length`, so that they hold for a `FurtherInstance`.

    @cached_property
    def links(self) -> Links:
        before, after, lag = self.precedences
        return Links(before, np.ones(len(lag), bool), after, np.zeros(len(lag), bool), lag, after)

    @cached_property
    def pauses(self) -> Flags:
        """Per pool."""
        return self.resumable & ~np.isin(self.home, self.unbroken)

    def working_before(self, pool: Ints, time: Ints) -> Ints:
        """`Calendar.before`, for each time on its pool's calendar."""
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
        """Per precedence, whether its lag is so far below 0 that the later job may end before the earlier starts."""
        return (lag < 0) & (lag + 1.0 * self.shortest[before] + self.shortest[after] <= 0)

    def needs_in(self, job: Ints, pool: Ints) -> Ints:
        return self.needs[job]

    @cached_property
    def _usable(self) -> Ints:
        """The durations, with 0 where a job is longer than the capacity."""
        return np.where(self.duration <= self.capacity, self.duration, 0)

    @cached_property
    def ready(self) -> Ints:
        """Each job's head: no start is earlier, given its release and the jobs before it."""
        ready = self.release.tolist()
        sizes = np.where(self._usable > 0, self._usable, NEVER)
        least_sizes = np.array([sizes[:, pools].min(axis=1) for _, pools in self.pools_by_calendar]).T
        before, after, lag = self.precedences
        job, end = None, 0
        for earlier, later, wait in np.c_[before, after, lag][np.lexsort((before, self.depth[before]))].tolist():
            if earlier != job:
                job, end = earlier, self._first_end(ready[earlier], least_sizes[earlier].tolist())
            ready[later] = max(ready[later], min(end + wait, NEVER))
        return np.array(ready, np.int64)

    def _first_end(self, ready: int, sizes: list[int]) -> int:
        """`sizes` has the job's least duration on each calendar."""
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
        """The precedences in groups, so that those out of a job come before those into it."""
        return iter(self._groups_backwards)

    @cached_property
    def possible(self) -> Flags:
        possible = self.earliest.min(axis=1) <= self.deadline
        for before, after, _ in reversed(list(self.backwards())):
            possible[after[~possible[before]]] = False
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
        """Some optimum ends by then. After the last event, moving a job earlier into idle time costs nothing."""
        duration = self.duration
        longest_setup = np.array([table.max(axis=0) for table in self.setups.time])[self.setups.table]
        work = np.where(duration > 0, duration + longest_setup[:, self.setups.family].T, 0)
        waits = int(not self.resumable)
        if not self.features & (Feature.PRECEDENCES | Feature.RESOURCES):
            spans = (
                calendar.span(sum(own.tolist()), waits=waits * int((own > 0).sum()))
                for calendar, own in zip(self.calendars, work.T)
            )
            return self.last_event + max(spans)
        # One job at a time, each after the longest lag into it.
        lag = np.zeros(self.jobs, np.int64)
        np.maximum.at(lag, self.precedences.after, self.precedences.lag)
        each = [
            [calendar.span(size, waits=waits) for size in work[:, pools].max(axis=1).tolist()]
            for calendar, pools in self.pools_by_calendar
        ]
        return self.last_event + sum(lag.tolist()) + sum(map(max, zip(*each)))

    def with_tails(self, last_ends: Ints) -> Ints:
        """Each job must also leave time for the jobs after it that cannot be rejected."""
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
        """Each family that must be done is set up at least once, and only a machine's first may get off lighter."""
        setups, jobs = self.setups, np.flatnonzero(~self.optional)
        others = np.where(np.eye(setups.families, dtype=bool), NEVER, setups.time[:, : setups.families]).min(axis=1)
        able = np.zeros((setups.families, self.pools), bool)
        np.logical_or.at(able, setups.family[jobs], self.duration[jobs] > 0)
        opening = np.where(able, setups.time[setups.table, setups.first].T, NEVER)
        needed = able.any(axis=1)
        entry = np.minimum(np.where(able, others[setups.table].T, NEVER).min(axis=1)[needed], setups.time.max())
        savings = np.sort((entry - opening.min(axis=1)[needed]).clip(0))[::-1]
        return sum(entry.tolist()) - sum(savings[: self.machines].tolist())

    def only(self, jobs: Ints, start: int = 0) -> Instance:
        raise NotImplementedError("Leaving out a job may lengthen a setup, so a shop has no parts.")

    def loads(self, solution: Solution) -> Ints:
        load = np.zeros(self.machines, np.int64)
        np.add.at(load, solution.machine, self.duration[solution.job, self.pool_of[solution.machine]])
        return load

    def setup_time(self, solution: Solution) -> int:
        order = np.lexsort((solution.start, solution.machine))
        machine, family = solution.machine[order], self.setups.family[solution.job[order]]
        pool = self.pool_of[machine]
        before = np.where(np.diff(machine, prepend=-1) == 0, np.roll(family, 1), self.setups.first[pool])
        return int(self.setups.time[self.setups.table[pool], before, family].sum())

    def solution(self, schedule: Schedule) -> Solution:
        """Only the starts are exact: each job keeps the entry of its first piece."""
        names = (station.id for station in self.facts.stations[len(self.facts.machines) :])
        placed = [piece._replace(machine=next(names)) if piece.machine is None else piece for piece in schedule]
        pieces = super().solution(Schedule._of_sound(placed))
        order = np.argsort(pieces.start, kind="stable")
        first = order[np.unique(pieces.job[order], return_index=True)[1]]
        return Solution(*(side[first] for side in pieces))

    def pieces(self, pool: Ints, start: Ints, end: Ints) -> tuple[Ints, Ints, Ints]:
        """The unbroken stretches of some runs: for each the place of its run, its start and its end."""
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
    return Schedule._of_sound(one._replace(machine=None) if type(one.machine) is Outside else one for one in schedule)
