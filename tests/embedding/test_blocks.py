"""What a modeller can rely on when a block is solved inside their model."""

import logging
import math
import pickle
import signal

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sched import (
    Job,
    LazyConstraints,
    Problem,
    ProblemError,
    SolverError,
    block,
    build,
    check,
    round_solution,
    solve,
)
from pyomo_sched.embedding import _column_search, _column_table, _host_rules, _search
from pyomo_sched.separation._precedences import violated_times
from samples import close, crowd, solved

CONDITION = pyo.TerminationCondition
either = pytest.mark.parametrize("lazy", [True, False], ids=["lazy", "whole"])
PAIR = Problem([Job("cut", 2, due=2), Job("weld", 1, due=1, weight=3)], objective="weighted-tardiness")


def hosted(problem=PAIR, **options):
    m = pyo.ConcreteModel()
    m.shop = block(problem, **{"integer": True, "lazy": True} | options)
    m.total = pyo.Objective(expr=m.shop.cost)
    return m


def ordered(count=30, power=5, **options):
    m = hosted(crowd(count), **options)
    m.wait = pyo.Constraint(
        range(count // 3), rule=lambda m, k: m.shop.completion[f"j{2 * k}"] <= m.shop.start[f"j{2 * k + 1}"]
    )
    m.power = pyo.Constraint(expr=m.shop.work(0, 5) <= power)  # No problem can state it, so `solve` cannot take over.
    return m


def attempt(m, **options):
    return pyo.SolverFactory("pyomo_sched").solve(m, **options)


@either
def test_windows_are_in_the_users_units(lazy):
    """The only schedule has `a` from 10 to 11.5 and `b` from 11.5 to 12."""
    jobs = [Job("a", 1.5, release=10, deadline=11.5), Job("b", 0.5, release=10, deadline=12)]
    m = hosted(Problem(jobs, objective="completion"), lazy=lazy)
    solved(m)
    asked = [m.shop.work(10.25, 11.75), m.shop.work(0, math.inf, jobs=["b"]), m.shop.work(12, 20)]
    asked += [m.shop.started("b", 11.4), m.shop.started("b", 11.5), m.shop.ended("a", 11.49), m.shop.ended("a", 11.5)]
    assert [pyo.value(quantity) for quantity in asked] == [1.5, 0.5, 0, 0, 1, 0, 1]
    with pytest.raises(ProblemError, match="no job 'c'"):
        m.shop.ended("c", 3)


def test_a_lazy_block_does_not_grow_with_the_horizon():
    small, large = (block(crowd(20, longest=longest), lazy=True) for longest in (5, 50_000))
    assert (small.nvariables(), small.nconstraints()) == (large.nvariables(), large.nconstraints())


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip_direct", "gurobi_direct"])
def test_no_other_solver_answers_for_a_lazy_block(solver):
    m = hosted()
    with pytest.raises(Exception):  # noqa: B017
        pyo.SolverFactory(solver).solve(m)
    assert m.shop.running_cost.value is None


def test_a_block_alone_has_the_optimum_of_solve():
    problem = crowd(25, machines=2)
    assert solved(build(problem, integer=True, lazy=True)) == solve(problem).objective


def test_a_lazy_block_extends_its_horizon_and_a_whole_one_says_that_it_may_bind(caplog):
    def delayed(lazy):
        m = hosted(lazy=lazy)
        m.cooling = pyo.Constraint(expr=m.shop.completion["cut"] + 20 <= m.shop.start["weld"])
        return m

    assert solved(delayed(True)) == 3 * 22
    with caplog.at_level(logging.WARNING, "pyomo_sched"):
        results = attempt(delayed(False))
    assert results.solver.termination_condition == CONDITION.infeasible
    assert "horizon" in results.solver.message
    assert "horizon" in caplog.text


def test_a_row_that_pushes_jobs_late_extends_the_horizon_too():
    m = hosted()
    m.late = pyo.Constraint(expr=m.shop.start["cut"] + m.shop.start["weld"] >= 50)
    assert solved(m) == 50


def test_a_gap_ends_the_search_with_a_checked_point_and_progress_on_the_way():
    m, seen = ordered(), []
    results = attempt(m, gap=0.2, progress=seen.append)
    lower, upper = results.problem.lower_bound, results.problem.upper_bound
    assert 0.8 * upper <= lower <= upper == pyo.value(m.total) == check(crowd(30), round_solution(m.shop)).objective
    assert (seen[-1].objective, seen[-1].lower_bound) == (upper, lower)
    bounds = [now.lower_bound for now in seen if now.lower_bound is not None]
    assert bounds == sorted(bounds)


def test_ctrl_c_leaves_the_best_point_and_a_bound():
    def interrupt(now):
        if now.gap and not stopped:
            stopped.append(signal.raise_signal(signal.SIGINT))

    m, stopped = ordered(), []
    results = attempt(m, progress=interrupt)
    assert results.solver.termination_condition == CONDITION.userInterrupt
    assert 0 < results.problem.lower_bound < results.problem.upper_bound == pyo.value(m.total)
    assert all(row.slack() >= 0 for row in m.wait.values())


@pytest.mark.parametrize("how", ["start", "warmstart"])
def test_a_start_is_the_first_point(how):
    m, seen = ordered(12), []
    best = solved(m)
    options = {"warmstart": True} if how == "warmstart" else {"start": round_solution(m.shop)}
    attempt(m, progress=seen.append, **options)
    assert next(now.objective for now in seen if now.objective is not None) == best


@either
def test_clones_and_pickles_are_solved_alike(lazy):
    m = hosted(lazy=lazy)
    m.idle = pyo.Constraint(
        expr=m.shop.work(0, 1) + m.shop.started("weld", 0) <= 0 if lazy else m.shop.start["weld"] >= 1
    )
    assert solved(m.clone()) == solved(pickle.loads(pickle.dumps(m))) == solved(m)


def test_the_schedule_follows_the_variables_when_solutions_are_loaded_later():
    m = hosted()
    solved(m)
    m.order = pyo.Constraint(expr=m.shop.completion["cut"] <= m.shop.start["weld"])
    results = attempt(m, load_solutions=False)
    assert round_solution(m.shop)[0].job == "weld"
    m.solutions.load_from(results)
    assert round_solution(m.shop)[0].job == "cut"


def test_a_fixed_selection_holds():
    m = hosted(Problem([Job("a", 2, penalty=1), Job("b", 1, penalty=9)], objective="completion"))
    m.shop.selected["a"].fix(1)
    m.shop.selected["b"].fix(0)
    assert solved(m) == 2 + 9


def test_rows_on_a_whole_blocks_own_columns_go_to_the_solver():
    m = hosted(lazy=False)
    m.not_first = LazyConstraints(lambda m: [m.shop.x["weld", "m1", 0] <= 0])
    assert solved(m) == 6


def test_a_lazy_block_beside_a_nonlinear_row_is_refused():
    m = hosted()
    m.curved = pyo.Constraint(expr=m.shop.start["cut"] ** 2 <= 4)
    with pytest.raises(SolverError, match=r"curved is not linear.*Build it whole"):
        attempt(m)


def test_too_many_columns_leave_a_schedule_a_bound_and_a_remark(monkeypatch):
    best = solved(ordered(9, power=2))
    monkeypatch.setattr(_column_table, "MOST_COLUMNS", 10)
    monkeypatch.setattr(_search, "_SECONDS_BEFORE_STALLING", 0.1)
    results = attempt(ordered(9, power=2))
    assert 0 < results.problem.lower_bound < best <= results.problem.upper_bound < math.inf
    assert "too many columns" in results.solver.message


def test_precedence_cuts_lift_the_root_and_keep_the_optimum(monkeypatch):
    by_tree, narrow = {}, _host_rules.HostRules.narrow

    def watched(rules, node, dual):
        if rules.root is None:
            by_tree[rules] = dual.value
        return narrow(rules, node, dual)

    monkeypatch.setattr(_host_rules.HostRules, "narrow", watched)
    with_cuts = solved(ordered(15))
    roots = list(by_tree.values())
    assert roots[0] < roots[-1]
    monkeypatch.setattr(_column_search, "with_precedence_cuts", lambda *_: None)
    assert solved(ordered(15)) == close(with_cuts)


def test_a_precedence_that_holds_on_average_is_violated_in_time():
    halves = np.full(2, 0.5)
    assert violated_times(np.array([2.0, 8.0]), halves, np.array([5.0]), np.ones(1), 3).tolist() == [5]
    assert violated_times(np.array([2.0, 8.0]), halves, np.array([2.0, 8.0]), halves, 3).tolist() == []
