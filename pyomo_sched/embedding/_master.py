"""A host on some of its columns, as a Pyomo model for the user's solver: the restricted master.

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
from ..solvers._types import Condition, Expression, Model, Variable
from ._column_table import ColumnTable
from ._dual import HostDual
from ._host import Candidate, Host

_COLUMNS_PER_ROUND = 600
_USED = 1e-9


class Solved(NamedTuple):
    condition: Condition
    bound: float  # For the columns that it had.
    candidate: Candidate | None
    point: Floats | None = None  # An LP's duals, as a whole point of `HostDual`.
    nodes: int = 0


class Form(Enum):
    PRICED = auto()  # An LP that further columns can join.
    SCHEDULE = auto()  # The columns are a schedule, and only the user's variables are open.
    EXACT = auto()  # The model itself, but for the columns that it lacks.


class Master:
    def __init__(self, host: Host, table: ColumnTable, chosen: Ints, may_reject: Flags, form: Form) -> None:
        """Raises `TooLarge` if a shop's model would be."""
        self._host = host
        self._table = table
        self._chosen = chosen
        self._form = form
        m = self._model = pyo.ConcreteModel()
        count, rows, integer = len(host.quantities), host.rows, form is not Form.PRICED
        m.v = pyo.Var(range(len(host.cost)))
        self._x = self._add_columns()
        m.rejected = pyo.Var(range(host.jobs), bounds=lambda _, j: (0, None if may_reject[j] else 0))
        for k in range(count, len(host.cost)):
            m.v[k].domain = pyo.Integers if integer and host.integer[k] else pyo.Reals
            m.v[k].bounds = float(host.lower[k]), float(host.upper[k])
        m.rows = pyo.Constraint(range(len(rows.lower)))
        for r, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
            own = slice(rows.first[r], rows.first[r + 1])
            body = pyo.quicksum(a * m.v[k] for k, a in zip(rows.column[own].tolist(), rows.coefficient[own].tolist()))
            if own.stop > own.start:
                m.rows[r] = (lower, body, upper)
        self._state_schedules()
        costs = zip(
            [*table.cost[chosen].tolist(), *host.cost[host.own].tolist()], [*self._x, *list(m.v.values())[count:]]
        )
        m.total = pyo.Objective(expr=host.constant + pyo.quicksum(cost * variable for cost, variable in costs if cost))

    def _add_columns(self) -> list[Variable]:
        """One variable for each. It also notes which of them are in a shop's own model."""
        host, m = self._host, self._model
        block_of = host.block_of[self._table.job[self._chosen]]
        variables: dict[int, Variable] = {}
        m.x = pyo.VarList(domain=pyo.NonNegativeReals)
        self._in_shop = np.zeros(len(block_of), bool)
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
        host, m, part = self._host, self._model, self._host.parts[block]
        assert isinstance(part.costs, ShopCosts)
        job, pool, start, end, _ = host.shares_in(block, host.shares_of(self._table.columns(self._chosen[places])))
        columns = columns_of_runs(part.costs.instance, job, pool, start, end)
        shop = model_on_columns(replace(part.costs, maxima=()), columns, integer=part.integer)
        shop.del_component(shop.objective)
        m.add_component(f"shop{block}", shop)
        if part.setups is not None:
            shop.setups_counted = pyo.Constraint(expr=m.v[len(host.quantities) + part.setups] == shop.setup_slots)
        return list(shop.x.values())

    def _state_schedules(self) -> None:
        """An LP has a row for every time, so that any column can join it. A MIP needs only those that are used."""
        host, table, m = self._host, self._table, self._model
        self._times = int(table.until.max(initial=0)) + 1
        known = np.arange(len(table.job)) if self._form is Form.PRICED else self._chosen[~self._in_shop]
        known = known[:0] if self._form is Form.SCHEDULE else known
        nodes = np.unique(
            np.r_[table.since[known], table.until[known]] + self._times * np.tile(table.home[known], 2)
        ).tolist()
        terms: dict[tuple[str, int], list[Expression]] = {("once", j): [m.rejected[j]] for j in range(host.jobs)}
        terms |= {("defined", k): [m.v[k]] for k in np.flatnonzero(host.in_rows[: len(host.quantities)]).tolist()}
        m.idle = pyo.Var(nodes, domain=pyo.NonNegativeReals)
        for before, node in pairwise([-self._times, *nodes]):
            pool = node // self._times
            terms["flow", node] = [
                m.idle[node],
                -m.idle[before] if before // self._times == pool else -int(host.merged.count[pool]),
            ]
        for column, variable, in_shop in zip(self._chosen.tolist(), self._x, self._in_shop.tolist()):
            for key, factor in self._entries(column, in_flow=not in_shop and self._form is not Form.SCHEDULE):
                terms[key].append(factor * variable)
        m.schedule = pyo.Constraint(
            list(terms), rule=lambda _, *key: pyo.quicksum(terms[key]) == (key[0] == "once") + 0
        )
        self._nodes = np.array(nodes, np.int64)

    def _entries(self, column: int, *, in_flow: bool = True) -> list[tuple[tuple[str, int], float]]:
        table = self._table
        job, base = int(table.job[column]), int(table.home[column]) * self._times
        quantities = table.slots.quantity[table.slots.first[job] : table.slots.first[job + 1]].tolist()
        amounts = table.amounts[table.first[column] : table.first[column + 1]].tolist()
        flow = [(("flow", base + int(table.since[column])), 1.0), (("flow", base + int(table.until[column])), -1.0)]
        return [
            (("once", job), 1.0),
            *(flow if in_flow else ()),
            *((("defined", k), -amount) for k, amount in zip(quantities, amounts) if amount),
        ]

    def fix_setups(self, slots: Sequence[int]) -> None:
        for k, level in enumerate(slots, len(self._host.quantities)):
            self._model.v[k].bounds = level, level

    def solve_as_lp(self, settings: Settings, clock: Clock) -> Solved:
        """For a host without integers, with the duals."""
        self._model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return self.solve(settings, clock)._replace(point=self._point())

    def solve(self, settings: Settings, clock: Clock, start: Candidate | None = None) -> Solved:
        if start is not None:
            self._start_from(start)
        return self._solved(Loop(self._model, replace(settings, warmstart=start is not None), clock).run())

    def solve_by_pricing(
        self, dual: HostDual, settings: Settings, clock: Clock, proved: Callable[[float], None]
    ) -> Solved:
        """The LP over all of the dual's columns. `proved` gets the bound of each round."""
        table, m = self._table, self._model
        pool_of_node = self._nodes // self._times
        sources = np.flatnonzero(np.diff(pool_of_node, prepend=-1))

        def pricer(_: Model) -> Iterator[Column]:
            point, potential = self._point(), np.zeros(self._host.merged.pools * self._times)
            potential[self._nodes] = [m.dual.get(m.schedule["flow", node], 0.0) for node in self._nodes.tolist()]
            bound, _, detours = dual.evaluated(dual.packed(point))
            proved(bound)
            space, alive = dual.network().space, dual.alive
            missing = potential[self._nodes[sources]] - space.shortest[pool_of_node[sources]]
            if missing.sum() > 1e-9 * (1 + np.abs(potential).max()):
                base = table.home[alive] * self._times
                crossed = potential[base + table.since[alive]] - potential[base + table.until[alive]]
                improving = np.flatnonzero(space.gain[: len(alive)] - point[table.job[alive]] - crossed < -1e-7)
                for column in alive[
                    improving[np.argsort(detours[improving], kind="stable")[:_COLUMNS_PER_ROUND]]
                ].tolist():
                    yield Column(
                        float(table.cost[column]), {m.schedule[key]: a for key, a in self._entries(column)}, tag=column
                    )

        m.more = LazyColumns(pricer)
        loop = PricingLoop(m, settings, clock).run()
        return self._solved(loop)._replace(
            point=self._point() if loop.stop.condition == TerminationCondition.optimal else None
        )

    def _point(self) -> Floats:
        host, m = self._host, self._model
        of_rows = np.array([m.dual.get(m.rows[r], 0.0) if r in m.rows else 0.0 for r in range(len(host.native))])
        of_rows *= np.where(of_rows > 0, host.rows.lower > -np.inf, host.rows.upper < np.inf)
        return np.r_[[m.dual.get(m.schedule["once", j], 0.0) for j in range(host.jobs)], of_rows]

    def _start_from(self, start: Candidate) -> None:
        """The solver works out the other variables."""
        used = set(zip(start.shares.job.tolist(), start.shares.pool.tolist(), start.shares.stop.tolist()))
        job, pool, _, _, end = self._table.columns(self._chosen)
        for key, variable in zip(zip(job.tolist(), pool.tolist(), end.tolist()), self._x):
            variable.value = int(key in used)

    def _solved(self, loop: Loop) -> Solved:
        if loop.attained is None:
            return Solved(loop.stop.condition, loop.bound, None, nodes=loop.nodes)
        m, more = self._model, self._model.component("more")
        columns = np.r_[self._chosen, list(more.tags.values()) if more is not None else []].astype(np.int64)
        share = np.array(
            [variable.value for variable in (*self._x, *(more.values() if more is not None else ()))], float
        )
        own = np.array([variable.value for variable in m.v.values()], float)[self._host.own]
        shares = self._host.shares_of(self._table.columns(columns[share > _USED]), share[share > _USED])
        return Solved(loop.stop.condition, loop.bound, Candidate(loop.attained, shares, own), nodes=loop.nodes)
