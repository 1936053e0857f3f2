"""Exact search: picks the kind that fits the instance, and feeds what it finds to the run."""

from contextlib import suppress
from dataclasses import replace

from ..certificate._multipliers import Multipliers
from ..exact import _backward_dp
from ..exact._branch_and_bound import LagrangianBranchAndBound
from ..exact._deadline_branching import DeadlineBranching
from ..exact._preemptive_flow import MOST_FLOW_ARCS, flow_arcs, plan_within
from ..lagrangian._assignment_dual import TooLarge
from ..exact._subset_dp import best_by_subsets, subset_work
from ._second_thread import polish_now
from ._state import SearchState

_MOST_SUBSET_WORK = 2e10
_MOST_MIGRATING_JOBS = 24


class Closing:
    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.tree: LagrangianBranchAndBound | DeadlineBranching | None = None
        self.subsets_fit = subset_work(state.instance) <= _MOST_SUBSET_WORK
        self.prefix_work = 0.0
        self.too_large_at = float("inf")  # The gap at which a network last did not fit.
        if state.instance.migrating and (
            state.instance.jobs <= _MOST_MIGRATING_JOBS or not state.costs.terms.weight.any()
        ):
            self.tree = DeadlineBranching(state.costs) if flow_arcs(state.instance) <= MOST_FLOW_ARCS else None

    @property
    def alive(self) -> bool:
        """Whether more work could still close the gap."""
        return self.tree is not None or self.subsets_fit

    def small(self, work: float) -> None:
        """The searches that need no multipliers."""
        state, instance = self.state, self.state.instance
        if self.subsets_fit and subset_work(instance) <= work:
            self.subsets_fit = False
            try:
                solution = best_by_subsets(state.costs, state.clock)
            except TooLarge:
                return
            state.prove(float("inf") if solution is None else min(state.offer(solution), state.value))
        elif isinstance(self.tree, DeadlineBranching):
            for solution in self.tree.search(state.value, work, state.clock):
                state.offer(solution)
            state.prove(self.tree.bound)
        elif (
            instance.migrating
            and state.solution is None
            and not len(instance.need)
            and flow_arcs(instance) <= MOST_FLOW_ARCS
        ):
            solution = plan_within(instance, instance.latest.max(axis=1).clip(1) * ~instance.optional)
            if solution is None:
                state.prove(float("inf"))
            else:
                state.offer(solution)

    def by_prefixes(self, work: float) -> None:
        """For long horizons. It cannot be resumed, so it starts again whenever it is given far more work."""
        state = self.state
        if not state.gap_closed and work >= 2 * self.prefix_work and _backward_dp.applies(state.instance):
            self.prefix_work = work
            with suppress(TooLarge):
                solution = _backward_dp.better_by_backward_dp(
                    state.costs, state.proof.multipliers.time, state.value, work, state.clock
                )
                if solution is not None:
                    state.offer(solution)
                state.prove(state.value)

    def step(self, work: float, multipliers: Multipliers) -> None:
        state = self.state
        self.small(work)
        gap = state.value - state.bound
        still_too_large = self.tree is None and gap > 0.6 * self.too_large_at
        if state.gap_closed or still_too_large or isinstance(self.tree, DeadlineBranching):
            return
        try:
            self.tree = self.tree or LagrangianBranchAndBound(state.costs, replace(multipliers, rows={}), state.value)
            self._branch(self.tree, work)
        except TooLarge:
            self.tree, self.too_large_at = None, gap
            self.by_prefixes(10 * work)

    def _branch(self, tree: LagrangianBranchAndBound, work: float) -> None:
        state, polished = self.state, tree.work - 1e8
        try:
            for solution in tree.search(state.value, work, state.clock):
                state.offer(solution)
                state.job_multipliers = tree.job_multipliers
                if tree.work - polished > 8e7:
                    polish_now(state, solution, 2e7, heat=0.02)
                    polished = tree.work
                tree.value = min(tree.value, state.value)
                state.prove(tree.bound)
                if state.gap_closed:
                    break
        finally:
            state.job_multipliers = tree.job_multipliers
            state.prove(tree.bound)
