"""Searches a shop and its plain relaxation side by side, so that a feature costs only as much as it binds.

The *plain relaxation* is a problem of independent jobs whose bounds hold for the shop, and whose schedules need repair
(see `instance/shop/_relaxation.py`). *Pricing* rewrites its multipliers as the shop's own, for the certificate.

The shop's gap has two parts. One is the relaxation's own gap, which the plain engines can close. The other is what the
best schedule costs above the best relaxed one, and only the shop's engines can close that. In each round, each of the
two threads works for one of the searches, and the larger part gets more turns. Then they share what they found.
"""

import math

from .._search.engines.findings import Proof, RelaxedPlan
from .._search.engines.shop.relaxed_prices import priced, pricing_work
from .._search.engines.shop.repair import as_it_is
from .._search.engines.shop.schedules import shop_costs
from ..certificate._parts import SUM
from ..instance._instance import Solution
from ..instance.shop._relaxation import relaxation_of
from ..methods._method import Method
from . import _portfolio
from ._loop import Search, first_answer
from ._makespan import makespan_rounds
from ._parameters import RELAXED, ROUNDS
from ._state import SearchState
from ._steps import Step
from ._turns import Turns

_FINISHED = object()
_ONLY_LARGEST_TERM = 0  # Its number among the parts of the objective.


class _MakespanSearch(Search):
    """Lets the rounds of a plain makespan take the place of a `Search`. Its questions run the portfolio themselves."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._rounds = makespan_rounds(state)

    def run(self, steps: list[Step]) -> None:
        """Runs the first round in place of the opening, and ignores other stages, since each question has its own."""
        if steps is _portfolio.OPENING:
            self.advance()

    def advance(self, beside: Search | None = None) -> bool:
        """Runs one round of questions. Those take both threads, so the second does not work for `beside`."""
        self.state.rounds += 1
        self.work = ROUNDS.next_work(self.work, self.state.clock.limit)
        return next(self._rounds, _FINISHED) is not _FINISHED


class WithRelaxation:
    """Holds the search of a shop and that of its plain relaxation, and passes their findings to and fro."""

    def __init__(self, state: SearchState, method: Method | None = None, *, lp_required: bool = False) -> None:
        self.state = state
        self.relaxation = relaxation_of(shop_costs(state), state.least_infeasible)
        self.shop = Search(state, method, lp_required=lp_required)
        relaxed = state.child(self.relaxation.costs)
        self.plain = _MakespanSearch(relaxed) if self.relaxation.is_makespan else Search(relaxed)
        self._part = _ONLY_LARGEST_TERM if self.relaxation.is_makespan else SUM  # The one that the relaxation keeps.
        self._last_of_shop: Solution | None = None  # Each search's best solution at the last exchange.
        self._last_of_plain: Solution | None = None
        self._priced = -math.inf  # The relaxation's bound from multipliers, when they last became the shop's prices.
        # The first multipliers for a makespan are nearly the best, so they are worth pricing at once.
        self._work_since_pricing = math.inf if self.relaxation.is_makespan else 0.0

    def begin(self) -> None:
        """Finds a first relaxed schedule and rough multipliers, for the shop's own opening to repair."""
        first_answer(self.plain.state)
        self._exchange()
        self.plain.run(_portfolio.OPENING)
        self.plain.run(_portfolio.HURRIED_DUAL)
        self._exchange()

    def solve(self) -> None:
        """Searches until the gap is closed or neither search has anything left to try, and writes the certificate."""
        try:
            self.begin()
            self.shop.run(_portfolio.OPENING)
            self._take_turns()
        finally:
            self.plain.state.take_spare()
            self._exchange()
        if self.state.solution is not None:
            if not self.plain.state.rounds:
                self.plain.run(_portfolio.CERTIFICATE)
            self._price()
            if not self.state.rounds:
                self.shop.run(_portfolio.CERTIFICATE)
        self.shop.run(_portfolio.LAST)

    def _take_turns(self) -> None:
        bounding = Turns[Search]()  # For the first thread.
        improving = Turns[Search]()  # For the second.
        active = [self.plain, self.shop]
        work = ROUNDS.first_work
        while active:
            self._exchange()
            if not self.state.gap_closed and self._is_pricing_due():
                self._price()  # The shop's own prices may prove more than the relaxation's did.
            if self.state.gap_closed:
                return
            # Bounds go by the squares, so a small part hardly counts. Relaxed schedules gain less, as they need repair.
            parts = self._parts_of_gap()
            search = bounding.next({one: parts[one] ** 2 for one in active})
            parts[self.plain] *= RELAXED.gap_in_schedule
            beside = self.shop if self.relaxation.is_makespan else improving.next({one: parts[one] for one in active})
            search.work = work
            if search.advance(beside):
                self._work_since_pricing += work
                work = search.work
            else:
                active.remove(search)
            active = [one for one in active if not one.state.gap_closed]

    def _in_shop(self, value: float) -> float:
        """Converts a value of the relaxation to the shop's, adding a bound on the parts that it leaves out."""
        left_out = sum(entry.bound for part, entry in self.state.parts.items() if part != self._part)
        return self.relaxation.in_shop(value) + left_out

    def _parts_of_gap(self) -> dict[Search, float]:
        """Returns, for each search, the share of the shop's gap that only it can close."""
        state = self.state
        if state.solution is None:
            return {self.plain: 1.0 if self.plain.state.solution is None else 0.0, self.shop: 1.0}
        relaxed = self._in_shop(self.plain.state.value)
        share = min(1.0, max(0.0, (relaxed - state.bound) / (state.value - state.bound)))
        if share and self.relaxation.is_makespan:  # One slot less may be what lets the work end before a break.
            share = max(share, RELAXED.least_for_makespan)
        return {self.plain: share, self.shop: 1 - share}

    def _exchange(self) -> None:
        """Gives each search the other's best solution if that is new, and the shop the relaxation's bound."""
        state = self.state
        plain = self.plain.state
        relaxation = self.relaxation
        if plain.least_infeasible is not self._last_of_plain:
            state.take_all([as_it_is(relaxation, plain.least_infeasible)], plain.solution_from)
        if state.least_infeasible is not self._last_of_shop:
            plain.take(relaxation.image_of(state.least_infeasible), state.solution_from)
        self._last_of_shop = state.least_infeasible
        self._last_of_plain = plain.least_infeasible
        plan = RelaxedPlan(relaxation, plain.least_infeasible, plain.plain_dual.multipliers.time)
        state.take_all([plan, Proof(self._proved())], plain.bound_from)

    def _proved(self) -> float:
        """Returns the bound that the relaxation proves for the shop."""
        plain = self.plain.state
        if plain.infeasible:
            return math.inf
        bound = plain.bound
        # Where costs have no common unit, a search skips what is better by only a rounding error, so its bound may be
        # that much too high. The shop would round such an error up to a whole unit of its own, so it is taken off.
        if self.state.costs.precision.resolves(bound) and not plain.costs.precision.resolves(bound):
            bound = plain.costs.cutoff(bound)
        return self._in_shop(bound)

    def _is_pricing_due(self) -> bool:
        """Whether pricing would gain enough for its work, which is large beside that of the first rounds."""
        state = self.state
        known = max(self._priced, state.parts[self._part].bound)
        gain = self.relaxation.in_shop(self.plain.state.plain_dual.bound) - known
        is_affordable = self._work_since_pricing > RELAXED.work_per_pricing * pricing_work(self.relaxation)
        return is_affordable and gain > RELAXED.least_pricing_gain * (state.value - known)

    def _price(self) -> None:
        """Gives the shop the relaxation's multipliers as its own prices, if they prove more than those that it has."""
        dual = self.plain.state.plain_dual
        if math.isinf(dual.bound):
            return
        bound = self.relaxation.in_shop(dual.bound)
        if bound > max(self._priced, self.state.parts[self._part].bound):
            self._priced = bound
            self._work_since_pricing = 0.0
            self.state.take_all(priced(self.relaxation, dual.multipliers), self.plain.state.bound_from)
