"""Total flow time with outliers: the LP, and the invariants of each rounding on arbitrary fractional points."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brute
from pyomo_sched import Problem, ProblemError, gap_instances, solve, verify
from pyomo_sched.methods import _flow
from pyomo_sched.models import _busy_time
from pyomo_sched.rounding._steps import flow_choice, flow_iterated, flow_space, flow_swapping, tolerances
from pyomo_sched.rounding._steps.unsplittable import unsplittable
from pyomo_sched.solvers._vertex import vertex
from samples import close, costs_of, crowd, lp_value, problem_of, problems, solved


def service(release, duration, target, machines=1, **columns):
    return problem_of(
        "flow", duration, release=release, target=target, machines=machines, preemption="same-machine", **columns
    )


def gap_family(k):
    big = 2 ** (k + 1)
    jobs = [(big - 2 ** (j + 1), 2 ** (j + 1)) for j in range(1, k + 1)] + [(t, 1) for t in range(big - 2, 2 * big - 2)]
    return service(*zip(*jobs, (2 * big - 2, big)), big + k // 2 + 1)


def value(problem, **settings):
    costs = costs_of(problem, whole=True)
    at = np.arange(costs.instance.horizon + 1)
    model = _busy_time.create("test", costs, at, at[-1] * (costs.instance.duration > 0), **settings)
    model.covers.deactivate()
    return solved(model)


@pytest.mark.parametrize(
    ("problem", "best", "printed", "linked"),
    [
        (service([0, 1, 2, 6, 7], [5, 3, 1, 4, 2], 4), 13, 10.525, 12.1667),
        (service([0, 1], [3, 2], 2), 7, 5.625, 6.3333),
        (service([0, 1, 2, 6, 7], [5, 3, 1, 4, 2], 15, profit=[6, 3, 2, 5, 4]), 13, 10.0875, 11.8),
        (service([0, 0, 0, 1, 2], [3, 3, 5, 2, 1], 4, 2), 12, 9.25, 10.6667),
        (
            service([0, 0, 1, 1, 2], [(4, 0), (2, 2), (3, 0), (0, 1), (2, 2)], 11, 2, profit=[5, 2, 4, 1, 3]),
            11,
            7.975,
            9.125,
        ),
        (gap_family(2), 30, 20.5, 26),
        (gap_family(4), 150, 85.371, 114.859),
    ],
)
def test_known_values(problem, best, printed, linked):
    assert (value(problem, linked=False, printed=True), value(problem)) == pytest.approx((printed, linked), abs=1e-3)
    result = solve(problem, "flow-knapsack", time_limit=3)
    assert linked - 1e-3 <= result.relaxation["bound"] <= result.lower_bound <= best == result.objective


@pytest.mark.parametrize(
    ("problem", "best"),
    [
        (service([0, 0, 0, 2], [1, 1, 1, 2], 3), 5),
        (service([0, 0, 3], [1, 1, 1], 2), 2),
        (service([0.5], [1], 1), 1),
        (service([0], [0.5], 1), 0.5),
        (service([0], [4], 1, profit=[100]), 4),
        (service([0, 0], [1, 16], 100, profit=[99, 100]), 16),
        (service([0, 1, 2, 3], [1] * 4, 4), 4),
        (service([0] * 3, [1] * 3, 1), 1),
        (service([0] * 4, list(map(tuple, (4 * np.eye(4, dtype=int)).tolist())), 1, 4), 4),
    ],
)
def test_slips_that_would_lift_the_bound_or_the_cost(problem, best):
    published = solve(problem, "flow-knapsack", as_published=True)
    assert published.relaxation["bound"] <= best <= published.objective <= 2 * best
    assert solve(problem, "flow-knapsack").relaxation["bound"] == close(best)
    assert lp_value(problem, "flow-knapsack") <= best + 1e-6


@given(
    problems(kinds=["flow"], preemptions=["same-machine", "any-machine"], features=["releases", "downtime"]),
    st.integers(0, 4),
    st.booleans(),
)
def test_both_methods_bound_the_optimum_around_downtime(data, target, published):
    data |= {"objective": "flow", "profit_target": min(target, len(data["jobs"]))}
    problem, best = Problem.from_dict(data), brute.optimum(data)
    for method in ["flow-knapsack", "flow-outliers"][
        : 1 + (len({machine.downtime for machine in problem.machines}) == 1)
    ]:
        result = solve(problem, method, as_published=published)
        assert result.relaxation["bound"] <= result.lower_bound <= best <= result.objective and verify(problem, result)


def test_long_jobs_use_intervals():
    problem = crowd(25, "flow", longest=10**5, load=1.3, preemption="same-machine", target=90)
    result = solve(problem, "flow-knapsack", gap=0.1)
    assert result.relaxation["bound"] >= 0.85 * result.objective and verify(problem, result)


def test_unequal_profits_name_the_other_method():
    with pytest.raises(ProblemError, match=r"unequal profits\. Use the method 'flow-knapsack'"):
        solve(service([0, 1], [1, 1], 2, profit=[1, 2]), "flow-outliers")


@st.composite
def one_class(draw):
    """Sizes in (8, 16], releases, profits and any y."""
    rng, count = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(1, 25))
    selected = np.where(rng.random(count) < 0.7, rng.random(count), rng.integers(2, size=count))
    return rng.integers(9, 17, count), np.sort(rng.integers(0, 8 * count, count)), rng.integers(1, 20, count), selected


def drift(size, chosen, selected):
    return np.abs((size * (chosen - selected)).cumsum()).max()


@given(one_class(), st.integers(1, 4))
def test_carrying_keeps_profit_and_prefix_volumes_and_spreading_balances(point, machines):
    size, _, profit, selected = point
    chosen = flow_choice.carry(size, profit, selected)
    assert profit @ chosen >= profit @ selected - 1e-6 and drift(size, chosen, selected) <= 16
    loads = (size[:, None] * (flow_choice.spread(size, machines)[:, None] == np.arange(machines))).cumsum(axis=0)
    assert np.ptp(loads, axis=1).max() <= 16


@settings(max_examples=max(200, settings().max_examples))
@given(one_class())
def test_swapping_keeps_the_count_and_starts_nothing_far_too_early(point):
    size, release, _, selected = point
    y = selected
    for y, starts in flow_swapping.swapping(size, 1.0 * release, selected):
        assert y.sum() == close(selected.sum()) and size @ y <= 2 * size @ selected
        assert (starts >= release - 2 * 16).all()
    assert (y > 1 - 1e-6).sum() >= math.floor(selected.sum()) - 1
    assert flow_swapping.swap_and_fill(size, 1.0 * release, selected).sum() == math.ceil(selected.sum() - 1e-7)


@given(one_class())
def test_iterated_rounding_keeps_profit_and_prefix_volumes(point):
    size, release, profit, selected = point
    half_forbidden = flow_space.Space(np.array([0.0, 50, 90, 9999]), np.array([0.0, 50, 70, 9979]))
    if selected.any():
        chosen = flow_iterated.iterated(size, release, profit, selected, half_forbidden, vertex)
        assert profit @ chosen >= profit @ selected - 1e-5 and drift(size, chosen, selected) <= 6 * 8
        assert (
            profit @ flow_iterated.forbid_flow(size, release, profit, selected, half_forbidden, vertex)
            >= profit @ selected - 1e-5
        )


@given(one_class(), st.integers(0, 2**32))
def test_rounding_across_machines_settles_a_quarter_each_round(point, seed):
    size, _, profit, selected = point
    rng = np.random.default_rng(seed)
    allowed = (rng.random((len(size), 3)) < 0.6) | (np.arange(3) == rng.integers(3, size=(len(size), 1)))
    weights = rng.random(allowed.shape) * allowed
    share = last = selected[:, None] * weights / weights.sum(axis=1, keepdims=True)

    def loose(shares):
        return tolerances.fractional(np.c_[shares, 1 - shares.sum(axis=1)]).sum()

    for rounds, following in enumerate(flow_choice.across_machines(size, profit, share, vertex), 1):
        assert loose(following) <= 0.75 * loose(last) + 1 and not following[~allowed].any()
        assert (
            profit @ following.sum(axis=1) >= profit @ selected - 1e-5
            and size @ following.sum(axis=1) <= size @ selected + 1e-5
        )
        assert max(drift(size, following[:, i], share[:, i]) for i in range(3)) <= 3 * rounds * 16
        last = following
    assert loose(last) <= 4


def test_as_published_uses_the_whole_lp_or_says_so(monkeypatch):
    problem = crowd(25, "flow", load=8, machines=2, preemption="same-machine")
    problem = replace(problem, jobs=[replace(job, profit=1) for job in problem.jobs], profit_target=22)
    whole = solve(problem, "flow-outliers", as_published=True)
    monkeypatch.setattr(_flow, "_MOST_WORK_VARIABLES", 500)
    assert solve(problem, "flow-outliers", as_published=True).schedule == whole.schedule and whole.guarantee
    monkeypatch.setattr(_flow, "_MOST_PUBLISHED_VARIABLES", 500)
    with pytest.warns(RuntimeWarning, match="its ratio is not claimed"):
        assert solve(problem, "flow-outliers", as_published=True).guarantee is None


@given(st.integers(0, 2**32), st.integers(1, 25), st.integers(1, 6))
def test_the_unsplittable_flow_adds_less_than_a_job_to_any_machines_later_volume(seed, jobs, machines):
    rng = np.random.default_rng(seed)
    size, share = rng.integers(9, 17, jobs), rng.integers(0, 4, (jobs, machines)) * (rng.random((jobs, machines)) < 0.6)
    share = share / np.maximum(1, share.sum(axis=1, keepdims=True)) * rng.choice([1, 1, 0.3], (jobs, 1))
    machine, volume = unsplittable(size, share), size[:, None] * share
    used = volume.any(axis=1)
    assert share[used, machine[used]].all()
    growth = (machine[:, None] == np.arange(machines)) * volume.sum(axis=1, keepdims=True) - volume
    assert growth[::-1].cumsum(axis=0).max() < volume.sum(axis=1).max() + 1e-6


@pytest.mark.parametrize("size", [3, 16])
def test_the_guess_of_the_largest_class_lifts_the_published_bound(size):
    relaxation = solve(gap_instances.nearly_enough(size), "flow-knapsack", as_published=True).relaxation
    assert relaxation["value"] < 1.1 and relaxation["bound"] > 0.85 * size and relaxation["rounds"] == 2
