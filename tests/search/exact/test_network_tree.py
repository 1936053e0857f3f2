"""The network tree on problems that are large enough for it to branch, against plain dynamic programmes."""

import json
import math
from functools import cache

import numpy as np
import pytest

from pyomo_sched._clock import Clock
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched._search.engines.plain.capacity_dual import CapacityDualEngine
from pyomo_sched._search.engines.shop.one_sequence import SequenceWithIdling
from pyomo_sched._search.exact.network_tree import tree as trees
from pyomo_sched.certificate import _parts
from pyomo_sched.driver._loop import first_answer
from samples import close, problem_of, run_of, step


def subsets_of(jobs):
    subset = jobs
    while subset:
        yield subset
        subset = (subset - 1) & jobs
    yield 0


def least_tardiness(sizes, weights, dues, machines):
    """Sets of jobs are bit masks."""

    @cache
    def on_one(jobs):
        members = [j for j in range(len(sizes)) if jobs >> j & 1]
        end = sum(sizes[j] for j in members)
        return min((on_one(jobs ^ 1 << j) + weights[j] * max(0, end - dues[j]) for j in members), default=0)

    @cache
    def on_several(jobs, count):
        if count == 1:
            return on_one(jobs)
        return min(on_one(own) + on_several(jobs ^ own, count - 1) for own in subsets_of(jobs))

    return on_several(2 ** len(sizes) - 1, machines)


def test_branching_on_the_ends_of_machines_loses_no_optimum(monkeypatch):
    """The tree is told only that something worse exists, so it must find the optimum by itself."""
    splits = []

    def counted(network, flow, split=trees.split_by_ends):
        splits.append(branches := split(network, flow))
        return branches

    monkeypatch.setattr(trees, "split_by_ends", counted)
    for seed in range(90):
        rng, machines = np.random.default_rng(seed), 2 + seed % 3
        sizes, weights = rng.integers(5, 40, 9).tolist(), rng.integers(1, 10, 9).tolist()
        dues = rng.integers(0, sum(sizes) // machines, 9).tolist()
        best = least_tardiness(sizes, weights, dues, machines)
        state = run_of(problem_of("weighted-tardiness", sizes, machines=machines, weight=weights, due=dues))
        first_answer(state)
        step(state, CapacityDualEngine(), 3e6)
        multipliers, above = state.dual.multipliers, state.costs.value_of(best + 1)
        outcome = lagrangian_bound(state.costs, multipliers)
        tree = trees.LagrangianBranchAndBound(state.costs, multipliers, outcome.subproblem.value, outcome.bound, above)
        found = [state.costs.value(solution) for solution in tree.search(above, math.inf, Clock())]
        assert not tree.stack
        assert state.costs.objective(min(found)) == best, seed
    assert sum(map(bool, splits)) >= 10


def least_earliness_and_tardiness(sizes, releases, dues, early, late):
    """For each set of jobs, the least cost of doing it by each time."""
    times = np.arange(max(*releases, *dues) + sum(sizes) + 1)
    by_time = [np.zeros(len(times))]
    for jobs in range(1, 2 ** len(sizes)):
        at_time = np.full(len(times), np.inf)
        for j in (j for j in range(len(sizes)) if jobs >> j & 1):
            ends = times[releases[j] + sizes[j] :]
            own = np.maximum(early[j] * (dues[j] - ends), late[j] * (ends - dues[j]))
            at_time[ends] = np.minimum(at_time[ends], by_time[jobs ^ 1 << j][ends - sizes[j]] + own)
        by_time.append(np.minimum.accumulate(at_time))
    return by_time[-1][-1]


@pytest.mark.parametrize("seed", range(40))
def test_earliness_on_one_machine_is_proved_with_a_sound_certificate(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 20, 9).tolist()
    releases = (rng.integers(0, 40, 9) * (seed % 2)).tolist()
    dues = rng.integers(30, 30 + sum(sizes) * (1 + seed % 3) // 2, 9).tolist()
    early, late = rng.integers(0, 6, 9).tolist(), rng.integers(1, 6, 9).tolist()
    best = least_earliness_and_tardiness(sizes, releases, dues, early, late)
    problem = problem_of(
        "weighted-earliness-tardiness", sizes, release=releases, due=dues, early_weight=early, weight=late
    )
    state = run_of(problem)
    first_answer(state)
    assert SequenceWithIdling.applies(state.costs)
    step(state, SequenceWithIdling(), 1e11)
    assert state.gap_closed
    assert state.costs.objective(state.value) == close(best)
    saved = json.loads(json.dumps(_parts.write(state.instance, state.parts)))
    assert _parts.certified(state.instance, saved, 1) <= state.costs.value_of(best) + 1e-6
