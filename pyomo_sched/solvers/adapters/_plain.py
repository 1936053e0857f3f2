"""The adapter for any other Pyomo solver, by name or as an object. Every round hands it the whole model again.

Pyomo has three generations of interfaces, each with its own way to take a limit and to give a point: the legacy one,
APPSI, and the current one of `pyomo.contrib.solver`.
"""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from numbers import Real
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.core.expr import identify_variables
from pyomo.opt import SolverStatus
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.gurobi_direct import GurobiDirect

from pyomo_sched._clock import Clock, watched
from pyomo_sched._errors import SolverError

from .._linear import Columns, NotLinear, Restorable, free_variables, imported, objective_of, sign_of
from .._pricing import NewColumn
from .._types import Condition, Constraint, Model, SolverChoice, Variable
from ._adapter import Adapter, Answer, Ending, Scaling, Setup

_CONDITION = pyo.TerminationCondition
_LIMITS = (
    "maxTimeLimit",
    "maxIterations",
    "maxEvaluations",
    "minFunctionValue",
    "minStepLength",
    "intermediateNonInteger",
    "userInterrupt",
    "resourceInterrupt",
    "feasible",
)
_ENDINGS = {
    _CONDITION.optimal: Ending.OPTIMAL,
    _CONDITION.globallyOptimal: Ending.OPTIMAL,
    _CONDITION.locallyOptimal: Ending.OPTIMAL,
    _CONDITION.infeasible: Ending.INFEASIBLE,
    _CONDITION.unbounded: Ending.UNBOUNDED,
    _CONDITION.infeasibleOrUnbounded: Ending.INFEASIBLE_OR_UNBOUNDED,
    **{_CONDITION[name]: Ending.STOPPED for name in _LIMITS},
}
_LONGEST_SECONDS = 1e7  # Limits stick to some solver objects, so every call sets one.
_PRINTED = 1e-7  # A solution file may hold only eight digits.
_WHOLE = 1e-4  # Above every solver's tolerance for integers.


class _Reply(NamedTuple):
    """What an interface of any generation answered, with the condition in the legacy one's terms."""

    condition: Condition
    bound: object  # Whatever the interface reports.
    loaded: bool  # Its point is in the model.


def pyomo_solver(name: str) -> SolverChoice | None:
    """Return the solver that `SolverFactory` has under this name, or None if it has none that can run."""
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        solver = pyo.SolverFactory(name) if name in pyo.SolverFactory and name != "pyomo_sched" else None
        return solver if solver is not None and solver.available(exception_flag=False) else None


class Plain(Adapter):
    """An adapter that solves the user's model itself, through a solver object of Pyomo's."""

    def __init__(self, solver: SolverChoice, setup: Setup) -> None:
        self.solver = solver
        self.setup = setup
        self._start: Restorable | None = None
        self._seen: set[int] = set()  # The numbers of the variables that are in a row or in the objective.
        self._uncapped: set[int] | None = None  # While relaxed: the ids of the variables without upper bounds.
        if isinstance(solver, SystemCallSolver):
            self.precision = self.value_precision = _PRINTED

    def load(self, model: Model, clock: Clock) -> None:
        self.model = model
        self.columns = Columns(model, wary=self.setup.scaling is Scaling.WARY)
        self.objective = objective_of(model)
        for row in watched(model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)):
            self.add([row])
        for group in model.component_data_objects(pyo.SOSConstraint, active=True):
            self.is_linear = False
            self._seen.update(map(self.columns.number, group.get_variables()))
        if self.columns.wary and all(one.is_continuous() or one.is_integer() for one in self.columns.variables):
            self.columns.domains()  # Raises if the bounds need rescaling.

    def add(self, constraints: list[Constraint]) -> None:
        """Only note the rows' variables, since the solver reads the rows from the model."""
        for row in constraints:
            numbers = self._numbers_in(row)
            self._seen.update(numbers)
            self.has_integers |= not all(self.columns.variables[k].is_continuous() for k in numbers)

    def _numbers_in(self, row: Constraint) -> Sequence[int]:
        """Return the numbers of the variables in a row or an objective, and note it if that is not linear."""
        is_objective = row.ctype is pyo.Objective
        try:
            return self.columns.linear(row.expr, row).columns if is_objective else self.columns.row(row).columns
        except NotLinear:
            self.is_linear = False
        variables = identify_variables(row.expr if is_objective else row.body, include_fixed=False)
        return [self.columns.number(variable) for variable in variables]

    @property
    def _is_lp(self) -> bool:
        return self.is_linear and (self._uncapped is not None or not self.has_integers)

    def add_columns(self, columns: list[NewColumn]) -> bool:
        for column in columns:
            if self.columns.wary:
                column.require_even()
            self.has_integers |= column.variable.is_integer()
            self._seen.add(self.columns.number(column.variable))
        return False

    def relax(self, uncapped: Sequence[Variable] = ()) -> None:
        self._uncapped = set(map(id, uncapped))

    def enforce_integers(self) -> None:
        self._uncapped = None

    @contextmanager
    def _domains(self) -> Iterator[None]:
        """While relaxed, make the model's own integers continuous for the length of the block."""
        integers = [v for v in free_variables(self.model) if v.is_integer()] if self._uncapped is not None else []
        saved = [(v.domain, v.bounds) for v in integers]  # These bounds include the domain's, such as a binary's 1.
        own_bounds = []  # And these do not.
        for variable, (_, (lower, upper)) in zip(integers, saved):
            variable.domain = pyo.Reals
            own_bounds.append((variable.lower, variable.upper))
            variable.bounds = lower, None if id(variable) in (self._uncapped or ()) else upper
        try:
            yield
        finally:
            for variable, (domain, _), bounds in zip(integers, saved, own_bounds):
                variable.domain = domain
                variable.bounds = bounds

    def suggest(self, *, feasible: bool) -> None:
        if self.has_integers or not self.is_linear:
            takes_start = hasattr(self.solver, "warm_start_capable") and self.solver.warm_start_capable()
            self._start = self.point() if takes_start else None

    def duals(self) -> Mapping[Constraint, float] | None:
        suffix = imported(self.model, "dual")
        return dict(suffix.items()) if self._is_lp and suffix else None

    def solve(self, clock: Clock) -> Answer:
        if not free_variables(self.model) and not self.columns.variables:  # Interfaces refuse such a model.
            if self.breach(self.model, 0):
                return Answer(Ending.INFEASIBLE)
            reply = _Reply(_CONDITION.optimal, bound=None, loaded=True)
            return Answer(Ending.OPTIMAL, self._bound(reply, Ending.OPTIMAL), has_point=True)
        is_mip = self.has_integers and not self._is_lp
        with self._domains(), self._without_duals() if is_mip else nullcontext():
            return self._solve(clock)

    @contextmanager
    def _without_duals(self) -> Iterator[None]:
        """Switch off the suffixes `dual` and `rc` for the block, since some interfaces fail if they ask a MIP."""
        suffixes = [suffix for name in ("dual", "rc") if (suffix := imported(self.model, name)) is not None]
        directions = [suffix.direction for suffix in suffixes]
        for suffix in suffixes:
            suffix.clear()
            suffix.direction = pyo.Suffix.LOCAL
        try:
            yield
        finally:
            for suffix, direction in zip(suffixes, directions):
                suffix.direction = direction

    def _solve(self, clock: Clock) -> Answer:
        seconds = min(clock.left, _LONGEST_SECONDS)
        try:
            if isinstance(self.solver, SolverBase) and not isinstance(self.solver, LegacySolverWrapper):
                reply = self._current(seconds)
            elif isinstance(self.solver, appsi.Solver) and not isinstance(self.solver, appsi.LegacySolverInterface):
                reply = self._appsi(seconds)
            else:
                reply = self._legacy(seconds)
        except (SolverError, KeyboardInterrupt):
            raise
        except Exception as error:
            raise SolverError(f"The solver failed: {error}. Check its options, or use the solver 'highs'.") from error
        # Interfaces call some limits "unknown" or "other", and yet give the point.
        if (ending := _ENDINGS.get(reply.condition, Ending.STOPPED if reply.loaded else None)) is None:
            raise SolverError(
                f"The solver ended with '{reply.condition}'. Check its options, or use the solver 'highs'."
            )
        if reply.loaded:
            self._complete_point()
        return Answer(ending, self._bound(reply, ending), reply.loaded)

    def _bound(self, reply: _Reply, ending: Ending) -> float:
        """Return a bound that holds, as if minimising.

        A point's value bounds an LP that was solved. For anything else only the solver's own bound does, and only if
        the point does not beat it.
        """
        if self.objective is None:
            return 0.0
        sign = sign_of(self.objective)
        reached = sign * pyo.value(self.objective) if reply.loaded else math.inf
        if self._is_lp:
            return reached if ending is Ending.OPTIMAL and reply.loaded else -math.inf
        bound = sign * float(reply.bound) if isinstance(reply.bound, Real) else math.nan
        if not math.isfinite(bound) or bound > reached + _PRINTED * max(1.0, abs(reached)):
            return -math.inf
        return min(bound, reached)

    def _complete_point(self) -> None:
        """Round the integers of the solver's point, and give a value to each variable that the solver did not see."""
        for variable in free_variables(self.model):
            self.columns.number(variable)
        for number, variable in enumerate(self.columns.variables):
            level = variable.value
            if level is None or (number not in self._seen and not _is_in_domain(variable)):
                level = _nearest_to_zero(variable)
            elif variable.is_integer() and abs(level - round(level)) < _WHOLE:
                level = float(round(level))
            variable.set_value(level, skip_validation=True)

    def solve_with_integers_fixed(self, clock: Clock) -> bool:
        integers = [v for v in self.columns.variables if v.is_integer() and not v.fixed and v.value is not None]
        if not integers or len(integers) == len(self.columns.variables):
            return False
        for variable in integers:
            variable.fix(round(variable.value), skip_validation=True)
        try:
            return self.solve(clock).has_point
        except SolverError:  # Some interfaces refuse a row that has become a constant.
            return False
        finally:
            for variable in integers:
                variable.unfix()

    def _has_own_gap(self, own_options: Iterable[str]) -> bool:
        """Return whether the user has set a gap, in our `solver_options` or among the solver object's own options."""
        return self.setup.has_own_gap or Setup(dict.fromkeys(own_options)).has_own_gap

    def _set_gap(self) -> None:
        """Set our gap, unless the user has set one. Most solvers would stop at 1e-4, and that is not yet optimal."""
        config = getattr(self.solver, "config", None)
        for name in ("rel_gap", "mip_gap"):
            if getattr(config, name, 0) is None and not self._has_own_gap(getattr(self.solver, "options", None) or ()):
                setattr(config, name, self.setup.gap)

    def _legacy(self, seconds: float) -> _Reply:
        """Solve through the legacy interface, which the newer ones can also imitate."""
        solver = self.solver
        options = dict(self.setup.options)
        keywords: dict[str, object] = {"tee": self.setup.tee}
        if self._start and self._uncapped is None:
            self._start.restore()
            self._start = None
            keywords["warmstart"] = True
        if isinstance(solver, SystemCallSolver):
            keywords |= {name: item for name, item in self.setup.keywords.items() if item}
            seconds = math.ceil(seconds)
        if isinstance(solver, appsi.LegacySolverInterface):  # There, `options` would replace the object's own.
            options = dict(solver.options) | options
        if isinstance(solver, GurobiDirect):  # It ignores `timelimit`.
            own = (dict(solver.options) | options).get("TimeLimit", math.inf)
            options["TimeLimit"] = min(seconds, own)
            if not self._has_own_gap(solver.options):
                options["MIPGap"] = self.setup.gap
        if hasattr(solver, "set_instance"):
            solver.set_instance(self.model)
        with _own_config(solver):
            self._set_gap()
            seconds = min(seconds, getattr(getattr(solver, "config", None), "time_limit", None) or math.inf)
            results = solver.solve(self.model, load_solutions=False, options=options, timelimit=seconds, **keywords)
        condition = results.solver.termination_condition
        loaded = False
        if _may_have_point(condition) and len(results.solution) and condition != _CONDITION.intermediateNonInteger:
            loaded = condition == _CONDITION.optimal or bool(len(results.solution(0).variable))
        if loaded:
            results.solver.status = SolverStatus.ok  # Pyomo would warn, or refuse. The loop checks the point itself.
            self.model.solutions.load_from(results)
        bound = results.problem.lower_bound if sign_of(self.objective) > 0 else results.problem.upper_bound
        return _Reply(condition, bound, loaded)

    def _current(self, seconds: float) -> _Reply:
        """Solve through the interface of `pyomo.contrib.solver`."""
        with _own_config(self.solver):
            self._set_gap()
            results = self.solver.solve(
                self.model,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                time_limit=min(seconds, self.solver.config.time_limit or math.inf),
                tee=self.setup.tee,
                solver_options=dict(self.solver.config.solver_options.value()) | dict(self.setup.options),
            )
        condition = legacy_termination_condition_map[results.termination_condition]
        if loaded := _may_have_point(condition) and results.solution_status.name in ("optimal", "feasible"):
            results.solution_loader.load_solution()
        return _Reply(condition, results.objective_bound, loaded)

    def _appsi(self, seconds: float) -> _Reply:
        """Solve through APPSI, where each solver keeps its options under a name of its own, such as `highs_options`."""
        solver = self.solver
        options = next(getattr(solver, name) for name in dir(type(solver)) if name.endswith("_options"))
        own_options = dict(options)
        with _own_config(solver):
            solver.config.time_limit = min(seconds, solver.config.time_limit or math.inf)
            self._set_gap()
            solver.config.stream_solver = self.setup.tee
            solver.config.load_solution = False
            options.update(self.setup.options)
            try:
                results = solver.solve(self.model)
            finally:
                options.clear()
                options.update(own_options)
        condition = appsi.legacy_termination_condition_map[results.termination_condition]
        if loaded := results.best_feasible_objective is not None or condition == _CONDITION.optimal:
            results.solution_loader.load_vars()
        if self._is_lp and condition == _CONDITION.optimal:
            if (suffix := imported(self.model, "dual")) is not None:
                suffix.update(results.solution_loader.get_duals())
            if (suffix := imported(self.model, "rc")) is not None:
                suffix.update(results.solution_loader.get_reduced_costs())
        return _Reply(condition, results.best_objective_bound, loaded)


def _is_in_domain(variable: Variable) -> bool:
    lower, upper = variable.bounds
    inside = (lower is None or lower <= variable.value) and (upper is None or variable.value <= upper)
    return inside and not (variable.is_integer() and variable.value % 1)


def _nearest_to_zero(variable: Variable) -> float:
    """Return the value in the variable's domain that is nearest to 0."""
    lower, upper = variable.bounds
    level = 0
    if lower is not None:
        level = max(level, lower)
    if upper is not None:
        level = min(level, upper)
    if not variable.is_integer():
        return level
    return math.ceil(level) if level > 0 else math.floor(level)


def _may_have_point(condition: Condition) -> bool:
    return _ENDINGS.get(condition, Ending.STOPPED) in (Ending.OPTIMAL, Ending.STOPPED)


@contextmanager
def _own_config(solver: SolverChoice) -> Iterator[None]:
    """Give the solver object its settings back after the block, since it is the user's."""
    has_config = hasattr(getattr(solver, "config", None), "declare")
    saved = solver.config() if has_config else None  # Calling Pyomo's settings copies them.
    try:
        yield
    finally:
        if saved is not None:
            solver.config.set_value(saved)
