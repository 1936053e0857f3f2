"""Random linear hosts around tiny blocks, against the whole model on plain HiGHS, which involves no pricing."""

import operator
import random
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched import LazyConstraints, Problem, ProblemError, block, check, round_solution
from pyomo_sched._clock import Clock
from pyomo_sched.embedding import _column_search, _search, _state
from pyomo_sched.embedding._absorbing import absorbed
from pyomo_sched.embedding._completion import completed, coupled_variables, order_of_variables
from pyomo_sched.embedding._horizons import horizons_for
from pyomo_sched.embedding._reader import HostReader, start_blocks
from pyomo_sched.embedding.annealing import _annealer
from pyomo_sched.embedding.annealing._joined_shop import JoinedShop
from pyomo_sched.instance._instance import Solution
from samples import SOLVERS, close, further_shops, problems, seeds, shops

KINDS = ["completion", "flow", "tardiness", "late-jobs", "curve", "makespan", "assignment", "flow-norm"]
SHOPS = st.lists(problems(jobs=(2, 5), kinds=KINDS, preemptions=["none"]), min_size=1, max_size=2)
HORIZON = 14
REAL_SHOPS = st.lists(shops(jobs=(2, 3), kinds=KINDS) | further_shops(), min_size=1, max_size=2)
pytestmark = pytest.mark.filterwarnings("ignore:.*which no job has", "ignore:CP-SAT often", "ignore:.*but no shifts")
STEPS = st.sampled_from([1, 1, 0.5, 3])


def stretched(problem, step):
    if step == 1:
        return Problem.from_dict(problem)
    jobs = [dict(job) for job in problem["jobs"]]
    for job in jobs:
        job |= {name: job[name] * step for name in ("release", "due", "deadline") if name in job}
        size = job["duration"]
        job["duration"] = {i: time * step for i, time in size.items()} if isinstance(size, dict) else size * step
    return Problem.from_dict(problem | {"jobs": jobs})


def host_of(data, step, seed, *, oracle=False, **options):
    """The same seed gives the same rows. Few variables are unbounded, so that most hosts have an optimum."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    stated = [stretched(shop, step) for shop in data]
    blocks = [block(problem, "time-indexed", horizon=HORIZON * step, **options) for problem in stated]
    for k, part in enumerate(blocks):
        m.add_component(f"shop{k}", part)
    m.own = pyo.Var(range(rng.choice([0, 1, 1, 2, 3])))
    for variable in m.own.values():
        variable.domain = rng.choice([pyo.Reals, pyo.Integers]) if options["integer"] else pyo.Reals
        variable.bounds = rng.choice([(0, 1), (0, 1), (-3, 20), (0, None), (0, None), (None, None)])

    def quantity():
        shop = rng.choice(blocks)
        job, machine = rng.choice(list(shop.Jobs)), rng.choice(list(shop.Machines))
        low, width = rng.randint(0, 12) * step / 2, rng.randint(1, 4) * step
        return rng.choice(
            [
                lambda: shop.start[job],
                lambda: shop.completion[job],
                lambda: shop.completion[job],
                lambda: shop.selected[job],
                lambda: shop.assigned[job, machine],
                lambda: shop.cost,
                lambda: shop.mode[rng.choice(list(shop.Modes))] if shop.component("mode") is not None else shop.cost,
                lambda: shop.work(low, low + width),
                lambda: shop.work(low, low + width, [job], [machine]),
                lambda: shop.started(job, low),
                lambda: shop.ended(job, low + width),
            ]
        )()

    def terms(count):
        own = [variable for variable in m.own.values() if rng.random() < 0.4]
        return sum(rng.choice([1, 1, -1, 2, -0.5]) * part for part in [*own, *(quantity() for _ in range(count))])

    def precedence():
        first, second = rng.choice(blocks), rng.choice(blocks)
        lag = rng.choice([0, 0, step])
        return first.completion[rng.choice(list(first.Jobs))] + lag <= second.start[rng.choice(list(second.Jobs))]

    def limit():
        """A row that a problem may be able to state itself."""
        level, sides = rng.choice([0, 0, 1, 1, 0.5, 3 * step, 6 * step]), (operator.le, operator.ge)
        if rng.random() < 0.6:
            return rng.choice(sides)(quantity() + m.zero, level)
        shop = rng.choice(blocks)
        one, other = (rng.choice([shop.start, shop.completion])[rng.choice(list(shop.Jobs))] for _ in range(2))
        return rng.choice(sides)(one - other + m.zero, level)

    m.zero = pyo.Var()
    m.zero.fix(0)
    m.spare = pyo.Var(bounds=(0, 0))  # So that no row is a constant.
    rows = []
    for _ in range(rng.randint(0, 3)):
        body, level = terms(rng.randint(1, 2)) + m.spare, rng.randint(0, 6)
        rows.append(rng.choice([body <= level + 3, body >= level - 3, body >= level - 3, body == level, precedence()]))
    rows += [limit() for _ in range(rng.choice([0, 0, 1, 3]))]
    rows = [row for row in rows if not isinstance(row, bool)]
    if oracle:
        m.rows = LazyConstraints(lambda _: rows)
    else:
        m.rows = pyo.ConstraintList()
        for row in rows:
            m.rows.add(row)
    total = sum(rng.choice([1, 1, 2, 0]) * part.cost for part in blocks) + m.spare
    total += sum(rng.randint(0, 4) * variable for variable in m.own.values()) + (terms(2) if rng.random() < 0.4 else 0)
    m.total = pyo.Objective(expr=total) if rng.random() < 0.7 else pyo.Objective(expr=7 - total, sense=pyo.maximize)
    return m, blocks, stated


def whole_optimum(m, solver):
    """None if there is none."""
    options = {"mip_rel_gap": 0, "presolve": "off"}
    results = pyo.SolverFactory(solver).solve(m, options=options, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    return results.problem.upper_bound if m.total.is_minimizing() else results.problem.lower_bound


def assert_solves(m, expected, **options):
    results = pyo.SolverFactory("pyomo_sched").solve(m, time_limit=30, **options)
    if expected is None:
        assert results.solver.termination_condition in ("infeasible", "unbounded", "infeasibleOrUnbounded")
    else:
        assert pyo.check_optimal_termination(results)
        assert [pyo.value(m.total), results.problem.lower_bound, results.problem.upper_bound] == [close(expected)] * 3


@pytest.mark.parametrize("form", ["lazy", "whole", "oracle", "tree alone"])
@given(SHOPS, STEPS, seeds, st.sampled_from(SOLVERS))
def test_an_integer_host_has_the_optimum_of_the_whole_model(form, data, step, seed, solver):
    expected = whole_optimum(host_of(data, step, seed, integer=True)[0], "appsi_highs")
    m, blocks, stated = host_of(data, step, seed, oracle=form == "oracle", integer=True, lazy=form != "whole")
    for variable in m.own.values() if form == "oracle" and expected is not None else ():
        if None in variable.bounds:  # An oracle needs a first point.
            return
    with pytest.MonkeyPatch.context() as mocks:
        if form == "tree alone":
            mocks.setattr(_column_search, "_SMALL_MIP", -1)
        assert_solves(m, expected, solver=solver)
    for part, problem in zip(blocks, stated) if expected is not None else ():
        assert check(problem, round_solution(part))


@pytest.mark.parametrize("form", ["lazy", "whole", "pooled", "tree alone", "solver alone"])
@given(REAL_SHOPS, seeds, st.sampled_from(["highs", "scip"]))
def test_a_host_of_real_shops_has_the_optimum_of_the_whole_model(form, data, seed, solver):
    options = {"integer": True, "pooled": form == "pooled"}
    try:
        whole = host_of(data, 1, seed, **options)[0]
    except ProblemError:  # A row names one of a pool's machines.
        return
    expected = whole_optimum(whole, "appsi_highs")
    m, blocks, stated = host_of(data, 1, seed, lazy=form != "whole", **options)
    with pytest.MonkeyPatch.context() as mocks:
        if form.endswith("alone"):  # Neither then gets a schedule or a bound from elsewhere.
            mocks.setattr(_state.AnnealingThreads, "found", lambda self: [])
            mocks.setattr(_search.HostSearch, "_solve_blocks_alone", lambda self, seconds, **options: None)
            mocks.setattr(_column_search, "_SMALL_MIP", -1 if form == "tree alone" else 10**6)
        assert_solves(m, expected, solver=solver)
    for part, problem in zip(blocks, stated) if expected is not None else ():
        assert check(problem, round_solution(part))
    if form == "whole" and expected is not None:
        assert all(row.slack() > -1e-6 for row in m.component_data_objects(pyo.Constraint, active=True))


@given(REAL_SHOPS, seeds)
def test_a_lazy_shop_has_the_lp_of_the_whole_one(data, seed):
    expected = whole_optimum(host_of(data, 1, seed, integer=False)[0], "pyomo_sched")
    assert_solves(host_of(data, 1, seed, integer=False, lazy=True)[0], expected)


@given(REAL_SHOPS, seeds)
def test_the_annealer_counts_as_the_host_does(data, seed):
    m = host_of(data, 1, seed, integer=True, lazy=True)[0]
    host = HostReader(m, start_blocks(m)).host(may_pool=True)
    stated = absorbed(host)
    host = horizons_for(host, stated, 1).host
    annealer = _annealer.HostAnnealer(host.with_rows(~stated.in_joined_shop), JoinedShop(host, stated))
    searches, begin = [], _annealer.sample_rises
    with patch.object(_annealer, "sample_rises", lambda search, *rest: searches.append(search) or begin(search, *rest)):
        found = list(annealer.anneal([Solution.of([])] * len(data), 3000, 0.3, np.random.default_rng(0), Clock()))
    if (
        found
        and found[-1].is_valid
        and all((part.costs.instance.possible | part.costs.instance.optional).all() for part in host.parts)
    ):
        shares = host.shares_of(host.columns_of(found[-1].solutions))
        point = completed(host, order_of_variables(host), found[-1].solutions)
        assert host.solutions_of(shares) is not None
        assert point is None or point.value - host.constant == close(searches[0].listing.energy.numbers.best_value)
        assert point is not None or coupled_variables(host).any()


@given(SHOPS, STEPS, seeds, st.sampled_from(SOLVERS))
def test_a_lazy_lp_has_the_optimum_of_the_whole_lp_and_duals_that_bound_it(data, step, seed, solver):
    expected = whole_optimum(host_of(data, step, seed, integer=False)[0], "pyomo_sched")
    m = host_of(data, step, seed, integer=False, lazy=True)[0]
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_solves(m, expected, solver=solver)
    if expected is not None:  # With the rows moved into the objective at their duals, the optimum stays.
        whole = host_of(data, step, seed, integer=False)[0]
        for k, row in whole.rows.items():
            if abs(dual := m.dual[m.rows[k]]) > 1e-9:
                whole.total.expr += dual * ((row.ub if row.has_ub() else row.lb) - row.body)
            row.deactivate()
        for variable in whole.own.values():  # Rounding may leave a trace of cost on a free variable.
            variable.bounds = variable.lb if variable.has_lb() else -1e3, variable.ub or 1e3
        assert whole_optimum(whole, "pyomo_sched") == pytest.approx(expected, abs=1e-3)
