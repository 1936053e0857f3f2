"""Solves one preemptive machine as several smaller problems, one for each of its busy periods.

A *busy period* is a stretch in which a machine that never idles needlessly has work to do. Where costs only rise with
time, idling gains nothing, so each job is done within its own period. The periods then share no time, and their
schedules, bounds and multipliers can simply be put together.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._search.engines.engine import Relaxation
from .._search.engines.findings import Proof
from ..certificate.time._multipliers import Multipliers, TimeMultipliers
from ..certificate.time._rows import EndRow, IntervalCover
from ..instance._instance import Solution
from ..instance._presolve import busy_until
from ..instance._shares import Shares
from ..methods._method import Method
from ..problem._features import RISING_COSTS, Feature, Scope
from ..rounding._paper import Published
from . import _portfolio
from ._loop import Search, first_answer
from ._parameters import PERIODS
from ._state import SearchState

BY_BUSY_PERIODS = Scope(RISING_COSTS | Feature.RELEASES | Feature.DEADLINES | Feature.PREEMPTION)
_SUMMING_ERROR = 1e-15  # The share of the periods' bounds that is taken off their sum, for the error of floats.


class BusyPeriods:
    """A state that is split by busy periods. Each period counts its jobs and its slots from 0."""

    def __init__(self, state: SearchState) -> None:
        self.state = state
        ends = busy_until(state.instance)
        order = np.argsort(ends, kind="stable")
        self.jobs = np.split(order, np.flatnonzero(np.diff(ends[order])) + 1)  # Per period, like the next two.
        self.starts = [int(state.instance.release[jobs].min()) for jobs in self.jobs]
        self.parts: list[SearchState] = []

    def _split(self) -> Iterator[SearchState]:
        """Yields a state for each period, with a first answer and its share of the best solution so far."""
        state = self.state
        solution = state.least_infeasible
        period_of_piece = np.searchsorted(self.starts, solution.start, "right") - 1
        edges = np.bincount(period_of_piece, minlength=len(self.jobs)).cumsum()[:-1]
        pieces_by_period = np.split(np.argsort(period_of_piece, kind="stable"), edges)
        number_in_period = np.zeros(state.instance.jobs, np.int64)
        for jobs, start, pieces in zip(self.jobs, self.starts, pieces_by_period):
            state.clock.check()
            part = state.child(state.costs.only(jobs, start))
            number_in_period[jobs] = np.arange(len(jobs))
            own = Solution(*(column[pieces] for column in solution))
            has_all_the_work = (own.end - own.start).sum() == state.instance.shortest[jobs].sum()
            if has_all_the_work and set(own.job) == set(jobs):
                moved = Solution(number_in_period[own.job], own.machine, own.start - start, own.end - start)
                part.take(moved, state.solution_from)
            first_answer(part)
            self.parts.append(part)
            yield part

    def publish(self, method: Method) -> None:
        """Runs the paper's algorithm on each period. The whole has the weakest of the periods' guarantees."""
        answers = []
        guarantees = []
        phases = Counter[str]()
        for part in self._split():
            part.take_all(method.publish(part), method.name)
            if part.published is None:
                return
            answers.append(part.published.solution)
            phases.update(part.published.phases)
            if part.guarantee:
                guarantees.append(part.guarantee)
        self._merge()
        self.state.take(Published(self._joined(answers), phases=phases), method.name)
        if len(guarantees) == len(answers):
            self.state.take(max(guarantees, key=lambda guarantee: guarantee.factor), method.name)

    def improve(self, method: Method, *, lp_required: bool) -> None:
        """Runs the portfolio on each period, the one with the widest gap first."""
        try:
            searches = [Search(part, method, lp_required=lp_required) for part in self._split()]
            searches.sort(key=lambda search: -_gap(search))
            for search in searches:  # Every period gets a bound first, since an opening takes far longer.
                search.run(_portfolio.ROUGH_DUAL)
            self._merge()
            for search in searches:
                self.state.clock.check()
                search.begin()
            self._merge()
            self._take_turns(searches)
            for search in searches:
                if search.state.instance.jobs > 1 or search is searches[0]:
                    search.run(_portfolio.LAST)
        finally:
            self._merge()

    def _take_turns(self, active: list[Search]) -> None:
        """Gives the rounds to the periods with wide gaps, until none has anything left to try."""
        while active and not self.state.gap_closed:
            widest = max(map(_gap, active))
            active = [search for search in active if _has_to_wait(search, widest) or search.advance()]
            self._merge()

    def _joined(self, solutions: list[Solution]) -> Solution:
        """Returns the solution of the whole instance that consists of these, one for each period."""
        moved = [
            Solution(jobs[own.job], own.machine, own.start + start, own.end + start)
            for jobs, start, own in zip(self.jobs, self.starts, solutions)
        ]
        return Solution(*(np.concatenate(column) for column in zip(*moved)))

    def _merge(self) -> None:
        """Hands the whole state what the periods have found. The engines of the costliest period get the credit."""
        state, parts = self.state, self.parts
        if len(parts) < len(self.jobs):
            return
        costliest = max(parts, key=lambda part: part.value)
        state.take_all([self._joined([part.least_infeasible for part in parts])], costliest.solution_from)
        state.take_all([self._multipliers(), Proof(self._bound())], costliest.bound_from)
        if any(part.relaxation.rounds for part in parts):
            state.relaxation = self._relaxation()

    def _bound(self) -> float:
        proved = [math.inf if part.infeasible else part.bound for part in self.parts]
        if max(proved) == math.inf:
            return math.inf
        return math.fsum(proved) - _SUMMING_ERROR * sum(map(abs, proved))

    def _relaxation(self) -> Relaxation:
        """Returns the sum of the periods' LPs. A period without one counts with what is known of it otherwise."""
        parts = self.parts
        solved = [part.relaxation for part in parts if part.relaxation.rounds]
        values = [lp.value for lp in solved if lp.value is not None]
        return Relaxation(
            bound=math.fsum(max(part.relaxation.bound, _value_without_waiting(part)) for part in parts),
            rounded=math.fsum(part.relaxation.rounded if part.relaxation.rounds else part.value for part in parts),
            rounds=sum(lp.rounds for lp in solved),
            cuts=sum(lp.cuts for lp in solved),
            shares=self._shares(),
            unfinished=next((lp.unfinished for lp in solved if lp.unfinished), None),
            roundable=all(lp.roundable for lp in solved),
            value=math.fsum(values) if len(values) == len(parts) else None,
            grid="; ".join(dict.fromkeys(lp.grid for lp in solved if lp.grid)) or None,
        )

    def _multipliers(self) -> Multipliers:
        """Returns the periods' multipliers on one axis of time. Between two periods, time is free."""
        at = [np.zeros(1, np.int64)]
        level = [np.zeros(1)]
        rows = dict[EndRow, float]()
        for part, jobs, start in zip(self.parts, self.jobs, self.starts):
            multipliers = part.dual.multipliers
            length = int(part.instance.shortest.sum())
            # Only an instance that has no use for preemption gets linear multipliers, and it is one period.
            if multipliers.time.linear:
                return replace(multipliers, rows={})
            own = multipliers.time.at[multipliers.time.at < length]
            at += [start + own, np.array([start + length])]
            level += [multipliers.time.on(own)[0], np.zeros(1)]
            rows |= {_moved(row, jobs, start): value for row, value in multipliers.rows.items()}
        times, values = np.concatenate(at), np.concatenate(level)
        is_last_at_its_time = np.r_[times[1:] != times[:-1], True]
        times, values = times[is_last_at_its_time], values[is_last_at_its_time]
        changes = np.r_[True, values[1:] != values[:-1]]
        return Multipliers(TimeMultipliers(times[changes], values[None, changes], False), rows=rows)

    def _shares(self) -> Shares | None:
        """Returns the points of the periods' LPs as one point, or None if no period has one."""
        found = [
            Shares(jobs[shares.job], shares.pool, shares.start + start, shares.stop + start, shares.share)
            for part, jobs, start in zip(self.parts, self.jobs, self.starts)
            if (shares := part.relaxation.shares) is not None
        ]
        return Shares(*(np.concatenate(column) for column in zip(*found))) if found else None


def _has_to_wait(search: Search, widest_gap: float) -> bool:
    """Whether a period's gap is too narrow for another round. The more rounds it has had, the wider it must be."""
    share = min(PERIODS.share_that_never_waits, search.state.rounds / PERIODS.rounds_to_fairness)
    return _gap(search) < widest_gap * share


def _value_without_waiting(part: SearchState) -> float:
    return float(part.costs(np.arange(part.instance.jobs), part.instance.release + part.instance.shortest).sum())


def _moved(row: EndRow, jobs: np.ndarray, start: int) -> EndRow:
    """Returns a period's row in the jobs and the slots of the whole instance."""
    assert isinstance(row, IntervalCover)
    return IntervalCover(row.since + start, row.time + start, tuple(jobs[list(row.jobs)].tolist()))


def _gap(search: Search) -> float:
    return search.state.value - search.state.bound
