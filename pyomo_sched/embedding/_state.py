"""Keeps what the search of one host knows: its best point, its bound, and the annealer that feeds it schedules.

Every part of the search hands its findings in here. The owner of the search sees each point before it counts, and may
object to it.
"""

import math
from typing import Protocol

import numpy as np
from pyomo.opt import TerminationCondition

from .._clock import Clock, Stopped
from ..instance._columns import Columns
from ..instance._instance import Solution
from ..instance._shares import Shares
from ..instance._types import Floats
from ..solvers._settings import Settings
from ._absorbing import Absorbed
from ._alone import Split
from ._column_table import tabulated
from ._completion import completed, coupled_variables, order_of_variables, setups_of
from ._host import Candidate, Host, columns_in
from ._master import Form, Master, Solved
from ._objective_scale import ObjectiveScale
from ._structure import least_step, units_of
from .annealing._thread import AnnealingThreads, Hint

_PROMISING = 0.01  # A schedule within this share of the best goes to the solver, for the values of coupled variables.
_LEAST_SECONDS_TO_COMPLETE = 1.0  # The solver gets that long for those values...
_ELAPSED_PER_SECOND_TO_COMPLETE = 10  # ...or a second for each so many that the search has run.
_SETTLED = (TerminationCondition.optimal, TerminationCondition.infeasible)


class Owner(Protocol):
    """Whoever has started a search, and hears of what it finds."""

    def accept(self, candidate: Candidate, bound: float) -> None:
        """Takes a point that would be the best so far. It may raise an exception to end the search instead."""

    def report(self, bound: float) -> None:
        """Hears that the best point or the bound may have moved."""


class HostState:
    """What the search of one host knows so far. Values and bounds are as if minimising."""

    def __init__(
        self, host: Host, absorbed: Absorbed, split: Split, settings: Settings, clock: Clock, owner: Owner
    ) -> None:
        self.use(host)
        self.absorbed = absorbed
        self.split = split
        self.settings = settings.of_solver()  # For each solve by the user's solver.
        self.clock = clock
        self.annealer = AnnealingThreads(host, absorbed)
        self.best: Candidate | None = None
        self.bound = -math.inf
        self.ceiling = math.inf  # Above the value of every point. It is the cutoff until there is one.
        self.root_point: Floats | None = None  # The root's multipliers, as a whole point of `HostDual`.
        self.duals: Floats | None = None  # Per row, if the host is an LP and has been solved.
        self.nodes = 0  # Of its trees, and of the solver's.
        self.unbounded = False
        self.solver_is_content = False  # It has solved the whole model, to the gap in its own options.
        self.has_stalled = False  # The search has given up before its time limit.
        self.remark = ""  # For the solver's message, if the search does not close.
        self._gap = settings.gap
        self._owner = owner

    def use(self, host: Host) -> None:
        """Goes on with a host that has the same points, such as one with further cuts."""
        self.host = host
        self.has_coupled_variables = bool(coupled_variables(host).any())
        self.units, quantum = units_of(host)
        self.scale = ObjectiveScale(host.constant, quantum, least_step(host))
        self._order = order_of_variables(host)

    @property
    def cutoff(self) -> float:
        """A bound above this shows that nothing is better than the best."""
        return self.ceiling if self.best is None else self.scale.cutoff(self.best.value)

    @property
    def closed(self) -> bool:
        """Whether the search may end: the best point is good enough, or it is proved that there is no optimum."""
        if self.best and (self.solver_is_content or self.best.value - self.bound <= self._gap * abs(self.best.value)):
            return True
        return self.unbounded or self.bound > self.cutoff or self.bound == math.inf

    def least_within(self, lower: Floats, upper: Floats) -> float:
        """Returns a bound from the blocks' own bounds, for these ranges of all variables."""
        if not self.host.has_only_integer_blocks:
            return -math.inf
        return self.split.bound(lower[self.host.own], upper[self.host.own])

    def raise_bound(self, bound: float) -> None:
        """Takes in a bound that holds for all points which are better than the best."""
        self.take_annealed()
        value = self.best.value if self.best else math.inf
        bound = self.scale.round_up(bound)
        self.bound = max(self.bound, value if bound > self.cutoff else min(bound, value))
        self._owner.report(self.bound)

    def guide(self, columns: Columns) -> None:
        """Gives the annealer columns to start its next run from. They need be no schedule."""
        self.annealer.hint = Hint(self.host, columns)
        self.take_annealed()

    def offer(self, columns: Columns, *, exactly: bool = False) -> None:
        """Takes in the columns as a point, if they are a schedule for which the user's variables have values.

        With `exactly`, those values are the very best, and `Stopped` is raised if the solver cannot say so.
        """
        solutions = self.host.solutions_of(self.host.shares_of(columns))
        if solutions is None:
            return
        candidate = completed(self.host, self._order, solutions)
        is_promising = candidate is None or candidate.value < self.cutoff + _PROMISING * abs(self.cutoff)
        if not (self.has_coupled_variables and (exactly or is_promising)):
            self.take(candidate, solutions)
            return
        solved = self._completed_by_solver(columns, solutions, exactly=exactly)
        self.unbounded |= solved.condition == TerminationCondition.unbounded
        better = min(filter(None, (solved.candidate, candidate)), key=lambda one: one.value, default=None)
        self.take(better, solutions)
        if exactly and solved.condition not in _SETTLED:
            raise Stopped

    def _completed_by_solver(self, columns: Columns, solutions: list[Solution], *, exactly: bool) -> Solved:
        host = self.host
        rejected = ~np.isin(np.arange(host.jobs), columns.job)
        master = Master(host, tabulated(host, columns, columns), np.arange(len(columns.job)), rejected, Form.SCHEDULE)
        master.fix_setups(setups_of(host, solutions))
        seconds = max(_LEAST_SECONDS_TO_COMPLETE, self.clock.elapsed / _ELAPSED_PER_SECOND_TO_COMPLETE)
        return master.solve(self.settings, self.clock if exactly else self.clock.branch(seconds))

    def take(self, candidate: Candidate | None, solutions: list[Solution] | None = None) -> None:
        """Keeps a point of the host if it is the best so far. `solutions` are its schedules, if those are at hand."""
        if candidate is None:
            return
        if self.best is None or candidate.value < self.best.value - self.scale.float_error(self.best.value):
            self._owner.accept(candidate, self.bound)
            self.best = candidate
            if solutions := solutions or self.host.solutions_of(candidate.shares):
                self.annealer.best = Hint(self.host, solutions, candidate)
            else:
                self.annealer.best = self.hint_from(candidate.shares)
            self._owner.report(self.bound)

    def take_annealed(self, *, with_solver: bool = True) -> None:
        """Takes in the annealer's new schedules.

        The solver gets only the newest, since on a small host they come faster than it can take them.
        """
        host = self.host
        found = self.annealer.found()
        for plan in found:
            candidate = completed(host, self._order, plan.solutions) if plan.is_valid else None
            if candidate and (self.best is None or candidate.value < self.best.value):
                solutions = host.solutions_of(candidate.shares)  # It counts only once it has been timed again.
                if solutions is not None:
                    self.take(completed(host, self._order, solutions), solutions)
        if found and with_solver and self.has_coupled_variables:
            self.offer(host.columns_of(found[-1].solutions))

    def hint_from(self, shares: Shares) -> Hint:
        """Returns a hint from a fractional point: each job that is at least half done, in its median column."""
        jobs = np.flatnonzero(shares.selected(self.host.jobs) >= 0.5)
        return Hint(self.host, columns_in(shares).take(shares.pick(jobs, np.full(len(jobs), 0.5))))
