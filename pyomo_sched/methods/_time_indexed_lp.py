"""Solves the time-indexed LP in the form that fits the instance: by starts, on breakpoints, or by intervals of work."""

import math
from typing import Any

import numpy as np

from ..certificate._multipliers import TimeMultipliers, Multipliers
from ..instance._shares import Shares
from ..instance._instance import Ints, Instance
from ..lagrangian._breakpoints import breakpoints
from ..lagrangian._assignment_dual import Columns, AssignmentDual, TooLarge, columns_until
from ._lp import book_prices, solve_lp, capped_costs
from ..driver._loop import price_jobs, price_time
from ..driver._state import SearchState

_WHOLE_UP_TO = 3000  # Columns. Larger LPs start from those that the price search has used.
_MOST_WORK_VARIABLES = 40_000
GROWTH = 0.2  # Of geometric intervals.


def solve_best_form(state: SearchState, beta: float = 2.0) -> Shares | None:
    """The LP's point, or None if it is infeasible."""
    instance = state.instance
    if instance.preemptive:
        shares = _solve_preemptive(state)
    elif (
        np.maximum(0, instance.latest + 1 - instance.earliest).sum(dtype=float) <= _WHOLE_UP_TO
        and instance.latest.max() < 10**5
    ):
        shares = _solve_starts(state, columns_until(instance, instance.latest), beta, whole=True)
    elif state.solution is None:
        raise TooLarge("It is too large to build whole, and there is no schedule yet to start it from.")
    else:
        if not state.curves:
            price_time(state, 1e8)
        own = Columns(state.solution.job, instance.pool_of[state.solution.machine], state.solution.end)
        if state.paths or price_jobs(state, 5e9):
            assert state.paths is not None
            shares = _solve_starts(state, own.union(state.paths.recent_columns(4000)), beta, whole=False)
        else:
            shares = _solve_knots(state, own)
    if state.relaxation:
        state.relaxation.shares = shares
    return shares


def _solve_starts(state: SearchState, columns: Columns, beta: float, *, whole: bool) -> Shares | None:
    """Solve on the given columns, put the duals through the shortest path, and add what it finds missing."""
    from ..models import _base, _selection, _starts, time_indexed

    instance, known = state.instance, Multipliers(TimeMultipliers.free(state.instance))
    for _ in range(6):
        model = time_indexed._abstract().create_instance(
            _starts.start_data(capped_costs(state), columns) | {"sure_from": 1 / beta}
        )
        for cover in known.covers:
            if cover.held:
                model.covers.add(_selection.cover_row(model, cover))
        for clique in known.rows:
            model.cliques.add(time_indexed._clique_row(model, clique))  # type: ignore[arg-type]
        if (value := solve_lp(state, model)) == math.inf:
            return None
        capacity = _selection.capacity_multipliers(model, _base.Names(instance))
        cliques = {row: price for row, price in _base.lazy_duals(model, model.cliques).items() if price}
        known = Multipliers(known.time, capacity, _selection.cover_multipliers(model, instance), cliques)
        # The model earns profit through y, and the paths through their columns.
        earns = sum(
            price * cover.coefficients(instance.profit, instance.need)[0] for cover, price in known.covers.items()
        )
        paths = AssignmentDual(state.costs, known, _starts.job_multipliers(model) - earns, state.clock)
        reached = value - 1e-6 * abs(value)
        book_prices(state, *paths.improve(0, reached))
        if state.paths:
            book_prices(state, *state.paths.improve(0, reached))
        assert state.relaxation is not None
        if state.relaxation.bound < reached:
            book_prices(state, *paths.improve(1e9, reached))
        if (
            whole
            or state.relaxation.bound >= reached - 0.02 * (state.value - reached)
            or state.proof.bound > state.target
        ):
            break
        columns = columns.union(paths.recent_columns(3000)).union(paths.near_columns(value - paths.value, 2000))
    return _starts.shares_of(model, instance)


def _solve_knots(state: SearchState, own: Columns) -> Shares | None:
    from ..models import _breakpoints
    from ..models import _base, _selection, _starts

    instance, curves = state.instance, state.curves
    assert curves and curves.priced
    priced = curves.priced
    jobs, columns, at = np.arange(instance.jobs), own, priced.at
    for pool, end in priced.recent[::-1]:
        if len(columns.job) < max(12_000, 1.5 * instance.jobs):
            columns = columns.union(Columns(jobs, pool, end).take(pool >= 0))
    state.clock.check()
    model = _breakpoints.create(capped_costs(state), columns, at)
    if solve_lp(state, model, rounds=5) == math.inf:
        return None
    capacity = _selection.capacity_multipliers(model, _base.Names(instance))
    book_prices(
        state,
        Multipliers(_breakpoints.curve(model, instance, at), capacity, _selection.cover_multipliers(model, instance)),
    )
    book_prices(state, curves.multipliers)
    return _starts.shares_of(model, instance)


def _solve_preemptive(state: SearchState) -> Shares | None:
    from ..models import _intervals, _preemptive

    instance, count = state.instance, int(state.instance.latest.max())
    at = np.arange(min(count, 10**5) + 1)
    while (
        at[-1] < instance.latest.max()
        or _intervals.work_counts(instance, at, instance.latest).sum() > _MOST_WORK_VARIABLES / 8
    ):
        if count < 8:
            break
        count = min(count, 4096) // 2
        at = np.union1d(
            np.r_[breakpoints(instance, state.least_infeasible, count), instance.latest.max()], instance.down_edges
        )
    return solve_work_model(
        state, _preemptive.create(capped_costs(state), at, instance.latest, integer=False, shown=False)
    )


def solve_work_model(state: SearchState, model: Any) -> Shares | None:
    """Solve a model with intervals of work, and book its duals as multipliers on time."""
    from ..models import _intervals

    state.clock.check()
    if solve_lp(state, model) == math.inf:
        return None
    assert state.relaxation is not None
    book_prices(state, _intervals.multipliers(model, state.instance))
    state.relaxation.shares = _intervals.shares_of(model, state.instance)
    return state.relaxation.shares


def published_grid(instance: Instance) -> Ints:
    """Single slots while that is small, and otherwise geometric intervals cut at every release."""
    horizon = instance.horizon if instance.capped else instance.last_event + int(instance.shortest.sum())
    if horizon * int((instance.duration > 0).sum()) <= _MOST_WORK_VARIABLES:
        return np.arange(horizon + 1)
    at = [0]
    while at[-1] < horizon:
        at.append(min(horizon, max(at[-1] + 1, int((1 + GROWTH) * at[-1]))))
    return np.union1d(np.r_[at, instance.release], instance.down_edges)


def solve_busy_time(state: SearchState, beta: float) -> Shares | None:
    from ..models import _base, _busy_time, _intervals

    instance, at = state.instance, published_grid(state.instance)
    last = np.minimum(instance.deadline, at[-1])[:, None] * (instance.duration > 0)
    _base.require_size(_intervals.work_counts(instance, at, last).sum())
    model = _busy_time.create("time-indexed as published", state.costs, at, last, linked=False, sure_from=1 / beta)
    return solve_work_model(state, model)
