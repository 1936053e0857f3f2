"""The bound by stretches, the interior-point dual and sublimation, against brute force and each other."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given, settings

import brute
from pyomo_sched import Job, Problem, solve
from pyomo_sched._clock import Clock
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched._search.duals.time_prices.interior_point import Level, refined
from pyomo_sched._search.engines.plain.branch_and_bound import BranchAndBound
from pyomo_sched._search.engines.plain.capacity_dual import CapacityDualEngine
from pyomo_sched._search.engines.plain.first_answer import DispatchRules
from pyomo_sched._search.engines.plain.local_search import FirstPolishing
from pyomo_sched._search.engines.plain.stretches import StretchBound, is_steady
from pyomo_sched._search.exact.network_tree import tree as network_tree
from pyomo_sched._search.exact.programmes.stretches import Stretches
from pyomo_sched._search.exact.programmes.subsets import best_by_subsets
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from samples import SUMS, close, costs_of, crowd, lp_value, problems, random_multipliers, run_of, seeds, step

GO_ON = np.zeros(1, np.int64)


def lp_curve(costs, solution):
    level = Level(np.arange(costs.instance.horizon + 2), 10 * costs.value(solution) + 1, 1e-3, math.inf)
    return refined(costs, solution, TimeMultipliers.free(costs.instance), level, Clock())[0]


def bound_with_cuts(stretches, rng, width):
    cuts = [0]
    while (cut := cuts[-1] + stretches.longest + int(rng.integers(8))) <= stretches.end - stretches.longest:
        cuts.append(cut)
    limit = rng.choice([1.0, 10.0, 1e4])
    found = (stretches.bound(*ends, limit, width, GO_ON).bound for ends in pairwise([*cuts, stretches.end]))
    return stretches.base + sum(found)


@settings(max_examples=4 * settings().max_examples)
@given(problems((2, 5), 4, (1, 3), SUMS, ["none"], ("releases", "deadlines", "penalties", "downtime")), seeds)
def test_stretches_add_up_to_a_bound_under_any_multipliers(data, seed):
    state, best, rng = run_of(data), brute.optimum(data, brute.by_orders), np.random.default_rng(seed)
    step(state, DispatchRules(), 0)
    assume(state.instance.pools == 1 and state.solution is not None)
    stretches = Stretches(state.costs, random_multipliers(state.instance, rng, 3).time, state.solution)
    assert state.costs.objective(bound_with_cuts(stretches, rng, int(rng.choice([1, 3, 1000])))) <= best + 1e-6
    whole = stretches.bound(0, stretches.end, state.value - stretches.base, 1000, GO_ON)
    assert state.costs.objective(stretches.base + whole.bound) <= best + 1e-6


@pytest.mark.parametrize("machines", [1, 2, 3])
def test_stretches_gain_on_the_lp_and_never_pass_the_optimum(machines):
    gains = 0
    for seed in range(12):
        costs = costs_of(crowd(12, "weighted-flow", longest=12, load=1.1, seed=seed, machines=machines))
        best = best_by_subsets(costs, Clock())
        stretches, rng = Stretches(costs, lp_curve(costs, best), best), np.random.default_rng(seed)
        bounds = [bound_with_cuts(stretches, rng, width) for width in (2, 5, 1000, 1000, 1000)]
        assert max(bounds) <= costs.value(best) + 1e-6
        assert stretches.base + stretches.bound(0, stretches.end, 1e4, 20_000, GO_ON).bound == close(costs.value(best))
        gains += max(bounds) > stretches.base + 0.01
    assert gains


def test_the_interior_point_dual_reaches_the_lp():
    problem = crowd(14, longest=6, load=1.3, machines=2)
    state = run_of(problem)
    step(state, DispatchRules(), 0)
    bound = lagrangian_bound(state.costs, Multipliers(lp_curve(state.costs, state.solution))).bound
    assert bound == pytest.approx(lp_value(problem, "time-indexed", lazy=False), rel=0.005)


def test_a_steady_load_is_proved_by_stretches():
    result = solve(crowd(200, "weighted-flow", load=0.8, machines=2))
    assert (result.status, result.found_by["bound"]) == ("optimal", StretchBound.name)


@pytest.mark.parametrize(("waiting", "expected"), [(20, True), (120, False)])
def test_a_long_backlog_is_not_steady_though_the_median_job_never_waits(waiting, expected):
    urgent = [Job(k, 2001, release=2001 * k, weight=100) for k in range(250)]
    backlog = [Job(f"later {k}", 2000) for k in range(waiting)]
    state = run_of(Problem(urgent + backlog, objective="weighted-flow"))
    step(state, DispatchRules(), 0)
    assert np.median(state.solution.start - state.instance.release[state.solution.job]) == 0
    assert is_steady(state) == expected


def test_sublimation_finds_the_optimum_that_branching_finds(monkeypatch):
    used, real = [], network_tree.sublimated

    def optimum(problem, sublimated):
        monkeypatch.setattr(network_tree, "sublimated", sublimated)
        state = run_of(problem)
        for engine in (DispatchRules(), FirstPolishing(), CapacityDualEngine(), BranchAndBound()):
            step(state, engine, 1e11 if isinstance(engine, BranchAndBound) else 2e7)
        assert state.gap_closed
        return state.value

    for seed in range(12):
        problem = crowd(45, "weighted-flow", longest=30, load=1.2, seed=seed)
        assert optimum(problem, lambda *given: used.append(given[1].tobytes()) or real(*given)) == optimum(
            problem, lambda *_: None
        )
    assert len(set(used)) >= 2
