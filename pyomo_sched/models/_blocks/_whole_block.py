"""Blocks that have a variable for every column. Each quantity is a named expression over those."""

from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from pyomo_sched.instance._quantities import Quantity, table_on
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._types import Floats
from pyomo_sched.rounding._steps.times import as_solution
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Component, Expression, Model

from .._parts._base import Names, levels, total
from ._as_built import Difference, Edit
from ._start_block import StartBlock, named_quantities, set_values

_USED = 1e-9


class WholeBlock(StartBlock):
    """Of independent jobs."""

    _INNER_VARIABLES: tuple[str, ...] = ("x", "idle", "selected")
    _SCHEDULE_ROWS: tuple[str, ...] = ("once", "one_at_a_time", "fits")

    def __init__(self, model: Model) -> None:
        if model.component("quantities") is None:
            model.quantities = pyo.Expression(pyo.Any)
        super().__init__(model)
        self.x = model.x
        self.stated = {quantity: component[index] for quantity, component, index in named_quantities(model)}
        self.inner_variables, self.schedule_rows = (
            [part for name in names if (part := model.component(name)) is not None]
            for names in (self._INNER_VARIABLES, self._SCHEDULE_ROWS)
        )

    @cached_property
    def _columns(self) -> Shares:
        """In the order of `x`, each with the share 1."""
        job, pool, start = Names(self.instance).numbers(self.x.index_set())
        return Shares(job, pool, start, self.instance.ends_from(job, pool, start), np.ones(len(job)))

    def _new_member(self) -> Expression:
        return self.quantities.add(len(self.quantities), 0)

    def _define(self, quantity: Quantity, member: Expression) -> None:
        columns, variables = self._columns, list(self.x.values())
        amounts = table_on(self.instance, [quantity]).weighted(columns, np.zeros(len(variables)), np.ones(1))
        member.set_value(total(float(amounts[k]) * variables[k] for k in np.flatnonzero(amounts).tolist()))

    def shares(self) -> Shares:
        share = levels(self.x)
        return self._columns._replace(share=share).take(share > _USED)

    def load(self, shares: Shares) -> None:
        self._load_columns(shares)
        m, instance = self.model, self.instance
        number = Names(instance).pool_number
        pool, time = np.array([(number[i], t) for i, t in m.Events], np.int64).reshape(-1, 2).T[:, :, None]
        busy = ((pool == shares.pool) & (shares.start <= time) & (time < shares.stop)) @ shares.share
        set_values(m.idle.values(), (instance.count[pool[:, 0]] - busy).tolist())

    def _load_columns(self, shares: Shares) -> Floats:
        """Returns the share of each column."""
        columns, instance = self._columns, self.instance
        keys, wanted = ((one.start * instance.pools + one.pool) * instance.jobs + one.job for one in (columns, shares))
        order = np.argsort(keys)
        share = np.zeros(len(keys))
        share[order[np.searchsorted(keys, wanted, sorter=order)]] = shares.share
        set_values(self.x.values(), share.tolist())
        self._load_selection(shares)
        return share


class WholeShopBlock(WholeBlock):
    _INNER_VARIABLES = (*WholeBlock._INNER_VARIABLES, "unused", "changeover", "waiting")
    _SCHEDULE_ROWS = (*WholeBlock._SCHEDULE_ROWS, "within_resources", "waits")

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.running_cost = model.running_cost
        self.setup_slots = model.component("setup_slots")
        self.setup_rows = model.component("set_up")
        if self.setup_rows is not None and not isinstance(self.setup_rows, LazyConstraints):
            self.schedule_rows.append(self.setup_rows)

    def differences(self) -> list[Difference]:
        """Lazy rows are not remembered as others are, but those for setups are no mere strengthening."""
        rows = self.setup_rows
        is_gone = rows is not None and not (rows.active and rows.parent_block() is self.model)
        return super().differences() + [Difference(rows, Edit.DELETED)] * is_gone

    def is_implied(self, component: Component) -> bool:
        return component is self.setup_rows or super().is_implied(component)

    @cached_property
    def _columns(self) -> Shares:
        job, pool, _, start, end = self.model._shop.columns
        return Shares(job, pool, start, end, np.ones(len(job)))

    def load(self, shares: Shares) -> None:
        """They must be a schedule."""
        solution = as_solution(self.source.costs, shares)
        assert solution is not None
        self.model._shop.set_other_variables(self._load_columns(shares), solution)
