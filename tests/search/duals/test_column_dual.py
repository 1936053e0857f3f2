"""The column dual on its own: its walks against all paths, and sifting on instances far below its usual size."""

import math
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from pyomo_sched._clock import Clock
from pyomo_sched._search.duals.columns import column_dual, plain_walk
from pyomo_sched._search.duals.columns.column_dual import ColumnDual, Patience
from pyomo_sched._search.duals.columns.shop_dual import ShopDual
from pyomo_sched.instance._columns import Columns
from pyomo_sched.instance.shop._columns import shop_columns
from samples import close, costs_of, crowd

PATIENCE = Patience(0.001, sweeps=3)


def shop_with_setups(count, seed):
    """One machine and three families. Returns its costs, and a function that gives the ends of an order."""
    plain = crowd(count, longest=9, seed=seed)
    times = np.random.default_rng(seed).integers(1, 6, (3, 3)) * (1 - np.eye(3, dtype=int))
    setups = {f"f{a}": {f"f{b}": int(times[a, b]) for b in range(3) if a != b} for a in range(3)}
    jobs = [replace(job, family=f"f{j % 3}") for j, job in enumerate(plain.jobs)]

    def ends_of(order):
        return np.cumsum([jobs[j].duration + (times[order[k - 1] % 3, j % 3] if k else 0) for k, j in enumerate(order)])

    return costs_of(replace(plain, jobs=jobs, setups=setups)), ends_of


def dual_of(costs):
    instance = costs.instance
    columns = shop_columns(instance, instance.earliest[:, 0], instance.latest[:, 0], instance.horizon, 1e6)
    return ShopDual(costs, columns, np.full(instance.jobs, 50.0), {})


def climbed(dual, cutoff):
    """Yield after each batch, until the dual has settled or passed the cutoff."""
    for _ in range(300):
        dual.improve(cutoff, PATIENCE, Clock())
        yield
        if dual.is_settled(PATIENCE) or dual.value > cutoff:
            return
    raise AssertionError("The dual did not settle.")


@pytest.fixture
def sifted_batches(monkeypatch):
    """Lowers the threshold of sifting, and collects what each sifted batch hoped for and what it got."""
    batches = []

    def noted(dual, hoped, point, cutoff, take=ColumnDual._take_sifted):
        batches.append((hoped, dual.evaluated(point).value))
        return take(dual, hoped, point, cutoff)

    monkeypatch.setattr(column_dual, "_LEAST_SIFTED", 20)
    monkeypatch.setattr(ColumnDual, "_take_sifted", noted)
    return batches


@pytest.mark.parametrize("seed", range(4))
def test_sifting_claims_only_what_holds_on_all_columns(sifted_batches, seed):
    costs, ends_of = shop_with_setups(14, seed)
    dual, before = dual_of(costs), -math.inf
    for _ in climbed(dual, costs(np.arange(14), ends_of(range(14))).sum()):
        assert before <= dual.value == close(dual.evaluated(dual.point).value)
        before = dual.value
    assert any(hoped > found + 1 for hoped, found in sifted_batches)


@pytest.mark.parametrize("seed", range(4))
def test_sifting_reaches_the_bound_of_a_climb_on_all_columns(sifted_batches, monkeypatch, seed):
    costs, ends_of = shop_with_setups(14, seed)
    cutoff = costs(np.arange(14), ends_of(range(14))).sum()
    sifted, whole = dual_of(costs), dual_of(costs)
    list(climbed(sifted, cutoff))
    assert sifted_batches
    monkeypatch.setattr(column_dual, "_LEAST_SIFTED", math.inf)
    list(climbed(whole, cutoff))
    assert sifted.value == pytest.approx(whole.value, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_fixing_keeps_the_columns_of_every_optimal_order(sifted_batches, seed):
    costs, ends_of = shop_with_setups(6, seed)
    value = {order: costs(np.array(order), ends_of(order)).sum() for order in permutations(range(6))}
    best, dual = min(value.values()), dual_of(costs)
    count = len(dual.cost)
    for _ in climbed(dual, best + 0.5):
        dual.fix(best + 0.5)
    assert dual.value <= best and len(dual.cost) < count
    left = set(zip(dual.columns.job.tolist(), dual.columns.end.tolist()))
    assert all(left >= set(zip(order, ends_of(order).tolist())) for order in value if value[order] == best)


@pytest.mark.parametrize("seed", range(5))
def test_the_plain_walk_agrees_with_a_list_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    job, end = rng.integers(0, 4, 12), np.sort(rng.integers(3, 12, 12))
    start = end - rng.integers(1, 4, 12)
    cost, reward = 5 * rng.random(12), 5 * rng.random(4)
    paths = [[]]
    for arc in range(12):
        paths += [[*path, arc] for path in paths if not path or end[path[-1]] <= start[arc]]
    lengths = [(cost - reward[job])[path].sum() for path in paths]

    graph = plain_walk.graph_of(Columns(job, np.zeros(12, np.int64), end, start, end), 1)
    found = np.empty(12, np.int64)
    count = plain_walk.walk(graph, cost, reward, found)
    assert sorted(found[:count]) == paths[np.argmin(lengths)]
    through, _ = plain_walk.detours(graph, cost, reward)
    for arc in range(12):
        assert through[arc] == close(min(one for one, path in zip(lengths, paths) if arc in path) - min(lengths))
