"""Abstract models, blocks and `round_solution`."""

import math
import pickle
import random
from itertools import compress, product

import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings

import brute
from pyomo_sched import Job, Problem, ProblemError, block, build, check, models, round_solution, solve
from samples import SOLVERS, SUMS, close, crowd, problem_of, problems, solved


def assert_exact(data, method):
    best, problem = brute.optimum(data), Problem.from_dict(data)
    assume(best < math.inf)
    host = pyo.ConcreteModel()
    host.shop = block(problem, method, integer=True)
    host.total = pyo.Objective(expr=host.shop.cost)
    value = solved(host)
    assert value == close(best**problem.norm if "norm" in data else best)
    assert check(problem, round_solution(host.shop)).objective == close(best)
    relaxed = build(problem, method)
    assert solved(relaxed) <= value + 1e-6
    assert check(problem, round_solution(relaxed)).objective >= best - 1e-6


@settings(max_examples=max(100, settings().max_examples))
@given(problems())
def test_the_integer_time_indexed_block_is_exact(data):
    assert_exact(data, "time-indexed")


@given(problems(machines=(1, 3), kinds=SUMS, preemptions=["any-machine"], features=["deadlines"]))
def test_the_integer_job_cover_block_is_exact(data):
    assert_exact(data, "job-cover")


@given(problems(machines=(1, 1), kinds=SUMS, preemptions=["same-machine"], features=["releases", "deadlines"]))
def test_the_integer_knapsack_cover_block_is_exact(data):
    assert_exact(data, "knapsack-cover")


@given(problems(kinds=["assignment"], features=["capacity", "unrelated", "targets", "penalties", "releases"]))
def test_the_integer_assignment_block_is_exact(data):
    assert_exact(data, "assignment")


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_integer_point_is_returned_as_it_stands_in_the_users_units(solver):
    problem = Problem([Job("cut", 1.5, release=1), Job(7, 0.5)], machines=2, objective="completion", tick=0.5)
    host = pyo.ConcreteModel()
    host.shop = block(problem, integer=True, horizon=9)
    host.cooling = pyo.Constraint(expr=host.shop.completion["cut"] + 4 <= host.shop.start[7])
    host.place = pyo.Constraint(expr=host.shop.assigned["cut", "m2"] + host.shop.assigned[7, "m2"] == 2)
    host.total = pyo.Objective(expr=host.shop.cost)
    clone = host.clone()
    assert solved(clone, solver) == close(2.5 + 7)
    assert list(round_solution(clone)) == [("cut", "m2", 1, 2.5), (7, "m2", 6.5, 7)]
    with pytest.raises(ProblemError, match="Solve the model first"):
        round_solution(host)


BY_MACHINE = "set Jobs := a b; param duration := a m1 2 b m1 1; param weight := a 1 b 3;"
BY_JOB = "set Jobs := a b; param duration := a 2 b 1; param weight := a 1 b 3;"


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("time-indexed", BY_MACHINE, 6),
        ("flow-outliers", BY_MACHINE, 6),
        ("flow-knapsack", BY_MACHINE, 6),
        ("assignment", "set Jobs := a; param duration := a m1 2; param charge := a m1 5;", 5),
        ("job-cover", BY_JOB, 6),
        ("knapsack-cover", BY_JOB, 6),
        ("aligned", BY_JOB, 3),
    ],
)
def test_abstract_models_load_from_a_dat_file(write, name, text, value):
    model = models.abstract(name)
    assert isinstance(model, pyo.AbstractModel)
    assert solved(model.create_instance(write(text, "shop.dat"))) == close(value)


def test_abstract_models_load_from_a_dict_and_check_it():
    data = {"Jobs": ["a", "b"], "duration": {("a", "m1"): 2, ("b", "m1"): 1}, "due": {"a": 2, "b": 1}}
    pyomos_way = {None: data | {"Jobs": {None: data["Jobs"]}}}
    assert [solved(models.abstract("time-indexed").create_instance(form)) for form in (data, pyomos_way)] == close(
        [1, 1]
    )
    with pytest.raises(ProblemError, match=r"no set or parameter 'durations'\. Did you mean 'duration'"):
        models.abstract("time-indexed").create_instance({"durations": {}})


def test_refusals():
    with pytest.raises(ProblemError, match="no model named 'outlier-dp'"):
        models.abstract("outlier-dp")
    with pytest.raises(ProblemError, match="has no LP"):
        build(problem_of("completion", [1], target=1), "outlier-dp")
    with pytest.raises(ProblemError, match="past the limit of 2,000,000"):
        build(problem_of("completion", [10**9, 10**9 + 1]))
    with pytest.raises(ProblemError, match="holds 0 parts"):
        round_solution(pyo.ConcreteModel())


EVERY_MODEL = {
    "time-indexed": problem_of("weighted-tardiness", [3, 2], due=[4, 3], weight=[2, 1], profit=[2, 3], target=4),
    "time-indexed with preemption": problem_of("flow", [3, 2], release=[0, 1], preemption="same-machine"),
    "assignment": problem_of("assignment", [3, 2], charge=[{"m1": 1}, {"m1": 2}]),
    "flow-outliers": problem_of("flow", [3, 2], release=[0, 1], preemption="same-machine", target=1),
    "knapsack-cover": problem_of("flow-norm", [3, 2], release=[0, 1], preemption="same-machine"),
    "job-cover": problem_of("completion", [3, 2, 2], machines=2, preemption="any-machine"),
    "aligned": problem_of("flow", [3, 2], release=[0, 1]),
    "aligned with pages": problem_of("flow", [2, 2], release=[0, 1], page=["p", "p"]),
}


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_a_model_can_be_cloned_pickled_and_transformed(name):
    model = build(problem := EVERY_MODEL[name], name.split()[0])
    copies = [
        model.clone(),
        pickle.loads(pickle.dumps(model)),
        pyo.TransformationFactory("core.relax_integer_vars").create_using(model),
    ]
    value = solved(model)
    for copy in (*copies, model.clone(), pickle.loads(pickle.dumps(model))):
        assert solved(copy) == close(value)
        assert check(problem, round_solution(copy))


@pytest.mark.parametrize("method", ["time-indexed", "knapsack-cover", "aligned"])
def test_a_blocks_parameters_are_the_problems_data(method):
    jobs = [Job("a", 1.5, release=2, due=4, weight=2), Job("b", 1, release=2.5, due=3.5)]
    preemption = "same-machine" if method == "knapsack-cover" else "none"
    shop = block(Problem(jobs, objective="weighted-tardiness", preemption=preemption), method)
    assert (list(shop.duration.values()), shop.release["b"], shop.weight["a"]) == ([1.5, 1], 2.5, 2)
    assert shop.component("due") is None or shop.due["b"] == 3.5
    assert shop.component("profit") is None


def test_an_infeasible_host_leaves_no_schedule_and_mentions_the_horizon():
    solved(model := build(problem_of("completion", [3, 2]), integer=True))
    model.lag = pyo.Constraint(expr=model.completion["j0"] + 1 <= model.start["j1"])
    assert "horizon" in pyo.SolverFactory("pyomo_sched").solve(model).solver.message
    with pytest.raises(ProblemError, match="Solve the model first"):
        round_solution(model)


@given(problems(jobs=(4, 6), machines=(2, 3), kinds=["assignment"], features=["capacity", "unrelated", "targets"]))
def test_a_fractional_assignment_is_repaired(data):
    assume(solve(problem := Problem.from_dict(data)).objective is not None)
    solved(model := build(problem, "assignment"))
    assert check(problem, round_solution(model))


@pytest.mark.parametrize("unit", [1, 10**9 + 7], ids=["programme", "enumeration"])
@pytest.mark.parametrize("seed", range(25))
def test_no_profit_cover_is_violated_at_the_end(seed, unit):
    rng = random.Random(seed)
    sizes, weights, profits = ([rng.randint(1, 9) for _ in range(5)] for _ in range(3))
    profits = [profit * unit + rng.randrange(unit) for profit in profits]
    target = sum(profits) * 2 // 3
    solved(model := build(problem_of("weighted-completion", sizes, weight=weights, profit=profits, target=target)))
    for held in product((0, 1), repeat=5):
        rest = target - sum(compress(profits, held))
        earned = sum(min(p, rest) * y.value for p, y, h in zip(profits, model.selected.values(), held) if not h)
        assert rest <= 0 or earned >= rest * (1 - 1e-5)


@pytest.mark.parametrize("method", ["job-cover", "knapsack-cover"])
def test_an_oracle_that_gives_up_is_not_called_optimal(method):
    machines = 2 if method == "job-cover" else 1
    model = build(
        crowd(7, "weighted-late-jobs", machines=machines, longest=6, preemption="any-machine", seed=4), method
    )
    model.oracle_work = 0
    results = pyo.SolverFactory("pyomo_sched").solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.resourceInterrupt
    assert "covers gave up" in results.solver.message
    model.oracle_work = 1e9
    assert solved(model) >= results.problem.lower_bound - 1e-6
