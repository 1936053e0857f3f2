"""The parts that several local searches share: chance, cooling, records, anchors and lists of groups."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest

from pyomo_sched import Job, Problem
from pyomo_sched._compile import lean
from pyomo_sched._search.local.chance import hop, random_below, rng_state_from
from pyomo_sched._search.local.cooling import (
    EPOCHS,
    allowance,
    cool,
    cooling_from,
    no_hotter_than,
    note_move,
    temperature_of,
)
from pyomo_sched._search.local.records import as_record
from pyomo_sched._search.local.shop.anchors import anchors_at, count_moves
from pyomo_sched._search.local.shop.lifting import listed, tied_groups
from pyomo_sched.instance.shop._placing import REJECTED
from samples import costs_of

MOVES_PER_EPOCH = 4000


def seeded():
    return rng_state_from(np.random.default_rng(0))


@lean
def draw(rng_state, size, numbers, hops):
    for k in range(len(numbers)):
        numbers[k] = random_below(rng_state, size)
        hops[k] = hop(rng_state, size)


@pytest.mark.parametrize("size", [2, 7, 40])
def test_draws_are_even_and_hops_reach_every_other_place_of_a_sequence(size):
    numbers, hops = np.zeros((2, 100_000), np.int64)
    draw(seeded(), size, numbers, hops)
    assert np.bincount(numbers) == pytest.approx([len(numbers) / size] * size, rel=0.1)
    assert set(hops.tolist()) == set(range(1 - size, size)) - {0}


@lean
def anneal_on_rises(cooling, rng_state, shares, temperatures):
    """Every move would add between 1 and 100. It notes each epoch's share of moves made, and its temperature."""
    for epoch in range(EPOCHS):
        temperatures[epoch] = cooling.state.temperature
        for _ in range(MOVES_PER_EPOCH):
            rise = 1.0 + random_below(rng_state, 100)
            if rise <= allowance(cooling, rng_state):
                note_move(cooling, rise)
                shares[epoch] += 1 / MOVES_PER_EPOCH
        cool(cooling, (epoch + 1) / EPOCHS, MOVES_PER_EPOCH)


def course_of(cooling):
    shares, temperatures = np.zeros((2, EPOCHS))
    anneal_on_rises(cooling, seeded(), shares, temperatures)
    return shares, temperatures


@pytest.mark.parametrize("temperature", [0.1, 10.0, 900.0])
def test_the_share_of_uphill_moves_follows_the_heat_from_any_first_temperature(temperature):
    shares, temperatures = course_of(cooling_from(temperature, 0.2))
    for epoch in (60, 120, 180):
        assert shares[epoch - 5 : epoch + 5].mean() == pytest.approx(0.2 * 0.03 ** (epoch / EPOCHS), rel=0.2)
    assert temperatures[-1] < temperatures[-10] / 16


def test_without_heat_the_temperature_stays_and_moves_are_made_by_the_metropolis_rule():
    shares, temperatures = course_of(cooling_from(20.0, 0.0))
    assert set(temperatures) == {20.0}
    assert shares.mean() == pytest.approx(sum(math.exp(-rise / 20) for rise in range(1, 101)) / 100, rel=0.01)


def test_a_ceiling_holds_the_temperature_down_and_falls_with_the_heat():
    free = cooling_from(50.0, 0.5)
    _, temperatures = course_of(no_hotter_than(free, 2.0))
    assert temperatures[:150] == pytest.approx(2.0 * 0.03 ** (np.arange(150) / EPOCHS)) and temperature_of(free) == 50


def test_a_record_has_the_fields_and_types_of_its_dataclass_and_is_its_own_copy():
    @dataclass
    class Mixed:
        flag: bool = True
        count: int = 2**60 + 1
        price: float = 0

    values = Mixed()
    one, other = as_record(values), as_record(values)
    one.price += 0.5
    assert (one.flag, one.count, one.price, other.price, values.price) == (True, 2**60 + 1, 0.5, 0, 0)


@pytest.mark.parametrize("seed", range(20))
def test_moves_are_the_fewest_jobs_without_which_machines_and_orders_are_as_they_were(seed):
    rng, count = np.random.default_rng(seed), 8
    old_machine, old_start = rng.integers(2, size=count), rng.permutation(count)
    machine = np.where(rng.random(count) < 0.8, old_machine, rng.choice([0, 1, REJECTED], count))
    order = rng.permutation(count)

    def is_as_it_was(jobs):
        is_in_order = all(old_start[a] < old_start[b] for a, b in combinations(jobs, 2) if machine[a] == machine[b])
        return is_in_order and all(machine[job] == old_machine[job] for job in jobs)

    most = max(size for size in range(count + 1) if any(map(is_as_it_was, combinations(order, size))))
    anchors = anchors_at(old_machine, old_machine, old_start, old_start + 1, 2)
    assert count_moves(anchors, order, machine, np.arange(2)) == count - most


def test_tied_jobs_are_listed_together_by_their_mean_start_but_after_what_they_wait_for():
    jobs = [
        Job("melt", 2),
        Job("cast", 2, after={"melt": {"most": 0}}),
        Job("trim", 2, after=["cast"]),
        Job("other", 2),
    ]
    costs = costs_of(Problem(jobs, machines=2, objective="flow"))
    group = tied_groups(costs.instance)
    assert group.tolist() == [0, 0, 2, 3]
    assert listed(costs, group, np.array([0.0, 10, 1, 6])).tolist() == [0, 1, 2, 3]
    assert listed(costs, group, np.array([0.0, 10, 1, 4])).tolist() == [3, 0, 1, 2]
    assert listed(costs, np.arange(4), np.array([0.0, 10, 1, 4])).tolist() == [0, 3, 1, 2]
