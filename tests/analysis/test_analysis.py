"""`frontier`, `speedup_needed` and the remedies for infeasibility."""

import re
from dataclasses import replace

import pytest
from hypothesis import assume, given

from pyomo_sched import Job, Problem, frontier, solve, speedup_needed
from samples import crowd, problems


def test_the_point_without_a_target_bounds_no_other():
    problem = crowd(18, "weighted-flow", load=3)
    lowest, unlimited = frontier(problem, [None, 40], gap=0.5, threads=1)
    assert (lowest.target, unlimited.target, unlimited.result.rejected) == (40, None, [])
    assert lowest.result.lower_bound <= solve(replace(problem, profit_target=40)).objective


def test_the_speed_that_is_enough_includes_a_roundings_own():
    problem = Problem([Job("a", 8), Job("b", 4, release=1), Job("c", 4, release=2)], objective="weighted-flow")
    assert speedup_needed(problem, 12, method="aligned", as_published=True).enough == 12
    assert speedup_needed(problem, 12).enough == pytest.approx(100 / 42)


def test_migration_is_tried_on_one_tick_at_every_speed():
    problem = Problem([Job(k, 1) for k in range(3)], machines=2, objective="makespan", preemption="any-machine")
    answer = speedup_needed(problem, 1.5)
    assert (answer.enough, answer.too_slow) == (1, None)


@given(problems(jobs=(6, 8), kinds=["completion"], features=["releases", "downtime", "unrelated"]))
def test_moving_the_deadlines_as_told_works(data):
    jobs = [job | {"release": job["release"] + 100, "deadline": 50 + k} for k, job in enumerate(data["jobs"])]
    assume(found := re.search(r"every deadline later by (\d+)", solve(Problem.from_dict(data | {"jobs": jobs})).reason))
    jobs = [job | {"deadline": job["deadline"] + int(found[1])} for job in jobs]
    assert solve(Problem.from_dict(data | {"jobs": jobs})).objective is not None
