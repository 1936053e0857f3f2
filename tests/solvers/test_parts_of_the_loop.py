"""The parts of the solver layer on their own: reading, the gate, the watch, scaling and the small models."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from scipy.optimize import linprog

from pyomo_sched.solvers._changes import ModelWatch
from pyomo_sched.solvers._gate import first_breach, sos_breach
from pyomo_sched.solvers._linear import Row, Rows, level_of, linear_form
from pyomo_sched.solvers._vertex import cheapest_cover, vertex
from pyomo_sched.solvers.adapters._scaling import Domains, frame_for, row_factors
from samples import close, seeds


def sparse(matrix, lower, upper):
    return Rows.of(
        [Row(tuple(np.flatnonzero(row)), tuple(row[row != 0]), *sides) for row, *sides in zip(matrix, lower, upper)]
    )


@given(seeds)
def test_sparse_rows_agree_with_a_dense_matrix_though_some_are_empty(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-3, 4, (6, 4)) * (rng.random((6, 4)) < 0.35)
    lower, upper = np.sort(rng.normal(size=(2, 6)), axis=0)
    point, chosen = rng.normal(size=4), rng.integers(0, 6, 5)
    expected = np.maximum(lower - matrix @ point, matrix @ point - upper)
    rows = sparse(matrix[:2], lower[:2], upper[:2]).followed_by(sparse(matrix[2:], lower[2:], upper[2:]))
    assert rows.violations(point) == close(expected)
    assert rows.take(chosen).violations(point) == close(expected[chosen])


def small_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 9), initialize={0: 1, 1: 2, 2: 3, 3: 4})
    m.x[3].fix()
    m.price = pyo.Param(initialize=5, mutable=True)
    m.part = pyo.Expression(expr=m.x[0] + m.x[1])
    m.row = pyo.Constraint(expr=m.part + m.price * m.x[2] <= 50)
    m.cost = pyo.Objective(expr=m.x[0])
    return m


@pytest.mark.parametrize(
    ("make", "factors", "constant"),
    [
        (lambda m: m.x[0] + 2 * m.x[1] + 7, {0: 1, 1: 2}, 7),
        (lambda m: m.x[0] + 2 * m.x[1] + 3 * m.x[0], {0: 4, 1: 2}, 0),
        (lambda m: m.x[0] + 2 * m.x[3], {0: 1}, 8),
        (lambda m: m.x[0] + m.price * m.x[1], {0: 1, 1: 5}, 0),
        (lambda m: m.x[0] + 0 * m.x[1], {0: 1}, 0),
        (lambda m: 2 * m.part - m.x[1], {0: 2, 1: 1}, 0),
    ],
)
def test_a_sum_is_read_with_repeats_merged_and_fixed_variables_as_numbers(make, factors, constant):
    m = small_model()
    form = linear_form(make(m))
    assert [(one.index(), factor) for one, factor in zip(form.variables, form.factors)] == list(factors.items())
    assert form.constant == constant
    assert level_of(make(m)) == pyo.value(make(m))


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.price.set_value(6),
        lambda m: m.part.set_value(m.x[0]),
        lambda m: m.row.set_value(m.x[0] <= 1),
        lambda m: m.row.deactivate(),
        lambda m: m.x[0].setub(8),
        lambda m: m.x[0].fix(),
        lambda m: m.x[3].fix(5),
        lambda m: setattr(m.x[1], "domain", pyo.Integers),
        lambda m: m.cost.set_value(m.x[1]),
        lambda m: m.cost.set_sense(pyo.maximize),
    ],
)
def test_the_watch_tells_a_change_of_the_model_from_new_rows_and_values(change):
    m = small_model()
    watch = ModelWatch(m)
    m.x[0].value = 7
    m.more = pyo.Constraint(expr=m.x[1] >= 1)
    assert watch.changes() == ([m.more], False)
    change(m)
    assert watch.changes().other


@pytest.mark.parametrize("size", [1e-6, 1, 1e3])
def test_the_gate_holds_a_row_to_its_own_size(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2), initialize=1 - 1e-10)
    m.row = pyo.Constraint(expr=size * m.x >= size)
    assert first_breach([m.row], [m.x], 1e-6, 0) is None
    m.x.value = 0.9
    assert first_breach([m.row], [m.x], 1e-6, 0) == ("row", pytest.approx(0.1 * size))


@pytest.mark.parametrize(("level", "amount"), [(-1, 1), (5, 2), (1.25, 0.25), (None, math.inf)])
def test_the_gate_refuses_a_value_outside_the_domain(level, amount):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3), domain=pyo.Integers)
    m.x.set_value(level, skip_validation=True)
    assert first_breach([], [m.x], 1e-6, 0) == ("the domain of x", amount)


@pytest.mark.parametrize("kind", [1, 2])
def test_an_ordered_set_holds_exactly_if_its_used_members_are_few_and_neighbours_by_weight(kind):
    weights = {0: 3, 1: 1, 2: 4, 3: 2}
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4))
    m.group = pyo.SOSConstraint(var=m.x, sos=kind, weights=weights)
    for levels in product([0, 1], repeat=4):
        m.x.set_values(dict(enumerate(levels)))
        used = [weights[k] for k in range(4) if levels[k]]
        assert (sos_breach(m, 1e-6) is None) == (not used or max(used) - min(used) < kind)


@given(seeds)
def test_rescaling_changes_a_rows_violation_only_by_its_factor(seed):
    rng = np.random.default_rng(seed)
    unit, origin = 10.0 ** rng.integers(-6, 7, 3), rng.choice([0, 1e8], 3)
    origin[unit < 1] = 0
    matrix = rng.integers(1, 9, (4, 3)) / unit * 10.0 ** rng.integers(-6, 7, (4, 1))
    rows = sparse(matrix, matrix @ (origin + unit), np.full(4, np.inf))
    domains = Domains(origin, origin + 5 * unit, np.zeros(3, bool))
    frame = frame_for(rows, domains)
    factors = row_factors(frame.rows(rows), frame.domains(domains))
    point = origin + 3 * unit
    scaled = frame.rows(rows).violations((point - frame.origin) / frame.unit)
    assert scaled == pytest.approx(rows.violations(point), rel=1e-6)
    assert not (np.log2(np.r_[frame.unit, factors]) % 1).any() and not (frame.origin % 1).any()
    assert (factors * -scaled > 1e-4).all() and (factors * -scaled < 1e9).all()


def test_a_time_that_only_rows_keep_far_from_zero_gets_an_origin_and_ordinary_numbers_stay():
    """The first variable is at least 1.7e9, the second is 60 after it, and the third is at most 7."""
    rows = sparse(np.array([[-1, 1, 0], [0, 0, 2]]), [60, -np.inf], [np.inf, 14])
    frame = frame_for(rows, Domains(np.array([1.7e9, 0, 0]), np.full(3, np.inf), np.zeros(3, bool)))
    assert frame.origin.tolist() == [1.7e9, 1.7e9 + 60, 0] and frame.unit[2] == 1


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_reduced_cost_of_a_rescaled_variable_comes_back_in_the_users_unit(unit):
    m = pyo.ConcreteModel()
    m.cheap = pyo.Var(bounds=(0, 5))
    m.dear = pyo.Var(bounds=(0, 5 * unit))
    m.need = pyo.Constraint(expr=m.cheap + m.dear / unit >= 2)
    m.cost = pyo.Objective(expr=m.cheap + 4 * m.dear / unit)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("pyomo_sched").solve(m)
    assert m.rc[m.dear] * unit == close(3)


@given(seeds)
def test_a_vertex_is_optimal_and_has_no_more_fractions_than_rows(seed):
    rng = np.random.default_rng(seed)
    cost, matrix = rng.integers(1, 3, 7).astype(float), rng.integers(0, 4, (2, 7)).astype(float)
    lower = 0.4 * matrix.sum(axis=1)
    point = vertex(cost, matrix, lower, np.full(2, np.inf))
    assert cost @ point == close(linprog(cost, -matrix, -lower, bounds=(0, 1)).fun)
    assert (matrix @ point >= lower - 1e-7).all() and (np.abs(point - point.round()) > 1e-7).sum() <= 2


@given(seeds)
def test_the_cheapest_cover_is_that_of_enumeration(seed):
    rng = np.random.default_rng(seed)
    cost, demand = rng.integers(1, 9, 6).astype(float), rng.integers(1, 3, 4)
    rows = [rng.choice(6, 3, replace=False) for _ in demand]

    def covers(chosen):
        return all(chosen[row].sum() >= least for row, least in zip(rows, demand))

    found = cheapest_cover(cost, rows, demand)
    assert covers(found)
    assert cost @ found == min(cost @ one for one in map(np.array, product([0, 1], repeat=6)) if covers(one))
