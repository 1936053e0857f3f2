"""Finds a few of the user's rows and jobs that cannot all hold in an infeasible host.

It works on the host's numbers as they were solved, so later changes to the Pyomo model do not affect it.
"""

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
from ._state import HostState


class _Nobody:
    """The owner of a search whose points nobody needs."""

    def accept(self, candidate: Candidate, bound: float) -> None:
        pass

    def report(self, bound: float) -> None:
        pass


def clash_in(
    host: Host, constraints: Sequence[Constraint | None], names: Sequence[str], settings: Settings, seconds: float
) -> Narrowed:
    """Returns rows and jobs that cannot all hold, with as few of each as time allows.

    Rows are dropped first, while all required jobs must be done. Then jobs are let off, as far as the rows that are
    left allow.

    Args:
        host: The host, with the horizons at which it has no point.
        constraints: The constraint behind each of its rows, or None for a row that is not in the model.
        names: The names of its blocks.
        settings: The settings for the user's solver.
        seconds: The time for all the solves together.
    """
    parts = tuple(part._replace(may_extend=False) for part in host.parts)
    host = replace(host, parts=parts, cost=0 * host.cost, constant=0.0)
    users = [r for r, row in enumerate(constraints) if row is not None and not host.native[r]]
    required = [(k, job) for k, part in enumerate(parts) for job in required_places(part.source.problem)]

    def with_rows(kept: list[int]) -> Host:
        numbers = np.arange(len(host.native))
        return host.with_rows(np.isin(numbers, kept) | ~np.isin(numbers, users))

    def with_jobs(rows: list[int], kept: list[tuple[int, int]]) -> Host:
        looser = []
        for k, part in enumerate(parts):
            problem = requiring(part.source.problem, {job for block, job in kept if block == k})
            looser.append(part._replace(source=part.source.restated(problem, part.horizon)))
        return replace(with_rows(rows), parts=tuple(looser))

    clock = Clock(seconds)
    with stop_on_interrupt(clock):
        for_rows = clock.branch(seconds / 2)
        rows, has_fewest_rows = fewest(users, lambda kept, own: _has_no_point(with_rows(kept), settings, own), for_rows)
        timed = _timed_jobs(host, rows).intersection(required)
        others = [job for job in required if job not in timed]
        jobs, has_fewest_jobs = fewest(
            others, lambda kept, own: _has_no_point(with_jobs(rows, [*timed, *kept]), settings, own), clock
        )
    by_block = {
        name: with_earlier_steps(part.source.problem, [job for block, job in (*timed, *jobs) if block == k])
        for k, (name, part) in enumerate(zip(names, parts))
    }
    return Narrowed([constraints[r] for r in rows], by_block, has_fewest_rows and has_fewest_jobs)


def _timed_jobs(host: Host, rows: list[int]) -> set[tuple[int, int]]:
    """Returns the block and the number of each job whose start or end the rows name.

    Such a job is never let off, since the row would mean nothing without it.
    """
    named = host.rows.column[np.isin(host.row_of, rows) & (host.rows.column < len(host.quantities))]
    quantities = (host.quantities[k] for k in named.tolist())
    return {(block, one.jobs[0]) for block, one in quantities if one.jobs and one.kind in (Kind.START, Kind.COMPLETION)}


def _has_no_point(host: Host, settings: Settings, clock: Clock) -> bool | None:
    """Whether the host is infeasible, or None if the clock ends the search before it can tell."""
    stated = absorbed(host)
    split = split_objective(host, stated, within_horizons(host, stated))
    for block in split.blocks:
        block.explains = False
    with alarmed(clock) as own_clock:
        state = HostState(host, stated, split, settings.of_solver(), own_clock, _Nobody())
        try:
            HostSearch(state).run([])
        except Stopped:
            return None if state.best is None else False
    return state.best is None and state.bound == math.inf
