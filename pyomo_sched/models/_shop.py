"""The time-indexed model of a shop. x[j, i, t] is the share of job j that starts on machine i in slot t.

To the rows of `time_indexed`, in each machine's working time, it adds:

    setups        see `_shop_setups`
    precedences   start[b] >= completion[a] + lag and selected[b] <= selected[a], and lazily, for each time t:
                  the share of b that has started by t + lag is at most the share of a that has ended by t
    resources     in_use[r, t] = in_use[r, before t] + what starts or resumes - what ends or pauses <= amount[r]

Other links are stated as precedences are, between the starts or ends that they name. With modes, x also has the mode's
name, before t. A step that uses no machine has `NO_MACHINE` for i.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..instance._columns import Columns
from ..instance._types import Ints, groups
from ..instance.shop._columns import shop_columns
from ..instance.shop._costs import ShopCosts, column_costs
from ..instance.shop._further import FurtherInstance
from ..instance.shop._instance import ShopInstance
from ..problem._features import Feature
from ..problem._numbers import plain
from ..separation._precedences import violated_times
from ..solvers._types import Component, Expression, Model
from ._parts._base import (
    MOST_VARIABLES,
    CheckedModel,
    ImpliedRows,
    Names,
    basic_data,
    row,
    uncapped_share,
    whole_cost,
)
from ._parts._selection import (
    add_largest_terms,
    add_machines,
    add_selection,
    machine_data,
    modes_of,
    selection_data,
    within_capacity,
)
from ._parts._shop_columns import Leftovers, ShopColumns
from ._parts._shop_setups import add_setups

NO_MACHINE = "(no machine)"
_ROWS_PER_PRECEDENCE = 4


def shop_model(costs: ShopCosts, first: Ints, last: Ints, *, integer: bool) -> Model:
    """With the columns that end in each job's first..last.

    Raises:
        TooLarge: If there would be too many variables.
    """
    instance = costs.instance
    columns = shop_columns(instance, first, last, instance.horizon, MOST_VARIABLES)
    return model_on_columns(costs, columns.take(columns.pool < instance.pools), integer=integer)


def model_on_columns(costs: ShopCosts, columns: Columns, *, integer: bool) -> Model:
    instance, names = costs.instance, Names(costs.instance)
    abstract = CheckedModel("time-indexed")
    add_machines(abstract)
    add_selection(abstract)
    data = basic_data(instance, names, integer=integer, shown=True) | machine_data(instance, names)
    m = abstract.create_instance(data | selection_data(instance, names))
    m.horizon = pyo.Param(initialize=int(columns.end.max(initial=0)))
    keys = _keys(instance, names, columns)
    m.Starts = pyo.Set(dimen=4 if Feature.MODES in instance.features else 3, initialize=keys)
    m.x = pyo.Var(m.Starts, domain=uncapped_share)
    m._shop = shop = ShopColumns(costs, columns, m.x)
    _add_jobs(m, names)
    _add_machines(m, names)
    if Feature.MODES in instance.features:
        _add_modes(m, keys)
    _add_resources(m)
    _add_precedences(m, names)
    m.running_cost = pyo.Expression(expr=shop.sum(np.arange(len(keys)), column_costs(costs, columns)))
    m.cost = pyo.Expression(expr=m.running_cost + m.penalties)
    if Feature.SETUPS in instance.features:
        slots = add_setups(m)
        if costs.setup_rate:
            m.setup_slots = pyo.Expression(expr=slots)
            m.cost.expr += costs.setup_rate * m.setup_slots
    add_largest_terms(m, costs)
    m.objective = pyo.Objective(rule=whole_cost)
    return m


def _add_jobs(m: Model, names: Names) -> None:
    shop: ShopColumns = m._shop
    instance, (_, pool, _, start, end) = shop.costs.instance, shop.columns
    step, home, own = plain(instance.step), instance.home[pool], dict(zip(names.jobs, shop.of_job))
    m.start = pyo.Expression(m.Jobs, initialize={j: shop.sum(k, step * start[k]) for j, k in own.items()})
    m.completion = pyo.Expression(m.Jobs, initialize={j: shop.sum(k, step * end[k]) for j, k in own.items()})
    assigned = {(j, i): shop.sum(k[home[k] == n]) for j, k in own.items() for n, i in enumerate(names.pools)}
    m.assigned = pyo.Expression(m.Jobs, m.Machines, initialize=assigned)
    m.once = pyo.Constraint(m.Jobs)
    for name, k in own.items():
        m.once[name] = shop.sum(k) == m.selected[name]


def _add_machines(m: Model, names: Names) -> None:
    shop: ShopColumns = m._shop
    instance, (job, pool, _, start, end) = shop.costs.instance, shop.columns
    size, by_home = instance.length[job, pool], groups(instance.home[pool], instance.pools)
    m.fits = pyo.Constraint(m.Machines)
    m.one_at_a_time, m.idle = pyo.ConstraintList(), pyo.VarList(domain=pyo.NonNegativeReals)
    for name, copies, calendar, k in zip(names.pools, instance.count.tolist(), instance.calendars, by_home):
        loads = (slots * shop.variables[column] for column, slots in zip(k.tolist(), size[k].tolist()))
        m.fits[name] = within_capacity(m, name, loads)
        taken = calendar.before(start[k]), calendar.before(end[k])
        _share_over_time(shop, m.one_at_a_time, m.idle, copies, k, *taken, 1 + 0 * k)


def _keys(instance: ShopInstance, names: Names, columns: Columns) -> list[tuple[Any, ...]]:
    job, pool, _, start, _ = columns
    machines = [*names.pools, NO_MACHINE]
    sides = [[names.jobs[j] for j in job.tolist()], [machines[i] for i in instance.home[pool].tolist()]]
    if isinstance(instance, FurtherInstance) and Feature.MODES in instance.features:
        modes = [way.mode or "" for ways in instance.facts.ways for way in ways]
        sides.append([modes[way] for way in instance.way[job, pool].tolist()])
    return list(zip(*sides, start.tolist()))


def _add_modes(m: Model, keys: list[tuple[Any, ...]]) -> None:
    """`mode[job, name]` is the share of a job that runs in that mode."""
    shop: ShopColumns = m._shop
    columns: dict[Any, list[int]] = {key: [] for key in modes_of(shop.costs.instance)}
    for column, (job, _, name, _) in enumerate(keys):
        columns.get((job, name), []).append(column)
    m.Modes = pyo.Set(dimen=2, initialize=list(columns))
    m.mode = pyo.Expression(
        m.Modes, initialize={key: shop.sum(np.array(own, np.int64)) for key, own in columns.items()}
    )


def _share_over_time(
    shop: ShopColumns, rows: Component, spare: Component, amount: int, column: Ints, start: Ints, end: Ints, need: Ints
) -> None:
    """Each column holds its need from a start to an end. The flow form gives it two nonzeros, however long it is."""
    times, event = np.unique(np.r_[start, end], return_inverse=True)
    column, taken, before = np.r_[column, column], np.r_[need, -need], amount
    shop.leftovers.append(Leftovers([spare.add() for _ in times], amount, event, column, taken))
    for left, entries in zip(shop.leftovers[-1].variables, groups(event, len(times))):
        rows.add(left + shop.sum(column[entries], taken[entries]) == before)
        before = left


def _add_resources(m: Model) -> None:
    shop: ShopColumns = m._shop
    instance, (job, pool, _, start, end) = shop.costs.instance, shop.columns
    m.within_resources, m.unused = pyo.ConstraintList(), pyo.VarList(domain=pyo.NonNegativeReals)
    column, start, end = instance.pieces(pool, start, end)
    for amount, needs in zip(instance.amount.tolist(), instance.needs_in(job[column], pool[column]).T):
        k = needs > 0
        _share_over_time(shop, m.within_resources, m.unused, amount, column[k], start[k], end[k], needs[k])


def _add_precedences(m: Model, names: Names) -> None:
    shop: ShopColumns = m._shop
    instance = shop.costs.instance
    m.waits = pyo.ConstraintList()
    latest = plain(instance.step * int(shop.columns.end.max(initial=0)))
    moments = m.start, m.completion
    for source, from_end, target, to_end, lag, owner in np.transpose(instance.links).tolist():
        a, b = names.jobs[source], names.jobs[target]
        done = m.selected[names.jobs[owner]] if instance.optional[owner] else 1
        wait = plain(lag * instance.step) * done
        m.waits.add(row(moments[to_end][b] + latest * (1 - done) >= moments[from_end][a] + wait))
        if instance.optional[source] and owner == target:
            m.waits.add(m.selected[b] <= m.selected[a])
    m.waits_by_time = ImpliedRows(_violated_precedences, fractional=True, cuts=True)


def _violated_precedences(m: Model) -> Iterator[Expression]:
    shop: ShopColumns = m._shop
    instance, moments = shop.costs.instance, (shop.columns.start, shop.columns.end)
    share = shop.levels() if len(instance.precedences.lag) else np.zeros(0)
    for source, from_end, target, to_end, lag, owner in np.transpose(instance.links).tolist():
        if owner != target and instance.optional[owner]:
            continue  # The target may be done without the source.
        earlier, later, free, bound = shop.of_job[source], shop.of_job[target], moments[from_end] + lag, moments[to_end]
        a, b = earlier[share[earlier] > 1e-9], later[share[later] > 1e-9]
        for time in violated_times(free[a], share[a], bound[b], share[b], _ROWS_PER_PRECEDENCE).tolist():
            yield shop.sum(later[bound[later] <= time]) <= shop.sum(earlier[free[earlier] <= time])
