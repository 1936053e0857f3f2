"""Random linear hosts around tiny blocks, against the whole model on plain HiGHS, which involves no pricing."""

import random

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched import LazyConstraints, Problem, block, check, round_solution
from pyomo_sched.embedding import _search
from samples import SOLVERS, close, problems, seeds

KINDS = ["completion", "flow", "tardiness", "late-jobs", "curve", "makespan", "assignment"]
SHOPS = st.lists(problems(jobs=(2, 5), kinds=KINDS, preemptions=["none"]), min_size=1, max_size=2)
HORIZON = 14
STEPS = st.sampled_from([1, 1, 0.5, 3])


def stretched(problem, step):
    jobs = [dict(job) for job in problem["jobs"]]
    for job in jobs:
        job |= {name: job[name] * step for name in ("release", "due", "deadline") if name in job}
        size = job["duration"]
        job["duration"] = {i: time * step for i, time in size.items()} if isinstance(size, dict) else size * step
    return Problem.from_dict(problem | {"jobs": jobs})


def host_of(shops, step, seed, *, oracle=False, **options):
    """The same seed gives the same rows. Few variables are unbounded, so that most hosts have an optimum."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    stated = [stretched(shop, step) for shop in shops]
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

    m.spare = pyo.Var(bounds=(0, 0))  # So that no row is a constant.
    rows = []
    for _ in range(rng.randint(0, 3)):
        body, level = terms(rng.randint(1, 2)) + m.spare, rng.randint(0, 6)
        rows.append(rng.choice([body <= level + 3, body >= level - 3, body >= level - 3, body == level, precedence()]))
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
def test_an_integer_host_has_the_optimum_of_the_whole_model(form, shops, step, seed, solver):
    expected = whole_optimum(host_of(shops, step, seed, integer=True)[0], "appsi_highs")
    m, blocks, stated = host_of(shops, step, seed, oracle=form == "oracle", integer=True, lazy=form != "whole")
    for variable in m.own.values() if form == "oracle" and expected is not None else ():
        if None in variable.bounds:  # An oracle needs a first point.
            return
    with pytest.MonkeyPatch.context() as patch:
        if form == "tree alone":
            patch.setattr(_search, "_SMALL_MIP", -1)
        assert_solves(m, expected, solver=solver)
    for part, problem in zip(blocks, stated) if expected is not None else ():
        assert check(problem, round_solution(part))


@given(SHOPS, STEPS, seeds, st.sampled_from(SOLVERS))
def test_a_lazy_lp_has_the_optimum_of_the_whole_lp_and_duals_that_bound_it(shops, step, seed, solver):
    expected = whole_optimum(host_of(shops, step, seed, integer=False)[0], "pyomo_sched")
    m = host_of(shops, step, seed, integer=False, lazy=True)[0]
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_solves(m, expected, solver=solver)
    if expected is not None:  # With the rows moved into the objective at their duals, the optimum stays.
        whole = host_of(shops, step, seed, integer=False)[0]
        for k, row in whole.rows.items():
            if abs(dual := m.dual[m.rows[k]]) > 1e-9:
                whole.total.expr += dual * ((row.ub if row.has_ub() else row.lb) - row.body)
            row.deactivate()
        for variable in whole.own.values():  # Rounding may leave a trace of cost on a free variable.
            variable.bounds = variable.lb if variable.has_lb() else -1e3, variable.ub or 1e3
        assert whole_optimum(whole, "pyomo_sched") == pytest.approx(expected, abs=1e-3)
