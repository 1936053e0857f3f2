"""Gaps on machines that just keep up, where the LP is at its weakest, and on unrelated makespan."""

import argparse
import random
from statistics import median

from instances import warm_up
from pyomo_sched import Job, Machine, Problem, solve


def steady(seed, count, machines, objective, longest, load=0.95, **fields):
    rng = random.Random(seed)
    sizes = [rng.randint(1, longest) for _ in range(count)]
    span = int(sum(sizes) / (machines if isinstance(machines, int) else len(machines)) / load)
    jobs = []
    for j, size in enumerate(sizes):
        release = rng.randint(0, span)
        due = release + rng.randint(size // 2, size + longest)
        jobs.append(Job(j, size, release=release, due=due, weight=rng.randint(1, 9)))
    return Problem(jobs, machines=machines, objective=f"weighted-{objective}", **fields)


def unrelated(seed):
    rng = random.Random(seed)
    jobs = [Job(j, {f"m{i + 1}": rng.randint(10, 100) for i in range(10)}) for j in range(200)]
    return Problem(jobs, machines=10, objective="makespan")


NIGHTS = [Machine(i, downtime=[[1440 * day + 960, 1440 * (day + 1)] for day in range(10)]) for i in range(3)]
CASES = {
    "1,000 jobs, 4 machines, weighted tardiness": lambda seed: steady(seed, 1000, 4, "tardiness", 20),
    "The same with jobs of up to 480 ticks": lambda seed: steady(seed, 1000, 4, "tardiness", 480),
    "20,000 jobs, 4 machines, weighted tardiness": lambda seed: steady(seed, 20_000, 4, "tardiness", 20),
    "1,000 jobs, one machine, weighted flow": lambda seed: steady(seed, 1000, 1, "flow", 100),
    "500 jobs, 3 machines, weighted late jobs": lambda seed: steady(seed, 500, 3, "late-jobs", 100),
    "80 jobs, 3 machines with nights off": lambda seed: steady(seed, 80, NIGHTS, "tardiness", 240, 0.8),
    "100 migrating jobs, 3 machines": lambda seed: steady(seed, 100, 3, "tardiness", 20, preemption="any-machine"),
    "200 jobs, 10 unrelated machines, makespan": unrelated,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    warm_up()
    print("| Problem | Median gap | Worst gap |")
    for label, draw in CASES.items():
        gaps = [solve(draw(seed), time_limit=arguments.time_limit).gap for seed in range(arguments.sample)]
        print(f"| {label} | {median(gaps):.2%} | {max(gaps):.2%} |", flush=True)
