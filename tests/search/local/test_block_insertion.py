"""The search for one machine with setups, against a plain recomputation of each sequence's cost."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest

from pyomo_sched._clock import Clock
from pyomo_sched._search.local.shop import block_insertion
from pyomo_sched._search.local.shop.dispatch import dispatched
from samples import costs_of, crowd


def with_setups(count, seed):
    plain = crowd(count, seed=seed)
    times = np.random.default_rng(seed).integers(0, 15, (count, count)).tolist()
    setups = {f"f{a}": {f"f{b}": times[a][b] for b in range(count) if a != b} for a in range(count)}
    jobs = [replace(job, family=f"f{j}") for j, job in enumerate(plain.jobs)]
    return replace(plain, jobs=jobs, setups=setups), times


def cost_of(order, problem, times):
    end = total = 0
    for place, j in enumerate(order):
        job = problem.jobs[j]
        end += job.duration + (times[order[place - 1]][j] if place else 0)
        total += job.weight * max(0, end - job.due)
    return total


def searched(problem, work):
    costs = costs_of(problem)
    assert block_insertion.applies(costs)
    start = max(dispatched(costs), key=costs.value)
    rng = np.random.default_rng(0)
    found = block_insertion.by_block_insertions(costs, start, work, rng, Clock().halt, enough=-np.inf)
    return found.job[np.argsort(found.start)].tolist(), costs.objective(costs.value(found))


@pytest.mark.parametrize("seed", range(8))
def test_one_descent_leaves_no_exchange_or_swap_that_gains(seed, monkeypatch):
    """So the bounds that spare it most evaluations never hide a gain."""
    monkeypatch.setattr(block_insertion, "_TIE_BREAK", 0.0)
    problem, times = with_setups(16, seed)
    order, cost = searched(problem, work=0)
    assert cost == cost_of(order, problem, times)
    for first, middle, stop in combinations(range(17), 3):
        exchanged = order[:first] + order[middle:stop] + order[first:middle] + order[stop:]
        assert cost_of(exchanged, problem, times) >= cost
    for first, second in combinations(range(16), 2):
        swapped = order.copy()
        swapped[first], swapped[second] = order[second], order[first]
        assert cost_of(swapped, problem, times) >= cost


@pytest.mark.parametrize("seed", range(4))
def test_kicks_reach_the_optimum(seed):
    problem, times = with_setups(8, seed)
    assert searched(problem, work=1e6)[1] == min(cost_of(order, problem, times) for order in permutations(range(8)))
