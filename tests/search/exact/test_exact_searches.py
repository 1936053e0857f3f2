"""Each of the exact searches on its own, since `solve` would let the subset programme hide its faults."""

import math

from hypothesis import assume, given, settings

import brute
from pyomo_sched._clock import Clock
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched._search.engines.plain.capacity_dual import CapacityDualEngine
from pyomo_sched._search.exact.network_tree.tree import LagrangianBranchAndBound
from pyomo_sched._search.exact.programmes.backward import better_by_backward_dp
from pyomo_sched.driver._loop import first_answer
from samples import SUMS, close, problems, run_of, step


@settings(max_examples=max(400, settings().max_examples))
@given(problems(jobs=(3, 6), longest=6, machines=(1, 3), kinds=[*SUMS, "assignment"], preemptions=["none"]))
def test_branch_and_bound_loses_no_optimum_to_its_dominance_rules(data):
    """It is told only that something a little worse exists, so it must find the optimum by itself."""
    best, run = brute.optimum(data, brute.by_orders), run_of(data)
    assume(best < math.inf)
    first_answer(run)
    step(run, CapacityDualEngine(), 3e6)
    above = run.costs.value_of(best) + 2 * (run.costs.quantum or 1)
    outcome = lagrangian_bound(run.costs, run.dual.multipliers)
    tree = LagrangianBranchAndBound(run.costs, run.dual.multipliers, outcome.subproblem.value, outcome.bound, above)
    found = [
        run.costs.value(solution)
        for solution in tree.search(above, math.inf, Clock())
        if not run.instance.violation(solution)
    ]
    assert not tree.stack
    assert run.costs.objective(min(found)) == close(best)


@settings(max_examples=max(300, settings().max_examples))
@given(problems(jobs=(2, 7), longest=9, machines=(1, 1), kinds=SUMS, preemptions=["none"], features=[]))
def test_the_search_over_prefixes_loses_no_optimum_to_its_rules(data):
    best, run = brute.optimum(data, brute.by_orders), run_of(data)
    first_answer(run)
    step(run, CapacityDualEngine(), 3e6)
    above = run.costs.value_of(best) + 2 * (run.costs.quantum or 1)
    solution = better_by_backward_dp(run.costs, run.dual.multipliers.time, above, math.inf, Clock())
    assert run.costs.objective(run.costs.value(solution)) == close(best)
