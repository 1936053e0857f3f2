"""Problems of 12 to 40 jobs are past brute force, so each is solved beside a twin whose optimum follows from its own.

The range from a result's bound to its cost must hold the optimum, proved or not. So the twins' ranges must overlap.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pyomo_sched import Job, Machine, Problem, solve, verify
from samples import crowd


def with_each(problem, **changes):
    """Each change is a function of the job."""
    jobs = [replace(job, **{name: change(job) for name, change in changes.items()}) for job in problem.jobs]
    return replace(problem, jobs=jobs)


def with_links(problem):
    ids = [job.id for job in problem.jobs]
    before = dict(zip(ids[1::4], ids[::4]))
    return with_each(problem, after=lambda job: [before[job.id]] if job.id in before else [])


PROBLEMS = {
    "one machine": lambda: crowd(40, seed=1),
    "three machines": lambda: crowd(24, machines=3, seed=2),
    "releases": lambda: crowd(30, "weighted-flow", machines=2, load=1, seed=3),
    "late jobs": lambda: crowd(25, "weighted-late-jobs", seed=4),
    "a profit target": lambda: crowd(20, "weighted-flow", machines=2, load=1.5, target=70, seed=5),
    "pausing": lambda: crowd(14, load=1.5, preemption="same-machine", seed=6),
    "earliness": lambda: crowd(22, "weighted-earliness-tardiness", seed=7),
    "setups": lambda: replace(with_each(crowd(12, seed=8), family=lambda job: job.duration % 3), setups=4),
    "links": lambda: with_links(crowd(16, machines=2, seed=9)),
    "a largest term": lambda: crowd(18, "max-tardiness", machines=2, load=1.5, seed=10),
}


def solved(problem):
    result = solve(problem, time_limit=3, threads=1)
    assert verify(problem, result)
    return result


@cache
def original(name):
    problem = PROBLEMS[name]()
    return problem, solved(problem)


def shuffled(problem):
    order = np.random.default_rng(0).permutation(len(problem.jobs))
    return replace(problem, jobs=[problem.jobs[k] for k in order]), 1


def a_year_later(problem):
    return with_each(problem, release=lambda job: job.release + 8760, due=lambda job: job.due + 8760), 1


def in_minutes(problem):
    times = {name: lambda job, name=name: 60 * getattr(job, name) for name in ("duration", "release", "due")}
    twin = replace(with_each(problem, **times), setups=problem.setups and 60 * problem.setups)
    return twin, 1 if "late-jobs" in problem.objective else 60


def weights_in_quarters(problem):
    twin = with_each(problem, weight=lambda job: job.weight / 4, early_weight=lambda job: job.early_weight / 4)
    return twin, 1 / 4 if "weighted" in problem.objective else 1


def with_a_deadline_that_never_binds(problem):
    return with_each(problem, deadline=lambda job: 10_000), 1


def closed_long_after_the_work(problem):
    machines = [Machine(f"m{i + 1}", downtime=[(5000, 5100)]) for i in range(problem.machines)]
    return replace(problem, machines=machines), 1


TWINS = [
    shuffled,
    a_year_later,
    in_minutes,
    weights_in_quarters,
    with_a_deadline_that_never_binds,
    closed_long_after_the_work,
]


@pytest.mark.parametrize("twin_of", TWINS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_twin_has_the_same_optimum_in_its_own_units(name, twin_of):
    problem, result = original(name)
    twin, factor = twin_of(problem)
    other = solved(twin)
    assert result.lower_bound > 0
    assert other.lower_bound <= factor * result.objective
    assert factor * result.lower_bound <= other.objective


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "a profit target"])
def test_one_more_job_never_lowers_the_optimum(name):
    problem, result = original(name)
    more = replace(problem, jobs=[*problem.jobs, Job("extra", 5, due=10, weight=2)])
    assert solved(more).objective >= result.lower_bound


@pytest.mark.parametrize("seed", range(3))
def test_a_makespan_is_the_same_with_time_reversed(seed):
    """Each order's steps then run in the opposite sequence."""
    rng = np.random.default_rng(seed)
    routes = [[(f"m{i + 1}", int(rng.integers(1, 20))) for i in rng.permutation(3)] for _ in range(5)]

    def job_shop(routes):
        jobs = [
            Job(f"{order}.{k}", dict([step]), after=[f"{order}.{k - 1}"] if k else [])
            for order, route in enumerate(routes)
            for k, step in enumerate(route)
        ]
        return Problem(jobs, machines=3, objective="makespan")

    forward, backward = solved(job_shop(routes)), solved(job_shop([route[::-1] for route in routes]))
    assert max(forward.lower_bound, backward.lower_bound) <= min(forward.objective, backward.objective)
