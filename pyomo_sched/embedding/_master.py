"""States a host on some of its columns as a Pyomo model for the user's solver: the *restricted master*.

Beside the host's own rows it has three kinds, by the first part of their index. A row "once" has a job done once or
rejected. A row "defined" makes a quantity the sum of its columns' amounts. A row "flow" keeps the number of a pool's
machines at a *node*, which is a pool at one time: each goes on by a column, or idles until the next node.

As an LP it takes more columns through `LazyColumns`, until shortest paths under its duals show that none is missing.
As a MIP it completes one schedule, or searches the columns of least reduced cost. To search, it takes each shop's own
model on the chosen columns. Otherwise it knows no more of a shop than its machines' hours.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from .._clock import Clock
from ..instance._types import Flags, Floats, Ints, groups
from ..instance.shop._columns import columns_of_runs
from ..instance.shop._costs import ShopCosts
from ..models._shop import model_on_columns
from ..solvers._loop import Loop
from ..solvers._pricing import Column, LazyColumns
from ..solvers._pricing_loop import PricingLoop
from ..solvers._settings import Settings
from ..solvers._types import Component, Condition, Expression, Model, Variable
from ._column_table import ColumnTable
from ._dual import HostDual
from ._host import Candidate, Host

_COLUMNS_PER_ROUND = 600
_USED = 1e-9  # A column with a smaller share is not in the point.
_NOTHING_MISSING = 1e-9  # The LP is solved if shortest paths beat its own by less than this share of its duals.
_IMPROVING = -1e-7  # A column needs a reduced cost below this to join.

_RowKey = tuple[str, int]  # A kind of row, and its job, quantity or node.


class Solved(NamedTuple):
    """What the solver made of a master."""

    condition: Condition
    bound: float  # For the columns that it had.
    candidate: Candidate | None
    point: Floats | None = None  # An LP's duals, as a whole point of `HostDual`.
    nodes: int = 0


class Form(Enum):
    """What a master is for."""

    PRICED = auto()  # An LP that further columns can join.
    SCHEDULE = auto()  # The columns are a schedule, and only the user's variables are open.
    EXACT = auto()  # The model itself, but for the columns that it lacks.


def stated_rows(host: Host, variables: Component) -> Iterator[tuple[int, tuple[float, Expression, float]]]:
    """Yields the number of each row of the host that is not empty, and that row over these Pyomo variables."""
    rows = host.rows
    for r, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
        own = slice(rows.first[r], rows.first[r + 1])
        terms = [factor * variables[k] for k, factor in zip(rows.column[own].tolist(), rows.coefficient[own].tolist())]
        if terms:
            yield r, (lower, pyo.quicksum(terms), upper)


class Master:
    """The Pyomo model of a host on the `chosen` columns of a table. It raises `TooLarge` if a shop's model would be."""

    def __init__(self, host: Host, table: ColumnTable, chosen: Ints, may_reject: Flags, form: Form) -> None:
        self._host = host
        self._table = table
        self._chosen = chosen
        self._form = form
        self._times = int(table.until.max(initial=0)) + 1  # A node's number is its pool times this, plus its time.
        self._in_shop = np.zeros(len(chosen), bool)  # The chosen columns that are in a shop's own model.
        m = self._model = pyo.ConcreteModel()
        m.v = pyo.Var(range(len(host.cost)))
        self._x = self._add_columns()
        m.rejected = pyo.Var(range(host.jobs), bounds=lambda _, j: (0, None if may_reject[j] else 0))
        own = range(len(host.quantities), len(host.cost))
        for k in own:
            m.v[k].domain = pyo.Integers if form is not Form.PRICED and host.integer[k] else pyo.Reals
            m.v[k].bounds = float(host.lower[k]), float(host.upper[k])
        m.rows = pyo.Constraint(range(len(host.native)))
        for r, row in stated_rows(host, m.v):
            m.rows[r] = row
        self._nodes = self._flow_nodes()
        self._state_schedules()
        costs = [*table.cost[chosen].tolist(), *host.cost[host.own].tolist()]
        variables = [*self._x, *(m.v[k] for k in own)]
        priced = (cost * variable for cost, variable in zip(costs, variables) if cost)
        m.total = pyo.Objective(expr=host.constant + pyo.quicksum(priced))

    def _add_columns(self) -> list[Variable]:
        """Adds a variable for each chosen column, and returns them in that order."""
        host, m = self._host, self._model
        block_of = host.block_of[self._table.job[self._chosen]]
        variables: dict[int, Variable] = {}
        m.x = pyo.VarList(domain=pyo.NonNegativeReals)
        for k, (part, places) in enumerate(zip(host.parts, groups(block_of, len(host.parts)))):
            if part.is_shop and self._form is Form.EXACT:
                variables |= zip(places.tolist(), self._add_shop(k, places))
                self._in_shop[places] = True
                continue
            for place in places.tolist():
                variables[place] = m.x.add()
                if part.integer and self._form is not Form.PRICED:
                    variables[place].domain = pyo.Binary
        return [variables[place] for place in range(len(block_of))]

    def _add_shop(self, block: int, places: Ints) -> list[Variable]:
        """Adds a shop's own model on the chosen columns at these places, and returns their variables."""
        host, m = self._host, self._model
        part = host.parts[block]
        assert isinstance(part.costs, ShopCosts)
        runs = host.shares_in(block, host.shares_of(self._table.columns(self._chosen[places])))
        columns = columns_of_runs(part.costs.instance, runs.job, runs.pool, runs.start, runs.stop)
        shop = model_on_columns(replace(part.costs, maxima=()), columns, integer=part.integer)
        shop.del_component(shop.objective)
        m.add_component(f"shop{block}", shop)
        if part.setups is not None:
            shop.setups_counted = pyo.Constraint(expr=m.v[len(host.quantities) + part.setups] == shop.setup_slots)
        return list(shop.x.values())

    def _flow_nodes(self) -> Ints:
        """Returns the nodes that get a row, in order. An LP has all, so that any column can join it."""
        table = self._table
        if self._form is Form.PRICED:
            columns = np.arange(len(table.job))
        elif self._form is Form.EXACT:
            columns = self._chosen[~self._in_shop]
        else:
            return np.zeros(0, np.int64)
        times = np.r_[table.since[columns], table.until[columns]]
        return np.unique(times + self._times * np.tile(table.home[columns], 2)).astype(np.int64)

    def _state_schedules(self) -> None:
        """Adds the rows which say that the columns form a schedule, and those that define the quantities."""
        host, m = self._host, self._model
        nodes = self._nodes.tolist()
        terms: dict[_RowKey, list[Expression]] = {("once", j): [m.rejected[j]] for j in range(host.jobs)}
        terms |= {("defined", k): [m.v[k]] for k in np.flatnonzero(host.in_rows[: len(host.quantities)]).tolist()}
        m.idle = pyo.Var(nodes, domain=pyo.NonNegativeReals)
        for before, node in pairwise([-self._times, *nodes]):
            pool = node // self._times
            is_first_of_pool = before // self._times != pool
            arriving = int(host.merged.count[pool]) if is_first_of_pool else m.idle[before]
            terms["flow", node] = [m.idle[node], -arriving]
        for column, variable, in_shop in zip(self._chosen.tolist(), self._x, self._in_shop.tolist()):
            for key, factor in self._entries(column, in_flow=not in_shop and self._form is not Form.SCHEDULE):
                terms[key].append(factor * variable)

        def balance(_: Model, kind: str, number: int) -> Expression:
            return pyo.quicksum(terms[kind, number]) == (1 if kind == "once" else 0)

        m.schedule = pyo.Constraint(list(terms), rule=balance)

    def _entries(self, column: int, *, in_flow: bool = True) -> list[tuple[_RowKey, float]]:
        """Returns a column's coefficients in the rows of `_state_schedules`."""
        table = self._table
        job = int(table.job[column])
        entries = [(("once", job), 1.0)]
        if in_flow:
            first_node = int(table.home[column]) * self._times
            entries.append((("flow", first_node + int(table.since[column])), 1.0))
            entries.append((("flow", first_node + int(table.until[column])), -1.0))
        quantities = table.slots.quantity[table.slots.first[job] : table.slots.first[job + 1]].tolist()
        amounts = table.amounts[table.first[column] : table.first[column + 1]].tolist()
        return entries + [(("defined", k), -amount) for k, amount in zip(quantities, amounts) if amount]

    def fix_setups(self, slots: Sequence[int]) -> None:
        """Fixes the blocks' slots of setup at those of a schedule, which its columns alone do not tell."""
        for k, level in enumerate(slots, len(self._host.quantities)):
            self._model.v[k].bounds = level, level

    def solve_as_lp(self, settings: Settings, clock: Clock) -> Solved:
        """Solves a master that has no integers, and also returns its duals."""
        self._model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return self.solve(settings, clock)._replace(point=self._point())

    def solve(self, settings: Settings, clock: Clock, start: Candidate | None = None) -> Solved:
        if start is not None:
            self._start_from(start)
        return self._solved(Loop(self._model, replace(settings, warmstart=start is not None), clock).run())

    def solve_by_pricing(
        self, dual: HostDual, settings: Settings, clock: Clock, proved: Callable[[float], None]
    ) -> Solved:
        """Solves the LP over all of the dual's columns by column generation. `proved` gets the bound of each round."""
        m = self._model

        def pricer(_: Model) -> Iterator[Column]:
            for column in self._missing_columns(dual, proved):
                entries = {m.schedule[key]: factor for key, factor in self._entries(column)}
                yield Column(float(self._table.cost[column]), entries, tag=column)

        m.more = LazyColumns(pricer)
        loop = PricingLoop(m, settings, clock).run()
        is_optimal = loop.stop.condition == TerminationCondition.optimal
        return self._solved(loop)._replace(point=self._point() if is_optimal else None)

    def _missing_columns(self, dual: HostDual, proved: Callable[[float], None]) -> list[int]:
        """Returns columns of negative reduced cost under the LP's duals, those on the shortest paths first.

        There are none once no machine has a shorter path than the LP's duals say, since the LP is then solved.
        """
        table, m = self._table, self._model
        point = self._point()
        potential = np.zeros(self._host.merged.pools * self._times)
        potential[self._nodes] = [m.dual.get(m.schedule["flow", node], 0.0) for node in self._nodes.tolist()]
        evaluated = dual.evaluated(dual.packed(point))
        proved(evaluated.value)
        space = dual.network().space
        alive = dual.alive
        pool_of_node = self._nodes // self._times
        sources = np.flatnonzero(np.diff(pool_of_node, prepend=-1))  # Each pool's first node.
        missing = potential[self._nodes[sources]] - space.shortest[pool_of_node[sources]]
        if not missing.sum() > _NOTHING_MISSING * (1 + np.abs(potential).max()):
            return []
        first_node = table.home[alive] * self._times
        crossed = potential[first_node + table.since[alive]] - potential[first_node + table.until[alive]]
        improving = np.flatnonzero(space.gain[: len(alive)] - point[table.job[alive]] - crossed < _IMPROVING)
        by_detour = np.argsort(evaluated.reduced_costs[improving], kind="stable")
        return alive[improving[by_detour[:_COLUMNS_PER_ROUND]]].tolist()

    def _point(self) -> Floats:
        """Returns the LP's duals as a whole point of `HostDual`. One with a sign that its row bars is taken as 0."""
        host, m = self._host, self._model
        of_rows = np.array([m.dual.get(m.rows[r], 0.0) if r in m.rows else 0.0 for r in range(len(host.native))])
        of_rows *= np.where(of_rows > 0, host.rows.lower > -np.inf, host.rows.upper < np.inf)
        return np.r_[[m.dual.get(m.schedule["once", j], 0.0) for j in range(host.jobs)], of_rows]

    def _start_from(self, start: Candidate) -> None:
        """Sets the columns' variables to those of a point. The solver works out the other variables."""
        used = set(zip(start.shares.job.tolist(), start.shares.pool.tolist(), start.shares.stop.tolist()))
        columns = self._table.columns(self._chosen)
        for key, variable in zip(zip(columns.job.tolist(), columns.pool.tolist(), columns.end.tolist()), self._x):
            variable.value = int(key in used)

    def _solved(self, loop: Loop) -> Solved:
        """Reads the outcome of a loop that has ended, with the point that it has left in the model."""
        if loop.attained is None:
            return Solved(loop.stop.condition, loop.bound, None, nodes=loop.nodes)
        m = self._model
        columns = self._chosen
        variables = list(self._x)
        if (more := m.component("more")) is not None:
            columns = np.r_[columns, list(more.tags.values())].astype(np.int64)
            variables += more.values()
        share = np.array([variable.value for variable in variables], float)
        is_used = share > _USED
        shares = self._host.shares_of(self._table.columns(columns[is_used]), share[is_used])
        own = np.array([variable.value for variable in m.v.values()], float)[self._host.own]
        return Solved(loop.stop.condition, loop.bound, Candidate(loop.attained, shares, own), nodes=loop.nodes)
