"""Small parts of a host's search, on cases that can be worked out by hand."""

import io
import itertools
import json
import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched import Job, LazyConstraints, Problem, Result, block, build, round_solution
from pyomo_sched._clock import Clock, Stopped
from pyomo_sched.embedding import _column_table
from pyomo_sched.embedding._absorbing import absorbed
from pyomo_sched.embedding._alone import split_objective
from pyomo_sched.embedding._block_type import SchedulingBlock
from pyomo_sched.embedding._branching import by_value
from pyomo_sched.embedding._host_loop import Reporter
from pyomo_sched.embedding._objective_scale import ObjectiveScale
from pyomo_sched.embedding._propagation import Domain
from pyomo_sched.embedding._reader import HostReader, start_blocks
from pyomo_sched.embedding._search import HostSearch
from pyomo_sched.embedding._state import HostState
from pyomo_sched.solvers._settings import Settings


@given(st.sampled_from([0, -7.25, 1e6 / 3]), st.sampled_from([1, 0.1, 2.5]), st.integers(-1000, 1000))
def test_with_a_quantum_a_bound_closes_the_gap_once_it_rules_out_the_next_better_value(constant, quantum, steps):
    scale = ObjectiveScale(constant, quantum, least_step=quantum)
    best = constant + steps * quantum
    next_better = best - quantum
    assert scale.round_up(next_better + 1e-6 * quantum) <= scale.cutoff(best)
    assert scale.round_up(next_better + 0.1 * quantum) == pytest.approx(best)
    assert scale.round_up(next_better + 0.1 * quantum) > scale.cutoff(best)


def test_without_a_quantum_a_large_constant_does_not_widen_the_tolerance():
    scale = ObjectiveScale(constant=1e9, quantum=0, least_step=1)
    assert 1e9 + 5 - 1e-4 < scale.cutoff(1e9 + 5) < 1e9 + 5
    assert scale.round_up(1e9 + 4.5) == 1e9 + 4.5


def test_a_quantum_that_floats_cannot_resolve_rounds_no_bound():
    assert ObjectiveScale(constant=0, quantum=1, least_step=1).round_up(1e15 + 0.25) == 1e15 + 0.25


@given(st.integers(-5, 5), st.integers(1, 9), st.floats(-20, 20), st.sampled_from([1, 0.5, 3]))
def test_splitting_a_variable_puts_each_of_its_values_in_one_child_and_leaves_neither_empty(low, width, mean, unit):
    values = [unit * k for k in range(low, low + width + 1)]
    domain = Domain(np.arange(0), np.zeros(0, bool), np.array(values[:1], float), np.array(values[-1:], float))
    below, above = (
        [value for value in values if child.lower[0] <= value <= child.upper[0]]
        for child in by_value(domain, 0, mean, unit)
    )
    assert below and above and below + above == values


def test_a_bound_that_moves_alone_reaches_progress_at_once_but_the_log_only_after_a_second():
    clock, seen, log = SimpleNamespace(elapsed=0.0), [], io.StringIO()
    report = Reporter(seen.append, clock, -1, [log, None])
    for clock.elapsed, value, bound in [(0, None, -math.inf), (0.1, 9, 2), (0.2, 9, 2), (0.3, 9, 3), (1.2, 9, 4)]:
        report(value, bound)
    assert [(now.objective, now.lower_bound) for now in seen] == [(None, None), (-9, -2), (-9, -3), (-9, -4)]
    assert [line.split()[-1] for line in log.getvalue().splitlines()] == ["none", "-2", "-4"]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_block_has_all_that_its_type_describes(lazy):
    jobs = [Job("cut", modes={"slow": {"duration": 3}, "fast": {"duration": 1}}), Job("weld", 1)]
    shop = block(Problem(jobs, objective="completion"), "time-indexed", integer=True, lazy=lazy)
    methods = [name for name in vars(SchedulingBlock) if not name.startswith("_")]
    assert "update" in methods and all(callable(getattr(shop, name)) for name in methods)
    assert all(shop.component(name) is not None for name in SchedulingBlock.__annotations__)


def test_a_callback_that_asks_to_stop_ends_the_search_at_its_first_point():
    m = pyo.ConcreteModel()
    problem = Problem([Job(k, 1 + k % 3) for k in range(6)], objective="completion")
    m.shop = block(problem, integer=True, lazy=True)
    m.rows = LazyConstraints(lambda m: [m.shop.work(2, 3) == 0])
    m.total = pyo.Objective(expr=m.shop.cost)
    rounds = []
    results = pyo.SolverFactory("pyomo_sched").solve(m, callback=lambda entry: rounds.append(entry) or True)
    assert results.solver.termination_condition == "userInterrupt"
    assert len(rounds) == 1


def test_a_saved_schedule_of_a_model_reads_back_as_a_result_that_prints_without_a_bound(tmp_path):
    model = build(Problem([Job("cut", 2), Job("weld", 1)], objective="completion"), "time-indexed")
    pyo.SolverFactory("pyomo_sched").solve(model)
    round_solution(model).write(tmp_path / "plan.json")
    result = Result.from_dict(json.loads((tmp_path / "plan.json").read_text()))
    assert repr(result) == "<Result: feasible, objective 4>"


def test_a_search_without_columns_ends_even_if_no_time_is_left_when_it_begins(monkeypatch):
    m = pyo.ConcreteModel()
    m.shop = block(Problem([Job(k, 1 + k % 3) for k in range(6)], objective="completion"), integer=True, lazy=True)
    m.pause = pyo.Constraint(expr=m.shop.work(2, 3) == 0)
    m.total = pyo.Objective(expr=m.shop.cost)
    host = HostReader(m, start_blocks(m)).host(may_pool=True)
    stated, reports = absorbed(host), itertools.count()

    def report(bound):
        assert next(reports) < 20, "It goes round and round."

    owner = SimpleNamespace(accept=lambda *_: None, report=report)
    state = HostState(host, stated, split_objective(host, stated, stated.problems), Settings(), Clock(0), owner)
    monkeypatch.setattr(_column_table, "MOST_COLUMNS", 1)
    with pytest.raises(Stopped):
        HostSearch(state).run([])
    assert "too many columns" in state.remark
