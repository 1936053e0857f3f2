"""Runs the column tree on a shop, where it bounds all parts of the objective together.

The tree starts from the best multipliers of the path relaxation, on the windows that a better schedule must keep. The
schedules that its nodes find are now and then improved by annealing.
"""

import math

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.columns.shop_dual import ShopDual
from pyomo_sched._search.exact.column_tree.shop_rules import ShopNode, ShopRules
from pyomo_sched._search.exact.column_tree.tree import ColumnTree
from pyomo_sched.certificate._parts import SUM
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._windows import windows_below

from ..engine import Engine, Snapshot
from ..findings import Findings, Proof
from .jobs_alone import ANY_SHOP
from .paths import MOST_JOBS, started
from .schedules import COOL, polished, shop_costs

_POLISH_EVERY = 1e8  # The tree does so much work between two runs of annealing.
_POLISH_PER_PAIR_OF_JOBS, _MOST_POLISH = 2e4, 1e7  # The work of one such run.
_MOST_MEMORY = 1.2e9  # Bytes in open nodes.
_RETRY_AT = 0.7  # A tree that did not fit is built again once the gap is down to this share.


class ShopBranchAndBound(Engine):
    name = "branch and bound"
    scopes = (ANY_SHOP,)
    _tree: ColumnTree[ShopNode, ShopDual] | None = None
    _rules: ShopRules
    _too_large_at = math.inf  # The gap at which the tree last did not fit.
    _polished_at = -math.inf  # The work that had been done at the last run of annealing.

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return costs.instance.jobs <= MOST_JOBS

    @property
    def busy(self) -> bool:
        return self._tree is not None or self._too_large_at == math.inf

    def step(self, state: Snapshot, work: float) -> Findings:
        gap = state.value - state.bound
        if self._tree is None and gap > _RETRY_AT * self._too_large_at:
            return
        try:
            yield from self._grow(state, self._tree or self._begin(state), work)
        except TooLarge:
            self._tree, self._too_large_at = None, gap

    def _grow(self, state: Snapshot, tree: ColumnTree[ShopNode, ShopDual], work: float) -> Findings:
        """Searches nodes for about `work`. Raises `TooLarge` if the open ones take too much memory."""
        rules, instance = self._rules, state.instance
        limit = tree.work + rules.work + work
        while (spent := tree.work + rules.work) < limit and not state.gap_closed:
            state.clock.check()
            rules.value = min(rules.value, state.value)
            tree.step(state.clock)
            while rules.found:
                solution = rules.found.pop()
                yield solution
                if spent - self._polished_at > _POLISH_EVERY and len(solution.job) >= (~instance.optional).sum():
                    self._polished_at = spent
                    polish = min(_MOST_POLISH, _POLISH_PER_PAIR_OF_JOBS * instance.jobs**2)
                    yield polished(state, solution, polish, COOL)
            yield Proof(tree.bound)
            if tree.is_done:
                self.exhausted = True
                return
            if tree.memory > _MOST_MEMORY:
                raise TooLarge

    def _begin(self, state: Snapshot) -> ColumnTree[ShopNode, ShopDual]:
        """Builds the tree's root, keeps the tree for later steps, and returns it."""
        costs = shop_costs(state)
        first, last = windows_below(costs, state.value, state.parts[SUM].bound)
        self._rules = ShopRules(costs, state.value)
        self._tree = ColumnTree(self._rules, self._rules.root(started(state, first, last, costs.instance.horizon)))
        return self._tree
