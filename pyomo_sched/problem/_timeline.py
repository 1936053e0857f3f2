"""Works out what a plan shows beside its pieces: setups, closed time, orders and the use of resources.

The times that go in and come out are in the user's unit.
"""

from collections import defaultdict
from functools import cached_property

from ._facts import facts
from ._links import lags_of
from ._numbers import plain, ticks
from ._parts import Id, Machine
from ._pinning import start_of
from ._problem import Problem
from ._schedule import Piece, Schedule
from ._shifts import UpTime, gaps_between, merged
from ._shop_rules import Setup, ShopRules, Span

MOST_CLOSED_WINDOWS = 20_000  # If a machine has more, they could not be told apart, and only its downtime is shown.
NO_MACHINE = "no machine"
MOST_LANES = 30  # Steps that use no machine get no more rows than this, and beyond it they overlap.


class Timeline:
    """A valid schedule with all that charts and explanations show around it.

    After planning again it is about today's problem, and takes in the earlier work of jobs that were set aside.
    """

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        replanning = facts(problem).replanning
        self.problem = facts(problem).as_given
        self.tick = facts(self.problem).tick
        earlier_work = replanning.earlier_work if replanning else ()
        by_job, by_machine = defaultdict(list), defaultdict(list)
        for piece in sorted([*schedule, *earlier_work], key=lambda piece: piece.start):
            span = Span(ticks(piece.start, self.tick, up=True), ticks(piece.end, self.tick, up=True), piece)
            by_job[str(piece.job)].append(span)
            if piece.machine is not None:
                by_machine[str(piece.machine)].append(span)
        self._schedule = schedule
        self._rules = ShopRules(self.problem, by_job, by_machine)

    def _time(self, count: int) -> float:
        return plain(count * self.tick)

    @cached_property
    def lanes(self) -> list[Id]:
        """For each piece, the name of its row in a chart. Steps without a machine get enough rows to keep apart."""
        taken = {str(machine.id) for machine in facts(self.problem).machines}
        base = NO_MACHINE
        while any(name.startswith(base) for name in taken):
            base += "'"
        lanes = [base if piece.machine is None else piece.machine for piece in self._schedule]
        free_at: list[float] = []  # By row of the steps without a machine.
        for place, piece in sorted(enumerate(self._schedule), key=lambda entry: entry[1].start):
            if piece.machine is not None:
                continue
            lane = next((k for k, time in enumerate(free_at) if time <= piece.start), len(free_at))
            if lane >= MOST_LANES:
                lane = free_at.index(min(free_at))
            if lane == len(free_at):
                free_at.append(piece.end)
            else:
                free_at[lane] = piece.end
            if lane:
                lanes[place] = f"{base} {lane + 1}"
        return lanes

    @cached_property
    def setup_times(self) -> dict[Id, float]:
        """The length of each job's setup, for the jobs that have one."""
        return {setup.span.piece.job: self._time(setup.ticks) for setup in self._setups_made}

    @cached_property
    def _setups_made(self) -> list[Setup]:
        """The setups, each cut to the time that there is for it. One in the past may have been quicker than stated."""
        found = []
        for setup in self._rules.setups():
            room = int(self._rules.open_time_for(setup))
            if room > 0:
                found.append(setup._replace(ticks=min(setup.ticks, room)))
        return found

    @cached_property
    def setups(self) -> list[Piece]:
        """The setups as pieces of their jobs. Each is as late as it can be, and split where its machine is down."""
        found = []
        for setup in self._setups_made:
            piece = setup.span.piece
            clock = self._rules.up[str(piece.machine)]
            ends = int(setup.span.start)
            begins = start_of(clock, ends, setup.ticks)
            for start, end in gaps_between(clock.closed(begins, ends), begins, ends):
                found.append(Piece(piece.job, piece.machine, self._time(start), self._time(end)))
        return found

    def all_closed(self, first: float, last: float) -> list[tuple[float, float]]:
        """Return the windows between two times in which every machine is down, and none works overtime."""
        in_use = []
        for closed in self.closed(first, last).values():
            in_use += gaps_between(merged(closed), first, last)
        in_use += [(piece.start, piece.end) for piece in self._schedule if piece.machine is not None]
        return gaps_between(merged(in_use), first, last)

    def closed(self, first: float, last: float) -> dict[Id, list[tuple[float, float]]]:
        """Return for each machine the windows between two times in which it is down."""
        return {machine.id: self._closed(machine, first, last) for machine in facts(self.problem).machines}

    def _closed(self, machine: Machine, first: float, last: float) -> list[tuple[float, float]]:
        low = ticks(first, self.tick, up=False)
        high = ticks(last, self.tick, up=True)
        clock = UpTime(machine, self.tick)
        are_few = not machine.shifts or (high - low) // clock.period * len(clock.open) <= MOST_CLOSED_WINDOWS
        windows = clock.closed(low, high) if are_few else clock.down
        return [(self._time(start), self._time(end)) for start, end in windows]

    def open_time(self, machine: Machine, first: float, last: float) -> float:
        """Return for how long the machine is open between two times."""
        low = ticks(first, self.tick, up=False)
        high = ticks(last, self.tick, up=True)
        return self._time(UpTime(machine, self.tick).between(low, high))

    def absences(self, resource: str, first: float, last: float) -> list[tuple[float, float]]:
        """Return the windows between two times in which a resource is away."""
        roster = facts(self.problem).rosters.get(resource)
        return self._closed(roster, first, last) if roster else []

    @cached_property
    def use_of_resources(self) -> dict[str, list[tuple[float, float]]]:
        """For each resource, the times at which its use changes, each with the use from then on."""
        use = self._rules.use_of_resources()
        return {name: [(self._time(int(time)), plain(amount)) for time, amount in steps] for name, steps in use.items()}

    @cached_property
    def order_of(self) -> dict[Id, int]:
        """For each job, the number of its order, from 0. Jobs that are linked form one order."""
        from scipy.cluster.hierarchy import DisjointSet

        orders = DisjointSet(str(job.id) for job in self.problem.jobs)
        for job in self.problem.jobs:
            for earlier in lags_of(job):
                orders.merge(earlier, str(job.id))
        numbers: dict[str, int] = {}
        return {job.id: numbers.setdefault(orders[str(job.id)], len(numbers)) for job in self.problem.jobs}
