"""The engines for jobs that migrate: an exact search, and an exact test of feasibility."""

import math

import numpy as np

from pyomo_sched._search.exact.deadline_tree import DeadlineBranching
from pyomo_sched._search.exact.preemptive_flow import MOST_FLOW_ARCS, flow_arcs, plan_within
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.problem._features import ANY_PREEMPTION, INDEPENDENT_JOBS, SUM_COSTS, Feature, Scope

from ..engine import Engine, Snapshot
from ..findings import Findings, Proof

_MOST_JOBS = 24
_SCOPE = Scope(SUM_COSTS | INDEPENDENT_JOBS, needs=ANY_PREEMPTION)


class DeadlineBranchingEngine(Engine):
    """Branches on the jobs' ends. It takes a few jobs, or any number if their ends cost nothing."""

    name = "branching on deadlines"
    scopes = (_SCOPE,)
    _tree: DeadlineBranching | None = None

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        few_choices = costs.instance.jobs <= _MOST_JOBS or not costs.terms.weight.any()
        return few_choices and flow_arcs(costs.instance) <= MOST_FLOW_ARCS

    def step(self, state: Snapshot, work: float) -> Findings:
        self._tree = self._tree or DeadlineBranching(state.costs)
        yield from self._tree.search(state.value, work, state.clock)
        yield Proof(self._tree.bound)


class FeasibleFlow(Engine):
    """Finds a schedule of the required jobs that meets their deadlines, or proves that there is none."""

    name = "maximum flow"
    scopes = (_SCOPE._replace(handles=_SCOPE.handles & ~Feature.PROFIT_TARGETS),)

    @classmethod
    def fits(cls, costs: Costs) -> bool:
        return flow_arcs(costs.instance) <= MOST_FLOW_ARCS

    @property
    def busy(self) -> bool:
        return False

    def step(self, state: Snapshot, work: float) -> Findings:
        instance = state.instance
        deadlines = np.where(instance.optional, 0, instance.latest.max(axis=1).clip(1))  # 0 leaves a job out.
        solution = plan_within(instance, deadlines)
        yield Proof(math.inf) if solution is None else solution
