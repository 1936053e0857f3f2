"""Guesses the largest class of sizes that a schedule for total flow time uses.

With a profit target, the LP can do a sliver of a long and rich job where a schedule must do all of it. A guess forbids
the larger classes, and asks for one whole job's worth of its own. Every schedule fits one guess, so the least of their
bounds is a bound. That of a single guess is none.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._search.duals.time_prices.dual_function import lagrangian_bound
from .._search.engines.engine import Snapshot
from .._search.engines.findings import Findings, LpBound
from ..certificate.time._multipliers import Multipliers
from ..certificate.time._rows import ProfitCover
from ..instance._shares import Shares
from ..instance._types import Flags
from ..instance.costs._costs import Costs
from ..rounding._steps.size_classes import size_classes
from ..rounding._steps.tolerances import TINY
from ..solvers._types import Model
from ._lp import Solving, solve_lp


class SolvedGuess(NamedTuple):
    multipliers: Multipliers
    shares: Shares  # Its jobs are numbered as in the whole instance.


def guess_largest_class(
    state: Snapshot,
    solve: Callable[[Costs, Flags], Solving[SolvedGuess | None]],
    round_point: Callable[[Shares], Findings],
    *,
    every_guess: bool,
) -> Findings:
    """Solves and rounds the LP of each guess, from the largest class down, and yields the least of their bounds.

    Args:
        solve: Solves one guess, or returns None if it is infeasible. It gets the costs of the jobs up to that class,
            and which of all jobs are in it.
        round_point: Yields what a guess's point rounds to.
        every_guess: Whether to solve even those that cannot hold a better solution than the best one known.
    """
    instance = state.instance
    classes = size_classes(instance)
    least = math.inf
    for largest in np.unique(classes)[::-1].tolist():
        is_allowed = classes <= largest
        if not instance.meets_targets(is_allowed) or not instance.optional[~is_allowed].all():
            break
        costs = state.costs.only(np.flatnonzero(is_allowed))
        if len(instance.need):  # The guessed class must be used, which is one more profit target.
            profit = np.c_[costs.instance.profit, classes[is_allowed] == largest]
            costs = replace(costs, instance=replace(costs.instance, profit=profit, need=np.r_[instance.need, 1]))
        bound = max(costs.floor(), lagrangian_bound(costs, _portable(state.dual.multipliers)).bound)
        if (every_guess or bound < state.value) and (solved := (yield from solve(costs, classes == largest))):
            bound = max(bound, lagrangian_bound(costs, solved.multipliers).bound)
            yield LpBound(_portable(solved.multipliers))
            yield from round_point(solved.shares)
        least = min(least, bound)
    if len(instance.need):
        yield LpBound(least)


class PaperGuesses:
    """Solves the guesses as changes to the paper's solved LP. They must come from the largest class down."""

    def __init__(self, state: Snapshot, model: Model) -> None:
        self._state = state
        self._model = model
        self._unguessed = self._read()

    def _read(self) -> SolvedGuess:
        from ..models._parts._intervals import multipliers, shares_of

        instance = self._state.instance
        return SolvedGuess(multipliers(self._model, instance), shares_of(self._model, instance))

    def solve(self, costs: Costs, in_class: Flags) -> Solving[SolvedGuess | None]:
        """Solves one guess. If the point from before any guess fits it, that is its optimum too."""
        import pyomo.environ as pyo

        model = self._model
        instance = self._state.instance
        is_larger = ~np.isin(np.arange(instance.jobs), costs.instance.source)
        selected = self._unguessed.shares.selected(instance.jobs)
        uses_the_class = not len(instance.need) or selected[in_class].sum() >= 1 - TINY
        if uses_the_class and not selected[is_larger].any():
            return self._unguessed

        variables = list(model.selected.values())
        for job in np.flatnonzero(is_larger).tolist():
            variables[job].setub(0)
        model.del_component("largest_class")
        model.largest_class = pyo.Constraint(expr=sum(variables[job] for job in np.flatnonzero(in_class).tolist()) >= 1)
        if (yield from solve_lp(self._state, model, partial=True)) == math.inf:
            return None
        multipliers, shares = self._read()
        guess_row = {ProfitCover(len(instance.need), ()): abs(model.dual.get(model.largest_class, 0.0))}
        return SolvedGuess(replace(multipliers, covers={**multipliers.covers, **guess_row}), shares)


def _portable(multipliers: Multipliers) -> Multipliers:
    """Returns the multipliers that mean the same with any subset of the jobs: those of time and of the profit row."""
    profit_row = ProfitCover(0, ())
    covers = {profit_row: multipliers.covers[profit_row]} if profit_row in multipliers.covers else {}
    return Multipliers(multipliers.time, covers=covers)
