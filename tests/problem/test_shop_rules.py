"""The fields of real shops: what is refused, what the checker finds, and which format they are saved in."""

import json
import re
from itertools import permutations
from pathlib import Path

import brute_shop
import numpy as np
import pytest
from hypothesis import given

from pyomo_sched import Problem, ProblemError, Result, check, verify
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._shifts import UpTime
from samples import costs_of, shops

A, B = {"id": "a", "duration": 2}, {"id": "b", "duration": 3}
SAVED = sorted((Path(__file__).parents[1] / "format_2").glob("*.problem.json"))


def on(**fields):
    return {"machines": [{"id": "m"} | fields]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"setups": {"a": {"b": -1}}}, "The setup from 'a' to 'b' is -1, but a setup cannot save time. Give 0 or more"),
        ({"setups": {"a": 3}}, "Give a time for each family that may follow"),
        (
            {"setups": {"Red": {"Blue": 1}}},
            "name 'Blue', 'Red', and no job has such a family. Give the jobs a `family`",
        ),
        (on(shifts={"every": 24, "open": [[22, 30]]}), "is two windows, one at each end"),
        (on(shifts={"every": 24, "open": []}), "Machine 'm': shifts are never open"),
        (on(shifts={"open": [[0, 1]]}), "has no 'every'"),
        ({"setups": 1, "preemption": "same-machine"}, "Set preemption to 'none', or to 'breaks'"),
        ({"objective": "tardiness=1,flow-norm=2"}, "cannot be part of a blend"),
        ({"objective": "tardiness=1,5"}, "Give each as name=factor"),
        ({"objective": {"makespan": 0}}, "no factor above 0"),
        ({"objective": "max-flow", "jobs": [A | {"penalty": 1}]}, "Remove the penalty"),
        ({"jobs": [A | {"after": ["b"]}, B | {"after": ["a"]}]}, "in a cycle: 'a' after 'b' after 'a'. Remove one"),
        ({"jobs": [A | {"after": ["a"]}]}, "in a cycle: 'a' after 'a'"),
        ({"jobs": [A | {"after": ["bb"]}, B]}, "Job 'a': after names the unknown job 'bb'"),
        ({"jobs": [A | {"after": "b"}, B]}, "Give a list of ids"),
        ({"jobs": [A | {"after": {"b": -1}}, B]}, "the lag for 'b' is -1"),
        ({"jobs": [A | {"needs": {"crew": 3}}], "resources": {"crew": 2}}, "needs 3 of 'crew', and there is only 2"),
        ({"jobs": [A | {"needs": {"crew": 1}}]}, "unknown resource 'crew'. Give the problem resources="),
        ({"jobs": [A | {"family": "*"}]}, "stands for any family"),
        ({"jobs": [A | {"page": "p"}], "setups": 1}, "Jobs with a page take no shifts"),
    ],
)
def test_bad_input_names_place_and_remedy(data, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        Problem.from_dict({"jobs": [A, B]} | data)


def test_a_likely_misspelt_family_gets_a_warning():
    with pytest.warns(UserWarning, match="name 'B', which no job has, and leave out 'b'"):
        Problem([A, B], setups={"a": {"B": 1}})


@pytest.mark.parametrize(
    ("data", "pieces", "fault"),
    [
        (on(shifts={"every": 10, "open": [[0, 4]]}), [("a", 0, 2), ("b", 2, 5)], "runs 'b' outside its shifts"),
        (
            {"setups": 2} | on(downtime=[[3, 4]]),
            [("a", 0, 2), ("b", 4, 7)],
            "has had 1 of the 2 that the setup from 'a'",
        ),
        ({"setups": 2} | on(family="b"), [("a", 1, 3), ("b", 5, 8)], "Job 'a' starts at 1"),
        ({"preemption": "breaks"} | on(downtime=[[3, 4]]), [("a", 0, 2), ("b", 2, 3), ("b", 5, 7)], "pauses at 3"),
        (
            {"jobs": [A, B | {"after": {"a": 1}}]},
            [("a", 0, 2), ("b", 2, 5)],
            "must wait for the end of 'a' at 2 and a lag",
        ),
        ({"jobs": [A | {"penalty": 1}, B | {"after": ["a"]}]}, [("b", 0, 3)], "comes after 'a', which is not"),
    ],
)
def test_the_checker_finds_each_kind_of_fault(data, pieces, fault):
    problem = Problem.from_dict({"jobs": [A, B]} | on() | data)
    (found,) = check(problem, [dict(zip(("job", "start", "end"), piece), machine="m") for piece in pieces]).faults
    assert fault in found


def test_a_paused_job_holds_no_resource():
    jobs = [job | {"needs": {"crew": 0.1 * count}} for job, count in ((A, 2), (B, 3))]
    machines = [{"id": "x", "downtime": [[1, 4]]}, {"id": "y"}]
    problem = Problem(jobs, machines=machines, resources={"crew": 0.3}, preemption="breaks")
    paused = [{"job": "a", "machine": "x", "start": start, "end": start + 1} for start in (0, 4)]
    assert check(problem, [*paused, {"job": "b", "machine": "y", "start": 1, "end": 4}])
    (fault,) = check(problem, [*paused, {"job": "b", "machine": "y", "start": 2, "end": 5}]).faults
    assert fault == "The jobs that run at 4 need 0.5 of 'crew', and there is only 0.3."


@pytest.mark.filterwarnings("ignore:.*which no job has")
@given(shops(always=["shifts", "setups"]))
def test_calendars_and_setup_tables_agree_with_counting(data):
    problem, slots = Problem.from_dict(data), np.arange(40)
    instance = costs_of(problem, whole=True, pooled=False).instance
    for pool, (machine, given_as) in enumerate(zip(facts(problem).machines, data["machines"])):
        up = np.array([brute_shop.is_up(given_as, slot) for slot in slots])
        assert [UpTime(machine, 1).before(slot) for slot in slots.tolist()] == (up.cumsum() - up).tolist()
        if hasattr(instance, "working"):
            assert (instance.working[pool].before(slots) == up.cumsum() - up).all()
            assert (instance.working[pool].start(np.arange(up.sum())) == slots[up]).all()
            names = [job.get("family", job["id"]) for job in data["jobs"]]
            for (a, before), (b, after) in permutations(zip(instance.setups.family, names), 2):
                assert instance.setups.between(pool)[a, b] == brute_shop.setup(data, given_as, before, after)


@pytest.mark.parametrize(
    "data",
    [
        {"setups": 0},
        {"preemption": "breaks"},
        {"objective": "max-flow"},
        {"objective": {"flow": 1}},
        {"jobs": [A | {"early_weight": 2}]},
        {"jobs": [A | {"counted": False}]},
        {"jobs": [A | {"curve": [[0, 1], [1, 0], [2, 0]]}]},
        on(family="x"),
    ],
)
def test_only_a_problem_with_a_new_field_is_format_2(data):
    assert Problem([A | {"after": [], "early_weight": 1}], objective="flow").to_dict()["format"] == 1
    problem = Problem.from_dict({"jobs": [A]} | data)
    assert problem.to_dict()["format"] == 2 and Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name.split(".")[0])
def test_saved_files_of_format_2_open_whole(path):
    data, saved = (
        json.loads(Path(str(path).replace(".problem.", kind)).read_text()) for kind in (".problem.", ".result.")
    )
    problem = Problem.from_dict(data)
    assert problem.to_dict() == data and Result.from_dict(saved, problem).to_dict() == saved
    verdict = verify(problem, saved)
    assert verdict and verdict.certified_bound >= saved["certificate"]["bound"] > 0
