"""An explanation adds up, and says what a plain count of the slots says."""

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from pyomo_sched import Job, Machine, Problem, ProblemError, explain, replanned, solve
from samples import close, further_shops, problems, shops

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@given(problems() | shops() | further_shops(), st.none() | st.integers(0, 5))
def test_waits_and_loads_add_up(data, now):
    problem = Problem.from_dict(data)
    assume(len((result := solve(problem, time_limit=1)).schedule))
    if now is not None:
        result = solve(replanned(problem, result, now), time_limit=1)
    explanation, end = explain(result), {piece.job: piece.end for piece in result.schedule}
    assert set(explanation.waits) == set(end)
    for job in (job for job in problem.jobs if job.id in end):
        assert sum(explanation.waits[job.id].values()) == close(end[job.id] - job.release)
        assert all(time > 0 for time in explanation.waits[job.id].values())
    for machine, loads in explanation.load.items():
        work = sum(piece.end - piece.start for piece in result.schedule if piece.machine == machine)
        assert sum(load.work for load in loads) == work and all(one.work + one.setup <= one.open for one in loads)
    late = {job.id for job in problem.jobs if job.counted and end.get(job.id, 0) > job.due}
    assert {order.job for order in explanation.late} == late


def test_every_cause_on_one_order():
    jobs = [
        Job("first", {"saw": 2}, family="oak", deadline=2),
        Job("cut", {"saw": 3}, family="ash", counted=False),
        Job("hog", {"lathe": 20}, needs={"fitter": 1}, deadline=20),
        Job("fit", {"bench": 1}, after={"cut": 2}, needs={"fitter": 1}, due=5),
    ]
    saw = Machine("saw", downtime=[(4, 9)], setups=1)
    shop = {"machines": [saw, Machine("lathe"), Machine("bench")], "resources": {"fitter": 1}, "preemption": "breaks"}
    explanation = explain(solve(Problem(jobs, objective="tardiness", **shop)))
    expected = {"queue at saw": 2, "setup": 1, "work": 4, "closed": 5, "lag": 2, "waiting for fitter": 7}
    assert explanation.waits["fit"] == expected
    assert explanation.late == [("fit", "fit", 5, 21, 16, 16, ("cut", "fit"))]
    assert explanation.worth == {"saw": 0, "lathe": close(20 / 21), "bench": close(1 / 21)}


def test_load_is_by_day_and_worth_is_what_an_hour_saves():
    def problem(first_day_ends):
        jobs = [Job(name, size, due=6, weight=weight) for name, size, weight in zip("abc", (6, 6, 3), (30, 9, 1))]
        machine = Machine("m1", shifts={"every": 24, "open": [[0, 8]]}, extra_shifts=[(8, first_day_ends)])
        shop = {"machines": [machine], "preemption": "breaks", "unit": "hours", "epoch": "2027-03-01T06:00"}
        return Problem(jobs, objective="weighted-tardiness", **shop)

    result = solve(problem(9))
    monday, tuesday = explain(result).load["m1"]
    assert (monday[:5], tuesday[:5]) == ((0, 18, 9, 0, 9), (18, 42, 6, 0, 8))
    assert monday.worth == result.objective - solve(problem(10)).objective == 9 + 1
    assert "An hour more would save" in str(explain(result))


def test_there_must_be_a_plan():
    with pytest.raises(ProblemError, match="no plan to explain"):
        explain(solve(Problem([Job("a", 2, deadline=1)], objective="flow")))


def test_only_the_time_in_which_a_resource_was_short_is_put_down_to_it():
    jobs = [Job("a", {"m1": 6}, needs={"fitter": 1}), Job("b", {"m2": 1}, needs={"fitter": 1}, release=0)]
    problem = Problem(jobs, machines=2, objective="flow", resources={"fitter": 1})
    plan = [{"job": "a", "machine": "m1", "start": 0, "end": 6}, {"job": "b", "machine": "m2", "start": 9, "end": 10}]
    result = solve(replanned(problem, plan, 0, frozen_until=10))
    assert explain(result).waits["b"] == {"waiting for fitter": 6, "frozen": 3, "work": 1}
    assert explain(result).worth == {"m1": 0, "m2": 0}
