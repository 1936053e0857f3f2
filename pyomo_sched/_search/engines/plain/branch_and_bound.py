"""The engine for Lagrangian branch and bound, with local search on the solutions that its nodes round to."""

import math

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched._search.exact.network_tree.tree import LagrangianBranchAndBound
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance._presolve import ONLY_LOADS, only_loads_matter
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import INDEPENDENT_JOBS, SUM_COSTS, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, JobMultipliers, Proof
from .local_search import COOL, guided_search

_MOST_JOBS = 600  # The r-algorithm's metric grows with their square.
_RETRY_AT = 0.6  # A network that did not fit is built again once the gap is down to this share.
_POLISH_EVERY = 4  # Between two local searches, the tree does so many times the work of one.
_POLISH_WORK = 4e7  # The most for one local search.
_POLISH_PER_PAIR_OF_JOBS = 2e3


class BranchAndBound(Engine):
    """Searches the network tree. A subclass may plant it from other multipliers, and polish in another way."""

    name = "branch and bound"
    scopes: tuple[Scope, ...] = (Scope(SUM_COSTS | INDEPENDENT_JOBS), ONLY_LOADS)
    _tree: LagrangianBranchAndBound | None = None
    _too_large_at = math.inf  # The gap at which the network last did not fit.
    _fixed_at = -math.inf  # The bound of the last multipliers with cuts by which the tree was fixed.

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        instance = costs.instance
        return instance.jobs <= _MOST_JOBS and (not instance.preemptive or only_loads_matter(instance))

    @property
    def busy(self) -> bool:
        return self._tree is not None or self._too_large_at == math.inf

    def step(self, state: Snapshot, work: float) -> Findings:
        gap = state.value - state.bound
        if self._tree is None and gap > _RETRY_AT * self._too_large_at:
            return
        try:
            self._tree = self._tree or self._planted(state)
            if state.dual.multipliers.rows and state.dual.bound > self._fixed_at:
                self._fixed_at = state.dual.bound
                self._tree.fix_by(state.dual.multipliers)
            yield from self._search(self._tree, state, work)
        except TooLarge:
            self._tree = None
            self._too_large_at = gap

    def _planted(self, state: Snapshot) -> LagrangianBranchAndBound:
        """A new tree, from the best multipliers that have no cuts."""
        multipliers = state.plain_dual.multipliers
        outcome = lagrangian_bound(state.costs, multipliers)
        return LagrangianBranchAndBound(state.costs, multipliers, outcome.subproblem.value, outcome.bound, state.value)

    def _polished(self, state: Snapshot, solution: Solution, work: float) -> Solution:
        return guided_search(state, COOL).polish(state.costs, solution, work)

    def _search(self, tree: LagrangianBranchAndBound, state: Snapshot, work: float) -> Findings:
        polished = -math.inf  # The tree's work at the last local search.
        each = min(_POLISH_WORK, _POLISH_PER_PAIR_OF_JOBS * state.instance.jobs**2)
        for solution in tree.search(state.value, work, state.clock):
            yield solution
            yield JobMultipliers(tree.job_multipliers)
            if tree.work - polished > _POLISH_EVERY * each:
                yield self._polished(state, solution, each)
                polished = tree.work
            tree.value = min(tree.value, state.value)
            yield Proof(tree.bound)
            if state.gap_closed:
                break
        yield JobMultipliers(tree.job_multipliers)
        yield Proof(tree.bound)
