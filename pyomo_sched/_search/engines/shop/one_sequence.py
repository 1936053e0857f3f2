"""Earliness and tardiness on one machine, by the network tree that plain problems use.

With no setups or links, the only thing that a shop adds here is that waiting can pay. The network allows for that, so
its dominance rules and sublimation apply, which the column tree lacks.
"""

import math

import numpy as np

from pyomo_sched._errors import TooLarge
from pyomo_sched._search.duals.network.assignment_dual import AssignmentDual
from pyomo_sched._search.exact.network_tree.tree import LagrangianBranchAndBound
from pyomo_sched.certificate._parts import SUM, PartBound
from pyomo_sched.certificate.shop._multipliers import PathMultipliers
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._instance import Solution
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._timing import generate, retimed
from pyomo_sched.problem._features import WAITING_PAYS, Feature, Scope

from ..engine import Snapshot
from ..findings import Findings
from ..plain.branch_and_bound import BranchAndBound
from .paths import CERTIFICATE_ROUNDING, first_multipliers
from .schedules import COOL, polished, shop_costs

_MOST_JOBS, _MOST_CELLS = 300, 5e6  # The second is of jobs times slots. Within both, a certificate can be checked.
_EVALUATIONS_PER_JOB = 3  # Of the dual function, before the tree begins.
_POLISH_PER_PAIR_OF_JOBS = 4e3  # The work of annealing on the order that this dual suggests.


class SequenceWithIdling(BranchAndBound):
    """The branch and bound of plain problems, begun from a rough dual and with the local search of shops."""

    scopes = (Scope(Feature.RELEASES | Feature.DEADLINES, needs=WAITING_PAYS),)
    _dual: AssignmentDual | None = None

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        instance = costs.instance
        is_small = instance.jobs <= _MOST_JOBS and instance.jobs * instance.horizon <= _MOST_CELLS
        return is_small and isinstance(costs, ShopCosts) and costs.vees.exact and not instance.charge.any()

    @property
    def busy(self) -> bool:
        return not self.exhausted and super().busy

    def step(self, state: Snapshot, work: float) -> Findings:
        if state.solution is None:  # Deadlines are tight, and the column tree is better at finding a way.
            self.exhausted = True
            return
        if self._dual is None:
            try:
                yield from self._rough_dual(state, state.solution)
            except TooLarge:
                self.exhausted = True
                return
        if not state.gap_closed:
            yield from super().step(state, work)

    def _rough_dual(self, state: Snapshot, guide: Solution) -> Findings:
        """Improves the assignment dual briefly, and yields its bounds and a schedule in the order that it suggests.

        That bound is the certificate's, and that order is far better than a short search finds.
        """
        costs, instance = shop_costs(state), state.instance
        no_rows = Multipliers(TimeMultipliers.free(instance))
        dual = AssignmentDual(costs, no_rows, first_multipliers(costs, guide), state.clock)
        for _ in dual.improve(math.inf, state.target, _EVALUATIONS_PER_JOB):
            first, last = instance.earliest[:, 0], instance.latest[:, 0].clip(0)
            proof = PathMultipliers(dual.point, {}, first, last, below=state.value, until=instance.horizon)
            margin = CERTIFICATE_ROUNDING * float(np.abs(dual.point).sum() + abs(dual.value))
            yield PartBound(SUM, min(dual.value - margin, state.value), proof)
        self._dual = dual
        order = np.argsort(dual.mean_starts(), kind="stable")
        suggested = retimed(costs, generate(costs, order, np.zeros(instance.jobs, np.int64)))
        yield self._polished(state, suggested, _POLISH_PER_PAIR_OF_JOBS * instance.jobs**2)

    def _planted(self, state: Snapshot) -> LagrangianBranchAndBound:
        assert self._dual is not None
        no_rows = Multipliers(TimeMultipliers.free(state.instance))
        return LagrangianBranchAndBound(state.costs, no_rows, self._dual.point, self._dual.value, state.value)

    def _polished(self, state: Snapshot, solution: Solution, work: float) -> Solution:
        return polished(state, solution, work, COOL)
