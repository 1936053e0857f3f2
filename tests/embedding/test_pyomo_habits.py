"""What Pyomo's users do with any model and any solver."""

import logging
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.iis import compute_infeasibility_explanation
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.gdp import Disjunction

import pyomo_sched as ps
from samples import SOLVERS, close, solved

JOBS = [ps.Job("a", 3, due=3, weight=2), ps.Job("b", 2, due=2), ps.Job("c", 4, due=6, weight=3)]
PROBLEMS = [
    ps.Problem(JOBS, objective="weighted-tardiness"),
    ps.Problem(JOBS, objective={"max-tardiness": 2, "setup": 1}, setups=1, profit_target=3),
]
each_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=["plain", "shop"])
either = pytest.mark.parametrize("lazy", [True, False], ids=["lazy", "whole"])


def hosted(problem=PROBLEMS[0], **options):
    m = pyo.ConcreteModel()
    m.shop = ps.block(problem, **{"integer": True, "lazy": True} | options)
    m.total = pyo.Objective(expr=m.shop.cost)
    return m


def attempt(m, **options):
    return pyo.SolverFactory("pyomo_sched").solve(m, **options)


def knapsack():
    m = pyo.ConcreteModel()
    m.x, m.spare = pyo.Var(range(12), domain=pyo.Binary), pyo.Var(bounds=(0, 1))
    m.fits = pyo.Constraint(expr=sum((17 + 5 * k) * m.x[k] for k in m.x) + m.spare == 201)
    m.worth = pyo.Objective(expr=sum((20 + 7 * k % 11) * m.x[k] for k in m.x), sense=pyo.maximize)
    return m


@either
@each_problem
def test_a_rule_may_return_a_block(problem, lazy):
    def with_rows(shop):
        shop.quiet = pyo.Constraint(expr=shop.work(0, 2) + shop.started("c", 3) <= 0)
        return shop

    m = pyo.ConcreteModel()
    m.shop = pyo.Block([1, 2], rule=lambda b, k: ps.block(PROBLEMS[0], integer=True, lazy=lazy, horizon=20))
    m.total = pyo.Objective(expr=sum(with_rows(shop).cost for shop in m.shop.values()))
    m = m.clone()
    for shop in m.shop.values():
        shop.update(problem)
    alone = hosted(problem)
    with_rows(alone.shop)
    assert solved(m) == 2 * solved(alone) and ps.check(problem, ps.round_solution(m.shop[2]))


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
@each_problem
def test_a_disjunction_over_a_lazy_block(problem, transformation):
    def model(lazy):
        m = hosted(problem, lazy=lazy, horizon=20)
        apart = [[m.shop.completion[a] + 2 <= m.shop.start[b], m.shop.work(0, 1) <= 0] for a, b in ("ac", "ca")]
        m.apart = Disjunction(expr=[*apart, [m.shop.ended("b", 9) <= 0, m.shop.start["a"] >= 8]])
        return m

    lazy, whole = model(lazy=True), model(lazy=False)
    pyo.TransformationFactory(transformation).apply_to(lazy)
    pyo.TransformationFactory("gdp.bigm").apply_to(whole)
    assert solved(lazy) == close(solved(whole))


@either
@each_problem
def test_a_scaled_model_has_the_scaled_optimum_and_gives_back_a_schedule(problem, lazy):
    m, scaling = hosted(problem, lazy=lazy, horizon=20), pyo.TransformationFactory("core.scale_model")
    m.late = pyo.Var(bounds=(0, None))
    m.truck = pyo.Constraint(expr=m.shop.completion["b"] <= 1 + m.late)
    m.total.expr += 3 * m.late
    expected = solved(m.clone())
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.total, 0.5), (m.late, 10), (m.truck, 0.01)])
    scaled = scaling.create_using(m)
    assert solved(scaled) == close(expected / 2)
    scaling.propagate_solution(scaled, m)
    assert pyo.value(m.total) == close(expected) and ps.check(problem, ps.round_solution(m.shop))


def test_a_lazy_blocks_own_variables_cannot_be_scaled():
    m = hosted()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.shop.selected] = 0.1
    with pytest.raises(ps.SolverError, match="has a scaling factor"):
        attempt(pyo.TransformationFactory("core.scale_model").create_using(m))


def test_pyomos_explainer_names_the_rows(caplog):
    m = hosted()
    m.first_truck = pyo.Constraint(expr=m.shop.completion["a"] <= 4)
    m.second_truck = pyo.Constraint(expr=m.shop.completion["c"] <= 5)
    with caplog.at_level(logging.INFO):
        compute_infeasibility_explanation(m, pyo.SolverFactory("pyomo_sched"), logger=logging.getLogger("explainer"))
    named = caplog.text.partition("Constraints / bounds in MIS")[2]
    assert "first_truck" in named and "second_truck" in named


def test_a_part_that_is_solved_without_loading_leaves_variables_outside_it():
    m = pyo.ConcreteModel()
    m.x, m.part = pyo.Var(bounds=(0, 10), initialize=7), pyo.Block()
    m.part.y = pyo.Var(bounds=(0, 10), initialize=7)
    m.part.need = pyo.Constraint(expr=m.x + m.part.y >= 3)
    m.part.total = pyo.Objective(expr=m.x + 2 * m.part.y)
    results = attempt(m.part, load_solutions=False)
    assert (m.x.value, m.part.y.value) == (7, 7)
    m.solutions.load_from(results)
    assert (m.x.value, m.part.y.value) == (3, 0)


def test_the_newer_interface():
    solver, m = NewFactory("pyomo_sched"), hosted()
    results = solver.solve(m, time_limit=30, solver="glpk")
    assert (results.solution_status, results.incumbent_objective, results.objective_bound) == (
        SolutionStatus.optimal,
        10,
        10,
    )
    assert pyo.value(m.total) == 10 and ps.check(PROBLEMS[0], ps.round_solution(m.shop))
    m.truck = pyo.Constraint(expr=m.shop.completion["c"] <= 3)
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(m)
    results = solver.solve(m, raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert results.termination_condition is TerminationCondition.provenInfeasible
    assert results.extra_info.conflict.rows == [m.truck]
    lp = pyo.ConcreteModel()
    lp.x = pyo.Var()
    lp.least, lp.total = pyo.Constraint(expr=lp.x >= 2), pyo.Objective(expr=3 * lp.x)
    assert solver.solve(lp).solution_loader.get_duals() == {lp.least: 3} and lp.x.value == 2


@pytest.mark.parametrize("first", [True, False])
def test_the_third_solver_factory_in_either_order_of_imports(first):
    imports = ["import pyomo_sched", "import pyomo.environ as pyo\nfrom pyomo.__future__ import solver_factory_v3"]
    program = "\n".join([*imports[:: 1 if first else -1], "print(pyo.SolverFactory('pyomo_sched').api_version().name)"])
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "V2\n"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_logfile_gets_the_solvers_log_and_the_results_have_counts(solver, tmp_path, capfd):
    results = attempt(knapsack(), solver=solver, logfile=tmp_path / "log")
    assert solver in (tmp_path / "log").read_text().lower() or solver == "scip"
    assert len((tmp_path / "log").read_text().splitlines()) > 3 and capfd.readouterr().out == ""
    counts = results.problem
    assert (counts.number_of_variables, counts.number_of_binary_variables, counts.number_of_constraints) == (13, 12, 1)
    assert results.solver.statistics.branch_and_bound.number_of_created_subproblems >= (solver in ("highs", "scip"))
    assert "oracle" not in results.solver.message


def test_the_log_of_a_search_has_its_progress(tmp_path):
    attempt(hosted(), logfile=tmp_path / "log")
    assert "objective 10   bound 10" in (tmp_path / "log").read_text()
    assert ".".join(map(str, pyo.SolverFactory("pyomo_sched").version())) == ps.__version__


@pytest.mark.parametrize(("kind", "best"), [(1, 9), (2, 11)])
def test_sos_constraints_on_gurobi(kind, best):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 1))
    m.few = pyo.SOSConstraint(var=m.x, sos=kind)
    m.cut = ps.LazyConstraints(lambda m: [m.x[0] <= 0.5], fractional=True)
    m.total = pyo.Objective(expr=12 * m.x[0] + m.x[1] + 2 * m.x[2] + 9 * m.x[3], sense=pyo.maximize)
    assert solved(m, solver="gurobi") == close(best)
    m.x[1].fix(1)
    assert solved(m, solver="gurobi") == close(1 if kind == 1 else 7)
    with pytest.raises(ps.SolverError, match="use the solver 'gurobi'"):
        attempt(m)


def test_a_conflict_of_a_model_without_blocks_leaves_it_as_it_was():
    m = pyo.ConcreteModel()
    m.x, m.farkas = pyo.Var(range(3), bounds=(0, 5)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rows = pyo.ConstraintList()
    for row in (m.x[0] >= 2, m.x[2] >= 1, m.x[1] >= m.x[0], m.x[0] + m.x[2] <= 9):
        m.rows.add(row)
    m.lazy = ps.LazyConstraints(lambda m: [m.x[1] <= 1])
    m.total = pyo.Objective(expr=m.x[0])
    results, ray = attempt(m), dict(m.farkas.items())
    assert results.conflict.rows == [m.rows[1], m.rows[3], m.lazy[1]] and results.conflict.minimal
    assert ray and dict(m.farkas.items()) == ray and m.total.active and all(row.active for row in m.rows.values())
    results = attempt(m)
    m.rows[1].deactivate()
    with pytest.raises(ps.SolverError, match="has changed"):
        results.conflict.rows  # noqa: B018
