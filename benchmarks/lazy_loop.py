"""40 rounds of cuts: the loop's own share of the time, and its speed beside re-solving from scratch through Pyomo."""

import time
from unittest.mock import patch

import highspy
import numpy as np
import pyomo.environ as pyo

from pyomo_sched import LazyConstraints

SIZES = [(500, 200), (1000, 400)]  # Columns, and rows that are known from the start.
HIDDEN, ROUNDS, ROWS_PER_ROUND = 20_000, 40, 10


def covering(columns, rows):
    """A sparse covering LP, most of whose rows only the oracle knows."""
    rng = np.random.default_rng(0)
    members = rng.integers(columns, size=(rows + HIDDEN, 12))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(columns), bounds=(0, 1))
    model.total = pyo.Objective(
        expr=sum(cost * model.x[j] for j, cost in enumerate(rng.uniform(1, 9, columns).tolist()))
    )

    def row(m, k):
        return sum(m.x[j] for j in members[k].tolist()) >= 1

    def oracle(m):
        covered = np.array([x.value or 0 for x in m.x.values()])[members].sum(axis=1)
        return [row(m, k) for k in np.argsort(covered)[:ROWS_PER_ROUND].tolist() if covered[k] < 1 - 1e-6]

    model.known = pyo.Constraint(range(rows), rule=row)
    model.hidden = LazyConstraints(oracle)
    return model


def in_the_loop(model):
    """The whole time, and the part of it that is neither inside HiGHS nor inside the oracle."""
    inside, run = [], highspy.Highs.run

    def timed(highs):
        began = time.perf_counter()
        status = run(highs)
        inside.append(time.perf_counter() - began)
        return status

    with patch.object(highspy.Highs, "run", timed):
        began = time.perf_counter()
        rounds = pyo.SolverFactory("pyomo_sched").solve(model, round_limit=ROUNDS).rounds
        whole = time.perf_counter() - began
    assert len(rounds) == ROUNDS
    return whole, whole - sum(inside) - sum(entry.oracle_seconds["hidden"] for entry in rounds)


def from_scratch(model):
    began = time.perf_counter()
    for _ in range(ROUNDS):
        pyo.SolverFactory("highs").solve(model)
        for inequality in model.hidden.oracle(model):
            model.hidden.add(inequality)
    return time.perf_counter() - began


if __name__ == "__main__":
    pyo.SolverFactory("pyomo_sched").solve(covering(*SIZES[0]), round_limit=1)
    print("| Columns | First rows | The loop | Its own share | From scratch | Times as fast |")
    for size in SIZES:
        (whole, own), scratch = in_the_loop(covering(*size)), from_scratch(covering(*size))
        figures = f"{whole:.2f} s | {own / whole:.0%} | {scratch:.1f} s | {scratch / whole:.1f}"
        print(f"| {size[0]:,} | {size[1]} | {figures} |")
