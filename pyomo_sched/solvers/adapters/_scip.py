"""The adapter for SCIP, through PySCIPOpt.

An LP stays in SCIP's LP solver, with its basis. Each MIP solve is one search on a new SCIP model, so the adapter also
keeps its own copy of the matrix, from which to state that model.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import SCIP_LPPARAM

from pyomo_sched._clock import Clock
from pyomo_sched._errors import SolverError

from .._component import LazyConstraints
from .._linear import Floats, Indices, Row, Rows
from .._types import Native, OptionValue
from ._adapter import Ending, Setup
from ._matrix import MatrixAdapter, Outcome
from ._scip_search import INFINITE, ScipSearch

_SLICE = 1.0  # Seconds. The LP solver cannot be interrupted, but goes on from where a time limit stopped it.
_LP_TOLERANCES = {"numerics/feastol": SCIP_LPPARAM.FEASTOL, "numerics/dualfeastol": SCIP_LPPARAM.DUALFEASTOL}
_USUAL_TOLERANCE = 1e-7
_STRICT_TOLERANCE = 1e-9
_SLACK = 1e-4  # A lazy row that the relaxation's point is further inside is left out of a search at first.


class _Entries(NamedTuple):
    """The entries of one row. Priced columns add to them."""

    columns: list[int]
    coefficients: list[float]


@contextmanager
def _reworded() -> Iterator[None]:
    """Turn SCIP's own errors into a `SolverError` that gives a remedy."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception or not str(error).startswith("SCIP"):  # That is how PySCIPOpt reports.
            raise
        raise SolverError(f"{error} Rescale the model, check the options, or use the solver 'highs'.") from error


class Scip(MatrixAdapter):
    has_callbacks = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._tee = setup.tee
        # With one large cost, SCIP's scaling of the objective can lose the optimum.
        self._parameters: dict[str, OptionValue] = {
            "limits/gap": float(setup.gap),
            "misc/scaleobj": False,
            **setup.options,
        }
        self._own_limit = self._configured().getParam("limits/time") if setup.options else math.inf
        self._lp: Native = pyscipopt.LP()
        self._lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)  # It would lose the basis, and the rays that tell the ending.
        self._lp.setIntParam(SCIP_LPPARAM.LPINFO, int(setup.tee))
        self._entries: list[_Entries] = []  # By row,
        self._sides: list[tuple[float, float]] = []  # as are the lower and upper sides.
        self._ranges: list[tuple[float, float]] = []  # The bounds by column,
        self._prices: list[float] = []  # and the costs.
        self._lp_point: Floats | None = None  # The last LP's optimum, until a search has used it.
        self._primal_is_warm = False  # Columns came after the last rows, so the basis suits the primal simplex.

    def _configured(self) -> Native:
        """Return a new, empty SCIP model with the options set."""
        scip = pyscipopt.Model()
        scip.hideOutput(not self._tee)
        known = scip.getParams() if self.options else self._parameters
        for name, setting in self._parameters.items():
            try:
                if name not in known:
                    raise KeyError(name)
                scip.setParam(name, setting)
            except (LookupError, TypeError, ValueError) as error:
                raise SolverError(
                    f"SCIP does not take the option {name}={setting!r}. Check its name and its value."
                ) from error
        return scip

    def _clipped(self, sides: Floats) -> list[float]:
        """Return the sides with the LP solver's own number for infinity."""
        return np.where(np.abs(sides) < INFINITE, sides, np.sign(sides) * self._lp.infinity()).tolist()

    def _add_columns(self, lower: Floats, upper: Floats) -> None:
        empty = Rows(np.zeros(len(lower) + 1, np.int32), np.zeros(0, np.int32), np.zeros(0), lower, upper)
        self._add_priced_columns(np.zeros(len(lower)), empty)

    def _add_priced_columns(self, costs: Floats, columns: Rows) -> None:
        entries = _entries_of(columns)
        for column, own in enumerate(entries, len(self._prices)):
            for row, amount in own:
                self._entries[row].columns.append(column)
                self._entries[row].coefficients.append(amount)
        self._prices += costs.tolist()
        self._ranges += zip(columns.lower.tolist(), columns.upper.tolist())
        signed = (self.sign * costs).tolist()
        self._lp.addCols(entries, signed, self._clipped(columns.lower), self._clipped(columns.upper))
        self._primal_is_warm = True

    def _set_integer(self, columns: Indices, integer: bool) -> None:
        """Do nothing, since each search reads the integrality anew."""

    def _set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        for column, low, high in zip(columns.tolist(), self._clipped(lower), self._clipped(upper)):
            self._ranges[column] = low, high
            self._lp.chgBound(column, low, high)

    def _set_objective(self, costs: Floats) -> None:
        _require_finite(costs)
        for column, cost in enumerate(costs.tolist()):
            if cost != self._prices[column]:
                self._prices[column] = cost
                self._lp.chgObj(column, self.sign * cost)

    def _add_rows(self, rows: Rows) -> None:
        entries = _entries_of(rows)
        self._entries += [_Entries([k for k, _ in own], [amount for _, amount in own]) for own in entries]
        self._sides += zip(rows.lower.tolist(), rows.upper.tolist())
        for own, low, high in zip(entries, self._clipped(rows.lower), self._clipped(rows.upper)):
            self._lp.addRow(own, low, high)
        self._primal_is_warm = False

    def _delete_rows(self, positions: list[int]) -> None:
        for position in reversed(positions):
            del self._entries[position], self._sides[position]
            self._lp.delRows(position, position)

    def _tighten(self) -> bool:
        self._parameters.setdefault("numerics/feastol", _STRICT_TOLERANCE)
        return "numerics/feastol" not in self.options

    def _run(self, clock: Clock) -> Outcome:
        with _reworded():
            if not self.is_mip:
                return self._solve_lp(clock.branch(self._own_limit) if self._own_limit < INFINITE else clock)
            search = ScipSearch(self._configured(), self, clock)
            try:
                search.state(self._ranges, self._prices, self._rows_to_state())
                outcome = search.run(min(clock.left, self._own_limit, INFINITE))
                self.nodes += search.scip.getNTotalNodes()
                return outcome
            finally:
                search.close()

    def _rows_to_state(self) -> list[Row]:
        """Return the rows that a search starts with.

        Lazy rows that were slack in the relaxation would only slow every node, so they wait until they are violated.
        """
        rows = [
            Row(tuple(own.columns), tuple(own.coefficients), lower, upper)
            for own, (lower, upper) in zip(self._entries, self._sides)
        ]
        point, self._lp_point = self._lp_point, None
        if not (self.judge and self.separates_nodes) or point is None or len(point) != self.width:
            return rows
        waits = Rows.of(rows).violations(point) < -_SLACK
        waits &= np.array([isinstance(row.parent_component(), LazyConstraints) for row in self.constraints], bool)
        self._keep_for_search(list(compress(rows, waits)))
        return list(compress(rows, ~waits))

    def _solve_lp(self, clock: Clock) -> Outcome:
        """Run the LP solver in slices of time. It tells no status, so the ending is read from its rays."""
        lp = self._lp
        for name, parameter in _LP_TOLERANCES.items():
            lp.setRealParam(parameter, self._parameters.get(name, _USUAL_TOLERANCE))
        while clock.left:
            seconds = min(clock.left, _SLICE)
            began = clock.elapsed
            lp.setRealParam(SCIP_LPPARAM.LPTILIM, seconds)
            value = lp.solve(dual=not self._primal_is_warm)
            if lp.isOptimal():
                self._lp_point = np.array(lp.getPrimal())
                return Outcome(Ending.OPTIMAL, self.sign * value + self.constant, self._lp_point)
            if lp.getDualRay() is not None:
                return Outcome(Ending.INFEASIBLE)
            if lp.getPrimalRay() is not None:
                return Outcome(Ending.INFEASIBLE_OR_UNBOUNDED)
            if clock.elapsed - began < seconds / 2 and clock.left:  # It gave up, and not for lack of time.
                if self._primal_is_warm:
                    raise SolverError("SCIP's LP solver gave no answer. Rescale the model, or use the solver 'highs'.")
                self._primal_is_warm = True  # The dual simplex cannot show that an LP is unbounded.
        return Outcome(Ending.STOPPED)

    def _duals(self) -> tuple[Floats, Floats]:
        return self.sign * np.array(self._lp.getDual()), self.sign * np.array(self._lp.getRedcost())


def _require_finite(coefficients: Floats) -> None:
    if np.abs(coefficients).max(initial=0) >= INFINITE:
        raise SolverError(f"SCIP cannot take coefficients of {INFINITE:g} or more. Rescale the model.")


def _entries_of(rows: Rows) -> list[list[tuple[int, float]]]:
    """Return for each row its pairs of a column and a coefficient, without zeros."""
    _require_finite(rows.coefficient)
    pairs = list(zip(rows.column.tolist(), rows.coefficient.tolist()))
    return [[pair for pair in pairs[first:stop] if pair[1]] for first, stop in pairwise(rows.first.tolist())]
