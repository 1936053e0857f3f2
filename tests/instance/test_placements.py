"""Placements carry a schedule to an instance and back, with its machines and modes."""

import pytest
from hypothesis import given

import pyomo_sched as ps
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance._placements import placements_of, solution_from, solution_of_schedule
from samples import further_shops, shops

pytestmark = pytest.mark.filterwarnings("ignore:.*which no job has", "ignore:CP-SAT often", "ignore:.*but no shifts")


def carried(problem, schedule):
    instance = instance_of(problem)
    placements = placements_of(instance, solution_of_schedule(instance, schedule), instance.facts.tick)
    return instance.schedule(solution_from(instance, placements, instance.facts.tick))


@given(shops() | further_shops() | further_shops(always=["people", "outside"]))
def test_a_schedule_comes_back_at_its_cost(data):
    problem = ps.Problem.from_dict(data)
    result = ps.solve(problem, time_limit=0.2)
    if result.objective is not None:
        assert ps.check(problem, carried(problem, result.schedule)).objective == result.objective


def test_jobs_that_keep_a_persons_hours_stay_on_their_machines():
    jobs = [ps.Job(k, 2, needs={"fitter": 1}) for k in range(3)]
    fitter = {"amount": 3, "shifts": {"every": 10, "open": [[0, 5]]}}
    problem = ps.Problem(jobs, machines=3, resources={"fitter": fitter}, objective="completion")
    schedule = ps.solve(problem).schedule
    assert carried(problem, schedule) == schedule
