"""A block that the user has edited is solved as it stands, or refused."""

import pickle
import random

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched import Job, Problem, SolverError, block
from samples import close, problems, seeds

KINDS = ["completion", "flow", "tardiness", "late-jobs", "curve", "assignment"]
HORIZON = 14


def any_of(m, rng, ctype):
    parts = list(m.shop.component_data_objects(ctype, sort=True))
    return rng.choice(parts) if parts else None


def extend_cost(m, rng):
    m.shop.cost.expr = m.shop.cost.expr + rng.randint(1, 9) * m.shop.completion[rng.choice(list(m.shop.Jobs))]


def redefine(m, rng):
    part = any_of(m, rng, pyo.Expression)
    part.expr = 2 * part.expr + 1


def fix(m, rng):
    any_of(m, rng, pyo.Var).fix(rng.choice([0, 1]))


def bound(m, rng):
    variable = any_of(m, rng, pyo.Var)
    rng.choice([lambda: variable.setlb(1), lambda: variable.setub(0), lambda: variable.setub(3)])()


def deactivate(m, rng):
    if (row := any_of(m, rng, pyo.Constraint)) is not None:
        row.deactivate()


def add_row_inside(m, rng):
    m.shop.mine = pyo.Constraint(expr=m.shop.completion[rng.choice(list(m.shop.Jobs))] + m.spare >= 5)


def refer(m, rng):
    m.alias = pyo.Reference(m.shop.completion)
    m.wait = pyo.Constraint(expr=m.alias[rng.choice(list(m.shop.Jobs))] + m.spare >= 4)


# These do the same to a lazy block as to a whole one. The others pick a part, and the two have different parts.
ON_PUBLIC_PARTS = [extend_cost, add_row_inside, refer]
EDITS = [*ON_PUBLIC_PARTS, redefine, fix, bound, deactivate]
COPIES = [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]


def host(data, edits, seed, **options):
    m, rng = pyo.ConcreteModel(), random.Random(seed)
    m.shop = block(Problem.from_dict(data), "time-indexed", integer=True, horizon=HORIZON, **options)
    m.spare = pyo.Var(bounds=(0, 0))  # So that no row is a constant.
    m.total = pyo.Objective(expr=m.shop.cost + m.spare)
    for edit in edits:
        edit(m, rng)
    return m


def optimum(m, solver, **options):
    results = pyo.SolverFactory(solver).solve(m, load_solutions=False, **options)
    return results.problem.upper_bound if pyo.check_optimal_termination(results) else None


def assert_as_on_a_plain_solver(m, whole):
    expected = optimum(whole, "appsi_highs", options={"mip_rel_gap": 0, "presolve": "off"})
    assert optimum(m, "pyomo_sched") == (None if expected is None else close(expected))


SMALL = problems(jobs=(2, 4), kinds=KINDS, preemptions=["none"])


@given(SMALL, st.sets(st.sampled_from(EDITS), min_size=1, max_size=2), seeds, st.sampled_from(COPIES))
def test_an_edited_whole_block_is_solved_as_it_stands(data, edits, seed, copied):
    edits = sorted(edits, key=EDITS.index)
    assert_as_on_a_plain_solver(copied(host(data, edits, seed)), host(data, edits, seed))


@given(SMALL, st.sampled_from(ON_PUBLIC_PARTS), seeds, st.sampled_from(COPIES))
def test_an_edited_lazy_block_has_the_optimum_of_the_whole_one(data, edit, seed, copied):
    assert_as_on_a_plain_solver(copied(host(data, [edit], seed, lazy=True)), host(data, [edit], seed))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_block_may_be_loosened(lazy):
    jobs = [Job("a", 2, required=True), Job("b", 3), Job("c", 4)]
    m = host(Problem(jobs, objective="flow", profit_target=2).to_dict(), [], 0, lazy=lazy)
    assert optimum(m, "pyomo_sched") == close(2 + 5)
    m.shop.earns.deactivate()
    assert optimum(m, "pyomo_sched") == close(2)
    m.shop.selected["a"].setlb(0)
    assert optimum(m, "pyomo_sched") == close(0)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_function_is_evaluated_past_the_problems_own_horizon(lazy):
    m = pyo.ConcreteModel()
    problem = Problem([Job("a", 2, curve=lambda end: end**2)], objective="curve")
    m.shop = block(problem, integer=True, horizon=30, lazy=lazy)
    m.wait = pyo.Constraint(expr=m.shop.start["a"] >= 18)
    m.total = pyo.Objective(expr=m.shop.cost)
    assert optimum(m, "pyomo_sched") == close(400)


def test_an_edited_expression_loosens_the_rows_that_use_it():
    rng = random.Random(2)
    jobs = [Job(j, rng.randint(2, 4), weight=rng.randint(1, 5), after=[j - 1] if j % 2 else []) for j in range(6)]
    m = pyo.ConcreteModel()
    m.shop = block(Problem(jobs, machines=2, objective="weighted-completion"), integer=True)
    m.total = pyo.Objective(expr=m.shop.cost)
    as_built = optimum(m.clone(), "highs")
    for j in (0, 2, 4):
        m.shop.completion[j].set_value(m.shop.completion[j].expr - 1)
    assert optimum(m.clone(), "highs") == close(optimum(m, "pyomo_sched")) != as_built


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_rows_and_bounds_on_unix_times_hold_in_any_unit(lazy, unit):
    now = 1_800_000_000
    jobs = [Job("a", 6, release=now), Job("b", 30, release=now)]
    m = pyo.ConcreteModel()
    m.shop = block(Problem(jobs, objective="flow"), integer=True, lazy=lazy)
    m.overtime = pyo.Var(bounds=(0, None))
    m.closing = pyo.Constraint(expr=unit * m.shop.completion["b"] <= unit * (now + 24 + m.overtime))
    m.total = pyo.Objective(expr=m.shop.cost + m.overtime)
    if lazy:
        m.shop.start["a"].expr.setlb(now + 1)
    assert optimum(m, "pyomo_sched") == close(57 if lazy else 54)


def two_jobs(**options):
    jobs = [Job("a", 3, due=3, weight=2), Job("b", 2, due=2, weight=3)]
    m = pyo.ConcreteModel()
    m.shop = block(Problem(jobs, objective="weighted-tardiness"), integer=True, **options)
    m.total = pyo.Objective(expr=m.shop.cost)
    return m


def test_a_users_row_among_the_implied_ones_outlives_an_edit():
    m = two_jobs()
    m.shop.cliques.add(m.shop.start["b"] >= 2)
    m.shop.once["a"].deactivate()
    m.again = pyo.Constraint(expr=m.shop.once["a"].expr)
    assert pyo.SolverFactory("pyomo_sched").solve(m).problem.upper_bound == close(9)


def test_a_lazy_block_with_other_jobs_is_refused_by_name():
    m = two_jobs(lazy=True)
    m.shop.Jobs.add("c")
    with pytest.raises(SolverError, match="Jobs has other members"):
        pyo.SolverFactory("pyomo_sched").solve(m)


@given(seeds, st.booleans(), st.sampled_from(["highs", "glpk"]))
def test_a_host_in_unix_seconds_has_the_optimum_that_it_has_from_0(seed, lazy, solver):
    def ending(origin):
        rng, m = random.Random(seed), pyo.ConcreteModel()
        penalty = rng.choice([None, None, 4])
        jobs = [
            Job(
                j,
                rng.randint(1, 3),
                release=origin + rng.randint(1, 2),
                due=origin + rng.randint(2, 5),
                penalty=penalty,
            )
            for j in range(3)
        ]
        m.shop = block(
            Problem(jobs, objective="tardiness"), integer=True, lazy=lazy, horizon=None if lazy else origin + 20
        )
        m.last, m.rows = pyo.Var(), pyo.ConstraintList()
        rows = [m.shop.start[2] >= origin + rng.randint(1, 7), m.shop.completion[1] <= origin + 6]
        for row in rng.sample(rows, rng.randint(1, 2)):
            m.rows.add(row)
        m.leaves = pyo.Constraint(expr=m.shop.completion[0] - origin * m.shop.selected[0] <= m.last)
        if penalty is None and rng.random() < 0.5:
            m.shop.cost.expr += m.shop.completion[2] - origin
        m.total = pyo.Objective(expr=m.shop.cost + m.last)
        results = pyo.SolverFactory("pyomo_sched").solve(m, solver=solver)
        return results.solver.termination_condition, results.problem.upper_bound

    (condition, value), (far_condition, far_value) = ending(0), ending(1_800_000_000)
    assert far_condition == condition and far_value == pytest.approx(value, abs=1e-4)
