"""The choice of a method, the factors that it states, and the limits that keep its bound valid."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given

from pyomo_sched import ProblemError
from pyomo_sched.methods import _aligned_grains, _flow, _time_indexed
from pyomo_sched.methods._table import method_for
from pyomo_sched.rounding._steps.times import boost
from samples import costs_of, problem_of, seeds

PAUSING = {"preemption": "same-machine"}


@pytest.mark.parametrize(
    ("problem", "options", "name"),
    [
        (problem_of("completion", [1, 2], target=1), {}, "outlier-dp"),
        (problem_of("completion", [1, 2], target=1), {"with_model": True}, "time-indexed"),
        (problem_of("completion", [1] * 601, target=1), {}, "time-indexed"),
        (problem_of("flow", [1, 2], release=[0, 1], target=1, **PAUSING), {}, "flow-outliers"),
        (problem_of("flow", [1, 2], release=[0, 1], profit=[1, 2], target=2, **PAUSING), {}, "flow-knapsack"),
        (problem_of("flow", [1, 2], release=[0, 1], **PAUSING), {}, "knapsack-cover"),
        (problem_of("flow-norm", [1, 2], machines=2, preemption="any-machine"), {}, "job-cover"),
        (problem_of("flow", [1, 2], release=[0, 1]), {}, "time-indexed"),
        (problem_of("flow", [2, 2], release=[0, 1], page="aa"), {}, "aligned"),
    ],
)
def test_the_first_method_that_suits_a_problem_is_chosen(problem, options, name):
    assert method_for(problem, None, **options).name == name


@pytest.mark.parametrize(
    ("objective", "name", "options", "message"),
    [
        ("completion", "outlier-dp", {"with_model": True}, "has no LP. Use the method 'time-indexed', or name none."),
        ("makespan", None, {"published": True}, "None of the papers covers this problem. Solve it without"),
        ("makespan", "aligned", {"published": True}, "'aligned' does not take .* Solve it without as_published."),
        ("completion", "", {}, "The method '' is unknown."),
    ],
)
def test_a_refusal_names_the_way_out(objective, name, options, message):
    with pytest.raises(ProblemError, match=message):
        method_for(problem_of(objective, [1, 2]), name, **options)


@pytest.mark.parametrize(
    ("targets", "factor"),
    [
        ({}, 6),
        ({"profit": [1, 1], "target": 1}, 22.8),
        ({"profit": [{"a": 1, "b": 0}, {"a": 0, "b": 1}], "target": {"a": 1, "b": 1}}, 77.5),
    ],
)
def test_the_factor_for_completion_time_allows_for_the_draws_that_miss_a_target(targets, factor):
    """With two targets beta is 7.864, and 7.864 * 8.864 / 0.9 is 77.45."""
    instance = costs_of(problem_of("completion", [1, 2], **targets)).instance
    assert f"at most {factor} times" in _time_indexed._guarantee(instance, boost(len(instance.need))).text


@given(seeds)
def test_no_job_of_an_optimum_takes_longer_than_the_window_that_it_gets_in_grains(seed):
    rng = np.random.default_rng(seed)
    duration, release = rng.integers(1, 9, 5), rng.integers(0, 25, 5)

    def flow_times(order):
        now = 0
        for job in order:
            now = max(now, release[job]) + duration[job]
            yield now - release[job]

    schedules = [list(flow_times(order)) for order in permutations(range(5))]
    least = min(map(sum, schedules))
    longest = max(max(flows) for flows in schedules if sum(flows) == least)
    assert longest <= _aligned_grains._longest_flow(duration, release)


@pytest.mark.parametrize(("most", "every_slot", "is_cut"), [(1000, True, False), (300, True, True), (30, False, True)])
def test_the_flow_lp_gives_up_late_slots_before_it_joins_any(monkeypatch, most, every_slot, is_cut):
    monkeypatch.setattr(_flow, "_MOST_WORK_VARIABLES", most)
    machines = [{"id": "m1", "downtime": [[37, 39]]}]
    problem = problem_of("flow", [1, 2, 3, 40, 50], release=[0, 1, 2, 3, 4], machines=machines, **PAUSING)
    instance = costs_of(problem).instance
    at, cut = _flow._grid(instance)
    assert ((np.diff(at) == 1).all(), cut is not None) == (every_slot, is_cut)
    assert {0, 37, 39, instance.latest.max()} <= set(at.tolist())
