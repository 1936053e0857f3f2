"""Benders decomposition: which depots to open, with the cost of shipping as a free variable that cuts pin down."""

import math
import random

import pyomo.environ as pyo

from pyomo_sched import LazyConstraints

rng = random.Random(2)
DEPOTS, SHOPS = range(8), range(25)
depot_at, shop_at = ([(rng.random(), rng.random()) for _ in places] for places in (DEPOTS, SHOPS))
RENT, CAPACITY = ([rng.randint(low, 2 * low) for _ in DEPOTS] for low in (150, 60))
DEMAND = [rng.randint(5, 15) for _ in SHOPS]
solver = pyo.SolverFactory("pyomo_sched")

shipping = pyo.ConcreteModel()
shipping.open = pyo.Param(DEPOTS, mutable=True, initialize=1)
shipping.sent = pyo.Var(DEPOTS, SHOPS, domain=pyo.NonNegativeReals)
shipping.demand = pyo.Constraint(SHOPS, rule=lambda s, j: sum(s.sent[:, j]) >= DEMAND[j])
shipping.supply = pyo.Constraint(DEPOTS, rule=lambda s, i: sum(s.sent[i, :]) <= CAPACITY[i] * s.open[i])
shipping.cost = pyo.Objective(
    expr=sum(9 * math.dist(depot_at[i], shop_at[j]) * x for (i, j), x in shipping.sent.items())
)
shipping.dual, shipping.farkas = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)

master = pyo.ConcreteModel()
master.open = pyo.Var(DEPOTS, domain=pyo.Binary)
master.shipping = pyo.Var()
master.total = pyo.Objective(expr=sum(RENT[i] * master.open[i] for i in DEPOTS) + master.shipping)


def priced(multipliers):
    """The right-hand sides of the shipping rows, each times its multiplier."""
    demand = sum(multipliers[shipping.demand[j]] * DEMAND[j] for j in SHOPS)
    return demand + sum(multipliers[shipping.supply[i]] * CAPACITY[i] * master.open[i] for i in DEPOTS)


def benders_cuts(m, context):
    shipping.open.store_values({i: max(0, m.open[i].value) for i in DEPOTS})
    if pyo.check_optimal_termination(solver.solve(shipping)):
        yield m.shipping >= priced(shipping.dual)
        if context.integer:
            context.propose([(m.shipping, pyo.value(shipping.cost))])
    else:
        yield priced(shipping.farkas) <= 0


master.cuts = LazyConstraints(benders_cuts, fractional=True)
pyo.assert_optimal_termination(solver.solve(master))
print(f"Open depots {[i for i in DEPOTS if master.open[i].value]}, at {pyo.value(master.total):.2f}")

whole = master.clone()
whole.del_component("cuts")
whole.plan = shipping.clone()
whole.plan.open.store_values(1)
whole.plan.cost.deactivate()
whole.link = pyo.Constraint(DEPOTS, rule=lambda m, i: sum(m.plan.sent[i, :]) <= CAPACITY[i] * m.open[i])
whole.paid = pyo.Constraint(expr=whole.shipping >= whole.plan.cost.expr)
solver.solve(whole)
print(f"The whole model agrees: {math.isclose(pyo.value(whole.total), pyo.value(master.total), rel_tol=1e-6)}")
