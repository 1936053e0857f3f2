"""Two workers beside one on OR-Library's 50-job problems, and memory over 10,000 tiny problems."""

import argparse
import time
from pathlib import Path

from instances import backlog, load, warm_up
from pyomo_sched import solve_many
from pyomo_sched.analysis._many import as_solved


def resident():
    """MiB in this process and its children. Linux only."""
    own = Path("/proc/self")
    children = [Path("/proc", pid) for task in own.glob("task/*/children") for pid in task.read_text().split()]
    return sum(int((process / "statm").read_text().split()[1]) for process in (own, *children)) / 256


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    problems, runs = [problem for problem, _ in load(parser.parse_args().folder, "wt50")], []
    warm_up()
    for workers in (1, 2):
        began = time.perf_counter()
        objectives = [result.objective for result in solve_many(problems, workers=workers, threads=1)]
        runs.append((time.perf_counter() - began, objectives))
    assert runs[0][1] == runs[1][1], "The objectives differ."
    print(f"One worker {runs[0][0]:.1f} s, two {runs[1][0]:.1f} s: {runs[0][0] / runs[1][0]:.2f} times as fast")

    for count, _ in enumerate(as_solved(((seed, backlog(4, seed)) for seed in range(10_000)), None, None, {}), 1):
        if count in (1000, 5000, 9990):
            print(f"After {count:,} tiny problems: {resident():.0f} MiB")
