"""Offers the solver through the interface of `pyomo.contrib.solver`, which `solver_factory_v3` also gives.

It translates the settings, calls the solver of the older interface, and translates that one's results.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from math import isfinite

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core import Suffix, maximize
from pyomo.opt import TerminationCondition as Old

from .._errors import SolverError
from ._linear import imported, refill
from ._solver import LazySolver
from ._types import Component, Constraint, Model, Variable
from ._types import Results as OldResults

_CONDITIONS = {
    Old.optimal: TerminationCondition.convergenceCriteriaSatisfied,
    Old.locallyOptimal: TerminationCondition.convergenceCriteriaSatisfied,
    Old.maxTimeLimit: TerminationCondition.maxTimeLimit,
    Old.maxIterations: TerminationCondition.iterationLimit,
    Old.userInterrupt: TerminationCondition.interrupted,
    Old.infeasible: TerminationCondition.provenInfeasible,
    Old.unbounded: TerminationCondition.unbounded,
    Old.infeasibleOrUnbounded: TerminationCondition.infeasibleOrUnbounded,
    Old.other: TerminationCondition.error,
}
_SAME_NAME = ("time_limit", "symbolic_solver_labels")  # Pyomo's settings that are also keywords of ours.
# Pyomo's settings that are refused, each with its remedy.
_NOT_TAKEN = {"abs_gap": "Give rel_gap", "threads": "Give the solver's own option for it in solver_options"}


class _Loader(SolutionLoader):
    """Gives the point and the duals out of results of the older interface that have not been loaded."""

    def __init__(self, model: Model, results: OldResults) -> None:
        self._pyomo_model = model
        self._solution = results.solution(0) if len(results.solution) else None
        self._parts = results._smap.bySymbol if self._solution is not None else {}

    def get_number_of_solutions(self) -> int:
        return int(self._solution is not None)

    def _entries(self, section: str, key: str, wanted: Sequence[Component] | None) -> ComponentMap:
        """Return the figure `key` of each variable or row in that section of the solution, or of the wanted ones."""
        if self._solution is None:
            raise NoSolutionError
        entries = getattr(self._solution, section).items()
        found = ComponentMap((self._parts[name], entry[key]) for name, entry in entries if key in entry)
        return found if wanted is None else ComponentMap((part, found[part]) for part in wanted if part in found)

    def get_vars(self, vars_to_load: Sequence[Variable] | None = None) -> Mapping[Variable, float]:
        return self._entries("variable", "Value", vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Constraint] | None = None) -> dict[Constraint, float]:
        if not self._entries("constraint", "Dual", None):
            raise NoDualsError
        return dict(self._entries("constraint", "Dual", cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Variable] | None = None) -> Mapping[Variable, float]:
        if not self._entries("variable", "Rc", None):
            raise NoReducedCostsError
        return self._entries("variable", "Rc", vars_to_load)

    def load_import_suffixes(self) -> None:
        """Fill the suffixes `dual` and `rc`, if the model has them. For a MIP they stay empty."""
        for name, section, key in (("dual", "constraint", "Dual"), ("rc", "variable", "Rc")):
            if (suffix := imported(self._pyomo_model, name)) is not None:
                refill(suffix, self._entries(section, key, None))


class NewInterface(SolverBase):
    """The solver, with Pyomo's own settings and the keywords of `SolverFactory("pyomo_sched").solve` beside them.

    The `extra_info` of its results has the `message`, the `rounds` and the `conflict`.
    """

    name = "pyomo_sched"

    def __init__(self, solver: LazySolver, **settings: object) -> None:
        self._solver = solver
        config = BranchAndBoundConfig()
        self._own = [name for name in solver.keywords if name not in config]
        for name in self._own:
            config.declare(name, ConfigValue())
        self.config = config(value=settings)

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return self._solver.version()

    def solve(self, model: Model, **settings: object) -> Results:
        config = self.config(value=settings, preserve_implicit=True)
        began = datetime.now(UTC)
        for name, remedy in _NOT_TAKEN.items():
            if config[name] is not None:
                raise SolverError(f"The pyomo_sched solver takes no {name}. {remedy}.")
        keywords = {name: config[name] for name in (*self._own, *_SAME_NAME) if config[name] is not None}
        if config.rel_gap is not None:
            keywords["gap"] = config.rel_gap
        keywords |= {"solver_options": config.solver_options.value(), "tee": bool(config.tee), "load_solutions": False}
        with _importing_duals(model):
            old = self._solver.solve(model, **keywords)
        results = self._results_from(model, old, keywords.get("gap", 0))
        results.solver_config = config
        results.timing_info.start_timestamp = began
        is_solved = results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
        if config.raise_exception_on_nonoptimal_result and not is_solved:
            raise NoOptimalSolutionError
        if config.load_solutions:
            if results.incumbent_objective is None:
                raise NoFeasibleSolutionError
            results.solution_loader.load_solution()
        return results

    def _results_from(self, model: Model, old: OldResults, gap: float) -> Results:
        """Translate the older interface's results. In this one, a point within the gap counts as optimal."""
        condition = old.solver.termination_condition
        bound, value = old.problem.lower_bound, old.problem.upper_bound
        if old.problem.sense == maximize:
            bound, value = value, bound
        results = Results()
        results.solver_name = self.name
        results.solver_version = self.version()
        results.termination_condition = _CONDITIONS.get(condition, TerminationCondition.unknown)
        results.objective_bound = bound
        if isfinite(value):
            if condition == Old.feasible and abs(value - bound) <= gap * abs(value):
                results.termination_condition = TerminationCondition.convergenceCriteriaSatisfied
            is_solved = results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
            results.solution_status = SolutionStatus.optimal if is_solved else SolutionStatus.feasible
            results.incumbent_objective = value
        results.solution_loader = _Loader(model, old)
        results.timing_info.wall_time = old.solver.wallclock_time
        for name, item in (("message", old.solver.message), ("rounds", old.rounds), ("conflict", old.conflict)):
            results.extra_info.declare(name, ConfigValue()).set_value(item)
        return results


@contextmanager
def _importing_duals(model: Model) -> Iterator[None]:
    """Give the model the suffixes `dual` and `rc` for a solve, since users of this interface declare none."""
    added = [name for name in ("dual", "rc") if not hasattr(model, name)]
    for name in added:
        model.add_component(name, Suffix(direction=Suffix.IMPORT))
    try:
        yield
    finally:
        for name in added:
            model.del_component(name)
