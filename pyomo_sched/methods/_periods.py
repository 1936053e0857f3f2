"""One preemptive machine's busy periods share no time, so each is solved apart and the results are added."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..problem._prices import Curve, IntervalCover, Prices, Row
from ..problem._shares import Shares
from ..problem._shop import Plan
from ._pipeline import Pipeline, first_answer, price_time
from ._run import Relaxation, Run


class Periods:
    def __init__(self, run: Run) -> None:
        self.run, shop = run, run.shop
        order = np.argsort(shop.busy_until, kind="stable")
        self.jobs = np.split(order, np.flatnonzero(np.diff(shop.busy_until[order])) + 1)
        self.starts = [int(shop.release[jobs].min()) for jobs in self.jobs]
        self.parts: list[Run] = []

    def runs(self) -> Iterator[Run]:
        """A run for each period, with its first answer."""
        run, plan = self.run, self.run.draft
        period = np.searchsorted(self.starts, plan.start, "right") - 1
        pieces = np.split(
            np.argsort(period, kind="stable"), np.bincount(period, minlength=len(self.jobs)).cumsum()[:-1]
        )
        number = np.zeros(run.shop.jobs, np.int64)
        for jobs, start, own in zip(self.jobs, self.starts, pieces):
            run.clock.check()
            part, number[jobs] = run.child(run.costs.only(jobs, start)), np.arange(len(jobs))
            job, machine, begin, end = (column[own] for column in plan)
            if (end - begin).sum() == run.shop.shortest[jobs].sum() and set(job) == set(jobs):
                part.offer(Plan(number[job], machine, begin - start, end - start))
            first_answer(part)
            self.parts.append(part)
            yield part

    def improve(self, relax: Callable[[Run], None], *, required: bool) -> None:
        run = self.run
        try:
            pipelines = [Pipeline(part, relax, required=required) for part in self.runs()]
            pipelines.sort(key=lambda pipeline: pipeline.run.bound - pipeline.run.value)
            # A rough bound for each period comes first, since exact search and certificates take far longer.
            for part in (pipeline.run for pipeline in pipelines if not pipeline.run.settled):
                price_time(part, 5e5 * part.shop.jobs)
            self.merge()
            for pipeline in pipelines:
                run.clock.check()
                pipeline.begin()
            self.merge()
            active = pipelines
            while active and not run.settled:
                # Work goes where the gap is: a period waits while another's gap is many times its own.
                widest = max(pipeline.run.value - pipeline.run.bound for pipeline in active)
                active = [
                    p for p in active if p.run.value - p.run.bound < widest * min(0.5, p.rounds / 40) or p.advance()
                ]
                self.merge()
            for pipeline in pipelines if required else ():
                if pipeline.run.shop.jobs > 1 or pipeline is pipelines[0]:
                    pipeline.solve_lp()
        finally:
            self.merge()

    def joined(self, plans: list[Plan]) -> Plan:
        moved = [(jobs[p.job], p.machine, p.start + t, p.end + t) for jobs, t, p in zip(self.jobs, self.starts, plans)]
        return Plan(*(np.concatenate(column) for column in zip(*moved)))

    def merge(self) -> None:
        run, parts = self.run, self.parts
        if len(parts) < len(self.jobs):
            return
        run.offer(self.joined([part.draft for part in parts]))
        run.offer_prices(self._prices())
        proved = [math.inf if part.infeasible else part.bound for part in parts]
        run.prove(math.fsum(proved) - 1e-15 * sum(map(abs, proved)) if max(proved) < math.inf else math.inf)
        if records := [part.relaxation for part in parts if part.relaxation]:
            run.relaxation = Relaxation(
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

    def _prices(self) -> Prices:
        at, price, rows = [np.zeros(1, np.int64)], [np.zeros(1)], dict[Row, float]()
        for part, jobs, start in zip(self.parts, self.jobs, self.starts):
            prices, length = part.proof.prices, int(part.shop.shortest.sum())
            if prices.time.linear:  # Only a shop that has no use for preemption gets such prices, and it is one period.
                return replace(prices, rows={})
            own = prices.time.at[prices.time.at < length]
            at += [start + own, np.array([start + length])]
            price += [prices.time.on(own)[0], np.zeros(1)]
            rows |= {_moved(row, jobs, start): value for row, value in prices.rows.items()}
        times, values = np.concatenate(at), np.concatenate(price)
        last = np.r_[times[1:] != times[:-1], True]
        times, values = times[last], values[last]
        changes = np.r_[True, values[1:] != values[:-1]]
        return Prices(Curve(times[changes], values[None, changes], False), rows=rows)

    def _shares(self) -> Shares | None:
        found = [
            (jobs[shares.job], shares.pool, shares.start + start, shares.stop + start, shares.share)
            for part, jobs, start in zip(self.parts, self.jobs, self.starts)
            if part.relaxation and (shares := part.relaxation.shares) is not None
        ]
        return Shares(*(np.concatenate(column) for column in zip(*found))) if found else None


def _alone(part: Run) -> float:
    """The value were no job ever to wait."""
    return float(part.costs(np.arange(part.shop.jobs), part.shop.release + part.shop.shortest).sum())


def _moved(row: Row, jobs: np.ndarray, start: int) -> Row:
    assert isinstance(row, IntervalCover)
    return IntervalCover(row.since + start, row.time + start, tuple(jobs[list(row.jobs)].tolist()))
