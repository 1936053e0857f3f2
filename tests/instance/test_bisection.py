"""The kernels' bisections, against Python's own."""

from bisect import bisect_left, bisect_right

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched._compile import lean
from pyomo_sched.instance._bisection import cell_of, first_at_least, first_ending_from, last_at_most


@lean
def bisections(values, low, high, wanted, order, end):
    return (
        first_at_least(values, low, high, wanted),
        last_at_most(values, low, high, wanted),
        cell_of(values, wanted),
        first_ending_from(order, end, 0, high, wanted),
    )


@given(st.lists(st.integers(0, 9), min_size=2, max_size=12).map(sorted), st.integers(-1, 10), st.data())
def test_each_finds_the_place_that_bisect_does(values, wanted, data):
    low = data.draw(st.integers(0, len(values)))
    high = data.draw(st.integers(low, len(values)))
    order = np.array([data.draw(st.permutations(range(len(values))))])
    end = np.zeros(len(values), np.int64)
    end[order[0]] = values
    assert bisections(np.array(values), low, high, wanted, order, end) == (
        bisect_left(values, wanted, low, high),
        max(low, bisect_right(values, wanted, low, high) - 1),
        min(max(0, bisect_right(values, wanted) - 1), len(values) - 2),
        bisect_left(values, wanted, 0, high),
    )
