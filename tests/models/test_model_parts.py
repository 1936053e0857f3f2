"""The arrays that the models' rows are made from, each against a plain recomputation."""

import random
from itertools import accumulate, pairwise, product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

from pyomo_sched import Job, KnapsackCovers, Problem, solve
from pyomo_sched.certificate.time._rows import IntervalCover, JobCover
from pyomo_sched.instance._columns import columns_until
from pyomo_sched.instance._completion_profile import blocks
from pyomo_sched.models import _breakpoints, abstract
from pyomo_sched.models._blocks._as_built import AsBuilt
from pyomo_sched.models._parts._completion_profile import cover_row, profile_data
from pyomo_sched.models._parts._intervals import work_keys
from pyomo_sched.models._parts._names import Names
from samples import close, costs_of, problem_of, seeds

ONE_IS_DOWN = [{"id": "m1", "downtime": [[4, 6]]}, {"id": "m2"}]


@settings(max_examples=8)
@given(seeds)
def test_a_breakpoints_row_is_the_slots_rows_weighted_by_its_hat(seed):
    rng = np.random.default_rng(seed)
    costs = costs_of(problem_of("completion", [(1, 3), (5, 2)], machines=ONE_IS_DOWN), whole=True)
    at = np.unique([0, *rng.integers(1, 12, 3), 4, 6, 12])
    model = _breakpoints.create(costs, columns_until(costs.instance, np.full((2, 2), 12)), at)
    for (job, machine, start), k in product(model.Starts, range(len(at))):
        hat = np.interp(np.arange(12), at, np.arange(len(at)) == k)
        supply = hat.sum() - (hat[4:6].sum() if machine == "m1" else 0)
        used = hat[start : start + model.duration[job, machine]].sum()
        key = job, machine, start, k
        assert (model.area[key] * supply if key in model.Overlaps else 0) == close(used)


@pytest.mark.filterwarnings("error:The LP could not be solved")
@pytest.mark.parametrize("seed", range(4))
def test_the_lp_on_breakpoints_is_solved_for_a_machine_that_is_never_idle(seed):
    rng = random.Random(seed)
    jobs = [Job(j, rng.randint(10_000, 90_000), weight=rng.randint(1, 9)) for j in range(10)]
    result = solve(Problem(jobs, objective="weighted-completion"), "time-indexed", threads=1)
    by_smiths_rule = sorted(jobs, key=lambda job: job.duration / job.weight)
    ends = accumulate(job.duration for job in by_smiths_rule)
    assert result.lower_bound == result.objective == sum(job.weight * end for job, end in zip(by_smiths_rule, ends))


@given(seeds)
def test_work_has_a_variable_for_each_open_interval_that_a_jobs_window_touches(seed):
    rng = np.random.default_rng(seed)
    release = rng.integers(0, 8, 3).tolist()
    problem = problem_of("flow", [(1, 1), (0, 2), (3, 3)], release=release, machines=ONE_IS_DOWN)
    instance = costs_of(problem, whole=True, from_zero=True).instance
    at = np.unique([0, *rng.integers(1, 12, 3), 4, 6, 12])
    last = rng.integers(8, 13, (3, 2))
    expected = [
        (f"j{job}", f"m{pool + 1}", begin)
        for job, pool, (begin, end) in product(range(3), range(2), pairwise(at))
        if (job, pool) != (1, 0) and release[job] < end and begin < last[job, pool] and (pool or not 4 <= begin < 6)
    ]
    assert work_keys(instance, Names(instance), at, last) == expected


@pytest.mark.parametrize(
    ("name", "cover"),
    [
        ("job-cover", JobCover(2, ())),
        ("job-cover", JobCover(3, ((0, 1), (2, 2)))),
        ("knapsack-cover", IntervalCover(0, 6, (0, 1, 2))),
        ("knapsack-cover", IntervalCover(0, 5, (1, 2))),
    ],
)
def test_a_cover_row_on_blocks_is_the_supply_of_single_slots_over_the_demand(name, cover):
    costs = costs_of(problem_of("late-jobs", [2, 3, 5], due=[4, 7, 6], preemption="same-machine"), whole=True)
    profile, _ = blocks(costs, np.full(3, 10), most=100)
    assert (profile.stop - profile.begin).max() > 1
    profile = profile._replace(level=np.random.default_rng(0).random(len(profile.begin)))
    model = abstract(name).create_instance(profile_data(costs, profile))
    model.unfinished.set_values(dict(zip(model.Blocks, profile.level.tolist())))
    by_slot = profile.at(np.arange(10))
    supply = sum(height * by_slot[job, first:stop].sum() for job, first, stop, height in cover.ramps(costs.instance))
    least, covered = cover_row(model, cover).args
    assert pyo.value(covered - least) == close(supply / cover.least(costs.instance) - 1)


@given(seeds)
def test_knapsack_covers_of_a_mixed_row_cut_off_none_of_its_whole_points(seed):
    rng = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), domain=pyo.Binary)
    model.extra = pyo.Var(bounds=(1, 2))
    factors = (rng.integers(3, 10, 4) * rng.choice([-1, 1], 4)).tolist()
    body = sum(factor * x for factor, x in zip(factors, model.x.values())) + model.extra
    # One side lies just below the body's greatest value, so a point in the middle violates a cover.
    least = sum(factor for factor in factors if factor > 0) - 2
    model.row = pyo.Constraint(expr=body >= least if seed % 2 else -body <= -least)
    model.covers = KnapsackCovers(model.row)
    for x in model.x.values():
        x.set_value(0.5, skip_validation=True)
    model.extra.value = 1
    cuts = list(model.covers.oracle(model))
    assert cuts and not any(map(pyo.value, cuts))
    for *taken, model.extra.value in product(*[(0, 1)] * 4, (1, 1.5, 2)):
        model.x.set_values(dict(enumerate(taken)))
        assert pyo.value(body) < least or all(map(pyo.value, cuts))


@pytest.mark.parametrize(
    ("edit", "differences"),
    [
        (lambda m: m.add_component("own", pyo.Constraint(expr=m.x[1] >= 1)), []),
        (lambda m: m.x[1].fix(2), ["x[1] was fixed or given bounds"]),
        (lambda m: m.x[2].fix(9), ["x[2] was given wider bounds"]),
        (lambda m: setattr(m.x[1], "domain", pyo.Integers), ["x[1] has another domain"]),
        (
            lambda m: m.both.set_value(m.x[1]),
            ["both was given another expression", "rows[1] was changed or deactivated"],
        ),
        (lambda m: m.rows[2].deactivate(), ["rows[2] was changed or deactivated"]),
        (lambda m: m.rows.add(m.x[1] <= 1), ["rows has further rows"]),
        (lambda m: m.Items.add(3), ["Items has other members"]),
        (lambda m: m.del_component("rows"), ["rows was deleted or replaced"]),
    ],
)
def test_each_kind_of_edit_is_told_from_the_model_as_built_also_in_a_clone(edit, differences):
    model = pyo.ConcreteModel()
    model.Items = pyo.Set(initialize=[1, 2])
    model.x = pyo.Var(model.Items, bounds=(0, 5))
    model.both = pyo.Expression(expr=model.x[1] + model.x[2])
    model.rows = pyo.ConstraintList()
    model.rows.add(model.both <= 7)
    model.rows.add(model.x[1] <= model.x[2])
    model.as_built = AsBuilt(model)
    clone = model.clone()
    edit(clone)
    assert list(map(str, clone.as_built.differences(clone))) == differences
    assert not list(model.as_built.differences(model))
