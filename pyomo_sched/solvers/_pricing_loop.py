"""Column generation: solve the LP, give the pricers its duals, add their columns, and solve again.

The restricted model is the one on the columns at hand. Its LP's value is a bound only once no pricer has a column left.
Before that, a pricer may report one. The restricted MIP is solved last, also if pricing was cut short, and is optimal
only if it reaches the bound. There is no branching on lazy columns.
"""

import math
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import pyomo.core as pyo
from pyomo.opt import TerminationCondition

from .._clock import Stopped
from .._errors import SolverError
from ._changes import ModelWatch
from ._column_pool import ColumnPool
from ._gate import LEAST_TOLERANCE
from ._linear import Point, imported, objective_of, refill
from ._loop import Loop, Stop
from ._pool import Harvest
from ._pricing import NewColumn
from ._rays import LeastViolation
from ._types import Constraint, Variable
from .adapters._adapter import Answer, Ending

# While there is no feasible point, pricers get the duals of the least violation at these multiples of the largest cost.
_URGENCIES = 1e4, 1e7, 1e10
_LAST_URGENCY = 1e17  # A pricer may not have shown its costs yet. Solvers within pricers take 1e20 for infinite.
_WHOLE = 1e-3  # A bound that is this little above a whole number may be that number.
_PRICING_TIME = 0.8  # Of a MIP's time limit. The rest is for a point on the columns at hand.
_LEAST_SECONDS_FOR_A_POINT = 1.0  # After the callback or the round limit has ended pricing.
_FLOAT_ERROR = 1e-12  # The share of a bound that may be noise.
_STUCK = "A pricer offered only columns that are at their upper bounds, so better ones may be hidden behind them."


class PricingLoop(Loop):
    """One solve of a model with lazy columns, and perhaps lazy rows too."""

    _priced_bound: float | None = None  # Set while a restricted MIP is solved, whose own bound is none for the model.
    _needs_point = False  # Pricing is under way, and the LP's point would not do for an answer.
    _stuck = False  # The last pricing offered only columns that the model has, and so proves nothing.

    @property
    def bound(self) -> float:
        return super().bound if self._priced_bound is None else self.sign * self._priced_bound

    def run(self) -> "PricingLoop":
        if (objective := objective_of(self.model)) is None:
            raise SolverError("Lazy columns need an objective to be priced against. Add one.")
        if self.model.component("dual") is None:
            self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        elif imported(self.model, "dual") is None:
            raise SolverError("Pricers read the suffix `dual`, but the model uses that name otherwise. Rename it.")
        self._columns = ColumnPool(self.model, objective)
        super().run()
        return self

    def _iterate(self) -> Stop:
        self._needs_point = False
        try:
            return self._price_and_solve()
        except Stopped:
            if not self._needs_point or not self.clock.left:
                raise
        return self._after_early_stop()

    def _after_early_stop(self) -> Stop:
        """Seek the best point on the columns at hand, after pricing was cut short.

        If the callback or the round limit asked for the end, this takes no more time than pricing has had.
        """
        request, self._request = self._request, None
        settings, clock = self.settings, self.clock
        self.settings = replace(settings, callback=None, round_limit=None)
        self.clock = clock.branch(math.inf if request is None else max(_LEAST_SECONDS_FOR_A_POINT, clock.elapsed))
        try:
            with suppress(Stopped):
                self._solve_restricted(self._bound)
        finally:
            self.settings, self.clock, self._request = settings, clock, request
        if self._is_within(0):
            return Stop(TerminationCondition.optimal, "The point reaches the bound that a pricer reported.")
        if request is None and not clock.halt[0]:
            return Stop(TerminationCondition.maxTimeLimit, "Pricing was cut short, to leave time for a point.")
        return self._cut_short()

    def _price_and_solve(self) -> Stop:
        """Price the LP to its optimum and ask the oracles, in turn, until neither has anything to add."""
        try:
            if self.settings.warmstart:
                self._take_start()
            while True:
                answer = self._price_out()
                self._write()
                if answer.ending is Ending.INFEASIBLE and self._stuck:
                    return Stop(TerminationCondition.noSolution, f"The columns at hand hold no point. {_STUCK}")
                if self._adapter.has_integers and answer.ending is Ending.OPTIMAL:
                    if not (self.pool.takes_fractions and self._round(fractional=True, duals=True).new):
                        return self._solve_restricted(max(answer.bound, self._bound))
                    self._bound = max(self._bound, answer.bound)
                    if self._request:
                        return self._request
                    continue
                if stop := self._deal_with(answer) or self._request:
                    claims_optimum = stop.condition == TerminationCondition.optimal
                    if claims_optimum and self._stuck and not self._is_within(0):
                        return self._unproved()
                    return stop
        except Stopped:
            self._write()
            if self.has_point and not self.pool.components:
                self._accept()
            raise
        finally:
            self._write()

    def _write(self) -> None:
        """Write the waiting columns into the model. The watch is renewed, unless that would hide a user's change."""
        changed = self._watch and self._watch.changes().other
        if self._columns.write() and self._watch and not changed:
            self._watch = ModelWatch(self.model)

    def _integer_columns(self) -> list[Variable]:
        return [v for part in self._columns.components for v in part.values() if v.is_integer() and not v.fixed]

    def _price_out(self) -> Answer:
        """Solve the LP relaxation over all columns. The answer has a bound if the pricers have shown one.

        An integer column at its upper bound keeps a reduced cost below 0, and a pricer may offer it again and again.
        So such columns first go without their upper bounds, which still gives a bound. Then they get them back.
        """
        self._send()
        self._columns.recall()
        loose = self._generate_columns(capped=False)
        capped = [column for column in self._integer_columns() if column.has_ub()]
        if loose.ending is Ending.OPTIMAL and all(column.value <= column.ub + LEAST_TOLERANCE for column in capped):
            return loose
        if loose.ending is Ending.INFEASIBLE or not capped:
            return loose
        tight = self._generate_columns(capped=True)
        return tight._replace(bound=max(tight.bound, loose.bound))

    def _generate_columns(self, *, capped: bool) -> Answer:
        """Solve and price until no pricer has a new column. Unless `capped`, integer columns have no upper bounds."""
        has_sought_a_point = False
        while True:
            answer = self._solve_relaxation(capped=capped)
            if answer.ending in (Ending.INFEASIBLE, Ending.INFEASIBLE_OR_UNBOUNDED) and not has_sought_a_point:
                has_sought_a_point = True
                self._price_until_feasible(capped=capped)
            elif answer.ending is not Ending.OPTIMAL:
                return answer
            else:
                self.has_point = True
                self._needs_point = self._adapter.has_integers or self._has_oracles
                if self._price(value=answer.bound):
                    if self._adapter.has_integers and self.clock.elapsed > _PRICING_TIME * self.clock.limit:
                        raise Stopped
                else:
                    self._needs_point = False
                    return answer._replace(bound=-math.inf) if self._stuck else answer

    def _solve_relaxation(self, *, capped: bool) -> Answer:
        """Solve the restricted LP, and fill the model's `dual` suffix for the pricers."""
        self.clock.check()
        self._adapter.relax([] if capped else self._integer_columns())
        answer = self._run_solver()
        if answer.ending is Ending.STOPPED:
            raise Stopped
        self._adapter.finish()
        if (
            answer.ending is Ending.OPTIMAL
            and not self.model.dual
            and any(True for _ in self.model.component_data_objects(pyo.Constraint, active=True))
        ):
            raise SolverError("The solver gave no duals, which pricers need. Use the solver 'highs'.")
        return answer

    def _price(self, *, value: float | None) -> list[NewColumn]:
        """Hold a round of the pricers on the duals in the model, and return the columns that they added.

        `value` is the restricted LP's, as if minimising. It is None while that has no point.
        """
        solver_seconds = time.perf_counter() - self._since
        point = self._adapter.point() if self._watch else None
        reported: list[float] = []
        context = replace(
            self._context(len(self.rounds) + 1),
            _duals=partial(dict, self.model.dual.items()),
            lp_value=None if value is None else self.sign * value,
            _bounds=reported,
        )
        priced = self._columns.price(context, for_feasibility=value is None)
        if value is not None and reported:
            self._take_reported(max(self.sign * bound for bound in reported), value)
        if point:
            point.restore()
        self._stuck = priced.stuck
        if not priced.new:
            return []
        if self._incumbent and isinstance(kept := self._incumbent.point, Point):
            # The incumbent stays a solution, with the new columns at 0.
            kept.variables.extend(column.variable for column in priced.new)
            kept.levels.extend([0.0] * len(priced.new))
        if not self._adapter.add_columns(priced.new):
            self._write()
        no_rows = Harvest(new=[], worst=0.0, rows={}, seconds=priced.seconds, gave_up=[])
        self._record(no_rows, solver_seconds, columns=priced.counts)
        if self._request:
            raise Stopped
        return priced.new

    def _take_reported(self, bound: float, value: float) -> None:
        """Keep a bound that a pricer reported. In a plain LP, refuse one beyond the restricted LP's `value`."""
        if bound > value + LEAST_TOLERANCE * (1 + abs(value)) and not (self._adapter.has_integers or self._has_oracles):
            raise SolverError(
                f"A pricer reports the bound {self.sign * bound:g}, but the columns so far reach "
                f"{self.sign * value:g}. Check how it is worked out."
            )
        self._bound = max(self._bound, self._rounded(bound))

    def _rounded(self, bound: float) -> float:
        """Return the bound, rounded up if every solution's objective is known to be whole."""
        is_whole = self._adapter.has_integers and all(part.whole_objective for part in self._columns.components)
        if is_whole and math.isfinite(bound):
            return math.ceil(bound - _WHOLE - _FLOAT_ERROR * abs(bound))
        return bound

    def _price_until_feasible(self, *, capped: bool) -> None:
        """Add columns that lessen the rows' violation, until there is none or no pricer helps: Farkas pricing."""
        self._write()
        self._stuck = False
        uncapped = [] if capped else self._integer_columns()
        with closing(LeastViolation(self.model, self.settings, self.clock, uncapped)) as lp:
            while (duals := lp.duals()) is not None and (new := self._price_on_ray(duals)):
                lp.add_columns(new, capped=capped)
        self.model.dual.clear()

    def _price_on_ray(self, duals: Mapping[Constraint, float]) -> list[NewColumn]:
        """Give the pricers the duals of the least violation, ever more magnified, until they add columns.

        A pricer weighs duals against costs, which must not count here. The solver never sees the large numbers.
        """
        urgencies = [urgency * (self._columns.largest_cost or 1.0) for urgency in _URGENCIES]
        for urgency in sorted([*urgencies, _LAST_URGENCY]):
            factor = self.sign * urgency
            refill(self.model.dual, ((row, factor * dual) for row, dual in duals.items()))
            if new := self._price(value=None):
                return new
        return []

    def _solve_restricted(self, bound: float) -> Stop:
        """Solve the model on the columns at hand, and compare the point with `bound`, which is for all columns."""
        self._priced_bound = bound = self._rounded(bound)
        self._needs_point = False
        self._adapter.enforce_integers()
        try:
            stop = self._solve_until_accepted()
        finally:
            self._bound = bound
            self._priced_bound = None
        if self._is_within(0):
            return Stop(TerminationCondition.optimal, "The solution reaches the bound of the LP over all columns.")
        if stop.condition == TerminationCondition.infeasible:
            message = "The columns that the LP needed hold no integer solution, though others may. Start with more."
            return Stop(TerminationCondition.noSolution, message)
        return self._unproved() if stop.condition == TerminationCondition.optimal else stop

    def _unproved(self) -> Stop:
        cause = _STUCK if self._stuck else "Other columns may allow a better integer solution, down to the bound."
        return Stop(TerminationCondition.feasible, f"The point is the best on the columns at hand. {cause}")
