"""Column generation: solve the LP, give the pricers its duals, add their columns, and solve again.

A restricted LP's value is a bound only once no pricer has a column left. A MIP is then solved on the columns at hand,
and is optimal only if it reaches that bound. There is no branching on lazy columns.
"""

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import pyomo.core as pyo
from pyomo.core.expr import is_potentially_variable, replace_expressions
from pyomo.opt import TerminationCondition

from .._clock import Stopped
from .._errors import SolverError
from ._adapter import Adapter, Answer, Ending
from ._changes import ModelWatch
from ._linear import Point, linear_form, objective_of
from ._loop import Loop, Stop
from ._pool import Harvest
from ._pricing import ColumnPool, extend_row
from ._rays import boxed
from ._types import Component, Model

_PENALTIES = 1e4, 1e7, 1e10  # For breaking a row, in multiples of the largest cost, while there is no feasible point.
_BOX = 1e4
_FEASIBLE = 1e-9
_WHOLE = 1e-6


class PricingLoop(Loop):
    _priced_bound: float | None = None  # Set while a restricted MIP is solved, whose own bound is none for the model.
    _stuck = False

    @property
    def bound(self) -> float:
        return super().bound if self._priced_bound is None else self.sign * self._priced_bound

    def run(self) -> "PricingLoop":
        if (objective := objective_of(self.model)) is None:
            raise SolverError("Lazy columns need an objective to be priced against. Add one.")
        if self.model.component("dual") is None:
            self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        elif not getattr(self.model.dual, "import_enabled", bool)():
            raise SolverError("Pricers read the suffix `dual`, but the model uses that name otherwise. Rename it.")
        self._columns = ColumnPool(self.model, objective)
        super().run()
        return self

    def _iterate(self) -> Stop:
        try:
            if self.settings.warmstart:
                self._take_start()
            while True:
                answer = self._price_out()
                self._write()
                if self._adapter.has_integers and answer.ending is Ending.OPTIMAL:
                    if not (self.pool.takes_fractions and self._round(fractional=True, duals=True).new):
                        return self._solve_restricted(answer.bound)
                    self._bound = max(self._bound, answer.bound)
                    if self._request:
                        return self._request
                    continue
                if stop := self._deal_with(answer) or self._request:
                    return self._unproved() if self._stuck and self._incumbent else stop
        except Stopped:
            self._write()
            if self.has_point and not self.pool.components:
                self._accept()
            raise
        finally:
            self._write()

    def _write(self) -> None:
        changed = self._watch and self._watch.changes().other
        if self._columns.write() and self._watch and not changed:
            self._watch = ModelWatch(self.model)

    def _relax(self, adapter: Adapter) -> None:
        # An integer column at its upper bound would keep a negative reduced cost, and be offered again and again.
        adapter.relax([v for part in self._columns.components for v in part.values() if v.is_integer() and not v.fixed])

    def _solve_relaxation(self, adapter: Adapter) -> Answer:
        self.clock.check()
        self._relax(adapter)
        self._since = time.perf_counter()
        answer = adapter.solve(self.clock)
        if answer.ending is Ending.STOPPED:
            raise Stopped
        adapter.finish()
        if (
            answer.ending is Ending.OPTIMAL
            and not self.model.dual
            and any(True for _ in self.model.component_data_objects(pyo.Constraint, active=True))
        ):
            raise SolverError("The solver gave no duals, which pricers need. Use the solver 'highs'.")
        return answer

    def _price_out(self) -> Answer:
        """The LP relaxation over all columns."""
        self._send()
        restored = may_be_unbounded = False
        while True:
            answer = self._solve_relaxation(self._adapter)
            if answer.ending in (Ending.INFEASIBLE, Ending.INFEASIBLE_OR_UNBOUNDED) and not restored:
                restored = True
                may_be_unbounded = self._price_out_of_infeasibility() is not Ending.OPTIMAL
                self._reload()
            elif answer.ending is Ending.INFEASIBLE and may_be_unbounded:
                return Answer(Ending.INFEASIBLE_OR_UNBOUNDED)
            elif answer.ending is not Ending.OPTIMAL:
                return answer
            else:
                self.has_point = True
                if not self._price(self._adapter):
                    return answer._replace(bound=-math.inf) if self._stuck else answer

    def _price(self, adapter: Adapter) -> bool:
        solver_seconds = time.perf_counter() - self._since
        point = adapter.point() if self._watch else None
        priced = self._columns.price(len(self.rounds) + 1)
        if point:
            point.restore()
        self._stuck = priced.stuck
        if not priced.new:
            return False
        if self._incumbent and isinstance(kept := self._incumbent.point, Point):
            kept.variables.extend(column.variable for column in priced.new)
            kept.levels.extend([0.0] * len(priced.new))
        if not adapter.add_columns(priced.new):
            self._write()
        self._record(Harvest([], 0.0, {}, priced.seconds, []), solver_seconds, columns=priced.counts)
        if self._request:
            raise Stopped
        return True

    def _price_out_of_infeasibility(self) -> Ending:
        """Let every row be broken at a penalty, so that pricers see duals which ask for the missing columns.

        Returns how that LP ended. An unbounded one has no duals, so it is tried within a box too.
        """
        form = linear_form(self._columns.objective.expr)
        largest = max([1.0, *map(abs, form.factors if form else ())])
        for penalty in _PENALTIES:
            ending, is_feasible = self._price_at_penalty(penalty * largest)
            if ending is not Ending.OPTIMAL:
                with boxed(self.model, _BOX):
                    is_feasible = self._price_at_penalty(penalty * largest)[1]
            if is_feasible:
                break
        return ending

    def _price_at_penalty(self, penalty: float) -> tuple[Ending, bool]:
        self._write()
        with closing(self._open()) as adapter, _elastic(self.model, self.sign * penalty, self._columns) as broken:
            adapter.load(self.model, self.clock)
            while (ending := self._solve_relaxation(adapter).ending) is Ending.OPTIMAL:
                if sum(amount.value for amount in broken.values()) <= _FEASIBLE:
                    return ending, True
                if not self._price(adapter):
                    break
        return ending, False

    def _solve_restricted(self, bound: float) -> Stop:
        if math.isfinite(bound) and all(part.whole_objective for part in self._columns.components):
            bound = math.ceil(bound - _WHOLE * max(1.0, abs(bound)))
        self._priced_bound = bound
        self._adapter.enforce_integers()
        try:
            stop = self._solve_until_accepted()
        finally:
            self._bound, self._priced_bound = bound, None
        if self._incumbent and self._is_within(0):
            return Stop(TerminationCondition.optimal, "The solution reaches the bound of the LP over all columns.")
        if stop.condition == TerminationCondition.infeasible:
            message = "The columns that the LP needed hold no integer solution, though others may. Start with more."
            return Stop(TerminationCondition.noSolution, message)
        return self._unproved() if stop.condition == TerminationCondition.optimal else stop

    def _unproved(self) -> Stop:
        if self._stuck:
            cause = "A pricer offered only columns that are at their upper bounds, so there is no bound."
        else:
            cause = "Other columns may allow a better integer solution, down to the bound."
        return Stop(TerminationCondition.feasible, f"The point is the best on the columns at hand. {cause}")


@contextmanager
def _elastic(model: Model, penalty: float, columns: ColumnPool) -> Iterator[Component]:
    """The variables by which rows are broken. They leave the model again, and columns that were added stay."""
    objective = objective_of(model)
    assert objective is not None
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    broken = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0)
    model.add_component("_pyomo_sched_broken", broken)
    for row in rows:
        extend_row(row, (broken.add() if row.has_lb() else 0) - (broken.add() if row.has_ub() else 0))
    objective.set_value(objective.expr + penalty * sum(broken.values()))
    try:
        yield broken
    finally:
        columns.write()
        nothing = pyo.Expression(initialize=0)  # A row must keep a body, though it has no variable yet.
        nothing.construct()
        zeros = dict.fromkeys(map(id, broken.values()), 0)
        objective.set_value(replace_expressions(objective.expr, zeros, remove_named_expressions=False))
        for row in rows:
            lower, body, upper = row.to_bounded_expression()
            body = replace_expressions(body, zeros, remove_named_expressions=False)
            body = body if is_potentially_variable(body) else nothing + body
            row.set_value((body, upper) if row.equality else (lower, body, upper))
        model.del_component(broken)
