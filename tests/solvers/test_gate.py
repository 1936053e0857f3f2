"""No point is reported while a row is violated, no bound is false, and no work is lost."""

import math
import pickle
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import kernel
from pyomo.contrib import appsi
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.gdp import Disjunct, Disjunction
from test_lazy import CONDITION, any_domain, any_solver, attempt, built_in, corner

from pyomo_sched import LazyConstraints, SolverError
from samples import SOLVERS, close, solved

BEST = 1162
OTHERS = {
    "appsi_highs": lambda: "appsi_highs",
    "native appsi": appsi.solvers.Highs,
    "native highs": Highs,
    "wrapped highs": lambda: pyo.SolverFactory("highs"),
}


def knapsack(constant=0, items=30, rows=3):
    """Maximised. By default the optimum is BEST + constant."""
    rng, m = random.Random(1), pyo.ConcreteModel()
    m.x, m.fits = pyo.Var(range(items), domain=pyo.Binary), pyo.ConstraintList()
    sizes = [[rng.randint(10, 100) for _ in m.x] for _ in range(rows)]
    for size in sizes:
        m.fits.add(sum(size[i] * m.x[i] for i in m.x) <= sum(size) // 2)
    gains = [sum(size[i] for size in sizes) // rows + rng.randint(1, 30) for i in m.x]
    m.gain = pyo.Objective(expr=sum(gain * m.x[i] for i, gain in enumerate(gains)) + constant, sense=pyo.maximize)
    return m


def ending(results):
    return results.solver.termination_condition


def once(*rows):
    """An oracle that gives its rows in the first round, and never again."""
    calls = []
    return lambda m: [] if calls.append(m) or len(calls) > 1 else [row(m) for row in rows]


@any_solver
@any_domain
@pytest.mark.parametrize("options", [{}, {"rows_per_round": 1}, {"drop_slack_after": 1}], ids=str)
def test_a_row_that_was_offered_once_holds_at_the_end(solver, domain, options):
    m = corner(domain, once(lambda m: m.x + m.y >= 3, lambda m: m.y >= 2, lambda m: m.x >= 2))
    assert solved(m, solver, **options) == close(4)


@any_solver
@any_domain
def test_a_row_on_a_new_variable_is_enforced(solver, domain):
    m = corner(domain, once(lambda m: m.x + m.extra.add() >= 3))
    m.extra = pyo.VarList(bounds=(0, 1))
    assert solved(m, solver) == close(2)


@any_solver
@any_domain
@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.rows.add(m.x >= 3),
        lambda m: m.other.add(m.x >= 3),
        lambda m: m.x.setlb(3),
        lambda m: m.x.fix(3),
        lambda m: m.least.set_value(3),
    ],
    ids=["own list", "other list", "bound", "fix", "parameter"],
)
def test_what_an_oracle_does_to_the_model_is_enforced(solver, domain, change):
    m = corner(domain, lambda m: [change(m)] if m.x.value < 3 else [])
    m.other, m.least = pyo.ConstraintList(), pyo.Param(initialize=0, mutable=True)
    m.floor = pyo.Constraint(expr=m.x + 0 * m.y >= m.least)
    assert solved(m, solver) == close(3)


@built_in
def test_a_bound_does_not_outlive_the_row_that_an_oracle_drops(solver):
    m = corner(oracle=lambda m: m.high.deactivate())
    m.high = pyo.Constraint(expr=m.x >= 5)
    assert attempt(m, solver).problem.lower_bound == close(0)


@any_solver
def test_values_that_an_oracle_overwrites_are_put_back(solver):
    def oracle(m):
        m.x.value, m.y.value = 9, 9
        return [m.x >= 1, m.y >= 2]

    m = corner(oracle=oracle)
    assert solved(m, solver) == close(3)


@any_solver
def test_rounding_an_integer_does_not_break_a_big_m_row(solver):
    m = pyo.ConcreteModel()
    m.open, m.own, m.bought = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.demand = pyo.Constraint(expr=m.own + m.bought >= 5)
    m.link = pyo.Constraint(expr=m.own <= 1e7 * m.open)
    m.total = pyo.Objective(expr=100 * m.open + m.own + 50 * m.bought)
    results = attempt(m, solver)
    assert m.link.slack() > -1e-6 and results.problem.lower_bound <= 105 + 1e-6
    assert pyo.value(m.total) == close(results.problem.upper_bound)
    assert (ending(results), pyo.value(m.total)) == (CONDITION.optimal, close(105)) or solver not in SOLVERS
    assert ending(results) != CONDITION.optimal or pyo.value(m.total) == close(105)


@built_in
def test_a_large_row_is_held_to_an_absolute_tolerance(solver):
    m = pyo.ConcreteModel()
    m.amount, m.lots = pyo.Var(bounds=(0, 1e6 + 5)), pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.gain = pyo.Objective(expr=m.amount - 9e5 * m.lots, sense=pyo.maximize)
    m.rows = LazyConstraints(lambda m: [m.amount <= 1e6 * m.lots])
    assert solved(m, solver) == close(1e5)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull", None])
def test_an_oracle_in_a_disjunct_is_refused(transformation):
    m = pyo.ConcreteModel()
    m.x, m.a, m.b = pyo.Var(bounds=(0, 10)), Disjunct(), Disjunct()
    m.a.low, m.b.high = pyo.Constraint(expr=m.x >= 1), pyo.Constraint(expr=m.x <= 2)
    m.a.rows = LazyConstraints(lambda a: [a.model().x <= 4])
    m.either = Disjunction(expr=[m.a, m.b])
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m)
    with pytest.raises(SolverError, match=r"a\.rows is in the disjunct a"):
        attempt(m)


def test_an_oracle_that_reads_the_original_of_a_clone_is_refused():
    m = corner(oracle=lambda _: [m.x >= 1])
    with pytest.raises(SolverError, match="not in the model being solved"):
        attempt(m.clone())


@pytest.mark.parametrize("other", OTHERS)
def test_another_solvers_gap_and_limit_keep_its_point_and_its_bound(other):
    assert attempt(knapsack(), OTHERS[other](), options={"mip_rel_gap": 0.05}).problem.upper_bound >= BEST - 1e-6
    results = attempt(m := knapsack(), OTHERS[other](), options={"mip_max_nodes": 1})
    assert results.problem.lower_bound == close(pyo.value(m.gain))
    assert BEST - 1e-6 <= results.problem.upper_bound < 1200


@pytest.mark.parametrize("other", [*OTHERS, "gurobi_direct", "gurobi_persistent", "appsi_gurobi", "scip_direct"])
def test_the_time_limit_reaches_every_kind_of_solver(other):
    """Without a limit this model takes minutes."""
    solver = OTHERS[other]() if other in OTHERS else pyo.SolverFactory(other)
    results = attempt(m := knapsack(items=250, rows=30), solver, time_limit=1.5)
    assert ending(results) == CONDITION.maxTimeLimit
    assert m.x[0].value is None or results.problem.lower_bound == close(pyo.value(m.gain))
    assert getattr(getattr(solver, "config", None), "time_limit", None) is None


@pytest.mark.parametrize("constant", [0, -5000, 1e9])
def test_the_solver_sees_the_objective_as_it_is_stated(constant):
    assert solved(knapsack(constant), "gurobi", options={"Cutoff": BEST + constant - 50}) == BEST + constant
    results = attempt(knapsack(constant), "gurobi", options={"Cutoff": BEST + constant + 5})
    assert ending(results) == CONDITION.resourceInterrupt and results.problem.upper_bound >= BEST + constant
    for solver, option in (("highs", "objective_target"), ("gurobi", "BestObjStop")):
        results = attempt(knapsack(constant), solver, options={option: BEST + constant - 5})
        assert (
            BEST + constant - 5 <= results.problem.lower_bound <= BEST + constant <= results.problem.upper_bound + 1e-6
        )
    assert [solved(knapsack(constant), solver) for solver in SOLVERS] == [BEST + constant] * len(SOLVERS)


def test_a_cutoff_that_nothing_beats_is_not_infeasibility():
    m = knapsack()
    m.gain.set_value(-m.gain.expr)
    m.gain.sense = pyo.minimize
    results = attempt(m, options={"objective_bound": -BEST - 5})
    assert ending(results) != CONDITION.infeasible and results.problem.lower_bound <= -BEST + 1e-6


def test_gurobi_keeps_the_accepted_point_at_the_round_limit():
    m, accepted = knapsack(), []
    m.rows = LazyConstraints(lambda m: accepted.append(pyo.value(m.gain)))
    assert attempt(m, "gurobi", round_limit=2).problem.lower_bound == max(accepted) == pyo.value(m.gain)


def test_highs_stopped_in_the_root_has_a_bound():
    results = attempt(knapsack(items=250, rows=30), options={"mip_max_improving_sols": 3})
    assert results.problem.lower_bound < results.problem.upper_bound < math.inf


def test_a_callback_may_answer_with_numpys_true():
    assert ending(attempt(corner(), callback=lambda _: np.True_)) == CONDITION.userInterrupt


@pytest.mark.parametrize(("solver", "option"), [("highs", "log_file"), ("gurobi", "LogFile")])
def test_a_log_file_is_written_without_tee(solver, option, tmp_path, capfd):
    attempt(corner(), solver, options={option: str(tmp_path / "log")})
    assert (tmp_path / "log").stat().st_size and not capfd.readouterr().out


def test_highs_takes_a_new_number_of_threads():
    assert [solved(corner(), options={"threads": threads}) for threads in (2, 1)] == close([8 / 3] * 2)


@built_in
def test_an_unused_integer_leaves_an_lp_its_duals(solver):
    m = corner()
    m.unused, m.dual = pyo.Var(domain=pyo.Binary), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(m, solver)
    assert list(m.dual.values()) == close([1 / 3] * 2)


@built_in
def test_an_integer_that_only_a_lazy_row_uses_is_whole(solver):
    m = corner(oracle=lambda m: [m.x + 2 * m.z >= 1, m.y >= 1.5 * m.z])
    m.z = pyo.Var(domain=pyo.Binary)
    assert solved(m, solver) == close(1)


def test_a_solve_without_a_point_leaves_no_old_values():
    solved(m := corner())
    m.never = pyo.Constraint(expr=m.x >= 11)
    assert ending(attempt(m)) == CONDITION.infeasible and m.x.value is None


def test_kernel_models_and_deactivated_blocks_are_refused():
    with pytest.raises(SolverError, match="ConcreteModel"):
        attempt(kernel.block())
    m = pyo.ConcreteModel()
    m.part = corner()
    m.part.deactivate()
    with pytest.raises(SolverError, match="part is deactivated"):
        attempt(m.part)


def test_pyomos_keywords_and_options(capsys):
    m, solver = corner(), pyo.SolverFactory("pyomo_sched")
    m.dual, m.x.value = pyo.Suffix(direction=pyo.Suffix.IMPORT), 7
    solver.options.presolve = "off"
    results = solver.solve(m, load_solutions=False, keepfiles=False, symbolic_solver_labels=True, report_timing=True)
    assert (m.x.value, m.y.value, len(m.dual)) == (7, None, 0) and "in oracles" in capsys.readouterr().out
    m.solutions.load_from(results)
    assert [m.x.value, m.y.value, *m.dual.values()] == close([4 / 3, 4 / 3, 1 / 3, 1 / 3])
    solver.options.presolv = "off"
    with pytest.raises(SolverError, match="presolv"):
        solver.solve(m)


@any_solver
def test_a_start_counts_only_if_the_oracles_accept_it(solver):
    for start, known in ((5, 10), (1, math.inf)):
        m = corner(pyo.Integers)
        m.x.value = m.y.value = start
        upper = attempt(m, solver, warmstart=True, round_limit=1).problem.upper_bound
        assert 3 <= upper <= known


def test_a_solved_model_pickles_and_its_rows_can_be_cleared():
    solved(m := corner())
    copy = pickle.loads(pickle.dumps(m))
    copy.rows.clear()
    assert (solved(copy), len(copy.rows)) == (close(8 / 3), 2)


def test_pyomos_own_command(write):
    path = write(
        "import pyomo.environ as pyo, pyomo_sched\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(bounds=(0, 10))\n"
        "model.total = pyo.Objective(expr=model.x)\n"
        "model.rows = pyomo_sched.LazyConstraints(lambda m: [m.x >= 7])\n",
        "corner.py",
    )
    command = [Path(sys.executable).with_name("pyomo"), "solve", path.name, "--solver=pyomo_sched", "--summary"]
    done = subprocess.run(
        [*command, "--solver-options=presolve=off"], cwd=path.parent, capture_output=True, text=True, check=True
    )
    assert "7.0" in done.stdout


@pytest.mark.parametrize("level", [math.inf, math.nan])
@pytest.mark.parametrize("as_start", [True, False])
def test_a_value_that_is_not_finite_is_no_solution(level, as_start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.total = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.x.set_value(level, skip_validation=True)
    options = {"warmstart": True} if as_start else {"heuristic": lambda m, context: context.propose([(m.x, level)])}
    results = attempt(m, **options)
    assert results.solver.termination_condition == CONDITION.optimal
    assert (m.x.value, results.problem.lower_bound, results.problem.upper_bound) == (10, 10, 10)


def test_a_start_at_which_the_objective_has_no_value_is_no_solution():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10), initialize=0)
    m.total = pyo.Objective(expr=pyo.log(m.x), sense=pyo.maximize)
    results = attempt(m, "scip", warmstart=True)
    assert (m.x.value, results.problem.lower_bound) == close((10, math.log(10)))
