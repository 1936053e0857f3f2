"""Each search on its own against brute force, since `solve` would let the subset programme hide its faults."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import brute
from pyomo_sched import Problem, check
from pyomo_sched._clock import Clock
from pyomo_sched.driver._loop import first_answer, price_jobs, price_time
from pyomo_sched.certificate._multipliers import TimeMultipliers, Multipliers, ProfitCover
from pyomo_sched.certificate._exact_bound import proved
from pyomo_sched.heuristics._annealing import anneal
from pyomo_sched.heuristics._beam_search import beam_search
from pyomo_sched.lagrangian._dual_function import lagrangian_bound
from pyomo_sched.exact._branch_and_bound import LagrangianBranchAndBound
from pyomo_sched.heuristics._dispatch import dispatched
from pyomo_sched.heuristics._dynasearch import dynasearch
from pyomo_sched.heuristics._local_search import LocalSearch, rank
from pyomo_sched.heuristics._knapsack_beam import pack
from pyomo_sched.lagrangian._block_ascent import BlockCoordinateAscent
from pyomo_sched.instance._timing import list_schedule
from pyomo_sched.exact._backward_dp import better_by_backward_dp
from pyomo_sched.lagrangian._energy_bound import infeasibility_multipliers
from samples import SUMS, close, costs_of, crowd, lp_value, problem_of, problems, run_of

NO_HALT = np.zeros(1, np.int64)
PACKED = ["capacity", "unrelated", "penalties"]
seeds = st.integers(0, 2**32)


@settings(max_examples=max(400, settings().max_examples))
@given(problems(jobs=(3, 6), longest=6, machines=(1, 3), kinds=[*SUMS, "assignment"], preemptions=["none"]))
def test_branch_and_price_loses_no_optimum_to_its_dominance_rules(data):
    """It is told only that something a little worse exists, so it must find the optimum by itself."""
    best, run = brute.optimum(data, brute.by_orders), run_of(data)
    assume(best < math.inf)
    first_answer(run)
    price_time(run, 3e6)
    above = run.costs.value_of(best) + 2 * (run.costs.quantum or 1)
    tree = LagrangianBranchAndBound(run.costs, run.proof.multipliers, above)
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
    price_time(run, 3e6)
    above = run.costs.value_of(best) + 2 * (run.costs.quantum or 1)
    solution = better_by_backward_dp(run.costs, run.proof.multipliers.time, above, math.inf, Clock())
    assert run.costs.objective(run.costs.value(solution)) == close(best)


def random_multipliers(instance, rng, scale):
    at = np.unique(np.r_[0, rng.integers(1, instance.horizon + 3, rng.choice([1, 3, 5, 30]))])
    curve = TimeMultipliers(
        at, scale * rng.random((instance.pools, len(at))), not instance.preemptive and bool(rng.integers(2))
    )
    capacity_multipliers = {pool: scale * rng.random() for pool in np.flatnonzero(instance.capacity < 10**6).tolist()}
    held = tuple(np.flatnonzero(rng.random(instance.jobs) < 0.3).tolist())
    return Multipliers(
        curve, capacity_multipliers, {ProfitCover(k, held): 3 * rng.random() for k in range(len(instance.need))}
    )


@settings(max_examples=max(200, settings().max_examples))
@given(problems(kinds=[*SUMS, "assignment"]), seeds)
def test_any_prices_give_a_valid_bound(data, seed):
    costs, rng = costs_of(data), np.random.default_rng(seed)
    multipliers = random_multipliers(costs.instance, rng, rng.choice([0.3, 3]))
    exact = float(proved(costs.instance, multipliers))
    assert lagrangian_bound(costs, multipliers).bound <= exact <= costs.value_of(brute.optimum(data)) + 1e-9


@settings(max_examples=max(150, settings().max_examples))
@given(problems(longest=40, kinds=SUMS), seeds)
def test_the_sweep_over_knots_agrees_with_a_look_at_every_slot(data, seed):
    costs, rng = costs_of(data | ({"rate": 0.02} if "rate" in data else {})), np.random.default_rng(seed)
    multipliers = random_multipliers(costs.instance, rng, rng.choice([1, 30]))
    slots = np.arange(multipliers.time.at[-1] + 1)
    fine = lagrangian_bound(
        costs, replace(multipliers, time=TimeMultipliers(slots, multipliers.time.on(slots), False))
    ).bound
    assert float(proved(costs.instance, multipliers)) == close(fine)
    assert lagrangian_bound(costs, multipliers).bound <= fine + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_price_search_reaches_the_optimum_of_the_lp(seed):
    problem = crowd(10, longest=8, machines=2, load=1.5, seed=seed)
    run = run_of(problem)
    first_answer(run)
    price_time(run, 1e7)
    for _ in range(4):
        price_jobs(run, 1e9)
    assert min(run.proof.bound, run.target) == pytest.approx(
        min(lp_value(problem, "time-indexed", pooled=True), run.target), rel=2e-3
    )


@settings(max_examples=max(150, settings().max_examples))
@given(problems(jobs=(2, 12), longest=6, machines=(1, 3), kinds=[*SUMS, "assignment"]), seeds)
def test_annealing_keeps_a_schedule_valid_and_no_worse(data, seed):
    costs = costs_of(data)
    instance, start = costs.instance, next(dispatched(costs))
    solution = anneal(costs, start, 3e5, np.random.default_rng(seed), NO_HALT, heat=0.3, enough=-math.inf)
    verdict = check(Problem.from_dict(data), instance.schedule(solution))
    assert bool(verdict) == (not instance.violation(solution))
    assert not verdict or verdict.objective == close(costs.objective(costs.value(solution)))
    if not instance.violation(start) and not instance.migrating:
        assert verdict and costs.value(solution) <= costs.value(start) + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_no_swap_or_shift_improves_on_dynasearch(seed):
    costs = costs_of(crowd(14, seed=seed))
    solution = dynasearch(costs, list_schedule(costs, np.arange(14)), 0, np.random.default_rng(0), NO_HALT)
    order = solution.job[np.argsort(solution.start)].tolist()
    for a in range(14):
        for b in range(14):
            swapped, shifted = order.copy(), order.copy()
            swapped[a], swapped[b] = order[b], order[a]
            shifted.insert(b, shifted.pop(a))
            assert min(
                costs.value(list_schedule(costs, np.array(other))) for other in (swapped, shifted)
            ) >= costs.value(solution)


@settings(max_examples=max(150, settings().max_examples))
@given(problems(jobs=(3, 6), longest=6, kinds=SUMS, preemptions=["none"], features=["releases", "deadlines"]), seeds)
def test_a_wide_beam_is_exact_on_identical_machines_whatever_the_prices(data, seed):
    costs, rng = costs_of(data), np.random.default_rng(seed)
    start = list_schedule(costs, rng.permutation(costs.instance.jobs))
    assume(not costs.instance.violation(start))
    solution = beam_search(costs, start, random_multipliers(costs.instance, rng, 2).time, 2e7, rng, NO_HALT)
    assert check(Problem.from_dict(data), costs.instance.schedule(solution)).objective == close(
        brute.optimum(data, brute.by_orders)
    )


@settings(max_examples=max(150, settings().max_examples))
@given(problems(jobs=(2, 6), machines=(1, 3), kinds=["assignment"], preemptions=["none"], features=PACKED), seeds)
def test_a_wide_beam_packs_exactly_whatever_the_prices(data, seed):
    costs, rng = costs_of(data), np.random.default_rng(seed)
    solution = pack(costs, next(dispatched(costs)), 9 * rng.random(costs.instance.jobs), 1e7, rng, NO_HALT)
    verdict = check(Problem.from_dict(data), costs.instance.schedule(solution))
    assert (verdict.objective if verdict else math.inf) == close(brute.optimum(data, brute.by_orders))


def test_a_beam_takes_jobs_in_and_out():
    costs = costs_of(problem_of("completion", [4, 1, 1, 1], penalty=[2, 9, 9, 9]))
    start = list_schedule(costs, np.arange(3))
    solution = beam_search(costs, start, TimeMultipliers.free(costs.instance), 1e6, np.random.default_rng(0), NO_HALT)
    assert sorted(solution.job) == [1, 2, 3] and costs.value(solution) == 8


@settings(max_examples=max(200, settings().max_examples))
@given(problems(jobs=(3, 12), longest=6, machines=(1, 3), kinds=[*SUMS, "late-jobs", "assignment"]), seeds)
def test_local_search_returns_a_plan_that_the_checker_ranks_alike(data, seed):
    costs, rng = costs_of(data), np.random.default_rng(seed)
    start, curve = next(dispatched(costs)), random_multipliers(costs.instance, rng, 1).time
    solution = LocalSearch(rng, Clock(), 0.1, -math.inf, curve, rng.random(costs.instance.jobs)).polish(
        costs, start, 1e6
    )
    verdict = check(Problem.from_dict(data), costs.instance.schedule(solution))
    assert bool(verdict) == (not costs.instance.violation(solution)) and rank(costs, solution) <= rank(costs, start)
    assert not verdict or verdict.objective == close(costs.objective(costs.value(solution)))


@pytest.mark.parametrize(
    "fields", [{}, {"machines": 2, "target": 400}, {"preemption": "same-machine"}], ids=lambda fields: str(list(fields))
)
def test_each_stretch_gains_what_it_says(fields):
    run = run_of(crowd(120, "weighted-flow", load=1.0, **fields))
    first_answer(run)
    price_time(run, 2e7)
    block_ascent = BlockCoordinateAscent(run.costs, run.curves.multipliers, Clock())
    before = block_ascent.value
    for _ in range(5):
        block_ascent.step(run.solution, run.value)
        assert block_ascent.value == close(lagrangian_bound(run.costs, block_ascent.multipliers).bound)
    assert block_ascent.value > before


@settings(max_examples=max(100, settings().max_examples))
@given(problems(kinds=["makespan"]), st.integers(0, 6))
def test_workload_refutes_no_makespan_that_can_be_met(data, limit):
    instance = costs_of(data).instance
    if multipliers := infeasibility_multipliers(instance, limit, 1e7, Clock()):
        assert proved(instance, multipliers) > 0 and brute.optimum(data) > instance.time(limit)


def test_workload_counts_from_the_busiest_release():
    instance = costs_of(problem_of("makespan", [1] + [3, 4] * 20, release=[0] + [100] * 40, machines=2)).instance
    assert infeasibility_multipliers(instance, 169, 0, Clock()) and not infeasibility_multipliers(
        instance, 170, 0, Clock()
    )
