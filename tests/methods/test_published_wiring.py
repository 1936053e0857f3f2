"""`solve(as_published=True)` runs each paper's own steps. A simple rule would often meet its ratio too."""

import numpy as np
import pytest

from pyomo_sched import ProblemError, solve, verify
from pyomo_sched.separation import _job_covers
from samples import close, crowd, problem_of

PAUSING = {"preemption": "same-machine"}


def published(problem, method, **options):
    result = solve(problem, method, as_published=True, **options)
    assert verify(problem, result)
    return result


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("method", "rounding"), [("flow-outliers", None), ("flow-knapsack", "iterated"), ("flow-knapsack", "unsplittable")]
)
@pytest.mark.parametrize("machines", [1, 2])
def test_the_flow_roundings_choose_the_jobs_that_the_lp_chose(method, rounding, machines):
    """All jobs are alike, but the first six arrive together and the others alone."""
    release = [0] * 6 + [10, 20, 30, 40]
    problem = problem_of("flow", [3] * 10, release=release, target=4 + machines, machines=machines, **PAUSING)
    result = published(problem, method, rounding=rounding)
    assert {"j6", "j7", "j8", "j9"} <= {piece.job for piece in result.schedule}
    assert "phases" not in result.relaxation
    assert (result.guarantee is None) == (rounding == "unsplittable")


@pytest.mark.parametrize("rounding", ["sampling", "redraw"])
def test_job_cover_follows_its_lp(rounding):
    """The heavy job is long and listed last, so neither the given order nor the shortest first would do."""
    problem = problem_of("weighted-completion", [1, 2, 2, 5], weight=[1, 1, 1, 100], **PAUSING)
    result = published(problem, "job-cover", rounding=rounding)
    assert result.objective == result.lower_bound == 524


def test_job_cover_needs_its_programme_for_the_full_bound(monkeypatch):
    """With the thresholds blinded, only the programme can find the row that lifts the LP from 9 to 10.5."""
    monkeypatch.setattr(_job_covers, "by_thresholds", lambda *_: [])
    columns = {"weight": [9, 6, 9, 6], "due": [3, 6, 5, 3]}
    problem = problem_of("weighted-late-jobs", [2, 5, 5, 3], machines=2, preemption="any-machine", **columns)
    result = published(problem, "job-cover")
    assert result.relaxation["bound"] == close(10.5)
    assert result.relaxation["cuts"]


def test_a_large_constant_reaches_later_phases_and_the_redraw_states_its_factor():
    problem = crowd(14, "weighted-late-jobs", longest=9, machines=2, preemption="any-machine", seed=1)
    phases = [published(problem, "job-cover", constant=1, seed=seed).relaxation["phases"] for seed in range(6)]
    assert max(entry["sampling"] for entry in phases) > 1
    assert published(problem, "job-cover").relaxation["phases"] == {"sampling": 1}
    results = [published(problem, "job-cover", rounding="redraw", seed=seed) for seed in range(3)]
    factor = float(results[0].guarantee.split("at most ")[1].split()[0])
    assert 7 < factor < 20
    assert np.mean([result.objective for result in results]) <= factor * results[0].relaxation["bound"]


@pytest.mark.parametrize(("rounding", "factor"), [("sampling", 32), ("classes", 12)])
def test_knapsack_cover_keeps_the_factor_that_it_states_where_fifo_cannot(rounding, factor):
    """A long job comes just before a stream of short ones."""
    problem = problem_of("flow", [60] + [1] * 90, release=range(91), **PAUSING)
    fifo = 60 * 91
    result = published(problem, "knapsack-cover", rounding=rounding)
    assert float(result.guarantee.split("at most ")[-1].split()[0]) >= factor
    assert result.objective <= 2 * result.relaxation["bound"] < fifo / 10


def test_a_large_threshold_leaves_open_intervals_and_no_guarantee():
    result = published(crowd(12, "flow-norm", longest=6, load=3, seed=2, **PAUSING), "knapsack-cover", constant=0.9)
    assert result.relaxation["phases"]["heavy intervals"] and result.relaxation["phases"]["light intervals"]
    assert result.guarantee is None


def test_the_randomised_rounding_orders_jobs_by_their_times_in_the_lp():
    """The LP runs equal jobs by falling weight, each in a stretch of its own, so every draw is optimal."""
    weights = [3, 8, 1, 6, 2, 7, 5, 4]
    problem = problem_of("weighted-completion", [2] * 8, weight=weights)
    for seed in range(3):
        order = [piece.job for piece in published(problem, "time-indexed", seed=seed).schedule]
        assert [weights[int(job[1:])] for job in order] == sorted(weights, reverse=True)


def test_weighted_tardiness_puts_tardy_jobs_on_a_machine_of_their_own():
    problem = problem_of("weighted-tardiness", [4, 4, 4, 4], weight=[5, 1, 2, 3], due=[0, 0, 50, 50])
    result = published(problem, "aligned")
    machine = {piece.job: piece.machine for piece in result.schedule}
    assert machine["j0"] == machine["j1"] != machine["j2"] == machine["j3"]
    assert result.augmentation == {"speed": 16, "machines": 2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"as_published": False, "constant": 0.5}, "Add `as_published`"),
        ({"constant": 2}, "from 1e-09 to 1"),
        ({"rounding": "redrew"}, "redraw"),
        ({"rounding": "redraw", "constant": 0.5}, "no constant"),
    ],
)
def test_a_choice_that_the_method_does_not_have_is_refused(options, message):
    with pytest.raises(ProblemError, match=message):
        solve(problem_of("completion", [1, 2], **PAUSING), "job-cover", **{"as_published": True} | options)
