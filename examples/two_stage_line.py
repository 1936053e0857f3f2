"""Two blocks in one model: fifty orders are cut on one saw, and then finished at two benches."""

import random

import pyomo.environ as pyo

import pyomo_sched
from pyomo_sched import Job, Problem

rng = random.Random(3)
orders = [f"order {k}" for k in range(50)]
cutting = Problem([Job(order, rng.randint(1, 4)) for order in orders], objective="makespan")
finishing = Problem(
    [Job(order, rng.randint(3, 12), weight=rng.randint(1, 5)) for order in orders],
    machines=2,
    objective="weighted-completion",
)

model = pyo.ConcreteModel()
model.saw = pyomo_sched.block(cutting, integer=True, lazy=True)
model.benches = pyomo_sched.block(finishing, integer=True, lazy=True)
model.cut_first = pyo.Constraint(orders, rule=lambda m, order: m.saw.completion[order] <= m.benches.start[order])
model.total = pyo.Objective(expr=model.benches.cost)

gap = 0.03
results = pyo.SolverFactory("pyomo_sched").solve(model, gap=gap)
print("The saw begins with", ", ".join(piece.job for piece in pyomo_sched.round_solution(model.saw)[:5]))
if results.problem.lower_bound >= (1 - gap) * results.problem.upper_bound:
    print(f"The cost of {pyo.value(model.total):g} is within {gap:.2%} of the best possible.")
