"""pyomo_sched with a tenth of the time, beside OR-Tools CP-SAT and the plain time-indexed MIP on HiGHS."""

import argparse
import time
from collections import defaultdict
from pathlib import Path
from statistics import mean, median

from ortools.sat.python import cp_model
from pyomo.contrib.solver.solvers.highs import Highs

from instances import load, warm_up
from pyomo_sched import ProblemError, build, solve


def gap_of(cost, bound):
    return 1.0 if cost is None else (cost - max(0, bound)) / cost if cost else 0.0


def ours(problem, limit):
    return solve(problem, time_limit=limit / 10).gap


def plain_mip(problem, limit):
    """Through Pyomo's own interface, since ours would search the block by itself. Building is off the limit."""
    try:
        model = build(problem, "time-indexed", integer=True, pooled=True, horizon=horizon_of(problem))
    except ProblemError:
        return 1.0
    model.cliques.deactivate()
    found = Highs().solve(model, time_limit=limit, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    return gap_of(found.incumbent_objective, found.objective_bound or 0)


def sizes_of(job):
    return job.duration if isinstance(job.duration, dict) else {None: job.duration}


def horizon_of(problem):
    sizes = [min(sizes_of(job).values()) for job in problem.jobs]
    return (
        (sum(sizes) - max(sizes)) // problem.machines + max(sizes) if isinstance(problem.machines, int) else sum(sizes)
    )


def cp_sat(problem, limit):
    """One interval per job, on one cumulative resource where machines are identical, and hinted by a dispatch rule."""
    hint = {piece.job: piece for piece in solve(problem, gap=1, time_limit=0).schedule}
    horizon = max(horizon_of(problem), *(piece.end for piece in hint.values()))
    model, lanes, terms = cp_model.CpModel(), defaultdict(list), []
    for job in problem.jobs:
        end, choices = model.new_int_var(min(sizes_of(job).values()), horizon, ""), []
        model.add_hint(end, hint[job.id].end)
        for machine, size in sizes_of(job).items():
            if machine is None:
                lanes[None].append(model.new_fixed_size_interval_var(end - size, size, ""))
                continue
            choices.append(model.new_bool_var(""))
            model.add_hint(choices[-1], machine == hint[job.id].machine)
            model.add(end >= size).only_enforce_if(choices[-1])
            lanes[machine].append(model.new_optional_fixed_size_interval_var(end - size, size, choices[-1], ""))
        if choices:
            model.add_exactly_one(choices)
        if job.due is not None:
            late = model.new_int_var(0, horizon, "")
            model.add(late >= end - job.due)
            model.add_hint(late, max(0, hint[job.id].end - job.due))
        terms.append(job.weight * (end if job.due is None else late))
    for machine, intervals in lanes.items():
        if machine is None and problem.machines > 1:
            model.add_cumulative(intervals, [1] * len(intervals), problem.machines)
        else:
            model.add_no_overlap(intervals)
    model.minimize(sum(terms))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = limit, 8
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return gap_of(solver.objective_value if found else None, solver.best_objective_bound)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", default=["wt40", "wt100", "pessoa", "unrelated", "geiger"])
    parser.add_argument("--sample", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    warm_up()
    print("Mean gap, median time\n| Set | pyomo_sched | CP-SAT | Plain MIP |")
    for name in arguments.sets:
        cells = []
        for contender in (ours, cp_sat, plain_mip):
            runs = []
            for problem, _ in load(arguments.folder, name, arguments.sample):
                began = time.perf_counter()
                runs.append((contender(problem, arguments.time_limit), time.perf_counter() - began))
            cells.append(f"{mean(gap for gap, _ in runs):.2%}, {median(seconds for _, seconds in runs):.1f} s")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
