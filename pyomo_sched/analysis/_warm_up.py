"""Small problems that between them run the compiled kernels, and the processes that share them out."""

import importlib
import logging
import pkgutil
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

import pyomo_sched

from .._compile import cache_folder, kernels_not_yet_run
from .._errors import ProblemError, SolverError, listing
from .._settings import cores
from ..problem._problem import Problem
from ._workers import LocalPool

# Compiling does not count against these. A slow machine needs the longer ones to reach the last engines.
_TIME_LIMITS = (0.6, 2.0, 6.0, 20.0)
_MOST_WORKERS = 6  # More would only wait for each other's kernels, and each takes half a gigabyte.


def compile_all(report: Callable[[int, int], None]) -> str:
    """Compiles every kernel, on all cores, and returns the folder under which they are saved.

    `report` gets the number of steps that are done, and of all steps.
    """
    _import_all()
    if not (folder := cache_folder()):
        raise ProblemError("No folder can hold the compiled kernels. Set NUMBA_CACHE_DIR to one that can be written.")
    count, workers = len(steps()), min(cores(), _MOST_WORKERS)
    missed: set[str] | None = None
    with LocalPool() as pool:
        for seconds in _TIME_LIMITS:
            waiting, running = list(range(count)), set[Future[list[str]]]()
            while waiting or running:
                while waiting and len(running) < workers and missed != set():
                    running.add(pool.submit(_take_step, waiting.pop(), seconds))  # The last are the longest.
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for future in done:
                    missed = set(future.result()) if missed is None else missed.intersection(future.result())
                report(count - len(waiting) - len(running), count)
                if not missed and not running:
                    report(count, count)
                    return folder
    raise SolverError(
        f"These kernels were not reached, and will compile at their first use: {listing(sorted(missed or ()))}."
    )


def _take_step(number: int, seconds: float) -> list[str]:
    """Runs one step in a worker, and returns the package's kernels that this process has not run so far."""
    logging.getLogger("pyomo_sched").setLevel(logging.ERROR)
    _import_all()
    steps()[number](seconds)
    return kernels_not_yet_run()


def _problem(
    count: int, objective: str, machines: Any = 2, own: Callable[[int], Any] | None = None, **fields: Any
) -> Problem:
    numbers = np.random.default_rng(0).integers(1, 21, (count, 3)).tolist()
    jobs: list[Any] = [
        {"id": j, "duration": size, "weight": weight, "due": 3 * j + slack} | (own(j) if own else {})
        for j, (size, weight, slack) in enumerate(numbers)
    ]
    return Problem(jobs, objective=objective, machines=machines, **fields)


def _solve(problem: Problem, seconds: float, **options: Any) -> None:
    with warnings.catch_warnings(action="ignore"):
        pyomo_sched.solve(problem, time_limit=seconds, **options)


def _host(problem: Problem, seconds: float) -> None:
    """Solves a model around the problem. It has a row that no problem can state, or else it would go to `solve`."""
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    shop = model.shop = pyomo_sched.block(problem, integer=True, lazy=True)
    model.order = pyo.Constraint(expr=shop.completion[8] <= shop.start[3])
    model.ration = pyo.Constraint(expr=shop.work(10, 40) <= 10)
    model.total = pyo.Objective(expr=shop.cost)
    pyo.SolverFactory("pyomo_sched").solve(model, time_limit=seconds)


def _plan_again(problem: Problem, seconds: float) -> None:
    with warnings.catch_warnings(action="ignore"):
        _solve(pyomo_sched.replanned(problem, pyomo_sched.solve(problem, time_limit=0), 5), seconds)


@cache
def _import_all() -> None:
    for module in pkgutil.walk_packages(pyomo_sched.__path__, "pyomo_sched."):
        if not module.name.endswith("__main__"):
            with suppress(ImportError):  # An adapter whose solver is not installed.
                importlib.import_module(module.name)


@cache
def steps() -> list[Callable[[float], None]]:
    """Lists the solves, each as a function of its time limit. Their odd numbers only make jobs that differ."""

    def released(j: int) -> dict[str, Any]:
        return {"release": 6 * j}

    def unrelated(j: int) -> dict[str, Any]:
        return {"duration": {f"m{i + 1}": 5 + (7 + 6 * i) * j % 23 for i in range(4)}}

    def linked(j: int) -> dict[str, Any]:
        return {"after": [j - 1] * (j % 3 > 0), "needs": {"crew": j % 2}}

    def step_of_an_order(j: int) -> dict[str, Any]:
        return {"after": [j - 1] * (j % 3 > 0), "duration": {f"m{(j + j // 3) % 3 + 1}": 1 + 53 * j % 97}}

    def held_and_staffed(j: int) -> dict[str, Any]:
        modes = {"alone": {}, "helped": {"duration": 2, "needs": {"crew": 1}}}
        return {"after": {j - 1: {"most": 0}} if j % 3 else {}, "modes": modes, "due": j}

    tardiness = "weighted-tardiness"
    problems = [
        *(_problem(count, tardiness, machines) for count in (6, 45) for machines in (1, 2)),
        _problem(200, "weighted-flow", own=released),
        _problem(100, tardiness, 1, lambda j: {"duration": 1 + 37 * j % 97, "due": 1000 + 53 * j % 990}),
        _problem(50, tardiness, 1, lambda j: {"duration": 1 + 53 * j * j % 97, "due": 240 + 53 * j * j % 1500}),
        _problem(200, "weighted-flow", 4, lambda j: {"duration": 1 + 53 * j * j % 97, "release": 13 * j}),
        *(_problem(count, "flow-norm", 1, released, preemption="same-machine") for count in (6, 30)),
        *(_problem(count, tardiness, own=released, preemption="any-machine") for count in (5, 30)),
        _problem(30, tardiness, preemption="any-machine"),
        _problem(30, "makespan", 7),
        _problem(60, "makespan", 4, unrelated),
        _problem(30, tardiness, 1, lambda j: {"duration": 10**6 + 999_983 * j % 10**7, "due": 10**6 * j}),
        *(
            _problem(count, "flow", 1, lambda j: {"page": j % 4, "duration": 1 + j % 4, "release": j})
            for count in (6, 40)
        ),
        *(_problem(count, tardiness, own=lambda j: {"family": j % 4}, setups=3) for count in (7, 40)),
        _problem(20, tardiness, 1, lambda j: {"family": j % 7}, setups=3),
        _problem(30, "weighted-earliness-tardiness", 2),
        _problem(30, "weighted-earliness-tardiness", 1),
        _problem(40, tardiness, 3, linked, resources={"crew": 1}),
        _problem(40, "makespan", 3, lambda j: linked(j) | {"needs": {"crew": 2 + j % 2}}, resources={"crew": 4}),
        _problem(810, tardiness, 3, step_of_an_order),
        _problem(45, tardiness, 3, held_and_staffed, resources={"crew": 1}),
    ]
    named = [
        (_problem(12, "completion", 1, profit_target=6), "outlier-dp"),
        (_problem(12, tardiness, preemption="any-machine"), "job-cover"),
        (_problem(12, "flow-norm", 1, released, preemption="same-machine"), "knapsack-cover"),
        (_problem(20, "flow", 1, released), "time-indexed"),
    ]
    hosted = [_problem(25, tardiness, 1), _problem(9, tardiness, 2, held_and_staffed, resources={"crew": 1})]
    return [
        *(partial(_solve, problem) for problem in problems),
        *(partial(_solve, problem, method=method) for problem, method in named),
        *(partial(_host, problem) for problem in hosted),
        partial(_plan_again, _problem(9, tardiness)),
    ]
