"""Benchmark problems: the public sets, from a folder laid out as docs/benchmarks.md says, and random ones."""

import csv
import logging
import random
from dataclasses import replace

from pyomo_sched import Job, Problem, solve
from pyomo_sched.formats._reader import read_problems

logging.getLogger("pyomo_sched").setLevel(logging.ERROR)
SETS = ("wt40", "wt50", "wt100", "pessoa", "unrelated", "geiger", "assignment")


def references(folder):
    with open(folder / "reference.csv", newline="") as file:
        return list(csv.DictReader(file))


def _tardiness(folder, jobs):
    return [make() for make in read_problems(folder / f"orlib_wt/wt{jobs}.txt")]


def load(folder, name, sample=None):
    """Pairs of a problem and its best known cost. A sample is evenly spaced through the set."""
    if name in ("wt150", "wt250"):
        rows = [row for row in references(folder / "tanaka_wt") if row["instance"].startswith(name)]
        cases = [(_by_rows(folder / "tanaka_wt" / row["file"]), int(row["value"])) for row in rows]
    elif name.startswith("wt"):
        values = (folder / "orlib_wt" / {"wt100": "wtbest100b.txt"}.get(name, f"wtopt{name[2:]}.txt")).read_text()
        cases = list(zip(_tardiness(folder, name[2:]), map(int, values.split())))
    else:
        cases = list(
            {"pessoa": _pessoa, "unrelated": _unrelated, "geiger": _geiger, "assignment": _assignment}[name](folder)
        )
    return evenly(cases, sample)


def _by_rows(path):
    count, *numbers = map(int, path.read_text().split())
    jobs = [Job(j, numbers[3 * j], due=numbers[3 * j + 1], weight=numbers[3 * j + 2]) for j in range(count)]
    return Problem(jobs, objective="weighted-tardiness")


def evenly(cases, sample):
    few = sample and sample < len(cases)
    return [cases[(2 * k + 1) * len(cases) // (2 * sample)] for k in range(sample)] if few else cases


def _pessoa(folder):
    sets = {jobs: _tardiness(folder, jobs) for jobs in ("40", "50", "100")}
    for row in references(folder / "pessoa_pwt"):
        problem, machines = sets[row["n"]][int(row["orlib_index"]) - 1], int(row["m"])
        jobs = [replace(job, due=job.due // machines) for job in problem.jobs]
        yield replace(problem, jobs=jobs, machines=machines), int(row["optimum"])


def _unrelated(folder):
    for row in references(folder / "unrelated_twct"):
        problem = read_problems(folder / f"unrelated_twct/{row['instance']}.xlsx", objective="weighted-completion")[0]()
        yield problem, int(row["optimum"])


def _geiger(folder):
    for row in references(folder / "geiger_wt"):
        yield read_problems(folder / f"geiger_wt/{row['instance']}.txt")[0](), int(row["optimum"])


def _assignment(folder):
    for row in references(folder / "gap"):
        yield read_problems(folder / "gap" / row["file"])[int(row["position"]) - 1](), int(row["min_value"])


def backlog(count, seed=0, machines=4, unit=1):
    """Weighted tardiness on machines that fall behind. With `unit`, times are finer and share no factor."""
    rng, jobs = random.Random(seed), []
    for j in range(count):
        duration, release = rng.randint(1, 20), rng.randrange(7 * count // machines + 1)
        due, weight, jitter = (
            release + duration + rng.randrange(20),
            rng.randint(1, 9),
            random.Random(j).randrange(unit),
        )
        jobs.append(Job(j, duration * unit + jitter, release=release * unit, due=due * unit, weight=weight))
    return Problem(jobs, machines=machines, objective="weighted-tardiness")


def warm_up():
    """Load the kernels and Pyomo, so that the first problem is timed like the others."""
    at_once = replace(backlog(40, machines=1), jobs=[replace(job, release=0) for job in backlog(40).jobs])
    solve(backlog(6), "time-indexed")
    for problem in (backlog(40), at_once):
        solve(problem, time_limit=1)
