"""Finds proofs that an LP is infeasible or unbounded, and far points of an unbounded model.

Each ray is the optimum of a changed copy of the LP, so that every solver gives the same kind, with the same signs. A
row's copy is called its twin.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from .._clock import Clock, Stopped, watched
from .._errors import SolverError
from ._gate import NOISE
from ._linear import LEAST_UNIT, Columns, NotLinear, Row, Uneven, free_variables, imported, objective_of, sign_of
from ._pricing import NewColumn, write_columns
from ._settings import Settings
from ._types import Constraint, Expression, Model, Variable
from .adapters._adapter import Adapter, Ending, Scaling
from .adapters._catalogue import open_adapter

_CLEAR = 1e-9  # An optimum that is closer to 0 proves nothing.


def fill_ray_suffixes(model: Model, ending: Ending | None, settings: Settings, clock: Clock) -> None:
    """Fill the suffixes `farkas` and `ray`, if the model has them, after a solve that ended so.

    They stay empty unless the LP relaxation has such a proof.
    """
    for name, proves, find in (("farkas", Ending.INFEASIBLE, farkas_ray), ("ray", Ending.UNBOUNDED, unbounded_ray)):
        if (suffix := imported(model, name)) is not None:
            suffix.clear()
            if ending in (proves, Ending.INFEASIBLE_OR_UNBOUNDED):
                with suppress(Stopped, NotLinear):
                    suffix.update(find(model, settings, clock) or {})


def farkas_ray(model: Model, settings: Settings, clock: Clock) -> Mapping[Constraint, float] | None:
    """Return the duals of the least total violation: above 0 on a row's lower side, and below 0 on its upper side."""
    with closing(LeastViolation(model, settings, clock)) as lp:
        return lp.duals()


class LeastViolation:
    """The LP that minimises by how much a model's rows are broken. It can take further columns of that model.

    All its variables are continuous, and those in `uncapped` have no upper bounds.
    """

    def __init__(self, model: Model, settings: Settings, clock: Clock, uncapped: Sequence[Variable] = ()) -> None:
        self._settings = settings
        self._clock = clock
        lp, columns, constraints = _copy_of(model)
        self._lp = lp
        lp.broken = pyo.Var(range(len(constraints)), (1, -1), bounds=(0, None))  # What a row gains, and what it loses.
        lp.more = pyo.VarList()  # The columns that come later.
        lp.rows = pyo.Constraint(range(len(constraints)))
        lp.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._constraints = constraints
        self._twins: dict[Constraint, Constraint] = {}
        self._factors: dict[Constraint, float] = {}  # What each row is multiplied by in its twin.
        for k, constraint in enumerate(watched(constraints)):
            row = columns.row(constraint)
            if row.lower > -math.inf or row.upper < math.inf:
                factor = self._factors[constraint] = _evening_factor(row)
                body = factor * _sum(lp, row.columns, row.coefficients) + lp.broken[k, 1] - lp.broken[k, -1]
                lp.rows[k] = factor * row.lower, body, factor * row.upper
                self._twins[constraint] = lp.rows[k]
        without_cap = set(map(id, uncapped))
        for variable, own in zip(lp.x.values(), columns.variables):
            variable.bounds = own.lb, None if id(own) in without_cap else own.ub
        lp.total = pyo.Objective(expr=sum(lp.broken.values()))
        self._unwritten: list[NewColumn] = []
        self._adapter = _loaded(lp, settings, clock)

    def add_columns(self, columns: list[NewColumn], *, capped: bool) -> None:
        """Add columns that the model has gained. Unless `capped`, the integer ones have no upper bounds here."""
        twins = []
        for own, _, rows in columns:
            variable = self._lp.more.add()
            variable.bounds = own.lb, own.ub if capped or not own.is_integer() else None
            entries = [(self._twins[row], self._factors[row] * amount) for row, amount in rows if row in self._twins]
            twins.append(NewColumn(variable, 0.0, entries))
        self._unwritten += twins
        try:
            if not self._adapter.add_columns(twins):
                self._write()
        except Uneven:
            self._write()
            self._adapter.close()
            self._adapter = _loaded(self._lp, self._settings, self._clock)

    def _write(self) -> None:
        write_columns(self._unwritten, self._lp.total)
        self._unwritten = []

    def duals(self) -> Mapping[Constraint, float] | None:
        """Solve, and return the dual of each row of the model.

        Return None if no row needs to be broken, or if bounds cross so that no column could help.
        """
        self._clock.check()
        ending = self._adapter.solve(self._clock).ending
        self._adapter.finish()
        if ending is Ending.STOPPED:
            raise Stopped
        if ending is not Ending.OPTIMAL or pyo.value(self._lp.total) <= _CLEAR:
            return None
        if not self._lp.dual:
            raise SolverError("The solver gave no duals, which `farkas` and pricers need. Use the solver 'highs'.")
        # They lie within -1 and 1. Pricers get them magnified, and would take noise for a price.
        duals = {row: dual for row, twin in self._twins.items() if abs(dual := self._lp.dual[twin]) > NOISE}
        found = {row: self._factors[row] * dual for row, dual in duals.items()}
        return dict.fromkeys(self._constraints, 0.0) | found

    def close(self) -> None:
        self._adapter.close()


def _evening_factor(row: Row) -> float:
    """Return the factor that brings a tiny row to the size 1, without which it would not count beside the others."""
    sides = [side for side in (row.lower, row.upper) if math.isfinite(side)]
    largest = max(map(abs, (*row.coefficients, *sides)))
    return 1 / largest if NOISE < largest < LEAST_UNIT else 1.0


def unbounded_ray(model: Model, settings: Settings, clock: Clock) -> Mapping[Variable, float] | None:
    """Return the steepest direction, with entries within -1 and 1, along which no row or bound is ever met.

    Return None if the objective improves along no such direction.
    """
    lp, columns, constraints = _copy_of(model)
    lp.rows = pyo.ConstraintList()
    for row in map(columns.row, constraints):
        if row.columns and (row.lower > -math.inf or row.upper < math.inf):
            lower, upper = (0 if math.isfinite(side) else None for side in (row.lower, row.upper))
            lp.rows.add((lower, _sum(lp, row.columns, row.coefficients), upper))
    objective = objective_of(model)
    costs = columns.objective(objective)
    lp.total = pyo.Objective(expr=sign_of(objective) * _sum(lp, costs.columns, costs.coefficients))
    for variable, own in zip(lp.x.values(), columns.variables):
        variable.bounds = 0 if own.has_lb() else -1, 0 if own.has_ub() else 1
    if not (_is_solved(lp, settings, clock) and pyo.value(lp.total) < -_CLEAR):
        return None
    return ComponentMap((own, variable.value + 0.0) for variable, own in zip(lp.x.values(), columns.variables))


def _copy_of(model: Model) -> tuple[Model, Columns, list[Constraint]]:
    """Return a new model with a continuous `x` for each variable of this one, their numbers, and this one's rows."""
    columns = Columns(model)
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    # Reading the rows also numbers the variables that they use from outside a block.
    for part in (*constraints, *model.component_data_objects(pyo.Objective, active=True)):
        columns.linear(part.body if part.ctype is pyo.Constraint else part.expr, part)
    lp = pyo.ConcreteModel()
    lp.x = pyo.Var(range(len(columns.variables)))
    return lp, columns, constraints


def _sum(lp: Model, columns: tuple[int, ...], coefficients: tuple[float, ...]) -> Expression:
    return pyo.quicksum(coefficient * lp.x[k] for k, coefficient in zip(columns, coefficients))


def _loaded(model: Model, settings: Settings, clock: Clock) -> Adapter:
    """Return an adapter that has loaded the model, rescaled if it needs that. The caller must close it."""
    adapter = open_adapter(settings.solver, settings.setup)
    try:
        adapter.load(model, clock)
    except Uneven:
        adapter.close()
        return _loaded(model, replace(settings, scaling=Scaling.RESCALED), clock)
    except BaseException:
        adapter.close()
        raise
    return adapter


def _is_solved(model: Model, settings: Settings, clock: Clock, *, relaxed: bool = False) -> bool:
    """Solve a model once, without oracles, and return whether its variables now hold an optimum."""
    with closing(_loaded(model, settings, clock)) as adapter:
        if relaxed:
            adapter.relax()
        ending = adapter.solve(clock).ending
        adapter.finish()
    return ending is Ending.OPTIMAL


def solve_in_box(model: Model, size: float, settings: Settings, clock: Clock, *, relaxed: bool) -> bool:
    """Put the best point into the model that goes at most `size` beyond 0 or a bound. False if there is none."""
    with _boxed(model, size), suppress(SolverError):  # Such large numbers may be beyond the solver.
        return _is_solved(model, settings, clock, relaxed=relaxed)
    return False


@contextmanager
def _boxed(model: Model, size: float) -> Iterator[None]:
    """Give each variable the bounds that it lacks, `size` beyond 0 or its other bound, for the length of the block."""
    variables = free_variables(model)
    below = [(variable, variable.lower) for variable in variables if not variable.has_lb()]
    above = [(variable, variable.upper) for variable in variables if not variable.has_ub()]
    for variable, _ in below:
        variable.lower = min(0, variable.ub if variable.has_ub() else 0) - size
    for variable, _ in above:
        variable.upper = max(0, variable.lb) + size
    try:
        yield
    finally:
        for variable, side in below:
            variable.lower = side
        for variable, side in above:
            variable.upper = side
