"""One subtour oracle on TSPLIB: integer points only beside fractional ones, and a handler written in PySCIPOpt."""

import argparse
import time
from itertools import combinations
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from pyscipopt import SCIP_RESULT

from pyomo_sched import LazyConstraints, SolverError


def distances_in(path):
    numbers = path.read_text().partition("NODE_COORD_SECTION")[2].replace("EOF", "").split()
    x, y = np.array(numbers, float).reshape(-1, 3).T[1:]
    lengths = np.floor(np.hypot(x[:, None] - x, y[:, None] - y) + 0.5)
    return len(x), {pair: float(lengths[pair]) for pair in combinations(range(len(x)), 2)}


def thin_sets(cities, levels):
    """Sets with less than 2 on their boundary, from maximum adjacency orders. A minimum cut is among them."""
    graph = np.zeros((cities, cities))
    graph[np.triu_indices(cities, 1)] = levels
    graph, group = graph + graph.T, np.arange(cities)
    while len(left := np.unique(group)) > 1:
        adjacency, order = np.where(np.isin(np.arange(cities), left), 0.0, -np.inf), []
        for _ in left:
            order.append(int(adjacency.argmax()))
            boundary, adjacency[order[-1]] = adjacency[order[-1]], -np.inf
            adjacency += graph[order[-1]]
        inside = group == order[-1]
        if boundary < 1.9999:
            yield np.flatnonzero(inside if inside.mean() <= 0.5 else ~inside).tolist()
        group[inside] = order[-2]
        graph[order[-2]] = graph[:, order[-2]] = graph[order[-2]] + graph[order[-1]]


def ours(cities, lengths, limit, solver, fractional):
    m = pyo.ConcreteModel()
    m.road = pyo.Var(list(lengths), domain=pyo.Binary)
    ends = [[(min(a, b), max(a, b)) for b in range(cities) if b != a] for a in range(cities)]
    m.visit = pyo.Constraint(range(cities), rule=lambda m, a: sum(m.road[pair] for pair in ends[a]) == 2)
    m.length = pyo.Objective(expr=sum(length * m.road[pair] for pair, length in lengths.items()))

    def subtours(m):
        for inside in thin_sets(cities, [road.value for road in m.road.values()]):
            yield sum(m.road[pair] for pair in combinations(inside, 2)) <= len(inside) - 1

    m.subtours = LazyConstraints(subtours, fractional=fractional)
    return pyo.check_optimal_termination(pyo.SolverFactory("pyomo_sched").solve(m, solver=solver, time_limit=limit))


def by_hand(cities, lengths, limit):
    scip = pyscipopt.Model()
    scip.hideOutput()
    road = {pair: scip.addVar(vtype="B", obj=length) for pair, length in lengths.items()}
    for a in range(cities):
        scip.addCons(pyscipopt.quicksum(road[min(a, b), max(a, b)] for b in range(cities) if b != a) == 2)

    def sets_at(solution):
        return list(thin_sets(cities, [scip.getSolVal(solution, variable) for variable in road.values()]))

    def added(otherwise):
        for inside in (found := sets_at(None)):
            scip.addCons(pyscipopt.quicksum(road[pair] for pair in combinations(inside, 2)) <= len(inside) - 1)
        return {"result": SCIP_RESULT.CONSADDED if found else otherwise}

    class Subtours(pyscipopt.Conshdlr):
        def conscheck(self, _, solution, *flags):
            return {"result": SCIP_RESULT.INFEASIBLE if sets_at(solution) else SCIP_RESULT.FEASIBLE}

        def consenfolp(self, *_):
            return added(SCIP_RESULT.FEASIBLE)

        def conssepalp(self, *_):
            return added(SCIP_RESULT.DIDNOTFIND)

        def conslock(self, *_):
            """Dual reductions are off, so no locks are needed."""

    scip.includeConshdlr(Subtours(), "subtours", "", sepafreq=1, enfopriority=-1, chckpriority=-1, needscons=False)
    scip.setParams({"misc/allowstrongdualreds": False, "misc/usesymmetry": 0, "limits/time": limit})
    scip.optimize()
    return scip.getStatus() == "optimal"


def timed(contender, *arguments):
    began = time.perf_counter()
    try:
        return f"{time.perf_counter() - began:.1f}" if contender(*arguments) else "-"
    except SolverError:  # The size limit of Gurobi's free licence.
        return "too large"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=["berlin52", "st70", "pr76", "kroA100", "bier127", "ch150", "d198"])
    parser.add_argument("--solvers", nargs="*", default=["highs", "glpk", "gurobi", "scip"])
    parser.add_argument("--time-limit", type=float, default=40)
    arguments = parser.parse_args()
    cases = [(*distances_in(arguments.folder / f"tsplib/{name}.tsp"), arguments.time_limit) for name in arguments.names]
    print(f"Seconds to a proof, with building\n| Solver | Oracle sees | {' | '.join(arguments.names)} |")
    for solver in arguments.solvers:
        for fractional in (False, True):
            cells = [timed(ours, *case, solver, fractional) for case in cases]
            print(f"| {solver} | {'any point' if fractional else 'integer points'} | {' | '.join(cells)} |", flush=True)
    print(f"| PySCIPOpt by hand | any point | {' | '.join(timed(by_hand, *case) for case in cases)} |")
