"""The verifier's bounds, against trying every end of every job and against the optimum by brute force."""

import math
import random
from fractions import Fraction
from itertools import accumulate

import brute_shop
import numpy as np
import pytest
from hypothesis import assume, given

import pyomo_sched as ps
from pyomo_sched.certificate.shop._costs import LowerCosts
from pyomo_sched.certificate.shop._multipliers import PathMultipliers, ShopPrices
from pyomo_sched.certificate.shop._overload import is_overloaded
from pyomo_sched.certificate.shop._path_bound import path_bound
from pyomo_sched.certificate.shop._price_bound import price_bound
from pyomo_sched.certificate.time._end_cost import minimum
from pyomo_sched.certificate.time._exact_bound import proved
from pyomo_sched.certificate.time._multipliers import Multipliers, TimeMultipliers
from pyomo_sched.instance._conversion import instance_of
from samples import seeds, shops

pytestmark = pytest.mark.filterwarnings("ignore:.*which no job has")


def price_of(curve, pool, slot):
    for k in range(len(curve.at) - 1):
        first, stop = curve.at[k : k + 2].tolist()
        if first <= slot < stop:
            low, high = map(Fraction, curve.multiplier[pool, k : k + 2])
            return low + (high - low) * Fraction(slot - first, stop - first) if curve.linear else low
    return 0


def lagrangian_bound(instance, curve):
    """For the weighted tardiness, on machines that are each a pool."""
    problem = instance.problem
    prices = [  # Those of the slots in which the machine is up.
        {
            slot: price_of(curve, pool, slot)
            for slot in range(max(instance.horizon, curve.at[-1]))
            if not any(start <= slot < end for start, end in machine.downtime)
        }
        for pool, machine in enumerate(problem.machines)
    ]
    total = -sum(sum(own.values()) for own in prices)
    for j, job in enumerate(problem.jobs):
        options = [math.inf if job.penalty is None else job.penalty]
        for pool, own in enumerate(prices):
            for end in range(job.release + job.duration, instance.latest[j, pool] + 1):
                first = job.release if instance.preemptive else end - job.duration
                usable = sorted(own[slot] for slot in range(first, end) if slot in own)
                if len(usable) >= job.duration:
                    options.append(job.weight * max(0, end - job.due) + sum(usable[: job.duration]))
        total += min(options)
    return total


@pytest.mark.parametrize(("preemption", "linear"), [("none", False), ("none", True), ("same-machine", False)])
def test_prices_prove_each_jobs_cheapest_option_less_the_price_of_all_time(preemption, linear):
    for rng in map(random.Random, range(30)):
        jobs = [
            ps.Job(
                j,
                rng.randint(1, 6),
                release=rng.randint(0, 6),
                due=rng.randint(0, 20),
                weight=rng.randint(0, 3),
                penalty=rng.choice([None, None, 25]),
            )
            for j in range(5)
        ]
        machines = [ps.Machine(i, downtime=[[start := rng.randint(0, 15), start + 2]]) for i in range(2)]
        problem = ps.Problem(jobs, machines=machines, objective="weighted-tardiness", preemption=preemption)
        instance = instance_of(problem, whole=True, pooled=False, from_zero=True)
        knots = [0, *sorted(rng.sample(range(1, 35), rng.choice([2, 12])))]
        levels = [[rng.randint(0, 40) / 4 for _ in knots] for _ in machines]
        curve = TimeMultipliers(np.array(knots), np.array(levels), linear)
        # Slopes are rounded, but only some 500 binary digits down.
        assert abs(proved(instance, Multipliers(curve)) - lagrangian_bound(instance, curve)) < 1e-100


def test_bisection_finds_the_least_of_a_function_whose_bends_are_bounded():
    for rng in map(random.Random, range(300)):
        hump = rng.choice([0, 1, 4])
        bends = [rng.randint(-hump, 4) for _ in range(rng.randint(0, 30))]
        values = list(accumulate(accumulate([rng.randint(-20, 5), *bends])))
        best = rng.choice([math.inf, -30])
        assert minimum(values.__getitem__, 0, len(values) - 1, hump, best) == min(best, *values)


@given(shops(kinds=["flow", "tardiness"], sometimes=("setups", "shifts", "early", "after", "needs")), seeds)
def test_no_multipliers_prove_more_than_a_shops_optimum(data, seed):
    optimum = brute_shop.optimum(data)
    assume(optimum < math.inf)
    instance = instance_of(ps.Problem.from_dict(data), always_shop=True)
    costs = LowerCosts(instance)
    rng = np.random.default_rng(seed)
    for scale in (0.1, 1, 5):
        grid = np.arange(0, rng.integers(2, 12), rng.integers(1, 3))
        prices = scale * rng.random((instance.pools + len(instance.amount), len(grid)))
        assert price_bound(costs, ShopPrices(grid, grid, prices, {})) <= optimum
        first = rng.integers(0, 4, instance.jobs)
        paid = 5 * scale * rng.random(instance.jobs)
        assert path_bound(costs, PathMultipliers(paid, {}, first, first + 20, 1e9, until=12)) <= optimum


@pytest.mark.parametrize(
    ("least_deadline", "fields"),
    [
        (12, {}),
        (6, {"machines": 2}),
        (14, {"setups": 2}),
        (18, {"machines": [ps.Machine("m", shifts={"every": 5, "open": [[0, 3]]})]}),
        (12, {"machines": 2, "resources": {"crew": 1}}),
    ],
    ids=["one machine", "two machines", "one change of family", "shifts", "one resource"],
)
def test_jobs_are_an_overload_just_until_their_deadline_can_be_met(least_deadline, fields):
    for deadline in (least_deadline - 1, least_deadline):
        needs = fields.get("resources")
        jobs = [ps.Job(j, 3, deadline=deadline, family="ab"[j % 2], needs=needs) for j in range(4)]
        instance = instance_of(ps.Problem(jobs, objective="completion", **fields), whole=True, always_shop=True)
        assert is_overloaded(instance, np.arange(4), instance.latest.max(axis=1)) == (deadline < least_deadline)
