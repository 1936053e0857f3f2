"""How often each public set is solved and proved, its gaps, and its times."""

import argparse
import resource
from pathlib import Path
from statistics import mean, median

from instances import SETS, load, warm_up
from pyomo_sched import solve

LIMITS = {"wt40": 5, "wt50": 5, "wt100": 60, "pessoa": 30, "unrelated": 20, "geiger": 30, "assignment": 10}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", default=SETS)
    parser.add_argument("--sample", type=int, help="this many problems of each set")
    parser.add_argument("--time-limit", type=float)
    arguments = parser.parse_args()
    warm_up()
    print("| Set | Problems | Limit | At best known | Proved | Median gap | Worst gap | Median time | Longest |")
    for name in arguments.sets:
        limit = arguments.time_limit or LIMITS[name]
        runs = [
            (solve(problem, time_limit=limit), best) for problem, best in load(arguments.folder, name, arguments.sample)
        ]
        assert all(result.lower_bound <= best for result, best in runs), "A bound is above a known schedule's cost."
        gaps, times = [result.gap for result, _ in runs], [result.seconds for result, _ in runs]
        best, proved = mean(result.objective <= best for result, best in runs), mean(gap == 0 for gap in gaps)
        figures = f"{best:.0%} | {proved:.0%} | {median(gaps):.2%} | {max(gaps):.2%}"
        figures += f" | {median(times):.2f} s | {max(times):.1f} s"
        print(f"| {name} | {len(runs)} | {limit:g} s | {figures} |", flush=True)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10:.0f} MiB")
