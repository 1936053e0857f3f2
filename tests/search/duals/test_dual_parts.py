"""The numerical parts of the duals, each against its definition."""

import numpy as np
import pytest

from pyomo_sched._clock import Clock
from pyomo_sched._search.duals.r_algorithm import RAlgorithm
from pyomo_sched._search.duals.time_prices import envelope
from pyomo_sched._search.duals.time_prices.dual_function import lagrangian_bound
from pyomo_sched._search.duals.time_prices.dual_vector import DualVector
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from samples import close, costs_of, crowd


def test_the_r_algorithm_finds_the_peak_of_a_narrow_ridge():
    rng = np.random.default_rng(0)
    peak, tilt = rng.normal(size=8), rng.normal(size=(8, 8)) * np.logspace(0, 3, 8)[:, None]

    def evaluate(point):
        away = tilt @ (point - peak)
        return -np.abs(away).sum(), -np.sign(away) @ tilt

    ascent = RAlgorithm(evaluate, np.zeros(8), np.ones(8))
    assert ascent.run(2000, target=-1e-6, patience=2000, precision=0)
    assert ascent.point == pytest.approx(peak, abs=1e-4)


@pytest.mark.parametrize("size", [2, 4, 9, 23])
def test_a_system_in_an_envelope_is_solved_as_a_dense_one_is(size):
    rng, rows = np.random.default_rng(size), np.arange(size)
    tops = rows[:: envelope.BLOCK]
    low = np.repeat(np.maximum(1, tops - rng.integers(1, 9, len(tops))), envelope.BLOCK)[:size]
    inside = (low[:, None] <= rows) & (rows <= rows[:, None])
    lower = rng.normal(size=(size, size)) * inside
    dense = lower + lower.T + 30 * np.eye(size)
    matrix = envelope.Envelope(low, inside.sum(axis=1).cumsum() - 1 - rows, dense[inside])
    side = rng.normal(size=size)
    expected = np.linalg.solve(dense[1:, 1:], side[1:])
    envelope.factor(matrix)
    envelope.substitute(matrix, side)
    assert side[1:] == pytest.approx(expected)


@pytest.mark.parametrize("preemption", ["none", "same-machine", "any-machine"])
def test_the_capacity_dual_lies_below_each_of_its_tangents(preemption):
    """Near a point it is mostly linear, so a wrong subgradient would cut it on one side or the other."""
    costs = costs_of(crowd(12, "weighted-flow", machines=2, load=1.5, target=40, preemption=preemption))
    no_prices = Multipliers(TimeMultipliers.free(costs.instance))
    function = DualVector(costs, np.array([0, 7, 20, 41, 70]), no_prices, Clock(), finest=True)
    rng = np.random.default_rng(0)
    for _ in range(15):
        point = 1 + 20 * rng.random(6)
        value, slope = function(point)
        assert value == close(lagrangian_bound(costs, function.multipliers(point)).bound)
        for move in rng.uniform(-0.01, 0.01, (6, 6)):
            assert function.value(point + move) <= value + slope @ move + 1e-7


@pytest.mark.parametrize("seed", range(5))
def test_a_preemptive_job_pays_for_its_best_end_and_the_cheapest_slots_before_it(seed):
    costs = costs_of(crowd(8, "weighted-flow", longest=6, load=1.0, preemption="same-machine", seed=seed))
    instance, rng = costs.instance, np.random.default_rng(seed)
    at = np.unique(np.r_[0, rng.integers(1, instance.horizon, 9), instance.horizon + 1])
    curve = TimeMultipliers(at, 30 * rng.random((1, len(at))), False)
    (price,) = curve.on(np.arange(instance.horizon))
    paid = lagrangian_bound(costs, Multipliers(curve)).subproblem.value
    for job, (release, size) in enumerate(zip(instance.release, instance.shortest)):
        ends = range(release + size, instance.latest[job, 0] + 1)
        assert paid[job] == close(min(costs(job, end) + np.sort(price[release:end])[:size].sum() for end in ends))
