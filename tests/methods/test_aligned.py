"""The aligned LP, clique rows, FIT, broadcast and the speed-up search."""

import math
from collections import Counter
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brute
from pyomo_sched import Problem, block, check, round_solution, solve, speedup_needed, verify
from pyomo_sched.instance._alignment import Aligned, every_slot, few_slots
from pyomo_sched.methods import _aligned_lp
from pyomo_sched.models.aligned import _instance
from pyomo_sched.rounding._steps.aligned import WHOLE, alphas, canonical, fit, pseudo_schedule, whole_masses
from samples import EVERY_OBJECTIVE, close, costs_of, crowd, lp_value, problem_of, problems, solved


def flow(release, duration, weight):
    return problem_of("weighted-flow", duration, release=release, weight=weight)


@pytest.mark.parametrize(
    ("problem", "best", "aligned", "plain", "clique"),
    [
        (flow([1], [4], [1]), 4, 2.5, 4, 4),
        (flow([0, 0], [1, 2], [1, 2]), 7, 3.375, 7, 7),
        (flow([3, 1, 1], [1, 1, 2], [2, 1, 1]), 8, 3, 7, 8),
        (flow([1, 1, 0], [2, 2, 8], [1, 1, 3]), 44, 20, 44, 44),
        (problem_of("weighted-tardiness", [8, 1], release=[1, 4], weight=[3, 1], due=[9, 5]), 5, 2.6, 5, 5),
    ],
)
def test_known_lp_values(problem, best, aligned, plain, clique):
    """The model counts time from the first release, so a job that costs nothing is added at 0 to keep the alignment."""
    anchored = Problem([*problem.jobs, {"id": "anchor", "duration": 1, "weight": 0}], objective=problem.objective)
    assert lp_value(anchored, "aligned") == close(aligned)
    assert (lp_value(problem, "time-indexed", lazy=False), lp_value(problem, "time-indexed")) == close((plain, clique))
    assert solve(problem, "aligned").objective == best


def test_clique_rows_close_the_gap_of_a_long_job_among_short_ones():
    problem = flow([0, *range(0, 32, 2)], [8] + [1] * 16, [2] + [1] * 16)
    assert lp_value(problem, "time-indexed", lazy=False) == close(44)
    result = solve(problem, "time-indexed")
    assert result.relaxation["bound"] == close(62) == verify(problem, result).certified_bound
    assert {row["kind"] for row in result.certificate["rows"]} == {"clique"}


def test_fit_on_a_crowded_slot():
    size, release, slot = (
        np.array([4, 2, 2, 1, 1, 1]),
        np.array([0, 0, 6, 0, 5, 6]),
        dict(enumerate([4, 4, 6, 4, 5, 6])),
    )
    assert fit(size, release, slot, 3) == dict(enumerate([15, 13, 21, 12, 20, 23]))
    assert fit(size, release, slot, 2) is None


def mixture(seed):
    """The mean of five random aligned schedules."""
    rng = np.random.default_rng(seed)
    jobs = Aligned.of(costs_of(crowd(7, "weighted-flow", longest=9, load=2, seed=seed), whole=True))
    slots = every_slot(jobs, 2 * jobs.horizon)
    share = np.zeros(len(slots.job))
    for _ in range(5):
        busy = np.zeros(2 * jobs.horizon, bool)
        for job in rng.permutation(7):
            k = next(k for k in np.flatnonzero(slots.job == job) if not busy[slots.start[k] :][: jobs.size[job]].any())
            busy[slots.start[k] :][: jobs.size[job]], share[k] = True, share[k] + 0.2
    return jobs, slots, share


@settings(max_examples=max(100, settings().max_examples))
@given(st.integers(0, 2**32))
def test_the_invariants_of_the_rounding(seed):
    jobs, slots, share = mixture(seed)
    axes = canonical(jobs, slots, whole_masses(slots.job, share), jobs.release, -jobs.weight)
    landed, mean_cost = Counter(), 0
    for low, high in alphas(axes):
        slot = pseudo_schedule(axes, (low + high) // 2)
        chosen = np.array([slot[j] for j in range(7)])  # (c) Each job once, and one of a class to a slot.
        assert len(set(zip(jobs.size, chosen))) == 7 and (chosen >= jobs.release).all()
        for length in (1, 2, 4, 8):  # (d)
            small = jobs.size <= length
            assert np.bincount(chosen[small] // length, jobs.size[small], 1).max() < 3 * length
        starts = fit(jobs.size, jobs.release, slot, 3)
        runs = sorted((starts[j], starts[j] + jobs.size[j]) for j in slot)
        assert all(before[1] <= after[0] for before, after in pairwise(runs))  # (e)
        for j in slot:
            root = min((k for k in slot if slot[k] <= slot[j] < slot[k] + jobs.size[k]), key=lambda k: -jobs.size[k])
            late = j != root and jobs.release[j] >= slot[root]
            last = root if late else j
            assert (
                3 * (slot[j] if late else slot[root]) <= starts[j] <= 3 * (slot[last] + jobs.size[last]) - jobs.size[j]
            )
        cost = sum(jobs.weight[j] * ((starts[j] + jobs.size[j]) / 3 - jobs.release[j]) for j in slot)
        assert cost <= jobs.cost(np.arange(7), chosen).sum() + 1e-9  # (f)
        mean_cost += cost * (high - low) / WHOLE
        landed.update(dict.fromkeys(slot.items(), Fraction(high - low, WHOLE)))
    (job, start), mass = np.array(list(landed)).T, np.array(list(landed.values()), float)
    for size in np.unique(jobs.size):  # (a) and (b): the frequencies keep each slot's total, at no more cost.
        before, after = jobs.size[slots.job] == size, jobs.size[job] == size
        assert np.bincount(start[after], mass[after], 999) == close(
            np.bincount(slots.start[before], share[before], 999)
        )
    assert mean_cost - 1e-6 <= jobs.cost(job, start) @ mass <= jobs.cost(slots.job, slots.start) @ share + 1e-6  # (g)


@given(st.integers(0, 2**32), st.sampled_from(["weighted-flow", "weighted-tardiness"]))
def test_the_polynomial_form_is_a_bound_within_a_factor_of_two(seed, objective):
    costs = costs_of(crowd(5, objective, longest=12, load=1, seed=seed))
    jobs = Aligned.of(costs)
    few, every = (
        solved(_instance(costs.instance, jobs, slots, 4))
        for slots in (few_slots(jobs), every_slot(jobs, 1 << jobs.horizon.bit_length()))
    )
    assert few <= every + 1e-6 <= 2 * few + 2e-6


ONE_MACHINE = {"machines": (1, 1), "preemptions": ["none"], "features": ["releases"]}


@settings(max_examples=max(120, settings().max_examples))
@given(problems(jobs=(1, 6), longest=12, kinds=["flow", "tardiness", "late-jobs"], **ONE_MACHINE), st.booleans())
def test_as_published_meets_its_factor_at_its_speed(data, polynomial):
    data["objective"] = data["objective"].replace("weighted-late", "late")
    problem = Problem.from_dict(data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_aligned_lp, "_EVERY_SLOT_UP_TO", 0 if polynomial else 10**6)
        result = solve(problem, "aligned", as_published=True)
    assert result.relaxation["bound"] <= brute.optimum(data, brute.by_orders) + 1e-9
    assert result.augmentation["speed"] in (12, 16, 20) and result.augmentation.get("machines", 1) <= 2
    assert result.guarantee and result.gap is None and verify(problem, result)
    assert result.objective <= (8 if polynomial else 4) * result.relaxation["bound"] + 1e-6


def test_hopeless_jobs_do_not_forbid_slots():
    problem = problem_of("late-jobs", [4, 4], release=[1, 2], due=[5, 3])
    assert solve(problem, "aligned", as_published=True).relaxation["bound"] == close(1)


def test_slightly_faster_machines_claim_nothing():
    problem = crowd(8, "weighted-flow", longest=9, load=1.2)
    result = solve(problem, "aligned", as_published=True, slightly_faster=0.25)
    assert (result.augmentation, result.guarantee) == ({"speed": 1.25, "machines": 7}, None)
    assert result.lower_bound <= solve(problem).objective and verify(problem, result)


@st.composite
def broadcasts(draw, **options):
    data, sizes = draw(problems(jobs=(1, 5), longest=5, **ONE_MACHINE | options)), {}
    for job in data["jobs"]:
        job["page"] = draw(st.sampled_from("pqr"))
        job["duration"] = sizes.setdefault(job["page"], job["duration"])
    return data


def test_a_known_broadcast():
    problem = problem_of("weighted-flow", [4, 4, 1, 1], page=[1, 1, 2, 2], release=[0, 1, 1, 2], weight=[1, 1, 2, 1])
    assert solve(problem).objective == 16
    assert solve(problem, as_published=True).relaxation["bound"] == close(8.375)


@settings(max_examples=max(80, settings().max_examples))
@given(broadcasts(kinds=EVERY_OBJECTIVE, features=["releases", "deadlines", "downtime", "penalties", "targets"]))
def test_broadcast_at_normal_speed_is_exact(data):
    problem, best = Problem.from_dict(data), brute.optimum(data, brute.by_broadcasts)
    result = solve(problem, "aligned")
    assert result.status == ("optimal" if best < math.inf else "infeasible")
    if best < math.inf:
        assert result.objective == close(best) and result.relaxation["bound"] <= best + 1e-9 and verify(problem, result)
        host = pyo.ConcreteModel()
        host.air = block(problem, integer=True)
        host.total = pyo.Objective(expr=host.air.cost)
        solved(host)
        assert check(problem, round_solution(host)).objective == close(best)


@settings(max_examples=max(80, settings().max_examples))
@given(broadcasts(kinds=["flow"]))
def test_broadcast_as_published(data):
    result = solve(Problem.from_dict(data), as_published=True)
    assert result.augmentation == {"speed": 48} and verify(Problem.from_dict(data), result)
    assert (
        result.objective - 1e-6 <= 4 * result.relaxation["bound"] <= 4 * brute.optimum(data, brute.by_broadcasts) + 1e-6
    )


def test_a_larger_broadcast_is_searched_and_bounded():
    rng = np.random.default_rng(0)
    page = rng.integers(4, size=30).tolist()
    problem = problem_of("flow", [1 + g for g in page], page=page, release=rng.integers(30, size=30).tolist())
    result = solve(problem, gap=0.05)
    assert result.gap <= 0.05 and verify(problem, result)


def test_the_speed_needed_is_bracketed():
    problem = problem_of("tardiness", [4, 6], due=[8, 8])
    answer = speedup_needed(problem)
    assert (answer.enough, answer.too_slow) == (100 / 80, 100 / 81)
    assert check(answer.problem, answer.result.schedule).objective == 0
    assert speedup_needed(problem, 1).enough == 100 / 90
    assert (speedup_needed(problem, 2).enough, speedup_needed(problem, 2).too_slow) == (1, None)
    assert speedup_needed(problem_of("tardiness", [1], release=[5], due=[3])).enough is None
