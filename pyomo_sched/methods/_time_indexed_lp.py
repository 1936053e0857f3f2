"""Solves the default time-indexed LP in the form that fits the instance.

- A small LP has a column for every start.
- A larger one begins with the columns that the assignment dual has used, and prices in more.
- Where that dual does not apply, the rows of single slots are summed at a few breakpoints.
- With preemption, the variables are amounts of work in intervals of time.

The value of an LP that lacks columns is no bound. So each form yields its duals as multipliers, and the driver works
out what those prove.
"""

import math

import numpy as np

from .._errors import TooLarge
from .._search.duals.network.assignment_dual import AssignmentDual
from .._search.duals.time_prices.breakpoints import breakpoints
from .._search.engines.engine import Snapshot
from .._search.engines.findings import ActiveColumns, AveragedPoint, LpBound
from .._search.engines.plain.assignment_dual import AssignmentDualEngine
from .._search.engines.plain.capacity_dual import CapacityDualEngine
from ..certificate.time._multipliers import Multipliers, TimeMultipliers
from ..certificate.time._rows import Clique
from ..instance._columns import Columns, columns_ending, columns_until
from ..instance._shares import Shares
from ..instance._types import Ints
from ..solvers._types import Model
from ._lp import Solving, capped_costs, solve_lp

_WHOLE_UP_TO = 3000  # Columns. Larger LPs start from those that the duals have used.
_MOST_SLOTS = 10**5
_CAPACITY_DUAL_WORK = 1e8
_ASSIGNMENT_DUAL_WORK = 5e9

# Pricing columns in.
_MOST_PRICING_ROUNDS = 6
_PRICING_WORK = 1e9
_RECENT_COLUMNS = 3000  # A round adds up to so many from the dual's last paths.
_NEAR_COLUMNS = 2000  # And up to so many that have a low reduced cost.
_SOLVER_ERROR = 1e-6  # A bound has reached the LP's value if it is within this share of it.
_CLOSE_ENOUGH = 0.02  # Pricing stops once the bound is short of the LP's value by this share of the LP's gap.

# The LP on breakpoints takes further columns until it has this many, in all and per job.
_ENOUGH_COLUMNS = 12_000
_ENOUGH_COLUMNS_PER_JOB = 1.5
_ROUNDS_ON_BREAKPOINTS = 5

# The LP with preemption halves its number of intervals until it has few enough variables for work.
_MOST_WORK_VARIABLES = 5000
_MOST_COARSE_INTERVALS = 2048
_FEW_INTERVALS = 8


def solve_best_form(state: Snapshot, beta: float = 2.0) -> Solving[Shares | None]:
    """Solves the LP, and returns its point, or None if it is infeasible.

    The point satisfies the knapsack cover that a draw with this `beta` relies on.
    """
    instance = state.instance
    solution = state.solution
    if instance.preemptive:
        return (yield from _solve_preemptive(state))
    column_count = np.maximum(0, instance.latest + 1 - instance.earliest).sum(dtype=float)
    if column_count <= _WHOLE_UP_TO and instance.latest.max() < _MOST_SLOTS:
        return (yield from _solve_starts(state, columns_until(instance, instance.latest), beta, whole=True))
    if solution is None:
        raise TooLarge("It is too large to build whole, and there is no schedule yet to start it from.")
    if not state.hint(AveragedPoint):
        yield from CapacityDualEngine().step(state, _CAPACITY_DUAL_WORK)
    if not state.hint(ActiveColumns) and AssignmentDualEngine.applies(state.costs):
        yield from AssignmentDualEngine().step(state, _ASSIGNMENT_DUAL_WORK)
    # The best solution's columns keep the LP feasible.
    own = columns_ending(instance, solution.job, instance.pool_of[solution.machine], solution.end)
    if active := state.hint(ActiveColumns):
        return (yield from _solve_starts(state, own.union(active.columns), beta, whole=False))
    return (yield from _solve_on_breakpoints(state, own))


def _solve_starts(state: Snapshot, columns: Columns, beta: float, *, whole: bool) -> Solving[Shares | None]:
    """Solves the LP on these columns, and unless they are the `whole` set, on those that pricing finds missing.

    The duals go to the assignment dual, whose shortest paths see all columns. That gives both a bound and new columns.
    """
    from ..models._parts import _base, _names, _selection, _starts

    instance = state.instance
    known = Multipliers(TimeMultipliers.free(instance))
    for _ in range(_MOST_PRICING_ROUNDS):
        model = _model_on_starts(state, columns, beta, known)
        if (value := (yield from solve_lp(state, model, partial=not whole))) == math.inf:
            return None
        capacity = _selection.capacity_multipliers(model, _names.Names(instance))
        cliques = {row: price for row, price in _base.lazy_duals(model, model.cliques).items() if price}
        known = Multipliers(known.time, capacity, _selection.cover_multipliers(model, instance), cliques)
        # The model earns profit through `selected`, and the paths through their columns.
        earns = sum(
            price * cover.coefficients(instance.profit, instance.need)[0] for cover, price in known.covers.items()
        )
        paths = AssignmentDual(state.costs, known, _starts.job_multipliers(model) - earns, state.clock)
        goal = value - _SOLVER_ERROR * abs(value)
        yield from map(LpBound, paths.improve(0, goal))
        if active := state.hint(ActiveColumns):
            yield LpBound(active.multipliers)
        if state.relaxation.bound < goal:
            yield from map(LpBound, paths.improve(_PRICING_WORK, goal))
        if whole or state.relaxation.bound >= goal - _CLOSE_ENOUGH * (state.value - goal):
            break
        if state.dual.bound > state.target:
            break
        columns = columns.union(paths.recent_columns(_RECENT_COLUMNS))
        columns = columns.union(paths.near_columns(value - paths.value, _NEAR_COLUMNS))
    shares = _starts.shares_of(model, instance)
    yield shares
    return shares


def _model_on_starts(state: Snapshot, columns: Columns, beta: float, known: Multipliers) -> Model:
    """Returns the model on these columns, with the lazy rows that the `known` multipliers name."""
    from ..models import time_indexed
    from ..models._parts import _selection, _starts

    data = _starts.start_data(capped_costs(state), columns)
    model = time_indexed._abstract().create_instance(data | {"sure_from": 1 / beta})
    for cover in known.covers:
        if cover.held:
            model.covers.add(_selection.cover_row(model, cover))
    for clique in known.rows:
        assert isinstance(clique, Clique)
        model.cliques.add(time_indexed._clique_row(model, clique))
    return model


def _solve_on_breakpoints(state: Snapshot, columns: Columns) -> Solving[Shares | None]:
    """Solves the LP on the capacity dual's breakpoints, with these columns and those that it used last."""
    from ..models import _breakpoints
    from ..models._parts import _names, _selection, _starts

    instance = state.instance
    point = state.hint(AveragedPoint)
    assert point
    jobs = np.arange(instance.jobs)
    for pool, end in point.recent[::-1]:
        if len(columns.job) < max(_ENOUGH_COLUMNS, _ENOUGH_COLUMNS_PER_JOB * instance.jobs):
            columns = columns.union(columns_ending(instance, jobs, pool, end).take(pool >= 0))
    state.clock.check()
    model = _breakpoints.create(capped_costs(state), columns, point.breakpoints)
    if (yield from solve_lp(state, model, rounds=_ROUNDS_ON_BREAKPOINTS, partial=True)) == math.inf:
        return None
    time = _breakpoints.curve(model, instance, point.breakpoints)
    capacity = _selection.capacity_multipliers(model, _names.Names(instance))
    yield LpBound(Multipliers(time, capacity, _selection.cover_multipliers(model, instance)))
    yield LpBound(point.multipliers)
    shares = _starts.shares_of(model, instance)
    yield shares
    return shares


def _solve_preemptive(state: Snapshot) -> Solving[Shares | None]:
    from ..models import _preemptive

    model = _preemptive.create(capped_costs(state), _preemptive_grid(state), state.instance.latest)
    return (yield from solve_work_model(state, model))


def _preemptive_grid(state: Snapshot) -> Ints:
    """Returns the times that bound the intervals: every slot if that is small enough, and otherwise fewer."""
    from ..models._parts._intervals import work_counts

    instance = state.instance
    last = int(instance.latest.max())
    count = last
    at = np.arange(min(last, _MOST_SLOTS) + 1)
    while at[-1] < last or work_counts(instance, at, instance.latest).sum() > _MOST_WORK_VARIABLES:
        if count < _FEW_INTERVALS:
            break
        count = min(count // 2, _MOST_COARSE_INTERVALS)
        at = np.union1d(np.r_[breakpoints(instance, state.least_infeasible, count), last], instance.downtime_edges)
    return at


def solve_work_model(state: Snapshot, model: Model) -> Solving[Shares | None]:
    """Solves a model with intervals of work, yields its duals as multipliers on time, and returns its point."""
    from ..models._parts import _intervals

    if (yield from solve_lp(state, model)) == math.inf:
        return None
    yield LpBound(_intervals.multipliers(model, state.instance))
    shares = _intervals.shares_of(model, state.instance)
    yield shares
    return shares
