"""The public oracles against enumeration: every row holds for all integer points, and no violation is missed."""

import math
from itertools import combinations, permutations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched import KnapsackCovers, ProblemError, separation
from samples import SOLVERS, close, seeds, solved


def level(cut, point):
    return sum(factor * np.asarray(point)[index] for index, factor in cut.terms.items())


def assert_sound(cuts, point, integer_points):
    for cut in cuts:
        assert cut.violation == close(max(cut.lower - level(cut, point), level(cut, point) - cut.upper))
        assert all(cut.lower - 1e-9 <= level(cut, whole) <= cut.upper + 1e-9 for whole in integer_points)


@given(seeds, st.sampled_from([1, 0.1, math.pi]))
def test_knapsack_covers(seed, unit):
    rng = np.random.default_rng(seed)
    sizes, demand, point = rng.integers(0, 9, 5), int(rng.integers(1, 20)), rng.integers(0, 5, 5) / 4
    cuts = separation.knapsack_covers(sizes * unit, demand * unit, point)
    assert_sound(cuts, point, [x for x in product((0, 1), repeat=5) if sizes @ x >= demand])
    rests = ((held, demand - sizes @ held) for held in map(np.array, product((0, 1), repeat=5)))
    violated = any(np.minimum(sizes, rest) @ (point * (1 - held)) < rest - 1e-6 for held, rest in rests if rest > 0)
    assert violated == any(cut.violation > 1e-6 for cut in cuts)


def falling(rng, earliest, slots):
    levels = np.sort(rng.integers(0, 5, (len(earliest), slots)) / 4)[:, ::-1]
    return np.where(np.arange(slots) < earliest[:, None], 1, levels)


def ends_in(order, sizes, releases, machines, slots):
    free, end = [0] * machines, np.zeros(len(sizes))
    for j in order:
        end[j] = max(free.pop(free.index(min(free))), releases[j]) + sizes[j]
        free.append(end[j])
    return 1.0 * (np.arange(slots) < end[:, None])


@given(seeds)
def test_interval_covers(seed):
    rng = np.random.default_rng(seed)
    sizes, releases = rng.integers(1, 4, 4), rng.integers(0, 4, 4)
    point = falling(rng, releases + sizes, 16)
    cuts = separation.interval_covers(sizes, releases, point)
    assert_sound(cuts, point, [ends_in(order, sizes, releases, 1, 16) for order in permutations(range(4))])
    sets = [list(some) for count in range(1, 5) for some in combinations(range(4), count)]
    rows = ((s, t, sizes[s].sum() - t + releases[s].min()) for s in sets for t in range(releases[s].max(), 16))
    assert bool(cuts) == any(np.minimum(sizes[s], rest) @ point[s, t] < rest - 1e-6 for s, t, rest in rows if rest > 0)


@given(seeds, st.integers(1, 2))
def test_job_covers(seed, machines):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 4, 3)
    point = falling(rng, sizes, 12)
    cuts = separation.job_covers(sizes, machines, point)
    assert_sound(cuts, point, [ends_in(order, sizes, [0] * 3, machines, 12) for order in permutations(range(3))])

    def is_violated(cut, granted):
        rest = sizes.sum() - machines * cut - sum(granted)
        return (
            rest > 0
            and sum(point[j, cut + k : cut + min(sizes[j], k + rest)].sum() for j, k in enumerate(granted))
            < rest - 1e-6
        )

    assert bool(cuts) == any(is_violated(cut, k) for cut in range(9) for k in product(*map(range, sizes + 1)))


@given(seeds)
def test_cliques(seed):
    rng = np.random.default_rng(seed)
    sizes, point = rng.integers(1, 5, 3), rng.integers(0, 3, (3, 7)) * (rng.random((3, 7)) < 0.4) / 4
    starts = (np.array(at) for at in product(range(7), repeat=3))
    apart = [at for at in starts if ((at + sizes)[at.argsort()][:-1] <= np.sort(at)[1:]).all()]
    assert_sound(separation.cliques(sizes, point), point, [np.eye(7)[at] for at in apart])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: separation.knapsack_covers([1, -2], 1, [0, 0]), "`sizes` will not do"),
        (lambda: separation.knapsack_covers([1, 2], 1, [0]), "each of the 2"),
        (lambda: separation.job_covers([1.5], 1, [[1, 1]]), "must be whole"),
        (lambda: separation.job_covers([2], 1, [[1, 0.5]]), r"unfinished\[0\]\[1\] is 0.5"),
        (lambda: separation.interval_covers([1], [0], [[1, 0, 1]]), "never rise"),
    ],
)
def test_bad_arrays_are_refused(call, message):
    with pytest.raises(ProblemError, match=message):
        call()


@given(seeds, st.sampled_from(SOLVERS))
def test_covers_of_any_row_keep_the_integer_optimum(seed, solver):
    def model():
        rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
        m.x, m.spare = pyo.Var(range(6), domain=pyo.Binary), pyo.Var([0, 1], bounds=(0, None))
        terms = [sum(int(rng.integers(-9, 20)) / 2 * x for x in m.x.values()) for _ in range(2)]
        m.rows = pyo.Constraint(
            [0, 1], rule=lambda m, k: terms[k] - m.spare[k] <= 9 if k else terms[k] + m.spare[k] >= 15
        )
        m.total = pyo.Objective(
            expr=sum(int(rng.integers(-3, 9)) * x for x in m.x.values()) + 4 * sum(m.spare.values())
        )
        return m

    m = model()
    m.covers = KnapsackCovers(m.rows)
    assert solved(m.clone(), solver) == close(solved(model()))


def test_covers_close_the_gap_at_the_root():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.Binary)
    m.demand = pyo.Constraint(expr=99 * m.x[0] + 100 * m.x[1] >= 100)
    m.total = pyo.Objective(expr=m.x[1])
    m.covers = KnapsackCovers(m.demand)
    assert [entry.bound for entry in pyo.SolverFactory("pyomo_sched").solve(m).rounds[:2]] == [close(0.01), close(1)]
