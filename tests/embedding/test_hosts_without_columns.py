"""Hosts that are too large to price: first points by repair, contradictions by the outline, and endings."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sched as ps
from pyomo_sched import Job, Machine, Problem
from pyomo_sched._clock import Clock
from pyomo_sched._errors import TooLarge
from pyomo_sched.embedding import _search
from pyomo_sched.embedding._absorbing import absorbed
from pyomo_sched.embedding._completion import completed, order_of_variables
from pyomo_sched.embedding._horizons import horizons_for
from pyomo_sched.embedding._reader import HostReader, start_blocks
from pyomo_sched.embedding.annealing import _annealer, _thread
from pyomo_sched.embedding.annealing._joined_shop import JoinedShop
from pyomo_sched.instance._placements import solution_of_schedule

DAY = 24
ORDERS = range(20)


@pytest.fixture(autouse=True)
def no_columns(monkeypatch):
    def refuse(host):
        raise TooLarge

    monkeypatch.setattr(_search, "table_of", refuse)
    monkeypatch.setattr(_search, "_SECONDS_BEFORE_STALLING", 0.2)


def line(**fields):
    """Each order is cut and then packed."""
    rng = random.Random(0)
    jobs = [Job(f"cut{k}", {"saw": rng.randint(1, 3)}, counted=False, **fields) for k in ORDERS]
    jobs += [Job(f"pack{k}", {"bench": rng.randint(1, 3)}, due=2 * k, after=[f"cut{k}"], **fields) for k in ORDERS]
    machines = [Machine(name, shifts={"every": DAY, "open": [[6, 22]]}) for name in ("saw", "bench")]
    return Problem(jobs, machines=machines, objective="tardiness")


def model_of(*problems):
    m = pyo.ConcreteModel()
    m.shop = pyo.Block(range(len(problems)), rule=lambda _, k: ps.block(problems[k], integer=True, lazy=True))
    m.rows = pyo.ConstraintList()
    m.total = pyo.Objective(expr=sum(shop.cost for shop in m.shop.values()))
    return m


def with_stock():
    m = model_of(line())
    for day in range(1, 5):
        m.rows.add(sum(m.shop[0].started(f"cut{k}", DAY * day) for k in ORDERS) <= 4 * day)
    return m


def with_little_overtime():
    m = model_of(line())
    for day in range(6):
        m.rows.add(m.shop[0].work(DAY * day + 16, DAY * day + 22) <= 2)
    return m


def with_two_plants():
    m = model_of(line(penalty=0), line(penalty=0))
    for k in ORDERS:
        m.rows.add(m.shop[0].selected[f"pack{k}"] + m.shop[1].selected[f"pack{k}"] == 1)
    return m


@pytest.mark.parametrize("build", [with_stock, with_little_overtime, with_two_plants])
def test_repair_alone_makes_a_point_of_schedules_that_break_the_rows(build, monkeypatch):
    m = build()
    host = HostReader(m, start_blocks(m)).host(may_pool=True)
    stated = absorbed(host)
    host = horizons_for(host, stated, 1).host
    start = [
        solution_of_schedule(part.costs.instance, ps.solve(problem, time_limit=0.1).schedule)
        for part, problem in zip(host.parts, stated.problems)
    ]
    assert completed(host, order_of_variables(host), start) is None
    monkeypatch.setattr(_annealer, "anneal_stage", lambda *_: None)
    annealer = _annealer.HostAnnealer(host.with_rows(~stated.in_joined_shop), JoinedShop(host, stated))
    *_, found = annealer.anneal(start, 0, 0.1, np.random.default_rng(0), Clock())
    assert found.is_valid and completed(host, order_of_variables(host), found.solutions) is not None


def test_rationing_alone_gives_a_point(monkeypatch):
    monkeypatch.setattr(_thread.AnnealingThreads, "_anneal", lambda *_: None)
    m = with_stock()
    pyo.SolverFactory("pyomo_sched").solve(m, time_limit=3)
    assert len(ps.round_solution(m.shop[0])) == 2 * len(ORDERS)
    assert all(row.slack() >= 0 for row in m.rows.values())


def test_rows_that_contradict_each_other_are_named():
    m = with_stock()
    late = m.rows.add(sum(m.shop[0].started(f"cut{k}", DAY // 2) for k in ORDERS) >= 5)
    results = pyo.SolverFactory("pyomo_sched").solve(m, time_limit=3)
    assert results.solver.termination_condition == "infeasible"
    assert results.conflict.rows == [m.rows[1], late]


def test_a_search_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(_search, "_MOST_SECONDS_ALONE", 0.2)
    monkeypatch.setattr(_thread.AnnealingThreads, "_anneal", lambda *_: None)
    results = pyo.SolverFactory("pyomo_sched").solve(with_little_overtime())
    assert "having found no point for a long time" in results.solver.message
