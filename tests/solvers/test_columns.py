"""Lazy columns, on real solvers."""

import math
import time
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from test_lazy import CONDITION, attempt

from pyomo_sched import Column, LazyColumns, LazyConstraints, SolverError
from samples import SOLVERS, close, solved

WIDTHS, WANTED, ROLL = [45, 36, 31, 14], [97, 610, 395, 211], 100
PATTERNS = [cut for cut in product(range(8), repeat=4) if 0 < np.dot(cut, WIDTHS) <= ROLL]
SINGLES = [cut for cut in PATTERNS if sum(cut) == 1]
with_duals = pytest.mark.parametrize("solver", [*SOLVERS, "appsi_highs"])


def cutting(cuts, domain=pyo.NonNegativeReals, sign=1, offered=PATTERNS, **options):
    m = pyo.ConcreteModel()
    m.rolls, m.none = pyo.Var(range(len(cuts)), domain=domain), pyo.Expression(initialize=0)
    m.demand = pyo.Constraint(
        range(4), rule=lambda m, k: m.none + sum(cut[k] * m.rolls[c] for c, cut in enumerate(cuts)) >= WANTED[k]
    )
    m.total = pyo.Objective(expr=sign * sum(m.rolls.values()), sense=sign)

    def pricer(m):
        cut = max(offered, key=lambda cut: sign * sum(count * m.dual[m.demand[k]] for k, count in enumerate(cut)))
        yield Column(sign, dict(zip(m.demand.values(), cut)), domain, tag=cut)

    if offered:
        m.patterns = LazyColumns(pricer, **options)
    return m


@with_duals
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("start", [SINGLES, SINGLES[:1], []], ids=["feasible", "infeasible", "empty"])
def test_pricing_reaches_the_lp_over_all_columns_and_leaves_a_plain_model(solver, sign, start):
    m = cutting(start, sign=sign)
    assert solved(m, solver) == close(sign * 452.25) == solved(cutting(PATTERNS, sign=sign, offered=None))
    assert 0 < len(m.patterns) < len(PATTERNS) and set(m.patterns.tags.values()) <= set(PATTERNS)
    pyo.SolverFactory("appsi_highs").solve(m)
    assert pyo.value(m.total) == close(sign * 452.25)
    assert [variable.name for variable in m.component_objects(pyo.Var)] == ["rolls", "patterns"]


@with_duals
def test_a_mip_is_optimal_only_where_that_is_proved(solver):
    results = attempt(m := cutting(SINGLES, pyo.NonNegativeIntegers), solver)
    assert results.solver.termination_condition == CONDITION.feasible
    assert (results.problem.lower_bound, results.problem.upper_bound) == close((452.25, pyo.value(m.total)))
    assert max(entry.bound for entry in results.rounds) <= 452.25 + 1e-6
    results = attempt(cutting(SINGLES, pyo.NonNegativeIntegers, whole_objective=True), solver)
    assert results.problem.lower_bound == 453
    assert pyo.check_optimal_termination(results) == (results.problem.upper_bound == close(453))


@with_duals
def test_rows_and_columns_are_lazy_in_one_model(solver):
    m = cutting(SINGLES)
    m.rows = LazyConstraints(lambda m: [m.rolls[0] >= 10])
    whole = cutting(PATTERNS, offered=None)
    whole.rolls[PATTERNS.index(SINGLES[0])].setlb(10)
    assert solved(m, solver) == close(solved(whole))


@with_duals
def test_no_column_can_make_it_feasible(solver):
    m = cutting([], offered=[cut for cut in PATTERNS if not cut[0]])
    assert attempt(m, solver).solver.termination_condition == CONDITION.infeasible


def test_a_restricted_lp_gives_a_point_but_no_bound():
    results = attempt(m := cutting(SINGLES), round_limit=2)
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, close(pyo.value(m.total)))
    assert [entry.columns for entry in results.rounds] == [{"patterns": 1}] * 2


def test_a_column_at_its_upper_bound_does_not_pass_for_a_proof():
    m = cutting(SINGLES)
    m.patterns.pricer = lambda m: [Column(1, {m.demand[3]: 7}, pyo.UnitInterval)]
    results = attempt(m)
    assert (results.solver.termination_condition, results.problem.lower_bound) == (CONDITION.feasible, -math.inf)


def test_what_is_not_a_column_is_refused():
    m = cutting(SINGLES)
    m.patterns.pricer = lambda m: [Column(1, {m.demand: 7})]
    with pytest.raises(TypeError, match="not one row"):
        attempt(m)
    m.patterns.pricer = lambda m: [Column(1, {m.demand[0]: 7}, pyo.PositiveIntegers)]
    with pytest.raises(SolverError, match="cannot be 0"):
        attempt(m)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unbounded_model_with_an_infeasible_start_is_not_called_infeasible(solver):
    m = pyo.ConcreteModel()
    m.some, m.gain = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.demand = pyo.Constraint(expr=m.some >= 2)
    m.total = pyo.Objective(expr=m.some - m.gain)
    m.more = LazyColumns(lambda m: [Column(1, {m.demand: 1})])
    assert pyo.SolverFactory("pyomo_sched").solve(m, solver=solver).solver.termination_condition == "unbounded"


def one_demand(demand, cost, pricer, most=None):
    m = pyo.ConcreteModel()
    m.own, m.other = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, 1))
    m.demand = pyo.Constraint(expr=m.own >= demand)
    m.total = pyo.Objective(expr=cost * m.own + (m.other if most is None else 0))
    m.more = LazyColumns(pricer)
    return m


class Compared:
    def __eq__(self, other):
        return isinstance(other, Compared)

    def __hash__(self):
        return 0


@pytest.mark.parametrize("tag", [Compared, object, lambda: (object(), 1), list])
def test_a_tag_that_is_made_anew_does_not_make_another_column(tag):
    m = one_demand(3, 10, lambda m: [Column(1, {m.demand: 1}, pyo.Binary, tag())])
    attempt(m)
    assert len(m.more) == 1 and pyo.value(m.total) == 21


def test_a_dear_column_is_found_though_the_pricer_has_not_shown_its_costs():
    m = one_demand(3, 1e-6, lambda m: [Column(1e11, {m.demand: 1})] if m.dual[m.demand] > 1e11 else [], most=1)
    assert solved(m) == close(2e11)


def test_a_cheap_column_is_not_lost_beside_an_ordinary_cost():
    m = one_demand(1e9, 5e-8, lambda m: [Column(1e-8, {m.demand: 1})])
    assert solved(m) == close(10)


def pairs_in_bins(bound=3, pause=0.0):
    """Six items, two to a bin. The pricer offers one pair at a time."""
    m = pyo.ConcreteModel()
    m.alone = pyo.Var(range(6), domain=pyo.Binary)
    m.cover = pyo.Constraint(range(6), rule=lambda m, k: m.alone[k] >= 1)
    m.bins = pyo.Objective(expr=sum(m.alone.values()))
    m.seen = []

    def best_pair(m, context):
        time.sleep(pause)
        m.seen.append((context.round, context.lp_value, context.duals[m.cover[0]] == m.dual[m.cover[0]]))
        context.report_bound(bound)
        pair = sorted(m.cover, key=lambda k: m.dual[m.cover[k]])[-2:]
        yield Column(1, rows={m.cover[k]: 1 for k in pair}, domain=pyo.Binary)

    m.pairs = LazyColumns(best_pair)
    return m


@pytest.mark.parametrize(
    ("limit", "pause", "condition"),
    [
        ({"round_limit": 1}, 0, "maxIterations"),
        ({"callback": lambda entry: True}, 0, "userInterrupt"),
        ({"time_limit": 3}, 2.5, "maxTimeLimit"),
    ],
)
def test_pricing_that_is_cut_short_keeps_a_point_and_the_pricers_bound(limit, pause, condition):
    m = pairs_in_bins(pause=pause)
    results = pyo.SolverFactory("pyomo_sched").solve(m, **limit)
    assert results.solver.termination_condition == condition and m.seen == [(1, 6, True)]
    assert (results.problem.lower_bound, results.problem.upper_bound, pyo.value(m.bins)) == (3, 5, 5)


def test_a_reported_bound_that_the_lp_beats_is_refused():
    m = pairs_in_bins(bound=7)
    m.alone.domain = pyo.NonNegativeReals
    with pytest.raises(SolverError, match="reports the bound 7, but the columns so far reach 6"):
        pyo.SolverFactory("pyomo_sched").solve(m)


@pytest.mark.parametrize("is_turned", [True, False])
def test_a_row_that_pyomo_has_turned_round_is_pointed_out(is_turned, caplog):
    m = pyo.ConcreteModel()
    m.singles, m.wanted = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(12, 20))
    m.demand = pyo.Constraint(expr=m.singles >= m.wanted if is_turned else m.singles - m.wanted >= 0)
    m.total = pyo.Objective(expr=m.singles)
    m.packs = LazyColumns(lambda m: [Column(5, rows={m.demand: 6})])
    pyo.SolverFactory("pyomo_sched").solve(m)
    assert pyo.value(m.total) == (12 if is_turned else 10)
    assert caplog.text.count("demand has variables on both sides") == is_turned
