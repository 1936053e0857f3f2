"""Gives any solver a copy of the model in the units of `_scaling`, and translates both ways.

The copy of a row, a variable or a column is called its twin.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression

from pyomo_sched._clock import Clock, watched
from pyomo_sched._errors import SolverError

from .._linear import (
    Columns,
    Floats,
    Indices,
    Row,
    Rows,
    Terms,
    Uneven,
    imported,
    objective_of,
    refill,
    require_plain,
    sign_of,
)
from .._pricing import NewColumn, write_columns
from .._types import Constraint, Expression, Model, Objective, OptionValue, Variable
from ._adapter import Adapter, Answer, Judgement, Setup
from ._scaling import Domains, big_ms, frame_for, objective_factor, row_factors, spread_of

_MOST_COEFFICIENT = 1e15  # In the copy. HiGHS refuses larger ones.
_PRICED_SIZES = 1e-5, 1e9  # A priced column with a number outside these needs a new scaling.
# The options of HiGHS, Gurobi and SCIP that are in the objective's unit, without case or underscores:
# those that are values of the objective, and those that are distances between two values.
_LEVELS = {"objectivebound", "objectivetarget", "cutoff", "bestobjstop", "bestbdstop", "limits/primal", "limits/dual"}
_DISTANCES = {"mipabsgap", "mipgapabs", "limits/absgap"}


class _Twin(NamedTuple):
    """A row of the copy, which is the model's row in the new units, times `factor`."""

    row: Constraint
    factor: float


class Rescaled(Adapter):
    """An adapter around another one, which gets the rescaled copy.

    It raises `Uneven` when new rows or columns call for other units. The model must then be loaded anew.
    """

    def __init__(self, open_solver: Callable[[Setup], Adapter], setup: Setup) -> None:
        self._open_solver = open_solver
        self._setup = setup
        self._solver = open_solver(setup)
        self.has_callbacks = self._solver.has_callbacks
        self.precision = self._solver.precision
        self.value_precision = self._solver.value_precision
        self._twins: dict[Constraint, _Twin] = {}
        self._variables: list[Variable] = []  # Of the copy, in the order of `columns`.

    def load(self, model: Model, clock: Clock) -> None:
        require_plain(model)
        self._model = model
        self.columns = Columns(model)
        goal = objective_of(model)
        costs = self.columns.objective(goal)
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._rows = Rows.of([self.columns.row(row) for row in watched(constraints)])
        self._domains = Domains(*self.columns.domains())
        self._frame = frame_for(self._rows, self._domains)

        copy = self._copy = pyo.ConcreteModel()
        copy.x = pyo.VarList()
        copy.rows = pyo.ConstraintList()
        copy.zero = pyo.Var(initialize=0)  # The body of a row that has no other variable.
        copy.zero.fix()
        for name in ("dual", "rc"):
            if imported(model, name) is not None:
                copy.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        self._copy_new_variables()
        self._copy_rows(constraints, self._rows)
        self._copy_objective(goal, costs)
        self._start_solver(clock)

    def _copy_objective(self, goal: Objective | None, costs: Terms) -> None:
        """Give the copy the objective, less the constant `_withheld` and times `_factor`."""
        stated = Rows.of([Row(costs.columns, costs.coefficients, -math.inf, math.inf)])
        objective = self._frame.rows(stated)
        domains = self._frame.domains(self._domains)
        if spread_of(objective, domains) > self._solver.widest_costs:
            raise SolverError(
                f"In the objective, one cost is over {self._solver.widest_costs:g} times another, where this solver "
                "gives wrong answers. Use a smaller penalty, leave out the smallest terms, or use another solver."
            )
        self._factor = objective_factor(objective, domains)
        self.own_gap = self._solver.own_gap / max(1.0, self._factor)
        at_origin = math.fsum([costs.constant, *(stated.coefficient * self._frame.origin[list(costs.columns)])])
        # Solvers' own tolerances grow with a constant, so they get it only if a gap or a level is to include it.
        has_level = any(_plain_name(option) in _LEVELS for option in self._setup.options)
        self._withheld = 0.0 if self._setup.gap or self._setup.has_own_gap or has_level else at_origin
        terms = self._sum(objective.column, self._factor * objective.coefficient)
        sense = pyo.minimize if goal is None else goal.sense
        self._copy.total = pyo.Objective(expr=terms + self._factor * (at_origin - self._withheld), sense=sense)

    def _start_solver(self, clock: Clock) -> None:
        """Load the copy into the solver, which is opened anew if an option needs other units."""
        options = {name: self._restated(name, setting) for name, setting in self._setup.options.items()}
        if options != self._setup.options:
            self._solver.close()
            self._solver = self._open_solver(self._setup._replace(options=options))
        self._solver.judge = self._judge if self.judge else None
        self._solver.separates_nodes = self.separates_nodes
        self._solver.keeps_points = self.keeps_points
        self._solver.load(self._copy, clock)
        self.has_integers = self._solver.has_integers

    def _restated(self, option: str, setting: OptionValue) -> OptionValue:
        """Return an option's value for the copy. Only one in the objective's unit changes."""
        if _plain_name(option) in _LEVELS | _DISTANCES:
            with suppress(TypeError, ValueError):  # The solver has already had its say on what is no number.
                return self._factor * float(setting)
        return setting

    def unit_of(self, variable: Variable) -> float:
        place = self.columns.position(variable)
        return 1.0 if place is None or place >= len(self._frame.unit) else float(self._frame.unit[place])

    def _users_bound(self, bound: float) -> float:
        """Turn a bound on the copy's objective into one on the model's. Both are as if minimising."""
        return bound / self._factor + sign_of(self._copy.total) * self._withheld

    def _copy_new_variables(self) -> None:
        """Give a twin to each variable that has none. Those that came after `load` keep their units."""
        self._domains = self._domains.joined(Domains(*self.columns.domains(len(self._domains.lower))))
        self._frame = self._frame.extended(len(self._domains.lower))
        scaled = self._frame.domains(self._domains)
        for k in range(len(self._variables), len(scaled.lower)):
            variable = self._copy.x.add()
            variable.domain = pyo.Integers if scaled.integer[k] else pyo.Reals
            variable.bounds = float(scaled.lower[k]), float(scaled.upper[k])
            self._variables.append(variable)

    def _copy_rows(self, constraints: list[Constraint], rows: Rows) -> None:
        """Give these constraints twins, or refuse one that no units can make safe. `rows` is their matrix."""
        rows = self._frame.rows(rows)
        domains = self._frame.domains(self._domains)
        if len(too_wide := np.flatnonzero(big_ms(rows, domains) > self._solver.largest_big_m)):
            name = constraints[too_wide[0]].name
            raise SolverError(
                f"In {name}, an integer's coefficient is over {self._solver.largest_big_m:g} times "
                "another's, where this solver gives wrong answers. Use a smaller big-M, or another solver."
            )
        factors = row_factors(rows, domains).tolist()
        sides = zip(rows.lower.tolist(), rows.upper.tolist())
        for constraint, factor, (first, stop), (lower, upper) in watched(
            zip(constraints, factors, pairwise(rows.first.tolist()), sides)
        ):
            coefficients = factor * rows.coefficient[first:stop]
            if np.abs(coefficients).max(initial=0) > _MOST_COEFFICIENT:
                raise SolverError(
                    f"The coefficients of {constraint.name} are too far apart in size for a solver, in any units. "
                    "Use a smaller big-M, or leave out the smallest terms."
                )
            body = self._sum(rows.column[first:stop], coefficients)
            relation = (body, factor * upper) if lower == upper else (factor * lower, body, factor * upper)
            self._twins[constraint] = _Twin(self._copy.rows.add(relation), factor)

    def _sum(self, columns: Indices, coefficients: Floats) -> Expression:
        terms = [factor * self._variables[k] for k, factor in zip(columns.tolist(), coefficients.tolist())]
        return LinearExpression(terms) if terms else self._copy.zero

    def _twins_of(self, constraints: list[Constraint]) -> list[Constraint]:
        """Return the constraints' twins, and make the missing ones. Raise `Uneven` if those call for other units."""
        if new := [constraint for constraint in constraints if constraint not in self._twins]:
            rows = Rows.of([self.columns.row(constraint) for constraint in new])
            self._copy_new_variables()
            self._rows = self._rows.followed_by(rows)
            if self._frame.is_in_doubt(rows) and frame_for(self._rows, self._domains).differs_from(self._frame):
                raise Uneven
            self._copy_rows(new, rows)
        return [self._twins[constraint].row for constraint in constraints]

    def add(self, constraints: list[Constraint]) -> None:
        twins = self._twins_of(constraints)
        for twin in twins:
            twin.activate()
        self._solver.add(twins)
        self.has_integers = self._solver.has_integers

    def remove(self, constraints: list[Constraint]) -> None:
        twins = self._twins_of(constraints)
        for twin in twins:
            twin.deactivate()
        self._solver.remove(twins)

    def add_columns(self, columns: list[NewColumn]) -> bool:
        numbers = [self.columns.number(column.variable) for column in columns]
        self._copy_new_variables()
        twins = []
        for number, column in zip(numbers, columns):
            known = [(self._twins[row], amount) for row, amount in column.rows if row in self._twins]
            entries = [(twin.row, twin.factor * amount) for twin, amount in known]
            twins.append(NewColumn(self._variables[number], self._factor * column.cost, entries))
        least, most = _PRICED_SIZES
        if any(not least <= size <= most for twin in twins for size in twin.sizes()):
            raise Uneven
        if not self._solver.add_columns(twins):
            write_columns(twins, self._copy.total)
        self.has_integers = self._solver.has_integers
        return True

    def _values_to_copy(self) -> None:
        levels = (self.columns.levels()[: len(self._variables)] - self._frame.origin) / self._frame.unit
        for variable, level in zip(self._variables, levels.tolist()):
            variable.set_value(None if math.isnan(level) else level, skip_validation=True)

    def _values_to_model(self) -> None:
        """Put the copy's point in the model.

        A long unit magnifies the trace by which a solver may pass a bound, so such values are put back on it.
        """
        frame, domains = self._frame, self._domains
        levels = frame.origin + frame.unit * np.array([variable.value for variable in self._variables], float)
        self.columns.assign(np.where(frame.unit > 1, np.clip(levels, domains.lower, domains.upper), levels))

    def _judge(self, bound: float, fractional: bool) -> Judgement:
        assert self.judge is not None
        self._values_to_model()
        objections, others = self.judge(self._users_bound(bound), fractional)
        return Judgement(self._twins_of(objections), self._twins_of(others))

    def solve(self, clock: Clock) -> Answer:
        before = self._solver.nodes
        answer = self._solver.solve(clock)
        self.nodes += self._solver.nodes - before
        if answer.has_point:
            self._values_to_model()
        earlier = [partial(self._load_earlier, load) for load in answer.earlier]
        return answer._replace(bound=self._users_bound(answer.bound), earlier=earlier)

    def _load_earlier(self, load: Callable[[], None]) -> None:
        load()
        self._values_to_model()

    def solve_with_integers_fixed(self, clock: Clock) -> bool:
        self._values_to_copy()
        if found := self._solver.solve_with_integers_fixed(clock):
            self._values_to_model()
        return found

    def suggest(self, *, feasible: bool) -> None:
        self._values_to_copy()
        self._solver.suggest(feasible=feasible)

    def relax(self, uncapped: Sequence[Variable] = ()) -> None:
        self._solver.relax([self._variables[k] for one in uncapped if (k := self.columns.position(one)) is not None])

    def enforce_integers(self) -> None:
        self._solver.enforce_integers()

    def tighten(self) -> bool:
        return self._solver.tighten()

    def duals(self) -> Mapping[Constraint, float] | None:
        return None if (duals := self._solver.duals()) is None else self._in_users_units(duals)

    def _in_users_units(self, duals: Mapping[Constraint, float]) -> dict[Constraint, float]:
        return {
            row: duals[twin.row] * twin.factor / self._factor for row, twin in self._twins.items() if twin.row in duals
        }

    def finish(self) -> None:
        if not hasattr(self, "_factor"):  # Loading was cut short.
            return
        self._solver.finish()
        if (suffix := imported(self._model, "dual")) is not None:
            refill(suffix, self._in_users_units(self._copy.dual))
        if (suffix := imported(self._model, "rc")) is not None:
            suffix.clear()
            for variable, twin, unit in zip(self.columns.variables, self._variables, self._frame.unit.tolist()):
                if twin in self._copy.rc:
                    suffix[variable] = self._copy.rc[twin] / (self._factor * unit)

    def close(self) -> None:
        self._solver.close()


def _plain_name(option: str) -> str:
    return option.replace("_", "").lower()
