"""The small proofs and networks of exact search, each against brute force."""

from itertools import combinations, product

import numpy as np
import pytest

from pyomo_sched import Problem
from pyomo_sched._search.duals.network.dag import Rows, shortest_paths
from pyomo_sched._search.engines.plain.loads import _counting_bound, _next_subset_sum
from pyomo_sched._search.exact.network_tree.knapsacks import knapsack_network
from pyomo_sched._search.exact.overload import overloaded_window
from samples import close, costs_of, problem_of


def test_an_overloaded_window_is_found_exactly_where_there_is_one():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(60):
        size, release = rng.integers(1, 5, 7), rng.integers(0, 4, 7)
        deadline = release + size + rng.integers(0, 5, 7)
        problem = problem_of("flow", size.tolist(), machines=2, release=release.tolist(), deadline=deadline.tolist())
        windows = [(start, end) for start in release for end in deadline if start < end]
        is_overloaded = any(size[(release >= a) & (deadline <= b)].sum() > 2 * (b - a) for a, b in windows)
        found = overloaded_window(costs_of(problem).instance)
        assert (found is not None) == is_overloaded
        if found:
            assert size[found.jobs].sum() > 2 * (deadline[found.jobs].max() - release[found.jobs].min())
        outcomes.add(is_overloaded)
    assert outcomes == {False, True}


@pytest.mark.parametrize("machines", [2, 3])
def test_the_packing_bounds_never_pass_the_best_makespan(machines):
    rng = np.random.default_rng(machines)
    assignments = np.array(list(product(range(machines), repeat=7)))
    for _ in range(40):
        sizes = np.sort(rng.integers(3, 30, 7))[::-1]
        best = int(np.max([(assignments == machine) @ sizes for machine in range(machines)], axis=0).min())
        bound = _counting_bound(sizes, machines)
        assert sizes[0] <= bound <= best
        sums = (assignments == 0) @ sizes
        assert _next_subset_sum(sizes, bound, best) == sums[sums >= bound].min()


@pytest.mark.parametrize("seed", range(5))
def test_the_paths_of_a_knapsack_network_are_the_sets_that_fit(seed):
    rng = np.random.default_rng(seed)
    size, charge = rng.integers(1, 9, (2, 7, 2))
    capacity = [11, 17]
    jobs = [
        {"id": j, "duration": dict(zip("ab", size[j].tolist())), "charge": dict(zip("ab", charge[j].tolist()))}
        for j in range(7)
    ]
    machines = [{"id": name, "capacity": most} for name, most in zip("ab", capacity)]
    instance = costs_of(Problem.from_dict({"objective": "assignment", "jobs": jobs, "machines": machines})).instance
    network = knapsack_network(instance, np.ones((7, 2), bool))
    rows = Rows(np.full(7, np.inf), np.zeros((0, 14)), np.zeros(0))
    sets = [list(chosen) for count in range(8) for chosen in combinations(range(7), count)]
    for point in 12 * rng.random((5, 7)):
        net = instance.charge - point[:, None]
        least = [min(net[one, k].sum() for one in sets if size[one, k].sum() <= capacity[k]) for k in range(2)]
        value, _ = shortest_paths(network, rows, point)
        assert value == close(point.sum() + sum(least))
