"""One preemptive machine's busy periods share no time, so each is solved apart and the results are added."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..certificate._multipliers import TimeMultipliers, IntervalCover, Multipliers, Row
from ..instance._shares import Shares
from ..instance._instance import Solution
from ._loop import Pipeline, first_answer, price_time
from ._state import Relaxation, SearchState


class Periods:
    def __init__(self, state: SearchState) -> None:
        self.state, instance = state, state.instance
        order = np.argsort(instance.busy_until, kind="stable")
        self.jobs = np.split(order, np.flatnonzero(np.diff(instance.busy_until[order])) + 1)
        self.starts = [int(instance.release[jobs].min()) for jobs in self.jobs]
        self.parts: list[SearchState] = []

    def runs(self) -> Iterator[SearchState]:
        """A run for each period, with its first answer."""
        state, solution = self.state, self.state.least_infeasible
        period = np.searchsorted(self.starts, solution.start, "right") - 1
        pieces = np.split(
            np.argsort(period, kind="stable"), np.bincount(period, minlength=len(self.jobs)).cumsum()[:-1]
        )
        number = np.zeros(state.instance.jobs, np.int64)
        for jobs, start, own in zip(self.jobs, self.starts, pieces):
            state.clock.check()
            part, number[jobs] = state.child(state.costs.only(jobs, start)), np.arange(len(jobs))
            job, machine, begin, end = (column[own] for column in solution)
            if (end - begin).sum() == state.instance.shortest[jobs].sum() and set(job) == set(jobs):
                part.offer(Solution(number[job], machine, begin - start, end - start))
            first_answer(part)
            self.parts.append(part)
            yield part

    def improve(self, relax: Callable[[SearchState], None], *, required: bool) -> None:
        state = self.state
        try:
            pipelines = [Pipeline(part, relax, required=required) for part in self.runs()]
            pipelines.sort(key=lambda pipeline: pipeline.state.bound - pipeline.state.value)
            # A rough bound for each period comes first, since exact search and certificates take far longer.
            for part in (pipeline.state for pipeline in pipelines if not pipeline.state.gap_closed):
                price_time(part, 5e5 * part.instance.jobs)
            self.merge()
            for pipeline in pipelines:
                state.clock.check()
                pipeline.begin()
            self.merge()
            active = pipelines
            while active and not state.gap_closed:
                # Work goes where the gap is: a period waits while another's gap is many times its own.
                widest = max(pipeline.state.value - pipeline.state.bound for pipeline in active)
                active = [
                    p for p in active if p.state.value - p.state.bound < widest * min(0.5, p.rounds / 40) or p.advance()
                ]
                self.merge()
            for pipeline in pipelines if required else ():
                if pipeline.state.instance.jobs > 1 or pipeline is pipelines[0]:
                    pipeline.solve_lp()
        finally:
            self.merge()

    def joined(self, solutions: list[Solution]) -> Solution:
        moved = [
            (jobs[p.job], p.machine, p.start + t, p.end + t) for jobs, t, p in zip(self.jobs, self.starts, solutions)
        ]
        return Solution(*(np.concatenate(column) for column in zip(*moved)))

    def merge(self) -> None:
        state, parts = self.state, self.parts
        if len(parts) < len(self.jobs):
            return
        state.offer(self.joined([part.least_infeasible for part in parts]))
        state.offer_prices(self._prices())
        proved = [math.inf if part.infeasible else part.bound for part in parts]
        state.prove(math.fsum(proved) - 1e-15 * sum(map(abs, proved)) if max(proved) < math.inf else math.inf)
        if records := [part.relaxation for part in parts if part.relaxation]:
            state.relaxation = Relaxation(
                math.fsum(
                    max(part.relaxation.bound, _alone(part)) if part.relaxation else _alone(part) for part in parts
                ),
                math.fsum(part.relaxation.rounded if part.relaxation else part.value for part in parts),
                sum(record.rounds for record in records),
                sum(record.cuts for record in records),
                self._shares(),
                next((record.unfinished for record in records if record.unfinished), None),
                all(record.roundable for record in records),
            )

    def _prices(self) -> Multipliers:
        at, price, rows = [np.zeros(1, np.int64)], [np.zeros(1)], dict[Row, float]()
        for part, jobs, start in zip(self.parts, self.jobs, self.starts):
            multipliers, length = part.proof.multipliers, int(part.instance.shortest.sum())
            if (
                multipliers.time.linear
            ):  # Only an instance that has no use for preemption gets such multipliers, and it is one period.
                return replace(multipliers, rows={})
            own = multipliers.time.at[multipliers.time.at < length]
            at += [start + own, np.array([start + length])]
            price += [multipliers.time.on(own)[0], np.zeros(1)]
            rows |= {_moved(row, jobs, start): value for row, value in multipliers.rows.items()}
        times, values = np.concatenate(at), np.concatenate(price)
        last = np.r_[times[1:] != times[:-1], True]
        times, values = times[last], values[last]
        changes = np.r_[True, values[1:] != values[:-1]]
        return Multipliers(TimeMultipliers(times[changes], values[None, changes], False), rows=rows)

    def _shares(self) -> Shares | None:
        found = [
            (jobs[shares.job], shares.pool, shares.start + start, shares.stop + start, shares.share)
            for part, jobs, start in zip(self.parts, self.jobs, self.starts)
            if part.relaxation and (shares := part.relaxation.shares) is not None
        ]
        return Shares(*(np.concatenate(column) for column in zip(*found))) if found else None


def _alone(part: SearchState) -> float:
    """The value were no job ever to wait."""
    return float(part.costs(np.arange(part.instance.jobs), part.instance.release + part.instance.shortest).sum())


def _moved(row: Row, jobs: np.ndarray, start: int) -> Row:
    assert isinstance(row, IntervalCover)
    return IntervalCover(row.since + start, row.time + start, tuple(jobs[list(row.jobs)].tolist()))
