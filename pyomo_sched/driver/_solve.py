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
from ..instance._costs import Costs
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..instance._instance import Solution, Instance
from ..lagrangian._capacity_dual import CapacityDual
from ..lagrangian._assignment_dual import TooLarge
from ..instance._timing import time_sequences, order_of
from ..solvers import _catalogue
from ..analysis import _workers
from ..methods._method import LpMethod, Method
from ._loop import first_answer
from ._reporting import result_of
from ._result import Progress, Result
from ._state import Options, Published, SearchState
from ._supervision import supervise
from ..methods._table import method_for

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
    """A series of solves. With `reuse`, each starts from the last one's schedule and multipliers where they fit."""

    def __init__(self, *, reuse: bool = False, goal: float | None = None) -> None:
        self.reuse, self.goal = reuse, goal
        self.last: SearchState | None = None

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
        rng, instance = np.random.default_rng(_whole(seed, "The seed", 0)), Instance.of(problem)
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
        clock.limit = max(0, clock.limit - _SECONDS_PER_JOB * instance.jobs)
        history: list[Progress] = []
        with stop_on_interrupt(clock):
            state = SearchState(
                Costs.of(instance) if as_published else Costs.without_constant(instance), clock, rng, options
            )
            last = self.last if self.reuse and not as_published else None
            seed_plan = None if start is None else _plan_of(instance, start)

            def work(ready: threading.Event) -> None:
                _begin(state, seed_plan, last)
                ready.set()
                _go_on(state, chosen, named=method is not None, published=as_published)

            supervise(state, work, progress, history)
            result, self.last = result_of(state, chosen, published=as_published, seconds=0.0), state
        history.append(Progress(clock.elapsed, result.objective, result.lower_bound, result.gap))
        if progress:
            progress(history[-1])
        if method and isinstance(chosen, LpMethod) and len(result.schedule) and not (result.relaxation or clock.left):
            state.warnings.append(f"The run ended before the LP of {method!r} was solved. Allow more time to see it.")
        for message in dict.fromkeys(state.warnings):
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


def _plan_of(instance: Instance, start: Any) -> Solution:
    if isinstance(start, Mapping):
        start = start.get("schedule", start)
    schedule = start.schedule if isinstance(start, Result) else Schedule(start)
    if not (verdict := check(instance.problem, schedule)):
        raise ProblemError(
            f"The start is not a valid schedule. {' '.join(verdict.faults[:3])} Correct it, or leave it out."
        )
    solution = instance.solution(schedule)
    return (
        solution if instance.migrating or instance.problem._broadcast else time_sequences(instance, *order_of(solution))
    )


def _begin(state: SearchState, start: Solution | None, last: SearchState | None) -> None:
    if start is not None:
        state.offer(start)
    if not state.instance.jobs:
        state.offer(state.least_infeasible)
        state.prove(math.inf)
        return
    first_answer(state)
    if last and last.solution is not None and len(last.instance.need) == len(state.instance.need):
        state.offer(last.solution)
        if last.proof.multipliers.limit is None and last.curves:
            rows = {row: price for row, price in last.proof.multipliers.rows.items() if row.valid_for(state.instance)}
            state.offer_prices(replace(last.proof.multipliers, rows=rows))
            state.curves = CapacityDual(state.costs, state.least_infeasible, replace(last.proof.multipliers, rows={}))


def _go_on(state: SearchState, method: Method, *, named: bool, published: bool) -> None:
    if not state.instance.jobs or state.infeasible:
        state.published = None if state.solution is None else Published(state.solution)
        return
    if published:
        try:
            method.publish(state)
        except TooLarge as error:
            raise ProblemError(f"The paper's algorithm cannot run. {error} Solve it without as_published.") from None
        if state.relaxation and state.relaxation.unfinished:
            state.warnings.append(f"The paper's LP was rounded before it was finished. {state.relaxation.unfinished}")
            state.guarantee = state.guarantee if state.relaxation.roundable else None
    # A paper's algorithm that finds nothing does not show that there is nothing.
    if not published or (state.published is None and state.solution is None):
        method.improve(state, named=named and not published)
