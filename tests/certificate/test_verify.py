"""Certificates: honest ones verify, and altered ones do not."""

import copy
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from pyomo_sched import Job, Problem, ProblemError, Result, read_problem, solve, verify
from samples import crowd

SAVED = sorted((Path(__file__).parents[1] / "format_1").glob("*.problem.json"))


@pytest.fixture(scope="module")
def honest():
    problem = crowd(9, machines=2, load=2, target=20)
    return problem, json.loads(json.dumps(solve(problem, "time-indexed").to_dict()))


@pytest.mark.parametrize(
    ("path", "change", "fault"),
    [
        (("certificate", "bound"), lambda bound: bound + 1, "its prices prove only"),
        (("lower_bound",), lambda bound: bound + 1, "above both what the prices prove"),
        (("objective",), lambda value: value - 1, "but its schedule costs"),
        (("gap",), lambda _: 0.5, "does not follow"),
        (("status",), lambda _: "feasible", "does not follow"),
        (("rejected",), lambda jobs: jobs[1:], "list of rejected jobs"),
        (("schedule", 0, "end"), lambda end: end + 1, "of work and needs"),
        (("certificate", "time", "m1", 0), lambda _: -1, "not a price of at least 0"),
        (("certificate", "time", "m1", 0), lambda _: 1e9, "its prices prove only"),
        (("certificate", "knots"), lambda knots: knots[::-1], "knots do not rise"),
        (("certificate", "limit"), lambda _: 3, "only a makespan has a limit"),
        (
            ("certificate", "covers"),
            lambda _: [{"target": None, "held": ["nobody"], "price": 1}],
            "'nobody' is missing",
        ),
        (
            ("certificate", "rows"),
            lambda _: [{"kind": "clique", "job": "j0", "first": 1, "last": 2, "price": 1}],
            "does not hold",
        ),
        (
            ("certificate", "rows"),
            lambda _: [{"kind": "job-cover", "cut": 0, "granted": [], "price": 1}],
            "does not hold",
        ),
        (("certificate",), lambda _: None, "has no certificate"),
    ],
)
def test_an_altered_result_fails(honest, path, change, fault):
    problem, claim = honest
    assert verify(problem, claim) and claim["certificate"]["bound"] > 0
    owner = claim = copy.deepcopy(claim)
    for step in path[:-1]:
        owner = owner[step]
    owner[path[-1]] = change(owner[path[-1]])
    assert fault in " ".join(verify(problem, claim).faults)


def test_another_problems_result_fails(honest):
    problem, claim = honest
    assert not verify(replace(problem, objective="weighted-flow"), claim)
    assert not verify(replace(problem, profit_target=5), claim)
    with pytest.raises(ProblemError, match="has no 'objective'"):
        verify(problem, {"status": "optimal"})


def test_a_makespan_is_certified_by_refuting_the_slot_before():
    problem = crowd(40, "makespan", machines=3)
    claim = solve(problem).to_dict()
    assert verify(problem, claim).certified_bound == claim["objective"]
    claim["certificate"]["limit"] += 1
    assert not verify(problem, claim)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_files_of_format_1_open_whole_and_verify(path):
    saved = json.loads(path.with_name(path.name.replace("problem", "result")).read_text())
    problem = read_problem(path)
    assert problem.to_dict() == json.loads(path.read_text())
    assert Result.from_dict(saved, problem).to_dict() == saved
    verdict = verify(problem, saved)
    assert verdict and verdict.certified_bound >= saved["certificate"]["bound"] * (1 - 1e-12) > 0


def test_verify_loads_no_solver_no_pyomo_and_no_kernel():
    code = (
        "import json, sys, pyomo_sched as ps\n"
        "result = json.load(open(sys.argv[1].replace('.problem.', '.result.')))\n"
        "assert ps.verify(ps.read_problem(sys.argv[1]), result)\n"
        "assert not {'pyomo', 'numba', 'highspy', 'scipy'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", code, SAVED[0]], check=False).returncode == 0


def test_only_a_methods_own_augmentation_is_accepted_and_it_is_mentioned():
    problem = Problem([Job("a", 4), Job("b", 6)], objective="flow")
    published = solve(problem, "aligned", as_published=True)
    assert verify(problem, published).augmentation == {"speed": 12}
    assert "never uses" in verify(problem, published.to_dict() | {"method": "time-indexed"}).faults[0]
    claim = solve(problem, "aligned").to_dict()
    halved = [piece | {"start": piece["start"] / 3, "end": piece["end"] / 3} for piece in claim["schedule"]]
    forged = {"schedule": halved, "objective": 14 / 3, "gap": None, "status": "feasible", "augmentation": {"speed": 3}}
    assert "grants itself speed 3" in verify(problem, claim | forged).faults[0]


def test_a_large_objective_must_be_stated_to_the_unit():
    problem = Problem([Job("a", 4, release=10**13)], objective="completion")
    claim = solve(problem).to_dict()
    assert not verify(problem, claim | dict.fromkeys(("objective", "lower_bound"), claim["objective"] - 1))


def test_a_heavy_job_in_unix_seconds_does_not_drown_the_certificate():
    now = 1_700_000_000
    jobs = [Job("rush", 420, release=now, weight=1e6), Job("other", 60, release=now + 300, weight=2)]
    problem = Problem(jobs, objective={"weighted-flow": 1, "makespan": 0.3})
    assert verify(problem, solve(problem))
