"""The adapter for HiGHS, through highspy. A MIP takes no rows during its search, so each round is a new search."""

import math

import highspy
import numpy as np

from pyomo_sched._clock import Clock
from pyomo_sched._errors import SolverError

from .._linear import Floats, Indices, Rows
from .._types import Native
from ._adapter import Ending, Setup
from ._matrix import MatrixAdapter, Outcome

_STATUS = highspy.HighsModelStatus
_LIMITS = (
    _STATUS.kTimeLimit,
    _STATUS.kInterrupt,
    _STATUS.kIterationLimit,
    _STATUS.kSolutionLimit,
    _STATUS.kObjectiveTarget,
    _STATUS.kObjectiveBound,
    _STATUS.kMemoryLimit,
)
_ENDINGS = {
    _STATUS.kOptimal: Ending.OPTIMAL,
    _STATUS.kInfeasible: Ending.INFEASIBLE,
    _STATUS.kUnbounded: Ending.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Ending.INFEASIBLE_OR_UNBOUNDED,
    **dict.fromkeys(_LIMITS, Ending.STOPPED),
}
_NUMERICAL = (_STATUS.kUnknown, _STATUS.kSolveError)
# Values of the option `simplex_strategy`.
_DUAL = 1
_PRIMAL = 4
# With these tolerances its presolve can loop for ever, past any time limit.
_STRICT = {"mip_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10, "presolve": "off"}
_INTERIOR_FROM_ROWS = 600  # From about here, a cold start by interior point is many times faster than simplex.
_WATCHED_FROM_NONZEROS = 50_000  # Smaller LPs end within moments, and are faster without a call per iteration.


class Highs(MatrixAdapter):
    widest_costs = math.inf

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.highs: Native = highspy.Highs()
        self.warm = False  # It has run before, and may have a basis.
        self._search_bound: float | None = None  # The last that a callback saw.
        logs = {"output_flag": setup.tee or "log_file" in setup.options, "log_to_console": setup.tee}
        if setup.options.get("output_flag") and "log_file" not in setup.options:
            logs = {}  # The user's own option asks for the log on the console.
        for name, setting in {**logs, "mip_rel_gap": float(setup.gap), **setup.options}.items():
            if self.highs.setOptionValue(name, setting) == highspy.HighsStatus.kError:
                raise SolverError(f"HiGHS does not take the option {name}={setting!r}. Check its name and its value.")
        if self.highs.getOptionValue("solve_relaxation")[1]:
            raise SolverError(
                "With the option solve_relaxation, HiGHS would solve another model than the one that is checked. "
                "Leave it out, and relax the model with Pyomo's transformation core.relax_integer_vars."
            )

    def _accepted(self, status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model. Look for coefficients above 1e15, and rescale them.")

    def _add_columns(self, lower: Floats, upper: Floats) -> None:
        self._accepted(self.highs.addVars(len(lower), lower, upper))

    def _add_priced_columns(self, costs: Floats, columns: Rows) -> None:
        status = self.highs.addCols(
            len(costs),
            costs,
            columns.lower,
            columns.upper,
            len(columns.column),
            columns.first[:-1],
            columns.column,
            columns.coefficient,
        )
        self._accepted(status)
        self._resume_with(_PRIMAL)

    def _resume_with(self, simplex: int) -> None:
        """Choose the next run's simplex. New columns leave the basis primal feasible, and new rows dual feasible."""
        if "simplex_strategy" not in self.options:
            self.highs.setOptionValue("simplex_strategy", simplex)

    def _set_integer(self, columns: Indices, integer: bool) -> None:
        self._resume_with(_DUAL)
        self.highs.changeColsIntegrality(len(columns), columns, np.full(len(columns), integer, np.uint8))
        if "solver" not in self.options:
            self.highs.setOptionValue("solver", "choose")

    def _set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        self._accepted(self.highs.changeColsBounds(len(columns), columns, lower, upper))

    def _set_objective(self, costs: Floats) -> None:
        self._accepted(self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs))
        self.highs.changeObjectiveOffset(float(self.constant))
        self.highs.changeObjectiveSense(highspy.ObjSense.kMinimize if self.sign > 0 else highspy.ObjSense.kMaximize)

    def _add_rows(self, rows: Rows) -> None:
        status = self.highs.addRows(
            len(rows.lower), rows.lower, rows.upper, len(rows.column), rows.first[:-1], rows.column, rows.coefficient
        )
        self._accepted(status)
        self._resume_with(_DUAL)

    def _delete_rows(self, positions: list[int]) -> None:
        self._accepted(self.highs.deleteRows(len(positions), np.array(positions, np.int32)))

    def _tighten(self) -> bool:
        open_options = {name: setting for name, setting in _STRICT.items() if name not in self.options}
        for name, setting in open_options.items():
            self.highs.setOptionValue(name, setting)
        self.highs.clearSolver()  # It would take its last point for a solution.
        return bool(open_options)

    def _run(self, clock: Clock) -> Outcome:
        highs = self.highs
        if self.is_mip and (start := self.take_start()) is not None and len(known := np.flatnonzero(~np.isnan(start))):
            highs.setSolution(len(known), known.astype(np.int32), start[known])
        seconds = min(clock.left, float(self.options.get("time_limit", math.inf)))
        if not self.is_mip:  # An LP's time limit counts every run of this object; a MIP's counts only the next.
            seconds += highs.getRunTime()
        highs.setOptionValue("time_limit", seconds)
        our_choice = not self.is_mip and "solver" not in self.options
        interior = our_choice and not self.warm and highs.getNumRow() >= _INTERIOR_FROM_ROWS
        if our_choice:
            highs.setOptionValue("solver", "ipm" if interior else "simplex")
        status = self._watched_run(clock)
        self.warm = True
        if status in _ENDINGS:
            return self._outcome(_ENDINGS[status])
        if not clock.left:
            return Outcome(Ending.STOPPED)
        if interior:  # Interior point gives up on some degenerate LPs that simplex solves.
            return self._run(clock)
        remedy = "Rescale the model" if status in _NUMERICAL else "Check its options"
        raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(status)}'. {remedy}, or try another solver.")

    def _outcome(self, ending: Ending) -> Outcome:
        """Read the point and the bound of the run that has just ended so."""
        info = self.highs.getInfo()
        is_optimal = ending is Ending.OPTIMAL
        is_feasible = ending is Ending.STOPPED and info.primal_solution_status == highspy.kSolutionStatusFeasible
        point = np.array(self.highs.getSolution().col_value) if is_optimal or is_feasible else None
        if not self.is_mip:
            return Outcome(ending, info.objective_function_value if is_optimal else None, point)
        self.nodes += max(0, info.mip_node_count)
        # Stopped before its first node, HiGHS leaves a bound in `info` that it never set.
        bound = info.mip_dual_bound if info.mip_node_count > 0 or is_optimal else self._search_bound
        if ending is Ending.UNBOUNDED:  # That is the relaxation, which may hold no integer point.
            ending = Ending.INFEASIBLE_OR_UNBOUNDED
        return self._under_cutoff(Outcome(ending, bound, point))

    def _under_cutoff(self, outcome: Outcome) -> Outcome:
        """Correct a search's outcome for the option `objective_bound`, beyond which it has proved nothing.

        A search ignores what is not below that cutoff, and then speaks as if it had seen everything.
        """
        cutoff = float(self.options.get("objective_bound", math.inf))  # HiGHS itself forgets it in a run.
        is_beyond = outcome.bound is not None and self.sign * outcome.bound > cutoff
        if cutoff < math.inf and (outcome.ending is Ending.INFEASIBLE or is_beyond):
            return Outcome(Ending.STOPPED, self.sign * cutoff, outcome.point)
        return outcome

    def _watched_run(self, clock: Clock) -> highspy.HighsModelStatus:
        """Run HiGHS with callbacks that stop it with the clock, and that keep a search's bound and its points."""
        highs = self.highs
        self._search_bound = None

        def watch(event: Native) -> None:
            if self.is_mip and math.isfinite(bound := event.data_out.mip_dual_bound):
                self._search_bound = bound
            event.interrupt(bool(clock.halt[0]))

        hooks = [highs.cbMipInterrupt] if self.is_mip else [highs.cbIpmInterrupt]
        if not self.is_mip and highs.getNumNz() >= _WATCHED_FROM_NONZEROS:
            hooks.append(highs.cbSimplexInterrupt)
        for hook in hooks:
            hook.subscribe(watch)
        if self.is_mip and self.keeps_points:
            hooks.append(highs.cbMipImprovingSolution)
            hooks[-1].subscribe(lambda event: self._earlier.append(np.array(event.data_out.mip_solution)))
        try:
            if highs.run() == highspy.HighsStatus.kError and "threads" in self.options:
                highs.resetGlobalScheduler(True)  # The number of threads is fixed at a process's first run.
                highs.run()
        finally:
            for hook in hooks:
                hook.clear()
        return highs.getModelStatus()

    def _duals(self) -> tuple[Floats, Floats]:
        solution = self.highs.getSolution()
        return np.array(solution.row_dual), np.array(solution.col_dual)

    def close(self) -> None:
        self.highs.clear()
