"""Installs the package into new environments outside the checkout, with no extras, and uses it there.

Once from a wheel, with every dependency at its stated lower bound; once from a git URL, with the newest.
"""

import configparser
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOLVE = ["solve", "jobs.csv", "--objective", "weighted-tardiness", "--machines", "2"]


def run(folder, *words, status=0):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, words)), cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == status, f"{words} exited {done.returncode}:\n{done.stdout}{done.stderr}"
    return done


def try_install(folder, *requirements):
    folder.mkdir()
    shutil.copy(ROOT / "examples/jobs.csv", folder)
    run(folder, sys.executable, "-m", "venv", "env")
    run(folder, "env/bin/python", "-m", "pip", "install", "-q", *requirements)
    command = folder / "env/bin/pyomo-sched"
    result = json.loads(run(folder, command, *SOLVE, "--method", "time-indexed", "--json", "--plot", "a.png").stdout)
    assert result["status"] == "optimal" and result["relaxation"]["solver"] == "highs"
    run(folder, command, *SOLVE, "--output", "a.xlsx", "--output", "a.html", "--output", "a.json", "--prove")
    run(folder, command, *SOLVE, "--start", "a.xlsx")
    run(folder, command, "verify", "jobs.csv", "a.json", *SOLVE[2:], "--strict")
    run(folder, command, "template")
    run(folder, command, "convert", "jobs.xlsx")
    run(folder, command, "batch", *SOLVE[1:])
    for extra in ("glpk", "gurobi"):
        assert f"the extra '{extra}'" in run(folder, command, *SOLVE, "--solver", extra, status=2).stderr
    assert (
        "the extra 'dask'"
        in run(folder, command, "batch", *SOLVE[1:], "--scheduler", "tcp://127.0.0.1:1", status=2).stderr
    )
    run(folder, "env/bin/python", ROOT / "examples/choose_orders.py")
    print(f"{folder.name}: installed, solved and named each missing extra")


if __name__ == "__main__":
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "setup.cfg")
    oldest = [
        f"{name}=={version}"
        for name, version in re.findall(r"([\w-]+)>=([\d.]+)", metadata["options"]["install_requires"])
    ]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run(scratch, "git", "clone", "-q", ROOT, "source")
        run(scratch, sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "./source")
        try_install(scratch / "wheel", next(scratch.glob("*.whl")), *oldest)
        try_install(scratch / "git", f"git+{ROOT.as_uri()}")
