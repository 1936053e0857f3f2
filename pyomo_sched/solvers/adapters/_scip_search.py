"""One branch and cut on SCIP, with a constraint handler that asks the oracles.

The handler locks every variable both ways, and dual reductions and symmetry handling are off: they would argue from
the rows that SCIP can see, and delete solutions that the missing rows make optimal.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, SCIP_STAGE
from pyscipopt.scip import ExprCons, Term

from pyomo_sched._clock import Clock
from pyomo_sched._errors import SolverError

from .._linear import Floats, Row
from .._types import Native
from ._adapter import Ending
from ._matrix import MatrixAdapter, Outcome

_LIMITS = ("time", "node", "totalnode", "stallnode", "mem", "sol", "bestsol", "restart", "primal", "dual")
_ENDINGS = {
    **dict.fromkeys(("optimal", "gaplimit"), Ending.OPTIMAL),
    "infeasible": Ending.INFEASIBLE,
    **dict.fromkeys(("unbounded", "inforunbd"), Ending.INFEASIBLE_OR_UNBOUNDED),
    **dict.fromkeys(("userinterrupt", "terminate", *(f"{name}limit" for name in _LIMITS)), Ending.STOPPED),
}
_WITH_ROWS_MISSING = {
    "misc/allowstrongdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "misc/improvingsols": True,  # Others are not worth a call of the oracles.
}
_LAST = -9_999_999  # A priority after those of integrality and of linear rows.
_WHOLE = 1e-5  # A candidate whose integers are further from whole numbers is refused without a call of the oracles.
INFINITE = 1e20  # SCIP takes any number from here on for infinity.


class ScipSearch:
    """One search on a new SCIP model. Call `state`, `run` and `close`; SCIP's callbacks call the other methods."""

    def __init__(self, scip: Native, adapter: MatrixAdapter, clock: Clock) -> None:
        self.scip = scip
        self.variables: list[Native] = []
        self._adapter = adapter
        self._clock = clock
        self._failure: BaseException | None = None  # Raised in a callback, and to be raised again after the search.
        self._restart = False
        self._enforced: set[int] = set()  # The ids of the lazy rows that are constraints of SCIP's.

    def state(self, ranges: list[tuple[float, float]], costs: list[float], rows: list[Row]) -> None:
        """Give SCIP the columns with these bounds and costs, the rows, the callbacks and any suggested start."""
        scip, adapter = self.scip, self._adapter
        for (lower, upper), cost, integer in zip(ranges, costs, adapter.integer.tolist()):
            kind = "C"
            if integer:
                kind = "B" if lower >= 0 and upper <= 1 else "I"
            self.variables.append(scip.addVar("", kind, _finite(lower), _finite(upper), cost))
        self._terms = [Term(variable) for variable in self.variables]
        for row in rows:
            self._add_constraint(row)
        scip.addObjoffset(float(adapter.constant))
        if adapter.sign < 0:
            scip.setMaximize()
        scip.setParam("misc/catchctrlc", False)
        scip.includeEventhdlr(_Watch(self), "watch", "Stops at Ctrl-C, and takes proposals")
        if adapter.judge:
            scip.setParams(_WITH_ROWS_MISSING)
            scip.includeConshdlr(
                _Handler(self),
                "oracles",
                "Lazy rows",
                sepafreq=1 if adapter.separates_nodes else -1,  # At every depth, or never.
                sepapriority=1,
                enfopriority=_LAST,
                chckpriority=_LAST,
                needscons=False,
            )
        if (start := adapter.take_start()) is not None:
            scip.addSol(self._solution(start))

    def _add_constraint(self, row: Row) -> None:
        if (sides := (_finite(row.lower), _finite(row.upper))) != (None, None):
            terms = {self._terms[k]: amount for k, amount in zip(row.columns, row.coefficients)}
            self.scip.addCons(ExprCons(pyscipopt.Expr(terms), *sides))

    def _solution(self, levels: Floats) -> Native:
        solution = self.scip.createPartialSol() if np.isnan(levels).any() else self.scip.createOrigSol()
        for variable, level in zip(self.variables, levels.tolist()):
            if not math.isnan(level):
                self.scip.setSolVal(solution, variable, level)
        return solution

    def run(self, seconds: float) -> Outcome:
        scip = self.scip
        scip.setParam("limits/time", seconds)
        scip.optimizeNogil()
        if self._failure:
            raise self._failure
        if self._restart:
            return Outcome(Ending.RESTART)
        if (ending := _ENDINGS.get(scip.getStatus())) is None:
            raise SolverError(f"SCIP ended with '{scip.getStatus()}'. Check its options, or try another solver.")
        found = ending in (Ending.OPTIMAL, Ending.STOPPED) and scip.getNSols()
        return Outcome(ending, _finite(scip.getDualbound()), self._point(scip.getBestSol()) if found else None)

    def close(self) -> None:
        self.scip.free()

    def guarded(self, action: Callable[[], int], otherwise: int) -> dict[str, int]:
        """Run a callback's action, and return its result as SCIP takes it. Interrupt the search if it must end.

        After an exception, or once a restart is due, the result is `otherwise`. Left to itself, PySCIPOpt would only
        print the exception, and go on to a wrong answer.
        """
        result = otherwise
        try:
            if not (self._failure or self._restart):
                result = action()
        except BaseException as error:
            self._failure = error
        if self._failure or self._restart or self._clock.halt[0]:
            with suppress(Exception):  # A few of SCIP's stages allow no interrupt, and the next call tries again.
                self.scip.interruptSolve()
        return {"result": result}

    def _point(self, solution: Native) -> Floats:
        """Return the values of a solution, or with None those at the current node."""
        return np.array([self.scip.getSolVal(solution, variable) for variable in self.variables])

    def _rows_against(self, point: Floats, *, fractional: bool = False) -> list[Row]:
        """Return the lazy rows that the point violates, except those that SCIP has and takes to hold.

        SCIP's tolerance is relative, so it may accept what an oracle does not. The loop has the last word on that.
        """
        bound = _finite(self.scip.getDualbound()) if self.scip.getStage() == SCIP_STAGE.SOLVING else None
        rows = self._adapter.rows_against(point, bound, fractional=fractional)
        self._restart = rows is None
        return [row for row in rows or () if id(row) not in self._enforced]

    def check(self, solution: Native) -> int:
        """Tell SCIP whether the oracles accept a candidate. No row may be added here."""
        point = self._point(solution)
        integers = point[self._adapter.integer]
        if np.abs(integers - np.round(integers)).max() > _WHOLE or np.abs(point).max() >= INFINITE:
            return SCIP_RESULT.INFEASIBLE
        return SCIP_RESULT.INFEASIBLE if self._rows_against(point) or self._restart else SCIP_RESULT.FEASIBLE

    def enforce(self) -> int:
        """Add as constraints the lazy rows that the current node's integer point violates."""
        if np.abs(point := self._point(None)).max() >= INFINITE:
            return SCIP_RESULT.INFEASIBLE
        rows = self._rows_against(point)
        for row in rows:
            self._enforced.add(id(row))
            self._add_constraint(row)
        if rows:
            return SCIP_RESULT.CONSADDED
        return SCIP_RESULT.CUTOFF if self._restart else SCIP_RESULT.FEASIBLE

    def separate(self) -> int:
        """Add as cuts the lazy rows that the current node's fractional point violates."""
        scip = self.scip
        rows = self._rows_against(np.array([variable.getLPSol() for variable in self.variables]), fractional=True)
        for row in rows:
            cut = scip.createEmptyRowUnspec("", _finite(row.lower), _finite(row.upper), local=False)
            scip.cacheRowExtensions(cut)
            for k, amount in zip(row.columns, row.coefficients):
                scip.addVarToRow(cut, self.variables[k], amount)
            scip.flushRowExtensions(cut)
            infeasible = scip.addCut(cut, forcecut=True)
            scip.addPoolCut(cut)
            scip.releaseRow(cut)
            if infeasible:
                return SCIP_RESULT.CUTOFF
        return SCIP_RESULT.SEPARATED if rows else SCIP_RESULT.DIDNOTFIND

    def take_proposal(self) -> int:
        """Hand SCIP the point that the loop has suggested since the last call, if there is one."""
        if self.scip.getStage() == SCIP_STAGE.SOLVING and (start := self._adapter.take_start()) is not None:
            self.scip.trySol(self._solution(start), printreason=False)
        return SCIP_RESULT.DIDNOTRUN


class _Handler(pyscipopt.Conshdlr):
    """The constraint handler that stands for all lazy rows. SCIP prescribes the names of its methods."""

    def __init__(self, search: ScipSearch) -> None:
        self._search = search

    def conscheck(self, _: object, solution: Native, *flags: bool) -> Native:
        return self._search.guarded(lambda: self._search.check(solution), SCIP_RESULT.INFEASIBLE)

    def consenfolp(self, *_: object) -> Native:
        return self._search.guarded(self._search.enforce, SCIP_RESULT.CUTOFF)

    def consenfops(self, _: object, useful: int, infeasible: bool, too_dear: bool) -> Native:
        return {"result": SCIP_RESULT.INFEASIBLE} if infeasible else self.consenfolp()

    def conssepalp(self, *_: object) -> Native:
        return self._search.guarded(self._search.separate, SCIP_RESULT.DIDNOTRUN)

    def conslock(self, _: object, kind: int, down: int, up: int) -> None:
        for variable in self._search.variables:
            self.model.addVarLocksType(self.model.getTransformedVar(variable), kind, down + up, down + up)


class _Watch(pyscipopt.Eventhdlr):
    """An event handler that is called often, so that the search sees the clock and any suggested point."""

    _EVENTS = SCIP_EVENTTYPE.LPEVENT | SCIP_EVENTTYPE.NODEFOCUSED | SCIP_EVENTTYPE.PRESOLVEROUND

    def __init__(self, search: ScipSearch) -> None:
        self._search = search

    def eventinit(self) -> None:
        self.model.catchEvent(self._EVENTS, self)

    def eventexec(self, event: Native) -> None:
        self._search.guarded(self._search.take_proposal, SCIP_RESULT.DIDNOTRUN)


def _finite(side: float) -> float | None:
    return side if abs(side) < INFINITE else None
