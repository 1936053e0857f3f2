"""Defines `solve`, which checks its arguments and takes a method from a first answer to a result."""

import inspect
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from .._clock import Clock, stop_on_interrupt
from .._errors import ProblemError, shown
from .._notices import notify
from .._search.engines.engine import Options
from .._settings import chosen_solver, cores
from ..instance._conversion import instance_of
from ..instance.costs._constants import without_large_constant
from ..instance.shop._costs import costs_of
from ..methods._method import LpMethod, Method
from ..methods._table import method_for
from ..problem import _fields
from ..problem._check import check
from ..problem._problem import Problem
from ..problem._schedule import Schedule
from ..rounding._paper import UsersRounding
from ..solvers._types import SolverChoice
from ..solvers.adapters import _catalogue
from ._options import SolveOptions
from ._proving import with_proof
from ._rehearsal import compiling_ahead
from ._reporting import result_of
from ._result import Progress, Result
from ._starts import Start, checked_start, starting_solution
from ._state import SearchState
from ._steadying import Steadying, has_plan_to_keep
from ._strategy import begin, finish, go_on
from ._supervision import supervise

_SECONDS_PER_JOB = 2e-5  # Kept back for the check.
_LEAST_SPEED_UP = 0.01  # That `slightly_faster` may ask for.


def solve(
    problem: Problem,
    method: str | None = None,
    solver: SolverChoice = None,
    solver_options: Mapping[str, object] | None = None,
    time_limit: float | None = 60,
    gap: float = 0,
    seed: int = 0,
    threads: int | None = None,
    start: Start | None = None,
    as_published: bool = False,
    progress: Callable[[Progress], object] | None = None,
    *,
    slightly_faster: float | None = None,
    rounding: str | UsersRounding | None = None,
    constant: float | None = None,
    prove: bool = False,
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
        gap: Stop once (objective - bound) / objective is this small. As published it is the paper's epsilon, for
            `assignment`, `outlier-dp`, and `aligned` with total flow time on a long horizon.
        seed: For all random choices.
        threads: With 2 or more, the schedule and the bound are improved side by side. By default 2.
        start: A valid schedule, or a `Result` or its dict, to improve on. The result is never worse, counting any
            `move_cost`.
        as_published: Run only the paper's LP and the paper's rounding, which may use faster or more machines.
        progress: Gets a `Progress` whenever the cost or the bound has moved, and at least once a second.
        slightly_faster: For `aligned` as published: use several machines that are faster by about this share.
        rounding: As published: which of the method's roundings, as `pyomo_sched.rounding` names them. Or your own:
            a function from the problem and the LP's point, as `point_of` gives it, to the pieces of a schedule.
        constant: As published: c for `job-cover` and `knapsack-cover`, and beta for `time-indexed`.
        prove: Within the time limit, also find a whole proof of `optimal` or `infeasible` for `verify(strict=True)`.
            It is `certificate["proof"]`. If there is none, that is None and a warning says why.

    Returns:
        The best schedule that was found, with its cost, a lower bound and the gap. If there is no schedule, the
        `status` is "infeasible" or "unknown", and the `reason` says what to change.

    Raises:
        ProblemError: If an argument is invalid, or the method does not cover the problem.
        SolverError: If the solver is not installed or does not take the options.

    Example:
        >>> import pyomo_sched as ps
        >>> jobs = [ps.Job("cut", 2), ps.Job("weld", 1)]
        >>> ps.solve(ps.Problem(jobs, objective="completion"))
        <Result: optimal, objective 4, lower bound 4, gap 0.00%>
    """
    request = Request(
        method=method,
        solver=solver,
        solver_options=solver_options,
        time_limit=time_limit,
        gap=gap,
        seed=seed,
        threads=threads,
        start=start,
        as_published=as_published,
        progress=progress,
        slightly_faster=slightly_faster,
        rounding=rounding,
        constant=constant,
        prove=prove,
    )
    return Session().solve(problem, request)


class Request(NamedTuple):
    """The arguments of `solve`, as yet unchecked."""

    method: str | None
    solver: SolverChoice
    solver_options: Mapping[str, object] | None
    time_limit: float | None
    gap: float
    seed: int
    threads: int | None
    start: Start | None
    as_published: bool
    progress: Callable[[Progress], object] | None
    slightly_faster: float | None
    rounding: str | UsersRounding | None
    constant: float | None
    prove: bool

    @classmethod
    def of(cls, **options: Unpack[SolveOptions]) -> "Request":
        """Returns a request with these options, and the defaults of `solve` for all others."""
        arguments = inspect.signature(solve).bind(None, **options)
        arguments.apply_defaults()
        return cls(*(arguments.arguments[name] for name in cls._fields))


class Session:
    """Runs one solve or a series of them.

    Args:
        reuse: Start each solve from the last one's schedule and multipliers, where they fit.
        goal: End each solve once its objective is known to be within this, or known not to be.
        clock: Stopping it stops each solve.
        explains: Give an infeasible result its `reason`, which can take longer to find than the proof.
    """

    def __init__(
        self, *, reuse: bool = False, goal: float | None = None, clock: Clock | None = None, explains: bool = True
    ) -> None:
        self._explains = explains
        self._clock = clock or Clock()
        self._reuse = reuse
        self._goal = goal
        self._last: SearchState | None = None

    def solve(self, problem: Problem, request: Request) -> Result:
        """Does what the function `solve` does. Its warnings point to the line that called the caller."""
        began = time.perf_counter()
        clock = self._clock.branch(_seconds(request.time_limit))
        rng = np.random.default_rng(_whole(request.seed, "The seed", least=0))
        published = bool(request.as_published)
        instance = instance_of(problem)
        method = method_for(problem, request.method, published=published)
        options = _options(request, method, self._goal)
        notices: list[str] = []
        if published and isinstance(method, LpMethod):
            instance, notices = method.paper_instance(problem, slightly_faster=options.slightly_faster is not None)
        clock.limit = max(0, clock.limit - _SECONDS_PER_JOB * instance.jobs)

        history: list[Progress] = []
        with stop_on_interrupt(clock), compiling_ahead(problem, options.threads):
            costs = costs_of(instance)
            state = SearchState(costs if published else without_large_constant(costs), clock, rng, options)
            result = self._searched(problem, state, method, request, history)
            self._last = state
        history.append(Progress(clock.elapsed, result.objective, result.lower_bound, result.gap))
        if request.progress:
            request.progress(history[-1])

        has_named_lp = bool(request.method) and isinstance(method, LpMethod)
        if has_named_lp and len(result.schedule) and not result.relaxation and not clock.left:
            state.notices.append(
                f"The run ended before the LP of {method.name!r} was solved. Allow more time to see it."
            )
        for message in dict.fromkeys(notices + state.notices):
            notify(message, RuntimeWarning, stacklevel=3)
        return replace(result, seconds=time.perf_counter() - began, _history=tuple(history))

    def _searched(
        self, problem: Problem, state: SearchState, method: Method, request: Request, history: list[Progress]
    ) -> Result:
        """Takes a new state from its first answer to its result."""
        published = state.options.published
        steadying = None if published or not has_plan_to_keep(problem) else Steadying(state)
        given = None if request.start is None else checked_start(problem, request.start)
        last = self._last if self._reuse and not published else None
        work = partial(go_on, state, method, named=request.method is not None)
        if steadying:
            work = partial(steadying.solve, work)
        supervise(state, work, request.progress, history, first=partial(_begin, state, given, last, steadying))
        if steadying:
            steadying.take_over()
            preferred = steadying.schedule
        else:
            finish(state)
            preferred = None
        result = result_of(state, method, explains=self._explains, preferred=preferred)
        return with_proof(state, result) if request.prove else result


def _begin(state: SearchState, given: Schedule | None, last: SearchState | None, steadying: Steadying | None) -> None:
    """Finds the first answer, starting from the user's schedule or from the old plan if there is one."""
    problem = state.instance.problem
    replanning = state.instance.facts.replanning
    if steadying:
        steadying.begin(given)
    elif given is None and replanning and not state.options.published and check(problem, replanning.previous):
        given = replanning.previous  # Where jobs pause freely, that is all that keeps a plan in place.
    begin(state, None if given is None else starting_solution(state.costs, given), last)


def _options(request: Request, method: Method, goal: float | None) -> Options:
    """Checks the request, and returns the part of it that engines read. Raises `ProblemError` or `SolverError`."""
    faster = request.slightly_faster
    published = bool(request.as_published)
    threads = min(2, cores()) if request.threads is None else _whole(request.threads, "The number of threads", least=1)
    if faster is not None and not (published and method.name == "aligned" and _LEAST_SPEED_UP <= faster < 1):
        raise ProblemError("slightly_faster is a number from 0.01 to below 1, for the method 'aligned' as published.")
    if request.start is not None and published:
        raise ProblemError("A published rounding has no use for a start. Leave out `start` or `as_published`.")
    if not published and (request.rounding, request.constant) != (None, None):
        raise ProblemError("`rounding` and `constant` are for a paper's own algorithm. Add `as_published`.")
    rounding = method.choice(request.rounding, request.constant)
    if rounding.users and faster is not None:
        raise ProblemError("slightly_faster has a rounding of its own. Leave out that or `rounding`.")
    solver, solver_options = chosen_solver(request.solver, _mapping(request.solver_options))
    _catalogue.require(solver, solver_options)
    return Options(
        solver=solver,
        solver_options=solver_options,
        gap=_fields.number(request.gap, "The gap"),
        threads=threads,
        published=published,
        slightly_faster=faster,
        goal=goal,
        rounding=rounding,
    )


def _seconds(time_limit: object) -> float:
    return math.inf if time_limit in (None, math.inf) else _fields.number(time_limit, "The time limit")


def _mapping(solver_options: object) -> Mapping[str, object] | None:
    if solver_options is not None and not isinstance(solver_options, Mapping):
        raise ProblemError(f"solver_options is {shown(solver_options)}. Give a dict of the solver's own options.")
    return solver_options


def _whole(value: object, place: str, *, least: int) -> int:
    if not isinstance(number := _fields.number(value, place, least=least), int):
        raise ProblemError(f"{place} is {value}. Give a whole number.")
    return number
