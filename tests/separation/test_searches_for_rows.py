"""The oracles' inner searches, each against a plain recomputation."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched.problem._numbers import exact
from pyomo_sched.separation._covers import by_enumeration, in_whole_units, profit_covers, thinned
from pyomo_sched.separation._precedences import violated_times
from pyomo_sched.separation._setups import NO_START, unready_starts
from samples import close, seeds


def violation_of(held, size, level, demand):
    rest = demand - size[held].sum()
    return 1 - np.minimum(size, rest)[~held] @ level[~held] / rest if rest > 0 else 0


@given(seeds)
def test_enumeration_finds_the_worst_cover_among_all_sets_of_items(seed):
    rng = np.random.default_rng(seed)
    size, level = rng.integers(1, 10, 6), rng.choice([0, 0.2, 0.5, 0.7, 1], 6)
    demand = int(rng.integers(1, size.sum() + 1))
    worst = max(violation_of(np.array(held), size, level, demand) for held in product([False, True], repeat=6))
    violation, held = by_enumeration.py_func(size, level, demand)
    assert violation == close(worst)
    assert worst < 1e-9 or violation_of(held, size, level, demand) == close(worst)


def test_a_search_that_cannot_be_afforded_says_so():
    profit, need, selected = np.array([[4], [4], [4]]), np.array([4]), np.full(3, 0.9)
    assert profit_covers(profit, need, selected, 0.5) == ([], True)
    assert profit_covers(profit, need, selected, 0.5, work=0) == ([], False)


def test_decimal_sizes_get_their_common_unit_and_are_capped_at_the_demand():
    sizes, demand, unit = in_whole_units(np.array([0.3, 0.45, 7]), 0.6)
    assert (sizes.tolist(), demand, unit) == ([2, 3, 4], 4, Fraction(3, 20))


@given(seeds)
def test_sizes_without_a_common_unit_are_rounded_up_and_the_demand_down(seed):
    given_sizes = np.random.default_rng(seed).random(5) * [1, 1, 1, 1e-3, 1e-9]
    sizes, demand, unit = in_whole_units(given_sizes, 1.0)
    for size, stated in zip(sizes.tolist(), given_sizes.tolist()):
        assert (size - 1) * unit < exact(stated) <= size * unit
    assert demand * unit <= 1 < (demand + 1) * unit


@given(st.integers(0, 40), st.integers(1, 12))
def test_thinning_keeps_the_densest_even_spacing_within_the_limit(count, most):
    rows = list(range(count))
    assert thinned(rows, most) == next(rows[::step] for step in range(1, 42) if len(rows[::step]) <= most)


@given(seeds)
def test_a_precedence_is_broken_where_more_has_started_than_has_ended(seed):
    rng = np.random.default_rng(seed)
    ends, starts = rng.integers(0, 6, (2, 4)).astype(float)
    end_shares, start_shares = rng.multinomial(10, [0.25] * 4, 2) / 10
    excess = {t: start_shares[starts <= t].sum() - end_shares[ends <= t].sum() for t in starts.tolist()}
    broken = sorted(t for t in excess if excess[t] > 0.05)
    assert violated_times(ends, end_shares, starts, start_shares, 100).tolist() == broken
    worst = [excess[t] for t in violated_times(ends, end_shares, starts, start_shares, 1).tolist()]
    assert worst == close([max(excess.values())] if broken else [])


@given(seeds, st.integers(1, 2))
def test_a_row_for_setups_is_found_exactly_if_some_starts_outnumber_their_predecessors(seed, machines):
    rng = np.random.default_rng(seed)
    family, start = rng.integers(0, 2, 6), rng.integers(0, 14, 6)
    end, share = start + rng.integers(1, 4, 6), rng.integers(1, 5, 6) / 4
    between, opening = rng.integers(0, 5, (2, 2)), rng.integers(0, 2, 2)

    def shortfall(chosen):
        runs = np.flatnonzero(chosen)
        before = [a for a in range(6) if any(end[a] + between[family[a], family[b]] <= start[b] for b in runs)]
        unused = machines if any(opening[family[b]] <= start[b] for b in runs) else 0
        return share[runs].sum() - share[before].sum() - unused

    rows = list(unready_starts(family, start, end, share, between, opening, machines))
    worst = max(map(shortfall, product([False, True], repeat=6)))
    shortfalls = [shortfall(start <= last[family]) for last in rows]
    assert all(amount > 0 for amount in shortfalls)
    assert max(shortfalls, default=0) == pytest.approx(worst)


def test_a_family_whose_starts_are_all_ready_is_not_in_the_row():
    """Two runs of family 0 start at once on one machine. The run of family 1 can follow either."""
    family, start, end = np.array([0, 0, 1]), np.array([0, 0, 9]), np.array([2, 2, 10])
    rows = unready_starts(family, start, end, np.ones(3), np.ones((2, 2), int), np.zeros(2, int), 1)
    assert [last.tolist() for last in rows] == [[0, NO_START]]
