"""Reads a Pyomo model with scheduling blocks as a `Host`, and writes a point of that back into the model.

Each quantity of a block gets a *stand-in* variable, which takes its place in the user's expressions. What is left of
the model must then be linear in the stand-ins and the user's own variables.
"""

import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

from .._errors import SolverError
from ..instance._placements import placements_of, solution_from, whole_shares
from ..instance._quantities import Kind, Quantity
from ..instance._types import NEVER
from ..models._blocks._as_built import Difference, Edit, range_of
from ..models._blocks._lazy_block import LazyBlock
from ..models._blocks._source import Source
from ..models._blocks._start_block import StartBlock, set_values, start_block_in
from ..problem._features import Feature
from ..problem._problem import Problem
from ..problem._requiring import requiring, without_targets
from ..rounding._steps.times import as_solution
from ..solvers import _linear
from ..solvers._linear import FAR, Point, Row, Rows, objective_of, sign_of
from ..solvers._types import Component, Constraint, Expression, Model, Variable
from ._host import Candidate, Host, Part

_MOST_POOLED_WITH_SETUPS = 200  # Jobs. It takes a matching to share those of a pool among its machines.


class Unreadable(Exception):
    """The model cannot be read as a host, so only the user's solver can take it. The message says why, as a clause."""


def start_blocks(model: Model) -> list[StartBlock]:
    """Returns the model's active time-indexed blocks without free preemption, which are those that a host can have."""
    return [block for part in model.block_data_objects(active=True) if (block := start_block_in(part)) is not None]


class _Edited(NamedTuple):
    """What a block says as it stands."""

    source: Source  # Its problem is looser than the one that it was built from if the user has loosened the block.
    own_rows: list[Component]  # Those that the problem states too.
    has_largest_terms: bool  # As they were built.


def _members(model: Model, kind: type, left_out: set[int]) -> list[Component]:
    """Returns each member of the model's active components of a kind, once. `left_out` has ids of components.

    A `Reference` is a component of its own whose members belong to another, and they count as that one's.
    """
    found: dict[int, Component] = {}
    for component in model.component_objects(kind, active=True):
        if id(component) not in left_out:
            found |= {id(one): one for one in component.values() if id(one.parent_component()) not in left_out}
    return list(found.values())


class HostReader:
    """Reads a model once, and takes further rows as oracles add them. Raises `Unreadable` if it cannot."""

    def __init__(self, model: Model, blocks: list[StartBlock]) -> None:
        self._blocks = blocks
        self._stand_ins = pyo.ConcreteModel()
        self._stand_ins.variables = pyo.VarList()
        self._quantity_of: dict[int, tuple[int, Quantity]] = {}  # By the id of a stand-in.
        self._stand_in_of: dict[tuple[int, Quantity], Variable] = {}
        self._substitutes: dict[int, Expression] = {}  # By the id of what they replace in the user's expressions.
        self._seen = [0] * len(blocks)  # How many of each block's quantities have substitutes.
        self._columns = _linear.Columns(self._stand_ins)
        self._inside = {id(part) for block in blocks for part in block.inner_variables}
        self._skipped = {id(part) for block in blocks for part in block.schedule_rows}
        self.constraints: list[Constraint | None] = []  # None for a row that is not in the model.
        self._rows: list[Row] = []
        self._native: list[bool] = []
        self._narrowed: list[Variable] = []  # Of the blocks' own. Their bounds are rows here.
        first = min(block.instance.time(int(block.instance.release.min())) for block in blocks)
        self._epoch = int(first) if first > FAR else 0  # The host's time 0, so that its times are small numbers.
        self._setups = {k: self._setups_of(block) for k, block in enumerate(blocks) if block.setup_slots is not None}
        self._read_quantities()
        self._edited = [self._read_block(k, block) for k, block in enumerate(blocks)]
        self._own_rows = {id(part) for edited in self._edited for part in edited.own_rows}
        for variable in _members(model, pyo.Var, self._inside):
            if not variable.fixed:
                self._columns.number(variable)
        self.add(self.host_rows(model))
        objective = objective_of(model)
        self.sign = sign_of(objective)
        self._objective = self._linear(0 if objective is None else objective.expr, objective)

    def host_rows(self, model: Model) -> list[Constraint]:
        """Returns the model's active rows, without those which only say that a block's jobs form a schedule."""
        return [row for row in _members(model, pyo.Constraint, self._skipped) if row.active]

    def problem_of(self, block: int) -> Problem:
        """Returns the block's problem as the user's edits have left it."""
        return self._edited[block].source.problem

    def _setups_of(self, block: StartBlock) -> Variable:
        """Adds a stand-in for a block's slots of setup. It must be numbered before the user's variables."""
        variable = self._substitutes[id(block.setup_slots)] = self._stand_ins.variables.add()
        variable.bounds = 0, block.most_setup_slots
        self._columns.number(variable)
        return variable

    def _stand_in(self, block: int, quantity: Quantity) -> Variable:
        if (block, quantity) not in self._stand_in_of:
            variable = self._stand_in_of[block, quantity] = self._stand_ins.variables.add()
            self._quantity_of[id(variable)] = block, quantity
        return self._stand_in_of[block, quantity]

    def _read_quantities(self) -> None:
        """Gives a substitute to each quantity that has been stated since the last call."""
        for k, block in enumerate(self._blocks):
            for quantity, stated in list(block.stated.items())[self._seen[k] :]:
                self._substitutes[id(stated)] = self._stand_in(k, quantity) + self._before_epoch(k, quantity)
            self._seen[k] = len(block.stated)

    def _before_epoch(self, block: int, quantity: Quantity) -> Expression:
        """Returns what a time's stand-in leaves out: the epoch, unless the job is rejected and so has the time 0."""
        if not self._epoch or quantity.kind not in (Kind.START, Kind.COMPLETION):
            return 0
        if self._may_be_left_out(block, quantity.jobs):
            return self._epoch * self._stand_in(block, Quantity(Kind.RUNS, quantity.jobs))
        return self._epoch

    def _may_be_left_out(self, block: int, jobs: tuple[int, ...] | None) -> bool:
        selected = self._blocks[block].selected
        ids = self._blocks[block].jobs
        return any((selected[ids.at(job + 1)].lb or 0) <= 0 for job in jobs or ())

    def _read_block(self, k: int, block: StartBlock) -> _Edited:
        """Gives the block's `selected` and `cost` their substitutes, and reads its edits and capacities as rows."""
        instance = block.instance
        differences = block.differences()
        for j, variable in enumerate(block.selected.values()):
            self._substitutes[id(variable)] = self._stand_in(k, Quantity(Kind.RUNS, (j,)))
        if block.running_cost is not None:
            self._substitutes[id(block.running_cost)] = self._stand_in(k, Quantity(Kind.COST))
        elif instance.facts.kind != "makespan":
            penalties = self._substituted(block.penalties)
            self._substitutes[id(block.cost)] = self._stand_in(k, Quantity(Kind.COST)) + penalties
        for difference in differences:
            self._honour(block, difference)
        for pool in np.flatnonzero(instance.capacity[: instance.real_pools] < NEVER).tolist():
            load = self._columns.number(self._stand_in(k, Quantity(Kind.WORK, None, (pool,))))
            most = float(instance.step * int(instance.capacity[pool]))
            self._append(None, Row((load,), (1.0,), -math.inf, most), native=True)
        return _as_edited(block, differences)

    def _honour(self, block: StartBlock, difference: Difference) -> None:
        """Reads new bounds on one of the block's variables as a row. Raises `Unreadable` for an edit that it cannot."""
        if not block.can_read(difference):
            raise Unreadable(str(difference))
        variable = difference.part
        if difference.edit in (Edit.NARROWED, Edit.WIDENED) and id(variable) in self._substitutes:
            columns, factors, constant = self._linear(variable, variable)
            lower, upper = range_of(variable)
            if lower > -math.inf or upper < math.inf:
                self._append(None, Row(columns, factors, lower - constant, upper - constant), native=False)
            self._narrowed.append(variable)

    def _substituted(self, expression: Expression) -> Expression:
        return replace_expressions(expression, self._substitutes)

    def _linear(self, expression: Expression, owner: Component) -> tuple[tuple[int, ...], tuple[float, ...], float]:
        """Returns the columns, the factors and the constant of an expression. An error names its `owner`."""
        known = len(self._columns.variables)
        try:
            found = self._columns.linear(self._substituted(expression), owner)
        except SolverError as error:
            raise Unreadable(f"{owner.name} is not linear, or not finite") from error
        for variable in self._columns.variables[known:]:
            if id(variable.parent_component()) in self._inside:
                raise Unreadable(f"{owner.name} uses {variable.name}")
        return found

    def add(self, constraints: list[Constraint]) -> None:
        self._read_quantities()
        for constraint in constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            columns, factors, constant = self._linear(body, constraint)
            low = -math.inf if lower is None else lower - constant
            high = math.inf if upper is None else upper - constant
            native = id(constraint.parent_component()) in self._own_rows
            if low > -math.inf or high < math.inf:
                self._append(constraint, Row(columns, factors, low, high), native=native)

    def _append(self, constraint: Constraint | None, row: Row, *, native: bool) -> None:
        self.constraints.append(constraint)
        self._rows.append(row)
        self._native.append(native)

    @property
    def own_variables(self) -> list[Variable]:
        """The host's own variables in order: stand-ins for the blocks' setups, and then the user's variables."""
        return [variable for variable in self._columns.variables if id(variable) not in self._quantity_of]

    @property
    def bounded_variables(self) -> list[Variable]:
        """The variables whose bounds a schedule does not keep by itself, and which the gate must so check."""
        return [*self.own_variables[len(self._setups) :], *self._narrowed]

    def host(self, *, may_pool: bool) -> Host:
        """Returns the host as read so far. With `may_pool`, identical machines that no row tells apart are one pool."""
        variables = self._columns.variables
        is_own = np.array([id(variable) not in self._quantity_of for variable in variables], bool)
        order = np.argsort(is_own, kind="stable")  # A host has the quantities first.
        place = np.argsort(order).astype(np.int32)  # In the host, for each of the reader's columns.
        quantities = tuple(self._quantity_of[id(variables[k])] for k in order[: (~is_own).sum()].tolist())
        tells_apart = {block for block, quantity in quantities if quantity.pools is not None}
        own = {id(variable): k for k, variable in enumerate(self.own_variables)}
        parts = [self._part(k, own, may_pool=may_pool and k not in tells_apart) for k in range(len(self._blocks))]
        lower, upper, whole = self._columns.domains()
        columns, factors, constant = self._objective
        cost = np.zeros(len(variables))
        cost[place[list(columns)]] = self.sign * np.array(factors, float)
        rows = Rows.of(self._rows)
        return Host(
            parts=tuple(parts),
            quantities=quantities,
            lower=lower[order],
            upper=upper[order],
            integer=whole[order],
            cost=cost,
            constant=self.sign * float(constant),
            rows=rows._replace(column=place[rows.column]),
            native=np.array(self._native, bool),
        )

    def _part(self, number: int, own: dict[int, int], *, may_pool: bool) -> Part:
        """Returns one block as the host has it. `own` has the places of the host's own variables, by their ids."""
        block = self._blocks[number]
        edited = self._edited[number]
        source = edited.source
        instance = source.costs.instance
        is_hard_to_share = Feature.SETUPS in instance.features and instance.jobs > _MOST_POOLED_WITH_SETUPS
        if may_pool and block.is_integer and instance.pools > 1 and not (source.pooled or is_hard_to_share):
            source = source.restated(source.problem, source.costs.until, pooled=True)
        return Part(
            source,
            block.is_integer,
            source.horizon,
            may_extend=isinstance(block, LazyBlock) and source.given_horizon is None,
            origin=instance.origin - self._epoch,
            setups=own[id(self._setups[number])] if number in self._setups else None,
            largest=tuple(own[id(variable)] for variable in block.largest) if edited.has_largest_terms else None,
        )

    def write(self, host: Host, candidate: Candidate) -> None:
        """Sets all variables of the model to a point of the host."""
        for k, (block, part) in enumerate(zip(self._blocks, host.parts)):
            shares = host.shares_in(k, candidate.shares)
            solved_as = part.costs.instance
            instance = block.instance
            if solved_as.pools != instance.pools:  # The search has pooled its machines.
                solution = as_solution(part.costs, shares)
                assert solution is not None
                placements = placements_of(solved_as, solution, instance.step)
                shares = whole_shares(instance, solution_from(instance, placements, instance.step))
            if isinstance(block, LazyBlock) and part.setups is not None:
                set_values([block.setup_slots], [float(candidate.own[part.setups])])
            block.load(shares)
        Point(self.own_variables, candidate.own.tolist()).restore()


def _as_edited(block: StartBlock, differences: list[Difference]) -> _Edited:
    """Returns what a block says after edits that can all be read. In a lazy one, a job or target may no longer bind."""
    source = block.source
    problem = source.problem
    edited = {id(difference.part.parent_component()) for difference in differences}
    if any(one.edit is Edit.WIDENED and one.part.parent_component() is block.selected for one in differences):
        problem = requiring(
            problem, {j for j, variable in enumerate(block.selected.values()) if (variable.lb or 0) > 0}
        )
    own_rows = []
    if id(block.targets) in edited:
        problem = without_targets(problem)
    else:
        own_rows.append(block.targets)
    of_largest = [*block.largest_rows, *(variable.parent_component() for variable in block.largest)]
    has_largest_terms = not edited & set(map(id, of_largest))
    if has_largest_terms:
        own_rows += block.largest_rows
    if problem is not source.problem:
        source = source.restated(problem, source.costs.until)
    return _Edited(source, own_rows, has_largest_terms)
