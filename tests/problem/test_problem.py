"""Validation, ticks, objectives and the checker."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import brute
from pyomo_sched import Job, Machine, Problem, ProblemError, Schedule, check, solve
from samples import close, costs_of, problem_of, problems

WELD = {"id": "weld", "duration": 2}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"jobs": [WELD | {"duration": -3}]}, "Job 'weld': duration is -3. Give a number above 0."),
        ({"jobs": [WELD | {"duration": None}]}, "Job 'weld': duration is blank"),
        ({"jobs": [WELD | {"duration": math.nan}]}, "duration is nan, which is not a finite number"),
        ({"jobs": [WELD | {"duration": True}]}, "duration is True"),
        ({"jobs": [WELD | {"weight": "3"}]}, "Job 'weld': weight is '3'"),
        ({"jobs": [WELD | {"release": 10**400}]}, "release is past the limit"),
        ({"jobs": [WELD, WELD]}, "Job 'weld': id is used twice"),
        ({"jobs": [{"duration": 1}]}, "Job number 1 has no 'id'"),
        ({"jobs": [WELD | {"relase": 1}]}, "unknown field 'relase'. Did you mean 'release'"),
        ({"jobs": [WELD], "objective": "tardyness"}, "Did you mean 'tardiness'"),
        ({"jobs": [WELD | {"duration": {"m2": 1}}]}, "Job 'weld': duration names the unknown machine 'm2'"),
        ({"jobs": [WELD], "machines": 0}, "at least 1"),
        ({"jobs": [WELD], "machines": 10**9}, "up to 10,000"),
        ({"jobs": [WELD], "machines": [{"id": "a", "downtime": [[5, 4]]}]}, "Machine 'a': downtime runs from 5 to 4"),
        ({"jobs": [WELD | {"curve": [[0, 5], [3, 4]]}]}, "Job 'weld': curve falls from 5 to 4 on its last stretch"),
        ({"jobs": [WELD], "objective": "curve"}, "Job 'weld': curve is missing"),
        ({"jobs": [WELD], "objective": "exponential"}, "needs a rate"),
        ({"jobs": [WELD], "objective": "assignment"}, "charge has no entry for machine 'm1'"),
        ({"jobs": [WELD], "norm": 0.5}, "The norm is 0.5. Give a number of at least 1"),
        ({"jobs": [WELD | {"penalty": 1}], "objective": "makespan"}, "Remove the penalty"),
        ({"jobs": [WELD | {"profit": {"b": 1}}], "profit_target": {"a": 1}}, "unknown target 'b'"),
        (
            {"jobs": [WELD | {"duration": {"m1": 1, "m2": 2}}], "machines": 2, "preemption": "any-machine"},
            "one duration",
        ),
        ({"jobs": [WELD | {"page": "p"}], "machines": 2}, "broadcast on one machine"),
        ({"jobs": [WELD], "format": 4}, "Upgrade pyomo_sched"),
        ({"jobs": "weld"}, "Give a list of jobs"),
    ],
)
def test_bad_input_names_place_and_remedy(data, message):
    with pytest.raises(ProblemError, match=message):
        Problem.from_dict(data)


@given(problems())
def test_a_problem_survives_json(data):
    problem = Problem.from_dict(data)
    assert Problem.from_dict(problem.to_dict()) == problem


@given(problems(kinds=["completion", "flow", "tardiness", "late-jobs", "flow-norm", "exponential", "curve"]))
def test_compiled_costs_are_the_objective(data):
    costs = costs_of(data)
    for j, job in enumerate(data["jobs"]):
        ends = costs.instance.release[j] + np.arange(1, 12)
        expected = [
            brute.price(data, job | {"deadline": math.inf}, None, costs.instance.time(end)) for end in ends.tolist()
        ]
        assert costs(j, ends) == close(expected)


def test_decimals_are_exact():
    assert solve(problem_of("completion", [0.1, 0.2, 1.5])).objective == 2.2
    assert solve(problem_of("weighted-completion", [0.1, 0.2, 1.5], weight=[1, 1, 30.55])).objective == 49.225
    assert solve(problem_of("makespan", [0.1 + 0.2, 2.35])).objective == 2.65


def test_a_tick_may_be_a_simple_fraction():
    result = solve(replace(problem_of("makespan", [1 / 3, 2 / 3, 1]), tick=1 / 3))
    assert (result.status, result.objective) == ("optimal", 2)


def test_finer_data_is_rounded_safely_and_aloud():
    with pytest.warns(UserWarning, match="Job 'a': duration 1.2 is not a multiple of the tick, 1"):
        problem = Problem([Job("a", 1.2, release=0.5)], objective="completion", tick=1)
    assert solve(problem).schedule.to_list() == [{"job": "a", "machine": "m1", "start": 1, "end": 3}]


def test_thirds_of_a_profit_add_up():
    assert solve(problem_of("completion", [1, 1, 1], profit=[1 / 3] * 3, target=1)).objective == 6


SHOP = Problem(
    [Job("a", 2, release=1, deadline=9), Job("b", {"x": 3}), Job("c", 1, penalty=7)],
    machines=[Machine("x", downtime=[[6, 7]], capacity=5), Machine("y")],
    objective="completion",
)


def pieces(*rows):
    return [dict(zip(("job", "machine", "start", "end"), row)) for row in rows]


A, B = ("a", "y", 1, 3), ("b", "x", 0, 3)


def test_check_prices_a_valid_schedule():
    verdict = check(SHOP, pieces(A, B))
    assert verdict and verdict.objective == 3 + 3 + 7


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ([A], "Job 'b' is missing"),
        ([A, ("b", "y", 3, 6)], "machine that it cannot use"),
        ([("a", "y", 0, 2), B], "before its release"),
        ([("a", "y", 8, 10), B], "after its deadline"),
        ([("a", "y", 1, 4), B], "gets 3 of work and needs 2"),
        ([("a", "y", 1, 2), ("a", "y", 3, 4), B], "is split"),
        ([("a", "x", 2, 4), B], "runs 'b' and 'a' at once"),
        ([A, ("b", "x", 4, 7)], "in the downtime"),
        ([("a", "x", 3, 5), B, ("c", "x", 5, 6)], "over its capacity"),
        ([("a", "y", 1.5, 3.5), B], "off the tick"),
        ([A, B, ("d", "y", 5, 6)], "Job 'd' is not in the problem"),
        ([("a", "z", 1, 3), B], "Machine 'z' is not in the problem"),
        ([("a", "y", 3, 1), B], "does not end after it starts"),
    ],
)
def test_check_finds_each_fault(rows, fault):
    verdict = check(SHOP, pieces(*rows))
    assert not verdict and verdict.objective is None
    assert fault in " ".join(verdict.faults)


@pytest.mark.parametrize(
    ("preemption", "second", "fault"),
    [("same-machine", ("j0", "m2", 1, 2), "moves between"), ("any-machine", ("j0", "m2", 0, 1), "twice at once")],
)
def test_check_knows_the_kinds_of_preemption(preemption, second, fault):
    problem = problem_of("flow", [2], machines=2, preemption=preemption)
    assert fault in check(problem, pieces(("j0", "m1", 0, 1), second)).faults[0]


def test_check_holds_a_schedule_to_its_target():
    verdict = check(problem_of("flow", [1, 1], profit=[2, 3], target=4), pieces(("j1", "m1", 0, 1)))
    assert verdict.faults == ("The schedule earns 3, short of the profit target of 4.",)


def test_only_requests_for_one_page_share_a_transmission():
    together = pieces(("j0", "m1", 0, 2), ("j1", "m1", 0, 2))
    assert check(problem_of("flow", [2, 2], page=["p", "p"]), together).objective == 4
    assert not check(problem_of("flow", [2, 2], page=["p", "q"]), together)
    assert not check(problem_of("flow", [2, 2], page=["p", "p"]), pieces(("j0", "m1", 0, 2), ("j1", "m1", 1, 3)))


def test_check_at_a_higher_speed():
    problem, fast = problem_of("flow", [2]), pieces(("j0", "m1", 0, 2 / 12))
    assert check(problem, fast, augmentation={"speed": 12}).objective == close(1 / 6)
    assert not check(problem, fast, augmentation={"speed": 6})
    assert not check(problem, fast)


def test_a_schedule_reads_like_its_json():
    pieces = [{"job": "a", "machine": "m1", "start": 0, "end": 2}]
    schedule = Schedule(pieces)
    assert schedule == pieces and schedule[0]["end"] == schedule[0].end == schedule[0][3] == 2
    with pytest.raises(ProblemError, match="Piece 1 of the schedule: end is nan"):
        Schedule([schedule[0]._replace(end=float("nan"))])


def test_subclasses_of_jobs_and_machines_are_written_as_their_bases():
    class Order(Job):
        pass

    class Press(Machine):
        pass

    own = Problem([Order("a", 2, due=3)], machines=[Press("p")], objective="flow")
    assert own.to_dict() == Problem([Job("a", 2, due=3)], machines=[Machine("p")], objective="flow").to_dict()
