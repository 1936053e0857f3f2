"""Blocks that have a variable for every column. Each quantity is a named expression over those."""

from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from pyomo_sched.instance._quantities import Quantity, table_on
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._types import Floats, Ints
from pyomo_sched.rounding._steps.times import as_solution
from pyomo_sched.rounding._steps.tolerances import UNUSED
from pyomo_sched.solvers._component import LazyConstraints
from pyomo_sched.solvers._types import Component, Expression, Model

from .._parts._base import levels, total
from .._parts._names import Names
from ._as_built import Difference, Edit
from ._start_block import StartBlock, named_quantities, set_values


class WholeBlock(StartBlock):
    """A whole block of jobs that compete only for machines."""

    _INNER_VARIABLES: tuple[str, ...] = ("x", "idle", "selected")
    _SCHEDULE_ROWS: tuple[str, ...] = ("once", "one_at_a_time", "fits")

    def __init__(self, model: Model) -> None:
        if model.component("quantities") is None:
            model.quantities = pyo.Expression(pyo.Any)
        super().__init__(model)
        self.x = model.x
        self.stated = {quantity: component[index] for quantity, component, index in named_quantities(model)}
        self.inner_variables = _present(model, self._INNER_VARIABLES)
        self.schedule_rows = _present(model, self._SCHEDULE_ROWS)

    @cached_property
    def _columns(self) -> Shares:
        """The columns in the order of `x`, each with the share 1."""
        job, pool, start = Names(self.instance).numbers(self.x.index_set())
        return Shares(job, pool, start, self.instance.ends_from(job, pool, start), np.ones(len(job)))

    def _new_member(self) -> Expression:
        return self.quantities.add(len(self.quantities), 0)

    def _define(self, quantity: Quantity, member: Expression) -> None:
        variables = list(self.x.values())
        amounts = table_on(self.instance, [quantity]).weighted(self._columns, np.zeros(len(variables)), np.ones(1))
        member.set_value(total(float(amounts[k]) * variables[k] for k in np.flatnonzero(amounts).tolist()))

    def shares(self) -> Shares:
        share = levels(self.x)
        return self._columns._replace(share=share).take(share > UNUSED)

    def load(self, shares: Shares) -> None:
        self._load_columns(shares)
        number = Names(self.instance).pool_number
        pool, time = np.array([(number[i], t) for i, t in self.model.Events], np.int64).reshape(-1, 2).T
        is_running = (pool[:, None] == shares.pool) & (shares.start <= time[:, None]) & (time[:, None] < shares.stop)
        set_values(self.model.idle.values(), (self.instance.count[pool] - is_running @ shares.share).tolist())

    def _load_columns(self, shares: Shares) -> Floats:
        """Puts the point in `x` and `selected`, and returns the share of each column."""
        instance = self.instance

        def keys_of(runs: Shares) -> Ints:
            return (runs.start * instance.pools + runs.pool) * instance.jobs + runs.job

        keys = keys_of(self._columns)
        order = np.argsort(keys)
        share = np.zeros(len(keys))
        share[order[np.searchsorted(keys, keys_of(shares), sorter=order)]] = shares.share
        set_values(self.x.values(), share.tolist())
        self._load_selection(shares)
        return share


class WholeShopBlock(WholeBlock):
    """A whole block of a shop, whose jobs may also have setups, links and resources."""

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
        """Also reports if the rows for setups are gone.

        Lazy rows are not remembered as others are, but these are no mere strengthening.
        """
        differences = super().differences()
        rows = self.setup_rows
        if rows is not None and not (rows.active and rows.parent_block() is self.model):
            differences.append(Difference(rows, Edit.DELETED))
        return differences

    def is_implied(self, component: Component) -> bool:
        return component is self.setup_rows or super().is_implied(component)

    @cached_property
    def _columns(self) -> Shares:
        columns = self.model._shop.columns
        return Shares(columns.job, columns.pool, columns.start, columns.end, np.ones(len(columns.job)))

    def load(self, shares: Shares) -> None:
        """Puts a point in the variables. It must be a schedule, since only that tells its changeovers."""
        solution = as_solution(self.source.costs, shares)
        assert solution is not None
        self.model._shop.set_other_variables(self._load_columns(shares), solution)


def _present(model: Model, names: tuple[str, ...]) -> list[Component]:
    """Returns those of the named components that the model has."""
    return [part for name in names if (part := model.component(name)) is not None]
