"""Users' models around a block: a lazy block beside a big-M model on HiGHS and beside CP-SAT, with the same limit."""

import argparse
import random
import time
from itertools import combinations
from pathlib import Path
from statistics import median

import pyomo.environ as pyo
from ortools.sat.python import cp_model
from rivals import gap_of

from instances import load, warm_up
from pyomo_sched import block


def precedences(problem, start, end, variable):
    """Each host returns its rows and its own cost, in the terms of whichever model it is given."""
    order = random.Random(0).sample([job.id for job in problem.jobs], len(problem.jobs) // 4)
    return [end[a] <= start[b] for a, b in zip(order[::2], order[1::2])], 0


def budget(problem, start, end, variable):
    theirs = problem.jobs[::4]
    return [sum(end[job.id] for job in theirs) <= len(theirs) * (span_of(problem) * 3 // 8)], 0


def truck(problem, start, end, variable):
    leaves = variable()
    return [end[job.id] <= leaves for job in problem.jobs[::6]], sum(job.weight for job in problem.jobs) // 8 * leaves


def span_of(problem):
    return sum(job.duration for job in problem.jobs)


def solved(m, problem, host, start, end, cost, limit):
    m.own, m.rows = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList()
    rows, own_cost = host(problem, start, end, m.own.add)
    for row in rows:
        m.rows.add(row)
    m.total = pyo.Objective(expr=cost + own_cost)
    bounds = pyo.SolverFactory("pyomo_sched").solve(m, time_limit=limit).problem
    return gap_of(bounds.upper_bound if bounds.upper_bound < float("inf") else None, bounds.lower_bound)


def lazy_block(problem, host, limit):
    m = pyo.ConcreteModel()
    m.shop = block(problem, integer=True, lazy=True)
    return solved(m, problem, host, m.shop.start, m.shop.completion, m.shop.cost, limit)


def big_m(problem, host, limit):
    m, span, jobs = pyo.ConcreteModel(), span_of(problem), {job.id: job for job in problem.jobs}
    m.start = pyo.Var(list(jobs), bounds=lambda _, j: (0, span - jobs[j].duration))
    m.late = pyo.Var(list(jobs), domain=pyo.NonNegativeReals)
    m.before = pyo.Var(list(combinations(jobs, 2)), domain=pyo.Binary)
    end = {j: m.start[j] + job.duration for j, job in jobs.items()}
    m.due = pyo.Constraint(list(jobs), rule=lambda m, j: m.late[j] >= end[j] - jobs[j].due)
    m.apart = pyo.ConstraintList()
    for (a, b), before in m.before.items():
        m.apart.add(end[a] <= m.start[b] + span * (1 - before))
        m.apart.add(end[b] <= m.start[a] + span * before)
    return solved(m, problem, host, m.start, end, sum(job.weight * m.late[j] for j, job in jobs.items()), limit)


def cp_sat(problem, host, limit):
    model, span = cp_model.CpModel(), span_of(problem)

    def variable():
        return model.new_int_var(0, span, "")

    start, late = ({job.id: variable() for job in problem.jobs} for _ in range(2))
    end = {job.id: start[job.id] + job.duration for job in problem.jobs}
    model.add_no_overlap([model.new_fixed_size_interval_var(start[job.id], job.duration, "") for job in problem.jobs])
    rows, own_cost = host(problem, start, end, variable)
    for row in [*rows, *(late[job.id] >= end[job.id] - job.due for job in problem.jobs)]:
        model.add(row)
    model.minimize(sum(job.weight * late[job.id] for job in problem.jobs) + own_cost)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = limit, 8
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return gap_of(solver.objective_value if found else None, solver.best_objective_bound)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", default=["wt40", "wt100"])
    parser.add_argument("--sample", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=5)
    arguments = parser.parse_args()
    warm_up()
    lazy_block(load(arguments.folder, "wt40", 1)[0][0], precedences, 1)
    print("Median gap, median time\n| Host | Set | Lazy block | Big-M on HiGHS | CP-SAT |")
    for name in arguments.sets:
        for host in (precedences, budget, truck):
            cells = []
            for contender in (lazy_block, big_m, cp_sat):
                runs = []
                for problem, _ in load(arguments.folder, name, arguments.sample):
                    began = time.perf_counter()
                    runs.append((contender(problem, host, arguments.time_limit), time.perf_counter() - began))
                cells.append(f"{median(gap for gap, _ in runs):.2%}, {median(seconds for _, seconds in runs):.1f} s")
            print(f"| {host.__name__} | {name} | {' | '.join(cells)} |", flush=True)
