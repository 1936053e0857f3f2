"""Branch and cut on a model that has nothing to do with scheduling: the shortest round of fifty deliveries."""

import math
import random
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from pyomo_sched import LazyConstraints

rng = random.Random(1)
STOPS = [(rng.randrange(100), rng.randrange(100)) for _ in range(50)]
PARTS = 10**6  # SciPy's flows are whole numbers.

model = pyo.ConcreteModel()
model.road = pyo.Var(list(combinations(range(len(STOPS)), 2)), domain=pyo.Binary)
model.visit = pyo.Constraint(range(len(STOPS)), rule=lambda m, stop: sum(m.road[r] for r in m.road if stop in r) == 2)
model.length = pyo.Objective(expr=sum(math.dist(STOPS[a], STOPS[b]) * model.road[a, b] for a, b in model.road))


def leave_every_loop(m):
    """Two roads must cross any line between the depot and a stop. A minimum cut checks that for fractions too."""
    capacity = np.zeros((len(STOPS), len(STOPS)), np.int32)
    for (a, b), road in m.road.items():
        capacity[a, b] = capacity[b, a] = round(PARTS * road.value)
    for stop in range(1, len(STOPS)):
        if (found := maximum_flow(csr_array(capacity), stop, 0)).flow_value < 1.999 * PARTS:
            inside = set(breadth_first_order(csr_array(capacity - found.flow), stop)[0].tolist())
            yield sum(m.road[a, b] for a, b in m.road if (a in inside) != (b in inside)) >= 2


model.connected = LazyConstraints(leave_every_loop, fractional=True)
results = pyo.SolverFactory("pyomo_sched").solve(model)
for entry in results.rounds:
    kind = "relaxation" if entry.fractional else "integer point"
    print(f"round {entry.number}, {kind}: bound {entry.bound:.2f}, {entry.rows['connected']} rows added")
print(f"Shortest round: {pyo.value(model.length):.2f}")
