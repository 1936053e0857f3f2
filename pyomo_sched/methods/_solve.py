"""`solve`: checks its arguments, and takes a method from a first answer to a result."""

import math
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._clock import Clock, stop_on_interrupt
from .._errors import ProblemError, shown
from .._settings import chosen_solver
from ..problem import _fields
from ..problem._check import check
from ..problem._costs import Costs
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..problem._shop import Plan, Shop
from ..search._curves import CurveSearch
from ..search._paths import TooLarge
from ..search._placing import place, sequence
from ..solvers import _catalogue
from . import _workers
from ._method import LpMethod, Method
from ._pipeline import first_answer
from ._reporting import result_of
from ._result import Progress, Result
from ._run import Options, Published, Run
from ._supervision import supervise
from ._table import method_for

_SECONDS_PER_JOB = 2e-5  # Kept back for the check.


def solve(
    problem: Problem,
    method: str | None = None,
    solver: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = 60,
    gap: float = 0,
    seed: int = 0,
    threads: int | None = None,
    start: Result | Mapping[str, Any] | Iterable[Any] | None = None,
    as_published: bool = False,
    progress: Callable[[Progress], Any] | None = None,
    *,
    slightly_faster: float | None = None,
) -> Result:
    """Find a schedule, check it, and prove a lower bound.

    It stops at a proof, at `gap`, when nothing more can improve, at `time_limit` or at Ctrl-C, and returns
    the best so far. A run that ends before its limit gives the same result for the same seed.

    Args:
        problem: What to solve.
        method: A method's name, whose LP is then always solved. By default the one that suits the problem.
        solver: For the LPs: "highs", "gurobi", "glpk", another Pyomo solver's name, or a solver object.
            By default what `PYOMO_SCHED_SOLVER` or the file in `PYOMO_SCHED_CONFIG` names, or else "highs".
        solver_options: That solver's own options.
        time_limit: Seconds for everything from building the model to the check. None for no limit.
        gap: Stop once (objective - bound) / objective is this small.
        seed: For all random choices.
        threads: With 2 or more, the schedule and the bound are improved side by side. By default 2.
        start: A valid schedule, or a `Result` or its dict, to improve on. The result is never worse.
        as_published: Run only the paper's LP and the paper's rounding, which may use faster or more machines.
        progress: Gets a `Progress` whenever the cost or the bound has moved, and at least once a second.
        slightly_faster: For `aligned` as published: use several machines that are faster by about this share.

    Raises:
        ProblemError: If an argument is invalid, or the method does not cover the problem.
        SolverError: If the solver is not installed or does not take the options.

    Example:
        >>> jobs = [{"id": "cut", "duration": 2}, {"id": "weld", "duration": 1}]
        >>> solve(Problem(jobs, objective="completion"))
        <Result: optimal, objective 4, lower bound 4, gap 0.00%>
    """
    options = solver, solver_options, time_limit, gap, seed, threads, start, as_published, progress, slightly_faster
    return Session().solve(problem, method, *options)


class Session:
    """A series of solves. With `reuse`, each starts from the last one's schedule and prices where they fit."""

    def __init__(self, *, reuse: bool = False, goal: float | None = None) -> None:
        self.reuse, self.goal = reuse, goal
        self.last: Run | None = None

    def solve(
        self,
        problem: Problem,
        method: str | None = None,
        solver: Any = None,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = 60,
        gap: float = 0,
        seed: int = 0,
        threads: int | None = None,
        start: Any = None,
        as_published: bool = False,
        progress: Callable[[Progress], Any] | None = None,
        slightly_faster: float | None = None,
    ) -> Result:
        began = time.perf_counter()
        clock = Clock(None if time_limit in (None, math.inf) else _fields.number(time_limit, "The time limit"))
        cores = min(2, _workers.cores()) if threads is None else _whole(threads, "The number of threads", 1)
        choice = chosen_solver(solver, _mapping(solver_options))
        options = Options(
            *choice, _fields.number(gap, "The gap"), cores, bool(as_published), slightly_faster, self.goal
        )
        rng, shop = np.random.default_rng(_whole(seed, "The seed", 0)), Shop.of(problem)
        chosen = method_for(problem, method, published=as_published)
        if slightly_faster is not None and not (
            as_published and chosen.name == "aligned" and 0.01 <= slightly_faster < 1
        ):
            raise ProblemError(
                "slightly_faster is a number from 0.01 to below 1, for the method 'aligned' as published."
            )
        if start is not None and as_published:
            raise ProblemError("A published rounding has no use for a start. Leave out `start` or `as_published`.")
        _catalogue.require(*choice)
        clock.limit = max(0, clock.limit - _SECONDS_PER_JOB * shop.jobs)
        history: list[Progress] = []
        with stop_on_interrupt(clock):
            run = Run(Costs.of(shop) if as_published else Costs.without_constant(shop), clock, rng, options)
            last = self.last if self.reuse and not as_published else None
            seed_plan = None if start is None else _plan_of(shop, start)

            def work(ready: threading.Event) -> None:
                _begin(run, seed_plan, last)
                ready.set()
                _go_on(run, chosen, named=method is not None, published=as_published)

            supervise(run, work, progress, history)
            result, self.last = result_of(run, chosen, published=as_published, seconds=0.0), run
        history.append(Progress(clock.elapsed, result.objective, result.lower_bound, result.gap))
        if progress:
            progress(history[-1])
        if method and isinstance(chosen, LpMethod) and len(result.schedule) and not (result.relaxation or clock.left):
            run.warnings.append(f"The run ended before the LP of {method!r} was solved. Allow more time to see it.")
        for message in dict.fromkeys(run.warnings):
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return replace(result, seconds=time.perf_counter() - began, _history=tuple(history))


def _mapping(solver_options: Any) -> Mapping[str, Any] | None:
    if solver_options is not None and not isinstance(solver_options, Mapping):
        raise ProblemError(f"solver_options is {shown(solver_options)}. Give a dict of the solver's own options.")
    return solver_options


def _whole(value: Any, place: str, least: int) -> int:
    if not isinstance(number := _fields.number(value, place, least=least), int):
        raise ProblemError(f"{place} is {value}. Give a whole number.")
    return number


def _plan_of(shop: Shop, start: Any) -> Plan:
    if isinstance(start, Mapping):
        start = start.get("schedule", start)
    schedule = start.schedule if isinstance(start, Result) else Schedule(start)
    if not (verdict := check(shop.problem, schedule)):
        raise ProblemError(
            f"The start is not a valid schedule. {' '.join(verdict.faults[:3])} Correct it, or leave it out."
        )
    plan = shop.plan(schedule)
    return plan if shop.migrating or shop.problem._broadcast else place(shop, *sequence(plan))


def _begin(run: Run, start: Plan | None, last: Run | None) -> None:
    if start is not None:
        run.offer(start)
    if not run.shop.jobs:
        run.offer(run.draft)
        run.prove(math.inf)
        return
    first_answer(run)
    if last and last.plan is not None and len(last.shop.need) == len(run.shop.need):
        run.offer(last.plan)
        if last.proof.prices.limit is None and last.curves:
            rows = {row: price for row, price in last.proof.prices.rows.items() if row.valid_for(run.shop)}
            run.offer_prices(replace(last.proof.prices, rows=rows))
            run.curves = CurveSearch(run.costs, run.draft, replace(last.proof.prices, rows={}))


def _go_on(run: Run, method: Method, *, named: bool, published: bool) -> None:
    if not run.shop.jobs or run.infeasible:
        run.published = None if run.plan is None else Published(run.plan)
        return
    if published:
        try:
            method.publish(run)
        except TooLarge as error:
            raise ProblemError(f"The paper's algorithm cannot run. {error} Solve it without as_published.") from None
        if run.relaxation and run.relaxation.unfinished:
            run.warnings.append(f"The paper's LP was rounded before it was finished. {run.relaxation.unfinished}")
            run.guarantee = run.guarantee if run.relaxation.roundable else None
    # A paper's algorithm that finds nothing does not show that there is nothing.
    if not published or (run.published is None and run.plan is None):
        method.improve(run, named=named and not published)
