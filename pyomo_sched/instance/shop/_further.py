"""A shop with *further rules*: timed links, modes, resources that keep hours, milestones, or jobs too long for a shift.

A mode, or a person's hours, changes how a job runs on a machine. So each machine has *variants*, which are machines of
their own to the arrays, with their own durations, charges and calendars. All of a machine's variants take its time.

Here `precedences` only say what comes first in a list, and which jobs are done only if others are. Their lags are a
rough guide, and `links` has the rules. Only a whole model works out a bound on this instance. All other bounds come
from the eased problem, which has no further rules.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sched.problem._schedule import Schedule, in_mode

from .._instance import Instance, Solution
from .._types import NEVER, Flags, Ints
from ._instance import Links, ShopInstance, without_stand_ins


@dataclass(frozen=True, eq=False)
class FurtherInstance(ShopInstance):
    """A shop whose pools and machines include the variants, after its own.

    A *way* is a job in one of its modes. A *milestone* takes no time: it has the `duration` 1, which marks where it can
    run, and the `length` 0.
    """

    base_pool: Ints  # Per pool: the one of which it is a variant, or itself.
    base_machine: Ints  # Likewise per machine.
    way: Ints  # Jobs by pools: the way in which the job runs there.
    first_way: Ints  # Job j has the ways first_way[j]:first_way[j + 1].
    way_needs: Ints  # Ways by resources.
    is_instant: Flags  # Per way: whether it is a milestone.
    last_end: Ints  # Jobs by pools: after this the job never again fits the hours.
    timed_links: Links

    @cached_property
    def links(self) -> Links:
        return self.timed_links

    @cached_property
    def home(self) -> Ints:
        return self.base_pool

    @cached_property
    def pauses(self) -> Flags:
        return super().pauses & (self.home < self.real_pools)

    @cached_property
    def length(self) -> Ints:
        return self.duration * ~self.is_instant[self.way]

    @cached_property
    def mode(self) -> Ints:
        return self.way - self.first_way[:-1, None]

    def needs_in(self, job: Ints, pool: Ints) -> Ints:
        return self.way_needs[self.way[job, pool]]

    @cached_property
    def ready(self) -> Ints:
        return self.release

    @cached_property
    def earliest(self) -> Ints:
        ends = np.full(self.duration.shape, NEVER + 1)
        for pool, calendar in enumerate(self.calendars):
            jobs = np.flatnonzero(self._usable[:, pool])
            pauses = bool(self.pauses[pool])
            ends[jobs, pool] = calendar.first_ends(self.release[jobs], self.length[jobs, pool], resumable=pauses)
        return np.where(ends <= self.last_end, ends, NEVER + 1)

    @cached_property
    def latest(self) -> Ints:
        last = np.minimum(np.minimum(self.deadline, self.horizon)[:, None], self.last_end)
        return np.where(self.earliest <= NEVER, last, 0)

    @cached_property
    def horizon(self) -> int:
        """A time by which some optimum ends.

        After the last event all hours repeat with one period. Where nothing runs for longer than that period and a
        setup, and no link needs the time, all later jobs can move a period earlier.
        """
        period = math.lcm(*(calendar.period for calendar in self.calendars if calendar.has_shifts))
        setup = max(calendar.span(int(self.setups.time.max())) for calendar in self.calendars[: self.real_pools])
        lags = sum(self.links.lag.clip(0).tolist())
        idle = self.jobs * (period - 1 + setup)
        return self.last_event + self._one_at_a_time(self.duration, waits=0) + lags + idle + 1

    @cached_property
    def last_event(self) -> int:
        return max(super().last_event, int(self.last_end[self.last_end < NEVER].max(initial=0)))

    @cached_property
    def surcharges(self) -> list[float]:
        """The different amounts by which a mode costs more than its job's cheapest, from 0 up."""
        costs = [[way.cost for way in ways] for ways in self.facts.ways]
        return sorted({cost - min(own) for own in costs for cost in own})

    def on_machines(self, solution: Solution) -> Solution:
        """Return the solution with each variant replaced by its machine."""
        return solution._replace(machine=self.base_machine[solution.machine])

    def loads(self, solution: Solution) -> Ints:
        load = np.zeros(self.machines, np.int64)
        np.add.at(load, self.base_machine[solution.machine], self.length[solution.job, self.pool_of[solution.machine]])
        return load

    def setup_time(self, solution: Solution) -> int:
        return super().setup_time(self.on_machines(solution))

    def shortfalls(self, solution: Solution) -> Ints:
        """Return, for each link, the slots by which the solution breaks it."""
        links = self.links
        start, end = np.zeros((2, self.jobs), np.int64)
        start[solution.job] = solution.start
        end[solution.job] = solution.end
        at_source = np.where(links.from_end, end[links.source], start[links.source])
        at_target = np.where(links.to_end, end[links.target], start[links.target])
        return (at_source + links.lag - at_target).clip(0) * np.isin(links.owner, solution.job)

    def overruns(self, solution: Solution) -> Ints:
        """Return, for each job of the solution, how long after its `last_end` it ends."""
        return (solution.end - self.last_end[solution.job, self.pool_of[solution.machine]]).clip(0)

    def violation(self, solution: Solution) -> float:
        broken = self.shortfalls(solution).sum(dtype=float) + self.overruns(solution).sum(dtype=float)
        return super().violation(solution) + float(broken)

    def solution(self, schedule: Schedule) -> Solution:
        """Return the schedule with each job on the variant of its machine that runs it in its mode."""
        on_machines = super().solution(schedule)
        mode = {str(piece.job): piece.mode for piece in schedule}
        variants = []
        for job, machine in zip(on_machines.job.tolist(), on_machines.machine.tolist()):
            names = [way.mode for way in self.facts.ways[job]]
            way = self.first_way[job] + names.index(mode[str(self.problem.jobs[job].id)])
            fits = ((self.way[job] == way) & (self.duration[job] > 0))[self.pool_of]
            is_outside = machine >= len(self.facts.machines)
            variants.append(np.flatnonzero(fits & (is_outside | (self.base_machine == machine)))[0])
        return on_machines._replace(machine=np.array(variants, np.int64))

    def schedule(self, solution: Solution) -> Schedule:
        """Return the solution in the user's terms, with the problem's own machines and each job's mode."""
        pool = self.pool_of[solution.machine]
        run, start, end = self.pieces(pool, solution.start, solution.end)
        pieces = Solution(solution.job[run], self.base_machine[solution.machine[run]], start, end)
        place = self.mode[solution.job, pool]
        ways = (self.facts.ways[job][k] for job, k in zip(solution.job.tolist(), place.tolist()))
        mode = {way.job.id: way.mode for way in ways}
        schedule = without_stand_ins(Instance.schedule(self, pieces))
        return Schedule._of_sound(in_mode(piece, mode[piece.job]) for piece in schedule)
