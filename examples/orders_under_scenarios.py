"""Which of 25 orders to accept before their durations are known. Each of six scenarios then has its own schedule."""

import random

import pyomo.environ as pyo

import pyomo_sched
from pyomo_sched import Job, Problem

rng = random.Random(2)
ORDERS, SCENARIOS = range(25), range(6)
usual = [rng.randint(2, 9) for _ in ORDERS]
due = [rng.randint(12, 45) for _ in ORDERS]
lateness = [rng.randint(1, 4) for _ in ORDERS]
revenue = [rng.randint(2, 6) * hours for hours in usual]


def shop(block, scenario):
    """A penalty of 0 lets a job be left out. What that loses is in the objective below."""
    durations = [max(1, round(hours * rng.uniform(0.7, 1.5))) for hours in usual]
    jobs = [Job(k, durations[k], due=due[k], weight=lateness[k], penalty=0) for k in ORDERS]
    return pyomo_sched.block(Problem(jobs, machines=2, objective="weighted-tardiness"), integer=True, lazy=True)


m = pyo.ConcreteModel()
m.shop = pyo.Block(SCENARIOS, rule=shop)
m.accept = pyo.Var(ORDERS, domain=pyo.Binary)
m.in_all = pyo.Constraint(SCENARIOS, ORDERS, rule=lambda m, s, k: m.shop[s].selected[k] == m.accept[k])
m.expected_lateness = pyo.Expression(expr=sum(m.shop[s].cost for s in SCENARIOS) / len(SCENARIOS))
m.profit = pyo.Objective(expr=sum(revenue[k] * m.accept[k] for k in ORDERS) - m.expected_lateness, sense=pyo.maximize)

results = pyo.SolverFactory("pyomo_sched").solve(m, time_limit=5, gap=0.02)
accepted = [k for k in ORDERS if m.accept[k].value > 0.5]
print(f"Accept {len(accepted)} orders: {accepted}")
print(f"Expected profit {pyo.value(m.profit):.1f}, and no choice earns more than {results.problem.upper_bound:.1f}")
done = [{piece.job for piece in pyomo_sched.round_solution(m.shop[s])} for s in SCENARIOS]
print("Every scenario does those orders:", all(jobs == set(accepted) for jobs in done))
