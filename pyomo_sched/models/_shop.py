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
from typing import NamedTuple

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
from ..problem._parts import Id
from ..rounding._steps.tolerances import UNUSED
from ..separation._precedences import violated_times
from ..solvers._types import Component, Expression, Model
from ._parts._abstract_models import CheckedModel
from ._parts._base import MOST_VARIABLES, ImpliedRows, row, uncapped_share, whole_cost
from ._parts._names import Names, basic_data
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
_ROWS_PER_PRECEDENCE = 4  # In one round of separation.


def shop_model(costs: ShopCosts, first: Ints, last: Ints, *, integer: bool) -> Model:
    """Returns the model with the columns that end from each job's `first` time to its `last`.

    Raises:
        TooLarge: If there would be too many variables.
    """
    instance = costs.instance
    columns = shop_columns(instance, first, last, instance.horizon, MOST_VARIABLES)
    return model_on_columns(costs, columns.take(columns.pool < instance.pools), integer=integer)


def model_on_columns(costs: ShopCosts, columns: Columns, *, integer: bool) -> Model:
    """Returns the model with a variable for each of the columns."""
    instance = costs.instance
    names = Names(instance)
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
    """Adds each job's `start`, `completion` and `assigned`, and the row that runs it once."""
    shop: ShopColumns = m._shop
    instance = shop.costs.instance
    step = plain(instance.step)
    home = instance.home[shop.columns.pool]
    columns_of = dict(zip(names.jobs, shop.of_job))
    starts = {job: shop.sum(own, step * shop.columns.start[own]) for job, own in columns_of.items()}
    ends = {job: shop.sum(own, step * shop.columns.end[own]) for job, own in columns_of.items()}
    assigned = {
        (job, machine): shop.sum(own[home[own] == pool])
        for job, own in columns_of.items()
        for pool, machine in enumerate(names.pools)
    }
    m.start = pyo.Expression(m.Jobs, initialize=starts)
    m.completion = pyo.Expression(m.Jobs, initialize=ends)
    m.assigned = pyo.Expression(m.Jobs, m.Machines, initialize=assigned)
    m.once = pyo.Constraint(m.Jobs)
    for job, own in columns_of.items():
        m.once[job] = shop.sum(own) == m.selected[job]


def _add_machines(m: Model, names: Names) -> None:
    """Adds each pool's capacity row, and the rows that give each of its machines one job at a time."""
    shop: ShopColumns = m._shop
    instance = shop.costs.instance
    columns = shop.columns
    size = instance.length[columns.job, columns.pool]
    by_home = groups(instance.home[columns.pool], instance.pools)
    m.fits = pyo.Constraint(m.Machines)
    m.one_at_a_time = pyo.ConstraintList()
    m.idle = pyo.VarList(domain=pyo.NonNegativeReals)
    for name, copies, calendar, own in zip(names.pools, instance.count.tolist(), instance.calendars, by_home):
        loads = (slots * shop.variables[column] for column, slots in zip(own.tolist(), size[own].tolist()))
        m.fits[name] = within_capacity(m, name, loads)
        holds = _Holds(own, calendar.before(columns.start[own]), calendar.before(columns.end[own]), np.ones_like(own))
        _share_over_time(shop, m.one_at_a_time, m.idle, copies, holds)


def _keys(instance: ShopInstance, names: Names, columns: Columns) -> list[tuple[Id, ...]]:
    """Returns each column's index in `x`: its job, its machine, its mode if the problem has modes, and its start."""
    machines = [*names.pools, NO_MACHINE]
    sides = [[names.jobs[j] for j in columns.job.tolist()], [machines[i] for i in instance.home[columns.pool].tolist()]]
    if isinstance(instance, FurtherInstance) and Feature.MODES in instance.features:
        modes = [way.mode or "" for ways in instance.facts.ways for way in ways]
        sides.append([modes[way] for way in instance.way[columns.job, columns.pool].tolist()])
    return list(zip(*sides, columns.start.tolist()))


def _add_modes(m: Model, keys: list[tuple[Id, ...]]) -> None:
    """Adds `mode[job, name]`, the share of a job that runs in that mode."""
    shop: ShopColumns = m._shop
    columns: dict[tuple[Id, Id], list[int]] = {key: [] for key in modes_of(shop.costs.instance)}
    for column, (job, _, name, _) in enumerate(keys):
        if (job, name) in columns:
            columns[job, name].append(column)
    m.Modes = pyo.Set(dimen=2, initialize=list(columns))
    m.mode = pyo.Expression(
        m.Modes, initialize={key: shop.sum(np.array(own, np.int64)) for key, own in columns.items()}
    )


class _Holds(NamedTuple):
    """Each entry says that a column holds `need` of something from a start to an end."""

    column: Ints
    start: Ints
    end: Ints
    need: Ints


def _share_over_time(shop: ShopColumns, rows: Component, spare: Component, amount: int, holds: _Holds) -> None:
    """Adds to `rows` that no more than `amount` is held at any time, and to `spare` a variable for what is left.

    Each row relates what is left after an event to what was left before. That gives a hold two nonzeros, however long
    it is.
    """
    times, event = np.unique(np.r_[holds.start, holds.end], return_inverse=True)
    column = np.r_[holds.column, holds.column]
    taken = np.r_[holds.need, -holds.need]
    left_after = [spare.add() for _ in times]
    shop.leftovers.append(Leftovers(left_after, amount, event, column, taken))
    before = amount
    for left, entries in zip(left_after, groups(event, len(times))):
        rows.add(left + shop.sum(column[entries], taken[entries]) == before)
        before = left


def _add_resources(m: Model) -> None:
    """Adds the rows of each resource. A job that pauses holds it only during its pieces."""
    shop: ShopColumns = m._shop
    instance = shop.costs.instance
    columns = shop.columns
    m.within_resources = pyo.ConstraintList()
    m.unused = pyo.VarList(domain=pyo.NonNegativeReals)
    column, start, end = instance.pieces(columns.pool, columns.start, columns.end)
    needs_by_resource = instance.needs_in(columns.job[column], columns.pool[column]).T
    for amount, needs in zip(instance.amount.tolist(), needs_by_resource):
        uses = needs > 0
        holds = _Holds(column[uses], start[uses], end[uses], needs[uses])
        _share_over_time(shop, m.within_resources, m.unused, amount, holds)


def _add_precedences(m: Model, names: Names) -> None:
    """Adds a row on mean times for each link, and the oracle for the stronger rows at single times."""
    shop: ShopColumns = m._shop
    instance = shop.costs.instance
    m.waits = pyo.ConstraintList()
    big_m = plain(instance.step * int(shop.columns.end.max(initial=0)))  # It frees a link whose owner is rejected.
    for source, from_end, target, to_end, lag, owner in np.transpose(instance.links).tolist():
        earlier = (m.completion if from_end else m.start)[names.jobs[source]]
        later = (m.completion if to_end else m.start)[names.jobs[target]]
        done = m.selected[names.jobs[owner]] if instance.optional[owner] else 1
        wait = plain(lag * instance.step) * done
        m.waits.add(row(later + big_m * (1 - done) >= earlier + wait))
        if instance.optional[source] and owner == target:
            m.waits.add(m.selected[names.jobs[target]] <= m.selected[names.jobs[source]])
    m.waits_by_time = ImpliedRows(_violated_precedences, fractional=True, cuts=True)


def _violated_precedences(m: Model) -> Iterator[Expression]:
    """Yields rows which say that by some time, no more of a link's target has happened than its source allows."""
    shop: ShopColumns = m._shop
    instance = shop.costs.instance
    columns = shop.columns
    share = shop.levels() if len(instance.precedences.lag) else np.zeros(0)
    for source, from_end, target, to_end, lag, owner in np.transpose(instance.links).tolist():
        if owner != target and instance.optional[owner]:
            continue  # The target may be done without the source.
        allows_from = (columns.end if from_end else columns.start) + lag
        happens_at = columns.end if to_end else columns.start
        earlier = shop.of_job[source]
        later = shop.of_job[target]
        used_earlier = earlier[share[earlier] > UNUSED]
        used_later = later[share[later] > UNUSED]
        times = violated_times(
            allows_from[used_earlier],
            share[used_earlier],
            happens_at[used_later],
            share[used_later],
            _ROWS_PER_PRECEDENCE,
        )
        for time in times.tolist():
            yield shop.sum(later[happens_at[later] <= time]) <= shop.sum(earlier[allows_from[earlier] <= time])
