"""Gives a block new data, for `block.update(problem)`, while the components that the user's rows hold stay.

A second block, the *twin*, is built from the new problem. Its components move in, except for those that a user's row
may hold. Those stay the same objects, and take over what the twin's say.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

from .._errors import ProblemError, listing
from ..instance._instance import Instance
from ..instance._placements import placements_of, solution_from
from ..instance._quantities import Kind, Quantity
from ..instance._timing import order_of, time_sequences
from ..instance._types import NEVER
from ..instance.costs._costs import Costs
from ..instance.shop._costs import ShopCosts
from ..instance.shop._timing import generate, retimed, spread
from ..models._blocks._as_built import AsBuilt, Edit, range_of
from ..models._blocks._lazy_block import LazyBlock
from ..models._blocks._start_block import StartBlock, start_block_in
from ..models._parts._base import ORACLE_CACHES
from ..problem._check import check, require_problem
from ..problem._facts import facts
from ..problem._numbers import Exact, common_factor, simplest
from ..problem._parts import Job, Machine
from ..problem._problem import Problem
from ..problem._requiring import variant
from ..problem._schedule import Schedule
from ..rounding._steps.times import as_solution
from ..solvers._types import Model, Variable

_OF_JOBS = ("selected", "start", "completion", "assigned", "mode")
_PUBLIC = (*_OF_JOBS, "cost", "own_cost", "penalties", "quantities", "objective")  # A user's row may hold these.
# These stay, and the twin's join them under other names, since the components that move in are indexed by those.
_INDEX_SETS = ("Jobs", "Machines", "Modes")
_ASKED = (Kind.WORK, Kind.STARTED, Kind.ENDED)  # The quantities that the block's methods state on request.
_OF_ANY_MODEL = frozenset(vars(pyo.ConcreteModel()))  # The attributes that are Pyomo's own.

_Part = TypeVar("_Part", Job, Machine)


class Updater:
    """Gives the block new data for the same ids of jobs, machines and modes.

    The rows that you have stated stay valid, and so do bounds that you have set. The block's variables lose their
    values, and the next solve starts from the last schedule, timed anew, if that is still valid.

    Args:
        problem: The new data. The block keeps its other arguments, such as its `horizon`.

    Raises:
        ProblemError: If the ids differ, or the block has been edited in a way that would be lost. It is then unchanged.
    """

    def __init__(self, block: StartBlock, build: Callable[..., Model]) -> None:
        self._block = block
        self._build = build
        self._limits: list[_Limits] = []  # The user's, as of the last update.
        # The names of the components that are ours, and not the user's.
        self._built = [part.local_name for part in block.model.component_objects(descend_into=False)]

    def __call__(self, problem: Problem) -> None:
        block = self._block
        model = block.model
        if model.component("selected") is not block.selected:
            raise ProblemError(f"A transformation has renamed the parts of {model.name}. Update the original model.")
        limits = _users_limits(block, self._limits)
        fresh, twin = self._twin_for(problem)
        kept = [*_PUBLIC, "running_cost"] if isinstance(block, LazyBlock) else list(_PUBLIC)
        new = [part.local_name for part in fresh.component_objects(descend_into=False)]
        if taken := [name for name in new if name not in (*self._built, *kept) and model.component(name) is not None]:
            raise ProblemError(f"The new problem needs the name {taken[0]!r} in {model.name}. Rename your own.")
        start = _carried_over(block, twin.source.costs) or block.next_start
        asked = {
            _in_slots_of(twin.instance, block.instance, quantity): member
            for quantity, member in block.stated.items()
            if quantity.kind in _ASKED
        }
        # Nothing has been changed up to here.
        self._take_over(fresh, twin, kept)
        self._move_in(fresh, twin, kept)
        block.renew(type(twin), asked)
        model._as_built = AsBuilt(model, self._built)
        block.next_start = start if start is not None and check(block.source.problem, start) else None
        self._limits = list(map(_applied, limits))

    def _twin_for(self, problem: Problem) -> tuple[Model, StartBlock]:
        """Builds the twin, as a model and as a block. Raises `ProblemError` if it cannot stand in for the block."""
        block = self._block
        source = block.source
        fresh = self._build(
            _in_order_of(source.problem, problem),
            "time-indexed",
            block.is_integer,
            horizon=source.given_horizon,
            pooled=source.pooled,
            lazy=isinstance(block, LazyBlock),
        )
        if (twin := start_block_in(fresh)) is None:
            raise ProblemError("The new problem's jobs may pause freely, and the block's may not. Build a new block.")
        machines = len(block.instance.facts.machines)
        if not np.array_equal(block.instance.pool_of[:machines], twin.instance.pool_of[:machines]):
            raise ProblemError("Other machines are identical in the new problem. Build the block with pooled=False.")
        return fresh, twin

    def _take_over(self, fresh: Model, twin: StartBlock, kept: Sequence[str]) -> None:
        """Makes the `kept` components say what the twin's do, and the twin's rows and expressions refer to them."""
        model = self._block.model
        pairs = [(model.component(name), fresh.component(name)) for name in kept if name != "quantities"]
        members = [(own[key], theirs[key]) for own, theirs in pairs if own is not None for key in theirs]
        if isinstance(twin, LazyBlock):
            members += zip(list(self._block.stated.values()), list(twin.stated.values())[: twin.named])
        substitutes = {id(theirs): own for own, theirs in members}
        for part in fresh.component_data_objects((pyo.Constraint, pyo.Expression)):
            part.set_value(
                replace_expressions(
                    part.expr, substitutes, descend_into_named_expressions=False, remove_named_expressions=False
                )
            )
        for own, theirs in members:
            if own.ctype is pyo.Var:
                own.unfix()
                own.bounds = theirs.bounds
                own.value = None
            elif own.ctype is pyo.Expression:
                own.set_value(theirs.expr)

    def _move_in(self, fresh: Model, twin: StartBlock, kept: Sequence[str]) -> None:
        """Replaces all components but the `kept` ones, and the private data, by the twin's."""
        model = self._block.model
        stays = {*kept, *_INDEX_SETS}
        for name in set(self._built) - stays:
            model.del_component(name)
        self._built = [name for name in self._built if name in stays]
        for name in ORACLE_CACHES:
            model.__dict__.pop(name, None)
        data = {name: item for name, item in vars(fresh).items() if name.startswith("_") and name not in _OF_ANY_MODEL}
        model.__dict__.update({name: item for name, item in data.items() if item is not twin})
        for part in list(fresh.component_objects(descend_into=False)):
            if (name := part.local_name) not in kept:
                fresh.del_component(part)
                self._built.append(f"updated_{name}" if name in _INDEX_SETS else name)
                model.add_component(self._built[-1], part)


def _in_order_of(old: Problem, problem: Problem) -> Problem:
    """Returns the problem with its jobs and machines in the old one's order. Raises `ProblemError` if ids differ."""
    require_problem(problem)
    jobs = _by_ids(old.jobs, problem.jobs, "job")
    machines = _by_ids(facts(old).machines, facts(problem).machines, "machine")
    for was, job in zip(old.jobs, jobs):
        if list(was.modes or ()) != list(job.modes or ()):
            raise ProblemError(
                f"Job {job.id!r} has the modes {list(job.modes or ())}, where the block has {list(was.modes or ())}. "
                "Give the same, in that order, or build a new block."
            )
    if jobs == list(problem.jobs) and machines == list(facts(problem).machines):
        return problem
    return variant(problem, jobs=jobs, machines=machines)


def _by_ids(old: Sequence[_Part], new: Sequence[_Part], kind: str) -> list[_Part]:
    known = {one.id for one in old}
    given = {one.id: one for one in new}
    if missing := [one.id for one in old if one.id not in given]:
        remedy = "Keep it, with penalty=0 and its `selected` fixed at 0," if kind == "job" else "Keep it,"
        raise ProblemError(
            f"The new problem lacks the {kind} {listing(map(repr, missing))}. {remedy} or build a new block."
        )
    if extra := [name for name in given if name not in known]:
        raise ProblemError(
            f"The block has no {kind} {listing(map(repr, extra))}. Leave that out, or build a new block."
        )
    return [given[one.id] for one in old]


class _Limits(NamedTuple):
    """What the user has set on one of the block's variables. A side that they have not set is infinite."""

    variable: Variable
    lower: float
    upper: float
    fixed_at: float | None
    applied: tuple[float | None, float | None] = None, None  # Its bounds after the last update.


def _users_limits(block: StartBlock, earlier: Sequence[_Limits]) -> list[_Limits]:
    """Returns the bounds and fixed values that the user has set. Raises `ProblemError` for any other edit."""
    remembered = {id(limits.variable): limits for limits in earlier}
    variables = {key: limits.variable for key, limits in remembered.items()}
    for difference in block.differences():
        variable = difference.part
        owner = variable.parent_component()
        if difference.edit is Edit.DOMAIN and owner is block.selected and block.can_read(difference):
            continue
        is_kept = any(owner is own for own in (block.selected, block.quantities, block.running_cost))
        if not is_kept or not (difference.edit is Edit.NARROWED or id(variable) in variables):
            raise ProblemError(f"{difference}, which new data would undo. State that as a row of your own.")
        variables[id(variable)] = variable
    return [_limits_on(variable, block.as_built, remembered.get(key)) for key, variable in variables.items()]


def _limits_on(variable: Variable, as_built: AsBuilt, before: _Limits | None) -> _Limits:
    """Returns the user's limits on a variable. One that the last data made needless is known only from `before`."""
    lower, upper = variable.bounds
    built_lower, built_upper = as_built.range_of(variable)
    own_lower = lower if lower is not None and lower > built_lower else -math.inf
    own_upper = upper if upper is not None and upper < built_upper else math.inf
    if before is not None:
        applied_lower, applied_upper = before.applied
        if lower == applied_lower:
            own_lower = before.lower
        if upper == applied_upper:
            own_upper = before.upper
    return _Limits(variable, own_lower, own_upper, variable.value if variable.fixed else None)


def _applied(limits: _Limits) -> _Limits:
    """Sets the limits on their variable where they are tighter than its new bounds, and notes what results."""
    variable = limits.variable
    lower, upper = range_of(variable)
    if limits.lower > lower:
        variable.setlb(limits.lower)
    if limits.upper < upper:
        variable.setub(limits.upper)
    if limits.fixed_at is not None:
        variable.fix(limits.fixed_at, skip_validation=True)
    return limits._replace(applied=variable.bounds)


def _in_slots_of(new: Instance, old: Instance, quantity: Quantity) -> Quantity:
    """Returns the quantity that asks about the same times in the slots of the new instance."""

    def moved(slot: Exact) -> Exact:
        return slot if abs(slot) == NEVER else simplest(Fraction(old.time(slot) - new.origin, new.step))

    return quantity._replace(low=moved(quantity.low) if quantity.kind is Kind.WORK else 0, high=moved(quantity.high))


def _carried_over(block: StartBlock, costs: Costs) -> Schedule | None:
    """Returns the block's schedule, if it has one, with its machines, modes and order, but with new times."""
    with suppress(ProblemError):
        if (solution := as_solution(block.source.costs, block.shares())) is not None:
            old, new = block.instance, costs.instance
            tick = common_factor([old.step, new.step, old.origin, new.origin])
            moved = solution_from(new, placements_of(old, solution, tick), tick)
            if not isinstance(costs, ShopCosts):
                return new.schedule(time_sequences(new, *order_of(moved)))
            return new.schedule(retimed(costs, generate(costs, *spread(costs.instance, moved))))
    return None
