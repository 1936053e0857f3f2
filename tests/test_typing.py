"""A user's script passes mypy, and a user's slips do not."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SCRIPT = """
import pyomo_sched as ps

jobs = [ps.Job("cut", 3, due=4), ps.Job(2, {"m1": 2.5}, release=1, due=7, after=["cut"])]
problem = ps.Problem(jobs, objective="weighted-tardiness", machines=[ps.Machine("m1", downtime=[(4, 5)])])
result = ps.solve(problem, time_limit=5, progress=lambda now: print(now.lower_bound))
if result.status == "optimal":
    length: float = sum(piece.end - piece.start for piece in result.schedule)
    print(ps.check(problem, result.schedule).faults, ps.explain(result).late)
    ps.solve(problem, start=result)
results: list[ps.Result] = ps.solve_many([problem], time_limit=1)
shop = ps.block(ps.read_problem("jobs.csv", objective="flow", machines=2), integer=True, lazy=True)
print(shop.completion["cut"], shop.work(0, 8), ps.models.abstract("aligned"))
print(ps.round_solution(shop, as_published=True).steps, ps.round_solution(shop).to_frame())
ps.Problem([ps.Job(1, {1: 2}), ps.Job(2, 3, after={1: 3})], objective="flow", setups={1: {2: 3}})

ps.explain(result.schedule)  # arg-type
ps.separation.cliqeus  # attr-defined
ps.slove(problem)  # attr-defined
ps.rounding.knapsack_covre  # attr-defined
ps.solve(problem, time_limit="long")  # arg-type
ps.solve_many([problem], time_limt=1)  # call-arg
ps.read_problem("jobs.csv", objectve="flow")  # call-arg
result.status == "optimum"  # comparison-overlap
result.schedule[0].finish  # attr-defined
"""


def test_mypy_reports_each_slip_and_nothing_else(tmp_path):
    """A line with a comment must get the error that the comment names."""
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    flags = ["--strict-equality", "--follow-imports=silent", "--cache-dir", ROOT / ".mypy_cache" / "script"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, script], cwd=ROOT, capture_output=True, text=True, check=False
    )
    found = {(int(line), code) for line, code in re.findall(r"(?m)script\.py:(\d+): error: .*\[(.+)\]$", done.stdout)}
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert found == {(number, line.rpartition("# ")[2]) for number, line in lines if "  # " in line}, done.stdout
