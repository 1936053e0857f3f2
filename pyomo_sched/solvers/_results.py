"""Writes a finished solve as Pyomo's `SolverResults`, with its point loaded into the model or kept apart from it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .._conflicts import Conflict
from ._linear import Point, imported, objective_of, refill, sign_of, variables_seen_by
from ._loop import Stop
from ._rounds import Round
from ._types import Component, Model, Results

_STATUS = {
    TerminationCondition.optimal: SolverStatus.ok,
    TerminationCondition.locallyOptimal: SolverStatus.ok,
    TerminationCondition.feasible: SolverStatus.ok,
    **dict.fromkeys(
        (TerminationCondition.maxTimeLimit, TerminationCondition.maxIterations, TerminationCondition.userInterrupt),
        SolverStatus.aborted,
    ),
}
_SUFFIXES = {"dual": "Dual", "rc": "Rc"}  # Each suffix's name in a model, and its key in a `Solution`.


class Report(NamedTuple):
    """How a solve ended. `bound` and `attained` are on the objective as the user stated it."""

    stop: Stop
    bound: float
    attained: float | None
    rounds: Sequence[Round]
    nodes: int
    conflict: Conflict | None


def results_of(model: Model, report: Report, name: str, seconds: float) -> Results:
    """Return Pyomo's results for the report, without a solution. `name` is the solver's."""
    results = SolverResults()
    sign = sign_of(objective_of(model))
    results.solver.name = name
    results.solver.status = _STATUS.get(report.stop.condition, SolverStatus.warning)
    results.solver.termination_condition = report.stop.condition
    results.solver.message = results.solver.termination_message = report.stop.message
    results.solver.wallclock_time = seconds
    attained = sign * math.inf if report.attained is None else report.attained
    if sign > 0:
        results.problem.sense = pyo.minimize
        results.problem.lower_bound, results.problem.upper_bound = report.bound, attained
    else:
        results.problem.sense = pyo.maximize
        results.problem.lower_bound, results.problem.upper_bound = attained, report.bound
    _count_parts(model, results)
    searched = results.solver.statistics.branch_and_bound
    searched.number_of_created_subproblems = searched.number_of_bounded_subproblems = report.nodes
    # Assigning would make these sections of the results, which must be YAML.
    vars(results).update(rounds=report.rounds, conflict=report.conflict)
    return results


def _count_parts(model: Model, results: Results) -> None:
    """Note the model's size in the results, as it stands after the solve, with its lazy rows and columns."""
    problem = results.problem
    variables = variables_seen_by(model)
    integers = [variable for variable in variables if not variable.is_continuous()]
    problem.name = model.name
    problem.number_of_objectives = int(objective_of(model) is not None)
    problem.number_of_constraints = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    problem.number_of_variables = len(variables)
    problem.number_of_binary_variables = sum(variable.is_binary() for variable in integers)
    problem.number_of_integer_variables = len(integers)
    problem.number_of_continuous_variables = len(variables) - len(integers)


def register_solution(model: Model, report: Report) -> None:
    """Let `model.solutions` know of the loaded point, as `store_to` and the `pyomo` command expect."""
    if not hasattr(model, "solutions"):
        return
    model.solutions.clear()
    if report.attained is not None:
        solution, symbols = _solution(model, report, zeros=False)
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(solution, id(symbols))


class Unloaded:
    """Remembers a model's values and duals, so that a solve can leave them as they were.

    Oracles read the model's variables, so even a solve with `load_solutions=False` must use them.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._point = Point.of(variables_seen_by(model))
        self._suffixes = [(suffix, list(suffix.items())) for suffix in _suffixes(model).values()]

    def move_solution_to(self, results: Results, report: Report) -> None:
        """Copy the point in the model into the results, for `model.solutions.load_from`."""
        if report.attained is not None:
            solution, symbols = _solution(self._model, report, zeros=True)
            results.solution.insert(solution)
            results._smap = symbols  # Where `load_from` looks.
            results._smap_id = id(symbols)

    def restore(self) -> None:
        self._point.restore()
        for suffix, entries in self._suffixes:
            refill(suffix, entries)


def _suffixes(model: Model) -> dict[str, Component]:
    """Return the model's suffixes for duals and reduced costs, by their keys in a `Solution`."""
    return {key: suffix for name, key in _SUFFIXES.items() if (suffix := imported(model, name)) is not None}


def _solution(model: Model, report: Report, *, zeros: bool) -> tuple[Solution, SymbolMap]:
    """Return the point in the model as a `Solution`, and the symbols in it. Values of 0 are left out unless `zeros`."""
    solution = Solution()
    symbols = SymbolMap()
    optimal = report.stop.condition == TerminationCondition.optimal
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible

    def entry(section: dict[str, dict[str, float]], part: Component) -> dict[str, float]:
        return section.setdefault(symbols.getSymbol(part, lambda _: f"s{len(symbols.bySymbol)}"), {})

    for variable in variables_seen_by(model):
        if variable.value or zeros:
            entry(solution.variable, variable)["Value"] = variable.value
    for key, suffix in _suffixes(model).items():
        for part, level in suffix.items():
            if key == "Dual":
                entry(solution.constraint, part)[key] = level
            else:
                entry(solution.variable, part).update({key: level, "Value": part.value})
    return solution, symbols
