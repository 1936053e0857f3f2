"""What a plan shows beside its pieces: setups, closed time, orders and the use of resources. Times are the user's."""

from collections import defaultdict
from functools import cached_property
from typing import Any

from ._facts import facts
from ._links import lags_of
from ._numbers import plain, ticks
from ._parts import Id, Machine
from ._pinning import start_of
from ._problem import Problem
from ._schedule import Piece, Schedule
from ._shifts import UpTime, gaps_between, merged
from ._shop_rules import Setup, ShopRules, Span

MOST_CLOSED_WINDOWS = 20_000  # Per machine. More could not be told apart, so then only its downtime is shown.
NO_MACHINE = "no machine"
MOST_LANES = 30  # Further steps overlap.


class Timeline:
    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        """After planning again it is of today's problem, with the earlier work of jobs that were set aside."""
        replanning, problem = facts(problem).replanning, facts(problem).as_given
        self.problem, self.tick = problem, facts(problem).tick
        by_job, by_machine = defaultdict(list), defaultdict(list)
        for piece in sorted(
            [*schedule, *(replanning.earlier_work if replanning else ())], key=lambda piece: piece.start
        ):
            span = Span(ticks(piece.start, self.tick, up=True), ticks(piece.end, self.tick, up=True), piece)
            by_job[str(piece.job)].append(span)
            if piece.machine is not None:
                by_machine[str(piece.machine)].append(span)
        self._schedule = schedule
        self._rules = ShopRules(problem, by_job, by_machine)

    def _time(self, count: int) -> float:
        return plain(count * self.tick)

    @cached_property
    def lanes(self) -> list[Id]:
        """Per piece, its row in a chart. Steps that use no machine get as many rows as keep them apart."""
        taken, base = {str(machine.id) for machine in facts(self.problem).machines}, NO_MACHINE
        while any(name.startswith(base) for name in taken):
            base += "'"
        lanes: list[Any] = [piece.machine for piece in self._schedule]
        free: list[float] = []
        for place, piece in sorted(enumerate(self._schedule), key=lambda entry: entry[1].start):
            if piece.machine is None:
                lane = next((k for k, time in enumerate(free) if time <= piece.start), len(free))
                lane = lane if lane < MOST_LANES else free.index(min(free))
                free[lane : lane + 1] = [piece.end]
                lanes[place] = f"{base} {lane + 1}" if lane else base
        return lanes

    @cached_property
    def setup_times(self) -> dict[Id, float]:
        """By job, for those that have one."""
        return {setup.span.piece.job: self._time(setup.ticks) for setup in self._setups_made}

    @cached_property
    def _setups_made(self) -> list[Setup]:
        """One that has really been made may have been quicker than the problem says."""
        found = []
        for setup in self._rules.setups():
            room = self._rules.up[str(setup.span.piece.machine)].between(setup.free_since, setup.span.start)
            found += [setup._replace(ticks=min(setup.ticks, room))] if room > 0 else []
        return found

    @cached_property
    def setups(self) -> list[Piece]:
        """Each as late as it can be, and in several pieces where its machine is down in between."""
        found = []
        for (start, _, piece), _, _, needed in self._setups_made:
            clock = self._rules.up[str(piece.machine)]
            begins = start_of(clock, start, needed)
            windows = gaps_between(clock.closed(begins, start), begins, start)
            found += [Piece(*piece[:2], self._time(a), self._time(b)) for a, b in windows]
        return found

    def all_closed(self, first: float, last: float) -> list[tuple[float, float]]:
        """The windows between two times in which every machine is down, and none works overtime."""
        open_ones = [
            window
            for closed in self.closed(first, last).values()
            for window in gaps_between(merged(closed), first, last)  # type: ignore[arg-type]
        ]
        busy = [piece[2:] for piece in self._schedule if piece.machine is not None]
        return gaps_between(merged(open_ones + busy), first, last)  # type: ignore[arg-type, return-value]

    def closed(self, first: float, last: float) -> dict[Id, list[tuple[float, float]]]:
        """By machine, the windows between two times in which it is down."""
        return {machine.id: self._closed(machine, first, last) for machine in facts(self.problem).machines}

    def _closed(self, machine: Machine, first: float, last: float) -> list[tuple[float, float]]:
        low, high, clock = (
            ticks(first, self.tick, up=False),
            ticks(last, self.tick, up=True),
            UpTime(machine, self.tick),
        )
        few = not machine.shifts or (high - low) // clock.period * len(clock.open) <= MOST_CLOSED_WINDOWS
        return [(self._time(start), self._time(end)) for start, end in (clock.closed(low, high) if few else clock.down)]

    def open_time(self, machine: Machine, first: float, last: float) -> float:
        edges = ticks(first, self.tick, up=False), ticks(last, self.tick, up=True)
        return self._time(UpTime(machine, self.tick).between(*edges))

    def absences(self, resource: str, first: float, last: float) -> list[tuple[float, float]]:
        """As `closed`, for a resource."""
        roster = facts(self.problem).rosters.get(resource)
        return self._closed(roster, first, last) if roster else []

    @cached_property
    def use_of_resources(self) -> dict[str, list[tuple[float, float]]]:
        """By resource, the times at which its use changes, and the use from then on."""
        use = self._rules.use_of_resources()
        return {name: [(self._time(time), plain(amount)) for time, amount in steps] for name, steps in use.items()}

    @cached_property
    def order_of(self) -> dict[Id, int]:
        """Jobs that are linked by precedences form one order. Orders are numbered from 0."""
        from scipy.cluster.hierarchy import DisjointSet

        orders = DisjointSet(str(job.id) for job in self.problem.jobs)
        for job in self.problem.jobs:
            for earlier in lags_of(job):
                orders.merge(earlier, str(job.id))
        numbers: dict[str, int] = {}
        return {job.id: numbers.setdefault(orders[str(job.id)], len(numbers)) for job in self.problem.jobs}
