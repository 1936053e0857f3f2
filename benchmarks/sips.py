"""One machine, one thread each: pyomo_sched beside Tanaka's SiPS and SiPSi, which are built outside this project."""

import argparse
import random
import re
import subprocess
import time
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean, median

from shop_instances import load_shops

from instances import load, warm_up
from pyomo_sched import solve

SETS = ("wt40", "wt100", "wt150", "wt250", "releases-50", "releases-100", "sourd")


def problems(folder, name, sample):
    if name == "sourd":
        return [case[0] for case in load_shops(folder, name, sample)]
    if not name.startswith("releases-"):
        return [problem for problem, _ in load(folder, name, sample)]
    rng, found = random.Random(0), []
    for problem, _ in load(folder, "wt" + name.removeprefix("releases-"), sample):
        half = sum(job.duration for job in problem.jobs) // 2
        found.append(replace(problem, jobs=[replace(job, release=rng.randint(0, half)) for job in problem.jobs]))
    return found


def theirs(programs, problem, limit):
    """The optimum, or None, and the time of the whole process."""
    early = "earliness" in problem.objective
    idles = early or any(job.release for job in problem.jobs)
    rows = [
        (job.duration, job.release, job.due, job.early_weight * early, job.weight)
        if idles
        else (job.duration, job.due, job.weight)
        for job in problem.jobs
    ]
    text = "\n".join([str(len(rows)), *(" ".join(map(str, row)) for row in rows), ""])
    began = time.perf_counter()
    try:
        command = [programs / ("sipsi" if idles else "sips")]
        output = subprocess.run(command, input=text, text=True, capture_output=True, timeout=limit, check=False).stdout
    except subprocess.TimeoutExpired:
        output = ""
    found = re.search(r"Optimal solution: (\d+)", output)
    return found and int(found[1]), time.perf_counter() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("programs", type=Path, help="the folder that holds sips and sipsi")
    parser.add_argument("sets", nargs="*", default=SETS)
    parser.add_argument("--sample", type=int, default=8)
    parser.add_argument("--time-limit", type=float, default=40)
    arguments = parser.parse_args()
    warm_up()
    print("| Set | Our time over its | Medians, ours and its | Proved, ours and its |")
    for name in arguments.sets:
        runs, cases = [], problems(arguments.folder, name, arguments.sample)
        solve(cases[0], time_limit=1)
        for problem in cases:
            ours = solve(problem, threads=1, time_limit=arguments.time_limit)
            optimum, seconds = theirs(arguments.programs, problem, arguments.time_limit)
            if optimum is not None and not ours.lower_bound <= optimum <= ours.objective:
                raise SystemExit(f"{name}: {ours} contradicts the optimum {optimum}.")
            if ours.objective:  # With nothing late, only the start of a process is timed.
                runs.append((ours.seconds, seconds, ours.status == "optimal", optimum is not None))
        own, other, *proved = zip(*runs)
        ratio = geometric_mean(a / b for a, b in zip(own, other))
        counts = f"{sum(proved[0])}, {sum(proved[1])} of {len(runs)}"
        print(f"| `{name}` | {ratio:.2f} | {median(own):.2f} s, {median(other):.2f} s | {counts} |", flush=True)
