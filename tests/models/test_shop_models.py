"""The time-indexed model of a shop: exact when whole, and usable inside another model."""

import math
from dataclasses import replace
from unittest.mock import patch

import brute_shop
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

from pyomo_sched import Problem, block, build, check, round_solution
from pyomo_sched.models._parts import _shop_setups
from samples import PREEMPTIONS, close, crowd, shops, solved, solved_as_it_stands

pytestmark = pytest.mark.filterwarnings("ignore:.*which no job has")
KINDS = ["completion", "tardiness", "late-jobs", "curve", "makespan", "assignment"]
DAYS = {"every": 24, "open": [[8, 16]]}


def assert_exact(data, **options):
    problem, best = Problem.from_dict(data), brute_shop.optimum(data)
    model = build(problem, "time-indexed", integer=True, **options)
    if best == math.inf:
        with pytest.raises(RuntimeError, match="infeasible"):
            solved_as_it_stands(model)
    else:
        assert solved_as_it_stands(model) == close(best) and check(problem, round_solution(model)).objective == close(
            best
        )


@pytest.mark.parametrize("pooled", [False, True])
@given(data=shops(jobs=(1, 3), kinds=KINDS))
def test_the_integer_model_is_exact(data, pooled):
    assert_exact(data, pooled=pooled)


@settings(max_examples=settings().max_examples // 2)
@given(shops(jobs=(2, 3), always=["setups"], sometimes=["shifts"], kinds=KINDS[:3]))
def test_lazy_setup_rows_prove_as_much_as_changeover_variables(data):
    if brute_shop.optimum(data) < math.inf:
        eager = solved(build(Problem.from_dict(data), "time-indexed", pooled=True))
        with patch.object(_shop_setups, "MOST_EAGER_CHANGEOVERS", 0):
            lazy = build(Problem.from_dict(data), "time-indexed", pooled=True)
            assert lazy.component("changeover") is None and solved(lazy) == pytest.approx(eager, rel=1e-2, abs=1e-2)
            assert_exact(data, pooled=True)


@settings(max_examples=settings().max_examples // 2)
@given(shops(jobs=(1, 3), kinds=KINDS, sometimes=["shifts", "largest", "blend"], preemptions=PREEMPTIONS[1:]))
def test_the_preemptive_model_takes_shifts_and_largest_terms(data):
    assert_exact(data)


def test_rows_by_time_raise_the_bound_of_a_precedence():
    plain = crowd(6, longest=5, seed=4)
    problem = replace(plain, jobs=[replace(job, after=[f"j{j - 3}"] * (j > 2)) for j, job in enumerate(plain.jobs)])
    strong, weak = build(problem), build(problem)
    weak.del_component("waits_by_time")
    assert solved(strong) > solved(weak) + 0.1 and len(strong.waits_by_time)
    assert check(problem, round_solution(strong))


def test_a_block_answers_in_real_time():
    jobs = [{"id": "long", "duration": 10}, {"id": "short", "duration": 2}]
    problem = Problem(
        jobs, machines=[{"id": "m", "shifts": DAYS}], preemption="breaks", setups=1, objective="completion"
    )
    m = pyo.ConcreteModel()
    m.shop = block(problem, integer=True, horizon=100)
    m.quiet_morning = pyo.Constraint(expr=m.shop.work(0, 10) == 0)
    m.order = pyo.Constraint(expr=m.shop.ended("long", 36) == 1)
    m.total = pyo.Objective(expr=m.shop.cost)
    assert solved_as_it_stands(m.clone()) == solved(m) == close(36 + 39)
    assert [piece[::2] for piece in round_solution(m)] == [("long", 10), ("long", 32), ("short", 37)]
    assert pyo.value(m.shop.work(12, 33, jobs=["long"])) == close(5)
