"""Three days of a coating plant, in hours: changeovers and shifts in the problem, and the rest as rows of our own.

The evening shift is overtime, which is paid by the hour. Resin arrives each morning, and what is not used is stock that
costs money to keep. Power is dearer around noon.
"""

import random

import pyomo.environ as pyo

import pyomo_sched
from pyomo_sched import Job, Machine, Problem

rng = random.Random(3)
DAYS = range(4)  # The fourth is for what is left over.
OVERTIME_PAY, NOON_SURCHARGE, HOLDING_COST, DELIVERY = 12, 3, 0.1, 45

jobs = [
    Job(f"order {k}", rng.randint(1, 4), due=rng.randint(12, 66), weight=rng.randint(1, 5), family=rng.choice("ABC"))
    for k in range(24)
]
resin = {job.id: 2 * job.duration for job in jobs}
lines = [Machine(name, shifts={"every": 24, "open": [[6, 18]]}) for name in ("line 1", "line 2")]
problem = Problem(jobs, machines=lines, setups=1, preemption="breaks", objective="weighted-tardiness", unit="hours")

m = pyo.ConcreteModel()
m.plant = pyomo_sched.block(problem, integer=True, lazy=True, horizon=24 * len(DAYS))

# The problem has the longest hours that are possible. The rows say that those after 14:00 cost extra.
m.overtime = pyo.Expression(DAYS, rule=lambda m, day: m.plant.work(24 * day + 14, 24 * day + 18))
m.agreement = pyo.Constraint(expr=sum(m.overtime.values()) <= 10)

# A job takes its resin when it starts.
m.stock = pyo.Var(DAYS, domain=pyo.NonNegativeReals)


@m.Constraint(DAYS)
def balance(m, day):
    used = sum(amount * m.plant.started(job, 24 * day + 23) for job, amount in resin.items())
    return m.stock[day] == DELIVERY * (day + 1) - used


m.power = pyo.Expression(expr=NOON_SURCHARGE * sum(m.plant.work(24 * day + 11, 24 * day + 13) for day in DAYS))
m.total = pyo.Objective(
    expr=m.plant.cost + OVERTIME_PAY * sum(m.overtime.values()) + HOLDING_COST * sum(m.stock.values()) + m.power
)

results = pyo.SolverFactory("pyomo_sched").solve(m, time_limit=5)
schedule = pyomo_sched.round_solution(m.plant)  # schedule.write("plan.html") gives a page, and plot(schedule) a chart.
print(f"Total {pyo.value(m.total):.1f}, and no plan costs less than {results.problem.lower_bound:.1f}")
print(f"Lateness {pyo.value(m.plant.cost):g}, power {pyo.value(m.power):g}")
print("Hours of overtime by day:", [pyo.value(hours) for hours in m.overtime.values()])
print("Resin in stock each night:", [round(pyo.value(stock)) for stock in m.stock.values()])
print("The schedule is", "valid" if pyomo_sched.check(problem, schedule) else "not valid")
