"""The cache never serves outdated machine code, and `pyomo-sched compile` leaves nothing to compile."""

import gc
import multiprocessing
import os
import subprocess
import sys
import weakref
from typing import NamedTuple

import numba
import numpy as np
import pytest

from pyomo_sched import Job, Problem
from pyomo_sched._by_reference import by_reference
from pyomo_sched._compiling import compiling
from pyomo_sched._settings import cores
from pyomo_sched.driver import _rehearsal

SOURCES = {
    "parts.py": """
from typing import NamedTuple
from pyomo_sched._compile import inner
FACTOR = 2
class Pair(NamedTuple):
    left: int
    right: int
@inner
def scaled(number):
    return FACTOR * number + 1
""",
    "whole.py": """
from pyomo_sched._compile import lean
from parts import scaled
@lean
def scaled_left(pair):
    return scaled(pair.left)
""",
}
PROGRAM = """
import parts, whole
print(whole.scaled_left(parts.Pair(left=10, right=100)), len(whole.scaled_left.stats.cache_hits))
"""


@pytest.mark.parametrize(
    ("edits", "value", "cached"),
    [
        ({}, 21, 1),
        ({"number + 1": "number + 5"}, 25, 0),
        ({"FACTOR = 2": "FACTOR = 30"}, 301, 0),
        ({"left: int\n    right: int": "right: int\n    left: int"}, 21, 0),
        ({"class Pair": "class Couple", "@inner": "Pair = Couple\n@inner"}, 21, 0),
    ],
    ids=["nothing", "callee", "constant", "order of fields", "name of a tuple"],
)
def test_a_change_in_another_file_reaches_a_cached_caller(tmp_path, edits, value, cached):
    def run():
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=settings, text=True).split()

    for name, source in SOURCES.items():
        (tmp_path / name).write_text(source)
    assert run() == ["21", "0"]
    edited = SOURCES["parts.py"]
    for old, new in edits.items():
        edited = edited.replace(old, new)
    (tmp_path / "parts.py").write_text(edited)
    assert run() == [str(value), str(cached)]


def test_compile_reaches_every_kernel():
    """In a process of its own, since the other tests run kernels too. The command names any that it misses."""
    done = subprocess.run([sys.executable, "-m", "pyomo_sched", "compile"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@by_reference
class Stock(NamedTuple):
    levels: np.ndarray
    step: int


@by_reference
class Store(NamedTuple):
    stock: Stock
    spare: float


def test_a_tuple_by_reference_is_read_anew_at_each_call_and_keeps_nothing_alive():
    @numba.njit
    def raised(store):
        for _ in range(3):
            store.stock.levels[0] += store.stock.step
        return store.stock.levels[0] + store.spare

    levels = np.zeros(1)
    assert [raised(Store(Stock(levels, step), 0.5)) for step in (1, 10)] == [3.5, 33.5]
    watch = weakref.ref(levels)
    del levels
    assert watch() is None


def test_of_two_processes_one_compiles_a_kernel_and_the_other_takes_it(tmp_path):
    for name, source in SOURCES.items():
        (tmp_path / name).write_text(source)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-B", "-c", PROGRAM]
    both = [subprocess.Popen(command, cwd=tmp_path, env=settings, text=True, stdout=subprocess.PIPE) for _ in range(2)]
    assert sorted(process.communicate()[0].split() for process in both) == [["21", "0"], ["21", "1"]]


@pytest.mark.skipif(cores() < 2, reason="It needs a second core.")
def test_a_second_process_starts_only_for_a_compilation_and_rehearses_the_problem(monkeypatch):
    started, start = [], _rehearsal._started_on
    monkeypatch.setattr(_rehearsal, "_started_on", lambda data: started.append(start(data)) or started[-1])
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    problem = Problem([Job(j, 1 + j, family=j % 2) for j in range(5)], objective="completion", setups=2)
    with _rehearsal.compiling_ahead(problem, threads=2):
        assert not started
        with compiling():
            assert not gc.isenabled()
        assert gc.isenabled() and started[0].wait() == 0


@pytest.mark.parametrize("writable", ["__pycache__", "nowhere"])
def test_a_filled_cache_is_read_although_it_cannot_be_written(tmp_path, writable):
    """Permissions do not bind the superuser, so numba's own trial of a folder is made to fail."""
    for name, source in SOURCES.items():
        (tmp_path / name).write_text(source)
    read_only = f"""
import tempfile
def trial(dir, real=tempfile.TemporaryFile):
    if not dir.endswith({writable!r}):
        raise PermissionError(dir)
    return real(dir=dir)
tempfile.TemporaryFile = trial
"""

    def run(program, cache):
        folders = {"NUMBA_CACHE_DIR": str(tmp_path / cache), "XDG_CACHE_HOME": str(tmp_path / "home")}
        command = [sys.executable, "-B", "-c", "import logging; logging.basicConfig()\n" + program]
        return subprocess.run(command, cwd=tmp_path, env=os.environ | folders, text=True, capture_output=True)

    assert run(PROGRAM, "filled").stdout.split() == ["21", "0"]
    assert run(read_only + PROGRAM, "filled").stdout.split() == ["21", "1"]
    assert ("every process will do that again" in run(read_only + PROGRAM, "empty").stderr) == (writable == "nowhere")


@pytest.mark.skipif(sys.platform == "win32", reason="A process there keeps the id of a dead parent.")
def test_the_second_process_ends_once_its_parent_is_another(monkeypatch):
    parents = iter([7, 7, 1])
    monkeypatch.setattr(os, "getppid", lambda: next(parents))
    monkeypatch.setattr(os, "_exit", sys.exit)
    with pytest.raises(SystemExit):
        _rehearsal._end_with(7)
    assert not list(parents)
