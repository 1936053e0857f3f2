"""`SolverFactory("pyomo_sched")`: the loop behind Pyomo's usual interface."""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib.metadata import version
from numbers import Integral, Real
from os import PathLike
from typing import Self, TextIO

from pyomo.common.collections import Bunch
from pyomo.common.enums import SolverAPIVersion
from pyomo.core.base.block import BlockData
from pyomo.opt import OptSolver, TerminationCondition

from .._clock import Clock, stop_on_interrupt
from .._conflicts import Conflict, Narrowed
from .._errors import SolverError, suggestion
from .._settings import Keywords, chosen_solver
from ._conflict import clashing_rows
from ._loop import Loop
from ._pricing import pricing_components
from ._pricing_loop import PricingLoop
from ._results import Report, Unloaded, register_solution, results_of
from ._rounds import Round
from ._settings import Settings
from ._types import Model, Results
from .adapters._catalogue import name_of

# A test of a keyword's value, and in words what passes it.
_Rule = tuple[Callable[[object], bool], str]
_COUNT: _Rule = (lambda item: isinstance(item, Integral) and int(item) >= 1, "a whole number of at least 1")
_AMOUNT: _Rule = (lambda item: isinstance(item, Real) and float(item) >= 0, "a number of at least 0")
_SWITCH: _Rule = (lambda item: item in (True, False), "True or False")
# The keywords that are only passed on, to a solver that reads files.
_FOR_FILES: dict[str, _Rule] = {
    "keepfiles": _SWITCH,
    "symbolic_solver_labels": _SWITCH,
    "file_determinism": (lambda item: isinstance(item, int), "one of Pyomo's levels"),
}
_SECONDS_FOR_A_CONFLICT = 60.0  # Unless the solve had a time limit.
_PYOMO_NAMES = {"timelimit": "time_limit", "options": "solver_options"}  # Pyomo's usual names for two of ours.


class LazySolver:
    """Solves a model together with all of its active `LazyConstraints` and `LazyColumns`.

    Keywords given to `SolverFactory` are defaults for `solve`. The rows that oracles add stay in the model.
    """

    name = "pyomo_sched"
    keywords: Mapping[str, _Rule] = {
        "solver": (lambda item: isinstance(item, str) or hasattr(item, "solve"), "a solver's name or a solver object"),
        "solver_options": (lambda item: isinstance(item, Mapping), "a dict"),
        "time_limit": _AMOUNT,
        "gap": _AMOUNT,
        "tolerance": _AMOUNT,
        "rows_per_round": _COUNT,
        "round_limit": _COUNT,
        "drop_slack_after": _COUNT,
        "callback": (callable, f"a function that takes a {Round.__name__}"),
        "heuristic": (callable, "a function that takes the model and a Context"),
        **dict.fromkeys(("tee", "warmstart", "load_solutions", "report_timing"), _SWITCH),
        "logfile": (lambda item: isinstance(item, str | PathLike), "the path of a file"),
        **_FOR_FILES,
    }

    def __init__(self, **defaults: object) -> None:
        self._defaults: Keywords = dict(defaults)
        options = self._defaults.pop("options", {})
        self.options = Bunch(**options)

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        """Return the version of this package."""
        return tuple(map(int, version("pyomo_sched").split(".")[:3]))

    @classmethod
    def api_version(cls) -> SolverAPIVersion:
        return SolverAPIVersion.V1

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: str | Mapping[str, object]) -> None:
        """Add options of the solver, from a dict or from text such as "presolve=off threads=1"."""
        given = OptSolver._options_string_to_dict(options) if isinstance(options, str) else options
        self.options.update({name: setting for name, setting in given.items() if setting is not None})

    def config_block(self, init: bool = False) -> object:
        """Return the settings that the `pyomo solve` command offers."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def solve(self, model: Model, **keywords: object) -> Results:
        """Solve until no oracle has a violated row, and load the best point into the model.

        Args:
            model: A constructed Pyomo model.
            **keywords: Any of the following.
            solver: "highs", "scip", "gurobi", "glpk", another name that `SolverFactory` knows, or a solver object.
            solver_options: That solver's own options.
            time_limit: Seconds for the whole loop.
            gap: Stop, as `feasible`, once the best point is within this share of the bound.
            tolerance: How far a row must be violated to be added; 1e-6 by default.
            rows_per_round: The most rows that each oracle adds in a round; the most violated go first.
            round_limit: The most rounds.
            drop_slack_after: Deactivate an added row once it has been slack for this many rounds in a row.
            callback: Gets each `Round`, and stops the loop by returning True.
            heuristic: Gets the model at each point and a `Context`, through which it can propose solutions.
            tee: Show the solver's log.
            logfile: Write that log to a file.
            warmstart: Take the variables' values as a first solution, if the rows and the oracles accept them.
            load_solutions: If False, leave the variables as they were, for `model.solutions.load_from(results)`.
            report_timing: Print the time in the solver and in the oracles.
            keepfiles, symbolic_solver_labels, file_determinism: Passed on to a solver that reads files.

        Returns:
            Pyomo's `SolverResults`, with the list of `Round`s as its attribute `rounds`, which has `to_frame`.
            If the model is infeasible, its `conflict` has `rows` and `jobs` that cannot all hold. Otherwise it is None.
        """
        given = self._checked(keywords)
        _require_solvable(model)
        clock = Clock(given.pop("time_limit", None))
        unloaded = None if given.pop("load_solutions", True) else Unloaded(model)
        timing = given.pop("report_timing", False)
        try:
            with stop_on_interrupt(clock), _opened(given.pop("logfile", None)) as log:
                report, solver = self._solve(model, given | {"log": log}, clock)
                if log:
                    print(report.stop.message, file=log)
            results = results_of(model, report, f"pyomo_sched on {solver}", clock.elapsed)
            if unloaded:
                unloaded.move_solution_to(results, report)
            else:
                register_solution(model, report)
        finally:
            if unloaded:
                unloaded.restore()
        if timing:
            in_solver = sum(entry.solver_seconds for entry in report.rounds)
            in_oracles = sum(sum(entry.oracle_seconds.values()) for entry in report.rounds)
            print(f"{clock.elapsed:.2f} seconds in all, {in_solver:.2f} in the solver, {in_oracles:.2f} in oracles")
        return results

    def _solve(self, model: Model, given: Keywords, clock: Clock) -> tuple[Report, str]:
        """Run the loop, and return what happened and the name of the solver."""
        settings = self._settings(given)
        loop = self._loop(model, settings, clock).run()
        return report_of(loop, partial(clashing_rows, model, set(), settings)), name_of(settings.solver)

    def _loop(self, model: Model, settings: Settings, clock: Clock) -> Loop:
        return (PricingLoop if pricing_components(model) else Loop)(model, settings, clock)

    def _settings(self, given: Keywords) -> Settings:
        """Return the loop's settings. All keywords that are not settings must have been taken out of `given`."""
        solver, options = chosen_solver(given.pop("solver", None), given.pop("solver_options"))
        for_files = {name: given.pop(name) for name in _FOR_FILES if name in given}
        return Settings(solver, options, keywords=for_files, **given)

    def _checked(self, keywords: Keywords) -> Keywords:
        """Return the checked keywords of a call, on top of the solver's defaults.

        A keyword of None undoes its default. The `solver_options` from all sources are merged.
        """
        given: Keywords = {"solver_options": dict(self.options)}
        for name, item in (*self._defaults.items(), *keywords.items()):
            name = _PYOMO_NAMES.get(name, name)
            if item is None:
                if name != "solver_options" and name in keywords:
                    given.pop(name, None)
                continue
            if name not in self.keywords:
                raise TypeError(f"The pyomo_sched solver has no keyword {name!r}. {suggestion(name, self.keywords)}")
            accepts, wanted = self.keywords[name]
            if not accepts(item):
                raise ValueError(f"{name} is {item!r}. Give {wanted}.")
            given[name] = given[name] | dict(item) if name == "solver_options" else item
        if "timelimit" in given["solver_options"]:  # That is where the `pyomo` command puts it.
            given.setdefault("time_limit", given["solver_options"].pop("timelimit"))
        return given


def report_of(loop: Loop, narrow: Callable[[float], Narrowed]) -> Report:
    """Return the report of a loop that has run. `narrow` finds an infeasible model's conflict in so many seconds."""
    seconds = loop.clock.limit if loop.clock.limit < math.inf else _SECONDS_FOR_A_CONFLICT
    is_infeasible = loop.stop.condition == TerminationCondition.infeasible
    conflict = Conflict(partial(narrow, seconds)) if is_infeasible else None
    return Report(loop.stop, loop.bound, loop.attained, loop.rounds, loop.nodes, conflict)


def _opened(path: str | PathLike[str] | None) -> AbstractContextManager[TextIO | None]:
    try:
        return nullcontext() if path is None else open(path, "w", encoding="utf-8")
    except OSError as error:
        raise SolverError(f"The logfile {path} cannot be written: {error.strerror}. Give another path.") from None


def _require_solvable(model: Model) -> None:
    if not isinstance(model, BlockData):
        raise SolverError(
            f"The pyomo_sched solver takes a model or a block of pyomo.environ, not a {type(model).__name__} from "
            f"{type(model).__module__}. State it as a ConcreteModel."
        )
    if not model.is_constructed():
        raise SolverError("The model is abstract. Call create_instance with its data, and solve the instance.")
    if not model.active:
        raise SolverError(f"The block {model.name} is deactivated, so it has no rows to solve. Call its activate().")
