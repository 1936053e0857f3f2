"""Largest terms, windows, quantities and completion profiles, against working them out end by end."""

import random
from fractions import Fraction

import brute_shop
import numpy as np
import pytest

import pyomo_sched as ps
from pyomo_sched.instance._completion_profile import blocks
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance._quantities import Kind, Quantity, table_on
from pyomo_sched.instance._shares import Shares
from pyomo_sched.instance.costs._costs import Costs
from pyomo_sched.instance.costs._maxima import maxima_of
from pyomo_sched.instance.shop._costs import ShopCosts
from pyomo_sched.instance.shop._windows import cheap_windows

SEEDS = range(30)


def random_jobs(rng, count=4):
    return [
        ps.Job(
            j,
            rng.randint(1, 4),
            release=rng.randint(0, 4),
            due=rng.randint(0, 12),
            weight=rng.randint(1, 4),
            early_weight=rng.randint(1, 3),
        )
        for j in range(count)
    ]


def test_a_largest_terms_deadlines_and_next_level_are_those_that_the_jobs_can_have():
    for rng in map(random.Random, SEEDS):
        jobs = random_jobs(rng)
        (part,) = maxima_of(instance_of(ps.Problem(jobs, objective="weighted-max-tardiness"), whole=True))
        levels = [[Fraction(job.weight * max(0, end - job.due)) / part.unit for end in range(100)] for job in jobs]
        for level in range(12):
            assert part.deadlines(level).tolist() == [sum(one <= level for one in own) - 1 for own in levels]
            assert part.above(level) == min(one for own in levels for one in own if one > level)


def test_a_window_holds_just_the_ends_that_the_other_jobs_least_costs_leave_room_for():
    for rng in map(random.Random, SEEDS):
        jobs = random_jobs(rng)
        instance = instance_of(ps.Problem(jobs, objective="weighted-earliness-tardiness"), whole=True)
        costs = [
            {
                end: max(job.early_weight * (job.due - end), job.weight * (end - job.due))
                for end in range(job.release + job.duration, instance.horizon + 1)
            }
            for job in jobs
        ]
        room = rng.randint(0, 9)
        first, last = cheap_windows(ShopCosts.of_shop(instance), sum(min(own.values()) for own in costs) + room)
        for j, own in enumerate(costs):
            assert list(range(first[j], last[j] + 1)) == [end for end in own if own[end] <= min(own.values()) + room]


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind is not Kind.COST])
def test_a_quantity_adds_up_what_each_run_does_slot_by_slot(kind):
    machine = {"id": "m", "shifts": {"every": 10, "open": [[0, 6]]}, "downtime": [[12, 14]]}
    jobs = [{"id": j, "duration": 4} for j in range(3)]
    problem = ps.Problem.from_dict({"objective": "flow", "preemption": "breaks", "machines": [machine], "jobs": jobs})
    instance = instance_of(problem)
    assert instance.step == 2
    for rng in map(random.Random, SEEDS):
        low = rng.randint(0, 10)
        high = low + rng.randint(0, 4)
        start = np.array(rng.choices(range(10), k=3))
        stop = start + rng.choices(range(1, 6), k=3)
        shares = Shares(np.arange(3), np.zeros(3, np.int64), start, stop, np.array([1.0, 1.0, 0.5]))
        expected = 0
        for job in (0, 2):
            run = set(range(start[job], stop[job]))
            amounts = {
                Kind.RUNS: 1,
                Kind.START: 2 * start[job],
                Kind.COMPLETION: 2 * stop[job],
                Kind.WORK: 2 * sum(brute_shop.is_up(machine, 2 * slot) for slot in run if low <= slot < high),
                Kind.STARTED: start[job] <= high,
                Kind.ENDED: stop[job] <= high,
                Kind.TOUCHES: any(slot in run for slot in range(low, high + 1)),
                Kind.COVERS: all(slot in run for slot in range(low, high + 1)),
            }
            expected += shares.share[job] * amounts[kind]
        table = table_on(instance, [Quantity(kind, (0, 2), low=low, high=high)])
        assert table.totals(shares, np.zeros(3)).tolist() == [expected]


@pytest.mark.parametrize("most", [20, 10_000])
def test_blocks_cover_every_end_and_no_cost_grows_in_one_by_more_than_is_said(most):
    for rng in map(random.Random, SEEDS):
        costs = Costs.of(instance_of(ps.Problem(random_jobs(rng), objective="weighted-flow"), whole=True))
        profile, growth = blocks(costs, np.full(4, 60), most)
        assert (growth > 0) == (most == 20) and len(profile.job) <= most + 4
        assert (costs(profile.job, profile.stop) <= (1 + growth) * costs(profile.job, profile.begin + 1)).all()
        for job in range(4):
            own = profile.job == job
            assert [*profile.begin[own], 60] == [profile.earliest[job], *profile.stop[own]]
