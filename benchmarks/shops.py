"""Shops, with and without CP-SAT, beside PyJobShop in the same time."""

import argparse
import math
import time
import warnings
from pathlib import Path
from statistics import median
from unittest.mock import patch

import pyjobshop
from shop_instances import DRAWN, FOLDERS, load_shops, week
from step_instances import FAMILIES

from pyomo_sched import solve
from pyomo_sched._search.engines.shop import cp_sat
from pyomo_sched.problem._facts import facts
from pyomo_sched.problem._links import lags_of
from pyomo_sched.problem._parts import duration_on
from pyomo_sched.problem._setups import family_of, setup_time, setups_on
from pyomo_sched.problem._shifts import UpTime

LIMITS = {"cicirello": 20, "vallada-large": 30} | dict.fromkeys(DRAWN[2:], 30)
LINKED = ("job-shop", "brandimarte", "psplib", *FAMILIES)
MOST_PEER_SETUPS = 1_000_000  # Its model has a variable for each.
NOT_RUN = None, 0, 0


def ours(problem, limit):
    result = solve(problem, time_limit=limit)
    return result.objective, result.lower_bound, result.seconds


def without_cp_sat(problem, limit):
    with patch.object(cp_sat, "find_spec", lambda name: None), warnings.catch_warnings(action="ignore"):
        return ours(problem, limit)


def peer(problem, limit):
    """Its clock starts once the model is built. Its setups go on through breaks, which can only help it."""
    model, kind, machines = pyjobshop.Model(), facts(problem).kind, facts(problem).machines
    scale = 100 if any(job.weight % 1 or job.early_weight % 1 for job in problem.jobs) else 1
    horizon = 4 * sum(max(duration_on(job, one.id) or 0 for one in machines) for job in problem.jobs) // len(machines)
    horizon += 3 * max(job.release for job in problem.jobs) + 10_080
    plentiful = isinstance(problem.machines, int) and problem.machines >= len(problem.jobs)
    stations = {
        one.id: model.add_machine(breaks=UpTime(one, 1).closed(0, horizon)) for one in ([] if plentiful else machines)
    }
    resources = {name: model.add_renewable(amount) for name, amount in (problem.resources or {}).items()}
    tasks = {}
    for job in problem.jobs:
        times = {"release_date": job.release} | ({"deadline": job.deadline} if job.deadline else {})
        late, early = round(scale * job.weight) * job.counted, round(scale * job.early_weight)
        weight = min(late, early) if kind == "earliness-tardiness" else late
        has_term = kind != "makespan" and (job.counted or job.release or job.deadline)
        owner = model.add_job(weight=weight, due_date=job.due or 0, **times) if has_term else None
        task = tasks[str(job.id)] = model.add_task(owner, allow_breaks=problem.preemption == "breaks")
        needs = {name: need for name, need in (job.needs or {}).items() if need}
        for name, station in stations.items() or [(machines[0].id, None)]:
            if size := duration_on(job, name):
                own = [station] * (station is not None)
                model.add_mode(
                    task, own + [resources[name] for name in needs], size, [0] * len(own) + list(needs.values())
                )
        if kind == "earliness-tardiness":
            _add_dearer_side(model, task, job.due, late - early)
    for job in problem.jobs:
        for name, lag in lags_of(job).items():
            model.add_end_before_start(tasks[name], tasks[str(job.id)], lag)
    able = {
        one: [job for job in problem.jobs if duration_on(job, one)] for one in stations if facts(problem).has_setups
    }
    if sum(len(jobs) ** 2 for jobs in able.values()) > MOST_PEER_SETUPS:
        return NOT_RUN
    for machine in machines if able else ():
        _add_setups(model, stations[machine.id], setups_on(problem, machine), machine.family, able[machine.id], tasks)
    weights = {"weight_makespan" if kind == "makespan" else "weight_total_tardiness": 1}
    model.set_objective(**weights, weight_total_earliness=int(kind == "earliness-tardiness"))
    began = time.perf_counter()
    result = model.solve(time_limit=limit, display=False, num_workers=8)
    cost = result.objective / scale if math.isfinite(result.objective) else None
    return cost, result.lower_bound / scale, time.perf_counter() - began


def _add_dearer_side(model, task, due, surplus):
    """A job has one weight there, so a task of no length, which follows it on one side only, carries the rest."""
    helper = model.add_task(model.add_job(weight=abs(surplus), due_date=due))
    model.add_mode(helper, [], 0, [])
    model.add_end_before_end(*((task, helper) if surplus > 0 else (helper, task)))


def _add_setups(model, station, table, first_family, jobs, tasks):
    before = [(family_of(job), tasks[str(job.id)]) for job in jobs]
    if first_family is not None:
        before.append((str(first_family), model.add_task(latest_end=0)))
        model.add_mode(before[-1][1], station, 0)
    for family, task in before:
        for job in jobs:
            if task is not tasks[str(job.id)]:
                model.add_setup_time(station, task, tasks[str(job.id)], setup_time(table, family, family_of(job)))


def summary(runs, best):
    """Proved, the median excess over the best known cost, the median gap and the median time."""
    if NOT_RUN in runs:
        return "not run"
    excess = [math.inf if cost is None else (cost - known) / max(known, 1) for (cost, _, _), known in zip(runs, best)]
    gaps = [1 if cost is None else (cost - bound) / (cost or 1) for cost, bound, _ in runs]
    above = "no schedule" if median(excess) == math.inf else f"{median(excess):.2%}"
    return f"{sum(gap < 1e-9 for gap in gaps)}; {above}; {median(gaps):.2%}; {median(run[2] for run in runs):.1f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", default=[*FOLDERS, *FAMILIES, *DRAWN])
    parser.add_argument("--sample", type=int, default=3, help="this many problems of each set")
    arguments = parser.parse_args()
    for steps in (1, 3):
        solve(week(10, 2, steps, 0), time_limit=2)
    print("Proved; median excess over the best known cost; median gap; median time")
    print("| Set | Problems | Limit | pyomo_sched | Without CP-SAT | PyJobShop |")
    for name in arguments.sets:
        cases, limit = load_shops(arguments.folder, name, arguments.sample), LIMITS.get(name, 10)
        solvers = [ours, peer] + [without_cp_sat] * (name in LINKED)
        runs = [[solver(problem, limit) for problem, _ in cases] for solver in solvers]
        found = [min(cost for cost, _, _ in own if cost is not None) for own in zip(*runs)]
        best = [cost if known is None else known for (_, known), cost in zip(cases, found)]
        assert all(bound <= known + 1e-6 for (_, bound, _), known in zip(runs[0], best)), (
            "A bound is above a known cost."
        )
        first, theirs, alone = [*(summary(own, best) for own in runs), "the same"][:3]
        print(f"| {name} | {len(cases)} | {limit} s | {first} | {alone} | {theirs} |", flush=True)
