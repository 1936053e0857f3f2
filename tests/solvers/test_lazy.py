"""Lazy constraints, on real solvers."""

import math
import signal
import subprocess
import sys
import time

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.highs import Highs

from pyomo_sched import LazyConstraints, ProblemError, SolverError
from samples import SOLVERS, close, solved

CONDITION = pyo.TerminationCondition
built_in = pytest.mark.parametrize("solver", SOLVERS)
any_solver = pytest.mark.parametrize("solver", [*SOLVERS, "scip_direct", "appsi_highs"])
any_domain = pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers], ids=["LP", "MIP"])


def both_sides(b):
    return [b.x + 2 * b.y >= 4, 2 * b.x + b.y >= 4]


def add_corner(b, domain=pyo.Reals, oracle=both_sides):
    b.x, b.y = pyo.Var(domain=domain, bounds=(0, 10)), pyo.Var(domain=domain, bounds=(0, 10))
    b.rows = LazyConstraints(oracle)


def corner(domain=pyo.Reals, oracle=both_sides):
    m = pyo.ConcreteModel()
    add_corner(m, domain, oracle)
    m.total = pyo.Objective(expr=m.x + m.y)
    return m


def disc():
    """Tangents to the unit circle, one a round."""

    def tangent(m):
        length = math.hypot(m.x.value, m.y.value)
        yield m.x.value / length * m.x + m.y.value / length * m.y <= 1

    m = corner(oracle=tangent)
    m.total.set_value(3 * m.x + 4 * m.y)
    m.total.sense = pyo.maximize
    return m


def attempt(model, solver="highs", **options):
    return pyo.SolverFactory("pyomo_sched").solve(model, solver=solver, **options)


@any_solver
@pytest.mark.parametrize(("domain", "best"), [(pyo.Reals, 8 / 3), (pyo.Integers, 3)])
def test_lazy_rows_hold_in_lps_and_mips_each_time(solver, domain, best):
    m = corner(domain)
    assert solved(m, solver) == close(best)
    assert 1 <= len(m.rows) <= 2
    assert solved(m, solver, time_limit=30) == close(best)


@pytest.mark.parametrize(
    "solver", [Highs, lambda: pyo.SolverFactory("highs"), lambda: pyo.SolverFactory("gurobi_persistent")]
)
def test_a_solver_object(solver):
    assert solved(corner(), solver()) == close(8 / 3)


@built_in
def test_maximising_keeps_a_record_of_each_round(solver):
    m, seen = disc(), []
    results = attempt(m, solver, callback=seen.append, tolerance=1e-5)
    assert pyo.value(m.total) == pytest.approx(5, rel=1e-4) == results.problem.upper_bound
    assert seen == results.rounds and len(seen) == len(m.rows) + 1
    assert [entry.bound for entry in seen] == sorted((entry.bound for entry in seen), reverse=True)
    assert (seen[0].rows, seen[0].violation, seen[-1].rows) == ({"rows": 1}, close(200**0.5 - 1), {"rows": 0})
    assert seen[0].solver_seconds > 0 < seen[0].oracle_seconds["rows"]


@built_in
@any_domain
def test_nested_indexed_abstract_and_cloned(solver, domain):
    abstract = pyo.AbstractModel()
    abstract.outer = pyo.Block()
    abstract.outer.inner = pyo.Block([1, 2], rule=lambda b, _: add_corner(b, domain))
    abstract.total = pyo.Objective(rule=lambda m: sum(b.x + b.y for b in m.outer.inner.values()))
    original = abstract.create_instance()
    clone = original.clone()
    clone.outer.inner[2].rows.deactivate()
    each = 8 / 3 if domain is pyo.Reals else 3
    assert solved(clone, solver) == close(each)
    assert not len(original.outer.inner[1].rows)
    assert solved(original, solver) == close(2 * each)


@built_in
@any_domain
def test_a_repeating_or_satisfied_row_cannot_loop(solver, domain):
    m = corner(domain, lambda m: [m.x >= 1, m.x >= 1, m.y <= 50, pyo.Constraint.Skip, True])
    assert solved(m, solver) == close(1)
    assert len(m.rows) == 1


def test_a_row_that_the_solver_does_not_honour_ends_the_loop():
    m = corner(oracle=lambda m: [m.x >= 0.01])
    results = attempt(m, solver_options={"primal_feasibility_tolerance": 0.1, "presolve": "off"})
    assert results.solver.termination_condition == CONDITION.other
    assert "violates rows[1]" in results.solver.message


@any_solver
@any_domain
def test_an_oracles_exception_reaches_the_caller(solver, domain):
    with pytest.raises(ZeroDivisionError) as caught:
        attempt(corner(domain, lambda m: [1 / 0]), solver)
    assert "oracle of rows in round 1" in caught.value.__notes__[0]


@built_in
@any_domain
@pytest.mark.parametrize("oracle", [lambda m: [m.x >= 11], lambda m: [False], lambda m: [(3, m.x, 2)]])
def test_infeasible(solver, domain, oracle):
    assert attempt(corner(domain, oracle), solver).solver.termination_condition == CONDITION.infeasible


@built_in
@any_domain
def test_a_model_that_only_its_lazy_rows_bound_is_solved(solver, domain):
    m = corner(domain)
    m.x.setlb(None)
    assert solved(m, solver) == close(8 / 3 if domain is pyo.Reals else 3)
    assert m.x.lb is None
    m = corner(domain, lambda m: [m.y >= 1])
    m.x.setlb(None)
    results = attempt(m, solver)
    assert results.solver.termination_condition == CONDITION.unbounded
    assert "No oracle objects" in results.solver.message


@built_in
def test_limits_and_interrupts_are_distinct_and_keep_the_bound(solver):
    def nap(_):
        time.sleep(0.6)

    endings = {
        CONDITION.maxIterations: {"round_limit": 2},
        CONDITION.maxTimeLimit: {"time_limit": 0.5, "callback": nap},
        CONDITION.userInterrupt: {"callback": lambda _: signal.raise_signal(signal.SIGINT)},
    }
    for condition, options in endings.items():
        results = attempt(disc(), solver, **options)
        assert results.solver.termination_condition == condition and not pyo.check_optimal_termination(results)
        assert results.problem.lower_bound == -math.inf and results.problem.upper_bound >= 5
        assert not results.rounds or results.problem.upper_bound <= 70


@built_in
def test_rows_per_round_takes_the_most_violated(solver):
    m = corner(oracle=lambda m: [m.x >= 1, m.x >= 3, m.x >= 2])
    assert solved(m, solver, rows_per_round=1) == close(3)
    assert len(m.rows) == 1


@any_solver
def test_slack_rows_are_dropped(solver):
    m = disc()
    assert solved(m, solver, drop_slack_after=1, tolerance=1e-5) == pytest.approx(5, rel=1e-4)
    assert sum(row.active for row in m.rows.values()) < len(m.rows) / 2


@built_in
@pytest.mark.parametrize("sign", [1, -1])
def test_duals_follow_pyomos_signs(solver, sign):
    m = corner()
    m.total.set_value(sign * (m.x + m.y) + 7)
    m.total.sense, m.dual = pyo.minimize if sign > 0 else pyo.maximize, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solved(m, solver) == close(7 + sign * 8 / 3)
    assert [m.dual[row] for row in m.rows.values()] == close([sign / 3] * 2)


@any_solver
def test_a_variable_in_no_row_has_a_value_for_the_oracle(solver):
    m = corner(oracle=lambda m: [m.x + m.z >= 5] if m.z.value + m.x.value < 5 else [])
    m.z = pyo.Var(bounds=(1, 2))
    assert solved(m, solver) == close(3)


def test_what_a_matrix_cannot_hold_is_refused():
    m = corner()
    m.curved = pyo.Constraint(expr=m.x * m.y <= 4)
    with pytest.raises(SolverError, match="curved is not linear"):
        attempt(m)
    m.del_component(m.curved)
    m.v = pyo.Var([1, 2], bounds=(0, 1))
    m.special = pyo.SOSConstraint(var=m.v, sos=1)
    with pytest.raises(SolverError, match="special is a SOSConstraint"):
        attempt(m)


@built_in
def test_a_misspelt_option_is_refused(solver):
    with pytest.raises(SolverError, match="presolv"):
        attempt(corner(), solver, solver_options={"presolv": 0})
    with pytest.raises(TypeError, match="Did you mean 'time_limit'"):
        attempt(corner(), solver, time_limt=1)


def test_gurobis_small_licence_names_highs():
    m = corner()
    m.many = pyo.Var(range(2001), bounds=(0, 1))
    with pytest.raises(SolverError, match=r"2,000 rows.*'highs'"):
        attempt(m, "gurobi")


def test_the_solver_comes_from_argument_then_environment_then_file(monkeypatch, write):
    monkeypatch.setenv("PYOMO_SCHED_CONFIG", str(write('solver = "glpk"\n[solver_options]\ntol_bnd = 1e-8', "a.toml")))
    assert attempt(corner(), None).solver.name.endswith("glpk")
    monkeypatch.setenv("PYOMO_SCHED_SOLVER", "gurobi")
    assert attempt(corner(), None).solver.name.endswith("gurobi")
    assert attempt(corner(), "highs").solver.name.endswith("highs")
    monkeypatch.setenv("PYOMO_SCHED_CONFIG", str(write("solvr = 1", "b.toml")))
    with pytest.raises(ProblemError, match="Did you mean 'solver'"):
        attempt(corner(), None)


GLPK_TRAPS = """
import pyomo_sched, pyomo.environ as pyo
def attempt(change, **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["x" * 300], bounds=(1, 1))
    m.y = pyo.Var(domain=pyo.Integers, bounds=(0.5, 3.5))
    m.total = pyo.Objective(expr=m.y)
    m.rows = pyomo_sched.LazyConstraints(change)
    try:
        print(pyo.SolverFactory("pyomo_sched").solve(m, solver="glpk", **options).solver.termination_condition)
    except pyomo_sched.SolverError:
        print("refused")
attempt(lambda m: [m.y + m.y + 0 * m.x["x" * 300] >= 4])
attempt(lambda m: [m.y - m.y >= 1])
attempt(lambda m: [], time_limit=1e300)
attempt(lambda m: [], time_limit=0)
attempt(lambda m: [1e-300 * m.y >= 1])
attempt(lambda m: [float("nan") * m.y >= 2])
attempt(lambda m: [], solver_options={"tol_bnd": -1})
attempt(lambda m: [], solver_options={"meth": 99})
"""


def test_nothing_reaches_glpk_that_would_abort_it():
    """Also shows that the solver is registered when Pyomo is imported second."""
    done = subprocess.run([sys.executable, "-c", GLPK_TRAPS], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["optimal", "infeasible", "optimal", "maxTimeLimit", *["refused"] * 4]
