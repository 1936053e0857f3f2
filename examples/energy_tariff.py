"""Sixty jobs on three ovens, where power costs more by day and only two ovens' worth is allowed in the evening peak."""

import random

import pyomo.environ as pyo

import pyomo_sched
from pyomo_sched import Job, Problem

rng = random.Random(1)
jobs = [Job(f"batch {k}", rng.randint(1, 6), due=rng.randint(6, 60), weight=rng.randint(1, 9)) for k in range(60)]
mornings = range(0, 96, 24)

model = pyo.ConcreteModel()
model.ovens = pyomo_sched.block(Problem(jobs, machines=3, objective="weighted-tardiness"), integer=True, lazy=True)
model.peak = pyo.Constraint(mornings, rule=lambda m, day: m.ovens.work(day + 17, day + 20) <= 2 * 3)
model.surcharge = pyo.Expression(expr=sum(12 * model.ovens.work(day + 8, day + 20) for day in mornings))
model.total = pyo.Objective(expr=model.ovens.cost + model.surcharge)

gap = 0.01
results = pyo.SolverFactory("pyomo_sched").solve(model, gap=gap)
print(f"Lateness {pyo.value(model.ovens.cost):g} and surcharges {pyo.value(model.surcharge):g}")
print(f"Oven hours in each peak: {[pyo.value(row.body) for row in model.peak.values()]}")
if results.problem.lower_bound >= (1 - gap) * results.problem.upper_bound:
    print(f"That is within {gap:.2%} of the best possible.")
