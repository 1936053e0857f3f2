"""The wait in a new environment: a first solve of a shop, and `pyomo-sched compile`, each with an empty cache."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

LIMIT = 5


def with_setups(rng):
    jobs = [
        {"id": j, "duration": int(rng.integers(1, 30)), "due": int(rng.integers(0, 300)), "family": j % 6}
        for j in range(60)
    ]
    return {"objective": "tardiness", "machines": 3, "setups": 8, "jobs": jobs}


def job_shop(rng):
    jobs = [
        {
            "id": f"{order}.{step}",
            "duration": {f"m{machine + 1}": int(rng.integers(1, 30))},
            "after": [f"{order}.{step - 1}"] if step else [],
            "due": 100 + 10 * order,
            "counted": step == 3,
        }
        for order in range(30)
        for step, machine in enumerate(rng.permutation(5)[:4])
    ]
    return {"objective": "tardiness", "machines": 5, "jobs": jobs}


def seconds_from_cold(*arguments):
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        command = [sys.executable, "-m", "pyomo_sched", *map(str, arguments)]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True)
        return time.perf_counter() - began


if __name__ == "__main__":
    print("| Command | From start to exit |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "shop.json"
        for name, shop in [("60 jobs with setups", with_setups), ("a job shop of 120 steps", job_shop)]:
            path.write_text(json.dumps(shop(np.random.default_rng(0))))
            print(f"| `solve`, {name} | {seconds_from_cold('solve', path, '--time-limit', LIMIT):.0f} s |", flush=True)
    print(f"| `compile` | {seconds_from_cold('compile'):.0f} s |")
