"""The adapter for GLPK, in process through swiglpk. GLPK counts rows and columns from 1.

GLPK aborts the process on a bad argument, so none may reach it: rows arrive with distinct columns in range,
finite coefficients and bounds in order; batches are never empty; nothing is named; limits and options are
checked here; and a problem is deleted once, by the thread that made it.
"""

import ctypes
import math
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import swiglpk as glp
from numpy.typing import NDArray

from pyomo_sched._clock import Clock
from pyomo_sched._errors import SolverError, suggestion

from .._linear import Floats, Indices, Rows
from .._types import Native, OptionValue
from ._adapter import Ending, Setup
from ._matrix import MatrixAdapter, Outcome

_SLICE = 0.25  # Seconds. GLPK cannot be interrupted, but its simplex goes on from where a time limit stopped it.
_LONGEST_MILLISECONDS = 2**31 - 2
_EXTREME = 1e100  # Scaling divides by coefficients, and aborts if that overflows.
_LARGEST_GAP = 0.99  # GLPK takes only gaps below 1.
_SWITCH = (0, 1)
# Below this GLPK branches on pivots that it then takes for 0, and drops branches that are feasible.
_STRICT = {"tol_int": 1e-8, "tol_bnd": 1e-10}
_PRUNING = 1e-12  # GLPK drops a node whose bound is within this share of the incumbent, the constant included.
_LP_ENDINGS = {glp.GLP_OPT: Ending.OPTIMAL, glp.GLP_NOFEAS: Ending.INFEASIBLE, glp.GLP_UNBND: Ending.UNBOUNDED}
# The values that each option takes. None stands for a number between 0 and 1.
_OPTIONS: dict[str, Sequence[int] | None] = {
    "meth": (glp.GLP_PRIMAL, glp.GLP_DUALP, glp.GLP_DUAL),
    "pricing": (glp.GLP_PT_STD, glp.GLP_PT_PSE),
    "br_tech": range(1, 6),
    "bt_tech": range(1, 5),
    **dict.fromkeys(("gmi_cuts", "mir_cuts", "cov_cuts", "clq_cuts", "fp_heur"), _SWITCH),
    **dict.fromkeys(("tol_bnd", "tol_dj", "tol_piv", "tol_int", "tol_obj", "mip_gap")),
}


def _array(values: NDArray[np.number], *, whole: bool) -> Native:
    """Return a copy as a C array that counts from 1. swiglpk's own converters return garbage."""
    values = np.ascontiguousarray(values, np.intc if whole else np.double)
    copy = (glp.intArray if whole else glp.doubleArray)(len(values) + 1)
    ctypes.memmove(int(copy.this) + values.itemsize, values.ctypes.data, values.nbytes)
    return copy


def _entries(rows: Rows, k: int) -> tuple[int, Native, Native]:
    """Return row k as GLPK takes it: the number of its entries, their columns and their coefficients."""
    own = slice(rows.first[k], rows.first[k + 1])
    columns = _array(rows.column[own] + 1, whole=True)
    return int(own.stop - own.start), columns, _array(rows.coefficient[own], whole=False)


def _require_scalable(coefficients: Floats) -> None:
    sizes = np.abs(coefficients[coefficients != 0])
    if len(sizes) and not (sizes.min() > 1 / _EXTREME and sizes.max() < _EXTREME):
        raise SolverError(f"GLPK cannot take coefficients beyond {_EXTREME:g} or its inverse. Rescale the model.")


def _bounds(lower: float, upper: float) -> tuple[int, float, float]:
    """Return bounds as GLPK takes them: their kind, and the two sides with 0 for one that is missing."""
    if lower == -math.inf:
        return (glp.GLP_FR, 0.0, 0.0) if upper == math.inf else (glp.GLP_UP, 0.0, upper)
    if upper == math.inf:
        return glp.GLP_LO, lower, 0.0
    return glp.GLP_FX if lower == upper else glp.GLP_DB, lower, upper


class Glpk(MatrixAdapter):
    largest_big_m = 1e8  # Beyond it, the search drops feasible branches and still says optimal.
    widest_costs = 1e9

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.simplex = glp.glp_smcp()  # The parameters of the simplex method,
        self.search = glp.glp_iocp()  # and those of the integer search.
        glp.glp_init_smcp(self.simplex)
        glp.glp_init_iocp(self.search)
        self.simplex.meth = glp.GLP_DUALP
        self.search.mip_gap = min(float(setup.gap), _LARGEST_GAP)
        for name, setting in setup.options.items():
            self._set_option(name, setting)
        glp.glp_term_out(glp.GLP_ON if setup.tee else glp.GLP_OFF)
        self.problem = glp.glp_create_prob()
        self.warm = False  # It has run before, and has been scaled.

    def _set_option(self, name: str, setting: OptionValue) -> None:
        if name not in _OPTIONS:
            raise SolverError(f"GLPK has no option {name!r}. {suggestion(name, _OPTIONS)}")
        if allowed := _OPTIONS[name]:
            valid = isinstance(setting, int) and setting in allowed
            wanted = f"one of {list(allowed)}"
        else:
            valid = isinstance(setting, int | float) and (0 < setting < 1 or (name == "mip_gap" and setting == 0))
            wanted = "a number between 0 and 1"
        if not valid:
            raise SolverError(f"GLPK does not take the option {name}={setting!r}. Give {wanted}.")
        parameters = self.simplex if hasattr(self.simplex, name) else self.search
        setattr(parameters, name, setting + 0)  # Adding 0 turns True into 1.

    def _tighten(self) -> bool:
        open_options = {name: setting for name, setting in _STRICT.items() if name not in self.options}
        for name, setting in open_options.items():
            self._set_option(name, setting)
        self.search.pp_tech = glp.GLP_PP_NONE  # It rounds implied bounds with a tolerance of its own.
        return bool(open_options)

    def _add_columns(self, lower: Floats, upper: Floats) -> None:
        first = glp.glp_add_cols(self.problem, len(lower)) - 1
        self._set_bounds(np.arange(first, first + len(lower), dtype=np.int32), lower, upper)

    def _add_priced_columns(self, costs: Floats, columns: Rows) -> None:
        _require_scalable(columns.coefficient)
        first = glp.glp_get_num_cols(self.problem) + 1
        self._add_columns(columns.lower, columns.upper)
        for k, cost in enumerate(costs.tolist()):
            glp.glp_set_mat_col(self.problem, first + k, *_entries(columns, k))
            glp.glp_set_obj_coef(self.problem, first + k, cost)

    def _set_integer(self, columns: Indices, integer: bool) -> None:
        for column in columns.tolist():
            glp.glp_set_col_kind(self.problem, column + 1, glp.GLP_IV if integer else glp.GLP_CV)

    def _set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        for column, low, high in zip(columns.tolist(), lower.tolist(), upper.tolist()):
            glp.glp_set_col_bnds(self.problem, column + 1, *_bounds(low, high))

    def _set_objective(self, costs: Floats) -> None:
        glp.glp_set_obj_dir(self.problem, glp.GLP_MIN if self.sign > 0 else glp.GLP_MAX)
        for column, cost in enumerate([float(self.constant), *costs.tolist()]):  # Column 0 is the constant.
            glp.glp_set_obj_coef(self.problem, column, cost)
        if "tol_obj" not in self.options:
            self.search.tol_obj = _PRUNING / (1 + abs(self.constant))

    def _add_rows(self, rows: Rows) -> None:
        _require_scalable(rows.coefficient)
        first = glp.glp_add_rows(self.problem, len(rows.lower))
        for k, (low, high) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
            glp.glp_set_mat_row(self.problem, first + k, *_entries(rows, k))
            glp.glp_set_row_bnds(self.problem, first + k, *_bounds(low, high))

    def _delete_rows(self, positions: list[int]) -> None:
        glp.glp_del_rows(self.problem, len(positions), _array(np.array(positions) + 1, whole=True))

    def _run(self, clock: Clock) -> Outcome:
        ending = self._solve_lp(clock)  # A search starts from the relaxation's optimum.
        if ending is Ending.UNBOUNDED and self.is_mip:
            ending = Ending.INFEASIBLE_OR_UNBOUNDED
        if ending is not Ending.OPTIMAL:
            return Outcome(ending)
        bound = glp.glp_get_obj_val(self.problem)
        if self.is_mip:
            return self._solve_mip(clock, bound)
        return Outcome(ending, bound, np.array(glp.get_col_primals(self.problem)))

    def _solve_mip(self, clock: Clock, lp_bound: float) -> Outcome:
        """Search from the solved relaxation. GLPK tells no bound, so a search that is cut short has only the LP's."""
        problem = self.problem
        self.search.tm_lim = int(min(1000 * clock.left + 1, _LONGEST_MILLISECONDS))
        code = self._search()
        status = glp.glp_mip_status(problem)
        if code not in (0, glp.GLP_ETMLIM, glp.GLP_EMIPGAP):
            raise SolverError(f"GLPK's integer search failed with code {code}. Try the solver 'highs'.")
        if status == glp.GLP_NOFEAS:
            return Outcome(Ending.INFEASIBLE)
        if status not in (glp.GLP_OPT, glp.GLP_FEAS):
            return Outcome(Ending.STOPPED, lp_bound)
        point = np.array([glp.glp_mip_col_val(problem, k + 1) for k in range(self.width)])
        if code == glp.GLP_ETMLIM:
            return Outcome(Ending.STOPPED, lp_bound, point)
        proved = self.sign * glp.glp_mip_obj_val(problem)
        if code == glp.GLP_EMIPGAP:
            proved -= self.search.mip_gap * abs(proved)
        return Outcome(Ending.OPTIMAL, self.sign * max(self.sign * lp_bound, proved), point)

    def suggest(self, *, feasible: bool) -> None:
        if feasible:  # GLPK takes a start on trust.
            super().suggest(feasible=feasible)

    def _search(self) -> int:
        """Run the integer search, and return its code.

        Without callbacks, files are GLPK's only way to take a start and to give each improving point.
        """
        start = self.take_start()
        self.search.use_sol = 0
        self.search.save_sol = None
        if start is None and not self.keeps_points:
            return glp.glp_intopt(self.problem, self.search)
        with TemporaryDirectory() as name:
            folder = Path(name)
            if start is not None and not np.isnan(start).any():
                (folder / "start").write_text(self._solution_text(start))
                self.search.use_sol = int(glp.glp_read_mip(self.problem, str(folder / "start")) == 0)
            if self.keeps_points:
                self.search.save_sol = str(folder / "*.found")  # GLPK puts each point's number for the star.
            code = glp.glp_intopt(self.problem, self.search)
            for path in sorted(folder.glob("*.found"), key=lambda path: int(path.stem)):
                levels = [line.split()[2] for line in path.read_text().splitlines() if line.startswith("j ")]
                if len(levels) == self.width:
                    self._earlier.append(np.array(levels, float))
        return code

    def _solution_text(self, point: Floats) -> str:
        """Return a point in GLPK's format: a head, an "i" line for each row, and a "j" line for each column."""
        value = float(self.constant + self.costs @ point[: len(self.costs)])
        lines = [f"s mip {len(self.constraints)} {self.width} f {value!r}"]
        lines += [f"i {k + 1} 0" for k in range(len(self.constraints))]  # Rows' levels are only stored.
        lines += [f"j {k + 1} {level!r}" for k, level in enumerate(point.tolist())]
        return "\n".join([*lines, "e o f", ""])

    def _solve_lp(self, clock: Clock) -> Ending:
        """Run the simplex method in slices of time. If it fails, try once more from the standard basis."""
        problem = self.problem
        repaired = False
        if not self.warm and self.constraints:
            glp.glp_scale_prob(problem, glp.GLP_SF_AUTO)
        self.warm = True
        while clock.left:
            self.simplex.tm_lim = int(1000 * min(clock.left, _SLICE)) + 1
            code = glp.glp_simplex(problem, self.simplex)
            if code == 0:
                return _LP_ENDINGS.get(glp.glp_get_status(problem), Ending.INFEASIBLE_OR_UNBOUNDED)
            if code != glp.GLP_ETMLIM:
                if repaired:
                    remedy = "Rescale the model, or try" if code in (glp.GLP_ESING, glp.GLP_ECOND) else "Try"
                    raise SolverError(f"GLPK's simplex failed with code {code}. {remedy} the solver 'highs'.")
                glp.glp_std_basis(problem)  # Deleting a tight row leaves no basis.
                repaired = True
        return Ending.STOPPED

    def _duals(self) -> tuple[Floats, Floats]:
        return np.array(glp.get_row_duals(self.problem)), np.array(glp.get_col_duals(self.problem))

    def close(self) -> None:
        if self.problem is not None:
            glp.glp_delete_prob(self.problem)
            self.problem = None
