"""Which of four lathes to rent for fifty jobs: binary variables of your own beside a block."""

import random

import pyomo.environ as pyo

import pyomo_sched
from pyomo_sched import Job, Machine, Problem

RENT = {"lathe A": 2500, "lathe B": 4000, "lathe C": 3000, "lathe D": 6000}
rng = random.Random(2)
jobs = [Job(k, {lathe: rng.randint(2, 20) for lathe in RENT}, weight=rng.randint(1, 9)) for k in range(50)]
problem = Problem(jobs, machines=[Machine(lathe) for lathe in RENT], objective="weighted-completion")

model = pyo.ConcreteModel()
model.shop = pyomo_sched.block(problem, integer=True, lazy=True)
model.rented = pyo.Var(list(RENT), domain=pyo.Binary)
model.used = pyo.Constraint(model.shop.Jobs, list(RENT), rule=lambda m, j, i: m.shop.assigned[j, i] <= m.rented[i])
model.total = pyo.Objective(expr=model.shop.cost + sum(rent * model.rented[lathe] for lathe, rent in RENT.items()))

pyo.assert_optimal_termination(pyo.SolverFactory("pyomo_sched").solve(model))
print(f"Rent {', '.join(lathe for lathe in RENT if model.rented[lathe].value)}, at {pyo.value(model.total):g} in all")
