"""The user's rows and the jobs of an infeasible host that cannot all hold. It works on the numbers as solved."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._clock import Clock, Stopped, alarmed, stop_on_interrupt
from .._conflicts import Narrowed, fewest
from ..instance._quantities import Kind
from ..problem._requiring import required_places, requiring, with_earlier_steps
from ..solvers._settings import Settings
from ..solvers._types import Constraint
from ._absorbing import absorbed
from ._alone import split_objective
from ._horizons import within_horizons
from ._host import Candidate, Host
from ._search import HostSearch


class _Nobody:
    """The owner of a search whose points nobody needs."""

    def accept(self, candidate: Candidate, bound: float) -> None:
        pass

    def report(self, bound: float) -> None:
        pass


def clash_in(
    host: Host, constraints: Sequence[Constraint | None], names: Sequence[str], settings: Settings, seconds: float
) -> Narrowed:
    """Rows go first, while all jobs must be done. Then jobs are let off, as far as the rows that are left allow.

    Args:
        host: With the horizons at which it has no point.
        constraints: For each of its rows; None for one that is no constraint of the model.
        names: Of its blocks.
        settings: For the user's solver.
        seconds: For all the solves.
    """
    parts = tuple(part._replace(may_extend=False) for part in host.parts)
    host = replace(host, parts=parts, cost=0 * host.cost, constant=0.0)
    users = [r for r, row in enumerate(constraints) if row is not None and not host.native[r]]
    required = [(k, job) for k, part in enumerate(parts) for job in required_places(part.source.problem)]

    def with_rows(kept: list[int]) -> Host:
        numbers = np.arange(len(host.native))
        return host.with_rows(np.isin(numbers, kept) | ~np.isin(numbers, users))

    def with_jobs(kept: list[tuple[int, int]]) -> Host:
        looser = []
        for k, part in enumerate(parts):
            problem = requiring(part.source.problem, {job for block, job in (*timed, *kept) if block == k})
            looser.append(part._replace(source=part.source.restated(problem, part.horizon)))
        return replace(with_rows(rows), parts=tuple(looser))

    with stop_on_interrupt(clock := Clock(seconds)):
        for_rows = clock.branch(seconds / 2)
        rows, has_fewest_rows = fewest(users, lambda kept, own: _has_no_point(with_rows(kept), settings, own), for_rows)
        timed = _timed_jobs(host, rows).intersection(required)
        others = [job for job in required if job not in timed]
        jobs, has_fewest_jobs = fewest(others, lambda kept, own: _has_no_point(with_jobs(kept), settings, own), clock)
    by_block = {
        name: with_earlier_steps(part.source.problem, [job for block, job in (*timed, *jobs) if block == k])
        for k, (name, part) in enumerate(zip(names, parts))
    }
    return Narrowed([constraints[r] for r in rows], by_block, has_fewest_rows and has_fewest_jobs)


def _timed_jobs(host: Host, rows: list[int]) -> set[tuple[int, int]]:
    """Those whose starts or ends the rows name, with their blocks. Without the job, such a row would mean nothing."""
    named = host.rows.column[np.isin(host.row_of, rows) & (host.rows.column < len(host.quantities))]
    quantities = (host.quantities[k] for k in named.tolist())
    return {(block, one.jobs[0]) for block, one in quantities if one.jobs and one.kind in (Kind.START, Kind.COMPLETION)}


def _has_no_point(host: Host, settings: Settings, clock: Clock) -> bool | None:
    stated = absorbed(host)
    split = split_objective(host, stated, within_horizons(host, stated))
    for block in split.blocks:
        block.explains = False
    with alarmed(clock) as own_clock:
        search = HostSearch(host, stated, split, settings.of_solver(), own_clock, _Nobody())
        try:
            search.run([])
        except Stopped:
            return None if search.best is None else False
    return search.best is None and search.bound == math.inf
