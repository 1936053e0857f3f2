"""The time-indexed model without its columns. Each quantity that a row can see is a variable of its own.

Nothing here ties those variables to a schedule: the `pyomo_sched` solver does, by pricing columns in. Every other
solver is stopped by a row that calls a Python function, since it would otherwise solve a different model.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyomo.environ as pyo

from pyomo_sched._errors import ProblemError
from pyomo_sched.instance._placements import pools_for
from pyomo_sched.instance._quantities import Kind, Quantity, own_costs, table_on
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance._types import Floats
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.problem._features import Feature
from pyomo_sched.problem._numbers import plain
from pyomo_sched.rounding._steps.times import as_solution
from pyomo_sched.separation._cliques import violated_cliques
from pyomo_sched.solvers._types import Expression, Model

from .._parts._abstract_models import CheckedModel
from .._parts._base import ImpliedRows, whole_cost
from .._parts._names import Names, basic_data
from .._parts._selection import (
    add_largest_terms,
    add_machines,
    add_objective,
    add_selection,
    machine_data,
    modes_of,
    selection_data,
)
from ..time_indexed import CLIQUES_PER_JOB
from ._as_built import Difference, Edit
from ._source import Source
from ._start_block import StartBlock, named_quantities, set_values, start_block_in

_GUARD = "only_the_pyomo_sched_solver_can_solve_a_lazy_block"
_ON_SLOT = 1e-6  # A start this close to a whole slot is that slot.
_ROUNDED_UP = 1 + 1e-12  # This factor keeps the error of a sum from lowering an upper bound.


class LazyBlock(StartBlock):
    """A block whose quantities are variables, which the `pyomo_sched` solver ties to a schedule."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.running_cost = model.running_cost
        self.setup_slots = model.component("setup_slots")
        self.inner_variables = [model.selected, model.quantities, model.running_cost]
        self.schedule_rows = [model.component(_GUARD)]
        self.stated = {quantity: component[index].expr for quantity, component, index in named_quantities(model)}
        self.named = len(self.stated)  # So many quantities come first, as `named_quantities` has them.
        self.stated[Quantity(Kind.COST)] = model.running_cost
        for quantity, variable in self.stated.items():
            variable.bounds = self._bounds(quantity)
        if self.setup_slots is not None:
            self.inner_variables.append(self.setup_slots)
            self.setup_slots.bounds = 0, self.most_setup_slots
        self._loaded: tuple[Shares, list[float | None]] | None = None  # The last point, and the values that it gave.

    def _bounds(self, quantity: Quantity) -> tuple[float, float | None]:
        """Returns bounds that hold for every schedule. Transformations such as `gdp.bigm` need some."""
        source = self.source
        instance = self.instance
        has_horizon = source.given_horizon is not None
        if quantity.kind is Kind.COST:
            return source.costs.floor(), _dearest(source) if has_horizon else None
        if quantity.kind is Kind.WORK:
            longest = instance.duration.max(axis=1)
            if quantity.jobs is not None:
                longest = longest[list(quantity.jobs)]
            slots = min(int(longest.sum()), (quantity.high - quantity.low) * len(instance.facts.stations))
            return 0, plain(slots * instance.step)
        if quantity.kind in (Kind.START, Kind.COMPLETION):
            return 0, max(0, plain(instance.time(source.horizon))) if has_horizon else None
        return 0, None if quantity.kind is Kind.COVERS else 1

    def _new_member(self) -> Expression:
        return self.quantities.add()

    def _define(self, quantity: Quantity, member: Expression) -> None:
        """Gives the variable its bounds, and its value if it is asked for after a solve or by an oracle."""
        member.unfix()
        member.bounds = self._bounds(quantity)
        member.value = None
        if self.stated[Quantity(Kind.COST)].value is not None:
            with suppress(ProblemError):
                shares = self.shares()
                values = table_on(self.instance, [quantity]).totals(shares, np.zeros(len(shares.job)))
                set_values([member], values.tolist())

    def _levels(self) -> list[float | None]:
        """Returns the values of the named quantities, and then those of `selected`."""
        variables = [*islice(self.stated.values(), self.named), *self.selected.values()]
        return [variable.value for variable in variables]

    def shares(self) -> Shares:
        """Returns the point that the variables stand for.

        A schedule can be read from them. A fractional point cannot, so the last one that was loaded is kept.
        """
        levels = self._levels()
        if None in levels[: self.named]:
            raise ProblemError(f"{self.name} has no values. Solve the model first, and see that it found a point.")
        if self._loaded is not None:
            last_point, its_levels = self._loaded
            if levels == its_levels:
                return last_point
        if (shares := self._schedule_in(np.array(levels, float))) is None:
            raise ProblemError(f"The values of {self.name} are no schedule, and not those of its last solve. Solve it.")
        return shares

    def _schedule_in(self, levels: Floats) -> Shares | None:
        """Returns the schedule that these `_levels` describe, or None if they describe none."""
        instance = self.instance
        # As in `named_quantities`, each job has a start, a completion and a share on each pool, and the modes follow.
        first_mode = instance.jobs * (2 + instance.real_pools)
        by_job = levels[:first_mode].reshape(instance.jobs, -1)
        start_time = by_job[:, 0]
        on_pool = by_job[:, 2:]
        selected = levels[self.named :]
        is_outside = np.array([job.off_machine for job in instance.problem.jobs], bool)
        places = np.c_[on_pool, np.where(is_outside, selected, 0)]  # The last place is for steps that use no machine.

        mode = np.zeros(instance.jobs, np.int64)
        for quantity, level in zip(list(self.stated)[first_mode : self.named], levels[first_mode:].tolist()):
            if level and quantity.jobs and quantity.mode is not None:
                mode[quantity.jobs[0]] = quantity.mode if level == 1 else -1  # A fractional mode fits no pool.
        job, home = np.nonzero(places)
        pool, fits = pools_for(instance, job, home, mode[job])
        slots = (start_time[job] - float(instance.origin)) / float(instance.step)
        if not fits.all() or (places[job, home] != 1).any() or (np.abs(slots - np.rint(slots)) > _ON_SLOT).any():
            return None
        start = np.rint(slots).astype(np.int64)
        return Shares(job, pool, start, instance.ends_from(job, pool, start), np.ones(len(job)))

    def load(self, shares: Shares) -> None:
        """Puts a point in the variables. A fractional one does not tell its setups, so `setup_slots` stays."""
        costs = self.source.reaching(int(shares.stop.max(initial=0))).costs
        self._load_selection(shares)
        values = table_on(costs.instance, self.stated).totals(shares, own_costs(costs, shares))
        set_values(self.stated.values(), values.tolist())
        if self.setup_slots is not None and (solution := as_solution(costs, shares)) is not None:
            assert isinstance(costs, ShopCosts)
            set_values([self.setup_slots], [costs.instance.setup_time(solution)])
        self._loaded = shares, self._levels()

    def can_read(self, difference: Difference) -> bool:
        """Whether the search can honour this edit.

        It reads a lazy block's expressions and rows as they stand, and turns the bounds of its variables into rows.
        """
        part, edit = difference
        if edit is Edit.DOMAIN and part.parent_component() is self.selected:
            return all(variable.is_continuous() for variable in self.selected.values())  # The LP, as in a whole block.
        return edit in (Edit.NARROWED, Edit.WIDENED, Edit.EXPRESSION, Edit.ROW)


def _dearest(source: Source) -> float:
    """Returns a bound on the `running_cost` of every schedule within the horizon."""
    costs = source.costs
    most = np.maximum(0, costs(np.arange(costs.instance.jobs), source.horizon))
    if isinstance(costs, ShopCosts):  # A cost that falls is highest at one of its points.
        np.maximum.at(most, costs.owner_of_points, costs(costs.owner_of_points, costs.terms.at.astype(np.int64)))
    return float((most + costs.instance.charge.max(axis=1, initial=0)).sum() * _ROUNDED_UP)


def lazy_model(source: Source, *, integer: bool) -> Model:
    """Returns the lazy model of the source's problem, with its `LazyBlock` beside it."""
    costs = source.costs
    instance = costs.instance
    names = Names(instance)
    abstract = CheckedModel("time-indexed")
    add_machines(abstract)
    add_selection(abstract)
    abstract.weight = pyo.Param(abstract.Jobs, default=1)
    abstract.due = pyo.Param(abstract.Jobs, default=0)
    data = basic_data(instance, names, integer=integer, shown=True)
    m = abstract.create_instance(data | machine_data(instance, names) | selection_data(instance, names))
    m._pyomo_sched = source
    m.horizon = pyo.Param(initialize=source.horizon)
    m.quantities = pyo.VarList()
    m.running_cost = pyo.Var()
    m.start = pyo.Expression(m.Jobs)
    m.completion = pyo.Expression(m.Jobs)
    m.assigned = pyo.Expression(m.Jobs, m.Machines)
    if Feature.MODES in instance.features:
        m.Modes = pyo.Set(dimen=2, initialize=modes_of(instance))
        m.mode = pyo.Expression(m.Modes)
    for _, component, index in named_quantities(m):
        component[index] = m.quantities.add()
    m.no_solver_has_this = pyo.ExternalFunction(_nothing)
    m.add_component(_GUARD, pyo.Constraint(expr=m.no_solver_has_this(m.running_cost) == 0))
    if isinstance(costs, ShopCosts):
        _add_shop_objective(m, costs)
    else:
        add_objective(m, _running_cost, bottleneck=instance.facts.kind == "makespan")
        if not integer:
            m.cliques = ImpliedRows(_violated_cliques, fractional=True)
    LazyBlock(m)
    return m


def _add_shop_objective(m: Model, costs: ShopCosts) -> None:
    m.cost = pyo.Expression(expr=m.running_cost + m.penalties)
    if costs.setup_rate and Feature.SETUPS in costs.features:
        m.setup_slots = pyo.Var()
        m.cost.expr += costs.setup_rate * m.setup_slots
    add_largest_terms(m, costs)
    m.objective = pyo.Objective(rule=whole_cost)


def _nothing(_: float) -> float:
    return 0.0


def _running_cost(m: Model) -> Expression:
    return m.running_cost


def _violated_cliques(m: Model) -> Iterator[Expression]:
    """Yields the clique rows of `time_indexed` that the point violates, each stated on two new quantities."""
    block = start_block_in(m)
    assert block is not None
    if block.instance.machines == 1:
        shares = block.shares()
        jobs = block.instance.jobs
        most_rows = CLIQUES_PER_JOB * jobs
        for job, first, last in violated_cliques(shares.job, shares.start, shares.stop, shares.share, most_rows):
            others = tuple(j for j in range(jobs) if j != job)
            touches = block.quantity(Quantity(Kind.TOUCHES, (job,), None, first, last))
            yield touches + block.quantity(Quantity(Kind.COVERS, others, None, first, last)) <= 1
