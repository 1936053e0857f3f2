"""Lazy columns: cut fifty widths from as few rolls as possible, with each pattern found by a knapsack."""

import random

import pyomo.environ as pyo

from pyomo_sched import Column, LazyColumns

ROLL = 560
rng = random.Random(4)
WANTED = {width: rng.randint(5, 60) for width in rng.sample(range(60, 260), 50)}

model = pyo.ConcreteModel()
model.plain = pyo.Var(list(WANTED), domain=pyo.NonNegativeIntegers)  # Rolls that are cut into one width only.
model.demand = pyo.Constraint(list(WANTED), rule=lambda m, width: ROLL // width * m.plain[width] >= WANTED[width])
model.rolls = pyo.Objective(expr=sum(model.plain.values()))


def best_pattern(m):
    worth = {width: m.dual[m.demand[width]] for width in WANTED}
    best = [(0.0, ())] * (ROLL + 1)
    for room in range(ROLL + 1):
        fitting = ((best[room - w][0] + worth[w], (*best[room - w][1], w)) for w in WANTED if w <= room)
        best[room] = max(fitting, default=best[room])
    cuts = best[ROLL][1]
    rows = {m.demand[width]: cuts.count(width) for width in cuts}
    yield Column(cost=1, rows=rows, domain=pyo.NonNegativeIntegers, tag=sorted(cuts))


model.patterns = LazyColumns(best_pattern, whole_objective=True)
results = pyo.SolverFactory("pyomo_sched").solve(model, gap=0.01)
print(f"{pyo.value(model.rolls):g} rolls, and no plan needs fewer than {results.problem.lower_bound:g}")
for k, rolls in model.patterns.items():
    if rolls.value >= 20:
        print(f"{rolls.value:3g} x {model.patterns.tags[k]}")
