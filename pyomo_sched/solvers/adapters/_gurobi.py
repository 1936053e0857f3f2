"""The adapter for Gurobi, through gurobipy. A MIP gets its lazy rows during the search."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import gurobipy
import numpy as np
import pyomo.core as pyo
from gurobipy import GRB

from pyomo_sched._clock import Clock
from pyomo_sched._errors import SolverError

from .._linear import Floats, Indices, Rows
from .._types import Model, Native, Variable
from ._adapter import Ending, Setup
from ._matrix import MatrixAdapter, Outcome

_LIMITS = (
    GRB.TIME_LIMIT,
    GRB.INTERRUPTED,
    GRB.ITERATION_LIMIT,
    GRB.NODE_LIMIT,
    GRB.SOLUTION_LIMIT,
    GRB.WORK_LIMIT,
    GRB.CUTOFF,
    GRB.USER_OBJ_LIMIT,
    GRB.MEM_LIMIT,
)
_ENDINGS = {
    GRB.OPTIMAL: Ending.OPTIMAL,
    GRB.INFEASIBLE: Ending.INFEASIBLE,
    GRB.UNBOUNDED: Ending.INFEASIBLE_OR_UNBOUNDED,  # Gurobi's "unbounded" only means that a ray exists.
    GRB.INF_OR_UNBD: Ending.INFEASIBLE_OR_UNBOUNDED,
    **dict.fromkeys(_LIMITS, Ending.STOPPED),
}
_STRICT = {"IntFeasTol": 1e-9, "FeasibilityTol": 1e-9, "IntegralityFocus": 1}


class _OrderedSet(NamedTuple):
    """A special ordered set, or SOS."""

    level: int  # Its type, 1 or 2.
    members: list[gurobipy.Var]
    weights: list[float]


@contextmanager
def _reworded() -> Iterator[None]:
    """Turn Gurobi's own errors into a `SolverError` that gives a remedy."""
    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverError(
                "The model is too large for the licence that comes with gurobipy, which allows 2,000 rows and 2,000 "
                "columns, lazy rows included. Use the solver 'highs', which has no limit, or a full Gurobi licence."
            ) from error
        raise SolverError(
            f"Gurobi failed: {error}. Check its licence and options, or use the solver 'highs'."
        ) from error


def _spelling(name: str) -> str:
    """Return an option's name as Gurobi compares it, without case or underscores."""
    return name.replace("_", "").lower()


def _finite(bound: float) -> float | None:
    return bound if abs(bound) < GRB.INFINITY else None


class Gurobi(MatrixAdapter):
    has_callbacks = True
    takes_sos = True
    widest_costs = math.inf

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.variables: list[gurobipy.Var] = []
        self.sides: list[list[gurobipy.Constr]] = []  # A ranged row is two of Gurobi's, and a free row none.
        self._sets: list[_OrderedSet] = []
        self._given = set(map(_spelling, setup.options))  # The options that the user has set.
        quiet_file = {"LogToConsole": 0, "OutputFlag": 1} if "logfile" in self._given and not setup.tee else {}
        with _reworded():
            self.environment = gurobipy.Env(params={"OutputFlag": int(setup.tee)})
            self.gurobi: Native = gurobipy.Model(env=self.environment)
            for name, setting in {**quiet_file, "MIPGap": setup.gap, **setup.options}.items():
                if _spelling(name) not in map(str.lower, dir(GRB.Param)):
                    raise SolverError(f"Gurobi has no option {name!r}. Check its name.")
                self.gurobi.setParam(name, setting)
        self.own_limit = self.gurobi.Params.TimeLimit

    def load(self, model: Model, clock: Clock) -> None:
        super().load(model, clock)
        for group in model.component_data_objects(pyo.SOSConstraint, active=True):
            if group.level not in (1, 2):
                raise SolverError(f"{group.name} is an SOS of type {group.level}. Gurobi takes the types 1 and 2.")
            items = list(group.get_items())
            self._take_columns([tuple(self.columns.number(variable) for variable, _ in items if not variable.fixed)])
            members = [self._member(variable) for variable, _ in items]
            self._sets.append(_OrderedSet(group.level, members, [float(weight) for _, weight in items]))
        if self._sets:
            self.has_integers = True  # It takes a search to keep them.
            self._set_integer(np.flatnonzero(self.integer).astype(np.int32), True)

    def _member(self, variable: Variable) -> gurobipy.Var:
        """Return Gurobi's variable for a member of a set. A fixed one has no column, so it gets a variable here."""
        if variable.fixed:
            return self.gurobi.addVar(variable.value, variable.value)
        return self.variables[self.columns.number(variable)]

    def _state_sets(self) -> None:
        """Give Gurobi the special ordered sets for a search, or take them away for a relaxation."""
        self.gurobi.update()
        if self.is_mip and not self.gurobi.NumSOS:
            for one in self._sets:
                self.gurobi.addSOS(one.level, one.members, one.weights)
        elif not self.is_mip:
            self.gurobi.remove(self.gurobi.getSOSs())

    def _add_columns(self, lower: Floats, upper: Floats) -> None:
        self.variables += self.gurobi.addVars(len(lower), lb=lower.tolist(), ub=upper.tolist()).values()

    def _set(self, attribute: str, columns: Indices, values: Sequence[float | str]) -> None:
        self.gurobi.update()
        self.gurobi.setAttr(attribute, [self.variables[k] for k in columns.tolist()], values)

    def _add_priced_columns(self, costs: Floats, columns: Rows) -> None:
        self.gurobi.update()
        for k, cost in enumerate(costs.tolist()):
            own = slice(columns.first[k], columns.first[k + 1])
            column = gurobipy.Column()
            for row, amount in zip(columns.column[own].tolist(), columns.coefficient[own].tolist()):
                for side in self.sides[row]:
                    column.addTerms(amount, side)
            self.variables.append(self.gurobi.addVar(columns.lower[k], columns.upper[k], cost, column=column))

    def _set_integer(self, columns: Indices, integer: bool) -> None:
        self._set("VType", columns, [GRB.INTEGER if integer else GRB.CONTINUOUS] * len(columns))

    def _set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        self._set("LB", columns, lower.tolist())
        self._set("UB", columns, upper.tolist())

    def _set_objective(self, costs: Floats) -> None:
        self._set("Obj", np.arange(len(costs), dtype=np.int32), costs.tolist())
        self.gurobi.ObjCon = self.constant
        self.gurobi.ModelSense = self.sign

    def _inequalities(self, rows: Rows) -> Iterator[list[tuple[gurobipy.LinExpr, str, float]]]:
        """Yield for each row its one-sided parts, each as a body, a sense and a right side."""
        for k, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
            own = slice(rows.first[k], rows.first[k + 1])
            body = gurobipy.LinExpr(rows.coefficient[own].tolist(), [self.variables[j] for j in rows.column[own]])
            sides = [("=", lower)] if lower == upper else [(">", lower), ("<", upper)]
            yield [(body, sense, bound) for sense, bound in sides if math.isfinite(bound)]

    def _add_rows(self, rows: Rows) -> None:
        self.sides += [[self.gurobi.addLConstr(*side) for side in row] for row in self._inequalities(rows)]

    def _delete_rows(self, positions: list[int]) -> None:
        self.gurobi.update()
        for position in reversed(positions):
            self.gurobi.remove(self.sides.pop(position))

    def _tighten(self) -> bool:
        open_options = {name: setting for name, setting in _STRICT.items() if _spelling(name) not in self._given}
        for name, setting in open_options.items():
            self.gurobi.setParam(name, setting)
        self.gurobi.reset()
        return bool(open_options)

    def _start_levels(self) -> list[float] | None:
        return None if (start := self.take_start()) is None else np.nan_to_num(start, nan=GRB.UNDEFINED).tolist()

    def _run(self, clock: Clock) -> Outcome:
        gurobi = self.gurobi
        failures: list[BaseException] = []
        restart = False

        def watch(_: gurobipy.Model, where: int) -> None:
            nonlocal restart
            try:  # Gurobi would only print an exception, and go on to a wrong answer.
                if where in (GRB.Callback.MIPSOL, GRB.Callback.MIPNODE) and self.judge and not (failures or restart):
                    restart = not self._separate(at_node=where == GRB.Callback.MIPNODE)
            except BaseException as error:
                failures.append(error)
            if failures or restart or clock.halt[0]:
                gurobi.terminate()

        if self._sets:
            self._state_sets()
        if self.is_mip and (start := self._start_levels()):
            self._set("Start", np.arange(self.width, dtype=np.int32), start)
        gurobi.Params.TimeLimit = min(clock.left, self.own_limit)
        gurobi.Params.LazyConstraints = int(self.is_mip and self.judge is not None)
        with _reworded():
            gurobi.optimize(watch)
        if failures:
            raise failures[0]
        if self.is_mip:
            self.nodes += int(gurobi.NodeCount)
        if restart:
            gurobi.reset()
            return Outcome(Ending.RESTART)
        return self._outcome(clock)

    def _outcome(self, clock: Clock) -> Outcome:
        """Read the ending, the bound and the point of the run that has just ended."""
        gurobi = self.gurobi
        if gurobi.Status not in _ENDINGS:
            numerical = gurobi.Status in (GRB.NUMERIC, GRB.SUBOPTIMAL)
            remedy = "Rescale the model" if numerical else "Check its options"
            raise SolverError(f"Gurobi ended with status {gurobi.Status}. {remedy}, or try another solver.")
        if gurobi.Status == GRB.INTERRUPTED:  # Gurobi handles Ctrl-C itself.
            clock.stop()
        ending = _ENDINGS[gurobi.Status]
        found = gurobi.SolCount and ending in (Ending.OPTIMAL, Ending.STOPPED)
        point = np.array(gurobi.getAttr("X", self.variables)) if found else None
        if gurobi.Status == GRB.CUTOFF:
            return Outcome(ending, _finite(gurobi.Params.Cutoff))
        if self.is_mip:
            return Outcome(ending, _finite(getattr(gurobi, "ObjBound", math.inf)), point)
        return Outcome(ending, gurobi.ObjVal if ending is Ending.OPTIMAL else None, point)

    def _separate(self, *, at_node: bool) -> bool:
        """In a callback, add the lazy rows that a candidate, or a node's relaxation, violates.

        Return False if the search has to start again. Cuts go in as lazy rows too, so that none is ever ignored.
        """
        gurobi = self.gurobi
        if at_node:
            if start := self._start_levels():
                gurobi.cbSetSolution(self.variables, start)
            if not (self.separates_nodes and gurobi.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL):
                return True
            point = gurobi.cbGetNodeRel(self.variables)
            bound = gurobi.cbGet(GRB.Callback.MIPNODE_OBJBND)
        else:
            point = gurobi.cbGetSolution(self.variables)
            bound = gurobi.cbGet(GRB.Callback.MIPSOL_OBJBND)
        rows = self.rows_against(np.array(point), _finite(bound), fractional=at_node)
        for sides in self._inequalities(Rows.of(rows or [])):
            for body, sense, side in sides:
                gurobi.cbLazy(body, sense, side)
        return rows is not None

    def _duals(self) -> tuple[Floats, Floats]:
        rows = [sum(side.Pi for side in sides) for sides in self.sides]
        return np.array(rows, float), np.array(self.gurobi.getAttr("RC", self.variables))

    def close(self) -> None:
        self.gurobi.dispose()
        self.environment.dispose()
