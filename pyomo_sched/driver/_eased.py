"""Searches a problem with further rules beside its eased form, so that a rule costs only as much as it binds.

The *eased* problem leaves out or weakens the further rules (see `problem/_easing.py`), so its bounds hold for the
problem itself. It is solved as any other is. After each of its rounds, its bound is taken over and its schedule is
*lifted* to one that keeps the rules. The more that costs, the more rounds the search under the rules themselves gets.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._search.engines.findings import Proof
from .._search.engines.shop.schedules import shop_costs
from .._search.engines.shop.tied_dispatch import EasedGuide
from .._search.local.shop.lifting import lifted
from ..instance._conversion import instance_of
from ..instance._instance import Instance, Solution
from ..instance.costs._constants import without_large_constant
from ..instance.shop._costs import costs_of
from ..methods._method import Method
from ..problem._easing import eased
from . import _portfolio
from ._loop import Search
from ._parameters import EASED
from ._state import SearchState
from ._turns import Turns

_OWN, _EASED = "own", "eased"
_CONVERSION = 1e-13  # The share by which a bound is lowered for its way from one scale to the other.


class _Settled(Exception):
    """Unwinds the search of the eased problem once the problem itself is solved."""


def eased_state(state: SearchState) -> SearchState:
    """Returns a new state for the eased form of the state's problem."""
    return state.child(without_large_constant(costs_of(instance_of(eased(state.instance.problem).problem))))


def take_over(state: SearchState) -> None:
    """Gives the state the bound of its eased problem, and that problem's best schedule lifted to keep the rules."""
    other = state.eased
    assert other is not None
    if _is_hopeless(state.instance):
        state.take(Proof(math.inf), "jobs alone")
    bound = math.inf if other.infeasible else _in_own_terms(state, other.bound)
    # Where the eased costs have no common unit, their search skips what is better by only a rounding error. If this
    # problem's costs have one, the bound is rounded up to it, and so must first give that error back.
    if state.costs.precision.resolves(bound) and not other.costs.precision.resolves(other.bound):
        bound = _in_own_terms(state, other.costs.cutoff(other.bound))
    state.take_all([Proof(bound * (1 - math.copysign(_CONVERSION, bound)))], other.bound_from)
    if other.least_infeasible is not state.lifted_from:
        state.lifted_from = other.least_infeasible
        guide = _as_guide(state, other.least_infeasible)
        state.take_all([EasedGuide(guide)], other.solution_from)
        for solution in lifted(shop_costs(state), guide):
            state.take_all([solution], other.solution_from)
            if state.solution is not None and not state.clock.left:
                break


def _is_hopeless(instance: Instance) -> bool:
    """Whether single jobs or their links already show that there is no schedule."""
    windows = eased(instance.problem).windows
    if not instance.meets_targets(instance.possible) or not (instance.possible | instance.optional).all():
        return True
    return bool(windows.cycle) or windows.late_job is not None


def _as_guide(state: SearchState, solution: Solution) -> Solution:
    """Returns a solution of the eased problem in the jobs and the slots of the state's own instance."""
    assert state.eased is not None
    instance = state.instance
    theirs = state.eased.instance
    kept = np.flatnonzero(np.array(eased(instance.problem).windows.shortest) > 0)  # The jobs that easing keeps.
    origin = int(theirs.origin / instance.step)
    factor = int(theirs.step / instance.step)
    return Solution(
        kept[solution.job], solution.machine, origin + factor * solution.start, origin + factor * solution.end
    )


def _in_own_terms(state: SearchState, value: float) -> float:
    """Converts a value of the eased problem to the scale of the state's own costs."""
    assert state.eased is not None
    return state.costs.value_of(state.eased.costs.objective(value) + float(eased(state.instance.problem).offset))


class WithEasing:
    """Lets the search of a problem with further rules take turns with the solve of its eased form."""

    def __init__(self, state: SearchState, method: Method, *, lp_required: bool) -> None:
        assert state.eased is not None
        self.state = state
        self.eased = state.eased
        self.search = Search(state, method, lp_required=lp_required)
        self._turns = Turns[str]()
        self._is_active = True  # Whether the search under the rules still has anything to try.

    def solve(self, solve_eased: Callable[[], None]) -> None:
        """Runs `solve_eased`, with the own search between its rounds, and then the own search by itself."""
        self.search.run(_portfolio.OPENING)
        self.eased.after_round = self._after_round
        with suppress(_Settled):
            if not self.state.gap_closed:
                solve_eased()
        self.eased.after_round = None
        take_over(self.state)
        while self.search.advance():
            pass
        self.search.run(_portfolio.LAST)

    def _after_round(self, work: float) -> None:
        take_over(self.state)
        while self._is_active and self._turns.next(self._parts_of_gap()) == _OWN:
            self.search.work = work
            self._is_active = self.search.advance()
        if self.state.gap_closed and not self.eased.gap_closed:
            raise _Settled

    def _parts_of_gap(self) -> dict[str, float]:
        """Returns each search's weight for the turns, from the share of the gap that is the eased problem's own."""
        state = self.state
        share = 0.0
        if state.solution is not None and state.value > state.bound:
            share = (_in_own_terms(state, self.eased.value) - state.bound) / (state.value - state.bound)
        share = min(1.0, share) ** EASED.power
        least = EASED.least_share_for_sums if shop_costs(state).has_sum else EASED.least_share
        return {_EASED: max(share, least), _OWN: max(1 - share, EASED.least_share)}
