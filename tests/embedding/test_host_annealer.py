"""The annealer of hosts by itself: its ledger against the host's own sums, and its results against brute force."""

import random
from itertools import pairwise, product

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sched import Job, Problem, block
from pyomo_sched._clock import Clock
from pyomo_sched._search.local.cooling import cooling_from
from pyomo_sched._search.local.shop.job_list import solution_in
from pyomo_sched.embedding._absorbing import absorbed
from pyomo_sched.embedding._completion import completed, order_of_variables
from pyomo_sched.embedding._horizons import horizons_for
from pyomo_sched.embedding._reader import HostReader, start_blocks
from pyomo_sched.embedding.annealing._annealer import HostAnnealer
from pyomo_sched.embedding.annealing._joined_shop import JoinedShop
from pyomo_sched.embedding.annealing._moves import anneal_stage, sample_rises
from pyomo_sched.instance._instance import Solution
from samples import close


def model_of(*problems, horizon=200):
    m = pyo.ConcreteModel()
    m.shop = pyo.Block(
        range(len(problems)), rule=lambda _, k: block(problems[k], integer=True, lazy=True, horizon=horizon)
    )
    m.rows = pyo.ConstraintList()
    return m


def annealer_of(m):
    """Returns the host, its joined shop, its annealer, and a start without any jobs."""
    host = HostReader(m, start_blocks(m)).host(may_pool=True)
    stated = absorbed(host)
    host = horizons_for(host, stated, 1).host
    shop = JoinedShop(host, stated)
    return host, shop, HostAnnealer(host.with_rows(~stated.in_joined_shop), shop), [Solution.of([])] * len(host.parts)


def value_of(host, solutions):
    """By the host's own sums. None if the schedules break a row."""
    point = completed(host, order_of_variables(host), solutions)
    return point and point.value


def two_plants():
    """One has setups that cost and optional jobs, the other slots of another length and a curved cost."""
    rng = random.Random(0)
    first = [Job(j, rng.randint(1, 5), due=3 * j, family=j % 3, penalty=rng.randint(5, 30)) for j in range(8)]
    second = [Job(j, 2 * rng.randint(1, 3), release=4, after=[j - 1] * (j % 2)) for j in range(6)]
    m = model_of(
        Problem(first, machines=2, objective={"tardiness": 1, "setup": 3}, setups=2),
        Problem(second, machines=2, objective="flow-norm"),
    )
    m.overtime = pyo.Var(bounds=(0, None))
    m.rows.add(m.overtime >= m.shop[0].work(6, 14) + m.shop[1].work(6, 14) - 12)
    tariff = 2 * m.shop[0].work(0, 5) + m.shop[1].work(10, 16)
    m.total = pyo.Objective(expr=m.shop[0].cost + 0.1 * m.shop[1].cost + 4 * m.overtime + tariff)
    return m


def test_the_ledger_has_the_hosts_value_after_every_move():
    host, shop, annealer, start = annealer_of(two_plants())
    search = annealer._begun(shop.joined(start), np.random.default_rng(0), Clock().halt)
    search.state.violation_price = search.state.least_violation_price = 1e9
    cooling, values, counts = cooling_from(8.0, 0.0), [], set()
    for _ in range(250):
        anneal_stage(search, None, cooling, 1, 0.0, 0.0)
        plan, sums = solution_in(search.listing.plan.jobs), search.ledger.sums
        values.append(value_of(host, shop.separated(plan)) - host.constant)
        counts.add(len(plan.job))
        assert sums.of_quantities + sums.of_own == close(values[-1]) and not sums.violation
    best = value_of(host, shop.separated(solution_in(search.best))) - host.constant
    assert search.listing.energy.numbers.best_value == close(best) and best <= min(values) + 1e-9
    assert len(set(values)) > 30 and len(counts) > 1


def test_sampling_moves_changes_neither_the_plan_nor_the_ledger():
    _, shop, annealer, start = annealer_of(two_plants())
    search = annealer._begun(shop.joined(start), np.random.default_rng(0), Clock().halt)
    plan, ledger, rises = search.listing.plan, search.ledger, np.zeros(200)
    before = [array.copy() for array in (plan.jobs, plan.order, ledger.values, ledger.amounts)]
    sample_rises(search, None, rises)
    assert all(map(np.array_equal, before, (plan.jobs, plan.order, ledger.values, ledger.amounts)))
    assert (rises < 0).any() and ((rises > 0) & (rises < np.inf)).any()


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_cheapest_starts_under_a_tariff_and_a_ration(seed):
    rng, horizon = random.Random(seed), 12
    sizes, prices = [1, 2, 2, 3], [rng.randint(0, 9) for _ in range(horizon // 2)]
    m = model_of(Problem([Job(j, size) for j, size in enumerate(sizes)], objective="completion"), horizon=horizon)
    m.rows.add(m.shop[0].work(0, 6) <= 4)
    tariff = sum(price * m.shop[0].work(2 * k, 2 * k + 2) for k, price in enumerate(prices))
    m.total = pyo.Objective(expr=m.shop[0].cost + tariff)

    def cost_of(starts):
        busy = sorted(slot for start, size in zip(starts, sizes) for slot in range(start, start + size))
        if any(one == other for one, other in pairwise(busy)) or sum(slot < 6 for slot in busy) > 4:
            return np.inf
        return sum(starts) + sum(sizes) + sum(prices[slot // 2] for slot in busy)

    host, _, annealer, start = annealer_of(m)
    *_, found = annealer.anneal(start, 2e4, 0.3, np.random.default_rng(seed), Clock())
    best = min(map(cost_of, product(*(range(horizon - size + 1) for size in sizes))))
    assert found.is_valid and cost_of(found.solutions[0].start.tolist()) == best == close(
        value_of(host, found.solutions)
    )


def test_it_finds_the_best_plant_for_each_order_where_rows_tie_their_selections():
    sizes = [[3, 1, 4, 1, 5, 9], [2, 7, 1, 8, 2, 8]]
    m = model_of(
        *(Problem([Job(j, size, penalty=0) for j, size in enumerate(own)], objective="completion") for own in sizes)
    )
    for j in range(6):
        m.rows.add(m.shop[0].selected[j] + m.shop[1].selected[j] == 1)
    m.total = pyo.Objective(expr=m.shop[0].cost + 2 * m.shop[1].cost)

    def cost_of(plants):
        queues = [sorted(size for size, plant in zip(sizes[k], plants) if plant == k) for k in range(2)]
        return np.cumsum(queues[0]).sum() + 2 * np.cumsum(queues[1]).sum()

    host, _, annealer, start = annealer_of(m)
    *_, found = annealer.anneal(start, 1e4, 0.3, np.random.default_rng(0), Clock())
    assert found.is_valid and value_of(host, found.solutions) == close(min(map(cost_of, product(range(2), repeat=6))))


def test_a_plan_that_cannot_keep_the_rows_is_handed_over_as_not_valid():
    m = model_of(Problem([Job(j, 3) for j in range(3)], objective="completion"), horizon=10)
    m.rows.add(m.shop[0].work(2, 8) <= 2)
    m.total = pyo.Objective(expr=m.shop[0].cost)
    _, _, annealer, start = annealer_of(m)
    (found,) = annealer.anneal(start, 2000, 0.3, np.random.default_rng(0), Clock())
    assert not found.is_valid and len(found.solutions[0].job) == 3


def test_a_run_repeats_with_its_seed_also_on_an_annealer_that_has_run_before():
    _, _, annealer, start = annealer_of(two_plants())

    def starts(seed):
        *_, found = annealer.anneal(start, 300, 0.3, np.random.default_rng(seed), Clock())
        return [solution.start.tolist() for solution in found.solutions]

    assert starts(0) != starts(1) and starts(0) == starts(0)
